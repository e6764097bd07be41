"""Shortest paths between given pairs, and bounds on the longest of all, without a table of them."""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

from beam_graphsketch.graphs.graph import Adjacency, Graph
from beam_graphsketch.runtime.jit import Floats, Integers, kernel
from beam_graphsketch.runtime.threads import parallel_map

_PAIRS_AT_ONCE = 2**10
# The bounds on a diameter seldom improve after this many searches, unless they get very many more.
_SWEEPS = 16
# For an exact diameter the searches may visit this many vertices and arcs: a few seconds' work.
_VISITS_FOR_EXACT = 2**27

_Search = Callable[[Integers], Floats]
"""Gives the distance from each vertex to the nearest of some sources."""


def distances(
    adjacency: Adjacency, lengths: Floats, src: Integers, dst: Integers, limit: float = np.inf
) -> Floats:
    """Infinite if there is no path, or none within the limit."""
    step = max(_PAIRS_AT_ONCE, len(src) // 16)

    def some(at: int) -> Floats:
        return _meet(adjacency, lengths, src[at : at + step], dst[at : at + step], float(limit))

    return np.concatenate([np.empty(0), *parallel_map(some, range(0, len(src), step))])


def diameter_bounds(graph: Graph, wants_exact: bool = False) -> tuple[float, float]:
    """Bounds the longest finite distance within a factor of 2. The bounds are often equal.

    With `wants_exact` the searches go on until the bounds meet, unless the graph is too large.
    """
    sweeps = _SWEEPS
    if wants_exact:
        sweeps = max(sweeps, _VISITS_FOR_EXACT // max(1, graph.size + 2 * graph.edge_count))
    lowest, highest = _eccentricities(graph, graph.components(), sweeps, of_each=False)
    lower = float(lowest.max(initial=0))
    return lower, max(lower, float(highest.max(initial=0)))


def component_diameters(graph: Graph, sweeps: int) -> Floats:
    """An upper bound on each component's diameter, at its lowest vertex; zero elsewhere."""
    roots = graph.components()
    return _greatest(_eccentricities(graph, roots, sweeps, of_each=True)[1], roots)


def tree_diameters(forest: Graph) -> Floats:
    """In hops, at the lowest vertex of each tree; zero elsewhere."""
    search = _search_in(forest.unweighted())
    roots = forest.components()
    reach = search(np.unique(roots))
    return _greatest(search(_most_preferred(reach, roots)), roots)


def distances_from_hubs(graph: Graph) -> tuple[Integers, Floats]:
    """Each vertex's component, and its distance from the vertex with the most edges there."""
    roots = graph.components()
    return roots, _search_in(graph)(_most_preferred(graph.unweighted().degrees(), roots))


def matrix_of(graph: Graph) -> Any:
    """SciPy's symmetric matrix of the weights."""
    from scipy.sparse import csr_array

    ends = np.append(graph.src, graph.dst), np.append(graph.dst, graph.src)
    entries = np.tile(graph.weights, 2), tuple(end.astype(np.int32) for end in ends)
    return csr_array(entries, shape=(graph.size, graph.size))


def _eccentricities(
    graph: Graph, roots: Integers, sweeps: int, of_each: bool
) -> tuple[Floats, Floats]:
    """Lower and upper bounds on the distance from each vertex to the farthest in its component.

    Each sweep from one vertex bounds the eccentricity of all others (Takes and Kosters, 2011). The
    sweeps end early once the greatest is known: overall or, with `of_each`, in every component.
    """
    search = _search_in(graph)
    lowest = np.zeros(graph.size)
    highest = np.full(graph.size, np.inf)
    preference = graph.degrees()
    for sweep in range(sweeps):
        reach = search(_most_preferred(preference, roots))
        farthest = _greatest(reach, roots)[roots]
        lowest = np.maximum(lowest, np.maximum(reach, farthest - reach))
        highest = np.minimum(highest, farthest + reach)
        reached = _greatest(lowest, roots)[roots] if of_each else lowest.max(initial=0)
        if (highest <= reached).all():
            break
        preference = highest if sweep % 2 == 0 else np.where(lowest < highest, -lowest, -np.inf)
    return lowest, highest


def _search_in(graph: Graph) -> _Search:
    if (graph.weights == 1).all():
        adjacency = graph.adjacency()
        return lambda sources: _hops_from(adjacency, sources)

    from scipy.sparse import csgraph

    matrix = matrix_of(graph)
    return lambda sources: csgraph.dijkstra(matrix, indices=sources, min_only=True)


def _most_preferred(preference: Floats, roots: Integers) -> Integers:
    """One vertex of each component."""
    best = np.full(len(roots), -np.inf)
    np.maximum.at(best, roots, preference)
    candidates = np.flatnonzero(preference >= best[roots])
    chosen = np.full(len(roots), -1)
    chosen[roots[candidates]] = candidates
    return chosen[chosen >= 0]


def _greatest(distances: Floats, roots: Integers) -> Floats:
    """The greatest distance in each component, at its root; zero elsewhere."""
    greatest = np.zeros(len(roots))
    np.maximum.at(greatest, roots, distances)
    return greatest


@kernel
def _hops_from(adjacency: Adjacency, sources: Integers) -> Floats:
    """A breadth-first search from distinct sources."""
    offsets, heads, _ = adjacency
    hops = np.full(len(offsets) - 1, np.inf)
    queue = np.empty(len(hops), np.int64)
    queued = 0
    for source in sources:
        hops[source] = 0
        queue[queued] = source
        queued += 1
    visited = 0
    while visited < queued < len(hops):
        vertex = queue[visited]
        visited += 1
        for head in heads[offsets[vertex] : offsets[vertex + 1]]:
            if hops[head] == np.inf:
                hops[head] = hops[vertex] + 1
                queue[queued] = head
                queued += 1
    return hops


@kernel
def _meet(
    adjacency: Adjacency, lengths: Floats, src: Integers, dst: Integers, limit: float
) -> Floats:
    """Dijkstra's search from both ends at once. State 2v + side is v as that side sees it."""
    offsets, heads, edges = adjacency
    found = np.empty(len(src))
    reach = np.full(2 * (len(offsets) - 1), np.inf)
    touched = np.empty(len(reach), np.int64)
    for pair in range(len(src)):
        touched[0] = 2 * src[pair]
        touched[1] = 2 * dst[pair] + 1
        count = 2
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
                head = 2 * heads[arc] + (state & 1)
                further = distance + lengths[edges[arc]]
                best = min(best, further + reach[head ^ 1])
                if further < min(reach[head], best):
                    if reach[head] == np.inf:
                        touched[count] = head
                        count = count + 1
                    reach[head] = further
                    heapq.heappush(heap, (further, head))
        found[pair] = best if best <= limit else np.inf
        for state in touched[:count]:
            reach[state] = np.inf
    return found
