"""Beam's side of a command: its options, its runner, and the errors that come back from it."""

import argparse
import io
import json
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stderr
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
from beam_graphsketch.cli.beam_patches import CachedOptions, quick_beam
from beam_graphsketch.io.atomic_write import checked_output_path
from beam_graphsketch.parameters import checked_integer
from beam_graphsketch.transforms.coders import by_reference

# How a runner quotes an exception from a worker, perhaps with its line ends escaped.
_DECODE_ERRORS = ("DecodeError", "RepeatedEdgesError")
_QUOTED_ERROR = re.compile(r"beam_graphsketch\.[\w.]*\.(BadValue|\w+Error): (.*)")
_STEP = re.compile(r"\s*\[while running .*", re.DOTALL)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise click.UsageError(message)


def split_words(words: Sequence[str]) -> tuple[list[str], PipelineOptions]:
    """The inputs and Beam's options, from all that the command itself did not recognise."""
    parser = _Parser(add_help=False, allow_abbrev=False, conflict_handler="resolve")
    for group in PipelineOptions.__subclasses__():
        group._add_argparse_args(_Declaring(parser))
    known, rest = parser.parse_known_args(words)
    inputs = [word for word in rest if word == "-" or not word.startswith("-")]
    for word in rest:
        # A job server may know options that the SDK does not; they are written --name=value.
        if word not in inputs and not (known.runner and "=" in word):
            raise click.NoSuchOption(word.split("=")[0], possibilities=_similar(word))
    if not inputs:
        raise click.UsageError("Missing argument 'INPUT...'.")
    options = CachedOptions([word for word in words if word not in inputs])
    FileSystems.set_options(options)  # matching the inputs may need their credentials
    return inputs, options


def run(build: Callable[[beam.Pipeline], list[Any]], options: PipelineOptions) -> dict[str, Any]:
    """Run the pipeline that `build` makes, and return the figures in the collections that it gives.

    They travel as JSON in files: under --temp_location, if the workers are elsewhere.
    """
    hurry = quick_beam() if is_in_process(options) else nullcontext()
    with tempfile.TemporaryDirectory() as local, hurry:
        prefix = checked_output_path(
            FileSystems.join(shared_folder(options) or local, uuid.uuid4().hex)
        )
        pipeline = _pipeline(options)
        # One end, because DaskRunner runs only what the last transform needs.
        _ = build(pipeline) | "Figures" >> beam.Flatten() | "Report" >> beam.Map(_save, prefix)
        quiet = by_reference() if is_in_process(options) else redirect_stderr(_Untraced(sys.stderr))
        try:
            with quiet:
                pipeline.run().wait_until_finish()
        except Exception as failure:
            if str(failure).startswith("KeyboardInterrupt"):  # Beam wraps even this
                raise KeyboardInterrupt from None
            raise _own_error(failure) or failure from None
        figures: dict[str, Any] = {}
        for found in FileSystems.match([prefix + "-*"])[0].metadata_list:
            with FileSystems.open(found.path) as file:
                figures |= json.load(file)
            FileSystems.delete([found.path])
    return figures


def shared_folder(options: PipelineOptions) -> str | None:
    """Where the command and workers on other machines can both read and write."""
    return None if is_in_process(options) else options.view_as(GoogleCloudOptions).temp_location


@contextmanager
def scratch_file(options: PipelineOptions, extension: str) -> Iterator[str]:
    """A path for workers to write, which is removed afterwards."""
    with tempfile.TemporaryDirectory() as local:
        path = FileSystems.join(shared_folder(options) or local, uuid.uuid4().hex + extension)
        try:
            yield path
        finally:
            if FileSystems.exists(path):
                FileSystems.delete([path])


class _Declaring:
    """Lets Beam's option classes declare themselves on a plain parser."""

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self.add_argument = self.add_value_provider_argument = parser.add_argument
        self.add_mutually_exclusive_group = parser.add_mutually_exclusive_group


class _Untraced(io.StringIO):
    """Standard error, less the traces of this package's errors that a LOOPBACK worker prints."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream = stream

    def write(self, text: str) -> int:
        if not (text.startswith("Traceback") and _QUOTED_ERROR.search(text)):
            self._stream.write(text)
            self._stream.flush()
        return len(text)

    def isatty(self) -> bool:
        return self._stream.isatty()


def _similar(word: str) -> list[str]:
    context = click.get_current_context()
    return get_close_matches(word, [name for one in context.command.params for name in one.opts])


def is_in_process(options: PipelineOptions) -> bool:
    """Whether the whole job, shuffles and all, stays in this process."""
    mode = options.view_as(DirectOptions).direct_running_mode
    return not options.view_as(StandardOptions).runner and mode == "in_memory"


def _pipeline(options: PipelineOptions) -> beam.Pipeline:
    name = options.view_as(StandardOptions).runner
    checked_integer(
        "direct_num_workers", options.view_as(DirectOptions).direct_num_workers, 0, 2**16
    )
    try:
        return beam.Pipeline(create_runner(name) if name else FnApiRunner(), options)
    except (ValueError, ImportError) as error:
        raise click.UsageError(str(error)) from None


def _save(element: Any, prefix: str) -> None:
    with FileSystems.create(f"{prefix}-{min(element)}.json") as file:
        file.write(json.dumps(element).encode())


def _own_error(failure: Exception) -> errors.GraphSketchError | None:
    """This package's error inside whatever the runner raised, without the name of the step."""
    if isinstance(failure, errors.GraphSketchError):
        kind = type(failure).__name__
        message = str(failure)
    elif quoted := _QUOTED_ERROR.findall(str(failure)):
        kind, message = quoted[-1]
    else:
        return None
    error_type = getattr(errors, kind) if kind in _DECODE_ERRORS else errors.InputError
    return error_type(_STEP.sub("", message))
