"""Runs an algorithm's `Stage`s on Beam.

Each stage builds its accumulator with a `SketchPass` and decodes it on one worker. The resulting
`PassContext` is a side input of the next stage. A stage that has the answer outputs that in place
of a context, and a stage that finds its side input empty does nothing. The tables in a context's
`carried` are left out of the side input, and go to the next decoder together with its fragments.
"""

import functools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa

from beam_graphsketch import progress
from beam_graphsketch.algorithms.framework.accumulator_tuple import AccumulatorTuple
from beam_graphsketch.algorithms.framework.messages import ANSWER, FIRST, DecodeStep, Message
from beam_graphsketch.algorithms.framework.stages import (
    PassContext,
    Stage,
    decode_stage,
    route_batch,
)
from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import Negative
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.dense_vector import DenseVector
from beam_graphsketch.sketches.ingest.updates import Batch, table_of_rows
from beam_graphsketch.transforms.coders import release
from beam_graphsketch.transforms.engine import rereading
from beam_graphsketch.transforms.engine.contexts import Chunk, chunks_of, context_from
from beam_graphsketch.transforms.engine.decoding import answer_messages, decode, result_and_summary
from beam_graphsketch.transforms.engine.sketch_pass import (
    SketchPass,
    SourceOnlyPass,
    fragment_messages,
)
from beam_graphsketch.transforms.engine.windowing import (
    check_answerable,
    check_keeps_side_inputs,
    fires_once,
    is_merging,
)

# The rows that one thread routes at a time. Fewer balance the threads better, and cost more calls.
_ROUTED_ROWS = 2**15
_DECODE = "decode"
_CONTEXT_TAG = "context"
_CARRIED = "carried"
_CHUNK_TYPE = beam.typehints.Tuple[bytes, int, bytes]


@dataclass(frozen=True)
class Chain:
    """The stages of one query, with the arguments that all their passes share.

    A chain of a single stage is also a `Decoder`. It needs no side input, so it works with any
    windows and triggers.
    """

    stages: Sequence[Stage]
    negative: Negative
    blocks: int | None
    memory_budget: int

    def answer(self, updates: beam.PCollection[Any], row_type: type | None) -> tuple[Any, Any]:
        """Applies the stages, and returns the result and the summary of each graph.

        The result is rows of `row_type`, or Arrow tables if that is None.
        """
        if len(self.stages) == 1:
            fragments = fragment_messages(self.sketch_pass(self.stages[0]), updates)
            return decode(fragments, self, row_type)
        check_answerable(updates)
        check_keeps_side_inputs(updates.pipeline)
        if is_merging(updates) or not fires_once(updates):
            raise InputError(
                "this method builds on an earlier result, which must not change: it cannot work"
                " with sessions, triggers or allowed lateness. Use fixed or sliding windows, or a"
                " method with one sketch"
            )
        previous = None
        answers = []
        for number, stage in enumerate(self.stages, 1):
            log = updates
            if stage.route and previous:
                log = _read_again(updates, number, previous.chunks)
            previous = log | f"Stage {number}" >> _RunStage(self, number, previous)
            answers.append(previous.answer)
        return result_and_summary(answers | "Answers" >> beam.Flatten(), row_type)

    def sketch_pass(self, stage: Stage, **arguments: Any) -> SketchPass:
        """Returns the pass that builds a stage's accumulator. `arguments` are for `SketchPass`."""
        if stage.prepare:
            arguments["route"] = functools.partial(route_batch, stage, None)
        pass_type = SketchPass if stage.both_ends else SourceOnlyPass
        return pass_type(
            stage.sketch, blocks=self.blocks, memory_budget=self.memory_budget, **arguments
        )

    @property
    def steps(self) -> Sequence[DecodeStep]:
        """The decoder of a single stage, which sends all fragments to one worker."""
        return [
            DecodeStep(FIRST, _forward_to_one_key, (_DECODE,)),
            DecodeStep(_DECODE, self._decode_only_stage, (ANSWER,)),
        ]

    def _decode_only_stage(self, messages: Iterable[Message]) -> Iterator[Message]:
        context = decode_stage(self.stages[0], None, _fragments_in(messages), self.negative)
        yield Message(ANSWER, 0, Fraction(1), (context.last_result,))


def _read_again(updates: beam.PCollection[Any], number: int, chunks: Any) -> beam.PCollection[Any]:
    """Returns the updates for a later pass. No file is opened unless there is a context."""
    gate = None
    if updates.is_bounded:
        # The gate gets the offsets alone, which spares its worker a copy of the context.
        offsets = chunks | f"Offsets for {number}" >> beam.Map(lambda chunk: chunk[1])
        gate = rereading.Gate(beam.pvalue.AsList(offsets), bool)
    return rereading.again(updates, f"Read {number}", gate)


class _StageOutputs(NamedTuple):
    """Either the first of these collections is empty, or the other two are."""

    answer: beam.PCollection[Any]
    chunks: beam.PCollection[Any]
    """The pickled context."""
    carried: beam.PCollection[Any]
    """A message for each carried table, whose key is the table's position."""


class _RunStage(beam.PTransform[Any, Any]):
    """Runs one stage, and returns `_StageOutputs`."""

    def __init__(self, chain: Chain, number: int, previous: _StageOutputs | None) -> None:
        super().__init__()
        self._chain = chain
        self._stage = chain.stages[number - 1]
        self._previous = previous
        self._is_last = number == len(chain.stages)

    def expand(self, log: beam.PCollection[Any]) -> Any:
        stage = self._stage
        views = {}
        if self._previous:
            views["chunks"] = beam.pvalue.AsList(self._previous.chunks)
        routing: dict[str, Any] = {}
        if stage.route:
            routing = {"route": functools.partial(_route, stage), "views": views}
        messages = fragment_messages(self._chain.sketch_pass(stage, **routing), log).unkeyed()
        decode_messages: Any = _decode
        if stage.reduce and not log.is_bounded:
            # In a stream, a further step that waits for the side input stalls Beam's direct runner.
            decode_messages = _reduce_and_decode
        elif stage.reduce:
            messages |= "Reduce" >> beam.Map(_reduce, stage, **views).with_output_types(Message)
        if self._previous:
            messages = (messages, self._previous.carried) | "With carried" >> beam.Flatten()
        keying = beam.Map(lambda message: (0, message)).with_output_types(tuple[int, Message])
        decoding = beam.FlatMap(
            decode_messages, stage, self._chain.negative, self._is_last, **views
        )
        outputs = (
            messages
            | "To one" >> keying
            | "Gather" >> beam.GroupByKey()
            | "Decode" >> decoding.with_outputs(_CONTEXT_TAG, _CARRIED, main=ANSWER)
        )
        outputs[ANSWER].element_type = Message
        outputs[_CARRIED].element_type = Message
        outputs[_CONTEXT_TAG].element_type = _CHUNK_TYPE
        # In a stream, Beam's direct runner would put all outputs into a side input of one.
        copying = beam.Map(lambda chunk: chunk).with_output_types(_CHUNK_TYPE)
        chunks = outputs[_CONTEXT_TAG] | "Context" >> copying
        return _StageOutputs(outputs[ANSWER], chunks, outputs[_CARRIED])


def _forward_to_one_key(messages: Iterable[Message]) -> Iterator[Message]:
    return (replace(message, step=_DECODE, key=0) for message in messages)


def _fragments_in(messages: Iterable[Message]) -> Iterator[Any]:
    """Yields the fragments or tables of messages that are read for the last time."""
    for message in messages:
        for fragment in message.payload:
            release(fragment)
            yield fragment


def _route(stage: Stage, batch: Batch, chunks: Sequence[Chunk]) -> pa.Table:
    """Applies a stage's route to a batch, on several threads. An empty batch is routed too."""
    if not chunks:
        return _no_updates(stage.sketch)
    starts = range(0, max(1, len(batch)), _ROUTED_ROWS)
    slices = (batch.slice(start, _ROUTED_ROWS) for start in starts)
    route = functools.partial(route_batch, stage, context_from(chunks))
    return pa.concat_tables(parallel_map(route, slices))


def _no_updates(accumulator: Accumulator) -> pa.Table:
    """Returns a table without rows, in the form that the accumulator takes."""
    if isinstance(accumulator, AccumulatorTuple):
        return accumulator.updates(*map(_no_updates, accumulator.members))
    if isinstance(accumulator, DenseVector):
        return accumulator.terms(np.empty(0, np.int64), np.empty(0))
    return table_of_rows([])


def _reduce(message: Message, stage: Stage, chunks: Sequence[Chunk]) -> Message:
    assert stage.reduce
    if not chunks or message.step == _CARRIED:
        return message
    context = context_from(chunks)
    reduced = tuple(stage.reduce(context, fragment) for fragment in _fragments_in([message]))
    return replace(message, payload=reduced)


def _reduce_and_decode(
    group: Any, stage: Stage, negative: Negative, is_last: bool, chunks: Any
) -> Any:
    """Reduces the fragments on the worker that decodes them."""
    key, messages = group
    reduced = [_reduce(message, stage, chunks) for message in messages]
    return _decode((key, reduced), stage, negative, is_last, chunks)


def _decode(group: Any, stage: Stage, negative: Negative, is_last: bool, chunks: Any = None) -> Any:
    """Decodes one stage. `chunks` is None in the first, and empty once there is an answer."""
    if chunks is not None and not chunks:
        return
    progress.report("Decoding")
    context = _decoded(group[1], stage, negative, chunks)
    if is_last or context.is_finished:
        yield from answer_messages(Message(ANSWER, 0, Fraction(1), (context.last_result,)))
        return
    for position, table in enumerate(context.carried):
        yield beam.pvalue.TaggedOutput(_CARRIED, Message(_CARRIED, position, Fraction(0), (table,)))
    for chunk in chunks_of(replace(context, carried=[])):
        yield beam.pvalue.TaggedOutput(_CONTEXT_TAG, chunk)


def _decoded(
    messages: Iterable[Message], stage: Stage, negative: Negative, chunks: Sequence[Chunk] | None
) -> PassContext[Any]:
    """Calls `decode_stage`, and keeps no other reference to the fragments or the carried tables."""
    fragments: deque[Accumulator] = deque()
    tables = {}
    for message in messages:
        if message.step == _CARRIED:
            (tables[message.key],) = _fragments_in([message])
        else:
            fragments.extend(_fragments_in([message]))
    previous = None
    if chunks:
        carried = [tables.pop(position) for position in sorted(tables)]
        previous = replace(context_from(chunks, is_last_use=True), carried=carried)
    one_by_one = (fragments.popleft() for _ in range(len(fragments)))
    return decode_stage(stage, previous, one_by_one, negative)
