"""The `Job`, which holds the inputs and the pipeline options of one run of a command."""

import inspect
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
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
from beam_graphsketch.io.atomic_write import AtomicWrite, check_writable, discard_temporary_files
from beam_graphsketch.io.filesystem import File
from beam_graphsketch.parameters import DEFAULT_MEMORY_BUDGET, LOCAL_BLOCKS
from beam_graphsketch.sketches.accumulator import Accumulator

# The command's arguments that go to `Inputs`, and not to the query or the sketch.
_INPUT_ARGUMENTS = (
    "format", "columns", "header", "delimiter", "encoding", "date_order", "missing", "null",
    "prefixes", "min_weight", "max_weight", "vertices", "bundle_bytes", "rejects", "subtract",
)  # fmt: skip


class Job:
    """What all commands that run a pipeline have in common.

    The constructor modifies `arguments`: it removes those that concern the inputs, and fills in the
    defaults of `blocks` and `memory_budget` that suit the runner.
    """

    def __init__(self, paths: list[str], options: Any, arguments: dict[str, Any]) -> None:
        self.options = options
        self.rejects = arguments.get("rejects")
        self.allow_repeats = arguments.pop("allow_repeats")
        semantics = arguments.get("semantics", "count")
        input_arguments = {
            name: arguments.pop(name) for name in _INPUT_ARGUMENTS if name in arguments
        }
        self.inputs = Inputs(
            paths, semantics=semantics, allow_repeats=self.allow_repeats, **input_arguments
        )
        is_in_process = runner.is_in_process(options)
        if is_in_process and arguments["blocks"] is None:
            arguments["blocks"] = LOCAL_BLOCKS
        if arguments["memory_budget"] is None:
            # In a single process, emitting sketches early frees no memory: they would wait unmerged
            # in the shuffle.
            arguments["memory_budget"] = UNLIMITED if is_in_process else DEFAULT_MEMORY_BUDGET

    def construct(self, make: Any, arguments: dict[str, Any]) -> Any:
        """Calls `make`, the class of a query or a sketch, with the arguments that are not None.

        Arguments that the user has not given are taken from the saved sketches among the inputs.
        Raises an `InputError` that names the flag if an argument is not accepted, or is required
        and missing.
        """
        accepted = inspect.signature(make).parameters
        saved = self.inputs.sketches.parameters if self.inputs.sketches else {}
        chosen = {name: value for name, value in arguments.items() if value is not None}
        unaccepted = chosen.keys() - accepted.keys()
        if unaccepted:
            name = next(iter(unaccepted))
            raise InputError(f"{flag_of(name)} has no meaning for this kind or method")
        chosen = {name: saved[name] for name in saved.keys() & accepted.keys()} | chosen
        for name in accepted.keys() - chosen.keys():
            if accepted[name].default is inspect.Parameter.empty:
                options = click.get_current_context().command.params
                help_text = next(
                    getattr(option, "help", "") for option in options if option.name == name
                )
                raise InputError(f"give {flag_of(name)}. {help_text}")
        return make(**chosen)

    def declare_weights(self, are_used: bool) -> None:
        """Tells the reader whether a weight of zero makes a bad row, for this and later runs."""
        if self.inputs.log:
            self.inputs.log.options = replace(self.inputs.log.options, with_weight=are_used)

    def check_sketch(self, needed: Accumulator) -> None:
        """Raises unless any saved sketches can be added to `needed`, the job's accumulator."""
        if not self.inputs.sketches:
            return
        if not any(kind.tag == needed.TAG for kind in SAVED.values()):
            raise InputError(
                f"{self.inputs.files[0].name}: this command or method needs the log, and cannot use"
                " a saved sketch; docs/saved.md lists those that can, such as the method 'simple'"
            )
        self.inputs.sketches.check_compatible(needed, "this command")

    def run(
        self,
        build: Callable[[Any], list[Any]],
        write: AtomicWrite | None,
        written: list[str],
        kept: list[File],
    ) -> Summary:
        """Builds and runs the pipeline, and returns the statistics that it produces.

        Args:
            build: Takes the collection of inputs, and returns collections of dicts of statistics.
            write: The transform with which `build` writes, if any. If the job fails, its temporary
                files are removed.
            written: The paths that the command will write, which must differ from each other.
            kept: The files that no output may replace.
        """
        taken = {os.path.realpath(file.path) for file in kept}
        outputs = [*written, self.rejects] if self.rejects else written
        for path in outputs:
            if os.path.realpath(path) in taken:
                raise InputError(f"{path}: the output would replace an input, or another output")
            taken.add(os.path.realpath(path))
        # The shards of an output share a folder, so one trial is enough for all of them.
        for path in {os.path.dirname(path): path for path in outputs}.values():
            check_writable(path)

        def build_pipeline(pipeline: beam.Pipeline) -> list[Any]:
            updates, input_stats = self.inputs.read(pipeline)
            return [*build(updates), *input_stats]

        try:
            return runner.run(build_pipeline, self.options)
        except BaseException:
            for writer in (write, self.inputs.rejects):
                if writer is not None:
                    discard_temporary_files(writer)
            raise


@contextmanager
def open_job(words: Sequence[str], arguments: dict[str, Any]) -> Iterator[Job]:
    """Yields the job for `words`, which are the input paths mixed with Beam's options.

    Temporary copies of standard input and of pipes exist until the context exits.
    """
    paths, options = runner.split_words(words)
    with spooled(paths, runner.shared_folder(options)) as files:
        yield Job(files, options, arguments)
