"""Validates the options of `ReadEdges`, and puts them into the form that the readers take."""

from collections.abc import Sequence
from dataclasses import replace

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import Columns, ColumnsArgument
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.filesystem import File
from beam_graphsketch.parameters import DateOrder, Missing, check_choice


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
    return FileSplit(
        file=File("", 0),
        columns=replace(Columns.parse(columns), with_time=with_time),
        header=header,
        encoding=_checked_encoding(encoding),
        date_order=date_order,
    )


def for_vertex_list(template: FileSplit) -> FileSplit:
    """Returns the template for a file that lists vertices, given that of the log beside it."""
    return template


def _checked_encoding(name: str | None) -> str | None:
    try:
        "text".encode(name or "utf-8")
    except (LookupError, UnicodeError):
        raise InputError(
            f"encoding {name!r} is not one that Python knows, such as cp1250"
        ) from None
    return name
