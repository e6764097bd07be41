"""Checks of results that are some of the graph's edges."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.verify.base import TOLERANCE, Check, Terms, Verdict
from beam_graphsketch.graphs.connectivity.forests import spanning_forest
from beam_graphsketch.graphs.connectivity.strength_hierarchy import Hierarchy
from beam_graphsketch.graphs.distance import shortest_paths
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Floats, Integers, Words
from beam_graphsketch.sketches.edge_encoding import payloads_of, weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.key_index import key_index_of, locate
from beam_graphsketch.sketches.ingest.updates import checked_updates

_BINS = 24
# A random pair is far apart, so its search costs much more than that of an edge.
_PAIRS = 1000


class SubgraphCheck(Check):
    """Adds up the multiplicity of each of the result's edges."""

    COLUMNS = "src", "dst", "weight"
    _KEEPS_WEIGHTS: ClassVar[bool] = True

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        table = checked_updates(table.select(self.COLUMNS))
        src, dst = (self.evidence.vertices.numbers_of(table[end]) for end in ("src", "dst"))
        graph = Graph(self.size, src, dst, table["weight"].to_numpy())
        self.graph = graph.where((np.minimum(src, dst) >= 0) & (src != dst))
        once = np.ones(self.graph.edge_count, np.int64)
        hashes = self._hashes(Edges(*self.graph[1:3], once, payloads_of(self.graph.weights)))
        keys, self.own_places = np.unique(hashes, return_inverse=True)
        self._key_index = key_index_of(keys)
        self.distinct_edges = len(keys)
        self.multiplicities = self.reserve(self.distinct_edges)
        self._strays = len(table) - self.distinct_edges

    def places_of(self, edges: Edges) -> Integers:
        """The number of each among the result's distinct edges, or -1."""
        return locate(self._key_index, self._hashes(edges))

    def terms(self, edges: Edges) -> Iterator[Terms]:
        places = self.places_of(edges)
        counts = edges.counts[places >= 0].astype(float)
        yield Terms(self.multiplicities, places[places >= 0], counts)

    def verdicts(self, sums: Floats) -> list[Verdict]:
        absent = self._strays + (sums[self.multiplicities] <= 0).sum()
        roots = self.evidence.certificate.components()
        own = self.graph.components()
        parted = np.unique(roots[own != own[roots]])
        return [
            Verdict.of("edges that are repeated or not in the graph", absent),
            Verdict.of("components that fall apart", len(parted), self._most_parted),
        ]

    def plot(self, title: str, values: Floats, bound: float | None) -> None:
        if len(values := values[np.isfinite(values)]):
            span = 0, max(values.max(), bound or 1e-3)
            counts, borders = np.histogram(values, _BINS, span)
            bars = {"counts": counts.tolist(), "borders": borders.tolist()}
            self.plots["histogram"] = {"title": title, "bound": bound, **bars}

    @property
    def _most_parted(self) -> int | None:
        return 0

    def _hashes(self, edges: Edges) -> Words:
        if not self._KEEPS_WEIGHTS:
            edges = edges._replace(payloads=np.zeros_like(edges.payloads))
        return self.evidence.vertices.hashes_of(edges)


class ForestCheck(SubgraphCheck):
    """With a promise of eps, it also counts the edges that could replace a much heavier one.

    If there is none, the forest weighs at most 1 + eps times the minimum, by the cycle property.
    """

    OPTIONAL = ("eps",)

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        super().read(table, rough)
        self._eps = self.promises.get("eps")
        if self._eps is None:
            if self.promises.get("minimum", True):
                reason = "the result gives no eps; if it is meant to be one, give --eps"
                self.omit("that the forest is a minimum one", reason)
            return
        # A hierarchy gives the weakest link of a path, so the heaviest edge gets the lowest rank.
        # Rank 0 stands for no path.
        weights, ranks = np.unique(self.graph.weights, return_inverse=True)
        self._weights_by_rank = np.append(0.0, weights[::-1])
        self._ranks = Hierarchy.of(self.graph.weighted((len(weights) - ranks).astype(np.float64)))
        self._lighter = self.reserve(1)

    def terms(self, edges: Edges) -> Iterator[Terms]:
        yield from super().terms(edges)
        if self._eps is not None:
            ranks = self._ranks.between(np.array(edges.src), np.array(edges.dst))
            heaviest = self._weights_by_rank[ranks.astype(np.int64)]
            is_lighter = weights_of(edges.payloads) < heaviest / (1 + self._eps + TOLERANCE)
            count = edges.counts[is_lighter].sum(dtype=float)
            yield Terms(self._lighter, np.zeros(1, np.int64), np.array([count]))

    def verdicts(self, sums: Floats) -> list[Verdict]:
        closing = self.graph.edge_count - spanning_forest(self.graph).sum()
        found = [*super().verdicts(sums), Verdict.of("edges that close a cycle", closing)]
        if self._eps is not None:
            title = f"edges that could replace one over {1 + self._eps:g} times as heavy"
            found.append(Verdict.of(title, sums[self._lighter][0]))
        return found


class SpannerCheck(SubgraphCheck):
    PROMISES = (("stretch", "additive"),)

    def verdicts(self, sums: Floats) -> list[Verdict]:
        found = super().verdicts(sums)
        sample = self.evidence.sample
        graph = self.graph
        measures = {}
        if "additive" in self.promises:
            measures["additive"] = "hops added to {:,} sampled pairs", self._added_hops()
        if "stretch" in self.promises:
            lengths = shortest_paths.distances(
                graph.adjacency(), graph.weights, sample.src, sample.dst
            )
            measures["stretch"] = "stretch of {:,} sampled edges", lengths / sample.weights
        for name, (title, values) in measures.items():
            self.plot(title := title.format(len(values)), values, self.promises[name])
            found.append(Verdict.of("most " + title, values.max(initial=0), self.promises[name]))
        return found

    def _added_hops(self) -> Floats:
        """Beyond those that the result needs with the sampled edges, which the graph has too."""
        sample = self.evidence.sample
        rng = np.random.default_rng(self.evidence.seed)
        pairs = np.hstack(
            [sample[1:3], rng.integers(0, max(1, self.size), (2, min(self.size, _PAIRS)))]
        )
        kept, known = (
            shortest_paths.distances(graph.adjacency(), np.ones(graph.edge_count), *pairs)
            for graph in (self.graph, Graph.union(self.size, [self.graph, sample]))
        )
        return kept[known < np.inf] - known[known < np.inf]
