"""The `ReadEdges` transform, and the internal interface that it shares with the command.

An `EdgeLog` holds the matched files and the validated options. `ReadLog` reads one in a pipeline:
it divides the files into splits, spreads those over the workers, and reads each with the reader for
its format.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import Metrics

from beam_graphsketch import progress
from beam_graphsketch.io.edges.columns import Columns, ColumnsArgument
from beam_graphsketch.io.edges.options import split_template
from beam_graphsketch.io.edges.splits import FileSplit, RejectedRow
from beam_graphsketch.io.filesystem import File, Paths, find, naming_errors
from beam_graphsketch.io.formats import registry
from beam_graphsketch.io.saved import provenance
from beam_graphsketch.io.text.sniffing import check_directions
from beam_graphsketch.parameters import DateOrder, Format, Missing, check_choice
from beam_graphsketch.sketches.ingest.updates import table_of_rows
from beam_graphsketch.transforms.engine import rereading
from beam_graphsketch.transforms.engine.batching import slices_of
from beam_graphsketch.transforms.engine.bundle_sketcher import METRICS_NAMESPACE

beam.coders.registry.register_coder(RejectedRow, beam.coders.RowCoder)


class ReadEdges(beam.PTransform[Any, Any]):
    """Reads a log of edge updates from files.

    The files are matched when the transform is constructed. Large uncompressed files are split
    among the workers. A query with several passes reads the files again for each pass, so that the
    runner does not have to store the log.

    Example:
        updates = pipeline | gs.ReadEdges("calls/*.csv", columns="src=caller,dst=callee")

    Args:
        paths: One or more files, folders or globs, on any Beam filesystem. Any file may be
            compressed with gzip, bzip2 or zstd.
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
        return _read_log(pipeline, self._log, dead_letter=False, is_first_pass=True)


class EdgeLog:
    """The files of a log, with validated options for reading them.

    It takes the arguments of `ReadEdges`. In addition, `warns_of_directions=False` turns off the
    warning about edges that are listed in both directions, which set semantics makes harmless.

    Attributes:
        options: A split without a file, from which the real splits copy the user's options.
    """

    def __init__(
        self,
        paths: Paths,
        *,
        format: Format | None = None,
        vertices: "Paths | None" = None,
        warns_of_directions: bool = True,
        **options: Any,
    ) -> None:
        if format is not None:
            check_choice("format", format, Format)
        self.options = split_template(**options)
        self.format = format
        self.files = find(paths)
        self.warns_of_directions = warns_of_directions


class ReadLog(beam.PTransform[Any, Any]):
    """Reads an `EdgeLog` like `ReadEdges`, or like its `with_rejects()` if `dead_letter` is set."""

    def __init__(
        self, log: EdgeLog, *, dead_letter: bool = False, label: str = "ReadEdges"
    ) -> None:
        super().__init__(label)
        self._log = log
        self._dead_letter = dead_letter

    def expand(self, pipeline: Any) -> Any:
        return _read_log(pipeline, self._log, self._dead_letter, is_first_pass=True)


class _RereadLog(ReadLog):
    """Reads only the updates, for a later pass. The first pass has reported the bad rows."""

    def expand(self, pipeline: Any) -> Any:
        outputs = _read_log(pipeline, self._log, self._dead_letter, is_first_pass=False)
        return outputs.updates if self._dead_letter else outputs


def _read_log(pipeline: Any, log: EdgeLog, dead_letter: bool, is_first_pass: bool) -> Any:
    """Returns the updates, or with `dead_letter` the tagged outputs `updates` and `rejects`."""
    options = replace(log.options, dead_letter=dead_letter)
    reading = beam.ParDo(
        _Read(
            options,
            total_bytes=sum(file.size for file in log.files),
            warns_of_directions=log.warns_of_directions and is_first_pass,
            counts_rejects=is_first_pass,
        )
    )
    spans = (
        pipeline
        | beam.Create([tuple(file) for file in log.files], reshuffle=False)
        | "Split" >> beam.FlatMap(_keyed_spans, options, log.format)
        # This spreads the splits over the workers as Reshuffle would, but in a repeatable order.
        | "Spread" >> beam.GroupByKey()
    )
    if dead_letter:
        outputs = spans | "Read" >> reading.with_outputs("rejects", main="updates")
        updates = outputs.updates
        outputs.rejects.element_type = RejectedRow
    else:
        updates = spans | "Read" >> reading
        outputs = updates
    updates.element_type = pa.Table
    provenance.mark(updates, functools.partial(provenance.of_logs, log.files))
    rereading.mark(updates, functools.partial(_RereadLog, log, dead_letter=dead_letter))
    return outputs


def read_pairs(paths: Paths, columns: str | None = None) -> pa.Table:
    """Reads the src and dst of every row into memory, without a pipeline. For small files."""
    tables = []
    for file in find(paths):
        split = FileSplit(file, replace(Columns.parse(columns), with_time=False))
        with naming_errors(file.name):
            format = registry.format_of(split)
            for start, stop in registry.spans_of(split, format):
                items = registry.read(replace(split, start=start, stop=stop), format)
                tables += [
                    item.select(["src", "dst"]) for item in items if isinstance(item, pa.Table)
                ]
    if len({table.schema for table in tables}) > 1:
        text = pa.schema(dict.fromkeys(("src", "dst"), pa.string()))
        tables = [table.cast(text) for table in tables]
    return pa.concat_tables(tables or [table_of_rows([])])


def _keyed_spans(
    file: Any, options: FileSplit, format: str | None
) -> Iterator[tuple[tuple[str, int], Any]]:
    """Yields `((path, start), (file size, format, stop))` for each split of a file."""
    split = replace(options, file=File(*file))
    with naming_errors(split.file.name):
        format = format or registry.format_of(split)
        for start, stop in registry.spans_of(split, format):
            yield (split.file.path, start), (split.file.size, format, stop)


class _Read(beam.DoFn):
    """Reads the split that one grouped element of `_keyed_spans` describes.

    Beam puts the name of this class into a step label when there is a dead-letter output.
    """

    def __init__(
        self, options: FileSplit, total_bytes: int, warns_of_directions: bool, counts_rejects: bool
    ) -> None:
        self._options = options
        self._total_bytes = total_bytes
        self._warns_of_directions = warns_of_directions
        self._counts_rejects = counts_rejects
        self._rejected = Metrics.counter(METRICS_NAMESPACE, "rejected_rows")

    def process(self, group: Any) -> Any:
        (path, start), values = group
        ((size, format, stop),) = values
        report_progress = functools.partial(progress.report, "Sketching", total=self._total_bytes)
        split = replace(
            self._options,
            file=File(path, size),
            start=start,
            stop=stop,
            report_progress=report_progress,
        )
        is_top_of_file = start == 0
        with naming_errors(split.file.name):
            for item in registry.read(split, format):
                if isinstance(item, RejectedRow):
                    self._rejected.inc(int(self._counts_rejects))
                    yield beam.pvalue.TaggedOutput("rejects", item)
                elif len(item):
                    if is_top_of_file and self._warns_of_directions:
                        check_directions(split.file, item)
                    is_top_of_file = False
                    yield from slices_of(item)
        if is_top_of_file:  # An empty file still yields a table, so that queries produce a result.
            yield table_of_rows([])
