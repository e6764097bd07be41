"""Infers from a file's first rows whether it has a header, and whether it lists edges twice.

Where a wrong guess could change the graph unnoticed, these functions log a warning or raise an
`InputError` that says which option settles the question.
"""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDPOINTS, VERTEX_HEADERS, Columns, usual_roles
from beam_graphsketch.io.edges.operations import is_operation
from beam_graphsketch.io.filesystem import File, warn
from beam_graphsketch.io.text.values import NUMBER
from beam_graphsketch.sketches.ids.typed_ids import named

Row = Sequence[str]

# How the headers of this package's own results start.
_RESULT_HEADERS = [("vertex", name) for name in ("component", "side", "cluster", "distance")]
DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}([T ].*)?|.*\b\d\d?:\d\d:\d\d\b[^:]*")

# The check for edges in both directions looks at this many rows, which bounds its cost per file.
_DIRECTION_SAMPLE_ROWS = 2**15
# It warns if there are enough edges to judge by, and nearly all of them appear reversed as well.
_MIN_REVERSIBLE_EDGES = 4
_REVERSED_FRACTION = 0.95


def starts_with_header(file: File, columns: Columns, rows: Sequence[Row]) -> bool:
    """Decides from the first two rows whether the first is a header. In doubt, warns or raises."""
    first = rows[0]
    second = rows[1] if len(rows) > 1 else first
    if columns.lists_vertices:
        return _starts_with_vertex_header(file, first, second)
    if _has_index_column(rows):
        return True
    if tuple(first[:2]) in _RESULT_HEADERS and not (columns.by_name or columns.by_position):
        raise InputError(
            f"the header {','.join(first[:2])} is that of a result, not of a log; to read it"
            " anyway, name the ends with --columns"
        )
    usual = usual_roles(first)
    if columns.needs_header(file) or usual >= set(ENDPOINTS) or (usual and not columns.by_position):
        return True
    if not columns.by_position and len(first) != 2:
        return not any(map(_is_value, first)) and (len(first) < 2 or any(map(_is_value, second)))
    indices = columns.indices_by_position(file, first)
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


def refuse_unnamed_columns(columns: Columns, rows: Sequence[Row]) -> None:
    """Refuses a data frame that was saved with its index, and whose columns have only numbers."""
    header = rows[0]
    is_settled = columns.by_name or columns.by_position or columns.lists_vertices
    if is_settled or not _has_index_column(rows) or not all(map(str.isdecimal, header[1:])):
        return
    roles = ",".join(["_", *ENDPOINTS, *["_"] * (len(header) - 3)])
    raise InputError(
        "the first column is an index, and the others have no names; read an adjacency matrix with"
        f" --format matrix, and edges probably with --columns {roles}"
    )


def _has_index_column(rows: Sequence[Row]) -> bool:
    """Returns whether the rows are as pandas saves them: row numbers under an empty header."""
    header = rows[0]
    if len(rows) < 2 or len(header) < 3 or header[0]:
        return False
    is_numbered = list(header[1:]) == [str(number) for number in range(len(header) - 1)]
    is_named = not any(map(_is_value, header[1:]))
    labels = [row[0] for row in rows[1:]]
    if is_numbered:
        return all(map(str.isdecimal, labels))
    return is_named and labels == [str(number) for number in range(len(labels))]


def _starts_with_vertex_header(file: File, first: Row, second: Row) -> bool:
    """Decides whether a list of vertices has a header. `second` is `first` if there is one row."""
    is_alone = second is first
    for name, below in zip(first, second, strict=True):
        if name.strip().lower() in VERTEX_HEADERS and (is_alone or name != below):
            return True
    if not first[0] and len(first) > 1:  # The index of a data frame.
        return True
    has_values = any(map(_is_value, first))
    if not has_values and any(map(_is_value, second)):
        warn(file, f"{first[0]!r:.100} is taken for a header; if not, add the header 'vertex'")
        return True
    if not has_values:
        warn(file, f"{first[0]!r:.100} is read as a vertex; if it is a header, make it 'vertex'")
    if len(first) > 1:
        warn(file, f"it has no header, so the first of its {len(first)} columns is read")
    return False


def check_directions(file: File, updates: pa.Table) -> None:
    """Warns if the file seems to list every edge in both directions.

    Only the first rows are examined. An edge counts only if its destination also occurs there as a
    source, since otherwise its reverse may come later in a sorted file.
    """
    src, dst = (named(updates[end][:_DIRECTION_SAMPLE_ROWS]) for end in ENDPOINTS)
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
    return bool(NUMBER.fullmatch(field) or DATE.fullmatch(field)) or is_operation(field)
