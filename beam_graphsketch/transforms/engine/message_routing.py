"""Carries a decoder's letters from step to step.

In a batch, a GroupByKey fills the mailboxes of each window. In a stream, no watermark tells when
an early or a late pane is complete. There each pane's letters travel under its ticket in the global
window, and a mailbox waits in state until their shares add up to 1.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import apache_beam as beam
from apache_beam import coders
from apache_beam.metrics import Metrics
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from beam_graphsketch.algorithms.framework.messages import FIRST, Message, Rereadable, Run, shared
from beam_graphsketch.parameters import PIECE_BYTES
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.coders import MessageCoder
from beam_graphsketch.transforms.engine.bundle_sketcher import METRICS_NAMESPACE
from beam_graphsketch.transforms.engine.windowing import rewindowed, ticket_coder

KeyedMessage = tuple[tuple[bytes, int], Message]
"""A letter under its ticket, which is empty in a batch, and its box."""
KEYED_MESSAGE = beam.typehints.Tuple[beam.typehints.Tuple[bytes, int], Message]


def to_messages(
    ticket: bytes, block: int, blocks: int, sketch: Accumulator
) -> Iterator[KeyedMessage]:
    """A finished block as letters to a decoder. An empty graph is still some sketch.

    Under a ticket every block takes part, and block 0 gives it. In a batch block 0 may be absent.
    """
    pieces = sketch.fragments(PIECE_BYTES)
    Metrics.distribution(METRICS_NAMESPACE, "block_bytes").update(sketch.nbytes)
    for share, piece in shared(pieces, Fraction(1, blocks)):
        content = (piece,) if piece.nbytes or block == 0 or not ticket else ()
        yield (ticket, block), Message(FIRST, block, share, content)


@dataclass(frozen=True)
class MessageStream:
    envelopes: beam.PCollection[Any]
    windowing: beam.Windowing | None = None
    """What the tickets stand for, if there are any."""

    @classmethod
    def addressed_to(cls, name: str, senders: Sequence["MessageStream"]) -> "MessageStream":
        """The letters to one step, out of all that the senders have sent."""
        first = senders[0]
        chosen = [
            mail.envelopes
            | f"To {name} {number}"
            >> beam.FlatMap(_if_for, name, first.windowing is None).with_output_types(KEYED_MESSAGE)
            for number, mail in enumerate(senders)
        ]
        merged = chosen[0] if len(chosen) == 1 else chosen | f"To {name}" >> beam.Flatten()
        return replace(first, envelopes=merged)

    def singly(self, name: str, run: Run) -> "MessageStream":
        """What `run` sends when it reads each letter by itself."""
        reading = beam.FlatMap(_read_one, run).with_output_types(KEYED_MESSAGE)
        return replace(self, envelopes=self.envelopes | name >> reading)

    def by_box(self, name: str, run: Run) -> "MessageStream":
        """What `run` sends when it reads each mailbox."""
        if self.windowing is None:
            boxes = self.envelopes | f"Gather for {name}" >> beam.GroupByKey()
            reading = beam.FlatMap(_read_box, run)
        else:
            boxes = self.envelopes
            reading = beam.ParDo(_Mailbox(run))
        return replace(self, envelopes=boxes | name >> reading.with_output_types(KEYED_MESSAGE))

    def unkeyed(self) -> beam.PCollection[Any]:
        """The letters, each in the window and pane of its graph."""
        if self.windowing is None:
            return self.envelopes | "Open" >> beam.Values()
        placing = beam.MapTuple(_placed, ticket_coder(self.windowing)).with_output_types(Message)
        return rewindowed(self.envelopes | "Open" >> placing, self.windowing)


def _if_for(envelope: Any, name: str, needs_content: bool) -> Any:
    message = envelope[1]
    return [envelope] if message.step == name and (message.payload or not needs_content) else []


def _replies(ticket: bytes, run: Run, messages: Iterable[Message]) -> Iterator[KeyedMessage]:
    return (((ticket, message.key), message) for message in run(messages))


def _read_one(envelope: Any, run: Run) -> Any:
    return _replies(envelope[0][0], run, [envelope[1]])


def _read_box(box: Any, run: Run) -> Any:
    return _replies(box[0][0], run, box[1])


def _placed(address: Any, message: Any, coder: Any = None) -> Any:
    ticket = coder.decode(address[0])
    content = (item | ticket.value[1] if type(item) is dict else item for item in message.payload)
    return ticket.with_value(replace(message, payload=tuple(content)))


class _Mailbox(beam.DoFn):
    _LETTERS = beam.DoFn.StateParam(BagStateSpec("letters", MessageCoder()))
    _SHARES = beam.DoFn.StateParam(ReadModifyWriteStateSpec("shares", coders.StrUtf8Coder()))

    def __init__(self, run: Run) -> None:
        self._run = run

    def process(self, envelope: Any, messages: Any = _LETTERS, shares: Any = _SHARES) -> Any:
        (ticket, _), message = envelope
        if message.payload:
            messages.add(message)
        arrived = Fraction(shares.read() or 0) + message.completeness
        if arrived < 1:
            shares.write(str(arrived))
            return
        yield from _replies(ticket, self._run, Rereadable(messages.read))
        messages.clear()
        shares.clear()
