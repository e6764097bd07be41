"""Compact Beam coders for accumulators, Arrow tables and messages. None of them uses pickle.

Importing this module registers them. Their bytes are a stored format, because a running streaming
job keeps them in its state. So are the coders' own names: see `MessageCoder`.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from apache_beam import coders

from beam_graphsketch.algorithms.connectivity.components import ConnectivitySketch
from beam_graphsketch.algorithms.framework import registry
from beam_graphsketch.algorithms.framework.messages import Message
from beam_graphsketch.graphs.results.types import (
    EdgeStrength,
    VertexComponent,
    VertexSide,
    WeightedEdge,
)
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.ingest.updates import EdgeUpdate

_references: dict[int, list[Any]] | None = None
"""Within `by_reference`, the values that have been encoded, by their `id`: once per encoding."""
# The size that is reported to Beam for a JSON item of a message. It need only be roughly right.
_JSON_ITEM_BYTES = 100


@contextmanager
def by_reference() -> Iterator[None]:
    """Encodes accumulators and tables as references, while one pipeline runs in this process.

    Beam's in-process runner would otherwise copy each shuffled byte several times.
    """
    global _references
    _references = {}
    try:
        yield
    finally:
        _references = None


def is_by_reference() -> bool:
    """Returns whether the caller is within `by_reference`, where a shuffle moves no bytes."""
    return _references is not None


def _reference_to(value: Any) -> bytes | None:
    if _references is None:
        return None
    _references.setdefault(id(value), []).append(value)
    return b"%d" % id(value)


def release(value: Any) -> None:
    """Says that the bytes which gave this value will not be decoded again.

    Within `by_reference` that lets the value be freed. Elsewhere it does nothing.
    """
    if _references and _references.get(id(value)):
        _references[id(value)].pop()


class SketchCoder(coders.Coder):
    """Encodes as `to_bytes` does, but without the checksum: a runner protects its own shuffle."""

    def __init__(self, sketch_type: type[Accumulator] = Accumulator) -> None:
        self._sketch_type = sketch_type

    def encode(self, value: Accumulator) -> bytes:
        return _reference_to(value) or value.encode()

    def decode(self, encoded: bytes) -> Accumulator:
        if _references is not None:
            return _references[int(encoded)][0]
        return registry.decoded(encoded)

    def estimate_size(self, value: Accumulator) -> int:
        return value.nbytes

    def is_deterministic(self) -> bool:
        return True

    def to_type_hint(self) -> type:
        return self._sketch_type

    @classmethod
    def from_type_hint(cls, typehint: Any, _registry: Any) -> "SketchCoder":
        return cls(typehint)


class TableCoder(coders.Coder):
    """Encodes a table in Arrow's IPC stream format.

    Equal tables may have different bytes, so this coder is not deterministic and cannot code keys.
    """

    def encode(self, value: pa.Table) -> bytes:
        if reference := _reference_to(value):
            return reference
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, value.schema) as writer:
            writer.write(value)
        return bytes(sink.getvalue())

    def decode(self, encoded: bytes) -> pa.Table:
        if _references is not None:
            return _references[int(encoded)][0]
        return pa.ipc.open_stream(encoded).read_all()

    def estimate_size(self, value: pa.Table) -> int:
        return int(value.nbytes)

    def to_type_hint(self) -> Any:
        return pa.Table


class _EncodedItem(NamedTuple):
    """One item of a message's payload."""

    kind: str
    """One of "sketch", "table", "words" (a uint64 array) and "json"."""
    data: Any
    """Bytes, or a view of them."""


class MessageCoder(coders.Coder):
    """Encodes a message as a line of JSON, followed by the bytes of each item of its payload.

    The line is `[step, key, completeness, [[kind, size], ...]]`.
    """

    def encode(self, value: Message) -> bytes:
        if isinstance(value.payload, _LazyPayload):
            items = value.payload.items
        else:
            items = [_encode_item(item) for item in value.payload]
        sizes = [(item.kind, len(item.data)) for item in items]
        header = json.dumps([value.step, value.key, str(value.completeness), sizes]).encode()
        return b"".join([header, b"\n", *(item.data for item in items)])

    def decode(self, encoded: bytes) -> Message:
        start = encoded.index(b"\n") + 1
        step, key, completeness, sizes = json.loads(encoded[:start])
        items = []
        for kind, size in sizes:
            items.append(_EncodedItem(kind, memoryview(encoded)[start : start + size]))
            start += size
        return Message(step, key, Fraction(completeness), _LazyPayload(items))

    def estimate_size(self, value: Message) -> int:
        if isinstance(value.payload, _LazyPayload):
            return sum(len(item.data) for item in value.payload.items)
        return sum(getattr(item, "nbytes", _JSON_ITEM_BYTES) for item in value.payload)

    def to_type_hint(self) -> type:
        return Message


# A job graph identifies a custom coder by its class name and a pickle of its class path, and a
# runner may refuse to update a job whose coders have changed. So this class is still pickled under
# the name that running jobs know it by.
LetterCoder = MessageCoder
MessageCoder.__name__ = MessageCoder.__qualname__ = "LetterCoder"


@dataclass(frozen=True)
class _LazyPayload(Sequence[Any]):
    """A payload that decodes an item each time it is read, and keeps only the bytes.

    A runner may hand over all messages of a key at once, and a decoded digest takes as much memory
    as the sketch that it was made from.
    """

    items: list[_EncodedItem]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: Any) -> Any:
        return _decode_item(self.items[index])


def _encode_item(item: Any) -> _EncodedItem:
    if isinstance(item, Accumulator):
        return _EncodedItem("sketch", SketchCoder().encode(item))
    if isinstance(item, pa.Table):
        return _EncodedItem("table", TableCoder().encode(item))
    if isinstance(item, np.ndarray):
        return _EncodedItem("words", item.astype("<u8").tobytes())
    return _EncodedItem("json", json.dumps(item).encode())


def _decode_item(item: _EncodedItem) -> Any:
    if item.kind == "sketch":
        return SketchCoder().decode(item.data)
    if item.kind == "words":
        return np.frombuffer(item.data, "<u8").astype(np.uint64)
    if item.kind == "json":
        return json.loads(bytes(item.data))
    return TableCoder().decode(bytes(item.data))


coders.registry.register_coder(Message, MessageCoder)
coders.registry.register_coder(ConnectivitySketch, SketchCoder)
coders.registry.register_coder(pa.Table, TableCoder)


def register_sketch_coder(accumulator: Accumulator) -> type[Accumulator]:
    """Registers `SketchCoder` for an accumulator's type, and returns the type to use as a hint."""
    coders.registry.register_coder(type(accumulator), SketchCoder)
    return type(accumulator)


def register_rows(*row_types: type) -> None:
    """Makes Beam encode these NamedTuples as schema rows."""
    for row_type in row_types:
        coders.registry.register_coder(row_type, coders.RowCoder)


register_rows(EdgeUpdate, EdgeStrength, VertexComponent, VertexSide, WeightedEdge)
