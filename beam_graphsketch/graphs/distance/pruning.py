"""Greedy pruning of a spanner: drops each edge whose ends lighter edges already join closely.

Guarantee: the ends of a dropped edge are joined within its limit by edges that are kept. A kept
edge is never reconsidered, so the stretches of detours do not multiply.
Time: linear in the edges, apart from sorting. Searches have a budget of arcs to scan, and an edge
whose search exceeds it is kept.
Source: the greedy spanner of Althoefer, Das, Dobkin, Joseph and Soares (1993), here with a separate
limit per edge.
"""

import heapq

import numpy as np

from beam_graphsketch.graphs.distance import shortest_paths
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.union_find import UnionFind
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, kernel

# From both ends, this many arcs reach across a sparse random graph of some 100,000 vertices.
_MOST_ARCS_PER_SEARCH = 2**10
# The edges contribute equal parts of this budget, which is a few seconds of scanning.
_TOTAL_ARCS = 2**26
# On a very large graph each edge still contributes this much, so that some of them are searched.
_LEAST_ARCS_PER_EDGE = 8
# Each detour that is found adds to the budget, so time is spent where it makes the graph smaller.
_ARCS_PER_DROPPED_EDGE = 2**7


def pruned(graph: Graph, limits: Floats) -> Graph:
    """Takes the edges by increasing weight, and keeps each that has no detour within its limit."""
    order = np.lexsort((limits, graph.weights))
    graph = graph.where(order)
    limits = np.minimum(limits[order], np.finfo(float).max)
    degrees = np.bincount(np.append(graph.src, graph.dst), minlength=graph.size)
    # The adjacency lists of the kept edges. Vertex v has the arcs `starts[v]` up to `stops[v]`, and
    # room after them for all of its edges.
    starts = np.cumsum(degrees) - degrees
    stops = starts.copy()
    heads = np.empty(2 * graph.edge_count, np.int64)
    lengths = np.empty(2 * graph.edge_count)
    # An edge that joins two components has no detour, and is kept without a search.
    limits[UnionFind(graph.size).link(graph.src, graph.dst)] = 0

    is_kept = np.zeros(graph.edge_count, bool)
    arcs_per_edge = max(_LEAST_ARCS_PER_EDGE, _TOTAL_ARCS // max(1, graph.edge_count))
    start = 0
    while start < graph.edge_count:
        # Most heavy edges have a detour through the hub of their component, and need no search.
        # The batches double, so that finding the distances to the hubs takes linear time in all.
        rows = np.arange(start, min(graph.edge_count, max(graph.size, 2 * start)))
        start += len(rows)
        hubs, hub_distances = shortest_paths.distances_from_hubs(graph.where(is_kept))
        batch = graph.where(rows)
        with np.errstate(over="ignore"):
            is_near = hub_distances[batch.src] + hub_distances[batch.dst] <= limits[rows]
        rows = rows[~is_near | (hubs[batch.src] != hubs[batch.dst])]
        batch = graph.where(rows)
        is_kept[rows] = _add_unless_spanned(
            starts,
            stops,
            heads,
            lengths,
            batch.src,
            batch.dst,
            batch.weights,
            limits[rows],
            arcs_per_edge,
        )
    return graph.where(is_kept)


@kernel
def _add_unless_spanned(
    starts: Integers,
    stops: Integers,
    heads: Integers,
    lengths: Floats,
    src: Integers,
    dst: Integers,
    weights: Floats,
    limits: Floats,
    arcs_per_edge: int,
) -> Flags:
    """Adds each edge without a detour to the adjacency lists, and marks those that it added.

    The search is a bidirectional Dijkstra that stops at the first path within the limit. Node 2v is
    vertex v in the search from `src`, and node 2v + 1 is v in the search from `dst`. Each vertex's
    arcs are in order of length, so a scan can stop at the first that is too long.
    """
    is_added = np.zeros(len(src), np.bool_)
    # Per node, its tentative distance. `touched` lists the nodes to reset after a search.
    distances = np.full(2 * len(starts), np.inf)
    touched = np.empty(len(distances), np.int64)
    heap = [(0.0, 0)]
    budget = 0
    for edge in range(len(src)):
        limit = limits[edge]
        budget += arcs_per_edge
        most_arcs = _MOST_ARCS_PER_SEARCH if budget > 0 else 0
        heap.clear()
        for side in range(2):
            touched[side] = 2 * (dst[edge] if side else src[edge]) + side
            distances[touched[side]] = 0.0
            heap.append((0.0, touched[side]))
        count = 2
        arcs = 0
        is_spanned = False
        while len(heap) and arcs < most_arcs and not is_spanned:
            distance, node = heapq.heappop(heap)
            if distance > distances[node]:
                continue
            for arc in range(starts[node >> 1], stops[node >> 1]):
                extended = distance + lengths[arc]
                if extended > limit or arcs == most_arcs:
                    break
                arcs += 1
                head = 2 * heads[arc] + (node & 1)
                if extended + distances[head ^ 1] <= limit:
                    is_spanned = True
                    break
                if extended < distances[head]:
                    if distances[head] == np.inf:
                        touched[count] = head
                        count += 1
                    distances[head] = extended
                    # Each side only needs to expand the vertices in its half of the path.
                    if extended <= limit / 2:
                        heapq.heappush(heap, (extended, head))
        for node in touched[:count]:
            distances[node] = np.inf

        budget -= arcs
        if is_spanned:
            budget += _ARCS_PER_DROPPED_EDGE
        else:
            is_added[edge] = True
            for tail, head in ((src[edge], dst[edge]), (dst[edge], src[edge])):
                heads[stops[tail]] = head
                lengths[stops[tail]] = weights[edge]
                stops[tail] += 1
    return is_added
