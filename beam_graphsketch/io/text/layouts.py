"""The `Layout` of a text edge list, which parses its lines into updates."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import is_id
from beam_graphsketch.io.edges.conversion import Converter, Values
from beam_graphsketch.io.text.fields import Splitter
from beam_graphsketch.io.text.lines import Chunk
from beam_graphsketch.io.text.sniffing import Row
from beam_graphsketch.io.text.values import NUMBER, ids_of, numbers_of
from beam_graphsketch.sketches.ingest.updates import table_of_rows

# Comments are skipped this many lines at a time, since each call of a splitter has a fixed cost.
_SKIPPED_LINES = 1000


@dataclass
class Layout:
    """How to split the lines of an edge list into fields, and which field has which role."""

    converter: Converter
    splitter: Splitter
    role_indices: dict[str, int]
    """The index of the column for each role that is read."""
    first_line: int = 1
    """The number of the first line after the header or preamble."""
    header: Row = ()
    """The fields of the header, if there is one."""
    declared_row_counts: tuple[int, ...] = field(default=(), kw_only=True)
    """The number of rows that the file declares, followed by any other counts it could mean."""
    may_have_more_rows: bool = field(default=False, kw_only=True)

    def declared_vertices(self) -> Iterator[pa.Table]:
        """Yields the vertices that the file's preamble declares. A plain edge list has none."""
        return iter(())

    def check_row_count(self, rows: int) -> None:
        """Raises if the file declares another number of rows, as it does if it was cut off."""
        expected = self.declared_row_counts
        if (
            expected
            and rows not in expected
            and not (self.may_have_more_rows and rows > expected[0])
        ):
            raise InputError(f"it says that it has {expected[0]} entries, but it has {rows}")

    def parse(self, text: bytes) -> pa.Table:
        """Parses whole lines into a table of updates. Raises if any of them is bad."""
        fields = self.splitter.fields(text)
        if not fields or len(fields[0]) == 0:
            return table_of_rows([])
        return self.updates(self._without_repeated_headers(text, fields))

    def updates(self, fields: list[Any]) -> pa.Table:
        """Converts columns of text into a table of validated updates."""
        return self.converter.updates(self.values(fields))

    def values(self, fields: list[Any]) -> Values:
        """Converts the columns that have a role to ids or numbers, keyed by role."""
        delimiter = self.splitter.delimiter
        values = {}
        for role, index in self.role_indices.items():
            if is_id(role):
                values[role] = ids_of(self.converter.split.file, fields[index], bool(delimiter))
            else:
                values[role] = numbers_of(fields[index], has_decimal_commas=delimiter == b";")
        return values

    def _without_repeated_headers(self, text: bytes, fields: list[Any]) -> list[Any]:
        """Drops the rows that repeat the header, as happens in concatenated files."""
        indices = [index for role, index in self.role_indices.items() if is_id(role)]
        # With one column of ids, a header cannot be told from a vertex of that name.
        if not self.header or len(indices) < 2:
            return fields
        names = {index: self.header[index] for index in indices}
        # A numeric header cannot be told from an edge, and one that is absent needs no search.
        if any(NUMBER.fullmatch(name) or name.encode() not in text for name in names.values()):
            return fields
        first, last = (pc.equal(fields[index], names[index]) for index in (indices[0], indices[-1]))
        is_header = pc.and_(first, last)
        for column, name in zip(fields, self.header, strict=True):
            if pc.any(pc.not_equal(column.filter(is_header), name)).as_py():
                raise InputError("this header has other columns than the first; split the file")
        return [column.filter(pc.invert(is_header)) for column in fields]


def rows_in(chunk: Chunk, splitter: Splitter) -> Iterator[tuple[Row, int]]:
    """Yields the chunk's rows one at a time, each with the number of the line after it."""
    line = chunk.line
    texts = splitter.rows(chunk.text)
    while batch := list(islice(texts, _SKIPPED_LINES)):
        if len(batch) == _SKIPPED_LINES and _has_no_row(b"".join(batch), splitter):
            line += sum(text.count(b"\n") for text in batch)
            continue
        for text in batch:
            try:
                fields = splitter.fields(text)
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
            line += text.count(b"\n") or 1
            if fields and len(fields[0]):
                yield [column[0].as_py() for column in fields], line


def _has_no_row(text: bytes, splitter: Splitter) -> bool:
    try:
        fields = splitter.fields(text)
    except InputError:
        return False
    return not fields or len(fields[0]) == 0
