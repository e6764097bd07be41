"""Buffers the updates of a sketch until it is flushed.

Single rows are gathered into tables, and tables into *chunks*. The thread pool hashes the ids of
each chunk and sorts it into buckets, while the caller goes on reading.
"""

from collections import deque
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.runtime.jit import Word, Words
from beam_graphsketch.runtime.threads import pool
from beam_graphsketch.sketches.edge_encoding import payloads_of
from beam_graphsketch.sketches.ids.text_ids import KnownNames
from beam_graphsketch.sketches.ids.typed_ids import is_typed
from beam_graphsketch.sketches.ids.vertex_ids import VertexIds, common_kind, keyed
from beam_graphsketch.sketches.ingest.bucketing import Buckets, HalfUpdates, pack_into_buckets
from beam_graphsketch.sketches.ingest.updates import (
    EdgeUpdate,
    checked_updates,
    is_text,
    table_of_rows,
)

# Larger chunks spread the fixed cost of a task, and smaller ones keep its working arrays small.
CHUNK_ROWS = 2**17
# The most single rows, or small tables, to hold before joining them. `nbytes` does not count
# their Python objects.
_MAX_GATHERED = 2**12
# The size of a chunk's text is recounted this many chunks later. That waits for the chunk's task,
# so a shorter lag would stall the reader, and a longer one would overstate `nbytes` for longer.
_RECOUNT_LAG = 8


class Chunk(NamedTuple):
    """The half-updates of some rows, with what is needed to turn their keys back into ids."""

    halves: HalfUpdates
    ids: list[VertexIds]
    """For integer ids this has only their kind. Their keys are in `halves`."""

    def ids_with_keys(self, weighted: bool) -> list[VertexIds]:
        """Returns `ids`, with the keys of integer ids filled in."""
        if common_kind(self.ids).has_names:
            return self.ids
        records = Buckets([self.halves], weighted).within(block=0, bits=0)
        return [replace(self.ids[0], keys=records[:, 0])]


class UpdateBuffer:
    """Validated updates that are not yet in the sketch, for both their ends or for `src` alone."""

    def __init__(self, salt: Word, weighted: bool, both_ends: bool) -> None:
        self._salt = salt
        self._weighted = weighted
        self._both_ends = both_ends
        self._halves_per_update = 2 if both_ends else 1
        self._rows: list[EdgeUpdate] = []
        self._tables: list[pa.Table] = []
        self._table_rows = 0
        self._table_width = 0
        self._chunks: list[Future[Chunk]] = []
        self._recent_chunks: deque[tuple[Future[Chunk], int]] = deque()
        self._spare_arrays: list[Words] = []
        self.nbytes = 0
        self.known: KnownNames | None = None
        """The names that the sketch already has, which chunks need not keep."""

    def __bool__(self) -> bool:
        return bool(self._rows or self._tables or self._chunks)

    def add_row(self, update: EdgeUpdate) -> None:
        """Adds an update for which `is_plainly_valid` holds."""
        self._rows.append(update)
        if len(self._rows) >= _MAX_GATHERED:
            self._gather_rows()

    def add_table(self, table: pa.Table) -> None:
        """Adds a validated table of 1 to CHUNK_ROWS updates."""
        # The words in a packed half-update. All tables of a chunk must agree on it.
        width = 2 + int(self._weighted) + int(_has_large_deltas(table))
        if self._tables and (table.schema, width) != (self._tables[0].schema, self._table_width):
            self._gather_tables()
        self._tables.append(table)
        self._table_rows += len(table)
        self._table_width = width
        self.nbytes += len(table) * self._halves_per_update * width * 8
        self.nbytes += _text_bytes(table)
        if self._table_rows > CHUNK_ROWS // 2 or len(self._tables) >= _MAX_GATHERED:
            self._gather_tables()

    def chunks(self) -> list[Chunk]:
        """Waits for and returns everything that has been added. It stays here until `clear`."""
        self._gather_rows()
        self._gather_tables()
        return [future.result() for future in self._chunks]

    def clear(self, more_to_come: bool) -> None:
        """Drops all updates. With `more_to_come`, their arrays are kept for the next chunks."""
        # Touching fresh memory costs more than sorting into it, so the next chunks reuse this.
        self._spare_arrays = (
            [chunk.halves.packed for chunk in self.chunks()] if more_to_come else []
        )
        self._chunks = []
        self.nbytes = 0
        self._recent_chunks.clear()

    def _gather_rows(self) -> None:
        if self._rows:
            rows = self._rows
            self._rows = []
            self.add_table(checked_updates(table_of_rows(rows)))

    def _gather_tables(self) -> None:
        if self._tables:
            table = pa.concat_tables(self._tables)
            shape = (len(table) * self._halves_per_update, self._table_width)
            packed = self._spare_arrays.pop() if self._spare_arrays else None
            if packed is None or packed.shape != shape:
                packed = np.empty(shape, np.uint64)
            self._chunks.append(pool().submit(self._make_chunk, table, packed, self.known))
            self._recent_chunks.append((self._chunks[-1], sum(map(_text_bytes, self._tables))))
            self._tables = []
            self._table_rows = 0
            # A finished chunk keeps only new names, so it is smaller than was counted. Recounting
            # at a fixed lag keeps `nbytes` independent of the timing of threads.
            if len(self._recent_chunks) > _RECOUNT_LAG:
                chunk, text_bytes = self._recent_chunks.popleft()
                if text_bytes:
                    self.nbytes += sum(ids.nbytes for ids in chunk.result().ids) - text_bytes

    def _make_chunk(self, table: pa.Table, packed: Words, known: KnownNames | None) -> Chunk:
        """Hashes the ids of a table, and sorts its half-updates into `packed`."""
        to_keys = known.keyed if known else partial(keyed, salt=self._salt)
        src, src_ids = to_keys(table["src"])
        dst, dst_ids = to_keys(table["dst"])
        deltas = np.empty(len(table), np.int64)
        deltas[:] = table["delta"].to_numpy() if "delta" in table.column_names else 1
        payloads = np.zeros(len(table) if self._weighted else 0, np.uint64)
        if self._weighted and "weight" in table.column_names:
            payloads = payloads_of(table["weight"].to_numpy())
        halves = pack_into_buckets(src, dst, deltas, payloads, self._both_ends, packed)

        vertex_ids = [src_ids, dst_ids] if self._both_ends else [src_ids]
        kind = common_kind(vertex_ids)
        if not kind.has_names:
            vertex_ids = [VertexIds(self._salt, kind, np.empty(0, np.uint64))]
        return Chunk(halves, vertex_ids)


def _text_bytes(table: pa.Table) -> int:
    """Returns about how many bytes the names of a table's ids take."""
    ends = table["src"], table["dst"]
    text = sum(ids.nbytes for ids in ends if is_text(ids))
    # A name has two digits for each byte.
    return int(text + sum(2 * ids.nbytes for ids in ends if is_typed(ids.type)))


def _has_large_deltas(table: pa.Table) -> bool:
    """Whether some delta does not fit into the one byte that a packed row has for it."""
    if "delta" not in table.column_names or table["delta"].type == pa.int8():
        return False
    extremes = pc.min_max(table["delta"]).as_py()
    return bool(extremes["min"] < -128 or extremes["max"] > 127)
