"""Checks of results that put each vertex in a part."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.verify.base import Check, Terms, Verdict
from beam_graphsketch.graphs.bottlenecks.cluster_cuts import Bottlenecks
from beam_graphsketch.graphs.bottlenecks.clusters import cluster_levels, distinct_partitions
from beam_graphsketch.graphs.bottlenecks.intervals import Intervals
from beam_graphsketch.graphs.connectivity.forests import spanning_forest, two_sides
from beam_graphsketch.graphs.flow.minimum_cut import minimum_cut
from beam_graphsketch.graphs.graph import Graph, renumbered
from beam_graphsketch.graphs.results.tables import smallest_of
from beam_graphsketch.runtime.jit import Flags, Floats, Integers
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ingest.updates import checked_ids, undictionaried

_NO_PART = -1
# More clusters than this would not be legible on the circle of the plot.
_PLOTTED = 16
# The bound on a minimum cut divides by 1 - eps.
_LARGEST_EPS = 0.999


class _PartitionCheck(Check):
    """Counts the edges that `offends` flags."""

    _MAY_LACK: ClassVar[bool] = False

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        vertex, part = (table[name].combine_chunks() for name in self.COLUMNS)
        encoded = part.cast(undictionaried(checked_ids(part.drop_null())).type).dictionary_encode()
        numbers = self.evidence.vertices.numbers_of(checked_ids(vertex))
        is_known = numbers >= 0
        rows = np.bincount(numbers[is_known], minlength=self.size)
        self.names = encoded.dictionary
        self.labels = np.full(self.size, _NO_PART)
        self.labels[numbers[is_known]] = encoded.indices.fill_null(_NO_PART).to_numpy()[is_known]
        self.miscounted = Verdict.of(
            "vertices that are missing, repeated or not in the log",
            (rows != 1).sum() + (numbers < 0).sum() + part.null_count * (not self._MAY_LACK),
        )
        self._offending = self.reserve(1)

    def offends(self, src: Integers, dst: Integers) -> Flags:
        """Given the labels of the ends."""
        return np.not_equal(src, dst)

    def terms(self, edges: Edges) -> Iterator[Terms]:
        counts = edges.counts[self.offends(self.labels[edges.src], self.labels[edges.dst])]
        yield Terms(self._offending, np.zeros(1, np.int64), np.array([counts.sum(dtype=float)]))

    def offending_edges(self, sums: Floats) -> float:
        return float(sums[self._offending][0])


class _CapacityCheck(_PartitionCheck):
    """Also adds up the capacity inside and between parts, and for a plot that of the largest."""

    PROMISES = (("eps",),)

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        sizes = np.bincount(self.labels[self.labels != _NO_PART], minlength=len(self.names))
        self._largest = np.argsort(-sizes, kind="stable")[:_PLOTTED]
        self._sizes = sizes[self._largest]
        self._slots = np.full(len(sizes) + 1, _PLOTTED)
        self._slots[self._largest] = np.arange(len(self._largest))
        self._plotted = self.reserve_capacities((_PLOTTED + 1) ** 2)
        self._totals = self.reserve_capacities(2)

    def terms(self, edges: Edges) -> Iterator[Terms]:
        yield from super().terms(edges)
        src = self.labels[edges.src]
        dst = self.labels[edges.dst]
        capacities = Graph.of_capacities(self.size, edges).weights
        yield Terms.of_capacities(self._totals, (src != dst).astype(np.int64), capacities)
        slots = self._slots[src], self._slots[dst]
        pairs = np.minimum(*slots) * (_PLOTTED + 1) + np.maximum(*slots)
        yield Terms.of_capacities(self._plotted, pairs, capacities)

    def capacities(self, sums: Floats) -> tuple[float, float]:
        """An upper bound on the capacity inside the parts, and a lower one on that between them."""
        totals = Intervals.of(sums[self._totals])
        if self.offending_edges(sums):
            self.omit_hidden(int(not totals.is_precise()[1]), "capacity between the parts")
        return float(totals.upper[0]), float(totals.lower[1])

    def plot_clusters(self, sums: Floats) -> None:
        count = len(self._largest)
        between = Intervals.of(sums[self._plotted]).lower.reshape(_PLOTTED + 1, -1)[:count, :count]
        self.plots["clusters"] = {
            "names": self.names.take(self._largest).to_pylist(),
            "sizes": self._sizes.tolist(),
            "capacities": (between + between.T).tolist(),
        }


class ComponentsCheck(_PartitionCheck):
    COLUMNS = "vertex", "component"
    WEIGHTED = False

    def verdicts(self, sums: Floats) -> list[Verdict]:
        vertices = self.evidence.vertices
        labels = self.labels + 1
        pieces = np.unique(labels * self.size + self.evidence.certificate.components())
        names = vertices.numbers_of(self.names) if len(self.names) else np.empty(0, np.int64)
        is_misnamed = np.append(_NO_PART, names)[labels] != smallest_of(vertices, labels)
        return [
            self.miscounted,
            Verdict.of("edges that cross components", self.offending_edges(sums)),
            Verdict.of("components that are not connected", _repeats(pieces // max(1, self.size))),
            Verdict.of("components not named by their smallest id", len(set(labels[is_misnamed]))),
        ]


class ClustersCheck(_CapacityCheck):
    COLUMNS = "vertex", "cluster"

    def verdicts(self, sums: Floats) -> list[Verdict]:
        self.plot_clusters(sums)
        reason = "that takes a sparsifier of each cluster; `expanders --check` bounds it"
        self.omit("the conductance inside the clusters", reason)
        inside, between = self.capacities(sums)
        share = between / (inside + between) if between else 0
        cut = Verdict.of("share of the capacity between clusters", share, self.promises["eps"])
        return [self.miscounted, cut]


class SidesCheck(_PartitionCheck):
    """A component without sides must have an odd cycle.

    A spanning tree has only one 2-colouring, so there is such a cycle if and only if some edge
    joins two vertices of one colour. Those edges are counted for each such component.
    """

    COLUMNS = "vertex", "side"
    WEIGHTED = False
    _MAY_LACK = True

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        certificate = self.evidence.certificate
        self._colours = two_sides(certificate.where(spanning_forest(certificate)))[0]
        roots = certificate.components()
        lacks_sides = self.labels == _NO_PART
        self._components = np.full(self.size, -1)
        self._components[lacks_sides], count = renumbered(roots[lacks_sides])
        self._monochrome = self.reserve(count)
        # A known odd cycle stands even if an unseen negative edge cancels it in the sum.
        self._is_odd = np.zeros(count, bool)
        self._is_odd[self._components[lacks_sides & two_sides(certificate)[1]]] = True

    def offends(self, src: Integers, dst: Integers) -> Flags:
        return np.logical_or((src == dst) & (src != _NO_PART), (src < 0) != (dst < 0))

    def terms(self, edges: Edges) -> Iterator[Terms]:
        yield from super().terms(edges)
        components = np.maximum(self._components[edges.src], self._components[edges.dst])
        rows = (components >= 0) & (self._colours[edges.src] == self._colours[edges.dst])
        yield Terms(self._monochrome, components[rows], edges.counts[rows].astype(float))

    def verdicts(self, sums: Floats) -> list[Verdict]:
        is_odd = self._is_odd | (sums[self._monochrome] > 0)
        return [
            self.miscounted,
            Verdict.of("sides other than 0 and 1", len(set(self.names.to_pylist()) - {0, 1})),
            Verdict.of("edges that do not join the two sides", self.offending_edges(sums)),
            Verdict.of("components without sides that have no odd cycle", (~is_odd).sum()),
        ]


class MinCutCheck(_CapacityCheck):
    """Compares the cut with the lightest of its rivals, all of which are measured exactly.

    They are every degree, the rough graph's minimum cut, and the cuts between its clusters.
    """

    COLUMNS = "vertex", "side"
    OPTIONAL = ("value",)
    NEEDS_ROUGH = True

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        self._minimum: float | None = None
        """The true minimum cut, if the first pass tells it."""
        if self.size < 2:
            self._minimum = np.inf
        elif self.evidence.certificate.components().any():
            self._minimum = 0.0
        elif self.evidence.is_complete:
            self._minimum = minimum_cut(rough[0])[0]
        else:
            self._degrees = self.reserve_capacities(self.size)
            partitions = []
            for graph in rough:
                partitions.append(minimum_cut(graph)[1].astype(np.int64))
                partitions += cluster_levels(graph, self.evidence.seed)
            self._partitions = []
            for labels in distinct_partitions(partitions):
                bottlenecks = Bottlenecks.of(labels, rough[0])
                self._partitions.append((bottlenecks, self.reserve(bottlenecks.length)))

    def terms(self, edges: Edges) -> Iterator[Terms]:
        yield from super().terms(edges)
        if self._minimum is None:
            updates = Graph.of_capacities(self.size, edges)
            yield Terms.of_degrees(self._degrees, updates)
            for bottlenecks, span in self._partitions:
                yield Terms(span, *bottlenecks.terms(updates))

    def verdicts(self, sums: Floats) -> list[Verdict]:
        self.plot_clusters(sums)
        eps = min(self.promises["eps"], _LARGEST_EPS)
        value = self.promises.get("value", np.inf)
        capacity = self.capacities(sums)[1]
        lightest = self._lightest_rival(sums) if self._minimum is None else self._minimum
        # The value is within eps of this cut, and also of the minimum.
        most = min(value, lightest * (1 + eps)) / (1 - eps)
        found = [
            self.miscounted,
            Verdict.of(
                "sides that are missing or too many", abs(len(self.names) - min(2, self.size))
            ),
            Verdict.of("capacity of the cut", capacity, most),
        ]
        if "value" not in self.promises:
            self.omit("the reported value", "the result's file does not carry one")
        elif self.size >= 2:
            lightest = min(lightest, Intervals.of(sums[self._totals]).upper[1])
            found.append(Verdict.of("reported value", value, lightest * (1 + eps)))
        return found

    def _lightest_rival(self, sums: Floats) -> float:
        """An upper bound on the minimum cut."""
        self.omit(
            "that no other cut is lighter",
            "the graph is not held whole, so the cut was compared only with the degrees and with"
            " the light cuts of a rough sparsifier",
        )
        degrees = Intervals.of(sums[self._degrees])
        self.omit_hidden(int((~degrees.is_precise()).sum()), "degrees")
        bounds = [degrees.upper.min()]
        hidden = 0
        for bottlenecks, span in self._partitions:
            cuts = bottlenecks.cuts(sums[span], Graph.empty(self.size))
            hidden += int(cuts.is_hidden.sum())
            bounds.append(cuts.true.upper.min(initial=np.inf))
            bounds.append(bottlenecks.quotient(sums[span]).lightest_cut())
        self.omit_hidden(hidden, "cuts between clusters")
        return float(min(bounds))


def _repeats(values: Integers) -> int:
    """How many distinct values occur more than once."""
    return int((np.unique(values, return_counts=True)[1] > 1).sum())
