"""A spectral sparsifier with deletions, by sampling with effective resistances.

Guarantee: the Laplacian's quadratic form within 1 +- eps, with the odds of docs/spectral.md.
Passes: two. The first gives a rough sparsifier, whose resistances set the rates of the second.
Space for each vertex: its edges or O(log(degree) + 1 / eps**2) cells, whichever is smaller.
Source: Kapralov and Woodruff, Theorem 7, which is Spielman and Srivastava's.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from beam_graphsketch.algorithms import resampling
from beam_graphsketch.algorithms.cut_sketch import descend
from beam_graphsketch.algorithms.recovery import Recovery
from beam_graphsketch.algorithms.sparsifying import Precision, Totals, checked_degrees, last_coins
from beam_graphsketch.algorithms.stages import Findings, Stage
from beam_graphsketch.graphs.naming import subgraph_of
from beam_graphsketch.graphs.resistances import Remainders
from beam_graphsketch.graphs.results import Subgraph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.parameters import DEFAULT_SEED, Oversampling, Representation
from beam_graphsketch.sketches.directory import MAX_VERTICES
from beam_graphsketch.sketches.jit import Floats, Integers
from beam_graphsketch.sketches.layered import LayeredSketches
from beam_graphsketch.sketches.layering import BY_PRIORITY, Shape, cells_for

# The edges that the rough sparsifier keeps of a cut.
_ROUGH = 10
_ROUGH_DIMENSIONS, _FINE_DIMENSIONS = 16, 32
# How much more the second pass draws of a remainder than is kept, since it is only roughly known.
_MARGIN = 1.5


class SpectralPrecision(Precision):
    """An edge's odds are its weight times the larger of two multiples of a resistance."""

    @property
    def at_bottlenecks(self) -> float:
        """The multiple of its `Remainders`, which stand for cuts that rescaling cannot mend."""
        if self.oversampling == "proved":
            # The matrix Chernoff bound for odds of 99%, with resistances up to twice too low.
            return 6 * math.log(200 * MAX_VERTICES) / self.eps**2
        return max(1.0, self.oversampling * (20 / self.eps**2 + 20))

    @property
    def kept(self) -> float:
        """The multiple of the whole resistance, and so the fewest edges that a vertex keeps."""
        if self.oversampling == "proved" or not self.rescale:
            return self.at_bottlenecks
        return max(1.0, self.oversampling * (3 / self.eps**2 + 15))

    @property
    def repeats(self) -> int:
        return math.ceil(self.at_bottlenecks)


class ResistanceRates(NamedTuple):
    remainders: Remainders
    degrees: Floats
    at_vertices: float
    at_bottlenecks: float

    def thresholds(self, src: Integers, dst: Integers) -> Floats:
        remainders = self.remainders.between(src, dst)
        resistances = _at_ends(self.degrees, src, dst) + remainders
        return 1 / np.maximum(self.at_vertices * resistances, self.at_bottlenecks * remainders)


def stages(
    eps: float,
    oversampling: Oversampling = 1.0,
    rescale: bool = True,
    *,
    seed: int = DEFAULT_SEED,
    representation: Representation = "auto",
) -> list[Stage]:
    precision = SpectralPrecision(eps, oversampling, rescale)
    shape = Shape(BY_PRIORITY, cells_for(_ROUGH), repeats=precision.repeats)
    drawn = resampling.sketch_for(precision.at_bottlenecks, seed, representation)
    return [
        Stage(LayeredSketches(shape, seed, representation), partial(_rates, precision)),
        Stage(drawn, partial(_finish, precision), resampling.route),
    ]


def spectral_sparsifier_of(
    findings: Findings, sample: Sample, degrees: Floats, precision: SpectralPrecision
) -> Subgraph:
    """Thin a sample without parallel edges by its own resistances, and rescale it to `degrees`."""
    graph, caps = sample.graph, np.maximum(degrees, 0)
    if (precision.kept * graph.weights * _at_ends(caps, graph.src, graph.dst) < 1).any():
        remainders = Remainders.of(graph, _FINE_DIMENSIONS, findings.summary["seed"] ^ 1)
        rates = ResistanceRates(remainders, caps, precision.kept, precision.at_bottlenecks)
        sample = sample.thinned(rates.thresholds(graph.src, graph.dst), last_coins(findings, graph))
    graph = (sample.rescaled(degrees) if precision.rescale else sample).graph
    summary = findings.summary | {"eps": precision.eps}
    if not sample.drawn.any() and np.allclose(graph.degrees(), degrees, 1e-12, 0):
        summary["note"] = (
            f"the graph is too sparse to shrink, so this is all of it: at eps {precision.eps:g} an"
            f" edge can go only if both its ends have over {precision.kept:,.0f} times its weight"
        )
    return subgraph_of(findings.vertices, graph, summary)


def _rates(
    precision: SpectralPrecision, findings: Findings, blocks: Sequence[LayeredSketches]
) -> resampling.Plan:
    recovery = Recovery(findings, blocks)
    (edges, thresholds, _), totals = descend(findings, recovery, _ROUGH), Totals.of(recovery)
    rough, skew = totals.sample(findings, edges, thresholds).graph, totals.skew(findings, edges)
    rates = ResistanceRates(
        Remainders.of(rough, _ROUGH_DIMENSIONS, findings.summary["seed"]),
        totals.caps,
        skew * precision.drawn,
        skew * _MARGIN * precision.at_bottlenecks,
    )
    return resampling.Plan(rates, totals)


def _finish(
    precision: SpectralPrecision, findings: Findings, blocks: Sequence[LayeredSketches]
) -> Subgraph:
    sample = resampling.sample_of(findings, blocks)
    degrees = checked_degrees(findings, sample, findings.plan.totals.degrees, precision)
    return spectral_sparsifier_of(findings, sample, degrees, precision)


def _at_ends(degrees: Floats, src: Integers, dst: Integers) -> Floats:
    """What a resistance has beside its remainder, at most."""
    with np.errstate(divide="ignore"):
        return 1 / degrees[src] + 1 / degrees[dst]
