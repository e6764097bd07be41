"""Reads a result back: whole, and with the promises that a Parquet file carries."""

import io
import json
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results import PROMISES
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


def promises_in(table: pa.Table) -> dict[str, Any]:
    try:
        return dict(json.loads((table.schema.metadata or {}).get(PROMISES, b"{}")))
    except (TypeError, ValueError):
        return {}


def with_promises(table: pa.Table, promises: dict[str, Any]) -> pa.Table:
    return table.replace_schema_metadata({PROMISES: json.dumps(promises_in(table) | promises)})


def _parsed(extension: str, data: bytes) -> pa.Table:
    if extension == "parquet":
        return pq.read_table(pa.BufferReader(data))
    if extension == "jsonl":
        rows = [json.loads(line) for line in data.splitlines() if line.strip()]
        names = rows[0].keys() if rows else ()
        return pa.table({name: array_of(name, [row.get(name) for row in rows]) for name in names})
    if extension not in ("csv", "tsv"):
        raise ValueError("its name must end in .parquet, .csv, .tsv or .jsonl")
    # As text, ids keep their spelling; one that spells an integer is that integer's vertex.
    table = csv.read_csv(
        io.BytesIO(data),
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
