"""The length of the shortest cycle, by a search from each vertex (Itai and Rodeh, 1978)."""

import numpy as np

from beam_graphsketch.graphs.graph import Adjacency, Graph
from beam_graphsketch.runtime.jit import Integers, kernel


def girth(graph: Graph) -> float:
    """In hops, of a graph without parallel edges. That of a forest is infinite."""
    adjacency = graph.adjacency()
    shortest = _shortest_cycle(adjacency, np.argsort(-np.diff(adjacency.offsets)))
    return shortest if shortest <= graph.size else np.inf


@kernel
def _shortest_cycle(adjacency: Adjacency, order: Integers) -> int:
    """A vertex leaves once it has been searched from, and so does any that is then on no cycle."""
    offsets, heads, _ = adjacency
    size = len(order)
    degrees = np.empty(size, np.int64)
    depths = np.full(size, -1)
    leaving = np.empty(size, np.int64)
    left = 0
    queued = 0
    for vertex in range(size):
        degrees[vertex] = offsets[vertex + 1] - offsets[vertex]
        if degrees[vertex] < 2:
            leaving[queued] = vertex
            degrees[vertex] = 0
            queued = queued + 1
    queue = np.empty(size, np.int64)
    parents = np.empty(size, np.int64)
    best = size + 1
    for source in order:
        while left < queued:
            for head in heads[offsets[leaving[left]] : offsets[leaving[left] + 1]]:
                if degrees[head] == 2:
                    leaving[queued] = head
                    degrees[head] = 1
                    queued = queued + 1
                degrees[head] = max(0, degrees[head] - 1)
            left += 1
        if degrees[source] == 0 or best == 3:
            continue
        queue[0] = source
        depths[source] = 0
        parents[source] = source
        first = 0
        count = 1
        while first < count and 2 * depths[queue[first]] + 1 < best:
            vertex = queue[first]
            first = first + 1
            for head in heads[offsets[vertex] : offsets[vertex + 1]]:
                if degrees[head] and depths[head] < 0:
                    queue[count] = head
                    count = count + 1
                    depths[head] = depths[vertex] + 1
                    parents[head] = vertex
                elif degrees[head] and head != parents[vertex]:
                    best = min(best, depths[vertex] + depths[head] + 1)
        for vertex in queue[:count]:
            depths[vertex] = -1
        leaving[queued] = source
        degrees[source] = 0
        queued = queued + 1
    return best
