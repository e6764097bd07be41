"""Seeded hashing, which is the source of all randomness in a sketch.

Every id has a 64-bit *key*. An integer's key is a permutation of its bits, so the integer can be
recovered from it. Text is first reduced to 64 bits by MurmurHash3, unless it spells an integer.
Thus `7` and `"7"` share a key, and the files of a log need not agree on which of the two they hold.

The mmh3 library hashes single text ids and very small batches. A kernel computes the same hash for
larger batches, straight from Arrow's buffers and without the GIL.
"""

import re
from itertools import pairwise

import mmh3
import numpy as np

from beam_graphsketch.runtime.intrinsics import load_word, prefetch
from beam_graphsketch.runtime.jit import (
    ONE,
    ZERO,
    Bytes,
    Flags,
    Integers,
    Word,
    Words,
    inline_kernel,
    kernel,
)

# The constants of SplitMix64. GOLDEN is 2**64 divided by the golden ratio.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
_UNMIX_1 = np.uint64(pow(int(_MIX_1), -1, 2**64))
_UNMIX_2 = np.uint64(pow(int(_MIX_2), -1, 2**64))
_MURMUR_1 = np.uint64(0x87C37B91114253D5)
_MURMUR_2 = np.uint64(0x4CF5AD432745937F)
_ALL_ONES = np.uint64(2**64 - 1)

# mmh3 costs a Python call per id. For so few ids that is less than the Arrow calls around it, and
# the kernel need not be compiled or loaded.
_MAX_IDS_FOR_MMH3 = 4
# How an integer of up to 20 digits prints: with no plus sign, no leading zero and no "-0".
_INTEGER = re.compile(rb"0|-?[1-9][0-9]{0,19}")


def salt_of(seed: int) -> Word:
    """Spreads a seed over 64 bits, so that consecutive seeds give unrelated hashes."""
    word = (seed + 1) * int(GOLDEN) % 2**64
    word = (word ^ word >> 32) * int(_MIX_1) % 2**64
    # A salt of zero would give the empty string the same key as the integer 0.
    return np.uint64(word ^ word >> 29 or GOLDEN)


@inline_kernel
def mix(word: Word) -> Word:
    """The finaliser of SplitMix64: a permutation of the 64-bit words that maps zero to zero."""
    word = (word ^ word >> np.uint64(30)) * _MIX_1
    word = (word ^ word >> np.uint64(27)) * _MIX_2
    return word ^ word >> np.uint64(31)


@inline_kernel
def _unmix(word: Word) -> Word:
    """The inverse of `mix`."""
    word = (word ^ word >> np.uint64(31) ^ word >> np.uint64(62)) * _UNMIX_2
    word = (word ^ word >> np.uint64(27) ^ word >> np.uint64(54)) * _UNMIX_1
    return word ^ word >> np.uint64(30) ^ word >> np.uint64(60)


@inline_kernel
def rehash(word: Word, index: int) -> Word:
    """Returns the `index`-th of a series of independent hashes of `word`."""
    return mix(word + np.uint64(index + 1) * GOLDEN)


def keys_of_integers(integers: Words, salt: Word) -> Words:
    """Returns the key of each integer id, given as its 64 bits."""
    keys = integers ^ salt
    _mix_all(keys)
    return keys


def integers_of_keys(keys: Words, salt: Word) -> Words:
    """Returns the bits of the integer id that has each key."""
    words = keys.copy()
    _unmix_all(words)
    words ^= salt
    return words


@kernel
def _mix_all(words: Words) -> None:
    for i in range(len(words)):
        words[i] = mix(words[i])


@kernel
def _unmix_all(words: Words) -> None:
    for i in range(len(words)):
        words[i] = _unmix(words[i])


def keys_of_text(text: Bytes, offsets: Integers, salt: Word) -> Words:
    """Returns the key of each UTF-8 string `text[offsets[i]:offsets[i + 1]]`."""
    if len(offsets) - 1 <= _MAX_IDS_FOR_MMH3:
        return _keys_by_mmh3(text, offsets, salt)
    return _keys_by_kernel(text, offsets, salt)


def _keys_by_mmh3(text: Bytes, offsets: Integers, salt: Word) -> Words:
    seed = int(salt) >> 32
    names = (text[start:stop].tobytes() for start, stop in pairwise(offsets.tolist()))
    words = [_word_of_name(name, seed) for name in names]
    return keys_of_integers(np.array(words, np.uint64), salt)


def _word_of_name(name: bytes, seed: int) -> int:
    """Reduces a text id to 64 bits: those of the integer that it spells, or else its hash."""
    if _INTEGER.fullmatch(name) and -(2**63) <= int(name) < 2**64:
        return int(name) % 2**64
    return mmh3.hash64(name, seed, signed=False)[0]


@kernel
def _keys_by_kernel(text: Bytes, offsets: Integers, salt: Word) -> Words:
    keys = np.empty(len(offsets) - 1, np.uint64)
    for i in range(len(keys)):
        is_integer, word = _spelled_integer(text, offsets[i], offsets[i + 1])
        if not is_integer:
            word = _murmur3(text, offsets[i], offsets[i + 1], salt >> np.uint64(32))
        keys[i] = mix(word ^ salt)
    return keys


@kernel
def spelled_integers(text: Bytes, offsets: Integers) -> Integers:
    """Parses strings as signed 64-bit integers, up to the first that is not how one prints."""
    integers = np.empty(len(offsets) - 1, np.int64)
    for i in range(len(integers)):
        is_integer, word = _spelled_integer(text, offsets[i], offsets[i + 1])
        integers[i] = word
        if not is_integer or (integers[i] < 0) != (text[offsets[i]] == ord("-")):
            return integers[:i]
    return integers


@kernel
def words_at(text: Bytes, offsets: Integers, skipped: int) -> Words:
    """Returns eight bytes of each string, after its first `skipped`, as a little-endian word."""
    words = np.empty(len(offsets) - 1, np.uint64)
    for i in range(len(words)):
        words[i] = _little_endian(text, offsets[i] + skipped, offsets[i + 1])
    return words


@kernel
def differ(
    text: Bytes, offsets: Integers, places: Integers, known: Bytes, known_offsets: Integers
) -> Flags:
    """Returns whether each string differs from the known string at its place, or has the place -1.

    The lengths are compared first, and then the bytes. Both loops prefetch some rows ahead, because
    the known strings are read in random order.
    """
    starts = np.empty(len(places), np.int64)
    differs = np.empty(len(places), np.bool_)
    for i in range(len(places)):
        prefetch(known_offsets, np.uint64(places[min(i + 32, len(places) - 1)]))
        starts[i] = known_offsets[max(0, places[i])]
        length = known_offsets[places[i] + 1] - starts[i]
        differs[i] = (places[i] < 0) | (length != offsets[i + 1] - offsets[i])
    for i in range(len(places)):
        prefetch(known, np.uint64(starts[min(i + 16, len(places) - 1)]))
        length = 0 if differs[i] else offsets[i + 1] - offsets[i]
        differing_bits = ZERO
        for at in range(0, length, 8):
            word = _little_endian(text, offsets[i] + at, offsets[i] + length)
            differing_bits |= word ^ _little_endian(known, starts[i] + at, starts[i] + length)
        differs[i] |= differing_bits != ZERO
    return differs


@inline_kernel
def _spelled_integer(text: Bytes, start: int, stop: int) -> tuple[bool, Word]:
    """Returns whether the text is exactly how a 64-bit integer prints, and that integer's bits."""
    negative = stop > start and text[start] == ord("-")
    first = start + negative
    if first == stop or (text[first] == ord("0") and stop - start > 1):
        return False, ZERO
    limit = ONE << np.uint64(63) if negative else _ALL_ONES
    value = ZERO
    for position in range(first, stop):
        digit = np.uint64(text[position]) - np.uint64(ord("0"))
        if digit > np.uint64(9):
            return False, ZERO
        # The first 18 digits cannot overflow, which spares most ids the division.
        if position - first >= 18 and value > (limit - digit) // np.uint64(10):
            return False, ZERO
        value = value * np.uint64(10) + digit
    return True, ZERO - value if negative else value


@inline_kernel
def _murmur3(text: Bytes, start: int, stop: int, seed: Word) -> Word:
    """Returns the first word of MurmurHash3_x64_128, as `mmh3.hash64` does."""
    first = seed
    second = seed
    for at in range(start, stop, 16):
        whole = at + 16 <= stop
        first ^= _rotate(_little_endian(text, at, stop) * _MURMUR_1, 31) * _MURMUR_2
        if whole:
            first = (_rotate(first, 27) + second) * np.uint64(5) + np.uint64(0x52DCE729)
        second ^= _rotate(_little_endian(text, at + 8, stop) * _MURMUR_2, 33) * _MURMUR_1
        if whole:
            second = (_rotate(second, 31) + first) * np.uint64(5) + np.uint64(0x38495AB5)
    first ^= np.uint64(stop - start)
    second ^= np.uint64(stop - start)
    first += second
    return _avalanche(first) + _avalanche(first + second)


@inline_kernel
def _little_endian(text: Bytes, start: int, stop: int) -> Word:
    """Returns the first eight bytes of `text[start:stop]` as a word, padded with zeros."""
    if start + 8 <= len(text):
        bits = np.uint64(4 * min(8, max(0, stop - start)))  # half, since a shift by 64 is undefined
        return load_word(text, start) & ~(_ALL_ONES << bits << bits)
    word = ZERO
    for position in range(start, min(start + 8, stop)):
        word |= np.uint64(text[position]) << np.uint64(8 * (position - start))
    return word


@inline_kernel
def _rotate(word: Word, bits: int) -> Word:
    return word << np.uint64(bits) | word >> np.uint64(64 - bits)


@inline_kernel
def _avalanche(word: Word) -> Word:
    """The finaliser of MurmurHash3."""
    word = (word ^ word >> np.uint64(33)) * np.uint64(0xFF51AFD7ED558CCD)
    word = (word ^ word >> np.uint64(33)) * np.uint64(0xC4CEB9FE1A85EC53)
    return word ^ word >> np.uint64(33)
