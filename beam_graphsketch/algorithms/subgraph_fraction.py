"""The share that induces a pattern, among the sets of 3 or 4 vertices that span an edge.

Guarantee: exact if the whole graph is recovered; else within about eps, with a confidence interval
whose coverage docs/subgraphs.md measures.
Passes: one, with deletions, in constant time for an update.
Space for each vertex: its edges or O(log(degree) / eps) cells, whichever is smaller.
Source: Ahn, Guha and McGregor, Theorem 4.1. Sets are sampled by colouring the vertices, as Pagh and
Tsourakakis (2012) do for triangles: a set is in the sample if it is of one colour.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import stdtrit

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.motifs.counting import by_degree, induced_counts, work_of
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
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import BY_COLOUR, IbltConfig, colours_of
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt

_CELLS_TIMES_EPS = 2
_FEWEST_CELLS = 32
# The steps that one count may take: a few seconds' worth, and some for each edge.
_WORK = 2**30
_WORK_PER_EDGE = 64
_HALVINGS = 16


class PatternFraction(NamedTuple):
    """How often a pattern is induced. `lower` and `upper` bound the fraction."""

    fraction: float
    lower: float
    upper: float
    count: float  # type: ignore[assignment]
    count_lower: float
    count_upper: float
    exact: bool
    pattern: str


def stages(
    pattern: PatternLike = "triangle",
    eps: float = DEFAULT_FRACTION_EPS,
    confidence: float = DEFAULT_CONFIDENCE,
    *,
    seed: int = DEFAULT_SEED,
    representation: Representation = "auto",
) -> list[Stage]:
    confidence = checked_number("confidence", confidence, 0.5, 0.9999)
    question = _Question(pattern_of(pattern), checked_eps(eps), confidence)
    config = IbltConfig(BY_COLOUR, question.cells)
    return [Stage(LayeredIblt(config, seed, representation, weighted=False), question.answer)]


@dataclass(frozen=True)
class _Question:
    pattern: Pattern
    eps: float
    confidence: float

    @property
    def cells(self) -> int:
        """A class that is too large to recover has about the square of this many edges."""
        return max(_FEWEST_CELLS, math.ceil(_CELLS_TIMES_EPS / self.eps))

    def answer(self, context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> Result:
        keys = context.vertices.key_index.keys
        graph, bits = self._sample(IbltDecoder(context, blocks))
        graph, order = by_degree(graph)
        colours = (colours_of(keys[order], 0) >> 1) >> (63 - bits)  # in two steps, for 0 bits
        classes = np.unique(colours, return_inverse=True)[1]
        if bits:
            figures = self._estimate(graph, classes, 2.0**bits, keys[order])
        else:
            found, spanning = self._count(graph, classes).tolist()
            figures = [found / max(spanning, 1)] * 3 + [found] * 3
        values = [*map(float, figures), not bits, self.pattern.name]
        row = dict(zip(PatternFraction._fields, values, strict=True))
        summary = context.summary | row
        summary |= {"eps": self.eps, "confidence": self.confidence, "colours": 2**bits}
        if row["lower"] == 0:
            summary["note"] = f"no set of vertices induces the pattern {self.pattern.name!r}" + (
                " in the sample, so the interval includes zero; a smaller eps samples more"
                if bits
                else ""
            )
        return Result(pa.Table.from_pylist([row]), summary)

    def _sample(self, decoder: IbltDecoder) -> tuple[Graph, int]:
        """The graph inside the largest classes that can be read and counted, and their bits."""
        graph = Graph.empty(decoder.size)
        most_work = max(_WORK, self.cells**3)
        for layer in decoder.layers:
            found = decoder.take_exact(layer), decoder.recover_cut_edges(layer)
            if decoder.is_stuck:
                # A layer that is too full has about as many edges above it.
                if graph.degrees().max() < self.cells / 8:
                    decoder.check()
                return graph, layer + 1
            src, dst, _, _ = Edges.concatenate(found)
            more = Graph.union(graph.size, [graph, Graph(graph.size, src, dst, np.ones(len(src)))])
            if work_of(more, self.pattern.size) > most_work + _WORK_PER_EDGE * more.edge_count:
                return graph, layer + 1
            graph = more
        return graph, 0

    def _count(self, graph: Graph, classes: Integers) -> Floats:
        """The sets of one class that induce the pattern, and those that span any edge."""
        counts = induced_counts(graph, classes, self.pattern.size)
        return np.array([float(counts[self.pattern.name]), float(sum(counts.values()))])

    def _estimate(
        self, graph: Graph, classes: Integers, colours: float, keys: Words
    ) -> list[float]:
        """The fraction and the count, each with its bounds.

        Twice the colours at least double the variance of a count. So the variance that random
        halvings of the classes add is, on average, no less than what the sample has.
        """
        size = self.pattern.size
        risk = (1 - self.confidence) / 2

        def halved(hash_index: int) -> Floats:
            halves = 2 * classes + (colours_of(keys, hash_index) >> 63).astype(np.int64)
            inside = graph.where(halves[graph.src] == halves[graph.dst])
            return self._count(inside, halves) * _scale(halves, size)

        seen = self._count(graph, classes)
        count, spanning = seen * _scale(classes, size)
        counts, spannings = np.array(list(parallel_map(halved, range(1, _HALVINGS + 1)))).T
        spanning = max(spanning, 1)
        quantile = stdtrit(_HALVINGS, 1 - risk)
        fraction = count / spanning
        spread = quantile * np.sqrt(np.mean((counts - count) ** 2))
        margin = quantile * np.sqrt(np.mean((counts - fraction * spannings) ** 2)) / spanning

        reach = graph.size
        if self.pattern.is_connected:
            reach = min(reach, int(2 * colours * (graph.degrees().max() + 1)))
        unseen, others = (-math.log(risk) * _lump(size, colours, n) for n in (reach, graph.size))
        # What was seen is there for certain.
        least = seen[0] / math.comb(max(graph.size, size), size)
        lower = max(least, fraction - margin - fraction * others / spanning)
        upper = min(1, fraction + margin + unseen / spanning)
        bounds = max(seen[0], count - spread), count + spread + unseen
        return [fraction, min(lower, fraction), upper, count, *bounds]


def _scale(classes: Integers, size: int) -> float:
    """The inverse odds that a set is of one colour, given how large the classes came out."""
    members, repeats = (one.tolist() for one in np.unique(np.bincount(classes), return_counts=True))
    inside = sum(math.comb(one, size) * times for one, times in zip(members, repeats, strict=True))
    return math.comb(len(classes), size) / max(inside, 1)


def _lump(size: int, colours: float, reach: int) -> float:
    """The most that an estimate owes to a few vertices being of one colour.

    A sample shows no variance for such lumps as it missed. The other vertices of the sets that
    they are in come from among `reach`.
    """
    return max(colours ** (few - 1) * math.comb(reach, size - few) for few in range(2, size + 1))
