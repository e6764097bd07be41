"""Three spanners of a log with deletions, each a way to grow the clusters of `clustering.py`.

    Method       Source                                    Stretch          Passes
    two_pass     Kapralov and Woodruff, Algorithms 1, 2    2**k - 1         2
    baswana_sen  Ahn, Guha and McGregor, section 5         2k - 1           k
    contraction  Ahn, Guha and McGregor, section 5.1       2 * 3**r - 1     r + 1

There r is log2((k + 1) / 2), rounded up. The stretches are those of this code, which
docs/distances.md compares with the papers. Weights add a factor of at most 1 + eps.
Guarantee: the stretch holds for every edge, or a `DecodeError` is raised.
Space: about n**(1 + 1/k) l0 sketches, for each class of weight.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms import clustering
from beam_graphsketch.algorithms.clustering import NONE, Arcs, Clusters, Links, adopted, group_of
from beam_graphsketch.algorithms.stages import Findings, Stage
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.parameters import (
    DEFAULT_COLUMNS,
    MAX_SPANNER_K,
    Representation,
    checked_class_eps,
    checked_integer,
)
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.edges import payloads_of
from beam_graphsketch.sketches.groups import GroupSamplers, drawn_from, grouped
from beam_graphsketch.sketches.layered import LayeredSketches
from beam_graphsketch.sketches.layering import class_width, classes_of, lightest_of


class Spanned(NamedTuple):
    graph: Graph
    stretch: float
    is_whole: bool = False
    """Whether it is known to have every edge."""

    @classmethod
    def of(cls, graph: Graph, hops: int, width: int) -> "Spanned":
        """Every edge left out must have a path of at most `hops` edges of its own class."""
        lightest = lightest_of(classes_of(payloads_of(graph.weights), width), width)
        stretch = hops * (graph.weights / lightest).max(initial=1)
        return cls(graph.lightest(), hops if stretch == hops else float(stretch))


Answer = Callable[[Findings, Spanned], Any]
Grow = Callable[[Clusters, Arcs], Clusters]


@dataclass(frozen=True)
class Spanners:
    k: int
    eps: float
    answer: Answer
    seed: int
    representation: Representation
    sketch_columns: int = DEFAULT_COLUMNS
    weighted: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", checked_integer("k", self.k, 2, MAX_SPANNER_K))
        object.__setattr__(self, "eps", checked_class_eps(self.eps))

    def two_pass(self) -> list[Stage]:
        return [self._first(partial(trees, self.k)), self._last(2**self.k - 1, whole=False)]

    def baswana_sen(self) -> list[Stage]:
        first, *later = (partial(_step_out, at / self.k) for at in range(1, self.k))
        growing = [self._later(grow, whole=False) for grow in later]
        return [self._first(first), *growing, self._last(2 * self.k - 1, whole=False)]

    def contraction(self) -> list[Stage]:
        rounds = math.ceil(math.log2((self.k + 1) / 2))
        first, *later = (partial(_contract, (2**at - 1) / self.k) for at in range(1, rounds + 1))
        growing = [self._later(grow, whole=True) for grow in later]
        return [self._first(first), *growing, self._last(2 * 3**rounds - 1, whole=True)]

    @property
    def _width(self) -> int:
        return class_width(self.eps)

    def _first(self, grow: Grow) -> Stage:
        shape = clustering.neighbor_shape(self._width)
        sketch = LayeredSketches(shape, self.seed, self.representation, self.weighted)
        return Stage(sketch, lambda *read: Growing(grow(*clustering.first_neighbors(*read))))

    def _later(self, grow: Grow, whole: bool) -> Stage:
        """A pass that finds offers for each node or, with `whole`, for each cluster."""

        def route(findings: Findings, edges: Edges) -> pa.Table:
            labels, arcs = findings.plan.clusters.labels, self._arcs(findings, edges)
            arcs = arcs.turned(labels[arcs.tails] < labels[arcs.heads])
            own, offers = labels[arcs.tails], labels[arcs.heads]
            # Centers are grouped by their rank's power of two, so the best group has few.
            groups = group_of(own if whole else arcs.tails, np.frexp(offers)[1].astype(np.int64))
            is_offer = (offers != NONE) & (offers != own)
            return grouped(groups[is_offer], arcs.edges.where(is_offer), findings.vertices.salt)

        def decode(findings: Findings, blocks: Sequence[GroupSamplers]) -> Growing:
            edges = findings.present(drawn_from(blocks, len(findings.vertices))[1])
            return Growing(grow(findings.plan.clusters, self._arcs(findings, edges)))

        return Stage(self._samplers(), decode, route, both_ends=False)

    def _last(self, hops: int, whole: bool) -> Stage:
        """A pass that links each node or, with `whole`, each cluster to the clusters next to it."""

        def route(findings: Findings, edges: Edges) -> pa.Table:
            arcs, own, other = findings.plan.links.sides(self._arcs(findings, edges))
            groups, is_link = group_of(own if whole else arcs.tails, other), own != other
            return grouped(groups[is_link], arcs.edges.where(is_link), findings.vertices.salt)

        def decode(findings: Findings, blocks: Sequence[GroupSamplers]) -> Any:
            size, clusters = len(findings.vertices), findings.plan.clusters
            links = findings.present(drawn_from(blocks, size)[1])
            edges = Edges.concatenate([*clusters.trees, links])
            spanned = Spanned.of(Graph.of_lengths(size, edges), hops, self._width)
            if not self.weighted and not findings.summary["negative_edges"]:
                copies = Graph.of_capacities(size, edges).lightest().weights.sum()
                is_exact = copies < 2**53
                spanned = spanned._replace(is_whole=is_exact and copies == clusters.multiplicity)
            return self.answer(findings, spanned)

        return Stage(self._samplers(), decode, route, both_ends=False)

    def _samplers(self) -> GroupSamplers:
        return GroupSamplers(
            seed=self.seed,
            representation=self.representation,
            sketch_columns=self.sketch_columns,
            weighted=self.weighted,
        )

    def _arcs(self, findings: Findings, edges: Edges) -> Arcs:
        if not self.weighted:
            edges = edges._replace(payloads=np.zeros_like(edges.payloads))
        return Arcs.of(findings.plan.clusters.nodes, edges, classes_of(edges.payloads, self._width))


class Growing:
    """The plan between passes."""

    def __init__(self, clusters: Clusters) -> None:
        self.clusters, self.links = clusters, Links.of(clusters)


def trees(k: int, clusters: Clusters, arcs: Arcs) -> Clusters:
    """A whole cluster hangs itself from a sampled center next to any member, k - 1 times.

    One that finds none is terminal. A diameter d grows to at most 2d + 2.
    """
    everyone, size = clusters.labels, len(clusters.nodes)
    labels, terminals, forest = everyone, everyone, []
    for level in range(1, k):
        arcs = arcs.where(labels[arcs.tails] != NONE)
        is_sampled = clusters.nodes.sampled(level / k)
        parents, edges = adopted(everyone, labels[arcs.tails], arcs.heads, arcs.edges, is_sampled)
        labels = np.where(labels == NONE, NONE, parents[labels])
        # A center has a copy of its own at each level.
        terminals = np.where(labels == NONE, terminals, labels + level * size)
        forest.append(edges)
    labels = np.unique(terminals, return_inverse=True)[1]
    return replace(clusters, rounds=(labels,), trees=tuple(forest))


def _step_out(exponent: float, clusters: Clusters, arcs: Arcs) -> Clusters:
    """A node joins a sampled cluster next to it. The radius grows by 1."""
    labels, is_sampled = clusters.labels, clusters.nodes.sampled(exponent)
    return clusters.after(*adopted(labels, arcs.tails, labels[arcs.heads], arcs.edges, is_sampled))


def _contract(exponent: float, clusters: Clusters, arcs: Arcs) -> Clusters:
    """A whole cluster joins a sampled one next to it. A diameter d grows to at most 3d + 2."""
    labels, is_sampled = clusters.labels, clusters.nodes.sampled(exponent)
    takers, offers = labels[arcs.tails], labels[arcs.heads]
    parents, edges = adopted(np.arange(len(labels)), takers, offers, arcs.edges, is_sampled)
    return clusters.after(np.where(labels == NONE, NONE, parents[labels]), edges)
