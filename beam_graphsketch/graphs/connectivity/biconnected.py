"""Biconnected components, in linear time. Two edges are in the same one if a cycle has both.

Source: Hopcroft and Tarjan, "Algorithm 447: efficient algorithms for graph manipulation", 1973.
"""

import numpy as np

from beam_graphsketch.graphs.graph import Adjacency, Graph
from beam_graphsketch.runtime.jit import Integers, kernel


def biconnected_edges(graph: Graph) -> Integers:
    """Returns the number of each edge's biconnected component. Two parallel edges form a cycle."""
    times, components = _depth_first_search(graph.adjacency())
    # An edge is in the same component as the tree edge into its later end.
    return components[np.maximum(times[graph.src], times[graph.dst])]


@kernel
def _depth_first_search(adjacency: Adjacency) -> tuple[Integers, Integers]:
    """Returns each vertex's discovery time, and per time the component of the tree edge taken."""
    offsets, heads, _ = adjacency
    size = len(offsets) - 1
    times = np.zeros(size, np.int64)
    # Per vertex, how many of its arcs have been followed.
    scanned = np.zeros(size, np.int64)
    # The stack of the search, from the root down to `path[depth]`.
    path = np.zeros(size, np.int64)
    # These two are indexed by discovery time, which starts at 1, and hold discovery times. A
    # lowpoint is the earliest vertex that is adjacent to a vertex's subtree.
    parents = np.zeros(size + 1, np.int64)
    lowpoints = np.zeros(size + 1, np.int64)
    now = 0
    for root in range(size):
        path[0] = root
        depth = -1 if times[root] else 0
        while depth >= 0:
            vertex = path[depth]
            if not times[vertex]:
                now += 1
                times[vertex] = now
                lowpoints[now] = now
                parents[now] = times[path[depth - 1]] if depth else 0
            time = times[vertex]
            arc = offsets[vertex] + scanned[vertex]
            if arc == offsets[vertex + 1]:
                lowpoints[parents[time]] = min(lowpoints[parents[time]], lowpoints[time])
                depth -= 1
                continue
            scanned[vertex] += 1
            if times[heads[arc]]:
                lowpoints[time] = min(lowpoints[time], times[heads[arc]])
            else:
                depth += 1
                path[depth] = heads[arc]

    # A tree edge starts a new component unless its subtree has an edge to above its parent.
    components = np.zeros(size + 1, np.int64)
    count = 0
    for time in range(1, size + 1):
        if lowpoints[time] < parents[time]:
            components[time] = components[parents[time]]
        elif parents[time]:
            components[time] = count
            count += 1
    return times, components
