"""An exact global minimum cut.

Vertices join a set of sinks one at a time. The first one from the other side of a minimum cut
cannot send more than the cut's value to that set. In a random order there is soon a sink near every
vertex, so most of these flows search very little of the graph.

Source: Hao and Orlin, "A faster algorithm for finding the minimum cut in a directed graph", 1994.
"""

import numpy as np

from beam_graphsketch.graphs.connectivity.nagamochi_ibaraki import ROUNDING
from beam_graphsketch.graphs.flow.dinitz import bounded_flow
from beam_graphsketch.graphs.flow.residual_network import (
    Indices,
    Network,
    Search,
    Sinks,
    add_sink,
    network_of,
    reset_flow,
    search_space,
    shuffled_vertices,
    singleton_sinks,
)
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, inline_kernel, kernel


def minimum_cut(graph: Graph) -> tuple[float, Flags]:
    """Returns the value of a minimum cut and a mask of one side. It needs two vertices or more."""
    side = graph.components() != 0
    if side.any():
        return 0.0, side
    degrees = graph.degrees()
    network = network_of(graph)
    search = search_space(graph.size)
    sinks = singleton_sinks(network)
    members = _lightest_side(network, search, sinks, shuffled_vertices(graph), degrees.min())
    side[members if len(members) else degrees.argmin()] = True
    return float(graph.weights[side[graph.src] != side[graph.dst]].sum()), side


@kernel
def _lightest_side(
    network: Network, search: Search, sinks: Sinks, order: Integers, bound: float
) -> Integers:
    """Returns the vertices on one side of a minimum cut, or none if no cut is below `bound`."""
    members = np.zeros(len(order), np.int64)
    count = 0
    # Per vertex, the weight of its edges to the sinks. It is infinite for a sink.
    attachments = np.zeros(len(order))
    edge_weights = np.zeros(len(order))
    root = order[0]
    for vertex in order:
        arcs = slice(network.offsets[vertex], network.offsets[vertex + 1])
        heads = network.heads[arcs]
        # The network has no flow here, or after `reset_flow`, so these are the capacities.
        weights = network.residuals[arcs]
        if (
            vertex != root
            and _two_hop_flow(heads, weights, attachments, edge_weights) < bound * ROUNDING
        ):
            bound, side_size, _ = bounded_flow(network, search, sinks, vertex, root, bound)
            for at in range(side_size):
                members[at] = search.queue[at]
                count = side_size
            reset_flow(network)
        add_sink(sinks, root, vertex)
        attachments[vertex] = np.inf
        for at in range(len(heads)):
            attachments[heads[at]] += weights[at]
    return members[:count]


@inline_kernel
def _two_hop_flow(
    heads: Indices, weights: Floats, attachments: Floats, edge_weights: Floats
) -> float:
    """Returns the flow that a vertex can send to the sinks along paths of one or two edges.

    In a dense graph this reaches the bound for most vertices, without scanning their neighbours'
    arcs. `heads` and `weights` are the vertex's arcs. `edge_weights` is scratch space for adding up
    parallel edges, and is all zero before and after.
    """
    for at in range(len(heads)):
        edge_weights[heads[at]] += weights[at]
    flow = 0.0
    for head in heads:
        flow += min(edge_weights[head], attachments[head])
        edge_weights[head] = 0
    return flow
