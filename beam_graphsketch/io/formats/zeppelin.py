"""Reads GraphZeppelin's binary streams.

A header gives the numbers of vertices and of updates. Each update is then a type (0 inserts and 1
deletes) and two vertices, which are numbered from 0.
"""

import functools
import struct

import numpy as np
import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges import splits
from beam_graphsketch.io.edges.bad_rows import bisect_bad_table_rows
from beam_graphsketch.io.edges.conversion import Converter
from beam_graphsketch.io.edges.splits import (
    WHOLE,
    FileSplit,
    Items,
    Span,
    check_declared_vertices,
    declared_vertices,
)
from beam_graphsketch.io.filesystem import open_decompressed
from beam_graphsketch.sketches.ingest.buffer import CHUNK_ROWS

_HEADER = struct.Struct("<IQ")
_UPDATE = np.dtype([("type", "u1"), ("src", "<u4"), ("dst", "<u4")])


def spans_of(split: FileSplit) -> list[Span]:
    """Divides the file into ranges of updates. A compressed file stays whole."""
    _, updates = _header(split)
    if split.file.codec():
        return [WHOLE]
    if split.file.size != _HEADER.size + updates * _UPDATE.itemsize:
        raise _wrong_length_error(updates)
    per_split = max(1, splits.SPLIT_BYTES // _UPDATE.itemsize)
    return splits.equal_spans(updates, per_split)


def read(split: FileSplit) -> Items:
    vertices, updates = _header(split)
    check_declared_vertices(split, vertices)
    stop = updates if split.stop is None else split.stop
    with open_decompressed(split.file, split.start * _UPDATE.itemsize) as (stream, _):
        stream.read(_HEADER.size)  # With the offset above, this reaches the split's first update.
        for start in range(split.start, stop, CHUNK_ROWS):
            size = min(CHUNK_ROWS, stop - start) * _UPDATE.itemsize
            data = stream.read(size)
            if len(data) < size:
                raise _wrong_length_error(updates)
            split.report_progress(size)
            rows = np.frombuffer(data, _UPDATE)
            table = pa.table({name: rows[name].astype(np.int64) for name in ("type", "src", "dst")})
            yield from bisect_bad_table_rows(
                split, table, start, functools.partial(_updates, Converter(split), vertices)
            )
        if stop == updates and stream.read(1):
            raise _wrong_length_error(updates)
    if split.start == 0:
        yield from declared_vertices(vertices, 0)


def _header(split: FileSplit) -> tuple[int, ...]:
    """Returns the number of vertices and the number of updates."""
    head = split.file.head()
    if len(head) < _HEADER.size:
        raise InputError("it is too short for a GraphZeppelin stream")
    return _HEADER.unpack_from(head)


def _updates(converter: Converter, vertices: int, rows: pa.Table) -> pa.Table:
    types, src, dst = (column.to_numpy() for column in rows.columns)
    if types.max() > 1:
        raise InputError(f"the type {types.max()} is neither 0 (insert) nor 1 (delete)")
    highest = max(src.max(), dst.max())
    if highest >= vertices:
        raise InputError(f"the vertex {highest} is not below the count of {vertices}")
    deltas = pa.array((1 - 2 * types).astype(np.int8))
    return converter.updates({"src": rows["src"], "dst": rows["dst"], "delta": deltas})


def _wrong_length_error(updates: int) -> InputError:
    return InputError(f"its length is not that of a GraphZeppelin stream of {updates} updates")
