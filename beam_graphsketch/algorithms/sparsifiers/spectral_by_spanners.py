"""A spectral sparsifier from many spanners of samples, all of which share two passes.

Source: Kapralov and Woodruff, Algorithms 4 to 6.
Guarantee: the Laplacian's quadratic form within 1 +- eps, as measured in docs/spectral.md.
Space: that of O(log(degree) / eps**2) spanners, which is more than any graph at hand takes.

At level t an edge is drawn with odds weight / 2**t, and dealt to one of many copies. Its *robust
connectivity* is the first level at which its ends are far apart in most of some further copies.
There a spanner of its own copy must hold it, so those spanners give a fair sample.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.distances import spanner_clusters
from beam_graphsketch.algorithms.distances.spanner_clusters import Arcs, Clusters, Links, group_of
from beam_graphsketch.algorithms.distances.spanners import trees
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
from beam_graphsketch.sketches.l0.group_sampling import GroupSamplers, drawn_from, grouped
from beam_graphsketch.sketches.vertex_arrays import offsets_of

# The spanners' k, and the square of their stretch.
_K = 2
_FAR = 9
# Of this many copies for estimates, the ends may be near in two and still count as far.
_ESTIMATES = 8
_MOST_NEAR = 2
_MOST_COPIES = 2**16
_LOWEST_LEVEL = -1100
# The first pass tells copies apart as classes of weight.
_CLASS_WIDTH = 2**32


class _Totals(NamedTuple):
    """What the first pass knows whichever edges the spanners draw."""

    degrees: NetDegrees
    repeated: Edges
    """The heaviest repeated edges. They are kept for certain, and only the others are sampled."""

    @classmethod
    def of(cls, context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> "_Totals":
        decoder = IbltDecoder(context, blocks)
        listed = decoder.listed()
        heavy = context.check_negatives(repeated_heavy_hitters(context, decoder))
        repeated = context.vertices.distinct([listed.where(listed.counts > 1), heavy])
        return cls(NetDegrees.of(decoder), repeated)

    def sample(self, context: PassContext[Any], edges: Edges, thresholds: Floats) -> Sample:
        """The estimate of the graph, given the edges that were drawn by weight."""
        size = len(context.vertices)
        hashes = context.vertices.hashes_of(self.repeated)
        rows = np.flatnonzero(~np.isin(context.vertices.hashes_of(edges), hashes))
        copies = edges.counts[rows]
        drawn = Sample.drawn_at(
            Graph.of_capacities(size, edges.where(rows)), copies * thresholds[rows]
        )
        certain = Sample.certain(Graph.of_capacities(size, self.repeated))
        return Sample.union(size, [drawn, certain]).merged()


class _Plan(NamedTuple):
    totals: _Totals
    clusters: Clusters
    links: Links
    cuts: MeasuredCuts


@dataclass(frozen=True)
class BySpanners:
    sample_size: SpectralSampleSize
    seed: int
    representation: Representation

    def stages(self) -> list[Stage]:
        if self._copies > _MOST_COPIES:
            raise InputError(
                f"the method 'spanners' would need {self._copies:,} copies of each level, and takes"
                f" {_MOST_COPIES:,}; raise eps, or use the method 'resistance'"
            )
        common = self.seed, self.representation
        heavy_edges = math.ceil(self.sample_size.at_bottlenecks)
        totals = LayeredIblt(IbltConfig(FLAT, cells_for(1), heavy_edges=heavy_edges), *common)
        neighbors = LayeredIblt(spanner_clusters.neighbor_config(_CLASS_WIDTH), *common)
        links = GroupSamplers(seed=self.seed, representation=self.representation, weighted=True)
        return [
            Stage(totals, _Totals.of),
            Stage(neighbors, self._plan, prepare=self._with_copy_as_weight),
            Stage(
                AccumulatorTuple([links, DenseVector()], [False, False]),
                self._sparsifier,
                self._by_link,
            ),
        ]

    @property
    def _copies(self) -> int:
        return max(_ESTIMATES, math.ceil(self.sample_size.at_bottlenecks))

    def _name(self, levels: Integers, copies: Integers | int) -> Integers:
        """A number for a copy at a level. The copies for estimates follow the others."""
        return (levels - _LOWEST_LEVEL) * (self._copies + _ESTIMATES) + copies

    def _dealt(self, hashes: Words, weights: Floats) -> tuple[Integers, Integers]:
        """The row of an edge and the name of a copy, for each copy that each edge is in."""
        check_weights(weights)
        rows = []
        names = []
        lowest = _level_of(weights)
        for hash_index, first, last in (
            (LAST_HASH + 1, 0, self._copies),
            (LAST_HASH + 3, self._copies, _ESTIMATES),
        ):
            copies = np.ceil(uniform_hashes(hashes, hash_index) * self._copies).astype(np.int64) - 1
            counts = (_level_of(weights / uniform_hashes(hashes, hash_index + 1)) + 1 - lowest) * (
                copies < last
            )
            rows.append(np.repeat(np.arange(len(counts)), counts))
            levels = np.arange(len(rows[-1])) + (lowest - offsets_of(counts)[:-1])[rows[-1]]
            names.append(self._name(levels, first + copies[rows[-1]]))
        return np.concatenate(rows), np.concatenate(names)

    def _with_copy_as_weight(self, updates: pa.Table) -> pa.Table:
        src, dst = (keyed(updates[end], salt_of(self.seed))[0] for end in ("src", "dst"))
        weights = np.ones(len(src))
        if "weight" in updates.column_names:
            weights = updates["weight"].to_numpy()
            updates = updates.drop_columns("weight")
        rows, names = self._dealt(hashes_of(src, dst, payloads_of(weights)), weights)
        as_weights = weights_of((names * _CLASS_WIDTH).view(np.uint64))
        return updates.take(rows).append_column("weight", pa.array(as_weights))

    def _plan(self, context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> _Plan:
        clusters = trees(_K, *spanner_clusters.first_neighbors(context, blocks))
        # The trees of all copies, each edge weighed by its level, serve as a rough sparsifier.
        grown = Edges.concatenate(clusters.trees)
        levels = classes_of(grown.payloads, _CLASS_WIDTH) // (self._copies + _ESTIMATES)
        rough = Graph(len(context.vertices), *grown[:2], np.exp2(levels + _LOWEST_LEVEL))
        cuts = MeasuredCuts.of(context, [rough.merged()])
        return _Plan(context.last_result, clusters, Links.of(clusters), cuts)

    def _by_link(self, context: PassContext[Any], edges: Edges) -> pa.Table:
        """As for any spanner, but with a group for the edges inside a node's own cluster too."""
        rows, names = self._dealt(context.vertices.hashes_of(edges), weights_of(edges.payloads))
        arcs = Arcs.of(context.last_result.clusters.nodes, edges.where(rows), names)
        arcs, _, clusters = context.last_result.links.sides(arcs.turned(arcs.tails < arcs.heads))
        updates = Graph.of_capacities(len(context.vertices), edges)
        return AccumulatorTuple.updates(
            grouped(group_of(arcs.tails, clusters), arcs.edges, context.vertices.salt),
            context.last_result.cuts.terms(updates),
        )

    def _sparsifier(
        self, context: PassContext[Any], pieces: Sequence[AccumulatorTuple]
    ) -> Subgraph:
        totals, clusters, *_ = context.last_result
        blocks = AccumulatorTuple.blocks_of(pieces, 0)
        # The augmented spanners: every edge that the sketches name, and not only one of a group.
        groups, edges = drawn_from(blocks, len(context.vertices), all_listed=True)
        names = clusters.nodes.classes[groups[edges.counts > 0] >> 32]
        negatives = edges.where(edges.counts < 0)
        edges = context.check_negatives(edges)
        levels, copies = np.divmod(names, self._copies + _ESTIMATES)
        is_estimate = copies >= self._copies
        estimates = _Estimates(clusters, edges.where(is_estimate), names[is_estimate])

        edges = edges.where(~is_estimate)
        levels = levels[~is_estimate] + _LOWEST_LEVEL
        rows = np.flatnonzero(self._are_far(estimates, edges, levels))
        edges = edges.where(rows)
        levels = levels[rows]
        lowest = _level_of(weights_of(edges.payloads))
        is_first = np.ones(len(rows), bool)
        for below in range(1, (levels - lowest).max(initial=0) + 1):
            rows = np.flatnonzero(is_first & (levels - below >= lowest))
            is_first[rows] = ~self._are_far(estimates, edges.where(rows), levels[rows] - below)

        sample = totals.sample(context, edges.where(is_first), np.exp2(levels[is_first]))
        truth = _truth(
            context, context.last_result, negatives, AccumulatorTuple.blocks_of(pieces, 1)
        )
        if is_calibrated(self.sample_size.oversampling):
            check_sample_by_weight(context, sample, truth, self.sample_size)
        return sparsifier_of(context, sample, truth, self.sample_size)

    def _are_far(self, estimates: "_Estimates", edges: Edges, levels: Integers) -> Flags:
        near = np.zeros(len(levels), np.int64)
        for copy in range(self._copies, self._copies + _ESTIMATES):
            rows = np.flatnonzero(near <= _MOST_NEAR)
            near[rows] += estimates.are_near(edges.where(rows), self._name(levels[rows], copy))
        return near <= _MOST_NEAR


class _Estimates:
    """The spanners of the copies for estimates, as one graph on their nodes."""

    def __init__(self, clusters: Clusters, links: Edges, names: Integers) -> None:
        grown = Edges.concatenate(clusters.trees)
        self._nodes = clusters.nodes
        names = np.append(names, classes_of(grown.payloads, _CLASS_WIDTH))
        tails, heads, _ = Arcs.of(self._nodes, Edges.concatenate([links, grown]), names)
        self._graph = Graph(len(self._nodes), tails, heads, np.ones(len(tails)))
        self._adjacency = self._graph.adjacency()
        self._roots = np.append(self._graph.components(), -1)

    def are_near(self, edges: Edges, names: Integers) -> Flags:
        src = self._nodes.of(edges.src, names)
        dst = self._nodes.of(edges.dst, names)
        is_near = (src >= 0) & (self._roots[src] == self._roots[dst])
        hops = shortest_paths.distances(
            self._adjacency, self._graph.weights, src[is_near], dst[is_near], _FAR
        )
        is_near[is_near] = hops <= _FAR
        return np.asarray(is_near)


def _truth(
    context: PassContext[Any], plan: _Plan, seen: Edges, sums: Sequence[DenseVector]
) -> Truth:
    """Takes the negative edges that the spanners have read out of the degrees and the sums."""
    size = len(context.vertices)
    degrees = plan.totals.degrees
    listed = degrees.listed_negatives
    negatives = context.vertices.distinct([listed, seen]).negated()
    unlisted = Graph.of_capacities(size, negatives.where(slice(len(listed.src), None)))
    present = degrees.of_present_edges(unlisted)
    return plan.cuts.truth(present, sums, Graph.of_capacities(size, negatives))


def _level_of(numbers: Floats) -> Integers:
    return np.frexp(numbers)[1].astype(np.int64) - 1
