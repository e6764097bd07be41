"""Splits a chunk of lines into columns of text, with Arrow."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Protocol

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.ingest.updates import BadValue, converted

QUOTED = re.compile(rb'"[^"]*"')
_EMPTY = pa.scalar("", pa.large_string())


class Splitter(Protocol):
    """One way to split lines into fields."""

    @property
    def delimiter(self) -> bytes | None:
        """The delimiter, if the format is a kind of CSV."""

    def rows(self, chunk: bytes) -> Iterator[bytes]:
        """Cuts a chunk into rows. Only sampling and locating bad rows need that."""

    def fields(self, chunk: bytes) -> list[Any]:
        """Returns one Arrow array per column. Raises an `InputError` if any row is malformed."""


class WhitespaceSplitter:
    """Splits lines at any run of spaces and tabs.

    Lines that start with one of the characters in `comments` are dropped. Every row must have
    `width` fields. If that is 0, the first row sets it.
    """

    delimiter = None

    def __init__(self, comments: str = "#%", width: int = 0) -> None:
        self._comments = comments
        self._width = width

    def rows(self, chunk: bytes) -> Iterator[bytes]:
        return io.BytesIO(chunk)

    def fields(self, chunk: bytes) -> list[Any]:
        regular = self._regular_fields(chunk)
        if regular:
            return regular
        lines = pc.utf8_trim_whitespace(lines_of(chunk))
        lines = lines.filter(pc.match_substring_regex(lines, f"^[^{self._comments}]"))
        if len(lines) == 0:
            return []
        rows = pc.ascii_split_whitespace(lines)
        widths = pc.list_value_length(rows)
        self._width = self._width or widths[0].as_py()
        index = pc.index(pc.not_equal(widths, self._width), True).as_py()
        if index >= 0:
            error = _ragged_row_error(lines[index].as_py(), widths[index].as_py(), self._width)
            raise InputError(f"{error}. Every space separates fields here, also one within an id")
        fields = [pc.list_element(rows, column) for column in range(self._width)]
        return list(map(_unquoted, fields)) if b'"' in chunk else fields

    def _regular_fields(self, chunk: bytes) -> list[Any] | None:
        """Splits with Arrow's CSV parser, which is much faster, or returns None if it cannot.

        That works if all fields are separated by single spaces, or all by single tabs.
        """
        delimiter, other = (b"\t", b" ") if b"\t" in chunk else (b" ", b"\t")
        irregular = (other, b'"', b"\v", b"\f", *(mark.encode() for mark in self._comments))
        if not self._width or not chunk.isascii() or any(byte in chunk for byte in irregular):
            return None
        with suppress(pa.ArrowInvalid):
            fields = _read_csv_columns(
                chunk, self._width, delimiter=delimiter.decode(), quote_char=False
            )
            if all(pc.min(pc.binary_length(field)).as_py() for field in fields):
                return fields
        return None


class DelimitedSplitter:
    """Splits CSV and TSV. The first row sets the number of fields.

    An id may start with # or %. So such a line is a comment only if a space or tab follows, or if
    it contains no delimiter.
    """

    def __init__(self, delimiter: bytes) -> None:
        self.delimiter = delimiter
        self._width = 0
        mark = rb"\x%02x" % delimiter[0]
        # The spaces that may surround a quoted field.
        pad = b"" if delimiter == b" " else b" *"
        # A comment line, such as '# a, b' or '#note'.
        comment = rb"^[#%%]+(?:[ \t][^\n]*|[^\n%s]*)$" % mark
        # The start of a field.
        start = rb"(?<![^\n%s])%s" % (mark, pad)
        quoted = rb'"(?:[^"]|"")*'
        # A quoted field whose closing quote is at the end of the field.
        closed = rb'%s(%s+")(?=%s(?:%s|$))' % (start, quoted, pad, mark)
        self._comment_or_quoted = re.compile(b"%s|%s" % (comment, closed), re.MULTILINE)
        # Its second group matches a quoted field that is not closed properly.
        self._closed_or_not = re.compile(rb'%s|%s("[^\n]*)' % (closed, start), re.MULTILINE)
        field = rb'(?:%s"%s|[^"\n%s][^\n%s]*|)' % (quoted, pad, mark, mark)
        # A whole chunk without a misplaced quote. Arrow evaluates this one, as a quick first test.
        self._well_quoted = (rb"^%s(?:[\n%s]%s)*$" % (field, mark, field)).decode()
        cell = rb'(?:%s"(?:[^"]|"")*+"%s|[^\n%s]*+)' % (pad, pad, mark)
        # One row, which may span lines inside quotes, or else one line of a malformed row.
        self._row = re.compile(
            rb"(?=[\s\S])(?:[#%%][^\n]*+|%s(?:%s%s)*+)(?:\n|\Z)|[^\n]+\n?" % (cell, mark, cell)
        )

    def rows(self, chunk: bytes) -> Iterator[bytes]:
        """Returns the rows: the lines, joined where a quoted field spans several."""
        return (row[0] for row in self._row.finditer(chunk)) if b'"' in chunk else io.BytesIO(chunk)

    def fields(self, chunk: bytes) -> list[Any]:
        if not chunk.isascii():
            lines_of(chunk)  # Raises if a line is not UTF-8.
        # Searching for one byte first avoids copying the chunk in the common case.
        if any(
            marker[-1:] in chunk and marker in b"\n" + chunk for marker in (b"\n#", b"\n%", b' "')
        ):
            # This drops comments, and spaces before quotes.
            chunk = self._comment_or_quoted.sub(rb"\1", chunk)
        first_row = re.search(rb"^[^\n]*\S[^\n]*", chunk, re.MULTILINE)
        if first_row is None:
            return []
        self._width = self._width or QUOTED.sub(b"", first_row[0]).count(self.delimiter) + 1
        self._check_quotes(chunk)
        fields = self._split(chunk)
        padding = {b" ", b"\t", b'"'} - {self.delimiter}
        if not chunk.isascii() or any(byte in chunk for byte in padding):
            fields = list(map(pc.utf8_trim_whitespace, fields))
        if pc.any(pc.equal(fields[0], "")).as_py():  # Spreadsheets write a blank row as ",,".
            filled = pc.not_equal(pc.binary_join_element_wise(*fields, _EMPTY), "")
            fields = [field.filter(filled) for field in fields]
        return fields

    def _check_quotes(self, chunk: bytes) -> None:
        """Raises on an unclosed quote, into which Arrow would read all the following rows."""
        if b'"' in chunk and not pc.match_substring_regex(chunk, self._well_quoted).as_py():
            for match in self._closed_or_not.finditer(chunk):
                if match[2]:
                    raise InputError(
                        "a quote is left open, or closed before its field ends, at"
                        f" {match[2].decode()!r:.100}"
                    )

    def _split(self, chunk: bytes) -> list[Any]:
        ragged = []

        def on_ragged(row: Any) -> str:
            if not row.text.strip(" \t" + self.delimiter.decode()):
                return "skip"
            ragged.append(_ragged_row_error(row.text, row.actual_columns, self._width))
            return "error"

        try:
            return _read_csv_columns(
                chunk, self._width, delimiter=self.delimiter.decode(), invalid_row_handler=on_ragged
            )
        except pa.ArrowInvalid as error:
            raise ragged[0] if ragged else InputError(str(error)) from None


def _unquoted(field: Any) -> Any:
    """Removes the quotes around values. Quotes do not protect a space in this format."""
    unclosed = field.filter(pc.match_substring_regex(field, '^"[^"]*$'))
    if len(unclosed):
        raise InputError(
            f"the quote in {unclosed[0].as_py()!r:.100} is left open; spaces separate the fields"
            " here, unless you give --delimiter space"
        )
    return pc.replace_substring_regex(field, '^"([^"]*)"$', r"\1")


def _read_csv_columns(chunk: bytes, width: int, **parse_options: Any) -> list[Any]:
    """Parses a chunk with Arrow's CSV reader into `width` contiguous arrays of text."""
    names = [str(index) for index in range(width)]
    table = csv.read_csv(
        pa.BufferReader(chunk if chunk.endswith(b"\n") else chunk + b"\n"),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(chunk) + 2),
        csv.ParseOptions(**parse_options),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
    )
    return [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        for column in table.columns
    ]


def unquoted_fields(chunk: bytes, delimiter: bytes, width: int) -> list[Any]:
    """Splits lines at every delimiter, for a format in which quotes have no meaning."""
    if not chunk.strip(b"\n"):
        return []
    if not chunk.isascii():
        lines_of(chunk)  # Raises if a line is not UTF-8.
    try:
        return _read_csv_columns(chunk, width, delimiter=delimiter.decode(), quote_char=False)
    except pa.ArrowInvalid as error:
        raise InputError(f"{error!s:.300}") from None


def lines_of(chunk: bytes) -> Any:
    """Returns the chunk's lines as an Arrow array of text. Raises if one is not UTF-8."""
    lines = pc.split_pattern(pa.array([chunk], pa.large_binary()), b"\n").flatten()
    try:
        return converted(lines, lambda part: part.cast(pa.large_string()), "")
    except BadValue as error:
        line = lines[error.row].as_py()
        raise InputError(
            f"the line {line!r:.200} is not UTF-8; give the file's --encoding"
        ) from None


def _ragged_row_error(line: str, width: int, expected: int) -> InputError:
    return InputError(f"the line {line!r:.200} has {width} fields; the first row has {expected}")
