"""WriteTable."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms.window import IntervalWindow

from beam_graphsketch import progress
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results.promises import common_metadata
from beam_graphsketch.io import atomic_write
from beam_graphsketch.io.tables.writers import checked_destination, write_draft
from beam_graphsketch.parameters import MAX_SHARDS, checked_integer
from beam_graphsketch.sketches.ingest.updates import array_of
from beam_graphsketch.transforms.engine.batching import batch_rows
from beam_graphsketch.transforms.engine.windowing import fires_once, is_global


class WriteTable(beam.PTransform[Any, Any]):
    """Writes rows or Arrow tables to a file that appears whole or not at all, and yields its path.

    Each fixed, sliding or session window gets its own file, `NAME-START-END.EXT`. Triggers and
    allowed lateness are refused, since a later pane would replace the file of an earlier one.

    Args:
        path: On any Beam filesystem. It ends in .parquet, .csv, .tsv or .jsonl.
        shards: Write this many files, `NAME-00000-of-00004.EXT` and so on. None gets its name
            before all are written.
    """

    def __init__(self, path: str | os.PathLike[str], *, shards: int = 1) -> None:
        super().__init__()
        self._path = checked_destination(path)
        self._shards = checked_integer("shards", shards, 1, MAX_SHARDS)
        for shard in shard_paths(self._path, self._shards):
            checked_destination(shard)
        self._job = atomic_write.new_job()

    def expand(self, rows: beam.PCollection[Any]) -> beam.PCollection[Any]:
        if not fires_once(rows):
            raise InputError("WriteTable needs one pane for each window: no trigger, no lateness")
        pieces = batch_rows(rows, _table_of) | "Shard" >> beam.FlatMap(_shares, self._shards)
        if is_global(rows):
            # An empty collection still gets its file, with the columns that its type names.
            hint = rows.element_type
            names = getattr(getattr(hint, "user_type", hint), "_fields", ())
            empty = pa.table({name: pa.nulls(0) for name in names if isinstance(name, str)})
            seeds = (
                rows.pipeline
                | beam.Create([None], reshuffle=False)
                | "Seed"
                >> beam.FlatMap(
                    lambda _, shards=self._shards: _shares(empty, shards)
                ).with_output_types(tuple[int, pa.Table])
            )
            pieces = (pieces, seeds) | beam.Flatten()
        return (
            pieces
            | "Gather shards" >> beam.GroupByKey()
            | "Write" >> beam.Map(_write, self._path, self._shards, self._job)
            | "Wait for all" >> beam.GroupByKey()
            | "Publish" >> beam.FlatMapTuple(_publish)
        )

    def _discard_drafts(self) -> None:
        """For whoever knows that the job has failed for good; a worker cannot know that."""
        atomic_write.discard(self._path, self._job)


def shard_paths(path: str, shards: int) -> list[str]:
    stem, extension = os.path.splitext(path)
    numbered = [f"{stem}-{shard:05}-of-{shards:05}{extension}" for shard in range(shards)]
    return numbered if shards > 1 else [path]


def path_for_window(path: str, window: Any) -> str:
    if not isinstance(window, IntervalWindow):
        return path
    stem, extension = os.path.splitext(path)
    return f"{stem}-{_compact(window.start)}-{_compact(window.end)}{extension}"


def _table_of(rows: Sequence[Any]) -> pa.Table:
    if not all(isinstance(row, Mapping) or hasattr(row, "_asdict") for row in rows):
        raise InputError("WriteTable takes Arrow tables, dicts, or rows with named fields")
    records = [row if isinstance(row, Mapping) else row._asdict() for row in rows]
    names = dict.fromkeys(name for record in records for name in record)
    return pa.table({name: array_of(name, [one.get(name) for one in records]) for name in names})


def _shares(batch: Any, shards: int) -> Iterator[tuple[int, pa.Table]]:
    table = pa.table(batch)
    for shard in range(shards):
        yield shard, table[len(table) * shard // shards : len(table) * (shard + 1) // shards]


def _write(
    group: Any, path: str, shards: int, job: str, window: Any = beam.DoFn.WindowParam
) -> tuple[int, tuple[str, str]]:
    progress.report("Writing")
    shard, tables = group
    path = shard_paths(path_for_window(path, window), shards)[shard]
    schema = _common_schema([table.schema for table in tables])
    filled = (_with_columns(table, schema.names) for table in tables if len(table))
    return 0, (write_draft(filled, schema, path, job), path)


def _publish(_: int, written: Any) -> Iterator[str]:
    atomic_write.publish(written)
    return (path for _, path in written)


def _compact(time: Any) -> str:
    try:
        return str(time.to_rfc3339()).replace("-", "").replace(":", "")
    except OverflowError:
        raise InputError("a window has no date; give the updates timestamps first") from None


def _common_schema(schemas: list[pa.Schema]) -> pa.Schema:
    """Batches of rows may each have found their own type for a column."""
    kinds: dict[str, set[pa.DataType]] = {}
    for schema in schemas:
        for field in schema:
            kinds.setdefault(field.name, set()).update({field.type} - {pa.null()})
    fields = [(name, _common_type(name, seen)) for name, seen in kinds.items()]
    return pa.schema(fields, common_metadata(schemas))


def _common_type(name: str, kinds: set[pa.DataType]) -> pa.DataType:
    if len(kinds) <= 1:
        return kinds.pop() if kinds else pa.null()
    for wider in (pa.large_string(), pa.string(), pa.float64(), pa.uint64(), pa.int64()):
        if wider in kinds:
            return wider
    raise InputError(f"the column {name!r} holds values of unlike types: {sorted(map(str, kinds))}")


def _with_columns(table: pa.Table, names: list[str]) -> pa.Table:
    absent = pa.nulls(len(table))
    return pa.table({name: table[name] if name in table.column_names else absent for name in names})
