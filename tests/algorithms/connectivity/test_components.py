"""The decoder, without a pipeline."""

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.connectivity.boruvka import ForestSearch
from beam_graphsketch.algorithms.connectivity.components import components_of
from beam_graphsketch.sketches.ids import hashing
from beam_graphsketch.sketches.l0 import merge
from beam_graphsketch.sketches.l0.reader import L0Reader
from tests.support.helpers import (
    assert_spans,
    clique,
    exact_components,
    mixed_log,
    sketch_of,
    table_of,
)

FAMILIES = {
    "path": nx.path_graph(3000),
    "cycle": nx.cycle_graph(500),
    "star": nx.star_graph(2000),
    "grid": nx.convert_node_labels_to_integers(nx.grid_2d_graph(40, 40)),
    "barbell": nx.barbell_graph(230, 20),
    "ring of cliques": nx.ring_of_cliques(40, 25),
    "power law": nx.barabasi_albert_graph(3000, 3, seed=1),
    "scattered": nx.gnm_random_graph(3000, 1600, seed=1),
}


def edges_of(forest):
    return [tuple(row.values()) for row in forest.table.to_pylist()]


@pytest.mark.parametrize("family", FAMILIES)
def test_families(family, representation):
    log = [(src, dst, 1) for src, dst in FAMILIES[family].edges]
    log += [(dst, src, -1) for src, dst, _ in log[::37]]
    sketch = sketch_of(log, representation=representation)
    assert sketch.components().to_dict() == exact_components(log)
    assert_spans(edges_of(sketch.spanning_forest()), log)


def test_a_decoder_short_of_memory_streams_blocks_in_any_order(representation):
    log = [(src, dst, 1) for src, dst in nx.ring_of_cliques(300, 12).edges] + list(mixed_log())
    blocks = list(sketch_of(log, representation=representation).split(8).values())[::-1]
    result = components_of(ForestSearch(L0Reader(blocks), "error", memory_budget=100_000).run())
    assert result.to_dict() == exact_components(log)


def test_state_hardly_grows_with_the_edges():
    def size(edges):
        sketch = gs.ConnectivitySketch()
        sketch.update(*np.random.default_rng(0).integers(0, 2000, (2, edges)))
        assert sketch.components().summary["components"] == 1
        return len(sketch.to_bytes())

    assert size(10_000) < 22 * 10_000
    assert size(1_600_000) < 1.25 * size(400_000) < 2500 * 2000


def test_a_vertex_turns_into_a_sketch_where_that_is_as_small():
    def hubs(degree):
        sketch = gs.ConnectivitySketch()
        # Ids this large are stored as keys of eight bytes.
        sketch.update(2**61 + np.repeat(np.arange(100), degree), 2**60 + np.arange(100 * degree))
        return sketch.components().summary["sketched_vertices"], len(sketch.to_bytes())

    (before, exact_bytes), (after, sketch_bytes) = hubs(176), hubs(177)
    assert (before, after) == (0, 100)
    assert abs(sketch_bytes - exact_bytes) < 100 * 200  # a tenth of each hub's bytes


def test_churn_on_a_few_edges_stays_exact():
    sketch = gs.ConnectivitySketch()
    sketch.update(0, np.arange(100_000) % 5)
    assert sketch.components().summary["sketched_vertices"] == 0


@pytest.mark.parametrize("copies", [2, 3, 256, 2**19 - 1, 2**32, 2**42, 2**43 - 1])
def test_multiplicities(copies, representation):
    sketch = sketch_of([(1, 2, copies), (3, 4, copies)], representation=representation)
    sketch.update(3, 4, -copies)
    assert sketch.components().to_dict() == {1: 1, 2: 1, 3: 3, 4: 4}
    assert sketch.sample_cut([2]) == [(2, 1, copies)]


def test_a_multiplicity_past_the_limit_fails_rather_than_vanishes():
    sketch = sketch_of([(1, 2, 2**42)] * 4, representation="sketch")
    with pytest.raises(gs.DecodeError):
        sketch.components()


def test_sum_over_a_set_sketches_its_cut(representation):
    log = [*clique(range(220)), *clique(range(220, 440)), (3, 300, 2), (500, 4, 1), (501, 502, 1)]
    sketch = sketch_of(log, representation=representation)
    assert sorted(sketch.sample_cut(range(220))) == [(3, 300, 2), (4, 500, 1)]
    assert sketch.sample_cut([*range(440), 500]) == []
    with pytest.raises(gs.InputError, match="999 is not a vertex"):
        sketch.sample_cut([999])


def test_ids_whose_keys_share_the_stored_prefix_are_told_apart():
    keys = np.array([(prefix << 33) + low for prefix in (5, 2**30) for low in range(9)], np.uint64)
    ids = hashing.integers_of_keys(keys, hashing.salt_of(0)).tolist()
    log = [(ids[a], ids[b], 1) for a, b in [(0, 1), (1, 9), (2, 10), (3, 10), (11, 12), (4, 4)]]
    sketch = sketch_of(log, representation="sketch")
    assert sketch.components().to_dict() == exact_components(log)
    assert_spans(edges_of(sketch.spanning_forest()), log)


def test_too_few_columns_fail_aloud_and_never_mislead():
    log, failures = [(src, dst, 1) for src, dst in nx.ring_of_cliques(4, 5).edges], []
    for seed in range(300):
        sketch = sketch_of(log, representation="sketch", sketch_columns=1, seed=seed)
        try:
            assert sketch.components().summary["components"] == 1
        except gs.DecodeError as error:
            failures.append(str(error))
    assert 0 < len(failures) < 150
    assert "another seed, or more sketch columns" in failures[0]


@pytest.mark.parametrize(
    "ends", [(5, 300), (5, 900), (900, 901)], ids=["sketched", "mixed", "exact"]
)
def test_negative_edges(ends, representation):
    log = [*clique(range(220)), *clique(range(220, 440)), (900, 902, 1), (*ends, -2)]
    sketch = sketch_of(log, representation=representation)
    with pytest.raises(gs.NegativeMultiplicityError, match=rf"\({ends[0]}, {ends[1]}\).* is -2"):
        sketch.components()
    result = sketch.components(negative="ignore")
    assert result.to_dict() == exact_components(log)
    assert result.summary["negative_edges"] == 1


def test_a_real_edge_is_found_among_ignored_negative_ones(representation):
    log = [*clique(range(220)), *clique(range(220, 440)), (0, 439, 1)]
    log += [(at, 220 + at, -1) for at in range(1, 30)]
    result = sketch_of(log, representation=representation).components(negative="ignore")
    assert result.summary["components"] == 1


def test_too_many_negative_edges_in_one_cut_are_reported():
    log = [*clique(range(99)), *clique(range(99, 198))]
    log += [(a, b, -1) for a in range(99) for b in range(99, 198)]
    with pytest.raises(gs.DecodeError, match="negative edges were set aside"):
        sketch_of(log, representation="sketch").components(negative="ignore")


def test_forest_keeps_true_weights(representation):
    rng = np.random.default_rng(0)
    weights = {(a, b): float(np.exp(rng.normal(0, 9))) for a, b, _ in clique(range(230))}
    weights |= {(0, 300): 5e-324, (300, 301): 1.7e308, (301, 302): 1.0, (302, 303): 1 - 2**-53}
    sketch = gs.ConnectivitySketch(representation=representation, weighted=True)
    sketch.update_batch([(*edge, 2, weight) for edge, weight in weights.items()])
    sketch.update_batch([(0, 300, 1, 7.0), (0, 999, 1, 7.0), (300, 0, -1, 7.0), (999, 0, -1, 7.0)])
    forest = sketch.spanning_forest()
    assert len(forest.table) == forest.summary["edges"] == 233
    assert all(weights[src, dst] == weight for src, dst, weight in edges_of(forest))


def test_parallel_edges_of_many_weights(representation):
    sketch = gs.ConnectivitySketch(representation=representation, weighted=True)
    sketch.update(1, 2, weight=np.arange(1, 200_001) / 4)
    ((src, dst, weight),) = edges_of(sketch.spanning_forest())
    assert (src, dst) == (1, 2)
    assert 4 * weight in range(1, 200_001)


def test_a_deletion_with_another_weight_is_named(representation):
    sketch = sketch_of(
        [(1, 2, 1, 2.0), (1, 2, -1, 3.0)], representation=representation, weighted=True
    )
    with pytest.raises(gs.NegativeMultiplicityError, match=r"\(1, 2\) of weight 3.0"):
        sketch.spanning_forest()


def test_a_sketch_with_a_block_missing_gives_no_answer(representation):
    block = sketch_of(table_of(mixed_log()), representation=representation).split(2)[0]
    with pytest.raises(gs.GraphSketchError, match=r"one end of an edge|could not be decoded"):
        block.components()


def test_an_interrupted_sketch_gives_no_answer(monkeypatch):
    sketch = sketch_of([(1, 2, 1)])
    with monkeypatch.context() as patch:
        patch.setattr(merge, "combine", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            sketch.components()
    with pytest.raises(gs.GraphSketchError, match="interrupted"):
        sketch.components()


def test_results_convert():
    log = [("b", "a", 1, 2.5), ("b", "c", 1, 4.0), ("z", "z", 1, 1.0)]
    sketch = sketch_of(log, weighted=True)
    assert sketch.components().to_sets() == [{"a", "b", "c"}, {"z"}]
    forest = sketch.spanning_forest()
    assert forest.table.schema.types == [pa.string(), pa.string(), pa.float64()]
    assert forest.vertices.to_pylist() == ["a", "b", "c", "z"]
    matrix = [[0, 2.5, 0, 0], [2.5, 0, 4, 0], [0, 4, 0, 0], [0, 0, 0, 0]]
    assert forest.to_scipy().toarray().tolist() == matrix
    assert nx.to_numpy_array(forest.to_networkx()).tolist() == matrix
    rows = [gs.WeightedEdge(*edge) for edge in edges_of(forest)]
    assert gs.Subgraph.from_edges(rows).to_scipy().toarray().tolist() == [r[:3] for r in matrix[:3]]


def test_a_subgraph_from_a_pipeline_s_edges():
    rows = [(1, 2**63 + 1, 5.0), (1, 2, 0.5)]
    table = gs.Subgraph.from_edges(rows).table
    assert edges_of(gs.Subgraph.from_edges([table[:1], table[1:]])) == rows
    assert gs.Subgraph.from_edges(table).vertices.to_pylist() == [1, 2, 2**63 + 1]
    assert gs.Subgraph.from_edges([]).to_scipy().shape == (0, 0)


def test_an_empty_sketch_has_empty_answers():
    sketch = gs.ConnectivitySketch()
    assert sketch.components().to_dict() == {}
    assert sketch.components().summary["largest"] == 0
    assert sketch.spanning_forest().to_scipy().shape == (0, 0)
