"""Holds drawn edges in about 10 bytes each, and merges many runs of them into one sample."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_graphsketch.graphs.chunks import CHUNK_EDGES
from beam_graphsketch.graphs.results.sorting import sorted_by_bits
from beam_graphsketch.graphs.sampling import Sample, SampleParts
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.edges import Edges

_Column = NDArray[Any]
# The runs are cut into ranges at quantiles of one edge in this many, which makes them about equal.
_QUANTILE_STRIDE = 2**7


class SortedEdges(NamedTuple):
    """A run of present edges, sorted by their lower ends. Each column has its smallest type."""

    lowers: _Column
    uppers: _Column
    counts: _Column
    payloads: _Column

    @classmethod
    def of(cls, edges: Edges) -> "SortedEdges":
        """Sorts the edges, and leaves out the negative ones."""
        if edges.counts.min(initial=1) < 0:
            edges = edges.where(edges.counts > 0)
        lowers = np.minimum(edges.src, edges.dst)
        columns = lowers, np.maximum(edges.src, edges.dst), edges.counts, edges.payloads
        order = _order_of(lowers)
        return cls._make(_narrowed(column)[order] for column in columns)

    @classmethod
    def of_table(cls, table: pa.Table) -> "SortedEdges":
        return cls._make(column.to_numpy() for column in table.columns)

    def to_table(self) -> pa.Table:
        return pa.table(self._asdict())


def merged_sample(
    runs: Sequence[SortedEdges], size: int, weigh: Callable[[Edges], Sample]
) -> SampleParts:
    """Returns the sample that `weigh` makes of all runs, with parallel edges added up.

    It is sorted by both ends, so it does not depend on how the edges were divided into runs.
    """
    some = np.concatenate(
        [np.empty(0, np.int64), *(run.lowers[::_QUANTILE_STRIDE] for run in runs)]
    )
    starts = np.unique(np.sort(some)[:: CHUNK_EDGES // _QUANTILE_STRIDE])
    offsets = [[*np.searchsorted(run.lowers, starts).tolist(), len(run.lowers)] for run in runs]

    def part_of(number: int) -> Sample:
        spans = [slice(*of_run[number : number + 2]) for of_run in offsets]
        columns = [
            np.concatenate([column[span] for column, span in zip(of_runs, spans, strict=True)])
            for of_runs in zip(*runs, strict=True)
        ]
        pairs = columns[0].astype(np.int64) * size + columns[1]
        order = _order_of(pairs)
        src, dst, counts, payloads = (column[order].astype(np.int64) for column in columns)
        sample = weigh(Edges(src, dst, counts, payloads.view(np.uint64)))
        return _without_parallel(sample, pairs[order])

    return SampleParts(size, sum(len(run.lowers) for run in runs), len(starts), part_of)


def _without_parallel(sample: Sample, pairs: Integers) -> Sample:
    """Adds up the edges that have the same pair, given that those are adjacent."""
    if (pairs[1:] != pairs[:-1]).all():
        return sample
    starts = np.flatnonzero(np.diff(pairs, prepend=-1))
    graph = sample.graph.where(starts).weighted(np.add.reduceat(sample.graph.weights, starts))
    return Sample(graph, np.add.reduceat(sample.drawn, starts))


def _order_of(keys: Integers) -> Integers:
    """Works like `np.argsort`, in a fraction of the time if a key and its row fit into one word."""
    if len(keys) == 0:
        return np.empty(0, np.int64)
    words = keys - keys.min()
    row_bits = len(keys).bit_length()
    bits = row_bits + int(words.max()).bit_length()
    if bits > 63:
        return np.argsort(keys)
    words <<= row_bits
    words |= np.arange(len(keys))
    words = sorted_by_bits(words, row_bits, bits)
    words &= 2**row_bits - 1
    return words


def _narrowed(values: _Column) -> _Column:
    return values.astype(np.min_scalar_type(values.max(initial=0)))
