"""Writes Arrow tables to one Parquet, CSV, TSV or JSON Lines file, without a pipeline."""

import json
import re
from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from beam_graphsketch.io.text import formula_escape
from beam_graphsketch.sketches.ids.typed_ids import is_bytes, is_uuid, named, text_buffers
from beam_graphsketch.sketches.ingest.updates import dictionary_decoded, is_text

# JSON has no infinity, but parsers read 1e999 as one. The first alternative matches a whole string,
# so that the word Infinity inside a string is left alone.
_INFINITY = re.compile(r'("(?:[^"\\]|\\.)*")|Infinity')
# Text is quoted if some reader could split it, trim it, skip it as a comment or take it for null.
# That covers all usual delimiters, since a spreadsheet may split at another one than the file's,
# and would then run a formula that follows it.
_NEEDS_QUOTES = r'[",;|\x00-\x1f]|^[#%\x{feff}]|^\pZ|\pZ$|\pZ[=+\-@]|^$'
# Most ids look like this. They need neither quotes nor escaping, which one test then shows.
_ORDINARY = r"^\w[\w.:/@+-]*$"
# Lines are built this many at a time, which bounds the memory of their copies.
_ROWS_PER_WRITE = 2**16


def _write_parquet(tables: Iterable[pa.Table], schema: pa.Schema, sink: Any) -> None:
    # Dictionaries of ids would triple the time, and make the file no smaller.
    with pq.ParquetWriter(sink, schema, use_dictionary=False) as writer:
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
            readable = _with_names(table)
            if any(map(is_text, readable.columns)):
                _write_lines(readable, delimiter, sink)
            else:
                csv.write_csv(readable, sink, options)

    return write


def _with_names(table: pa.Table) -> pa.Table:
    """Replaces UUIDs and bytes by their names. Decimals already print as theirs."""
    for index, column in enumerate(map(dictionary_decoded, table.columns)):
        if is_uuid(column.type) or is_bytes(column.type):
            table = table.set_column(index, table.column_names[index], named(column))
    return table


def _write_lines(table: pa.Table, delimiter: str, sink: Any) -> None:
    """Writes rows with quotes only where they are needed. Arrow's writer would quote all text."""
    for batch in table.to_batches(_ROWS_PER_WRITE):
        rows = _joined([_fields(column) for column in batch.columns], delimiter)
        text, offsets = text_buffers(_joined([rows, _text("")], "\n"))
        sink.write(text[offsets[0] : offsets[-1]].tobytes())


def _fields(column: pa.Array) -> pa.LargeStringArray:
    """Returns each value as it stands in a line. A null is an empty field."""
    fields = column.cast(pa.large_string())
    if is_text(column) and pc.match_substring_regex(fields, _ORDINARY).false_count:
        fields = formula_escape.escape(fields)
        needs_quotes = pc.match_substring_regex(fields, _NEEDS_QUOTES)
        if needs_quotes.true_count:
            quoted = _joined([_text('"'), pc.replace_substring(fields, '"', '""'), _text('"')], "")
            fields = pc.if_else(needs_quotes, quoted, fields)
    return fields.fill_null("")


def _joined(columns: list[Any], separator: str) -> pa.LargeStringArray:
    return pc.binary_join_element_wise(*columns, _text(separator))


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, pa.large_string())


def _quoted(name: str) -> str:
    """Returns a column name as a quoted CSV field that a spreadsheet will not run."""
    escaped: str = formula_escape.escape(pa.array([name]))[0].as_py()
    return '"' + escaped.replace('"', '""') + '"'


def _write_json_lines(tables: Iterable[pa.Table], _schema: pa.Schema, sink: Any) -> None:
    encode = json.JSONEncoder(ensure_ascii=False, default=str).encode
    for table in tables:
        text = "".join(encode(row) + "\n" for row in _with_names(table).to_pylist())
        if "Infinity" in text:
            text = _INFINITY.sub(lambda match: match[1] or "1e999", text)
        sink.write(text.encode())


WRITERS = {
    ".parquet": _write_parquet,
    ".csv": _delimited_writer(","),
    ".tsv": _delimited_writer("\t"),
    ".jsonl": _write_json_lines,
}
