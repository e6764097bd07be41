"""The maximum adjacency scan, which gives a lower bound on the connectivity of every edge.

A vertex's *attachment* is the weight of its edges to the vertices scanned so far. The scan always
continues with a vertex of greatest attachment. If an edge raises the attachment of its unscanned
end to a, then every cut that separates its ends has capacity at least a.

Source: Nagamochi and Ibaraki, "A linear-time algorithm for finding a sparse k-connected spanning
subgraph of a k-connected graph", 1992.
"""

import numpy as np

from beam_graphsketch.graphs.graph import Adjacency, Graph, renumbered
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, inline_kernel, kernel

ROUNDING = 1 - 1e-12
"""A sum of weights counts as reaching a bound if it reaches this fraction of it. That allows for
floating-point error, as when ten weights of 0.1 add up to just under 1."""


def sparse_certificate(graph: Graph, k: float) -> Flags:
    """Marks a sparse certificate: edges that keep all of every cut, or at least `k` of it.

    There are at most k(n - 1) of them if no weight is below 1. In a simple graph with weights of 1,
    they also keep up to k vertex-disjoint paths between each pair of vertices.
    """
    return _scan(graph, k * ROUNDING) < k * ROUNDING


def contract_k_connected(graph: Graph, k: float, least_gain: float = 0) -> tuple[Integers, Graph]:
    """Contracts sets of k-edge-connected vertices, which need not be the maximal such sets.

    Scans repeat until one removes no more than the fraction `least_gain` of the edges. If the last
    one removes none, every subgraph of the contracted graph has a vertex of degree below `k`.

    Returns:
        The number of each vertex's set, and the contracted graph on those numbers.
    """
    labels = np.arange(graph.size)
    bound = k * ROUNDING
    while True:
        # A vertex of lower degree is k-edge-connected to no other, so the scan leaves it out.
        is_heavy = graph.degrees() >= bound
        if np.count_nonzero(is_heavy) < 2:
            break
        core = graph if is_heavy.all() else graph.where(is_heavy[graph.src] & is_heavy[graph.dst])
        is_contractible = _scan(core, bound) + core.weights >= bound
        if not is_contractible.any():
            break
        sets, count = renumbered(core.where(is_contractible).components())
        previous_edge_count = graph.edge_count
        labels = sets[labels]
        graph = graph.contracted(sets, count)
        if graph.edge_count >= (1 - least_gain) * previous_edge_count:
            break
    return labels, graph


def _scan(graph: Graph, bound: float) -> Floats:
    """Returns, per edge, the attachment of its later end just before the edge was added to it.

    Attachments are capped at `bound`. Vertices at the cap need no order among themselves, which
    saves most of the heap operations.
    """
    adjacency = graph.adjacency()
    attachments = np.zeros(graph.size)
    heap = np.arange(graph.size)
    positions = np.arange(graph.size)
    attachments_before = np.zeros(graph.edge_count)
    if graph.size:
        # Starting at the vertex with the most edges lets a contracted core absorb the rest at once.
        start = int(np.diff(adjacency.offsets).argmax())
        attachments[start] = bound
        _scan_from(
            start, adjacency, graph.weights, heap, positions, attachments, attachments_before
        )
    return attachments_before


@kernel
def _scan_from(
    start: int,
    adjacency: Adjacency,
    weights: Floats,
    heap: Integers,
    positions: Integers,
    attachments: Floats,
    attachments_before: Floats,
) -> None:
    """Scans from a vertex whose attachment is the cap.

    `heap` is a binary max-heap of the unscanned vertices, keyed by attachment. `positions` has each
    vertex's position in it, or -1 once it is scanned.
    """
    offsets, heads, edges = adjacency
    bound = attachments[start]
    _sift_up(heap, positions, attachments, start, start)
    for heap_size in range(len(heap) - 1, -1, -1):
        # Pop the most attached vertex, and raise the attachments of its unscanned neighbours.
        vertex = heap[0]
        _sift_down(heap[:heap_size], positions, attachments, heap[heap_size])
        positions[vertex] = -1
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            head = heads[arc]
            if positions[head] >= 0:
                attachments_before[edges[arc]] = attachments[head]
                attachments[head] = min(bound, attachments[head] + weights[edges[arc]])
                _sift_up(heap, positions, attachments, head, positions[head])


@inline_kernel
def _sift_up(heap: Integers, positions: Integers, keys: Floats, vertex: int, at: int) -> None:
    """Restores the heap after the key of `vertex`, which is at position `at`, has grown."""
    while at and keys[heap[(at - 1) >> 1]] < keys[vertex]:
        heap[at] = heap[(at - 1) >> 1]
        positions[heap[at]] = at
        at = (at - 1) >> 1
    heap[at] = vertex
    positions[vertex] = at


@inline_kernel
def _sift_down(heap: Integers, positions: Integers, keys: Floats, vertex: int) -> None:
    """Replaces the top of the heap with `vertex`, and restores the heap."""
    at = 0
    child = 1
    while child < len(heap):
        if child + 1 < len(heap) and keys[heap[child + 1]] > keys[heap[child]]:
            child += 1
        if keys[heap[child]] <= keys[vertex]:
            break
        heap[at] = heap[child]
        positions[heap[at]] = at
        at = child
        child = 2 * child + 1
    if len(heap):
        heap[at] = vertex
        positions[vertex] = at
