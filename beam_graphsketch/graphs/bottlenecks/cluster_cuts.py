"""Measures the cuts between given clusters with linear sums, and compares a result with them.

The clusters are fixed before a pass. The pass adds up the capacity of each *listed* pair of
clusters, and for each cluster the *remainder*: its capacity to those with which it is not listed.
That determines the cut around each cluster, and bounds the cut around any union of clusters, so the
unions can be chosen afterwards, where the result looks most wrong.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.bottlenecks import intervals
from beam_graphsketch.graphs.bottlenecks.intervals import Intervals
from beam_graphsketch.graphs.bottlenecks.quotients import Quotient
from beam_graphsketch.graphs.bottlenecks.tree_cuts import Tree
from beam_graphsketch.graphs.chunks import chunk_of, map_chunks
from beam_graphsketch.graphs.connectivity.forests import minimum_forest
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Flags, Floats, Integers

# For up to a million clusters, a total minus a partial sum is off by at most this fraction of the
# total.
_SUBTRACTION_ERROR = 1e-9


class Cuts(NamedTuple):
    """Distinct cuts: first those around single clusters, and then those around unions."""

    true: Intervals
    """Bounds on the capacity in the log."""
    kept: Floats
    """The capacity in the result."""
    volumes: Floats
    """An upper bound on the volume of the smaller side, if degrees were given."""
    is_hidden: Flags
    """Whether rounding, or a negative sum, leaves the capacity of the cut uncertain."""


class Measurement(NamedTuple):
    """How far a result is from the true capacities of the cuts between clusters."""

    errors: Floats
    """For each cut, a relative error that the result is certain to have at least."""
    unmeasured: int
    """The number of cuts that the result has edges in, but whose capacity rounding hides."""


@dataclass(frozen=True, eq=False)
class Bottlenecks:
    """Says what a pass must add up to measure the cuts between clusters, and reads those sums."""

    labels: Integers
    """Per vertex, its cluster."""
    count: int
    """The number of clusters."""
    pairs: Integers
    """The listed pairs in increasing order, each as its lower label * count + its higher label."""

    @classmethod
    def of(cls, labels: Integers, graph: Graph) -> "Bottlenecks":
        """Lists the pairs of clusters that `graph` joins. The labels must count from 0."""
        count = int(labels.max(initial=-1)) + 1
        quotient = graph.contracted(labels, count)
        return cls(labels, count, np.sort(quotient.src * count + quotient.dst))

    @property
    def length(self) -> int:
        """The number of sums."""
        return intervals.WIDTH * (len(self.pairs) + self.count)

    def pair_of(self, src: Integers, dst: Integers) -> Integers:
        """Returns the number of the listed pair of clusters that each edge joins, or -1."""
        return self._pair_numbers(self.labels[src], self.labels[dst])

    def listed_edges(self, graph: Graph) -> tuple[Integers, Integers]:
        """Returns the rows of the edges that join a listed pair, and the numbers of those pairs."""

        def of_chunk(chunk: slice) -> Integers:
            _, src, dst, _ = chunk_of(graph, chunk)
            rows = np.flatnonzero(self.labels[src] != self.labels[dst])
            pairs = self.pair_of(src[rows], dst[rows])
            return np.stack([chunk.start + rows, pairs])[:, pairs >= 0]

        found = np.hstack([np.empty((2, 0), np.int64), *map_chunks(of_chunk, graph.edge_count)])
        return found[0], found[1]

    def terms(self, updates: Graph) -> tuple[Integers, Floats]:
        """Returns the distinct sums that updates with signed capacities add to, and the amounts."""
        if self.count < 2:
            return np.empty(0, np.int64), np.empty(0)
        updates = updates.where(self.labels[updates.src] != self.labels[updates.dst])
        pairs = self.pair_of(updates.src, updates.dst)
        others = updates.where(pairs < 0)
        remainders = len(self.pairs) + self.labels[np.append(others.src, others.dst)]
        places = np.append(pairs[pairs >= 0], remainders)
        values = np.concatenate([updates.weights[pairs >= 0], others.weights, others.weights])
        return intervals.terms_of(places, values, len(self.pairs) + self.count)

    def quotient(self, sums: Floats) -> Quotient:
        """Reads the true graph between the clusters from the sums."""
        true = Intervals.of(sums)
        listed = true.where(slice(len(self.pairs)))
        remainders = true.where(slice(len(self.pairs), None))
        return Quotient(self.pairs // self.count, self.pairs % self.count, listed, remainders)

    def pair_capacities(self, sums: Floats) -> Floats:
        """Returns the true capacity of each listed pair, or NaN where rounding hides it."""
        true = self.quotient(sums).listed
        return np.where(true.is_precise(), true.lower / 2 + true.upper / 2, np.nan)

    def errors(self, sums: Floats, result: Graph) -> Measurement:
        """Returns a lower bound on the result's relative error at each of the `cuts`."""
        cuts = self.cuts(sums, result)
        unmeasured = np.count_nonzero(cuts.is_hidden & (cuts.kept > 0))
        return Measurement(cuts.true.errors_of(cuts.kept), int(unmeasured))

    def cuts(self, sums: Floats, result: Graph, degrees: Floats | None = None) -> Cuts:
        """Evaluates the cut around each cluster, and around each subtree of the `_trees`.

        A cut is always among them if every pair across it is wrong in the same direction, and more
        so than the pairs of any other cut.
        """
        if self.count < 2:
            return Cuts(
                Intervals(np.empty(0), np.empty(0)), np.empty(0), np.empty(0), np.empty(0, bool)
            )
        src, dst, listed, remainders = self.quotient(sums)
        kept = result.contracted(self.labels, self.count)
        numbers = self._pair_numbers(kept.src, kept.dst)
        kept_of_pairs = np.zeros(len(self.pairs))
        kept_of_pairs[numbers[numbers >= 0]] = kept.weights[numbers >= 0]
        unlisted = kept.where(numbers < 0)

        # The columns are the lower bound, the upper bound, and the capacity in the result.
        src = np.append(src, unlisted.src)
        dst = np.append(dst, unlisted.dst)
        weights = np.zeros((len(src), 3))
        weights[: len(self.pairs)] = np.column_stack([listed.lower, listed.upper, kept_of_pairs])
        weights[len(self.pairs) :, 2] = unlisted.weights
        volumes = np.bincount(self.labels, degrees, self.count)
        # Columns 0 and 1 bound the remainder, 2 is the volume, and 3 and 4 are the fingerprints.
        per_cluster = np.column_stack(
            [remainders.lower, remainders.upper, volumes, self._fingerprints()]
        )

        # The leaves of a star give the cuts around single clusters, as the first rows.
        star = Tree(np.full(self.count + 1, self.count), np.arange(self.count + 1))
        trees = [star, *self._trees(listed, kept_of_pairs)]
        crossing = np.vstack([tree.cuts(src, dst, weights) for tree in trees])
        inside = np.vstack([tree.totals(per_cluster) for tree in trees])
        with np.errstate(invalid="ignore"):
            outside = per_cluster.sum(axis=0) - inside
        rows = _distinct(inside[:, 3:], outside[:, 3:])
        smaller = np.fmin(inside, outside + _SUBTRACTION_ERROR * per_cluster.sum(axis=0))[rows]
        lower, upper, capacities = crossing[rows].T

        # A single cluster's remainder all crosses its cut. That of a union may stay inside.
        is_single = rows < self.count
        certain = np.where(is_single[:, None], inside[rows, :2], 0)
        rounded = Intervals(lower + certain[:, 0], upper + certain[:, 1])
        bounds = Intervals(rounded.lower, np.where(is_single, rounded.upper, upper + smaller[:, 1]))
        return Cuts(bounds, capacities, smaller[:, 2], ~rounded.is_precise())

    def _trees(self, true: Intervals, kept: Floats) -> Iterator[Tree]:
        """Yields trees on the clusters, by Kruskal's algorithm in three orders of the pairs.

        The first order ends with the pairs that the result overestimates most, and the second with
        those that it underestimates most. The third goes from heavy pairs to light ones, and gives
        its fundamental cuts as well as its dendrogram.
        """
        errors = np.copysign(true.errors_of(kept), kept - true.lower)
        yield Tree.dendrogram(self._spanning_tree(errors))
        yield Tree.dendrogram(self._spanning_tree(-errors))
        heaviest = self._spanning_tree(-true.lower)
        yield Tree.dendrogram(heaviest)
        yield Tree.spanning(heaviest)

    def _spanning_tree(self, keys: Floats) -> Graph:
        """Builds a minimum spanning tree by `keys`, and joins any other components to cluster 0."""
        listed = Graph(self.count, self.pairs // self.count, self.pairs % self.count, keys)
        others = np.arange(1, self.count)
        links = Graph(self.count, np.zeros_like(others), others, np.full(len(others), np.inf))
        graph = Graph.union(self.count, [listed, links])
        return graph.where(minimum_forest(graph))

    def _fingerprints(self) -> Floats:
        """Draws two random integers per cluster, whose sums identify a set of clusters.

        They are small enough for those sums to be exact in floating point.
        """
        rng = np.random.default_rng(0)
        return rng.integers(1, 2**53 // self.count, (self.count, 2)).astype(np.float64)

    def _pair_numbers(self, left: Integers, right: Integers) -> Integers:
        if len(self.pairs) == 0:
            return np.full(len(left), -1)
        codes = np.minimum(left, right) * self.count + np.maximum(left, right)
        numbers = np.minimum(np.searchsorted(self.pairs, codes), len(self.pairs) - 1)
        return np.where(self.pairs[numbers] == codes, numbers, -1)


def _distinct(inside: Floats, outside: Floats) -> Integers:
    """Returns the first row of each distinct cut with two sides, given its sides' fingerprints."""
    sides = np.where(inside[:, :1] < outside[:, :1], inside, outside)
    # A complex number lets `np.unique` compare both fingerprints at once.
    rows = np.unique(sides[:, 0] + 1j * sides[:, 1], return_index=True)[1]
    return np.sort(rows[sides[rows, 0] > 0])
