"""Evaluates all the cuts that the edges of a tree define, in O(log n) time per graph edge.

The usual method subtracts at lowest common ancestors, which rounds away a light cut beside heavy
edges. Here nothing is subtracted: an edge adds its weight to its path in the tree, along
skew-binary jump pointers.

Source: Myers, "An applicative random-access stack", 1983, for the jump pointers.
"""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.union_find import Parents, find
from beam_graphsketch.runtime.jit import Floats, Integers, kernel


class Tree(NamedTuple):
    """A rooted tree in which each node stands for the cut around its subtree.

    The first nodes are the vertices of the graph.
    """

    parents: Integers
    """Per node, its parent. The root is its own parent."""
    order: Integers
    """All nodes, each before its parent, so that the root comes last."""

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
        """Builds the tree of the components that arise as a spanning tree's edges are added."""
        parents = np.arange(2 * edges.size - 1)
        sets = np.arange(len(parents), dtype=np.uint32)
        _merge_in_order(edges.size, edges.src, edges.dst, sets, parents)
        return cls(parents, np.arange(len(parents)))

    def cuts(self, src: Integers, dst: Integers, weights: Floats) -> Floats:
        """Sums each column of `weights` over the edges that leave each node's subtree."""
        size = len(self.parents)
        depths = np.zeros(size, np.int64)
        jumps = self.parents.copy()
        _set_jumps(self, depths, jumps)
        sums = np.zeros((2, size, weights.shape[1]))
        _add_paths(self, depths, jumps, src, dst, np.ascontiguousarray(weights), sums)
        return sums[0]

    def totals(self, values: Floats) -> Floats:
        """Sums each column of `values` over the vertices in each node's subtree."""
        vertices = np.arange(len(values))
        sums = self.cuts(vertices, np.full(len(values), self.order[-1]), values)
        sums[self.order[-1]] = values.sum(axis=0)
        return sums


@kernel
def _remove_leaves(degrees: Integers, neighbours: Integers, order: Integers) -> None:
    """Roots a tree by removing leaves one at a time, and writes them to `order`.

    `neighbours` has the sum of the numbers of each node's remaining neighbours. Once the node is a
    leaf, that sum is its parent.
    """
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
    """Makes node `size + i` the parent of the two components that edge i joins."""
    for i in range(len(src)):
        for end in (src[i], dst[i]):
            child = find(sets, np.uint32(end))
            sets[child] = size + i
            parents[child] = size + i


@kernel
def _set_jumps(tree: Tree, depths: Integers, jumps: Integers) -> None:
    """Fills in each node's depth and jump pointer, from the root down.

    A jump leads to the parent or, if the next two jumps from there are equally long, past both.
    """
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
    """Adds each edge's weights to every tree edge on the path between its ends.

    `sums[0]` holds the result, for the edge from each node to its parent. `sums[1]` collects what
    is added to a node's whole jump, and is distributed over the jump's edges at the end.
    """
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
