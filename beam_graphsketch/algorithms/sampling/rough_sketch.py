"""The sketch of the first of two passes, and the edges that it holds exactly."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, Self

import numpy as np

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.graphs.chunks import slices
from beam_graphsketch.runtime.jit import Flags, Words
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt import merge
from beam_graphsketch.sketches.iblt.arrays import IbltArrays
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.serde import wire

# At this length a list takes about the memory of an IBLT and its heavy hitters. With weights or
# text ids it takes more, but a vertex that has only lists is spared the whole second pass.
_EXACT_EDGES_PER_CELL = 3.5


class RoughSketch(LayeredIblt):
    """A `LayeredIblt` that keeps longer lists. It has the same bytes, and takes one in a merge."""

    def merge(self, other: Self) -> Self:
        return super().merge(self._of(other) if type(other) is LayeredIblt else other)

    @classmethod
    def from_reader(cls, reader: wire.Reader) -> Self:
        return cls._of(LayeredIblt.from_reader(reader))

    @classmethod
    def _of(cls, other: Any) -> Self:
        sketch = cls(**other.parameters)
        sketch.merge_unchecked(other)
        return sketch

    def _combine(self, parts: Sequence[IbltArrays], records: Words) -> IbltArrays:
        if self._representation != "auto":
            return super()._combine(parts, records)
        exact_limit = int(_EXACT_EDGES_PER_CELL * self.config.cells)
        return merge.combine(parts or [self.empty_arrays()], records, self.config, exact_limit)


class HeldEdges:
    """The edges of the *held* vertices: those with lists alone, or whose IBLTs can be peeled."""

    def __init__(self, context: PassContext[Any], decoder: IbltDecoder) -> None:
        self._decoder = decoder
        self.is_held: Flags = np.ones(decoder.size, bool)
        peeled = []
        # The lowest layer is the fullest, so in a dense graph the others need not be tried.
        for layer in reversed(decoder.sketched_layers):
            edges, unread = decoder.peel_singletons(layer)
            peeled.append(edges)
            self.is_held[unread] = False
            if not self.is_held.any():
                break
        self._peeled = Edges.concatenate(peeled)
        self.peeled_negatives = self._peeled.where(self._peeled.counts < 0)
        context.check_negatives(self.peeled_negatives)

    def chunks(self) -> Iterator[Edges]:
        """Yields each edge with a held end once, also if it is negative."""
        others = Edges.concatenate([self._decoder.listed_negatives(), self._peeled])
        other_chunks = map(others.where, slices(0, len(others.src)))
        for edges in chain(self._decoder.listed_chunks(), other_chunks):
            if self.is_held.all():
                yield edges
            else:
                yield edges.where(self.is_held[edges.src] | self.is_held[edges.dst])
