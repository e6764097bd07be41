"""The input and output of a reader: a `FileSplit` goes in, tables and rejected rows come out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import Columns
from beam_graphsketch.io.filesystem import File
from beam_graphsketch.parameters import DateOrder, Missing
from beam_graphsketch.sketches.ids.key_index import MAX_VERTICES
from beam_graphsketch.sketches.ingest.buffer import CHUNK_ROWS

# The target size of a split. Smaller splits spread one file over more workers, but each split opens
# the file and reads its header again.
SPLIT_BYTES = 2**26
# Any file may declare this many vertices, which take about 2 GB to decode. A larger count needs a
# file to match, since a few bytes must not be able to use up a machine's memory.
_FREE_VERTICES = 2**24
_VERTICES_PER_BYTE = 16
Span = tuple[int, int | None]
"""A start and a stop in the format's own unit, such as bytes or row groups. None is the end."""
WHOLE: Span = 0, None


class RejectedRow(NamedTuple):
    """A row of an input file that could not be read, from `ReadEdges.with_rejects()`.

    Attributes:
        file: The path of the file.
        position: Where the row is in the file, such as "line 7" or "row 12".
        problem: Why the row was rejected.
        text: The row itself, truncated if it is very long.
    """

    file: str
    position: str
    problem: str
    text: str


Items = Iterator[pa.Table | RejectedRow]
"""What a reader yields: tables of valid updates and rejected rows, in file order."""


@dataclass(frozen=True)
class FileSplit:
    """The part of a file that one worker reads, with the user's options for reading it."""

    file: File
    columns: Columns
    header: bool | None = None
    encoding: str | None = None
    date_order: DateOrder | None = None
    delimiter: bytes | None = None
    with_weight: bool | None = True
    """Whether the query uses weights. None says that this is not known."""
    missing: Missing = "error"
    nulls: tuple[str, ...] = ()
    """The user's further spellings of a missing value."""
    prefixes: tuple[str, ...] = ()
    """The texts before the ids of src and of dst, or nothing."""
    min_weight: float | None = None
    max_weight: float | None = None
    dead_letter: bool = False
    """Whether a bad row goes to a dead-letter output. Otherwise it fails the job."""
    start: int = 0
    stop: int | None = None
    report_progress: Callable[[float], None] = lambda _: None
    """Called with the number of stored bytes that have been read since the previous call."""

    @property
    def allows_zero_weight(self) -> bool:
        """Whether a weight of zero is passed on.

        In doubt it is left to the query, unless a dead-letter output is there to take the row.
        """
        return not self.dead_letter if self.with_weight is None else not self.with_weight

    @property
    def limits_weights(self) -> bool:
        return self.min_weight is not None or self.max_weight is not None


def equal_spans(count: int, per_split: int) -> list[Span]:
    """Divides `count` records into spans of `per_split`. A file without any still gets one span."""
    if count == 0:
        return [WHOLE]
    return [(start, min(start + per_split, count)) for start in range(0, count, per_split)]


def located_in(items: Items, place: str) -> Items:
    """Adds a place, such as "stripe 2", to the position of each rejected row."""
    for item in items:
        if isinstance(item, RejectedRow):
            item = item._replace(position=f"{item.position} of {place}")
        yield item


def check_declared_vertices(split: FileSplit, count: int) -> None:
    """Refuses a count of vertices that is out of all proportion to the file that declares it."""
    if split.prefixes:
        raise InputError("this format numbers its vertices itself, so --prefixes cannot apply")
    limit = min(MAX_VERTICES, _FREE_VERTICES + _VERTICES_PER_BYTE * split.file.size)
    if count > limit:
        raise InputError(
            f"it declares {count} vertices; the limit is {limit} for a file of {split.file.size}"
            " bytes"
        )


def declared_vertices(count: int, first: int) -> Iterator[pa.Table]:
    """Yields tables that declare `count` vertices, numbered consecutively from `first`."""
    for start in range(first, first + count, CHUNK_ROWS):
        ids = np.arange(start, min(start + CHUNK_ROWS, first + count))
        yield vertex_declarations(pa.array(ids))


def vertex_declarations(ids: pa.Array) -> pa.Table:
    """Returns updates that declare vertices and add no edge: self-loops with a delta of 0."""
    return pa.table({"src": ids, "dst": ids, "delta": np.zeros(len(ids), np.int8)})
