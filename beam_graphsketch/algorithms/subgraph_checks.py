"""Checks of results that are some of the graph's edges."""

from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.verification import SMALL_CUT, Check, Verdict
from beam_graphsketch.graphs import paths, probes
from beam_graphsketch.graphs.forests import spanning_forest
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.scanning import inseparable_sets
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.directory import directory_of, locate
from beam_graphsketch.sketches.edges import payloads_of
from beam_graphsketch.sketches.jit import Floats, Integers, Words
from beam_graphsketch.sketches.updates import checked_updates

_BINS = 24


class _SubgraphCheck(Check):
    """The first sums are the multiplicities of the result's edges."""

    COLUMNS = "src", "dst", "weight"
    _KEEPS_WEIGHTS: ClassVar[bool] = True

    def read(self, table: pa.Table) -> None:
        table = checked_updates(table.select(self.COLUMNS))
        src, dst = (self.evidence.vertices.numbers_of(table[end]) for end in ("src", "dst"))
        graph = Graph(self.size, src, dst, table["weight"].to_numpy())
        self.graph = graph.where((np.minimum(src, dst) >= 0) & (src != dst))
        once = np.ones(self.graph.edge_count, np.int64)
        hashes = self._hashes(Edges(*self.graph[1:3], once, payloads_of(self.graph.weights)))
        self._directory = directory_of(np.unique(hashes))
        self.length = self._listed = len(self._directory.keys)
        self._strays = len(table) - self.length

    def terms(self, edges: Edges) -> tuple[Integers, Floats]:
        places = locate(self._directory, self._hashes(edges))
        return places[places >= 0], edges.counts[places >= 0].astype(float)

    def verdicts(self, sums: Floats) -> list[Verdict]:
        absent = self._strays + (sums[: self._listed] <= 0).sum()
        roots, own = self.evidence.certificate.components(), self.graph.components()
        parted = np.unique(roots[own != own[roots]])
        return [
            Verdict.of("edges that are repeated or not in the graph", absent),
            Verdict.of("components that fall apart", len(parted), self._most_parted),
        ]

    @property
    def _most_parted(self) -> int | None:
        return 0

    def _hashes(self, edges: Edges) -> Words:
        if not self._KEEPS_WEIGHTS:
            edges = edges._replace(payloads=np.zeros_like(edges.payloads))
        return self.evidence.vertices.hashes_of(edges)

    def _plot(self, title: str, values: Floats, bound: float | None) -> None:
        if len(values := values[np.isfinite(values)]):
            span = 0, max(values.max(), bound or 1e-3)
            counts, borders = np.histogram(values, _BINS, span)
            bars = {"counts": counts.tolist(), "borders": borders.tolist()}
            self.plots["histogram"] = {"title": title, "bound": bound, **bars}


class ForestCheck(_SubgraphCheck):
    def verdicts(self, sums: Floats) -> list[Verdict]:
        closing = self.graph.edge_count - spanning_forest(self.graph).sum()
        return [*super().verdicts(sums), Verdict.of("edges that close a cycle", closing)]


class SpannerCheck(_SubgraphCheck):
    def verdicts(self, sums: Floats) -> list[Verdict]:
        sample, graph = self.evidence.sample, self.graph
        if (promised := self.promises.get("additive")) is not None:
            hops = paths.distances(graph.adjacency(), np.ones(graph.edge_count), *sample[1:3])
            name, values = "hops added to", hops - 1
        else:
            lengths = paths.distances(graph.adjacency(), graph.weights, sample.src, sample.dst)
            name, values, promised = (
                "stretch of",
                lengths / sample.weights,
                self.promises.get("stretch"),
            )
        self._plot(title := f"{name} {len(values):,} sampled edges", values, promised)
        return [
            *super().verdicts(sums),
            Verdict.of("most " + title, values.max(initial=0), promised),
        ]


class CutsCheck(_SubgraphCheck):
    """Further sums are the true quadratic forms of some probes."""

    _KEEPS_WEIGHTS = False
    _WITH_VECTORS: ClassVar[bool] = False

    def read(self, table: pa.Table) -> None:
        super().read(table)
        sets, seed = (
            inseparable_sets(self.evidence.certificate, SMALL_CUT, 0.02)[0],
            self.evidence.seed,
        )
        self.probes = probes.probes_for(self.graph, sets, self._WITH_VECTORS, seed)
        self.length += self.probes.shape[1]

    def terms(self, edges: Edges) -> tuple[Integers, Floats]:
        places, values = super().terms(edges)
        forms = probes.forms(self.probes, Graph.of_capacities(self.size, edges))
        return np.append(places, np.arange(self._listed, self.length)), np.append(values, forms)

    def verdicts(self, sums: Floats) -> list[Verdict]:
        true = np.append(sums[self._listed :], self.evidence.degrees)
        got = np.append(probes.forms(self.probes, self.graph), self.graph.degrees())
        # What deletions leave of a sum of floats is not quite zero.
        is_there = true > 1e-9 * self.graph.weights.min(initial=true.max(initial=0))
        errors, promised = self._errors(true, got)
        errors = np.abs(errors[is_there]) / true[is_there]
        sampled = is_there[: self.probes.shape[1]].sum()
        kinds = "cuts and quadratic forms" if self._WITH_VECTORS else "cuts"
        self._plot(f"error of {sampled} sampled {kinds}", errors[:sampled], promised)
        worst = [some.max(initial=0) for some in (errors[:sampled], errors[sampled:])]
        return [
            *super().verdicts(sums),
            Verdict.of(f"most error of {sampled} sampled {kinds}", worst[0], promised),
            Verdict.of("most error of a degree", worst[1], promised),
        ]

    def _errors(self, true: Floats, got: Floats) -> tuple[Any, float | None]:
        """By how much each is off, and the share of the true value that this may be."""
        return got - true, self.promises.get("eps")


class SpectrumCheck(CutsCheck):
    _WITH_VECTORS = True


class PowerCheck(CutsCheck):
    @property
    def _most_parted(self) -> int | None:
        return None

    def _errors(self, true: Floats, got: Floats) -> tuple[Any, float | None]:
        """Beyond the additive error."""
        degrees = self.evidence.degrees
        volumes = np.append(np.minimum(degrees @ self.probes, degrees @ (1 - self.probes)), degrees)
        excess = np.maximum(np.abs(got - true) - self.promises.get("eps", 0) * volumes, 0)
        return excess, self.promises.get("delta")


class CertificateCheck(CutsCheck):
    def _errors(self, true: Floats, got: Floats) -> tuple[Any, float | None]:
        """What a cut lacks of k, as a share of the true value."""
        wanted = np.minimum(true, self.promises.get("k", 1))
        lacking = np.minimum(got - wanted, 0)
        return np.divide(lacking * true, wanted, out=np.zeros(len(true)), where=wanted > 0), 0
