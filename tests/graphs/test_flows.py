"""Minimum cuts, Gomory-Hu trees and k-edge-connected components agree with exact answers."""

import math

import networkx as nx
import numpy as np
import pytest

from beam_graphsketch.graphs.connectivity.edge_connectivity import (
    bridges,
    k_edge_connected_components,
)
from beam_graphsketch.graphs.flow.gomory_hu import gomory_hu_tree
from beam_graphsketch.graphs.flow.minimum_cut import minimum_cut
from beam_graphsketch.graphs.graph import Graph

WEIGHTS = {
    "ones": lambda random, count: np.ones(count),
    "tenths": lambda random, count: random.integers(1, 12, count) / 10,
    "spread": lambda random, count: np.exp(random.normal(0, 4, count)),
}


def random_graphs(weights, count, largest):
    """Yields rings of clusters, so that many light cuts have several vertices on each side."""
    for seed in range(count):
        random = np.random.default_rng(seed)
        size = int(random.integers(2, largest + 1))
        width = random.integers(2, 7)
        src = random.integers(0, size, random.integers(0, 5 * size))
        jumps = width * (random.random(len(src)) < random.random() / 2)
        dst = (src // width * width + random.integers(0, width, len(src)) + jumps) % size
        names = random.permutation(size)
        graph = Graph(size, names[src], names[dst], WEIGHTS[weights](random, len(src)))
        yield graph.where(src != dst)


def connectivities(graph):
    """Returns the edge connectivity of every pair, by trying every cut."""
    sides = (np.arange(2 ** (graph.size - 1))[:, None] >> np.arange(graph.size) & 1).astype(bool)
    values = (sides[:, graph.src] != sides[:, graph.dst]) @ graph.weights
    parts = sides[:, :, None] != sides[:, None, :]
    return np.where(parts, values[:, None, None], math.inf).min(axis=0)


def bottlenecks(tree):
    """Returns, for every pair, the lightest weight on the path between them in the tree."""
    widths = np.where(np.eye(tree.size), math.inf, 0)
    widths[tree.src, tree.dst] = widths[tree.dst, tree.src] = tree.weights
    for via in range(tree.size):
        widths = np.maximum(widths, np.minimum.outer(widths[via], widths[via]))
    return widths


def cut_value(graph, side):
    return graph.weights[side[graph.src] != side[graph.dst]].sum()


def without(graph, edge):
    return graph.where(np.arange(graph.edge_count) != edge)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_small_graphs_agree_with_trying_every_cut(weights):
    for graph in random_graphs(weights, 150, 11):
        exact = connectivities(graph)
        value, side = minimum_cut(graph)
        assert 0 < side.sum() < graph.size
        np.testing.assert_allclose([value, cut_value(graph, side)], exact.min(), rtol=1e-9)
        np.testing.assert_allclose(bottlenecks(gomory_hu_tree(graph)), exact, rtol=1e-9)
        for k in (0, 0.3, 1, 2, 3, 5):
            assert (
                k_edge_connected_components(graph, k) == (exact >= k - 1e-9).argmax(axis=0)
            ).all()


@pytest.mark.parametrize("weights", WEIGHTS)
def test_larger_graphs_agree_with_their_cut_trees(weights):
    for graph in random_graphs(weights, 40, 80):
        tree = gomory_hu_tree(graph)
        assert tree.edge_count == graph.size - len(set(graph.components()))
        for edge in range(tree.edge_count):
            parts = without(tree, edge).components()
            side = parts == parts[tree.src[edge]]
            assert math.isclose(cut_value(graph, side), tree.weights[edge])
        widths = bottlenecks(tree)
        assert math.isclose(minimum_cut(graph)[0], widths.min())
        for k in (1, 2, 3, 4, 6):
            assert (
                k_edge_connected_components(graph, k) == (widths >= k - 1e-9).argmax(axis=0)
            ).all()


def test_a_cut_tree_agrees_with_networkx():
    for graph in random_graphs("tenths", 8, 40):
        graph = graph.weighted(np.round(10 * graph.weights))
        theirs = nx.empty_graph(graph.size)
        merged = graph.merged()
        edges = zip(merged.src, merged.dst, merged.weights, strict=True)
        theirs.add_weighted_edges_from(edges, "capacity")
        src, dst, weights = np.array(list(nx.gomory_hu_tree(theirs).edges(data="weight"))).T
        tree = Graph(graph.size, src.astype(int), dst.astype(int), weights)
        assert (bottlenecks(gomory_hu_tree(graph)) == bottlenecks(tree)).all()


def test_bridges_are_the_edges_that_disconnect_their_ends():
    for graph in random_graphs("spread", 60, 25):
        for edge, is_bridge in enumerate(bridges(graph)):
            parts = without(graph, edge).components()
            assert is_bridge == (parts[graph.src[edge]] != parts[graph.dst[edge]])


def test_a_long_cycle():
    size = 20_000
    weights = np.full(size, 3.0)
    weights[[5, 12_000]] = 1
    cycle = Graph(size, np.arange(size), (np.arange(size) + 1) % size, weights)
    value, side = minimum_cut(cycle)
    assert value == 2
    assert np.flatnonzero(side == side[6]).tolist() == list(range(6, 12_001))
    assert (k_edge_connected_components(cycle, 4) == 6 * (side == side[6])).all()
    assert not bridges(cycle).any()
    assert bridges(without(cycle, 0)).all()


@pytest.mark.parametrize("size", [0, 1, 3])
def test_graphs_without_edges(size):
    graph = Graph.empty(size)
    assert gomory_hu_tree(graph).edge_count == 0
    assert k_edge_connected_components(graph, 1).tolist() == list(range(size))
    assert len(bridges(graph)) == 0
