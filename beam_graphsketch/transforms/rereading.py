"""A later pass reads its files again. To share one reading, a runner would hold the log."""

from collections.abc import Callable
from typing import Any

import apache_beam as beam

_MARK = "_graphsketch_reader"


def mark(updates: beam.PCollection[Any], reader: Callable[[], beam.PTransform[Any, Any]]) -> None:
    """Note that `reader()` gives these updates once more."""
    setattr(updates, _MARK, reader)


def again(updates: beam.PCollection[Any], label: str) -> beam.PCollection[Any]:
    """The same updates: read anew if they come straight from files, or through Flattens."""
    if hasattr(updates, _MARK):
        return updates.pipeline | label >> getattr(updates, _MARK)()
    if updates.producer and isinstance(updates.producer.transform, beam.Flatten):
        parts = [again(part, f"{label}.{at}") for at, part in enumerate(updates.producer.inputs)]
        return parts | label >> beam.Flatten()
    return updates
