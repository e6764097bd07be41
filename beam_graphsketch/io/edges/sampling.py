"""Reads the first rows of a few splits of a log, from which the method "auto" chooses its plan."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from beam_graphsketch.errors import GraphSketchError
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.filesystem import File, cached, is_local, naming_errors
from beam_graphsketch.io.formats import registry
from beam_graphsketch.sketches.ids.hashing import salt_of
from beam_graphsketch.sketches.ids.vertex_ids import keyed
from beam_graphsketch.transforms.engine.planning import LogSample, deleting_rows

_Item = TypeVar("_Item")

# More splits show a log that changes as it goes, but each delays the start of the job.
_SPLITS = 4
_ROWS_PER_SPLIT = 2**16
# To sample a remote file fetches up to about this much, and is done only as far as that adds at
# most a tenth to the bytes of a pass.
_REMOTE_BYTES_PER_SPLIT = 2**23
_MAX_REMOTE_SHARE = 0.1
# These formats are read several times faster than they are sketched.
_FAST_FORMATS = ("parquet", "arrow", "orc", "zeppelin")
# The share of ends whose vertex occurs only once estimates the share of all ends at vertices that
# the sample lacks (Good and Turing). Below this one, the sample has shown most of the graph.
_MAX_UNSEEN_SHARE = 0.1
# The rows of each table whose ends are counted for that, which takes a sort.
_ROWS_FOR_VERTICES = 2**16


@dataclass
class _Rows:
    """The rows that have been read so far."""

    tables: list[pa.Table] = field(default_factory=list)
    stored_bytes: float = 0
    """The bytes of the files that they took."""
    is_whole: bool = True
    is_slow: bool = False

    def add_bytes(self, count: float) -> None:
        self.stored_bytes += count


def sample_of(files: Sequence[File], template: FileSplit, format: str | None) -> LogSample | None:
    """Samples the files with the options of `template`.

    Returns None if they cannot be read. The error is left to the pass, which will meet it too.
    """
    total_bytes = sum(file.size for file in files)
    files = [file for file in files if not file.is_empty_table]
    is_remote = not all(is_local(file.path) for file in files)
    count = _SPLITS
    if is_remote:
        bytes_per_split = min(_REMOTE_BYTES_PER_SPLIT, max(file.size for file in files))
        count = min(count, int(_MAX_REMOTE_SHARE * total_bytes / max(1, bytes_per_split)))
    chosen = _evenly_spaced(files, count)
    rows = _Rows(is_whole=len(chosen) == len(files), is_slow=is_remote)
    try:
        for file in chosen:
            with naming_errors(file.name), cached(file) as opened:
                split = replace(template, file=opened, report_progress=rows.add_bytes)
                _read_file(split, format or registry.format_of(split), count // len(chosen), rows)
    except GraphSketchError:
        return None

    deletions = sum(len(deleting_rows(table)) for table in rows.tables)
    return LogSample(
        rows=sum(map(len, rows.tables)),
        deletions=deletions,
        is_whole=rows.is_whole,
        estimated_deletions=deletions * total_bytes / (rows.stored_bytes or total_bytes or 1),
        vertices=_vertices_if_few(rows.tables) if deletions and not rows.is_whole else None,
        is_slow=rows.is_slow,
    )


def _read_file(split: FileSplit, format: str, count: int, rows: _Rows) -> None:
    """Adds the top of up to `count` spans of a file to `rows`."""
    spans = registry.spans_of(split, format)
    rows.is_whole &= len(spans) <= count
    rows.is_slow |= format not in _FAST_FORMATS or bool(split.file.codec())
    for start, stop in _evenly_spaced(spans, count):
        items: Any = registry.read(replace(split, start=start, stop=stop), format)
        with closing(items):
            rows.is_whole &= _read_top(items, rows.tables)


def _read_top(items: Iterator[Any], tables: list[pa.Table]) -> bool:
    """Appends the first tables among the items, and returns whether no item is left."""
    count = 0
    for item in items:
        is_table = isinstance(item, pa.Table)
        if is_table and len(item):
            tables.append(item)
        count += len(item) if is_table else 1
        if count >= _ROWS_PER_SPLIT:
            return False
    return True


def _evenly_spaced(items: Sequence[_Item], count: int) -> list[_Item]:
    """Returns up to `count` items. Two or more include the first and the last."""
    positions = np.linspace(0, len(items) - 1, min(count, len(items)))
    return [items[round(position)] for position in positions]


def _vertices_if_few(tables: list[pa.Table]) -> int | None:
    """Returns the number of vertices in the tables, unless the log seems to have many more."""
    columns = (table[end][:_ROWS_FOR_VERTICES] for table in tables for end in ("src", "dst"))
    keys = [keyed(column, salt_of(0))[0] for column in columns]
    ordered = np.sort(np.concatenate(keys))
    starts = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
    counts = np.diff(starts, prepend=0, append=len(ordered))
    return len(counts) if np.count_nonzero(counts == 1) < _MAX_UNSEEN_SHARE * len(ordered) else None
