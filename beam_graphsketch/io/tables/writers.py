"""Writes Arrow tables to one Parquet, CSV, TSV or JSON Lines file, without a pipeline."""

import json
import os
import re
from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from beam_graphsketch.errors import InputError
from beam_graphsketch.io import atomic_write
from beam_graphsketch.io.text import formula_escape
from beam_graphsketch.sketches.ingest.updates import is_text

# JSON has no infinity, but parsers read 1e999 as one. The first alternative matches a whole string,
# so that the word Infinity inside a string is left alone.
_INFINITY = re.compile(r'("(?:[^"\\]|\\.)*")|Infinity')


def checked_destination(path: str | os.PathLike[str]) -> str:
    """Returns the absolute path, or raises if it has no known extension or cannot be written."""
    path = os.fspath(path)
    if _extension(path) not in _WRITERS:
        raise InputError(f"{path}: the name of an output must end in {', '.join(_WRITERS)}")
    return atomic_write.checked_output_path(path)


def write_table(tables: Iterable[pa.Table], schema: pa.Schema, path: str) -> None:
    """Writes the tables to `path` atomically, in the format that its extension names."""
    temporary_path = write_temporary(tables, schema, path, job_id="graphsketch")
    atomic_write.publish([(temporary_path, path)])


def write_temporary(tables: Iterable[pa.Table], schema: pa.Schema, path: str, job_id: str) -> str:
    """Writes the tables to a temporary file next to `path`, and returns that file's path."""
    with atomic_write.temporary_file(path, job_id) as (temporary_path, sink):
        write = _WRITERS[_extension(path)]
        write((table.cast(schema) for table in tables), schema, sink)
    return temporary_path


def _extension(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def _write_parquet(tables: Iterable[pa.Table], schema: pa.Schema, sink: Any) -> None:
    with pq.ParquetWriter(sink, schema) as writer:
        for table in tables:
            writer.write_table(table)


def _delimited_writer(delimiter: str) -> Callable[..., None]:
    def write(tables: Iterable[pa.Table], schema: pa.Schema, sink: Any) -> None:
        if not schema.names:
            return
        options = csv.WriteOptions(delimiter=delimiter, include_header=False)
        names = [name if name.isidentifier() else _quoted(name) for name in schema.names]
        sink.write((delimiter.join(names) + "\n").encode())
        for table in tables:
            columns = [_escaped(column) for column in table.columns]
            csv.write_csv(pa.table(columns, names=schema.names), sink, options)

    return write


def _escaped(column: Any) -> Any:
    return formula_escape.escape(column.cast(pa.large_string())) if is_text(column) else column


def _quoted(name: str) -> str:
    """Returns a column name as a quoted CSV field that a spreadsheet will not run."""
    escaped: str = _escaped(pa.array([name]))[0].as_py()
    return '"' + escaped.replace('"', '""') + '"'


def _write_json_lines(tables: Iterable[pa.Table], _schema: pa.Schema, sink: Any) -> None:
    encode = json.JSONEncoder(ensure_ascii=False, default=str).encode
    for table in tables:
        text = "".join(encode(row) + "\n" for row in table.to_pylist())
        if "Infinity" in text:
            text = _INFINITY.sub(lambda match: match[1] or "1e999", text)
        sink.write(text.encode())


_WRITERS = {
    ".parquet": _write_parquet,
    ".csv": _delimited_writer(","),
    ".tsv": _delimited_writer("\t"),
    ".jsonl": _write_json_lines,
}
