"""Event time for bounded logs: `AtEventTime` turns the time column into Beam timestamps."""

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
from beam_graphsketch.transforms.update_marks import DROPPED, IMAGE

# The schema metadata that marks a table from `AtEventTime`, whose timestamp was rounded down.
_STAMPED = {b"beam_graphsketch": b"stamped"}


@dataclass(eq=False)
class AtEventTime(beam.PTransform[Any, Any]):
    """Gives updates the Beam timestamp in their `time`, so that they can be put in windows.

    It yields Arrow tables. An element has only one timestamp, so the times are rounded down to a
    multiple of `resolution`, and a batch is cut into one table per rounded time. An unbounded input
    is refused, because its watermark knows nothing of these times: there the source must set the
    timestamps.

    Args:
        resolution: Seconds, or a `timedelta`. It must divide the size and the period of the windows
            that are applied later. The coarser it is, the larger the batches stay.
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
        resolution_micros = checked_micros("resolution", self.resolution)
        stamping = beam.FlatMap(_stamp, resolution_micros).with_output_types(pa.Table)
        return batch_rows(updates, table_with_times) | "Stamp" >> stamping


def check_within(window: Any, batch: Batch) -> None:
    """Refuses a batch from `AtEventTime` whose real times reach past the end of its window."""
    if batch.schema.metadata == _STAMPED and "time" in batch.schema.names and len(batch):
        last = pc.max(batch["time"])
        if last.value >= window.end.micros:
            raise InputError(
                f"the time {last.as_py()} was rounded into the window {window}; give AtEventTime a"
                " resolution that divides the size and the step of the windows"
            )


def checked_micros(name: str, length: Any) -> int:
    """Converts the argument `name`, a length of time, to microseconds.

    It must be a whole number of milliseconds, because that is how runners keep time.
    """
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
    """Converts rows to a table of updates, with a time column if any of the rows has a time."""
    updates = list(map(as_update, rows))
    table = table_of_rows(updates)
    times = [_without_beam_type(update.time) for update in updates]
    time_types = set(map(type, times))
    if time_types <= {type(None)}:
        return table
    if len(time_types - {type(None)}) == 1 and str not in time_types:
        return table.append_column("time", array_of("time", times))
    # An Arrow column has a single type, so the times of each type are converted separately.
    micros = np.empty(len(times), np.int64)
    for time_type in time_types:
        positions = [index for index, time in enumerate(times) if type(time) is time_type]
        column = array_of("time", [times[index] for index in positions])
        micros[positions] = times_of(column).cast(pa.int64())
    return table.append_column("time", pa.array(micros, TIME))


def _without_beam_type(time: Any) -> Any:
    return time.to_utc_datetime() if isinstance(time, Timestamp) else time


def _stamp(batch: Any, resolution_micros: int) -> Iterator[Any]:
    """Yields a table for each rounded time in a batch, with that time as its timestamp."""
    if isinstance(batch, Batch) and len(batch) == 0:
        return
    if not isinstance(batch, Batch) or "time" not in batch.schema.names or batch["time"].null_count:
        raise InputError(
            "an update's time is missing or could not be read; ReadEdges takes it from the column"
            " time=NAME, and with_time=True makes it name a bad row"
        )
    times = times_of(batch["time"])
    updates = checked_updates(batch, allows_zero_weight=True)
    for name in (IMAGE, DROPPED):
        if name in batch.schema.names:
            updates = updates.append_column(name, batch[name])
    table = updates.append_column("time", times).replace_schema_metadata(_STAMPED)
    ticks = times.cast(pa.int64()).to_numpy() // resolution_micros
    order = np.argsort(ticks, kind="stable")
    distinct_ticks, starts = np.unique(ticks[order], return_index=True)
    spans = pairwise([*starts, len(order)])
    for tick, (start, stop) in zip(distinct_ticks.tolist(), spans, strict=True):
        timestamp = Timestamp(micros=tick * resolution_micros)
        yield TimestampedValue(table.take(order[start:stop]), timestamp)
