"""Converts vertex ids to keys, and keys back to the ids as the user gave them."""

import enum
import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.runtime.jit import Integers, Word, Words
from beam_graphsketch.sketches.ids import hashing, typed_ids
from beam_graphsketch.sketches.ids.key_index import key_index_of, locate
from beam_graphsketch.sketches.ids.mixed_ids import warn_of_mixed_bytes
from beam_graphsketch.sketches.ids.typed_ids import text_buffers as text_buffers
from beam_graphsketch.sketches.ingest.updates import is_text


class Kind(enum.IntFlag):
    """The kinds of id that have been seen, which decide the type of the ids in a result.

    NATURAL ids are from 0 to 2**63 - 1, NEGATIVE ones are below that range, and HUGE ones are above
    it. UUID and BYTES mean that all ids are such, and DECIMAL that the others are integers. Beside
    DECIMAL the flags of those integers are kept, so that the order of merging does not matter. Any
    other mixture is TEXT.
    """

    NATURAL = 0
    NEGATIVE = 1
    HUGE = 2
    TEXT = 4
    UUID = 8
    BYTES = 16
    DECIMAL = 32

    @property
    def has_names(self) -> bool:
        """Whether ids of this kind are held as text, since their keys do not give them back."""
        return self >= Kind.TEXT


KINDS = frozenset(
    [Kind.NATURAL, *Kind, Kind.DECIMAL | Kind.NEGATIVE, Kind.DECIMAL | Kind.HUGE],
)
"""The kinds that a set of ids can have."""


@dataclass(frozen=True, eq=False)
class VertexIds:
    """The ids of some keys. Integer ids are recovered from the keys, and others from `names`."""

    salt: Word
    kind: Kind
    keys: Words
    names: pa.LargeStringArray | None = None

    @property
    def nbytes(self) -> int:
        return self.keys.nbytes + (0 if self.names is None else self.names.nbytes)

    @property
    def vertex_bytes(self) -> Integers | int:
        """Each id's share of `nbytes`."""
        return 8 if self.names is None else 16 + np.diff(text_buffers(self.names)[1])

    def to_arrow(self) -> pa.Array:
        """Returns the id of each key."""
        if self.kind == Kind.UUID:
            return typed_ids.uuids_of(self.names)
        if self.kind == Kind.BYTES:
            return typed_ids.bytes_of(self.names)
        if Kind.DECIMAL in self.kind:
            return typed_ids.decimals_of(self.names)
        if self.names is not None:
            return self.names
        integers = hashing.integers_of_keys(self.keys, self.salt)
        return pa.array(integers if self.kind == Kind.HUGE else integers.view(np.int64))

    def to_names(self) -> pa.LargeStringArray:
        """Returns the id of each key as text."""
        return self.to_arrow().cast(pa.large_string()) if self.names is None else self.names

    def __getitem__(self, rows: slice) -> "VertexIds":
        names = None if self.names is None else self.names[rows]
        return VertexIds(self.salt, self.kind, self.keys[rows], names)


def keyed(column: Any, salt: Word) -> tuple[Words, VertexIds]:
    """Returns the key of each row of a validated id column, and the ids behind those keys."""
    if isinstance(column, pa.ChunkedArray):
        if column.type == pa.string():  # its chunks together may exceed 2 GB
            column = column.cast(pa.large_string())
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if is_text(column):
        encoded = column.dictionary_encode()
        rows = encoded.indices.to_numpy()
        names = encoded.dictionary
        if pa.types.is_dictionary(column.type):  # may list names that no row uses
            used = np.zeros(len(names), bool)
            used[rows] = True
            rows = (np.cumsum(used) - 1)[rows]
            names = names.filter(used)
        ids = _ids_of_names(names.cast(pa.large_string()), salt)
        return ids.keys[rows], ids
    if typed_ids.is_typed(column.type):
        keys, ids = keyed(typed_ids.named(column), salt)
        return keys, replace(ids, kind=kind_of_typed(column.type))
    bits = column.to_numpy().view(np.uint64)
    kind = Kind.NATURAL
    if len(bits) and bits.max() >= 2**63:
        kind = Kind.HUGE if column.type == pa.uint64() else Kind.NEGATIVE
    keys = hashing.keys_of_integers(bits, salt)
    return keys, VertexIds(salt, kind, keys)


def kind_of_typed(data_type: pa.DataType) -> Kind:
    """Returns the kind of a column of UUIDs, bytes or decimals."""
    if typed_ids.is_uuid(data_type):
        return Kind.UUID
    return Kind.BYTES if typed_ids.is_bytes(data_type) else Kind.DECIMAL


def common_kind(groups: Sequence[VertexIds]) -> Kind:
    """Returns the kind that can represent the ids of all the groups."""
    seen = functools.reduce(operator.or_, (ids.kind for ids in groups), Kind.NATURAL)
    # NATURAL has no flag, and is also the kind of a group without ids.
    if seen in (Kind.UUID, Kind.BYTES):
        is_mixed = any(ids.kind == Kind.NATURAL and len(ids.keys) for ids in groups)
    else:
        is_mixed = seen not in KINDS
    if is_mixed and Kind.BYTES in seen:
        warn_of_mixed_bytes()
    return Kind.TEXT if is_mixed else seen


def distinct_names(groups: Sequence[VertexIds]) -> VertexIds:
    """Returns the distinct ids of all groups in key order, if their common kind has names.

    Raises:
        InputError: If two different ids have the same key.
    """
    named = [_integers_as_text(ids) if ids.names is None else ids for ids in groups]
    keys = np.concatenate([ids.keys for ids in named])
    names = pa.concat_arrays([ids.names for ids in named])
    key_index = key_index_of(_distinct_keys(keys))
    places = locate(key_index, keys)
    rows = np.empty(len(key_index.keys), np.int64)
    rows[places] = np.arange(len(keys))
    chosen = names.take(rows)
    clashes = hashing.differ(*text_buffers(names), places, *text_buffers(chosen))
    if clashes.any():
        row = clashes.argmax()
        first, second = sorted([names[row].as_py(), chosen[places[row]].as_py()])
        # A negative integer and the unsigned one with the same bits collide under every seed.
        have_same_bits = first.startswith("-") and first[1:].isdecimal() and second.isdecimal()
        remedy = "put a letter before the ids" if have_same_bits else "use another seed"
        raise InputError(f"the ids {first!r} and {second!r} hash to the same key; {remedy}")
    return VertexIds(groups[0].salt, common_kind(groups), key_index.keys, chosen)


def distinct(groups: Sequence[VertexIds]) -> VertexIds:
    """Returns the distinct ids of all groups, in key order."""
    kind = common_kind(groups)
    if kind.has_names:
        return distinct_names(groups)
    keys = np.concatenate([ids.keys for ids in groups])
    return VertexIds(groups[0].salt, kind, _distinct_keys(keys))


def _distinct_keys(keys: Words) -> Words:
    """Works like `np.unique`, which is several times slower because it hashes before it sorts."""
    keys = np.sort(keys)
    return keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]


def _integers_as_text(integers: VertexIds) -> VertexIds:
    return _ids_of_names(pc.unique(integers.to_arrow()).cast(pa.large_string()), integers.salt)


def _ids_of_names(names: pa.LargeStringArray, salt: Word) -> VertexIds:
    return VertexIds(salt, Kind.TEXT, hashing.keys_of_text(*text_buffers(names), salt), names)
