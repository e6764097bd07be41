"""The saved sketches that a job reads: the internal interface of `ReadSketch` and the command."""

import functools
import logging
from typing import Any, NamedTuple

import apache_beam as beam

from beam_graphsketch import progress
from beam_graphsketch.algorithms.framework.registry import kinds_of
from beam_graphsketch.errors import InputError
from beam_graphsketch.io.filesystem import File, Paths, matches_of, naming_errors
from beam_graphsketch.io.saved import provenance
from beam_graphsketch.io.saved.file_format import Manifest, Run, read_manifest, read_run
from beam_graphsketch.io.saved.provenance import Source
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.coders import register_sketch_coder


class _SketchFile(NamedTuple):
    file: File
    sign: int
    """1 if the sketch is added, and -1 if it is subtracted."""
    manifest: Manifest
    start: int
    """The offset at which the manifest ends."""


class SavedSketches:
    """A sum of saved sketches whose manifests have been read and found compatible.

    It takes the arguments of `ReadSketch`.

    Attributes:
        template: An empty sketch of their common type and parameters.
        sources: The logs and pipelines that the sum contains, each with its net count.
    """

    def __init__(self, paths: Paths, *, subtract: Paths = (), allow_repeats: bool = False) -> None:
        signed_files = [(file, 1) for file in matches_of(paths)]
        if subtract:
            signed_files += [(file, -1) for file in matches_of(subtract)]
        self._files: list[_SketchFile] = []
        for file, sign in signed_files:
            with naming_errors(file.name):
                manifest, start = read_manifest(file)
            self._files.append(_SketchFile(file, sign, manifest, start))

        first = self._files[0]
        self.template = first.manifest.template()
        self.check_compatible(self.template, first.file.name)

        sources = [
            source
            for saved in self._files
            for source in _sources_in(saved.manifest, saved.file, saved.sign)
        ]
        self.sources = provenance.net_sources(sources, allow_repeats)
        self._totals = provenance.totals_of(sources)
        if subtract:
            for source in self.sources:
                if source.times < 0:
                    warning = "%s is subtracted, though the other sketches do not hold it"
                    logging.getLogger(__name__).warning(warning, source.name)

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments with which the sketches were constructed."""
        return dict(self._files[0].manifest.parameters)

    def check_compatible(self, expected: Accumulator, owner: str) -> None:
        """Raises an `InputError` unless every sketch has the type and parameters of `expected`.

        `owner` tells the user where `expected` comes from, such as a file or "this command".
        """
        for saved in self._files:
            manifest = saved.manifest
            if type(manifest.template()) is not type(expected):
                raise InputError(
                    f"{saved.file.name}: it was made with --for {manifest.kind}, but {owner} goes"
                    f" with --for {' or '.join(kinds_of(expected))}"
                )
            for name, wanted in expected.parameters.items():
                found = manifest.parameters[name]
                if found != wanted:
                    hint = " (it is set by --for)" if name == "weighted" else ""
                    raise InputError(
                        f"{saved.file.name}: its {name} is {found!r}{hint}, but that of {owner} is"
                        f" {wanted!r}; only sketches with the same parameters add up"
                    )

    def read(self, pipeline: Any) -> beam.PCollection[Any]:
        """Adds the steps that read the fragments. This is the body of a composite transform."""
        keyed_runs = []
        for index, (file, sign, manifest, start) in enumerate(self._files):
            for run in manifest.runs:
                # Each run has a key of its own, so that the runs are spread over the workers.
                key = (index, run.shard or "")
                value = (file.path, file.size, sign, start, run.shard, run.fragments)
                keyed_runs.append((key, value))
        create = beam.Create(keyed_runs, reshuffle=False)
        reading = beam.FlatMap(_read_fragments, self.template)
        fragments = (
            pipeline
            | create.with_output_types(tuple[tuple[int, str], Any])
            | "Spread" >> beam.GroupByKey()
            | "Read" >> reading.with_output_types(register_sketch_coder(self.template))
        )
        on_workers = functools.partial(self._read_sources, pipeline)
        provenance.mark(fragments, provenance.Origin(self._totals, on_workers=on_workers))
        return fragments

    def _read_sources(self, pipeline: Any, label: str) -> beam.PCollection[Any]:
        """Adds the steps that read the sources from the manifests again."""
        files = [(saved.file.path, saved.file.size, saved.sign) for saved in self._files]
        create = beam.Create(files, reshuffle=False)
        reading = beam.FlatMapTuple(_read_sources).with_output_types(Any)
        return pipeline.pipeline | f"{label}.Files" >> create | label >> reading


class ReadSavedSketches(beam.PTransform[Any, Any]):
    """Reads `SavedSketches` as `ReadSketch` does, and under the same label."""

    def __init__(self, sketches: SavedSketches) -> None:
        super().__init__("ReadSketch")
        self._sketches = sketches

    def expand(self, pipeline: Any) -> beam.PCollection[Any]:
        return self._sketches.read(pipeline)


def _sources_in(manifest: Manifest, file: File, sign: int) -> list[Source]:
    return [
        Source(digest, name, sign * times, is_set, file.name)
        for digest, name, times, is_set in manifest.sources
    ]


def _read_sources(path: str, size: int, sign: int) -> list[Any]:
    file = File(path, size)
    with naming_errors(file.name):
        manifest, _ = read_manifest(file)
    return [tuple(source) for source in _sources_in(manifest, file, sign)]


def _read_fragments(group: Any, template: Any) -> Any:
    """Yields the fragments of one run, negated if their sketch is subtracted."""
    _, values = group
    ((path, size, sign, start, shard, entries),) = values
    with naming_errors(File(path, size).name):
        for fragment in read_run(path, start, Run(shard, entries), template):
            progress.report("Reading sketches")
            yield fragment if sign > 0 else fragment.empty_like().subtract(fragment)
