"""Buffers the updates of a sketch until it is flushed.

Single rows are gathered into tables, and tables into *chunks*. The thread pool hashes the ids of
each chunk, applies any `RowSelector`, and sorts the rows into buckets, while the caller goes on
reading.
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
from beam_graphsketch.sketches.ingest.selection import KeyedRows, RowSelector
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
# The size of a chunk is recounted this many chunks later. That waits for the chunk's task,
# so a shorter lag would stall the reader, and a longer one would overstate `nbytes` for longer.
_RECOUNT_LAG = 8


class Chunk(NamedTuple):
    """The half-updates of some rows, with what is needed to turn their keys back into ids."""

    halves: HalfUpdates
    ids: list[VertexIds]
    """For integer ids this has only their kind. Their keys are in `halves`."""
    dropped_rows: int
    """The number of rows that a `RowSelector` left out."""
    selector_bytes: int
    """The size of that selector after this chunk."""

    @property
    def nbytes(self) -> int:
        return self.halves.packed.nbytes + sum(ids.nbytes for ids in self.ids)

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
        self.selector: RowSelector | None = None
        self.selector_bytes = 0
        """The size of the selector, as of the last chunk that was recounted."""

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
        width = 2 + int(self._has_payloads(table)) + int(_has_large_deltas(table))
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
        self._spare_arrays = []
        if more_to_come and not self.selector:
            self._spare_arrays = [chunk.halves.packed for chunk in self.chunks()]
        if self._chunks:
            self.selector_bytes = self._chunks[-1].result().selector_bytes
        self._chunks = []
        self.nbytes = 0
        self._recent_chunks.clear()

    def _has_payloads(self, table: pa.Table) -> bool:
        return self._weighted and "weight" in table.column_names

    def _gather_rows(self) -> None:
        if self._rows:
            rows = self._rows
            self._rows = []
            self.add_table(checked_updates(table_of_rows(rows)))

    def _gather_tables(self) -> None:
        if not self._tables:
            return
        table = pa.concat_tables(self._tables)
        previous = self._chunks[-1] if self._chunks else None
        spare = self._spare_arrays.pop() if self._spare_arrays else None
        width = self._table_width
        self._chunks.append(
            pool().submit(self._make_chunk, table, width, spare, self.known, previous)
        )
        counted = len(table) * self._halves_per_update * width * 8
        counted += sum(map(_text_bytes, self._tables))
        self._recent_chunks.append((self._chunks[-1], counted))
        self._tables = []
        self._table_rows = 0
        # A finished chunk keeps only new names and selected rows, so it is smaller than was
        # counted. Recounting at a fixed lag keeps `nbytes` independent of the timing of threads.
        if len(self._recent_chunks) > _RECOUNT_LAG:
            future, counted = self._recent_chunks.popleft()
            self.nbytes += future.result().nbytes - counted
            self.selector_bytes = future.result().selector_bytes

    def _make_chunk(
        self,
        table: pa.Table,
        width: int,
        spare: Words | None,
        known: KnownNames | None,
        previous: Future[Chunk] | None,
    ) -> Chunk:
        """Hashes the ids of a table, and sorts its half-updates, into `spare` if they fit."""
        rows, vertex_ids = self._keyed_rows(table, known)
        kind = common_kind(vertex_ids)
        if not kind.has_names:
            vertex_ids = [VertexIds(self._salt, kind, np.empty(0, np.uint64))]
        selector_bytes = 0
        if self.selector:
            # Waiting cannot deadlock the pool, which starts its tasks in order.
            wait = previous.result if previous else lambda: None
            rows = rows.where(self.selector.select(rows, kind, self._salt, wait))
            selector_bytes = self.selector.nbytes
        shape = (len(rows.src) * self._halves_per_update, width)
        packed = spare if spare is not None and spare.shape == shape else np.empty(shape, np.uint64)
        halves = pack_into_buckets(*rows, self._both_ends, packed)
        return Chunk(halves, vertex_ids, len(table) - len(rows.src), selector_bytes)

    def _keyed_rows(
        self, table: pa.Table, known: KnownNames | None
    ) -> tuple[KeyedRows, list[VertexIds]]:
        """Returns the rows by key, and the ids of the ends that this buffer adds them to."""
        to_keys = known.keyed if known else partial(keyed, salt=self._salt)
        src, src_ids = to_keys(table["src"])
        dst, dst_ids = to_keys(table["dst"])
        deltas = np.empty(len(table), np.int64)
        deltas[:] = table["delta"].to_numpy() if "delta" in table.column_names else 1
        payloads = np.empty(0, np.uint64)
        if self._has_payloads(table):
            payloads = payloads_of(table["weight"].to_numpy())
        vertex_ids = [src_ids, dst_ids] if self._both_ends else [src_ids]
        return KeyedRows(src, dst, deltas, payloads), vertex_ids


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
