"""How a decoder is spread over workers: as steps that send each other messages.

A `DecodeStep` is a plain function from all the messages with one key to further messages. It knows
nothing of the engine that carries them, so a decoder can be tested without a pipeline.
`transforms/engine/message_routing.py` carries them on Beam.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

_Item = TypeVar("_Item")

FIRST = "first"
"""The name of the step that receives the fragments of the sketch."""
ANSWER = "answer"
"""The recipient of a decoder's result. No step has this name."""


@dataclass(frozen=True)
class Message:
    step: str
    """The name of the step that receives it. A running job stores these names in its state."""
    key: int
    """The step runs once for each key, on all the messages that have it."""
    completeness: Fraction
    """This adds up to 1 over the messages of a key, which tells an engine that none is missing."""
    payload: Sequence[Any] = ()
    """Accumulators, Arrow tables, uint64 arrays and JSON values.

    A message without any only adds to the completeness, and an engine need not deliver it.
    """


StepFunction = Callable[[Iterable[Message]], Iterator[Message]]
"""Takes the messages of one key, in any order, and may iterate over them several times."""


class DecodeStep(NamedTuple):
    name: str
    run: StepFunction
    recipients: tuple[str, ...]
    """The names of the steps that it may send messages to, or ANSWER."""


class Decoder(Protocol):
    """Turns the fragments of one graph's sketch into one message to ANSWER, with the result."""

    @property
    def steps(self) -> Sequence[DecodeStep]:
        """The steps in order, each of which sends only to later ones.

        The step named FIRST runs on each fragment by itself.
        """


@dataclass
class Rereadable(Generic[_Item]):
    """An iterable that fetches its items anew for each iteration, so that they are not all held."""

    read: Callable[[], Iterable[_Item]]

    def __iter__(self) -> Iterator[_Item]:
        return iter(self.read())


def with_completeness(items: Sequence[_Item], total: Fraction) -> Iterator[tuple[Fraction, _Item]]:
    """Pairs each item with an equal part of the completeness `total`."""
    return ((total / len(items), item) for item in items)
