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

_BINS, _PAIRS = 24, 1000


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
    PROMISES = (("stretch", "additive"),)

    def verdicts(self, sums: Floats) -> list[Verdict]:
        found, sample, graph = super().verdicts(sums), self.evidence.sample, self.graph
        measures = {}
        if "additive" in self.promises:
            measures["additive"] = "hops added to {:,} sampled pairs", self._added_hops()
        if "stretch" in self.promises:
            lengths = paths.distances(graph.adjacency(), graph.weights, sample.src, sample.dst)
            measures["stretch"] = "stretch of {:,} sampled edges", lengths / sample.weights
        for name, (title, values) in measures.items():
            self._plot(title := title.format(len(values)), values, self.promises[name])
            found.append(Verdict.of("most " + title, values.max(initial=0), self.promises[name]))
        return found

    def _added_hops(self) -> Floats:
        """Beyond those that the result needs with the sampled edges, which the graph has too."""
        sample, rng = self.evidence.sample, np.random.default_rng(self.evidence.seed)
        pairs = np.hstack(
            [sample[1:3], rng.integers(0, max(1, self.size), (2, min(self.size, _PAIRS)))]
        )
        kept, known = (
            paths.distances(graph.adjacency(), np.ones(graph.edge_count), *pairs)
            for graph in (self.graph, Graph.union(self.size, [self.graph, sample]))
        )
        return kept[known < np.inf] - known[known < np.inf]


class CutsCheck(_SubgraphCheck):
    """Further sums are the true forms of some probes, the degrees, and the turnover of capacity."""

    PROMISES: ClassVar[tuple[tuple[str, ...], ...]] = (("eps",),)
    _KEEPS_WEIGHTS = False
    _WITH_VECTORS: ClassVar[bool] = False

    def read(self, table: pa.Table) -> None:
        super().read(table)
        sets = inseparable_sets(self.evidence.certificate, SMALL_CUT, 0.02)[0]
        self.probes = probes.probes_for(self.graph, sets, self._WITH_VECTORS, self.evidence.seed)
        self._first_degree = self._listed + self.probes.shape[1]
        self.length = self._first_degree + self.size + 1

    def terms(self, edges: Edges) -> tuple[Integers, Floats]:
        graph = Graph.of_capacities(self.size, edges)
        terms: list[Any] = [
            super().terms(edges),
            (np.arange(self._listed, self._first_degree), probes.forms(self.probes, graph)),
            (self._first_degree + graph.src, graph.weights),
            (self._first_degree + graph.dst, graph.weights),
            ([self.length - 1], [np.abs(graph.weights).sum()]),
        ]
        places, values = map(np.concatenate, zip(*terms, strict=True))
        return places, values

    def verdicts(self, sums: Floats) -> list[Verdict]:
        true = sums[self._listed : -1]
        got = np.append(probes.forms(self.probes, self.graph), self.graph.degrees())
        # What deletions leave of a sum of floats is not quite zero.
        residue = 1e-13 * sums[-1]
        is_there = true > 100 * residue
        errors, promised = self._errors(true, got)
        errors = np.maximum(np.abs(errors[is_there]) - residue, 0) / true[is_there]
        sampled = is_there[: self.probes.shape[1]].sum()
        kinds = "cuts and quadratic forms" if self._WITH_VECTORS else "cuts"
        self._plot(f"error of {sampled} sampled {kinds}", errors[:sampled], promised)
        worst = [some.max(initial=0) for some in (errors[:sampled], errors[sampled:])]
        return [
            *super().verdicts(sums),
            Verdict.of(f"most error of {sampled} sampled {kinds}", worst[0], promised),
            Verdict.of("most error of a degree", worst[1], promised),
        ]

    def _errors(self, true: Floats, got: Floats) -> tuple[Any, float]:
        """By how much each is off, and the share of the true value that this may be."""
        return got - true, self.promises["eps"]


class SpectrumCheck(CutsCheck):
    _WITH_VECTORS = True


class PowerCheck(CutsCheck):
    PROMISES = ("eps",), ("delta",)

    @property
    def _most_parted(self) -> int | None:
        return None

    def _errors(self, true: Floats, got: Floats) -> tuple[Any, float]:
        """Beyond the additive error."""
        degrees = true[self.probes.shape[1] :]
        volumes = np.append(np.minimum(degrees @ self.probes, degrees @ (1 - self.probes)), degrees)
        excess = np.maximum(np.abs(got - true) - self.promises["eps"] * volumes, 0)
        return excess, self.promises["delta"]


class CertificateCheck(CutsCheck):
    PROMISES = (("k",),)

    def _errors(self, true: Floats, got: Floats) -> tuple[Any, float]:
        """What a cut lacks of k, as a share of the true value."""
        wanted = np.minimum(true, self.promises["k"])
        lacking = np.minimum(got - wanted, 0)
        return np.divide(lacking * true, wanted, out=np.zeros(len(true)), where=wanted > 0), 0
