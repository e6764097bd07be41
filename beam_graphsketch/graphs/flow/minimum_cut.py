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
from beam_graphsketch.runtime.jit import Flags, Floats, Integer, Integers, inline_kernel, kernel


def minimum_cut(graph: Graph) -> tuple[float, Flags]:
    """Returns the value of a minimum cut and a mask of one side. It needs two vertices or more."""
    side = graph.components() != 0
    if side.any():
        return 0.0, side
    degrees = graph.degrees()
    network = network_of(graph)
    search = search_space(graph.size)
    sinks = singleton_sinks(network)
    order = shuffled_vertices(graph)
    members = np.empty(graph.size, np.int64)
    attachments = np.zeros(graph.size)
    scratch = np.zeros(graph.size)
    count = _lightest_side(
        network, search, sinks, order, degrees.min(), attachments, scratch, members
    )
    side[members[:count] if count else degrees.argmin()] = True
    return float(graph.weights[side[graph.src] != side[graph.dst]].sum()), side


@kernel
def _lightest_side(
    network: Network,
    search: Search,
    sinks: Sinks,
    order: Integers,
    bound: float,
    attachments: Floats,
    edge_weights: Floats,
    members: Integers,
) -> int:
    """Lists one side of a minimum cut in `members`, if it is below `bound`. Returns its size.

    `attachments` has, per vertex, the weight of its edges to the sinks. It is infinite for a sink.
    """
    count = 0
    root = order[0]
    for vertex in order:
        if (
            vertex != root
            and _two_hop_flow(network, vertex, attachments, edge_weights) < bound * ROUNDING
        ):
            bound, side_size, _ = bounded_flow(network, search, sinks, vertex, root, bound)
            for at in range(side_size):
                members[at] = search.queue[at]
                count = side_size
            reset_flow(network)
        add_sink(sinks, root, vertex)
        attachments[vertex] = np.inf
        # Without flow, the residuals are the capacities.
        for arc in range(network.offsets[vertex], network.offsets[vertex + 1]):
            attachments[network.heads[arc]] += network.residuals[arc]
    return count


@inline_kernel
def _two_hop_flow(
    network: Network, vertex: Integer, attachments: Floats, edge_weights: Floats
) -> float:
    """Returns the flow that a vertex can send to the sinks along paths of one or two edges.

    In a dense graph this reaches the bound for most vertices, without scanning their neighbours'
    arcs. The network must have no flow. `edge_weights` is scratch space for adding up parallel
    edges, and is all zero before and after.
    """
    for arc in range(network.offsets[vertex], network.offsets[vertex + 1]):
        edge_weights[network.heads[arc]] += network.residuals[arc]
    flow = 0.0
    for arc in range(network.offsets[vertex], network.offsets[vertex + 1]):
        head = network.heads[arc]
        flow += min(edge_weights[head], attachments[head])
        edge_weights[head] = 0
    return flow
