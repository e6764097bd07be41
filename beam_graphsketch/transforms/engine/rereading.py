"""A later pass reads its files again. To share one reading, a runner would hold the log."""

import random
from collections.abc import Callable
from typing import Any

import apache_beam as beam

_MARK = "_graphsketch_reader"
_HOLDING_KEYS = 32


def mark(updates: beam.PCollection[Any], reader: Callable[[], beam.PTransform[Any, Any]]) -> None:
    """Note that `reader()` gives these updates once more."""
    setattr(updates, _MARK, reader)


def again(updates: beam.PCollection[Any], label: str) -> beam.PCollection[Any]:
    """The same updates: read anew if they come straight from files, or through Flattens."""
    if not updates.is_bounded:
        return updates | label >> _AtEndOfWindow()
    if hasattr(updates, _MARK):
        return updates.pipeline | label >> getattr(updates, _MARK)()
    if updates.producer and isinstance(updates.producer.transform, beam.Flatten):
        parts = [again(part, f"{label}.{at}") for at, part in enumerate(updates.producer.inputs)]
        return parts | label >> beam.Flatten()
    return updates


class _AtEndOfWindow(beam.PTransform[Any, Any]):
    """Prism does not hold back an update that is ahead of the watermark for its side input."""

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        return (
            updates
            | "Spread" >> beam.Map(_spread).with_output_types(tuple[int, Any])
            | "Hold" >> beam.GroupByKey()
            | "Release" >> beam.FlatMap(lambda group: group[1]).with_output_types(Any)
        )


def _spread(update: Any) -> tuple[int, Any]:
    return random.randrange(_HOLDING_KEYS), update
