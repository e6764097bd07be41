"""Runs an algorithm's stages: each is a pass, and its findings are the side input of the next."""

import functools
import hashlib
import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import apache_beam as beam
import pyarrow as pa

from beam_graphsketch import progress
from beam_graphsketch.algorithms.framework.messages import ANSWER, FIRST, DecodeStep, Message
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage, decoded, routed
from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import PIECE_BYTES, Negative
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.ingest.updates import Batch
from beam_graphsketch.transforms.engine import rereading
from beam_graphsketch.transforms.engine.decoding import answer_messages, decode, result_and_summary
from beam_graphsketch.transforms.engine.sketch_pass import SketchPass
from beam_graphsketch.transforms.engine.windowing import (
    check_answerable,
    check_keeps_side_inputs,
    fires_once,
    is_merging,
)

_Chunk = tuple[bytes, int, bytes]
"""A piece of pickled findings: the digest of the whole, the place, and the bytes."""
_ROUTED_ROWS = 2**15


@dataclass(frozen=True)
class Chain:
    stages: Sequence[Stage]
    negative: Negative
    blocks: int | None
    memory_budget: int

    def answer(self, updates: beam.PCollection[Any], row_type: type | None) -> tuple[Any, Any]:
        """The result of each graph as rows, or as tables without a `row_type`; and its summary."""
        if len(self.stages) == 1:
            return decode(self.sketch_pass(self.stages[0])._messages(updates), self, row_type)
        check_answerable(updates)
        check_keeps_side_inputs(updates.pipeline)
        if is_merging(updates) or not fires_once(updates):
            raise InputError(
                "this method builds on an earlier result, which must not change: it cannot work"
                " with sessions, triggers or allowed lateness. Use fixed or sliding windows, or a"
                " method with one sketch"
            )
        context = None
        for number, stage in enumerate(self.stages, 1):
            log = rereading.again(updates, f"Read {number}") if stage.route else updates
            context = log | f"Stage {number}" >> _Stage(self, number, context)
        return result_and_summary(context, row_type)

    def sketch_pass(self, stage: Stage, **arguments: Any) -> SketchPass:
        budget = self.memory_budget
        if stage.prepare:
            arguments["route"] = functools.partial(routed, stage, None)
        one = SketchPass(stage.sketch, blocks=self.blocks, memory_budget=budget, **arguments)
        one._both_ends = stage.both_ends
        return one

    @property
    def steps(self) -> Sequence[DecodeStep]:
        """As a decoder of a single stage, which works with any windows and triggers."""
        return [
            DecodeStep(FIRST, _forwarded, ("decode",)),
            DecodeStep("decode", self._answered, (ANSWER,)),
        ]

    def _answered(self, messages: Iterable[Message]) -> Iterator[Message]:
        result = decoded(self.stages[0], None, _pieces(messages), self.negative).last_result
        yield Message(ANSWER, 0, Fraction(1), (result,))


class _Stage(beam.PTransform[Any, Any]):
    """Yields chunks of findings or, if it is the last, the letters of the answer."""

    def __init__(self, chain: Chain, number: int, context: Any) -> None:
        super().__init__()
        self._chain = chain
        self._stage = chain.stages[number - 1]
        self._findings = context
        self._is_last = number == len(chain.stages)

    def expand(self, log: beam.PCollection[Any]) -> beam.PCollection[Any]:
        stage = self._stage
        views = {}
        routing = dict[str, Any]()
        if self._findings is not None:
            views["chunks"] = beam.pvalue.AsList(self._findings)
        if stage.route:
            routing = {"route": functools.partial(_routed, stage), "views": views}
        messages = self._chain.sketch_pass(stage, **routing)._messages(log).unkeyed()
        if stage.reduce:
            messages |= "Reduce" >> beam.Map(_reduced, stage, **views).with_output_types(Message)
        decoding = beam.FlatMap(_decoded, stage, self._chain.negative, self._is_last, **views)
        return (
            messages
            | "To one"
            >> beam.Map(lambda message: (0, message)).with_output_types(tuple[int, Message])
            | "Gather" >> beam.GroupByKey()
            | "Decode" >> decoding.with_output_types(Message if self._is_last else _Chunk)
        )


def _forwarded(messages: Iterable[Message]) -> Iterator[Message]:
    return (replace(message, step="decode", key=0) for message in messages)


def _pieces(messages: Iterable[Message]) -> Iterator[Any]:
    return (piece for message in messages for piece in message.payload)


def _routed(stage: Stage, batch: Batch, chunks: Sequence[_Chunk]) -> pa.Table:
    slices = (batch.slice(at, _ROUTED_ROWS) for at in range(0, max(1, len(batch)), _ROUTED_ROWS))
    route = functools.partial(routed, stage, _findings_in(_Pickled(tuple(chunks))))
    return pa.concat_tables(parallel_map(route, slices))


def _reduced(message: Message, stage: Stage, chunks: Sequence[_Chunk]) -> Message:
    assert stage.reduce
    context = _findings_in(_Pickled(tuple(chunks)))
    return replace(message, payload=tuple(stage.reduce(context, one) for one in message.payload))


def _decoded(group: Any, stage: Stage, negative: Negative, is_last: bool, chunks: Any = ()) -> Any:
    progress.report("Decoding")
    before = _findings_in(_Pickled(tuple(chunks))) if chunks else None
    context = decoded(stage, before, _pieces(group[1]), negative)
    if is_last:
        return answer_messages(Message(ANSWER, 0, Fraction(1), (context.last_result,)))
    data = pickle.dumps(context, protocol=4)
    digest = hashlib.sha1(data).digest()
    starts = range(0, len(data), PIECE_BYTES)
    return ((digest, start, data[start : start + PIECE_BYTES]) for start in starts)


@dataclass(frozen=True, eq=False)
class _Pickled:
    """Chunks that compare by their digest."""

    chunks: tuple[_Chunk, ...]

    def __hash__(self) -> int:
        return hash(self.chunks[0][0])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Pickled) and self.chunks[0][0] == other.chunks[0][0]


@functools.lru_cache(maxsize=2)
def _findings_in(pickled: _Pickled) -> PassContext[Any]:
    context: PassContext[Any] = pickle.loads(
        b"".join(data for _, _, data in sorted(pickled.chunks))
    )
    return context
