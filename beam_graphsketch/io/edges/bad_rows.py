"""Finds the bad rows in a batch that a parser refuses.

Parsers work on whole batches and know no positions. A batch that fails is halved, and halved again,
until the rows that fail stand alone. So each format has one parser, and good input pays nothing.
"""

from collections.abc import Callable, Iterable

import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.splits import FileSplit, Items, RejectedRow

MOST_BAD_AT_THE_START = 1000
MOST_BAD_WITH_NO_GOOD = 20
_SHOWN_CHARACTERS = 2**16


def sift(
    piece: FileSplit,
    parse: Callable[[int, int], pa.Table],
    describe: Callable[[int], tuple[str, str]],
    rows: range,
) -> Items:
    """`parse(start, stop)` where it works, and the others rejected with their position and text."""
    try:
        item = parse(rows.start, rows.stop)
    except InputError as error:
        if len(rows) > 1:
            yield from sift(piece, parse, describe, rows[: len(rows) // 2])
            yield from sift(piece, parse, describe, rows[len(rows) // 2 :])
            return
        position, text = describe(rows.start)
        item = RejectedRow(piece.file.name, position, str(error), text[:_SHOWN_CHARACTERS])
    yield item


def sift_table(
    piece: FileSplit, table: pa.Table, before: int, parse: Callable[..., pa.Table]
) -> Items:
    """For formats whose rows have numbers and no text."""

    def describe(row: int) -> tuple[str, str]:
        return f"row {before + row + 1}", repr(table[row : row + 1].to_pylist()[0])

    if len(table):
        yield from sift(piece, lambda a, b: parse(table[a:b]), describe, range(len(table)))


def judged(piece: FileSplit, items: Iterable[pa.Table | RejectedRow]) -> Items:
    """Stop at a bad row. If those are set aside, stop only at many with no good row among them."""
    bad = 0
    has_good = False
    for item in items:
        if isinstance(item, RejectedRow):
            bad = bad + 1
            last = item
            if not piece.sets_aside:
                raise InputError(f"{item.position}: {item.problem}")
            if bad == MOST_BAD_AT_THE_START and not has_good:
                raise InputError(f"{bad} rows in a row are bad; {item.position}: {item.problem}")
        else:
            has_good = has_good or len(item) > 0
        yield item
    if bad >= MOST_BAD_WITH_NO_GOOD and not has_good:
        raise InputError(f"all {bad} rows are bad; {last.position}: {last.problem}")
