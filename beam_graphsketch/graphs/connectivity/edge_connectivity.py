"""The classes of vertices that no light cut separates.

A round finds the class of one root in each component, and minimum cuts that part the root from all
other vertices. Contracting everything outside such a cut changes no connectivity inside it (Gomory
and Hu, "Multi-terminal network flows", 1961), so the insides are the components of the next round.
With roots taken at random, there are few rounds.
"""

import numpy as np

from beam_graphsketch.graphs.connectivity.biconnected import biconnected_edges
from beam_graphsketch.graphs.connectivity.nagamochi_ibaraki import ROUNDING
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
from beam_graphsketch.graphs.graph import Graph, renumbered
from beam_graphsketch.runtime.jit import Flags, Integers, kernel


def bridges(graph: Graph) -> Flags:
    """The edges that are on no cycle, whatever they weigh."""
    components = biconnected_edges(graph)
    return np.bincount(components)[components] == 1


def edge_connected_sets(graph: Graph, k: float) -> Integers:
    """For each vertex, the lowest one that no cut below `k` separates from it."""
    if k <= 0:
        return np.zeros(graph.size, np.int64)
    labels = np.arange(graph.size)
    # The vertex that each stands for, or -1 if it is there only to carry flow.
    names = np.where(graph.degrees() >= k * ROUNDING, labels, -1)
    while (names >= 0).any():
        order = scattered(graph)
        network = network_of(graph)
        order = order[names[order] >= 0]
        search = search_space(graph.size)
        tried = lone_sinks(network)
        classes = lone_sinks(network)
        sides = _separate(network, search, tried, classes, order, graph.components(), float(k))

        settled = order[sides[order] < 0]
        lowest = np.full(graph.size, len(labels))
        np.minimum.at(lowest, classes.labels[settled], names[settled])
        labels[names[settled]] = lowest[classes.labels[settled]]
        graph, names = _insides(graph, names, sides)
    return labels


def _insides(graph: Graph, names: Integers, sides: Integers) -> tuple[Graph, Integers]:
    """Each side with two named vertices or more, and one new vertex for all that is outside it."""
    inside = np.flatnonzero(sides >= 0)
    # A cut that holds the source of an earlier one takes in all of it: their union is as light.
    while (sides[sides[inside]] != sides[inside]).any():
        sides[inside] = sides[sides[inside]]
    named = np.bincount(sides[inside[names[inside] >= 0]], minlength=graph.size)
    inside = inside[named[sides[inside]] > 1]
    side_numbers, count = renumbered(sides[inside])
    numbers = np.full(graph.size, -1)
    outsides = np.full(graph.size, -1)
    numbers[inside] = np.arange(len(inside))
    outsides[inside] = len(inside) + side_numbers

    size = len(inside) + count
    _, src, dst, weights = graph
    is_cut = outsides[src] != outsides[dst]
    parts = [Graph(size, numbers[src], numbers[dst], weights).where(~is_cut)]
    parts += [Graph(size, numbers[end], outsides[end], weights).where(is_cut) for end in (src, dst)]
    graph = Graph.union(size, [part.where(part.src >= 0) for part in parts])
    return graph, np.concatenate([names[inside], np.full(count, -1)])


@kernel
def _separate(
    network: Network,
    search: Search,
    tried: Sinks,
    classes: Sinks,
    order: Integers,
    components: Integers,
    k: float,
) -> Integers:
    """Fill the class of each component's first vertex, and cut the rest of `order` off from it.

    Returns for each vertex the source of the last cut that held it, or -1.
    """
    size = len(components)
    roots = np.full(size, -1)
    sides = np.full(size, -1)
    strengths = np.full(size, k)
    for vertex in order:
        if roots[components[vertex]] < 0:
            roots[components[vertex]] = vertex
        root = roots[components[vertex]]
        if vertex == root or sides[vertex] >= 0:
            continue
        # The class may be far away. A flow to nearer vertices shows as much, if each of those that
        # it reaches could send that amount to the root.
        for sinks in (tried, classes):
            flow, count, is_near = push(network, search, sinks, vertex, root, k)
            weakest = k
            for arc in network.used[1 : network.used[0] + 1]:
                if sinks.labels[network.heads[arc]] == root:
                    weakest = min(weakest, strengths[network.heads[arc]])
            if weakest >= flow * ROUNDING:
                break
            drain(network)
        if not is_near:
            count = source_side(network, search, vertex)
        drain(network)
        for member in search.near[:count]:
            sides[member] = vertex
        strengths[vertex] = flow
        add_sink(tried, root, vertex)
        if not count:
            add_sink(classes, root, vertex)
    return sides
