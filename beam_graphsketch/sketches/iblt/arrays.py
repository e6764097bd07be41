"""The state of a range of vertices whose edges are sorted into layers.

A vertex keeps each layer as exact entries or, once those would be more, as a table of cells: an
invertible Bloom filter (Goodrich and Mitzenmacher, 2011), which gives back all edges if it holds
few. That is the sparse recovery of Ahn, Guha and McGregor's Theorem 2.2.
"""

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
    heights: NDArray[np.int32]
    """Each vertex's number of tables. The next five fields have a row for each table."""
    layers: Integers
    capacities: Floats
    """The sum of multiplicity times weight."""
    fingerprints: Words
    """The sum of multiplicity times hash, which is the same from either end of an edge."""
    tables: Words
    signless_tables: Words
    """Like `tables`, but an edge counts positively at both ends. Most shapes give it no cells."""

    heavy_counts: NDArray[np.int32]
    """Each vertex's number of heavy hitters. The next two fields have a row for each of those."""
    heavy_edges: Words
    """Rows like `entries`, with the copies that were counted while the edge was on the list."""
    heavy_decrements: Floats
    heavy_errors: Floats
    """For each vertex, the most priority of one edge that its list missed."""

    @property
    def sketched(self) -> Flags:
        return self.heights > 0

    @property
    def holds_edges(self) -> Flags:
        return (self.degrees > 0) | self.sketched

    @property
    def table_offsets(self) -> Integers:
        return offsets_of(self.heights)

    @property
    def heavy_offsets(self) -> Integers:
        return offsets_of(self.heavy_counts)

    def offsets(self) -> dict[str, Integers]:
        of_tables = ["layers", "capacities", "fingerprints", "tables", "signless_tables"]
        return {
            "entries": self.entry_offsets,
            **dict.fromkeys(of_tables, self.table_offsets),
            **dict.fromkeys(["heavy_edges", "heavy_decrements"], self.heavy_offsets),
        }

    def negated(self) -> Self:
        return replace(
            self,
            endpoint_counts=-self.endpoint_counts,
            entries=negated_entries(self.entries),
            capacities=-self.capacities,
            fingerprints=-self.fingerprints,
            tables=negated(self.tables, self.words),
            signless_tables=negated(self.signless_tables, self.words),
            heavy_edges=negated_entries(self.heavy_edges),
        )

    @classmethod
    def empty(cls, config: IbltConfig, words: int) -> Self:
        return cls(
            keys=np.empty(0, np.uint64),
            endpoint_counts=np.empty(0, np.int64),
            degrees=np.empty(0, np.int32),
            entries=np.empty((0, words), np.uint64),
            heights=np.empty(0, np.int32),
            layers=np.empty(0, np.int64),
            capacities=np.empty(0),
            fingerprints=np.empty(0, np.uint64),
            tables=np.empty((0, config.cells * words), np.uint64),
            signless_tables=np.empty((0, config.signless_cells * words), np.uint64),
            **HeavyHitters.empty(0, words)._asdict(),
        )
