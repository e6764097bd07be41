"""Checks of results that promise to keep the graph's cuts: sparsifiers and certificates."""

import itertools
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.verify.base import TOLERANCE, Terms, Verdict
from beam_graphsketch.algorithms.verify.evidence import SMALL_CUT
from beam_graphsketch.algorithms.verify.subgraph_checks import SubgraphCheck
from beam_graphsketch.graphs.bottlenecks.cluster_cuts import Bottlenecks
from beam_graphsketch.graphs.bottlenecks.clusters import (
    bottleneck_clusters,
    cluster_levels,
    common_refinement,
    distinct_partitions,
)
from beam_graphsketch.graphs.bottlenecks.intervals import Intervals
from beam_graphsketch.graphs.bottlenecks.quotients import LARGEST_EIGENPROBLEM
from beam_graphsketch.graphs.connectivity.nagamochi_ibaraki import inseparable_sets
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.spectral import probes
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.edges import Edges

# Scans that remove a smaller share of the edges would hardly change the sets that are probed.
_LEAST_GAIN = 0.02


class _Values(NamedTuple):
    """Some cuts or quadratic forms, in the graph and in the result."""

    true: Intervals
    kept: Floats
    volumes: Floats
    """The volume of each cut's smaller side."""


class CutsCheck(SubgraphCheck):
    """Measures every degree, some sampled cuts, and the cuts between clusters."""

    PROMISES: ClassVar[tuple[tuple[str, ...], ...]] = (("eps",),)
    NEEDS_ROUGH = True
    _KEEPS_WEIGHTS = False
    _WITH_VECTORS: ClassVar[bool] = False

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        sets = inseparable_sets(self.evidence.certificate, SMALL_CUT, _LEAST_GAIN)[0]
        self._probes = probes.probes_for(self.graph, sets, self._WITH_VECTORS, self.evidence.seed)
        self._forms = self.reserve_capacities(self._probes.shape[1])
        self._degrees = self.reserve_capacities(self.size)
        known = Graph.union(self.size, [self.graph, rough[0]])
        self._partitions = []
        for labels in self._clusterings(rough):
            bottlenecks = Bottlenecks.of(labels, known)
            self._partitions.append((bottlenecks, self.reserve(bottlenecks.length)))

    def _clusterings(self, rough: list[Graph]) -> list[Integers]:
        """The clusters of the result and of the rough graphs, and their common refinement.

        A rough graph shows a bottleneck that the result has inflated, and the result shows one that
        it has made up. Small clusters have remainders that can exceed a bottleneck, so the coarser
        partitions are measured as well, unless all edges are known and there are no remainders.
        """
        graphs = [self.graph, *rough]
        if len(np.unique(self.graph.weights)) > 1:
            # A heavy edge across a bottleneck puts its ends in one cluster, but not in this graph.
            graphs.append(self.graph.unweighted())
        if self.evidence.is_complete:
            levels = [[bottleneck_clusters(graph, self.evidence.seed)] for graph in graphs]
        else:
            levels = [cluster_levels(graph, self.evidence.seed) for graph in graphs]
        refined = np.zeros(self.size, np.int64)
        for partitions in filter(None, levels):
            refined = common_refinement(refined, partitions[0])
        return distinct_partitions([refined, *itertools.chain(*levels)])

    def terms(self, edges: Edges) -> Iterator[Terms]:
        yield from super().terms(edges)
        updates = Graph.of_capacities(self.size, edges)
        forms = probes.sums_of_forms(self._probes, updates)
        yield Terms(self._forms, np.arange(len(forms)), forms)
        yield Terms.of_degrees(self._degrees, updates)
        for bottlenecks, span in self._partitions:
            yield Terms(span, *bottlenecks.terms(updates))

    def verdicts(self, sums: Floats) -> list[Verdict]:
        degrees = Intervals.of(sums[self._degrees])
        volumes = np.where(np.isfinite(degrees.upper), degrees.upper, 0)
        sampled = _Values(
            Intervals.of(sums[self._forms]),
            probes.forms(self._probes, self.graph),
            np.minimum(volumes @ self._probes, volumes @ (1 - self._probes)),
        )
        of_vertices = _Values(degrees, self.graph.degrees(), volumes)
        kinds = "cuts and quadratic forms" if self._WITH_VECTORS else "cuts"
        for values, what in ((sampled, f"sampled {kinds}"), (of_vertices, "degrees")):
            is_hidden = ~values.true.is_precise() & (values.kept > 0)
            self.omit_hidden(int(is_hidden.sum()), what)

        of_samples = self._errors_of([sampled])
        of_clusters = self._errors_of(self._between_clusters(sums, volumes))
        errors = np.append(of_samples, of_clusters)
        self.plot(f"error of {len(errors):,} {kinds}", errors, self._bound)
        measured = {
            f"{len(of_samples)} sampled {kinds}": of_samples,
            f"{len(of_clusters):,} {kinds} between clusters": of_clusters,
            "a degree": self._errors_of([of_vertices]),
        }
        return super().verdicts(sums) + [
            Verdict.of(f"most error of {what}", some.max(initial=0), self._bound)
            for what, some in measured.items()
        ]

    def _between_clusters(self, sums: Floats, degrees: Floats) -> list[_Values]:
        found = []
        hidden = 0
        for bottlenecks, span in self._partitions:
            cuts = bottlenecks.cuts(sums[span], self.graph, degrees)
            hidden += int(np.count_nonzero(cuts.is_hidden & (cuts.kept > 0)))
            found.append(_Values(cuts.true, cuts.kept, cuts.volumes))
        self.omit_hidden(hidden, "cuts between clusters")
        return found

    def _errors_of(self, groups: list[_Values]) -> Floats:
        """Leaves out what is zero in both graphs, and takes mere rounding for no error."""
        errors = [self._errors(one)[(one.kept > 0) | (one.true.lower > 0)] for one in groups]
        joined = np.concatenate([np.empty(0), *errors])
        return np.where(joined < TOLERANCE, 0, joined)

    @property
    def _bound(self) -> float:
        return self.promises["eps"]

    def _errors(self, values: _Values) -> Floats:
        """The errors that the result is certain to have, in the terms of `_bound`."""
        return values.true.errors_of(values.kept)


class SpectrumCheck(CutsCheck):
    _WITH_VECTORS = True

    def _between_clusters(self, sums: Floats, degrees: Floats) -> list[_Values]:
        found = super()._between_clusters(sums, degrees)
        for bottlenecks, span in self._partitions:
            if bottlenecks.count > LARGEST_EIGENPROBLEM:
                reason = f"there are more than {LARGEST_EIGENPROBLEM:,} clusters"
                self.omit("the worst quadratic forms between clusters", reason)
                continue
            result = self.graph.contracted(bottlenecks.labels, bottlenecks.count)
            true, kept = bottlenecks.quotient(sums[span]).extreme_forms(result)
            found.append(_Values(true, kept, np.zeros(len(kept))))
        return found


class PowerCheck(CutsCheck):
    PROMISES = ("eps",), ("delta",)

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        reason = "no partition is given, so the whole graph is taken as one cluster"
        self.omit("the cuts inside the clusters of other partitions", reason)

    @property
    def _most_parted(self) -> int | None:
        return None

    @property
    def _bound(self) -> float:
        return self.promises["delta"]

    def _errors(self, values: _Values) -> Floats:
        """Beyond the additive error."""
        allowance = self.promises["eps"] * values.volumes
        nearest = np.clip(values.kept, *values.true)
        excused = np.clip(nearest, values.kept - allowance, values.kept + allowance)
        return values.true.errors_of(excused)


class CertificateCheck(CutsCheck):
    PROMISES = (("k",),)

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        self._capacities = self.reserve_capacities(self.distinct_edges)

    def terms(self, edges: Edges) -> Iterator[Terms]:
        yield from super().terms(edges)
        places = self.places_of(edges)
        updates = Graph.of_capacities(self.size, edges.where(places >= 0))
        yield Terms.of_capacities(self._capacities, places[places >= 0], updates.weights)

    def verdicts(self, sums: Floats) -> list[Verdict]:
        capacities = Intervals.of(sums[self._capacities])
        is_present = sums[self.multiplicities] > 0
        self.omit_hidden(int((is_present & ~capacities.is_precise()).sum()), "edges")
        weights = np.bincount(self.own_places, self.graph.weights, self.distinct_edges)
        heavier = is_present & (weights > capacities.upper * (1 + TOLERANCE))
        verdict = Verdict.of("edges that are heavier than in the graph", heavier.sum())
        return [*super().verdicts(sums), verdict]

    @property
    def _bound(self) -> float:
        return 0

    def _errors(self, values: _Values) -> Floats:
        """The share that a cut lacks of k, or of its true capacity if that is less."""
        wanted = np.minimum(values.true.lower, self.promises["k"])
        return Intervals(wanted, np.full(len(wanted), np.inf)).errors_of(values.kept)
