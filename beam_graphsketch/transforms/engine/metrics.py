"""The namespace of the package's Beam metrics, and the count of the bytes that a query shuffles."""

from collections.abc import Iterable
from typing import Any

from apache_beam.metrics import Metrics

from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.coders import is_by_reference

METRICS_NAMESPACE = "beam_graphsketch"


def count_shuffled(items: Iterable[Any]) -> None:
    """Adds the encoded size of some accumulators, arrays or bytes to the metric `shuffled_bytes`.

    Keys and the headers of messages are small, and are left out.
    """
    if not is_by_reference():
        Metrics.counter(METRICS_NAMESPACE, "shuffled_bytes").inc(sum(map(_size_of, items)))


def _size_of(item: Any) -> int:
    if isinstance(item, Accumulator):
        return item.encoded_size()
    return len(item) if isinstance(item, bytes | bytearray) else getattr(item, "nbytes", 0)
