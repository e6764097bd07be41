"""Validates and converts the `time` of updates: numbers, dates, timestamps or ISO 8601 text."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from beam_graphsketch.errors import InputError
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.ingest.updates import converted, is_text, refuse_first

TIME = pa.timestamp("us", "UTC")
# The years 1 to 9999. Milliseconds that are taken for seconds fall far beyond.
_FIRST_SECOND = -62_135_596_800
_END_SECOND = 253_402_300_800
_NUMBER = r"^[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?$"
_ZONE = r":\d\d(\.\d+)?(Z|[-+]\d\d(:?\d\d)?)$"
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def checked_times(column: Any) -> Any:
    """Returns a validated column of integers, finite floats or timestamps.

    It also accepts dates, and text that holds numbers or ISO 8601 times. A time without a zone is
    UTC.
    """
    if column.null_count:
        refuse_first(column.is_null(), "time is missing")
    if is_text(column):
        column = _from_text(column.cast(pa.large_string()))
    if pa.types.is_timestamp(column.type):
        return column
    if pa.types.is_date(column.type):
        return converted(column, lambda part: part.cast(TIME), "time is too far off")
    if pa.types.is_integer(column.type) or column.type == pa.null():
        return converted(column, lambda part: part.cast(pa.int64()), "time is too large")
    if not pa.types.is_floating(column.type) and not pa.types.is_decimal(column.type):
        raise InputError(f"time holds {column.type} values, but must hold numbers or timestamps")
    column = column.cast(pa.float64(), safe=False)
    is_usable = pc.less(pc.abs(column), 2.0**63)
    if pc.all(is_usable).as_py() is False:
        refuse_first(pc.invert(is_usable), "time is too large", column)
    return column


def whole_and_part(column: Any) -> tuple[Integers, NDArray[np.float64]]:
    """Splits each time into whole units and a fraction, which keeps the order of times exactly.

    The unit of a timestamp is the second.
    """
    times = checked_times(column)
    if pa.types.is_floating(times.type):
        whole = np.floor(np.asarray(times))
        return whole.astype(np.int64), np.asarray(times) - whole
    ticks = _PER_SECOND[times.type.unit] if pa.types.is_timestamp(times.type) else 1
    whole, remainder = np.divmod(np.asarray(times.cast(pa.int64())), ticks)
    return whole, remainder / ticks


def times_of(column: Any) -> Any:
    """Returns the times as UTC timestamps. A number is read as seconds since 1970."""
    seconds, fraction = whole_and_part(column)
    is_no_date = (seconds < _FIRST_SECOND) | (seconds >= _END_SECOND)
    if is_no_date.any():
        problem = "time is no date as seconds since 1970 (divide milliseconds by 1000)"
        refuse_first(pa.array(is_no_date), problem, column)
    microseconds = np.minimum(np.round(fraction * 1e6), 999_999).astype(int)
    return pa.array(seconds * 10**6 + microseconds, TIME)


def _from_text(text: Any) -> Any:
    """Parses text as numbers or as ISO 8601 times. The first value decides which."""
    if len(text) and not pc.match_substring_regex(text[0], _NUMBER).as_py():
        return converted(text, _parse_iso_8601, "time is not a date such as 2026-01-31T12:00:00Z")
    try:
        return text.cast(pa.int64())
    except pa.ArrowInvalid:
        return converted(text, lambda part: part.cast(pa.float64()), "time is not a number")


def _parse_iso_8601(text: Any) -> Any:
    # Arrow wants a zone on every value or on none, and no more digits than the unit holds.
    text = pc.replace_substring_regex(text, r"(\.\d{6})\d+", r"\1")
    has_zone = pc.match_substring_regex(text, _ZONE)
    zoned = pc.if_else(has_zone, text, None).cast(TIME)
    unzoned = pc.if_else(has_zone, None, text).cast(pa.timestamp("us")).cast(TIME)
    return pc.coalesce(zoned, unzoned)
