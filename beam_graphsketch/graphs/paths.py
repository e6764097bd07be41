"""Shortest paths between given pairs, and bounds on the longest of all, without a table of them."""

import heapq
from typing import Any

import numpy as np

from beam_graphsketch.graphs.graph import Adjacency, Graph
from beam_graphsketch.sketches.jit import Floats, Integers, kernel
from beam_graphsketch.sketches.threads import parallel_map

_PAIRS_AT_ONCE = 2**10
_SWEEPS = 16


def distances(
    adjacency: Adjacency, lengths: Floats, src: Integers, dst: Integers, limit: float = np.inf
) -> Floats:
    """Infinite if there is no path, or none within the limit."""
    step = max(_PAIRS_AT_ONCE, len(src) // 16)

    def some(at: int) -> Floats:
        return _meet(adjacency, lengths, src[at : at + step], dst[at : at + step], float(limit))

    return np.concatenate([np.empty(0), *parallel_map(some, range(0, len(src), step))])


def diameter_bounds(graph: Graph) -> tuple[float, float]:
    """Of the longest finite distance; within a factor of 2, and most often equal.

    Each sweep from one vertex bounds the eccentricity of all others (Takes and Kosters, 2011).
    """
    if not graph.edge_count:
        return 0.0, 0.0
    matrix, roots = matrix_of(graph), graph.components()
    lowest, highest, preference = np.zeros(graph.size), np.full(graph.size, np.inf), graph.degrees()
    for sweep in range(_SWEEPS):
        reach, farthest = _sweep(matrix, roots, preference)
        lowest = np.maximum(lowest, np.maximum(reach, farthest[roots] - reach))
        highest = np.minimum(highest, farthest[roots] + reach)
        if highest.max() <= lowest.max():
            break
        preference = highest if sweep % 2 == 0 else np.where(lowest < highest, -lowest, -np.inf)
    return float(lowest.max()), float(max(highest.max(), lowest.max()))


def tree_diameters(forest: Graph) -> Floats:
    """In hops, at the lowest vertex of each tree; zero elsewhere."""
    if not forest.edge_count:
        return np.zeros(forest.size)
    matrix, roots = matrix_of(forest.unweighted()), forest.components()
    return _sweep(matrix, roots, _sweep(matrix, roots, np.zeros(forest.size))[0])[1]


def matrix_of(graph: Graph) -> Any:
    """SciPy's symmetric matrix of the weights."""
    from scipy.sparse import csr_array

    ends = np.append(graph.src, graph.dst), np.append(graph.dst, graph.src)
    entries = np.tile(graph.weights, 2), tuple(end.astype(np.int32) for end in ends)
    return csr_array(entries, shape=(graph.size, graph.size))


def _sweep(matrix: Any, roots: Integers, preference: Floats) -> tuple[Floats, Floats]:
    """Distances from the most preferred vertex of each component, and by root the greatest."""
    from scipy.sparse import csgraph

    order, sources = np.argsort(preference, kind="stable"), np.full(len(roots), -1)
    sources[roots[order]] = order
    reach = csgraph.dijkstra(matrix, indices=sources[sources >= 0], min_only=True)
    farthest = np.zeros(len(roots))
    np.maximum.at(farthest, roots, reach)
    return reach, farthest


@kernel
def _meet(
    adjacency: Adjacency, lengths: Floats, src: Integers, dst: Integers, limit: float
) -> Floats:
    """Dijkstra's search from both ends at once. State 2v + side is v as that side sees it."""
    offsets, heads, edges = adjacency
    found, reach = np.empty(len(src)), np.full(2 * (len(offsets) - 1), np.inf)
    touched = np.empty(len(reach), np.int64)
    for pair in range(len(src)):
        touched[0], touched[1], count = 2 * src[pair], 2 * dst[pair] + 1, 2
        reach[touched[0]] = reach[touched[1]] = 0.0
        heaps = [(0.0, touched[0])], [(0.0, touched[1])]
        best = 0.0 if src[pair] == dst[pair] else np.inf
        while len(heaps[0]) and len(heaps[1]):
            nearest = heaps[0][0][0] + heaps[1][0][0]
            if nearest >= best or nearest > limit:
                break
            heap = heaps[0] if len(heaps[0]) <= len(heaps[1]) else heaps[1]
            distance, state = heapq.heappop(heap)
            if distance > reach[state]:
                continue
            for arc in range(offsets[state >> 1], offsets[(state >> 1) + 1]):
                head, further = 2 * heads[arc] + (state & 1), distance + lengths[edges[arc]]
                best = min(best, further + reach[head ^ 1])
                if further < min(reach[head], best):
                    if reach[head] == np.inf:
                        touched[count], count = head, count + 1
                    reach[head] = further
                    heapq.heappush(heap, (further, head))
        found[pair] = best if best <= limit else np.inf
        for state in touched[:count]:
            reach[state] = np.inf
    return found
