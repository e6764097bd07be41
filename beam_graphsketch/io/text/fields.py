"""Splits chunks of lines into columns of text, with Arrow."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.ingest.updates import BadValue, converted

_DELIMITERS = (b",", b";", b"\t")
_QUOTED = re.compile(rb'"[^"]*"')
_FIRST_ROW = re.compile(rb"^(?![ \t]*[#%])[^\n]*[^\s,;][^\n]*", re.MULTILINE)
_FIRST_DELIMITED_ROW = re.compile(rb"^(?![#%]+[ \t])[^\n,;\t]*[,;\t][^\n]*", re.MULTILINE)
_NUMBERS = re.compile(rb"[-+.\deE\s]*")
_LOOSE_TABS = re.compile(rb"^[#%]\S[^\n]*\t|^[^#%\n][^\n]*\t\t\S", re.MULTILINE)
_COMMA_IN_THIRD_FIELD = re.compile(rb"\d+ +\d+ +\S|[^\s,;]+ +[^\s,;]+ +(\{|-?\d+,\d+$)")
_EMPTY = pa.scalar("", pa.large_string())


class WhitespaceSplitter:
    """Splits at any run of spaces and tabs. The first row sets the number of fields."""

    def __init__(self, comments: str = "#%", width: int = 0) -> None:
        self._comments = comments
        self._width = width

    def rows(self, chunk: bytes) -> Iterator[bytes]:
        return io.BytesIO(chunk)

    def fields(self, chunk: bytes) -> list[Any]:
        if regular := self._regular_fields(chunk):
            return regular
        lines = pc.utf8_trim_whitespace(lines_of(chunk))
        lines = lines.filter(pc.match_substring_regex(lines, f"^[^{self._comments}]"))
        if len(lines) == 0:
            return []
        rows = pc.ascii_split_whitespace(lines)
        widths = pc.list_value_length(rows)
        self._width = self._width or widths[0].as_py()
        at = pc.index(pc.not_equal(widths, self._width), True).as_py()
        if at >= 0:
            raise _ragged(lines[at].as_py(), widths[at].as_py(), self._width)
        fields = [pc.list_element(rows, place) for place in range(self._width)]
        return list(map(_unquoted, fields)) if b'"' in chunk else fields

    def _regular_fields(self, chunk: bytes) -> list[Any] | None:
        """Where one space or one tab parts all fields, the parser of CSV is much faster."""
        delimiter, other = (b"\t", b" ") if b"\t" in chunk else (b" ", b"\t")
        odd = (other, b'"', b"\v", b"\f", *(message.encode() for message in self._comments))
        if not self._width or not chunk.isascii() or any(map(chunk.__contains__, odd)):
            return None
        with suppress(pa.ArrowInvalid):
            fields = _columns(chunk, self._width, delimiter=delimiter.decode(), quote_char=False)
            if all(pc.min(pc.binary_length(field)).as_py() for field in fields):
                return fields
        return None


class DelimitedSplitter:
    """CSV and TSV. An id may start with #, so a comment also has a space next, or no delimiter."""

    def __init__(self, delimiter: bytes) -> None:
        self.delimiter = delimiter
        self._width = 0
        # A comment, as in '# a, b' and '#note'; and a quoted field that ends where it should.
        comment = rb"^[#%%]+(?:[ \t][^\n]*|[^\n%s]*)$" % delimiter
        start = rb"(?<![^\n%s]) *" % delimiter
        quoted = rb'"(?:[^"]|"")*'
        closed = rb'%s(%s+")(?= *(?:%s|$))' % (start, quoted, delimiter)
        self._to_tidy = re.compile(b"%s|%s" % (comment, closed), re.MULTILINE)
        self._closed_or_not = re.compile(rb'%s|%s("[^\n]*)' % (closed, start), re.MULTILINE)
        field = rb'(?:%s" *|[^"\n%s][^\n%s]*|)' % (quoted, delimiter, delimiter)
        self._well_quoted = (rb"^%s(?:[\n%s]%s)*$" % (field, delimiter, field)).decode()
        cell = rb'(?: *"(?:[^"]|"")*+" *|[^\n%s]*+)' % delimiter
        self._row = re.compile(
            rb"(?=[\s\S])(?:[#%%][^\n]*+|%s(?:%s%s)*+)(?:\n|\Z)|[^\n]+\n?" % (cell, delimiter, cell)
        )

    def rows(self, chunk: bytes) -> Iterator[bytes]:
        """The lines, joined where a quoted field runs over several."""
        return (row[0] for row in self._row.finditer(chunk)) if b'"' in chunk else io.BytesIO(chunk)

    def fields(self, chunk: bytes) -> list[Any]:
        if not chunk.isascii():
            lines_of(chunk)
        if any(sign[-1:] in chunk and sign in b"\n" + chunk for sign in (b"\n#", b"\n%", b' "')):
            chunk = self._to_tidy.sub(rb"\1", chunk)  # drops comments, and spaces before quotes
        first_row = re.search(rb"^[^\n]*\S[^\n]*", chunk, re.MULTILINE)
        if first_row is None:
            return []
        self._width = self._width or _QUOTED.sub(b"", first_row[0]).count(self.delimiter) + 1
        self._check_quotes(chunk)
        fields = self._split(chunk)
        if not chunk.isascii() or any(
            map(chunk.__contains__, {b" ", b"\t", b'"'} - {self.delimiter})
        ):
            fields = list(map(pc.utf8_trim_whitespace, fields))
        if pc.any(pc.equal(fields[0], "")).as_py():  # spreadsheets write blank rows as ,,
            filled = pc.not_equal(pc.binary_join_element_wise(*fields, _EMPTY), "")
            fields = [field.filter(filled) for field in fields]
        return fields

    def _check_quotes(self, chunk: bytes) -> None:
        """Arrow would let a quote that is left open swallow the rows after it."""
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
            ragged.append(_ragged(row.text, row.actual_columns, self._width))
            return "error"

        try:
            return _columns(
                chunk, self._width, delimiter=self.delimiter.decode(), invalid_row_handler=on_ragged
            )
        except pa.ArrowInvalid as error:
            raise ragged[0] if ragged else InputError(str(error)) from None


Splitter = WhitespaceSplitter | DelimitedSplitter


def _unquoted(field: Any) -> Any:
    if cut := field.filter(pc.match_substring_regex(field, '^"[^"]*$'))[:1].to_pylist():
        raise InputError(f"the quote in {cut[0]!r:.100} is left open; spaces part the fields here")
    return pc.replace_substring_regex(field, '^"([^"]*)"$', r"\1")


def _columns(chunk: bytes, width: int, **parsing: Any) -> list[Any]:
    names = [str(place) for place in range(width)]
    table = csv.read_csv(
        pa.BufferReader(chunk if chunk.endswith(b"\n") else chunk + b"\n"),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(chunk) + 2),
        csv.ParseOptions(**parsing),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
    )
    return [one.chunk(0) if one.num_chunks == 1 else one.combine_chunks() for one in table.columns]


def splitter_for(chunk: bytes, format: str | None) -> Splitter | None:
    """None while there has been nothing but comments."""
    if format == "tsv":
        return DelimitedSplitter(b"\t")
    if format == "whitespace":
        return WhitespaceSplitter()
    first_row = _FIRST_ROW.search(chunk) or (format and _FIRST_DELIMITED_ROW.search(chunk))
    if not first_row:
        return None
    row = _QUOTED.sub(b"q", first_row[0]).strip()
    if format is None and re.search(rb"[^,;\t]\t", row):
        # Names may hold spaces. Numbers do not, and their columns may be lined up in any way.
        is_loose = _NUMBERS.fullmatch(row) or _LOOSE_TABS.search(chunk, 0, first_row.end())
        return WhitespaceSplitter() if is_loose else DelimitedSplitter(b"\t")
    if format is None and _COMMA_IN_THIRD_FIELD.match(row):
        return WhitespaceSplitter()
    delimiter = max(_DELIMITERS, key=row.count)
    return DelimitedSplitter(delimiter) if format or delimiter in row else WhitespaceSplitter()


def lines_of(chunk: bytes) -> Any:
    lines = pc.split_pattern(pa.array([chunk], pa.large_binary()), b"\n").flatten()
    try:
        return converted(lines, lambda part: part.cast(pa.large_string()), "")
    except BadValue as error:
        line = lines[error.row].as_py()
        raise InputError(
            f"the line {line!r:.200} is not UTF-8; give the file's --encoding"
        ) from None


def _ragged(line: str, width: int, expected: int) -> InputError:
    return InputError(f"the line {line!r:.200} has {width} fields; the first row has {expected}")
