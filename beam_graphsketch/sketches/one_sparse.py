"""The 1-sparse cell: a linear sum of items, which gives the item back if only one is left.

Both the l0 sampler and the IBLT are arrays of these cells. An item has a 62-bit code, an optional
63-bit payload, and a hash that gives its checksum. An item of multiplicity m adds:

    word 0    m * code                       modulo a prime
    word 1    m * (1 + 2**44 * checksum)     modulo 2**44 * another prime
    word 2    m * payload                    modulo the first prime, in three-word cells only

Word 1 is the *tally*. Its low 44 bits sum the multiplicities, and dividing by that sum recovers the
code and payload of a single item. Cells use addition because with XOR a second insertion would
delete an item. They use prime moduli because modulo 2**64 an even multiplicity would shift bits
out.

Arrays of cells are flat. In this module, `words` is the number of words per cell (2 or 3), and `at`
is the position of a cell's first word.
"""

import numpy as np

from beam_graphsketch.runtime.intrinsics import add_pair, multiply_high
from beam_graphsketch.runtime.jit import (
    ONE,
    ZERO,
    Bytes,
    Integer,
    Integers,
    Word,
    Words,
    inline_kernel,
    kernel,
)
from beam_graphsketch.sketches.ids.hashing import GOLDEN

Cell = tuple[Word, Word, Word]

_COUNT_BITS = np.uint64(44)
_SPARE_BITS = np.uint64(20)
_HALF = np.uint64(32)
MAX_MULTIPLICITY = 2**43 - 1
"""The largest count that the 44 signed bits of a tally hold."""

# Both moduli are below 2**63, so a sum of two residues never overflows a word.
_PRIME = np.uint64(2**63 - 25)
_CHECKSUM_PRIME = np.uint64(2**19 - 1)
_TALLY_MODULUS = _CHECKSUM_PRIME << _COUNT_BITS


@inline_kernel
def unit(code: Word, payload: Word, item_hash: Word, sign: Integer) -> Cell:
    """Returns the cell that holds an item once, negated if `sign` is negative. Has no branches."""
    checksum = (item_hash * GOLDEN >> _HALF) * _CHECKSUM_PRIME >> _HALF
    tally = checksum << _COUNT_BITS | ONE
    return (
        _signed(code, sign, _PRIME),
        _signed(tally, sign, _TALLY_MODULUS),
        _signed(payload, sign, _PRIME),
    )


@inline_kernel
def times(cell: Cell, count: Integer) -> Cell:
    """Multiplies a cell that `unit` returned by `abs(count)`."""
    if abs(count) == 1:
        return cell
    copies = np.uint64(abs(count))
    # The tally is high * 2**44 + 1 or high * 2**44 - 1.
    high = cell[1] + ONE >> _COUNT_BITS
    low = _signed(copies % _TALLY_MODULUS, np.int64(cell[1] << _SPARE_BITS), _TALLY_MODULUS)
    high = high * (copies % _CHECKSUM_PRIME) % _CHECKSUM_PRIME
    tally = _reduce((high << _COUNT_BITS) + low, _TALLY_MODULUS)
    return _multiply(cell[0], copies), tally, _multiply(cell[2], copies)


@inline_kernel
def read(cells: Words, at: Integer, words: int) -> Cell:
    """Returns the cell that starts at `cells[at]`. A two-word cell gets a payload of zero."""
    place = np.uint64(at)
    return cells[place], cells[place + ONE], cells[place + ONE + ONE] if words == 3 else ZERO


@inline_kernel
def add(cells: Words, at: Integer, words: int, cell: Cell) -> None:
    """Adds `cell` to the one that starts at `cells[at]`."""
    add_pair(cells, at, (cell[0], cell[1]), (_PRIME, _TALLY_MODULUS))
    if words == 3:
        third = np.uint64(at + 2)
        cells[third] = _reduce(cells[third] + cell[2], _PRIME)


@inline_kernel
def add_all(total: Words, cells: Words, words: int) -> None:
    """Adds each of `cells` to the cell at the same position of `total`, which may be longer."""
    if words == 2:  # a stride that the compiler knows lets it add several cells at once
        for cell in range(len(cells) >> 1):
            total[2 * cell] = _reduce(total[2 * cell] + cells[2 * cell], _PRIME)
            total[2 * cell + 1] = _reduce(total[2 * cell + 1] + cells[2 * cell + 1], _TALLY_MODULUS)
    else:
        for at in range(0, len(cells), words):
            add(total, at, words, read(cells, at, words))


@inline_kernel
def is_empty(cell: Cell) -> bool:
    return bool(cell[0] | cell[1] | cell[2] == ZERO)


@inline_kernel
def lone_item(cell: Cell) -> tuple[Word, Word, Integer]:
    """Returns the code, payload and count of the cell's item, supposing that it holds only one.

    The caller must verify this, by encoding the item again and comparing the result with the cell.
    """
    count = np.int64(cell[1] << _SPARE_BITS) >> np.int64(_SPARE_BITS)
    inverse = _signed(_inverse(abs(count)), count, _PRIME)
    return _multiply(cell[0], inverse), _multiply(cell[2], inverse), count


def counts_of(cells: Words, words: int) -> Integers:
    """Returns the signed sum of the multiplicities in each cell, for a matrix of cells."""
    return (cells[:, 1::words] << _SPARE_BITS).view(np.int64) >> np.int64(_SPARE_BITS)


def negated(cells: Words, words: int) -> Words:
    """Returns the cells that cancel these when they are added."""
    moduli = np.array([_PRIME, _TALLY_MODULUS, _PRIME][:words])
    return ((moduli - cells.reshape(cells.size // words, words)) % moduli).reshape(cells.shape)


@kernel
def add_cells(total: Words, cells: Words, words: int) -> None:
    """Runs `add_all` for a caller in Python."""
    add_all(total, cells, words)


def without_empty(cells: Words, words: int) -> tuple[Bytes, Words]:
    """Returns a flag for each cell that says whether it is non-empty, and the non-empty cells."""
    flags = np.empty(len(cells) // words, np.uint8)
    filled = np.empty_like(cells)
    # Every pipeline pickles an empty sketch, which should not wait for a kernel to be compiled.
    used = _squeeze(cells, words, flags, filled) if len(cells) else 0
    return flags, filled[:used]


def with_empty(flags: Bytes, filled: Words, words: int) -> Words:
    """Restores the cells from the result of `without_empty`."""
    cells = np.zeros(len(flags) * words, np.uint64)
    if len(filled):
        _spread(flags, filled, words, cells)
    return cells


@kernel
def _squeeze(cells: Words, words: int, flags: Bytes, filled: Words) -> int:
    used = 0
    for i in range(len(flags)):
        cell = read(cells, i * words, words)
        _write(filled, used, words, cell)
        flags[i] = not is_empty(cell)
        used += words * flags[i]
    return used


@kernel
def _spread(flags: Bytes, filled: Words, words: int, cells: Words) -> None:
    used = 0
    for i in range(len(flags)):
        if flags[i]:
            _write(cells, i * words, words, read(filled, used, words))
            used += words


@inline_kernel
def _write(cells: Words, at: Integer, words: int, cell: Cell) -> None:
    cells[np.uint64(at)] = cell[0]
    cells[np.uint64(at + 1)] = cell[1]
    if words == 3:
        cells[at + 2] = cell[2]


@inline_kernel
def _reduce(value: Word, modulus: Word) -> Word:
    """Returns `value % modulus` for a value below twice the modulus.

    It tests a sign, which vector units do fastest.
    """
    return value if np.int64(value - modulus) < 0 else value - modulus


@inline_kernel
def _signed(residue: Word, sign: Integer, modulus: Word) -> Word:
    """Returns the residue, negated modulo `modulus` if `sign` is negative."""
    flip = np.uint64(sign >> 63)
    return _reduce((residue ^ flip) - flip + (modulus & flip), modulus)


@inline_kernel
def _multiply(left: Word, right: Word) -> Word:
    """Returns the product modulo `_PRIME`, using that 2**64 is congruent to 50."""
    fifty = np.uint64(50)
    high = multiply_high(left, right)
    folded = _reduce(left * right % _PRIME + high * fifty % _PRIME, _PRIME)
    return _reduce(folded + multiply_high(high, fifty) * fifty, _PRIME)


@inline_kernel
def _inverse(value: Integer) -> Word:
    """Returns the inverse modulo `_PRIME` by the extended Euclidean algorithm, or 0 for 0."""
    if value == 1:
        return ONE
    remainder = np.int64(_PRIME)
    next_remainder = value
    factor = np.int64(0)
    next_factor = np.int64(1)
    while next_remainder:
        quotient = np.int64(np.uint64(remainder) // np.uint64(next_remainder))
        remainder, next_remainder = next_remainder, remainder - quotient * next_remainder
        factor, next_factor = next_factor, factor - quotient * next_factor
    return _signed(np.uint64(abs(factor)), factor, _PRIME)
