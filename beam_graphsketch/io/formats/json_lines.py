"""Reads JSON Lines. A row without a delta, op or weight inserts one edge of weight 1.

An explicit null is a missing value instead, as an empty field is in CSV.

Arrow parses a chunk if its first rows reveal the schema. Otherwise Python's slower parser does.
"""

import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges import missing
from beam_graphsketch.io.edges.columns import ENDPOINTS, is_id
from beam_graphsketch.io.edges.conversion import Converter, Values
from beam_graphsketch.io.edges.dialects import dialect_of
from beam_graphsketch.io.edges.splits import FileSplit, Items
from beam_graphsketch.io.filesystem import warn
from beam_graphsketch.io.text.lines import Chunk, chunks_from_top, chunks_of, parse_chunks
from beam_graphsketch.sketches.ingest.updates import array_of, table_of_rows

_OPTIONAL_ROLES = ("delta", "op", "weight")
# Python parses this many rows of each chunk to find the schema for Arrow. More rows cost time in
# every chunk, while fewer send more chunks to the slow parser.
_SAMPLE_ROWS = 50


def read(split: FileSplit) -> Items:
    first = next(chunks_from_top(split), None)
    if first is not None:
        yield from parse_chunks(split, chunks_of(split), _Parser(split, first.text).parse)


def read_chunks(split: FileSplit, chunks: Iterator[Chunk]) -> Items:
    """Reads the chunks of a whole file whose lines are JSON objects."""
    first = next(chunks, None)
    if first is not None:
        yield from parse_chunks(split, chain([first], chunks), _Parser(split, first.text).parse)


class _Parser:
    """Parses lines of JSON, with what the top of their file has shown."""

    def __init__(self, split: FileSplit, top: bytes) -> None:
        if split.columns.by_position:
            raise InputError(
                "JSON has no order of columns; choose fields by name, as src=NAME,dst=NAME"
            )
        self._split = split
        self._defaults = _defaults_of(split)
        _warn_of_absent_fields(split, top)
        rows = _good_rows(top)
        names = _names_in(rows)
        # The ids' fields, by role. A row that lacks one of them has a missing end.
        self._id_names: dict[str, str] = {}
        with suppress(InputError):
            indices = split.columns.role_indices(split.file, names, are_optional=True)
            self._id_names = {role: names[index] for role, index in indices.items() if is_id(role)}
        sample = {
            role: [row.get(name) for row in rows if not isinstance(row.get(name), list | dict)]
            for role, name in self._id_names.items()
        }
        self._converter = Converter(split, dialect_of(names)).for_sample(sample)

    def parse(self, text: bytes) -> pa.Table:
        """Parses whole lines into a table of updates. Raises if any of them is bad."""
        if not text.strip():
            return table_of_rows([])
        columns = self._parse_with_arrow(text) or self._parse_with_python(text)
        return self._converter.updates(columns)

    def _names_by_role(self, names: list[str]) -> dict[str, str]:
        columns = self._split.columns
        lowered = {name.lower() for name in names}
        for role, name in self._id_names.items():
            spellings = columns.headers_of(role) if role in ENDPOINTS else set()
            if name not in names and not lowered & spellings:
                names = [*names, name]
        indices = columns.role_indices(self._split.file, names, are_optional=True)
        return {role: names[index] for role, index in indices.items()}

    def _other_spellings(self, role: str, name: str, names: list[str]) -> list[str]:
        """Returns the other fields that could hold an end, as rows of merged logs may have."""
        if role not in ENDPOINTS or self._split.columns.lists_vertices:
            return []
        spellings = self._split.columns.headers_of(role)
        return [other for other in names if other != name and other.lower() in spellings]

    def _parse_with_arrow(self, text: bytes) -> Values | None:
        """Parses with Arrow into columns by role, or returns None if that could misread the text.

        The schema is taken from the first rows. If Arrow inferred it, large integers would become
        floats, some text would become dates, and every distinct key would get a column.
        """
        with suppress(InputError, UnicodeError, pa.ArrowException):
            text.decode()  # Raises unless the text is UTF-8.
            top = islice(io.BytesIO(text), _SAMPLE_ROWS)
            rows = [_object_of(line) for line in top if line.strip()]
            names = _names_in(rows)
            names += [
                key for key in _OPTIONAL_ROLES if key not in names and f'"{key}"'.encode() in text
            ]
            by_role = self._names_by_role(names)
            headers = self._split.columns.headers()
            if _has_other_keys(text, headers, list({*names, *by_role.values()})):
                return None
            types = {name: _type_of(role, name, rows) for role, name in by_role.items()}
            table = pyarrow.json.read_json(
                pa.BufferReader(text),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1),
                pyarrow.json.ParseOptions(pa.schema(types), unexpected_field_behavior="ignore"),
            )
            columns = {role: table[name] for role, name in by_role.items()}
            if any(
                columns[role].null_count and self._other_spellings(role, name, names)
                for role, name in by_role.items()
            ):
                return None
            for role in self._defaults.keys() & columns.keys():
                if not columns[role].null_count:
                    continue
                # Arrow gives a null both for an absent field and for an explicit null.
                if _has_match(text, rf'"{re.escape(by_role[role])}"\s*:\s*null'):
                    return None
                default = pa.scalar(self._defaults[role], pa.string()).cast(columns[role].type)
                columns[role] = columns[role].fill_null(default)
            return columns
        return None

    def _parse_with_python(self, text: bytes) -> Values:
        """Parses with Python's `json` into columns by role."""
        rows = [_object_of(line) for line in text.splitlines() if line.strip()]
        columns = {}
        names = _names_in(rows)
        for role, name in self._names_by_role(names).items():
            values = [row.get(name, self._defaults.get(role)) for row in rows]
            for other in self._other_spellings(role, name, names):
                # A field that some row has beside the end itself means something else.
                if not any(name in row and other in row for row in rows):
                    values = [row.get(other, one) for row, one in zip(rows, values, strict=True)]
            for value in values:
                is_inexact_id = is_id(role) and isinstance(value, float)
                if isinstance(value, list | dict | bool) or is_inexact_id:
                    raise InputError(f"{role} cannot be {value!r:.100}")
            if not is_id(role):  # Text lets one column mix integers, floats and words.
                values = [None if value is None else str(value) for value in values]
            columns[role] = array_of(role, values)
        return columns


def _defaults_of(split: FileSplit) -> dict[str, str | None]:
    """Returns what a row means if it lacks an optional field: its partition's value, or else 1."""
    partition = split.columns.partition_values(split.file, {})
    defaults: dict[str, str | None] = dict.fromkeys(_OPTIONAL_ROLES, "1")
    if (
        split.limits_weights
    ):  # A deletion that took the weight 1 would be dropped, and its edge kept.
        defaults["weight"] = None
    return {role: partition.get(role, default) for role, default in defaults.items()}


def _warn_of_absent_fields(split: FileSplit, top: bytes) -> None:
    text = top.decode(errors="replace").lower()
    partition = split.columns.partition_values(split.file, {})
    for role, name in split.columns.by_name:
        is_expected = role in _OPTIONAL_ROLES and name != "_" and role not in partition
        if is_expected and f'"{name.lower()}"' not in text:
            warn(split.file, f"none of its first rows has the field {name!r}, so their {role} is 1")


def _good_rows(text: bytes) -> list[dict[str, Any]]:
    """Returns the objects in the first lines, and leaves out the lines that are not one."""
    rows = []
    for line in islice(io.BytesIO(text), missing.SAMPLE_ROWS):
        with suppress(InputError):
            rows.append(_object_of(line))
    return rows


def _type_of(role: str, name: str, rows: list[dict[str, Any]]) -> pa.DataType:
    """Chooses the Arrow type of the field `name` from its values in the sampled rows."""
    types = {type(row.get(name)) for row in rows} - {type(None)}
    if types == {str} or (not types and role == "op"):
        return pa.string()
    if role == "weight" or (float in types and not is_id(role)):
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
    return _has_match(text, rf'"({"|".join(others)})"\s*:')


def _has_match(text: bytes, pattern: str) -> bool:
    return bool(pc.match_substring_regex(pa.scalar(text, pa.large_binary()), pattern).as_py())


def _object_of(line: bytes) -> dict[str, Any]:
    try:
        row = json.loads(line.decode())
    except (ValueError, RecursionError) as error:
        raise InputError(f"the line {line!r:.200} is not JSON: {error}") from None
    if not isinstance(row, dict):
        raise InputError(f"the line {line!r:.200} is not one JSON object")
    return row
