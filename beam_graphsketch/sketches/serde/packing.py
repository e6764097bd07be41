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


def pack_cells(values: Words, words: int) -> list[ArrayLike]:
    """Returns a bitmap of the non-empty cells, and then one array for each word of those cells."""
    flags, filled = one_sparse.without_empty(values.ravel(), words)
    return [np.packbits(flags), *filled.reshape(-1, words).T]


def unpack_cells(reader: Reader, count: int, words: int) -> Words:
    """Reads the arrays of `pack_cells`, and returns `count` cells as a flat array."""
    flags = np.unpackbits(reader.octets((count + 7) // 8), count=count)
    filled = unpack_rows(reader, int(np.count_nonzero(flags)), words)
    return one_sparse.with_empty(flags, filled.ravel(), words)


def unpack_keys(reader: Reader, vertices: int) -> Words:
    """Reads the keys of this many vertices, and checks that they ascend."""
    require(8 * (vertices - 1) <= reader.remaining)
    keys = reader.words(vertices)
    require((keys[1:] > keys[:-1]).all())
    return keys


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
