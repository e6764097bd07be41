"""Carries a decoder's messages from one `DecodeStep` to the next.

A step runs once for each key, on all messages with that key. In a batch, a GroupByKey gathers them
within each window. In a stream, no watermark tells when an early or a late pane is complete. There
the messages travel in the global window, keyed also by their `PaneToken`, and wait in Beam state
until their `completeness` adds up to 1.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import apache_beam as beam
from apache_beam import coders
from apache_beam.metrics import Metrics
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from beam_graphsketch.algorithms.framework.messages import (
    ANSWER,
    FIRST,
    Message,
    Rereadable,
    StepFunction,
    with_completeness,
)
from beam_graphsketch.parameters import FRAGMENT_BYTES
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.beam_internals import declare_windowing
from beam_graphsketch.transforms.coders import MessageCoder
from beam_graphsketch.transforms.engine.metrics import METRICS_NAMESPACE, count_shuffled
from beam_graphsketch.transforms.engine.pane_token import NO_TOKEN, PaneTokenCoder

KeyedMessage = tuple[tuple[bytes, int], Message]
"""A message, keyed by its encoded pane token (`NO_TOKEN` in a batch) and by its own key."""
KEYED_MESSAGE = beam.typehints.Tuple[beam.typehints.Tuple[bytes, int], Message]


def to_messages(
    token: bytes, block: int, blocks: int, accumulator: Accumulator
) -> Iterator[KeyedMessage]:
    """Yields the fragments of a finished block as messages to a decoder's first step.

    A decoder needs at least one fragment, even of an empty graph. In a stream every block sends a
    message, so only block 0 includes a fragment that is empty. In a batch block 0 may be absent,
    so every block does.
    """
    fragments = accumulator.fragments(FRAGMENT_BYTES)
    Metrics.distribution(METRICS_NAMESPACE, "block_bytes").update(accumulator.nbytes)
    sends_empty = block == 0 or token == NO_TOKEN
    for completeness, fragment in with_completeness(fragments, Fraction(1, blocks)):
        payload = (fragment,) if fragment.nbytes or sends_empty else ()
        yield (token, block), Message(FIRST, block, completeness, payload)


@dataclass(frozen=True)
class MessageStream:
    """A collection of `KeyedMessage`s, with the operations that run a decoder on it."""

    keyed: beam.PCollection[Any]
    windowing: beam.Windowing | None = None
    """The windowing that the pane tokens refer to. It is None in a batch, which has no tokens."""

    @classmethod
    def for_step(cls, step: str, senders: Sequence["MessageStream"]) -> "MessageStream":
        """Selects the messages to one step out of all that the senders have sent."""
        first = senders[0]
        # A GroupByKey knows when it has everything, and needs no message without a payload.
        needs_payload = first.windowing is None
        selected = []
        for number, sender in enumerate(senders):
            selecting = beam.FlatMap(_select, step, needs_payload).with_output_types(KEYED_MESSAGE)
            selected.append(sender.keyed | f"To {step} {number}" >> selecting)
        if len(selected) == 1:
            return replace(first, keyed=selected[0])
        return replace(first, keyed=selected | f"To {step}" >> beam.Flatten())

    def run_per_message(self, label: str, run: StepFunction) -> "MessageStream":
        """Calls `run` on each message by itself, and returns the messages that it sends."""
        running = beam.FlatMap(_run_on_message, run).with_output_types(KEYED_MESSAGE)
        return replace(self, keyed=self.keyed | label >> running)

    def run_per_key(self, label: str, run: StepFunction) -> "MessageStream":
        """Calls `run` on all the messages of each key, and returns the messages that it sends."""
        if self.windowing is None:
            inputs = self.keyed | f"Gather for {label}" >> beam.GroupByKey()
            running = beam.FlatMap(_run_on_group, run)
        else:
            inputs = self.keyed
            running = beam.ParDo(_GatherMessagesFn(run))
        return replace(self, keyed=inputs | label >> running.with_output_types(KEYED_MESSAGE))

    def unkeyed(self) -> beam.PCollection[Any]:
        """Returns the bare messages, each in the window and pane of its graph."""
        if self.windowing is None:
            return self.keyed | "Unkey" >> beam.Values()
        placing = beam.MapTuple(_place_in_pane, PaneTokenCoder(self.windowing))
        placed = self.keyed | "Unkey" >> placing.with_output_types(Message)
        return declare_windowing(placed, self.windowing)


def _select(keyed: Any, step: str, needs_payload: bool) -> Any:
    _, message = keyed
    if message.step == step and (message.payload or not needs_payload):
        if step != ANSWER:
            count_shuffled(message.payload)
        return [keyed]
    return []


def _run_keyed(
    token: bytes, run: StepFunction, messages: Iterable[Message]
) -> Iterator[KeyedMessage]:
    return (((token, message.key), message) for message in run(messages))


def _run_on_message(keyed: Any, run: StepFunction) -> Any:
    (token, _), message = keyed
    return _run_keyed(token, run, [message])


def _run_on_group(group: Any, run: StepFunction) -> Any:
    (token, _), messages = group
    return _run_keyed(token, run, messages)


def _place_in_pane(key: Any, message: Any, token_coder: Any = None) -> Any:
    """Puts a message in the pane of its token. A summary in it gains the token's entries."""
    encoded_token, _ = key
    token = token_coder.decode(encoded_token)
    payload = (item | token.summary if type(item) is dict else item for item in message.payload)
    return token.place(replace(message, payload=tuple(payload)))


class _GatherMessagesFn(beam.DoFn):
    """Holds the messages of one key until none is missing, and then runs a step on them."""

    # The state ids are part of the stored format. The completeness is a fraction such as "3/4".
    _MESSAGES = beam.DoFn.StateParam(BagStateSpec("letters", MessageCoder()))
    _COMPLETENESS = beam.DoFn.StateParam(ReadModifyWriteStateSpec("shares", coders.StrUtf8Coder()))

    def __init__(self, run: StepFunction) -> None:
        self._run = run

    def process(
        self, keyed: Any, messages: Any = _MESSAGES, completeness: Any = _COMPLETENESS
    ) -> Any:
        (token, _), message = keyed
        if message.payload:
            messages.add(message)
        arrived = Fraction(completeness.read() or 0) + message.completeness
        if arrived < 1:
            completeness.write(str(arrived))
            return
        yield from _run_keyed(token, self._run, Rereadable(messages.read))
        messages.clear()
        completeness.clear()
