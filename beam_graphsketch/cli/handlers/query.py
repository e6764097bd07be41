"""The work behind each command that runs a query: read the inputs, run it, write the result.

Nothing here is particular to one query. What a query needs specially is in its `Registration`.
"""

import logging
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import apache_beam as beam
import click

from beam_graphsketch.cli import runner
from beam_graphsketch.cli.console import STANDARD_OUTPUT, Outcome, print_result
from beam_graphsketch.cli.inputs import empty_summary_after
from beam_graphsketch.cli.job import Job, open_job
from beam_graphsketch.cli.report import checked_report_path, write_report
from beam_graphsketch.errors import GraphSketchError, InputError
from beam_graphsketch.graphs.results.types import Summary
from beam_graphsketch.io.filesystem import find, open_file
from beam_graphsketch.io.tables.read_result import read_result
from beam_graphsketch.io.tables.write_table import WriteTable, shard_paths
from beam_graphsketch.registry.types import Fallback, Registration
from beam_graphsketch.transforms.queries.base import Query, stages_of, uses_weights

_LOG = logging.getLogger(__name__)


def run_query(
    registration: Registration,
    words: Sequence[str],
    output: str | None,
    shards: int,
    report: str | None,
    **arguments: Any,
) -> Outcome:
    """Runs a query on the inputs among `words`. Returns the summary and the files written.

    `arguments` has all other options of the command, with None for those that were not given. The
    job removes its own from them, and the rest go to the query.
    """
    started = time.perf_counter()
    report_paths = [checked_report_path(report)] if report else []
    if output is None and shards != 1:
        raise InputError("--shards has no meaning without -o")
    prints_result = output == STANDARD_OUTPUT
    if prints_result and shards != 1:
        raise InputError("standard output cannot be split into --shards; give -o a file name")
    written = [] if output is None or prints_result else shard_paths(output, shards)
    with open_job(words, arguments) as job, ExitStack() as stack:
        if prints_result:  # Workers cannot reach standard output, and a job may fail halfway.
            output = stack.enter_context(runner.scratch_file(job.options, ".csv"))
        elif report and output is None:  # the report is made from the written result
            output = stack.enter_context(runner.scratch_file(job.options, ".parquet"))
        write = None if output is None else WriteTable(output, shards=shards)
        job.inputs.check_repeats(job.allow_repeats)
        arguments |= _arguments_from_files(job, registration, arguments)

        def run(query: Query) -> Summary:
            def build(updates: beam.PCollection[Any]) -> list[Any]:
                result, summary = updates | query.with_summary()
                return (
                    [summary] if write is None else [summary, empty_summary_after(result | write)]
                )

            return job.run(build, write, [*written, *report_paths], job.inputs.files)

        query = _build_query(job, registration, arguments)
        try:
            summary = run(query)
        except GraphSketchError as error:
            fallback = registration.fallback
            if fallback is None or not _applies(fallback, error, job, arguments):
                raise
            _LOG.warning(fallback.warning)
            query = _build_query(job, registration, {**arguments, **fallback.arguments})
            summary = run(query)
            summary["passes"] += 1  # that of the first attempt
        if report and output:
            summary["seconds"] = time.perf_counter() - started
            _verify_and_report(job, query, summary, shard_paths(output, shards), report_paths[0])
        if prints_result and output:
            with open_file(output) as result:
                print_result(result)
        return summary, [*written, report] if report else written


def _arguments_from_files(
    job: Job, registration: Registration, arguments: dict[str, Any]
) -> dict[str, Any]:
    """Reads the files that options such as --pairs name, and returns their contents by argument."""
    assert registration.command
    contents = {}
    for option in registration.command.options:
        path = arguments.get(option.argument)
        if option.reader and path:
            job.inputs.files += find(path)  # so that no output may replace the file
            read = option.reader.load()
            contents[option.argument] = read(path)
    return contents


def _build_query(job: Job, registration: Registration, arguments: dict[str, Any]) -> Query:
    """Constructs the query, and checks that it can use any saved sketches among the inputs."""
    arguments = arguments | {"batched": True}
    if job.inputs.sketches:
        for name, default in registration.defaults_for_saved_sketches.items():
            if arguments.get(name) is None:
                arguments[name] = default
    query: Query = job.construct(registration.transform.load(), arguments)
    job.check_sketch(stages_of(query)[-1].sketch)
    job.declare_weights(uses_weights(query))
    warning = registration.warning(query) if registration.warning else None
    if warning:
        _LOG.warning(warning)
    return query


def _applies(fallback: Fallback, error: Exception, job: Job, arguments: dict[str, Any]) -> bool:
    """Whether to try again. A saved sketch allows no further pass, and a user's choice stands."""
    is_set_by_user = any(arguments.get(name) is not None for name in fallback.arguments)
    return isinstance(error, fallback.error) and not job.inputs.sketches and not is_set_by_user


def _verify_and_report(
    job: Job, query: Query, summary: Summary, result_paths: list[str], report_path: str
) -> None:
    """Verifies the result if possible, adds the verdict to `summary`, and writes the report."""
    # The checks import many algorithms, which a run without a report has no use for.
    from beam_graphsketch.cli.handlers.verify import verify_if_possible

    verification = verify_if_possible(job, query, summary, result_paths)
    summary["passes"] += verification["passes"]
    summary["not_checked"] = verification["not_checked"]
    if "verified" in verification:
        summary["verified"] = verification["verified"]
        if not verification["verified"]:
            _LOG.warning("the result breaks its promise; see the report")
    write_report(report_path, _title(job), summary, verification, read_result(result_paths))


def _title(job: Job) -> str:
    first, *others = (os.path.basename(file.name) for file in job.inputs.files)
    title = f"graphsketch {click.get_current_context().info_name} {first}"
    return f"{title} and {len(others)} more" if others else title
