"""Checks of results that are subgraphs of the graph: forests and spanners."""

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

# Enough bars to show the shape of a distribution, and few enough for the report's small plot.
_HISTOGRAM_BINS = 24
# The vertices of a random pair are far apart, so their search costs much more than that of an edge.
_RANDOM_PAIRS = 1000


class SubgraphCheck(Check):
    """Checks that a result has only edges of the graph, each once, and disconnects no component.

    The second pass adds up the multiplicity of each of the result's edges.
    """

    COLUMNS = "src", "dst", "weight"
    _KEEPS_WEIGHTS: ClassVar[bool] = True
    """Whether an edge of the result must have its weight in the log, or only the same ends."""

    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        table = checked_updates(table.select(self.COLUMNS))
        src = self.evidence.vertices.numbers_of(table["src"])
        dst = self.evidence.vertices.numbers_of(table["dst"])
        graph = Graph(self.size, src, dst, table["weight"].to_numpy())
        self.graph = graph.where((np.minimum(src, dst) >= 0) & (src != dst))
        """The result, without self-loops and edges with an end that is not in the log."""
        once = np.ones(self.graph.edge_count, np.int64)
        edges = Edges(self.graph.src, self.graph.dst, once, payloads_of(self.graph.weights))
        # `own_indices` is what `indices_of` would give for the result's own edges.
        keys, self.own_indices = np.unique(self._hashes(edges), return_inverse=True)
        self._key_index = key_index_of(keys)
        self.distinct_edges = len(keys)
        self.multiplicities = self.reserve(self.distinct_edges)
        self._invalid_rows = len(table) - self.distinct_edges

    def indices_of(self, edges: Edges) -> Integers:
        """Returns the index of each edge among the result's distinct edges, or -1 if it is none."""
        return locate(self._key_index, self._hashes(edges))

    def terms(self, edges: Edges) -> Iterator[Terms]:
        indices = self.indices_of(edges)
        counts = edges.counts[indices >= 0].astype(float)
        yield Terms(self.multiplicities, indices[indices >= 0], counts)

    def verdicts(self, sums: Floats) -> list[Verdict]:
        absent = self._invalid_rows + (sums[self.multiplicities] <= 0).sum()
        roots = self.evidence.certificate.components()
        own = self.graph.components()
        broken = np.unique(roots[own != own[roots]])
        return [
            Verdict.of("edges that are repeated or not in the graph", absent),
            Verdict.of("components that fall apart", len(broken), self._max_broken_components),
        ]

    def plot(self, title: str, values: Floats, bound: float | None) -> None:
        """Records a histogram of the finite values for the report, with the promised bound."""
        values = values[np.isfinite(values)]
        if len(values) == 0:
            return
        # The small default keeps the range from being empty when all values and the bound are 0.
        span = 0, max(values.max(), bound or 1e-3)
        counts, borders = np.histogram(values, _HISTOGRAM_BINS, span)
        bars = {"counts": counts.tolist(), "borders": borders.tolist()}
        self.plots["histogram"] = {"title": title, "bound": bound, **bars}

    @property
    def _max_broken_components(self) -> int | None:
        """How many components of the graph the result may disconnect, or None for any number."""
        return 0

    def _hashes(self, edges: Edges) -> Words:
        if not self._KEEPS_WEIGHTS:
            edges = edges._replace(payloads=np.zeros_like(edges.payloads))
        return self.evidence.vertices.hashes_of(edges)


class ForestCheck(SubgraphCheck):
    """Checks that a result is a spanning forest and, given an eps, that it is nearly minimum.

    For the latter it counts the edges of the graph that could replace a forest edge more than 1 +
    eps times as heavy. If there is none, the forest weighs at most 1 + eps times the minimum, by
    the cycle property.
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
        # The check needs the heaviest edge on a path of the forest. A `Hierarchy` gives the lowest
        # value on a path, so the heaviest edge gets the lowest rank. Rank 0 stands for no path.
        weights, ranks = np.unique(self.graph.weights, return_inverse=True)
        self._weights_by_rank = np.append(0.0, weights[::-1])
        self._ranks = Hierarchy.of(self.graph.weighted((len(weights) - ranks).astype(np.float64)))
        self._replacements = self.reserve(1)

    def terms(self, edges: Edges) -> Iterator[Terms]:
        yield from super().terms(edges)
        if self._eps is not None:
            ranks = self._ranks.between(np.array(edges.src), np.array(edges.dst))
            heaviest = self._weights_by_rank[ranks.astype(np.int64)]
            is_lighter = weights_of(edges.payloads) < heaviest / (1 + self._eps + TOLERANCE)
            count = edges.counts[is_lighter].sum(dtype=float)
            yield Terms(self._replacements, np.zeros(1, np.int64), np.array([count]))

    def verdicts(self, sums: Floats) -> list[Verdict]:
        closing = self.graph.edge_count - spanning_forest(self.graph).sum()
        found = [*super().verdicts(sums), Verdict.of("edges that close a cycle", closing)]
        if self._eps is not None:
            title = f"edges that could replace one over {1 + self._eps:g} times as heavy"
            found.append(Verdict.of(title, sums[self._replacements][0]))
        return found


class SpannerCheck(SubgraphCheck):
    """Checks a spanner's stretch or additive error, on a sample of edges and pairs."""

    PROMISES = (("stretch", "additive"),)

    def verdicts(self, sums: Floats) -> list[Verdict]:
        found = super().verdicts(sums)
        sample = self.evidence.sample
        if "additive" in self.promises:
            hops = self._added_hops()
            found.append(
                self._judge("additive", f"hops added to {len(hops):,} sampled pairs", hops)
            )
        if "stretch" in self.promises:
            lengths = shortest_paths.distances(
                self.graph.adjacency(), self.graph.weights, sample.src, sample.dst
            )
            title = f"stretch of {len(lengths):,} sampled edges"
            found.append(self._judge("stretch", title, lengths / sample.weights))
        return found

    def _judge(self, promise: str, title: str, values: Floats) -> Verdict:
        """Plots the values, and compares the largest with the promise of that name."""
        self.plot(title, values, self.promises[promise])
        return Verdict.of("most " + title, values.max(initial=0), self.promises[promise])

    def _added_hops(self) -> Floats:
        """Returns a lower bound on the hops that the result adds to each of some pairs.

        The true distances are not known. So the result is compared with its union with the sampled
        edges, which is still a subgraph of the graph.
        """
        sample = self.evidence.sample
        rng = np.random.default_rng(self.evidence.seed)
        random_pairs = rng.integers(0, max(1, self.size), (2, min(self.size, _RANDOM_PAIRS)))
        src, dst = np.hstack([(sample.src, sample.dst), random_pairs])

        def hops_in(graph: Graph) -> Floats:
            return shortest_paths.distances(graph.adjacency(), np.ones(graph.edge_count), src, dst)

        in_result = hops_in(self.graph)
        with_sample = hops_in(Graph.union(self.size, [self.graph, sample]))
        is_connected = with_sample < np.inf
        return in_result[is_connected] - with_sample[is_connected]
