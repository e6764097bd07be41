"""The state of a range of vertices whose edges are sorted into layers.

A vertex keeps each layer as exact entries or, once those would be more, as a table of cells: an
invertible Bloom filter (Goodrich and Mitzenmacher, 2011), which gives back all edges if it holds
few. That is the sparse recovery of Ahn, Guha and McGregor's Theorem 2.2.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beam_graphsketch.sketches import packing
from beam_graphsketch.sketches.cells import negated
from beam_graphsketch.sketches.jit import Flags, Floats, Integers, Words
from beam_graphsketch.sketches.parts import Part, negated_entries, offsets_of
from beam_graphsketch.sketches.wire import Reader, require


@dataclass(frozen=True, eq=False)
class Layers(Part):
    heights: NDArray[np.int32]
    """Each vertex's number of tables. The next four fields have a row for each table."""
    layers: Integers
    capacities: Floats
    """The sum of multiplicity times weight."""
    prints: Words
    """The sum of multiplicity times hash, which is the same from either end of an edge."""
    tables: Words

    repeat_counts: NDArray[np.int32]
    repeats: Words
    """Rows like `entries`, with the part of their multiplicity that `repeats.py` has noticed."""
    unnoticed: Integers
    """For each vertex, the most insertions and the most deletions of one edge that it missed."""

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
    def repeat_offsets(self) -> Integers:
        return offsets_of(self.repeat_counts)

    def offsets(self) -> dict[str, Integers]:
        of_tables = dict.fromkeys(["layers", "capacities", "prints", "tables"], self.table_offsets)
        return of_tables | {"entries": self.entry_offsets, "repeats": self.repeat_offsets}

    def negated(self) -> Self:
        return replace(
            self,
            mentions=-self.mentions,
            entries=negated_entries(self.entries),
            capacities=-self.capacities,
            prints=-self.prints,
            tables=negated(self.tables, self.words),
            repeats=negated_entries(self.repeats),
            unnoticed=self.unnoticed[:, ::-1].copy(),
        )

    @classmethod
    def empty(cls, cells: int, words: int) -> Self:
        counts, integers = np.empty(0, np.int32), np.empty(0, np.int64)
        hashes, rows = np.empty(0, np.uint64), np.empty((0, words), np.uint64)
        tables = counts, integers, np.empty(0), hashes, np.empty((0, cells * words), np.uint64)
        return cls(hashes, integers, counts, rows, *tables, counts, rows, integers.reshape(0, 2))

    def packed(self) -> list[ArrayLike]:
        return [
            *(self.keys, self.mentions, self.degrees, self.heights, self.repeat_counts),
            *self.unnoticed.T,
            *self.entries.T,
            *self.repeats.T,
            *(self.layers, self.capacities, self.prints),
            *packing.pack_cells(self.tables, self.words),
        ]

    @classmethod
    def unpacked(cls, reader: Reader, vertices: int, cells: int, words: int) -> Self:
        keys, mentions = packing.unpack_keys(reader, vertices), reader.integers(vertices)
        degrees, heights, repeat_counts = (packing.unpack_sizes(reader, vertices) for _ in range(3))
        unnoticed = packing.unpack_rows(reader, vertices, 2).view(np.int64)
        entries = packing.unpack_rows(reader, int(degrees.sum()), words)
        repeats = packing.unpack_rows(reader, int(repeat_counts.sum()), words)
        count = int(heights.sum())
        require(count * cells <= 8 * reader.remaining)
        layers, capacities, prints = (
            reader.integers(count),
            reader.words(count),
            reader.words(count),
        )
        owners = np.repeat(keys, heights)
        require(((layers[1:] > layers[:-1]) | (owners[1:] != owners[:-1])).all())
        tables = packing.unpack_cells(reader, count * cells, words).reshape(count, cells * words)
        of_tables = heights, layers, capacities.view(np.float64), prints, tables
        return cls(keys, mentions, degrees, entries, *of_tables, repeat_counts, repeats, unnoticed)
