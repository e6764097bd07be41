"""Implements the commands `sketch`, `merge` and `info`."""

from collections.abc import Sequence
from typing import Any

from beam_graphsketch import progress
from beam_graphsketch.algorithms.framework.registry import SAVED, with_fixed
from beam_graphsketch.cli import runner
from beam_graphsketch.cli.inputs import empty_summary_after, spooled
from beam_graphsketch.cli.job import open_job
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results.types import Summary
from beam_graphsketch.io import atomic_write
from beam_graphsketch.io.filesystem import find, naming_errors
from beam_graphsketch.io.saved import history
from beam_graphsketch.io.saved.file_format import read_manifest, read_run
from beam_graphsketch.io.saved.transforms import WriteSketch
from beam_graphsketch.parameters import SketchKind

# The command's arguments that go to the sketch's constructor. The rest go to `WriteSketch`.
_SKETCH_ARGUMENTS = (
    "seed",
    "representation",
    "sketch_columns",
    "k",
    "lightest",
    "eps",
    "oversampling",
)


def save_sketch(
    words: Sequence[str], output: str, kind: SketchKind | None = None, **arguments: Any
) -> tuple[Summary, list[str]]:
    """Adds up logs and saved sketches, and returns the summary and the files written.

    The output may replace one of the input sketches, but not a log or a list of vertices.
    """
    is_merge = "subtract" in arguments  # Only `merge` has this option.
    with open_job(words, arguments) as job:
        if is_merge and job.inputs.log_files:
            log = job.inputs.log_files[0].name
            raise InputError(f"{log}: this is no saved sketch; `graphsketch sketch` takes logs")
        if job.inputs.sketches and not kind:
            sketch_type = type(job.inputs.sketches.template)
        else:
            sketch_type = SAVED[kind or "components"].type
        chosen = {name: arguments.pop(name, None) for name in _SKETCH_ARGUMENTS}
        if kind:
            chosen = with_fixed(kind, chosen)
        sketch = job.construct(sketch_type, chosen)
        job.check_sketch(sketch)
        job.declare_weights(sketch.uses_weights)
        write = WriteSketch(output, sketch, allow_repeats=job.allow_repeats, **arguments)
        path = atomic_write.checked_output_path(output)
        # A worker warns when it keeps the old sketch, but only one in this process is heard.
        old = None if runner.is_in_process(job.options) else history.existing_file(path)
        kept = history.kept_path(old) if old else None
        stats = job.run(
            lambda updates: [empty_summary_after(updates | write)],
            write,
            [output],
            job.inputs.log_files + job.inputs.vertex_files,
        )
    if kept:
        history.announce(path, kept)
    manifest, _ = read_manifest(*find(output))
    summary = manifest.stats | {"passes": 1, "seed": sketch.parameters["seed"]} | stats
    return summary, [output]


def describe_sketch(path: str) -> dict[str, Any]:
    """Verifies every checksum of a saved sketch, and returns a description of it."""
    with spooled([path], None) as paths:
        file, *others = find(paths)
        if others:
            raise InputError(f"{path}: names {len(others) + 1} files; give one")
        with naming_errors(file.name):
            manifest, start = read_manifest(file)
            for run in manifest.runs:
                for _ in read_run(file.path, start, run, manifest.template()):
                    progress.report("Checking")
    sources = [{"name": name, "times": times} for _, name, times, _ in manifest.sources]
    shards = sum(run.shard is not None for run in manifest.runs)
    return {
        "kind": manifest.kind,
        **manifest.stats,
        **manifest.parameters,
        "passes": 1,
        "shards": shards,
        "sources": sources,
    }
