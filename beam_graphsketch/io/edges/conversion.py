"""Converts the columns that a reader has parsed into a table of valid updates.

Every format ends here, so the reading options mean the same in all of them. The steps are: add the
partition values, find the missing ids, join compound ids, set aside the rows that lack an end, turn
operations into deltas, apply the limits on weights, and validate.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges import missing
from beam_graphsketch.io.edges.columns import ENDPOINTS, end_of, is_id
from beam_graphsketch.io.edges.dialects import PLAIN, Dialect
from beam_graphsketch.io.edges.id_spaces import as_text, joined, prefixed
from beam_graphsketch.io.edges.operations import deltas_of, images_of
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.edges.weight_limits import within_limits
from beam_graphsketch.io.text.dates import as_iso
from beam_graphsketch.io.text.values import NUMBER, integers_or_text
from beam_graphsketch.parameters import DateOrder
from beam_graphsketch.sketches.ids.typed_ids import shown_edge
from beam_graphsketch.sketches.ingest.timestamps import checked_times
from beam_graphsketch.sketches.ingest.updates import (
    BadValue,
    checked_updates,
    dictionary_decoded,
    is_text,
    refuse_first,
)
from beam_graphsketch.transforms.update_marks import DROPPED, IMAGE

Values = dict[str, Any]
"""Arrow columns of equal length, keyed by role."""


@dataclass(frozen=True)
class Converter:
    """Applies the user's options, and what the top of a file has shown, to its columns."""

    split: FileSplit
    dialect: Dialect = PLAIN
    date_order: DateOrder | None = None
    """The order that the file's dates show. The user's choice comes first."""
    integer_roles: frozenset[str] = frozenset()
    """The columns of ids in which a marker such as NULL is a missing value, and not a name."""

    def for_sample(self, sample: Mapping[str, Sequence[Any]]) -> Self:
        """Returns a converter that knows from the first values of each role which are integers."""
        ids = {role: values for role, values in sample.items() if is_id(role)}
        return replace(self, integer_roles=frozenset(missing.integer_columns(ids, self._nulls)))

    def updates(self, values: Values, is_edge: Any = None) -> pa.Table:
        """Returns a table with one update for each row, apart from rows that name no vertex.

        Args:
            values: The columns that have a role.
            is_edge: An optional mask. A row in which it is false only names its vertices.

        Raises:
            InputError: If any value is bad.
        """
        values = {role: _without_views(column) for role, column in values.items()}
        values = self._with_ids(self._with_partition(values))
        if self.split.columns.lists_vertices:
            values = _declarations_of(values["src"])
        if any(values[end].null_count for end in ENDPOINTS):
            values, is_edge = self._without_missing_ends(values, is_edge)
        marks = {}
        if "op" in values:
            operations = values.pop("op")
            values["delta"] = deltas_of(_where(is_edge, operations, "1"), self.dialect.deltas)
            marks[IMAGE] = images_of(operations)
        elif "delta" in values and is_text(values["delta"]):
            # Accept 1.0 as the integer 1, but not 1.000, which may mean a thousand.
            deltas = values["delta"].cast(pa.large_string())
            values["delta"] = pc.replace_substring_regex(deltas, r"\.(0?0?|0{4,})$", "")
        if is_edge is not None:
            values["delta"] = _where(is_edge, values.get("delta", is_edge.cast(pa.int8())), "0")
            if "weight" in values:
                values["weight"] = _where(is_edge, values["weight"], "1")
        if "weight" in values:
            values["weight"] = self._with_null_numbers(values["weight"])
        if self.split.limits_weights:
            values, marks[DROPPED] = within_limits(self.split, values)
        updates = self._checked(values)
        if "time" in values:
            updates = updates.append_column("time", self._times(values["time"], is_edge))
        for name, column in marks.items():
            if column is not None:
                updates = updates.append_column(name, column)
        return updates

    @property
    def _nulls(self) -> tuple[str, ...]:
        return (*missing.ALWAYS_MISSING, *self.dialect.nulls, *self.split.nulls)

    def _with_partition(self, values: Values) -> Values:
        """Adds a constant column for each role that the file's partition fills."""
        length = len(next(iter(values.values())))
        constants = self.split.columns.partition_values(self.split.file, values)
        self._check_partition(constants)
        columns = {
            role: pa.repeat(pa.scalar(text, pa.large_string()), length)
            for role, text in constants.items()
        }
        return values | {role: integers_or_text(column) for role, column in columns.items()}

    def _check_partition(self, constants: Mapping[str, str | None]) -> None:
        """Names the folder as the cause of a bad op or delta, since the rows do not show it."""
        is_valid = {
            "op": (constants.get("op") or "").lower() in self.dialect.deltas,
            "delta": bool(re.fullmatch(r"[-+]?[0-9]+", constants.get("delta") or "")),
        }
        for role in constants.keys() & is_valid.keys():
            if not is_valid[role]:
                raise InputError(
                    f"a folder in its path gives every row the {role} {constants[role]!r:.100},"
                    f" which neither inserts nor deletes; to ignore it, add {role}=_ to --columns"
                )

    def _with_ids(self, values: Values) -> Values:
        """Replaces the columns of ids and their parts by src and dst, with nulls where missing."""
        result = {role: column for role, column in values.items() if not is_id(role)}
        for number, end in enumerate(ENDPOINTS):
            roles = sorted((role for role in values if end_of(role) == end), key=_part_number)
            parts = [self._with_null_ids(role, values[role]) for role in roles]
            if parts:
                result[end] = parts[0] if len(parts) == 1 else joined(end, parts)
            if parts and self.split.prefixes:
                result[end] = prefixed(end, self.split.prefixes[number], result[end])
        return result

    def _with_null_ids(self, role: str, ids: Any) -> Any:
        if pa.types.is_dictionary(ids.type) and not is_text(ids):
            ids = dictionary_decoded(ids)
        if is_text(ids) and not missing.may_hold(ids, (*self._nulls, *missing.MARKERS)):
            return ids
        if role not in self.integer_roles:
            ids = missing.with_nulls(ids, self._nulls)
            missing.warn_of_markers(self.split.file, ids)
            return ids
        return missing.with_nulls(ids, (*self._nulls, *missing.MARKERS))

    def _with_null_numbers(self, column: Any) -> Any:
        """Finds the missing weights or times. A number that stands for no id is valid here."""
        words = [text for text in self._nulls if not NUMBER.fullmatch(text)]
        return missing.with_nulls(column, (*words, *missing.MARKERS))

    def _without_missing_ends(self, values: Values, is_edge: Any) -> tuple[Values, Any]:
        """Turns a row with one end into a self-loop that is no edge, and drops a row with none."""
        is_empty = pc.and_(values["src"].is_null(), values["dst"].is_null())
        if self.split.missing == "skip":
            self._refuse_empty_deletions(values, is_empty)
        if self.split.missing == "skip" or self.dialect.has_empty_rows:
            has_end = pc.invert(is_empty)
            values = {role: column.filter(has_end) for role, column in values.items()}
            is_edge = None if is_edge is None else is_edge.filter(has_end)
        src, dst = (dictionary_decoded(values[end]) for end in ENDPOINTS)
        is_whole = pc.and_(src.is_valid(), dst.is_valid())
        if pc.all(is_whole, min_count=0).as_py():
            return values | {"src": _narrowed(src), "dst": _narrowed(dst)}, is_edge
        if self.split.missing == "error":
            row = pc.index(is_whole, False).as_py()
            edge = shown_edge(src[row].as_py(), dst[row].as_py())
            end = "dst" if src[row].is_valid else "src"
            raise InputError(
                f"{end} is null or missing, in the update of edge {edge}; --missing skip keeps only"
                " the other end of such a row"
            )
        src, dst = _in_one_type(src, dst)
        ends = {"src": _narrowed(_either(src, dst)), "dst": _narrowed(_either(dst, src))}
        return values | ends, is_whole if is_edge is None else pc.and_(is_whole, is_edge)

    def _refuse_empty_deletions(self, values: Values, is_empty: Any) -> None:
        """Refuses a deletion that has only the key of its row. To skip it would keep an edge."""
        if self.dialect.has_empty_rows or not values.keys() & {"op", "delta"}:
            return
        if "op" in values:
            operations = values["op"].filter(is_empty).drop_null()
            is_deletion = pc.less(deltas_of(operations, self.dialect.deltas), 0)
        else:
            deltas = values["delta"].filter(is_empty).cast(pa.string())
            is_deletion = pc.match_substring_regex(deltas, "^-[0-9]")
        if pc.any(is_deletion).as_py():
            refuse_first(is_deletion, "the deletion has no before image, so its edge is unknown")

    def _checked(self, values: Values) -> pa.Table:
        allows_zero = self.split.allows_zero_weight
        if allows_zero and "weight" in values and values["weight"].null_count:
            # A missing weight goes on as 0, which only a query that uses weights refuses.
            values = values | {"weight": _where(values["weight"].is_valid(), values["weight"], "0")}
        try:
            return checked_updates(pa.table(values), allows_zero_weight=allows_zero)
        except BadValue as error:
            message = str(error)
            if message.startswith("weight"):
                message += "; to read no weights, use --columns weight=_"
            raise InputError(message) from None

    def _times(self, times: Any, is_edge: Any) -> Any:
        if is_edge is not None:
            times = self._with_null_numbers(times)
        if is_edge is not None and times.null_count:
            # The time of a row that is no edge decides nothing, so any valid one will do.
            known = times.drop_null()
            if len(known):
                times = pc.if_else(is_edge, times, known[0])
            elif not pc.any(is_edge).as_py():
                times = pa.array(np.zeros(len(times), np.int64))
        try:
            return checked_times(as_iso(times, self.split.date_order or self.date_order))
        except InputError:
            if self.split.columns.with_time:
                raise
            return pa.nulls(len(times), pa.int64())


def _part_number(role: str) -> int:
    return int(role.partition(".")[2] or 0)


def _without_views(column: Any) -> Any:
    """Converts Arrow's view types, which few of its functions take."""
    if column.type == pa.string_view():
        return column.cast(pa.large_string())
    return column.cast(pa.large_binary()) if column.type == pa.binary_view() else column


def _declarations_of(ids: Any) -> Values:
    return {"src": ids, "dst": ids, "delta": pa.array(np.zeros(len(ids), np.int8))}


def _where(mask: Any, column: Any, otherwise: str) -> Any:
    """Keeps the values where `mask` is true or None, and puts the number `otherwise` elsewhere."""
    if mask is None:
        return column
    column = dictionary_decoded(column)
    if column.type == pa.null():
        column = column.cast(pa.int8())
    if is_text(column) or pa.types.is_decimal(column.type):
        column = column.cast(pa.large_string())
    try:
        return pc.if_else(mask, column, pa.scalar(otherwise).cast(column.type))
    except pa.ArrowException:
        return column  # Validation names the unusable type.


def _in_one_type(src: Any, dst: Any) -> tuple[Any, Any]:
    """Casts two columns of ids to a type that holds both."""
    if src.type == dst.type:
        return src, dst
    if src.null_count == len(src):
        return pa.nulls(len(src), dst.type), dst
    if dst.null_count == len(dst):
        return src, pa.nulls(len(dst), src.type)
    return as_text("src", src), as_text("dst", dst)


def _either(ids: Any, others: Any) -> Any:
    """Fills nulls from another column. Unlike `coalesce`, this works for every type of id."""
    both = pa.concat_tables(pa.table({"id": column}) for column in (ids, others))["id"]
    return both.take(np.arange(len(ids)) + len(ids) * np.asarray(ids.is_null()))


def _narrowed(ids: Any) -> Any:
    """Returns text ids as integers if they all are, which their missing values had prevented."""
    return integers_or_text(ids.cast(pa.large_string())) if is_text(ids) else ids
