"""Reads METIS graphs: a header, and then each vertex's neighbours on a line."""

import re
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.splits import FileSplit, Items, declared
from beam_graphsketch.io.edges.symmetry_check import (
    Halves,
    flattened,
    naming_lines,
    numbered_lines,
    refuse_any,
)
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.ingest.updates import converted

_HEADER = re.compile(r"([0-9]{1,18})\s+([0-9]{1,18})(?:\s+0*([01]{1,3})(?:\s+([0-9]{1,6}))?)?\s*")


class _Header(NamedTuple):
    vertices: int
    edges: int
    skipped: int
    """The vertex's own size and weights, with which each line starts."""
    is_weighted: bool


def read(piece: FileSplit) -> Items:
    batches = numbered_lines(piece, "^%")
    top, top_numbers = next(batches, (pa.array([""]), np.ones(1, int)))
    header = _header_of(top[0].as_py(), top_numbers[0])
    halves = Halves(piece)
    seen = 0
    for lines, numbers in chain([(top[1:], top_numbers[1:])], batches):
        yield halves.upper(*_entries(header, lines, numbers, seen + 1))
        seen += len(lines)
    if not halves.are_mirrored():
        raise InputError("some edge is listed at only one of its ends, or with two weights")
    if halves.above != header.edges:
        raise InputError(f"it says that it has {header.edges} edges, but it has {halves.above}")
    yield from declared(header.vertices, 1)


def _header_of(line: str, number: int) -> _Header:
    if (match := _HEADER.fullmatch(line)) is None:
        raise InputError(f"line {number}: a METIS file starts with VERTICES EDGES [FORMAT [N]]")
    has_size, has_weights, is_weighted = map(int, (match[3] or "").zfill(3))
    skipped = has_size + has_weights * int(match[4] or 1)
    return _Header(int(match[1]), int(match[2]), skipped, bool(is_weighted))


def _entries(header: _Header, lines: Any, numbers: Integers, first: int) -> tuple[Any, Any, Any]:
    """Each entry's vertex, neighbour and weight, where the first line is of the vertex `first`."""
    lines = pc.ascii_trim_whitespace(lines)
    owners, places, words = flattened(
        pc.ascii_split_whitespace(pc.if_else(pc.equal(lines, ""), None, lines))
    )
    with naming_lines(numbers[owners]):
        values = converted(words, lambda some: some.cast(pa.int64()), "this is no integer")
        values = values.to_numpy()
        places = places - header.skipped
        ends = np.flatnonzero((places >= 0) & (places % (1 + header.is_weighted) == 0))
        vertices = owners[ends] + first
        neighbors = values[ends]
        weights = np.ones(len(ends))
        is_outside = (neighbors < 1) | (np.maximum(vertices, neighbors) > header.vertices)
        problem = f"the vertices are 1 to {header.vertices}, so this is no edge"
        refuse_any(ends[is_outside], problem, words)
        if header.is_weighted:
            ends_line = np.diff(owners, append=-1) != 0
            refuse_any(ends[ends_line[ends]], "this neighbour has no weight", words)
            weights = values[ends + 1]
            refuse_any(ends[weights <= 0] + 1, "weight is not positive", words)
    return vertices, neighbors, weights
