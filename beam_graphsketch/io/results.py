"""Reads a result back, whole."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from beam_graphsketch.errors import InputError
from beam_graphsketch.io import formulas
from beam_graphsketch.io.files import Paths, find, naming, open_file
from beam_graphsketch.sketches.updates import array_of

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
    # One of Arrow's threads that lets go of Python's bytes as the process ends would abort it.
    (copy := pa.BufferOutputStream()).write(data)
    source = pa.BufferReader(copy.getvalue())
    if extension == "parquet":
        return pq.ParquetFile(source).read(use_threads=False)
    if extension == "jsonl":
        rows = [json.loads(line) for line in data.splitlines() if line.strip()]
        names = rows[0].keys() if rows else ()
        return pa.table({name: array_of(name, [row.get(name) for row in rows]) for name in names})
    if extension not in ("csv", "tsv"):
        raise ValueError("its name must end in .parquet, .csv, .tsv or .jsonl")
    # As text, ids keep their spelling; one that spells an integer is that integer's vertex.
    table = csv.read_csv(
        source,
        read_options=csv.ReadOptions(use_threads=False),
        parse_options=csv.ParseOptions(
            delimiter="," if extension == "csv" else "\t", newlines_in_values=True
        ),
        convert_options=csv.ConvertOptions(column_types=dict.fromkeys(_IDS, pa.large_string())),
    )
    columns = (
        formulas.unescape(table[name]) if name in _IDS else table[name]
        for name in table.column_names
    )
    return pa.table(list(columns), table.column_names)
