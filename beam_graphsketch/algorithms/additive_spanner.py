"""A spanner that adds at most a fixed number of hops to any distance, in one pass with deletions.

Source: Kapralov and Woodruff, Algorithm 3.
Guarantee: the bound in the summary holds for every pair, or a `DecodeError` is raised. It is
O(n log(d) / d) in expectation. There are at most d edges for each vertex.
Space: for each vertex its edges or O(d * log(degree)) cells, whichever is smaller.

A vertex with at most d edges keeps them all. The others hang from their lowest neighbours, and a
spanning forest joins those stars. A shortest path need enter each of its trees only once.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from beam_graphsketch.algorithms import clustering
from beam_graphsketch.algorithms.recovery import Recovery
from beam_graphsketch.algorithms.stages import Findings, Stage
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.naming import subgraph_of
from beam_graphsketch.graphs.paths import tree_diameters
from beam_graphsketch.graphs.results import Subgraph
from beam_graphsketch.graphs.union_find import UnionFind
from beam_graphsketch.parameters import Representation
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.layered import LayeredSketches
from beam_graphsketch.sketches.layering import BY_PRIORITY, Shape, cells_for

Blocks = Sequence[LayeredSketches]


def stages(d: int, seed: int, representation: Representation) -> list[Stage]:
    neighbors = LayeredSketches(clustering.neighbor_shape(0), seed, representation)
    edges = LayeredSketches(Shape(BY_PRIORITY, cells_for(d / 2)), seed, representation)
    return [Stage(neighbors, _stars), Stage(edges, partial(_spanner, d))]


def _stars(findings: Findings, blocks: Blocks) -> Edges:
    """The edge from each vertex to its lowest neighbour, if that is lower than itself."""
    clusters, arcs = clustering.first_neighbors(findings, blocks)
    everyone = np.ones(len(clusters.nodes), bool)
    return clustering.adopted(clusters.labels, *arcs, everyone)[1]


def _spanner(d: int, findings: Findings, blocks: Blocks) -> Subgraph:
    recovery, size = Recovery(findings, blocks), len(findings.vertices)
    alone = [recovery.across(layer) for layer in recovery.tabled]
    known = Edges.concatenate([recovery.take_exact(), *alone])
    is_low = np.bincount(np.append(known.src, known.dst), minlength=size) <= d
    for unread in recovery.unread.values():
        is_low[unread] = False

    trees, forest = UnionFind(size), []

    def take(edges: Edges) -> bool:
        forest.append(edges.where(trees.link(edges.src, edges.dst)))
        return len(forest[-1].src) > 0

    is_kept = is_low[known.src] | is_low[known.dst]
    take(findings.plan.where(~is_low[findings.plan.src]))
    take(known.where(~is_kept))
    while take(recovery.retry(trees.sets_of)):
        pass
    recovery.check()

    joining = Graph.of_lengths(size, Edges.concatenate(forest))
    additive = int(np.maximum(tree_diameters(joining) - 1, 0).sum())
    graph = Graph.union(size, [Graph.of_lengths(size, known.where(is_kept)), joining]).lightest()
    return subgraph_of(findings.vertices, graph, findings.summary | {"additive": additive})
