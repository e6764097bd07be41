"""What a reader is given, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import Columns
from beam_graphsketch.io.filesystem import File
from beam_graphsketch.parameters import DateOrder
from beam_graphsketch.sketches.ids.key_index import MAX_VERTICES
from beam_graphsketch.sketches.ingest.buffer import CHUNK_ROWS

PIECE_BYTES = 2**26
Span = tuple[int, int | None]
"""A start and a stop, in whatever a format counts. None is the end of the file."""
WHOLE: Span = 0, None


class RejectedRow(NamedTuple):
    """A row that could not be read. `position` is such as "line 7", and `text` is the row."""

    file: str
    position: str
    problem: str
    text: str


Items = Iterator[pa.Table | RejectedRow]


@dataclass(frozen=True)
class FileSplit:
    """A span of a file, with all that the user said about it."""

    file: File
    columns: Columns
    header: bool | None = None
    encoding: str | None = None
    date_order: DateOrder | None = None
    sets_aside: bool = False
    """Whether a bad row is rejected, or ends the reading."""
    start: int = 0
    stop: int | None = None
    advance: Callable[[float], None] = lambda _: None
    """Is told of the bytes that have been read."""


def declared(count: int, first: int) -> Iterator[pa.Table]:
    """Vertices that a file lists by their number alone, each as a self-loop with a delta of 0."""
    if count > MAX_VERTICES:
        raise InputError(f"it declares {count} vertices; the limit is {MAX_VERTICES}")
    for start in range(first, first + count, CHUNK_ROWS):
        ids = np.arange(start, min(start + CHUNK_ROWS, first + count))
        yield declarations(pa.array(ids))


def declarations(ids: pa.Array) -> pa.Table:
    return pa.table({"src": ids, "dst": ids, "delta": np.zeros(len(ids), np.int8)})
