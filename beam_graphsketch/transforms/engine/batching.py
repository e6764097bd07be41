"""Rows into Arrow tables on the way in, and Arrow tables into rows on the way out."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindow, IntervalWindow, Sessions

from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.ingest.updates import Batch
from beam_graphsketch.transforms.engine.windowing import at_end_of, is_global

_BUFFERED_ROWS = 2**15
_ELEMENT_BYTES = 2**23
_WHOLE = (pa.Table, pa.RecordBatch, Accumulator)

_ToTable = Callable[[Sequence[Any]], pa.Table]


def batch_rows(
    elements: beam.PCollection[Any], to_table: _ToTable, label: str = "Batch rows"
) -> beam.PCollection[Any]:
    """Gather each window's rows into tables. Tables, record batches and sketches pass through."""
    if isinstance(elements.element_type, type) and issubclass(elements.element_type, _WHOLE):
        return elements
    if is_global(elements):
        return elements | label >> beam.ParDo(_BatchRows(to_table))
    has_sessions = type(elements.windowing.windowfn) is Sessions
    batcher = _BatchSessionRows(to_table) if has_sessions else _BatchWindowedRows(to_table)
    return elements | label >> beam.ParDo(batcher)


def slices_of(table: pa.Table) -> Iterator[pa.Table]:
    """Pieces small enough to be elements. An empty table is one piece, to carry its schema."""
    if table.nbytes <= _ELEMENT_BYTES or len(table) == 1:
        yield table
    elif any(map(pa.types.is_dictionary, table.schema.types)):  # every slice would carry it whole
        plain = [field.with_type(_undictionaried(field.type)) for field in table.schema]
        yield from slices_of(table.cast(pa.schema(plain)))
    else:
        yield from slices_of(table[: len(table) // 2])
        yield from slices_of(table[len(table) // 2 :])


def rows_of(batch: Batch, row_type: Callable[..., Any]) -> Iterator[Any]:
    return map(row_type, *(column.to_pylist() for column in batch.columns))


def _undictionaried(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


class _BatchRows(beam.DoFn):
    """For the global window, where not asking Beam for each row's window saves half the time."""

    def __init__(self, to_table: _ToTable) -> None:
        self._to_table = to_table

    def start_bundle(self) -> None:
        self._rows: dict[Any, list[Any]] = defaultdict(list)
        self._count = 0

    def process(self, element: Any) -> Any:
        if type(element) is not tuple and isinstance(element, _WHOLE):
            return (element,)
        (rows := self._rows[None]).append(element)  # `_take`, without the cost of a call
        return self.finish_bundle() if len(rows) >= _BUFFERED_ROWS else None

    def finish_bundle(self) -> Iterator[Any]:
        buffered = self._rows
        self.start_bundle()
        for window, rows in buffered.items():
            for table in slices_of(self._to_table(rows)):
                yield at_end_of(window or GlobalWindow(), table)

    def _take(self, element: Any, window: Any) -> Any:
        if type(element) is not tuple and isinstance(element, _WHOLE):
            return (element,)
        self._rows[window].append(element)
        self._count += 1
        return self.finish_bundle() if self._count >= _BUFFERED_ROWS else ()


class _BatchWindowedRows(_BatchRows):
    def process(self, element: Any, window: Any = beam.DoFn.WindowParam) -> Any:
        return self._take(element, window)


class _BatchSessionRows(_BatchWindowedRows):
    """Each row starts in a window of its own. Those that Beam would merge are merged at once."""

    def finish_bundle(self) -> Iterator[Any]:
        sessions: list[tuple[Any, Any, list[Any]]] = []
        for window in sorted(self._rows, key=lambda window: window.start):
            start = window.start
            end = window.end
            rows = list[Any]()
            if sessions and start < sessions[-1][1]:
                start, earlier_end, rows = sessions.pop()
                end = max(end, earlier_end)
            rows += self._rows[window]
            sessions.append((start, end, rows))
        self._rows = {IntervalWindow(start, end): rows for start, end, rows in sessions}
        return super().finish_bundle()
