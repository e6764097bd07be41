"""Partitions a graph into balls: each vertex joins the lowest center whose radius reaches it.

Time: if the vertices are numbered at random, each is visited O(log n) times in expectation.
Source: the pruned searches of Cohen's least-element lists (JCSS 1997).
"""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.graph import Adjacency, Graph
from beam_graphsketch.runtime.jit import Flags, Integers, kernel


class Balls(NamedTuple):
    centers: Integers
    """Per vertex, its center. A center may itself belong to the ball of a lower one."""
    depths: Integers
    """The hops from each vertex to its center, along the edges that `is_on_path` marks."""
    is_on_path: Flags
    """Per edge, whether it is on a vertex's path to its center. Paths may cross other balls."""


def balls_of(graph: Graph, radii: Integers) -> Balls:
    """Grows a ball of `radii[v]` hops around each vertex v. Weights are ignored."""
    return Balls(*_grow(graph.adjacency(), radii))


@kernel
def _grow(adjacency: Adjacency, radii: Integers) -> tuple[Integers, Integers, Flags]:
    """Searches breadth first from each center, except where a lower center reaches as far."""
    offsets, heads, edges = adjacency
    size = len(radii)
    centers = np.full(size, -1)
    depths = np.zeros(size, np.int64)
    is_on_path = np.zeros(len(edges) // 2, np.bool_)
    # Per vertex, the most hops that any search so far had left on reaching it.
    hops_left = np.full(size, -1)
    queue = np.empty(size, np.int64)
    parents = np.empty(size, np.int64)
    parent_edges = np.empty(size, np.int64)
    # Per vertex, the latest center that has a member whose path goes through it.
    needed_by = np.full(size, -1)

    for center in range(size):
        if hops_left[center] >= radii[center]:
            continue
        hops_left[center] = radii[center]
        queue[0] = center
        visited = 0
        queued = 1
        while visited < queued and hops_left[queue[visited]] > 0:
            vertex = queue[visited]
            visited += 1
            for arc in range(offsets[vertex], offsets[vertex + 1]):
                head = heads[arc]
                if hops_left[head] < hops_left[vertex] - 1:
                    hops_left[head] = hops_left[vertex] - 1
                    parents[head] = vertex
                    parent_edges[head] = edges[arc]
                    queue[queued] = head
                    queued += 1

        # From the leaves inwards, so that only the paths to the new members are marked.
        for at in range(queued - 1, -1, -1):
            vertex = queue[at]
            if centers[vertex] < 0:
                centers[vertex] = center
                depths[vertex] = radii[center] - hops_left[vertex]
                needed_by[vertex] = center
            if needed_by[vertex] == center and vertex != center:
                is_on_path[parent_edges[vertex]] = True
                needed_by[parents[vertex]] = center
    return centers, depths, is_on_path
