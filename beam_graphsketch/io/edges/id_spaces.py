"""Builds text ids from several columns, or from a column and a prefix."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.ids.typed_ids import is_typed, named
from beam_graphsketch.sketches.ingest.updates import checked_ids, dictionary_decoded, is_text

_SEPARATOR = ":"


def joined(end: str, parts: Sequence[Any]) -> Any:
    r"""Joins the parts of compound ids with colons. An id is missing if any of its parts is.

    In all parts but the last, a colon becomes \: and a backslash \\, so that different parts never
    give the same id.
    """
    *leading, last = (as_text(end, part) for part in parts)
    escaped = [
        pc.replace_substring(pc.replace_substring(part, "\\", "\\\\"), _SEPARATOR, "\\:")
        for part in leading
    ]
    return pc.binary_join_element_wise(*escaped, last, pa.scalar(_SEPARATOR, pa.large_string()))


def prefixed(end: str, prefix: str, ids: Any) -> Any:
    """Returns the ids as text that starts with `prefix`."""
    start, nothing = (pa.scalar(text, pa.large_string()) for text in (prefix, ""))
    return pc.binary_join_element_wise(start, as_text(end, ids), nothing)


def as_text(end: str, ids: Any) -> Any:
    """Returns each id in its spelling as text. `end` names the column in an error."""
    ids = dictionary_decoded(ids)
    if is_typed(ids.type):
        # A decimal with a scale would be named 7.00, and not 7.
        whole = checked_ids(ids.drop_null()).type
        return named(ids.cast(whole) if pa.types.is_decimal(whole) else ids)
    is_exact = pa.types.is_integer(ids.type) or pa.types.is_date(ids.type) or ids.type == pa.null()
    if not is_text(ids) and not is_exact:
        raise InputError(f"{end} holds {ids.type} values, which cannot be part of an id")
    return ids.cast(pa.large_string())
