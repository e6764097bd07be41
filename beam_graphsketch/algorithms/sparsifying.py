"""What the cut sparsifiers share: how many edges a cut keeps, and the steps after the sampling.

Each method draws a sample that is safely too large, since its rates are rough. The sample is small
enough to hold, so it is then thinned at exact rates, as in Corollary 4.5 of Goel, Kapralov and
Khanna, and rescaled to the true degrees.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beam_graphsketch.algorithms.recovery import Recovery
from beam_graphsketch.algorithms.stages import Findings
from beam_graphsketch.errors import DecodeError, InputError
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.hierarchy import Hierarchy, connectivities
from beam_graphsketch.graphs.naming import subgraph_of
from beam_graphsketch.graphs.results import Subgraph
from beam_graphsketch.graphs.sampling import Rates, Sample
from beam_graphsketch.parameters import Oversampling, check_flag, checked_eps, checked_oversampling
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.directory import MAX_VERTICES
from beam_graphsketch.sketches.edges import weights_of
from beam_graphsketch.sketches.jit import Flags, Floats
from beam_graphsketch.sketches.layering import coins_of

# The draws of independent coins; the first pass has draw 0.
SECOND_DRAW, LAST_DRAW = 1, 2
_RATIO = 2**0.25
_MOST_SKEW = 3.0
WEIGHT_RANGE = 1e-150, 1e150


@dataclass(frozen=True)
class Precision:
    eps: float
    oversampling: Oversampling = 1.0
    rescale: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "eps", checked_eps(self.eps))
        object.__setattr__(self, "oversampling", checked_oversampling(self.oversampling))
        check_flag("rescale", self.rescale)

    @property
    def kept(self) -> float:
        """The edges that the cut around a vertex keeps in the result. docs/cuts.md has the odds.

        A saved `CutSketch` rests on this formula: to change it takes a new format version.
        """
        if self.oversampling == "proved":  # the number of vertices is not known yet
            return 253 * math.log2(MAX_VERTICES) ** 2 / self.eps**2
        return max(1.0, self.oversampling * (10 / self.eps**2 + 10))

    @property
    def drawn(self) -> float:
        """The edges that any cut keeps in the first sample, and a bottleneck in the result."""
        return 2 * self.kept

    @property
    def repeats(self) -> int:
        return math.ceil(self.drawn)


def is_calibrated(oversampling: Oversampling) -> bool:
    """Whether a sample is large enough to be held to its promise."""
    return oversampling == "proved" or oversampling >= 1


def check_capacities(findings: Findings, is_off: Flags, estimates: Floats, true: Floats) -> None:
    if is_off.any():
        vertex = int(np.argmax(is_off))
        raise DecodeError(
            f"the sample puts the capacity at vertex {findings.vertices.ids[vertex].as_py()!r} at"
            f" {estimates[vertex]:.4g}, but it is {true[vertex]:.4g}: its edges' multiplicities"
            " are too unlike, or some are negative. Raise --oversampling, or give repeats as"
            " weights; cut sparsifiers also have --method insert-only, if nothing is deleted"
        )


class Totals(NamedTuple):
    """What a first pass knows for certain, whichever edges it drew."""

    degrees: Floats
    repeats: Edges

    @classmethod
    def of(cls, recovery: Recovery) -> "Totals":
        return cls(recovery.degrees(), recovery.repeats())

    @property
    def caps(self) -> Floats:
        """No edge is better connected than this at either end, even where others are negative."""
        return np.maximum(self.degrees, 0)

    def residual(self, findings: Findings, edges: Edges) -> Edges:
        """The edges less their certain copies. Some may have none left."""
        if len(self.repeats.src) == 0:
            return edges
        known, hashes = map(findings.vertices.hashes_of, (self.repeats, edges))
        rows = np.minimum(np.searchsorted(known, hashes), len(known) - 1)
        certain = np.where(known[rows] == hashes, self.repeats.counts[rows], 0)
        return edges._replace(counts=edges.counts - certain)

    def skew(self, findings: Findings, edges: Edges) -> float:
        """By what factor unlike multiplicities among these sampled edges raise the variance."""
        counts = self.residual(findings, edges).counts.astype(float)
        means = np.bincount(edges.src, counts), np.bincount(edges.src, edges.counts)
        squares, sizes = np.bincount(edges.src, counts**2), np.bincount(edges.src)
        used = means[0] > 0
        ratios = squares[used] * sizes[used] / means[1][used] ** 2
        return float(np.clip(ratios.mean(), 1, _MOST_SKEW)) if used.any() else 1.0

    def sample(self, findings: Findings, edges: Edges, thresholds: Floats) -> Sample:
        """The estimate of the graph, given the edges that were drawn at these thresholds."""
        size, counts = len(findings.vertices), self.residual(findings, edges).counts
        weights = weights_of(edges.payloads)
        graph = Graph(size, edges.src, edges.dst, np.maximum(weights, thresholds) * counts)
        drawn = Sample(graph, np.where(weights < thresholds, graph.weights, 0))
        if len(self.repeats.src):
            certain = Sample.certain(Graph.of_capacities(size, self.repeats))
            drawn = Sample.union(size, [drawn.where(counts > 0), certain])
        return drawn.merged()


def check_weights(weights: Floats) -> None:
    lowest, highest = WEIGHT_RANGE
    if not lowest <= weights.min(initial=1) <= weights.max(initial=1) <= highest:
        raise InputError(f"a sparsifier takes weights from {lowest:g} to {highest:g}; scale them")


def checked_degrees(
    findings: Findings, sample: Sample, degrees: Floats, precision: Precision
) -> Floats:
    """The degrees to rescale to. A sample that is far off them has missed repeated edges."""
    estimates = sample.graph.degrees()
    if findings.summary["negative_edges"]:  # others may lurk in the degrees
        return estimates
    tolerance = max(precision.eps, 8 / math.sqrt(precision.drawn))
    is_off = np.abs(estimates - degrees) > tolerance * np.abs(degrees)
    is_off &= sample.graph.weighted(sample.drawn).degrees() > 0
    if is_calibrated(precision.oversampling):
        check_capacities(findings, is_off, estimates, degrees)
    return degrees


def sparsifier_of(
    findings: Findings,
    sample: Sample,
    degrees: Floats,
    precision: Precision,
    strengths: Hierarchy | None = None,
) -> Subgraph:
    """Thin the sample at exact rates, and rescale it. `strengths` adds a column of them."""
    kept = precision.kept if precision.rescale else precision.drawn
    graph = sample.graph
    if (graph.weights * kept < np.minimum(degrees[graph.src], degrees[graph.dst])).any():
        hierarchy = connectivities(graph, _RATIO, kept / _RATIO)
        rates = Rates(hierarchy, degrees, kept, precision.drawn, _RATIO)
        sample = sample.thinned(rates.thresholds(graph.src, graph.dst), last_coins(findings, graph))
    graph = (sample.rescaled(degrees) if precision.rescale else sample).graph
    columns = {} if strengths is None else {"strength": strengths.between(graph.src, graph.dst)}
    summary = findings.summary | {"eps": precision.eps}
    if not sample.drawn.any():
        summary["note"] = (
            f"the graph is too sparse to shrink, so this is all of it: at eps {precision.eps:g} an"
            f" edge can go only if every cut through it is over {kept:,.0f} times as heavy"
        )
    return subgraph_of(findings.vertices, graph, summary, **columns)


def last_coins(findings: Findings, graph: Graph) -> Floats:
    """For a graph without parallel edges."""
    none = np.zeros(graph.edge_count, np.int64)
    pairs = Edges(graph.src, graph.dst, none, none.view(np.uint64))
    return coins_of(findings.vertices.hashes_of(pairs), LAST_DRAW)
