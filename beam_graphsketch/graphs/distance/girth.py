"""The girth, or length of the shortest cycle, by a breadth-first search from each vertex.

Source: Itai and Rodeh (1978).
"""

import numpy as np

from beam_graphsketch.graphs.graph import Adjacency, Graph
from beam_graphsketch.runtime.jit import Integers, kernel


def girth(graph: Graph) -> float:
    """Returns the girth in hops, or infinity for a forest. Edges must not be parallel."""
    adjacency = graph.adjacency()
    shortest = _shortest_cycle(adjacency, np.argsort(-np.diff(adjacency.offsets)))
    return shortest if shortest <= graph.size else np.inf


@kernel
def _shortest_cycle(adjacency: Adjacency, order: Integers) -> int:
    """Returns the girth, or more than the number of vertices if there is no cycle.

    A vertex is removed once it has been searched from. So is any vertex that is left with fewer
    than two neighbours, since it is on no cycle.
    """
    offsets, heads, _ = adjacency
    size = len(order)
    # Per vertex, the number of its remaining neighbours, or 0 once it is queued for removal.
    degrees = np.empty(size, np.int64)
    depths = np.full(size, -1)
    # The vertices in `removals[removed:queued]` still count in their neighbours' degrees.
    removals = np.empty(size, np.int64)
    removed = 0
    queued = 0
    for vertex in range(size):
        degrees[vertex] = offsets[vertex + 1] - offsets[vertex]
        if degrees[vertex] < 2:
            removals[queued] = vertex
            degrees[vertex] = 0
            queued += 1
    queue = np.empty(size, np.int64)
    parents = np.empty(size, np.int64)
    best = size + 1
    for source in order:
        while removed < queued:
            for head in heads[offsets[removals[removed]] : offsets[removals[removed] + 1]]:
                if degrees[head] == 2:
                    removals[queued] = head
                    degrees[head] = 1
                    queued += 1
                degrees[head] = max(0, degrees[head] - 1)
            removed += 1
        if degrees[source] == 0 or best == 3:
            continue
        # Search only to the depth at which a shorter cycle could still close.
        queue[0] = source
        depths[source] = 0
        parents[source] = source
        visited = 0
        count = 1
        while visited < count and 2 * depths[queue[visited]] + 1 < best:
            vertex = queue[visited]
            visited += 1
            for head in heads[offsets[vertex] : offsets[vertex + 1]]:
                if degrees[head] and depths[head] < 0:
                    queue[count] = head
                    count += 1
                    depths[head] = depths[vertex] + 1
                    parents[head] = vertex
                elif degrees[head] and head != parents[vertex]:
                    best = min(best, depths[vertex] + depths[head] + 1)
        for vertex in queue[:count]:
            depths[vertex] = -1
        removals[queued] = source
        degrees[source] = 0
        queued += 1
    return best
