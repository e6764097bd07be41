"""The work behind each command that asks a question of a log."""

import logging
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import apache_beam as beam
import click

import beam_graphsketch as gs
from beam_graphsketch.cli import runner
from beam_graphsketch.cli.inputs import no_figures
from beam_graphsketch.cli.job import Job, job_of
from beam_graphsketch.cli.report import checked_page, write_report
from beam_graphsketch.errors import InputError, RepeatedEdgesError
from beam_graphsketch.graphs.results.types import Summary
from beam_graphsketch.io.edges.read_edges import read_pairs
from beam_graphsketch.io.filesystem import find
from beam_graphsketch.io.tables.read_result import read_result
from beam_graphsketch.io.tables.write_table import WriteTable, shard_paths


def run_query(
    name: str,
    words: Sequence[str],
    output: str | None,
    shards: int,
    report: str | None,
    **arguments: Any,
) -> tuple[Summary, list[str]]:
    """Read, ask and write. Returns the summary and the files written."""
    started = time.perf_counter()
    pages = [checked_page(report)] if report else []
    if output is None and shards != 1:
        raise InputError("--shards has no meaning without -o")
    with job_of(words, arguments) as job, ExitStack() as stack:
        written = [] if output is None else shard_paths(output, shards)
        if report and output is None:
            output = stack.enter_context(runner.scratch_file(job.options, ".parquet"))
        write = None if output is None else WriteTable(output, shards=shards)
        query = _query(job, name, arguments)

        def build(updates: beam.PCollection[Any]) -> list[Any]:
            result, summary = updates | query.with_summary()
            return [summary] if write is None else [summary, no_figures(result | write)]

        try:
            summary = job.run(build, write, [*written, *pages], job.inputs.files)
        except RepeatedEdgesError:
            if name != "MinCut" or arguments["method"] or job.inputs.sketches:
                raise
            logging.getLogger(__name__).warning(
                "edges repeat too unevenly for one pass, so the log is read twice more; give"
                " --method two-pass to start with those"
            )
            query = _query(job, name, arguments | {"method": "two-pass"})
            summary = job.run(build, write, [*written, *pages], job.inputs.files)
            summary["passes"] += 1
        if report and output:
            summary["seconds"] = time.perf_counter() - started
            _report(job, query, summary, shard_paths(output, shards), pages[0])
        return summary, [*written, *filter(None, [report])]


def _query(job: Job, name: str, arguments: dict[str, Any]) -> Any:
    job.inputs.check_repeats(job.allow_repeats)
    if job.inputs.sketches and name == "CutSparsifier":
        arguments["method"] = arguments["method"] or "simple"
    for option, read in (("pairs", read_pairs), ("check", read_result)):
        if arguments.get(option):
            job.inputs.files += find(arguments[option])
            arguments[option] = read(arguments[option])
    query = job.made(getattr(gs, name), arguments | {"batched": True})
    job.check_sketch(query._stages()[-1].sketch)
    if name == "SpanningForest" and query.weighted is False:
        warning = "the sketch holds no weights, so each is 1; one made with --for forest does"
        logging.getLogger(__name__).warning(warning)
    return query


def _report(job: Job, query: Any, summary: Summary, result: list[str], page: str) -> None:
    """Verify the result if that can be done, note the verdict in the summary, and write a page."""
    from beam_graphsketch.cli.handlers.verify import verified_if_possible

    checked = verified_if_possible(job, query, summary, result)
    summary["passes"] += checked["passes"]
    summary["not_checked"] = checked["not_checked"]
    if "verified" in checked:
        summary["verified"] = checked["verified"]
        if not checked["verified"]:
            logging.getLogger(__name__).warning("the result breaks its promise; see the report")
    write_report(page, _title(job), summary, checked, read_result(result))


def _title(job: Job) -> str:
    first, *others = (os.path.basename(file.name) for file in job.inputs.files)
    command = click.get_current_context().info_name
    return f"graphsketch {command} {first}" + f" and {len(others)} more" * bool(others)
