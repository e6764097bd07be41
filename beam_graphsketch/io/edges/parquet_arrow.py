"""Reads Parquet and Arrow IPC, in runs of row groups or batches that workers can share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from beam_graphsketch.io.edges import splits
from beam_graphsketch.io.edges.bad_rows import sift_table
from beam_graphsketch.io.edges.columns import updates_of
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items, Span
from beam_graphsketch.io.filesystem import open_file, open_plain
from beam_graphsketch.sketches.ingest.buffer import CHUNK_ROWS

ARROW_FILE = b"ARROW1"
ARROW_STREAM = b"\xff\xff\xff\xff"
_RUN_ROWS = 2**23
_BUFFERING: dict[str, Any] = {"pre_buffer": False, "buffer_size": 2**20}


def parquet_spans(piece: FileSplit) -> list[Span]:
    with _seekable(piece) as source:
        metadata = pq.read_metadata(source)
    starts = [0]
    rows = 0
    for group in range(metadata.num_row_groups):
        if rows >= _RUN_ROWS:
            starts = [*starts, group]
            rows = 0
        rows += metadata.row_group(group).num_rows
    return list(zip(starts, [*starts[1:], None], strict=True))


def read_parquet(piece: FileSplit) -> Items:
    with _seekable(piece) as source:
        reader = pq.ParquetFile(source, **_BUFFERING)
        metadata = reader.metadata
        names = _names(piece, reader.schema_arrow)
        groups = range(metadata.num_row_groups)[piece.start : piece.stop]
        rows = CHUNK_ROWS
        if groups and (coded := _coded_ids(metadata.row_group(groups[0]), names)):
            reader = pq.ParquetFile(source, read_dictionary=coded, **_BUFFERING)
            rows *= 8 if len(coded) == 2 else 1  # Arrow builds the dictionary anew for each batch
        before = sum(metadata.row_group(group).num_rows for group in range(piece.start))
        batches = reader.iter_batches(rows, groups, list(set(names.values()))) if groups else ()
        for batch in batches:
            piece.advance(piece.file.size * len(batch) / max(1, metadata.num_rows))
            for start in range(0, len(batch), CHUNK_ROWS):
                yield from _updates(piece, names, batch[start : start + CHUNK_ROWS], before + start)
            before += len(batch)


def _coded_ids(group: Any, names: dict[str, str]) -> list[str]:
    """The ends that are stored as places in a small dictionary of text, and best stay that way."""
    return [
        column.path_in_schema
        for column in map(group.column, range(group.num_columns))
        if column.path_in_schema in (names.get("src"), names.get("dst"))
        and column.physical_type == "BYTE_ARRAY"
        and column.has_dictionary_page
        and column.total_uncompressed_size < 4 * column.num_values
    ]


def arrow_spans(piece: FileSplit) -> list[Span]:
    if piece.file.codec() or not piece.file.head().startswith(ARROW_FILE):
        return [WHOLE]
    with open_file(piece.file.path) as source:
        batches = pa.ipc.open_file(source).num_record_batches
    step = max(1, batches * splits.PIECE_BYTES // piece.file.size)
    return [(start, min(start + step, batches)) for start in range(0, batches, step)] or [WHOLE]


def read_arrow(piece: FileSplit) -> Items:
    if piece.file.head().startswith(ARROW_FILE):
        with _seekable(piece) as source:
            reader = pa.ipc.open_file(source)
            numbers = range(reader.num_record_batches)[piece.start : piece.stop]
            yield from _arrow_updates(piece, reader.schema, map(reader.get_batch, numbers))
    else:
        with open_plain(piece.file) as (stream, _):
            reader = pa.ipc.open_stream(stream)
            yield from _arrow_updates(piece, reader.schema, reader)


def _arrow_updates(piece: FileSplit, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Items:
    names = _names(piece, schema)
    for number, batch in enumerate(batches, piece.start + 1):
        batch.validate(full=True)  # the format is raw memory, which kernels would trust
        piece.advance(batch.nbytes)
        for start in range(0, len(batch), CHUNK_ROWS):
            for item in _updates(piece, names, batch[start : start + CHUNK_ROWS], start):
                is_table = isinstance(item, pa.Table)
                yield (
                    item
                    if is_table
                    else item._replace(position=f"{item.position} of batch {number}")
                )


def _names(piece: FileSplit, schema: pa.Schema) -> dict[str, str]:
    """The name of each role's column. Unusable types are a fault of the file, not of its rows."""
    places = piece.columns.places(piece.file, schema.names)
    nulls = {role: pa.nulls(0, schema.field(at).type) for role, at in places.items()}
    updates_of(nulls, piece.columns, piece.date_order)
    return {role: schema.names[at] for role, at in places.items()}


def _updates(piece: FileSplit, names: dict[str, str], batch: pa.RecordBatch, before: int) -> Items:
    def parse(rows: pa.Table) -> pa.Table:
        return updates_of(
            dict(zip(names, rows.columns, strict=True)), piece.columns, piece.date_order
        )

    return sift_table(
        piece, pa.table({role: batch[name] for role, name in names.items()}), before, parse
    )


@contextmanager
def _seekable(piece: FileSplit) -> Iterator[Any]:
    """These formats are read from their end, so one that was compressed as a whole is held."""
    with open_plain(piece.file) as (stream, source):
        yield source if stream is source else pa.BufferReader(stream.read())
