"""Holds drawn edges in about 10 bytes each, and merges many runs of them into one `Sample`."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.graphs.chunks import CHUNK_EDGES
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.edges import Edges

# The runs are cut into ranges at quantiles of one pair in this many, which makes them about equal.
_QUANTILE_STRIDE = 2**7


class SortedEdges(NamedTuple):
    """A run of present edges in order of their pairs of vertices."""

    pairs: Integers
    """Each edge's lower end times the number of vertices, plus its higher end."""
    counts: NDArray[Any]
    payloads: NDArray[Any]
    """Like `counts`, in the smallest unsigned type that has room."""

    @classmethod
    def of(cls, edges: Edges, size: int) -> "SortedEdges":
        """Sorts edges between `size` vertices, and leaves out the negative ones."""
        if edges.counts.min(initial=1) < 0:
            edges = edges.where(edges.counts > 0)
        pairs = np.minimum(edges.src, edges.dst) * size + np.maximum(edges.src, edges.dst)
        return cls(pairs, _narrowed(edges.counts), _narrowed(edges.payloads))._sorted()

    def _sorted(self) -> "SortedEdges":
        if all((column == column[:1]).all() for column in (self.counts, self.payloads)):
            # This is several times faster than finding the order.
            return self._replace(pairs=np.sort(self.pairs))
        order = np.argsort(self.pairs)
        return SortedEdges._make(column[order] for column in self)


def merged_sample(
    runs: Sequence[SortedEdges], size: int, weigh: Callable[[Edges], Sample]
) -> Sample:
    """Weighs the edges of all runs, range by range, and adds up parallel ones.

    The result is sorted by pair, so it does not depend on how the edges were divided into runs.
    """
    if not runs:
        return Sample.certain(Graph.empty(size))
    some = np.sort(np.concatenate([run.pairs[::_QUANTILE_STRIDE] for run in runs]))
    bounds = np.append(some[:: CHUNK_EDGES // _QUANTILE_STRIDE], size * size)
    offsets = np.array([np.searchsorted(run.pairs, bounds) for run in runs])

    def sample_of(limits: tuple[Integers, Integers]) -> Sample:
        spans = list(map(slice, *limits))
        joined = SortedEdges._make(
            np.concatenate([column[span] for column, span in zip(columns, spans, strict=True)])
            for columns in zip(*runs, strict=True)
        )
        pairs, counts, payloads = joined._sorted()
        src = pairs // size
        edges = Edges(src, pairs - src * size, counts.astype(np.int64), payloads.astype(np.uint64))
        return _without_parallel(weigh(edges), pairs)

    total = sum(len(run.pairs) for run in runs)
    return Sample.collected(size, parallel_map(sample_of, pairwise(offsets.T)), total)


def _without_parallel(sample: Sample, pairs: Integers) -> Sample:
    """Adds up the edges that have the same pair, given that those are adjacent."""
    starts = np.flatnonzero(np.diff(pairs, prepend=-1))
    if len(starts) == len(pairs):
        return sample
    graph = sample.graph.where(starts).weighted(np.add.reduceat(sample.graph.weights, starts))
    return Sample(graph, np.add.reduceat(sample.drawn, starts))


def _narrowed(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(np.min_scalar_type(values.max(initial=0)))
