"""The values of all cuts that the edges of a tree define, in O(log n) time per edge of the graph.

The usual way, with differences at lowest common ancestors, loses a light cut beside heavy edges.
Here nothing is subtracted: an edge adds its weight to its path in the tree, along skew-binary jump
pointers (Myers, "An applicative random-access stack", 1983).
"""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.union_find import Parents, find
from beam_graphsketch.runtime.jit import Floats, Integers, kernel


class Tree(NamedTuple):
    """A rooted tree whose first nodes are the vertices. Each node stands for the cut around its
    subtree."""

    parents: Integers
    """The root is its own parent."""
    order: Integers
    """Each node comes before its parent, and the root comes last."""

    @classmethod
    def spanning(cls, edges: Graph) -> "Tree":
        """Roots a spanning tree. Its cuts are the fundamental cuts."""
        degrees = edges.unweighted().degrees().astype(np.int64)
        neighbours = np.zeros(edges.size, np.int64)
        np.add.at(neighbours, edges.src, edges.dst)
        np.add.at(neighbours, edges.dst, edges.src)
        order = np.empty(edges.size, np.int64)
        _remove_leaves(degrees, neighbours, order)
        neighbours[order[-1]] = order[-1]
        return cls(neighbours, order)

    @classmethod
    def dendrogram(cls, edges: Graph) -> "Tree":
        """Has a node for each component that arises as a spanning tree's edges are added."""
        parents = np.arange(2 * edges.size - 1)
        sets = np.arange(len(parents), dtype=np.uint32)
        _merge_in_order(edges.size, edges.src, edges.dst, sets, parents)
        return cls(parents, np.arange(len(parents)))

    def cuts(self, src: Integers, dst: Integers, weights: Floats) -> Floats:
        """For each node and each column of weights, the sum over edges that leave its subtree."""
        size = len(self.parents)
        depths = np.zeros(size, np.int64)
        jumps = self.parents.copy()
        _set_jumps(self, depths, jumps)
        sums = np.zeros((2, size, weights.shape[1]))
        _add_paths(self, depths, jumps, src, dst, np.ascontiguousarray(weights), sums)
        return sums[0]

    def totals(self, values: Floats) -> Floats:
        """For each node and each column of values, the sum over the vertices of its subtree."""
        vertices = np.arange(len(values))
        sums = self.cuts(vertices, np.full(len(values), self.order[-1]), values)
        sums[self.order[-1]] = values.sum(axis=0)
        return sums


@kernel
def _remove_leaves(degrees: Integers, neighbours: Integers, order: Integers) -> None:
    """`neighbours` has the sum of each node's remaining neighbours, which ends as its parent."""
    count = 0
    for node in range(len(degrees)):
        if degrees[node] <= 1:
            order[count] = node
            count += 1
    for at in range(len(degrees) - 1):
        parent = neighbours[order[at]]
        neighbours[parent] -= order[at]
        degrees[parent] -= 1
        if degrees[parent] == 1:
            order[count] = parent
            count += 1


@kernel
def _merge_in_order(
    size: int, src: Integers, dst: Integers, sets: Parents, parents: Integers
) -> None:
    for i in range(len(src)):
        for end in (src[i], dst[i]):
            child = find(sets, np.uint32(end))
            sets[child] = size + i
            parents[child] = size + i


@kernel
def _set_jumps(tree: Tree, depths: Integers, jumps: Integers) -> None:
    for at in range(len(tree.order) - 2, -1, -1):
        node = tree.order[at]
        parent = tree.parents[node]
        above = jumps[parent]
        depths[node] = depths[parent] + 1
        if depths[parent] - depths[above] == depths[above] - depths[jumps[above]]:
            jumps[node] = jumps[above]


@kernel
def _add_paths(
    tree: Tree,
    depths: Integers,
    jumps: Integers,
    src: Integers,
    dst: Integers,
    weights: Floats,
    sums: Floats,
) -> None:
    """`sums[0]` is for the edge to a node's parent, and `sums[1]` for the whole of its jump."""
    for i in range(len(src)):
        left = src[i]
        right = dst[i]
        while left != right:
            node = left if depths[left] >= depths[right] else right
            other = left + right - node
            if depths[node] > depths[other]:
                may_jump = depths[jumps[node]] >= depths[other]
            else:
                may_jump = jumps[node] != jumps[other]
            for column in range(weights.shape[1]):
                sums[int(may_jump), node, column] += weights[i, column]
            left = jumps[node] if may_jump else tree.parents[node]
            right = other
    # A long jump consists of the edge to the parent, the parent's jump, and the jump after that.
    for node in tree.order:
        parent = tree.parents[node]
        for column in range(weights.shape[1]):
            sums[0, node, column] += sums[1, node, column]
            if jumps[node] != parent:
                sums[1, parent, column] += sums[1, node, column]
                sums[1, jumps[parent], column] += sums[1, node, column]
