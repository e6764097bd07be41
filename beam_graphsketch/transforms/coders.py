"""Compact, deterministic coders, registered for their types on import. None uses pickle."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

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

_references: dict[int, Any] | None = None


@contextmanager
def by_reference() -> Iterator[None]:
    """Let sketches and tables cross shuffles uncopied, while one pipeline runs in this process.

    Beam's in-process runner otherwise copies each shuffled byte several times.
    """
    global _references
    _references = {}
    try:
        yield
    finally:
        _references = None


def _reference_to(value: Any) -> bytes | None:
    if _references is None:
        return None
    _references[id(value)] = value
    return b"%d" % id(value)


class SketchCoder(coders.Coder):
    """The bytes of `to_bytes` without the checksum: a runner guards its own shuffle."""

    def __init__(self, sketch_type: type[Accumulator] = Accumulator) -> None:
        self._sketch_type = sketch_type

    def encode(self, value: Accumulator) -> bytes:
        return _reference_to(value) or value.encode()

    def decode(self, encoded: bytes) -> Accumulator:
        return registry.decoded(encoded) if _references is None else _references[int(encoded)]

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
    """Arrow's stream format. Equal tables may be laid out differently, so they make no keys."""

    def encode(self, value: pa.Table) -> bytes:
        if reference := _reference_to(value):
            return reference
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, value.schema) as writer:
            writer.write(value)
        return bytes(sink.getvalue())

    def decode(self, encoded: bytes) -> pa.Table:
        if _references is not None:
            return _references[int(encoded)]
        return pa.ipc.open_stream(encoded).read_all()

    def estimate_size(self, value: pa.Table) -> int:
        return int(value.nbytes)

    def to_type_hint(self) -> Any:
        return pa.Table


class MessageCoder(coders.Coder):
    """A line of JSON, and after it the bytes of each sketch, table and array that it lists."""

    def encode(self, value: Message) -> bytes:
        content = value.payload
        items = content.items if isinstance(content, _Sealed) else list(map(_encoded, content))
        sizes = [(kind, len(body)) for kind, body in items]
        head = json.dumps([value.step, value.key, str(value.completeness), sizes]).encode()
        return b"".join([head, b"\n", *(body for _, body in items)])

    def decode(self, encoded: bytes) -> Message:
        start = encoded.index(b"\n") + 1
        step, box, share, sizes = json.loads(encoded[:start])
        items = []
        for kind, size in sizes:
            items.append((kind, memoryview(encoded)[start : (start := start + size)]))
        return Message(step, box, Fraction(share), _Sealed(items))

    def estimate_size(self, value: Message) -> int:
        if isinstance(value.payload, _Sealed):
            return sum(len(body) for _, body in value.payload.items)
        return sum(getattr(item, "nbytes", 100) for item in value.payload)

    def to_type_hint(self) -> type:
        return Message


@dataclass(frozen=True)
class _Sealed(Sequence[Any]):
    """Content that is decoded when it is read, and not kept.

    A runner may hand over a whole mailbox at once, and a decoded digest is as large as its sketch.
    """

    items: list[tuple[str, Any]]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, at: Any) -> Any:
        return _decoded(*self.items[at])


def _encoded(item: Any) -> tuple[str, Any]:
    if isinstance(item, Accumulator):
        return "sketch", SketchCoder().encode(item)
    if isinstance(item, pa.Table):
        return "table", TableCoder().encode(item)
    if isinstance(item, np.ndarray):
        return "words", item.astype("<u8").tobytes()
    return "json", json.dumps(item).encode()


def _decoded(kind: str, body: Any) -> Any:
    if kind == "words":
        return np.frombuffer(body, "<u8").astype(np.uint64)
    if kind == "json":
        return json.loads(bytes(body))
    return SketchCoder().decode(body) if kind == "sketch" else TableCoder().decode(bytes(body))


coders.registry.register_coder(Message, MessageCoder)
coders.registry.register_coder(ConnectivitySketch, SketchCoder)
coders.registry.register_coder(pa.Table, TableCoder)


def coded(state: Accumulator) -> type[Accumulator]:
    """The state's type, as a hint under which Beam finds its coder."""
    coders.registry.register_coder(type(state), SketchCoder)
    return type(state)


def register_rows(*row_types: type) -> None:
    for row_type in row_types:
        coders.registry.register_coder(row_type, coders.RowCoder)


register_rows(EdgeUpdate, EdgeStrength, VertexComponent, VertexSide, WeightedEdge)
