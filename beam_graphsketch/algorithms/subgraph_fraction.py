"""Estimates how often a pattern on 3 or 4 vertices is induced, from a log with deletions.

The *fraction* is the share of the vertex sets that induce the pattern, among the sets of that size
that span at least one edge.

Guarantee: the result is exact if the whole graph is recovered. Otherwise the fraction is within
about eps, and has a confidence interval whose coverage docs/subgraphs.md measures.
Passes: one, with constant time per update.
Space: per vertex, its edges or O(log(degree) / eps) cells, whichever is smaller.
Source: Ahn, Guha and McGregor, Theorem 4.1. Sets are sampled by colouring the vertices, as Pagh and
Tsourakakis (2012) do for triangles: a set is in the sample if all its vertices have one colour.

An edge's layer is the number of leading bits that the hashes of its ends share. So the layers from
j up hold the graph inside each of 2**j colour classes. The decoder reads as far down as it can,
counts exactly inside the classes, and rescales the counts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import stdtrit

from beam_graphsketch.algorithms.framework.edge_chunks import chunks_of, edges_in, graph_of_lengths
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.motifs.counting import (
    counting_cost,
    induced_counts,
    renumber_by_degree,
)
from beam_graphsketch.graphs.motifs.patterns import Pattern, PatternLike, pattern_of
from beam_graphsketch.graphs.results.types import Result
from beam_graphsketch.parameters import (
    DEFAULT_CONFIDENCE,
    DEFAULT_FRACTION_EPS,
    DEFAULT_SEED,
    Representation,
    checked_eps,
    checked_number,
)
from beam_graphsketch.runtime.jit import Floats, Integers, Words
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.iblt.placement import BY_COLOUR, IbltConfig, colours_of
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt

# An IBLT has this many cells divided by eps. The sample then has about cells**2 edges or more, so
# its standard error falls in proportion to eps.
_CELLS_TIMES_EPS = 2
# The same minimum as in `cells_for`, since peeling is unreliable in a very small IBLT.
_FEWEST_CELLS = 32
# The operations that one count may take: a few seconds' worth, and some more per edge.
_WORK = 2**30
_WORK_PER_EDGE = 64
# The number of random halvings from which the variance is estimated. More of them give a steadier
# and narrower interval, but each one costs a further count.
_HALVINGS = 16


class PatternFraction(NamedTuple):
    """How often a pattern occurs as an induced subgraph.

    Attributes:
        fraction: The share of the vertex sets that induce the pattern, among those of its size
            that span at least one edge.
        lower: The lower end of the confidence interval of `fraction`.
        upper: The upper end of that interval.
        count: The number of vertex sets that induce the pattern.
        count_lower: The lower end of the confidence interval of `count`.
        count_upper: The upper end of that interval.
        exact: Whether the whole graph was recovered and counted, so that each interval is a point.
        pattern: The name of the pattern.
    """

    fraction: float
    lower: float
    upper: float
    count: float  # type: ignore[assignment]
    count_lower: float
    count_upper: float
    exact: bool
    pattern: str


class _Estimate(NamedTuple):
    """The numeric fields of a `PatternFraction`."""

    fraction: float
    lower: float
    upper: float
    count: float  # type: ignore[assignment]
    count_lower: float
    count_upper: float


def stages(
    pattern: PatternLike = "triangle",
    eps: float = DEFAULT_FRACTION_EPS,
    confidence: float = DEFAULT_CONFIDENCE,
    *,
    seed: int = DEFAULT_SEED,
    representation: Representation = "auto",
) -> list[Stage]:
    """Returns the algorithm's one stage. The arguments are those of `gs.SubgraphFraction`."""
    confidence = checked_number("confidence", confidence, 0.5, 0.9999)
    estimator = _Estimator(pattern_of(pattern), checked_eps(eps), confidence)
    config = IbltConfig(BY_COLOUR, estimator.cells)
    return [Stage(LayeredIblt(config, seed, representation, weighted=False), estimator.decode)]


@dataclass(frozen=True)
class _Estimator:
    """The parameters of a query, and the decoder that answers it."""

    pattern: Pattern
    eps: float
    confidence: float

    @property
    def cells(self) -> int:
        """The size of an IBLT. A class too large to recover has about this many edges squared."""
        return max(_FEWEST_CELLS, math.ceil(_CELLS_TIMES_EPS / self.eps))

    def decode(self, context: PassContext[None], fragments: Sequence[LayeredIblt]) -> Result:
        """Returns a result with one row, which has the fields of `PatternFraction`."""
        keys = context.vertices.key_index.keys
        chunks, bits = self._sample(IbltDecoder(context, fragments))
        graph, order = renumber_by_degree(graph_of_lengths(len(keys), chunks))
        # A colour is the first `bits` bits of a hash. Two shifts avoid a shift by 64 for 0 bits.
        colours = (colours_of(keys[order], 0) >> 1) >> (63 - bits)
        _, classes = np.unique(colours, return_inverse=True)
        is_exact = bits == 0
        if is_exact:
            count, spanning = self._count(graph, classes).tolist()
            fraction = count / max(spanning, 1)
            estimate = _Estimate(fraction, fraction, fraction, count, count, count)
        else:
            estimate = self._estimate(graph, classes, 2.0**bits, keys[order])
        numbers = {name: float(value) for name, value in estimate._asdict().items()}
        row = numbers | {"exact": is_exact, "pattern": self.pattern.name}
        summary = context.summary | row
        summary |= {"eps": self.eps, "confidence": self.confidence, "colours": 2**bits}
        if estimate.lower == 0:
            note = f"no set of vertices induces the pattern {self.pattern.name!r}"
            if not is_exact:
                note += " in the sample, so the interval includes zero; a smaller eps samples more"
            summary["note"] = note
        return Result(pa.Table.from_pylist([row]), summary)

    def _sample(self, decoder: IbltDecoder) -> tuple[list[pa.Table], int]:
        """Recovers the graph inside the largest colour classes that can be decoded and counted.

        Returns:
            Chunks of its edges, and the number of bits in a colour. With 0 it is the whole graph.
        """
        chunks: list[pa.Table] = []
        degrees = np.zeros(decoder.size, np.int64)

        def cost_of(chunk: pa.Table) -> float:
            graph = Graph.of_lengths(decoder.size, edges_in(chunk))
            return counting_cost(graph, degrees, self.pattern.size)

        max_work = max(_WORK, self.cells**3)
        for layer in decoder.layers:
            found = chunks_of(decoder.take_exact_chunks(layer))
            found += chunks_of([decoder.recover_cut_edges(layer)])
            if decoder.is_stuck:
                # A layer that is really too full has about as many edges above it. If there are
                # far fewer, peeling failed by chance and the sample would be too small to trust.
                if degrees.max() < self.cells / 8:
                    decoder.raise_if_stuck()
                return chunks, layer + 1
            for edges in map(edges_in, found):
                np.add.at(degrees, edges.src, 1)
                np.add.at(degrees, edges.dst, 1)
            larger = chunks + found
            allowed_work = max_work + _WORK_PER_EDGE * sum(map(len, larger))
            if sum(parallel_map(cost_of, larger)) > allowed_work:
                return chunks, layer + 1
            chunks = larger
        return chunks, 0

    def _count(self, graph: Graph, classes: Integers) -> Floats:
        """Counts the sets within a class that induce the pattern, and those that span an edge."""
        counts = induced_counts(graph, classes, self.pattern.size)
        return np.array([float(counts[self.pattern.name]), float(sum(counts.values()))])

    def _estimate(self, graph: Graph, classes: Integers, colours: float, keys: Words) -> _Estimate:
        """Estimates the fraction and the count, with confidence intervals, from a sample.

        The variance is estimated by halving the classes at random and counting again. Doubling the
        number of colours at least doubles the variance of a count, so the variance that a halving
        adds is, on average, at least that of the sample.
        """
        size = self.pattern.size
        tail_probability = (1 - self.confidence) / 2

        def halved(hash_index: int) -> Floats:
            """Returns the two rescaled counts after one more hash bit has halved each class."""
            is_upper = colours_of(keys, hash_index) >> 63 == 1
            halves = 2 * classes + is_upper
            rows = is_upper[graph.src] == is_upper[graph.dst]
            inside = Graph(
                graph.size, graph.src[rows], graph.dst[rows], graph.weights[: rows.sum()]
            )
            return self._count(inside, halves) * _inverse_probability(halves, size)

        seen = self._count(graph, classes)
        count, spanning = seen * _inverse_probability(classes, size)
        replicates = list(parallel_map(halved, range(1, _HALVINGS + 1)))
        counts, spannings = np.array(replicates).T
        spanning = max(spanning, 1)
        quantile = stdtrit(_HALVINGS, 1 - tail_probability)  # of Student's t distribution
        fraction = count / spanning
        count_margin = quantile * np.sqrt(np.mean((counts - count) ** 2))
        margin = quantile * np.sqrt(np.mean((counts - fraction * spannings) ** 2)) / spanning

        # Widen the intervals for what the sample may have missed altogether. Something that is
        # expected this many times is absent with the tail probability.
        expected_misses = -math.log(tail_probability)
        reach = graph.size
        if self.pattern.is_connected:
            # The rest of a connected pattern is nearby, so an estimate of the degree limits it.
            reach = min(reach, int(2 * colours * (graph.edge_counts().max() + 1)))
        unseen_copies = expected_misses * _largest_contribution(size, colours, reach)
        unseen_spanning = expected_misses * _largest_contribution(size, colours, graph.size)

        # The copies in the sample certainly exist, which bounds both results from below.
        seen_copies = seen[0]
        least_fraction = seen_copies / math.comb(max(graph.size, size), size)
        lower = max(least_fraction, fraction - margin - fraction * unseen_spanning / spanning)
        return _Estimate(
            fraction=fraction,
            lower=min(lower, fraction),
            upper=min(1, fraction + margin + unseen_copies / spanning),
            count=count,
            count_lower=max(seen_copies, count - count_margin),
            count_upper=count + count_margin + unseen_copies,
        )


def _inverse_probability(classes: Integers, size: int) -> float:
    """Returns 1 / the probability that a set of `size` vertices lies within one class.

    The probability is computed from the actual sizes of the classes.
    """
    class_sizes, frequencies = np.unique(np.bincount(classes), return_counts=True)
    inside = 0
    for class_size, frequency in zip(class_sizes.tolist(), frequencies.tolist(), strict=True):
        inside += math.comb(class_size, size) * frequency
    return math.comb(len(classes), size) / max(inside, 1)


def _largest_contribution(size: int, colours: float, reach: int) -> float:
    """Returns the most that a few vertices add to an estimate by having the same colour.

    An example is one edge that lies in many triangles. A sample that misses such an edge shows none
    of the variance that it causes. The other vertices of the affected sets are chosen from among
    `reach` vertices.
    """
    return max(colours ** (few - 1) * math.comb(reach, size - few) for few in range(2, size + 1))
