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

1. The first pass recovers every edge that it can, which includes that from each node to its lowest
   neighbour, and clusters grow around sampled centers.
2. Each further pass but the last samples edges to adjacent clusters, and the clusters grow again.
3. The last pass samples one link to each adjacent cluster. The spanner consists of the links and
   the edges along which the clusters grew.

The recovered edges are carried from decoder to decoder, and the later passes sample only from the
others. If there are no others, all rounds follow the first pass at once, and no other is made.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.distances import cluster_growth
from beam_graphsketch.algorithms.distances.cluster_growth import KnownArcs, Offers
from beam_graphsketch.algorithms.distances.neighbor_recovery import Unread, recover_edges
from beam_graphsketch.algorithms.distances.spanner_clusters import (
    Arcs,
    Clusters,
    LinkGroups,
    Links,
    group_of,
    neighbor_config,
)
from beam_graphsketch.algorithms.distances.spanner_links import linked
from beam_graphsketch.algorithms.distances.spanner_result import Answer, SpannerResult
from beam_graphsketch.algorithms.distances.weight_classes import Nodes
from beam_graphsketch.algorithms.framework import edge_chunks
from beam_graphsketch.algorithms.framework.stages import Finished, PassContext, Stage
from beam_graphsketch.parameters import (
    DEFAULT_COLUMNS,
    MAX_SPANNER_K,
    Representation,
    checked_class_eps,
    checked_integer,
)
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import class_width, classes_of
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.l0.group_sampling import GroupSamplers, grouped, sample_parts

Grow = Callable[[Clusters, KnownArcs], Clusters]
"""One round of growth: takes the clusters and the edges that are known, and gives larger ones."""

# Below this, a sum of multiplicities is exact in a float.
_EXACT_FLOAT_LIMIT = 2**53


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
        rounds = [partial(cluster_growth.grow_known_balls, self.k)]
        return _Passes(self, rounds, stretch=2**self.k - 1).stages()

    def baswana_sen(self) -> list[Stage]:
        """Grows the clusters by one hop in each of k - 1 rounds, and then links them."""
        exponents = [level / self.k for level in range(1, self.k)]
        rounds = [partial(cluster_growth.grow_by_one_hop, exponent) for exponent in exponents]
        return _Passes(self, rounds, stretch=2 * self.k - 1).stages()

    def contraction(self) -> list[Stage]:
        """Merges whole clusters in each of about log2(k) rounds, and then links them."""
        count = math.ceil(math.log2((self.k + 1) / 2))
        exponents = [(2**level - 1) / self.k for level in range(1, count + 1)]
        rounds = [partial(cluster_growth.contract, exponent) for exponent in exponents]
        return _Passes(self, rounds, stretch=2 * 3**count - 1, by_cluster=True).stages()


class _Growing(NamedTuple):
    """What a pass that grows the clusters starts from. The recovered edges are carried to it."""

    clusters: Clusters
    rounds_done: int
    unread: Unread | None
    multiplicity: float
    """The total multiplicity of the graph's edges. Only valid without weights."""


class _Linking(NamedTuple):
    """What the last pass starts from. The clusters' trees and the recovered edges are carried."""

    nodes: Nodes
    links: Links
    unread: Unread | None
    multiplicity: float
    tree_chunks: int
    """How many of the carried chunks, from the first on, hold the trees."""


@dataclass(frozen=True)
class _Passes:
    """The routes and decoders of one algorithm."""

    options: Spanners
    rounds: Sequence[Grow]
    stretch: int
    by_cluster: bool = False
    """Whether whole clusters join others as they grow. Otherwise single nodes do."""

    def stages(self) -> list[Stage]:
        options = self.options
        config = neighbor_config(self._class_width)
        neighbors = LayeredIblt(config, options.seed, options.representation, options.weighted)
        samplers = GroupSamplers(
            seed=options.seed,
            representation=options.representation,
            sketch_columns=options.sketch_columns,
            weighted=options.weighted,
        )
        growing = Stage(samplers, self._decode_offers, self._route_offers, both_ends=False)
        linking = Stage(samplers, self._decode_links, self._route_links, both_ends=False)
        first = Stage(neighbors, self._decode_neighbors)
        return [first, *[growing] * (len(self.rounds) - 1), linking]

    @property
    def _class_width(self) -> int:
        return class_width(self.options.eps)

    def _decode_neighbors(self, context: PassContext[None], blocks: Sequence[LayeredIblt]) -> Any:
        chunks, nodes, unread, multiplicity = recover_edges(context, blocks)
        if self.options.prefers_whole and unread is None:
            is_weighted = edge_chunks.has_weights(chunks)
            graph = edge_chunks.graph_of_lengths(len(context.vertices), chunks)
            # Only edges of different weights can be parallel.
            whole = SpannerResult(graph.lightest() if is_weighted else graph, 1, is_whole=True)
            return Finished(self.options.answer(context, whole))
        context.carried = chunks
        return self._grow(
            context, _Growing(Clusters.singletons(nodes), 0, unread, multiplicity), []
        )

    def _route_offers(self, context: PassContext[_Growing], edges: Edges) -> pa.Table:
        """Groups the edges to lower centers by the node or the cluster that could join those."""
        clusters, _, unread, _ = context.last_result
        arcs = self._unread_arcs(clusters.nodes, unread, edges)
        offers = Offers.of(clusters.labels, arcs, self.by_cluster)
        # Centers are grouped by the bit length of their number. The lowest group has few of them,
        # so whichever is sampled from it is nearly the lowest on offer.
        _, bit_lengths = np.frexp(offers.centers)
        groups = group_of(offers.joiners, bit_lengths.astype(np.int64))
        return grouped(groups, offers.arcs.edges, context.vertices.salt)

    def _decode_offers(
        self, context: PassContext[_Growing], blocks: Sequence[GroupSamplers]
    ) -> Any:
        return self._grow(context, context.last_result, _sampled_edges(context, blocks))

    def _grow(self, context: PassContext[Any], state: _Growing, sampled: list[pa.Table]) -> Any:
        """Grows the clusters for one round or, if every edge is known, finishes the spanner."""
        clusters, rounds_done, unread, multiplicity = state
        known = KnownArcs(context.carried + sampled, partial(self._arcs, clusters.nodes))
        for grow in self.rounds[rounds_done:]:
            clusters = grow(clusters, known)
            rounds_done += 1
            if unread and rounds_done < len(self.rounds):
                return _Growing(clusters, rounds_done, unread, multiplicity)
        known.chunks.clear()
        # Two rounds may have grown along the same edge.
        trees = clusters.trees if rounds_done == 1 else [context.vertices.distinct(clusters.trees)]
        chunks = edge_chunks.chunks_of(trees)
        context.carried[:0] = chunks
        linking = _Linking(clusters.nodes, Links.of(clusters), unread, multiplicity, len(chunks))
        return linking if unread else Finished(self._answer(context, linking))

    def _route_links(self, context: PassContext[_Linking], edges: Edges) -> pa.Table:
        """Groups the edges between clusters by the link that can replace them."""
        state = context.last_result
        arcs = self._unread_arcs(state.nodes, state.unread, edges)
        candidates = state.links.groups(arcs, self.stretch)
        return grouped(candidates.groups, candidates.edges, context.vertices.salt)

    def _decode_links(self, context: PassContext[_Linking], blocks: Sequence[GroupSamplers]) -> Any:
        context.carried += _sampled_edges(context, blocks)
        return self._answer(context, context.last_result)

    def _answer(self, context: PassContext[Any], state: _Linking) -> Any:
        """Puts the spanner together from the carried edges, and answers the query with it."""

        def groups_of(edges: Edges) -> LinkGroups:
            return state.links.groups(self._arcs(state.nodes, edges), self.stretch)

        trees = context.carried[: state.tree_chunks]
        del context.carried[: state.tree_chunks]
        chunks, allowances = linked(trees, context.carried, groups_of, self.stretch)
        trees.clear()
        is_whole = False
        if not self.options.weighted and not context.summary["negative_edges"]:
            # No edge was left out if the multiplicities add up to those of the whole graph.
            total = sum(edge_chunks.edges_in(chunk).counts.sum(dtype=float) for chunk in chunks)
            is_whole = total < _EXACT_FLOAT_LIMIT and total == state.multiplicity
        graph = edge_chunks.graph_of_lengths(len(context.vertices), chunks)
        if allowances is None:
            spanner = SpannerResult(graph, self.stretch, is_whole)
        else:
            spanner = SpannerResult.of(graph, self.stretch, self._class_width, allowances)
        return self.options.answer(context, spanner)

    def _unread_arcs(self, nodes: Nodes, unread: Unread | None, edges: Edges) -> Arcs:
        """Returns arcs for the updates of a later pass whose edges may not have been recovered."""
        assert unread
        arcs = self._arcs(nodes, edges)
        return arcs.where(unread.may_hold(arcs))

    def _arcs(self, nodes: Nodes, edges: Edges) -> Arcs:
        if not self.options.weighted:
            edges = edges._replace(payloads=np.zeros_like(edges.payloads))
        if edges.payloads.any():
            return Arcs.of(nodes, edges, classes_of(edges.payloads, self._class_width))
        return Arcs.of(nodes, edges, np.zeros(len(edges.src), np.int64))


def _sampled_edges(context: PassContext[Any], blocks: Sequence[GroupSamplers]) -> list[pa.Table]:
    """Empties the samplers, and returns chunks with one edge of each group that has any."""
    parts = [part for block in blocks for part in block.take_arrays()]
    sampled = sample_parts(edge_chunks.drained(parts), blocks[0].config, len(context.vertices))
    return edge_chunks.chunks_of(map(context.check_negatives, sampled))
