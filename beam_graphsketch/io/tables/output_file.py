"""One file of a result: the format and the compression that its name asks for, and its writing."""

import bz2
import gzip
import io
import lzma
import os
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from typing import Any

import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io import atomic_write
from beam_graphsketch.io.tables.writers import WRITERS

# This is the default of the gzip program. Python's default of 9 is far slower, and saves little.
_GZIP_LEVEL = 6


class _UnownedSink(io.RawIOBase):
    """Passes writes on to a file, and leaves that file open when it is closed itself."""

    def __init__(self, sink: Any) -> None:
        super().__init__()
        self._sink = sink

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._sink.write(data)
        return len(data)


# Each function wraps an open file in a stream that compresses, and leaves that file open. The gzip
# header gets neither a name nor a time, so that equal results give equal bytes.
_COMPRESSORS: dict[str, Callable[[Any], Any]] = {
    ".gz": lambda sink: gzip.GzipFile("", "wb", _GZIP_LEVEL, sink, mtime=0),
    ".bz2": lambda sink: bz2.BZ2File(sink, "wb"),
    ".zst": lambda sink: pa.CompressedOutputStream(_UnownedSink(sink), "zstd"),
    ".xz": lambda sink: lzma.LZMAFile(sink, "wb"),  # noqa: SIM115
}


def split_extension(path: str) -> tuple[str, str]:
    """Works like `os.path.splitext`, but takes an ending such as `.csv.gz` as one extension."""
    stem, last = os.path.splitext(path)
    inner_stem, inner = os.path.splitext(stem)
    if last.lower() in _COMPRESSORS and inner.lower() in WRITERS:
        return inner_stem, inner + last
    return stem, last


def checked_destination(path: str | os.PathLike[str]) -> str:
    """Returns the absolute path, or raises if it has no known extension or cannot be written."""
    path = os.fspath(path)
    _format_and_compression(path)
    destination = atomic_write.checked_output_path(path)
    _format_and_compression(destination)  # A link may lead to a file with another extension.
    return destination


def write_file(tables: Iterable[pa.Table], schema: pa.Schema, path: str) -> None:
    """Writes the tables to `path` atomically, in the format that its extension names."""
    temporary_path = write_temporary(tables, schema, path, atomic_write.new_job_id())
    atomic_write.publish([(temporary_path, path)])


def write_temporary(tables: Iterable[pa.Table], schema: pa.Schema, path: str, job_id: str) -> str:
    """Writes the tables to a temporary file next to `path`, and returns that file's path."""
    table_format, compression = _format_and_compression(path)
    compressing = _COMPRESSORS.get(compression, nullcontext)
    with (
        atomic_write.temporary_file(path, job_id) as (temporary_path, file),
        compressing(file) as sink,
    ):
        write = WRITERS[table_format]
        write((table.cast(schema) for table in tables), schema, sink)
    return temporary_path


def _format_and_compression(path: str) -> tuple[str, str]:
    """Returns a pair such as (".csv", ".gz") or (".csv", ""), or raises if it cannot be written."""
    _, extension = split_extension(path)
    table_format, compression = os.path.splitext(extension.lower())
    if table_format not in WRITERS:
        raise InputError(
            f"{path}: the name of an output must end in {', '.join(WRITERS)}; all but .parquet may"
            f" be followed by {', '.join(_COMPRESSORS)}"
        )
    if table_format == ".parquet" and compression:
        raise InputError(
            f"{path}: Parquet compresses its own columns, and its readers cannot open a file that"
            f" is compressed as a whole; end the name in .parquet, or in .csv{compression}"
        )
    return table_format, compression
