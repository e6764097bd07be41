"""The last stages of an algorithm: a graph's sketch goes through a decoder, and rows come out."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import Metrics

from beam_graphsketch import progress
from beam_graphsketch.algorithms.framework.messages import ANSWER, FIRST, Decoder, Message, Run
from beam_graphsketch.graphs.results.promises import with_promises
from beam_graphsketch.transforms.engine.batching import rows_of, slices_of
from beam_graphsketch.transforms.engine.bundle_sketcher import METRICS_NAMESPACE
from beam_graphsketch.transforms.engine.message_routing import MessageStream

_COUNTED = ("vertices", "sketched_vertices", "sketch_bytes", "negative_edges")
_PROMISED = ("stretch", "additive", "eps", "delta", "value")


def decode(
    pieces: MessageStream, decoder: Decoder, row_type: type | None
) -> tuple[beam.PCollection[Any], beam.PCollection[Any]]:
    """The result of each graph as rows, or as tables without a `row_type`; and its summary."""
    senders: dict[str, list[MessageStream]] = defaultdict(list)
    for step in decoder.steps:
        run = functools.partial(_run, step.run)
        if step.name == FIRST:
            sent = pieces.singly("Survey", run)
        else:
            sent = MessageStream.addressed_to(step.name, senders[step.name]).by_box(
                step.name.title(), run
            )
        for name in step.recipients:
            senders[name].append(sent)

    return result_and_summary(
        MessageStream.addressed_to(ANSWER, senders[ANSWER]).unkeyed(), row_type
    )


def result_and_summary(answers: Any, row_type: type | None) -> tuple[Any, Any]:
    """What the letters of answers hold."""
    result = answers | "Tables" >> beam.FlatMap(_contents, pa.Table).with_output_types(pa.Table)
    if row_type is not None:
        result |= "To rows" >> beam.FlatMap(rows_of, row_type).with_output_types(row_type)
    return result, answers | "Summary" >> beam.FlatMap(_contents, dict).with_output_types(dict)


def _run(run: Run, messages: Iterable[Message]) -> Iterator[Message]:
    progress.report("Decoding")
    for message in run(messages):
        yield from answer_messages(message) if message.step == ANSWER else [message]


def answer_messages(message: Message) -> Iterator[Message]:
    """A result is too large for one letter, and leaves as a summary and slices."""
    (result,) = message.payload
    for name in _COUNTED:
        Metrics.counter(METRICS_NAMESPACE, name).inc(int(result.summary[name]))
    promises = {name: result.summary[name] for name in _PROMISED if name in result.summary}
    for item in (result.summary, *slices_of(with_promises(result.table, promises))):
        yield replace(message, payload=(item,))


def _contents(message: Any, kind: type) -> list[Any]:
    return [item for item in message.payload if isinstance(item, kind)]
