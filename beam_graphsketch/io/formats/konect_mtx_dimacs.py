"""Detects the layouts of the edge lists that have a preamble: KONECT, Matrix Market and DIMACS.

Each public function reads the top of a file and returns the `Layout` that `edge_list.read` parses
the remaining lines with.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDPOINTS
from beam_graphsketch.io.edges.conversion import Converter
from beam_graphsketch.io.edges.splits import FileSplit, check_declared_vertices, declared_vertices
from beam_graphsketch.io.filesystem import warn
from beam_graphsketch.io.text.fields import WhitespaceSplitter
from beam_graphsketch.io.text.layouts import Layout, rows_in
from beam_graphsketch.io.text.lines import chunks_from_top, top_of
from beam_graphsketch.io.text.sniffing import Row
from beam_graphsketch.sketches.ingest.updates import refuse_first

KONECT_BANNER = re.compile(rb"% *(sym|asym|bip) +(\w+)")
# The second line, which is optional, gives the numbers of rows and of vertices.
_KONECT_COUNTS = re.compile(rb"[^\n]*\n% *([0-9]{1,18})(?: +[0-9]+){1,2} *(?:\n|\Z)")
# The role of the third column, by the banner's second word. Signs and ratings are not weights.
_KONECT_ROLES = dict.fromkeys([b"unweighted", b"positive", b"dynamic"], "delta")
_KONECT_ROLES |= dict.fromkeys([b"posweighted", b"multiposweighted"], "weight")


@dataclass
class _NumberedLayout(Layout):
    """The layout of a format that numbers its vertices from 1.

    In a bipartite graph each side is numbered separately, so the ids become L1, L2... and R1, R2...
    """

    sizes: tuple[int, int] | None = None
    """The largest src and the largest dst that are allowed, if the preamble gives them."""
    is_bipartite: bool = False
    value_index: int | None = None
    """The column of matrix values or capacities, if any. A row whose value is zero adds no edge."""
    line_types: tuple[str, ...] = ()
    """The letters that an edge line may start with, if the format marks its lines."""

    def declared_vertices(self) -> Iterator[pa.Table]:
        if self.sizes and not self.is_bipartite:
            yield from declared_vertices(self.sizes[0], 1)
        elif self.sizes:
            for side, size in zip("LR", self.sizes, strict=True):
                yield from (_with_sides(table, side * 2) for table in declared_vertices(size, 1))

    def updates(self, fields: list[Any]) -> pa.Table:
        if self.line_types:
            is_other = pc.invert(pc.is_in(fields[0], pa.array(self.line_types, fields[0].type)))
            if pc.any(is_other).as_py():
                refuse_first(is_other, "the line is no edge, since it starts with", fields[0])
        values = self.values(fields)
        for end, size in zip(ENDPOINTS, self.sizes or (), strict=False):
            ids = values[end]
            is_integer = ids.type == pa.int64()
            if not is_integer or not 1 <= pc.min(ids).as_py() <= pc.max(ids).as_py() <= size:
                # The message that the user sees comes from a batch bisected down to one row.
                raise InputError(f"{end} is not a vertex from 1 to {size}: {ids[0].as_py()!r:.100}")
        is_edge = None
        if self.value_index is not None:
            is_zero = pc.match_substring_regex(fields[self.value_index], r"^[-+]?0*\.?0*([eE].*)?$")
            is_edge = pc.invert(is_zero)
            if "weight" in values:  # A comma has no place in these numbers.
                values["weight"] = fields[self.value_index]
        updates = self.converter.updates(values, is_edge)
        return _with_sides(updates, "LR") if self.is_bipartite else updates


def konect(split: FileSplit) -> Layout:
    """Returns the layout of a KONECT file."""
    splitter = WhitespaceSplitter()
    banner = KONECT_BANNER.match(_first_line(split))
    if banner is None:
        raise InputError("a KONECT file starts with a line such as '% sym unweighted'")
    first, _ = next(_rows(split, splitter), (None, 0))
    counts = _KONECT_COUNTS.match(top_of(split))
    if first is None:
        first = ENDPOINTS
    third = _KONECT_ROLES.get(banner[2], "_")
    if third == "_" and len(first) > 2 and not split.columns.by_position:
        warn(split.file, "its signs or ratings are skipped, and each row is read as an edge")
    indices = _role_indices(split, first, (*ENDPOINTS, third, "time"))
    return _NumberedLayout(
        Converter(split, integer_roles=frozenset(ENDPOINTS)),
        splitter,
        indices,
        declared_row_counts=(int(counts[1]),) if counts else (),
        may_have_more_rows=True,
        is_bipartite=banner[1] == b"bip",
    )


def matrix_market(split: FileSplit) -> Layout:
    """Returns the layout of a Matrix Market file in coordinate form."""
    # Network Repository's files start with one percent sign, and the standard's with two.
    banner = _first_line(split).lstrip(b"%").decode(errors="replace").lower().split()
    if banner[:3] != ["matrixmarket", "matrix", "coordinate"] or len(banner) != 5:
        raise InputError(
            "the first line is not '%%MatrixMarket matrix coordinate FIELD SYMMETRY'; the dense"
            " 'array' form is not read"
        )
    if banner[3] not in ("pattern", "real", "double", "integer"):
        raise InputError(f"a matrix of {banner[3]!r:.100} values has no weights for a graph")
    size, line = next(_rows(split, WhitespaceSplitter()), ((), 0))
    rows, columns, entries = _counts(size, 3, "its rows, columns and entries")
    roles = ENDPOINTS if banner[3] == "pattern" else (*ENDPOINTS, "weight")
    check_declared_vertices(split, rows if rows == columns else rows + columns)
    return _NumberedLayout(
        Converter(split),
        WhitespaceSplitter(width=len(roles)),
        _role_indices(split, roles, roles),
        line,
        declared_row_counts=(entries,),
        sizes=(rows, columns),
        is_bipartite=rows != columns,
        value_index=2 if len(roles) == 3 else None,
    )


def dimacs(split: FileSplit) -> Layout:
    """Returns the layout of a DIMACS file, whose edge lines start with e or a."""
    problem, line = next(_rows(split, WhitespaceSplitter(comments="c")), ((), 0))
    sizes = problem[2:] if problem[:1] == ["p"] else ()
    vertices, edges = _counts(sizes, 2, "'p edge VERTICES EDGES'")
    splitter = WhitespaceSplitter(comments="cn")
    first, _ = next(_rows(split, splitter, line), (("e", *ENDPOINTS), 0))
    entries = edges, 2 * edges, (edges + 1) // 2  # Some files count or list each edge twice.
    check_declared_vertices(split, vertices)
    roles: Row = ("_", *ENDPOINTS, "weight")
    capacity_index = None
    if problem[1] == "min" and len(first) == 6 and not split.columns.by_position:
        # An arc of a minimum-cost flow has a lower bound, a capacity and a cost.
        roles = ("_", *ENDPOINTS, "_", "weight")
        capacity_index = 4
        warn(split.file, "capacities are the weights; for costs, --columns _,src,dst,_,_,weight")
    indices = _role_indices(split, first, roles)
    return _NumberedLayout(
        Converter(split),
        splitter,
        indices,
        line,
        declared_row_counts=entries,
        sizes=(vertices, vertices),
        value_index=capacity_index,
        line_types=("e", "a"),
    )


def _first_line(split: FileSplit) -> bytes:
    return next((chunk.text for chunk in chunks_from_top(split)), b"").lstrip().partition(b"\n")[0]


def _rows(
    split: FileSplit, splitter: WhitespaceSplitter, line: int = 1
) -> Iterator[tuple[Row, int]]:
    """Yields the file's rows from `line` on, each with the number of the line after it."""
    return chain.from_iterable(rows_in(chunk, splitter) for chunk in chunks_from_top(split, line))


def _counts(row: Row, length: int, meaning: str) -> list[int]:
    """Parses a row of `length` counts. `meaning` describes them for the error message."""
    if len(row) != length or not all(re.fullmatch("[0-9]{1,18}", field) for field in row):
        raise InputError(f"the first line that is no comment must give {meaning}")
    return list(map(int, row))


def _role_indices(split: FileSplit, row: Row, roles: Row) -> dict[str, int]:
    """Returns the column index of each role, for a file whose first row is `row`.

    The format's own `roles` apply, without those that the user skips, unless the user has given a
    role for each position.
    """
    columns = split.columns
    if columns.needs_header(split.file):
        raise InputError("--columns names headers, but this format has none")
    usual = [*roles, *["_"] * len(row)]
    if set(ENDPOINTS) - set(usual[: len(row)]):
        raise InputError(f"the first row, {list(row)!r:.200}, is too short for an edge")
    chosen = columns.by_position or tuple(usual[: len(row)])
    return replace(columns, by_position=chosen).indices_by_position(split.file, row)


def _with_sides(updates: pa.Table, sides: str) -> pa.Table:
    """Prefixes the src ids with the first letter of `sides`, and the dst ids with the second."""
    for index, side in enumerate(sides):
        ids = pc.binary_join_element_wise(side, updates[ENDPOINTS[index]].cast(pa.string()), "")
        updates = updates.set_column(index, ENDPOINTS[index], ids)
    return updates
