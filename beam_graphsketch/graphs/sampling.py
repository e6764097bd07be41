"""Weighted samples of a graph's edges: the rates at which to draw them, and their rescaling.

Every sampler here gives each edge a *threshold*. An edge at least that heavy is kept unchanged. A
lighter one is kept with probability weight / threshold, and its weight becomes the threshold.
Sampling such a sample again with higher thresholds is the same as sampling once with those.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.chunks import CHUNK_EDGES, chunk_of
from beam_graphsketch.graphs.connectivity.strength_hierarchy import Hierarchy, strength_between
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, kernel
from beam_graphsketch.runtime.threads import parallel_map

# A vertex or a group with fewer sampled edges than this is too coarse to rescale.
_FEWEST_EDGES = 12
# This limits how far rescaling can distort a cut in order to correct a degree or a group.
_LARGEST_FACTOR = 2.0
# A degree that is further off than this many standard deviations of its drawn edges lacks edges of
# another kind, none of which was drawn. To scale the drawn ones up would inflate their own cuts.
_EXPLAINED_DEVIATIONS = 5.0
# For the same reason, the edges drawn at about one threshold keep their total weight within
# this many of its standard deviations. A large set may move by as much as one of this size.
_MOST_DRIFT = 1.5
_MOST_COUNTED_EDGES = 2000
# Beside a very heavy edge, what the others add to a degree is lost in the rounding.
_ROUNDING_ERROR = 1e-12
# Sinkhorn's iteration ends after this many rounds, or once no factor changes by the tolerance.
# Both trade time against how exactly the degrees are matched.
_MOST_ITERATIONS = 30
_TOLERANCE = 1e-4


class Sample(NamedTuple):
    """Reweighted edges whose cuts estimate those of the graph that they were sampled from."""

    graph: Graph
    drawn: Floats
    """Per edge, the part of its weight that comes from random sampling. The rest is exact."""

    @classmethod
    def certain(cls, graph: Graph) -> "Sample":
        """Wraps edges that were all kept with probability 1."""
        return cls(graph, np.zeros(graph.edge_count))

    @classmethod
    def drawn_at(cls, graph: Graph, thresholds: Floats) -> "Sample":
        """Reweights edges that were drawn at these thresholds."""
        drawn = np.where(graph.weights < thresholds, thresholds, 0)
        return cls(graph.weighted(np.maximum(graph.weights, thresholds)), drawn)

    @classmethod
    def union(cls, size: int, parts: Sequence["Sample"]) -> "Sample":
        drawn = np.concatenate([np.empty(0), *(part.drawn for part in parts)])
        return cls(Graph.union(size, [part.graph for part in parts]), drawn)

    def where(self, rows: Flags | Integers) -> "Sample":
        return Sample(self.graph.where(rows), self.drawn[rows])

    def merged(self) -> "Sample":
        """Adds up parallel edges."""
        graph = self.graph.merged()
        if not self.drawn.any():
            return Sample.certain(graph)
        return Sample(graph, self.graph.weighted(self.drawn).merged().weights)

    def thinned(self, thresholds: Floats, coins: Floats) -> "Sample":
        """Samples again at these thresholds. `coins` has one uniform number in [0, 1] per edge."""
        rows = np.flatnonzero(self.graph.weights >= coins * thresholds)
        graph, drawn = self.where(rows)
        thresholds = thresholds[rows]
        is_light = graph.weights < thresholds
        weights = np.where(is_light, thresholds, graph.weights)
        return Sample(graph.weighted(weights), np.where(is_light, thresholds, drawn))

    def rescaled(self, degrees: Floats) -> "Sample":
        """Multiplies each sampled weight by one factor per end, to match the true `degrees`.

        Most of a sample's error is in its degrees. The factors lie between 1/2 and 2.
        """
        if not self.drawn.any():
            return self
        targets = degrees - self.graph.weighted(self.graph.weights - self.drawn).degrees()
        targets[targets < _ROUNDING_ERROR * degrees] = 0
        rows = np.flatnonzero(self.drawn > 0)
        return self._with_drawn(
            rows, _matched(self.graph.weighted(self.drawn).where(rows), targets)
        )

    def rescaled_by_group(self, rows: Integers, groups: Integers, capacities: Floats) -> "Sample":
        """Multiplies the sampled weights of each group of edges by a factor, to match its capacity.

        `groups` has the group of each of `rows`. The factors lie between 1/2 and 2. A group stays
        unchanged if its capacity is NaN.
        """
        drawn = self.drawn[rows]
        if not drawn.any():
            return self
        count = len(capacities)
        targets = capacities - np.bincount(groups, self.graph.weights[rows] - drawn, count)
        totals = np.bincount(groups, drawn, count)
        heaviest = np.zeros(count)
        np.maximum.at(heaviest, groups, drawn)
        is_scaled = (totals > 0) & (_FEWEST_EDGES * heaviest <= targets)
        factors = np.divide(targets, totals, out=np.ones(count), where=is_scaled)
        factors = np.clip(factors, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
        return self._with_drawn(rows, drawn * factors[groups])

    def _with_drawn(self, rows: Integers, values: Floats) -> "Sample":
        """Replaces the sampled part of the weights in some rows."""
        drawn = self.drawn.copy()
        drawn[rows] = values
        weights = self.graph.weights - self.drawn
        weights += drawn
        return Sample(self.graph.weighted(weights), drawn)


class SampleParts(NamedTuple):
    """A sample that is made on demand, a part at a time, so that it need not be kept."""

    size: int
    most_edges: int
    part_count: int
    part_of: Callable[[int], Sample]
    """Makes the part with this number. It is called on the thread pool."""

    @classmethod
    def of(cls, sample: Sample) -> "SampleParts":
        size = sample.graph.size
        count = sample.graph.edge_count

        def part_of(number: int) -> Sample:
            rows = slice(number * CHUNK_EDGES, (number + 1) * CHUNK_EDGES)
            return Sample(chunk_of(sample.graph, rows), sample.drawn[rows])

        return cls(size, count, -(-count // CHUNK_EDGES), part_of)

    def mapped(self, change: Callable[[Sample], Sample]) -> "SampleParts":
        """Applies to each part a function that adds no edges."""
        return self._replace(part_of=lambda number: change(self.part_of(number)))

    def whole(self) -> Sample:
        """Joins the parts, of which it holds only a few at a time. Unused room takes no memory."""
        columns = [np.empty(self.most_edges, kind) for kind in (np.int64, np.int64, float)]
        drawn = np.zeros(self.most_edges)
        used = 0
        for part in parallel_map(self.part_of, range(self.part_count)):
            rows = slice(used, used + part.graph.edge_count)
            for column, values in zip(columns, part.graph[1:], strict=True):
                column[rows] = values
            if part.drawn.any():
                drawn[rows] = part.drawn
            used = rows.stop
        src, dst, weights = (column[:used] for column in columns)
        return Sample(Graph(self.size, src, dst, weights), drawn[:used])


class Rates(NamedTuple):
    """Sampling thresholds by edge connectivity (Fung, Hariharan, Harvey and Panigrahi, 2011).

    An edge whose minimum cut is the one around one of its ends needs fewer samples, since rescaling
    corrects that cut. Its connectivity is then taken to be that end's degree, if the estimate is
    within the factor `slack` of it.
    """

    hierarchy: Hierarchy
    degrees: Floats
    at_vertices: float
    """How many edges to keep in a minimum cut that is around a single vertex."""
    at_bottlenecks: float
    """How many edges to keep in any other minimum cut."""
    slack: float = 1.0
    """The factor by which the hierarchy may underestimate the connectivity at a vertex."""

    def thresholds(self, src: Integers, dst: Integers) -> Floats:
        thresholds = np.empty(len(src))
        _write_thresholds(
            self.hierarchy,
            self.degrees,
            float(self.at_vertices),
            float(self.at_bottlenecks),
            float(self.slack),
            src,
            dst,
            thresholds,
        )
        return thresholds


def _matched(drawn: Graph, targets: Floats) -> Floats:
    """Scales the weights of drawn edges towards target degrees, where they can explain the gap."""
    degrees = drawn.degrees()
    is_explained = np.abs(targets - degrees) <= _EXPLAINED_DEVIATIONS * _deviations(drawn, degrees)
    factors = _sinkhorn_factors(drawn, np.where(is_explained, targets, 0))
    scaled = factors[drawn.src]
    scaled *= factors[drawn.dst]
    scaled *= drawn.weights
    return _with_limited_drift(drawn.weights, scaled)


def _deviations(drawn: Graph, degrees: Floats) -> Floats:
    """The standard deviation of each degree, as the drawn edges tell it."""
    variances = np.zeros(drawn.size)
    for end in (drawn.src, drawn.dst):
        # Shares of the degree are squared, since the square of a weight may overflow.
        shares = drawn.weights / degrees[end]
        variances += np.bincount(end, np.square(shares, shares), drawn.size)
    return np.sqrt(variances) * degrees


def _with_limited_drift(before: Floats, after: Floats) -> Floats:
    """Scales `after` back where the weights of one binary exponent have together moved too far."""
    exponents = np.frexp(before)[1]
    classes = exponents.astype(np.int64) - exponents.min()
    counts = np.clip(np.bincount(classes), 1, _MOST_COUNTED_EDGES)
    totals = np.bincount(classes, before)
    drifts = np.divide(np.bincount(classes, after), totals, np.ones(len(totals)), where=totals > 0)
    limits = 1 + _MOST_DRIFT / np.sqrt(counts)
    return np.asarray(after * (np.clip(drifts, 1 / limits, limits) / drifts)[classes])


def _sinkhorn_factors(graph: Graph, targets: Floats) -> Floats:
    """Returns a factor per vertex for its edges, chosen to bring the degrees to `targets`."""
    size, src, dst, weights = graph
    heaviest = np.zeros(size)
    for end in (src, dst):
        np.maximum.at(heaviest, end, weights)
    scaled = np.flatnonzero((heaviest > 0) & (_FEWEST_EDGES * heaviest <= targets))
    factors = np.ones(size)
    for _ in range(_MOST_ITERATIONS):
        sums = np.zeros(size)
        _add_scaled_weights(src, dst, weights, factors, sums)
        old = factors[scaled]
        # The update is damped, because on a bipartite graph the full one would oscillate.
        new = old**0.4 * (targets[scaled] / sums[scaled]) ** 0.6
        factors[scaled] = np.clip(new, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
        if np.abs(factors[scaled] - old).max(initial=0) < _TOLERANCE:
            break
    return factors


@kernel
def _write_thresholds(
    hierarchy: Hierarchy,
    degrees: Floats,
    at_vertices: float,
    at_bottlenecks: float,
    slack: float,
    src: Integers,
    dst: Integers,
    thresholds: Floats,
) -> None:
    for i in range(len(src)):
        strength = strength_between(hierarchy, src[i], dst[i])
        degree = min(degrees[src[i]], degrees[dst[i]])
        if strength >= min(hierarchy.join_strengths[src[i]], hierarchy.join_strengths[dst[i]]):
            # One end is joined to no vertex more strongly, so the cut around it is the limit.
            thresholds[i] = min(degree, slack * strength) / at_vertices
        else:
            thresholds[i] = min(degree, strength) / at_bottlenecks


@kernel
def _add_scaled_weights(
    src: Integers, dst: Integers, weights: Floats, factors: Floats, sums: Floats
) -> None:
    """Adds to the sum of each vertex its edges' weights, each times the other end's factor."""
    for i in range(len(src)):
        sums[src[i]] += weights[i] * factors[dst[i]]
        sums[dst[i]] += weights[i] * factors[src[i]]
