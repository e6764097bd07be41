"""Chooses how to split the lines of a text edge list, from its first rows."""

import re
from itertools import islice

from beam_graphsketch.io.text.fields import QUOTED, DelimitedSplitter, Splitter, WhitespaceSplitter

_COMMON_DELIMITERS = (b",", b";", b"\t")
# Hive's default. No id holds it, so it needs no further evidence.
_CONTROL_A = b"\x01"
_BAR = b"|"
# A line that is neither blank nor starts with # or %.
_ROW = re.compile(rb"^(?![ \t]*[#%])[^\n]*[^\s,;][^\n]*", re.MULTILINE)
# A line with a delimiter, which may start with an id such as #tag, but is not a '# comment'.
_DELIMITED_ROW = re.compile(rb"^(?![#%]+[ \t])[^\n,;\t]*[,;\t][^\n]*", re.MULTILINE)
_NUMBERS = re.compile(rb"[-+.\deE\s]*")
# Signs that tabs only align the columns: a header such as '#From<tab>To', or two tabs in a row.
_LOOSE_TABS = re.compile(rb"^[#%]\S[^\n]*\t|^[^#%\n][^\n]*\t\t\S", re.MULTILINE)
# A row that spaces separate even if it has a comma, such as `1 2 0,5` or `a b {'x': 3, 'y': 1}`.
_COMMA_IN_THIRD_FIELD = re.compile(rb"\d+ +\d+ +\S|[^\s,;]+ +[^\s,;]+ +(\{|-?\d+,\d+$)")
# A row whose only space or comma is within a later field, such as `1|2|2026-01-31 14:05`.
_TWO_BARS_FIRST = re.compile(rb"[^\s,;|]+\|[^\s,;|]+\|[^|]*\Z")
# A bar and a space after the first field, as in `src | dst`.
_PADDED_BAR = re.compile(rb"[^\s|]+( +\| *|\| +)[^\s|]+ *(\||\Z)")
# Two delimiters are compared on this many rows.
_SAMPLE_ROWS = 100


def splitter_for(
    chunk: bytes, format: str | None, delimiter: bytes | None = None
) -> Splitter | None:
    """Chooses a splitter by the user's delimiter, the format, or else the chunk's first rows.

    Returns None if a row is needed and the chunk has only comments and blank lines.
    """
    if delimiter:
        return DelimitedSplitter(delimiter)
    if format == "tsv":
        return DelimitedSplitter(b"\t")
    if format == "whitespace":
        return WhitespaceSplitter()
    first_row = _ROW.search(chunk) or (format and _DELIMITED_ROW.search(chunk))
    if not first_row:
        return None
    later_rows = islice(_ROW.finditer(chunk, first_row.end()), _SAMPLE_ROWS)
    rows = [QUOTED.sub(b"q", row[0]).strip() for row in (first_row, *later_rows)]
    if _CONTROL_A in first_row[0]:
        return DelimitedSplitter(_CONTROL_A)
    has_loose_tabs = bool(_LOOSE_TABS.search(chunk, 0, first_row.end()))
    delimiter = _common_delimiter(rows[0], format, has_loose_tabs)
    is_spaced_csv = format == "csv" and delimiter is None and _BAR in rows[0]
    if is_spaced_csv or _fits_bars_better(rows, delimiter):
        return DelimitedSplitter(_BAR)
    return DelimitedSplitter(delimiter) if delimiter else WhitespaceSplitter()


def splitter_for_vertices(chunk: bytes, format: str | None) -> Splitter | None:
    """Chooses a splitter for a list of vertices, in which a space is as a rule part of a name."""
    rows = [QUOTED.sub(b"q", row[0]).strip() for row in islice(_ROW.finditer(chunk), _SAMPLE_ROWS)]
    if not rows:
        return None
    for delimiter in (_CONTROL_A, b"\t", most_frequent_delimiter(rows[0]), _BAR):
        counts = {row.count(delimiter) for row in rows}
        # A delimiter that is part of the ids, as in gi|123, leaves first fields that repeat.
        are_distinct = len({row.split(delimiter)[0] for row in rows}) == len(set(rows))
        is_certain = delimiter in (_CONTROL_A, b"\t") or (format and delimiter != _BAR)
        if delimiter in rows[0] and (is_certain or (len(counts) == 1 and are_distinct)):
            return DelimitedSplitter(delimiter)
    if all(re.match(rb"\d+ ", row) for row in rows) and format is None:
        return WhitespaceSplitter()
    return DelimitedSplitter(_CONTROL_A)  # There is one column.


def most_frequent_delimiter(row: bytes) -> bytes:
    """Returns the comma, the semicolon or the tab. A tie goes to the earliest of these."""
    return max(_COMMON_DELIMITERS, key=row.count)


def _common_delimiter(row: bytes, format: str | None, has_loose_tabs: bool) -> bytes | None:
    """Returns the comma, the semicolon or the tab, or None for any run of spaces and tabs."""
    if format is None and re.search(rb"[^,;\t]\t", row):
        # Text ids may contain spaces, so only tabs separate them. Numbers cannot, and their columns
        # may be aligned with any mix of tabs and spaces.
        return None if _NUMBERS.fullmatch(row) or has_loose_tabs else b"\t"
    if format is None and _COMMA_IN_THIRD_FIELD.match(row):
        return None
    delimiter = most_frequent_delimiter(row)
    return delimiter if delimiter in row or (format and b" " not in row) else None


def _fits_bars_better(rows: list[bytes], other: bytes | None) -> bool:
    """Returns whether bars separate the rows, and are not just part of ids such as gi|123."""
    if _BAR not in rows[0]:
        return False
    if len(rows[0].split(other)) == 1:
        return True
    if len({row.count(_BAR) for row in rows}) > 1:
        return False
    if other is None and _PADDED_BAR.match(rows[0]):
        return True
    if len({len(row.split(other)) for row in rows}) > 1 or _TWO_BARS_FIRST.match(rows[0]):
        return True
    return _shared_ids(rows, _BAR) > _shared_ids(rows, other)


def _shared_ids(rows: list[bytes], delimiter: bytes | None) -> int:
    """Counts the values that occur in both of the first two columns, as the ids of a graph do."""
    first, second = ({row.split(delimiter)[index] for row in rows} for index in (0, 1))
    return len(first & second)
