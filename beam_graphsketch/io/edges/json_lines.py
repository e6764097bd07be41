"""Reads JSON Lines. A row may leave out its delta, op or weight, and then inserts an edge of 1."""

import functools
import io
import json
import re
from contextlib import suppress
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDS, updates_of
from beam_graphsketch.io.edges.splits import FileSplit, Items
from beam_graphsketch.io.filesystem import warn
from beam_graphsketch.io.text.layouts import top_of
from beam_graphsketch.io.text.lines import chunks_of, parsed
from beam_graphsketch.sketches.ingest.updates import array_of, table_of_rows

_OPTIONAL = ("delta", "op", "weight")
_SAMPLE_ROWS = 50


def read(piece: FileSplit) -> Items:
    if piece.columns.by_position:
        raise InputError(
            "JSON has no order of columns; choose fields by name, as src=NAME,dst=NAME"
        )
    top = next((chunk.text.decode(errors="replace").lower() for chunk in top_of(piece)), "")
    for role, name in piece.columns.by_name:
        if role in _OPTIONAL and name != "_" and top and f'"{name.lower()}"' not in top:
            warn(piece.file, f"none of its first rows has the field {name!r}, so their {role} is 1")
    return parsed(piece, chunks_of(piece), functools.partial(_parse, piece))


def _parse(piece: FileSplit, text: bytes) -> pa.Table:
    if not text.strip():
        return table_of_rows([])
    columns = _by_arrow(piece, text) or _by_python(piece, text)
    for role in filter(columns.__contains__, _OPTIONAL):
        if columns[role].null_count and not pa.types.is_nested(columns[role].type):
            is_null = columns[role].type == pa.null()
            column = columns[role].cast(pa.int8()) if is_null else columns[role]
            columns[role] = column.fill_null(pa.scalar(1).cast(column.type))
    return updates_of(columns, piece.columns, piece.date_order)


def _by_arrow(piece: FileSplit, text: bytes) -> dict[str, Any] | None:
    """None unless the first rows show every field that matters, and its type.

    Left to infer, Arrow makes floats of large integers, dates of text, and a column of every key.
    """
    with suppress(InputError, UnicodeError, pa.ArrowException):
        text.decode()
        rows = [_object_of(line) for line in islice(io.BytesIO(text), _SAMPLE_ROWS) if line.strip()]
        names = _names_in(rows)
        names += [one for one in _OPTIONAL if one not in names and f'"{one}"'.encode() in text]
        if _has_other_keys(text, piece.columns.headers(), names):
            return None
        places = piece.columns.places(piece.file, names, are_optional=True)
        types = {names[at]: _type_of(role, names[at], rows) for role, at in places.items()}
        table = pyarrow.json.read_json(
            pa.BufferReader(text),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1),
            pyarrow.json.ParseOptions(pa.schema(types), unexpected_field_behavior="ignore"),
        )
        return {role: table[names[at]] for role, at in places.items()}
    return None


def _type_of(role: str, name: str, rows: list[dict[str, Any]]) -> pa.DataType:
    kinds = {type(row.get(name)) for row in rows} - {type(None)}
    if kinds == {str} or (not kinds and role == "op"):
        return pa.string()
    return pa.float64() if role == "weight" or (float in kinds and role not in ENDS) else pa.int64()


def _names_in(rows: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _has_other_keys(text: bytes, headers: set[str], names: list[str]) -> bool:
    """Whether one of the headers is a key in the text, other than as `names` spells it."""
    known = [name for name in names if name.lower() in headers]
    others = [f"(?i:{re.escape(one)})" for one in headers - {name.lower() for name in known}]
    others += [
        f"{re.escape(name[:at] + letter.swapcase())}(?i:{re.escape(name[at + 1 :])})"
        for name in known
        for at, letter in enumerate(name)
        if letter.swapcase() != letter
    ]
    pattern = rf'"({"|".join(others)})"\s*:'
    return bool(pc.match_substring_regex(pa.scalar(text, pa.large_binary()), pattern).as_py())


def _by_python(piece: FileSplit, text: bytes) -> dict[str, Any]:
    rows = [_object_of(line) for line in text.splitlines() if line.strip()]
    names = _names_in(rows)
    places = piece.columns.places(piece.file, names, are_optional=True)
    columns = {role: [row.get(names[at]) for row in rows] for role, at in places.items()}
    for role, values in columns.items():
        for value in values:
            if isinstance(value, list | dict | bool) or (role in ENDS and isinstance(value, float)):
                raise InputError(f"{role} cannot be {value!r:.100}")
    return {
        role: array_of(
            role, values if role in ENDS else [one if one is None else str(one) for one in values]
        )
        for role, values in columns.items()
    }


def _object_of(line: bytes) -> dict[str, Any]:
    try:
        row = json.loads(line.decode())
    except (ValueError, RecursionError) as error:
        raise InputError(f"the line {line!r:.200} is not JSON: {error}") from None
    if not isinstance(row, dict):
        raise InputError(f"the line {line!r:.200} is not one JSON object")
    return row
