"""Sorts a command's inputs into logs and saved sketches, and reads them in a pipeline."""

import logging
import os
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems

from beam_graphsketch.errors import InputError
from beam_graphsketch.io import atomic_write
from beam_graphsketch.io.edges.read_edges import EdgeLog, ReadLog
from beam_graphsketch.io.edges.splits import RejectedRow
from beam_graphsketch.io.filesystem import STANDARD_INPUT, File, is_local, naming_errors
from beam_graphsketch.io.saved import provenance
from beam_graphsketch.io.saved.file_format import is_named_as_sketch, starts_as_sketch
from beam_graphsketch.io.saved.saved_sketches import ReadSavedSketches, SavedSketches
from beam_graphsketch.io.storage import file_list
from beam_graphsketch.io.storage.matching import Matches
from beam_graphsketch.io.tables.write_table import WriteTable

# The options that drop or rename updates as they are read. A saved sketch is past that.
_ROW_OPTIONS = ("min_weight", "max_weight", "prefixes")


@contextmanager
def spooled(words: Sequence[str], shared_folder: str | None) -> Iterator[list[str]]:
    """Yields the input paths, with `-` and named pipes replaced by temporary copies.

    Workers open their inputs themselves, and more than once, which a pipe does not allow. The
    copies go into `shared_folder` if there is one, and are removed on exit.
    """
    if words.count("-") > 1:
        raise InputError("standard input can be read only once")
    with ExitStack() as stack:
        paths = list(words)
        for index, word in enumerate(words):
            if word == "-" or _is_pipe(word):
                folder = shared_folder or stack.enter_context(tempfile.TemporaryDirectory())
                paths[index] = FileSystems.join(folder, f"{STANDARD_INPUT}-{uuid.uuid4().hex}")
                _copy_stream(word, paths[index])
                stack.callback(FileSystems.delete, [paths[index]])
        yield paths


def _copy_stream(source: str, destination: str) -> None:
    """Copies a named pipe, or standard input if `source` is `-`, to a new file."""
    with naming_errors(source), atomic_write.new_file(destination) as sink:
        if source == "-":
            shutil.copyfileobj(sys.stdin.buffer, sink)
        else:
            with open(source, "rb") as pipe:
                shutil.copyfileobj(pipe, sink)


def _is_pipe(path: str) -> bool:
    return is_local(path) and os.path.exists(path) and stat.S_ISFIFO(os.stat(path).st_mode)


class Inputs:
    """The logs and saved sketches that a command reads, and the output for its bad rows.

    Further keyword arguments are the options of `ReadEdges`.

    Attributes:
        log: The logs with their reading options, or None if there are only saved sketches.
        log_files: The files that are logs.
        vertex_files: The files that list vertices.
        files: All input files. A command may add others that its outputs must not replace.
        sketches: The saved sketches, or None if there are none.
        rejects: The transform that writes bad rows, or None if a bad row fails the job.
    """

    def __init__(
        self,
        paths: Sequence[str],
        rejects: str | None = None,
        semantics: str = "count",
        subtract: Sequence[str] = (),
        allow_repeats: bool = False,
        **read_options: Any,
    ) -> None:
        matches = Matches(paths)
        saved = _sketches_among(matches.files)
        logs = file_list.FileList(matches, without={file.path for file in saved})
        if saved and semantics == "set":
            raise InputError(
                f"{saved[0].name}: a sketch holds only sums; --semantics set needs logs"
            )
        self.log_files = logs.files
        if saved:
            _check_row_options(saved[0], read_options, has_logs=bool(self.log_files))
        self.sketches: SavedSketches | None = None
        if saved:
            self.sketches = SavedSketches(saved, subtract=subtract, allow_repeats=allow_repeats)
        self.log: EdgeLog | None = None
        if self.log_files or read_options.get("vertices"):
            is_set = semantics == "set"
            self.log = EdgeLog(
                logs, with_time=is_set, warns_of_directions=not is_set, **read_options
            )
        self.vertex_files = self.log.vertex_files if self.log else []
        self.files = saved + self.log_files + self.vertex_files
        self.rejects = None if rejects is None else WriteTable(rejects)

    def check_repeats(self, allow_repeats: bool) -> None:
        """Raises, or with `allow_repeats` warns, if a saved sketch holds one of the logs."""
        if self.sketches and self.log_files:
            origin = provenance.Origin(self.sketches.sources, self.log_files)
            provenance.check_repeats([origin], allow_repeats)

    def read(self, pipeline: beam.Pipeline) -> tuple[beam.PCollection[Any], list[Any]]:
        """Adds the steps that read all inputs.

        Returns:
            One collection with the updates and the sketch fragments, and a list of collections of
            statistics for the summary.
        """
        parts = []
        if self.sketches:
            parts.append(pipeline | ReadSavedSketches(self.sketches))
        if self.log and self.rejects:
            updates, rejected = pipeline | ReadLog(self.log, dead_letter=True)
            parts.append(updates)
        elif self.log:
            parts.append(pipeline | ReadLog(self.log))
        elif self.rejects:
            rejected = pipeline | "No logs" >> beam.Create([]).with_output_types(RejectedRow)

        stats = []
        if self.rejects:
            counts = (
                rejected
                | beam.combiners.Count.Globally()
                | beam.Map(lambda count: {"rejected_rows": count})
            )
            written = rejected | "Write rejects" >> self.rejects
            stats = [counts, empty_summary_after(written)]

        if len(parts) == 1:
            return parts[0], stats
        return parts | "Inputs" >> beam.Flatten(), stats


def _sketches_among(files: list[File]) -> list[File]:
    """Returns the files that are saved sketches, by their names or by their first bytes.

    To open every input would be slow if they are remote or many, so then only the names decide. A
    sketch that is missed is refused when it is read as a log.
    """
    is_few = len(files) <= file_list.MAX_NAMED_FILES
    sketches = []
    for file in files:
        may_open = is_few and is_local(file.path)
        with naming_errors(file.name):
            if is_named_as_sketch(file) or (may_open and starts_as_sketch(file)):
                sketches.append(file)
    return sketches


def _check_row_options(sketch: File, options: dict[str, Any], has_logs: bool) -> None:
    """Refuses the options that would apply to nothing, and warns if they apply to a part."""
    for name in _ROW_OPTIONS:
        if options.get(name) is None:
            continue
        problem = f"{sketch.name}: --{name.replace('_', '-')} cannot apply to a saved sketch"
        if not has_logs:
            raise InputError(f"{problem}; give it when the sketch is made from its logs")
        logging.getLogger(__name__).warning("%s, and applies only to the logs", problem)


def empty_summary_after(written: beam.PCollection[Any]) -> beam.PCollection[Any]:
    """Returns an empty collection of statistics that depends on a write.

    The command flattens all statistics into one final step, and DaskRunner runs only what that step
    depends on.
    """
    label = f"After {written.producer.full_label.split('/')[0]}"
    return written | label >> beam.FlatMap(lambda _: ()).with_output_types(dict)
