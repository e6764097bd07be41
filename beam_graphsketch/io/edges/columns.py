"""Assigns roles to the columns of a file.

The roles are src and dst (the endpoints), delta or op (the change in multiplicity), weight and
time. The role `_` skips a column. The parts of a compound id have the roles src.0, src.1 and so on.

A file's partition values are columns too. They take the roles that its own columns leave open.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.dialects import DIALECT_HEADERS, PLAIN, dialect_of
from beam_graphsketch.io.edges.operations import is_operation
from beam_graphsketch.io.filesystem import File, warn
from beam_graphsketch.sketches.ingest.updates import OPERATION_FIELDS

ENDPOINTS = ("src", "dst")
# The column that Delta Lake and Iceberg add to the rows of a change feed.
_CHANGE_TYPE = "_change_type"
# The headers that are recognised for each role, in lower case.
_HEADERS = {
    "src": ("src", "source", "from", "fromnodeid"),
    "dst": ("dst", "target", "to", "tonodeid", "dest", "destination"),
    "delta": ("delta",),
    "op": (_CHANGE_TYPE, *OPERATION_FIELDS, "__op", "row_kind", "rowkind", "metadata$action"),
    "weight": ("weight",),
    "time": ("time", "timestamp"),
}
VERTEX_HEADERS = ("vertex", "id", "node", "vertex_id", "node_id", "name")
"""The headers of the ids in a list of vertices. The first that a file has is taken."""
# What pandas calls the column in which it saves a frame's index.
_INDEX_HEADERS = ("", "Unnamed: 0", "__index_level_0__")
_SKIP = "_"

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
    lists_vertices: bool = False
    """Whether the file is a list of vertices. Its ids then have the role src, and no other."""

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
        # Roles by position may be followed by some that are skipped or that a partition fills.
        by_position = tuple(part[0] for part in parts if len(part) == 1)
        if not set(ENDPOINTS) <= set(by_position):
            raise InputError(
                "columns: give a role for each column, with src and dst among them (src,dst,_,op),"
                " or headers by role (src=caller,dst=callee)"
            )
        return cls(by_position, tuple((part[0], part[1]) for part in parts if len(part) == 2))

    def skips(self, role: str) -> bool:
        """Returns whether the user has asked not to read a role."""
        if role == "time" and self.with_time is False:
            return True
        return role not in ENDPOINTS and (role, _SKIP) in self.by_name

    def needs_header(self, file: File) -> bool:
        """Returns whether the user has named a column that only the file's header can have."""
        partition = {name.lower() for name, _ in file.partition}
        return any(
            name.lower() not in partition and (name != _SKIP or role in ENDPOINTS)
            for role, name in self.by_name
        )

    def role_indices(
        self, file: File, header: Sequence[str], are_optional: bool = False
    ) -> dict[str, int]:
        """Returns the index in `header` of each role that is read from the file.

        With `are_optional`, the delta, op and weight may be missing even if the user has named
        them, as they may be from a row of JSON.
        """
        if self.lists_vertices:
            return {"src": _vertex_index(file, header)}
        if self.by_position:
            return self.indices_by_position(file, header)
        indices = self._indices_by_header(file, header, are_optional)
        self._refuse_guessed_ends(file, header, indices)
        if indices.get("src", -1) == indices.get("dst", -2):
            raise InputError("src and dst are the same column")
        roles = {*indices, *dict(self.by_name), *self.partition_values(file, indices)}
        skipped = [
            name
            for index, name in enumerate(header)
            if index not in indices.values() and name not in _INDEX_HEADERS
        ]
        if skipped and not {"delta", "op"} & roles and dialect_of(header) is PLAIN:
            warn(
                file,
                f"every row is read as an insertion, and {skipped!r:.200} is skipped; name a column"
                " of changes with --columns delta=NAME or op=NAME, or none with delta=_",
            )
        return self._to_read(indices)

    def indices_by_position(self, file: File, row: Sequence[str]) -> dict[str, int]:
        """Returns the index of each role that is read, for a file whose headers are not used."""
        if self.lists_vertices:
            return {"src": 0}
        roles = self.by_position or ("src", "dst")
        if self.needs_header(file):
            raise InputError(
                "--columns names headers, but the file is said to have none; give a role for each"
                " column (src,dst,_,op), or headers by role (src=caller,dst=callee)"
            )
        if len(roles) != len(row):
            raise InputError(
                f"the first row, {list(row)!r:.200}, has {len(row)} columns; give each a role with"
                " --columns, from src, dst, delta, op, weight, time and _ (skip)"
            )
        return self._to_read({role: index for index, role in enumerate(roles) if role != _SKIP})

    def partition_values(self, file: File, in_file: Mapping[str, object]) -> dict[str, str | None]:
        """Returns the value of each role that a partition fills, and that `in_file` lacks."""
        if self.lists_vertices or not file.partition:
            return {}
        partition = {name.lower(): value for name, value in file.partition}
        chosen = dict(self.by_name)
        taken = {part.lower() for name in chosen.values() for part in (name, *name.split("+"))}
        values = {}
        for role, usual in _HEADERS.items():
            if role in in_file or self.skips(role):
                continue
            names = [chosen[role].lower()] if role in chosen else usual
            found = [
                name
                for name in names
                if name in partition and (role in chosen or name not in taken)
            ]
            if found:
                values[role] = partition[found[0]]
                continue
            for part, name in _parts_of(role, chosen.get(role, "")).items():
                if part not in in_file and name.lower() in partition:
                    values[part] = partition[name.lower()]
        # Beside the file's own deltas, a folder such as action=export is clearly no operation.
        if "delta" in in_file and "op" not in chosen and not is_operation(values.get("op") or ""):
            values.pop("op", None)
        if "delta" in values and "delta" not in chosen:
            warn(
                file, "its folder delta=... gives the delta of every row; or give --columns delta=_"
            )
        _refuse_delta_beside_op({*values, *in_file})
        return values

    def headers(self) -> set[str]:
        """Returns every header that could be given a role, in lower case."""
        if self.lists_vertices:
            return set(VERTEX_HEADERS)
        usual = {name for names in _HEADERS.values() for name in names}
        chosen = {part.lower() for _, name in self.by_name for part in (name, *name.split("+"))}
        return usual | DIALECT_HEADERS | chosen

    def headers_of(self, role: str) -> set[str]:
        """Returns the headers that give a column this role outside any dialect, in lower case."""
        chosen = dict(self.by_name).get(role)
        return {chosen.lower()} if chosen else set(_HEADERS[role])

    def _indices_by_header(
        self, file: File, header: Sequence[str], are_optional: bool
    ) -> dict[str, int]:
        chosen = dict(self.by_name)
        lowered = [name.strip().lower() for name in header]
        partition = {name.lower() for name, _ in file.partition}
        for end in ENDPOINTS:
            # A header that has a plus sign in it is no compound id.
            if chosen.get(end, "").lower() not in {*lowered, *partition}:
                chosen |= _parts_of(end, chosen.get(end, ""))
        headers = _usual_headers(header)
        for role in chosen.keys() - headers.keys():
            headers.pop(end_of(role), None)
        if _CHANGE_TYPE in {*lowered, *partition}:  # Any other op is then a column of the table.
            headers["op"] = (_CHANGE_TYPE,)
        taken = {name.lower() for name in chosen.values()}
        indices = {}
        for role in [*headers, *(role for role in chosen if role not in _HEADERS)]:
            if chosen.get(role) == _SKIP and not is_id(role):
                continue
            wanted = {chosen[role].lower()} if role in chosen else set(headers[role]) - taken
            found = [index for index, name in enumerate(lowered) if name in wanted]
            # The exact spelling wins over other matches, except for the optional fields of JSON.
            # There each row may use another spelling, and ignoring one could lose a deletion.
            if is_id(role) or role == "time" or not are_optional:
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
            elif (is_id(role) or not may_be_missing) and not wanted & partition:
                raise InputError(
                    f"there is no column {chosen.get(role, role)!r} among {list(header)!r:.300};"
                    " name the ends of an edge with --columns src=NAME,dst=NAME"
                )
        return indices

    def _refuse_guessed_ends(
        self, file: File, header: Sequence[str], indices: dict[str, int]
    ) -> None:
        """Refuses to take an end from a folder such as source=crm, while a column could be it."""
        unused = [name for index, name in enumerate(header) if index not in indices.values()]
        guessed = self.partition_values(file, indices).keys() - dict(self.by_name).keys()
        for end in ENDPOINTS:
            if end in guessed and unused:
                raise InputError(
                    f"there is no column {end!r} among {list(header)!r:.300}, but only a folder;"
                    " name the ends of an edge with --columns src=NAME,dst=NAME"
                )

    def _to_read(self, indices: dict[str, int]) -> dict[str, int]:
        """Drops the roles that are not wanted, and refuses a delta next to an op."""
        wanted = {role: index for role, index in indices.items() if not self.skips(role)}
        _refuse_delta_beside_op(set(wanted))
        return wanted


def end_of(role: str) -> str:
    """Returns src or dst for a part of a compound id, and any other role as it is."""
    return role.partition(".")[0]


def is_id(role: str) -> bool:
    """Returns whether a column with this role holds an id, or a part of one."""
    return end_of(role) in ENDPOINTS


def usual_roles(fields: Sequence[str]) -> set[str]:
    """Returns the roles for which one of the fields is a recognised header."""
    lowered = {field.strip().lower() for field in fields}
    return {role for role, usual in _usual_headers(fields).items() if lowered.intersection(usual)}


def _usual_headers(header: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Returns the headers of each role: those of the file's dialect, or else the usual ones."""
    lowered = {name.strip().lower() for name in header}
    if all(lowered.intersection(_HEADERS[end]) for end in ENDPOINTS):
        return dict(_HEADERS)
    return _HEADERS | dict(dialect_of(header).headers)


def _parts_of(role: str, name: str) -> dict[str, str]:
    """Returns the header of each part of a compound id, by role, or nothing for any other name."""
    if role not in ENDPOINTS or "+" not in name:
        return {}
    return {f"{role}.{number}": part.strip() for number, part in enumerate(name.split("+"))}


def _vertex_index(file: File, header: Sequence[str]) -> int:
    """Returns the index of the column of ids in a list of vertices."""
    lowered = [name.strip().lower() for name in header]
    for name in VERTEX_HEADERS:
        # Beside an earlier column, such as user_id, a name is only a description.
        if name in lowered and (name != "name" or lowered.index(name) == 0):
            return lowered.index(name)
    named = [index for index, name in enumerate(header) if name not in _INDEX_HEADERS]
    if not named:
        raise InputError("a list of vertices needs a column, such as 'vertex' or 'id'")
    if len(named) > 1:
        warn(file, f"no column is called 'vertex' or 'id', so {header[named[0]]!r:.100} is read")
    return named[0]


def _refuse_delta_beside_op(roles: set[str]) -> None:
    if {"delta", "op"} <= roles:
        raise InputError("there is both a delta and an op column; skip one with --columns op=_")
