"""Drops the edges that lighter ones already span, as the greedy spanner does.

Source: the greedy spanner of Althoefer, Das, Dobkin, Joseph and Soares (1993), with a limit of its
own for each edge.
Guarantee: the ends of a dropped edge are joined within its limit by edges that are kept. A kept
edge is never judged again, so the detours do not compound.
Time: linear in the edges, apart from sorting. Searches have a budget of arcs to scan, and an edge
whose search is cut short is kept.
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
# On a very large graph each still contributes enough for some of them to be tried.
_LEAST_ARCS_PER_EDGE = 8
# Each detour that is found adds to the budget, so time is spent where it makes the graph smaller.
_ARCS_PER_DROPPED_EDGE = 2**7


def pruned(graph: Graph, limits: Floats) -> Graph:
    """Takes the edges by rising weight, and keeps each unless it has a detour within its limit."""
    order = np.lexsort((limits, graph.weights))
    graph = graph.where(order)
    limits = np.minimum(limits[order], np.finfo(float).max)
    degrees = np.bincount(np.append(graph.src, graph.dst), minlength=graph.size)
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
        hubs, reach = shortest_paths.distances_from_hubs(graph.where(is_kept))
        batch = graph.where(rows)
        with np.errstate(over="ignore"):
            is_near = reach[batch.src] + reach[batch.dst] <= limits[rows]
        rows = rows[~is_near | (hubs[batch.src] != hubs[batch.dst])]
        batch = graph.where(rows)
        is_kept[rows] = _add_unless_spanned(
            starts, stops, heads, lengths, *batch[1:], limits[rows], arcs_per_edge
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
    """Adds edges to the adjacency lists, whose arcs are in order of length. Marks those added.

    The search is Dijkstra's from both ends at once, and stops at the first path within the limit.
    State 2v + side is the vertex v as that side sees it.
    """
    is_added = np.zeros(len(src), np.bool_)
    reach = np.full(2 * len(starts), np.inf)
    touched = np.empty(len(reach), np.int64)
    heap = [(0.0, 0)]
    budget = 0
    for edge in range(len(src)):
        limit = limits[edge]
        budget += arcs_per_edge
        most_arcs = _MOST_ARCS_PER_SEARCH if budget > 0 else 0
        heap.clear()
        for side in range(2):
            touched[side] = 2 * (dst[edge] if side else src[edge]) + side
            reach[touched[side]] = 0.0
            heap.append((0.0, touched[side]))
        count = 2
        arcs = 0
        is_spanned = False
        while len(heap) and arcs < most_arcs and not is_spanned:
            distance, state = heapq.heappop(heap)
            if distance > reach[state]:
                continue
            for arc in range(starts[state >> 1], stops[state >> 1]):
                further = distance + lengths[arc]
                if further > limit or arcs == most_arcs:
                    break
                arcs += 1
                head = 2 * heads[arc] + (state & 1)
                if further + reach[head ^ 1] <= limit:
                    is_spanned = True
                    break
                if further < reach[head]:
                    if reach[head] == np.inf:
                        touched[count] = head
                        count += 1
                    reach[head] = further
                    # Each side need only go on from the vertices in its half of the path.
                    if further <= limit / 2:
                        heapq.heappush(heap, (further, head))
        for state in touched[:count]:
            reach[state] = np.inf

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
