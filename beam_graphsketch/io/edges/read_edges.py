"""The `ReadEdges` transform, and the internal interface that it shares with the command.

An `EdgeLog` holds the matched files and the validated options. `ReadLog` reads one in a pipeline:
it divides the files into splits, once for all passes. Each pass spreads those over the workers, and
reads each with the reader for its format.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import Metrics

from beam_graphsketch import progress
from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges import bundling
from beam_graphsketch.io.edges.columns import Columns, ColumnsArgument
from beam_graphsketch.io.edges.options import for_vertex_list, split_template
from beam_graphsketch.io.edges.sampling import sample_of
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items, RejectedRow, Span
from beam_graphsketch.io.filesystem import File, Paths, cached, find, naming_errors
from beam_graphsketch.io.formats import registry
from beam_graphsketch.io.saved import provenance
from beam_graphsketch.io.storage.file_list import FileList
from beam_graphsketch.io.storage.matching import Matches
from beam_graphsketch.io.text.sniffing import check_directions
from beam_graphsketch.parameters import (
    DEFAULT_BUNDLE_BYTES,
    DateOrder,
    Format,
    Missing,
    check_choice,
    checked_integer,
)
from beam_graphsketch.runtime.memory import return_freed
from beam_graphsketch.runtime.read_ahead import read_ahead
from beam_graphsketch.runtime.threads import thread_count
from beam_graphsketch.sketches.ingest.updates import table_of_rows
from beam_graphsketch.transforms.engine import planning, rereading
from beam_graphsketch.transforms.engine.batching import slices_of
from beam_graphsketch.transforms.engine.metrics import METRICS_NAMESPACE

beam.coders.registry.register_coder(RejectedRow, beam.coders.RowCoder)

# One worker divides up to this many files, since a shuffle would take longer than that does.
_MAX_FILES_FOR_ONE_WORKER = 8
# A larger file is parsed on another thread, while this one runs the steps that follow. More tables
# under way even out the two, and take a few megabytes each.
_MIN_BYTES_TO_READ_AHEAD = 2**20
_TABLES_AHEAD = 4


class ReadEdges(beam.PTransform[Any, Any]):
    """Reads a log of edge updates from files.

    The files are matched when the transform is constructed. Large uncompressed files are split
    among the workers. A query with several passes reads the files again for each pass, so that the
    runner does not have to store the log. A query with the method "auto" reads a few rows when it
    is applied, to choose its plan.

    Example:
        updates = pipeline | gs.ReadEdges("calls/*.csv", columns="src=caller,dst=callee")

    Args:
        paths: One or more files, folders or globs, on any Beam filesystem. Any file may be
            compressed with gzip, bzip2, xz or zstd, or be the one log in a zip or tar archive.
            Folders named `key=value` give columns, and a Delta table gives its current rows.
        format: One of "parquet", "arrow", "orc", "avro", "csv", "tsv", "whitespace", "snap",
            "jsonl", "json", "zeek", "konect", "mtx", "dimacs", "metis", "matrix" and "zeppelin". By
            default it is detected from each file's content or extension, which is not possible for
            the last two.
        columns: Either a role for each column, such as "src,dst,_,op", or the headers of some
            roles, such as "src=caller,dst=callee" or a dict. The roles are src, dst, delta, op,
            weight and time, and _ skips a column. "src=table+id" joins several columns into one
            id. By default the usual headers are recognised.
        header: Whether the first row of a text file is a header. By default this is inferred.
        encoding: The encoding of text without a byte-order mark. By default it is read as UTF-8,
            or as Windows-1252 if that fails.
        date_order: "dmy" or "mdy", for dates such as 01/02/2026. It is needed only if no date near
            the top of the file shows the order.
        with_time: If True, a row with an unreadable time is a bad row. If False, times are not
            read. By default, unreadable times become nulls, which matter only to the transforms
            that use times.
        with_weight: If True, a weight of zero makes a bad row. If False, it is allowed, for a query
            that uses no weights. By default it is left to the query to refuse, except that
            `with_rejects()` rejects it.
        delimiter: The character between the fields of a text file. By default it is inferred.
        missing: "error" makes a row that lacks an end a bad row. With "skip", such a row only names
            the other end as a vertex.
        null: Further spellings of a missing value, such as "n/a".
        prefixes: Two texts to put before the ids of src and of dst, such as "user:,item:", where
            the two columns number different things.
        min_weight: Edges that are lighter than this are dropped. Their vertices are kept.
        max_weight: Edges that are heavier than this are dropped. Their vertices are kept.
        vertices: Files that list further vertices, one per row.
        bundle_bytes: Small files and parts of files are grouped into about this many stored bytes,
            which one worker reads as one bundle. A larger value shuffles less, and a smaller one
            keeps more workers busy.

    Returns:
        A bounded PCollection of Arrow tables in the global window. They have the columns src and
        dst, and also delta, weight and time if the file has them.

    Raises:
        InputError: At construction, if an argument is invalid or a path matches no file. At run
            time, if a file or a row cannot be read, with the file's name and the row's position.
            Use `with_rejects()` to collect bad rows instead.
    """

    def __init__(
        self,
        paths: Paths,
        *,
        format: Format | None = None,
        columns: ColumnsArgument = None,
        header: bool | None = None,
        encoding: str | None = None,
        date_order: DateOrder | None = None,
        with_time: bool | None = None,
        with_weight: bool | None = None,
        delimiter: str | None = None,
        missing: Missing = "error",
        null: str | Sequence[str] = (),
        prefixes: str | Sequence[str] | None = None,
        min_weight: float | None = None,
        max_weight: float | None = None,
        vertices: "Paths | None" = None,
        bundle_bytes: int = DEFAULT_BUNDLE_BYTES,
    ) -> None:
        super().__init__()
        self._log = EdgeLog(
            paths,
            format=format,
            columns=columns,
            header=header,
            encoding=encoding,
            date_order=date_order,
            with_time=with_time,
            with_weight=with_weight,
            delimiter=delimiter,
            missing=missing,
            null=null,
            prefixes=prefixes,
            min_weight=min_weight,
            max_weight=max_weight,
            vertices=vertices,
            bundle_bytes=bundle_bytes,
        )

    def with_rejects(self) -> beam.PTransform[Any, Any]:
        """Returns a variant of this transform that sends bad rows to a dead-letter output.

        Bad rows are also counted in the metric `rejected_rows`. A fault of a whole file, such as
        a missing column or many bad rows without a good one, still fails the job.

        Example:
            updates, rejects = pipeline | gs.ReadEdges("calls.csv").with_rejects()

        Returns:
            A transform with two tagged outputs, which unpack as a pair: `updates` holds the Arrow
            tables, and `rejects` holds a `RejectedRow` for each bad row.
        """
        return ReadLog(self._log, dead_letter=True, label=self.label)

    def expand(self, pipeline: Any) -> beam.PCollection[Any]:
        return _read_log(pipeline, self._log, dead_letter=False)


class EdgeLog:
    """The files of a log, with validated options for reading them.

    It takes the arguments of `ReadEdges`. In addition, `warns_of_directions=False` turns off the
    warning about edges that are listed in both directions, which set semantics makes harmless.
    `paths` may also be files that have been matched already, or None if there are only `vertices`.

    Attributes:
        options: A split without a file, from which the real splits copy the user's options.
        logs: The files of updates, if any.
        vertex_lists: The files that list vertices, if any.
    """

    def __init__(
        self,
        paths: "Paths | FileList | None",
        *,
        format: Format | None = None,
        vertices: "Paths | None" = None,
        bundle_bytes: int = DEFAULT_BUNDLE_BYTES,
        warns_of_directions: bool = True,
        **options: Any,
    ) -> None:
        if format is not None:
            check_choice("format", format, Format)
        self.options = split_template(**options)
        self.format = format
        self.bundle_bytes = checked_integer("bundle_bytes", bundle_bytes, 1)
        self.logs = paths if paths is None or isinstance(paths, FileList) else _file_list(paths)
        self.vertex_lists = _file_list(vertices) if vertices else None
        self.warns_of_directions = warns_of_directions
        if self.logs is None and self.vertex_lists is None:
            raise InputError("no input file was given")

    @property
    def files(self) -> list[File]:
        """The files of updates."""
        return self.logs.files if self.logs else []

    @property
    def vertex_files(self) -> list[File]:
        """The files that list vertices."""
        return self.vertex_lists.files if self.vertex_lists else []


def _file_list(paths: Paths) -> FileList:
    return FileList(Matches(paths))


class ReadLog(beam.PTransform[Any, Any]):
    """Reads an `EdgeLog` like `ReadEdges`, or like its `with_rejects()` if `dead_letter` is set."""

    def __init__(
        self, log: EdgeLog, *, dead_letter: bool = False, label: str = "ReadEdges"
    ) -> None:
        super().__init__(label)
        self._log = log
        self._dead_letter = dead_letter

    def expand(self, pipeline: Any) -> Any:
        return _read_log(pipeline, self._log, self._dead_letter)


class _RereadLog(beam.PTransform[Any, Any]):
    """Reads the splits again, for a later pass. The first pass has reported the bad rows."""

    def __init__(self, log: EdgeLog, dead_letter: bool) -> None:
        super().__init__()
        self._log = log
        self._dead_letter = dead_letter

    def expand(self, spans: beam.PCollection[Any]) -> beam.PCollection[Any]:
        outputs = _read_spans(spans, self._log, self._dead_letter, is_first_pass=False)
        return outputs.updates if self._dead_letter else outputs


def _read_log(pipeline: Any, log: EdgeLog, dead_letter: bool) -> Any:
    """Returns the updates, or with `dead_letter` the tagged outputs `updates` and `rejects`."""
    listing = beam.FlatMap(bundling.numbered_files, log.logs, log.vertex_lists)
    numbered = (
        pipeline
        | beam.Create([None], reshuffle=False)
        | "List" >> listing.with_output_types(tuple[int, Any])
    )
    if len(log.files) + len(log.vertex_files) > _MAX_FILES_FOR_ONE_WORKER:
        groups = numbered | "Spread files" >> beam.GroupByKey()
        files = groups | "Files" >> beam.FlatMap(_values_of).with_output_types(Any)
    else:
        files = numbered | "Files" >> beam.Values().with_output_types(Any)
    templates = _templates(log, dead_letter)
    splitting = beam.FlatMap(bundling.keyed_spans, templates, log.format, log.bundle_bytes)
    spans = files | "Split" >> splitting
    outputs = _read_spans(spans, log, dead_letter, is_first_pass=True)
    updates = outputs.updates if dead_letter else outputs
    origin = provenance.Origin(logs=log.files, on_workers=functools.partial(_sources_of, files))
    provenance.mark(updates, origin)
    rereading.mark(updates, spans, functools.partial(_RereadLog, log, dead_letter))
    planning.mark(updates, functools.partial(sample_of, log.files, templates[False], log.format))
    return outputs


def _read_spans(
    spans: beam.PCollection[Any], log: EdgeLog, dead_letter: bool, is_first_pass: bool
) -> Any:
    """Adds the steps of one pass over the output of `keyed_spans`."""
    reading = beam.ParDo(
        _Read(
            _templates(log, dead_letter),
            total_bytes=sum(file.size for file in log.files + log.vertex_files),
            warns_of_directions=log.warns_of_directions and is_first_pass,
            counts_rejects=is_first_pass,
        )
    )
    # This spreads the splits over the workers as Reshuffle would, but in a repeatable order.
    groups = spans | "Spread" >> beam.GroupByKey()
    if dead_letter:
        outputs = groups | "Read" >> reading.with_outputs("rejects", main="updates")
        updates = outputs.updates
        outputs.rejects.element_type = RejectedRow
    else:
        updates = groups | "Read" >> reading
        outputs = updates
    updates.element_type = pa.Table
    return outputs


def _templates(log: EdgeLog, dead_letter: bool) -> dict[bool, FileSplit]:
    """Returns the options for reading a file, by whether it lists vertices."""
    templates = {False: log.options}
    if log.vertex_lists:
        templates[True] = for_vertex_list(log.options)
    return {key: replace(one, dead_letter=dead_letter) for key, one in templates.items()}


def _values_of(group: Any) -> Any:
    yield from group[1]


def _sources_of(files: beam.PCollection[Any], label: str) -> beam.PCollection[Any]:
    return files | label >> beam.FlatMap(_source_of).with_output_types(Any)


def _source_of(listed: Any) -> list[Any]:
    fields, is_vertex_list, _ = listed
    sources = [] if is_vertex_list else provenance.of_logs([File(*fields)])
    return [tuple(source) for source in sources]


def read_pairs(paths: Paths, columns: str | None = None) -> pa.Table:
    """Reads the src and dst of every row into memory, without a pipeline. For small files."""
    tables = []
    for file in find(paths):
        with naming_errors(file.name), cached(file) as opened:
            split = FileSplit(opened, replace(Columns.parse(columns), with_time=False))
            for item in _read_whole(split, None):
                if isinstance(item, pa.Table):
                    tables.append(item.select(["src", "dst"]))
    if len({table.schema for table in tables}) > 1:
        text = pa.schema(dict.fromkeys(("src", "dst"), pa.string()))
        tables = [table.cast(text) for table in tables]
    return pa.concat_tables(tables or [table_of_rows([])])


def _read_whole(split: FileSplit, format: str | None) -> Items:
    """Reads all spans of a file in turn, after detecting its format if that is None."""
    if split.file.is_empty_table:
        return
    format = format or registry.format_of(split)
    for start, stop in registry.spans_of(split, format):
        yield from registry.read(replace(split, start=start, stop=stop), format)


class _Read(beam.DoFn):
    """Reads the splits that one grouped element of `keyed_spans` describes.

    Beam puts the name of this class into a step label when there is a dead-letter output.
    """

    def __init__(
        self,
        templates: dict[bool, FileSplit],
        total_bytes: int,
        warns_of_directions: bool,
        counts_rejects: bool,
    ) -> None:
        self._templates = templates
        self._total_bytes = total_bytes
        self._warns_of_directions = warns_of_directions
        self._counts_rejects = counts_rejects
        self._rejected = Metrics.counter(METRICS_NAMESPACE, "rejected_rows")

    def process(self, group: Any) -> Any:
        _, values = group
        largest = 0
        for (fields, is_vertex_list, _), format, span in bundling.in_log_order(values):
            file = File(*fields)
            yield from self._read(file, is_vertex_list, format, span)
            largest = max(largest, file.size)
        return_freed(largest)

    def _read(self, file: File, is_vertex_list: bool, format: Any, span: Span | None) -> Any:
        start, stop = span or WHOLE
        report_progress = functools.partial(progress.report, "Sketching", total=self._total_bytes)
        is_top_of_file = start == 0
        with naming_errors(file.name), cached(file) as opened:
            split = replace(
                self._templates[is_vertex_list],
                file=opened,
                start=start,
                stop=stop,
                report_progress=report_progress,
            )
            items = registry.read(split, format) if span else _read_whole(split, format)
            if file.size >= _MIN_BYTES_TO_READ_AHEAD and thread_count() > 1:
                items = read_ahead(items, _TABLES_AHEAD)
            for item in items:
                if isinstance(item, RejectedRow):
                    self._rejected.inc(int(self._counts_rejects))
                    yield beam.pvalue.TaggedOutput("rejects", item)
                elif len(item):
                    if is_top_of_file and self._warns_of_directions and not is_vertex_list:
                        check_directions(split.file, item)
                    is_top_of_file = False
                    yield from slices_of(item)
        if is_top_of_file:  # An empty file still yields a table, so that queries produce a result.
            yield table_of_rows([])
