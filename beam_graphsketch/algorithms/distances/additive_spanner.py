"""An additive spanner: a subgraph that adds at most a fixed number of hops to any distance.

Source: Kapralov and Woodruff, Algorithm 3.
Guarantee: the summary's `additive` bound holds for every pair of vertices, or a `DecodeError` is
raised. The bound is O(n log(d) / d) in expectation. There are at most d * n edges.
Passes: one, with deletions. Two stages share it.
Space: per vertex, its edges or O(d * log(degree)) cells, whichever is smaller.

1. A vertex with at most d edges has low degree, and keeps them all.
2. Every other vertex attaches to its lowest neighbour, in the random order of
   `weight_classes.Nodes`. This forms stars.
3. A spanning forest of the high-degree vertices joins the stars.
4. What is left of the budget of d * n edges goes to other edges that were recovered.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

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

# The searches that bound the diameter of a component: enough to find both ends of a long component,
# and then its middle.
_SWEEPS = 6


class _Forest(NamedTuple):
    graph: Graph
    recovered: Edges
    """The edges that had to be recovered from the IBLTs to complete the forest."""


def stages(d: int, seed: int, representation: Representation) -> list[Stage]:
    """Returns the stages of an additive spanner with at most `d` edges per vertex on average."""
    neighbors = LayeredIblt(spanner_clusters.neighbor_config(0), seed, representation)
    # The fullest layer holds half of a vertex's edges.
    edges = LayeredIblt(IbltConfig(BY_PRIORITY, cells_for(d / 2)), seed, representation)
    return [Stage(neighbors, _decode_stars), Stage(edges, partial(_decode_spanner, d))]


def _decode_stars(context: PassContext[Any], blocks: Blocks) -> Edges:
    """Returns the edge from each vertex to its lowest neighbour, if that is lower than itself."""
    clusters, arcs = spanner_clusters.first_neighbors(context, blocks)
    is_center = np.ones(len(clusters.nodes), bool)
    _, stars = spanner_clusters.join_lowest_center(
        clusters.labels, arcs.tails, arcs.heads, arcs.edges, is_center
    )
    return stars


def _decode_spanner(d: int, context: PassContext[Edges], blocks: Blocks) -> Subgraph:
    size = len(context.vertices)
    stars = context.last_result

    # Recover what each vertex's own sketch gives, which is every edge of a low-degree vertex.
    decoder = IbltDecoder(context, blocks)
    peeled = [decoder.recover_cut_edges(layer) for layer in decoder.sketched_layers]
    known = Edges.concatenate([decoder.take_exact(), *peeled])
    has_unread_edges = np.zeros(size, bool)
    for vertices in decoder.unread.values():
        has_unread_edges[vertices] = True
    known_degrees = np.bincount(np.append(known.src, known.dst), minlength=size)
    is_low = ~has_unread_edges & (known_degrees <= d)

    # Join the stars of the high-degree vertices by a spanning forest.
    between_high = known.where(~(is_low[known.src] | is_low[known.dst]))
    forest = _spanning_forest(decoder, [stars.where(~is_low[stars.src]), between_high])

    # Keep the edges of the low-degree vertices and of the forest, and then fill the budget.
    graph = Graph.of_lengths(size, Edges.concatenate([known, stars, forest.recovered])).lightest()
    is_in_forest = np.isin(_pair_codes(graph), _pair_codes(forest.graph))
    is_needed = is_low[graph.src] | is_low[graph.dst] | is_in_forest
    is_kept = _fill_budget(graph, is_needed, stars, d * size)
    spanner = graph.where(is_kept)

    # Measure the bound that this spanner can promise.
    lacks_edges = has_unread_edges.copy()
    lacks_edges[graph.src[~is_kept]] = True
    lacks_edges[graph.dst[~is_kept]] = True
    additive = _most_added_hops(spanner.unweighted(), forest.graph, lacks_edges)
    return subgraph_of(context.vertices, spanner, context.summary | {"additive": additive})


def _spanning_forest(decoder: IbltDecoder, known: Sequence[Edges]) -> _Forest:
    """Finds a spanning forest of the `known` edges and of those that are still in the IBLTs."""
    trees = UnionFind(decoder.size)
    forest = [edges.where(trees.link(edges.src, edges.dst)) for edges in known]
    recovered = []
    while True:
        edges = decoder.retry(trees.sets_of)
        recovered.append(edges)
        joining = edges.where(trees.link(edges.src, edges.dst))
        forest.append(joining)
        if len(joining.src) == 0:
            break
    decoder.raise_if_stuck()
    graph = Graph.of_lengths(decoder.size, Edges.concatenate(forest))
    return _Forest(graph, Edges.concatenate(recovered))


def _pair_codes(graph: Graph) -> Integers:
    """Encodes the unordered pair of each edge's ends as one number."""
    return np.minimum(graph.src, graph.dst) * graph.size + np.maximum(graph.src, graph.dst)


def _fill_budget(graph: Graph, is_needed: Flags, stars: Edges, budget: int) -> Flags:
    """Marks the needed edges, and up to `budget` in all. The vertices pick the others in turns."""
    centers = np.arange(graph.size)
    centers[stars.src] = stars.dst
    turns = _turns(graph.adjacency(), centers)
    turns[is_needed] = -1
    is_kept = is_needed.copy()
    is_kept[np.argsort(turns, kind="stable")[:budget]] = True
    return is_kept


@kernel
def _turns(adjacency: Adjacency, centers: Integers) -> Integers:
    """Returns the turn in which each edge is first picked, if every vertex picks one per turn.

    A vertex first picks one edge to each adjacent star. That edge replaces its other edges to the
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
    """Returns an upper bound on the hops that the spanner adds to any distance.

    Each edge that was left out has both ends in one tree of the forest. Take a shortest path, and
    replace all of it from its first to its last vertex in that tree by a path of the spanner within
    the tree's vertices. That adds less than their diameter, and is done at most once for each tree.
    Besides, no distance grows by as much as the diameter of its component.
    """
    trees = forest.components()
    within_trees = spanner.where(trees[spanner.src] == trees[spanner.dst])
    diameters = np.minimum(tree_diameters(forest), component_diameters(within_trees, _SWEEPS))
    lacking_trees = np.unique(trees[lacks_edges])
    per_tree = np.maximum(diameters[lacking_trees] - 1, 0)
    per_component = np.bincount(spanner.components()[lacking_trees], per_tree, spanner.size)
    if len(lacking_trees) > 1:
        per_component = np.minimum(per_component, component_diameters(spanner, _SWEEPS) - 1)
    return int(per_component.max(initial=0))
