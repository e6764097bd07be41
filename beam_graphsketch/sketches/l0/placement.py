"""Where an item goes in an l0 sketch (Ahn, Guha and McGregor, Theorem 2.1).

The sketch is a grid of cells, stored level by level. In each column an item lands on one level:
on each of the first six with probability 1/8, and on each later one about 5/8 as often as on the
one before. However many items there are, some level of a column holds exactly one with probability
at least 0.89. The textbook 1/2, 1/4, ... reaches only 2/3 for two items, and would take twice the
columns, and so twice the work for each update, to fail as rarely.

Levels beyond the deepest item are empty and are not stored.
"""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.parameters import MAX_COLUMNS
from beam_graphsketch.runtime.jit import ZERO, Integer, Word, Words, inline_kernel
from beam_graphsketch.sketches import one_sparse
from beam_graphsketch.sketches.ids.hashing import rehash

LEVELS = 56

# One byte of hash chooses among the shallow levels, which own this many of its values each.
# A zero byte sends the item deeper.
_SHARES = [32, 32, 32, 32, 32, 32, 24, 15, 9, 6, 4, 2, 2, 1]
_SHALLOW_LEVELS = len(_SHARES)
_LEVEL_OF_BYTE = np.repeat(np.arange(-1, _SHALLOW_LEVELS), [1, *_SHARES])
_FIRST_CELL_OF_BYTE = (8 * _LEVEL_OF_BYTE).astype(np.uint8)
_GO_DEEPER = np.uint64(5 * 2**61)
_LOW_BITS = np.uint64(0x0101010101010101)
_HIGH_BITS = np.uint64(0x8080808080808080)


class L0Config(NamedTuple):
    columns: int
    words: int
    """Words in a cell: 3 if items have a payload, otherwise 2."""


@inline_kernel
def level_of(item_hash: Word, column: int) -> Integer:
    choices = rehash(item_hash, column >> 3) if column >= 8 else item_hash
    byte = _byte(choices, column & 7)
    if byte:
        return _LEVEL_OF_BYTE[byte]
    coins = rehash(item_hash, MAX_COLUMNS + column)
    level = _SHALLOW_LEVELS
    while rehash(coins, level) < _GO_DEEPER and level < LEVELS - 1:
        level += 1
    return level


@inline_kernel
def insert(sketch: Words, grid: L0Config, item_hash: Word, cell: one_sparse.Cell) -> Integer:
    """Add an item's cell at `level_of` each column. The sketch must have all its levels.

    Returns a number of levels that includes those.
    """
    columns, words = grid
    height = _SHALLOW_LEVELS
    has_zero_byte = (item_hash - _LOW_BITS) & ~item_hash & _HIGH_BITS
    if columns != 8 or has_zero_byte:
        for column in range(columns):
            level = level_of(item_hash, column)
            one_sparse.add(sketch, (level * columns + column) * words, words, cell)
            height = max(height, level + 1)
    elif words == 2:
        _insert_shallow(sketch, 2, item_hash, cell)
    else:
        _insert_shallow(sketch, 3, item_hash, cell)
    return height


@inline_kernel
def _insert_shallow(sketch: Words, words: int, item_hash: Word, cell: one_sparse.Cell) -> None:
    """The usual case. With `words` a constant it compiles to eight vector additions in a row."""
    for column in range(8):
        start = np.int64(_FIRST_CELL_OF_BYTE[_byte(item_hash, column)])
        one_sparse.add(sketch, start * words + column * words, words, cell)


@inline_kernel
def height_of(sketch: Words, grid: L0Config) -> int:
    """The number of levels down to the last that holds something."""
    level_size = grid.columns * grid.words
    for height in range(len(sketch) // level_size, 0, -1):
        content = ZERO
        for at in range(level_size):
            content |= sketch[np.uint64((height - 1) * level_size + at)]
        if content:
            return height
    return 0


@inline_kernel
def move_out(sketch: Words, grid: L0Config, target: Words) -> int:
    """Move the levels that hold something to `target`, and count them. Leaves the sketch empty."""
    height = height_of(sketch, grid)
    for at in range(height * grid.columns * grid.words):
        target[at] = sketch[at]
        sketch[at] = ZERO
    return height


@inline_kernel
def _byte(word: Word, place: int) -> Word:
    return word >> np.uint64(8 * place) & np.uint64(255)
