"""What the first rows of a file suggest. Nothing is guessed without a word."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDS, Columns, is_operation, usual_roles
from beam_graphsketch.io.filesystem import File, warn
from beam_graphsketch.io.text.values import NUMBER

Row = Sequence[str]

_OF_RESULTS = [("vertex", name) for name in ("component", "side", "cluster", "distance")]
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}([T ].*)?|.*\b\d\d?:\d\d:\d\d\b[^:]*")
_RECENT_EPOCH = re.compile(r"[12]\d{9}(\d{3}){0,3}(\.\d*)?")


def starts_with_header(file: File, columns: Columns, rows: Sequence[Row]) -> bool:
    """Judge by the first two rows. Where either reading could be right, ask or warn."""
    first = rows[0]
    second = rows[:2][-1]
    if tuple(first[:2]) in _OF_RESULTS and not (columns.by_name or columns.by_position):
        raise InputError(
            f"the header {','.join(first[:2])} is that of a result, not of a log; to read it"
            " anyway, name the ends with --columns"
        )
    usual = usual_roles(first)
    if columns.by_name or usual >= set(ENDS) or (usual and not columns.by_position):
        return True
    if not columns.by_position and len(first) != 2:
        return not any(map(_is_value, first)) and (len(first) < 2 or any(map(_is_value, second)))
    places = columns.untitled_places(first)
    if any(NUMBER.fullmatch(first[places[end]]) for end in ENDS):
        return False
    if measures := [at for at, role in enumerate(columns.by_position) if role not in (*ENDS, "_")]:
        is_header = all(
            _is_value(second[at]) and first[at] and not _is_value(first[at]) for at in measures
        )
        if is_header:
            warn(file, "the first row is taken for a header; say which with --[no-]header")
        return is_header
    if all(second[places[end]].isdecimal() for end in ENDS):
        raise InputError(
            f"there is no column 'src', and the first row, {list(first)!r:.200}, may be a header or"
            " an edge; name the ends with --columns src=NAME,dst=NAME, or give --no-header"
        )
    warn(
        file,
        "the first row is read as an edge; say which with --header or --no-header",
    )
    return False


def roles_without_header(file: File, rows: Sequence[Row]) -> tuple[str, ...]:
    """The first two of more columns are the edge, unless the rows look otherwise."""
    columns = list(zip(*rows, strict=True))
    signs = []
    roles = ["_"] * len(columns)
    operations = [at for at, column in enumerate(columns) if _are_operations(column)]
    if operations:
        roles[operations[-1]] = "op"
        signs.append(f"column {operations[-1] + 1} holds only operations")
    others = [at for at, role in enumerate(roles) if role == "_"]
    if len(others) > 3:  # a label, such as CONN, is not an end
        others = [at for at in others if not _is_label(columns[at]) or len(rows) < 9] or others
    if len(others) > 2 and _are_times(*(columns[at] for at in others[:3])):
        roles[first := others.pop(0)] = "time"
        signs.append(f"column {first + 1} looks like a time")
    for role, at in zip(ENDS, others, strict=False):
        roles[at] = role
    if signs:
        raise InputError(
            f"there is no header, and {' and '.join(signs)}; give each column a role, probably"
            f" with --columns {','.join(roles)}"
        )
    roles = [*ENDS, *["_"] * (len(columns) - 2)]
    warn(
        file,
        f"there is no header, so the first two of {len(columns)} columns are read as the edge and"
        f" the others are skipped, as by --columns {','.join(roles)}; the roles delta, op, weight"
        " and time would read them",
    )
    return tuple(roles)


def check_directions(file: File, updates: pa.Table) -> None:
    """Warn if nearly every edge whose reverse could be among these first rows has it there."""
    src, dst = (updates[end][: 2**15] for end in ENDS)
    if "delta" in updates.column_names and pc.any(pc.less(updates["delta"], 0)).as_py():
        return
    if src.type != dst.type or pa.types.is_dictionary(src.type):
        src = src.cast(pa.large_string())
        dst = dst.cast(pa.large_string())
    sources = pc.unique(src)
    tails, heads = (pc.index_in(end, sources).fill_null(-1).to_numpy() for end in (src, dst))
    is_pair = (heads >= 0) & (tails != heads)
    tails = tails[is_pair].astype(np.int64)
    heads = heads[is_pair].astype(np.int64)
    has_reverse = np.isin(heads << 32 | tails, tails << 32 | heads)
    if len(has_reverse) >= 4 and has_reverse.mean() > 0.95:
        warn(
            file,
            "it seems to list each edge in both directions, which makes two edges of it and doubles"
            " the value of every cut; --semantics set counts each once",
        )


def _is_value(field: str) -> bool:
    return bool(NUMBER.fullmatch(field) or _DATE.fullmatch(field)) or is_operation(field)


def _is_label(column: Row) -> bool:
    return len(set(column)) == 1 and not NUMBER.fullmatch(column[0])


def _are_operations(column: Row) -> bool:
    """Ones alone may as well be ids or weights, and do no harm if they are skipped."""
    return all(map(is_operation, column)) and set(column) != {"1"}


def _are_times(first: Row, second: Row, third: Row) -> bool:
    """Sorted edges rise in their first column too, so the other two must look like its ends."""
    if all(map(_DATE.fullmatch, first)):
        return True
    if not all(map(NUMBER.fullmatch, first)):
        return False
    if all(map(_RECENT_EPOCH.fullmatch, first)) and not any(map(_RECENT_EPOCH.fullmatch, second)):
        return True
    times = [float(field.replace(",", ".")) for field in first]
    if any(later < earlier for earlier, later in pairwise(times)):
        return False
    if not all(map(NUMBER.fullmatch, second)):
        return not any(map(NUMBER.fullmatch, third))
    if not all(field.isdecimal() for field in (*second, *third)):
        return False
    if not all(field.isdecimal() for field in first):
        return True
    is_apart = len(times) > 2 and times[0] > max(map(float, (*second, *third)))
    return is_apart or _overlap(second, third) > max(0.2, 2 * _overlap(first, second))


def _overlap(left: Row, right: Row) -> float:
    return len(set(left) & set(right)) / len({*left, *right})
