"""The edges that decoders read out of sketches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_graphsketch.runtime.jit import Flags, Integers, Words


class Edges(NamedTuple):
    """Edges between numbered vertices."""

    src: Integers
    dst: Integers
    counts: Integers
    payloads: Words

    def where(self, rows: Flags | Integers | slice) -> "Edges":
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return Edges(self.src[rows], self.dst[rows], self.counts[rows], self.payloads[rows])

    def reversed(self) -> "Edges":
        return self._replace(src=self.dst, dst=self.src)

    def negated(self) -> "Edges":
        return self._replace(counts=-self.counts)

    @classmethod
    def of_rows(cls, rows: Integers) -> "Edges":
        src, dst, counts, payloads = np.ascontiguousarray(rows.T)
        return cls(src, dst, counts, payloads.view(np.uint64))

    @classmethod
    def concatenate(cls, pieces: Sequence["Edges"]) -> "Edges":
        none = cls.of_rows(np.empty((0, 4), np.int64))
        return cls(*map(np.concatenate, zip(none, *pieces, strict=True)))
