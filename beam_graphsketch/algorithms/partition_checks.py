"""Checks of results that put each vertex in a part."""

from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.verification import Check, Verdict
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.naming import smallest_of
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.jit import Flags, Floats, Integers
from beam_graphsketch.sketches.updates import checked_ids, undictionaried

_NO_PART = -1
_PLOTTED = 16


class _PartitionCheck(Check):
    """Its sums are the edges that `offends` flags, the capacity between parts, and theirs."""

    _MAY_LACK: ClassVar[bool] = False
    length = 1 + (_PLOTTED + 1) ** 2 + 1

    def read(self, table: pa.Table) -> None:
        vertex, part = (table[name].combine_chunks() for name in self.COLUMNS)
        encoded = part.cast(undictionaried(checked_ids(part.drop_null())).type).dictionary_encode()
        numbers = self.evidence.vertices.numbers_of(checked_ids(vertex))
        rows = np.bincount(numbers[numbers >= 0], minlength=self.size)
        self.names, self.labels = encoded.dictionary, np.full(self.size, _NO_PART)
        self.labels[numbers[numbers >= 0]] = encoded.indices.fill_null(_NO_PART).to_numpy()[
            numbers >= 0
        ]
        self.miscounted = Verdict.of(
            "vertices that are missing, repeated or not in the log",
            (rows != 1).sum() + (numbers < 0).sum() + part.null_count * (not self._MAY_LACK),
        )
        sizes = np.bincount(self.labels[self.labels != _NO_PART], minlength=len(self.names))
        self._largest = np.argsort(-sizes, kind="stable")[:_PLOTTED]
        self._sizes, self._slots = sizes[self._largest], np.full(len(sizes) + 1, _PLOTTED)
        self._slots[self._largest] = np.arange(len(self._largest))

    def offends(self, src: Integers, dst: Integers) -> Flags:
        """Given the labels of the ends."""
        return np.not_equal(src, dst)

    def terms(self, edges: Edges) -> tuple[Integers, Floats]:
        src, dst = self.labels[edges.src], self.labels[edges.dst]
        capacities = Graph.of_capacities(self.size, edges).weights
        offends = self.offends(src, dst)
        pairs = self._slots[src] * (_PLOTTED + 1) + self._slots[dst]
        between = np.bincount(pairs, capacities, (_PLOTTED + 1) ** 2)
        sums: list[Any] = [[edges.counts[offends].sum()], between, [capacities[offends].sum()]]
        return np.arange(self.length), np.concatenate(sums, dtype=float)

    def plot_clusters(self, sums: Floats) -> None:
        count = len(self._largest)
        between = sums[1:-1].reshape(_PLOTTED + 1, -1)[:count, :count]
        self.plots["clusters"] = {
            "names": self.names.take(self._largest).to_pylist(),
            "sizes": self._sizes.tolist(),
            "capacities": (between + between.T).tolist(),
        }


class ComponentsCheck(_PartitionCheck):
    COLUMNS = "vertex", "component"
    WEIGHTED = False

    def verdicts(self, sums: Floats) -> list[Verdict]:
        vertices, labels = self.evidence.vertices, self.labels + 1
        pieces = np.unique(labels * self.size + self.evidence.certificate.components())
        names = vertices.numbers_of(self.names) if len(self.names) else np.empty(0, np.int64)
        is_misnamed = np.append(_NO_PART, names)[labels] != smallest_of(vertices, labels)
        return [
            self.miscounted,
            Verdict.of("edges that cross components", sums[0]),
            Verdict.of("components that are not connected", _repeats(pieces // max(1, self.size))),
            Verdict.of("components not named by their smallest id", len(set(labels[is_misnamed]))),
        ]


class ClustersCheck(_PartitionCheck):
    COLUMNS = "vertex", "cluster"
    PROMISES = (("eps",),)

    def verdicts(self, sums: Floats) -> list[Verdict]:
        self.plot_clusters(sums)
        share = sums[-1] / total if (total := sums[1:-1].sum()) > 0 else 0
        cut = Verdict.of("share of the capacity between clusters", share, self.promises["eps"])
        return [self.miscounted, cut]


class SidesCheck(_PartitionCheck):
    COLUMNS = "vertex", "side"
    WEIGHTED = False
    _MAY_LACK = True

    def offends(self, src: Integers, dst: Integers) -> Flags:
        return np.logical_or((src == dst) & (src != _NO_PART), (src < 0) != (dst < 0))

    def verdicts(self, sums: Floats) -> list[Verdict]:
        return [
            self.miscounted,
            Verdict.of("sides other than 0 and 1", len(set(self.names.to_pylist()) - {0, 1})),
            Verdict.of("edges that do not join the two sides", sums[0]),
        ]


class MinCutCheck(_PartitionCheck):
    COLUMNS = "vertex", "side"
    PROMISES = (("eps",),)

    def verdicts(self, sums: Floats) -> list[Verdict]:
        self.plot_clusters(sums)
        eps, value = min(self.promises["eps"], 0.999), self.promises.get("value", np.inf)
        capacity = max(0, sums[-1]) if sums[0] else 0
        # The value is within eps of this cut, and of the minimum, which is at most any degree.
        most = min(value, self.evidence.least_degree * (1 + eps)) / (1 - eps)
        reported = [Verdict.of("reported value", value, capacity * (1 + eps))]
        return [
            self.miscounted,
            Verdict.of(
                "sides that are missing or too many", abs(len(self.names) - min(2, self.size))
            ),
            Verdict.of("capacity of the cut", capacity, most),
            *(reported if np.isfinite(value) else []),
        ]


def _repeats(values: Integers) -> int:
    """How many distinct values occur more than once."""
    return int((np.unique(values, return_counts=True)[1] > 1).sum())
