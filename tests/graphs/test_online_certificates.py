"""Each online certificate keeps few edges, and those answer as all the edges do."""

import networkx as nx
import numpy as np
import pytest

from beam_graphsketch.graphs.connectivity.online_certificates import (
    BottleneckForest,
    DoubleCoverForest,
    Forests,
)
from beam_graphsketch.sketches.ids.key_numbering import KeyNumbering
from beam_graphsketch.sketches.pair_filter import PairFilter, fingerprints_of

SIZE = 40
seeds = pytest.mark.parametrize("seed", range(6))


def random_edges(seed, count):
    """Rows of src, dst and weight in two clusters and a sparse fringe, some of them repeated."""
    rng = np.random.default_rng(seed)
    inside = rng.integers(0, 12, (count, 2)) + 12 * rng.integers(0, 2, (count, 1))
    ends = np.vstack([inside, np.repeat(rng.integers(0, SIZE, (25, 2)), 2, axis=0)])
    ends = rng.permutation(ends[ends[:, 0] != ends[:, 1]])
    return np.column_stack([ends, rng.integers(1, 30, len(ends))])


def kept_by(certificate, edges):
    flags = []
    for batch in np.array_split(edges, 7):
        src, dst, weights = np.ascontiguousarray(batch.T)
        flags.append(certificate.keeps(batch[:, :2].max() + 1, src, dst, weights.astype(float)))
    return edges[np.concatenate(flags)]


def graph_of(edges, kind=nx.Graph):
    graph = nx.empty_graph(SIZE, kind)
    graph.add_weighted_edges_from(edges.tolist())
    return graph


def cuts_up_to(edges, k):
    """The capacity of the minimum cut between each pair of vertices, or k if that is less."""
    graph = nx.complete_graph(SIZE)
    nx.set_edge_attributes(graph, 0, "capacity")
    for src, dst, weight in edges.tolist():
        graph[src][dst]["capacity"] += weight
    graph.remove_edges_from([(a, b) for a, b, c in graph.edges(data="capacity") if a and not c])
    tree = nx.gomory_hu_tree(graph)
    strong = nx.Graph([(a, b) for a, b, weight in tree.edges(data="weight") if weight >= k])
    weights = sorted(min(k, weight) for _, _, weight in tree.edges(data="weight"))
    return weights, sorted(map(sorted, nx.connected_components(strong)))


@seeds
def test_one_forest_spans(seed):
    edges = random_edges(seed, 300)
    forest = graph_of(kept_by(Forests(1), edges), nx.MultiGraph)
    assert nx.is_forest(forest)
    assert list(nx.connected_components(forest)) == list(nx.connected_components(graph_of(edges)))


@seeds
def test_forests_preserve_cuts_and_pass_over_light_edges(seed):
    edges = random_edges(seed, 600)
    kept = kept_by(Forests(3, least_weight=10), edges)
    assert cuts_up_to(kept, 30) == cuts_up_to(edges, 30)
    assert np.count_nonzero(kept[:, 2] >= 10) <= 3 * (SIZE - 1)
    assert len(kept) < len(edges) / 2


@seeds
def test_copies_of_an_edge_do_not_stand_in_for_another_path(seed):
    edges = random_edges(seed, 300)
    kept = graph_of(kept_by(Forests(2, counts_once=True), edges))
    assert sorted(map(sorted, nx.bridges(kept))) == sorted(map(sorted, nx.bridges(graph_of(edges))))
    assert kept.number_of_edges() <= 2 * (SIZE - 1)


@seeds
@pytest.mark.parametrize("odd_edges", [0, 1])
def test_the_double_cover_keeps_an_odd_cycle(seed, odd_edges):
    edges = random_edges(seed, 600)
    is_odd = (edges[:, 0] + edges[:, 1]) % 2 == 0
    last_odd = edges[is_odd & (edges[:, :2].max(axis=1) < 12)][:odd_edges]
    edges = np.vstack([edges[~is_odd], last_odd])
    kept = kept_by(DoubleCoverForest(), edges)
    assert len(kept) <= 2 * SIZE
    assert nx.is_bipartite(graph_of(kept)) == (odd_edges == 0)
    components = nx.connected_components
    assert list(components(graph_of(kept))) == list(components(graph_of(edges)))


@seeds
def test_an_edge_is_kept_exactly_if_no_earlier_path_is_as_light(seed):
    edges = random_edges(seed, 300)
    expected = []
    for row, (src, dst, weight) in enumerate(edges.tolist()):
        earlier = edges[:row]
        if not nx.has_path(graph_of(earlier[earlier[:, 2] <= weight]), src, dst):
            expected.append([src, dst, weight])
    assert kept_by(BottleneckForest(), edges).tolist() == expected
    assert len(expected) < len(edges) / 2


def test_keys_keep_their_numbers_while_the_table_grows():
    keys = np.append(np.random.default_rng(0).integers(0, 2**64, 5000, np.uint64), np.uint64(0))
    numbering = KeyNumbering()
    for stop in (0, 1, 10, 700, 5001):
        assert numbering.numbers_of(keys[:stop]).tolist() == list(range(stop))
    assert numbering.numbers_of(keys[::-1].copy()).tolist() == list(range(5000, -1, -1))


def test_the_filter_misses_no_pair_and_takes_few_others():
    src, dst, other = np.random.default_rng(0).integers(0, 2**64, (3, 100_000), np.uint64)
    pairs = PairFilter(len(src))
    pairs.add(fingerprints_of(src, dst))
    assert pairs.contains(dst, src).all()
    assert pairs.contains(src, other).mean() < 0.006
    assert pairs.nbytes < 2.01 * len(src)
