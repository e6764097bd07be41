"""Sparse Cholesky factors of Laplacians: an approximate one of any graph, an exact one of a forest.

Space: linear in the edges, times a logarithm for the approximate factor.
Source: Kyng and Sachdeva (2016), for the approximate Gaussian elimination.
"""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.bottlenecks.tree_cuts import Tree
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.spectral.rows import add_row
from beam_graphsketch.runtime.jit import Floats, Integers, inline_kernel, kernel

# The elimination cycles through this many random numbers, since it needs an unknown number of them.
_UNIFORMS = 2**16 + 1


class Factor(NamedTuple):
    """A triangular matrix C with C C^T close to a Laplacian, stored by columns."""

    order: Integers
    """The vertices in order of elimination. Column i belongs to vertex `order[i]`."""
    offsets: Integers
    """The entries of column i are `offsets[i]` up to `offsets[i + 1]`."""
    heads: Integers
    """Per entry, a neighbour that the column's vertex had when it was eliminated."""
    fractions: Floats
    """Per entry, that neighbour's fraction of the vertex's degree, and so of its current."""
    pivots: Floats
    """Per vertex, its degree when it was eliminated, which is 0 for the last of a component."""

    @classmethod
    def diagonal(cls, degrees: Floats) -> "Factor":
        """Returns the factor of the Laplacian's diagonal alone."""
        nothing = np.empty(0, np.int64)
        return cls(nothing, np.zeros(1, np.int64), nothing, np.empty(0), degrees)

    @classmethod
    def of_forest(cls, forest: Graph) -> "Factor":
        """Eliminates leaves, which adds no edges."""
        size = forest.size
        # Edges of weight 0 join the components into one tree.
        others = np.flatnonzero(forest.components() == np.arange(size))[1:]
        links = Graph(size, np.zeros_like(others), others, np.zeros(len(others)))
        tree = Graph.union(size, [forest, links])
        parents, order = Tree.spanning(tree)
        pivots = np.zeros(size)
        pivots[np.where(parents[tree.src] == tree.dst, tree.src, tree.dst)] = tree.weights
        return cls(order, np.arange(size + 1), parents[order], np.sign(pivots[order]), pivots)

    @classmethod
    def approximate(cls, graph: Graph, rng: np.random.Generator) -> "Factor":
        """Runs approximate Gaussian elimination.

        Exact elimination replaces a vertex with a clique on its neighbours. This replaces it with a
        random tree on them whose expectation is that clique, so the number of edges never grows.
        """
        size = graph.size
        # Eliminating low degrees first limits the fill. The noise randomizes the order among
        # similar degrees.
        order = np.argsort(graph.unweighted().degrees() * rng.uniform(1, 3, size))
        positions = np.empty(size, np.int64)
        positions[order] = np.arange(size)
        lists = _EdgeLists(
            np.full(size, -1),
            np.empty(graph.edge_count, np.int64),
            np.empty(graph.edge_count, np.int64),
            np.empty(graph.edge_count),
        )
        _link_all(lists, positions[graph.src], positions[graph.dst], graph.weights)

        uniforms = rng.random(_UNIFORMS)
        scratch = np.zeros(size), np.empty(size, np.int64), np.empty(size + 1)
        offsets = np.zeros(size + 1, np.int64)
        heads = np.empty(0, np.int64)
        fractions = np.empty(0)
        pivots = np.zeros(size)
        done = 0
        while done < size:
            length = 2 * len(heads) + graph.edge_count + size
            heads = _extended(heads, length)
            fractions = _extended(fractions, length)
            done = _eliminate(lists, done, uniforms, scratch, (offsets, heads, fractions, pivots))
        used = offsets[-1]
        return cls(order, offsets, order[heads[:used]], fractions[:used], pivots[positions])

    def forward_substitute(self, currents: Floats) -> Floats:
        """Multiplies by C^-1 in place: each vertex in turn hands its current to later ones."""
        _hand_on(self, currents)
        currents *= self._scales()
        return currents

    def back_substitute(self, values: Floats, potentials: Floats) -> Floats:
        """Writes C^-T `values` to `potentials`: each vertex adds its later neighbours' mean."""
        np.multiply(values, self._scales(), potentials)
        _add_means(self, potentials)
        return potentials

    def _scales(self) -> Floats:
        roots = np.sqrt(self.pivots)
        return np.divide(1, roots, roots, where=roots > 0)[:, None]


class _EdgeLists(NamedTuple):
    """The edges that are left, each in a linked list at the end that is eliminated first.

    Vertices are numbered in order of elimination.
    """

    first_edges: Integers
    """Per vertex, the head of its list, or -1."""
    next_edges: Integers
    later_ends: Integers
    weights: Floats


def _extended(values: np.ndarray, length: int) -> np.ndarray:
    """Returns a longer copy, whose new part takes no memory until it is written."""
    extended = np.empty(length, values.dtype)
    extended[: len(values)] = values
    return extended


@inline_kernel
def _link(lists: _EdgeLists, edge: int, src: int, dst: int, weight: float) -> None:
    earlier = src if src < dst else dst
    lists.later_ends[edge] = src + dst - earlier
    lists.weights[edge] = weight
    lists.next_edges[edge] = lists.first_edges[earlier]
    lists.first_edges[earlier] = edge


@kernel
def _link_all(lists: _EdgeLists, src: Integers, dst: Integers, weights: Floats) -> None:
    for edge in range(len(src)):
        _link(lists, edge, src[edge], dst[edge], weights[edge])


@kernel
def _eliminate(
    lists: _EdgeLists,
    first: int,
    uniforms: Floats,
    scratch: tuple[Floats, Integers, Floats],
    columns: tuple[Integers, Integers, Floats, Floats],
) -> int:
    """Eliminates vertices from `first` on while their columns fit. Returns the first that is left.

    Args:
        scratch: For the vertex being eliminated, its total weight to each neighbour; one edge per
            neighbour whose slot a new edge can reuse; and the running sums of their weights.
        columns: The last four fields of a `Factor`.
    """
    neighbor_weights, reusable_edges, prefix_weights = scratch
    offsets, heads, fractions, pivots = columns
    size = len(pivots)
    for vertex in range(first, size):
        start = offsets[vertex]
        if start + size > len(heads):
            return vertex
        # Gather the vertex's neighbours, adding up parallel edges.
        edge = lists.first_edges[vertex]
        stop = start
        while edge >= 0:
            head = lists.later_ends[edge]
            if neighbor_weights[head] == 0 and lists.weights[edge] > 0:
                reusable_edges[stop - start] = edge
                heads[stop] = head
                stop += 1
            neighbor_weights[head] += lists.weights[edge]
            edge = lists.next_edges[edge]
        for at in range(start, stop):
            fractions[at] = neighbor_weights[heads[at]]
            neighbor_weights[heads[at]] = 0
        _sort_heaviest_first(heads, fractions, start, stop)

        pivot = 0.0
        for at in range(start, stop):
            prefix_weights[at - start] = pivot
            pivot += fractions[at]
        for at in range(start + 1, stop):
            # Join this neighbour to a heavier one, chosen in proportion to weight.
            heavier = prefix_weights[at - start]
            chosen = _last_below(prefix_weights, at - start, uniforms[at % _UNIFORMS] * heavier)
            weight = fractions[at] * (heavier / pivot)
            _link(lists, reusable_edges[at - start], heads[at], heads[start + chosen], weight)
        for at in range(start, stop):
            fractions[at] /= pivot
        offsets[vertex + 1] = stop
        pivots[vertex] = pivot
    return size


@inline_kernel
def _sort_heaviest_first(heads: Integers, weights: Floats, start: int, stop: int) -> None:
    """Runs Shell sort, which compiles in a fraction of the time of `np.argsort`."""
    gap = stop - start
    while gap > 1:
        gap = gap // 3 | 1
        for unsorted in range(start + gap, stop):
            head = heads[unsorted]
            weight = weights[unsorted]
            at = unsorted
            while at - gap >= start and weights[at - gap] < weight:
                heads[at] = heads[at - gap]
                weights[at] = weights[at - gap]
                at -= gap
            heads[at] = head
            weights[at] = weight


@inline_kernel
def _last_below(ascending: Floats, count: int, value: float) -> int:
    """Returns the position of the last of `count` numbers that is below `value`, or else 0."""
    position = 0
    while count > 1:
        half = count >> 1
        position += half * (ascending[position + half] < value)
        count -= half
    return position


@kernel
def _hand_on(factor: Factor, currents: Floats) -> None:
    order, offsets, heads, fractions, _ = factor
    for position in range(len(order)):
        vertex = order[position]
        for at in range(offsets[position], offsets[position + 1]):
            add_row(currents, heads[at], fractions[at], currents, vertex)


@kernel
def _add_means(factor: Factor, potentials: Floats) -> None:
    order, offsets, heads, fractions, _ = factor
    for position in range(len(order) - 1, -1, -1):
        vertex = order[position]
        for at in range(offsets[position], offsets[position + 1]):
            add_row(potentials, vertex, fractions[at], potentials, heads[at])
