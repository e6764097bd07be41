"""Validates the options of `ReadEdges`, and puts them into the form that the readers take."""

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import replace

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import Columns, ColumnsArgument
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.filesystem import File
from beam_graphsketch.parameters import DateOrder, Missing, check_choice

# Names for the delimiters that are hard to type in a shell.
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "bar": "|", "pipe": "|", "^A": "\x01"}


def split_template(
    *,
    columns: ColumnsArgument = None,
    header: bool | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    with_time: bool | None = None,
    with_weight: bool | None = None,
    missing: Missing = "error",
    null: str | Sequence[str] = (),
    prefixes: str | Sequence[str] | None = None,
    min_weight: float | None = None,
    max_weight: float | None = None,
) -> FileSplit:
    """Returns a split without a file, from which the real splits copy the user's options."""
    if date_order is not None:
        check_choice("date_order", date_order, DateOrder)
    check_choice("missing", missing, Missing)
    _check_weight_limits(min_weight, max_weight)
    return FileSplit(
        file=File("", 0),
        columns=replace(Columns.parse(columns), with_time=with_time),
        header=header,
        delimiter=_checked_delimiter(delimiter),
        encoding=_checked_encoding(encoding),
        date_order=date_order,
        with_weight=with_weight,
        missing=missing,
        nulls=tuple(map(str, [null] if isinstance(null, str | int) else null)),
        prefixes=_checked_prefixes(prefixes),
        min_weight=min_weight,
        max_weight=max_weight,
    )


def for_vertex_list(template: FileSplit) -> FileSplit:
    """Returns the template for a file that lists vertices, given that of the log beside it.

    The options that describe the log's columns do not apply to it.
    """
    return FileSplit(
        file=template.file,
        columns=Columns(lists_vertices=True),
        encoding=template.encoding,
        missing=template.missing,
        nulls=template.nulls,
        dead_letter=template.dead_letter,
    )


def _checked_encoding(name: str | None) -> str | None:
    try:
        "text".encode(name or "utf-8")
    except (LookupError, UnicodeError):
        raise InputError(
            f"encoding {name!r} is not one that Python knows, such as cp1250"
        ) from None
    return name


def _checked_delimiter(text: str | None) -> bytes | None:
    if text is None:
        return None
    character = _DELIMITER_NAMES.get(text, str(text))
    code = re.fullmatch(r"\\(?:x|u00)([0-7][0-9a-fA-F])|\\([01][0-7]{2})", character)
    if code:
        character = chr(int(code[1], 16) if code[1] else int(code[2], 8))
    if len(character) != 1 or not character.isascii() or re.match(r'[\0\n\r"#%\w]', character):
        raise InputError(
            "delimiter must be one ASCII character that is no letter, digit, quote, # or %, such as"
            f" ';', 'tab', 'space' or '\\x01', not {text!r:.100}"
        )
    return character.encode()


def _checked_prefixes(prefixes: str | Sequence[str] | None) -> tuple[str, ...]:
    if prefixes is None:
        return ()
    pair = tuple(prefixes.split(",") if isinstance(prefixes, str) else prefixes)
    if len(pair) != 2 or not all(isinstance(prefix, str) for prefix in pair):
        raise InputError(f"prefixes must be two texts, such as user:,item:, not {prefixes!r:.100}")
    return pair


def _check_weight_limits(lowest: float | None, highest: float | None) -> None:
    for name, limit in (("min_weight", lowest), ("max_weight", highest)):
        if limit is not None and (not isinstance(limit, numbers.Real) or math.isnan(limit)):
            raise InputError(f"{name} must be a number, not {limit!r:.100}")
    if lowest is not None and highest is not None and lowest > highest:
        raise InputError(f"min_weight {lowest} is above max_weight {highest}, so no edge is left")
