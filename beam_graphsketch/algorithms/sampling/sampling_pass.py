"""The last pass of a sparsifier: it draws edges by capacity, and measures the bottlenecks.

An edge is in the sample if its capacity reaches its threshold times its coin. The coin is a hash of
the edge, so all its rows meet the same one, but a row does not know the edge's multiplicity:

- If one copy reaches the threshold, the edge is drawn whatever its multiplicity. A vertex keeps
  those as a list, or in one IBLT if they are too many: while edges wait to be deleted, or at a
  hub, whose edges are then known from their other ends.
- If it would take more copies than the first pass makes likely, the row is dropped.
- Otherwise the edge is *undecided*. Its rows are added up in the shuffle, and the worker that has
  the sum keeps the edge or drops it. A log without repeats has no such rows.

The edges of a vertex that the first pass holds exactly were drawn there, and are not collected.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.framework.accumulator_tuple import AccumulatorTuple
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.algorithms.sampling.degrees import NetDegrees
from beam_graphsketch.algorithms.sampling.rough_graph import Multiplicities
from beam_graphsketch.algorithms.sampling.self_check import MeasuredCuts, Truth
from beam_graphsketch.algorithms.sampling.sorted_edges import SortedEdges, merged_sample
from beam_graphsketch.algorithms.sampling.thinning import SECOND_HASH, check_weights
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample, SampleParts
from beam_graphsketch.parameters import Representation
from beam_graphsketch.runtime.jit import Flags, Floats, Integers
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.dense_vector import DenseVector
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.arrays import IbltArrays
from beam_graphsketch.sketches.iblt.placement import FLAT, IbltConfig, uniform_hashes
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt

# Rough thresholds can be five times too low at a vertex, and peeling needs 1.43 cells for an edge.
_CELLS_PER_DRAWN_EDGE = 8
# A smaller IBLT fails to peel too often by chance.
_FEWEST_CELLS = 128
# No vertex has as many edges as this, so a sketch with such IBLTs keeps lists only.
_UNLIMITED_CELLS = 2**31
# The members of the pass's accumulator.
_DRAWN, _UNDECIDED, _SUMS = range(3)


class Thresholds(Protocol):
    """Gives each pair of vertices the capacity from which an edge between them is always drawn."""

    def thresholds(self, src: Integers, dst: Integers) -> Floats: ...


class Plan(NamedTuple):
    """What the earlier passes tell the last one."""

    rates: Thresholds
    degrees: NetDegrees
    multiplicities: Multiplicities
    cuts: MeasuredCuts
    is_held: Flags | None = None
    """Marks the vertices of which the first pass had all edges. Those that it drew are carried."""
    held_negatives: Sequence[Edges] = ()
    """The negative edges that it drew."""

    def most_copies(self, edges: Edges) -> Floats:
        """The multiplicity up to which each edge is drawn in proportion to its capacity."""
        at_vertices, at_bottlenecks = self.multiplicities
        if not self.multiplicities.are_repeats_likely:
            return np.ones(len(edges.src))
        floors = np.where(self.cuts.is_crossing(edges.src, edges.dst), at_bottlenecks, 1.0)
        return np.maximum(floors, np.maximum(at_vertices[edges.src], at_vertices[edges.dst]))


class DrawnEdges(NamedTuple):
    """The edges whose coins have come up, before they are weighed."""

    runs: list[SortedEdges]
    negatives: list[Edges]

    @classmethod
    def of_held(
        cls, context: PassContext[Any], plan: Plan, chunks: Iterable[Edges]
    ) -> "DrawnEdges":
        """Draws edges whose multiplicities are known, just as the pass would."""

        def draw(edges: Edges) -> tuple[SortedEdges, Edges]:
            copies = np.minimum(np.abs(edges.counts), plan.most_copies(edges))
            edges = edges.where(copies >= _copies_needed(context, plan, edges))
            return SortedEdges.of(edges), edges.where(edges.counts < 0)

        drawn = list(parallel_map(draw, chunks))
        return cls([run for run, _ in drawn], [negatives for _, negatives in drawn])

    def sample_and_truth(
        self, context: PassContext[Any], plan: Plan, sums: Sequence[DenseVector]
    ) -> tuple[SampleParts, Truth]:
        """Weighs the edges, and reads the sums of `plan.cuts` over the whole log."""
        size = len(context.vertices)
        # The first pass knows some negative edges exactly, and the sample stands for the others.
        listed = plan.degrees.listed_negatives
        negatives = context.vertices.distinct([listed, *self.negatives])
        unlisted = negatives.where(slice(len(listed.src), None))
        estimated = _sample_of(plan, size, unlisted.negated()).graph
        truth = plan.cuts.truth(
            plan.degrees.of_present_edges(estimated),
            sums,
            Graph.union(size, [Graph.of_capacities(size, listed.negated()), estimated]),
        )
        return merged_sample(self.runs, size, partial(_sample_of, plan, size)), truth


Answer = Callable[[PassContext[Any], SampleParts, Truth], Any]
"""Makes a query's result out of the sample and the exact sums."""


def stage(edges: float, answer: Answer, seed: int, representation: Representation) -> Stage:
    """The pass after one that gave a `Plan`, with room for this many edges at a vertex."""
    cells = max(_FEWEST_CELLS, math.ceil(_CELLS_PER_DRAWN_EDGE * edges))
    drawn = LayeredIblt(IbltConfig(FLAT, cells), seed, representation)
    undecided = LayeredIblt(IbltConfig(FLAT, _UNLIMITED_CELLS), seed, "auto")
    accumulator = AccumulatorTuple(
        [drawn, undecided, DenseVector()], both_ends=[True, False, False]
    )

    def decode(context: PassContext[Plan], fragments: Sequence[AccumulatorTuple]) -> Any:
        sums = AccumulatorTuple.member_fragments(fragments, _SUMS)
        plan = context.last_result
        return answer(
            context, *_collected(context, fragments).sample_and_truth(context, plan, sums)
        )

    return Stage(accumulator, decode, _route, reduce=_decided)


def _route(context: PassContext[Plan], edges: Edges) -> pa.Table:
    """Sorts the rows into drawn, undecided and dropped ones, and adds them all to the sums."""
    plan = context.last_result
    vertices = context.vertices
    terms = plan.cuts.terms_of_edges(len(vertices), edges)
    if plan.is_held is not None:
        edges = edges.where(~(plan.is_held[edges.src] | plan.is_held[edges.dst]))
    needed = _copies_needed(context, plan, edges)
    drawn = edges.where(needed <= 1)
    undecided = Edges.concatenate([])
    if plan.multiplicities.are_repeats_likely:
        undecided = edges.where((needed > 1) & (needed <= plan.most_copies(edges)))
    return AccumulatorTuple.updates(
        vertices.updates_of_edges(drawn),
        vertices.updates_of_edges(_from_lower_degree(undecided, plan.degrees.values)),
        terms,
    )


def _copies_needed(context: PassContext[Any], plan: Plan, edges: Edges) -> Floats:
    """How many copies each edge must have to be drawn."""
    thresholds = plan.rates.thresholds(edges.src, edges.dst)
    coins = uniform_hashes(context.vertices.hashes_of(edges), SECOND_HASH)
    with np.errstate(over="ignore"):
        return np.asarray(coins * thresholds / weights_of(edges.payloads))


def _from_lower_degree(edges: Edges, degrees: Floats) -> Edges:
    """Turns each edge so that its rows meet at one end, which is not the busier of the two."""
    lower = np.minimum(edges.src, edges.dst)
    upper = np.maximum(edges.src, edges.dst)
    src = np.where(degrees[lower] <= degrees[upper], lower, upper)
    return edges._replace(src=src, dst=lower + upper - src)


def _decided(context: PassContext[Plan], fragment: AccumulatorTuple) -> AccumulatorTuple:
    """Drops the undecided edges that have too few copies, now that all their rows are added up."""
    undecided: Any = fragment.members[_UNDECIDED]
    arrays: IbltArrays = undecided.concatenated()
    if len(arrays.entries) == 0:
        return fragment
    edges = _listed_edges(context, arrays)
    rows = np.flatnonzero(
        np.abs(edges.counts) >= _copies_needed(context, context.last_result, edges)
    )
    degrees = np.diff(np.searchsorted(rows, arrays.entry_offsets)).astype(np.int32)
    kept = replace(arrays, degrees=degrees, entries=arrays.entries[rows])
    return fragment.with_reduced(_UNDECIDED, undecided.with_arrays(kept))


def _listed_edges(context: PassContext[Plan], arrays: IbltArrays) -> Edges:
    owners = np.repeat(context.vertices.numbers_of_keys(arrays.keys), arrays.degrees)
    return context.vertices.edges_of_entries(owners, arrays.entries)


def _collected(context: PassContext[Plan], fragments: Sequence[AccumulatorTuple]) -> DrawnEdges:
    """Decodes the edges that the pass has drawn, and adds those that were drawn before it."""
    decoder = IbltDecoder(context, AccumulatorTuple.member_fragments(fragments, _DRAWN))
    listed = decoder.take_exact_chunks()
    peeled = decoder.recover_cut_edges(0)
    decoder.raise_if_stuck("use another seed, or a larger --oversampling")
    negatives = [decoder.listed_negatives(), decoder.peeled_negatives()]
    runs = [*parallel_map(SortedEdges.of, listed), SortedEdges.of(peeled)]
    for block in AccumulatorTuple.member_fragments(fragments, _UNDECIDED):
        for arrays in block.take_arrays():
            edges = _listed_edges(context, arrays)
            runs.append(SortedEdges.of(context.check_negatives(edges)))
            negatives.append(edges.where(edges.counts < 0))
    while context.carried:
        runs.append(SortedEdges.of_table(context.carried.pop()))
    return DrawnEdges(runs, [*negatives, *context.last_result.held_negatives])


def _sample_of(plan: Plan, size: int, edges: Edges) -> Sample:
    """Weighs each drawn edge by one over its probability.

    Copies beyond those that the pass allowed for stand only for themselves. To scale them up would
    be unbiased, but one such edge could then outweigh a whole degree.
    """
    weights = weights_of(edges.payloads)
    check_weights(weights)
    allowed = np.minimum(edges.counts, plan.most_copies(edges))
    graph = Graph(size, edges.src, edges.dst, allowed * weights)
    graph, drawn = Sample.drawn_at(graph, plan.rates.thresholds(edges.src, edges.dst))
    return Sample(graph.weighted(graph.weights + (edges.counts - allowed) * weights), drawn)
