"""`Graph`, the weighted edge list on which all algorithms in this package work."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.union_find import UnionFind
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, kernel
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.edges import Edges


class Adjacency(NamedTuple):
    """Adjacency lists in compressed sparse row form. Each edge appears as two arcs."""

    offsets: Integers
    """The arcs that leave vertex v are `offsets[v]` up to `offsets[v + 1]`."""
    heads: Integers
    """Per arc, the vertex that it points to."""
    edges: Integers
    """Per arc, the row of its edge in the graph."""


class Graph(NamedTuple):
    """An undirected graph on the vertices 0 to `size` - 1, with one row per edge.

    It has no self-loops, but edges may be parallel. Methods return new graphs, which may share
    arrays with this one.
    """

    size: int
    src: Integers
    dst: Integers
    weights: Floats

    @property
    def edge_count(self) -> int:
        return len(self.src)

    def where(self, rows: Flags | Integers) -> "Graph":
        """Selects edges by a mask or by their rows. All vertices stay."""
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return Graph(self.size, self.src[rows], self.dst[rows], self.weights[rows])

    def within(self, labels: Flags | Integers) -> "Graph":
        """Keeps the edges whose ends have the same label."""
        is_inside = labels[self.src] == labels[self.dst]
        return self if is_inside.all() else self.where(is_inside)

    def weighted(self, weights: Floats) -> "Graph":
        """Returns the same edges with other weights."""
        return self._replace(weights=weights)

    def unweighted(self) -> "Graph":
        return self.weighted(np.ones(self.edge_count))

    def degrees(self) -> Floats:
        """Returns the weighted degree of each vertex."""
        at_src = np.bincount(self.src, self.weights, self.size)
        at_dst = np.bincount(self.dst, self.weights, self.size)
        return np.add(at_src, at_dst, dtype=np.float64)

    def edge_counts(self) -> Integers:
        """Returns the number of edges at each vertex."""
        at_src = np.bincount(self.src, minlength=self.size)
        return at_src + np.bincount(self.dst, minlength=self.size)

    def components(self) -> Integers:
        """Labels each vertex with the lowest vertex of its connected component."""
        sets = UnionFind(self.size)
        sets.link(self.src, self.dst)
        return sets.roots()

    def merged(self) -> "Graph":
        """Adds up parallel edges, and makes `src` the lower end of each edge."""
        return self.contracted(np.arange(self.size), self.size)

    def lightest(self) -> "Graph":
        """Keeps only the lightest of each set of parallel edges."""
        graph = self.where(np.argsort(self.weights, kind="stable"))
        pairs = np.minimum(graph.src, graph.dst) * self.size + np.maximum(graph.src, graph.dst)
        return graph.where(np.unique(pairs, return_index=True)[1])

    def contracted(self, labels: Integers, count: int) -> "Graph":
        """Contracts each set of vertices with the same label, from 0 to `count` - 1, to one vertex.

        Edges inside a set are dropped, and the others are merged as by `merged`.
        """
        cursors = np.zeros(count + 2, np.int64)
        room = self.edge_count
        result = Graph(count, np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
        merged_at = np.zeros(count, np.int64)
        used = _contract(labels, self.src, self.dst, self.weights, cursors, merged_at, result)
        if used < room // 2:
            # Views would keep all the room alive.
            return result.where(np.arange(used))
        return Graph(count, result.src[:used], result.dst[:used], result.weights[:used])

    def adjacency(self) -> Adjacency:
        cursors = np.zeros(self.size + 2, np.int64)
        heads = np.empty(2 * self.edge_count, np.int64)
        edges = np.empty(2 * self.edge_count, np.int64)
        _sort_arcs(self.src, self.dst, cursors, heads, edges)
        return Adjacency(cursors[:-1], heads, edges)

    @classmethod
    def of_lengths(cls, size: int, edges: Edges) -> "Graph":
        """Builds a graph for distances: an edge has its weight, whatever its multiplicity."""
        return cls(size, edges.src, edges.dst, weights_of(edges.payloads))

    @classmethod
    def of_capacities(cls, size: int, edges: Edges) -> "Graph":
        """Builds a graph for cuts: an edge has its multiplicity times its weight."""
        with np.errstate(over="ignore"):
            capacities = edges.counts.astype(np.float64)
            if edges.payloads.any():
                capacities *= weights_of(edges.payloads)
        if not np.isfinite(capacities).all():
            raise InputError("an edge's multiplicity times its weight is too large for a float")
        return cls(size, edges.src, edges.dst, capacities)

    @classmethod
    def empty(cls, size: int) -> "Graph":
        return cls(size, np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def union(cls, size: int, parts: Sequence["Graph"]) -> "Graph":
        """Concatenates the edges of graphs on the same vertices."""
        graphs = [cls.empty(size), *parts]
        return cls(
            size,
            np.concatenate([graph.src for graph in graphs]),
            np.concatenate([graph.dst for graph in graphs]),
            np.concatenate([graph.weights for graph in graphs]),
        )


def renumbered(labels: Integers) -> tuple[Integers, int]:
    """Maps non-negative labels to 0, 1, ... in the same order. Also returns how many there are."""
    is_used = np.bincount(labels) > 0
    return (np.cumsum(is_used) - 1)[labels], int(is_used.sum())


@kernel
def _sort_arcs(
    src: Integers, dst: Integers, cursors: Integers, heads: Integers, edges: Integers
) -> None:
    # This is a counting sort. The counts are shifted by one extra position, so that the cursors end
    # up as the offsets.
    for edge in range(len(src)):
        cursors[src[edge] + 2] += 1
        cursors[dst[edge] + 2] += 1
    for vertex in range(len(cursors) - 2):
        cursors[vertex + 2] += cursors[vertex + 1]
    for edge in range(len(src)):
        for tail, head in ((src[edge], dst[edge]), (dst[edge], src[edge])):
            heads[cursors[tail + 1]] = head
            edges[cursors[tail + 1]] = edge
            cursors[tail + 1] += 1


@kernel
def _contract(
    labels: Integers,
    src: Integers,
    dst: Integers,
    weights: Floats,
    cursors: Integers,
    merged_at: Integers,
    result: Graph,
) -> int:
    """Sorts the edges by their lower label with a counting sort, then adds up parallel ones.

    `merged_at` has, per upper label, one more than the output row of the latest edge to it. Returns
    the number of rows of `result` that are filled.
    """
    count, lowers, uppers, sums = result
    for edge in range(len(src)):
        left = labels[src[edge]]
        right = labels[dst[edge]]
        cursors[min(left, right) + 2] += left != right
    for vertex in range(count):
        cursors[vertex + 2] += cursors[vertex + 1]
    for edge in range(len(src)):
        left = labels[src[edge]]
        right = labels[dst[edge]]
        if left != right:
            at = cursors[min(left, right) + 1]
            uppers[at] = max(left, right)
            sums[at] = weights[edge]
            cursors[min(left, right) + 1] += 1

    used = 0
    for lower in range(count):
        first = used
        for at in range(cursors[lower], cursors[lower + 1]):
            if merged_at[uppers[at]] > first:
                sums[merged_at[uppers[at]] - 1] += sums[at]
            else:
                lowers[used] = lower
                uppers[used] = uppers[at]
                sums[used] = sums[at]
                used += 1
                merged_at[uppers[at]] = used
    return used
