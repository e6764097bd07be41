"""Clusters follow a graph's bottlenecks, and linear sums measure the cuts between them."""

import itertools
import pickle

import numpy as np
import pytest

from beam_graphsketch.graphs.bottlenecks.cluster_cuts import Bottlenecks
from beam_graphsketch.graphs.bottlenecks.clusters import (
    bottleneck_clusters,
    cluster_levels,
    common_refinement,
)
from beam_graphsketch.graphs.bottlenecks.tree_cuts import Tree
from beam_graphsketch.graphs.graph import Graph


def graph_of(size, src, dst, weights=1.0):
    src = np.array(src, np.int64)
    graph = Graph(size, src, np.array(dst, np.int64), weights * np.ones(len(src)))
    return graph.where(graph.src != graph.dst)


def blocks(rng, sizes, degree, ties, ring=False):
    """Random blocks, or cliques if `degree` is None, each with `ties` edges to the next."""
    starts = np.cumsum([0, *sizes])
    parts = []
    for start, size in zip(starts, sizes, strict=False):
        if degree is None:
            parts.append(start + np.array(np.triu_indices(size, 1)))
        else:
            # Each vertex draws its own edges, so that none is left with one or two.
            src = np.repeat(np.arange(size), degree // 2)
            parts.append(start + np.array([src, (src + rng.integers(1, size, len(src))) % size]))
    for at in range(len(sizes) if ring else len(sizes) - 1):
        ends = at, (at + 1) % len(sizes)
        parts.append(np.array([starts[end] + rng.integers(0, sizes[end], ties) for end in ends]))
    return graph_of(starts[-1], *np.hstack(parts)), np.repeat(np.arange(len(sizes)), sizes)


def is_same_partition(first, second):
    return common_refinement(first, second).max() == first.max() == second.max()


@pytest.mark.parametrize(
    ("sizes", "degree", "ties", "ring"),
    [
        ([2000], 10, 0, False),
        ([600, 600], 10, 5, False),
        ([600, 600], 10, 50, False),
        ([3000, 40], 10, 10, False),
        ([200] * 30, 10, 20, True),
        ([300], None, 0, False),
        ([60] * 40, None, 200, False),
        ([12] * 400, None, 5, True),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_clusters_are_the_blocks(sizes, degree, ties, ring, seed):
    graph, planted = blocks(np.random.default_rng(seed), sizes, degree, ties, ring)
    assert is_same_partition(bottleneck_clusters(graph, seed), planted)


def test_blocks_may_be_of_any_scale():
    graph, planted = blocks(np.random.default_rng(0), [100] * 7, 10, 10)
    scales = 10.0 ** np.array([150, -150, 0, -9, 150, 100, -100])
    graph = graph.weighted(np.minimum(scales[planted[graph.src]], scales[planted[graph.dst]]))
    assert is_same_partition(bottleneck_clusters(graph, 0), planted)


def test_a_hub_does_not_merge_its_cliques():
    graph, planted = blocks(np.random.default_rng(0), [10] * 200, None, 0)
    spokes = graph_of(2001, np.arange(0, 2000, 2), np.full(1000, 2000))
    labels = bottleneck_clusters(Graph.union(2001, [graph, spokes]), 0)
    assert is_same_partition(labels, np.append(planted, 200))


def test_a_later_level_has_the_blocks_that_heavy_edges_break_up():
    graph, planted = blocks(np.random.default_rng(0), [200, 200], None, 20)
    pairs = graph_of(400, np.arange(0, 400, 2), np.arange(1, 400, 2), 1e6)
    finest, coarser = cluster_levels(Graph.union(400, [graph, pairs]), 0)
    assert is_same_partition(finest, np.arange(400) // 2)
    assert is_same_partition(coarser, planted)


def test_a_bipartite_block_is_one_cluster():
    src, dst = np.nonzero(np.ones((20, 500)))
    assert bottleneck_clusters(graph_of(520, src, dst + 20), 0).max() == 0


def test_vertices_without_edges_stand_alone():
    assert len(bottleneck_clusters(Graph.empty(0), 0)) == 0
    assert bottleneck_clusters(Graph.empty(3), 0).tolist() == [0, 1, 2]
    labels = bottleneck_clusters(graph_of(4, [0, 2], [2, 0]), 0)
    assert is_same_partition(labels, np.array([0, 1, 0, 2]))


def test_clusters_do_not_depend_on_the_order_of_edges():
    rng = np.random.default_rng(0)
    graph = graph_of(3000, *(3000 * rng.random((2, 4000)) ** 2))
    shuffled = Graph(3000, graph.dst, graph.src, graph.weights)
    shuffled = shuffled.where(rng.permutation(graph.edge_count))
    assert np.array_equal(bottleneck_clusters(graph, 1), bottleneck_clusters(shuffled, 1))


@pytest.mark.parametrize("reach", [2, 60])
@pytest.mark.parametrize("rooted", [Tree.spanning, Tree.dendrogram])
def test_cuts_of_a_tree_are_exact(rooted, reach):
    rng = np.random.default_rng(0)
    later = np.arange(1, 60)
    tree = rooted(graph_of(60, later, np.maximum(0, later - rng.integers(1, reach + 1, 59))))
    members = np.eye(len(tree.parents), 60, dtype=bool)
    for node in tree.order[:-1]:
        members[tree.parents[node]] |= members[node]
    src, dst = rng.integers(0, 60, (2, 40))
    weights = 10 ** rng.uniform(-150, 150, (40, 2))
    expected = (members[:, src] != members[:, dst]) @ weights
    np.testing.assert_allclose(tree.cuts(src, dst, weights), expected, rtol=1e-12)
    np.testing.assert_array_equal(tree.totals(np.ones((60, 1)))[:, 0], members.sum(axis=1))


def sums_of(bottlenecks, *batches):
    """Adds up the terms of batches of updates, as a pass does."""
    sums = np.zeros(bottlenecks.length)
    for batch in batches:
        places, values = bottlenecks.terms(batch)
        assert len(set(places)) == len(places)
        sums[places] += values
    return sums


def churned(rng, graph, weights):
    """Returns two batches: the graph with random extra edges, and the deletions of those."""
    extra = graph_of(graph.size, *rng.integers(0, graph.size, (2, len(weights))), weights)
    undone = extra.weighted(-extra.weights).where(rng.permutation(extra.edge_count))
    return Graph.union(graph.size, [extra, graph]), undone


@pytest.mark.parametrize("factor", [0, 0.6, 1, 1.4, 1000])
@pytest.mark.parametrize("scale", [1, 1e-9, 1e-100])
def test_one_wrong_link_of_a_chain_is_measured(factor, scale):
    rng = np.random.default_rng(0)
    graph, planted = blocks(rng, [8] * 100, None, 3)
    is_link = planted[graph.src] + planted[graph.dst] == 61
    graph = graph.weighted(np.where(is_link, scale, 1.0))
    bottlenecks = pickle.loads(pickle.dumps(Bottlenecks.of(planted, graph)))
    sums = sums_of(bottlenecks, *churned(rng, graph, np.ones(20_000)))
    found = bottlenecks.errors(sums, graph.weighted(np.where(is_link, factor * scale, 1.0)))
    assert found.errors.max() == pytest.approx(abs(factor - 1), abs=1e-9)
    assert found.unmeasured == 0
    pairs = bottlenecks.pair_of(graph.dst, graph.src)
    assert np.array_equal(pairs < 0, planted[graph.src] == planted[graph.dst])
    assert bottlenecks.pair_capacities(sums)[pairs[is_link]] == pytest.approx(3 * scale, abs=0)


def test_two_wrong_links_of_a_ring_are_found_together():
    graph, planted = blocks(np.random.default_rng(0), [8] * 100, None, 3, ring=True)
    bottlenecks = Bottlenecks.of(planted, graph)
    is_wrong = np.isin(planted[graph.src] + planted[graph.dst], [21, 141])
    result = graph.weighted(np.where(is_wrong, 1.4, 1))
    errors = bottlenecks.errors(sums_of(bottlenecks, graph), result).errors
    assert errors.max() == pytest.approx(0.4)


def test_a_cut_that_rounding_hides_is_counted_and_raises_no_alarm():
    rng = np.random.default_rng(0)
    graph, planted = blocks(rng, [20, 20], None, 1)
    graph = graph.weighted(np.where(planted[graph.src] != planted[graph.dst], 1e-30, 1))
    bottlenecks = Bottlenecks.of(planted, graph)
    sums = sums_of(bottlenecks, *churned(rng, graph, rng.random(1000)))
    found = bottlenecks.errors(sums, graph)
    assert (found.errors.tolist(), found.unmeasured) == ([0], 1)
    assert np.isnan(bottlenecks.pair_capacities(sums)).all()


@pytest.mark.parametrize("seed", range(20))
def test_errors_are_certain_although_pairs_are_unlisted(seed):
    rng = np.random.default_rng(seed)
    graph = graph_of(7, *rng.integers(0, 7, (2, 12)), rng.lognormal(0, 2, 12))
    result = graph.weighted(graph.weights * rng.uniform(0.5, 2, graph.edge_count))
    bottlenecks = Bottlenecks.of(np.arange(7), graph.where(rng.random(graph.edge_count) < 0.6))
    sums = sums_of(bottlenecks, *churned(rng, graph, rng.random(50)))
    sides = np.array(list(itertools.product([0, 1], repeat=7)))
    crosses = sides[:, graph.src] != sides[:, graph.dst]
    crosses = crosses[crosses.any(axis=1)]
    worst = np.abs(crosses @ result.weights / (crosses @ graph.weights) - 1).max()
    has_edges = graph.degrees() > 0
    of_singles = np.abs(result.degrees()[has_edges] / graph.degrees()[has_edges] - 1).max()
    assert of_singles - 1e-6 <= bottlenecks.errors(sums, result).errors.max() <= worst + 1e-9
    assert bottlenecks.errors(sums, graph).errors.max() < 1e-12


@pytest.mark.parametrize("size", [0, 5])
def test_one_cluster_or_none_has_no_cuts(size):
    graph = graph_of(size, *np.triu_indices(size, 1))
    bottlenecks = Bottlenecks.of(np.zeros(size, np.int64), graph)
    assert len(bottlenecks.errors(sums_of(bottlenecks, graph), graph).errors) == 0
    assert (bottlenecks.pair_of(graph.src, graph.dst) == -1).all()
