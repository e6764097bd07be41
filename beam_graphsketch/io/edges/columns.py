"""Assigns roles to the columns of a file, and converts their values to updates.

The roles are src and dst (the endpoints), delta or op (the change in multiplicity), weight and
time. The role `_` skips a column.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.filesystem import File, warn
from beam_graphsketch.io.text.dates import as_iso
from beam_graphsketch.parameters import DateOrder
from beam_graphsketch.sketches.ingest.timestamps import checked_times
from beam_graphsketch.sketches.ingest.updates import (
    OPERATION_FIELDS,
    BadValue,
    checked_updates,
    is_text,
    refuse_first,
)

ENDPOINTS = ("src", "dst")
# The headers that are recognised for each role, in lower case.
_HEADERS = {
    "src": ("src", "source", "from", "fromnodeid"),
    "dst": ("dst", "target", "to", "tonodeid", "dest", "destination"),
    "delta": ("delta",),
    "op": OPERATION_FIELDS,
    "weight": ("weight",),
    "time": ("time", "timestamp"),
}
_SKIP = "_"
_INSERTS = ("add", "insert", "up", "+", "+1", "1", "added", "inserted")
_DELETES = ("remove", "delete", "down", "-", "-1", "removed", "deleted")

ColumnsArgument = str | Sequence[str] | Mapping[str, str] | None


@dataclass(frozen=True)
class Columns:
    """The user's choice of columns: a role for each position, or headers for some roles.

    If both are empty, the usual headers are recognised.
    """

    by_position: tuple[str, ...] = ()
    by_name: tuple[tuple[str, str], ...] = ()
    """Pairs of a role and a header."""
    with_time: bool | None = False
    """True requires valid times, False skips them, and None turns unreadable ones into nulls."""

    @classmethod
    def parse(cls, columns: ColumnsArgument) -> Self:
        """Parses the `columns` argument, such as "src,dst,_,op" or "src=caller,dst=callee"."""
        if isinstance(columns, Mapping):
            words = [f"{role}={name}" for role, name in columns.items()]
        elif isinstance(columns, str):
            words = columns.split(",")
        else:
            words = list(columns or ())
        # Each part is [role] or [role, header].
        parts = [[part.strip() for part in word.split("=", 1)] for word in words]
        roles = [part[0] for part in parts if part != [_SKIP]]
        for role in roles:
            if role not in _HEADERS:
                known = ", ".join([*_HEADERS, _SKIP])
                raise InputError(f"columns: {role!r} is not a role; the roles are {known}")
            if roles.count(role) > 1:
                raise InputError(f"columns: the role {role!r} is given twice")
        if all(len(part) == 2 for part in parts):
            return cls(by_name=tuple((role, name) for role, name in parts))
        if any(len(part) == 2 for part in parts) or not {"src", "dst"} <= set(roles):
            raise InputError(
                "columns: give a role for each column, with src and dst among them (src,dst,_,op),"
                " or headers by role (src=caller,dst=callee)"
            )
        return cls(by_position=tuple(part[0] for part in parts))

    def role_indices(
        self, file: File, header: Sequence[str], are_optional: bool = False
    ) -> dict[str, int]:
        """Returns the index in `header` of each role that is read.

        With `are_optional`, the delta, op and weight may be missing even if the user has named
        them, as they may be from a row of JSON.
        """
        if self.by_position:
            return self.indices_by_position(header)
        indices = self._indices_by_header(header, are_optional)
        if indices["src"] == indices["dst"]:
            raise InputError("src and dst are the same column")
        skipped = [name for index, name in enumerate(header) if index not in indices.values()]
        if skipped and not {"delta", "op"} & {*indices, *dict(self.by_name)}:
            warn(
                file,
                f"every row is read as an insertion, and {skipped!r:.200} is skipped; name a column"
                " of changes with --columns delta=NAME or op=NAME, or none with delta=_",
            )
        return self._to_read(indices)

    def headers(self) -> set[str]:
        """Returns every header that could be given a role, in lower case."""
        usual = {name for names in _HEADERS.values() for name in names}
        return usual | {name.lower() for _, name in self.by_name}

    def indices_by_position(self, row: Sequence[str]) -> dict[str, int]:
        """Returns the index of each role that is read, for a file whose headers are not used."""
        roles = self.by_position or ("src", "dst")
        if self.by_name:
            raise InputError("--columns names headers, but the file is said to have none")
        if len(roles) != len(row):
            raise InputError(
                f"the first row, {list(row)!r:.200}, has {len(row)} columns; give each a role with"
                " --columns, from src, dst, delta, op, weight, time and _ (skip)"
            )
        return self._to_read({role: index for index, role in enumerate(roles) if role != _SKIP})

    def _indices_by_header(self, header: Sequence[str], are_optional: bool) -> dict[str, int]:
        chosen = dict(self.by_name)
        lowered = [name.strip().lower() for name in header]
        taken = {name.lower() for name in chosen.values()}
        indices = {}
        for role, usual in _HEADERS.items():
            if chosen.get(role) == _SKIP and role not in ("src", "dst"):
                continue
            wanted = [chosen[role].lower()] if role in chosen else set(usual) - taken
            found = [index for index, name in enumerate(lowered) if name in wanted]
            # The exact spelling wins over other matches, except for the optional fields of JSON.
            # There each row may use another spelling, and ignoring one could lose a deletion.
            if role in (*ENDPOINTS, "time") or not are_optional:
                exact = [index for index in found if header[index] == chosen.get(role, role)]
                found = exact or found
            if len(found) > 1 and (role != "time" or self.with_time):
                candidates = [header[index] for index in found]
                raise InputError(
                    f"the columns {candidates} could each be {role}; choose with --columns"
                )
            may_be_missing = role not in chosen or (are_optional and role != "time")
            if found:
                indices[role] = found[0]
            elif role in ENDPOINTS or not may_be_missing:
                raise InputError(
                    f"there is no column {chosen.get(role, role)!r} among {list(header)!r:.300};"
                    " name the ends of an edge with --columns src=NAME,dst=NAME"
                )
        return indices

    def _to_read(self, indices: dict[str, int]) -> dict[str, int]:
        """Refuses a delta next to an op, and drops the time if it is not wanted."""
        if "delta" in indices and "op" in indices:
            raise InputError("there is both a delta and an op column; skip one with --columns op=_")
        return {
            role: index
            for role, index in indices.items()
            if role != "time" or self.with_time is not False
        }


def usual_roles(fields: Sequence[str]) -> set[str]:
    """Returns the roles for which one of the fields is a recognised header."""
    lowered = {field.strip().lower() for field in fields}
    return {role for role, usual in _HEADERS.items() if lowered.intersection(usual)}


def is_operation(field: str) -> bool:
    """Returns whether the field is a word for an insertion or a deletion."""
    return field.strip().lower() in _INSERTS + _DELETES


def updates_of(values: dict[str, Any], columns: Columns, date_order: DateOrder | None) -> pa.Table:
    """Validates columns that are keyed by role, and returns them as a table of updates.

    Raises an `InputError` if any value is bad. It may modify `values`.
    """
    if "op" in values:
        values["delta"] = _deltas_of(values.pop("op"))
    elif "delta" in values and is_text(values["delta"]):
        # Accept 1.0 as the integer 1, but not 1.000, which may mean a thousand.
        values["delta"] = pc.replace_substring_regex(
            values["delta"].cast(pa.large_string()), r"\.(0?0?|0{4,})$", ""
        )
    try:
        updates = checked_updates(pa.table(values))
    except BadValue as error:
        message = str(error)
        if message.startswith("weight"):
            message += "; to read no weights, use --columns weight=_"
        raise InputError(message) from None
    if "time" not in values:
        return updates
    try:
        return updates.append_column("time", checked_times(as_iso(values["time"], date_order)))
    except InputError:
        if columns.with_time:
            raise
        return updates.append_column("time", pa.nulls(len(updates), pa.int64()))


def _deltas_of(operations: Any) -> Any:
    """Converts a column of operations to deltas: 1 for an insertion and -1 for a deletion."""
    if (
        not is_text(operations)
        and not pa.types.is_integer(operations.type)
        and operations.type != pa.null()
    ):
        raise InputError(f"op holds {operations.type} values, but must hold words such as add")
    words = pc.utf8_lower(pc.utf8_trim_whitespace(operations.cast(pa.string())))
    indices = pc.index_in(words, pa.array(_INSERTS + _DELETES))
    if indices.null_count:
        known = ", ".join(_INSERTS + _DELETES)
        refuse_first(indices.is_null(), f"op is none of {known}", operations)
    return pc.if_else(pc.less(indices, len(_INSERTS)), 1, -1)
