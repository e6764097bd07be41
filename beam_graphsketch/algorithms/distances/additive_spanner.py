"""A spanner that adds at most a fixed number of hops to any distance, in one pass with deletions.

Source: Kapralov and Woodruff, Algorithm 3.
Guarantee: the bound in the summary holds for every pair, or a `DecodeError` is raised. It is
O(n log(d) / d) in expectation. There are at most d * n edges.
Space: for each vertex its edges or O(d * log(degree)) cells, whichever is smaller.

A vertex with at most d edges keeps them all. The others hang from their lowest neighbours, and a
spanning forest joins those stars. What is left of the d * n edges goes to others that were read.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from beam_graphsketch.algorithms.distances import spanner_clusters
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.graphs.distance.shortest_paths import component_diameters, tree_diameters
from beam_graphsketch.graphs.graph import Adjacency, Graph
from beam_graphsketch.graphs.results.tables import subgraph_of
from beam_graphsketch.graphs.results.types import Subgraph
from beam_graphsketch.graphs.union_find import UnionFind
from beam_graphsketch.parameters import Representation
from beam_graphsketch.runtime.jit import Flags, Integers, kernel
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import BY_PRIORITY, IbltConfig, cells_for
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt

Blocks = Sequence[LayeredIblt]

# Enough searches to find both ends of a long component, and then its middle.
_SWEEPS = 6


def stages(d: int, seed: int, representation: Representation) -> list[Stage]:
    neighbors = LayeredIblt(spanner_clusters.neighbor_config(0), seed, representation)
    edges = LayeredIblt(IbltConfig(BY_PRIORITY, cells_for(d / 2)), seed, representation)
    return [Stage(neighbors, _stars), Stage(edges, partial(_spanner, d))]


def _stars(context: PassContext[Any], blocks: Blocks) -> Edges:
    """The edge from each vertex to its lowest neighbour, if that is lower than itself."""
    clusters, arcs = spanner_clusters.first_neighbors(context, blocks)
    everyone = np.ones(len(clusters.nodes), bool)
    return spanner_clusters.adopted(clusters.labels, *arcs, everyone)[1]


def _spanner(d: int, context: PassContext[Any], blocks: Blocks) -> Subgraph:
    size = len(context.vertices)
    stars: Edges = context.last_result
    decoder = IbltDecoder(context, blocks)
    alone = [decoder.recover_cut_edges(layer) for layer in decoder.sketched_layers]
    known = Edges.concatenate([decoder.take_exact(), *alone])
    is_unread = np.zeros(size, bool)
    for unread in decoder.unread.values():
        is_unread[unread] = True
    is_low = ~is_unread & (np.bincount(np.append(known.src, known.dst), minlength=size) <= d)

    between_high = known.where(~(is_low[known.src] | is_low[known.dst]))
    forest, further = _forest(decoder, [stars.where(~is_low[stars.src]), between_high])
    graph = Graph.of_lengths(size, Edges.concatenate([known, stars, further])).lightest()
    is_needed = is_low[graph.src] | is_low[graph.dst] | np.isin(_pairs(graph), _pairs(forest))
    is_kept = _filled(graph, is_needed, stars, d * size)

    lacks_edges = is_unread.copy()
    lacks_edges[graph.src[~is_kept]] = True
    lacks_edges[graph.dst[~is_kept]] = True
    spanner = graph.where(is_kept)
    additive = _most_added_hops(spanner.unweighted(), forest, lacks_edges)
    return subgraph_of(context.vertices, spanner, context.summary | {"additive": additive})


def _forest(decoder: IbltDecoder, known: Sequence[Edges]) -> tuple[Graph, Edges]:
    """A spanning forest of these edges and the unread ones, and the edges that were read for it."""
    trees = UnionFind(decoder.size)
    forest = [edges.where(trees.link(edges.src, edges.dst)) for edges in known]
    further = []
    while True:
        edges = decoder.retry(trees.sets_of)
        further.append(edges)
        forest.append(edges.where(trees.link(edges.src, edges.dst)))
        if len(forest[-1].src) == 0:
            break
    decoder.check()
    return Graph.of_lengths(decoder.size, Edges.concatenate(forest)), Edges.concatenate(further)


def _pairs(graph: Graph) -> Integers:
    """A number for the two ends of each edge."""
    return np.minimum(graph.src, graph.dst) * graph.size + np.maximum(graph.src, graph.dst)


def _filled(graph: Graph, is_needed: Flags, stars: Edges, budget: int) -> Flags:
    """Marks the needed edges, and others up to the budget, which the vertices pick in turns."""
    centers = np.arange(graph.size)
    centers[stars.src] = stars.dst
    turns = _turns(graph.adjacency(), centers)
    turns[is_needed] = -1
    is_kept = is_needed.copy()
    is_kept[np.argsort(turns, kind="stable")[:budget]] = True
    return is_kept


@kernel
def _turns(adjacency: Adjacency, centers: Integers) -> Integers:
    """The turn in which each edge is first picked, if every vertex picks one in each turn.

    A vertex first picks one edge to each star next to it. Such an edge replaces its others to that
    star at the cost of two hops, so the few edges between two dense regions are picked early.
    """
    offsets, heads, edges = adjacency
    turns = np.full(len(edges) // 2, len(edges))
    seen_by = np.full(len(centers), -1)
    first_arcs = np.empty(len(centers), np.int64)
    for vertex in range(len(centers)):
        turn = 0
        for wants_first in (True, False):
            for arc in range(offsets[vertex], offsets[vertex + 1]):
                center = centers[heads[arc]]
                if seen_by[center] != vertex:
                    seen_by[center] = vertex
                    first_arcs[center] = arc
                if (first_arcs[center] == arc) == wants_first:
                    turns[edges[arc]] = min(turns[edges[arc]], turn)
                    turn += 1
    return turns


def _most_added_hops(spanner: Graph, forest: Graph, lacks_edges: Flags) -> int:
    """A bound on the hops that the spanner adds to any distance.

    Each edge that was left out has both ends in one tree of the forest. Take a shortest path, and
    replace all of it from its first to its last vertex in that tree by a path of the spanner within
    the tree's vertices. That adds less than their diameter, and is done at most once for each tree.
    Besides, no distance grows by as much as the diameter of its component.
    """
    trees = forest.components()
    within_trees = spanner.where(trees[spanner.src] == trees[spanner.dst])
    diameters = np.minimum(tree_diameters(forest), component_diameters(within_trees, _SWEEPS))
    lacking = np.unique(trees[lacks_edges])
    added = np.maximum(diameters[lacking] - 1, 0)
    sums = np.bincount(spanner.components()[lacking], added, spanner.size)
    if len(lacking) > 1:
        sums = np.minimum(sums, component_diameters(spanner, _SWEEPS) - 1)
    return int(sums.max(initial=0))
