"""Locates the bad rows in a batch that a parser refuses, and decides whether they fail the job.

Parsers work on whole batches and do not track positions. A batch that fails is bisected until each
failing row stands alone. So a format needs only one parser, and valid input pays nothing for the
error reporting.
"""

from collections.abc import Callable, Iterable

import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.splits import FileSplit, Items, RejectedRow

# Bad rows without a single good one suggest a wrong format or wrong columns, and each costs some
# milliseconds. So even with a dead-letter output, a split fails as soon as it has started with this
# many bad rows.
_MAX_LEADING_BAD_ROWS = 1000
# A shorter split fails at its end if all its rows were bad, unless they are too few to tell.
_MIN_ROWS_TO_FAIL_IF_ALL_BAD = 20
# A line may have megabytes, so the text of a rejected row is truncated to keep its element small.
_MAX_TEXT_CHARACTERS = 2**16


def bisect_bad_rows(
    split: FileSplit,
    parse: Callable[[int, int], pa.Table],
    describe: Callable[[int], tuple[str, str]],
    rows: range,
) -> Items:
    """Yields tables for the ranges of `rows` that parse, and a `RejectedRow` for every other row.

    Args:
        split: The split that the rows come from.
        parse: Parses the rows from a start to a stop, and raises an `InputError` if any is bad.
        describe: Returns the position and the text of one row.
        rows: The indices of the rows.
    """
    try:
        item = parse(rows.start, rows.stop)
    except InputError as error:
        if len(rows) > 1:
            middle = len(rows) // 2
            yield from bisect_bad_rows(split, parse, describe, rows[:middle])
            yield from bisect_bad_rows(split, parse, describe, rows[middle:])
            return
        position, text = describe(rows.start)
        item = RejectedRow(split.file.name, position, str(error), text[:_MAX_TEXT_CHARACTERS])
    yield item


def bisect_bad_table_rows(
    split: FileSplit, table: pa.Table, rows_before: int, parse: Callable[..., pa.Table]
) -> Items:
    """Applies `bisect_bad_rows` to a table, for binary formats, whose rows have no text.

    Positions are row numbers, counted from 1 after `rows_before` earlier rows.
    """

    def describe(row: int) -> tuple[str, str]:
        return f"row {rows_before + row + 1}", repr(table[row : row + 1].to_pylist()[0])

    if len(table):
        yield from bisect_bad_rows(
            split, lambda start, stop: parse(table[start:stop]), describe, range(len(table))
        )


def apply_error_policy(split: FileSplit, items: Iterable[pa.Table | RejectedRow]) -> Items:
    """Forwards a reader's output, and raises an `InputError` when bad rows should fail the job.

    Without a dead-letter output, the first bad row does. With one, only many bad rows without any
    good row do.
    """
    bad_rows = 0
    has_good_row = False
    for item in items:
        if isinstance(item, RejectedRow):
            bad_rows += 1
            last_bad = item
            if not split.dead_letter:
                raise InputError(f"{item.position}: {item.problem}")
            if bad_rows == _MAX_LEADING_BAD_ROWS and not has_good_row:
                raise InputError(
                    f"{bad_rows} rows in a row are bad; {item.position}: {item.problem}"
                )
        else:
            has_good_row = has_good_row or len(item) > 0
        yield item
    if bad_rows >= _MIN_ROWS_TO_FAIL_IF_ALL_BAD and not has_good_row:
        raise InputError(f"all {bad_rows} rows are bad; {last_bad.position}: {last_bad.problem}")
