"""Loads a result file into memory, for the commands that verify a result or report on it.

It accepts what `WriteTable` writes, also after a spreadsheet has saved the file again, and also
compressed with gzip, bzip2 or zstd.
"""

import codecs
import json
import re

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.filesystem import Paths, find, naming_errors, open_decompressed
from beam_graphsketch.io.text import formula_escape
from beam_graphsketch.io.text.delimiters import most_frequent_delimiter
from beam_graphsketch.sketches.ingest.updates import array_of

_ID_COLUMNS = ("src", "dst", "vertex", "component", "cluster")
_COMPRESSION_SUFFIX = re.compile(r"\.(gz|gzip|bz2|xz|zst|zstd)$")
# The mark of UTF-32LE starts with that of UTF-16LE, so it is looked for first.
_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_result(paths: Paths) -> pa.Table:
    """Reads the files, which may be the shards of one result, as a single table."""
    tables = []
    for file in find(paths):
        extension = _COMPRESSION_SUFFIX.sub("", file.path.lower()).rpartition(".")[2]
        with naming_errors(file.name), open_decompressed(file) as (source, _):
            try:
                tables.append(_parse(extension, source.read()))
            except (pa.ArrowException, AttributeError, KeyError, ValueError) as error:
                raise InputError(f"this is no result that can be read: {error}") from None
    # An empty shard may lack the columns or the types of the others.
    non_empty = [table for table in tables if len(table)]
    try:
        return pa.concat_tables(non_empty or tables[:1], promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        raise InputError("the files of the result have different columns") from None


def _parse(extension: str, data: bytes) -> pa.Table:
    if extension == "parquet":
        return pq.ParquetFile(_arrow_reader(data)).read(use_threads=False)
    if extension not in ("csv", "tsv", "jsonl"):
        raise ValueError("its name must end in .parquet, .csv, .tsv or .jsonl")
    # A result is UTF-8, unless it has another byte-order mark. No encoding is guessed, as it is for
    # a log in text/lines.py.
    marked = (name for name, marks in _ENCODINGS.items() if data.startswith(marks))
    data = data.decode(next(marked, "utf-8-sig")).encode()
    if extension != "jsonl":
        return _parse_delimited(data)
    rows = [json.loads(line) for line in data.splitlines() if line.strip()]
    names = rows[0].keys() if rows else ()
    return pa.table({name: array_of(name, [row.get(name) for row in rows]) for name in names})


def _parse_delimited(data: bytes) -> pa.Table:
    """Parses CSV or TSV in UTF-8. The header shows the delimiter, whatever the extension is."""
    header = re.split(b"[\r\n]", data, maxsplit=1)[0]
    delimiter = most_frequent_delimiter(header).decode()
    names = [name.strip(' "').lower() for name in header.decode().split(delimiter)]
    # Ids are read as text, so that 007 keeps its zeros. The text "7" is the same vertex as 7.
    table = csv.read_csv(
        _arrow_reader(data),
        read_options=csv.ReadOptions(use_threads=False, skip_rows=1, column_names=names),
        parse_options=csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
        convert_options=csv.ConvertOptions(
            column_types=dict.fromkeys(_ID_COLUMNS, pa.large_string())
        ),
    )
    columns = (
        formula_escape.unescape(table[name]) if name in _ID_COLUMNS else table[name]
        for name in names
    )
    return pa.table(list(columns), names)


def _arrow_reader(data: bytes) -> pa.BufferReader:
    """Returns a reader over a copy of the bytes that Arrow owns.

    If an Arrow thread releases a buffer of Python's while the interpreter exits, the process
    aborts.
    """
    copy = pa.BufferOutputStream()
    copy.write(data)
    return pa.BufferReader(copy.getvalue())
