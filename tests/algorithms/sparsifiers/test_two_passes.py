"""What the first pass holds exactly is not collected again, and that changes no result."""

import numpy as np
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.algorithms.sampling import sorted_edges
from beam_graphsketch.algorithms.sampling.sorted_edges import SortedEdges, merged_sample
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.sketches.edge_encoding import payloads_of
from beam_graphsketch.sketches.edges import Edges
from benchmarks import dense_graphs, log_forms
from benchmarks.dense_graphs import SpectralErrors, matrix_of, matrix_of_table

both_kinds = pytest.mark.parametrize("query", [gs.CutSparsifier, gs.SpectralSparsifier])


@both_kinds
@pytest.mark.parametrize(("sizes", "passes"), [([250, 200], 1), ([520, 200], 2)])
def test_the_result_does_not_depend_on_what_was_held(query, sizes, passes):
    rng = np.random.default_rng(0)
    graph = dense_graphs.blocks(rng, sizes, 0.95, [150])
    log = [graph.log(rng)]
    held = log_forms.answer(query(0.6), log)
    sketched = log_forms.answer(query(0.6, representation="sketch"), log)
    assert (held.summary["passes"], sketched.summary["passes"]) == (passes, 2)
    matrix = matrix_of_table(sum(sizes), held.table)
    assert np.allclose(matrix, matrix_of_table(sum(sizes), sketched.table), rtol=1e-6)
    assert held.summary["measured_error"] <= SpectralErrors(rng, graph)(matrix) <= 0.6
    assert len(held.table) < 0.25 * len(graph.src)


@both_kinds
def test_the_second_pass_collects_no_edge_of_a_held_vertex(query):
    rng = np.random.default_rng(0)
    graph = dense_graphs.blocks(rng, [550, 100], 1, [50])
    log = log_forms.as_deltas(rng, graph)[0]
    first, second = query(0.6)._stages()
    sketch = first.sketch.empty_like()
    sketch.update_batch(log)
    context = stages.decode_stage(first, None, [sketch], "error")
    collected = second.sketch.empty_like()
    collected.add_batch(stages.route_batch(second, context, log), second.both_ends)
    numbers = context.vertices.numbers_of_keys(collected.flush().keys)
    assert sorted(context.vertices.ids.take(numbers).to_pylist()) == list(range(550))


@both_kinds
def test_hubs_need_no_second_pass(query, representation):
    """Their leaves list all their edges but the one between them, which can be peeled."""
    src = np.append(np.repeat([0, 1], 2000), 0)
    dst = np.append(np.tile(np.arange(2, 2002), 2), 1)
    log = pa.table({"src": src, "dst": dst})
    result = log_forms.answer(query(oversampling=30, representation=representation), [log])
    assert result.summary["passes"] == 1
    assert result.summary["sketched_vertices"] >= 2
    assert len(result.table) == len(log)
    assert set(result.table["weight"].to_pylist()) == {1}


def test_runs_are_merged_across_ranges(monkeypatch):
    monkeypatch.setattr(sorted_edges, "CHUNK_EDGES", 256)
    rng = np.random.default_rng(0)
    src = rng.integers(0, 30, 3000)
    dst = (src + rng.integers(1, 30, 3000)) % 30
    counts = np.append(np.ones(1000, np.int64), rng.choice([-1, 1, 2**40], 2000))
    weights = np.append(np.ones(1500), rng.uniform(0.5, 2, 1500))
    edges = Edges(src, dst, counts, payloads_of(weights))
    runs = [SortedEdges.of(edges.where(slice(at, at + 500))) for at in range(0, 3500, 500)]
    runs[::2] = [SortedEdges.of_table(run.to_table()) for run in runs[::2]]
    parts = merged_sample(runs, 30, lambda some: Sample.certain(Graph.of_capacities(30, some)))
    assert parts.part_count > 5
    graph = parts.whole().graph
    exact = np.zeros((30, 30))
    np.add.at(exact, (src, dst), np.maximum(counts, 0) * weights)
    assert np.allclose(matrix_of(*graph), exact + exact.T, rtol=1e-12)
    assert (np.diff(graph.src * 30 + graph.dst) > 0).all()
