"""Infers from a file's first rows whether it has a header, and which columns hold the edge.

Where a wrong guess could change the graph unnoticed, these functions log a warning or raise an
`InputError` that says which option settles the question.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDPOINTS, Columns, is_operation, usual_roles
from beam_graphsketch.io.filesystem import File, warn
from beam_graphsketch.io.text.values import NUMBER

Row = Sequence[str]

# How the headers of this package's own results start.
_RESULT_HEADERS = [("vertex", name) for name in ("component", "side", "cluster", "distance")]
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}([T ].*)?|.*\b\d\d?:\d\d:\d\d\b[^:]*")
# Unix time from 2001 to 2065, in seconds, milliseconds, microseconds or nanoseconds.
_RECENT_EPOCH = re.compile(r"[12]\d{9}(\d{3}){0,3}(\.\d*)?")

# The thresholds below are heuristics. They trade missed mistakes against false alarms.
# In fewer rows than this, a column of ids could be constant by chance, and pass for a label.
_MIN_ROWS_FOR_LABEL = 9
# Two columns of ids from one graph share values. This is the least Jaccard similarity that counts.
_MIN_ID_OVERLAP = 0.2
# The check for edges in both directions looks at this many rows, which bounds its cost per file.
_DIRECTION_SAMPLE_ROWS = 2**15
# It warns if there are enough edges to judge by, and nearly all of them appear reversed as well.
_MIN_REVERSIBLE_EDGES = 4
_REVERSED_FRACTION = 0.95


def starts_with_header(file: File, columns: Columns, rows: Sequence[Row]) -> bool:
    """Decides from the first two rows whether the first is a header. In doubt, warns or raises."""
    first = rows[0]
    second = rows[1] if len(rows) > 1 else first
    if tuple(first[:2]) in _RESULT_HEADERS and not (columns.by_name or columns.by_position):
        raise InputError(
            f"the header {','.join(first[:2])} is that of a result, not of a log; to read it"
            " anyway, name the ends with --columns"
        )
    usual = usual_roles(first)
    if columns.by_name or usual >= set(ENDPOINTS) or (usual and not columns.by_position):
        return True
    if not columns.by_position and len(first) != 2:
        return not any(map(_is_value, first)) and (len(first) < 2 or any(map(_is_value, second)))
    indices = columns.indices_by_position(first)
    if any(NUMBER.fullmatch(first[indices[end]]) for end in ENDPOINTS):
        return False
    # A header has words where the second row has a delta, an op, a weight or a time.
    value_indices = [
        index for index, role in enumerate(columns.by_position) if role not in (*ENDPOINTS, "_")
    ]
    if value_indices:
        is_header = all(
            _is_value(second[index]) and first[index] and not _is_value(first[index])
            for index in value_indices
        )
        if is_header:
            warn(file, "the first row is taken for a header; say which with --[no-]header")
        return is_header
    if all(second[indices[end]].isdecimal() for end in ENDPOINTS):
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
    """Returns the roles for a file that has more than two columns and no header.

    The first two columns are read as the edge, with a warning. If a column looks like operations,
    or the first looks like times, this raises instead and suggests the roles that would fit.
    """
    columns = list(zip(*rows, strict=True))
    evidence = []
    roles = ["_"] * len(columns)
    operations = [index for index, column in enumerate(columns) if _are_operations(column)]
    if operations:
        roles[operations[-1]] = "op"
        evidence.append(f"column {operations[-1] + 1} holds only operations")
    others = [index for index, role in enumerate(roles) if role == "_"]
    if len(others) > 3 and len(rows) >= _MIN_ROWS_FOR_LABEL:
        # A constant label, such as CONN, is not an endpoint.
        others = [index for index in others if not _is_label(columns[index])] or others
    if len(others) > 2 and _are_times(*(columns[index] for index in others[:3])):
        first = others.pop(0)
        roles[first] = "time"
        evidence.append(f"column {first + 1} looks like a time")
    for role, index in zip(ENDPOINTS, others, strict=False):
        roles[index] = role
    if evidence:
        raise InputError(
            f"there is no header, and {' and '.join(evidence)}; give each column a role, probably"
            f" with --columns {','.join(roles)}"
        )
    roles = [*ENDPOINTS, *["_"] * (len(columns) - 2)]
    warn(
        file,
        f"there is no header, so the first two of {len(columns)} columns are read as the edge and"
        f" the others are skipped, as by --columns {','.join(roles)}; the roles delta, op, weight"
        " and time would read them",
    )
    return tuple(roles)


def check_directions(file: File, updates: pa.Table) -> None:
    """Warns if the file seems to list every edge in both directions.

    Only the first rows are examined. An edge counts only if its destination also occurs there as a
    source, since otherwise its reverse may come later in a sorted file.
    """
    src, dst = (updates[end][:_DIRECTION_SAMPLE_ROWS] for end in ENDPOINTS)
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
    if len(has_reverse) >= _MIN_REVERSIBLE_EDGES and has_reverse.mean() > _REVERSED_FRACTION:
        warn(
            file,
            "it seems to list each edge in both directions, which makes two edges of it and doubles"
            " the value of every cut; --semantics set counts each once",
        )


def _is_value(field: str) -> bool:
    """Returns whether a field is a number, a date or an operation, and so not a header."""
    return bool(NUMBER.fullmatch(field) or _DATE.fullmatch(field)) or is_operation(field)


def _is_label(column: Row) -> bool:
    return len(set(column)) == 1 and not NUMBER.fullmatch(column[0])


def _are_operations(column: Row) -> bool:
    """Returns whether a column holds only operations such as add, remove, +1 and -1.

    A column of only ones does not count: it may hold ids or weights, and skipping it is harmless.
    """
    return all(map(is_operation, column)) and set(column) != {"1"}


def _are_times(first: Row, second: Row, third: Row) -> bool:
    """Returns whether the first of three columns holds times, and the other two the endpoints.

    That the first column never decreases is not enough, because this is also true of a sorted edge
    list. The other two must also resemble each other more than they resemble the first.
    """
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
    exceeds_all_ids = len(times) > 2 and times[0] > max(map(float, (*second, *third)))
    if exceeds_all_ids:
        return True
    return _overlap(second, third) > max(_MIN_ID_OVERLAP, 2 * _overlap(first, second))


def _overlap(left: Row, right: Row) -> float:
    """Returns the Jaccard similarity of the values in two columns."""
    return len(set(left) & set(right)) / len({*left, *right})
