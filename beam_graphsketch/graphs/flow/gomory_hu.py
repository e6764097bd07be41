"""A tree that holds a minimum cut between every two vertices, from one flow for each vertex.

This is the tree of Gomory and Hu ("Multi-terminal network flows", 1961), built without contraction
(Gusfield, "Very simple methods for all pairs network flow analysis", 1990). Vertices are taken by
falling degree. One that can send its whole degree to its parent is then on the parent's side of
every later cut that matters, so it serves as a further sink, and later flows search less.
"""

import numpy as np

from beam_graphsketch.graphs.flow.dinitz import push, source_side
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
from beam_graphsketch.runtime.jit import Floats, Integers, kernel


def gomory_hu_tree(graph: Graph) -> Graph:
    """A forest whose lightest edge between two vertices is their connectivity.

    The two sides of an edge are a minimum cut between its ends.
    """
    demands = graph.degrees()
    order = scattered(graph)
    order = order[np.argsort(-demands[order], kind="stable")]
    _, firsts, components = np.unique(
        graph.components()[order], return_index=True, return_inverse=True
    )
    parents = np.empty_like(order)
    weights = np.zeros(graph.size)
    parents[order] = order[firsts][components]
    network = network_of(graph)
    search = search_space(graph.size)
    sinks = lone_sinks(network)
    _grow(network, search, sinks, np.delete(order, firsts), demands, parents, weights)
    return Graph(graph.size, np.arange(graph.size), parents, weights).where(weights > 0)


@kernel
def _grow(
    network: Network,
    search: Search,
    sinks: Sinks,
    order: Integers,
    demands: Floats,
    parents: Integers,
    weights: Floats,
) -> None:
    for vertex in order:
        parent = parents[vertex]
        weights[vertex], count, is_near = push(
            network, search, sinks, vertex, parent, demands[vertex]
        )
        if not is_near:
            count = source_side(network, search, vertex)
        drain(network)
        if not count:
            add_sink(sinks, parent, vertex)
        grandparent = parents[parent]
        for member in search.near[:count]:
            if member == grandparent:
                parents[vertex] = grandparent
                parents[parent] = vertex
                weights[vertex], weights[parent] = weights[parent], weights[vertex]
            elif member != vertex and parents[member] == parent:
                parents[member] = vertex
