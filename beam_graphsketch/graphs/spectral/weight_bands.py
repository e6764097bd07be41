"""Splits a graph whose weights span too much for floating point into bands that do not.

The strength of a pair is the lightest edge on the best path between them. To their resistance,
whatever is far stronger is one vertex, and whatever is joined far more weakly is absent.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.connectivity.strength_hierarchy import Hierarchy
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Floats, Integers

# A band with its two margins spans 1e20, which leaves potentials six digits.
_ONE_BAND = 1e18
_WIDTH = 1e6
_MARGIN = 1e7
_NEGLIGIBLE = 1e-30


class Band(NamedTuple):
    graph: Graph
    """Its weights are in multiples of `unit`, and none of its vertices is isolated."""
    labels: Integers
    """The vertex here of each original one, or -1."""
    unit: float


class Bands(NamedTuple):
    hierarchy: Hierarchy
    floors: Floats
    """The least strength in each band, rising."""

    @classmethod
    def of(cls, graph: Graph) -> "Bands":
        hierarchy = Hierarchy.of(graph)
        strengths = np.unique(hierarchy.links().weights)
        floors = list[float]()
        width = _ONE_BAND if (strengths / _ONE_BAND <= strengths[:1]).all() else _WIDTH
        while len(strengths):
            floors.append(strengths[0])
            strengths = strengths[strengths / width > floors[-1]]
        return cls(hierarchy, np.array(floors))

    def pairs(self, src: Integers, dst: Integers) -> Iterator[tuple[int, Integers]]:
        """Each band that has some of these pairs, with their rows. It takes a path to have one."""
        strengths = self.hierarchy.between(src, dst)
        for number, floor in enumerate(self.floors):
            rows = np.flatnonzero((strengths >= floor) & (strengths < self._ceiling(number)))
            if len(rows):
                yield number, rows

    def band(self, graph: Graph, number: int) -> Band:
        floor = float(self.floors[number])
        strengths = self.hierarchy.strengths
        top = float(strengths[strengths < self._ceiling(number)].max())
        inner, outer = map(self.hierarchy.sets_at, (top * _MARGIN, floor / _MARGIN))
        is_kept = (outer[graph.src] == outer[graph.dst]) & (inner[graph.src] != inner[graph.dst])
        graph = graph.where(is_kept & (graph.weights >= floor * _NEGLIGIBLE))
        is_used = np.zeros(graph.size, bool)
        is_used[inner[graph.src]] = is_used[inner[graph.dst]] = True
        labels = np.where(is_used, np.cumsum(is_used) - 1, -1)[inner]
        graph = graph.weighted(graph.weights / floor).contracted(labels, int(is_used.sum()))
        # In a fixed order, so that the solver's coins do not fall by the order of a log.
        return Band(graph.where(np.argsort(graph.src * graph.size + graph.dst)), labels, floor)

    def _ceiling(self, number: int) -> float:
        return float(self.floors[number + 1]) if number + 1 < len(self.floors) else np.inf
