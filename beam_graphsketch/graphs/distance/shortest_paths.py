"""Distances between given pairs, and bounds on the diameter, without an all-pairs matrix."""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

from beam_graphsketch.graphs.graph import Adjacency, Graph
from beam_graphsketch.runtime.jit import Floats, Integers, kernel
from beam_graphsketch.runtime.threads import parallel_map

# Each batch of pairs allocates arrays for all vertices, so a batch should not be smaller than this.
_PAIRS_AT_ONCE = 2**10
# Many pairs are divided into about this many batches, for the threads to share.
_BATCHES = 16
# The bounds on a diameter seldom improve after this many searches, unless they get very many more.
_SEARCHES = 16
# For an exact diameter the searches may visit this many vertices and arcs: a few seconds' work.
_VISITS_FOR_EXACT = 2**27

_Search = Callable[[Integers], Floats]
"""Returns the distance from each vertex to the nearest of the given sources."""


def distances(
    adjacency: Adjacency, lengths: Floats, src: Integers, dst: Integers, limit: float = np.inf
) -> Floats:
    """Returns the distance of each pair, or infinity if there is no path within the limit.

    `lengths` has one entry per edge of the graph that `adjacency` was built from.
    """
    batch_size = max(_PAIRS_AT_ONCE, len(src) // _BATCHES)

    def search_batch(at: int) -> Floats:
        rows = slice(at, at + batch_size)
        return _bidirectional_dijkstra(adjacency, lengths, src[rows], dst[rows], float(limit))

    batches = parallel_map(search_batch, range(0, len(src), batch_size))
    return np.concatenate([np.empty(0), *batches])


def diameter_bounds(graph: Graph, wants_exact: bool = False) -> tuple[float, float]:
    """Bounds the longest finite distance within a factor of 2. The bounds are often equal.

    With `wants_exact` the searches go on until the bounds meet, unless the graph is too large.
    """
    sweeps = _SEARCHES
    if wants_exact:
        sweeps = max(sweeps, _VISITS_FOR_EXACT // max(1, graph.size + 2 * graph.edge_count))
    lower_bounds, upper_bounds = _eccentricities(
        graph, graph.components(), sweeps, per_component=False
    )
    lower = float(lower_bounds.max(initial=0))
    return lower, max(lower, float(upper_bounds.max(initial=0)))


def component_diameters(graph: Graph, sweeps: int) -> Floats:
    """Returns an upper bound on each component's diameter at its lowest vertex, and 0 elsewhere."""
    roots = graph.components()
    _, upper_bounds = _eccentricities(graph, roots, sweeps, per_component=True)
    return _component_maxima(upper_bounds, roots)


def tree_diameters(forest: Graph) -> Floats:
    """Returns each tree's diameter in hops at its lowest vertex, and 0 elsewhere."""
    search = _search_in(forest.unweighted())
    roots = forest.components()
    from_roots = search(np.unique(roots))
    # In a tree, a vertex that is farthest from any other is an end of a longest path.
    return _component_maxima(search(_most_preferred(from_roots, roots)), roots)


def distances_from_hubs(graph: Graph) -> tuple[Integers, Floats]:
    """Returns each vertex's component, and its distance from the vertex with most edges in it."""
    roots = graph.components()
    search = _search_in(graph)
    hubs = _most_preferred(graph.unweighted().degrees(), roots)
    return roots, search(hubs)


def matrix_of(graph: Graph) -> Any:
    """Returns the symmetric adjacency matrix of the weights, as a SciPy `csr_array`."""
    from scipy.sparse import csr_array

    rows = np.append(graph.src, graph.dst).astype(np.int32)
    columns = np.append(graph.dst, graph.src).astype(np.int32)
    return csr_array((np.tile(graph.weights, 2), (rows, columns)), shape=(graph.size, graph.size))


def _eccentricities(
    graph: Graph, roots: Integers, sweeps: int, per_component: bool
) -> tuple[Floats, Floats]:
    """Bounds from below and above each vertex's distance to the farthest one in its component.

    A sweep searches from one vertex per component, which bounds the eccentricity of all others
    (Takes and Kosters, 2011). The sweeps end early once the greatest eccentricity is known: overall
    or, with `per_component`, in every component.
    """
    preference = graph.degrees()
    search = _search_in(graph)
    lower_bounds = np.zeros(graph.size)
    upper_bounds = np.full(graph.size, np.inf)
    for sweep in range(sweeps):
        from_source = search(_most_preferred(preference, roots))
        farthest = _component_maxima(from_source, roots)[roots]
        lower_bounds = np.maximum(lower_bounds, np.maximum(from_source, farthest - from_source))
        upper_bounds = np.minimum(upper_bounds, farthest + from_source)
        known_diameter = (
            _component_maxima(lower_bounds, roots)[roots]
            if per_component
            else lower_bounds.max(initial=0)
        )
        if (upper_bounds <= known_diameter).all():
            break
        # Alternate between a vertex that may be peripheral and an unresolved one that is central.
        if sweep % 2 == 0:
            preference = upper_bounds
        else:
            preference = np.where(lower_bounds < upper_bounds, -lower_bounds, -np.inf)
    return lower_bounds, upper_bounds


def _search_in(graph: Graph) -> _Search:
    """Chooses breadth-first search if all weights are 1, and SciPy's Dijkstra otherwise."""
    if (graph.weights == 1).all():
        adjacency = graph.adjacency()
        return lambda sources: _hops_from(adjacency, sources)

    from scipy.sparse import csgraph

    matrix = matrix_of(graph)
    return lambda sources: csgraph.dijkstra(matrix, indices=sources, min_only=True)


def _most_preferred(preference: Floats, roots: Integers) -> Integers:
    """Returns one vertex of greatest preference from each component."""
    best = np.full(len(roots), -np.inf)
    np.maximum.at(best, roots, preference)
    candidates = np.flatnonzero(preference >= best[roots])
    chosen = np.full(len(roots), -1)
    chosen[roots[candidates]] = candidates
    return chosen[chosen >= 0]


def _component_maxima(distances: Floats, roots: Integers) -> Floats:
    """Returns the greatest distance in each component at its root, and 0 elsewhere."""
    greatest = np.zeros(len(roots))
    np.maximum.at(greatest, roots, distances)
    return greatest


def _hops_from(adjacency: Adjacency, sources: Integers) -> Floats:
    """Returns each vertex's hops from the nearest source. The sources must be distinct."""
    hops = np.full(len(adjacency.offsets) - 1, np.inf)
    hops[sources] = 0
    queue = np.empty(len(hops), np.int64)
    queue[: len(sources)] = sources
    _search_breadth_first(adjacency, queue, len(sources), hops)
    return hops


@kernel
def _search_breadth_first(adjacency: Adjacency, queue: Integers, queued: int, hops: Floats) -> None:
    """Fills in the `hops` that are infinite, from the first `queued` vertices of the queue."""
    offsets, heads, _ = adjacency
    visited = 0
    while visited < queued < len(hops):
        vertex = queue[visited]
        visited += 1
        for head in heads[offsets[vertex] : offsets[vertex + 1]]:
            if hops[head] == np.inf:
                hops[head] = hops[vertex] + 1
                queue[queued] = head
                queued += 1


@kernel
def _bidirectional_dijkstra(
    adjacency: Adjacency, lengths: Floats, src: Integers, dst: Integers, limit: float
) -> Floats:
    """Returns the distance of each pair, or infinity if it exceeds the limit.

    Node 2v is vertex v in the search from `src`, and node 2v + 1 is v in the search from `dst`.
    """
    offsets, heads, edges = adjacency
    found = np.empty(len(src))
    # Per node, its tentative distance. `touched` lists the nodes to reset after a pair.
    tentative = np.full(2 * (len(offsets) - 1), np.inf)
    touched = np.empty(len(tentative), np.int64)
    for pair in range(len(src)):
        touched[0] = 2 * src[pair]
        touched[1] = 2 * dst[pair] + 1
        count = 2
        tentative[touched[0]] = tentative[touched[1]] = 0.0
        heaps = [(0.0, touched[0])], [(0.0, touched[1])]
        best = 0.0 if src[pair] == dst[pair] else np.inf
        while len(heaps[0]) and len(heaps[1]):
            # No path that is still to be found is shorter than the two heaps' minima together.
            nearest = heaps[0][0][0] + heaps[1][0][0]
            if nearest >= best or nearest > limit:
                break
            heap = heaps[0] if len(heaps[0]) <= len(heaps[1]) else heaps[1]
            distance, node = heapq.heappop(heap)
            if distance > tentative[node]:
                continue
            for arc in range(offsets[node >> 1], offsets[(node >> 1) + 1]):
                head = 2 * heads[arc] + (node & 1)
                extended = distance + lengths[edges[arc]]
                best = min(best, extended + tentative[head ^ 1])
                if extended < min(tentative[head], best):
                    if tentative[head] == np.inf:
                        touched[count] = head
                        count += 1
                    tentative[head] = extended
                    heapq.heappush(heap, (extended, head))
        found[pair] = best if best <= limit else np.inf
        for node in touched[:count]:
            tentative[node] = np.inf
    return found
