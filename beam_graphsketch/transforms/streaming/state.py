"""Helpers for Beam state, and the rules that let new code resume a running job.

The state of a running job, and the elements that wait in its shuffles, are a stored format:

- State ids, timer ids and the tags of messages never change, so some differ from the names that
  the code gives them.
- A record is a named type in the code, but a plain tuple in state and in a shuffle. Beam would
  pickle a named type together with its module path. The order of the fields is the format.
- An accumulator is kept as its versioned bytes, cut into fragments.

tests/transforms/test_streaming_state.py resumes from state that an earlier version wrote.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeAlias, TypeVar

import apache_beam as beam
from apache_beam import coders
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from beam_graphsketch.parameters import FRAGMENT_BYTES
from beam_graphsketch.sketches.accumulator import Accumulator

# What Beam passes to a stateful DoFn for its state and timer parameters. It has no usable types.
BagState: TypeAlias = Any
ValueState: TypeAlias = Any
Timer: TypeAlias = Any

Stored: TypeAlias = tuple[Any, ...]
"""A record as the plain tuple that is kept in state or shuffled."""

_Record = TypeVar("_Record", bound=Stored)


def bag_param(state_id: str) -> Any:
    """Declares a DoFn parameter for a bag of plain Python values."""
    return beam.DoFn.StateParam(BagStateSpec(state_id, coders.FastPrimitivesCoder()))


def value_param(state_id: str) -> Any:
    """Declares a DoFn parameter for a single plain Python value."""
    return beam.DoFn.StateParam(ReadModifyWriteStateSpec(state_id, coders.FastPrimitivesCoder()))


def rewrite(bag: BagState, items: Iterable[Any]) -> None:
    """Replaces the contents of a bag. `items` may be an iterator that reads the same bag."""
    kept = list(items)
    bag.clear()
    for item in kept:
        bag.add(item)


class RecordBag(Generic[_Record]):
    """A view of a bag that stores flat NamedTuples as plain tuples."""

    def __init__(self, bag: BagState, record_type: Callable[..., _Record]) -> None:
        self._bag = bag
        self._record_type = record_type

    def __iter__(self) -> Iterator[_Record]:
        return (self._record_type(*stored) for stored in self._bag.read())

    def add(self, record: _Record) -> None:
        self._bag.add(tuple(record))

    def rewrite(self, records: Iterable[_Record]) -> None:
        """Replaces the contents. `records` may be an iterator that reads this bag."""
        rewrite(self._bag, map(tuple, records))

    def clear(self) -> None:
        self._bag.clear()


def encode_fragments(accumulator: Accumulator) -> list[bytes]:
    """Encodes an accumulator as fragments, each small enough to be one item of a bag."""
    return [fragment.encode() for fragment in accumulator.fragments(FRAGMENT_BYTES)]


def merge_fragments(template: Accumulator, encoded: Iterable[bytes]) -> Accumulator:
    """Decodes fragments that have the type and parameters of `template`, and adds them up."""
    total = template.empty_like()
    for data in encoded:
        total.merge(template.decode(data))
    return total
