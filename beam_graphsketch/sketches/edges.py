"""The columnar list of edges that decoders read out of sketches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_graphsketch.runtime.jit import Flags, Integers, Words


class Edges(NamedTuple):
    """Edges between the vertex numbers of a `VertexIndex`, as four arrays of equal length.

    `counts` holds the signed multiplicities, and `payloads` the weights as
    `edge_encoding.payloads_of` encodes them.
    """

    src: Integers
    dst: Integers
    counts: Integers
    payloads: Words

    def where(self, rows: Flags | Integers | slice) -> "Edges":
        """Selects edges by a mask, an array of row numbers or a slice."""
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return Edges(self.src[rows], self.dst[rows], self.counts[rows], self.payloads[rows])

    def reversed(self) -> "Edges":
        """Swaps the two ends of each edge."""
        return self._replace(src=self.dst, dst=self.src)

    def negated(self) -> "Edges":
        """Flips the sign of each multiplicity."""
        return self._replace(counts=-self.counts)

    @classmethod
    def of_rows(cls, rows: Integers) -> "Edges":
        """Converts a matrix with the columns src, dst, count and payload, as kernels write it."""
        src, dst, counts, payloads = np.ascontiguousarray(rows.T)
        return cls(src, dst, counts, payloads.view(np.uint64))

    @classmethod
    def concatenate(cls, edge_lists: Sequence["Edges"]) -> "Edges":
        """Joins any number of edge lists, including none."""
        empty = cls.of_rows(np.empty((0, 4), np.int64))
        return cls(*map(np.concatenate, zip(empty, *edge_lists, strict=True)))
