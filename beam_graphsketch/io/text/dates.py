"""Dates as people spell them, rewritten as ISO 8601."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import DateOrder
from beam_graphsketch.sketches.ingest.updates import is_text

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"({'|'.join(_MONTHS)})[a-z]*\.?"
_DAY = r"(\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(\d{4}|\d\d)"
_EITHER_ORDER = r"^(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/](?:\d{4}|\d\d)\b"
_NUMBER_OR_ISO = r"^([-+]?\d*\.?\d*([eE][-+]?\d+)?|\d{4}-\d\d-\d\d([T ]\d\d:[\d:.+Z-]+)?)$"
_TO_YEAR_FIRST = [
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", ""),
    (rf"^(\d\d?)\.(\d\d?)\.{_YEAR}\b", r"\3~\2~\1"),
    (rf"^{_DAY}\.?[- /]{_MONTH}[- /,]+{_YEAR}\b", r"\3~\2~\1"),
    (rf"^{_MONTH} +{_DAY},? +(\d{{4}})\b", r"\3~\1~\2"),
    (r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)", r"\1~\2~\3"),
]
_PARTS = (
    r"^(?P<year>\d+)~(?P<month>\w+)~(?P<day>\d+)"
    r"(?:[t ,:]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r"\s*(?P<half>[ap]?)(?:\.?m\.?)?)? *(?:z|utc|gmt)?(?P<zone>[-+]\d\d(?::?\d\d)?)?$"
)


def order_shown_by(text: Any) -> DateOrder | None:
    """Whether the day or the month comes first in such dates as 31/01/2026, if any tells."""
    parts = pc.extract_regex(text, _EITHER_ORDER).drop_null()
    first, second = (pc.max(part.cast(pa.int8())).as_py() or 0 for part in parts.flatten())
    return "dmy" if first > 12 >= second else "mdy" if second > 12 >= first else None


def as_iso(column: Any, order: DateOrder | None) -> Any:
    """What is not understood is left as it was, for the parser of ISO 8601 to name."""
    if not is_text(column) or len(column) == 0:
        return column
    column = pa.chunked_array([column] if isinstance(column, pa.Array) else column)
    column = column.cast(pa.large_string()).combine_chunks()
    if pc.all(pc.match_substring_regex(column, _NUMBER_OR_ISO)).as_py() is not False:
        return column
    text = pc.replace_substring_regex(pc.utf8_lower(column), "[\u00a0\u202f]", " ")
    if order == "mdy":  # otherwise dots put the day first
        text = pc.replace_substring_regex(text, r"^(\d\d?)\.(\d\d?)\.", r"\1/\2/")
    order = order or order_shown_by(text)
    for pattern, replacement in _TO_YEAR_FIRST:
        text = pc.replace_substring_regex(text, pattern, replacement)
    is_either = pc.match_substring_regex(text, _EITHER_ORDER)
    if order is None and pc.any(is_either).as_py():
        raise InputError(
            f"in the date {column.filter(is_either)[0].as_py()!r:.100} the day or the month could"
            " come first; say which with --date-order dmy or mdy"
        )
    ordered = r"\3~\2~\1" if order == "dmy" else r"\3~\1~\2"
    text = pc.replace_substring_regex(text, rf"^(\d\d?)[-/](\d\d?)[-/]{_YEAR}\b", ordered)
    parts = pc.extract_regex(text, _PARTS)
    return pc.coalesce(_joined(*parts.flatten()), column)


def _joined(*parts: Any) -> Any:
    year, month, day, hour, minute, second, part, half, zone = parts
    # As in POSIX, the years 69 to 99 are of the last century.
    year = pc.replace_substring_regex(year, r"^(69|[7-9]\d)$", r"19\1")
    year = pc.replace_substring_regex(year, r"^(\d\d)$", r"20\1")
    named = pc.add(pc.index_in(month, pa.array(_MONTHS, month.type)), 1)
    month = pc.coalesce(named.cast(month.type), month)
    hour = pc.utf8_lpad(hour, 2, "0").cast(pa.int16())
    for message, from_noon in (("a", 0), ("p", 12)):
        clock_hour = pc.add(pc.if_else(pc.equal(hour, 12), 0, hour), from_noon)
        hour = pc.if_else(pc.and_(pc.equal(half, message), pc.less(hour, 13)), clock_hour, hour)
    month, day, hour, minute, second = (
        pc.utf8_lpad(number.cast(year.type), 2, "0")
        for number in (month, day, hour, minute, second)
    )
    words = [year, "-", month, "-", day, "T", hour, ":", minute, ":", second, ".", part, "0", zone]
    texts = (pa.scalar(word, year.type) if isinstance(word, str) else word for word in [*words, ""])
    return pc.binary_join_element_wise(*texts)
