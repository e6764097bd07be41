"""A weight of zero is accepted exactly where weights are not used."""

import math
from functools import partial

import networkx as nx
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.algorithms.verify.base import Verification
from beam_graphsketch.algorithms.verify.partition_checks import ComponentsCheck
from beam_graphsketch.algorithms.verify.subgraph_checks import ForestCheck
from beam_graphsketch.transforms.queries.base import stages_of, uses_weights
from tests.support.helpers import collect, sketch_of, untyped

LOG = pa.table(
    {"src": [1, 2, 3, 3, 4, 6], "dst": [2, 3, 1, 4, 5, 7], "weight": [0, 0.5, 0, 2, -0.0, 0]}
)
GRAPH = nx.Graph(zip(LOG["src"].to_pylist(), LOG["dst"].to_pylist(), strict=True))
COMPONENTS = {vertex: min(group) for group in nx.connected_components(GRAPH) for vertex in group}
UNWEIGHTED = [
    partial(gs.ConnectedComponents, method="insert-only"),
    gs.Bipartition,
    partial(gs.Bipartition, method="insert-only"),
    gs.Bridges,
    partial(gs.KConnectedComponents, 2, weighted=False),
    partial(gs.KConnectedComponents, 2, vertex=True),
    partial(gs.BreadthFirstLayers, 1, 3),
    partial(gs.Distances, [(1, 5)], weighted=False),
    gs.Girth,
    gs.SubgraphFraction,
]
WEIGHTED = [
    partial(gs.ConnectedComponents, weighted=True),
    gs.SpanningForest,
    partial(gs.SpanningForest, method="insert-only"),
    partial(gs.SpanningForest, minimum=True),
    partial(gs.KConnectedComponents, 2),
    gs.MinCut,
    gs.CutSparsifier,
    gs.SpectralSparsifier,
    partial(gs.SpectralSparsifier, method="spanners"),
    gs.PowerCutSparsifier,
    gs.ExpanderDecomposition,
    gs.Spanner,
    partial(gs.AdditiveSpanner, 2),
    gs.Diameter,
]


def answer(query, log=LOG):
    return stages.run(stages_of(query), [log])


@pytest.mark.parametrize("make", UNWEIGHTED)
def test_a_query_without_weights_answers_as_if_there_were_none(make, representation):
    query = make(representation=representation)
    assert not uses_weights(query)
    assert answer(query).table == answer(query, LOG.drop_columns("weight")).table


def test_edges_of_weight_zero_are_edges(representation):
    assert not uses_weights(gs.ConnectedComponents())
    assert not uses_weights(gs.SpanningForest(weighted=False))
    assert sketch_of(LOG, representation=representation).components().to_dict() == COMPONENTS
    search = gs.BreadthFirstLayers(1, 3, representation=representation)
    assert answer(search).to_dict() == nx.shortest_path_length(GRAPH, 1)
    bridges = answer(gs.Bridges(representation=representation)).to_networkx()
    assert set(bridges.edges) == set(nx.bridges(GRAPH))


@pytest.mark.parametrize("make", WEIGHTED)
def test_a_query_with_weights_names_the_edge_and_the_remedy(make):
    assert uses_weights(make())
    with pytest.raises(gs.InputError, match=r"edge \(1, 2\).*--min-weight"):
        answer(make())


@pytest.mark.parametrize("weight", [-1.0, math.nan, math.inf])
def test_other_bad_weights_stay_refused(weight):
    with pytest.raises(gs.InputError, match="weight is not positive") as refusal:
        gs.ConnectivitySketch().update(1, 2, weight=weight)
    assert "--min-weight" not in str(refusal.value)


def test_set_semantics_and_event_time():
    log = LOG.append_column("time", pa.array([5] * len(LOG)))
    query = gs.ConnectedComponents(semantics="set", blocks=2)
    assert dict(collect(lambda p: p | untyped([log]) | gs.AtEventTime() | query)) == COMPONENTS
    with pytest.raises(Exception, match="--min-weight"):
        collect(lambda p: p | untyped([log]) | gs.SpanningForest(semantics="set"))


@pytest.mark.parametrize(
    ("check", "method"),
    [(ComponentsCheck, "components"), (ForestCheck, "spanning_forest")],
)
def test_results_without_weights_are_verified(check, method):
    table = getattr(sketch_of(LOG), method)().table
    verification = Verification(check, lambda: table, {"weighted": False}, seed=1)
    assert stages.run(verification.stages(), [LOG]).summary["verified"]
