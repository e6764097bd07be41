"""The `WriteTable` transform, which writes a result as one file or as several shards."""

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
from beam_graphsketch.io.filesystem import is_local
from beam_graphsketch.io.tables.output_file import (
    checked_destination,
    split_extension,
    write_temporary,
)
from beam_graphsketch.parameters import MAX_SHARDS, checked_integer
from beam_graphsketch.sketches.ids.typed_ids import NARROW_DECIMAL, WIDE_DECIMAL
from beam_graphsketch.sketches.ingest.updates import array_of
from beam_graphsketch.transforms.engine.batching import batch_rows
from beam_graphsketch.transforms.engine.windowing import fires_once, is_global


class WriteTable(atomic_write.AtomicWrite):
    """Writes rows or Arrow tables to a Parquet, CSV, TSV or JSON Lines file.

    The write is atomic: the file gets its name only when it is complete. In the global window, an
    empty input still produces a file.

    Each fixed, sliding or session window gets its own file, `NAME-START-END.EXT`, so the input may
    be unbounded. Triggers and allowed lateness are refused, because a later pane would replace the
    file of an earlier one.

    Example:
        updates | gs.ConnectedComponents() | gs.WriteTable("components.parquet")

    Args:
        path: The output file, on any Beam filesystem. Its extension chooses the format, and must
            be .parquet, .csv, .tsv or .jsonl. The last three are compressed if .gz, .bz2, .zst or
            .xz follows.
        shards: The number of files to write, at most 10,000. Several are named like
            `NAME-00000-of-00004.csv.gz`, and none of them gets its name until all are written.

    Returns:
        A PCollection of the paths of the files written.

    Raises:
        InputError: When the pipeline is built, if the path cannot be written or a window can have
            several panes. At run time, if an element is not an Arrow table, a dict or a row with
            named fields, or if the values in a column have no common type.
    """

    def __init__(self, path: str | os.PathLike[str], *, shards: int = 1) -> None:
        super().__init__(checked_destination(path))
        self._shards = checked_integer("shards", shards, 1, MAX_SHARDS)
        # A local shard could be a folder. To ask a remote store about each would take too long.
        if is_local(self._path):
            for shard in shard_paths(self._path, self._shards):
                checked_destination(shard)

    def expand(self, rows: beam.PCollection[Any]) -> beam.PCollection[Any]:
        if not fires_once(rows):
            raise InputError("WriteTable needs one pane for each window: no trigger, no lateness")
        slices = batch_rows(rows, _table_of) | "Shard" >> beam.FlatMap(
            _slices_by_shard, self._shards
        )
        if is_global(rows):
            # Sending an empty table to every shard makes its file exist even if there is no row.
            empty = _empty_table_for(rows.element_type)
            to_every_shard = beam.FlatMap(
                lambda _, shards=self._shards: _slices_by_shard(empty, shards)
            )
            empty_slices = (
                rows.pipeline
                | beam.Create([None], reshuffle=False)
                | "Seed" >> to_every_shard.with_output_types(tuple[int, pa.Table])
            )
            slices = (slices, empty_slices) | beam.Flatten()
        return (
            slices
            | "Gather shards" >> beam.GroupByKey()
            | "Write" >> beam.Map(_write, self._path, self._shards, self._job_id)
            | "Wait for all" >> beam.GroupByKey()
            | "Publish" >> beam.FlatMapTuple(_publish)
        )


def shard_paths(path: str, shards: int) -> list[str]:
    """Returns the paths of all shards of an output, or raises if there are too many."""
    shards = checked_integer("shards", shards, 1, MAX_SHARDS)
    return [_shard_path(path, shard, shards) for shard in range(shards)]


def _shard_path(path: str, shard: int, shards: int) -> str:
    """Returns the path of one shard. A single shard is not numbered."""
    if shards == 1:
        return path
    stem, extension = split_extension(path)
    return f"{stem}-{shard:05}-of-{shards:05}{extension}"


def path_for_window(path: str, window: Any) -> str:
    """Returns `NAME-START-END.EXT` for an interval window, and otherwise `path` itself."""
    if not isinstance(window, IntervalWindow):
        return path
    stem, extension = split_extension(path)
    return f"{stem}-{_compact_time(window.start)}-{_compact_time(window.end)}{extension}"


def _empty_table_for(element_type: Any) -> pa.Table:
    """Returns a table without rows that has the fields of the element type, if it names any."""
    row_type = getattr(element_type, "user_type", element_type)
    names = getattr(row_type, "_fields", ())
    return pa.table({name: pa.nulls(0) for name in names if isinstance(name, str)})


def _table_of(rows: Sequence[Any]) -> pa.Table:
    if not all(isinstance(row, Mapping) or hasattr(row, "_asdict") for row in rows):
        raise InputError("WriteTable takes Arrow tables, dicts, or rows with named fields")
    records = [row if isinstance(row, Mapping) else row._asdict() for row in rows]
    names = dict.fromkeys(name for record in records for name in record)
    return pa.table(
        {name: array_of(name, [record.get(name) for record in records]) for name in names}
    )


def _slices_by_shard(batch: Any, shards: int) -> Iterator[tuple[int, pa.Table]]:
    """Cuts a batch into one slice per shard, of nearly equal lengths, keyed by shard."""
    table = pa.table(batch)
    for shard in range(shards):
        start = len(table) * shard // shards
        stop = len(table) * (shard + 1) // shards
        yield shard, table[start:stop]


def _write(
    group: Any, path: str, shards: int, job_id: str, window: Any = beam.DoFn.WindowParam
) -> tuple[int, tuple[str, str]]:
    """Writes one shard to a temporary file, and returns its temporary and final paths.

    All shards use the key 0, so that grouping by it waits until all of them are written.
    """
    progress.report("Writing")
    shard, tables = group
    path = _shard_path(path_for_window(path, window), shard, shards)
    schema = _common_schema([table.schema for table in tables])
    filled = (_with_columns(table, schema.names) for table in tables if len(table))
    temporary_path = write_temporary(filled, schema, path, job_id)
    return 0, (temporary_path, path)


def _publish(_: int, written: Any) -> Iterator[str]:
    atomic_write.publish(written)
    return (path for _, path in written)


def _compact_time(time: Any) -> str:
    """Formats a Beam timestamp for a file name, such as 20260131T140500Z."""
    try:
        return str(time.to_rfc3339()).replace("-", "").replace(":", "")
    except OverflowError:
        raise InputError("a window has no date; give the updates timestamps first") from None


def _common_schema(schemas: list[pa.Schema]) -> pa.Schema:
    """Returns a schema that fits every batch, each of which inferred its own column types."""
    types: dict[str, set[pa.DataType]] = {}
    for schema in schemas:
        for field in schema:
            types.setdefault(field.name, set()).update({field.type} - {pa.null()})
    fields = [(name, _common_type(name, seen)) for name, seen in types.items()]
    return pa.schema(fields, common_metadata(schemas))


def _common_type(name: str, types: set[pa.DataType]) -> pa.DataType:
    """Returns the widest of the types that were seen in the column `name`."""
    if len(types) <= 1:
        return types.pop() if types else pa.null()
    if any(map(pa.types.is_decimal, types)) and all(map(_is_whole, types)):
        return WIDE_DECIMAL if any(map(pa.types.is_decimal256, types)) else NARROW_DECIMAL
    for wider in (pa.large_string(), pa.string(), pa.float64(), pa.uint64(), pa.int64()):
        if wider in types:
            return wider
    type_names = sorted(map(str, types))
    raise InputError(f"the column {name!r} holds values of different types: {type_names}")


def _is_whole(data_type: pa.DataType) -> bool:
    is_whole_decimal = pa.types.is_decimal(data_type) and data_type.scale == 0
    return bool(is_whole_decimal or pa.types.is_integer(data_type))


def _with_columns(table: pa.Table, names: list[str]) -> pa.Table:
    """Returns the named columns in that order, with nulls for those that the table lacks."""
    absent = pa.nulls(len(table))
    return pa.table({name: table[name] if name in table.column_names else absent for name in names})
