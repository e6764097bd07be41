"""The classes of edges that lie on common cycles, in linear time.

Hopcroft and Tarjan, "Algorithm 447: efficient algorithms for graph manipulation", 1973.
"""

import numpy as np

from beam_graphsketch.graphs.graph import Adjacency, Graph
from beam_graphsketch.runtime.jit import Integers, kernel


def biconnected_edges(graph: Graph) -> Integers:
    """The number of each edge's biconnected component. Two parallel edges are a cycle."""
    times, components = _search(graph.adjacency())
    return components[np.maximum(times[graph.src], times[graph.dst])]


@kernel
def _search(adjacency: Adjacency) -> tuple[Integers, Integers]:
    """When a depth-first search reaches each vertex, and the component of the edge taken then."""
    offsets, heads, _ = adjacency
    size = len(offsets) - 1
    times = np.zeros(size, np.int64)
    scanned = np.zeros(size, np.int64)
    path = np.zeros(size, np.int64)
    # These go by time, which starts at 1.
    parents = np.zeros(size + 1, np.int64)
    lows = np.zeros(size + 1, np.int64)
    now = 0
    for root in range(size):
        path[0] = root
        depth = -1 if times[root] else 0
        while depth >= 0:
            vertex = path[depth]
            if not times[vertex]:
                now += 1
                times[vertex] = lows[now] = now
                parents[now] = times[path[depth - 1]] if depth else 0
            time = times[vertex]
            arc = offsets[vertex] + scanned[vertex]
            if arc == offsets[vertex + 1]:
                lows[parents[time]] = min(lows[parents[time]], lows[time])
                depth -= 1
                continue
            scanned[vertex] += 1
            if times[heads[arc]]:
                lows[time] = min(lows[time], times[heads[arc]])
            else:
                depth += 1
                path[depth] = heads[arc]

    components = np.zeros(size + 1, np.int64)
    count = 0
    for time in range(1, size + 1):
        if lows[time] < parents[time]:
            components[time] = components[parents[time]]
        elif parents[time]:
            components[time] = count
            count += 1
    return times, components
