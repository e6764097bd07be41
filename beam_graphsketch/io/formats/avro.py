"""Reads Avro container files, with fastavro. A split is a range of bytes between two blocks."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges import splits
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items, Span
from beam_graphsketch.io.filesystem import open_decompressed, open_file
from beam_graphsketch.io.formats.columnar import ColumnarLayout
from beam_graphsketch.sketches.ingest.updates import array_of

MAGIC = b"Obj\x01"
# The header and every block end in the same marker of this length.
_SYNC_BYTES = 16
# How far to look for a marker at a possible split point. Writers make blocks of about 64 kB.
_PEEK_BYTES = 2**20
# fastavro holds a whole block. A larger length than this comes from a damaged file.
_MAX_BLOCK_BYTES = 2**30
# Records are Python dicts until this many have been read.
_BATCH_ROWS = 2**14


class _Source:
    """The stream that fastavro reads. It ends at `stop`, and refuses a damaged length."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.position = 0
        self.stop: int | None = None
        self.last_read = b""

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_BLOCK_BYTES:
            raise InputError(f"a block of {size} bytes is past the limit of {_MAX_BLOCK_BYTES}")
        if self.stop is not None:
            size = min(size, self.stop - self.position)
        self.last_read = bytes(self._stream.read(size))
        self.position += len(self.last_read)
        return self.last_read

    def seek(self, position: int) -> None:
        self._stream.seek(position)
        self.position = position


def spans_of(split: FileSplit) -> list[Span]:
    size = split.file.size
    if size < 2 * splits.SPLIT_BYTES or split.file.codec():
        return [WHOLE]
    starts = [0]
    with open_file(split.file.path) as stream:
        source = _Source(stream)
        _open(source)
        marker = source.last_read[-_SYNC_BYTES:]
        for offset in range(source.position + splits.SPLIT_BYTES, size, splits.SPLIT_BYTES):
            stream.seek(offset)
            found = bytes(stream.read(min(_PEEK_BYTES, splits.SPLIT_BYTES))).find(marker)
            if found >= 0:
                starts.append(offset + found + _SYNC_BYTES)
    return list(zip(starts, [*starts[1:], None], strict=True))


def read(split: FileSplit) -> Items:
    with open_decompressed(split.file) as (stream, stored):
        source = _Source(stream)
        reader = _open(source)
        schema = reader.writer_schema
        if not isinstance(schema, dict) or schema.get("type") != "record":
            raise InputError("its values are not records, so they have no src and dst")
        # Avro's types are found from the values, as one field may hold both numbers and text.
        fields = [(field["name"], pa.null()) for field in schema["fields"]]
        layout = ColumnarLayout(split, pa.schema(fields))
        single_precision = {field["name"] for field in schema["fields"] if _is_float(field["type"])}
        if split.start:
            source.seek(split.start)
        source.stop = split.stop
        rows_before = 0
        reported = split.start
        for records in _batches(reader):
            split.report_progress(stored.tell() - reported)
            reported = stored.tell()
            columns = {name: _column(layout, name, records) for name in layout.names}
            for name in single_precision & columns.keys():
                if columns[name].type == pa.float64():
                    columns[name] = columns[name].cast(pa.float32())
            items = layout.updates(pa.record_batch(columns), rows_before)
            if split.start:
                items = splits.located_in(items, f"the blocks after byte {split.start}")
            yield from items
            rows_before += len(records)


def _column(layout: ColumnarLayout, name: str, records: list[dict[str, Any]]) -> Any:
    values = [record[name] for record in records]
    # `array_of` converts a mixture of types to text, and validates it only if it holds ids.
    return array_of(name if name in layout.id_names else "weight", values)


def _is_float(avro_type: Any) -> bool:
    """Returns whether a field has 32-bit floats, which a limit on weights has to know."""
    return avro_type in ("float", ["null", "float"], ["float", "null"])


def _open(source: _Source) -> Any:
    """Reads the header, and returns an iterator over the records."""
    import fastavro

    with _as_input_errors():
        return fastavro.reader(source)  # type: ignore[arg-type]


def _batches(reader: Any) -> Iterator[list[dict[str, Any]]]:
    while True:
        with _as_input_errors():
            records = list(islice(reader, _BATCH_ROWS))
        if not records:
            return
        yield records


@contextmanager
def _as_input_errors() -> Iterator[None]:
    """Reports a failure of fastavro, which raises many types of exception for a damaged file."""
    try:
        yield
    except (InputError, MemoryError, OSError):
        raise
    except Exception as error:
        raise InputError(f"it cannot be read as Avro: {error!r:.200}") from None
