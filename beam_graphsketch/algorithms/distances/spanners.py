"""Three spanners of a log with deletions. They differ in how they grow their clusters.

    Method       Source                                    Stretch          Passes
    two_pass     Kapralov and Woodruff, Algorithms 1, 2    2**k - 1         2
    baswana_sen  Ahn, Guha and McGregor, section 5         2k - 1           k
    contraction  Ahn, Guha and McGregor, section 5.1       2 * 3**r - 1     r + 1

Here r is log2((k + 1) / 2), rounded up. The stretches are those of this code, which
docs/distances.md compares with the papers. Weights multiply them by at most 1 + eps.
Guarantee: the stretch holds for every edge, or a `DecodeError` is raised.
Space: about n**(1 + 1/k) l0 samplers per weight class.

All three have the same outline. The module `spanner_clusters` explains its terms.

1. The first pass finds each node's lowest neighbour, and clusters grow around sampled centers.
2. Each further pass but the last samples edges to adjacent clusters, and the clusters grow again.
3. The last pass samples one link to each adjacent cluster. The spanner consists of the links and
   the edges along which the clusters grew.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.distances import spanner_clusters
from beam_graphsketch.algorithms.distances.neighbor_recovery import recover_edges
from beam_graphsketch.algorithms.distances.spanner_clusters import (
    UNCLUSTERED,
    Arcs,
    Clusters,
    Links,
    group_of,
    join_lowest_center,
)
from beam_graphsketch.algorithms.distances.spanner_result import Answer, SpannerResult
from beam_graphsketch.algorithms.framework.stages import Finished, PassContext, Stage
from beam_graphsketch.graphs.distance.balls import balls_of
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.parameters import (
    DEFAULT_COLUMNS,
    MAX_SPANNER_K,
    Representation,
    checked_class_eps,
    checked_integer,
)
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import class_width, classes_of
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.l0.group_sampling import GroupSamplers, grouped, sample_groups

Grow = Callable[[Clusters, Arcs], Clusters]
"""One round of growth: takes the clusters and the arcs that a pass found, and gives larger ones."""

# Below this, a sum of multiplicities is exact in a float.
_EXACT_FLOAT_LIMIT = 2**53


class ClusteringState:
    """The clusters so far, and the groups that the last pass would sort the edges into."""

    def __init__(self, clusters: Clusters) -> None:
        self.clusters = clusters
        self.links = Links.of(clusters)


class _GroupedEdges(NamedTuple):
    edges: Edges
    groups: Integers


@dataclass(frozen=True)
class Spanners:
    """The parameters of a spanner. Each public method returns the stages of one algorithm."""

    k: int
    eps: float
    """Weights within a factor of 1 + eps form a class."""
    answer: Answer
    seed: int
    representation: Representation
    sketch_columns: int = DEFAULT_COLUMNS
    weighted: bool = True
    prefers_whole: bool = False
    """Whether `answer` gets the graph itself, and no spanner, if the first pass recovers it all."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", checked_integer("k", self.k, 2, MAX_SPANNER_K))
        object.__setattr__(self, "eps", checked_class_eps(self.eps))

    def two_pass(self) -> list[Stage]:
        """Grows balls around the centers of all levels at once, and then links them."""
        # Balls of more than one hop use every edge that can be recovered.
        first = self._first_pass(partial(grow_balls, self.k), recovers_all=self.k > 2)
        return [first, self._linking_pass(stretch=2**self.k - 1)]

    def baswana_sen(self) -> list[Stage]:
        """Grows the clusters by one hop in each of k - 1 rounds, and then links them."""
        rounds = [partial(_grow_by_one_hop, level / self.k) for level in range(1, self.k)]
        return [
            self._first_pass(rounds[0]),
            *(self._growing_pass(grow, by_cluster=False) for grow in rounds[1:]),
            self._linking_pass(stretch=2 * self.k - 1),
        ]

    def contraction(self) -> list[Stage]:
        """Merges whole clusters in each of about log2(k) rounds, and then links them."""
        count = math.ceil(math.log2((self.k + 1) / 2))
        rounds = [partial(_contract, (2**level - 1) / self.k) for level in range(1, count + 1)]
        return [
            self._first_pass(rounds[0]),
            *(self._growing_pass(grow, by_cluster=True) for grow in rounds[1:]),
            self._linking_pass(stretch=2 * 3**count - 1),
        ]

    @property
    def _class_width(self) -> int:
        return class_width(self.eps)

    def _first_pass(self, grow: Grow, recovers_all: bool = False) -> Stage:
        """Finds each node's lowest neighbour or, with `recovers_all`, every edge that it can."""

        def decode(context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> Any:
            if recovers_all or self.prefers_whole:
                known = recover_edges(context, blocks)
                if self.prefers_whole and known.is_whole:
                    graph = Graph.of_lengths(len(context.vertices), known.edges)
                    return Finished(self.answer(context, SpannerResult.whole(graph)))
                clusters, arcs = spanner_clusters.known_neighbors(context, known, self._class_width)
            else:
                clusters, arcs = spanner_clusters.first_neighbors(context, blocks)
            return ClusteringState(grow(clusters, arcs))

        config = spanner_clusters.neighbor_config(self._class_width)
        return Stage(LayeredIblt(config, self.seed, self.representation, self.weighted), decode)

    def _growing_pass(self, grow: Grow, by_cluster: bool) -> Stage:
        """Samples edges to lower centers from each node or, with `by_cluster`, each cluster."""

        def group_offers(clustering: ClusteringState, arcs: Arcs) -> _GroupedEdges:
            labels = clustering.clusters.labels
            arcs = arcs.reversed_where(labels[arcs.tails] < labels[arcs.heads])
            own_centers = labels[arcs.tails]
            offers = labels[arcs.heads]
            joiners = own_centers if by_cluster else arcs.tails
            # Centers are grouped by the bit length of their number. The lowest group has few of
            # them, so whichever is sampled from it is nearly the lowest on offer.
            _, bit_lengths = np.frexp(offers)
            groups = group_of(joiners, bit_lengths.astype(np.int64))
            is_offer = (offers != UNCLUSTERED) & (offers != own_centers)
            return _GroupedEdges(arcs.edges.where(is_offer), groups[is_offer])

        def decode(
            context: PassContext[ClusteringState], blocks: Sequence[GroupSamplers]
        ) -> ClusteringState:
            clustering = context.last_result
            arcs = self._arcs(clustering, _sampled_edges(context, blocks))
            return ClusteringState(grow(clustering.clusters, arcs))

        return self._sampling_stage(group_offers, decode)

    def _linking_pass(self, stretch: int) -> Stage:
        """Samples a link from each node or cluster to each adjacent cluster, and answers."""

        def group_links(clustering: ClusteringState, arcs: Arcs) -> _GroupedEdges:
            candidates = clustering.links.groups(arcs, stretch)
            return _GroupedEdges(candidates.edges, candidates.groups)

        def decode(context: PassContext[ClusteringState], blocks: Sequence[GroupSamplers]) -> Any:
            clustering = context.last_result
            sampled = _sampled_edges(context, blocks)
            return self.answer(context, self._spanner(context, clustering, sampled, stretch))

        return self._sampling_stage(group_links, decode)

    def _spanner(
        self, context: PassContext[Any], clustering: ClusteringState, sampled: Edges, stretch: int
    ) -> SpannerResult:
        """Puts the spanner together from the clusters' trees and the sampled links."""
        size = len(context.vertices)
        clusters = clustering.clusters
        links = clustering.links.groups(self._arcs(clustering, sampled), stretch)
        edges = Edges.concatenate([*clusters.trees, links.edges])
        # A path that replaces an edge has at most one link, which may use all of its spare hops.
        tree_edge_count = len(edges.src) - len(links.edges.src)
        spare_hops = stretch - links.tree_hops
        allowances = np.append(np.ones(tree_edge_count), spare_hops.astype(float))
        graph = Graph.of_lengths(size, edges)
        spanner = SpannerResult.of(graph, stretch, self._class_width, allowances)
        if self.weighted or context.summary["negative_edges"]:
            return spanner
        # No edge was left out if the multiplicities add up to those of the whole graph.
        multiplicity = Graph.of_capacities(size, edges).lightest().weights.sum()
        is_exact = multiplicity < _EXACT_FLOAT_LIMIT
        return spanner._replace(is_whole=is_exact and multiplicity == clusters.multiplicity)

    def _sampling_stage(
        self,
        group_edges: Callable[[ClusteringState, Arcs], _GroupedEdges],
        decode: Callable[[PassContext[ClusteringState], Sequence[GroupSamplers]], Any],
    ) -> Stage:
        """Returns a stage that sorts the edges into groups, and keeps an l0 sampler per group."""

        def route(context: PassContext[ClusteringState], edges: Edges) -> pa.Table:
            clustering = context.last_result
            members, groups = group_edges(clustering, self._arcs(clustering, edges))
            return grouped(groups, members, context.vertices.salt)

        samplers = GroupSamplers(
            seed=self.seed,
            representation=self.representation,
            sketch_columns=self.sketch_columns,
            weighted=self.weighted,
        )
        return Stage(samplers, decode, route, both_ends=False)

    def _arcs(self, clustering: ClusteringState, edges: Edges) -> Arcs:
        if not self.weighted:
            edges = edges._replace(payloads=np.zeros_like(edges.payloads))
        classes = classes_of(edges.payloads, self._class_width)
        return Arcs.of(clustering.clusters.nodes, edges, classes)


def _sampled_edges(context: PassContext[Any], blocks: Sequence[GroupSamplers]) -> Edges:
    """Returns one edge of each group that has any."""
    _, edges = sample_groups(blocks, len(context.vertices))
    return context.check_negatives(edges)


def grow_balls(k: int, clusters: Clusters, arcs: Arcs) -> Clusters:
    """Each node joins the lowest center that reaches it along the arcs, in either direction.

    As in Kapralov and Woodruff, a center of level i < k is sampled with probability n**(-i/k), and
    its cluster has a diameter of at most 2**(i + 1) - 2. Here it takes the whole ball of radius
    2**i - 1. So if any node of that ball is adjacent to a center of level i + 1, that center
    reaches all of them, which is the paper's rule for attaching a cluster to a parent.
    """
    size = len(clusters.nodes)
    levels = np.zeros(size, np.int64)
    for level in range(1, k):
        levels += clusters.nodes.sampled(level / k)
    reach = 2**levels - 1
    if k == 2:
        # A ball of one hop needs only the arcs that lead to a center.
        arcs = arcs.where(levels[arcs.heads] > 0)
    else:
        # The nodes that no center reaches form stars, since one edge can then link two stars.
        reach = np.maximum(reach, 1)
    balls = balls_of(Graph(size, arcs.tails, arcs.heads, np.ones(len(arcs.tails))), reach)

    # The clusters are numbered by level, and within a level by center.
    _, labels = np.unique(levels[balls.centers] * size + balls.centers, return_inverse=True)
    radii = np.zeros(size, np.int64)
    np.maximum.at(radii, labels, balls.depths)
    paths = arcs.edges.where(balls.is_on_path)
    return replace(clusters, rounds=(labels,), radii=(radii,), trees=(paths,))


def _grow_by_one_hop(exponent: float, clusters: Clusters, arcs: Arcs) -> Clusters:
    """Each node joins an adjacent cluster, of those sampled with probability n ** -exponent.

    The radius grows by 1.
    """
    is_sampled = clusters.nodes.sampled(exponent)
    offers = clusters.labels[arcs.heads]
    labels, tree = join_lowest_center(clusters.labels, arcs.tails, offers, arcs.edges, is_sampled)
    return clusters.with_round(labels, clusters.radii[-1] + 1, tree)


def _contract(exponent: float, clusters: Clusters, arcs: Arcs) -> Clusters:
    """Each whole cluster joins an adjacent one, of those sampled with probability n ** -exponent.

    A radius r grows to at most 3r + 1.
    """
    labels = clusters.labels
    is_sampled = clusters.nodes.sampled(exponent)
    own_centers = np.arange(len(labels))
    joiners = labels[arcs.tails]
    offers = labels[arcs.heads]
    parents, tree = join_lowest_center(own_centers, joiners, offers, arcs.edges, is_sampled)
    labels = np.where(labels == UNCLUSTERED, UNCLUSTERED, parents[labels])
    return clusters.with_round(labels, 3 * clusters.radii[-1] + 1, tree)
