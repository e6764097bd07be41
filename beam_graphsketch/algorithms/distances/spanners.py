"""Three spanners of a log with deletions, each a way to grow the clusters of `clustering.py`.

    Method       Source                                    Stretch          Passes
    two_pass     Kapralov and Woodruff, Algorithms 1, 2    2**k - 1         2
    baswana_sen  Ahn, Guha and McGregor, section 5         2k - 1           k
    contraction  Ahn, Guha and McGregor, section 5.1       2 * 3**r - 1     r + 1

There r is log2((k + 1) / 2), rounded up. The stretches are those of this code, which
docs/distances.md compares with the papers. Weights add a factor of at most 1 + eps.
Guarantee: the stretch holds for every edge, or a `DecodeError` is raised.
Space: about n**(1 + 1/k) l0 sketches, for each class of weight.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.distances import spanner_clusters
from beam_graphsketch.algorithms.distances.neighbor_recovery import recovered
from beam_graphsketch.algorithms.distances.spanner_clusters import (
    NONE,
    Arcs,
    Clusters,
    Links,
    adopted,
    group_of,
)
from beam_graphsketch.algorithms.distances.spanner_result import Answer, SpannerResult
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.graphs.distance.balls import balls_of
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Result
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
from beam_graphsketch.sketches.l0.group_sampling import GroupSamplers, drawn_from, grouped

Grow = Callable[[Clusters, Arcs], Clusters]


class ClusteringState:
    """The plan between passes."""

    def __init__(self, clusters: Clusters) -> None:
        self.clusters = clusters
        self.links = Links.of(clusters)


class Answered(NamedTuple):
    """The plan once the first pass has given the result. The later passes then sketch nothing."""

    result: Result


@dataclass(frozen=True)
class Spanners:
    k: int
    eps: float
    answer: Answer
    seed: int
    representation: Representation
    sketch_columns: int = DEFAULT_COLUMNS
    weighted: bool = True
    prefers_whole: bool = False
    """Whether `answer` gets the graph itself, and no spanner, if the first pass gives all of it."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", checked_integer("k", self.k, 2, MAX_SPANNER_K))
        object.__setattr__(self, "eps", checked_class_eps(self.eps))

    def two_pass(self) -> list[Stage]:
        # Balls of more than one hop use every edge that can be read.
        first = self._first(partial(trees, self.k), reads_all=self.k > 2)
        return [first, self._last(2**self.k - 1)]

    def baswana_sen(self) -> list[Stage]:
        first, *later = (partial(_step_out, at / self.k) for at in range(1, self.k))
        growing = [self._later(grow, whole=False) for grow in later]
        return [self._first(first), *growing, self._last(2 * self.k - 1)]

    def contraction(self) -> list[Stage]:
        rounds = math.ceil(math.log2((self.k + 1) / 2))
        first, *later = (partial(_contract, (2**at - 1) / self.k) for at in range(1, rounds + 1))
        growing = [self._later(grow, whole=True) for grow in later]
        return [self._first(first), *growing, self._last(2 * 3**rounds - 1)]

    @property
    def _width(self) -> int:
        return class_width(self.eps)

    def _first(self, grow: Grow, reads_all: bool = False) -> Stage:
        """A pass that finds each node's lowest neighbour or, with `reads_all`, all that it can."""

        def decode(
            context: PassContext[Any], blocks: Sequence[LayeredIblt]
        ) -> ClusteringState | Answered:
            if not (reads_all or self.prefers_whole):
                return ClusteringState(grow(*spanner_clusters.first_neighbors(context, blocks)))
            known = recovered(context, blocks)
            if self.prefers_whole and known.is_whole:
                graph = Graph.of_lengths(len(context.vertices), known.edges)
                return Answered(self.answer(context, SpannerResult.whole(graph)))
            return ClusteringState(
                grow(*spanner_clusters.known_neighbors(context, known, self._width))
            )

        shape = spanner_clusters.neighbor_config(self._width)
        return Stage(LayeredIblt(shape, self.seed, self.representation, self.weighted), decode)

    def _later(self, grow: Grow, whole: bool) -> Stage:
        """A pass that finds offers for each node or, with `whole`, for each cluster."""

        def offers(plan: ClusteringState, arcs: Arcs) -> tuple[Edges, Integers]:
            labels = plan.clusters.labels
            arcs = arcs.turned(labels[arcs.tails] < labels[arcs.heads])
            own = labels[arcs.tails]
            offered = labels[arcs.heads]
            # Centers are grouped by their rank's power of two, so the best group has few.
            groups = group_of(own if whole else arcs.tails, np.frexp(offered)[1].astype(np.int64))
            is_offer = (offered != NONE) & (offered != own)
            return arcs.edges.where(is_offer), groups[is_offer]

        def decode(context: PassContext[Any], drawn: Edges) -> ClusteringState:
            return ClusteringState(grow(context.last_result.clusters, self._arcs(context, drawn)))

        return self._drawing(offers, decode, lambda _, plan: plan)

    def _last(self, hops: int) -> Stage:
        """A pass that links each node or cluster to the clusters next to it."""

        def links(plan: ClusteringState, arcs: Arcs) -> tuple[Edges, Integers]:
            return plan.links.groups(arcs, hops)[:2]

        def decode(context: PassContext[Any], drawn: Edges) -> Any:
            size = len(context.vertices)
            clusters = context.last_result.clusters
            drawn, _, tree_hops = context.last_result.links.groups(self._arcs(context, drawn), hops)
            edges = Edges.concatenate([*clusters.trees, drawn])
            # A path that stands in for an edge has at most one link, which gets its spare hops.
            shares = np.append(np.ones(len(edges.src) - len(drawn.src)), hops - tree_hops)
            spanned = SpannerResult.of(Graph.of_lengths(size, edges), hops, self._width, shares)
            if not self.weighted and not context.summary["negative_edges"]:
                copies = Graph.of_capacities(size, edges).lightest().weights.sum()
                is_exact = copies < 2**53
                spanned = spanned._replace(is_whole=is_exact and copies == clusters.multiplicity)
            return self.answer(context, spanned)

        def with_all_passes(context: PassContext[Any], plan: Answered) -> Result:
            return Result(plan.result.table, plan.result.summary | context.summary)

        return self._drawing(links, decode, with_all_passes)

    def _drawing(
        self,
        grouping: Callable[[ClusteringState, Arcs], tuple[Edges, Integers]],
        decode: Callable[[PassContext[Any], Edges], Any],
        decode_answered: Callable[[PassContext[Any], Answered], Any],
    ) -> Stage:
        """A pass that sorts edges into groups, and decodes one edge of each group."""

        def route(context: PassContext[Any], edges: Edges) -> pa.Table:
            if isinstance(context.last_result, Answered):
                return grouped(edges.src[:0], edges.where(slice(0)), context.vertices.salt)
            members, groups = grouping(context.last_result, self._arcs(context, edges))
            return grouped(groups, members, context.vertices.salt)

        def hash_index(context: PassContext[Any], blocks: Sequence[GroupSamplers]) -> Any:
            if isinstance(context.last_result, Answered):
                return decode_answered(context, context.last_result)
            return decode(
                context, context.check_negatives(drawn_from(blocks, len(context.vertices))[1])
            )

        return Stage(self._samplers(), hash_index, route, both_ends=False)

    def _samplers(self) -> GroupSamplers:
        return GroupSamplers(
            seed=self.seed,
            representation=self.representation,
            sketch_columns=self.sketch_columns,
            weighted=self.weighted,
        )

    def _arcs(self, context: PassContext[Any], edges: Edges) -> Arcs:
        if not self.weighted:
            edges = edges._replace(payloads=np.zeros_like(edges.payloads))
        return Arcs.of(
            context.last_result.clusters.nodes, edges, classes_of(edges.payloads, self._width)
        )


def trees(k: int, clusters: Clusters, arcs: Arcs) -> Clusters:
    """Each node joins the lowest center that reaches it along the arcs, in either direction.

    As in the paper, a center of level i < k is sampled with probability n**(-i/k), and its cluster
    has a diameter of at most 2**(i + 1) - 2. Here it takes the whole ball of radius 2**i - 1. So if
    any node of that ball is next to a center of level i + 1, that center reaches all of them, which
    is the paper's rule for attaching a cluster to a parent.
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
    labels = np.unique(levels[balls.centers] * size + balls.centers, return_inverse=True)[1]
    radii = np.zeros(size, np.int64)
    np.maximum.at(radii, labels, balls.depths)
    paths = arcs.edges.where(balls.is_on_path)
    return replace(clusters, rounds=(labels,), radii=(radii,), trees=(paths,))


def _step_out(exponent: float, clusters: Clusters, arcs: Arcs) -> Clusters:
    """A node joins a sampled cluster next to it. The radius grows by 1."""
    is_sampled = clusters.nodes.sampled(exponent)
    offers = clusters.labels[arcs.heads]
    labels, edges = adopted(clusters.labels, arcs.tails, offers, arcs.edges, is_sampled)
    return clusters.after(labels, clusters.radii[-1] + 1, edges)


def _contract(exponent: float, clusters: Clusters, arcs: Arcs) -> Clusters:
    """A whole cluster joins a sampled one next to it. A radius r grows to at most 3r + 1."""
    labels = clusters.labels
    is_sampled = clusters.nodes.sampled(exponent)
    takers = labels[arcs.tails]
    offers = labels[arcs.heads]
    parents, edges = adopted(np.arange(len(labels)), takers, offers, arcs.edges, is_sampled)
    labels = np.where(labels == NONE, NONE, parents[labels])
    return clusters.after(labels, 3 * clusters.radii[-1] + 1, edges)
