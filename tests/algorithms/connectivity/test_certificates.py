"""Certificates with deletions, and what they tell. A decoding fails less than 1 in 1e6."""

import functools

import networkx as nx
import numpy as np
import pytest

import beam_graphsketch as gs
from tests.support.cut_cases import (
    ODD_LOGS,
    answer,
    as_text,
    assert_certifies,
    assert_lightest,
    assert_sides,
    churned,
    edge_connected,
    edges_of,
    exact_edges,
    filled,
    graph_of,
    labelled,
    log_of,
    random_log,
    table_of,
)


def exact_bridges(graph):
    return exact_edges(graph.edge_subgraph(nx.bridges(graph)), "copies")


def check_every_query(log, k, **options):
    graph, table = graph_of(log), table_of(log)
    assert_certifies(answer(gs.ConnectivityCertificate(k, **options), table), graph, k)
    assert answer(gs.KConnectedComponents(k, **options), table).to_dict() == edge_connected(
        graph, k
    )
    assert edges_of(answer(gs.Bridges(**options), table)) == exact_bridges(graph)
    sides = answer(gs.Bipartition(**options), table)
    assert_sides(sides.to_dict(), graph)
    assert sides.summary["bipartite"] == nx.is_bipartite(graph)
    forest = edges_of(answer(gs.SpanningForest(minimum=True, **options), table))
    assert_lightest(forest, graph, 0.1)
    inserted = {(min(src, dst), max(src, dst), weight) for src, dst, _, weight in log}
    assert {(*edge, weight) for edge, weight in forest.items()} <= inserted


@pytest.mark.parametrize("name", ODD_LOGS)
def test_odd_logs(name, representation):
    check_every_query(ODD_LOGS[name], 2, representation=representation)


def test_a_log_that_cancels_leaves_its_vertices(representation):
    log = random_log(0, 9, 0.8)
    log += [(dst, src, -1, weight) for src, dst, _, weight in log]
    check_every_query(log, 2, representation=representation)


@pytest.mark.parametrize("seed", range(16))
def test_every_cut_of_small_graphs(seed, representation):
    weights = [(1,), (1, 2, 2.125), (0.5, 0.75, 40)][seed % 3]
    density = [0.2, 0.35, 0.6, 0.9][seed % 4] / len(weights)
    log = churned(random_log(seed, 11, density, weights, [(1,), (1, 1, 3)][seed // 8]), seed)
    log = as_text(log) if seed % 5 == 0 else log
    check_every_query(log, 1 + seed % 7, seed=seed, representation=representation)


@functools.cache
def clusters():
    """Cliques tied by 1, 2 and 3 edges, a complete bipartite graph, and a tail."""
    graph = nx.disjoint_union_all([nx.complete_graph(150)] * 4)
    for at in (1, 2, 3):
        graph.add_edges_from((150 * at - 1 - tie, 150 * at + tie) for tie in range(at))
    graph.add_edges_from((src, dst) for src in range(600, 750) for dst in range(750, 900))
    graph.add_edges_from([(899, 900), (900, 901)])
    return graph, table_of(churned(log_of(graph), passing=5000))


def test_graphs_dense_enough_for_tables(representation):
    (graph, table), options = clusters(), {"representation": representation}
    sketch = gs.CertificateSketch(3, weighted=False, **options)
    sketch.update_batch(table)
    sets = [range(150), range(150, 300), range(300, 600), range(600, 900), [900], [901]]
    components = sketch.components()
    assert components.to_dict() == labelled(sets)
    assert components.summary["sketched_vertices"] > 600
    assert set(edges_of(sketch.bridges())) == {(149, 150), (899, 900), (900, 901)}
    assert_sides(sketch.bipartition().to_dict(), graph)
    kept = edges_of(sketch.certificate())
    assert len(kept) <= 3 * len(graph)
    assert all(graph.has_edge(*edge) for edge in kept)
    again = gs.KConnectedComponents(3, method="insert-only")
    assert answer(again, log_of(nx.Graph(list(kept)))).to_dict() == labelled(sets)


@pytest.mark.parametrize("seed", range(4))
def test_one_odd_edge_among_thousands(seed, representation):
    log = log_of(nx.complete_bipartite_graph(10, 400))
    sketch = filled(gs.CertificateSketch(1, seed=seed, representation=representation), log)
    for delta, is_bipartite in [(2**seed, False), (-(2**seed), True)]:
        sketch.update(seed, 9, delta)
        assert sketch.bipartition().summary["bipartite"] == is_bipartite


@pytest.mark.parametrize("eps", [0.05, 3])
def test_a_minimum_forest_of_a_dense_graph(eps, representation):
    rng = np.random.default_rng(1)
    log = [(*row[:3], 1 + 1.5 * rng.random() ** 0.3) for row in random_log(1, 200, 0.9)]
    sketch = gs.MinimumForestSketch(eps, representation=representation)
    forest = filled(sketch, churned(log, passing=2000)).spanning_forest()
    assert_lightest(edges_of(forest), graph := graph_of(log), eps)
    assert edges_of(forest).items() <= exact_edges(graph).items()
    assert forest.summary["sketched_vertices"] or eps < 3


def test_weights_can_be_left_out(representation):
    log = [(1, 2, 2, 0.1), (2, 3, 1, 50.0)]
    query = gs.KConnectedComponents(2, weighted=False, representation=representation)
    assert answer(query, log).to_dict() == {1: 1, 2: 1, 3: 3}


QUERIES = {
    "certificate": functools.partial(gs.ConnectivityCertificate, 3),
    "components": functools.partial(gs.KConnectedComponents, 2),
    "bridges": gs.Bridges,
    "sides": gs.Bipartition,
    "forest": functools.partial(gs.SpanningForest, minimum=True),
}


@pytest.mark.parametrize("name", QUERIES)
def test_negative_edges(name, representation):
    make = functools.partial(QUERIES[name], representation=representation)
    log = log_of(nx.path_graph(5))
    broken = [*log, (9, 2, -2, 1.0)]
    with pytest.raises(gs.NegativeMultiplicityError, match=r"\(2, 9\)"):
        answer(make(), broken)
    found = answer(make(negative="ignore"), broken)
    assert found.table == answer(make(), [*log, (9, 9, 1, 1.0)]).table
    assert found.summary["negative_edges"] == 1


@pytest.mark.parametrize("seed", range(6))
def test_ignored_edges_are_absent(seed, representation):
    log = random_log(seed, 10, 0.45, copies=(1, 1, 2, -1))
    check_every_query(log, 3, seed=seed, negative="ignore", representation=representation)


def test_too_little_room_is_an_error_that_names_the_remedy(representation):
    log = [(*row[:3], 2.0**-9) for row in log_of(nx.complete_graph(260))]
    with pytest.raises(gs.DecodeError, match="--lightest"):
        filled(gs.CertificateSketch(1, representation=representation), log).components()
    sketch = gs.CertificateSketch(1, lightest=2.0**-9, representation=representation)
    assert filled(sketch, log).components().summary["components"] == 260


@pytest.mark.parametrize(
    "arguments",
    [
        {"k": 0},
        {"k": 2.5},
        {"k": True},
        {"k": 2, "lightest": 0},
        {"k": 2, "lightest": float("nan")},
        {"k": 2, "method": "guess"},
        {"k": 2, "vertex": True, "method": "sketch"},
        {"k": 2, "weighted": False, "method": "insert-only"},
        {"k": 10**6, "representation": "sketch"},
    ],
    ids=str,
)
def test_arguments_are_refused_at_once(arguments):
    with pytest.raises(gs.InputError):
        gs.ConnectivityCertificate(**arguments)


def test_bridges_need_a_sketch_that_counts_edges():
    for sketch in (gs.CertificateSketch(2), gs.CertificateSketch(1, weighted=False)):
        with pytest.raises(gs.InputError, match="k=2, weighted=False"):
            sketch.bridges()
