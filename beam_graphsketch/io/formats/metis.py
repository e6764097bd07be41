"""Reads METIS graphs: a header line, and then one line of neighbours per vertex.

The header is `VERTICES EDGES [FORMAT [N]]`. The three binary digits of FORMAT say whether each line
starts with the vertex's size, whether N vertex weights follow, and whether each neighbour is
followed by an edge weight. Vertices are numbered from 1.
"""

import re
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.splits import (
    FileSplit,
    Items,
    check_declared_vertices,
    declared_vertices,
)
from beam_graphsketch.io.formats.symmetry_check import (
    SymmetryCheck,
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
    """How many values at the start of each line are the vertex's own size and weights."""
    is_weighted: bool


def read(split: FileSplit) -> Items:
    batches = numbered_lines(split, "^%")
    top, top_numbers = next(batches, (pa.array([""]), np.ones(1, int)))
    header = _header_of(top[0].as_py(), top_numbers[0])
    check_declared_vertices(split, header.vertices)
    symmetry = SymmetryCheck(split)
    lines_seen = 0
    for lines, numbers in chain([(top[1:], top_numbers[1:])], batches):
        vertices, neighbors, weights = _entries(header, lines, numbers, lines_seen + 1)
        yield symmetry.add_entries(vertices, neighbors, weights)
        lines_seen += len(lines)
    if not symmetry.is_symmetric():
        raise InputError("some edge is listed at only one of its ends, or with two weights")
    if symmetry.above != header.edges:
        raise InputError(f"it says that it has {header.edges} edges, but it has {symmetry.above}")
    yield from declared_vertices(header.vertices, 1)


def _header_of(line: str, number: int) -> _Header:
    match = _HEADER.fullmatch(line)
    if match is None:
        raise InputError(f"line {number}: a METIS file starts with VERTICES EDGES [FORMAT [N]]")
    has_size, has_weights, is_weighted = map(int, (match[3] or "").zfill(3))
    skipped = has_size + has_weights * int(match[4] or 1)
    return _Header(int(match[1]), int(match[2]), skipped, bool(is_weighted))


def _entries(header: _Header, lines: Any, numbers: Integers, first: int) -> tuple[Any, Any, Any]:
    """Returns each entry's vertex, neighbour and weight. The lines start at the vertex `first`."""
    lines = pc.ascii_trim_whitespace(lines)
    blanks_as_nulls = pc.if_else(pc.equal(lines, ""), None, lines)
    line_indices, offsets, words = flattened(pc.ascii_split_whitespace(blanks_as_nulls))
    with naming_lines(numbers[line_indices]):
        values = converted(words, lambda part: part.cast(pa.int64()), "this is no integer")
        values = values.to_numpy()
        offsets = offsets - header.skipped
        values_per_entry = 2 if header.is_weighted else 1
        entry_starts = np.flatnonzero((offsets >= 0) & (offsets % values_per_entry == 0))
        vertices = line_indices[entry_starts] + first
        neighbors = values[entry_starts]
        weights = np.ones(len(entry_starts))
        is_outside = (neighbors < 1) | (np.maximum(vertices, neighbors) > header.vertices)
        problem = f"the vertices are 1 to {header.vertices}, so this is no edge"
        refuse_any(entry_starts[is_outside], problem, words)
        if header.is_weighted:
            is_last_in_line = np.diff(line_indices, append=-1) != 0
            lacks_weight = is_last_in_line[entry_starts]
            refuse_any(entry_starts[lacks_weight], "this neighbour has no weight", words)
            weights = values[entry_starts + 1]
            refuse_any(entry_starts[weights <= 0] + 1, "weight is not positive", words)
    return vertices, neighbors, weights
