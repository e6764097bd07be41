"""Which column of a file plays which role, and how its values become updates."""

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

ENDS = ("src", "dst")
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
    """What the user said: a role for each position, or headers for some roles, or nothing."""

    by_position: tuple[str, ...] = ()
    by_name: tuple[tuple[str, str], ...] = ()
    with_time: bool | None = False
    """None reads the times that can be read."""

    @classmethod
    def parse(cls, columns: ColumnsArgument) -> Self:
        if isinstance(columns, Mapping):
            words = [f"{role}={name}" for role, name in columns.items()]
        else:
            words = columns.split(",") if isinstance(columns, str) else list(columns or ())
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

    def places(
        self, file: File, header: Sequence[str], are_optional: bool = False
    ) -> dict[str, int]:
        """The position of each role to read. `are_optional` lets a row's change and weight lack."""
        if self.by_position:
            return self.untitled_places(header)
        places = self._named_places(header, are_optional)
        if places["src"] == places["dst"]:
            raise InputError("src and dst are the same column")
        skipped = [name for at, name in enumerate(header) if at not in places.values()]
        if skipped and not {"delta", "op"} & {*places, *dict(self.by_name)}:
            warn(
                file,
                f"every row is read as an insertion, and {skipped!r:.200} is skipped; name a column"
                " of changes with --columns delta=NAME or op=NAME, or none with delta=_",
            )
        return self._to_read(places)

    def headers(self) -> set[str]:
        """Every header that may be read, in lower case."""
        usual = {name for names in _HEADERS.values() for name in names}
        return usual | {name.lower() for _, name in self.by_name}

    def untitled_places(self, row: Sequence[str]) -> dict[str, int]:
        """The position of each role that is read, by position alone."""
        roles = self.by_position or ("src", "dst")
        if self.by_name:
            raise InputError("--columns names headers, but the file is said to have none")
        if len(roles) != len(row):
            raise InputError(
                f"the first row, {list(row)!r:.200}, has {len(row)} columns; give each a role with"
                " --columns, from src, dst, delta, op, weight, time and _ (skip)"
            )
        return self._to_read({role: at for at, role in enumerate(roles) if role != _SKIP})

    def _named_places(self, header: Sequence[str], are_optional: bool) -> dict[str, int]:
        chosen = dict(self.by_name)
        folded = [name.strip().lower() for name in header]
        taken = {name.lower() for name in chosen.values()}
        places = {}
        for role, usual in _HEADERS.items():
            if chosen.get(role) == _SKIP and role not in ("src", "dst"):
                continue
            wanted = [chosen[role].lower()] if role in chosen else set(usual) - taken
            found = [at for at, name in enumerate(folded) if name in wanted]
            if role in (*ENDS, "time") or not are_optional:  # or a deletion might be passed over
                found = [at for at in found if header[at] == chosen.get(role, role)] or found
            if len(found) > 1 and (role != "time" or self.with_time):
                raise InputError(
                    f"the columns {[header[at] for at in found]} could each be {role}; choose with"
                    " --columns"
                )
            if found:
                places[role] = found[0]
            elif role in ENDS or (role in chosen and not (are_optional and role != "time")):
                raise InputError(
                    f"there is no column {chosen.get(role, role)!r} among {list(header)!r:.300};"
                    " name the ends of an edge with --columns src=NAME,dst=NAME"
                )
        return places

    def _to_read(self, places: dict[str, int]) -> dict[str, int]:
        if "delta" in places and "op" in places:
            raise InputError("there is both a delta and an op column; skip one with --columns op=_")
        return {
            role: at for role, at in places.items() if role != "time" or self.with_time is not False
        }


def usual_roles(fields: Sequence[str]) -> set[str]:
    """The roles whose usual headers are among the fields."""
    folded = {field.strip().lower() for field in fields}
    return {role for role, usual in _HEADERS.items() if folded.intersection(usual)}


def is_operation(field: str) -> bool:
    return field.strip().lower() in _INSERTS + _DELETES


def updates_of(values: dict[str, Any], columns: Columns, date_order: DateOrder | None) -> pa.Table:
    """The checked updates in columns that are keyed by role."""
    if "op" in values:
        values["delta"] = _deltas_of(values.pop("op"))
    elif "delta" in values and is_text(values["delta"]):
        # 1.0 is one, but 1.000 may be a thousand.
        values["delta"] = pc.replace_substring_regex(
            values["delta"].cast(pa.large_string()), r"\.(0?0?|0{4,})$", ""
        )
    try:
        updates = checked_updates(pa.table(values))
    except BadValue as error:
        hint = "; to read no weights, use --columns weight=_" * str(error).startswith("weight")
        raise InputError(f"{error}{hint}") from None
    if "time" not in values:
        return updates
    try:
        return updates.append_column("time", checked_times(as_iso(values["time"], date_order)))
    except InputError:
        if columns.with_time:
            raise
        return updates.append_column("time", pa.nulls(len(updates), pa.int64()))


def _deltas_of(operations: Any) -> Any:
    if (
        not is_text(operations)
        and not pa.types.is_integer(operations.type)
        and operations.type != pa.null()
    ):
        raise InputError(f"op holds {operations.type} values, but must hold words such as add")
    words = pc.utf8_lower(pc.utf8_trim_whitespace(operations.cast(pa.string())))
    places = pc.index_in(words, pa.array(_INSERTS + _DELETES))
    if places.null_count:
        known = ", ".join(_INSERTS + _DELETES)
        refuse_first(places.is_null(), f"op is none of {known}", operations)
    return pc.if_else(pc.less(places, len(_INSERTS)), 1, -1)
