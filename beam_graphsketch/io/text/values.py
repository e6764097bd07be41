"""Converts columns of text to ids and numbers. An id is never converted through a float."""

import re
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.filesystem import File, warn
from beam_graphsketch.io.text import formula_escape
from beam_graphsketch.sketches.ids.hashing import spelled_integers
from beam_graphsketch.sketches.ids.vertex_ids import text_buffers

NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
# Spaces and the apostrophe, which separate thousands in some locales.
_SPACING = "[ '\u00a0\u202f]"
# Ids such as 2.0 only cause a warning, so it is enough to look for them in a batch's first rows.
_FLOAT_ID_SAMPLE_ROWS = 1000


def integers_if_all(column: Any) -> Any:
    """Returns the column as int64, or None unless each value is exactly how an integer prints.

    So a column that holds 007 or +7 stays text.
    """
    integers = spelled_integers(*text_buffers(column))
    return pa.array(integers) if len(integers) == len(column) else None


def integers_or_text(column: Any) -> Any:
    """Returns a column of text as 64-bit integers if that keeps every spelling, else unchanged."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if column.null_count or len(column) == 0:
        return column
    integers = integers_if_all(column)
    return _unsigned_if_all(column) if integers is None else integers


def ids_of(file: File, column: Any, is_delimited: bool) -> Any:
    """Converts a column to ids: integers if all values are, and otherwise text.

    `is_delimited` says that the column comes from CSV or TSV, whose ids may be escaped against
    formulas.
    """
    integers = integers_if_all(column)
    if integers is not None:
        return integers
    if pc.any(pc.match_substring_regex(column[:_FLOAT_ID_SAMPLE_ROWS], r"^-?[0-9]+\.0$")).as_py():
        warn(file, "ids such as 2.0 are read as text, so that 2.0 and 2 are two vertices")
    if is_delimited:
        multiline = column.filter(pc.match_substring(column, "\n"))
        if len(multiline):
            raise InputError(
                f"the id {multiline[0].as_py()!r:.100} holds a line end, which CSV cannot carry"
                " here"
            )
        column = formula_escape.unescape(column)
    return _unsigned_if_all(column)


def numbers_of(column: Any, has_decimal_commas: bool) -> Any:
    """Returns a column of integers, or else of text in the form 1234.5, for the caller to cast.

    Thousands separators are removed, and a decimal comma becomes a point. The value 1,234 is
    ambiguous: it is left unchanged, and will be rejected, unless `has_decimal_commas` is set.
    """
    integers = integers_if_all(column)
    if integers is not None:
        return integers
    column = _blanks_as_nulls(pc.replace_substring(column, "\N{MINUS SIGN}", "-"))
    if pc.any(pc.match_substring_regex(column, _SPACING)).as_py():
        is_spaced = pc.match_substring_regex(
            column, rf"^[-+]?\d{{1,3}}({_SPACING}\d{{3}})+([.,]\d*)?$"
        )
        unspaced = pc.replace_substring(pc.replace_substring_regex(column, _SPACING, ""), ",", ".")
        column = pc.if_else(is_spaced, unspaced, column)
    if not pc.any(pc.match_substring(column, ",")).as_py():
        return column
    # Remove the thousands separators from 1.234,5 and then from 1,234.5 and 1,234,567.
    for pattern, separator in ((r"(\.\d{3})+,\d*", "."), (r"(,\d{3})+(\.\d*|,\d{3})", ",")):
        is_grouped = pc.match_substring_regex(column, rf"^[-+]?\d{{1,3}}{pattern}$")
        column = pc.if_else(is_grouped, pc.replace_substring(column, separator, ""), column)
    with_point = pc.replace_substring_regex(column, r"^([-+]?\d*),(\d+([eE][-+]?\d+)?)$", r"\1.\2")
    if has_decimal_commas:
        return with_point
    is_ambiguous = pc.match_substring_regex(column, r"^[-+]?[1-9]\d?\d?,\d{3}$")
    return pc.if_else(is_ambiguous, column, with_point)


def _blanks_as_nulls(column: Any) -> Any:
    return pc.if_else(pc.equal(column, ""), None, column)


def _unsigned_if_all(column: Any) -> Any:
    """Returns the column as uint64 if that keeps every id's spelling, and else unchanged."""
    if not column[0].as_py().isdecimal():
        return column
    try:
        integers = column.cast(pa.uint64())
    except pa.ArrowInvalid:
        return column
    return integers if integers.cast(column.type).equals(column) else column
