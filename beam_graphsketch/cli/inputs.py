"""A command's inputs: logs, saved sketches and standard input."""

import copy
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
from beam_graphsketch.io.edges.read_edges import ReadEdges
from beam_graphsketch.io.edges.splits import RejectedRow
from beam_graphsketch.io.filesystem import STANDARD_INPUT, File, find, is_local, matches_of, naming
from beam_graphsketch.io.saved import provenance
from beam_graphsketch.io.saved.file_format import is_sketch
from beam_graphsketch.io.saved.transforms import ReadSketch
from beam_graphsketch.io.tables.write_table import WriteTable


@contextmanager
def spooled(words: Sequence[str], shared_folder: str | None) -> Iterator[list[str]]:
    """The inputs, with `-` and pipes copied to files: workers must be able to read them again."""
    if words.count("-") > 1:
        raise InputError("standard input can be read only once")
    with ExitStack() as stack:
        paths = list(words)
        for at, word in enumerate(words):
            if word == "-" or _is_pipe(word):
                folder = shared_folder or stack.enter_context(tempfile.TemporaryDirectory())
                paths[at] = FileSystems.join(folder, f"{STANDARD_INPUT}-{uuid.uuid4().hex}")
                with naming(word), atomic_write.created(paths[at]) as sink, ExitStack() as opened:
                    source = (
                        sys.stdin.buffer if word == "-" else opened.enter_context(open(word, "rb"))
                    )
                    shutil.copyfileobj(source, sink)
                stack.callback(FileSystems.delete, [paths[at]])
        yield paths


def _is_pipe(path: str) -> bool:
    return is_local(path) and os.path.exists(path) and stat.S_ISFIFO(os.stat(path).st_mode)


class Inputs:
    """The logs and the saved sketches among the paths, and where bad rows go."""

    def __init__(
        self,
        paths: Sequence[str],
        rejects: str | None = None,
        semantics: str = "count",
        subtract: Sequence[str] = (),
        allow_repeats: bool = False,
        **reading: Any,
    ) -> None:
        saved: list[File] = []
        logs: list[File] = []
        for file in matches_of(paths):
            with naming(file.name):
                (saved if is_sketch(file) else logs).append(file)
        if saved and semantics == "set":
            raise InputError(
                f"{saved[0].name}: a sketch holds only sums; --semantics set needs logs"
            )
        self.log_files = find(logs) if logs else []
        self.files = saved + self.log_files
        self.sketches = (
            ReadSketch(saved, subtract=subtract, allow_repeats=allow_repeats) if saved else None
        )
        self._logs = ReadEdges(logs, with_time=semantics == "set", **reading) if logs else None
        if self._logs:
            self._logs._warns_of_directions = semantics != "set"
        self.rejects = None if rejects is None else WriteTable(rejects)

    def check_repeats(self, allow_repeats: bool) -> None:
        if self.sketches and self.log_files:
            sources = [*self.sketches._sources, *provenance.of_logs(self.log_files)]
            provenance.netted(sources, allow_repeats)

    def read(self, pipeline: beam.Pipeline) -> tuple[beam.PCollection[Any], list[Any]]:
        """The updates and pieces, and collections of figures for the summary."""
        parts = [pipeline | self.sketches] if self.sketches else []
        figures = []
        if self._logs and self.rejects:
            updates, rejected = pipeline | self._logs.with_rejects()
            parts.append(updates)
        elif self._logs:
            parts.append(pipeline | copy.copy(self._logs))  # Beam ties it to one pipeline
        elif self.rejects:
            rejected = pipeline | "No logs" >> beam.Create([]).with_output_types(RejectedRow)
        if self.rejects:
            counts = rejected | beam.combiners.Count.Globally()
            counts |= beam.Map(lambda count: {"rejected_rows": count})
            figures = [counts, no_figures(rejected | "Write rejects" >> self.rejects)]
        return parts[0] if len(parts) == 1 else parts | "Inputs" >> beam.Flatten(), figures


def no_figures(written: beam.PCollection[Any]) -> beam.PCollection[Any]:
    label = f"After {written.producer.full_label.split('/')[0]}"
    return written | label >> beam.FlatMap(lambda _: ()).with_output_types(dict)
