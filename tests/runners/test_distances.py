"""Each spanner and each question about distances, as a pipeline."""

import math

import apache_beam as beam
import networkx as nx
import pytest

import beam_graphsketch as gs
from tests.support.helpers import collect, table_of, untyped

GRAPH = nx.barbell_graph(30, 4)
LOG = [*((*edge, 1) for edge in GRAPH.edges), (0, 63, 1), (63, 0, -1), (99, 99, 1)]


def rows_of(query, flags, log=LOG):
    tables = [table_of(log[:400]), table_of(log[400:])]
    return collect(lambda p: p | untyped(tables) | query, *flags)


@pytest.mark.parametrize(
    ("query", "stretch"),
    [
        (gs.Spanner(2, blocks=4, representation="sketch"), 3),
        (gs.Spanner(3, method="baswana-sen", blocks=4), 5),
        (gs.Spanner(2, method="contraction", blocks=4), 5),
        (gs.Spanner(2, method="insert-only", blocks=4), 5),
        (gs.AdditiveSpanner(4, blocks=4), 10),
    ],
    ids=["two-pass", "baswana-sen", "contraction", "insert-only", "additive"],
)
def test_spanners(query, stretch, batch):
    log = LOG[:-3] if getattr(query, "method", "") == "insert-only" else LOG
    kept = nx.Graph(row[:2] for row in rows_of(query, batch, log))
    assert all(GRAPH.has_edge(*edge) for edge in kept.edges)
    assert all(nx.shortest_path_length(kept, *edge) <= stretch for edge in GRAPH.edges)
    assert len(kept.edges) < 0.6 * len(GRAPH.edges)


def test_a_spanner_of_a_graph_that_the_first_pass_does_not_give(batch):
    graph = nx.barbell_graph(200, 4)
    log = [(*edge, 1) for edge in graph.edges]
    kept = nx.Graph(
        row[:2] for row in rows_of(gs.Spanner(3, method="baswana-sen", blocks=4), batch, log)
    )
    hops = dict(nx.all_pairs_shortest_path_length(kept, 5))
    assert all(dst in hops[src] for src, dst in graph.edges)
    assert all(graph.has_edge(*edge) for edge in kept.edges)
    assert len(kept.edges) < 1000


@pytest.mark.parametrize("method", ["spanner", "expanders"])
def test_distances(method, batch):
    far, apart, unknown = sorted(
        rows_of(gs.Distances([(0, 63), (0, 99), (0, 100)], method=method, blocks=4), batch)
    )
    assert far.lower <= 7 <= far.upper <= 21
    assert (apart.lower, unknown.lower) == (math.inf, None)


def test_diameter_and_girth(batch):
    ((lower, upper),) = rows_of(gs.Diameter(blocks=4), batch)
    assert lower == upper == 7
    ((lower, upper),) = rows_of(gs.Girth(blocks=4), batch)
    assert lower == upper == 3


def test_diameter_of_a_graph_that_the_first_pass_does_not_give(batch):
    log = [(*edge, 1) for edge in nx.barbell_graph(200, 4).edges]
    ((lower, upper),) = rows_of(gs.Diameter(3, blocks=4), batch, log)
    assert upper / 14 <= lower < 7 <= upper


def test_layers(batch):
    rows = rows_of(gs.BreadthFirstLayers(0, 3, blocks=4), batch)
    assert dict(rows) == nx.single_source_shortest_path_length(GRAPH, 0, 3)


def test_dask_is_refused_several_stages():
    pipeline = beam.Pipeline(type("DaskRunner", (beam.runners.PipelineRunner,), {})())
    with pytest.raises(gs.InputError, match="Dask runner computes anew"):
        _ = pipeline | beam.Create([(1, 2)]) | gs.Spanner()
