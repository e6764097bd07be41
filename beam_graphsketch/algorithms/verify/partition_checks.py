"""Checks of results that assign each vertex to a part: a component, a side or a cluster."""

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
from beam_graphsketch.sketches.ids.typed_ids import named
from beam_graphsketch.sketches.ingest.updates import checked_ids, dictionary_decoded

_NO_PART = -1
"""The label of a vertex that the result omits, or whose part is null."""
# More clusters than this would not be legible on the circle of the plot.
_PLOTTED_PARTS = 16
# The bound on a minimum cut divides by 1 - eps, so eps is kept below 1.
_LARGEST_EPS = 0.999


class _PartitionCheck(Check):
    """Checks that a result lists each vertex once, and counts the edges that violate its parts."""

    _ALLOWS_NULL_PART: ClassVar[bool] = False
    """Whether the result may give a vertex null in place of a part."""

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        vertex_column, part_column = self.COLUMNS
        ids = table[vertex_column].combine_chunks()
        parts = table[part_column].combine_chunks()
        part_type = dictionary_decoded(checked_ids(parts.drop_null())).type
        encoded = named(parts.cast(part_type)).dictionary_encode()
        numbers = self.evidence.vertices.numbers_of(checked_ids(ids))
        is_known = numbers >= 0
        self.names = encoded.dictionary
        """What the result calls each part."""
        self.labels = np.full(self.size, _NO_PART)
        """For each vertex, the index of its part in `names`."""
        self.labels[numbers[is_known]] = encoded.indices.fill_null(_NO_PART).to_numpy()[is_known]

        rows_per_vertex = np.bincount(numbers[is_known], minlength=self.size)
        wrong = (rows_per_vertex != 1).sum() + (~is_known).sum()
        if not self._ALLOWS_NULL_PART:
            wrong += parts.null_count
        self.membership_verdict = Verdict.of(
            "vertices that are missing, repeated or not in the log", wrong
        )
        self._violations = self.reserve(1)

    def is_violation(self, src: Integers, dst: Integers) -> Flags:
        """Flags the edges to count, given the labels of their ends: by default, crossing edges."""
        return np.not_equal(src, dst)

    def terms(self, edges: Edges) -> Iterator[Terms]:
        counts = edges.counts[self.is_violation(self.labels[edges.src], self.labels[edges.dst])]
        yield Terms(self._violations, np.zeros(1, np.int64), np.array([counts.sum(dtype=float)]))

    def violating_edges(self, sums: Floats) -> float:
        """Returns the total multiplicity of the edges that `is_violation` flagged."""
        return float(sums[self._violations][0])


class _CapacityCheck(_PartitionCheck):
    """A partition check that also adds up the capacity inside the parts and between them.

    For the report's plot, it measures the capacity between each pair of the largest parts too.
    """

    PROMISES = (("eps",),)

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        sizes = np.bincount(self.labels[self.labels != _NO_PART], minlength=len(self.names))
        self._largest = np.argsort(-sizes, kind="stable")[:_PLOTTED_PARTS]
        self._sizes = sizes[self._largest]
        # The largest parts get a slot each, and all others share the last slot. The extra entry is
        # the one that _NO_PART indexes.
        self._slots = np.full(len(sizes) + 1, _PLOTTED_PARTS)
        self._slots[self._largest] = np.arange(len(self._largest))
        self._plotted = self.reserve_capacities((_PLOTTED_PARTS + 1) ** 2)
        self._totals = self.reserve_capacities(2)
        """The capacity inside the parts, and then that between them."""

    def terms(self, edges: Edges) -> Iterator[Terms]:
        yield from super().terms(edges)
        src = self.labels[edges.src]
        dst = self.labels[edges.dst]
        capacities = Graph.of_capacities(self.size, edges).weights
        yield Terms.of_capacities(self._totals, (src != dst).astype(np.int64), capacities)
        src_slots = self._slots[src]
        dst_slots = self._slots[dst]
        lower = np.minimum(src_slots, dst_slots)
        upper = np.maximum(src_slots, dst_slots)
        pairs = lower * (_PLOTTED_PARTS + 1) + upper
        yield Terms.of_capacities(self._plotted, pairs, capacities)

    def capacities(self, sums: Floats) -> tuple[float, float]:
        """Bounds the capacity inside the parts from above, and that between them from below."""
        totals = Intervals.of(sums[self._totals])
        if self.violating_edges(sums):
            self.omit_hidden(int(not totals.is_precise()[1]), "capacity between the parts")
        return float(totals.upper[0]), float(totals.lower[1])

    def plot_clusters(self, sums: Floats) -> None:
        """Records the largest parts and the capacities between them for the report."""
        count = len(self._largest)
        by_slots = Intervals.of(sums[self._plotted]).lower.reshape(_PLOTTED_PARTS + 1, -1)
        between = by_slots[:count, :count]
        self.plots["clusters"] = {
            "names": self.names.take(self._largest).to_pylist(),
            "sizes": self._sizes.tolist(),
            "capacities": (between + between.T).tolist(),
        }


class ComponentsCheck(_PartitionCheck):
    """Checks that the parts are the connected components, each named by its smallest id."""

    COLUMNS = "vertex", "component"
    WEIGHTED = False

    def verdicts(self, sums: Floats) -> list[Verdict]:
        vertices = self.evidence.vertices
        labels = self.labels + 1  # so that _NO_PART becomes 0
        # A label that occurs with several true components names a set that is not connected.
        combinations = np.unique(labels * self.size + self.evidence.certificate.components())
        disconnected = _count_repeated(combinations // max(1, self.size))
        names = vertices.numbers_of(self.names) if len(self.names) else np.empty(0, np.int64)
        is_misnamed = np.append(_NO_PART, names)[labels] != smallest_of(vertices, labels)
        return [
            self.membership_verdict,
            Verdict.of("edges that cross components", self.violating_edges(sums)),
            Verdict.of("components that are not connected", disconnected),
            Verdict.of("components not named by their smallest id", len(set(labels[is_misnamed]))),
        ]


class ClustersCheck(_CapacityCheck):
    """Checks that at most a share eps of the capacity runs between a decomposition's clusters."""

    COLUMNS = "vertex", "cluster"

    def verdicts(self, sums: Floats) -> list[Verdict]:
        self.plot_clusters(sums)
        reason = "that takes a sparsifier of each cluster; `expanders --check` bounds it"
        self.omit("the conductance inside the clusters", reason)
        inside, between = self.capacities(sums)
        share = between / (inside + between) if between else 0
        cut = Verdict.of("share of the capacity between clusters", share, self.promises["eps"])
        return [self.membership_verdict, cut]


class SidesCheck(_PartitionCheck):
    """Checks that every edge joins two sides, and that components without sides have odd cycles.

    A spanning tree has only one 2-colouring, so a component has an odd cycle if and only if some
    edge joins two vertices of one colour. The second pass counts those edges for each component
    without sides.
    """

    COLUMNS = "vertex", "side"
    WEIGHTED = False
    _ALLOWS_NULL_PART = True

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        certificate = self.evidence.certificate
        self._colours, _ = two_sides(certificate.where(spanning_forest(certificate)))
        roots = certificate.components()
        lacks_sides = self.labels == _NO_PART
        self._components = np.full(self.size, -1)
        self._components[lacks_sides], count = renumbered(roots[lacks_sides])
        self._monochrome = self.reserve(count)
        # A known odd cycle stands even if an unseen negative edge cancels it in the sum.
        self._is_odd = np.zeros(count, bool)
        _, has_odd_cycle = two_sides(certificate)
        self._is_odd[self._components[lacks_sides & has_odd_cycle]] = True

    def is_violation(self, src: Integers, dst: Integers) -> Flags:
        is_within_side = (src == dst) & (src != _NO_PART)
        has_one_side_only = (src == _NO_PART) != (dst == _NO_PART)
        return np.logical_or(is_within_side, has_one_side_only)

    def terms(self, edges: Edges) -> Iterator[Terms]:
        yield from super().terms(edges)
        components = np.maximum(self._components[edges.src], self._components[edges.dst])
        rows = (components >= 0) & (self._colours[edges.src] == self._colours[edges.dst])
        yield Terms(self._monochrome, components[rows], edges.counts[rows].astype(float))

    def verdicts(self, sums: Floats) -> list[Verdict]:
        is_odd = self._is_odd | (sums[self._monochrome] > 0)
        return [
            self.membership_verdict,
            Verdict.of("sides other than 0 and 1", len(set(self.names.to_pylist()) - {0, 1})),
            Verdict.of("edges that do not join the two sides", self.violating_edges(sums)),
            Verdict.of("components without sides that have no odd cycle", (~is_odd).sum()),
        ]


class MinCutCheck(_CapacityCheck):
    """Checks the capacity of a cut against its reported value, and against the minimum cut.

    If the first pass does not determine the true minimum, the cut is compared with the lightest of
    some candidates, which the second pass measures. They are the cut around each vertex, the
    minimum cut of each rough graph, and the cuts between the rough graphs' clusters.
    """

    COLUMNS = "vertex", "side"
    OPTIONAL = ("value",)
    NEEDS_ROUGH = True

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        self._minimum: float | None = None
        """The true minimum cut, if the first pass determines it."""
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
        _, capacity = self.capacities(sums)
        lightest = self._lightest_candidate(sums) if self._minimum is None else self._minimum
        # The reported value must be within eps of this cut's capacity, and also of the minimum.
        max_capacity = min(value, lightest * (1 + eps)) / (1 - eps)
        found = [
            self.membership_verdict,
            Verdict.of(
                "sides that are missing or too many", abs(len(self.names) - min(2, self.size))
            ),
            Verdict.of("capacity of the cut", capacity, max_capacity),
        ]
        if "value" not in self.promises:
            self.omit("the reported value", "the result's file does not carry one")
        elif self.size >= 2:
            lightest = min(lightest, Intervals.of(sums[self._totals]).upper[1])
            found.append(Verdict.of("reported value", value, lightest * (1 + eps)))
        return found

    def _lightest_candidate(self, sums: Floats) -> float:
        """Returns the least capacity among the candidates, an upper bound on the minimum cut."""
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


def _count_repeated(values: Integers) -> int:
    """Returns the number of distinct values that occur more than once."""
    return int((np.unique(values, return_counts=True)[1] > 1).sum())
