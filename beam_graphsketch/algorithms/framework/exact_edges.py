"""Holds the exact edges of a `LayeredIblt` in 9 bytes each, if none is repeated or weighted.

A sketch lists most exact edges at both ends, by 64-bit keys. Here each edge appears once, between
32-bit vertex numbers. `IbltDecoder` reads each part of a sketch with `entries_of`, orders the
result with `ExactEdges.by_layer`, and joins those with `ExactEdges.join`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.jit import Flags, Integers, Words
from beam_graphsketch.runtime.memory import FreedMemory
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex
from beam_graphsketch.sketches.vertex_arrays import VertexArrays, offsets_of, rows_of

_Column = NDArray[Any]


class CompactEdges(NamedTuple):
    """The columns of `Edges` in narrow types. A constant column has stride 0, to take no space."""

    src: NDArray[np.int32]
    dst: NDArray[np.int32]
    counts: NDArray[np.signedinteger]
    payloads: Words

    @classmethod
    def of(cls, edges: Edges) -> "CompactEdges":
        largest = max(int(edges.counts.max(initial=0)), -int(edges.counts.min(initial=0)))
        count_type = np.min_scalar_type(max(-largest - 1, -(2**63)))
        return cls(
            edges.src.astype(np.int32),
            edges.dst.astype(np.int32),
            _shared_if_constant(edges.counts.astype(count_type)),
            _shared_if_constant(edges.payloads),
        )

    def widened(self, rows: slice | Integers = slice(None)) -> Edges:
        """Returns a copy of some rows, with the types that kernels take."""
        return Edges(
            self.src[rows].astype(np.int64),
            self.dst[rows].astype(np.int64),
            self.counts[rows].astype(np.int64),
            self.payloads[rows].copy(),
        )


class Entries(NamedTuple):
    """The exact entries of one part, each with the vertex that lists it as `src`."""

    edges: CompactEdges
    skipped: int
    """The number of entries that were left out because their other end must list them too."""


def entries_of(part: VertexArrays, vertices: VertexIndex, is_sketched: Flags) -> Entries:
    """Reads the entries of a part, given which vertices may have an IBLT.

    The others list all their edges, so the entries towards a lower one of those are skipped.
    """
    src = np.repeat(vertices.numbers_of_keys(part.keys), part.degrees)
    dst = vertices.numbers_of_keys(part.entries[:, 0])
    rows = np.flatnonzero((src < dst) | is_sketched[dst])
    entries = part.entries.take(rows, axis=0)
    payloads = entries[:, 2].copy() if entries.shape[1] == 3 else np.zeros(len(rows), np.uint64)
    edges = Edges(src[rows], dst[rows], entries[:, 1].view(np.int64), payloads)
    return Entries(CompactEdges.of(edges), len(src) - len(rows))


class ExactEdges(NamedTuple):
    """Distinct edges in order of layer, the highest first."""

    edges: CompactEdges
    is_half_sketched: Flags
    """Whether `dst` holds the edge in an IBLT, so that only `src` lists it."""
    depths: Integers
    """The negated numbers of the layers that have edges. They ascend, for `np.searchsorted`."""
    offsets: Integers
    """The row at which each of those layers starts, followed by the number of rows."""

    @classmethod
    def by_layer(
        cls, edges: Edges, layers: Integers, is_half_sketched: Flags, rows: Integers
    ) -> "ExactEdges":
        """Orders the chosen rows of the three other arguments."""
        order, depths = sorted_by_layer(layers[rows])
        rows = rows[order]
        starts = np.flatnonzero(np.diff(depths, prepend=depths[:1] - 1))
        compact = CompactEdges.of(edges.where(rows))
        is_half_sketched = _shared_if_constant(is_half_sketched[rows])
        return cls(compact, is_half_sketched, depths[starts], np.append(starts, len(rows)))

    @classmethod
    def join(cls, pieces: list["ExactEdges"]) -> "ExactEdges":
        """Joins one or more pieces, and empties the list. Each layer keeps their order."""
        if len(pieces) == 1:
            return pieces.pop()
        depths = np.unique(np.concatenate([piece.depths for piece in pieces]))
        sizes = np.zeros(len(depths), np.int64)
        for piece in pieces:
            sizes[np.searchsorted(depths, piece.depths)] += np.diff(piece.offsets)
        offsets = offsets_of(sizes)
        columns = [
            _room_for(parts) for parts in zip(*(piece._columns for piece in pieces), strict=True)
        ]

        cursors = offsets[:-1].copy()
        freed = FreedMemory()
        pieces.reverse()
        while pieces:
            piece = pieces.pop()
            slots = np.searchsorted(depths, piece.depths)
            runs = np.column_stack([cursors[slots], cursors[slots] + np.diff(piece.offsets)])
            cursors[slots] = runs[:, 1]
            rows = rows_of(runs.ravel(), np.arange(0, runs.size, 2))
            for column, values in zip(columns, piece._columns, strict=True):
                if not _is_shared(column):
                    column[rows] = values
                    freed.add(values.nbytes)
        src, dst, counts, payloads, is_half_sketched = columns
        return cls(CompactEdges(src, dst, counts, payloads), is_half_sketched, depths, offsets)

    @property
    def _columns(self) -> tuple[_Column, ...]:
        return *self.edges, self.is_half_sketched

    def rows_down_to(self, layer: int) -> int:
        """Returns the number of edges in this layer or above."""
        return int(self.offsets[np.searchsorted(self.depths, -layer, "right")])

    def half_sketched(self, rows: slice) -> Edges:
        """Returns the half-sketched edges within a range of rows."""
        return self.edges.widened((rows.start or 0) + np.flatnonzero(self.is_half_sketched[rows]))


def sorted_by_layer(layers: Integers) -> tuple[Integers, Integers]:
    """Returns the order that puts the highest layer first, and the negated layers in that order."""
    below_top = layers.max() - layers if len(layers) else layers
    if below_top.max(initial=0) < 2**15:
        below_top = below_top.astype(np.int16)  # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(below_top, kind="stable")
    return order, -layers[order]


def _shared_if_constant(column: _Column) -> _Column:
    if len(column) and (column == column[0]).all():
        return np.broadcast_to(column[0], len(column))
    return column


def _is_shared(column: _Column) -> bool:
    return column.strides == (0,)


def _room_for(parts: Sequence[_Column]) -> _Column:
    """Returns an array that can hold all parts. If all have the same one value, it already does."""
    length = sum(map(len, parts))
    filled = [part for part in parts if len(part)]
    if filled and all(_is_shared(part) and part[0] == filled[0][0] for part in filled):
        return np.broadcast_to(filled[0][0], length)
    return np.empty(length, np.result_type(*{part.dtype for part in parts}))
