"""Seeded hashing. All randomness in a sketch comes from here.

Every id has a 64-bit *key*. An integer's key is a permutation of its bits, so it turns back into
the integer. Text is first reduced to 64 bits by MurmurHash3, unless it spells an integer: `7` and
`"7"` share a key, so the parts of a log need not agree beforehand on which of the two it holds.
"""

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

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
_UNMIX_1, _UNMIX_2 = (np.uint64(pow(int(factor), -1, 2**64)) for factor in (_MIX_1, _MIX_2))
_MURMUR_1 = np.uint64(0x87C37B91114253D5)
_MURMUR_2 = np.uint64(0x4CF5AD432745937F)
_ALL_ONES = np.uint64(2**64 - 1)


def salt_of(seed: int) -> Word:
    """Spread a seed over 64 bits, so that neighbouring seeds hash nothing alike."""
    word = (seed + 1) * int(GOLDEN) % 2**64
    word = (word ^ word >> 32) * int(_MIX_1) % 2**64
    return np.uint64(word ^ word >> 29 or GOLDEN)  # under zero, "" would have the key of 0


@inline_kernel
def mix(word: Word) -> Word:
    """The finaliser of SplitMix64: a permutation of the words that fixes zero."""
    word = (word ^ word >> np.uint64(30)) * _MIX_1
    word = (word ^ word >> np.uint64(27)) * _MIX_2
    return word ^ word >> np.uint64(31)


@inline_kernel
def _unmix(word: Word) -> Word:
    word = (word ^ word >> np.uint64(31) ^ word >> np.uint64(62)) * _UNMIX_2
    word = (word ^ word >> np.uint64(27) ^ word >> np.uint64(54)) * _UNMIX_1
    return word ^ word >> np.uint64(30) ^ word >> np.uint64(60)


@inline_kernel
def rehash(word: Word, index: int) -> Word:
    """The `index`-th of a series of independent hashes of `word`."""
    return mix(word + np.uint64(index + 1) * GOLDEN)


def keys_of_integers(integers: Words, salt: Word) -> Words:
    _mix_all(keys := integers ^ salt)
    return keys


def integers_of_keys(keys: Words, salt: Word) -> Words:
    _unmix_all(words := keys.copy())
    return words ^ salt


@kernel
def _mix_all(words: Words) -> None:
    for i in range(len(words)):
        words[i] = mix(words[i])


@kernel
def _unmix_all(words: Words) -> None:
    for i in range(len(words)):
        words[i] = _unmix(words[i])


@kernel
def keys_of_text(text: Bytes, offsets: Integers, salt: Word) -> Words:
    """The key of each string `text[offsets[i]:offsets[i + 1]]`."""
    keys = np.empty(len(offsets) - 1, np.uint64)
    for i in range(len(keys)):
        is_integer, word = _spelled_integer(text, offsets[i], offsets[i + 1])
        if not is_integer:
            word = _murmur3(text, offsets[i], offsets[i + 1], salt >> np.uint64(32))
        keys[i] = mix(word ^ salt)
    return keys


@kernel
def spelled_integers(text: Bytes, offsets: Integers) -> Integers:
    """The strings as signed integers, up to the first that is not exactly how one prints."""
    integers = np.empty(len(offsets) - 1, np.int64)
    for i in range(len(integers)):
        is_integer, word = _spelled_integer(text, offsets[i], offsets[i + 1])
        integers[i] = word
        if not is_integer or (integers[i] < 0) != (text[offsets[i]] == ord("-")):
            return integers[:i]
    return integers


@kernel
def words_at(text: Bytes, offsets: Integers, skipped: int) -> Words:
    """Of each string, the next eight bytes after those skipped, as a little-endian word."""
    words = np.empty(len(offsets) - 1, np.uint64)
    for i in range(len(words)):
        words[i] = _little_endian(text, offsets[i] + skipped, offsets[i + 1])
    return words


@kernel
def differ(
    text: Bytes, offsets: Integers, places: Integers, known: Bytes, known_offsets: Integers
) -> Flags:
    """Whether each string is unlike the known one at its place, or has none."""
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
        unlike = ZERO
        for at in range(0, length, 8):
            word = _little_endian(text, offsets[i] + at, offsets[i] + length)
            unlike |= word ^ _little_endian(known, starts[i] + at, starts[i] + length)
        differs[i] |= unlike != ZERO
    return differs


@inline_kernel
def _spelled_integer(text: Bytes, start: int, stop: int) -> tuple[bool, Word]:
    """Whether the text is exactly how a 64-bit integer prints, and that integer's bits."""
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
        if position - first >= 18 and value > (limit - digit) // np.uint64(10):
            return False, ZERO
        value = value * np.uint64(10) + digit
    return True, ZERO - value if negative else value


@inline_kernel
def _murmur3(text: Bytes, start: int, stop: int, seed: Word) -> Word:
    """The first word of MurmurHash3_x64_128, as `mmh3.hash64` returns it."""
    first = second = seed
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
    """Up to eight bytes as a word."""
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
    word = (word ^ word >> np.uint64(33)) * np.uint64(0xFF51AFD7ED558CCD)
    word = (word ^ word >> np.uint64(33)) * np.uint64(0xC4CEB9FE1A85EC53)
    return word ^ word >> np.uint64(33)
