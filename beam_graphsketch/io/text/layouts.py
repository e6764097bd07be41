"""Detects the layout of a text edge list from the top of its file, and parses lines by it.

Every split of a file detects the layout again from the same first lines, so all splits agree
without communicating.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDPOINTS, updates_of, usual_roles
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.filesystem import warn
from beam_graphsketch.io.text import dates, sniffing
from beam_graphsketch.io.text.fields import DelimitedSplitter, Splitter, splitter_for
from beam_graphsketch.io.text.lines import Chunk, chunks_of
from beam_graphsketch.io.text.sniffing import Row
from beam_graphsketch.io.text.values import NUMBER, ids_of, numbers_of
from beam_graphsketch.parameters import DateOrder
from beam_graphsketch.sketches.ingest.updates import table_of_rows

# The header and the roles are guessed from this many rows. Every split examines them in Python, so
# a larger sample would give surer guesses but a slower start.
_SAMPLE_ROWS = 1000
# A header is looked for in this many lines, since an export may put a title above it. The limit
# bounds the cost for a file without a header, as each line is split separately.
_MAX_TITLE_LINES = 30


@dataclass
class Layout:
    """How to split the lines of an edge list into fields, and which field has which role."""

    split: FileSplit
    splitter: Splitter
    role_indices: dict[str, int]
    """The index of the column for each role that is read."""
    first_line: int = 1
    """The number of the first line after the header or preamble."""
    header: Row = ()
    """The fields of the header, if there is one."""
    date_order: DateOrder | None = None
    declared_row_counts: tuple[int, ...] = field(default=(), kw_only=True)
    """The number of rows that the file declares, followed by any other counts it could mean."""

    def declared_vertices(self) -> Iterator[pa.Table]:
        """Yields the vertices that the file's preamble declares. A plain edge list has none."""
        return iter(())

    def parse(self, text: bytes) -> pa.Table:
        """Parses whole lines into a table of updates. Raises if any of them is bad."""
        fields = self.splitter.fields(text)
        if not fields or len(fields[0]) == 0:
            return table_of_rows([])
        return self.updates(self._without_repeated_headers(text, fields))

    def updates(self, fields: list[Any]) -> pa.Table:
        """Converts columns of text into a table of validated updates."""
        return updates_of(self.values(fields), self.split.columns, self.date_order)

    def values(self, fields: list[Any]) -> dict[str, Any]:
        """Converts the columns that have a role to ids or numbers, keyed by role."""
        delimiter = (
            self.splitter.delimiter if isinstance(self.splitter, DelimitedSplitter) else None
        )
        values = {}
        for role, index in self.role_indices.items():
            if role in ENDPOINTS:
                values[role] = ids_of(self.split.file, fields[index], delimiter is not None)
            else:
                values[role] = numbers_of(fields[index], has_decimal_commas=delimiter == b";")
        return values

    def _without_repeated_headers(self, text: bytes, fields: list[Any]) -> list[Any]:
        """Drops the rows that repeat the header, as happens in concatenated files."""
        if not self.header:
            return fields
        names = {self.role_indices[end]: self.header[self.role_indices[end]] for end in ENDPOINTS}
        # A numeric header cannot be told from an edge, and one that is absent needs no search.
        if any(NUMBER.fullmatch(name) or name.encode() not in text for name in names.values()):
            return fields
        is_header = pc.and_(*(pc.equal(fields[index], name) for index, name in names.items()))
        for column, name in zip(fields, self.header, strict=True):
            if pc.any(pc.not_equal(column.filter(is_header), name)).as_py():
                raise InputError("this header has other columns than the first; split the file")
        return [column.filter(pc.invert(is_header)) for column in fields]


def chunks_from_top(split: FileSplit, first_line: int = 1) -> Iterator[Chunk]:
    """Yields chunks from the top of the file, wherever the split starts, reporting no progress."""
    return chunks_of(replace(split, start=0, stop=None, report_progress=lambda _: None), first_line)


def edge_list_layout(split: FileSplit, format: str | None) -> Layout | None:
    """Detects the layout of a CSV, TSV or whitespace-separated file. None if it has no rows."""
    is_blank = True
    for chunk in chunks_from_top(split):
        is_blank = is_blank and not chunk.text.strip()
        chunk = _below_title(split, chunk, format)
        splitter = splitter_for(chunk.text, format)
        if splitter is None:
            continue
        found = next(rows_in(chunk, splitter), None)
        if found is not None:
            first, next_line = found
            return _detect_layout(split, chunk, splitter, first, next_line)
    if not is_blank:
        warn(split.file, "there is nothing but comments; if its ids start with #, use --format csv")
    return None


def rows_in(chunk: Chunk, splitter: Splitter) -> Iterator[tuple[Row, int]]:
    """Yields the chunk's rows one at a time, each with the number of the line after it."""
    line = chunk.line
    for text in splitter.rows(chunk.text):
        try:
            fields = splitter.fields(text)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        line += text.count(b"\n") or 1
        if fields and len(fields[0]):
            yield [column[0].as_py() for column in fields], line


def _detect_layout(
    split: FileSplit, chunk: Chunk, splitter: Splitter, first: Row, next_line: int
) -> Layout:
    """Decides on the header, the roles and the date order, given the file's first row."""
    file = split.file
    columns = split.columns
    rows = _sample_rows(chunk, splitter) or [first]
    has_header = split.header
    if has_header is None:
        has_header = sniffing.starts_with_header(file, columns, rows)
    if has_header:
        layout = Layout(split, splitter, columns.role_indices(file, first), next_line, first)
    else:
        if len(first) > 2 and not columns.by_position and not columns.by_name:
            columns = replace(columns, by_position=sniffing.roles_without_header(file, rows))
        layout = Layout(split, splitter, columns.indices_by_position(first), chunk.line)
    layout.date_order = split.date_order
    if "time" in layout.role_indices and not split.date_order:
        with suppress(InputError):
            times = splitter.fields(chunk.text)[layout.role_indices["time"]]
            layout.date_order = dates.order_shown_by(times)
    return layout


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
        header = _fields_of(line, format)
        if not _names_both_endpoints(split, header):
            continue
        earlier_rows = (_fields_of(earlier, format) for earlier in lines[:number])
        above = [row for row in earlier_rows if row]
        if any(len(row) == len(header) and all(row[:2]) and _has_number(row) for row in above):
            raise InputError(f"line {chunk.line + number} is a header, but rows stand above it")
        if above:
            warn(
                split.file, f"the lines above the header in line {chunk.line + number} are skipped"
            )
        return Chunk(b"\n".join(lines[number:]), chunk.line + number)
    return chunk


def _fields_of(line: bytes, format: str | None) -> Row:
    """Splits one line by itself. A malformed line counts as a single field."""
    splitter = splitter_for(line, format)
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
    return all(
        chosen[end].lower() in lowered if end in chosen else end in usual for end in ENDPOINTS
    )


def _has_number(row: Row) -> bool:
    return any(map(NUMBER.fullmatch, row))
