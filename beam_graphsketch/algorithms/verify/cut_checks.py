"""Checks of results that promise to preserve the graph's cuts: sparsifiers and certificates.

There are too many cuts to measure them all. These checks measure those at which an error is most
likely, so they can prove that a promise is broken, but not that it holds for every cut.
"""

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
from beam_graphsketch.graphs.connectivity.nagamochi_ibaraki import contract_k_connected
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.spectral import probes
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.edges import Edges

# The Nagamochi-Ibaraki scans stop once one contracts no more than this share of the edges, since
# further ones would hardly change the sets whose cuts are sampled.
_LEAST_GAIN = 0.02


class _CutValues(NamedTuple):
    """The values of some cuts or quadratic forms, in the graph and in the result."""

    true: Intervals
    """Bounds on the values in the graph."""
    kept: Floats
    """The values in the result."""
    volumes: Floats
    """The volume of each cut's smaller side."""


class CutsCheck(SubgraphCheck):
    """Checks a cut sparsifier on every degree, some sampled cuts, and the cuts between clusters.

    A subclass with another kind of promise overrides `_bound` and `_errors`.
    """

    PROMISES: ClassVar[tuple[tuple[str, ...], ...]] = (("eps",),)
    NEEDS_ROUGH = True
    _KEEPS_WEIGHTS = False
    _WITH_VECTORS: ClassVar[bool] = False
    """Whether to measure the quadratic forms of real vectors, as well as cuts."""

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        sets, _ = contract_k_connected(self.evidence.certificate, SMALL_CUT, _LEAST_GAIN)
        self._probes = probes.probes_for(self.graph, sets, self._WITH_VECTORS, self.evidence.seed)
        self._forms = self.reserve_capacities(self._probes.shape[1])
        self._degrees = self.reserve_capacities(self.size)
        known = Graph.union(self.size, [self.graph, rough[0]])
        self._partitions = []
        for labels in self._clusterings(rough):
            bottlenecks = Bottlenecks.of(labels, known)
            self._partitions.append((bottlenecks, self.reserve(bottlenecks.length)))

    def _clusterings(self, rough: list[Graph]) -> list[Integers]:
        """Returns clusterings of the result and of the rough graphs, and their common refinement.

        A rough graph reveals a bottleneck that the result has inflated, and the result reveals one
        that the graph does not have. The capacity of a cut is known only up to the clusters'
        remainders (see `graphs/bottlenecks/cluster_cuts.py`), which for small clusters can exceed a
        bottleneck. So coarser partitions are measured as well, unless all edges are known and there
        are no remainders.
        """
        graphs = [self.graph, *rough]
        if len(np.unique(self.graph.weights)) > 1:
            # A heavy edge can hide a bottleneck from the clustering, so try without weights too.
            graphs.append(self.graph.unweighted())
        if self.evidence.is_complete:
            levels = [[bottleneck_clusters(graph, self.evidence.seed)] for graph in graphs]
        else:
            levels = [cluster_levels(graph, self.evidence.seed) for graph in graphs]
        refined = np.zeros(self.size, np.int64)
        for partitions in levels:
            if partitions:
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
        sampled = _CutValues(
            Intervals.of(sums[self._forms]),
            probes.forms(self._probes, self.graph),
            np.minimum(volumes @ self._probes, volumes @ (1 - self._probes)),
        )
        of_vertices = _CutValues(degrees, self.graph.degrees(), volumes)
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
        found = super().verdicts(sums)
        for what, own_errors in measured.items():
            found.append(
                Verdict.of(f"most error of {what}", own_errors.max(initial=0), self._bound)
            )
        return found

    def _between_clusters(self, sums: Floats, degrees: Floats) -> list[_CutValues]:
        """Returns the values of the cuts between the clusters of each partition."""
        found = []
        hidden = 0
        for bottlenecks, span in self._partitions:
            cuts = bottlenecks.cuts(sums[span], self.graph, degrees)
            hidden += int(np.count_nonzero(cuts.is_hidden & (cuts.kept > 0)))
            found.append(_CutValues(cuts.true, cuts.kept, cuts.volumes))
        self.omit_hidden(hidden, "cuts between clusters")
        return found

    def _errors_of(self, groups: list[_CutValues]) -> Floats:
        """Returns the errors of all values, except those that are zero in both graphs.

        An error that rounding alone can explain is reported as 0.
        """
        errors: list[Floats] = [np.empty(0)]
        for group in groups:
            is_nonzero = (group.kept > 0) | (group.true.lower > 0)
            errors.append(self._errors(group)[is_nonzero])
        joined = np.concatenate(errors)
        return np.where(joined < TOLERANCE, 0, joined)

    @property
    def _bound(self) -> float:
        """The largest error that the promise allows."""
        return self.promises["eps"]

    def _errors(self, values: _CutValues) -> Floats:
        """Returns the relative error that each value certainly has, to compare with `_bound`."""
        return values.true.errors_of(values.kept)


class SpectrumCheck(CutsCheck):
    """Checks a spectral sparsifier: its cuts, and also quadratic forms of its Laplacian."""

    _WITH_VECTORS = True

    def _between_clusters(self, sums: Floats, degrees: Floats) -> list[_CutValues]:
        found = super()._between_clusters(sums, degrees)
        for bottlenecks, span in self._partitions:
            if bottlenecks.count > LARGEST_EIGENPROBLEM:
                reason = f"there are more than {LARGEST_EIGENPROBLEM:,} clusters"
                self.omit("the worst quadratic forms between clusters", reason)
                continue
            result = self.graph.contracted(bottlenecks.labels, bottlenecks.count)
            true, kept = bottlenecks.quotient(sums[span]).extreme_forms(result)
            found.append(_CutValues(true, kept, np.zeros(len(kept))))
        return found


class PowerCheck(CutsCheck):
    """Checks a power cut sparsifier, with the whole graph taken as one cluster.

    A cut may be off by the relative error delta, plus eps times the volume of its smaller side.
    """

    PROMISES = (("eps",), ("delta",))

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        reason = "no partition is given, so the whole graph is taken as one cluster"
        self.omit("the cuts inside the clusters of other partitions", reason)

    @property
    def _max_broken_components(self) -> int | None:
        return None

    @property
    def _bound(self) -> float:
        return self.promises["delta"]

    def _errors(self, values: _CutValues) -> Floats:
        """Returns the relative errors that remain once the additive allowance is used up."""
        allowance = self.promises["eps"] * values.volumes
        nearest = np.clip(values.kept, values.true.lower, values.true.upper)
        excused = np.clip(nearest, values.kept - allowance, values.kept + allowance)
        return values.true.errors_of(excused)


class CertificateCheck(CutsCheck):
    """Checks that cuts keep a capacity of k, and that no edge is heavier than in the graph."""

    PROMISES = (("k",),)

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        self._capacities = self.reserve_capacities(self.distinct_edges)

    def terms(self, edges: Edges) -> Iterator[Terms]:
        yield from super().terms(edges)
        indices = self.indices_of(edges)
        updates = Graph.of_capacities(self.size, edges.where(indices >= 0))
        yield Terms.of_capacities(self._capacities, indices[indices >= 0], updates.weights)

    def verdicts(self, sums: Floats) -> list[Verdict]:
        capacities = Intervals.of(sums[self._capacities])
        is_present = sums[self.multiplicities] > 0
        self.omit_hidden(int((is_present & ~capacities.is_precise()).sum()), "edges")
        weights = np.bincount(self.own_indices, self.graph.weights, self.distinct_edges)
        heavier = is_present & (weights > capacities.upper * (1 + TOLERANCE))
        verdict = Verdict.of("edges that are heavier than in the graph", heavier.sum())
        return [*super().verdicts(sums), verdict]

    @property
    def _bound(self) -> float:
        return 0

    def _errors(self, values: _CutValues) -> Floats:
        """Returns the share that each cut lacks of k, or of its true capacity if that is less."""
        wanted = np.minimum(values.true.lower, self.promises["k"])
        return Intervals(wanted, np.full(len(wanted), np.inf)).errors_of(values.kept)
