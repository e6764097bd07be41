"""Detects the layout of NetworkX's edge lists, whose rows end in a dict: `a b {'weight': 2.5}`."""

import io
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDPOINTS
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.filesystem import warn
from beam_graphsketch.io.text.detection import layout_with_sample
from beam_graphsketch.io.text.fields import lines_of
from beam_graphsketch.io.text.layouts import Layout
from beam_graphsketch.io.text.lines import chunks_from_top
from beam_graphsketch.sketches.ingest.updates import refuse_first

FIRST_ROW = re.compile(
    rb"""(?:\#[^\n]*\s*)*+
    (?: [^\s{"]+? ([ ]) [ ]* [^\s{"]+ [ ]+            # two ids, and spaces
      | [^\n\t,;|{"]+ ([\t,;|]) [^\n\t,;|{"]+ \2    # two ids, and another delimiter
      | [^\n\t{"]+ (\t) [^\n\t{"]+ \t                # two ids that may hold commas, and tabs
    ) \{ (?:'[^\n]*)? \} [ \t]* (?:\n|\Z)""",
    re.VERBOSE,
)
"""Matches from the top of such a file. The one group that matches is the delimiter."""


class _AttributeSplitter:
    """Splits rows into the two ends, and one column for each of the attributes that are asked for.

    An edge without a weight or a delta has one of 1, as in NetworkX.
    """

    delimiter = None

    def __init__(self, delimiter: bytes, attributes: dict[str, str]) -> None:
        separator = rf"\x{delimiter[0]:02x}"
        gap = " +" if delimiter == b" " else separator
        ends = rf"(?P<src>[^{separator}]*){gap}(?P<dst>[^{separator}]*)"
        self._row = rf"^{ends}{gap}\{{(?P<attributes>.*)\}}$"
        self._attributes = attributes

    def rows(self, chunk: bytes) -> Iterator[bytes]:
        return io.BytesIO(chunk)

    def fields(self, chunk: bytes) -> list[Any]:
        lines = pc.utf8_trim_whitespace(lines_of(chunk))
        lines = lines.filter(pc.match_substring_regex(lines, "^[^#]"))
        rows = pc.extract_regex(lines, self._row)
        if rows.null_count:
            problem = (
                "the line is not two ids and a dict; if an id holds a space, write the file with"
                " delimiter='\\t'"
            )
            refuse_first(rows.is_null(), problem, lines)
        src, dst, attributes = rows.flatten()
        # The keys of a nested dict are not attributes of the edge.
        attributes = pc.replace_substring_regex(attributes, r"\{[^{}]*\}", "{}")
        return [src, dst, *(_values_of(attributes, *pair) for pair in self._attributes.items())]


def _values_of(attributes: Any, role: str, name: str) -> Any:
    """Extracts one attribute as text, without its quotes or a wrapper such as np.float64()."""
    pattern = rf"(?:^|, )'{re.escape(name)}': (?:np\.\w+\()?'?(?P<value>[^,)']*)"
    (values,) = pc.extract_regex(attributes, pattern).flatten()
    return values.fill_null(pa.scalar("" if role == "time" else "1", values.type))


def layout(split: FileSplit) -> Layout | None:
    """Returns the layout of a file whose top matches `FIRST_ROW`."""
    chunk = next(chunks_from_top(split))
    first_row = FIRST_ROW.match(chunk.text.lstrip())
    if first_row is None:
        raise InputError("the first row is not two ids and a dict")
    chosen = dict(split.columns.by_name)
    if chosen.keys() & set(ENDPOINTS):
        raise InputError("--columns names headers, but this format has none")
    named = {"weight": "weight"} | chosen
    attributes = {role: name for role, name in named.items() if not split.columns.skips(role)}
    for role, name in attributes.items():
        if role in chosen and f"'{name}': ".encode() not in chunk.text:
            warn(split.file, f"none of its first rows has the attribute {name!r}")
    delimiter = next(filter(None, first_row.groups()))
    indices = {role: index for index, role in enumerate([*ENDPOINTS, *attributes])}
    return layout_with_sample(split, chunk, _AttributeSplitter(delimiter, attributes), indices)
