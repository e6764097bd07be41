"""One run of a command that needs a pipeline: its inputs, its options and its runner."""

import inspect
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import apache_beam as beam
import click

from beam_graphsketch.algorithms.connectivity.distributed_boruvka import UNLIMITED
from beam_graphsketch.algorithms.framework.registry import SAVED
from beam_graphsketch.cli import runner
from beam_graphsketch.cli.console import flag_of
from beam_graphsketch.cli.inputs import Inputs, spooled
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results.types import Summary
from beam_graphsketch.io.filesystem import File
from beam_graphsketch.parameters import DEFAULT_MEMORY_BUDGET, LOCAL_BLOCKS
from beam_graphsketch.sketches.accumulator import Accumulator

_OF_INPUTS = ("format", "columns", "header", "encoding", "date_order", "rejects", "subtract")


class Job:
    """What the commands that run a pipeline share. It takes its own out of their arguments."""

    def __init__(self, paths: list[str], options: Any, arguments: dict[str, Any]) -> None:
        self.options = options
        self.rejects = arguments.get("rejects")
        self.allow_repeats = arguments.pop("allow_repeats")
        semantics = arguments.get("semantics", "count")
        reading = {name: arguments.pop(name) for name in _OF_INPUTS if name in arguments}
        self.inputs = Inputs(
            paths, semantics=semantics, allow_repeats=self.allow_repeats, **reading
        )
        is_local = runner.is_in_process(options)
        if is_local and arguments["blocks"] is None:
            arguments["blocks"] = LOCAL_BLOCKS
        if arguments["memory_budget"] is None:
            # Sketches sent on early would only pile up, unmerged, in the same process.
            arguments["memory_budget"] = UNLIMITED if is_local else DEFAULT_MEMORY_BUDGET

    def made(self, make: Any, arguments: dict[str, Any]) -> Any:
        """A query or a sketch. What the user has not chosen is taken from the saved sketches."""
        accepted = inspect.signature(make).parameters
        saved = self.inputs.sketches.parameters if self.inputs.sketches else {}
        chosen = {name: value for name, value in arguments.items() if value is not None}
        for name in chosen.keys() - accepted.keys():
            raise InputError(f"{flag_of(name)} has no meaning for this kind or method")
        chosen = {name: saved[name] for name in saved.keys() & accepted.keys()} | chosen
        for name in accepted.keys() - chosen.keys():
            if accepted[name].default is inspect.Parameter.empty:
                options = click.get_current_context().command.params
                meaning = next(getattr(one, "help", "") for one in options if one.name == name)
                raise InputError(f"give {flag_of(name)}. {meaning}")
        return make(**chosen)

    def check_sketch(self, needed: Accumulator) -> None:
        """Saved sketches among the inputs must be like the only one that the job builds."""
        if not self.inputs.sketches:
            return
        if not any(kind.tag == needed.TAG for kind in SAVED.values()):
            raise InputError(
                f"{self.inputs.files[0].name}: this command or method needs the log, and cannot use"
                " a saved sketch; docs/saved.md lists those that can, such as the method 'simple'"
            )
        self.inputs.sketches._check(needed, "this command")

    def run(
        self, build: Callable[[Any], list[Any]], write: Any, written: list[str], kept: list[File]
    ) -> Summary:
        """`build` turns the input into collections of figures. No output may be a `kept` file."""
        taken = {os.path.realpath(file.path) for file in kept}
        for path in [*written, *filter(None, [self.rejects])]:
            if os.path.realpath(path) in taken:
                raise InputError(f"{path}: the output would replace an input, or another output")
            taken.add(os.path.realpath(path))

        def figures(pipeline: beam.Pipeline) -> list[Any]:
            updates, of_reading = self.inputs.read(pipeline)
            return [*build(updates), *of_reading]

        try:
            return runner.run(figures, self.options)
        except BaseException:
            for writer in filter(None, [write, self.inputs.rejects]):
                writer._discard_drafts()
            raise


@contextmanager
def job_of(words: Sequence[str], arguments: dict[str, Any]) -> Iterator[Job]:
    paths, options = runner.split_words(words)
    with spooled(paths, runner.shared_folder(options)) as files:
        yield Job(files, options, arguments)
