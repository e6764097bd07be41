"""The work behind each command."""

import logging
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import apache_beam as beam
import click
import pyarrow as pa

import beam_graphsketch as gs
from beam_graphsketch import progress
from beam_graphsketch.algorithms.catalog import SAVED
from beam_graphsketch.cli import runner
from beam_graphsketch.cli.inputs import no_figures, spooled
from beam_graphsketch.cli.job import Job, job_of
from beam_graphsketch.cli.report import write_report
from beam_graphsketch.cli.verifying import CHECKS, Verify, promised, promises_of
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results import Summary
from beam_graphsketch.graphs.synthetic import PlantedLog
from beam_graphsketch.io.drafts import checked_place
from beam_graphsketch.io.files import find, naming
from beam_graphsketch.io.reading import read_pairs
from beam_graphsketch.io.results import read_result, with_promises
from beam_graphsketch.io.saved import WriteSketch
from beam_graphsketch.io.sketch_files import read_manifest, read_run
from beam_graphsketch.io.tables import checked_destination, write_table
from beam_graphsketch.io.writing import WriteTable, shard_paths
from beam_graphsketch.parameters import SketchKind

_OF_ALL_QUERIES = ("seed", "negative", "semantics", "blocks", "memory_budget")
_OF_SKETCHES = ("seed", "representation", "sketch_columns", "k", "lightest", "eps", "oversampling")


def run_query(
    name: str,
    words: Sequence[str],
    output: str | None,
    shards: int,
    report: str | None,
    **arguments: Any,
) -> tuple[Summary, list[str]]:
    """Read, ask and write. Returns the summary and the files written."""
    started, pages = time.perf_counter(), [_checked_page(report)] if report else []
    with job_of(words, arguments) as job, ExitStack() as stack:
        written = [] if output is None else shard_paths(output, shards)
        if report and output is None:
            output, shards = stack.enter_context(runner.scratch_file(job.options, ".parquet")), 1
        write = None if output is None else WriteTable(output, shards=shards)
        query = _query(job, name, arguments)
        promises = promises_of(query)

        def build(updates: beam.PCollection[Any]) -> list[Any]:
            result, summary = updates | query.with_summary()
            if write is None:
                return [summary]
            result |= "Promises" >> beam.Map(with_promises, promises).with_output_types(pa.Table)
            return [summary, no_figures(result | write)]

        summary = job.run(build, write, [*written, *pages], job.inputs.files)
        if report and output:
            summary["seconds"], checked = time.perf_counter() - started, {}
            paths = shard_paths(output, shards)
            if promises["for"] in CHECKS and not job.inputs.sketches and summary["vertices"]:
                shared = {key: getattr(query, key) for key in _OF_ALL_QUERIES}
                checked = _verified(
                    job,
                    Verify(
                        paths=paths, given=promised(promises["for"], promises | summary), **shared
                    ),
                    [],
                )
            write_report(pages[0], _title(job), summary, checked, read_result(paths))
        return summary, [*written, *filter(None, [report])]


def verify(
    words: Sequence[str], report: str | None, given: dict[str, Any], **arguments: Any
) -> tuple[Summary, list[str]]:
    """The last input is the result, and the others are its log."""
    started, pages = time.perf_counter(), [_checked_page(report)] if report else []
    paths, _ = runner.split_words(words)
    if len(paths) < 2:
        raise InputError("give the log, and after it the result")
    log_words = list(words)
    del log_words[len(words) - 1 - list(words)[::-1].index(paths[-1])]
    with job_of(log_words, arguments) as job:
        if job.inputs.sketches:
            raise InputError("a result is verified against its log, not against a saved sketch")
        job.inputs.files += find(paths[-1])
        result = [file.path for file in find(paths[-1])]
        checked = _verified(
            job, job.made(Verify, arguments | {"paths": result, "given": given}), pages
        )
    if report:
        timed = checked | {"seconds": time.perf_counter() - started}
        write_report(
            pages[0], f"graphsketch verify {paths[-1]}", timed, checked, read_result(result)
        )
    del checked["plots"]
    return checked, [report] if report else []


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


def _verified(job: Job, query: Verify, pages: list[str]) -> Summary:
    def build(updates: beam.PCollection[Any]) -> list[Any]:
        return [(updates | query.with_summary())[1]]

    return job.run(build, None, pages, job.inputs.files)


def _checked_page(path: str) -> str:
    if not path.lower().endswith((".html", ".htm")):
        raise InputError(f"{path}: the name of a report must end in .html")
    return checked_place(path)


def _title(job: Job) -> str:
    first, *others = (os.path.basename(file.name) for file in job.inputs.files)
    command = click.get_current_context().info_name
    return f"graphsketch {command} {first}" + f" and {len(others)} more" * bool(others)


def save_sketch(
    words: Sequence[str], output: str, kind: SketchKind | None = None, **arguments: Any
) -> tuple[Summary, list[str]]:
    """Add up logs and saved sketches. The output may replace one of the sketches."""
    is_merge = "subtract" in arguments
    with job_of(words, arguments) as job:
        if is_merge and job.inputs.log_files:
            log = job.inputs.log_files[0].name
            raise InputError(f"{log}: this is no saved sketch; `graphsketch sketch` takes logs")
        saved = job.inputs.sketches
        sketch_type = (
            type(saved._template) if saved and not kind else SAVED[kind or "components"].type
        )
        fixed = SAVED[kind].fixed if kind else {}
        chosen = {name: arguments.pop(name, None) for name in _OF_SKETCHES}
        job.check_sketch(sketch := job.made(sketch_type, chosen | fixed))
        write = WriteSketch(output, sketch, allow_repeats=job.allow_repeats, **arguments)
        figures = job.run(
            lambda updates: [no_figures(updates | write)], write, [output], job.inputs.log_files
        )
    manifest, _ = read_manifest(*find(output))
    return manifest.figures | {"passes": 1, "seed": sketch.parameters["seed"]} | figures, [output]


def describe_sketch(path: str) -> dict[str, Any]:
    """What a saved sketch holds, once every checksum has been checked."""
    with spooled([path], None) as paths:
        file, *others = find(paths)
        if others:
            raise InputError(f"{path}: names {len(others) + 1} files; give one")
        with naming(file.name):
            manifest, start = read_manifest(file)
            for run in manifest.runs:
                for _ in read_run(file.path, start, run, manifest.template()):
                    progress.report("Checking")
    sources = [{"name": name, "times": times} for _, name, times, _ in manifest.sources]
    shards = sum(run.shard is not None for run in manifest.runs)
    return {
        "kind": manifest.kind,
        **manifest.figures,
        **manifest.parameters,
        "shards": shards,
        "sources": sources,
    }


def write_log(output: str, **shape: Any) -> Summary:
    log, path = PlantedLog(**shape), checked_destination(output)

    def batches() -> Iterator[pa.Table]:
        for batch in log.batches():
            yield batch
            progress.report("Writing", len(batch), log.updates)

    write_table(batches(), log.SCHEMA, path)
    return {
        "vertices": log.vertices,
        "updates": log.updates,
        "deletions": log.deleted,
        "components": log.components,
        "seed": log.seed,
    }
