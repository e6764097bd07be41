"""A spectral sparsifier built from the spanners of many samples of the graph.

Source: Kapralov and Woodruff, Algorithms 4 to 6.
Guarantee: the Laplacian's quadratic form is kept within 1 +- eps, as measured in docs/spectral.md.
Passes: two, with deletions. All spanners share them.
Space: that of O(log(degree) / eps**2) spanners, which in practice is more than the graph takes.

1. At level t, an edge is sampled with probability weight / 2**t, and assigned by its hash to one of
   many *subsamples*. A few further subsamples per level, as dense as those, serve for estimates.
2. Every subsample gets a two-pass spanner. The spanner code takes subsamples for weight classes, so
   one sketch holds them all.
3. Algorithm 4: an edge's *robust connectivity* is the first level at which its ends are far apart
   in most of the subsamples for estimates.
4. Algorithms 5 and 6: at that level the spanner of the edge's own subsample must hold the edge, if
   it was sampled. So these edges of the spanners, each with weight 2**t, are an unbiased sample.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.distances import spanner_clusters
from beam_graphsketch.algorithms.distances.cluster_growth import grow_balls
from beam_graphsketch.algorithms.distances.spanner_clusters import (
    Arcs,
    Clusters,
    Links,
    group_of,
    owner_of,
)
from beam_graphsketch.algorithms.framework.accumulator_tuple import AccumulatorTuple
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.algorithms.sampling.by_capacity import repeated_heavy_hitters
from beam_graphsketch.algorithms.sampling.degrees import NetDegrees
from beam_graphsketch.algorithms.sampling.sample_size import SpectralSampleSize, is_calibrated
from beam_graphsketch.algorithms.sampling.self_check import MeasuredCuts, Truth
from beam_graphsketch.algorithms.sampling.thinning import LAST_HASH, check_weights, sparsifier_of
from beam_graphsketch.algorithms.sampling.variance_checks import check_sample_by_weight
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.distance import shortest_paths
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Subgraph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.parameters import Representation
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, Words
from beam_graphsketch.sketches.dense_vector import DenseVector
from beam_graphsketch.sketches.edge_encoding import payloads_of, weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import (
    FLAT,
    IbltConfig,
    cells_for,
    classes_of,
    hashes_of,
    uniform_hashes,
)
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.ids.hashing import salt_of
from beam_graphsketch.sketches.ids.vertex_ids import keyed
from beam_graphsketch.sketches.l0.group_sampling import GroupSamplers, grouped, sample_groups
from beam_graphsketch.sketches.vertex_arrays import offsets_of

# The spanners have a stretch of 2**k - 1 = 3. As in Algorithm 4, two vertices are near if a spanner
# joins them within the square of the stretch.
_SPANNER_K = 2
_NEAR_HOPS = 9
# The subsamples for estimates at each level, and in how many of them two vertices may be near and
# still count as far apart. More of them make the estimates steadier and the sketch larger.
_ESTIMATES = 8
_MOST_NEAR = 2
# The most subsamples per level. Their ids then fit in the bits of a weight.
_MOST_SUBSAMPLES = 2**16
# This is below the exponent of every float, so the id of a subsample is never negative.
_LOWEST_LEVEL = -1100
# In the first pass, an edge's weight is replaced by one whose class is the id of its subsample.
_CLASS_WIDTH = 2**32
# The hash with each of these indices picks an edge's subsample, and the next its highest level.
_SAMPLE_HASH = LAST_HASH + 1
_ESTIMATE_HASH = LAST_HASH + 3


class _ExactStats(NamedTuple):
    """The result of the first stage, which does not depend on the edges that are sampled."""

    degrees: NetDegrees
    repeated: Edges
    """The heaviest repeated edges. They are always kept, and only the other edges are sampled."""

    @classmethod
    def of(cls, context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> "_ExactStats":
        decoder = IbltDecoder(context, blocks)
        listed = decoder.listed()
        heavy = context.check_negatives(repeated_heavy_hitters(context, decoder))
        repeated = context.vertices.distinct([listed.where(listed.counts > 1), heavy])
        return cls(NetDegrees.of(decoder), repeated)

    def sample(self, context: PassContext[Any], edges: Edges, thresholds: Floats) -> Sample:
        """Reweights edges that were sampled at these thresholds, and adds the repeated edges."""
        size = len(context.vertices)
        repeated_hashes = context.vertices.hashes_of(self.repeated)
        rows = np.flatnonzero(~np.isin(context.vertices.hashes_of(edges), repeated_hashes))
        others = edges.where(rows)
        drawn = Sample.drawn_at(Graph.of_capacities(size, others), others.counts * thresholds[rows])
        certain = Sample.certain(Graph.of_capacities(size, self.repeated))
        return Sample.union(size, [drawn, certain]).merged()


class _FirstPass(NamedTuple):
    """What the first pass hands the second."""

    stats: _ExactStats
    clusters: Clusters
    links: Links
    cuts: MeasuredCuts


class _Assignment(NamedTuple):
    """An entry for each edge and each subsample that holds it."""

    rows: Integers
    """The row of the edge in its batch."""
    subsamples: Integers


@dataclass(frozen=True)
class SpectralBySpanners:
    """The parameters of the spectral sparsifier's method "spanners"."""

    sample_size: SpectralSampleSize
    seed: int
    representation: Representation

    def stages(self) -> list[Stage]:
        """Returns three stages. The first two share the first pass."""
        if self._subsamples > _MOST_SUBSAMPLES:
            raise InputError(
                f"the method 'spanners' would need {self._subsamples:,} copies of each level, and"
                f" takes {_MOST_SUBSAMPLES:,}; raise eps, or use the method 'resistance'"
            )
        heavy_edges = math.ceil(self.sample_size.at_bottlenecks)
        stats_config = IbltConfig(FLAT, cells_for(1), heavy_edges=heavy_edges)
        stats = LayeredIblt(stats_config, self.seed, self.representation)
        neighbor_config = spanner_clusters.neighbor_config(_CLASS_WIDTH)
        neighbors = LayeredIblt(neighbor_config, self.seed, self.representation)
        links = GroupSamplers(seed=self.seed, representation=self.representation, weighted=True)
        links_and_cuts = AccumulatorTuple([links, DenseVector()], both_ends=[False, False])
        return [
            Stage(stats, _ExactStats.of),
            Stage(neighbors, self._decode_clusters, prepare=self._with_subsample_as_weight),
            Stage(links_and_cuts, self._decode_sparsifier, self._route_links),
        ]

    @property
    def _subsamples(self) -> int:
        """The number of subsamples per level, without those for estimates."""
        return max(_ESTIMATES, math.ceil(self.sample_size.at_bottlenecks))

    @property
    def _ids_per_level(self) -> int:
        return self._subsamples + _ESTIMATES

    def _subsample_ids(self, levels: Integers, indices: Integers | int) -> Integers:
        """Numbers the subsamples of all levels. In each level, those for estimates come last."""
        return (levels - _LOWEST_LEVEL) * self._ids_per_level + indices

    def _assign(self, hashes: Words, weights: Floats) -> _Assignment:
        """Assigns edges to the subsamples, and independently to the subsamples for estimates."""
        check_weights(weights)
        sampled = self._assign_to_range(hashes, weights, _SAMPLE_HASH, 0, self._subsamples)
        estimates = self._assign_to_range(
            hashes, weights, _ESTIMATE_HASH, self._subsamples, _ESTIMATES
        )
        return _Assignment(
            np.concatenate([sampled.rows, estimates.rows]),
            np.concatenate([sampled.subsamples, estimates.subsamples]),
        )

    def _assign_to_range(
        self, hashes: Words, weights: Floats, hash_index: int, first: int, count: int
    ) -> _Assignment:
        """Assigns edges to the `count` subsamples of each level that start at the index `first`.

        An edge has the same index at every level, from the level of its weight, where it is sampled
        for certain, up to the highest level that samples it.
        """
        uniform = uniform_hashes(hashes, hash_index)
        indices = np.ceil(uniform * self._subsamples).astype(np.int64) - 1
        lowest = _level_of(weights)
        highest = _level_of(weights / uniform_hashes(hashes, hash_index + 1))
        level_counts = np.where(indices < count, highest + 1 - lowest, 0)
        rows = np.repeat(np.arange(len(level_counts)), level_counts)
        starts = offsets_of(level_counts)[:-1]
        levels = np.arange(len(rows)) + (lowest - starts)[rows]
        return _Assignment(rows, self._subsample_ids(levels, first + indices[rows]))

    def _with_subsample_as_weight(self, updates: pa.Table) -> pa.Table:
        """Repeats each update for every subsample of its edge, with a weight that identifies it."""
        salt = salt_of(self.seed)
        src, _ = keyed(updates["src"], salt)
        dst, _ = keyed(updates["dst"], salt)
        weights = np.ones(len(src))
        if "weight" in updates.column_names:
            weights = updates["weight"].to_numpy()
            updates = updates.drop_columns("weight")
        rows, subsamples = self._assign(hashes_of(src, dst, payloads_of(weights)), weights)
        as_weights = weights_of((subsamples * _CLASS_WIDTH).view(np.uint64))
        return updates.take(rows).append_column("weight", pa.array(as_weights))

    def _decode_clusters(
        self, context: PassContext[_ExactStats], blocks: Sequence[LayeredIblt]
    ) -> _FirstPass:
        """Grows the clusters of all spanners, and chooses the cuts for the self-check."""
        singletons, arcs = spanner_clusters.first_neighbors(context, blocks)
        clusters = grow_balls(_SPANNER_K, singletons, arcs)
        # The trees of all subsamples, with the weight 2**level, serve as a rough sparsifier.
        trees = Edges.concatenate(clusters.trees)
        levels = classes_of(trees.payloads, _CLASS_WIDTH) // self._ids_per_level + _LOWEST_LEVEL
        rough = Graph(len(context.vertices), trees.src, trees.dst, np.exp2(levels))
        cuts = MeasuredCuts.of(context, [rough.merged()])
        return _FirstPass(context.last_result, clusters, Links.of(clusters), cuts)

    def _route_links(self, context: PassContext[_FirstPass], edges: Edges) -> pa.Table:
        """Groups edges by node and adjacent cluster, and adds them to the measured cuts.

        In contrast to a plain spanner, the edges from a node into its own cluster are a group too.
        """
        first_pass = context.last_result
        hashes = context.vertices.hashes_of(edges)
        rows, subsamples = self._assign(hashes, weights_of(edges.payloads))
        arcs = Arcs.of(first_pass.clusters.nodes, edges.where(rows), subsamples)
        arcs = arcs.reversed_where(arcs.tails < arcs.heads)
        arcs, _, head_clusters = first_pass.links.oriented(arcs)
        capacities = Graph.of_capacities(len(context.vertices), edges)
        return AccumulatorTuple.updates(
            grouped(group_of(arcs.tails, head_clusters), arcs.edges, context.vertices.salt),
            first_pass.cuts.terms(capacities),
        )

    def _decode_sparsifier(
        self, context: PassContext[_FirstPass], fragments: Sequence[AccumulatorTuple]
    ) -> Subgraph:
        first_pass = context.last_result
        clusters = first_pass.clusters

        # The paper's augmented spanners have every edge that a sketch reveals, not one per group.
        samplers = AccumulatorTuple.member_fragments(fragments, 0)
        groups, edges = sample_groups(samplers, len(context.vertices), all_listed=True)
        subsamples = clusters.nodes.classes[owner_of(groups[edges.counts > 0])]
        negatives = edges.where(edges.counts < 0)
        edges = context.check_negatives(edges)
        level_numbers, indices = np.divmod(subsamples, self._ids_per_level)
        is_estimate = indices >= self._subsamples
        estimates = _EstimateSpanners(clusters, edges.where(is_estimate), subsamples[is_estimate])

        # Keep the edges that were sampled at the level of their robust connectivity.
        edges = edges.where(~is_estimate)
        levels = level_numbers[~is_estimate] + _LOWEST_LEVEL
        rows = self._first_far_at(estimates, edges, levels)
        sample = first_pass.stats.sample(context, edges.where(rows), np.exp2(levels[rows]))

        cut_sums = AccumulatorTuple.member_fragments(fragments, 1)
        truth = _truth(context, negatives, cut_sums)
        if is_calibrated(self.sample_size.oversampling):
            check_sample_by_weight(context, sample, truth, self.sample_size)
        return sparsifier_of(context, sample, truth, self.sample_size)

    def _first_far_at(
        self, estimates: "_EstimateSpanners", edges: Edges, levels: Integers
    ) -> Integers:
        """Returns the rows of the edges whose ends are far apart at `levels`, and at none below."""
        far_rows = np.flatnonzero(self._are_far(estimates, edges, levels))
        edges = edges.where(far_rows)
        levels = levels[far_rows]
        lowest = _level_of(weights_of(edges.payloads))
        is_first = np.ones(len(far_rows), bool)
        for below in range(1, (levels - lowest).max(initial=0) + 1):
            rows = np.flatnonzero(is_first & (levels - below >= lowest))
            is_first[rows] = ~self._are_far(estimates, edges.where(rows), levels[rows] - below)
        return far_rows[is_first]

    def _are_far(self, estimates: "_EstimateSpanners", edges: Edges, levels: Integers) -> Flags:
        """Tells whether each edge's ends are far apart in most estimates of its given level."""
        near_counts = np.zeros(len(levels), np.int64)
        for index in range(self._subsamples, self._ids_per_level):
            undecided = np.flatnonzero(near_counts <= _MOST_NEAR)
            subsamples = self._subsample_ids(levels[undecided], index)
            near_counts[undecided] += estimates.are_near(edges.where(undecided), subsamples)
        return near_counts <= _MOST_NEAR


class _EstimateSpanners:
    """The distance oracles of Algorithm 4: the spanners of the subsamples for estimates.

    They are held as one graph, which has a node for each vertex in each subsample.
    """

    def __init__(self, clusters: Clusters, links: Edges, link_subsamples: Integers) -> None:
        trees = Edges.concatenate(clusters.trees)
        self._nodes = clusters.nodes
        subsamples = np.append(link_subsamples, classes_of(trees.payloads, _CLASS_WIDTH))
        arcs = Arcs.of(self._nodes, Edges.concatenate([links, trees]), subsamples)
        self._graph = Graph(len(self._nodes), arcs.tails, arcs.heads, np.ones(len(arcs.tails)))
        self._adjacency = self._graph.adjacency()
        # The extra -1 is the component of the node -1, a vertex with no edge in the subsample.
        self._components = np.append(self._graph.components(), -1)

    def are_near(self, edges: Edges, subsamples: Integers) -> Flags:
        """Tells whether each edge's ends are within `_NEAR_HOPS` in the given subsample."""
        src = self._nodes.of(edges.src, subsamples)
        dst = self._nodes.of(edges.dst, subsamples)
        is_near = (src >= 0) & (self._components[src] == self._components[dst])
        hops = shortest_paths.distances(
            self._adjacency, self._graph.weights, src[is_near], dst[is_near], _NEAR_HOPS
        )
        is_near[is_near] = hops <= _NEAR_HOPS
        return np.asarray(is_near)


def _truth(
    context: PassContext[_FirstPass], sampled_negatives: Edges, cut_sums: Sequence[DenseVector]
) -> Truth:
    """Returns the exact degrees and cuts, without the negative edges that either pass has found."""
    size = len(context.vertices)
    degrees = context.last_result.stats.degrees
    listed = degrees.listed_negatives
    negatives = context.vertices.distinct([listed, sampled_negatives]).negated()
    # The listed negative edges come first, and the degrees already leave them out.
    unlisted = negatives.where(slice(len(listed.src), None))
    present = degrees.of_present_edges(Graph.of_capacities(size, unlisted))
    return context.last_result.cuts.truth(present, cut_sums, Graph.of_capacities(size, negatives))


def _level_of(numbers: Floats) -> Integers:
    """Returns floor(log2(number)) for each number."""
    _, exponents = np.frexp(numbers)
    return exponents.astype(np.int64) - 1
