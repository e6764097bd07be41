"""How the lines of an edge list are laid out, found from the top of the file, and their parser."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDS, updates_of, usual_roles
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.filesystem import warn
from beam_graphsketch.io.text import dates, sniffing
from beam_graphsketch.io.text.fields import DelimitedSplitter, Splitter, splitter_for
from beam_graphsketch.io.text.lines import Chunk, chunks_of
from beam_graphsketch.io.text.sniffing import Row
from beam_graphsketch.io.text.values import NUMBER, ids_of, numbers_of
from beam_graphsketch.parameters import DateOrder
from beam_graphsketch.sketches.ingest.updates import table_of_rows

_SAMPLE_ROWS = 1000
_MOST_TITLE_LINES = 30


@dataclass
class Layout:
    piece: FileSplit
    splitter: Splitter
    places: dict[str, int]
    first_line: int = 1
    titles: Row = ()
    date_order: DateOrder | None = None
    entries: tuple[int, ...] = field(default=(), kw_only=True)
    """How many rows the file says that it has, and any other counts that it may mean."""

    def declared(self) -> Iterator[pa.Table]:
        """The vertices that the top of the file declares."""
        return iter(())

    def parse(self, text: bytes) -> pa.Table:
        fields = self.splitter.fields(text)
        if not fields or len(fields[0]) == 0:
            return table_of_rows([])
        return self.updates(self._without_titles(text, fields))

    def updates(self, fields: list[Any]) -> pa.Table:
        return updates_of(self.values(fields), self.piece.columns, self.date_order)

    def values(self, fields: list[Any]) -> dict[str, Any]:
        delimiter = (
            self.splitter.delimiter if isinstance(self.splitter, DelimitedSplitter) else None
        )
        return {
            role: ids_of(self.piece.file, fields[at], delimiter is not None)
            if role in ENDS
            else numbers_of(fields[at], has_decimal_commas=delimiter == b";")
            for role, at in self.places.items()
        }

    def _without_titles(self, text: bytes, fields: list[Any]) -> list[Any]:
        """Files that were joined end to end repeat their header."""
        ends = {self.places[end]: self.titles[self.places[end]] for end in ENDS if self.titles}
        if not ends or any(
            NUMBER.fullmatch(one) or one.encode() not in text for one in ends.values()
        ):
            return fields
        is_header = pc.and_(*(pc.equal(fields[at], title) for at, title in ends.items()))
        for one, title in zip(fields, self.titles, strict=True):
            if pc.any(pc.not_equal(one.filter(is_header), title)).as_py():
                raise InputError("this header has other columns than the first; split the file")
        return [one.filter(pc.invert(is_header)) for one in fields]


def top_of(piece: FileSplit, first_line: int = 1) -> Iterator[Chunk]:
    """The chunks of the piece's file, from its top."""
    return chunks_of(replace(piece, start=0, stop=None, advance=lambda _: None), first_line)


def edge_list(piece: FileSplit, format: str | None) -> Layout | None:
    """None if the file has no row."""
    is_blank = True
    for chunk in top_of(piece):
        is_blank = is_blank and not chunk.text.strip()
        chunk = _below_title(piece, chunk, format)
        if splitter := splitter_for(chunk.text, format):
            for first, next_line in rows_in(chunk, splitter):
                return _layout(piece, chunk, splitter, first, next_line)
    if not is_blank:
        warn(piece.file, "there is nothing but comments; if its ids start with #, use --format csv")
    return None


def rows_in(chunk: Chunk, splitter: Splitter) -> Iterator[tuple[Row, int]]:
    """The first rows, one by one, each with the number of the line after it."""
    line = chunk.line
    for text in splitter.rows(chunk.text):
        try:
            fields = splitter.fields(text)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        line += text.count(b"\n") or 1
        if fields and len(fields[0]):
            yield [one[0].as_py() for one in fields], line


def _layout(
    piece: FileSplit, chunk: Chunk, splitter: Splitter, first: Row, next_line: int
) -> Layout:
    file = piece.file
    columns = piece.columns
    rows = _sample(chunk, splitter) or [first]
    has_header = piece.header
    if has_header is None:
        has_header = sniffing.starts_with_header(file, columns, rows)
    if has_header:
        layout = Layout(piece, splitter, columns.places(file, first), next_line, first)
    else:
        if len(first) > 2 and not columns.by_position and not columns.by_name:
            columns = replace(columns, by_position=sniffing.roles_without_header(file, rows))
        layout = Layout(piece, splitter, columns.untitled_places(first), chunk.line)
    layout.date_order = piece.date_order
    if "time" in layout.places and not piece.date_order:
        with suppress(InputError):
            layout.date_order = dates.order_shown_by(
                splitter.fields(chunk.text)[layout.places["time"]]
            )
    return layout


def _sample(chunk: Chunk, splitter: Splitter) -> list[Row]:
    """The first rows, less any that cannot be split."""

    def split(texts: list[bytes]) -> list[Row]:
        try:
            return list(
                zip(*(one.to_pylist() for one in splitter.fields(b"".join(texts))), strict=True)
            )
        except InputError:
            half = len(texts) // 2
            return split(texts[:half]) + split(texts[half:]) if half else []

    texts = splitter.rows(chunk.text)
    rows = list[Row]()
    while len(rows) < 2 and (some := list(islice(texts, _SAMPLE_ROWS))):
        rows += split(some)
    return rows


def _below_title(piece: FileSplit, chunk: Chunk, format: str | None) -> Chunk:
    """The chunk from its header on, if a title stands above one that is known by its names."""
    if piece.header is False:
        return chunk
    lines = chunk.text.split(b"\n", _MOST_TITLE_LINES)
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        header = _fields_of(line, format)
        if not _names_the_ends(piece, header):
            continue
        above = [row for line in lines[:number] if (row := _fields_of(line, format))]
        if any(len(row) == len(header) and all(row[:2]) and _has_number(row) for row in above):
            raise InputError(f"line {chunk.line + number} is a header, but rows stand above it")
        if above:
            warn(
                piece.file, f"the lines above the header in line {chunk.line + number} are skipped"
            )
        return Chunk(b"\n".join(lines[number:]), chunk.line + number)
    return chunk


def _fields_of(line: bytes, format: str | None) -> Row:
    splitter = splitter_for(line, format)
    try:
        return [one[0].as_py() for one in splitter.fields(line) if len(one)] if splitter else []
    except InputError:
        return [line.decode(errors="replace")]


def _names_the_ends(piece: FileSplit, row: Row) -> bool:
    chosen = dict(piece.columns.by_name)
    folded = {name.lower() for name in row}
    return all(
        chosen[end].lower() in folded if end in chosen else end in usual_roles(row) for end in ENDS
    )


def _has_number(row: Row) -> bool:
    return any(map(NUMBER.fullmatch, row))
