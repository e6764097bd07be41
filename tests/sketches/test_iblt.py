"""Layered IBLTs: they are linear, they survive as bytes, and the commands can use them."""

import functools
import itertools
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow.parquet as pq
import pytest

import beam_graphsketch as gs
from beam_graphsketch.sketches.serde import wire
from tests.cli.test_cli import invoke, rows_of, summary_of
from tests.support.cut_cases import (
    as_text,
    assert_certifies,
    assert_lightest,
    assert_sides,
    assert_whole,
    churned,
    cuts_of,
    edge_connected,
    edges_of,
    filled,
    graph_of,
    labelled,
    log_of,
    random_log,
    table_of,
)

STORED = Path(__file__).parents[1] / "stored"
SKETCHES = {
    "certificate": functools.partial(gs.CertificateSketch, 3),
    "cut": functools.partial(gs.CutSketch, 0.9, oversampling=0.2),
    "minimum_forest": functools.partial(gs.MinimumForestSketch, 0.5),
}
QUERIES = {"certificate": "components", "cut": "minimum_cut", "minimum_forest": "spanning_forest"}
every_sketch = pytest.mark.parametrize("name", SKETCHES)


@functools.cache
def dense_log():
    """A log whose hubs have IBLTs under `auto`, and whose other vertices have exact lists."""
    hubs = [(hub, leaf, 1, 1.0) for hub in range(3) for leaf in range(3, 500)]
    return churned(hubs + random_log(0, 30, 0.3, (1, 1.25, 8)), passing=600)


def content(sketch):
    """The sketch's arrays with every list spilled to IBLTs. What is spilled depends on order."""
    forced = type(sketch)(**sketch.parameters | {"representation": "sketch"})
    part = forced._combine([sketch.concatenated()], np.empty((0, 4), np.uint64))
    fields = ["keys", "endpoint_counts", "heights", "layers", "capacities", "fingerprints"]
    fields += ["iblts", "signless_iblts"]
    return [getattr(part, field).tolist() for field in fields]


def check_answer(name, sketch, log):
    graph = graph_of(log)
    result = getattr(sketch, QUERIES[name])()
    if name == "certificate":
        assert result.to_dict() == edge_connected(graph, 3)
    elif name == "cut":
        assert result.summary["value"] == cuts_of(graph).min()
    else:
        assert_lightest(edges_of(result), graph, 0.5)


@every_sketch
def test_any_split_and_order_give_the_same_sketch(name, representation):
    make = functools.partial(SKETCHES[name], representation=representation)
    log = dense_log()
    whole = filled(make(), log)
    expected = content(whole)
    rng = np.random.default_rng(0)
    assert whole.stats()["sketched_vertices"] >= 3
    for count in (2, 7):
        bounds = [0, *sorted(rng.integers(0, len(log), count - 1)), len(log)]
        shares = [filled(make(), log[start:stop]) for start, stop in itertools.pairwise(bounds)]
        total = make()
        for at in rng.permutation(count):
            total.merge(total.from_bytes(shares[at].to_bytes())).flush()
        assert content(total) == expected
    by_row = make()
    for src, dst, *rest in reversed(log):
        by_row.update(dst, src, *rest)
    assert content(by_row) == expected
    for fragments in (list(whole.split(8).values()), whole.fragments(whole.nbytes // 5)):
        assert len(fragments) > 3
        assert content(functools.reduce(type(whole).merge, fragments[::-1], make())) == expected


@every_sketch
def test_subtraction_leaves_the_rest(name, representation):
    make = functools.partial(SKETCHES[name], representation=representation)
    log = random_log(0, 10, 0.4, (0.5, 1), (1, 2))
    other = dense_log() * 2
    sketch = filled(make(), other[:900] + log + other[900:]).subtract(filled(make(), other))
    assert content(sketch) == content(filled(make(), log))
    check_answer(name, sketch, log)
    assert len(getattr(sketch.subtract(sketch.copy()), QUERIES[name])().table) == 0


def test_repeats_that_were_taken_away_are_forgotten(representation):
    make = functools.partial(gs.CutSketch, 0.9, representation=representation)
    log = random_log(0, 12, 0.5, copies=(1, 4))
    repeats = random_log(1, 80, 0.9, copies=(2, 9, 500))
    sketch = filled(make(), log + repeats).subtract(filled(make(), repeats))
    assert_whole(sketch.sparsifier(), graph_of(log))


@every_sketch
def test_a_part_of_a_sketch_gives_no_answer(name, representation):
    sketch = filled(SKETCHES[name](representation=representation), random_log(0, 30, 0.3))
    with pytest.raises(gs.GraphSketchError):
        getattr(sketch.split(2)[0], QUERIES[name])()


def test_sketches_with_different_parameters_do_not_merge():
    for other in (
        gs.CertificateSketch(4),
        gs.CertificateSketch(3, seed=1),
        gs.CertificateSketch(3, lightest=0.5),
        gs.CertificateSketch(3, weighted=False),
        gs.CutSketch(),
    ):
        for combine in (gs.CertificateSketch(3).merge, gs.CertificateSketch(3).subtract):
            with pytest.raises(gs.InputError, match="cannot merge"):
                combine(other)


STORED_LOG = as_text([*log_of(nx.cycle_graph(4)), (0, 2, 3, 0.5), (3, 4, 1, 2.0), (4, 1, 0, 1.0)])


def small(name):
    representation = "auto" if name == "minimum_forest" else "sketch"
    return filled(SKETCHES[name](seed=3, representation=representation), STORED_LOG)


def stored(name, version=1):
    return (STORED / f"{name}.v{version}.bin").read_bytes()


@every_sketch
@pytest.mark.parametrize("version", [1, 2])
def test_every_version_opens_and_takes_further_updates(name, version):
    sketch = SKETCHES[name].func.from_bytes(stored(name, version))
    check_answer(name, sketch, STORED_LOG)
    more = as_text([(3, 4, -1, 2.0), (4, 0, 2, 0.25), (1, 3, 1, 7.0)])
    check_answer(name, filled(sketch, more), STORED_LOG + more)


@every_sketch
def test_the_bytes_change_only_with_the_version(name):
    assert small(name).to_bytes() == stored(name, wire.FORMAT_VERSION)


@every_sketch
def test_bytes_come_back_the_same(name, representation):
    for log in ([], dense_log(), as_text(dense_log())):
        sketch = filled(SKETCHES[name](representation=representation), log)
        copy = pickle.loads(pickle.dumps(sketch))
        assert copy.to_bytes() == sketch.to_bytes()
        assert content(copy) == content(sketch)
        assert sketch.encoded_size() == len(sketch.encode())


@every_sketch
def test_damaged_bytes_are_refused(name):
    data = stored(name)
    read = SKETCHES[name].func.from_bytes
    for at in range(0, len(data) - 4, 5):
        flipped = data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]
        for damaged in (data[:at], flipped, wire.seal(data[:at])):
            with pytest.raises(gs.InputError):
                read(damaged)


@every_sketch
@pytest.mark.parametrize("version", [1, 2])
def test_damage_under_a_good_checksum_raises_only_our_errors(name, version):
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(120):
        payload = bytearray(stored(name, version)[:-4])
        payload[rng.integers(len(payload))] = rng.integers(256)
        try:
            sketch = SKETCHES[name].func.from_bytes(wire.seal(bytes(payload)))
            getattr(sketch.merge(sketch), QUERIES[name])(negative="ignore")
        except gs.GraphSketchError:
            refused += 1
    assert refused > 30


LOG = [*log_of(nx.complete_graph(4)), *log_of(nx.cycle_graph(range(4, 8))), (3, 4, 1, 1.0)]
LOG += [(8, 9, 2, 0.75), (7, 8, 1, 2.0)]
GRAPH = graph_of(LOG)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pq.write_table(table_of(churned(LOG)), "log.parquet")
    pq.write_table(table_of(LOG), "insertions.parquet")


def asked(*words):
    summary = summary_of(*words, "-o", "out.parquet", "--blocks", 2)
    return summary, rows_of("out.parquet")


def save(kind, *words):
    summary_of("sketch", "log.parquet", "--for", kind, *words, "-o", "x.sketch", "--blocks", 2)


def assert_refused(*words, saying):
    result = invoke(*words)
    assert result.exit_code == 2
    assert saying in result.stderr


@pytest.mark.usefixtures("folder")
class TestCommands:
    def test_a_saved_certificate(self):
        save("certificate", "-k", 3)
        assert dict(asked("kcomponents", "x.sketch")[1]) == edge_connected(GRAPH, 3)
        rows = asked("certificate", "x.sketch", "insertions.parquet")[1]
        assert_certifies(gs.Subgraph.from_edges(rows), graph_of(LOG * 2), 3)
        assert_refused("kcomponents", "x.sketch", "-k", 4, saying="k")
        assert_refused("kcomponents", "x.sketch", "--vertex", saying="sketch")
        for command in ("mincut", "sparsify", "components", "bridges"):
            assert_refused(command, "x.sketch", saying="x.sketch")

    def test_a_saved_cut_sketch(self):
        save("mincut", "--eps", 0.5)
        summary, rows = asked("mincut", "x.sketch")
        assert (summary["value"], summary["eps"]) == (1, 0.5)
        assert {vertex for vertex, side in rows if side} == {0, 1, 2, 3}
        assert_whole(gs.Subgraph.from_edges(asked("sparsify", "x.sketch")[1]), GRAPH)
        assert_refused("mincut", "x.sketch", "--eps", 0.2, saying="eps")
        for method in ("two-pass", "one-pass", "insert-only"):
            assert_refused("sparsify", "x.sketch", "--method", method, saying="simple")

    def test_a_saved_minimum_forest(self):
        save("minimum-forest", "--eps", 0.2)
        rows = asked("forest", "x.sketch", "--minimum")[1]
        assert_lightest(edges_of(gs.Subgraph.from_edges(rows)), GRAPH, 0.2)
        assert_refused("forest", "x.sketch", saying="minimum")

    def test_saved_sides_and_bridges(self):
        save("bipartite")
        summary, rows = asked("bipartite", "x.sketch")
        assert_sides(dict(rows), GRAPH)
        assert summary["bipartite"] is False
        assert_refused("bridges", "x.sketch", saying="x.sketch")
        save("bridges")
        assert asked("bridges", "x.sketch")[1] == [(3, 4, 1), (7, 8, 1), (8, 9, 2)]

    def test_logs(self):
        rows = asked("kcomponents", "insertions.parquet", "-k", 2, "--vertex")[1]
        assert dict(rows) == labelled([range(4), range(4, 8), [8], [9]])
        result = invoke("sparsify", "log.parquet", "--method", "one-pass", "--blocks", 2)
        assert result.exit_code == 0
        assert "too sparse" in result.output
        assert_refused("sparsify", "log.parquet", "--method", "insert-only", saying="two-pass")

    @pytest.mark.parametrize(
        ("words", "saying"),
        [
            ("certificate", "-k"),
            ("kcomponents -k 0", "k must be"),
            ("mincut --eps 1", "eps must be"),
            ("sparsify --oversampling lots", "oversampling"),
            ("sparsify --strengths", "refinement"),
            ("forest --eps 0.1", "--minimum"),
            ("sketch --for certificate -o x.sketch", "-k"),
            ("sketch --for mincut -k 3 -o x.sketch", "no meaning"),
        ],
    )
    def test_mistakes(self, words, saying):
        assert_refused(*words.split(), "log.parquet", saying=saying)
