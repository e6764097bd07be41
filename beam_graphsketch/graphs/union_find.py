"""Union-find (disjoint sets) on vertices numbered from 0."""

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.intrinsics import prefetch
from beam_graphsketch.runtime.jit import Flags, Integer, Integers, inline_kernel, kernel

Parents = NDArray[np.uint32]
"""Per vertex, its parent in the union-find forest. A root is its own parent."""

# How many edges ahead a parent is prefetched. It must arrive in time, and still be in the cache.
_PREFETCH_DISTANCE = 16


class UnionFind:
    """Disjoint sets, each of which has its lowest vertex as its root.

    There is no union by rank: path halving alone bounds the amortised time by O(log n).
    """

    def __init__(self, size: int) -> None:
        self._parents = np.arange(size, dtype=np.uint32)

    @property
    def nbytes(self) -> int:
        return self._parents.nbytes

    def grow(self, size: int) -> None:
        """Adds vertices until there are at least `size`, and some to spare for the next time."""
        old_size = len(self._parents)
        if size > old_size:
            added = np.arange(old_size, size + size // 4, dtype=np.uint32)
            self._parents = np.append(self._parents, added)

    def link(self, src: Integers, dst: Integers) -> Flags:
        """Joins the ends of each edge in turn, and marks the edges that joined two sets."""
        joined = np.empty(len(src), bool)
        _link(self._parents, src, dst, joined)
        return joined

    def roots(self) -> Integers:
        """Returns the root of every vertex's set."""
        return self.sets_of(np.arange(len(self._parents)))

    def sets_of(self, vertices: Integers) -> Integers:
        """Returns the roots of these vertices, without visiting all the others."""
        sets = np.array(vertices, np.int64)
        _find_all(self._parents, sets)
        return sets


@inline_kernel
def find(parents: Parents, vertex: np.uint32) -> np.uint32:
    """Returns the root of a vertex's set, and halves the path to it."""
    while parents[vertex] != vertex:
        parents[vertex] = parents[parents[vertex]]
        vertex = parents[vertex]
    return vertex


@inline_kernel
def join(parents: Parents, src: Integer, dst: Integer) -> bool:
    """Merges the sets of two vertices, and returns whether they were different."""
    left = find(parents, np.uint32(src))
    right = find(parents, np.uint32(dst))
    lower, higher = (left, right) if left < right else (right, left)
    parents[higher] = lower
    return bool(left != right)


@kernel
def _link(parents: Parents, src: Integers, dst: Integers, joined: Flags) -> None:
    for i in range(len(src)):
        ahead = min(i + _PREFETCH_DISTANCE, len(src) - 1)
        prefetch(parents, np.uint64(src[ahead]))
        prefetch(parents, np.uint64(dst[ahead]))
        joined[i] = join(parents, src[i], dst[i])


@kernel
def _find_all(parents: Parents, vertices: Integers) -> None:
    """Replaces each of `vertices` with its root."""
    for i in range(len(vertices)):
        vertices[i] = find(parents, np.uint32(vertices[i]))
