"""ReadEdges."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import Metrics

from beam_graphsketch import progress
from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges import registry
from beam_graphsketch.io.edges.columns import Columns, ColumnsArgument
from beam_graphsketch.io.edges.splits import FileSplit, RejectedRow
from beam_graphsketch.io.filesystem import File, Paths, find, naming
from beam_graphsketch.io.saved import provenance
from beam_graphsketch.io.text.sniffing import check_directions
from beam_graphsketch.parameters import DateOrder, Format, check_choice
from beam_graphsketch.sketches.ingest.updates import table_of_rows
from beam_graphsketch.transforms.engine import rereading
from beam_graphsketch.transforms.engine.batching import slices_of
from beam_graphsketch.transforms.engine.bundle_sketcher import METRICS_NAMESPACE

beam.coders.registry.register_coder(RejectedRow, beam.coders.RowCoder)


class ReadEdges(beam.PTransform[Any, Any]):
    """Reads a log of updates from files, and yields it as Arrow tables in the global window.

    The tables have the columns src and dst, and delta, weight and time if the file does. Files are
    matched at once; a bad row fails the job with an `InputError` that names its file and place.

    Args:
        paths: One or more files, folders or globs, on any Beam filesystem. Any of them may be
            compressed with gzip, bzip2 or zstd.
        format: One of those in docs/files.md. By default each file's content or extension decides.
        columns: A role for each column ("src,dst,_,op"), or headers by role
            ("src=caller,dst=callee", or a dict). By default the usual headers are recognised.
        header: Whether a text file's first row is a header. By default the row itself decides.
        encoding: Of text without a byte-order mark. By default UTF-8, or else Windows-1252.
        date_order: "dmy" or "mdy", for such dates as 01/02/2026 if no early row settles it.
        with_time: True makes a row with a bad time a bad row, and False skips the times. By
            default, times that cannot be read become nulls, which only their users mind.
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
    ) -> None:
        super().__init__()
        if format is not None:
            check_choice("format", format, Format)
        if date_order is not None:
            check_choice("date_order", date_order, DateOrder)
        chosen = replace(Columns.parse(columns), with_time=with_time)
        self._piece = FileSplit(
            File("", 0), chosen, header, _checked_encoding(encoding), date_order
        )
        self._format = format
        self._files = find(paths)
        self._warns_of_directions = True

    def with_rejects(self) -> beam.PTransform[Any, Any]:
        """This transform, with bad rows set aside as `RejectedRow`s and counted.

        It gives the tagged outputs `updates` and `rejects`, which unpack as a pair.
        """
        return _WithRejects(self)

    def expand(self, pipeline: Any) -> beam.PCollection[Any]:
        return self._read(pipeline, sets_aside=False)

    def _read(self, pipeline: Any, sets_aside: bool, is_first: bool = True) -> Any:
        piece = replace(self._piece, sets_aside=sets_aside)
        total = sum(f.size for f in self._files)
        reading = beam.ParDo(_Read(piece, total, self._warns_of_directions and is_first, is_first))
        groups = (
            pipeline
            | beam.Create([tuple(file) for file in self._files], reshuffle=False)
            | "Split" >> beam.FlatMap(_split, piece, self._format)
            # Spreads the pieces over the workers as Reshuffle does, but in a repeatable order.
            | "Spread" >> beam.GroupByKey()
        )
        if sets_aside:
            outputs = groups | "Read" >> reading.with_outputs("rejects", main="updates")
            updates = outputs.updates
            outputs.rejects.element_type = RejectedRow
        else:
            outputs = updates = groups | "Read" >> reading
        updates.element_type = pa.Table
        provenance.mark(updates, functools.partial(provenance.of_logs, self._files))
        rereading.mark(updates, functools.partial(_Again, self, sets_aside))
        return outputs


class _WithRejects(beam.PTransform[Any, Any]):
    def __init__(self, read: ReadEdges) -> None:
        super().__init__(read.label)
        self._read = read

    def expand(self, pipeline: Any) -> Any:
        return self._read._read(pipeline, sets_aside=True)


class _Again(_WithRejects):
    """For a later pass, which passes over bad rows and warns of nothing a second time."""

    def __init__(self, read: ReadEdges, sets_aside: bool) -> None:
        super().__init__(read)
        self._sets_aside = sets_aside

    def expand(self, pipeline: Any) -> Any:
        outputs = self._read._read(pipeline, self._sets_aside, is_first=False)
        return outputs.updates if self._sets_aside else outputs


def read_pairs(paths: Paths, columns: str | None = None) -> pa.Table:
    """The two ids in each row of files that are small enough to hold, without a pipeline."""
    tables = []
    for file in find(paths):
        piece = FileSplit(file, replace(Columns.parse(columns), with_time=False))
        with naming(file.name):
            format = registry.format_of(piece)
            for start, stop in registry.spans_of(piece, format):
                items = registry.read(replace(piece, start=start, stop=stop), format)
                tables += [
                    item.select(["src", "dst"]) for item in items if isinstance(item, pa.Table)
                ]
    if len({table.schema for table in tables}) > 1:
        text = pa.schema(dict.fromkeys(("src", "dst"), pa.string()))
        tables = [table.cast(text) for table in tables]
    return pa.concat_tables(tables or [table_of_rows([])])


def _checked_encoding(name: str | None) -> str | None:
    try:
        "text".encode(name or "utf-8")
    except (LookupError, UnicodeError):
        raise InputError(
            f"encoding {name!r} is not one that Python knows, such as cp1250"
        ) from None
    return name


def _split(
    file: Any, piece: FileSplit, format: str | None
) -> Iterator[tuple[tuple[str, int], Any]]:
    piece = replace(piece, file=File(*file))
    with naming(piece.file.name):
        format = format or registry.format_of(piece)
        for start, stop in registry.spans_of(piece, format):
            yield (piece.file.path, start), (piece.file.size, format, stop)


class _Read(beam.DoFn):
    def __init__(
        self, piece: FileSplit, total_bytes: int, warns_of_directions: bool, counts_rejects: bool
    ) -> None:
        self._piece = piece
        self._total_bytes = total_bytes
        self._warns_of_directions = warns_of_directions
        self._counts_rejects = counts_rejects
        self._rejected = Metrics.counter(METRICS_NAMESPACE, "rejected_rows")

    def process(self, group: Any) -> Any:
        (path, start), ((size, format, stop),) = group
        advance = functools.partial(progress.report, "Sketching", total=self._total_bytes)
        piece = replace(self._piece, file=File(path, size), start=start, stop=stop, advance=advance)
        is_first = start == 0
        with naming(piece.file.name):
            for item in registry.read(piece, format):
                if isinstance(item, RejectedRow):
                    self._rejected.inc(int(self._counts_rejects))
                    yield beam.pvalue.TaggedOutput("rejects", item)
                elif len(item):
                    if is_first and self._warns_of_directions:
                        check_directions(piece.file, item)
                    is_first = False
                    yield from slices_of(item)
        if is_first:  # a log without updates is still a graph
            yield table_of_rows([])
