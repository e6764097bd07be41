"""A weighted graph that is small enough to hold, on vertices numbered from 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.union_find import UnionFind
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, kernel
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.edges import Edges


class Adjacency(NamedTuple):
    """Each edge as two arcs. Those that leave vertex v are `offsets[v]` to `offsets[v + 1]`."""

    offsets: Integers
    heads: Integers
    edges: Integers
    """The row of each arc's edge in its graph."""


class Graph(NamedTuple):
    """Undirected, without loops. Edges may be parallel."""

    size: int
    src: Integers
    dst: Integers
    weights: Floats

    @property
    def edge_count(self) -> int:
        return len(self.src)

    def where(self, rows: Flags | Integers) -> "Graph":
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return Graph(self.size, self.src[rows], self.dst[rows], self.weights[rows])

    def weighted(self, weights: Floats) -> "Graph":
        return self._replace(weights=weights)

    def unweighted(self) -> "Graph":
        return self.weighted(np.ones(self.edge_count))

    def degrees(self) -> Floats:
        """The weight at each vertex."""
        ends = (np.bincount(end, self.weights, self.size) for end in (self.src, self.dst))
        return np.add(*ends, dtype=np.float64)

    def components(self) -> Integers:
        """The lowest vertex in the component of each."""
        sets = UnionFind(self.size)
        sets.link(self.src, self.dst)
        return sets.roots()

    def merged(self) -> "Graph":
        """With parallel edges added up, and `src` the lower end."""
        return self.contracted(np.arange(self.size), self.size)

    def lightest(self) -> "Graph":
        """With only the lightest of parallel edges."""
        graph = self.where(np.argsort(self.weights, kind="stable"))
        pairs = np.minimum(graph.src, graph.dst) * self.size + np.maximum(graph.src, graph.dst)
        return graph.where(np.unique(pairs, return_index=True)[1])

    def contracted(self, labels: Integers, count: int) -> "Graph":
        """The merged graph between the sets that `labels` number from 0 to `count`."""
        return Graph(count, *_contracted(count, labels, self.src, self.dst, self.weights))

    def adjacency(self) -> Adjacency:
        return Adjacency(*_adjacency(self.size, self.src, self.dst))

    @classmethod
    def of_lengths(cls, size: int, edges: Edges) -> "Graph":
        """With the weights that the edges were inserted with."""
        return cls(size, edges.src, edges.dst, weights_of(edges.payloads))

    @classmethod
    def of_capacities(cls, size: int, edges: Edges) -> "Graph":
        """With multiplicity times weight."""
        with np.errstate(over="ignore"):
            capacities = edges.counts * weights_of(edges.payloads)
        if not np.isfinite(capacities).all():
            raise InputError("an edge's multiplicity times its weight is too large for a float")
        return cls(size, edges.src, edges.dst, capacities)

    @classmethod
    def empty(cls, size: int) -> "Graph":
        return cls(size, np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def union(cls, size: int, parts: Sequence["Graph"]) -> "Graph":
        columns = zip(*(part[1:] for part in [cls.empty(size), *parts]), strict=True)
        return cls(size, *map(np.concatenate, columns))


def renumbered(labels: Integers) -> tuple[Integers, int]:
    """Labels that are not negative as 0, 1, ... in the same order, and how many there are."""
    is_used = np.bincount(labels) > 0
    return (np.cumsum(is_used) - 1)[labels], int(is_used.sum())


@kernel
def _adjacency(size: int, src: Integers, dst: Integers) -> tuple[Integers, Integers, Integers]:
    # Counted one place further on, so that the cursors end up as the offsets.
    cursors = np.zeros(size + 2, np.int64)
    for edge in range(len(src)):
        cursors[src[edge] + 2] += 1
        cursors[dst[edge] + 2] += 1
    for vertex in range(size):
        cursors[vertex + 2] += cursors[vertex + 1]
    heads = np.empty(2 * len(src), np.int64)
    edges = np.empty(2 * len(src), np.int64)
    for edge in range(len(src)):
        for tail, head in ((src[edge], dst[edge]), (dst[edge], src[edge])):
            heads[cursors[tail + 1]] = head
            edges[cursors[tail + 1]] = edge
            cursors[tail + 1] += 1
    return cursors[:-1], heads, edges


@kernel
def _contracted(
    count: int, labels: Integers, src: Integers, dst: Integers, weights: Floats
) -> tuple[Integers, Integers, Floats]:
    """A counting sort by the lower end, after which parallel edges meet at the upper."""
    cursors = np.zeros(count + 2, np.int64)
    for edge in range(len(src)):
        left = labels[src[edge]]
        right = labels[dst[edge]]
        cursors[min(left, right) + 2] += left != right
    for vertex in range(count):
        cursors[vertex + 2] += cursors[vertex + 1]
    uppers = np.empty(cursors[-1], np.int64)
    sums = np.empty(cursors[-1], np.float64)
    for edge in range(len(src)):
        left = labels[src[edge]]
        right = labels[dst[edge]]
        if left != right:
            at = cursors[min(left, right) + 1]
            uppers[at] = max(left, right)
            sums[at] = weights[edge]
            cursors[min(left, right) + 1] += 1

    lowers = np.empty_like(uppers)
    seen_before = np.zeros(count, np.int64)
    used = 0
    for lower in range(count):
        first = used
        for at in range(cursors[lower], cursors[lower + 1]):
            if seen_before[uppers[at]] > first:
                sums[seen_before[uppers[at]] - 1] += sums[at]
            else:
                lowers[used] = lower
                uppers[used] = uppers[at]
                sums[used] = sums[at]
                used += 1
                seen_before[uppers[at]] = used
    return lowers[:used], uppers[:used], sums[:used]
