"""Edge lists with a preamble of their own: KONECT, Matrix Market and DIMACS."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDS, updates_of
from beam_graphsketch.io.edges.splits import FileSplit, declared
from beam_graphsketch.io.filesystem import warn
from beam_graphsketch.io.text.fields import WhitespaceSplitter
from beam_graphsketch.io.text.layouts import Layout, rows_in, top_of
from beam_graphsketch.io.text.sniffing import Row
from beam_graphsketch.sketches.ingest.updates import refuse_first

KONECT_BANNER = re.compile(rb"% *(sym|asym|bip) +(\w+)")
# What the third column is, by the banner's second word. Signs and ratings are no weights.
_KONECT_ROLES = dict.fromkeys([b"unweighted", b"positive", b"dynamic"], "delta")
_KONECT_ROLES |= dict.fromkeys([b"posweighted", b"multiposweighted"], "weight")


@dataclass
class _Numbered(Layout):
    """Vertices count from 1. In a bipartite graph each side does, so they become L1, R1..."""

    sizes: tuple[int, int] | None = None
    is_bipartite: bool = False
    zero_place: int | None = None
    """Where a row has a value that, if it is zero, makes it no edge."""
    messages: tuple[str, ...] = ()
    """What a row may start with."""

    def declared(self) -> Iterator[pa.Table]:
        if self.sizes and not self.is_bipartite:
            yield from declared(self.sizes[0], 1)
        elif self.sizes:
            for side, size in zip("LR", self.sizes, strict=True):
                yield from (_with_sides(table, side * 2) for table in declared(size, 1))

    def updates(self, fields: list[Any]) -> pa.Table:
        if self.messages:
            is_other = pc.invert(pc.is_in(fields[0], pa.array(self.messages, fields[0].type)))
            if pc.any(is_other).as_py():
                refuse_first(is_other, "the line is no edge, since it starts with", fields[0])
        values = self.values(fields)
        for end, size in zip(ENDS, self.sizes or (), strict=False):
            is_integer = values[end].type == pa.int64()
            if (
                not is_integer
                or not 1 <= pc.min(values[end]).as_py() <= pc.max(values[end]).as_py() <= size
            ):
                raise InputError(
                    f"{end} is not a vertex from 1 to {size}: {values[end][0].as_py()!r:.100}"
                )
        if self.zero_place is not None:
            is_zero = pc.match_substring_regex(fields[self.zero_place], r"^[-+]?0*\.?0*([eE].*)?$")
            values["delta"] = pc.invert(is_zero).cast(pa.int8())
            if "weight" in values:
                values["weight"] = pc.if_else(is_zero, "1", fields[self.zero_place])
        updates = updates_of(values, self.piece.columns, None)
        return _with_sides(updates, "LR") if self.is_bipartite else updates


def konect(piece: FileSplit) -> Layout | None:
    splitter = WhitespaceSplitter()
    banner = KONECT_BANNER.match(_first_line(piece))
    if banner is None:
        raise InputError("a KONECT file starts with a line such as '% sym unweighted'")
    first, _ = next(_rows(piece, splitter), (None, 0))
    if first is None:
        return None
    third = _KONECT_ROLES.get(banner[2], "_")
    if third == "_" and len(first) > 2 and not piece.columns.by_position:
        warn(piece.file, "its signs or ratings are skipped, and each row is read as an edge")
    places = _places(piece, first, (*ENDS, third, "time"))
    return _Numbered(piece, splitter, places, is_bipartite=banner[1] == b"bip")


def matrix_market(piece: FileSplit) -> Layout:
    banner = _first_line(piece).decode(errors="replace").lower().split()
    if banner[:3] != ["%%matrixmarket", "matrix", "coordinate"] or len(banner) != 5:
        raise InputError(
            "the first line is not '%%MatrixMarket matrix coordinate FIELD SYMMETRY'; the dense"
            " 'array' form is not read"
        )
    if banner[3] not in ("pattern", "real", "double", "integer"):
        raise InputError(f"a matrix of {banner[3]!r:.100} values has no weights for a graph")
    size, line = next(_rows(piece, WhitespaceSplitter()), ((), 0))
    rows, columns, entries = _counts(size, 3, "its rows, columns and entries")
    roles = ENDS if banner[3] == "pattern" else (*ENDS, "weight")
    return _Numbered(
        piece,
        WhitespaceSplitter(width=len(roles)),
        _places(piece, roles, roles),
        line,
        entries=(entries,),
        sizes=(rows, columns),
        is_bipartite=rows != columns,
        zero_place=2 if len(roles) == 3 else None,
    )


def dimacs(piece: FileSplit) -> Layout:
    problem, line = next(_rows(piece, WhitespaceSplitter(comments="c")), ((), 0))
    sizes = problem[2:] if problem[:1] == ["p"] else ()
    vertices, edges = _counts(sizes, 2, "'p edge VERTICES EDGES'")
    splitter = WhitespaceSplitter(comments="cn")
    first, _ = next(_rows(piece, splitter, line), (("e", *ENDS), 0))
    entries = edges, 2 * edges, (edges + 1) // 2  # some files count or list each edge twice
    places = _places(piece, first, ("_", *ENDS, "weight"))
    return _Numbered(
        piece,
        splitter,
        places,
        line,
        entries=entries,
        sizes=(vertices, vertices),
        messages=("e", "a"),
    )


def _first_line(piece: FileSplit) -> bytes:
    return next((chunk.text for chunk in top_of(piece)), b"").lstrip().partition(b"\n")[0]


def _rows(
    piece: FileSplit, splitter: WhitespaceSplitter, line: int = 1
) -> Iterator[tuple[Row, int]]:
    return chain.from_iterable(rows_in(chunk, splitter) for chunk in top_of(piece, line))


def _counts(row: Row, length: int, meaning: str) -> list[int]:
    if len(row) != length or not all(re.fullmatch("[0-9]{1,18}", one) for one in row):
        raise InputError(f"the first line that is no comment must give {meaning}")
    return list(map(int, row))


def _places(piece: FileSplit, row: Row, roles: Row) -> dict[str, int]:
    """By the format's roles, less those that the user skips; or by the user's own."""
    columns = piece.columns
    skipped = {role for role, name in columns.by_name if name == "_" and role not in ENDS}
    if len(skipped) < len(columns.by_name):
        raise InputError("--columns names headers, but this format has none")
    usual = ["_" if role in skipped else role for role in roles] + ["_"] * len(row)
    if set(ENDS) - set(usual[: len(row)]):
        raise InputError(f"the first row, {list(row)!r:.200}, is too short for an edge")
    chosen = columns.by_position or tuple(usual[: len(row)])
    return replace(columns, by_name=(), by_position=chosen).untitled_places(row)


def _with_sides(updates: pa.Table, sides: str) -> pa.Table:
    for at, side in enumerate(sides):
        ids = pc.binary_join_element_wise(side, updates[ENDS[at]].cast(pa.string()), "")
        updates = updates.set_column(at, ENDS[at], ids)
    return updates
