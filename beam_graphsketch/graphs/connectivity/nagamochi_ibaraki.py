"""Nagamochi and Ibaraki's scan, which bounds the connectivity of every edge in one sweep.

The next vertex scanned is always one most heavily attached to those before it. When an edge brings
its later end's attachment to a, its ends cannot be separated by a cut below a ("A linear-time
algorithm for finding a sparse k-connected spanning subgraph of a k-connected graph", 1992).
"""

import numpy as np

from beam_graphsketch.graphs.graph import Adjacency, Graph, renumbered
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, inline_kernel, kernel

ROUNDING = 1 - 1e-12
"""A sum of weights counts as reaching a bound if it reaches this share of it."""


def sparse_certificate(graph: Graph, k: float) -> Flags:
    """Edges that keep `k` of every cut, or all of it: at most k(n - 1) if none weighs below 1.

    In a simple graph with weights of 1, they also keep up to k vertex-disjoint paths of each pair.
    """
    return _scan(graph.adjacency(), graph.weights, k * ROUNDING) < k * ROUNDING


def inseparable_sets(graph: Graph, k: float, least_gain: float = 0) -> tuple[Integers, Graph]:
    """Numbered sets of vertices that no cut below `k` splits, and the graph between them.

    They need not be the largest such sets. Scans repeat until one removes no more than the share
    `least_gain` of the edges; if it removes none, every part of the graph has a degree below `k`.
    """
    labels = np.arange(graph.size)
    bound = k * ROUNDING
    while np.count_nonzero(is_heavy := graph.degrees() >= bound) > 1:
        core = graph if is_heavy.all() else graph.where(is_heavy[graph.src] & is_heavy[graph.dst])
        is_safe = _scan(core.adjacency(), core.weights, bound) + core.weights >= bound
        if not is_safe.any():
            break
        sets, count = renumbered(core.where(is_safe).components())
        edges = graph.edge_count
        labels = sets[labels]
        graph = graph.contracted(sets, count)
        if graph.edge_count >= (1 - least_gain) * edges:
            break
    return labels, graph


@kernel
def _scan(adjacency: Adjacency, weights: Floats, bound: float) -> Floats:
    """For each edge, the attachment of its later end just before it, up to `bound`.

    Vertices at the bound need no order among themselves, which spares the heap most of its work.
    """
    offsets, heads, edges = adjacency
    size = len(offsets) - 1
    before = np.zeros(len(weights))
    attachments = np.zeros(size)
    heap = np.empty(size, np.int64)
    places = np.empty(size, np.int64)
    # A start at the busiest vertex lets a contracted core take in the rest at once.
    start = 0
    for vertex in range(size):
        heap[vertex] = places[vertex] = vertex
        if offsets[vertex + 1] - offsets[vertex] > offsets[start + 1] - offsets[start]:
            start = vertex
    if size:
        attachments[start] = bound
        _rise(heap, places, attachments, start, start)

    for waiting in range(size - 1, -1, -1):
        vertex = heap[0]
        _sink(heap[:waiting], places, attachments, heap[waiting])
        places[vertex] = -1
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            head = heads[arc]
            if places[head] >= 0:
                before[edges[arc]] = attachments[head]
                attachments[head] = min(bound, attachments[head] + weights[edges[arc]])
                _rise(heap, places, attachments, head, places[head])
    return before


@inline_kernel
def _rise(heap: Integers, places: Integers, keys: Floats, vertex: int, at: int) -> None:
    while at and keys[heap[at - 1 >> 1]] < keys[vertex]:
        heap[at] = heap[at - 1 >> 1]
        places[heap[at]] = at
        at = at - 1 >> 1
    heap[at] = vertex
    places[vertex] = at


@inline_kernel
def _sink(heap: Integers, places: Integers, keys: Floats, vertex: int) -> None:
    """Put `vertex` in place of the top of the heap."""
    at = 0
    child = 1
    while child < len(heap):
        if child + 1 < len(heap) and keys[heap[child + 1]] > keys[heap[child]]:
            child += 1
        if keys[heap[child]] <= keys[vertex]:
            break
        heap[at] = heap[child]
        places[heap[at]] = at
        at = child
        child = 2 * child + 1
    if len(heap):
        heap[at] = vertex
        places[vertex] = at
