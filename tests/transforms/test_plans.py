"""The method "auto": which plan it takes, and that each gives the answer of the whole log."""

import copy
import functools
from typing import NamedTuple

import apache_beam as beam
import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.connectivity.row_selection import CertificateSelector
from beam_graphsketch.graphs.connectivity.online_certificates import Forests
from beam_graphsketch.io.edges import sampling
from beam_graphsketch.transforms.engine import planning
from tests.support.helpers import (
    assert_spans,
    collect,
    exact_components,
    exact_graph,
    metric,
    pipeline,
    run,
    table_of,
    untyped,
)

SEVERAL_BUNDLES = "--direct_num_workers=3"


@pytest.fixture(autouse=True)
def _short_samples(monkeypatch):
    """A sample then does not cover these small logs."""
    monkeypatch.setattr(sampling, "_ROWS_PER_SPLIT", 100)


@functools.cache
def skewed_log(passing=1500):
    """A power-law core, a dense bipartite cluster, and a fringe with repeated edges."""
    rng = np.random.default_rng(0)
    core = (1500 * rng.random((40_000, 2)) ** 3).astype(int)
    bipartite = rng.integers(0, 60, (2000, 2)) + np.array([3000, 3060])
    fringe = np.repeat(rng.integers(1400, 2600, (900, 2)), rng.integers(1, 4, 900), axis=0)
    deleted = rng.integers(0, 3200, (passing, 2))
    ends = np.vstack([core, bipartite, fringe, deleted, deleted[:, ::-1]])
    deltas = np.repeat([1, -1], [len(ends) - passing, passing])
    return tuple(map(tuple, rng.permutation(np.column_stack([ends, deltas])).tolist()))


def weight_of(src, dst):
    return 1.0 + (src * dst + src + dst) % 17


def written(folder, log, files=3, weighted=False):
    table = table_of(log)
    if weighted:
        table = table.append_column("weight", [[weight_of(src, dst) for src, dst, _ in log]])
    rows = -(-len(table) // files)
    for part in range(files):
        pq.write_table(table[part * rows : (part + 1) * rows], folder / f"log{part:02}.parquet")
    return gs.ReadEdges(folder / "log*.parquet", bundle_bytes=1)


def answer(read, query, *flags):
    """The rows, the summary and the job's result."""
    query.batched = True
    outputs, result = run(
        lambda p: (p | copy.copy(read) | query.with_summary()) | beam.Flatten(), *flags
    )
    (summary,) = (one for one in outputs if isinstance(one, dict))
    table = pa.concat_tables(one for one in outputs if isinstance(one, pa.Table))
    return sorted(zip(*table.to_pydict().values(), strict=True)), summary, result


def plan_of(read, memory_budget=2**30):
    return planning.plan_for(pipeline() | copy.copy(read), memory_budget)


@pytest.mark.parametrize(
    ("passing", "plan", "passes"), [(0, "certificate", 1), (1500, "filter", 2)]
)
def test_components_in_a_fraction_of_the_state(passing, plan, passes, tmp_path):
    log = skewed_log(passing)
    read = written(tmp_path, log)
    rows, summary, result = answer(read, gs.ConnectedComponents(blocks=4), SEVERAL_BUNDLES)
    assert rows == sorted(exact_components(log).items())
    assert (summary["plan"], summary["passes"], summary["updates"]) == (plan, passes, len(log))
    assert metric(result, "counters", "updates") == len(log)

    query = gs.ConnectedComponents(method="sketch", blocks=4)
    _, whole, whole_result = answer(read, query, SEVERAL_BUNDLES)
    assert summary["sketch_bytes"] < whole["sketch_bytes"] / 3
    shuffled = metric(result, "counters", "shuffled_bytes")
    assert 2 * summary["sketch_bytes"] - 4 * passing < shuffled
    assert shuffled < metric(whole_result, "counters", "shuffled_bytes") / 3


def test_deletions_that_the_sample_misses(tmp_path):
    ordered = sorted(skewed_log(), key=lambda row: row[2])
    # The deletions all lie in the second of twelve files.
    log = ordered[1500:5500] + ordered[:1500] + ordered[5500:]
    read = written(tmp_path, log, files=12)
    assert not plan_of(read).expects_deletions
    rows, summary, _ = answer(read, gs.ConnectedComponents(blocks=4), SEVERAL_BUNDLES)
    assert rows == sorted(exact_components(log).items())
    assert (summary["plan"], summary["passes"], summary["updates"]) == ("filter", 2, len(log))


def test_more_deletions_than_the_sample_led_to_expect(tmp_path, monkeypatch):
    read = written(tmp_path, skewed_log())
    monkeypatch.setattr(planning, "_plan_from", lambda *_: planning.Plan("filter", ""))
    monkeypatch.setattr(planning, "most_deletions", lambda _: 1000)
    rows, summary, _ = answer(read, gs.ConnectedComponents(blocks=4))
    assert rows == sorted(exact_components(skewed_log()).items())
    assert (summary["plan"], summary["passes"]) == ("sketch", 2)


@pytest.mark.parametrize("rename", [lambda v: f"user-{v}", lambda v: (v - 999) * 2**50])
def test_ids_that_are_not_small_integers(rename, tmp_path):
    log = [(rename(src), rename(dst), delta) for src, dst, delta in skewed_log()]
    rows, summary, _ = answer(written(tmp_path, log), gs.SpanningForest(blocks=4), SEVERAL_BUNDLES)
    assert_spans(rows, log)
    assert summary["plan"] == "filter"
    assert summary["sketch_bytes"] < 8 * len(log)


def test_ids_with_one_key_are_not_merged_by_the_certificate(tmp_path):
    for name, ids in {
        "a": pa.array([-1], pa.int64()),
        "b": pa.array([2**64 - 1], pa.uint64()),
    }.items():
        pq.write_table(
            pa.table({"src": ids, "dst": pa.array([5], ids.type)}), tmp_path / f"{name}.parquet"
        )
    with pytest.raises(Exception, match="hash to the same key"):
        answer(gs.ReadEdges(tmp_path), gs.ConnectedComponents())


def test_a_negative_edge_inside_a_component_is_noticed(tmp_path):
    log = [*skewed_log(), (1499, 1498, -1)]
    assert not exact_graph(skewed_log()).has_edge(1498, 1499)
    read = written(tmp_path, log)
    with pytest.raises(Exception, match=r"\(1498, 1499\) was deleted more often"):
        answer(read, gs.ConnectedComponents(blocks=4))
    rows, summary, _ = answer(read, gs.ConnectedComponents(negative="ignore", blocks=4))
    assert rows == sorted(exact_components(log).items())
    assert (summary["plan"], summary["negative_edges"]) == ("filter", 1)


def test_bridges_have_their_multiplicity(tmp_path):
    log = skewed_log()
    rows, summary, _ = answer(written(tmp_path, log), gs.Bridges(blocks=4), SEVERAL_BUNDLES)
    copies = {tuple(sorted(edge)): 0 for edge in nx.bridges(exact_graph(log))}
    for src, dst, delta in log:
        if (edge := (min(src, dst), max(src, dst))) in copies:
            copies[edge] += delta
    assert rows == sorted((*edge, count) for edge, count in copies.items())
    assert summary["plan"] == "filter"
    assert summary["sketch_bytes"] < 3 * len(log)


def test_the_minimum_forest(tmp_path):
    log = skewed_log()
    read = written(tmp_path, log, weighted=True)
    rows, summary, _ = answer(read, gs.SpanningForest(minimum=True, eps=0.01, blocks=4))
    graph = exact_graph(log)
    nx.set_edge_attributes(graph, {edge: weight_of(*edge) for edge in graph.edges}, "weight")
    assert_spans(rows, log)
    assert summary["weight"] == nx.minimum_spanning_tree(graph).size("weight")
    assert summary["plan"] == "filter"


@pytest.mark.parametrize(
    "make",
    [gs.Bipartition, functools.partial(gs.KConnectedComponents, 7, lightest=2.5)],
    ids=["bipartite", "kcomponents"],
)
def test_the_answer_is_that_of_the_sketch(make, tmp_path):
    read = written(tmp_path, skewed_log(), weighted=True)
    rows, summary, _ = answer(read, make(blocks=4))
    expected, whole, _ = answer(read, make(method="sketch", blocks=4))
    assert rows == expected
    assert len({label for _, label in rows}) >= 3
    assert summary["plan"] == "filter"
    assert summary["sketch_bytes"] < whole["sketch_bytes"] / 2


class Link(NamedTuple):
    src: int
    dst: int


class Unlink(Link):
    delta = -1


@pytest.mark.parametrize(
    ("source", "plan"),
    [
        (beam.Create([(1, 2)]), "certificate"),
        (beam.Create([Link(1, 2)]), "certificate"),
        (beam.Create([1]) | beam.Map(lambda one: beam.Row(src=one, dst=one)), "certificate"),
        (beam.Create([1]) | beam.Map(lambda one: beam.Row(src=1, dst=2, delta=one)), "sketch"),
        (beam.Create([(1, 2), (1, 2, -1)]), "sketch"),
        (beam.Create([((1, 2), (-1, 3))]) | beam.Map(lambda two: two[0] + two[1]), "sketch"),
        (beam.Create([Unlink(1, 2)]), "sketch"),
        (beam.Create([gs.EdgeUpdate(1, 2)]), "sketch"),
        (beam.Create([{"src": 1, "dst": 2}]), "sketch"),
    ],
)
def test_the_type_of_a_collection_can_rule_out_deletions(source, plan):
    assert plan_of(source).name == plan


def test_a_wrong_type_hint_is_an_error():
    rows = untyped([(1, 2), (1, 2, -1)]) | beam.Map(lambda row: row).with_output_types(
        tuple[int, int]
    )
    with pytest.raises(Exception, match="a deletion that the plan did not expect"):
        collect(lambda p: p | rows | gs.ConnectedComponents())


def test_the_reasons_for_a_sketch(tmp_path, file):
    read = written(tmp_path, skewed_log(30_000))
    assert plan_of(read) == ("sketch", "30,000 of 103,793 sampled rows delete", True)
    read = written(tmp_path, skewed_log())
    assert plan_of(read, memory_budget=2**14) == planning.TOO_MANY_DELETIONS
    assert "read again" in plan_of(copy.copy(read) | beam.Map(lambda table: table)).reason
    assert "small" in plan_of(gs.ReadEdges(file("a.csv", "src,dst,delta\n1,2,-1\n"))).reason
    text = "".join(f"{src},{dst},{delta}\n" for src, dst, delta in skewed_log())
    assert "slow" in plan_of(gs.ReadEdges(file("b.csv", "src,dst,delta\n" + text))).reason
    assert "sampled" in plan_of(gs.ReadEdges(file("c.csv", "src,dst,delta\n1,2,x\n"))).reason


def test_two_logs_without_type_checks(tmp_path, file):
    log = skewed_log(0)
    first = written(tmp_path, log, files=1)
    second = gs.ReadEdges(file("more.csv", "src,dst\n0,9999\n"))

    def build(p):
        both = p | "First" >> first, p | "Second" >> second
        return both | beam.Flatten() | gs.ConnectedComponents(blocks=4, batched=True)

    (table,) = collect(build, "--no_pipeline_type_check")
    assert dict(zip(*table.to_pydict().values(), strict=True)) == exact_components(
        [*log, (0, 9999, 1)]
    )


def test_few_vertices_with_large_ids_take_little_memory():
    selector = CertificateSelector(functools.partial(Forests, 16), None, memory_budget=2**26)
    sketch = gs.CertificateSketch(16)
    sketch.select_with(selector)
    sketch.update(*np.random.default_rng(0).integers(0, 500, (2, 100_000)) * 4000)
    assert sketch.components().summary["largest"] == 500
    assert selector.nbytes < 2**23


def test_small_files_share_a_bundle(tmp_path):
    written(tmp_path, skewed_log(0), files=6)

    def shuffled(**settings):
        read = gs.ReadEdges(tmp_path, **settings)
        _, _, result = answer(read, gs.ConnectedComponents(blocks=4), "--direct_num_workers=6")
        return metric(result, "counters", "shuffled_bytes")

    assert 1.3 * shuffled() < shuffled(bundle_bytes=3 * 2**20) * 1.1 < shuffled(bundle_bytes=1)
