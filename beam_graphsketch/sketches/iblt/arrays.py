"""The data of a range of vertices in a `LayeredIblt`.

A vertex keeps each layer of its edges as exact entries or, once those would take more space, as an
IBLT (Goodrich and Mitzenmacher, 2011). That is the sparse recovery of Ahn, Guha and McGregor's
Theorem 2.2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.jit import Flags, Floats, Integers, Words
from beam_graphsketch.sketches.iblt.heavy_hitters import HeavyHitters
from beam_graphsketch.sketches.iblt.placement import IbltConfig
from beam_graphsketch.sketches.one_sparse import negated
from beam_graphsketch.sketches.vertex_arrays import VertexArrays, negated_entries, offsets_of


@dataclass(frozen=True, eq=False)
class IbltArrays(VertexArrays):
    """Exact entries and IBLTs. A vertex may have both, for different layers.

    Even in a sketch with weights, `entries` may lack the column of payloads if all weights are 1.
    """

    heights: NDArray[np.int32]
    """Each vertex's number of IBLTs. The next five fields have a row for each IBLT."""
    layers: Integers
    """The layer of each IBLT. The layers of one vertex ascend."""
    capacities: Floats
    """The sum of multiplicity times weight over the IBLT's edges."""
    fingerprints: Words
    """The sum of multiplicity times hash, to which an edge adds the same at either end."""
    iblts: Words
    """The cells of each IBLT."""
    signless_iblts: Words
    """The cells of each signless IBLT; see `signless.py`. Most configurations give it none."""

    heavy_counts: NDArray[np.int32]
    """Each vertex's number of heavy hitters. The next two fields have a row for each of those."""
    heavy_edges: Words
    """Rows like `entries`, with the copies that were counted while the edge was on the list."""
    heavy_decrements: Floats
    """What has been subtracted from each heavy hitter's counter since it joined the list."""
    heavy_errors: Floats
    """For each vertex, a bound on the total priority of the copies missed of any one edge."""

    @property
    def words(self) -> int:
        """The number of words in a cell or a heavy hitter: 3 with weights, otherwise 2."""
        return int(self.heavy_edges.shape[1])

    @property
    def sketched(self) -> Flags:
        return self.heights > 0

    @property
    def holds_edges(self) -> Flags:
        return (self.degrees > 0) | self.sketched

    @property
    def iblt_offsets(self) -> Integers:
        """The offsets of each vertex's run of IBLTs."""
        return offsets_of(self.heights)

    @property
    def heavy_offsets(self) -> Integers:
        """The offsets of each vertex's run of heavy hitters."""
        return offsets_of(self.heavy_counts)

    def offsets(self) -> dict[str, Integers]:
        per_iblt_fields = ["layers", "capacities", "fingerprints", "iblts", "signless_iblts"]
        return {
            "entries": self.entry_offsets,
            **dict.fromkeys(per_iblt_fields, self.iblt_offsets),
            **dict.fromkeys(["heavy_edges", "heavy_decrements"], self.heavy_offsets),
        }

    def negated(self) -> Self:
        return replace(
            self,
            endpoint_counts=-self.endpoint_counts,
            entries=negated_entries(self.entries),
            capacities=-self.capacities,
            fingerprints=-self.fingerprints,
            iblts=negated(self.iblts, self.words),
            signless_iblts=negated(self.signless_iblts, self.words),
            heavy_edges=negated_entries(self.heavy_edges),
        )

    def widened(self) -> Self:
        """Returns this part with entries of `words` columns."""
        return replace(self, entries=with_columns(self.entries, self.words))

    def narrowed(self) -> Self:
        """Returns this part without the column of payloads in its entries, if that is all zero."""
        return replace(self, entries=without_zero_payloads(self.entries))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        if len({part.entries.shape[1] for part in parts}) > 1:
            parts = [part.widened() for part in parts]
        return super().concatenate(parts)

    @classmethod
    def empty(cls, config: IbltConfig, words: int) -> Self:
        """Returns a part without vertices."""
        return cls(
            keys=np.empty(0, np.uint64),
            endpoint_counts=np.empty(0, np.int64),
            degrees=np.empty(0, np.int32),
            entries=np.empty((0, 2), np.uint64),
            heights=np.empty(0, np.int32),
            layers=np.empty(0, np.int64),
            capacities=np.empty(0),
            fingerprints=np.empty(0, np.uint64),
            iblts=np.empty((0, config.cells * words), np.uint64),
            signless_iblts=np.empty((0, config.signless_cells * words), np.uint64),
            **HeavyHitters.empty(0, words)._asdict(),
        )


def without_zero_payloads(entries: Words) -> Words:
    """Drops the column of payloads if all weights are 1."""
    return entries if entries[:, 2:].any() else with_columns(entries, 2)


def with_columns(entries: Words, columns: int) -> Words:
    """Returns entries with 2 or 3 columns, by dropping the payloads or adding ones of zero."""
    if entries.shape[1] == columns:
        return entries
    result = np.zeros((len(entries), columns), np.uint64)
    # NumPy copies whole columns several times faster than rows of two.
    result[:, 0] = entries[:, 0]
    result[:, 1] = entries[:, 1]
    return result
