"""Reads a result back, whole."""

import codecs
import json
import re

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.filesystem import Paths, find, naming, open_file
from beam_graphsketch.io.text import formula_escape
from beam_graphsketch.sketches.ingest.updates import array_of

_IDS = ("src", "dst", "vertex", "component", "cluster")


def read_result(paths: Paths) -> pa.Table:
    """The files, which may be the shards of one result, as one table."""
    tables = []
    for file in find(paths):
        with naming(file.name), open_file(file.path) as source:
            try:
                tables.append(_parsed(file.path.lower().rpartition(".")[2], source.read()))
            except (pa.ArrowException, AttributeError, KeyError, ValueError) as error:
                raise InputError(f"this is no result that can be read: {error}") from None
    try:
        return pa.concat_tables(
            [table for table in tables if len(table)] or tables[:1], promote_options="permissive"
        )
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        raise InputError("the files of the result have unlike columns") from None


def _parsed(extension: str, data: bytes) -> pa.Table:
    if extension == "parquet":
        return pq.ParquetFile(_source(data)).read(use_threads=False)
    if extension not in ("csv", "tsv", "jsonl"):
        raise ValueError("its name must end in .parquet, .csv, .tsv or .jsonl")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    data = data.decode("utf-16" if is_utf16 else "utf-8-sig").encode()
    if extension != "jsonl":
        return _delimited(data)
    rows = [json.loads(line) for line in data.splitlines() if line.strip()]
    names = rows[0].keys() if rows else ()
    return pa.table({name: array_of(name, [row.get(name) for row in rows]) for name in names})


def _delimited(data: bytes) -> pa.Table:
    """As it was written, or as a spreadsheet has saved it again."""
    header = re.split(b"[\r\n]", data, maxsplit=1)[0].decode()
    delimiter = max(",;\t", key=header.count)
    names = [name.strip(' "').lower() for name in header.split(delimiter)]
    # As text, ids keep their spelling; one that spells an integer is that integer's vertex.
    table = csv.read_csv(
        _source(data),
        read_options=csv.ReadOptions(use_threads=False, skip_rows=1, column_names=names),
        parse_options=csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
        convert_options=csv.ConvertOptions(column_types=dict.fromkeys(_IDS, pa.large_string())),
    )
    columns = (
        formula_escape.unescape(table[name]) if name in _IDS else table[name] for name in names
    )
    return pa.table(list(columns), names)


def _source(data: bytes) -> pa.BufferReader:
    """A copy. A thread of Arrow's that lets go of Python's bytes as the process ends aborts it."""
    (copy := pa.BufferOutputStream()).write(data)
    return pa.BufferReader(copy.getvalue())
