"""Turns updates into half-updates, one for each end, sorted into buckets of vertex keys.

Halves wait *packed*: the bucket tells the first byte of the vertex's key, so the lowest byte of the
delta takes its place. A packed row is that word, the neighbour's key, the payload if there are
weights, and the rest of the delta only if some delta of the chunk needs it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_graphsketch.runtime.intrinsics import prefetch, word_at
from beam_graphsketch.runtime.jit import ONE, ZERO, Integers, Word, Words, inline_kernel, kernel

DECLARING = ~np.uint64(0)
"""A half that only declares its vertex has a delta of 0, and these bits flipped for a neighbour."""
BUCKET_BITS = 8
_BUCKETS = 1 << BUCKET_BITS
_SHIFT = np.uint64(64 - BUCKET_BITS)
_REST_OF_KEY = (ONE << _SHIFT) - ONE


class HalfUpdates(NamedTuple):
    packed: Words
    starts: Integers
    """The first row of each bucket, and the number of rows."""


class Buckets:
    """The halves of several chunks, to be read one range of keys at a time."""

    def __init__(self, chunks: Sequence[HalfUpdates], weighted: bool) -> None:
        # A kernel takes no list of arrays, and NumPy would take the GIL anew for each chunk.
        self._chunks = chunks
        self._weighted = weighted
        layouts = [(chunk.packed.ctypes.data, chunk.packed.shape[1]) for chunk in chunks]
        self._layouts = np.array(layouts, np.int64).reshape(-1, 2)
        self._starts = np.array([one.starts for one in chunks], np.int64).reshape(-1, _BUCKETS + 1)

    def within(self, block: int, bits: int) -> Words:
        """The *records* of the vertices whose keys start with the `bits` bits of `block`.

        A record is a vertex's key, its neighbour's, the delta and, with weights, the payload.
        """
        first, last = (at << BUCKET_BITS - bits for at in (block, block + 1))
        count = (self._starts[:, last] - self._starts[:, first]).sum()
        records = np.empty((count, 3 + self._weighted), np.uint64)
        _unpack(self._layouts, self._starts, first, last, records)
        return records


@kernel
def _unpack(layouts: Integers, starts: Integers, first: int, last: int, records: Words) -> None:
    weighted = records.shape[1] == 4
    row = ZERO
    for bucket in range(first, last):
        for chunk in range(len(starts)):
            address = layouts[chunk, 0]
            width = layouts[chunk, 1]
            for place in range(starts[chunk, bucket], starts[chunk, bucket + 1]):
                at = address + 8 * width * place
                head = word_at(at)
                records[row, 0] = np.uint64(bucket) << _SHIFT | head & _REST_OF_KEY
                records[row, 1] = word_at(at + 8)
                records[row, 2] = _small_delta(head)
                if weighted:
                    records[row, 3] = word_at(at + 16)
                if width > 2 + weighted:
                    records[row, 2] += word_at(at + 8 * (width - 1))
                row += ONE


def route(
    src: Words, dst: Words, deltas: Integers, payloads: Words, both_ends: bool, packed: Words
) -> HalfUpdates:
    """Fill `packed` with the halves of these updates: for both ends, or for `src` alone."""
    # Counted one place further on, so that the cursors end up as the starts.
    cursors = np.zeros(_BUCKETS + 2, np.uint64)
    _scatter(src, dst, deltas, payloads, both_ends, cursors, packed)
    return HalfUpdates(packed, cursors[:-1].view(np.int64))


@kernel
def _scatter(
    src: Words,
    dst: Words,
    deltas: Integers,
    payloads: Words,
    both_ends: bool,
    cursors: Words,
    packed: Words,
) -> None:
    for i in range(len(src)):
        cursors[(src[i] >> _SHIFT) + np.uint64(2)] += ONE
        cursors[(dst[i] >> _SHIFT) + np.uint64(2)] += np.uint64(both_ends)
    for bucket in range(1, len(cursors)):
        cursors[bucket] += cursors[bucket - 1]
    for i in range(len(src)):
        one = src[i]
        other = dst[i]
        delta = np.uint64(deltas[i])
        flip = ZERO
        if one == other:  # a self-loop only names its vertex
            delta, flip = ZERO, ZERO if delta else DECLARING
        for _ in range(1 + both_ends):
            row = _next_row(packed, cursors, one)
            head = delta << _SHIFT | one & _REST_OF_KEY
            packed[row, 0] = head
            packed[row, 1] = other ^ flip
            if packed.shape[1] > 2:
                packed[row, packed.shape[1] - 1] = delta - _small_delta(head)
                if len(payloads):
                    packed[row, 2] = payloads[i]
            one, other = other, one


@inline_kernel
def _next_row(packed: Words, cursors: Words, vertex: Word) -> Word:
    bucket = (vertex >> _SHIFT) + ONE
    row = cursors[bucket]
    cursors[bucket] = row + ONE
    # Too many buckets fill at once for the processor to foresee.
    prefetch(packed, (row + np.uint64(8)) * np.uint64(packed.shape[1]))
    return row


@inline_kernel
def _small_delta(head: Word) -> Word:
    return np.uint64(np.int64(head) >> np.int64(_SHIFT))
