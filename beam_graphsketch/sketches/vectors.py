"""Linear sketches of one vector of integers: an l0 sampler and k-sparse recovery.

A vector has an entry for every signed 64-bit index, and starts at zero. Both sketches take one pass
and allow deletions. The sampler has a fixed number of cells per column, and the recovery has O(k).

Source: Ahn, Guha and McGregor, Theorems 2.1 and 2.2.
"""

import abc
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from beam_graphsketch.errors import DecodeError, InputError
from beam_graphsketch.parameters import (
    DEFAULT_COLUMNS,
    DEFAULT_SEED,
    MAX_COLUMNS,
    MAX_SEED,
    checked_integer,
)
from beam_graphsketch.runtime.intrinsics import multiply_high
from beam_graphsketch.runtime.jit import Integer, Integers, Word, Words, inline_kernel, kernel
from beam_graphsketch.sketches import one_sparse
from beam_graphsketch.sketches.base import Sketch
from beam_graphsketch.sketches.ids.hashing import (
    integers_of_keys,
    keys_of_integers,
    rehash,
    salt_of,
)
from beam_graphsketch.sketches.l0 import placement
from beam_graphsketch.sketches.serde import packing, wire

_WORDS = 3
_TWO = np.uint64(2)
_LOW_BITS = np.uint64(3)
# The IBLT of `SparseRecovery` has this many subtables, and each entry has one cell in each.
_SUBTABLES = 5
# The cells are allocated up front, and take about 0.7 GB at this k.
_MAX_K = 2**24


class _VectorSketch(Sketch):
    """An array of 1-sparse cells. `size` is the subclass's own parameter: its columns, or k."""

    _PUBLIC = ("update",)

    def __init__(self, seed: int, size: int, cell_count: int) -> None:
        self._seed = checked_integer("seed", seed, 0, MAX_SEED)
        self._size = size
        self.salt = salt_of(self._seed)
        self._cells = np.zeros(cell_count * _WORDS, np.uint64)

    def update(self, index: ArrayLike, delta: ArrayLike = 1) -> None:
        """Adds `delta` to the entry at `index`. Give arrays to change many entries at once."""
        limit = one_sparse.MAX_MULTIPLICITY
        indices = _integers("index", index, -(2**63), 2**63 - 1)
        deltas = _integers("delta", delta, -limit, limit)
        if len(deltas) not in (1, len(indices)):
            raise InputError(f"there are {len(indices)} indices but {len(deltas)} deltas")
        indices.flags.writeable = False  # like ids from Arrow, to share their compiled kernel
        keys = keys_of_integers(indices.view(np.uint64), self.salt)
        self._insert(keys, np.resize(deltas, len(keys)))

    def _entries(self, keys: Words, counts: Integers) -> dict[int, int]:
        """Returns the value at each index, in order of index, given the keys of the indices."""
        indices = integers_of_keys(keys, self.salt).view(np.int64)
        return dict(sorted(zip(indices.tolist(), counts.tolist(), strict=True)))

    def merge_unchecked(self, other: Self) -> None:
        one_sparse.add_cells(self._cells, other._cells, _WORDS)

    def to_arrays(self) -> list[ArrayLike]:
        header = np.array([self._seed, self._size], np.uint64)
        return [header, *packing.pack_cells(self._cells, _WORDS)]

    @classmethod
    def from_reader(cls, reader: wire.Reader) -> Self:
        sketch = cls._from_header(*reader.words(2).tolist())
        sketch._cells = packing.unpack_cells(reader, len(sketch._cells) // _WORDS, _WORDS)
        return sketch

    @classmethod
    @abc.abstractmethod
    def _from_header(cls, seed: int, size: int) -> Self:
        """Returns an empty sketch with the stored parameters."""

    @abc.abstractmethod
    def _insert(self, keys: Words, counts: Integers) -> None:
        """Adds each count to the cells that its key hashes to."""


class L0Sampler(_VectorSketch):
    """An l0 sampler: draws one of a vector's non-zero entries uniformly at random.

    Args:
        seed: The only source of randomness. The same vector and seed give the same draw.
        sketch_columns: The number of independent repetitions. Sampling fails with probability at
            most 0.11 ** sketch_columns.
    """

    TAG = b"GSL0"

    def __init__(self, *, seed: int = DEFAULT_SEED, sketch_columns: int = DEFAULT_COLUMNS) -> None:
        columns = checked_integer("sketch_columns", sketch_columns, 1, MAX_COLUMNS)
        super().__init__(seed, columns, placement.LEVELS * columns)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"seed": self._seed, "sketch_columns": self._size}

    def sample(self) -> tuple[int, int] | None:
        """Returns the index and value of the entry drawn, or None if the vector is zero.

        Raises:
            DecodeError: If no cell holds exactly one entry.
        """
        if not self._cells.any():
            return None
        key, count = _first_lone_entry(self._cells)
        if not count:
            raise DecodeError("no entry could be sampled; use more sketch_columns or another seed")
        return self._entries(np.array([key], np.uint64), np.array([count])).popitem()

    @classmethod
    def _from_header(cls, seed: int, size: int) -> Self:
        return cls(seed=seed, sketch_columns=size)

    def _insert(self, keys: Words, counts: Integers) -> None:
        _insert_by_level(self._cells, placement.L0Config(self._size, _WORDS), keys, counts)


class SparseRecovery(_VectorSketch):
    """Recovers a vector that has at most `k` non-zero entries, and detects when it cannot.

    This is an invertible Bloom lookup table (IBLT). Each entry is added to one cell in each of five
    subtables, and is peeled out of any cell that holds it alone. Recovery is complete when that
    leaves every cell empty.

    Args:
        k: The most non-zero entries that can be recovered. The space is proportional to it.
        seed: The only source of randomness.
    """

    TAG = b"GSSR"

    def __init__(self, k: int, *, seed: int = DEFAULT_SEED) -> None:
        k = checked_integer("k", k, 1, _MAX_K)
        # Peeling needs 1.43 cells per entry. The rest make it unlikely, also for a small k, that
        # two entries share all five of their cells.
        super().__init__(seed, k, _SUBTABLES * (k // 3 + 8 * int(k**0.4) + 16))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"k": self._size, "seed": self._seed}

    def recover(self) -> dict[int, int]:
        """Returns the non-zero entries by index, or raises `DecodeError` if there are over `k`."""
        rest = self._cells.copy()
        keys, counts = _peel(rest, self._size)
        if rest.any():
            raise DecodeError(
                f"the vector could not be recovered: it has more than k={self._size} non-zero"
                " entries or, rarely, needs another seed; use a larger k"
            )
        return self._entries(keys, counts)

    @classmethod
    def _from_header(cls, seed: int, size: int) -> Self:
        return cls(size, seed=seed)

    def _insert(self, keys: Words, counts: Integers) -> None:
        _insert_into_iblt(self._cells, keys, counts)


def _integers(name: str, values: ArrayLike, lowest: int, highest: int) -> Integers:
    """Returns the values as a new flat array. Raises `InputError` unless all are in range."""
    array = np.asarray(values).ravel()
    if len(array) and (
        array.dtype.kind not in "iu" or array.min() < lowest or array.max() > highest
    ):
        raise InputError(f"each {name} must be an integer from {lowest} to {highest}")
    return array.astype(np.int64)


@inline_kernel
def _cell_of(key: Word, count: int) -> one_sparse.Cell:
    # The payload takes the two bits that the code has no room for, and 60 more bits of checksum.
    payload = rehash(key, -2) >> np.uint64(4) << _TWO | key & _LOW_BITS
    return one_sparse.times(one_sparse.unit(key >> _TWO, payload, rehash(key, -3), count), count)


@inline_kernel
def _lone_entry(sketch: Words, at: int) -> tuple[Word, int]:
    """Returns the key and value of a cell's only entry. The value is 0 unless it has just one."""
    cell = one_sparse.read(sketch, at, _WORDS)
    code, payload, count = one_sparse.lone_item(cell)
    key = code << _TWO | payload & _LOW_BITS
    return key, count if _cell_of(key, count) == cell else 0


@kernel
def _insert_by_level(
    sketch: Words, config: placement.L0Config, keys: Words, counts: Integers
) -> None:
    for i in range(len(keys)):
        placement.insert(sketch, config, keys[i], _cell_of(keys[i], counts[i]))


@kernel
def _first_lone_entry(sketch: Words) -> tuple[Word, int]:
    for at in range(0, len(sketch), _WORDS):
        key, count = _lone_entry(sketch, at)
        if count:
            break
    return key, count


@inline_kernel
def _cell_position(sketch: Words, key: Word, subtable: int) -> Integer:
    """Returns the position of the first word of a key's cell in one subtable."""
    width = len(sketch) // (_SUBTABLES * _WORDS)
    return (
        subtable * width + np.int64(multiply_high(rehash(key, subtable), np.uint64(width)))
    ) * _WORDS


@inline_kernel
def _add_to_iblt(sketch: Words, key: Word, count: int) -> None:
    cell = _cell_of(key, count)
    for subtable in range(_SUBTABLES):
        one_sparse.add(sketch, _cell_position(sketch, key, subtable), _WORDS, cell)


@kernel
def _insert_into_iblt(sketch: Words, keys: Words, counts: Integers) -> None:
    for i in range(len(keys)):
        _add_to_iblt(sketch, keys[i], counts[i])


@kernel
def _peel(sketch: Words, limit: int) -> tuple[Words, Integers]:
    """Removes up to `limit` entries from the IBLT, and returns their keys and values."""
    keys = np.empty(limit, np.uint64)
    counts = np.empty(limit, np.int64)
    found = 0
    to_visit = list(range(0, len(sketch), _WORDS))
    while to_visit and found < limit:
        keys[found], counts[found] = _lone_entry(sketch, to_visit.pop())
        if counts[found]:
            _add_to_iblt(sketch, keys[found], -counts[found])
            for subtable in range(_SUBTABLES):
                to_visit.append(_cell_position(sketch, keys[found], subtable))
            found += 1
    return keys[:found], counts[:found]
