"""Turns updates into half-updates, and sorts those into buckets by vertex key.

A *half-update* is an update as one of its two ends sees it: that vertex, its neighbour, the delta
and the payload. While buffered it is *packed*, usually into two words. The bucket implies the first
byte of the vertex's key, so the lowest byte of the delta takes its place. A packed row has that
word, the neighbour's key, the payload if the chunk has weights, and the rest of the delta only if
some delta of the chunk needs more than a byte.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_graphsketch.runtime.intrinsics import prefetch, word_at
from beam_graphsketch.runtime.jit import ONE, ZERO, Integers, Word, Words, inline_kernel, kernel

DECLARING = ~np.uint64(0)
"""Marks a half-update that only declares its vertex.

Its delta is 0, and its neighbour is the vertex's own key XOR this.
"""
# A bucket is one byte of the key, so that one byte of the delta fits in its place.
BUCKET_BITS = 8
_BUCKETS = 1 << BUCKET_BITS
_SHIFT = np.uint64(64 - BUCKET_BITS)
_REST_OF_KEY = (ONE << _SHIFT) - ONE


class HalfUpdates(NamedTuple):
    """The packed half-updates of one chunk, sorted by bucket."""

    packed: Words
    starts: Integers
    """The first row of each bucket, followed by the number of rows."""
    has_payloads: bool


class Buckets:
    """The half-updates of several chunks, to be read one range of keys at a time."""

    def __init__(self, chunks: Sequence[HalfUpdates], weighted: bool) -> None:
        # A kernel cannot take a list of arrays, and NumPy would take the GIL again for each chunk.
        # So the kernel gets the address and layout of each, and `_chunks` keeps that memory alive.
        self._chunks = chunks
        self._weighted = weighted
        layouts = [
            (one.packed.ctypes.data, one.packed.shape[1], one.has_payloads) for one in chunks
        ]
        self._layouts = np.array(layouts, np.int64).reshape(-1, 3)
        self._starts = np.array([one.starts for one in chunks], np.int64).reshape(-1, _BUCKETS + 1)

    def within(self, block: int, bits: int) -> Words:
        """Returns the *records* of the vertices whose first `bits` key bits equal `block`.

        A record is an unpacked half-update: a row with the vertex's key, its neighbour's key, the
        delta and, with weights, the payload.
        """
        first = block << (BUCKET_BITS - bits)
        last = (block + 1) << (BUCKET_BITS - bits)
        count = (self._starts[:, last] - self._starts[:, first]).sum()
        records = np.empty((count, 4 if self._weighted else 3), np.uint64)
        _unpack(self._layouts, self._starts, first, last, records)
        return records


@kernel
def _unpack(layouts: Integers, starts: Integers, first: int, last: int, records: Words) -> None:
    """Writes the records of the buckets from `first` up to, but not including, `last`."""
    weighted = records.shape[1] == 4
    row = ZERO
    for bucket in range(first, last):
        for chunk in range(len(starts)):
            address = layouts[chunk, 0]
            width = layouts[chunk, 1]
            has_payloads = layouts[chunk, 2]
            for place in range(starts[chunk, bucket], starts[chunk, bucket + 1]):
                at = address + 8 * width * place
                head = word_at(at)
                records[row, 0] = np.uint64(bucket) << _SHIFT | head & _REST_OF_KEY
                records[row, 1] = word_at(at + 8)
                records[row, 2] = _small_delta(head)
                if weighted:
                    records[row, 3] = word_at(at + 16) if has_payloads else ZERO
                if width > 2 + has_payloads:
                    records[row, 2] += word_at(at + 8 * (width - 1))
                row += ONE


def pack_into_buckets(
    src: Words, dst: Words, deltas: Integers, payloads: Words, both_ends: bool, packed: Words
) -> HalfUpdates:
    """Fills `packed` with the half-updates for both ends of each update, or for `src` alone."""
    # The cursor of bucket b is at b + 1. It ends at the bucket's end, which is where the next
    # bucket starts, so the cursors become the starts.
    cursors = np.zeros(_BUCKETS + 2, np.uint64)
    _scatter(src, dst, deltas, payloads, both_ends, cursors, packed)
    return HalfUpdates(packed, cursors[:-1].view(np.int64), len(payloads) > 0)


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
    """Does a counting sort of the half-updates by bucket."""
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
            flip = ZERO if delta else DECLARING
            delta = ZERO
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
    """Returns the next free row in the bucket of a vertex, and advances that bucket's cursor."""
    bucket = (vertex >> _SHIFT) + ONE
    row = cursors[bucket]
    cursors[bucket] = row + ONE
    # Too many buckets fill at once for the hardware prefetcher to follow.
    prefetch(packed, (row + np.uint64(8)) * np.uint64(packed.shape[1]))
    return row


@inline_kernel
def _small_delta(head: Word) -> Word:
    """Returns the byte of the delta that the first word of a packed row holds, sign-extended."""
    return np.uint64(np.int64(head) >> np.int64(_SHIFT))
