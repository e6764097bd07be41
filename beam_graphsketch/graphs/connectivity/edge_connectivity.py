"""Bridges and the k-edge-connected components.

Each round picks a root in every connected component. It finds the root's k-edge-connected
component, and minimum cuts that separate all other vertices from the root. Contracting everything
outside such a cut changes no connectivity inside it, so the insides of the cuts are the connected
components of the next round. Because the roots are random, there are few rounds.

Source: Gomory and Hu, "Multi-terminal network flows", 1961, for the contraction.
"""

import numpy as np

from beam_graphsketch.graphs.connectivity.biconnected import biconnected_edges
from beam_graphsketch.graphs.connectivity.nagamochi_ibaraki import ROUNDING
from beam_graphsketch.graphs.flow.dinitz import bounded_flow, source_side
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
from beam_graphsketch.graphs.graph import Graph, renumbered
from beam_graphsketch.runtime.jit import Flags, Integers, kernel


def bridges(graph: Graph) -> Flags:
    """Marks the edges that are on no cycle. Weights are ignored."""
    components = biconnected_edges(graph)
    return np.bincount(components)[components] == 1


def k_edge_connected_components(graph: Graph, k: float) -> Integers:
    """Labels each vertex with the lowest vertex of its k-edge-connected component.

    Two vertices are in the same one if every cut between them has capacity at least `k`.
    """
    if k <= 0:
        return np.zeros(graph.size, np.int64)
    labels = np.arange(graph.size)
    # Per vertex of this round's graph, its number in the input, or -1 if it only carries flow.
    originals = np.where(graph.degrees() >= k * ROUNDING, labels, -1)
    while (originals >= 0).any():
        order = shuffled_vertices(graph)
        network = network_of(graph)
        order = order[originals[order] >= 0]
        search = search_space(graph.size)
        tried = singleton_sinks(network)
        classes = singleton_sinks(network)
        sides = _separate_from_roots(
            network, search, tried, classes, order, graph.components(), float(k)
        )

        settled = order[sides[order] < 0]
        lowest = np.full(graph.size, len(labels))
        np.minimum.at(lowest, classes.labels[settled], originals[settled])
        labels[originals[settled]] = lowest[classes.labels[settled]]
        graph, originals = _next_round(graph, originals, sides)
    return labels


def _next_round(graph: Graph, originals: Integers, sides: Integers) -> tuple[Graph, Integers]:
    """Returns the next round's graph, and the `originals` of its vertices.

    The graph has each side that holds two or more original vertices. For each such side, one new
    vertex stands for everything outside it.
    """
    inside = np.flatnonzero(sides >= 0)
    # A side that holds the source of an earlier cut absorbs that cut's side, since the cut around
    # their union is as light.
    while (sides[sides[inside]] != sides[inside]).any():
        sides[inside] = sides[sides[inside]]
    original_counts = np.bincount(sides[inside[originals[inside] >= 0]], minlength=graph.size)
    inside = inside[original_counts[sides[inside]] > 1]
    side_numbers, count = renumbered(sides[inside])
    new_numbers = np.full(graph.size, -1)
    outside_vertices = np.full(graph.size, -1)
    new_numbers[inside] = np.arange(len(inside))
    outside_vertices[inside] = len(inside) + side_numbers

    size = len(inside) + count
    _, src, dst, weights = graph
    is_cut = outside_vertices[src] != outside_vertices[dst]
    parts = [Graph(size, new_numbers[src], new_numbers[dst], weights).where(~is_cut)]
    for end in (src, dst):
        parts.append(Graph(size, new_numbers[end], outside_vertices[end], weights).where(is_cut))
    graph = Graph.union(size, [part.where(part.src >= 0) for part in parts])
    return graph, np.concatenate([originals[inside], np.full(count, -1)])


@kernel
def _separate_from_roots(
    network: Network,
    search: Search,
    tried: Sinks,
    classes: Sinks,
    order: Integers,
    components: Integers,
    k: float,
) -> Integers:
    """Finds the vertices that are k-edge-connected to a root, and cuts the others off from it.

    A component's root is its first vertex in `order`. The root's set in `classes` receives the
    vertices that can send it `k`, and its set in `tried` all those from which a flow was run.

    Returns:
        Per vertex, the source of the last cut whose source side held it, or -1.
    """
    size = len(components)
    roots = np.full(size, -1)
    sides = np.full(size, -1)
    flows_to_root = np.full(size, k)
    for vertex in order:
        if roots[components[vertex]] < 0:
            roots[components[vertex]] = vertex
        root = roots[components[vertex]]
        if vertex == root or sides[vertex] >= 0:
            continue
        # The root's class may be far away. A flow to the nearer `tried` vertices gives the same
        # answer, if each one that it reaches can itself send that amount to the root.
        for sinks in (tried, classes):
            flow, side_size, is_source_side = bounded_flow(network, search, sinks, vertex, root, k)
            weakest = k
            for arc in network.used[1 : network.used[0] + 1]:
                if sinks.labels[network.heads[arc]] == root:
                    weakest = min(weakest, flows_to_root[network.heads[arc]])
            if weakest >= flow * ROUNDING:
                break
            reset_flow(network)
        if not is_source_side:
            side_size = source_side(network, search, vertex)
        reset_flow(network)
        for member in search.queue[:side_size]:
            sides[member] = vertex
        flows_to_root[vertex] = flow
        add_sink(tried, root, vertex)
        if not side_size:
            add_sink(classes, root, vertex)
    return sides
