"""A Bloom filter of pairs of vertices.

It is a blocked filter: all the bits of a pair are in one word, so a look-up is one cache miss. It
is built from 32-bit *fingerprints* of the pairs. Workers can send those before anyone knows how
many there will be, and so how large the filter must be.
"""

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.intrinsics import prefetch
from beam_graphsketch.runtime.jit import ONE, ZERO, Flags, Word, Words, inline_kernel, kernel
from beam_graphsketch.sketches.edge_encoding import hash_of
from beam_graphsketch.sketches.ids.hashing import GOLDEN

Fingerprints = NDArray[np.uint32]

# With 16 bits of room per pair and 5 set, one in 200 other pairs is taken for a member.
_PAIRS_PER_WORD = 4
_BITS_SET = 5
_HALF_WORD = np.uint64(32)
# How many pairs ahead a word is prefetched. It must arrive in time, and still be in the cache.
_PREFETCH_DISTANCE = 32


def fingerprints_of(src: Words, dst: Words) -> Fingerprints:
    """Returns the fingerprint of each pair of keys, which is the same in either order."""
    fingerprints = np.empty(len(src), np.uint32)
    _fingerprint_all(src, dst, fingerprints)
    return fingerprints


class PairFilter:
    """A set of pairs that never misses a member, and holds a few other pairs by chance.

    Args:
        capacity: The number of fingerprints that will be added.
    """

    def __init__(self, capacity: int) -> None:
        self._words = np.zeros(capacity // _PAIRS_PER_WORD + 1, np.uint64)

    @property
    def nbytes(self) -> int:
        return self._words.nbytes

    def add(self, fingerprints: Fingerprints) -> None:
        _add_all(self._words, fingerprints)

    def contains(self, src: Words, dst: Words) -> Flags:
        """Flags the pairs of keys that may have been added."""
        found = np.empty(len(src), bool)
        _look_up_all(self._words, fingerprints_of(src, dst), found)
        return found


@kernel
def _fingerprint_all(src: Words, dst: Words, fingerprints: Fingerprints) -> None:
    for i in range(len(src)):
        fingerprints[i] = hash_of(src[i], dst[i], ZERO) >> _HALF_WORD


@kernel
def _add_all(words: Words, fingerprints: Fingerprints) -> None:
    for i in range(len(fingerprints)):
        ahead = fingerprints[min(i + _PREFETCH_DISTANCE, len(fingerprints) - 1)]
        prefetch(words, _word_of(words, ahead))
        words[_word_of(words, fingerprints[i])] |= _bits_of(fingerprints[i])


@kernel
def _look_up_all(words: Words, fingerprints: Fingerprints, found: Flags) -> None:
    for i in range(len(fingerprints)):
        ahead = fingerprints[min(i + _PREFETCH_DISTANCE, len(fingerprints) - 1)]
        prefetch(words, _word_of(words, ahead))
        bits = _bits_of(fingerprints[i])
        found[i] = words[_word_of(words, fingerprints[i])] & bits == bits


@inline_kernel
def _word_of(words: Words, fingerprint: np.uint32) -> Word:
    return np.uint64(fingerprint) * np.uint64(len(words)) >> _HALF_WORD


@inline_kernel
def _bits_of(fingerprint: np.uint32) -> Word:
    """Chooses each bit by six of the upper bits of a product, which depend on all of its input."""
    product = np.uint64(fingerprint) * GOLDEN
    bits = ZERO
    for number in range(_BITS_SET):
        bits |= ONE << (product >> np.uint64(58 - 6 * number) & np.uint64(63))
    return bits
