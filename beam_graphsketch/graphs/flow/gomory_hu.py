"""The Gomory-Hu tree, which holds a minimum cut between every two vertices.

It takes one flow per vertex, in order of decreasing degree. A vertex that can send its whole degree
to its parent is on the parent's side of every later cut that matters. So it becomes an additional
sink, and later flows search less of the graph.

Source: Gomory and Hu, "Multi-terminal network flows", 1961. The construction without contraction is
from Gusfield, "Very simple methods for all pairs network flow analysis", 1990.
"""

import numpy as np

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
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Floats, Integers, kernel


def gomory_hu_tree(graph: Graph) -> Graph:
    """Returns a forest with one Gomory-Hu tree per component.

    The lightest edge on the path between two vertices has the value of their minimum cut. Removing
    an edge of the tree leaves the two sides of a minimum cut between its ends.
    """
    degrees = graph.degrees()
    order = shuffled_vertices(graph)
    order = order[np.argsort(-degrees[order], kind="stable")]
    _, roots, components = np.unique(
        graph.components()[order], return_index=True, return_inverse=True
    )
    # Each tree starts as a star around the vertex of highest degree in its component.
    parents = np.empty_like(order)
    weights = np.zeros(graph.size)
    parents[order] = order[roots][components]
    network = network_of(graph)
    search = search_space(graph.size)
    sinks = singleton_sinks(network)
    _gusfield(network, search, sinks, np.delete(order, roots), degrees, parents, weights)
    return Graph(graph.size, np.arange(graph.size), parents, weights).where(weights > 0)


@kernel
def _gusfield(
    network: Network,
    search: Search,
    sinks: Sinks,
    order: Integers,
    degrees: Floats,
    parents: Integers,
    weights: Floats,
) -> None:
    """Runs Gusfield's algorithm on the vertices in `order`, which excludes the roots.

    It updates `parents`, and `weights`, the weight of each vertex's edge to its parent.
    """
    for vertex in order:
        parent = parents[vertex]
        weights[vertex], side_size, is_source_side = bounded_flow(
            network, search, sinks, vertex, parent, degrees[vertex]
        )
        if not is_source_side:
            side_size = source_side(network, search, vertex)
        reset_flow(network)
        if not side_size:
            add_sink(sinks, parent, vertex)
        # Siblings on this vertex's side of the cut become its children. If the grandparent is on
        # that side, the vertex and its parent change places in the tree.
        grandparent = parents[parent]
        for member in search.queue[:side_size]:
            if member == grandparent:
                parents[vertex] = grandparent
                parents[parent] = vertex
                weights[vertex], weights[parent] = weights[parent], weights[vertex]
            elif member != vertex and parents[member] == parent:
                parents[member] = vertex
