"""Reads GraphZeppelin's binary streams: a count of vertices and of updates, then the updates."""

import functools
import struct

import numpy as np
import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges import splits
from beam_graphsketch.io.edges.bad_rows import sift_table
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items, Span, declared
from beam_graphsketch.io.filesystem import open_plain
from beam_graphsketch.sketches.ingest.buffer import CHUNK_ROWS

_HEADER = struct.Struct("<IQ")
_UPDATE = np.dtype([("type", "u1"), ("src", "<u4"), ("dst", "<u4")])


def spans_of(piece: FileSplit) -> list[Span]:
    _, updates = _header(piece)
    if piece.file.codec():
        return [WHOLE]
    if piece.file.size != _HEADER.size + updates * _UPDATE.itemsize:
        raise _wrong_length(updates)
    step = max(1, splits.PIECE_BYTES // _UPDATE.itemsize)
    return [(start, min(start + step, updates)) for start in range(0, updates, step)] or [WHOLE]


def read(piece: FileSplit) -> Items:
    vertices, updates = _header(piece)
    stop = updates if piece.stop is None else piece.stop
    with open_plain(piece.file, piece.start * _UPDATE.itemsize) as (stream, _):
        stream.read(_HEADER.size)
        for start in range(piece.start, stop, CHUNK_ROWS):
            data = stream.read(size := min(CHUNK_ROWS, stop - start) * _UPDATE.itemsize)
            if len(data) < size:
                raise _wrong_length(updates)
            piece.advance(size)
            rows = np.frombuffer(data, _UPDATE)
            table = pa.table({name: rows[name].astype(np.int64) for name in ("type", "src", "dst")})
            yield from sift_table(piece, table, start, functools.partial(_updates, vertices))
        if stop == updates and stream.read(1):
            raise _wrong_length(updates)
    if piece.start == 0:
        yield from declared(vertices, 0)


def _header(piece: FileSplit) -> tuple[int, ...]:
    if len(head := piece.file.head()) < _HEADER.size:
        raise InputError("it is too short for a GraphZeppelin stream")
    return _HEADER.unpack_from(head)


def _updates(vertices: int, rows: pa.Table) -> pa.Table:
    kinds, src, dst = (column.to_numpy() for column in rows.columns)
    if kinds.max() > 1:
        raise InputError(f"the type {kinds.max()} is neither 0 (insert) nor 1 (delete)")
    if (highest := max(src.max(), dst.max())) >= vertices:
        raise InputError(f"the vertex {highest} is not below the count of {vertices}")
    return pa.table({"src": src, "dst": dst, "delta": (1 - 2 * kinds).astype(np.int8)})


def _wrong_length(updates: int) -> InputError:
    return InputError(f"its length is not that of a GraphZeppelin stream of {updates} updates")
