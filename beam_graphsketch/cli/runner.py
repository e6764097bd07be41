"""Runs a command's pipeline: parses Beam's options, picks the runner, and unwraps its errors."""

import argparse
import io
import json
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stderr
from difflib import get_close_matches
from typing import Any, NoReturn, TextIO

import apache_beam as beam
import click
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import (
    DirectOptions,
    GoogleCloudOptions,
    PipelineOptions,
    StandardOptions,
)
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.runners.runner import create_runner

from beam_graphsketch import errors
from beam_graphsketch.cli.beam_patches import CachedOptions, declare_beam_options, quick_beam
from beam_graphsketch.cli.exit_status import shortage_in
from beam_graphsketch.io.atomic_write import checked_output_path
from beam_graphsketch.parameters import checked_integer
from beam_graphsketch.transforms.coders import by_reference

# How a runner quotes an exception from a worker, perhaps with its line ends escaped.
_QUOTED_ERROR = re.compile(r"beam_graphsketch\.[\w.]*\.(BadValue|\w+Error): (.*)")
# What Beam appends to the message of an exception.
_STEP_SUFFIX = re.compile(r"\s*\[while running .*", re.DOTALL)
# The errors that keep their type when they come back from a runner. All others mean bad input.
_DECODE_ERRORS = {
    error.__name__: error for error in (errors.DecodeError, errors.RepeatedEdgesError)
}
# Refuses a mistyped number before the runner tries to start that many workers.
_MAX_DIRECT_WORKERS = 2**16


class _Parser(argparse.ArgumentParser):
    """Reports a mistake through click, instead of exiting."""

    def error(self, message: str) -> NoReturn:
        raise click.UsageError(message)


def split_words(words: Sequence[str]) -> tuple[list[str], PipelineOptions]:
    """Separates the words that click did not recognise into the inputs and Beam's options."""
    parser = _Parser(add_help=False, allow_abbrev=False, conflict_handler="resolve")
    declare_beam_options(parser)
    known, rest = parser.parse_known_args(words)
    inputs = [word for word in rest if word == "-" or not word.startswith("-")]
    for word in rest:
        # A job server may know options that the SDK does not; they are written --name=value.
        if word not in inputs and not (known.runner and "=" in word):
            raise click.NoSuchOption(word.split("=")[0], possibilities=_similar_flags(word))
    if not inputs:
        raise click.UsageError("Missing argument 'INPUT...'.")
    options = CachedOptions([word for word in words if word not in inputs])
    FileSystems.set_options(options)  # matching the inputs may need their credentials
    return inputs, options


def run(build: Callable[[beam.Pipeline], list[Any]], options: PipelineOptions) -> dict[str, Any]:
    """Runs a pipeline, and returns its summary.

    `build` adds the steps to the pipeline, and returns collections of dicts. The summary is the
    union of those dicts. A pipeline cannot return values, so they come back as JSON files, which
    are under --temp_location if the workers are on other machines.
    """
    patches = quick_beam() if is_in_process(options) else nullcontext()
    with tempfile.TemporaryDirectory() as local_folder, patches:
        folder = shared_folder(options) or local_folder
        prefix = checked_output_path(FileSystems.join(folder, uuid.uuid4().hex))
        pipeline = _pipeline(options)
        # The pipeline has a single sink, because DaskRunner runs only what the last step needs.
        summaries = build(pipeline) | "Figures" >> beam.Flatten()
        _ = summaries | "Report" >> beam.Map(_save_summary, prefix)
        _run_to_completion(pipeline, options)
        return _collect_summary(prefix)


def shared_folder(options: PipelineOptions) -> str | None:
    """Returns a folder that the command and remote workers can both use, if the job has one."""
    return None if is_in_process(options) else options.view_as(GoogleCloudOptions).temp_location


@contextmanager
def scratch_file(options: PipelineOptions, extension: str) -> Iterator[str]:
    """Yields a path that the workers can write to, and removes the file afterwards."""
    with tempfile.TemporaryDirectory() as local_folder:
        folder = shared_folder(options) or local_folder
        path = FileSystems.join(folder, uuid.uuid4().hex + extension)
        try:
            yield path
        finally:
            if FileSystems.exists(path):
                FileSystems.delete([path])


def _run_to_completion(pipeline: beam.Pipeline, options: PipelineOptions) -> None:
    """Runs the pipeline. If one of this package's errors stops it, raises that error unwrapped."""
    try:
        with ExitStack() as stack:
            if is_in_process(options):
                stack.enter_context(by_reference())
            else:
                stack.enter_context(redirect_stderr(_TracebackFilter(sys.stderr)))
            pipeline.run().wait_until_finish()
    except Exception as failure:
        if str(failure).startswith("KeyboardInterrupt"):  # Beam wraps even this
            raise KeyboardInterrupt from None
        raise _own_error(failure) or failure from None


class _TracebackFilter(io.StringIO):
    """Standard error, without a LOOPBACK worker's tracebacks of errors that get one line."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream = stream

    def write(self, text: str) -> int:
        is_reported = _QUOTED_ERROR.search(text) or shortage_in(text)
        if not (text.startswith("Traceback") and is_reported):
            self._stream.write(text)
            self._stream.flush()
        return len(text)

    def isatty(self) -> bool:
        return self._stream.isatty()


def _similar_flags(word: str) -> list[str]:
    """Returns the options of the running command that `word` may be a misspelling of."""
    parameters = click.get_current_context().command.params
    return get_close_matches(word, [flag for parameter in parameters for flag in parameter.opts])


def is_in_process(options: PipelineOptions) -> bool:
    """Whether the whole job, including its shuffles, stays in this process."""
    mode = options.view_as(DirectOptions).direct_running_mode
    return not options.view_as(StandardOptions).runner and mode == "in_memory"


def _pipeline(options: PipelineOptions) -> beam.Pipeline:
    """Returns an empty pipeline on the runner that the options name, or else on FnApiRunner."""
    name = options.view_as(StandardOptions).runner
    workers = options.view_as(DirectOptions).direct_num_workers
    checked_integer("direct_num_workers", workers, 0, _MAX_DIRECT_WORKERS)
    try:
        return beam.Pipeline(create_runner(name) if name else FnApiRunner(), options)
    except (ValueError, ImportError) as error:
        raise click.UsageError(str(error)) from None


def _save_summary(summary: Any, prefix: str) -> None:
    """Writes one dict of the summary. It is named after its first key, so a retry replaces it."""
    with FileSystems.create(f"{prefix}-{min(summary)}.json") as file:
        file.write(json.dumps(summary).encode())


def _collect_summary(prefix: str) -> dict[str, Any]:
    """Reads and removes the files that `_save_summary` wrote, and returns their union."""
    summary: dict[str, Any] = {}
    (matches,) = FileSystems.match([prefix + "-*"])
    for match in matches.metadata_list:
        with FileSystems.open(match.path) as file:
            summary |= json.load(file)
        FileSystems.delete([match.path])
    return summary


def _own_error(failure: Exception) -> errors.GraphSketchError | None:
    """Finds this package's error in what the runner raised, and drops the step's name from it."""
    if isinstance(failure, errors.GraphSketchError):
        type_name = type(failure).__name__
        message = str(failure)
    elif quoted := _QUOTED_ERROR.findall(str(failure)):
        type_name, message = quoted[-1]
    else:
        return None
    error_type = _DECODE_ERRORS.get(type_name, errors.InputError)
    return error_type(_STEP_SUFFIX.sub("", message))
