"""How a decoder is spread over workers: as steps that send each other letters.

A step is a function from the letters in one mailbox to further letters. It knows nothing of the
engine that carries them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

_Item = TypeVar("_Item")

FIRST = "first"
ANSWER = "answer"


@dataclass(frozen=True)
class Message:
    step: str
    key: int
    completeness: Fraction
    """The shares in a mailbox add up to 1, which tells an engine that no letter is missing."""
    payload: Sequence[Any] = ()
    """Sketches, arrays of words and what JSON can hold. Letters without any may be dropped."""


Run = Callable[[Iterable[Message]], Iterator[Message]]
"""May read the letters several times."""


class DecodeStep(NamedTuple):
    name: str
    run: Run
    recipients: tuple[str, ...]


class Decoder(Protocol):
    """Turns the pieces of one graph's sketch into a letter to ANSWER, which holds the result."""

    @property
    def steps(self) -> Sequence[DecodeStep]:
        """Each sends only to later ones. The FIRST reads each piece by itself."""


@dataclass
class Rereadable(Generic[_Item]):
    """Items that are fetched anew for each reading, so that nobody has to hold them all."""

    read: Callable[[], Iterable[_Item]]

    def __iter__(self) -> Iterator[_Item]:
        return iter(self.read())


def shared(items: Sequence[_Item], total: Fraction) -> Iterator[tuple[Fraction, _Item]]:
    """Each item with an equal part of a share."""
    return ((total / len(items), item) for item in items)
