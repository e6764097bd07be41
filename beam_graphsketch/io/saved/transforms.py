"""ReadSketch and WriteSketch."""

import contextlib
import logging
import os
import uuid
from collections import Counter
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa

from beam_graphsketch import progress
from beam_graphsketch.algorithms.framework.registry import kind_of, kinds_of
from beam_graphsketch.errors import InputError
from beam_graphsketch.io import atomic_write
from beam_graphsketch.io.filesystem import SHARDS_SUFFIX, File, Paths, is_local, matches_of, naming
from beam_graphsketch.io.saved import provenance
from beam_graphsketch.io.saved.file_format import (
    FIGURES,
    SHARD_NAME,
    Manifest,
    Run,
    entry_of,
    is_sketch,
    read_manifest,
    read_run,
    shard_path,
)
from beam_graphsketch.io.saved.provenance import Source
from beam_graphsketch.io.tables.write_table import path_for_window
from beam_graphsketch.parameters import (
    DEFAULT_MEMORY_BUDGET,
    DEFAULT_SHARD_BYTES,
    Semantics,
    check_choice,
    checked_integer,
)
from beam_graphsketch.sketches.ingest.updates import table_of_rows
from beam_graphsketch.sketches.vertex_sketches import VertexSketches
from beam_graphsketch.transforms.coders import coded
from beam_graphsketch.transforms.combiners import template_of
from beam_graphsketch.transforms.engine.sketch_pass import SketchPass, fragment_messages
from beam_graphsketch.transforms.engine.windowing import at_end_of, fires_once, is_global
from beam_graphsketch.transforms.set_semantics import latest_updates


class ReadSketch(beam.PTransform[Any, Any]):
    """Reads saved sketches, and yields their pieces in the global window.

    Every linear transform of one pass takes these, also flattened together with new updates. Its
    arguments must agree with `parameters`. The manifests are read and compared at once.

    Args:
        paths: One or more files, folders or globs, on any Beam filesystem.
        subtract: Sketches to take away from the others.
        allow_repeats: Only warn if two of the sketches hold the same log.
    """

    def __init__(self, paths: Paths, *, subtract: Paths = (), allow_repeats: bool = False) -> None:
        super().__init__()
        self._saved: list[tuple[File, int, Manifest, int]] = []
        for sign, files in ((1, matches_of(paths)), (-1, matches_of(subtract) if subtract else [])):
            for file in files:
                with naming(file.name):
                    self._saved.append((file, sign, *read_manifest(file)))
        self._template = self._saved[0][2].template()
        self._check(self._template, self._saved[0][0].name)
        sources = [
            Source(digest, name, sign * times, is_set, file.name)
            for file, sign, manifest, _ in self._saved
            for digest, name, times, is_set in manifest.sources
        ]
        self._sources = provenance.netted(sources, allow_repeats)
        for source in self._sources if subtract else ():
            if source.times < 0:
                warning = "%s is subtracted, though the other sketches do not hold it"
                logging.getLogger(__name__).warning(warning, source.name)

    @property
    def parameters(self) -> dict[str, Any]:
        """Of the sketches: the arguments for their class."""
        return dict(self._saved[0][2].parameters)

    def expand(self, pipeline: Any) -> beam.PCollection[Any]:
        runs = [
            ((at, run.shard or ""), (*file, sign, start, *run))
            for at, (file, sign, manifest, start) in enumerate(self._saved)
            for run in manifest.runs
        ]
        reading = beam.FlatMap(_read, self._template).with_output_types(coded(self._template))
        pieces = (
            pipeline
            | beam.Create(runs, reshuffle=False).with_output_types(tuple[tuple[int, str], Any])
            | "Spread" >> beam.GroupByKey()
            | "Read" >> reading
        )
        provenance.mark(pieces, self._sources.copy)
        return pieces

    def _check(self, like: Any, whose: str) -> None:
        for file, _, manifest, _ in self._saved:
            if type(manifest.template()) is not type(like):
                raise InputError(
                    f"{file.name}: it was made with --for {manifest.kind}, but {whose} goes with"
                    f" --for {' or '.join(kinds_of(like))}"
                )
            for name, wanted in like.parameters.items():
                if (found := manifest.parameters[name]) != wanted:
                    hint = " (it is set by --for)" * (name == "weighted")
                    raise InputError(
                        f"{file.name}: its {name} is {found!r}{hint}, but that of {whose} is"
                        f" {wanted!r}; only like sketches add up"
                    )


def _read(group: Any, like: Any) -> Any:
    ((path, size, sign, start, *run),) = group[1]
    with naming(File(path, size).name):
        for piece in read_run(path, start, Run(*run), like):
            progress.report("Reading sketches")
            yield piece if sign > 0 else piece.empty_like().subtract(piece)


class WriteSketch(beam.PTransform[Any, Any]):
    """Sketches updates, adds in any sketches among them, saves the sum and yields its path.

    The file appears whole or not at all, and may be one that the pipeline reads. Each fixed,
    sliding or session window gets its own, `NAME-START-END.EXT`.
    Multiplicities may be negative.

    Args:
        path: On any Beam filesystem; by custom it ends in .sketch.
        sketch: A sketch whose type and parameters to use; `ConnectivitySketch()` by default.
            One for `SpanningForest` has `weighted=True`.
        semantics: As for `ConnectedComponents`. With "set" the sketch adds up with no other.
        allow_repeats: Only warn if the input holds one log twice, as far as can be told: files
            and sketches are followed from ReadEdges and ReadSketch through Flattens.
        shard_bytes: A larger sketch is written by many workers, into the folder `PATH.shards`.
        blocks, memory_budget: As for `SketchPass`.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        sketch: VertexSketches[Any] | None = None,
        *,
        semantics: Semantics = "count",
        allow_repeats: bool = False,
        shard_bytes: int = DEFAULT_SHARD_BYTES,
        blocks: int | None = None,
        memory_budget: int = DEFAULT_MEMORY_BUDGET,
    ) -> None:
        super().__init__()
        check_choice("semantics", semantics, Semantics)
        self._path = atomic_write.checked_place(path)
        self._job = atomic_write.new_job()
        _check_replaceable(self._path)
        self._template = template_of(sketch)
        kind_of(self._template)
        self._semantics = semantics
        self._allow_repeats = allow_repeats
        self._shard_bytes = checked_integer("shard_bytes", shard_bytes, 1)
        self._pass = SketchPass(self._template, blocks=blocks, memory_budget=memory_budget)

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        if not fires_once(updates):
            raise InputError("WriteSketch needs one pane for each window: no trigger, no lateness")
        found = provenance.of_collection(updates, os.path.basename(self._path))
        sources = [source[:4] for source in provenance.netted(found, self._allow_repeats)]
        if self._semantics == "set":
            updates = latest_updates(updates, self._template.parameters["seed"])
            sources = [(uuid.uuid4().hex, os.path.basename(self._path), 1, True)]
        # An empty collection still gets its file. The readers never yield one.
        if is_global(updates) and any(source.holder == provenance.PIPELINE for source in found):
            seed = updates.pipeline | beam.Create([None], reshuffle=False)
            nothing = seed | "Seed" >> beam.Map(lambda _: table_of_rows([])).with_output_types(
                pa.Table
            )
            updates = (updates, nothing) | beam.Flatten()
        writing = beam.ParDo(_WriteShards(self._path, self._shard_bytes))
        return (
            fragment_messages(self._pass, updates).unkeyed()
            | "Write shards" >> writing.with_output_types(tuple[int, Any])
            | "Wait for all" >> beam.GroupByKey()
            | "Commit" >> beam.Map(_commit, self._path, self._job, self._template, sources)
        )

    def _discard_drafts(self) -> None:
        atomic_write.discard(self._path, self._job)


def _check_replaceable(path: str) -> None:
    """A forgotten name after -o would make a log the output."""
    if is_local(path) and os.path.exists(path):
        file = File(path, os.path.getsize(path))
        with naming(path):
            if file.size and not is_sketch(file):
                raise InputError("is there already and is no sketch, so it is not replaced")


class _WriteShards(beam.DoFn):
    """Yields the figures of each piece, with its bytes if the sketch is small; and each shard."""

    def __init__(self, path: str, shard_bytes: int) -> None:
        self._path = path
        self._shard_bytes = shard_bytes

    def start_bundle(self) -> None:
        self._waiting: dict[Any, list[bytes]] = {}

    def process(self, message: Any, window: Any = beam.DoFn.WindowParam) -> Any:
        progress.report("Writing")
        for piece in message.payload:
            data = piece.to_bytes()
            is_small = len(data) <= message.completeness * self._shard_bytes
            yield (
                0,
                (piece.stats() | {"sketch_bytes": len(data)}, data if is_small else None, None),
            )
            if not is_small:
                self._waiting.setdefault(window, []).append(data)
        if sum(len(data) for some in self._waiting.values() for data in some) >= self._shard_bytes:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        while self._waiting:
            window, pieces = self._waiting.popitem()
            shard = uuid.uuid4().hex
            # Under a new name, so that it means nothing until a manifest lists it.
            path = path_for_window(self._path, window)
            with naming(path), atomic_write.created(shard_path(path, shard)) as sink:
                for data in pieces:
                    sink.write(data)
            yield at_end_of(window, (0, ({}, None, (shard, list(map(entry_of, pieces))))))


def _commit(
    group: Any,
    path: str,
    job: str,
    template: Any,
    sources: list[tuple[str, str, int, bool]],
    window: Any = beam.DoFn.WindowParam,
) -> str:
    figures = Counter(dict.fromkeys(FIGURES, 0))
    pieces = []
    runs = []
    for counts, data, run in group[1]:
        figures.update(counts)
        pieces += [data] if data else []
        runs += [Run(*run)] if run else []
    pieces.sort()  # so that equal sketches give equal files
    figures["updates"] = figures.pop("mentions", 0) // 2
    if (own := path_for_window(path, window)) != path:
        name = os.path.basename(own)
        sources = [
            (uuid.uuid5(uuid.UUID(digest), name).hex, name, times, is_set)
            for digest, _, times, is_set in sources
        ]
    runs = [Run(None, list(map(entry_of, pieces))), *runs]
    manifest = Manifest(kind_of(template), template.parameters, dict(figures), sources, runs)
    with atomic_write.drafted(own, job) as (draft, sink):
        for data in (manifest.to_bytes(), *pieces):
            sink.write(data)
    atomic_write.publish([(draft, own)])
    _remove_other_shards(own, {run.shard for run in runs})
    return own


def _remove_other_shards(path: str, kept: set[str | None]) -> None:
    """Those of an earlier sketch, and of bundles that failed. One that stays does no harm."""
    atomic_write.remove_from(
        path + SHARDS_SUFFIX, lambda name: SHARD_NAME.fullmatch(name) and name not in kept
    )
    with contextlib.suppress(OSError):
        os.rmdir(path + SHARDS_SUFFIX)
