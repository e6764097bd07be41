"""Reads JSON Lines. A row without a delta, op or weight inserts one edge of weight 1.

Arrow parses a chunk if its first rows reveal the schema. Otherwise Python's slower parser does.
"""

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
from beam_graphsketch.io.edges.columns import ENDPOINTS, updates_of
from beam_graphsketch.io.edges.splits import FileSplit, Items
from beam_graphsketch.io.filesystem import warn
from beam_graphsketch.io.text.layouts import chunks_from_top
from beam_graphsketch.io.text.lines import chunks_of, parse_chunks
from beam_graphsketch.sketches.ingest.updates import array_of, table_of_rows

_OPTIONAL_ROLES = ("delta", "op", "weight")
# Python parses this many rows of each chunk to find the schema for Arrow. More rows cost time in
# every chunk, while fewer send more chunks to the slow parser.
_SAMPLE_ROWS = 50


def read(split: FileSplit) -> Items:
    if split.columns.by_position:
        raise InputError(
            "JSON has no order of columns; choose fields by name, as src=NAME,dst=NAME"
        )
    first_chunk = next(chunks_from_top(split), None)
    top = first_chunk.text.decode(errors="replace").lower() if first_chunk else ""
    for role, name in split.columns.by_name:
        if role in _OPTIONAL_ROLES and name != "_" and top and f'"{name.lower()}"' not in top:
            warn(split.file, f"none of its first rows has the field {name!r}, so their {role} is 1")
    return parse_chunks(split, chunks_of(split), functools.partial(_parse, split))


def _parse(split: FileSplit, text: bytes) -> pa.Table:
    """Parses whole lines into a table of updates. Raises if any of them is bad."""
    if not text.strip():
        return table_of_rows([])
    columns = _parse_with_arrow(split, text) or _parse_with_python(split, text)
    for role in _OPTIONAL_ROLES:
        if role not in columns:
            continue
        if columns[role].null_count and not pa.types.is_nested(columns[role].type):
            is_null = columns[role].type == pa.null()
            column = columns[role].cast(pa.int8()) if is_null else columns[role]
            columns[role] = column.fill_null(pa.scalar(1).cast(column.type))
    return updates_of(columns, split.columns, split.date_order)


def _parse_with_arrow(split: FileSplit, text: bytes) -> dict[str, Any] | None:
    """Parses with Arrow into columns by role, or returns None if that could misread the text.

    The schema is taken from the first rows. If Arrow inferred it, large integers would become
    floats, some text would become dates, and every distinct key would get a column.
    """
    with suppress(InputError, UnicodeError, pa.ArrowException):
        text.decode()  # Raises unless the text is UTF-8.
        rows = [_object_of(line) for line in islice(io.BytesIO(text), _SAMPLE_ROWS) if line.strip()]
        names = _names_in(rows)
        names += [
            key for key in _OPTIONAL_ROLES if key not in names and f'"{key}"'.encode() in text
        ]
        if _has_other_keys(text, split.columns.headers(), names):
            return None
        indices = split.columns.role_indices(split.file, names, are_optional=True)
        types = {
            names[index]: _type_of(role, names[index], rows) for role, index in indices.items()
        }
        table = pyarrow.json.read_json(
            pa.BufferReader(text),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1),
            pyarrow.json.ParseOptions(pa.schema(types), unexpected_field_behavior="ignore"),
        )
        return {role: table[names[index]] for role, index in indices.items()}
    return None


def _type_of(role: str, name: str, rows: list[dict[str, Any]]) -> pa.DataType:
    """Chooses the Arrow type of the field `name` from its values in the sampled rows."""
    types = {type(row.get(name)) for row in rows} - {type(None)}
    if types == {str} or (not types and role == "op"):
        return pa.string()
    if role == "weight" or (float in types and role not in ENDPOINTS):
        return pa.float64()
    return pa.int64()


def _names_in(rows: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _has_other_keys(text: bytes, headers: set[str], names: list[str]) -> bool:
    """Returns whether the text has a key among `headers` that is not spelled as in `names`.

    Arrow would silently ignore such a key, and it could hold a deletion.
    """
    known = [name for name in names if name.lower() in headers]
    others = [f"(?i:{re.escape(key)})" for key in headers - {name.lower() for name in known}]
    # Match each known name where its spelling first differs in the case of a letter.
    others += [
        f"{re.escape(name[:index] + letter.swapcase())}(?i:{re.escape(name[index + 1 :])})"
        for name in known
        for index, letter in enumerate(name)
        if letter.swapcase() != letter
    ]
    pattern = rf'"({"|".join(others)})"\s*:'
    return bool(pc.match_substring_regex(pa.scalar(text, pa.large_binary()), pattern).as_py())


def _parse_with_python(split: FileSplit, text: bytes) -> dict[str, Any]:
    """Parses with Python's `json` into columns by role."""
    rows = [_object_of(line) for line in text.splitlines() if line.strip()]
    names = _names_in(rows)
    indices = split.columns.role_indices(split.file, names, are_optional=True)
    columns = {role: [row.get(names[index]) for row in rows] for role, index in indices.items()}
    for role, values in columns.items():
        for value in values:
            if isinstance(value, list | dict | bool) or (
                role in ENDPOINTS and isinstance(value, float)
            ):
                raise InputError(f"{role} cannot be {value!r:.100}")
    arrays = {}
    for role, values in columns.items():
        if role not in ENDPOINTS:  # Text lets one column mix integers, floats and words.
            values = [None if value is None else str(value) for value in values]
        arrays[role] = array_of(role, values)
    return arrays


def _object_of(line: bytes) -> dict[str, Any]:
    try:
        row = json.loads(line.decode())
    except (ValueError, RecursionError) as error:
        raise InputError(f"the line {line!r:.200} is not JSON: {error}") from None
    if not isinstance(row, dict):
        raise InputError(f"the line {line!r:.200} is not one JSON object")
    return row
