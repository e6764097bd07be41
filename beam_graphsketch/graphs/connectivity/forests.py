"""Spanning forests, and the two sides of a bipartite graph."""

import numpy as np

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.union_find import UnionFind
from beam_graphsketch.runtime.jit import Flags, Integers


def spanning_forest(graph: Graph) -> Flags:
    return UnionFind(graph.size).link(graph.src, graph.dst)


def minimum_forest(graph: Graph) -> Integers:
    """The rows of a lightest spanning forest, lightest first (Kruskal)."""
    order = np.argsort(graph.weights, kind="stable")
    return order[spanning_forest(graph.where(order))]


def parity_certificate(graph: Graph) -> Flags:
    """A spanning tree of each component, and edges that close an odd cycle wherever one exists."""
    return _double_cover(graph)[1]


def two_sides(graph: Graph) -> tuple[Flags, Flags]:
    """A side for each vertex, and whether its component has an odd cycle, which voids the sides."""
    roots = _double_cover(graph)[0].roots()
    return roots[0::2] > roots[1::2], roots[0::2] == roots[1::2]


def _double_cover(graph: Graph) -> tuple[UnionFind, Flags]:
    """Each vertex has a copy for either side, and an edge joins copies of opposite sides."""
    copies = UnionFind(2 * graph.size)
    src = 2 * graph.src[:, None] + np.arange(2)
    dst = 2 * graph.dst[:, None] + 1 - np.arange(2)
    return copies, copies.link(src.ravel(), dst.ravel())[0::2]
