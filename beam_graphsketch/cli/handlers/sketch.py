"""The work behind `sketch`, `merge` and `info`."""

from collections.abc import Sequence
from typing import Any

from beam_graphsketch import progress
from beam_graphsketch.algorithms.framework.registry import SAVED, with_fixed
from beam_graphsketch.cli.inputs import no_figures, spooled
from beam_graphsketch.cli.job import job_of
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results.types import Summary
from beam_graphsketch.io.filesystem import find, naming
from beam_graphsketch.io.saved.file_format import read_manifest, read_run
from beam_graphsketch.io.saved.transforms import WriteSketch
from beam_graphsketch.parameters import SketchKind

_OF_SKETCHES = ("seed", "representation", "sketch_columns", "k", "lightest", "eps", "oversampling")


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
        chosen = {name: arguments.pop(name, None) for name in _OF_SKETCHES}
        job.check_sketch(
            sketch := job.made(sketch_type, with_fixed(kind, chosen) if kind else chosen)
        )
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
        "passes": 1,
        "shards": shards,
        "sources": sources,
    }
