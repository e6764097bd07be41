"""Where an edge goes in an l0 sampler: to which level of each column.

A sampler is a grid of 1-sparse cells, stored level by level (Ahn, Guha and McGregor, Theorem 2.1).
In each column an item is added to one level: to each of the first six with probability 1/8, and to
each later one about 5/8 as often as to the one before. However many items there are, some level of
a column holds exactly one with probability at least 0.89. The textbook 1/2, 1/4, ... reaches only
2/3 for two items. It would need twice the columns, and so twice the work per update, to fail as
rarely.

The levels depend on the item's hash alone, so a deletion cancels its insertion. Levels beyond the
deepest item are empty and are not stored. The number that are stored is the sampler's *height*.
"""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.parameters import MAX_COLUMNS
from beam_graphsketch.runtime.jit import ZERO, Integer, Word, Words, inline_kernel
from beam_graphsketch.sketches import one_sparse
from beam_graphsketch.sketches.ids.hashing import rehash

# The deepest level has a probability below 2**-34, so a cut of billions of edges can be sampled.
LEVELS = 56

# One byte of the hash chooses among the shallow levels. Each level takes this many of the byte's
# 256 values. The remaining value, zero, sends the item to the deep levels.
_SHARES = [32, 32, 32, 32, 32, 32, 24, 15, 9, 6, 4, 2, 2, 1]
_SHALLOW_LEVELS = len(_SHARES)
_LEVEL_OF_BYTE = np.repeat(np.arange(-1, _SHALLOW_LEVELS), [1, *_SHARES])
_FIRST_CELL_OF_BYTE = (8 * _LEVEL_OF_BYTE).astype(np.uint8)  # for samplers of eight columns
# A hash is below this with probability 5/8.
_DEEPER_THRESHOLD = np.uint64(5 * 2**61)
# The lowest and the highest bit of each byte, for testing whether any byte of a word is zero.
_LOW_BITS = np.uint64(0x0101010101010101)
_HIGH_BITS = np.uint64(0x8080808080808080)


class L0Config(NamedTuple):
    """The dimensions of an l0 sampler, in a form that kernels can take."""

    columns: int
    """The number of independent repetitions."""
    words: int
    """Words in a cell: 3 if items have a payload, otherwise 2."""


@inline_kernel
def level_of(item_hash: Word, column: int) -> Integer:
    """Returns the level of an item in one column. A word of hash serves eight columns."""
    choices = rehash(item_hash, column >> 3) if column >= 8 else item_hash
    byte = _byte(choices, column & 7)
    if byte:
        return _LEVEL_OF_BYTE[byte]
    deep_hash = rehash(item_hash, MAX_COLUMNS + column)
    level = _SHALLOW_LEVELS
    while rehash(deep_hash, level) < _DEEPER_THRESHOLD and level < LEVELS - 1:
        level += 1
    return level


@inline_kernel
def insert(sketch: Words, config: L0Config, item_hash: Word, cell: one_sparse.Cell) -> Integer:
    """Adds an item's cell at its level in each column. `sketch` must have room for all LEVELS.

    Returns a height that includes all the levels that were changed.
    """
    columns, words = config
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
    """Handles the usual case of eight columns and only shallow levels.

    With `words` a constant, it compiles to eight vector additions in a row.
    """
    for column in range(8):
        start = np.int64(_FIRST_CELL_OF_BYTE[_byte(item_hash, column)])
        one_sparse.add(sketch, start * words + column * words, words, cell)


@inline_kernel
def height_of(sketch: Words, config: L0Config) -> int:
    """Returns the number of levels up to and including the deepest that is not empty."""
    level_size = config.columns * config.words
    for height in range(len(sketch) // level_size, 0, -1):
        content = ZERO
        for at in range(level_size):
            content |= sketch[np.uint64((height - 1) * level_size + at)]
        if content:
            return height
    return 0


@inline_kernel
def move_out(sketch: Words, config: L0Config, target: Words) -> int:
    """Moves a sampler's levels to `target`, and returns its height. Leaves `sketch` empty."""
    height = height_of(sketch, config)
    for at in range(height * config.columns * config.words):
        target[at] = sketch[at]
        sketch[at] = ZERO
    return height


@inline_kernel
def _byte(word: Word, place: int) -> Word:
    return word >> np.uint64(8 * place) & np.uint64(255)
