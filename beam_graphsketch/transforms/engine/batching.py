"""Converts rows into Arrow tables on the way in, and Arrow tables into rows on the way out."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindow, IntervalWindow, Sessions
from apache_beam.utils.timestamp import Timestamp

from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.ingest.updates import Batch
from beam_graphsketch.transforms.engine.windowing import at_end_of, is_global

# The rows that become one table. More spread its fixed cost, but wait longer as Python objects.
_BUFFERED_ROWS = 2**15
# Half of the 16 MB that an element should stay under on Dataflow.
_ELEMENT_BYTES = 2**23
_BATCHED_TYPES = (pa.Table, pa.RecordBatch, Accumulator)

_ToTable = Callable[[Sequence[Any]], pa.Table]


def batch_rows(
    elements: beam.PCollection[Any], to_table: _ToTable, label: str = "Batch rows"
) -> beam.PCollection[Any]:
    """Gathers each window's rows into tables. Tables, record batches and sketches pass through."""
    element_type = elements.element_type
    if isinstance(element_type, type) and issubclass(element_type, _BATCHED_TYPES):
        return elements
    if is_global(elements):
        return elements | label >> beam.ParDo(_BatchRows(to_table))
    has_sessions = type(elements.windowing.windowfn) is Sessions
    batcher = _BatchSessionRows(to_table) if has_sessions else _BatchWindowedRows(to_table)
    return elements | label >> beam.ParDo(batcher)


def slices_of(table: pa.Table) -> Iterator[pa.Table]:
    """Cuts a table into slices small enough to be elements. An empty table is yielded as it is."""
    if table.nbytes <= _ELEMENT_BYTES or len(table) == 1:
        yield table
    elif any(map(pa.types.is_dictionary, table.schema.types)):
        # Every slice would carry the whole dictionary, so the values are written out first.
        plain = [field.with_type(_value_type(field.type)) for field in table.schema]
        yield from slices_of(table.cast(pa.schema(plain)))
    else:
        yield from slices_of(table[: len(table) // 2])
        yield from slices_of(table[len(table) // 2 :])


def rows_of(batch: Batch, row_type: Callable[..., Any]) -> Iterator[Any]:
    """Yields `row_type(*values)` for each row of a batch."""
    return map(row_type, *(column.to_pylist() for column in batch.columns))


def _value_type(data_type: pa.DataType) -> pa.DataType:
    return data_type.value_type if pa.types.is_dictionary(data_type) else data_type


class _BatchRows(beam.DoFn):
    """Batches rows in the global window. Not asking Beam for each row's window halves the time."""

    def __init__(self, to_table: _ToTable) -> None:
        self._to_table = to_table

    def start_bundle(self) -> None:
        self._rows: dict[Any, list[Any]] = defaultdict(list)
        self._count = 0

    def process(self, element: Any) -> Any:
        if type(element) is not tuple and isinstance(element, _BATCHED_TYPES):
            return (element,)
        # This repeats `_buffer`, to save a call per row. None stands for the global window.
        rows = self._rows[None]
        rows.append(element)
        return self.finish_bundle() if len(rows) >= _BUFFERED_ROWS else None

    def finish_bundle(self) -> Iterator[Any]:
        buffered = self._rows
        self.start_bundle()
        for window, rows in buffered.items():
            for table in slices_of(self._to_table(rows)):
                yield at_end_of(window or GlobalWindow(), table)

    def _buffer(self, element: Any, window: Any) -> Any:
        if type(element) is not tuple and isinstance(element, _BATCHED_TYPES):
            return (element,)
        self._rows[window].append(element)
        self._count += 1
        return self.finish_bundle() if self._count >= _BUFFERED_ROWS else ()


class _BatchWindowedRows(_BatchRows):
    """Batches the rows of each window separately."""

    def process(self, element: Any, window: Any = beam.DoFn.WindowParam) -> Any:
        return self._buffer(element, window)


@dataclass
class _Session:
    start: Timestamp
    end: Timestamp
    rows: list[Any]


class _BatchSessionRows(_BatchWindowedRows):
    """Batches rows under sessions, where each row starts in a window of its own.

    Windows that overlap are merged here, as Beam would merge them later, so that their rows can
    share a table.
    """

    def finish_bundle(self) -> Iterator[Any]:
        sessions: list[_Session] = []
        for window in sorted(self._rows, key=lambda window: window.start):
            if not sessions or window.start >= sessions[-1].end:
                sessions.append(_Session(window.start, window.end, []))
            session = sessions[-1]
            session.end = max(session.end, window.end)
            session.rows += self._rows[window]
        self._rows = {IntervalWindow(one.start, one.end): one.rows for one in sessions}
        return super().finish_bundle()
