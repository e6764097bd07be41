"""Reads Parquet and Arrow IPC files. A split is a range of row groups or of record batches."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from beam_graphsketch.io.edges import splits
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items, Span
from beam_graphsketch.io.filesystem import File, is_local, open_decompressed, seekable
from beam_graphsketch.io.formats.columnar import ColumnarLayout
from beam_graphsketch.sketches.ingest.buffer import CHUNK_ROWS

# The first bytes of Arrow's two IPC formats.
ARROW_FILE = b"ARROW1"
ARROW_STREAM = b"\xff\xff\xff\xff"
# A split of a Parquet file takes row groups until it has this many rows. As with SPLIT_BYTES, this
# trades parallelism against the cost of opening the file again.
_SPLIT_ROWS = 2**23
# Read each column through a small buffer, instead of holding whole row groups in memory.
_BUFFER_BYTES = 2**20
# Each filling of the buffer is a request if the file is remote, so there it is larger.
_REMOTE_BUFFER_BYTES = 2**22
# Arrow rebuilds the dictionary for every batch, so dictionary-encoded ids come in larger batches.
_DICTIONARY_BATCH_FACTOR = 8
# A column that takes fewer bytes per value than this, dictionary included, has many repeats.
_MAX_DICTIONARY_BYTES_PER_VALUE = 4


def parquet_spans(split: FileSplit) -> list[Span]:
    """Divides a Parquet file into ranges of row groups. One compressed as a whole stays whole."""
    if split.file.codec():
        return [WHOLE]
    with seekable(split.file) as source:
        metadata = pq.read_metadata(source)
    starts = [0]
    rows = 0
    for group in range(metadata.num_row_groups):
        if rows >= _SPLIT_ROWS:
            starts.append(group)
            rows = 0
        rows += metadata.row_group(group).num_rows
    return list(zip(starts, [*starts[1:], None], strict=True))


def read_parquet(split: FileSplit) -> Items:
    buffer_size = _BUFFER_BYTES if is_local(split.file.path) else _REMOTE_BUFFER_BYTES
    with seekable(split.file) as source:
        reader = pq.ParquetFile(source, pre_buffer=False, buffer_size=buffer_size)
        metadata = reader.metadata
        schema, stored_names = _current_schema(split.file, reader.schema_arrow)
        layout = ColumnarLayout(split, schema)
        names = [stored_names.get(name, name) for name in layout.names]
        id_names = [stored_names.get(name, name) for name in layout.id_names]
        groups = range(metadata.num_row_groups)[split.start : split.stop]
        batch_rows = CHUNK_ROWS
        encoded = _dictionary_id_columns(metadata.row_group(groups[0]), id_names) if groups else []
        if encoded:
            reader = pq.ParquetFile(
                source,
                metadata=metadata,
                read_dictionary=encoded,
                pre_buffer=False,
                buffer_size=buffer_size,
            )
        if len(encoded) == 2:
            batch_rows *= _DICTIONARY_BATCH_FACTOR
        rows_before = sum(metadata.row_group(group).num_rows for group in range(split.start))
        batches = reader.iter_batches(batch_rows, groups, names) if groups else ()
        for batch in batches:
            if stored_names:
                batch = batch.select(names).rename_columns(layout.names)
            split.report_progress(split.file.size * len(batch) / max(1, metadata.num_rows))
            for start in range(0, len(batch), CHUNK_ROWS):
                chunk = batch[start : start + CHUNK_ROWS]
                yield from layout.updates(chunk, rows_before + start)
            rows_before += len(batch)


def _current_schema(file: File, stored: pa.Schema) -> tuple[pa.Schema, dict[str, str]]:
    """Returns the schema as the file's table has it now, and the stored name of each column.

    A Delta table can rename and drop columns without rewriting its files. For any other file, the
    schema is the stored one and there are no names.
    """
    if not file.column_names:
        return stored, {}
    current = dict(file.column_names)
    fields = [field.with_name(current[field.name]) for field in stored if field.name in current]
    return pa.schema(fields), {name: stored_name for stored_name, name in file.column_names}


def _dictionary_id_columns(group: Any, id_names: list[str]) -> list[str]:
    """Returns the endpoint columns that the row group stores with a small dictionary of text.

    These are best read without decoding, as Arrow dictionary arrays.
    """
    return [
        column.path_in_schema
        for column in map(group.column, range(group.num_columns))
        if column.path_in_schema in id_names
        and column.physical_type == "BYTE_ARRAY"
        and column.has_dictionary_page
        and column.total_uncompressed_size < _MAX_DICTIONARY_BYTES_PER_VALUE * column.num_values
    ]


def arrow_spans(split: FileSplit) -> list[Span]:
    """Divides an Arrow file into ranges of batches. A stream or compressed file stays whole."""
    if split.file.codec() or not split.file.head().startswith(ARROW_FILE):
        return [WHOLE]
    with seekable(split.file) as source:
        batches = pa.ipc.open_file(source).num_record_batches
    per_split = max(1, batches * splits.SPLIT_BYTES // split.file.size)
    return splits.equal_spans(batches, per_split)


def read_arrow(split: FileSplit) -> Items:
    if split.file.head().startswith(ARROW_FILE):
        with seekable(split.file) as source:
            reader = pa.ipc.open_file(source)
            numbers = range(reader.num_record_batches)[split.start : split.stop]
            yield from _arrow_updates(split, reader.schema, map(reader.get_batch, numbers))
    else:
        with open_decompressed(split.file) as (stream, _):
            reader = pa.ipc.open_stream(stream)
            yield from _arrow_updates(split, reader.schema, reader)


def _arrow_updates(split: FileSplit, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Items:
    layout = ColumnarLayout(split, schema)
    for number, batch in enumerate(batches, split.start + 1):
        batch.validate(full=True)  # The format is raw memory, and kernels do not check bounds.
        split.report_progress(batch.nbytes)
        for start in range(0, len(batch), CHUNK_ROWS):
            items = layout.updates(batch[start : start + CHUNK_ROWS], start)
            yield from splits.located_in(items, f"batch {number}")
