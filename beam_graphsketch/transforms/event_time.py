"""AtEventTime."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import Duration, Timestamp

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.ingest.timestamps import TIME, times_of
from beam_graphsketch.sketches.ingest.updates import (
    Batch,
    array_of,
    as_update,
    checked_updates,
    table_of_rows,
)
from beam_graphsketch.transforms.engine.batching import batch_rows
from beam_graphsketch.transforms.engine.windowing import is_global

_STAMPED = {b"beam_graphsketch": b"stamped"}


@dataclass(eq=False)
class AtEventTime(beam.PTransform[Any, Any]):
    """Gives updates the Beam timestamp in their `time`, so that they can be put in windows.

    A batch has one timestamp, so times are rounded down and batches are cut where they differ.
    It yields Arrow tables. A source's watermark knows nothing of these times, so a stream is
    refused: there the source must set the timestamps.

    Args:
        resolution: Seconds, or a `timedelta`. It must divide the size and the step of the windows
            to come. The coarser it is, the larger the batches stay.
    """

    resolution: float | timedelta = 1

    def __post_init__(self) -> None:
        super().__init__()
        checked_micros("resolution", self.resolution)

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        if not is_global(updates):
            raise InputError("AtEventTime comes before WindowInto: its input is already in windows")
        if not updates.is_bounded:
            raise InputError(
                "AtEventTime cannot move a stream's watermark, so updates would be dropped as late;"
                " let the source set the timestamps"
            )
        stamping = beam.FlatMap(_stamped, checked_micros("resolution", self.resolution))
        return batch_rows(updates, table_with_times) | "Stamp" >> stamping.with_output_types(
            pa.Table
        )


def check_within(window: Any, batch: Batch) -> None:
    """A batch that was stamped with a rounded time may reach past the end of its window."""
    if batch.schema.metadata == _STAMPED and "time" in batch.schema.names and len(batch):
        last = pc.max(batch["time"])
        if last.value >= window.end.micros:
            raise InputError(
                f"the time {last.as_py()} was rounded into the window {window}; give AtEventTime a"
                " resolution that divides the size and the step of the windows"
            )


def checked_micros(name: str, length: Any) -> int:
    """A length of time in microseconds. Runners keep time in milliseconds, so it is whole ones."""
    seconds = length.total_seconds() if isinstance(length, timedelta) else length
    seconds = float(seconds) if isinstance(seconds, Duration) else seconds
    is_number = isinstance(seconds, int | float | np.number) and not isinstance(seconds, bool)
    micros = round(seconds * 10**6) if is_number and math.isfinite(seconds) else 0
    if not 0 < micros <= 10**16 or micros % 1000:
        raise InputError(
            f"{name} must be a timedelta or a number of seconds, in whole milliseconds and from"
            f" 0.001 to 10^10, not {length!r}"
        )
    return int(micros)


def table_with_times(rows: Sequence[Any]) -> pa.Table:
    """The rows as a table, which has the column time if any of them has one."""
    updates = list(map(as_update, rows))
    table = table_of_rows(updates)
    times = [_plain(update.time) for update in updates]
    kinds = set(map(type, times))
    if kinds <= {type(None)}:
        return table
    if len(kinds - {type(None)}) == 1 and str not in kinds:
        return table.append_column("time", array_of("time", times))
    # No one column takes times of several types.
    micros = np.empty(len(times), np.int64)
    for kind in kinds:
        places = [at for at, time in enumerate(times) if type(time) is kind]
        micros[places] = times_of(array_of("time", [times[at] for at in places])).cast(pa.int64())
    return table.append_column("time", pa.array(micros, TIME))


def _plain(time: Any) -> Any:
    return time.to_utc_datetime() if isinstance(time, Timestamp) else time


def _stamped(batch: Any, resolution: int) -> Iterator[Any]:
    if isinstance(batch, Batch) and len(batch) == 0:
        return
    if not isinstance(batch, Batch) or "time" not in batch.schema.names or batch["time"].null_count:
        raise InputError(
            "an update's time is missing or could not be read; ReadEdges takes it from the column"
            " time=NAME, and with_time=True makes it name a bad row"
        )
    times = times_of(batch["time"])
    table = checked_updates(batch).append_column("time", times).replace_schema_metadata(_STAMPED)
    steps = times.cast(pa.int64()).to_numpy() // resolution
    order = np.argsort(steps, kind="stable")
    values, starts = np.unique(steps[order], return_index=True)
    for step, (start, stop) in zip(values.tolist(), pairwise([*starts, len(order)]), strict=True):
        yield TimestampedValue(table.take(order[start:stop]), Timestamp(micros=step * resolution))
