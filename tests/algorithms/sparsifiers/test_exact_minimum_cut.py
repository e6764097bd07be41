"""The minimum cut that is read without a sample, against NetworkX."""

import networkx as nx
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import iblt_decoder
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import decode_sketch
from beam_graphsketch.algorithms.sparsifiers.exact_minimum_cut import ContractedGraph
from tests.support.cut_cases import churned, filled, graph_of, random_log


def sketch_of(log):
    """Its IBLTs have 32 cells, so a vertex with over 48 edges in a layer has one."""
    return filled(gs.CutSketch(0.9, oversampling=0.05), churned(log, passing=200))


def contracted(sketch):
    def decode(context, fragments):
        return ContractedGraph.of(IbltDecoder(context, fragments))

    return decode_sketch(sketch, decode, "error")


def parallel(src, dst, count):
    return [(src, dst, 1, 1 + step / 1000) for step in range(count)]


def assert_is_exact(sketch, log):
    graph = graph_of(log)
    cut = sketch.minimum_cut()
    least = nx.stoer_wagner(graph)[0] if nx.is_connected(graph) else 0
    assert cut.summary["value"] == pytest.approx(least)
    assert nx.cut_size(graph, *cut.to_sets(), weight="weight") == pytest.approx(least)


@pytest.mark.parametrize("bridges", [0, 1, 3, 30])
@pytest.mark.parametrize("seed", range(2))
def test_contracting_between_chunks_keeps_the_minimum_cut(bridges, seed, monkeypatch):
    monkeypatch.setattr(iblt_decoder, "_CHUNK_EDGES", 20)
    half = random_log(seed, 20, 0.8, (0.5, 1), (1, 3))
    log = half + [(src + 20, dst + 20, *rest) for src, dst, *rest in half]
    log += [(step % 20, 20 + step * 7 // 11, 1, 1.0) for step in range(bridges)]
    log += [(40, vertex, 1, 1.0) for vertex in range(5)]
    sketch = sketch_of(log)
    assert contracted(sketch).graph.edge_count < len(log) / 2
    assert_is_exact(sketch, log)


@pytest.mark.parametrize("bridges", [2, 9])
def test_overfull_layers_are_peeled_once_their_ends_are_contracted(bridges):
    log = [*parallel(0, 1, 900), *parallel(1, 2, 900), *parallel(3, 4, 900)]
    log += [*parallel(2, 3, bridges), *parallel(0, 5, 6)]
    sketch = sketch_of(log)
    assert contracted(sketch).graph.size <= 3
    assert sketch.stats()["sketched_vertices"] == 5
    assert_is_exact(sketch, log)


def test_a_cut_that_cannot_be_peeled_is_sampled():
    log = [*parallel(0, 1, 900), (1, 2, 1, 1e6)]
    sketch = sketch_of(log)
    assert contracted(sketch) is None
    assert sketch.minimum_cut().to_sets() in ([{0}, {1, 2}], [{1, 2}, {0}])
