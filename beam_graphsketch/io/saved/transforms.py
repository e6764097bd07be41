"""The `ReadSketch` and `WriteSketch` transforms."""

import contextlib
import os
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa

from beam_graphsketch import progress
from beam_graphsketch.algorithms.framework.registry import kind_of
from beam_graphsketch.errors import InputError
from beam_graphsketch.io import atomic_write
from beam_graphsketch.io.filesystem import SHARDS_SUFFIX, Paths, is_local, naming_errors
from beam_graphsketch.io.saved import history, provenance
from beam_graphsketch.io.saved.file_format import (
    SHARD_NAME,
    STAT_NAMES,
    Manifest,
    Run,
    entry_of,
    is_named_as_sketch,
    shard_path,
    starts_as_sketch,
)
from beam_graphsketch.io.saved.saved_sketches import SavedSketches
from beam_graphsketch.io.storage import file_list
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
from beam_graphsketch.transforms.combiners import template_of
from beam_graphsketch.transforms.engine.sketch_pass import SketchPass, fragment_messages
from beam_graphsketch.transforms.engine.windowing import at_end_of, fires_once, is_global
from beam_graphsketch.transforms.set_semantics import latest_updates


class ReadSketch(beam.PTransform[Any, Any]):
    """Reads sketches that `WriteSketch` or the command has saved.

    The output can replace the log as the input of any query that builds a linear sketch in one
    pass, and it may be flattened together with new updates. The query's arguments must agree with
    `parameters`. docs/saved.md lists which kind of sketch serves which query.

    Example:
        saved = gs.ReadSketch(["monday.sketch", "tuesday.sketch"])
        components = pipeline | saved | gs.ConnectedComponents(**saved.parameters)

    Args:
        paths: The sketches to add: one or more files, folders or globs, on any Beam filesystem.
        subtract: The sketches to subtract from their sum, given in the same way.
        allow_repeats: If True, it is only a warning when two of the sketches hold the same log.

    Returns:
        A bounded PCollection of sketch fragments in the global window. Each is a sketch of some of
        the vertices, and together they add up to the whole.

    Raises:
        InputError: At construction, if a manifest cannot be read, if the sketches differ in kind
            or parameters, or if they hold the same log twice. At run time, if a fragment is
            damaged or a shard is missing.
    """

    def __init__(self, paths: Paths, *, subtract: Paths = (), allow_repeats: bool = False) -> None:
        super().__init__()
        self._sketches = SavedSketches(paths, subtract=subtract, allow_repeats=allow_repeats)

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments with which the sketches were constructed, such as `seed`."""
        return self._sketches.parameters

    def expand(self, pipeline: Any) -> beam.PCollection[Any]:
        return self._sketches.read(pipeline)


class WriteSketch(atomic_write.AtomicWrite):
    """Sketches edge updates and saves the sketch, to be queried or added to later.

    The input may also contain sketches, such as those from `ReadSketch`, which are added in. Edges
    may have negative multiplicities, as in a day's log that deletes older edges. The write is
    atomic, so the output may be a file that the same pipeline reads. If the file holds a sketch
    with sources that the input lacks, that one is kept beside it as `_NAME.replaced-DIGEST`, with a
    warning.

    Each fixed, sliding or session window gets its own file, `NAME-START-END.EXT`, so the input may
    be unbounded. Triggers and allowed lateness are refused.

    Example:
        updates | gs.WriteSketch("monday.sketch", gs.ConnectivitySketch(seed=7))

    Args:
        path: The output file, on any Beam filesystem. By convention it ends in .sketch.
        sketch: A sketch whose type and parameters to use, `ConnectivitySketch()` by default. For a
            `SpanningForest` with weights, it needs `weighted=True`.
        semantics: "count" adds up the deltas of an edge, and "set" lets its latest update decide.
            A sketch that is saved with "set" cannot be added to any other.
        allow_repeats: If True, it is only a warning when the input holds the same log twice. This
            is detected for input that comes from `ReadEdges` and `ReadSketch`, directly or through
            Flattens.
        shard_bytes: A sketch larger than this is written by many workers, as shards in the folder
            `PATH.shards`. That folder must be copied together with the file.
        blocks: The number of ranges of vertex keys that are merged in parallel, as in `SketchPass`.
        memory_budget: The bytes of sketches and buffered updates that a worker process may hold,
            as in `SketchPass`.

    Returns:
        A PCollection with the path of the file, one per window.

    Raises:
        InputError: When the pipeline is built, if the path cannot be written or is a local file
            other than a sketch, if the sketch is of a type that cannot be saved, if the input
            holds a log twice, or if a window can have several panes.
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
        check_choice("semantics", semantics, Semantics)
        super().__init__(atomic_write.checked_output_path(path))
        _check_replaceable(self._path)
        self._template = template_of(sketch)
        kind_of(self._template)  # Raises if this type of sketch cannot be saved.
        self._semantics = semantics
        self._allow_repeats = allow_repeats
        self._shard_bytes = checked_integer("shard_bytes", shard_bytes, 1)
        self._pass = SketchPass(self._template, blocks=blocks, memory_budget=memory_budget)

    def expand(self, updates: beam.PCollection[Any]) -> beam.PCollection[Any]:
        if not fires_once(updates):
            raise InputError("WriteSketch needs one pane for each window: no trigger, no lateness")
        origins = provenance.origins_of(updates, os.path.basename(self._path))
        provenance.check_repeats(origins, self._allow_repeats)
        if self._semantics == "set":
            name = os.path.basename(self._path)
            sources: Any = [(uuid.uuid4().hex, name, 1, True, provenance.PIPELINE)]
            updates = latest_updates(updates, self._template.parameters["seed"])
        else:
            sources = _sources_argument(origins, updates.pipeline)
        known = (source for origin in origins for source in origin.sources)
        # An empty table makes the file exist even if there is no update. It is not needed after
        # ReadEdges or ReadSketch, whose output is never empty.
        if is_global(updates) and any(source.holder == provenance.PIPELINE for source in known):
            make_empty = beam.Map(lambda _: table_of_rows([])).with_output_types(pa.Table)
            empty = updates.pipeline | beam.Create([None], reshuffle=False) | "Seed" >> make_empty
            updates = (updates, empty) | beam.Flatten()
        writing = beam.ParDo(_WriteShardsFn(self._path, self._shard_bytes))
        return (
            fragment_messages(self._pass, updates).unkeyed()
            | "Write shards" >> writing.with_output_types(tuple[int, Any])
            | "Wait for all" >> beam.GroupByKey()
            | "Commit" >> beam.Map(_commit, self._path, self._job_id, self._template, sources)
        )


def _sources_argument(origins: list[provenance.Origin], pipeline: beam.Pipeline) -> Any:
    """Returns the fields of all sources: as a list, or as a side input if they are many."""
    is_many = sum(origin.size for origin in origins) > file_list.MAX_NAMED_FILES
    named: list[Any] = []
    parts = []
    for number, origin in enumerate(origins):
        if is_many and origin.on_workers:
            parts.append(origin.on_workers(f"Sources {number}"))
        else:
            named += map(tuple, [*origin.sources, *provenance.of_logs(origin.logs)])
    if not parts:
        return named
    create = beam.Create(named, reshuffle=False).with_output_types(Any)
    parts.append(pipeline | "Other sources" >> create)
    return beam.pvalue.AsList(parts | "All sources" >> beam.Flatten())


def _check_replaceable(path: str) -> None:
    """Refuses to overwrite a local file that is not a sketch.

    If the user forgets the name after -o, a log would otherwise become the output.
    """
    file = history.existing_file(path) if is_local(path) else None
    with naming_errors(path):
        if file and not is_named_as_sketch(file) and not starts_as_sketch(file):
            raise InputError("is there already and is no sketch, so it is not replaced")


class _WriteShardsFn(beam.DoFn):
    """Writes the fragments of a large sketch to shards, and forwards those of a small one.

    Every output has the key 0, so that `_commit` receives all of a window's outputs together. The
    value is a triple `(stats, data, run)`, in one of three forms:

    (stats, bytes, None)  A fragment that goes into the main file.
    (stats, None, None)   A fragment that goes into a shard.
    ({}, None, run)       A shard that has been written, as the fields of a `Run`.
    """

    def __init__(self, path: str, shard_bytes: int) -> None:
        self._path = path
        self._shard_bytes = shard_bytes

    def start_bundle(self) -> None:
        self._unwritten: dict[Any, list[bytes]] = {}

    def process(self, message: Any, window: Any = beam.DoFn.WindowParam) -> Any:
        progress.report("Writing")
        for fragment in message.payload:
            data = fragment.to_bytes()
            stats = fragment.stats() | {"sketch_bytes": len(data)}
            # The completeness of all messages adds up to 1, so each may use that fraction of the
            # main file without knowing the size of the whole sketch.
            if len(data) <= message.completeness * self._shard_bytes:
                yield 0, (stats, data, None)
            else:
                yield 0, (stats, None, None)
                self._unwritten.setdefault(window, []).append(data)
        unwritten_bytes = sum(
            len(data) for fragments in self._unwritten.values() for data in fragments
        )
        if unwritten_bytes >= self._shard_bytes:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        while self._unwritten:
            window, fragments = self._unwritten.popitem()
            # A shard needs no temporary file: its name is new, so it is ignored until a manifest
            # lists it.
            shard = uuid.uuid4().hex
            path = path_for_window(self._path, window)
            with naming_errors(path), atomic_write.new_file(shard_path(path, shard)) as sink:
                for data in fragments:
                    sink.write(data)
            run = (shard, list(map(entry_of, fragments)))
            yield at_end_of(window, (0, ({}, None, run)))


def _commit(
    group: Any,
    path: str,
    job_id: str,
    template: Any,
    source_fields: Iterable[Any],
    window: Any = beam.DoFn.WindowParam,
) -> str:
    """Writes a window's main file from the outputs of `_WriteShardsFn`, and returns its path."""
    stats = Counter(dict.fromkeys(STAT_NAMES, 0))
    fragments = []
    runs = []
    _, outputs = group
    for fragment_stats, data, run in outputs:
        stats.update(fragment_stats)
        if data:
            fragments.append(data)
        if run:
            runs.append(Run(*run))
    fragments.sort()  # Equal sketches then give equal files.
    # An update is counted once at each of its two endpoints.
    stats["updates"] = stats.pop("mentions", 0) // 2
    window_path = path_for_window(path, window)
    totals = provenance.totals_of(provenance.Source(*fields) for fields in source_fields)
    if len(totals) > file_list.MAX_NAMED_FILES:  # A side input has no order.
        totals.sort(key=lambda source: (source.name, source.digest))
    if window_path != path:
        # Windows hold different updates, so their sketches must not look like repeats of a source.
        name = os.path.basename(window_path)
        totals = [
            source._replace(digest=uuid.uuid5(uuid.UUID(source.digest), name).hex, name=name)
            for source in totals
        ]
    sources = [(one.digest, one.name, one.times, one.is_set) for one in totals if one.times]
    runs = [Run(None, list(map(entry_of, fragments))), *runs]
    manifest = Manifest(kind_of(template), template.parameters, dict(stats), sources, runs)
    with atomic_write.temporary_file(window_path, job_id) as (temporary_path, sink):
        for data in (manifest.to_bytes(), *fragments):
            sink.write(data)
    history.keep_if_needed(window_path, manifest, {source.digest for source in totals}, job_id)
    atomic_write.publish([(temporary_path, window_path)])
    _remove_other_shards(window_path, {run.shard for run in runs})
    return window_path


def _remove_other_shards(path: str, kept: set[str | None]) -> None:
    """Removes the shards of an earlier sketch at this path, and those of failed bundles.

    Errors are ignored, because a shard that no manifest lists is never read.
    """
    atomic_write.remove_from(
        path + SHARDS_SUFFIX, lambda name: SHARD_NAME.fullmatch(name) and name not in kept
    )
    with contextlib.suppress(OSError):
        os.rmdir(path + SHARDS_SUFFIX)
