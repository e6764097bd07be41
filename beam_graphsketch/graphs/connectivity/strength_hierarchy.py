"""Nested partitions of the vertices, which tell up to what strength any two stay joined."""

from typing import Any, NamedTuple

import numpy as np

from beam_graphsketch.graphs.connectivity.nagamochi_ibaraki import inseparable_sets
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Floats, Integer, Integers, inline_kernel, kernel

# Further scans at one strength would gain little, and the next strength catches up.
_LEAST_GAIN = 0.02
# The steps of `clipped_connectivities`. Its samples are too rough to gain from finer ones.
_CLIPPED_RATIO = 2**0.5


class Hierarchy(NamedTuple):
    """A forest of depth log n at most, whose strengths fall towards the roots."""

    parents: Integers
    strengths: Floats
    """Of the link to the parent; 0 at a root."""
    entries: Floats
    """The greatest strength at which each vertex is not alone."""

    @classmethod
    def of(cls, links: Graph) -> "Hierarchy":
        """Two vertices are as strong as the weakest link on the best path between them."""
        return cls(*_build(*links.where(np.argsort(-links.weights, kind="stable"))))

    def between(self, src: Integers, dst: Integers) -> Floats:
        """The strength of each pair of distinct vertices, or 0."""
        return _between(self, src, dst)

    def links(self) -> Graph:
        size = len(self.parents)
        return Graph(size, np.arange(size), self.parents, self.strengths).where(self.strengths > 0)

    def sets_at(self, strength: float) -> Integers:
        links = self.links()
        return links.where(links.weights >= strength).components()


class Contraction:
    """Sets of vertices that grow as ever weaker connections are accepted."""

    def __init__(self, size: int) -> None:
        self.labels = np.arange(size)
        self._members = np.arange(size)
        self._links: list[Graph] = []

    def sets_of(self, vertices: Integers) -> Integers:
        return self.labels[vertices]

    def crosses(self, src: Integers, dst: Integers) -> Integers:
        """The rows of the edges that lie between sets."""
        return np.flatnonzero(self.labels[src] != self.labels[dst])

    def between(self, graph: Graph) -> Graph:
        """The graph on the sets. None of the edges may lie inside one."""
        ends = self.labels[graph.src], self.labels[graph.dst]
        return Graph(len(self._members), *ends, graph.weights)

    def join(self, between: Graph, strength: float, thorough: bool = False) -> Graph:
        """Join the sets that no cut of `between` below `strength` parts. Returns what is left."""
        sets, rest = inseparable_sets(between, strength, 0 if thorough else _LEAST_GAIN)
        if rest.size < between.size:
            members = np.empty(rest.size, np.int64)
            members[sets] = self._members
            links = Graph(len(self.labels), self._members, members[sets], np.zeros(len(sets)))
            links = links.where(links.src != links.dst)
            self._links.append(links.weighted(links.weights + strength))
            self.labels = sets[self.labels]
            self._members = members
        return rest

    def hierarchy(self) -> Hierarchy:
        return Hierarchy.of(Graph.union(len(self.labels), self._links))


def connectivities(graph: Graph, ratio: float, least_edges: float) -> Hierarchy:
    """Lower bounds on how well vertices are connected, in steps of `ratio`.

    The search ends below `least_edges` times the lightest weight that is left.
    """
    contraction = Contraction(graph.size)
    strength = np.inf
    lightest = 0.0
    rest = graph
    while rest.edge_count:
        # Two sets must have a degree as large as the strength.
        strength = min(strength / ratio, float(np.partition(rest.degrees(), -2)[-2]))
        if strength < least_edges * lightest:
            break
        size = rest.size
        rest = contraction.join(rest, strength)
        if rest.size < size or not lightest:
            graph = graph.where(contraction.crosses(graph.src, graph.dst))
            lightest = graph.weights.min(initial=np.inf)
    return contraction.hierarchy()


def clipped_connectivities(graph: Graph, certain: Floats, witnesses: int) -> Hierarchy:
    """Like `connectivities`, for a sample in which a few weights may be far too high.

    Towards a strength, an edge counts with its `certain` weight, or with as much more of its weight
    as makes up the share 1 / `witnesses` of that strength.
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
    parents, strengths, _ = hierarchy
    strength: Any = np.inf
    while src != dst and strength:
        if strengths[src] < strengths[dst]:
            src, dst = dst, src
        src, strength = parents[src], strengths[src]
    return strength


@kernel
def _between(hierarchy: Hierarchy, src: Integers, dst: Integers) -> Floats:
    strengths = np.empty(len(src))
    for i in range(len(src)):
        strengths[i] = strength_between(hierarchy, src[i], dst[i])
    return strengths


@kernel
def _build(
    size: int, src: Integers, dst: Integers, weights: Floats
) -> tuple[Integers, Floats, Floats]:
    """Union by size, without shortening any path. The strongest links come first."""
    parents = np.arange(size)
    sizes = np.ones(size, np.int64)
    strengths = np.zeros(size)
    entries = np.zeros(size)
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
            entries[end] = max(entries[end], weights[i])
    return parents, strengths, entries
