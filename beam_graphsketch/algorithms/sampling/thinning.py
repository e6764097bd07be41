"""The last steps of every cut and spectral sparsifier: thin, rescale, measure, and refuse if wrong.

Each method draws a sample that is safely too large, since its rates are rough. The sample is small
enough to hold, so it is then thinned by its own effective resistances, as in Corollary 4.5 of Goel,
Kapralov and Khanna. A resistance is at least one over the connectivity, so that keeps cuts too.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beam_graphsketch.algorithms.framework.stages import Findings
from beam_graphsketch.algorithms.sampling.precision import Precision, is_calibrated
from beam_graphsketch.algorithms.sampling.self_check import Truth
from beam_graphsketch.errors import DecodeError, InputError
from beam_graphsketch.graphs.connectivity.strength_hierarchy import Hierarchy
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.tables import subgraph_of
from beam_graphsketch.graphs.results.types import Subgraph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.graphs.spectral.resistances import Remainders
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.iblt.placement import coins_of
from beam_graphsketch.sketches.l0.cut_sampling import Edges

# The draws of independent coins; the first pass has draw 0.
SECOND_DRAW = 1
LAST_DRAW = 2
# Within this range, a product of a weight, a multiplicity and one over a coin stays finite.
WEIGHT_RANGE = 1e-150, 1e150
# With this many random projections, an estimated resistance has a deviation of a quarter.
_DIMENSIONS = 32
# A result that measures outside eps is thinned again to keep this many times its edges.
_CORRECTIONS = 2.0, math.inf


class ResistanceRates(NamedTuple):
    """Thresholds by effective resistance (Spielman and Srivastava, 2008). See `Precision`."""

    remainders: Remainders
    degrees: Floats
    at_vertices: float
    at_bottlenecks: float
    adds_both_ends: bool = True

    def thresholds(self, src: Integers, dst: Integers) -> Floats:
        remainders = self.remainders.between(src, dst)
        resistances = _at_ends(self.degrees, src, dst, self.adds_both_ends) + remainders
        return 1 / np.maximum(self.at_vertices * resistances, self.at_bottlenecks * remainders)


def check_weights(weights: Floats) -> None:
    lowest, highest = WEIGHT_RANGE
    if not lowest <= weights.min(initial=1) <= weights.max(initial=1) <= highest:
        raise InputError(f"a sparsifier takes weights from {lowest:g} to {highest:g}; scale them")


def can_shrink(graph: Graph, degrees: Floats, precision: Precision) -> bool:
    """Whether some edge is so light beside the degrees of its ends that thinning may drop it."""
    resistances = _at_ends(degrees, graph.src, graph.dst, precision.adds_both_ends)
    return bool((precision.at_vertices * graph.weights * resistances < 1).any())


def sparsifier_of(
    findings: Findings,
    sample: Sample,
    truth: Truth,
    precision: Precision,
    strengths: Hierarchy | None = None,
) -> Subgraph:
    """Makes the result out of a sample without parallel edges. `strengths` adds a column."""
    for thinned in _thinnings(findings, sample, truth.degrees, precision):
        result = truth.rescaled(thinned) if precision.rescale else thinned
        error, place = truth.worst_error(findings, result.graph)
        if error <= precision.eps or not is_calibrated(precision.oversampling):
            break
    else:
        raise _outside_eps(findings, error, place, precision.eps)

    summary = findings.summary | {"eps": precision.eps}
    if truth.bottlenecks is not None:
        summary["measured_error"] = error
    if error > precision.eps:
        summary["note"] = (
            f"{place} is off by {error:.2g}, which is more than eps: an oversampling below 1 gives"
            " up the promise"
        )
    elif not result.drawn.any():
        summary["note"] = (
            f"the graph is too sparse to shrink, so this is all of it: at eps {precision.eps:g} an"
            f" edge can go only if both its ends have over {precision.at_vertices:,.0f} times its"
            " capacity, and it is at no bottleneck"
        )
    graph = result.graph
    columns = {} if strengths is None else {"strength": strengths.between(graph.src, graph.dst)}
    return subgraph_of(findings.vertices, graph, summary, **columns)


def checked_error(findings: Findings, result: Graph, truth: Truth, precision: Precision) -> float:
    """The worst error of a result that cannot be corrected. One outside eps is refused."""
    error, place = truth.worst_error(findings, result)
    if error > precision.eps and is_calibrated(precision.oversampling):
        raise _outside_eps(findings, error, place, precision.eps)
    return error


def last_coins(findings: Findings, graph: Graph, draw: int = LAST_DRAW) -> Floats:
    """A coin for each pair of vertices, which is independent of those that drew the edges."""
    none = np.zeros(graph.edge_count, np.int64)
    pairs = Edges(graph.src, graph.dst, none, none.view(np.uint64))
    return coins_of(findings.vertices.hashes_of(pairs), draw)


def _thinnings(
    findings: Findings, sample: Sample, degrees: Floats, precision: Precision
) -> Iterator[Sample]:
    """The sample at the size that `precision` asks for, and then ever larger ones."""
    graph = sample.graph
    if not can_shrink(graph, degrees, precision):
        yield sample
        return
    rates = ResistanceRates(
        Remainders.of(graph, _DIMENSIONS, findings.summary["seed"] ^ 1),
        degrees,
        precision.at_vertices,
        precision.at_bottlenecks,
        precision.adds_both_ends,
    )
    thresholds = rates.thresholds(graph.src, graph.dst)
    coins = last_coins(findings, graph)
    for factor in (1.0, *_CORRECTIONS):
        yield sample.thinned(thresholds / factor, coins)


def _outside_eps(findings: Findings, error: float, place: str, eps: float) -> DecodeError:
    remedy = "use another seed, or a larger --oversampling"
    if findings.summary["negative_edges"]:
        remedy += ", or repair the log's negative edges"
    return DecodeError(
        f"in the sample, {place} is off by {error:.2g} of its true value, and eps is {eps:g};"
        f" {remedy}"
    )


def _at_ends(degrees: Floats, src: Integers, dst: Integers, adds_both: bool) -> Floats:
    """The part of a resistance that the degrees of the ends explain, at most."""
    with np.errstate(divide="ignore"):
        inverses = 1 / degrees
    if adds_both:
        return inverses[src] + inverses[dst]
    return np.maximum(inverses[src], inverses[dst])
