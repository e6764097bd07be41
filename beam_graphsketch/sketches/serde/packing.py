"""Converts cells, keys, ids and parameters to the arrays that `wire` stores, and back."""

import json
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from beam_graphsketch.errors import InputError
from beam_graphsketch.runtime.jit import Word, Words
from beam_graphsketch.sketches import one_sparse
from beam_graphsketch.sketches.ids.hashing import integers_of_keys, keys_of_integers
from beam_graphsketch.sketches.ids.typed_ids import (
    BYTES_NAME,
    DECIMAL_NAME,
    UUID_NAME,
    text_buffers,
)
from beam_graphsketch.sketches.ids.vertex_ids import KINDS, Kind, VertexIds
from beam_graphsketch.sketches.serde.wire import DAMAGED, Reader, require
from beam_graphsketch.sketches.vertex_arrays import offsets_of

_Sketch = TypeVar("_Sketch")
# An integer id is stored as its lowest 16 bits and the rest. It is small if the rest fits in 32.
_LOW_BITS = 16
_SMALL_LIMIT = 2**47


def pack_cells(values: Words, words: int) -> list[ArrayLike]:
    """Returns a bitmap of the non-empty cells, and then one array for each word of those cells."""
    flags, filled = one_sparse.without_empty(values.ravel(), words)
    return [np.packbits(flags), *filled.reshape(-1, words).T]


def unpack_cells(reader: Reader, count: int, words: int) -> Words:
    """Reads the arrays of `pack_cells`, and returns `count` cells as a flat array."""
    flags = np.unpackbits(reader.octets((count + 7) // 8), count=count)
    filled = unpack_rows(reader, int(np.count_nonzero(flags)), words)
    return one_sparse.with_empty(flags, filled.ravel(), words)


def pack_keys(keys: Words, salt: Word) -> list[ArrayLike]:
    """Returns the arrays that store some keys: as the integer ids behind them, if those are small.

    A key takes eight bytes, but most integer ids take three or four. The first array says which of
    the two forms follows. An integer is divided between two arrays, since `wire` has no width of 3.
    """
    if len(keys) and _are_small(integers_of_keys(keys[:1], salt)):
        integers = integers_of_keys(keys, salt)
        if _are_small(integers):
            return [[1], integers.astype(np.int16), integers.view(np.int64) >> _LOW_BITS]
    return [[0], keys]


def unpack_packed_keys(reader: Reader, count: int, salt: Word) -> Words:
    """Reads the arrays of `pack_keys`, or the plain keys of format version 1."""
    (are_integers,) = [0] if reader.version == 1 else reader.integers(1).tolist()
    require(are_integers in (0, 1))
    if not are_integers:
        return reader.words(count)
    low = reader.integers(count) & (1 << _LOW_BITS) - 1
    integers = reader.integers(count) << _LOW_BITS | low
    return keys_of_integers(integers.view(np.uint64), salt)


def _are_small(integers: Words) -> bool:
    signed = integers.view(np.int64)
    return bool(signed.min() >= -_SMALL_LIMIT and signed.max() < _SMALL_LIMIT)


def unpack_keys(reader: Reader, vertices: int, salt: Word | None = None) -> Words:
    """Reads the keys of this many vertices, and checks that they ascend.

    With a `salt` they are the arrays of `pack_keys`, and otherwise one plain array.
    """
    require(vertices - 1 <= reader.remaining)
    keys = reader.words(vertices) if salt is None else unpack_packed_keys(reader, vertices, salt)
    require((keys[1:] > keys[:-1]).all())
    return keys


def pack_entries(entries: Words, salt: Word) -> list[ArrayLike]:
    """Returns the arrays that store exact edges: the neighbours' keys, and each other column."""
    return [*pack_keys(entries[:, 0], salt), *entries.T[1:]]


def unpack_entries(reader: Reader, count: int, words: int, salt: Word) -> Words:
    """Reads the arrays of `pack_entries`."""
    entries = np.empty((count, words), np.uint64)
    entries[:, 0] = unpack_packed_keys(reader, count, salt)
    for column in range(1, words):
        entries[:, column] = reader.words(count)
    return entries


def unpack_sizes(reader: Reader, count: int) -> NDArray[np.int32]:
    """Reads `count` run lengths, and checks that the remaining bytes could hold that many rows."""
    sizes = reader.integers(count)
    most = min(reader.remaining, 2**31 - 1)
    require(((sizes >= 0) & (sizes <= most)).all() and sizes.sum() <= reader.remaining)
    return sizes.astype(np.int32)


def pack_parameters(parameters: dict[str, Any]) -> list[ArrayLike]:
    """Returns the length and the bytes of a sketch's parameters as JSON."""
    text = json.dumps(parameters, separators=(",", ":"), sort_keys=True).encode()
    return [[len(text)], np.frombuffer(text, np.uint8)]


def unpack_sketch(reader: Reader, make: Callable[..., _Sketch]) -> _Sketch:
    """Reads the arrays of `pack_parameters`, and calls `make` with them for an empty sketch."""
    (length,) = reader.integers(1).tolist()
    require(0 < length <= reader.remaining)
    try:
        return make(**json.loads(reader.octets(length).tobytes()))
    except (RecursionError, TypeError, ValueError):
        raise InputError(DAMAGED) from None


def pack_names(ids: VertexIds) -> list[ArrayLike]:
    """Returns the lengths and the UTF-8 bytes of the names. Integer ids need no arrays."""
    if ids.names is None:
        return []
    text, offsets = text_buffers(ids.names)
    return [np.diff(offsets), text[offsets[0] : offsets[-1]]]


def unpack_ids(reader: Reader, salt: Word, kind: int, keys: Words) -> VertexIds:
    """Returns the ids of these keys, reading the arrays of `pack_names` if they have names."""
    require(kind in KINDS)
    if not Kind(kind).has_names:
        return VertexIds(salt, Kind(kind), keys)
    lengths = reader.integers(len(keys))
    require(((lengths >= 0) & (lengths < 2**31)).all())
    offsets = offsets_of(lengths)
    buffers = map(pa.py_buffer, (offsets, reader.octets(int(offsets[-1]))))
    names = pa.LargeStringArray.from_buffers(len(keys), *buffers)
    try:
        names.validate(full=True)
    except pa.ArrowInvalid:
        raise InputError(DAMAGED) from None
    if kind != Kind.TEXT:
        pattern = {Kind.UUID: UUID_NAME, Kind.BYTES: BYTES_NAME}.get(Kind(kind), DECIMAL_NAME)
        require(pc.match_substring_regex(names, pattern).false_count == 0)
    return VertexIds(salt, Kind(kind), keys, names)


def unpack_rows(reader: Reader, count: int, width: int) -> Words:
    """Reads a matrix of `count` rows that was stored as `width` columns."""
    return np.column_stack([reader.words(count) for _ in range(width)])
