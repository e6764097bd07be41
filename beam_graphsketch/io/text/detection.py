"""Detects the layout of a text edge list from the top of its file.

`edge_list_layout` is the one entry to all guessing: of the delimiter (`delimiters`), of a title,
and of the header and the roles (`sniffing`). Every split of a file detects the layout again from
the same first lines, so all splits agree without communicating.
"""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDPOINTS, usual_roles
from beam_graphsketch.io.edges.conversion import Converter
from beam_graphsketch.io.edges.dialects import dialect_of, implied_header
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.filesystem import warn
from beam_graphsketch.io.text import dates, role_guessing, sniffing
from beam_graphsketch.io.text.delimiters import splitter_for, splitter_for_vertices
from beam_graphsketch.io.text.fields import Splitter
from beam_graphsketch.io.text.layouts import Layout, rows_in
from beam_graphsketch.io.text.lines import Chunk, chunks_from_top
from beam_graphsketch.io.text.sniffing import Row
from beam_graphsketch.io.text.values import NUMBER

# The header and the roles are guessed from this many rows. Every split examines them in Python, so
# a larger sample would give surer guesses but a slower start.
_SAMPLE_ROWS = 1000
# A header is looked for in this many lines, since an export may put a title above it. The limit
# bounds the cost for a file without a header, as each line is split separately.
_MAX_TITLE_LINES = 30
# A line that could be an id as well as a comment.
_HASHTAG = re.compile(rb"^[#%]\w+$", re.MULTILINE)


def edge_list_layout(split: FileSplit, format: str | None) -> Layout | None:
    """Detects the layout of a CSV, TSV or whitespace-separated file. None if it has no rows."""
    is_blank = True
    for chunk in chunks_from_top(split):
        if chunk.text.isspace():
            continue
        is_blank = False
        if split.columns.lists_vertices:
            splitter = splitter_for_vertices(chunk.text, format)
            if _HASHTAG.search(chunk.text):
                warn(split.file, "a line that starts with # or % is a comment; quote such an id")
        else:
            chunk = _below_title(split, chunk, format)
            splitter = splitter_for(chunk.text, format, split.delimiter)
        if splitter is None:
            continue
        found = next(rows_in(chunk, splitter), None)
        if found is not None:
            first, next_line = found
            return _detect_layout(split, chunk, splitter, first, next_line)
    if not is_blank:
        warn(split.file, "there is nothing but comments; if its ids start with #, use --format csv")
    return None


def layout_with_sample(
    split: FileSplit, chunk: Chunk, splitter: Splitter, indices: dict[str, int], names: Row = ()
) -> Layout:
    """Returns the layout for known roles. `chunk` has the first rows, and `names` their headers."""
    rows = _sample_rows(chunk, splitter)
    return Layout(_converter(split, chunk, splitter, indices, names, rows), splitter, indices)


def _detect_layout(
    split: FileSplit, chunk: Chunk, splitter: Splitter, first: Row, next_line: int
) -> Layout:
    """Decides on the header and the roles, given the file's first row."""
    file = split.file
    columns = split.columns
    rows = _sample_rows(chunk, splitter) or [first]
    implied = () if split.header or columns.by_position else implied_header(first)
    if implied:
        indices = columns.role_indices(file, implied)
        return layout_with_sample(split, chunk, splitter, indices, implied)
    has_header = split.header
    if has_header is None:
        has_header = sniffing.starts_with_header(file, columns, rows)
    if has_header:
        sniffing.refuse_unnamed_columns(columns, rows)
        indices = columns.role_indices(file, first)
        converter = _converter(split, chunk, splitter, indices, first, rows[1:])
        return Layout(converter, splitter, indices, next_line, first)
    are_roles_known = columns.by_position or columns.lists_vertices or columns.needs_header(file)
    if not are_roles_known:
        is_spaced = splitter.delimiter is None
        columns = replace(columns, by_position=role_guessing.roles_of(file, rows, is_spaced))
    indices = columns.indices_by_position(file, first)
    converter = _converter(split, chunk, splitter, indices, (), rows)
    return Layout(converter, splitter, indices, chunk.line)


def _converter(
    split: FileSplit,
    chunk: Chunk,
    splitter: Splitter,
    indices: dict[str, int],
    names: Row,
    rows: list[Row],
) -> Converter:
    """Returns a converter that knows the dialect, the date order, and which ids are integers."""
    date_order = None
    if "time" in indices and not split.date_order:
        with suppress(InputError, IndexError):
            date_order = dates.order_shown_by(splitter.fields(chunk.text)[indices["time"]])
    # A concatenated file repeats its header.
    rows = [row for row in rows if tuple(row) != tuple(names)]
    sample = {role: [row[index] for row in rows] for role, index in indices.items()}
    return Converter(split, dialect_of(names), date_order).for_sample(sample)


def _sample_rows(chunk: Chunk, splitter: Splitter) -> list[Row]:
    """Returns the chunk's first rows, leaving out those that cannot be split into fields."""

    def good_rows(texts: list[bytes]) -> list[Row]:
        try:
            columns = splitter.fields(b"".join(texts))
        except InputError:
            half = len(texts) // 2
            return good_rows(texts[:half]) + good_rows(texts[half:]) if half else []
        return list(zip(*(column.to_pylist() for column in columns), strict=True))

    texts = splitter.rows(chunk.text)
    rows: list[Row] = []
    while len(rows) < 2:  # Recognising a header takes two rows.
        batch = list(islice(texts, _SAMPLE_ROWS))
        if not batch:
            break
        rows += good_rows(batch)
    return rows


def _below_title(split: FileSplit, chunk: Chunk, format: str | None) -> Chunk:
    """Drops any title lines above a header that names both endpoints.

    Raises if those lines look like edges. Returns the chunk unchanged if it has no such header.
    """
    if split.header is False:
        return chunk
    lines = chunk.text.split(b"\n", _MAX_TITLE_LINES)
    for number, line in enumerate(lines[:_MAX_TITLE_LINES]):
        header = _fields_of(split, line, format)
        if not _names_both_endpoints(split, header):
            continue
        earlier_rows = (_fields_of(split, earlier, format) for earlier in lines[:number])
        above = [row for row in earlier_rows if row]
        if any(len(row) == len(header) and all(row[:2]) and _has_number(row) for row in above):
            raise InputError(f"line {chunk.line + number} is a header, but rows stand above it")
        if above:
            warn(
                split.file, f"the lines above the header in line {chunk.line + number} are skipped"
            )
        return Chunk(b"\n".join(lines[number:]), chunk.line + number)
    return chunk


def _fields_of(split: FileSplit, line: bytes, format: str | None) -> Row:
    """Splits one line by itself. A malformed line counts as a single field."""
    splitter = splitter_for(line, format, split.delimiter)
    if splitter is None:
        return []
    try:
        return [column[0].as_py() for column in splitter.fields(line) if len(column)]
    except InputError:
        return [line.decode(errors="replace")]


def _names_both_endpoints(split: FileSplit, row: Row) -> bool:
    """Returns whether the row has headers for both src and dst, chosen or usual ones."""
    chosen = dict(split.columns.by_name)
    lowered = {name.lower() for name in row}
    usual = usual_roles(row)

    def is_named(end: str) -> bool:
        if end not in chosen:
            return end in usual
        name = chosen[end].lower()
        return name in lowered or lowered.issuperset(name.split("+"))

    return all(map(is_named, ENDPOINTS))


def _has_number(row: Row) -> bool:
    return any(map(NUMBER.fullmatch, row))
