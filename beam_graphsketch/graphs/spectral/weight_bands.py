"""Divides a graph whose weights span too wide a range for floating point into narrower bands.

The *strength* of a pair of vertices is here the lightest edge on the widest path between them.
Their resistance hardly changes if everything far stronger is contracted, and everything that is
joined far more weakly is removed. A band is the graph that this leaves for a range of strengths.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.chunks import chunk_of, map_chunks
from beam_graphsketch.graphs.connectivity.strength_hierarchy import Hierarchy
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Floats, Integers

# Strengths that span no more than this factor are solved as a single band.
_ONE_BAND = 1e18
# Otherwise a band spans `_WIDTH`, and keeps a margin on either side. Together they span 1e20, which
# leaves the potentials six correct digits.
_WIDTH = 1e6
_MARGIN = 1e7
# An edge this much lighter than a band's least strength cannot affect those digits, and is dropped.
_NEGLIGIBLE = 1e-30
# Within this factor of 1, weights need no unit to keep the squares of potentials finite.
_PLAIN_RANGE = 1e50


class Band(NamedTuple):
    """The graph in which to compute the resistances of pairs in one range of strengths."""

    graph: Graph
    """Its weights are in multiples of `unit`, and its edges are distinct and sorted."""
    labels: Integers
    """Per original vertex, its vertex in this graph, or -1."""
    unit: float


class Bands(NamedTuple):
    """The ranges of strength into which a graph is divided."""

    hierarchy: Hierarchy
    floors: Floats
    """The least strength in each band, in increasing order."""

    @classmethod
    def of(cls, graph: Graph) -> "Bands":
        lightest = graph.weights.min(initial=np.inf)
        if graph.weights.max(initial=0) / _ONE_BAND <= lightest:
            # There is one band, so all that counts is which pairs are connected.
            roots = graph.components()
            others = np.flatnonzero(roots != np.arange(graph.size))
            graph = Graph(graph.size, others, roots[others], np.full(len(others), lightest))
        hierarchy = Hierarchy.of(graph)
        strengths = np.unique(hierarchy.links().weights)
        floors: list[float] = []
        width = _ONE_BAND if (strengths / _ONE_BAND <= strengths[:1]).all() else _WIDTH
        while len(strengths):
            floors.append(strengths[0])
            strengths = strengths[strengths / width > floors[-1]]
        return cls(hierarchy, np.array(floors))

    def pairs(self, src: Integers, dst: Integers) -> Iterator[tuple[int, Integers]]:
        """Yields the number of each band that has some of these pairs, and the rows of those pairs.

        A pair that no path joins is in no band.
        """
        strengths = self.hierarchy.between(src, dst)
        for number, floor in enumerate(self.floors):
            rows = np.flatnonzero((strengths >= floor) & (strengths < self._ceiling(number)))
            if len(rows):
                yield number, rows

    def band(self, graph: Graph, number: int) -> Band:
        """Builds one band of the graph that these bands were made from."""
        floor = float(self.floors[number])
        has_all_edges = len(self.floors) == 1 and graph.weights.min() >= floor * _NEGLIGIBLE
        if has_all_edges and 1 / _PLAIN_RANGE < floor < _PLAIN_RANGE and _is_sorted(graph):
            return Band(graph, np.arange(graph.size), 1.0)
        strengths = self.hierarchy.strengths
        top = float(strengths[strengths < self._ceiling(number)].max())
        # The inner sets are contracted, and the edges between outer sets are dropped.
        inner = self.hierarchy.sets_at(top * _MARGIN)
        outer = self.hierarchy.sets_at(floor / _MARGIN)
        is_kept = (outer[graph.src] == outer[graph.dst]) & (inner[graph.src] != inner[graph.dst])
        graph = graph.where(is_kept & (graph.weights >= floor * _NEGLIGIBLE))
        is_used = np.zeros(graph.size, bool)
        is_used[inner[graph.src]] = True
        is_used[inner[graph.dst]] = True
        labels = np.where(is_used, np.cumsum(is_used) - 1, -1)[inner]
        graph = graph.weighted(graph.weights / floor).contracted(labels, int(is_used.sum()))
        # The edges are sorted, so that the solver's random choices do not depend on the log's
        # order.
        return Band(graph.where(np.argsort(graph.src * graph.size + graph.dst)), labels, floor)

    def _ceiling(self, number: int) -> float:
        return float(self.floors[number + 1]) if number + 1 < len(self.floors) else np.inf


def _is_sorted(graph: Graph) -> bool:
    """Whether the edges are distinct, go from lower to higher vertices, and are in order."""

    def of_chunk(rows: slice) -> bool:
        _, src, dst, _ = chunk_of(graph, slice(rows.start, rows.stop + 1))
        return bool((src < dst).all() and (np.diff(src * graph.size + dst) > 0).all())

    return all(map_chunks(of_chunk, graph.edge_count))
