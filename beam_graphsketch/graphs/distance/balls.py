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


class _Search(NamedTuple):
    """The working arrays of the searches. Each has a place per vertex, which starts at -1."""

    hops_left: Integers
    """The most hops that any search so far had left on reaching the vertex."""
    queue: Integers
    parents: Integers
    parent_edges: Integers
    needed_by: Integers
    """The latest center that has a member whose path goes through the vertex."""


def balls_of(graph: Graph, radii: Integers) -> Balls:
    """Grows a ball of `radii[v]` hops around each vertex v. Weights are ignored."""
    size = graph.size
    balls = Balls(np.full(size, -1), np.zeros(size, np.int64), np.zeros(graph.edge_count, bool))
    _grow(graph.adjacency(), radii, _Search(*np.full((len(_Search._fields), size), -1)), balls)
    return balls


@kernel
def _grow(adjacency: Adjacency, radii: Integers, search: _Search, balls: Balls) -> None:
    """Searches breadth first from each center, except where a lower center reaches as far."""
    offsets, heads, edges = adjacency
    hops_left, queue, parents, parent_edges, needed_by = search
    centers, depths, is_on_path = balls
    for center in range(len(radii)):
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
