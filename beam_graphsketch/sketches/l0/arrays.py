"""The state of a range of vertices: each one's edges, as an exact list or as an l0 sketch."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.jit import Flags, Integers, Words
from beam_graphsketch.sketches.one_sparse import negated
from beam_graphsketch.sketches.vertex_arrays import VertexArrays, negated_entries, offsets_of

EXACT = -1


@dataclass(frozen=True, eq=False)
class L0Arrays(VertexArrays):
    """A sketched vertex has no `entries`."""

    heights: NDArray[np.int8]
    """Each vertex's number of `levels`, or EXACT."""
    levels: Words
    """A row for each level of each sketch."""

    @property
    def sketched(self) -> Flags:
        return self.heights > EXACT

    @property
    def holds_edges(self) -> Flags:
        return (self.degrees > 0) | (self.heights > 0)

    @property
    def level_offsets(self) -> Integers:
        return offsets_of(np.maximum(self.heights, 0))

    def offsets(self) -> dict[str, Integers]:
        return {"entries": self.entry_offsets, "levels": self.level_offsets}

    def negated(self) -> Self:
        entries = negated_entries(self.entries)
        levels = negated(self.levels, self.words)
        return replace(self, endpoint_counts=-self.endpoint_counts, entries=entries, levels=levels)

    @classmethod
    def empty(cls, columns: int, words: int) -> Self:
        return cls(
            np.empty(0, np.uint64),
            np.empty(0, np.int64),
            np.empty(0, np.int32),
            np.empty((0, words), np.uint64),
            np.empty(0, np.int8),
            np.empty((0, columns * words), np.uint64),
        )
