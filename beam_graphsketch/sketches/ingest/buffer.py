"""Updates on their way into a sketch.

Single rows gather into tables, tables gather into chunks, and other threads hash each chunk and
sort it into buckets while the caller reads on.
"""

from collections import deque
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.runtime.jit import Word, Words
from beam_graphsketch.runtime.threads import pool
from beam_graphsketch.sketches.edge_encoding import payloads_of
from beam_graphsketch.sketches.ids.text_ids import KnownNames
from beam_graphsketch.sketches.ids.vertex_ids import Kind, VertexIds, common_kind, keyed
from beam_graphsketch.sketches.ingest.bucketing import Buckets, HalfUpdates, route
from beam_graphsketch.sketches.ingest.updates import (
    EdgeUpdate,
    checked_updates,
    is_text,
    table_of_rows,
)

CHUNK_ROWS = 2**17
_MOST_PIECES = 2**12
_LAG = 8


class Chunk(NamedTuple):
    halves: HalfUpdates
    ids: list[VertexIds]
    """Of integers only the kind, without keys: the halves hold those."""

    def ids_with_keys(self, weighted: bool) -> list[VertexIds]:
        if common_kind(self.ids) == Kind.TEXT:
            return self.ids
        return [replace(self.ids[0], keys=Buckets([self.halves], weighted).within(0, 0)[:, 0])]


class UpdateBuffer:
    """Checked updates, for both their ends or for their `src` alone."""

    def __init__(self, salt: Word, weighted: bool, both_ends: bool) -> None:
        self._salt = salt
        self._weighted = weighted
        self._both_ends = both_ends
        self._rows: list[EdgeUpdate] = []
        self._tables: list[pa.Table] = []
        self._table_rows = self._table_width = 0
        self._chunks: list[Future[Chunk]] = []
        self._unrouted: deque[tuple[Future[Chunk], int]] = deque()
        self._spare: list[Words] = []
        self.nbytes = 0
        self.known: KnownNames | None = None
        """Names that the sketch will still have when it takes the chunks."""

    def __bool__(self) -> bool:
        return bool(self._rows or self._tables or self._chunks)

    def add_row(self, update: EdgeUpdate) -> None:
        self._rows.append(update)
        if len(self._rows) >= _MOST_PIECES:
            self._gather_rows()

    def add_table(self, table: pa.Table) -> None:
        """Take from 1 to CHUNK_ROWS updates."""
        width = 2 + self._weighted + _has_large_deltas(table)
        if self._tables and (table.schema, width) != (self._tables[0].schema, self._table_width):
            self._gather_tables()
        self._tables.append(table)
        self._table_rows = self._table_rows + len(table)
        self._table_width = width
        self.nbytes += len(table) * (1 + self._both_ends) * width * 8
        self.nbytes += _text_bytes(table)
        if self._table_rows > CHUNK_ROWS // 2 or len(self._tables) >= _MOST_PIECES:
            self._gather_tables()

    def chunks(self) -> list[Chunk]:
        """Everything that has been added, which stays here until `clear`."""
        self._gather_rows()
        self._gather_tables()
        return [future.result() for future in self._chunks]

    def clear(self, more_to_come: bool) -> None:
        # Touching fresh memory costs more than sorting into it, so the next chunks reuse this.
        self._spare = [chunk.halves.packed for chunk in self.chunks()] if more_to_come else []
        self._chunks = []
        self.nbytes = 0
        self._unrouted.clear()

    def _gather_rows(self) -> None:
        if self._rows:
            rows = self._rows
            self._rows = []
            self.add_table(checked_updates(table_of_rows(rows)))

    def _gather_tables(self) -> None:
        if self._tables:
            table = pa.concat_tables(self._tables)
            shape = len(table) * (1 + self._both_ends), self._table_width
            packed = self._spare.pop() if self._spare else None
            if packed is None or packed.shape != shape:
                packed = np.empty(shape, np.uint64)
            self._chunks.append(pool().submit(self._route, table, packed, self.known))
            self._unrouted.append((self._chunks[-1], sum(map(_text_bytes, self._tables))))
            self._tables = []
            self._table_rows = 0
            # A routed chunk keeps only new names. A fixed lag makes the count repeatable.
            if len(self._unrouted) > _LAG:
                chunk, text_bytes = self._unrouted.popleft()
                if text_bytes:
                    self.nbytes += sum(ids.nbytes for ids in chunk.result().ids) - text_bytes

    def _route(self, table: pa.Table, packed: Words, known: KnownNames | None) -> Chunk:
        (src, src_ids), (dst, dst_ids) = (
            known.keyed(table[end]) if known else keyed(table[end], self._salt)
            for end in ("src", "dst")
        )
        deltas = np.empty(len(table), np.int64)
        deltas[:] = table["delta"].to_numpy() if "delta" in table.column_names else 1
        payloads = np.zeros(len(table) * self._weighted, np.uint64)
        if self._weighted and "weight" in table.column_names:
            payloads = payloads_of(table["weight"].to_numpy())
        halves = route(src, dst, deltas, payloads, self._both_ends, packed)

        named = [src_ids, dst_ids] if self._both_ends else [src_ids]
        if (kind := common_kind(named)) != Kind.TEXT:
            named = [VertexIds(self._salt, kind, np.empty(0, np.uint64))]
        return Chunk(halves, named)


def _text_bytes(table: pa.Table) -> int:
    return sum(column.nbytes for column in table.columns if is_text(column))


def _has_large_deltas(table: pa.Table) -> bool:
    if "delta" not in table.column_names or table["delta"].type == pa.int8():
        return False
    extremes = pc.min_max(table["delta"]).as_py()
    return bool(extremes["min"] < -128 or extremes["max"] > 127)
