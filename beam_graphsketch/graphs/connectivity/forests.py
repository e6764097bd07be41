"""Spanning forests, and the two sides of a bipartite graph."""

import numpy as np

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.union_find import UnionFind
from beam_graphsketch.runtime.jit import Flags, Integers


def spanning_forest(graph: Graph) -> Flags:
    """Marks the edges that join two components when the edges are added in order."""
    return UnionFind(graph.size).link(graph.src, graph.dst)


def minimum_forest(graph: Graph) -> Integers:
    """Returns the rows of a minimum spanning forest, lightest first, by Kruskal's algorithm."""
    order = np.argsort(graph.weights, kind="stable")
    return order[spanning_forest(graph.where(order))]


def parity_certificate(graph: Graph) -> Flags:
    """Marks a spanning forest, and edges that close an odd cycle in each component that has one."""
    return _double_cover(graph)[1]


def two_sides(graph: Graph) -> tuple[Flags, Flags]:
    """Returns each vertex's side, and whether its component has an odd cycle.

    The sides mean nothing in a component with an odd cycle.
    """
    roots = _double_cover(graph)[0].roots()
    return roots[0::2] > roots[1::2], roots[0::2] == roots[1::2]


def _double_cover(graph: Graph) -> tuple[UnionFind, Flags]:
    """Returns the components of the bipartite double cover, and marks the edges that joined two.

    Vertex v has the copies 2v and 2v + 1, one per side, and an edge joins copies on opposite sides.
    The two copies of a vertex are connected if and only if its component has an odd cycle.
    """
    copies = UnionFind(2 * graph.size)
    src = 2 * graph.src[:, None] + np.arange(2)
    dst = 2 * graph.dst[:, None] + 1 - np.arange(2)
    return copies, copies.link(src.ravel(), dst.ravel())[0::2]
