"""Gives a later pass the same updates as the first.

Where it can, a later pass reads the files again. If all passes consumed one collection, the runner
would have to store the whole log until the last pass began.
"""

import random
from collections.abc import Callable
from typing import Any, NamedTuple

import apache_beam as beam

from beam_graphsketch.transforms.beam_internals import flattened_inputs

_READER_ATTRIBUTE = "_graphsketch_reader"
# The keys that hold a window of a stream. More spread it over more workers, in smaller groups.
_HOLDING_KEYS = 32


class Gate(NamedTuple):
    """A side input that the splits of a later pass wait for, and that can cancel their reading.

    Without one, a runner that does not fuse the reading with the step that has the side input reads
    the whole log ahead, and stores it.
    """

    view: beam.pvalue.AsSideInput
    is_open: Callable[[Any], bool]
    """Takes the value of the side input, and returns whether the splits are to be read."""


def mark(
    updates: beam.PCollection[Any],
    splits: beam.PCollection[Any],
    reader: Callable[[], beam.PTransform[Any, Any]],
) -> None:
    """Records that these updates are read again by applying `reader()` to `splits`.

    All passes share the splits, so the files are listed and divided once, and are the same in each.
    """
    setattr(updates, _READER_ATTRIBUTE, (splits, reader))


def again(
    updates: beam.PCollection[Any], label: str, gate: Gate | None = None
) -> beam.PCollection[Any]:
    """Returns the same updates, for a later pass.

    They are read again if they come from files, either directly or through Flattens. The updates
    of a stream are held until their window ends.

    The `gate` applies to files only. Other updates arrive even if it is closed, so the later pass
    must then ignore them itself.
    """
    if not updates.is_bounded:
        return updates | label >> _HoldUntilWindowEnds()
    if hasattr(updates, _READER_ATTRIBUTE):
        splits, reader = getattr(updates, _READER_ATTRIBUTE)
        if gate:
            waiting = beam.FlatMap(_if_open, gate.is_open, gate.view)
            splits |= f"Gate for {label}" >> waiting.with_output_types(splits.element_type)
        return splits | label >> reader()
    inputs = flattened_inputs(updates)
    if inputs is None:
        return updates
    reread = [again(one, f"{label}.{number}", gate) for number, one in enumerate(inputs)]
    return reread | label >> beam.Flatten()


def _if_open(split: Any, is_open: Callable[[Any], bool], side_input: Any) -> Any:
    return [split] if is_open(side_input) else []


class _HoldUntilWindowEnds(beam.PTransform[Any, Any]):
    """Delays each update to the end of its window, when the previous pass has its result.

    A runner should make an element wait for its side input, but Prism does not do so for one that
    is ahead of the watermark.
    """

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        return (
            updates
            | "Spread" >> beam.Map(_with_random_key).with_output_types(tuple[int, Any])
            | "Hold" >> beam.GroupByKey()
            | "Release" >> beam.FlatMap(lambda group: group[1]).with_output_types(Any)
        )


def _with_random_key(update: Any) -> tuple[int, Any]:
    return random.randrange(_HOLDING_KEYS), update
