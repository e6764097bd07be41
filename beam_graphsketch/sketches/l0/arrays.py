"""The data of a range of vertices in `L0Sketches`.

A vertex keeps its edges as exact entries or, once those would take more space, as an l0 sampler.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.jit import Flags, Integers, Words
from beam_graphsketch.sketches.l0.placement import L0Config
from beam_graphsketch.sketches.one_sparse import negated
from beam_graphsketch.sketches.vertex_arrays import VertexArrays, negated_entries, offsets_of

EXACT = -1
"""The height of a vertex that has no sampler."""


@dataclass(frozen=True, eq=False)
class L0Arrays(VertexArrays):
    """Exact entries and l0 samplers. A vertex has one or the other, never both."""

    heights: NDArray[np.int8]
    """Each vertex's number of `levels`, or EXACT."""
    levels: Words
    """A row of cells for each level of each sampler, with one cell per column."""

    @property
    def sketched(self) -> Flags:
        return self.heights > EXACT

    @property
    def holds_edges(self) -> Flags:
        return (self.degrees > 0) | (self.heights > 0)

    @property
    def level_offsets(self) -> Integers:
        """The offsets of each vertex's run of `levels`."""
        return offsets_of(np.maximum(self.heights, 0))

    def offsets(self) -> dict[str, Integers]:
        return {"entries": self.entry_offsets, "levels": self.level_offsets}

    def negated(self) -> Self:
        entries = negated_entries(self.entries)
        levels = negated(self.levels, self.words)
        return replace(self, endpoint_counts=-self.endpoint_counts, entries=entries, levels=levels)

    @classmethod
    def empty(cls, config: L0Config) -> Self:
        """Returns a part without vertices."""
        return cls(
            keys=np.empty(0, np.uint64),
            endpoint_counts=np.empty(0, np.int64),
            degrees=np.empty(0, np.int32),
            entries=np.empty((0, config.words), np.uint64),
            heights=np.empty(0, np.int8),
            levels=np.empty((0, config.columns * config.words), np.uint64),
        )
