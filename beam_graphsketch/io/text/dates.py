"""Rewrites dates in common notations, such as 31.01.2026 or Jan 31, 2026, as ISO 8601.

Regular expressions first bring each date into the intermediate form YEAR~MONTH~DAY, followed by its
time of day. The parts are then extracted, padded and joined, a whole column at a time.
"""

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
# A date such as 01/02/2026, in which either the day or the month may come first.
_EITHER_ORDER = r"^(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/](?:\d{4}|\d\d)\b"
_NUMBER_OR_ISO = r"^([-+]?\d*\.?\d*([eE][-+]?\d+)?|\d{4}-\d\d-\d\d([T ]\d\d:[\d:.+Z-]+)?)$"
# Replacements that drop the weekday and bring the unambiguous notations into YEAR~MONTH~DAY.
_TO_YEAR_FIRST = [
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", ""),
    (rf"^(\d\d?)\.(\d\d?)\.{_YEAR}\b", r"\3~\2~\1"),
    (rf"^{_DAY}\.?[- /]{_MONTH}[- /,]+{_YEAR}\b", r"\3~\2~\1"),
    (rf"^{_MONTH} +{_DAY},? +(\d{{4}})\b", r"\3~\1~\2"),
    (r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)", r"\1~\2~\3"),
]
_PARTS = (
    r"^(?P<year>\d+)~(?P<month>\w+)~(?P<day>\d+)"
    r"(?:[t ,:]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?P<meridiem>[ap]?)(?:\.?m\.?)?)? *(?:z|utc|gmt)?(?P<zone>[-+]\d\d(?::?\d\d)?)?$"
)


def order_shown_by(text: Any) -> DateOrder | None:
    """Infers the order of day and month from dates such as 31/01/2026. None if it cannot."""
    parts = pc.extract_regex(text, _EITHER_ORDER).drop_null()
    first, second = (pc.max(part.cast(pa.int8())).as_py() or 0 for part in parts.flatten())
    if first > 12 >= second:
        return "dmy"
    if second > 12 >= first:
        return "mdy"
    return None


def as_iso(column: Any, order: DateOrder | None) -> Any:
    """Returns the column with its dates in ISO 8601.

    A value that is not understood stays unchanged, so that the ISO 8601 parser can quote it in its
    error. Raises an `InputError` if the order of day and month is needed and unknown.
    """
    if not is_text(column) or len(column) == 0:
        return column
    column = pa.chunked_array([column] if isinstance(column, pa.Array) else column)
    column = column.cast(pa.large_string()).combine_chunks()
    if pc.all(pc.match_substring_regex(column, _NUMBER_OR_ISO)).as_py() is not False:
        return column
    text = pc.replace_substring_regex(pc.utf8_lower(column), "[\u00a0\u202f]", " ")
    if order == "mdy":  # A date with dots starts with the day, unless the caller says otherwise.
        text = pc.replace_substring_regex(text, r"^(\d\d?)\.(\d\d?)\.", r"\1/\2/")
    order = order or order_shown_by(text)
    for pattern, replacement in _TO_YEAR_FIRST:
        text = pc.replace_substring_regex(text, pattern, replacement)
    is_ambiguous = pc.match_substring_regex(text, _EITHER_ORDER)
    if order is None and pc.any(is_ambiguous).as_py():
        example = column.filter(is_ambiguous)[0].as_py()
        raise InputError(
            f"in the date {example!r:.100} the day or the month could"
            " come first; say which with --date-order dmy or mdy"
        )
    ordered = r"\3~\2~\1" if order == "dmy" else r"\3~\1~\2"
    text = pc.replace_substring_regex(text, rf"^(\d\d?)[-/](\d\d?)[-/]{_YEAR}\b", ordered)
    parts = pc.extract_regex(text, _PARTS)
    return pc.coalesce(_join_as_iso(*parts.flatten()), column)


def _join_as_iso(*parts: Any) -> Any:
    """Joins the groups that `_PARTS` extracts into ISO 8601 timestamps."""
    year, month, day, hour, minute, second, fraction, meridiem, zone = parts
    # As in POSIX, the years 69 to 99 mean 1969 to 1999.
    year = pc.replace_substring_regex(year, r"^(69|[7-9]\d)$", r"19\1")
    year = pc.replace_substring_regex(year, r"^(\d\d)$", r"20\1")
    month_number = pc.add(pc.index_in(month, pa.array(_MONTHS, month.type)), 1)
    month = pc.coalesce(month_number.cast(month.type), month)
    hour = pc.utf8_lpad(hour, 2, "0").cast(pa.int16())
    # Convert times with a.m. or p.m. to the 24-hour clock.
    for letter, offset in (("a", 0), ("p", 12)):
        clock_hour = pc.add(pc.if_else(pc.equal(hour, 12), 0, hour), offset)
        applies = pc.and_(pc.equal(meridiem, letter), pc.less(hour, 13))
        hour = pc.if_else(applies, clock_hour, hour)
    month, day, hour, minute, second = (
        pc.utf8_lpad(number.cast(year.type), 2, "0")
        for number in (month, day, hour, minute, second)
    )
    date = [year, "-", month, "-", day]
    # The extra 0 keeps the fraction of a second from being empty.
    time = [hour, ":", minute, ":", second, ".", fraction, "0", zone]
    separator = ""  # Arrow takes the last argument as the separator.
    words = [*date, "T", *time, separator]
    texts = (pa.scalar(word, year.type) if isinstance(word, str) else word for word in words)
    return pc.binary_join_element_wise(*texts)
