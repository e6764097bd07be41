"""Disjoint sets of numbered vertices."""

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.intrinsics import prefetch
from beam_graphsketch.runtime.jit import Flags, Integer, Integers, inline_kernel, kernel

Parents = NDArray[np.uint32]


class UnionFind:
    """A set is named by its lowest number. Vertices are numbered at random, so trees stay flat."""

    def __init__(self, size: int) -> None:
        self._parents = np.arange(size, dtype=np.uint32)

    def link(self, src: Integers, dst: Integers) -> Flags:
        """Join the ends of each edge in turn, and mark the edges that joined two sets."""
        _link(self._parents, src, dst, joined := np.empty(len(src), bool))
        return joined

    def roots(self) -> Integers:
        """The name of each vertex's set."""
        return self.sets_of(np.arange(len(self._parents)))

    def sets_of(self, vertices: Integers) -> Integers:
        """The same for a few vertices, in time that does not depend on the others."""
        _find_all(self._parents, sets := np.array(vertices, np.int64))
        return sets


@inline_kernel
def find(parents: Parents, vertex: np.uint32) -> np.uint32:
    while parents[vertex] != vertex:
        parents[vertex] = parents[parents[vertex]]
        vertex = parents[vertex]
    return vertex


@inline_kernel
def join(parents: Parents, src: Integer, dst: Integer) -> bool:
    """Whether the two were in different sets."""
    left = find(parents, np.uint32(src))
    right = find(parents, np.uint32(dst))
    lower, higher = (left, right) if left < right else (right, left)
    parents[higher] = lower
    return bool(left != right)


@kernel
def _link(parents: Parents, src: Integers, dst: Integers, joined: Flags) -> None:
    for i in range(len(src)):
        prefetch(parents, np.uint64(dst[min(i + 16, len(dst) - 1)]))
        joined[i] = join(parents, src[i], dst[i])


@kernel
def _find_all(parents: Parents, vertices: Integers) -> None:
    for i in range(len(vertices)):
        vertices[i] = find(parents, np.uint32(vertices[i]))
