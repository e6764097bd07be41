"""Sparse certificates that decide at once whether to keep an edge, and never give one back.

Each drops an edge only if the edges that it has kept make that edge redundant in every graph that
contains them. So the kept edges can stand in for all edges in a union with any other edges
(Feigenbaum, Kannan, McGregor, Suri and Zhang, Theorem 4.2). The edges themselves are not stored:
the caller passes the kept ones on. Vertices are numbered from 0, and more may come with each batch.
"""

from typing import Any, Protocol

import numpy as np

from beam_graphsketch.graphs.union_find import UnionFind
from beam_graphsketch.runtime.jit import Flags, Floats, Integer, Integers, inline_kernel, kernel
from beam_graphsketch.sketches.ids.hashing import keys_of_integers, mix, salt_of
from beam_graphsketch.sketches.ids.key_numbering import KeyNumbering


class OnlineCertificate(Protocol):
    """Sees the edges of a graph one batch after another."""

    bytes_per_vertex: int

    @property
    def nbytes(self) -> int: ...

    def keeps(self, size: int, src: Integers, dst: Integers, weights: Floats | None) -> Flags:
        """Flags the edges to keep.

        Args:
            size: A bound on the numbers of these vertices.
            src: One end of each edge.
            dst: The other end, which is a different vertex.
            weights: The weight of each edge, or None if all are 1.
        """


class Forests:
    """Preserves cuts of up to `count` edges, and so with a count of 1 the components.

    An edge goes into the first of `count` forests in which it closes no cycle (Nagamochi and
    Ibaraki). If it closes one in all, its ends are joined by that many disjoint paths.

    Args:
        count: The number of forests.
        least_weight: Only edges of at least this weight go into a forest.
        counts_once: Whether all copies of an edge count as one.
    """

    def __init__(self, count: int, least_weight: float = 0, counts_once: bool = False) -> None:
        self._forests = [UnionFind(0) for _ in range(count)]
        self.bytes_per_vertex = 4 * count
        self._least_weight = least_weight
        self._pairs = KeyNumbering() if counts_once else None

    @property
    def nbytes(self) -> int:
        pair_bytes = 0 if self._pairs is None else self._pairs.nbytes
        return pair_bytes + sum(forest.nbytes for forest in self._forests)

    def keeps(self, size: int, src: Integers, dst: Integers, weights: Floats | None) -> Flags:
        for forest in self._forests:
            forest.grow(size)
        last = self._forests[-1]
        if len(self._forests) == 1 and not self._least_weight:
            return last.link(src, dst)

        # Ends that the last forest joins are joined by all, and most edges go no further.
        is_kept = last.sets_of(src) != last.sets_of(dst)
        rows = np.flatnonzero(is_kept)
        is_heavy = np.asarray(1.0 if weights is None else weights[rows]) >= self._least_weight
        rows = rows[np.broadcast_to(is_heavy, len(rows))]
        if self._pairs is not None:
            rows = rows[_are_new(self._pairs, src[rows], dst[rows])]
        for forest in self._forests:
            rows = rows[~forest.link(src[rows], dst[rows])]
        is_kept[rows] = False
        return is_kept


def _are_new(pairs: KeyNumbering, src: Integers, dst: Integers) -> Flags:
    """Adds some pairs of vertices, and flags the first occurrence of each that is new."""
    highest_before = len(pairs) - 1
    codes = np.minimum(src, dst) << 32 | np.maximum(src, dst)
    numbers = pairs.numbers_of(keys_of_integers(codes.view(np.uint64), salt_of(0)))
    return numbers > np.maximum.accumulate(np.append(highest_before, numbers))[:-1]


class DoubleCoverForest:
    """Preserves the components, and which of them have an odd cycle, in two edges per vertex.

    It is a forest of the bipartite double cover, which has two copies of each vertex. An edge joins
    each copy of one end to the opposite copy of the other.
    """

    def __init__(self) -> None:
        self._cover = UnionFind(0)
        self.bytes_per_vertex = 8

    @property
    def nbytes(self) -> int:
        return self._cover.nbytes

    def keeps(self, size: int, src: Integers, dst: Integers, weights: Floats | None) -> Flags:
        self._cover.grow(2 * size)
        is_kept = self._cover.link(2 * src, 2 * dst + 1)
        # An edge that is redundant in one direction is so in the other, once these are in too.
        self._cover.link(2 * src[is_kept] + 1, 2 * dst[is_kept])
        return is_kept


class BottleneckForest:
    """Preserves the minimum spanning forest: it drops an edge if no heavier path joins its ends.

    It keeps about n log(m / n) of m edges that come in random order, and all if each is lighter
    than the one before. The structure is a union-find whose links have weights, such that following
    only the links up to some weight gives the components of the edges up to that weight.
    """

    def __init__(self) -> None:
        self._parents = np.empty(0, np.int64)
        self._link_weights = np.empty(0)
        self.bytes_per_vertex = 16

    @property
    def nbytes(self) -> int:
        return self._parents.nbytes + self._link_weights.nbytes

    def keeps(self, size: int, src: Integers, dst: Integers, weights: Floats | None) -> Flags:
        old_size = len(self._parents)
        if size > old_size:
            # A root is its own parent, by a link of infinite weight.
            roots = np.arange(old_size, size + size // 4)
            self._parents = np.append(self._parents, roots)
            self._link_weights = np.append(self._link_weights, np.full(len(roots), np.inf))
        is_kept = np.empty(len(src), bool)
        weights = np.ones(len(src)) if weights is None else weights
        _link_by_weight(self._parents, self._link_weights, src, dst, weights, is_kept)
        return is_kept


@kernel
def _link_by_weight(
    parents: Integers,
    link_weights: Floats,
    src: Integers,
    dst: Integers,
    weights: Floats,
    is_kept: Flags,
) -> None:
    for i in range(len(src)):
        weight = weights[i]
        lower = _root_within(parents, link_weights, src[i], weight)
        upper = _root_within(parents, link_weights, dst[i], weight)
        is_kept[i] = lower != upper
        while lower != upper:
            # Linking in a random order of the vertices keeps the trees shallow.
            if mix(np.uint64(lower)) > mix(np.uint64(upper)):
                lower, upper = upper, lower
            # The new link replaces a heavier one, which is then added again in the same way.
            old_parent = parents[lower]
            old_weight = link_weights[lower]
            parents[lower] = upper
            link_weights[lower] = weight
            if old_parent == lower:
                break
            weight = old_weight
            lower = _root_within(parents, link_weights, old_parent, weight)
            upper = _root_within(parents, link_weights, upper, weight)


@inline_kernel
def _root_within(parents: Integers, link_weights: Floats, vertex: Integer, weight: Any) -> Integer:
    """Follows the links of at most this weight, and makes each skip the lighter links above it."""
    while link_weights[vertex] <= weight:
        while link_weights[parents[vertex]] <= link_weights[vertex]:
            parents[vertex] = parents[parents[vertex]]
        vertex = parents[vertex]
    return vertex
