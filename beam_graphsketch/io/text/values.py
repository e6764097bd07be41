"""Columns of text into ids and numbers. No id passes through a float."""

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
_SPACING = "[ '\u00a0\u202f]"  # between thousands


def integers_if_all(field: Any) -> Any:
    """Integers if every value is exactly how one prints, so that 007 stays text; else None."""
    integers = spelled_integers(*text_buffers(field))
    return pa.array(integers) if len(integers) == len(field) else None


def ids_of(file: File, field: Any, is_delimited: bool) -> Any:
    if (integers := integers_if_all(field)) is not None:
        return integers
    field = _without_blanks(field)
    if field.null_count:
        return field
    if pc.any(pc.match_substring_regex(field[:1000], r"^-?[0-9]+\.0$")).as_py():
        warn(file, "ids such as 2.0 are read as text, so that 2.0 and 2 are two vertices")
    if is_delimited:
        for broken in field.filter(pc.match_substring(field, "\n"))[:1].to_pylist():
            raise InputError(
                f"the id {broken!r:.100} holds a line end, which CSV cannot carry here"
            )
        field = formula_escape.unescape(field)
    return _unsigned_if_all(field)


def numbers_of(field: Any, has_decimal_commas: bool) -> Any:
    """Integers, or else text with a decimal point and no marks between thousands.

    1,234 could be either, so it is left to be refused unless the file is known to use commas.
    """
    if (integers := integers_if_all(field)) is not None:
        return integers
    field = _without_blanks(pc.replace_substring(field, "\N{MINUS SIGN}", "-"))
    if pc.any(pc.match_substring_regex(field, _SPACING)).as_py():
        is_spaced = pc.match_substring_regex(
            field, rf"^[-+]?\d{{1,3}}({_SPACING}\d{{3}})+([.,]\d*)?$"
        )
        unspaced = pc.replace_substring(pc.replace_substring_regex(field, _SPACING, ""), ",", ".")
        field = pc.if_else(is_spaced, unspaced, field)
    if not pc.any(pc.match_substring(field, ",")).as_py():
        return field
    for pattern, mark in ((r"(\.\d{3})+,\d*", "."), (r"(,\d{3})+(\.\d*|,\d{3})", ",")):
        is_grouped = pc.match_substring_regex(field, rf"^[-+]?\d{{1,3}}{pattern}$")
        field = pc.if_else(is_grouped, pc.replace_substring(field, mark, ""), field)
    pointed = pc.replace_substring_regex(field, r"^([-+]?\d*),(\d+([eE][-+]?\d+)?)$", r"\1.\2")
    if has_decimal_commas:
        return pointed
    return pc.if_else(pc.match_substring_regex(field, r"^[-+]?[1-9]\d?\d?,\d{3}$"), field, pointed)


def _without_blanks(field: Any) -> Any:
    return pc.if_else(pc.equal(field, ""), None, field)


def _unsigned_if_all(field: Any) -> Any:
    if not field[0].as_py().isdecimal():
        return field
    try:
        integers = field.cast(pa.uint64())
    except pa.ArrowInvalid:
        return field
    return integers if integers.cast(field.type).equals(field) else field
