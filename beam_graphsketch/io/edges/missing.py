"""Recognises missing values, alike in every format.

If a marker such as NULL were taken for an id, it would be one vertex that joins strangers. But NA
is also Namibia. So most markers count as missing only in a column whose other ids are integers.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.io.filesystem import File, warn
from beam_graphsketch.sketches.ids.typed_ids import (
    UUID_NAME,
    is_bytes,
    is_uuid,
    named,
    text_buffers,
)
from beam_graphsketch.sketches.ingest.updates import dictionary_decoded, is_text

ALWAYS_MISSING = ("", "\\N")
MARKERS = ("NULL", "null", "Null", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "None", "-")
"""What is missing among numbers, and a name among other text."""
SAMPLE_ROWS = 1000
"""How many of a column's first values decide whether its ids are integers."""

_INTEGER = re.compile(r"0|-?[1-9][0-9]*")
# A sample of nothing but markers is taken for missing values if it has at least this many.
_MIN_MARKERS_ALONE = 20


def integer_columns(sample: Mapping[str, Sequence[Any]], nulls: Sequence[str]) -> set[str]:
    """Returns the keys of those columns of ids that hold only integers and missing values.

    A column that has no id at all is judged by the others.
    """
    ignored = {None, *ALWAYS_MISSING, *MARKERS, *nulls}
    verdicts = {}
    for role, values in sample.items():
        ids = [value for value in values if value not in ignored]
        if ids:
            verdicts[role] = all(_INTEGER.fullmatch(str(one)) for one in ids)
    if verdicts:
        default = all(verdicts.values())
    else:
        default = sum(map(len, sample.values())) >= _MIN_MARKERS_ALONE
    return {role for role in sample if verdicts.get(role, default)}


def with_nulls(column: Any, spellings: Sequence[str]) -> Any:
    """Replaces the values that are spelled in one of these ways by nulls."""
    if is_text(column):
        if not may_hold(column, spellings):
            return column
        column = dictionary_decoded(column).cast(pa.large_string())
        is_missing = pc.is_in(column, pa.array(spellings, column.type))
    elif is_bytes(column.type):
        column = column.cast(pa.large_binary())
        is_missing = pc.is_in(column, pa.array([text.encode() for text in spellings], column.type))
    elif is_uuid(column.type):
        names = [text for text in spellings if re.match(UUID_NAME, text)]
        if not names:
            return column
        is_missing = pc.is_in(named(column), pa.array(names, pa.large_string()))
    else:
        numbers = [text for text in spellings if _INTEGER.fullmatch(text)]
        if not numbers or not (
            pa.types.is_integer(column.type) or pa.types.is_decimal(column.type)
        ):
            return column
        is_missing = pc.is_in(column.cast(pa.string()), pa.array(numbers))
    if not pc.any(is_missing).as_py():
        return column
    # Unlike `if_else`, `take` works for every type of id.
    return column.take(pa.array(np.arange(len(column)), mask=np.asarray(is_missing)))


def may_hold(column: Any, spellings: Sequence[str]) -> bool:
    """Returns False if the length and the first byte of each text rule out all the spellings.

    That is several times faster than a lookup, and is the answer for nearly every column.
    """
    encoded = [text.encode() for text in spellings]
    longest = max(map(len, encoded))
    # The entry for a length and a first byte says whether some spelling has both.
    is_candidate = np.zeros((longest + 2, 256), bool)
    for text in filter(None, encoded):
        is_candidate[len(text), text[0]] = True
    starts_a_spelling = is_candidate.any(axis=0)
    for chunk in column.chunks if isinstance(column, pa.ChunkedArray) else [column]:
        texts = chunk.dictionary if pa.types.is_dictionary(chunk.type) else chunk
        data, bounds = text_buffers(texts.cast(pa.large_string()))
        lengths = np.diff(bounds)
        if len(lengths) == 0 or lengths.min() > longest:
            continue
        if lengths.min() == 0 and b"" in encoded:
            return True
        if len(data) == 0:
            continue
        first_bytes = data.take(bounds[:-1], mode="clip")
        # Testing the first byte alone is quicker, and as a rule leaves no row.
        rows = np.flatnonzero(starts_a_spelling.take(first_bytes))
        if is_candidate[np.minimum(lengths[rows], longest + 1), first_bytes[rows]].any():
            return True
    return False


def warn_of_markers(file: File, ids: Any) -> None:
    """Warns of a marker among text ids, apart from NA among codes such as those of countries."""
    if not is_text(ids) or not may_hold(ids, MARKERS):
        return
    ids = dictionary_decoded(ids).cast(pa.large_string())
    is_marker = pc.is_in(ids, pa.array(MARKERS, ids.type))
    others = ids.filter(pc.invert(is_marker)).drop_null()[:SAMPLE_ROWS].to_pylist()
    are_codes = 2 * sum(len(one) == 2 and one.isalpha() for one in others) > len(others)
    for marker in pc.unique(ids.filter(is_marker)).to_pylist():
        if marker != "NA" or not are_codes:
            warn(
                file,
                f"{marker!r} is read as the name of one vertex; if it stands for a missing id, give"
                f" --null={marker} --missing skip",
            )
