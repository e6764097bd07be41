"""Size and stretch together, at degrees where a spanner is neither the graph nor a tree by chance.

The sizes are held against the papers' rules in `benchmarks/spanner_rules.py` and against the greedy
spanner, and the stretch against SciPy's distances. All seeds are fixed.
"""

import functools

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csgraph

import beam_graphsketch as gs
from beam_graphsketch.graphs.distance.balls import balls_of
from beam_graphsketch.graphs.distance.pruning import pruned
from beam_graphsketch.graphs.graph import Graph
from benchmarks.spanner_rules import RULES, distinct, greedy
from benchmarks.spanner_sizes import geometric_graph, power_law_graph, random_graph
from tests.algorithms.distances.test_spanners import answer, log_of, matrix_of, stretch_of

SIZE = 1000
GRAPHS = [
    (random_graph, 30),
    (random_graph, 100),
    (random_graph, 300),
    (power_law_graph, 100),
    (geometric_graph, 100),
]
METHODS = ["two-pass", "baswana-sen", "contraction", "insert-only"]


@functools.cache
def graph_of(family, degree):
    return distinct(family(np.random.default_rng(degree), SIZE, degree))


def hops_in(src, dst):
    """All distances, by a search from every vertex at once. That is quick if they are short."""
    adjacency = matrix_of(SIZE, src, dst, np.ones(len(src), np.float32))
    bits = np.packbits(np.eye(SIZE, dtype=bool), axis=1)
    hops = np.zeros((SIZE, SIZE), np.int16)
    assert np.diff(adjacency.indptr).all()
    for _ in range(SIZE):
        is_reached = np.unpackbits(bits, axis=1, count=SIZE).view(bool)
        if is_reached.all():
            return hops
        hops += ~is_reached
        bits |= np.bitwise_or.reduceat(bits[adjacency.indices], adjacency.indptr[:-1])
    raise AssertionError("the graph is not connected")


def hops_of(spanner, ends):
    """Also checks that its edges are the graph's."""
    src, dst = (spanner.table[end].to_numpy() for end in ("src", "dst"))
    assert matrix_of(SIZE, *ends, np.ones(ends.shape[1]))[src, dst].all()
    return hops_in(src, dst)


@pytest.mark.parametrize(("family", "degree"), GRAPHS)
@pytest.mark.parametrize(
    ("method", "k", "promise", "share"),
    [
        # With k = 2, and in `contraction`, ours differs little from the rule but by its coins.
        ("two-pass", 2, 3, 1.1),
        ("two-pass", 3, 7, 0.5),
        ("two-pass", 4, 15, 1),
        ("two-pass", 6, 63, 1),
        ("baswana-sen", 3, 5, 1),
        ("contraction", 4, 17, 1.1),
    ],
)
def test_no_larger_than_by_the_paper_s_rule(method, k, promise, share, family, degree):
    ends = graph_of(family, degree)
    spanner = answer(gs.Spanner(k, method=method), log_of(ends, churn=False))
    assert hops_of(spanner, ends)[*ends].max() <= spanner.summary["stretch"] == promise
    rng = np.random.default_rng(k)
    draws = 3 if degree <= 100 else 1  # The rules are slow on many edges.
    by_rule = np.mean([RULES[method](rng, ends, k).shape[1] for _ in range(draws)])
    assert len(spanner.table) <= share * by_rule


@pytest.mark.parametrize(("method", "k", "promise"), [("two-pass", 3, 7), ("contraction", 4, 17)])
def test_the_papers_rules_keep_their_own_promises(method, k, promise):
    ends = graph_of(geometric_graph, 100)
    assert hops_in(*RULES[method](np.random.default_rng(0), ends, k))[*ends].max() <= promise


@pytest.mark.parametrize("degree", [30, 100, 300])
def test_insert_only(degree):
    ends = graph_of(random_graph, degree)
    spanner = answer(gs.Spanner(4, method="insert-only"), log_of(ends, churn=False))
    assert hops_of(spanner, ends)[*ends].max() <= spanner.summary["stretch"] == 9
    assert len(spanner.table) <= 2 * SIZE ** (1 + 1 / 4)


@pytest.mark.parametrize(("family", "degree"), GRAPHS)
def test_additive_spends_its_edges(family, degree, representation):
    ends = graph_of(family, degree)
    query = gs.AdditiveSpanner(10, representation=representation)
    spanner = answer(query, log_of(ends, churn=False))
    true = hops_in(*ends)
    added = (hops_of(spanner, ends) - true).max()
    assert added <= 3
    assert added <= spanner.summary["additive"] <= 2 * true.max() + 2
    assert len(spanner.table) == 10 * SIZE


def test_additive_keeps_a_graph_that_fits():
    """The hubs have more than d edges between them, but the graph has fewer than d per vertex."""
    ends = np.array(nx.lollipop_graph(12, 50).edges).T
    spanner = answer(gs.AdditiveSpanner(3), log_of(ends))
    assert (len(spanner.table), spanner.summary["additive"]) == (ends.shape[1], 0)


@pytest.mark.parametrize("method", METHODS)
def test_light_edges_replace_heavy_ones(method, representation):
    rng = np.random.default_rng(5)
    ends = random_graph(rng, 250, 150)
    weights = rng.lognormal(0, 1.5, ends.shape[1])
    query = gs.Spanner(2, method=method, representation=representation)
    spanner = answer(query, log_of(ends, weights, method != "insert-only"))
    hops = 3 if method in ("two-pass", "baswana-sen") else 5
    assert stretch_of(spanner, ends, weights) <= spanner.summary["stretch"] <= 1.5 * hops
    assert len(spanner.table) <= 4 * greedy(ends, weights, 3).shape[1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [2, 3])
def test_pruning_does_not_compound_the_stretch(method, k):
    """Weights of 1 and 2 are the least of their classes, so the promise has no slack in it.

    The light edges are so few that they span many heavy ones only by long detours.
    """
    for seed in range(8):
        rng = np.random.default_rng(seed)
        ends = random_graph(rng, 120, 10 + 5 * seed)
        weights = np.where(rng.random(ends.shape[1]) < 170 / ends.shape[1], 1.0, 2.0)
        spanner = answer(gs.Spanner(k, method=method, seed=seed), log_of(ends, weights, False))
        unweighted = answer(gs.Spanner(k, method=method), log_of(ends, churn=False))
        promise = unweighted.summary["stretch"]
        assert stretch_of(spanner, ends, weights) <= spanner.summary["stretch"] == promise


def test_pruning_is_the_greedy_spanner_where_searches_are_not_cut_short():
    rng = np.random.default_rng(6)
    ends = np.hstack([random_graph(rng, 60, 20), 60 + geometric_graph(rng, 60, 10)])
    weights = rng.lognormal(0, 1, ends.shape[1])
    for stretch in (1, 3):
        kept = pruned(Graph(120, *np.ascontiguousarray(ends), weights), stretch * weights)
        assert kept.edge_count == greedy(ends, weights, stretch).shape[1]


def test_each_vertex_joins_the_lowest_center_that_reaches_it():
    rng = np.random.default_rng(7)
    ends = np.ascontiguousarray(random_graph(rng, 300, 3))
    radii = rng.integers(0, 5, 300)
    balls = balls_of(Graph(300, *ends, np.ones(ends.shape[1])), radii)
    true, kept = (
        csgraph.dijkstra(matrix_of(300, *some, np.ones(some.shape[1])))
        for some in (ends, ends[:, balls.is_on_path])
    )
    assert np.array_equal(balls.centers, (true <= radii[:, None]).argmax(axis=0))
    assert np.array_equal(balls.depths, kept[balls.centers, np.arange(300)])
    assert (balls.depths <= radii[balls.centers]).all()
