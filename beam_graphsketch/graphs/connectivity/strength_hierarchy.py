"""Nested partitions of the vertices that give a connectivity estimate for every pair.

The *strength* of a pair is the greatest threshold at which its two vertices are in the same set.
Sparsifiers sample an edge with a probability inversely proportional to the strength of its ends.
"""

from typing import Any, NamedTuple

import numpy as np

from beam_graphsketch.graphs.connectivity.nagamochi_ibaraki import contract_k_connected
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Floats, Integer, Integers, inline_kernel, kernel

# Scans at one strength stop once they remove less than this fraction of the edges. More would gain
# little, and the next lower strength contracts what they missed.
_LEAST_GAIN = 0.02
# The ratio between successive strengths in `clipped_connectivities`. Its samples are too rough to
# gain from a finer one.
_CLIPPED_RATIO = 2**0.5


class Hierarchy(NamedTuple):
    """A union-find forest of depth at most log n, whose strengths decrease towards the roots."""

    parents: Integers
    """Per vertex, its parent. A root is its own parent."""
    strengths: Floats
    """Per vertex, the strength of the link to its parent, or 0 at a root."""
    join_strengths: Floats
    """Per vertex, the greatest strength at which it shares a set with another vertex."""

    @classmethod
    def of(cls, links: Graph) -> "Hierarchy":
        """Builds the hierarchy in which a pair's strength is the bottleneck of its widest path."""
        strongest_first = links.where(np.argsort(-links.weights, kind="stable"))
        size = links.size
        hierarchy = cls(np.arange(size), np.zeros(size), np.zeros(size))
        _build(strongest_first, np.ones(size, np.int64), hierarchy)
        return hierarchy

    def between(self, src: Integers, dst: Integers) -> Floats:
        """Returns the strength of each pair of distinct vertices, or 0 if they are never joined."""
        strengths = np.empty(len(src))
        # A strided view would compile the kernel a second time.
        _write_strengths(self, np.ascontiguousarray(src), np.ascontiguousarray(dst), strengths)
        return strengths

    def links(self) -> Graph:
        """Returns the forest as a graph whose weights are the strengths."""
        size = len(self.parents)
        return Graph(size, np.arange(size), self.parents, self.strengths).where(self.strengths > 0)

    def sets_at(self, strength: float) -> Integers:
        """Labels each vertex with the lowest vertex that is joined to it at this strength."""
        links = self.links()
        return links.where(links.weights >= strength).components()


class Contraction:
    """Builds a `Hierarchy` by contracting sets of vertices at ever lower strengths.

    `labels` has the number of each vertex's current set.
    """

    def __init__(self, size: int) -> None:
        self.labels = np.arange(size)
        self._representatives = np.arange(size)
        self._links: list[Graph] = []

    def sets_of(self, vertices: Integers) -> Integers:
        return self.labels[vertices]

    def crosses(self, src: Integers, dst: Integers) -> Integers:
        """Returns the rows of the edges whose ends are in different sets."""
        return np.flatnonzero(self.labels[src] != self.labels[dst])

    def between(self, graph: Graph) -> Graph:
        """Renumbers the ends of the edges by their sets. No edge may lie inside a set."""
        ends = self.labels[graph.src], self.labels[graph.dst]
        return Graph(len(self._representatives), *ends, graph.weights)

    def join(self, between: Graph, strength: float, thorough: bool = False) -> Graph:
        """Merges sets that are `strength`-edge-connected in `between`, a graph on the sets.

        With `thorough`, the scans repeat until they contract nothing more. Returns the graph on the
        new sets.
        """
        sets, contracted = contract_k_connected(between, strength, 0 if thorough else _LEAST_GAIN)
        if contracted.size < between.size:
            representatives = np.empty(contracted.size, np.int64)
            representatives[sets] = self._representatives
            links = Graph(
                len(self.labels), self._representatives, representatives[sets], np.zeros(len(sets))
            )
            links = links.where(links.src != links.dst)
            self._links.append(links.weighted(links.weights + strength))
            self.labels = sets[self.labels]
            self._representatives = representatives
        return contracted

    def hierarchy(self) -> Hierarchy:
        return Hierarchy.of(Graph.union(len(self.labels), self._links))


def connectivities(graph: Graph, ratio: float, least_edges: float) -> Hierarchy:
    """Computes lower bounds on edge connectivity, at strengths that fall by `ratio` or more.

    The search ends when the strength is below `least_edges` times the lightest remaining weight.
    """
    contraction = Contraction(graph.size)
    strength = np.inf
    lightest = 0.0
    contracted = graph
    while contracted.edge_count:
        # Nothing can be contracted at a strength above the second largest degree.
        strength = min(strength / ratio, float(np.partition(contracted.degrees(), -2)[-2]))
        if strength < least_edges * lightest:
            break
        previous_size = contracted.size
        contracted = contraction.join(contracted, strength)
        if contracted.size < previous_size or not lightest:
            graph = graph.where(contraction.crosses(graph.src, graph.dst))
            lightest = graph.weights.min(initial=np.inf)
    return contraction.hierarchy()


def clipped_connectivities(graph: Graph, certain: Floats, witnesses: int) -> Hierarchy:
    """Estimates connectivities from a sample in which a few weights may be far too high.

    At each strength, an edge's weight is clipped to strength / `witnesses`, but never to less than
    its `certain` weight. So it takes that many sampled edges to establish a strength.
    """
    contraction = Contraction(graph.size)
    strength = np.inf
    while graph.edge_count:
        between = contraction.between(graph)
        strength = min(strength / _CLIPPED_RATIO, float(np.partition(between.degrees(), -2)[-2]))
        clipped = np.maximum(certain, np.minimum(graph.weights, strength / witnesses))
        contraction.join(between.weighted(clipped), strength)
        rows = contraction.crosses(graph.src, graph.dst)
        graph = graph.where(rows)
        certain = certain[rows]
    return contraction.hierarchy()


@inline_kernel
def strength_between(hierarchy: Hierarchy, src: Integer, dst: Integer) -> Any:
    """Returns the strength of one pair, by climbing the stronger link until the two meet."""
    parents, strengths, _ = hierarchy
    strength: Any = np.inf
    while src != dst and strength:
        if strengths[src] < strengths[dst]:
            src, dst = dst, src
        strength = strengths[src]
        src = parents[src]
    return strength


@kernel
def _write_strengths(hierarchy: Hierarchy, src: Integers, dst: Integers, strengths: Floats) -> None:
    for i in range(len(src)):
        strengths[i] = strength_between(hierarchy, src[i], dst[i])


@kernel
def _build(links: Graph, sizes: Integers, hierarchy: Hierarchy) -> None:
    """Adds links, in order of decreasing strength, to a hierarchy of single vertices.

    It uses union by size without path compression, which would lose the strengths along a path.
    """
    _, src, dst, weights = links
    parents, strengths, join_strengths = hierarchy
    for i in range(len(src)):
        small = src[i]
        large = dst[i]
        while parents[small] != small:
            small = parents[small]
        while parents[large] != large:
            large = parents[large]
        if small == large:
            continue
        if sizes[small] > sizes[large]:
            small, large = large, small
        parents[small] = large
        strengths[small] = weights[i]
        sizes[large] += sizes[small]
        for end in (src[i], dst[i]):
            join_strengths[end] = max(join_strengths[end], weights[i])
