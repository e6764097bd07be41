"""The end of a query: a graph's sketch goes through a decoder, and rows and a summary come out."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import Metrics

from beam_graphsketch import progress
from beam_graphsketch.algorithms.framework.messages import (
    ANSWER,
    FIRST,
    Decoder,
    Message,
    StepFunction,
)
from beam_graphsketch.graphs.results.promises import with_promises
from beam_graphsketch.transforms.engine.batching import rows_of, slices_of
from beam_graphsketch.transforms.engine.message_routing import MessageStream
from beam_graphsketch.transforms.engine.metrics import METRICS_NAMESPACE

# The summary's keys that are also Beam counters, and those that go into the tables' metadata.
_COUNTER_KEYS = ("vertices", "sketched_vertices", "sketch_bytes", "negative_edges")
_PROMISE_KEYS = ("stretch", "additive", "eps", "delta", "value")


def decode(
    fragments: MessageStream, decoder: Decoder, row_type: type | None
) -> tuple[beam.PCollection[Any], beam.PCollection[Any]]:
    """Applies the steps of a decoder, and returns the result and the summary of each graph.

    The result is rows of `row_type`, or Arrow tables if that is None.
    """
    senders: dict[str, list[MessageStream]] = defaultdict(list)
    for step in decoder.steps:
        run = functools.partial(_run, step.run)
        if step.name == FIRST:
            sent = fragments.run_per_message("Start decoding", run)
        else:
            received = MessageStream.for_step(step.name, senders[step.name])
            sent = received.run_per_key(step.name.title(), run)
        for recipient in step.recipients:
            senders[recipient].append(sent)

    answers = MessageStream.for_step(ANSWER, senders[ANSWER]).unkeyed()
    return result_and_summary(answers, row_type)


def result_and_summary(answers: Any, row_type: type | None) -> tuple[Any, Any]:
    """Separates a collection of `answer_messages` into the rows or tables, and the summaries."""
    tables = beam.FlatMap(_items_of_type, pa.Table).with_output_types(pa.Table)
    result = answers | "Tables" >> tables
    if row_type is not None:
        result |= "To rows" >> beam.FlatMap(rows_of, row_type).with_output_types(row_type)
    summaries = answers | "Summary" >> beam.FlatMap(_items_of_type, dict).with_output_types(dict)
    return result, summaries


def answer_messages(message: Message) -> Iterator[Message]:
    """Cuts the message that holds a result into one for its summary and one per slice of its table.

    A whole result may be too large for one element. This also adds the result to the job's metrics.
    """
    (result,) = message.payload
    for key in _COUNTER_KEYS:
        Metrics.counter(METRICS_NAMESPACE, key).inc(int(result.summary[key]))
    promises = {key: result.summary[key] for key in _PROMISE_KEYS if key in result.summary}
    for item in (result.summary, *slices_of(with_promises(result.table, promises))):
        yield replace(message, payload=(item,))


def _run(run: StepFunction, messages: Iterable[Message]) -> Iterator[Message]:
    progress.report("Decoding")
    for message in run(messages):
        if message.step == ANSWER:
            yield from answer_messages(message)
        else:
            yield message


def _items_of_type(message: Any, item_type: type) -> list[Any]:
    return [item for item in message.payload if isinstance(item, item_type)]
