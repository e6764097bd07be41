"""Exact sums that the last pass of a sparsifier adds up, to measure its own result.

The capacity of a cut that is fixed before a pass is one linear sum. A rough sparsifier shows where
the bottlenecks are, so the last pass can measure them all. The degrees are known from the first.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.graphs.bottlenecks.cluster_cuts import Bottlenecks
from beam_graphsketch.graphs.bottlenecks.clusters import bottleneck_partitions
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.runtime.jit import Flags, Floats, Integers
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.dense_vector import DenseVector
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.typed_ids import shown
from beam_graphsketch.sketches.vertex_arrays import offsets_of


class Truth(NamedTuple):
    """What the passes know about the graph exactly, whichever edges they drew."""

    degrees: Floats
    bottlenecks: Sequence[tuple[Bottlenecks, Floats]] | None = None
    """Each partition into clusters, with its sums. Only a later pass can add those up."""

    def rescaled(self, sample: Sample) -> Sample:
        """Scales the drawn edges to the degrees and to the capacities of the bottlenecks.

        The bottlenecks have the last word, since their edges are a small share of any degree.
        """
        return self._at_bottlenecks(self._at_bottlenecks(sample).rescaled(self.degrees))

    def _at_bottlenecks(self, sample: Sample) -> Sample:
        for bottlenecks, sums in self.bottlenecks or ():
            rows, pairs = bottlenecks.listed_edges(sample.graph)
            sample = sample.rescaled_by_group(rows, pairs, bottlenecks.pair_capacities(sums))
        return sample

    def worst_error(self, context: PassContext[Any], result: Graph) -> tuple[float, str]:
        """The largest relative error of a degree or a bottleneck, and words for its place."""
        errors = np.zeros(result.size)
        differences = np.abs(result.degrees() - self.degrees)
        np.divide(differences, self.degrees, errors, where=self.degrees > 0)
        found = [(0.0, "no cut")]
        if errors.any():
            vertex = context.vertices.ids[int(errors.argmax())].as_py()
            found.append((float(errors.max()), f"the capacity at vertex {shown(vertex)}"))
        for bottlenecks, sums in self.bottlenecks or ():
            worst = bottlenecks.errors(sums, result).errors.max(initial=0)
            found.append((float(worst), "the capacity of a bottleneck"))
        return max(found)


class MeasuredCuts(NamedTuple):
    """The bottlenecks that a pass is to measure, for several partitions into clusters."""

    partitions: Sequence[Bottlenecks]

    @classmethod
    def of(cls, context: PassContext[Any], rough: Sequence[Graph]) -> "MeasuredCuts":
        """Takes every bottleneck that one of these rough sparsifiers shows."""
        partitions = bottleneck_partitions(rough, context.summary["seed"])
        known = Graph.union(len(context.vertices), rough if partitions else [])
        return cls([Bottlenecks.of(labels, known) for labels in partitions])

    def is_crossing(self, src: Integers, dst: Integers) -> Flags:
        """Whether each edge is in one of the cuts."""
        is_crossing = np.zeros(len(src), bool)
        for bottlenecks in self.partitions:
            is_crossing |= bottlenecks.labels[src] != bottlenecks.labels[dst]
        return is_crossing

    def terms(self, updates: Graph) -> pa.Table:
        """What updates, with their signed capacities as weights, add to the pass's sums."""
        places = [np.empty(0, np.int64)]
        values = [np.empty(0)]
        for bottlenecks, start in zip(self.partitions, self._offsets, strict=False):
            own_places, own_values = bottlenecks.terms(updates)
            places.append(start + own_places)
            values.append(own_values)
        return DenseVector.terms(np.concatenate(places), np.concatenate(values))

    def terms_of_edges(self, size: int, edges: Edges) -> pa.Table:
        """The `terms` of updates between `size` vertices."""
        crossing = edges.where(self.is_crossing(edges.src, edges.dst))
        return self.terms(Graph.of_capacities(size, crossing))

    def sums_of(self, size: int, chunks: Iterable[Edges]) -> list[DenseVector]:
        """Adds up what a pass over these edges would."""
        total = DenseVector()
        if self.partitions:
            for terms in parallel_map(partial(self.terms_of_edges, size), chunks):
                total.update_batch(terms)
        return [total]

    def truth(
        self, degrees: Floats, fragments: Sequence[DenseVector], negatives: Graph | None = None
    ) -> Truth:
        """Reads the sums. `negatives` has the ignored negative edges, with positive weights."""
        total = DenseVector()
        for fragment in fragments:
            total.merge(fragment)
        if negatives is not None:
            total.update_batch(self.terms(negatives))
        sums = np.split(total.values(int(self._offsets[-1])), self._offsets[1:-1])
        return Truth(degrees, list(zip(self.partitions, sums, strict=False)))

    @property
    def _offsets(self) -> Integers:
        return offsets_of(np.array([one.length for one in self.partitions], np.int64))
