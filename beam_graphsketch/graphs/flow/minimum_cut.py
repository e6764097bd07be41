"""An exact minimum cut.

Vertices join a set of sinks one at a time. The first to come from the other side of a minimum cut
cannot send more than its value to the set (Hao and Orlin, "A faster algorithm for finding the
minimum cut in a directed graph", 1994). In a scattered order the sinks are soon near every vertex,
so most of these flows search very little.
"""

import numpy as np

from beam_graphsketch.graphs.connectivity.nagamochi_ibaraki import ROUNDING
from beam_graphsketch.graphs.flow.dinitz import push
from beam_graphsketch.graphs.flow.residual_network import (
    Network,
    Search,
    Sinks,
    add_sink,
    drain,
    lone_sinks,
    network_of,
    scattered,
    search_space,
)
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, inline_kernel, kernel


def minimum_cut(graph: Graph) -> tuple[float, Flags]:
    """The value and one side of a lightest cut in a graph of at least two vertices."""
    side = graph.components() != 0
    if side.any():
        return 0.0, side
    degrees = graph.degrees()
    network = network_of(graph)
    search = search_space(graph.size)
    sinks = lone_sinks(network)
    members = _side_below(network, search, sinks, scattered(graph), degrees.min())
    side[members if len(members) else degrees.argmin()] = True
    return float(graph.weights[side[graph.src] != side[graph.dst]].sum()), side


@kernel
def _side_below(
    network: Network, search: Search, sinks: Sinks, order: Integers, bound: float
) -> Integers:
    """The vertices on one side of a minimum cut, or none if it is not below `bound`."""
    members = np.zeros(len(order), np.int64)
    count = 0
    attachments = np.zeros(len(order))
    taken = np.zeros(len(order))
    root = order[0]
    for vertex in order:
        arcs = slice(network.offsets[vertex], network.offsets[vertex + 1])
        heads = network.heads[arcs]
        weights = network.capacities[arcs]
        if vertex != root and _short_flow(heads, weights, attachments, taken) < bound * ROUNDING:
            bound, found, _ = push(network, search, sinks, vertex, root, bound)
            for at in range(found):
                members[at] = search.near[at]
                count = found
            drain(network)
        add_sink(sinks, root, vertex)
        attachments[vertex] = np.inf
        for at in range(len(heads)):
            attachments[heads[at]] += weights[at]
    return members[:count]


@inline_kernel
def _short_flow(heads: Integers, weights: Floats, attachments: Floats, taken: Floats) -> float:
    """What a vertex can send by paths of one or two edges, given the weight from each to the sinks.

    In a dense graph this settles most vertices, without a look at the arcs of their neighbours.
    """
    for at in range(len(heads)):
        taken[heads[at]] += weights[at]
    flow = 0.0
    for head in heads:
        flow += min(taken[head], attachments[head])
        taken[head] = 0
    return flow
