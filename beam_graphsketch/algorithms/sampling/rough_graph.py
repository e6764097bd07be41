"""What the first of two passes tells the second: a rough sparsifier, degrees and multiplicities."""

from typing import Any, NamedTuple

import numpy as np

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.algorithms.sampling.by_capacity import SampleByCapacity
from beam_graphsketch.algorithms.sampling.by_connectivity import sample_by_connectivity
from beam_graphsketch.algorithms.sampling.degrees import NetDegrees
from beam_graphsketch.algorithms.sampling.sample_size import SampleSize
from beam_graphsketch.algorithms.sampling.self_check import MeasuredCuts
from beam_graphsketch.algorithms.sampling.thinning import LAST_HASH, can_shrink, last_coins
from beam_graphsketch.graphs.connectivity.strength_hierarchy import (
    Hierarchy,
    clipped_connectivities,
)
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.runtime.jit import Flags, Floats, Integers

ROUGH_EDGES = 10
"""The edges that a rough sparsifier keeps of a cut, which give its capacity within a factor 2."""
# A drawn edge stands for many, and one with many copies can make a weak cut look strong. So a
# strength counts only if this many edges show it. A cut is then seldom overestimated threefold.
_WITNESSES = 6
# The second pass allows for this multiple of the multiplicities that the first has seen.
_COPIES_MARGIN = 2
# What this share of the vertices has shown, any other may have too.
_COMMON_SHARE = 0.01
# Without repeats, the unread IBLTs show about the variance that the sample does, give or take a
# third. This multiple of it means an edge with many copies that nobody has seen.
_UNSEEN_VARIANCE = 4


class Multiplicities(NamedTuple):
    """The most copies of an edge that the second pass allows for."""

    at_vertices: Floats
    """It is infinite where the first pass cannot tell."""
    at_bottlenecks: float
    """At least the largest of those, since a bottleneck may hang on edges that were not seen."""

    @property
    def are_repeats_likely(self) -> bool:
        return self.at_bottlenecks > 1

    @classmethod
    def of(cls, drawn: SampleByCapacity, size: int, cuts: MeasuredCuts | None) -> "Multiplicities":
        """If the `cuts` are not known yet, any multiplicity is allowed for at a bottleneck."""
        seen = np.ones(size)
        for end in (drawn.known.src, drawn.known.dst):
            np.maximum.at(seen, end, np.abs(drawn.known.counts).astype(float))
        seen[seen > 1] *= _COPIES_MARGIN
        common = np.quantile(seen, 1 - _COMMON_SHARE) if size else 1.0
        at_vertices = np.maximum(seen, common)
        at_vertices[_has_unseen_repeats(drawn, np.arange(size))] = np.inf
        if cuts is None or any(
            _has_unseen_repeats(drawn, one.labels).any() for one in cuts.partitions
        ):
            return cls(at_vertices, np.inf)
        return cls(at_vertices, float(at_vertices.max(initial=1)))


class RoughGraph(NamedTuple):
    """A sparsifier with about `ROUGH_EDGES` edges in each cut, and what else its pass knows."""

    graph: Graph
    """A cut of it may be far too light if edges repeat, but is seldom far too heavy."""
    hierarchy: Hierarchy
    """Its connectivities."""
    degrees: NetDegrees
    multiplicities: Multiplicities
    cuts: MeasuredCuts

    @classmethod
    def of(
        cls,
        context: PassContext[Any],
        decoder: IbltDecoder,
        degrees: NetDegrees,
        sample_size: SampleSize,
    ) -> "RoughGraph":
        """Decodes a sketch with room for `ROUGH_EDGES` edges in a cut."""
        by_weight = sample_by_connectivity(context, decoder, ROUGH_EDGES)
        drawn = SampleByCapacity(context, decoder, by_weight.edges, by_weight.thresholds_of)
        graphs = [drawn.by_weight]
        hierarchy = by_weight.hierarchy
        if drawn.has_repeats:
            graph, hierarchy = _clipped(context, drawn, decoder.size)
            graphs.insert(0, graph)
        # A graph that will be kept whole has no cut to measure.
        seen = Graph.of_capacities(decoder.size, drawn.edges)
        is_sampled = can_shrink(seen, degrees.lower_bounds, sample_size)
        cuts = MeasuredCuts.of(context, graphs if is_sampled else [])
        multiplicities = Multiplicities.of(drawn, decoder.size, cuts)
        return cls(graphs[0], hierarchy, degrees, multiplicities, cuts)


def _has_unseen_repeats(drawn: SampleByCapacity, labels: Integers) -> Flags:
    """For each set, whether the unread IBLTs show a much repeated edge in its cut."""
    if not drawn.has_iblts:
        return np.zeros(labels.max(initial=-1) + 1, bool)
    variances = drawn.variances(labels)
    return variances.unseen > _UNSEEN_VARIANCE * np.maximum(variances.seen, 1 / ROUGH_EDGES)


def _clipped(
    context: PassContext[Any], drawn: SampleByCapacity, size: int
) -> tuple[Graph, Hierarchy]:
    """Limits what each drawn edge stands for, and thins the sample to its rough size."""
    certain = Graph.of_capacities(size, drawn.edges)
    estimates = certain.weighted(np.maximum(certain.weights, drawn.thresholds))
    hierarchy = clipped_connectivities(estimates, certain.weights, _WITNESSES)
    limits = hierarchy.between(certain.src, certain.dst) / _WITNESSES
    clipped = np.minimum(drawn.thresholds, limits)
    sample = Sample.drawn_at(certain, clipped).merged()
    graph = sample.graph
    thresholds = hierarchy.between(graph.src, graph.dst) / ROUGH_EDGES
    coins = last_coins(context, graph, LAST_HASH + 1)
    return sample.thinned(thresholds, coins).graph, hierarchy
