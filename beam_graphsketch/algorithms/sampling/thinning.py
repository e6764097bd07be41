"""The last steps of every cut and spectral sparsifier: thin, rescale, measure, and refuse if wrong.

Each method draws a sample that is safely too large, since its rates are rough. The sample is small
enough to hold, so it is then thinned by its own effective resistances, as in Corollary 4.5 of Goel,
Kapralov and Khanna. A resistance is at least one over the connectivity, so that keeps cuts too.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.algorithms.sampling.sample_size import SampleSize, is_calibrated
from beam_graphsketch.algorithms.sampling.self_check import Truth
from beam_graphsketch.errors import DecodeError, InputError
from beam_graphsketch.graphs.chunks import CHUNK_EDGES, chunk_of
from beam_graphsketch.graphs.connectivity.strength_hierarchy import Hierarchy
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.tables import subgraph_of
from beam_graphsketch.graphs.results.types import Subgraph
from beam_graphsketch.graphs.sampling import Sample, SampleParts
from beam_graphsketch.graphs.spectral.resistances import ResistanceRemainders
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.runtime.memory import FreedMemory
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import uniform_hashes

# An edge's *coin* is a uniform hash of it. Each hash index gives independent coins, and the first
# pass uses index 0.
SECOND_HASH = 1
LAST_HASH = 2
# Within this range, a product of a weight, a multiplicity and one over a coin stays finite.
WEIGHT_RANGE = 1e-150, 1e150
# With this many random projections, an estimated resistance has a deviation of a quarter.
_DIMENSIONS = 32
# A result that measures outside eps is thinned again to keep this many times its edges.
_CORRECTIONS = 2.0, math.inf
# A larger error of a degree shows that edges were dropped, even if none was reweighted.
_ROUNDING_ERROR = 1e-12


class ResistanceRates(NamedTuple):
    """Thresholds by effective resistance (Spielman and Srivastava, 2008). See `SampleSize`."""

    remainders: ResistanceRemainders
    degrees: Floats
    at_vertices: float
    at_bottlenecks: float
    adds_both_ends: bool = True

    def thresholds(self, src: Integers, dst: Integers) -> Floats:
        remainders = self.remainders.between(src, dst)
        resistances = _at_ends(self.degrees, src, dst, self.adds_both_ends) + remainders
        return 1 / np.maximum(self.at_vertices * resistances, self.at_bottlenecks * remainders)


def check_weights(weights: Floats) -> None:
    """Refuses weights outside `WEIGHT_RANGE`."""
    lowest, highest = WEIGHT_RANGE
    if not lowest <= weights.min(initial=1) <= weights.max(initial=1) <= highest:
        raise InputError(f"a sparsifier takes weights from {lowest:g} to {highest:g}; scale them")


def can_shrink(graph: Graph, degrees: Floats, sample_size: SampleSize) -> bool:
    """Whether some edge is so light beside the degrees of its ends that thinning may drop it."""
    for start in range(0, graph.edge_count, CHUNK_EDGES):
        _, src, dst, weights = chunk_of(graph, slice(start, start + CHUNK_EDGES))
        resistances = _at_ends(degrees, src, dst, sample_size.adds_both_ends)
        if (sample_size.at_vertices * weights * resistances < 1).any():
            return True
    return False


def sparsifier_of(
    context: PassContext[Any],
    sample: Sample | SampleParts,
    truth: Truth,
    sample_size: SampleSize,
    strengths: Hierarchy | None = None,
) -> Subgraph:
    """Makes the result out of a sample without parallel edges. `strengths` adds a column."""
    parts = SampleParts.of(sample) if isinstance(sample, Sample) else sample
    for result in _thinnings(context, parts, truth.degrees, sample_size):
        if sample_size.rescale:
            result = truth.rescaled(result)
        error, place = truth.worst_error(context, result.graph)
        if error <= sample_size.eps or not is_calibrated(sample_size.oversampling):
            break
    else:
        raise _outside_eps(context, error, place, sample_size.eps)

    summary = context.summary | {"eps": sample_size.eps}
    if truth.bottlenecks is not None:
        summary["measured_error"] = error
    if error > sample_size.eps:
        summary["note"] = (
            f"{place} is off by {error:.2g}, which is more than eps: an oversampling below 1 gives"
            " up the promise"
        )
    elif not result.drawn.any() and error < _ROUNDING_ERROR:
        summary["note"] = (
            f"the graph is too sparse to shrink, so this is all of it: at eps {sample_size.eps:g}"
            f" an edge can go only if both its ends have over {sample_size.at_vertices:,.0f} times"
            " its capacity, and it is at no bottleneck"
        )
    graph = result.graph
    del result
    columns = {} if strengths is None else {"strength": strengths.between(graph.src, graph.dst)}
    return subgraph_of(context.vertices, graph, summary, **columns)


def checked_error(
    context: PassContext[Any], result: Graph, truth: Truth, sample_size: SampleSize
) -> float:
    """The worst error of a result that cannot be corrected. One outside eps is refused."""
    error, place = truth.worst_error(context, result)
    if error > sample_size.eps and is_calibrated(sample_size.oversampling):
        raise _outside_eps(context, error, place, sample_size.eps)
    return error


def last_coins(context: PassContext[Any], graph: Graph, hash_index: int = LAST_HASH) -> Floats:
    """A coin for each pair of vertices, which is independent of those that drew the edges."""
    none = np.zeros(graph.edge_count, np.int64)
    pairs = Edges(graph.src, graph.dst, none, none.view(np.uint64))
    return uniform_hashes(context.vertices.hashes_of(pairs), hash_index)


def _thinnings(
    context: PassContext[Any], parts: SampleParts, degrees: Floats, sample_size: SampleSize
) -> Iterator[Sample]:
    """The sample at the size that `sample_size` asks for, and then ever larger ones."""
    sample = parts.whole()
    graph = sample.graph
    if not can_shrink(graph, degrees, sample_size):
        yield sample
        return
    del sample
    rates = ResistanceRates(
        ResistanceRemainders.of(graph, _DIMENSIONS, context.summary["seed"] ^ 1),
        degrees,
        sample_size.at_vertices,
        sample_size.at_bottlenecks,
        sample_size.adds_both_ends,
    )
    del graph
    # The solver's vectors are freed too, and together they are about as large as the points.
    FreedMemory().add(sum(points.nbytes for points in rates.remainders.points))

    def thinned(factor: float, part: Sample) -> Sample:
        thresholds = rates.thresholds(part.graph.src, part.graph.dst) / factor
        return part.thinned(thresholds, last_coins(context, part.graph))

    for factor in (1.0, *_CORRECTIONS):
        yield parts.mapped(partial(thinned, factor)).whole()


def _outside_eps(context: PassContext[Any], error: float, place: str, eps: float) -> DecodeError:
    remedy = "use another seed, or a larger --oversampling"
    if context.summary["negative_edges"]:
        remedy += ", or repair the log's negative edges"
    return DecodeError(
        f"in the sample, {place} is off by {error:.2g} of its true value, and eps is {eps:g};"
        f" {remedy}"
    )


def _at_ends(degrees: Floats, src: Integers, dst: Integers, adds_both: bool) -> Floats:
    """The part of a resistance that the degrees of the ends explain, at most."""
    with np.errstate(divide="ignore", over="ignore"):
        if adds_both:
            return 1 / degrees[src] + 1 / degrees[dst]
        return np.asarray(1 / np.minimum(degrees[src], degrees[dst]))
