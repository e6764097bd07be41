"""Turns updates into half-updates, one for each end, sorted into buckets of vertex keys."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_graphsketch.sketches.intrinsics import copy_words, prefetch
from beam_graphsketch.sketches.jit import ONE, Integers, Word, Words, kernel, step

DECLARING = ~np.uint64(0)
"""A half that only declares its vertex has a delta of 0, and these bits flipped for a neighbour."""
BUCKET_BITS = 8
_BUCKETS = 1 << BUCKET_BITS
_SHIFT = np.uint64(64 - BUCKET_BITS)


class HalfUpdates(NamedTuple):
    records: Words
    """A row for each half: vertex key, neighbour key, delta and, with weights, the payload."""
    starts: Integers
    """The first row of each bucket, and the number of rows."""


class Buckets:
    """The records of several chunks, to be read one range of keys at a time."""

    def __init__(self, chunks: Sequence[HalfUpdates], width: int) -> None:
        # A kernel takes no list of arrays, and NumPy would take the GIL anew for each chunk.
        self._chunks, self._width = chunks, width
        self._addresses = np.array([chunk.records.ctypes.data for chunk in chunks], np.int64)
        self._starts = np.array([one.starts for one in chunks], np.int64).reshape(-1, _BUCKETS + 1)

    def within(self, block: int, bits: int) -> Words:
        """The records of the vertices whose keys start with the `bits` bits of `block`."""
        first, last = (at << BUCKET_BITS - bits for at in (block, block + 1))
        return _gathered(self._addresses, self._starts, first, last, self._width)


@kernel
def _gathered(addresses: Integers, starts: Integers, first: int, last: int, width: int) -> Words:
    count = 0
    for chunk in range(len(starts)):
        count += starts[chunk, last] - starts[chunk, first]
    records, at = np.empty((count, width), np.uint64), 0
    for chunk in range(len(starts)):
        start, stop = starts[chunk, first] * width, starts[chunk, last] * width
        copy_words(records, at, addresses[chunk] + 8 * start, stop - start)
        at += stop - start
    return records


def route(
    src: Words, dst: Words, deltas: Integers, payloads: Words, both_ends: bool, records: Words
) -> HalfUpdates:
    """Fill `records` with the halves of these updates: for both ends, or for `src` alone."""
    return HalfUpdates(
        records, _scatter(src, dst, deltas, payloads, both_ends, records).view(np.int64)
    )


@kernel
def _scatter(
    src: Words, dst: Words, deltas: Integers, payloads: Words, both_ends: bool, records: Words
) -> Words:
    # Counted one place further on, so that the cursors end up as the starts.
    cursors = np.zeros(_BUCKETS + 2, np.uint64)
    for i in range(len(src)):
        cursors[(src[i] >> _SHIFT) + np.uint64(2)] += ONE
        cursors[(dst[i] >> _SHIFT) + np.uint64(2)] += np.uint64(both_ends)
    for bucket in range(1, len(cursors)):
        cursors[bucket] += cursors[bucket - 1]
    for i in range(len(src)):
        payload = payloads[i] if len(payloads) else np.uint64(0)
        delta = deltas[i] if src[i] != dst[i] else 0  # a self-loop only names its vertex
        flip = DECLARING if src[i] == dst[i] and deltas[i] == 0 else np.uint64(0)
        _append(records, cursors, src[i], dst[i] ^ flip, delta, payload)
        if both_ends:
            _append(records, cursors, dst[i], src[i] ^ flip, delta, payload)
    return cursors[:-1]


@step
def _append(
    records: Words, cursors: Words, vertex: Word, neighbor: Word, delta: int, payload: Word
) -> None:
    bucket = (vertex >> _SHIFT) + ONE
    row = cursors[bucket]
    cursors[bucket] = row + ONE
    # Too many buckets fill at once for the processor to foresee.
    prefetch(records, (row + np.uint64(6)) * np.uint64(records.shape[1]))
    records[row, 0], records[row, 1], records[row, 2] = vertex, neighbor, delta
    if records.shape[1] == 4:
        records[row, 3] = payload
