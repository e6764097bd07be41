"""Set semantics: the latest update of an edge decides. This stage holds every edge, in shards."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.ids.hashing import salt_of
from beam_graphsketch.sketches.ids.vertex_ids import keyed
from beam_graphsketch.sketches.ingest.timestamps import whole_and_part
from beam_graphsketch.sketches.ingest.updates import Batch, checked_updates, undictionaried
from beam_graphsketch.transforms.engine.batching import batch_rows, slices_of
from beam_graphsketch.transforms.engine.windowing import check_answerable, fires_once, is_merging
from beam_graphsketch.transforms.event_time import table_with_times

_SHARDS = 64
_EARLIEST = -(2**63)
# What decides between two updates of an edge, most important first. At one time, a deletion wins.
_RANK = ("is_change", "whole", "part", "is_deletion", "weight")


def latest_updates(updates: beam.PCollection[Any], seed: int) -> beam.PCollection[Any]:
    """One update for each edge of a window: with a delta of 1 if it is present, or else 0."""
    check_answerable(updates)
    if is_merging(updates) or not fires_once(updates):
        raise InputError(
            "semantics='set' must see all of an edge's updates at once, so it cannot work with"
            " sessions, triggers or allowed lateness"
        )
    sharding = beam.FlatMap(_sharded, seed).with_output_types(tuple[int, pa.Table])
    return (
        batch_rows(updates, table_with_times, "Batch for edges")
        | "By edge" >> sharding
        | "Gather edges" >> beam.GroupByKey()
        | "Take latest" >> beam.FlatMap(_decided).with_output_types(pa.Table)
    )


def _sharded(batch: Any, seed: int) -> Any:
    if not isinstance(batch, Batch):
        raise InputError("semantics='set' needs the updates; a sketch holds only their sums")
    (table,) = _latest([_ranked(batch, seed)])
    mixed = table["low"].to_numpy() + 3 * table["high"].to_numpy()
    shards = (mixed >> np.uint64(32)) % np.uint64(_SHARDS)
    for shard in np.unique(shards).tolist() or [0]:
        for piece in slices_of(table.filter(shards == shard)):
            yield shard, piece


def _ranked(batch: Batch, seed: int) -> pa.Table:
    updates = checked_updates(batch)
    names = batch.schema.names
    ends = {end: undictionaried(updates[end]) for end in ("src", "dst")}
    src, dst = (
        keyed(ids, salt_of(seed))[0] if len(ids) else np.empty(0, np.uint64)
        for ids in ends.values()
    )
    deltas = updates["delta"].to_numpy() if "delta" in names else np.ones(len(src))
    if "time" in names and batch["time"].null_count:
        raise InputError(
            "semantics='set' needs the time of every update, and one is missing or could not be"
            " read; ReadEdges(with_time=True) names its row"
        )
    if "time" not in names and (deltas < 0).any():
        edge = tuple(ids[int(deltas.argmin())].as_py() for ids in ends.values())
        raise InputError(
            f"set semantics needs a time column to tell whether the deletion of {edge!r} came last"
        )
    untimed = np.full(len(src), _EARLIEST), np.zeros(len(src))
    whole, part = whole_and_part(batch["time"]) if "time" in names else untimed
    weights = updates["weight"] if "weight" in names else np.ones(len(src))
    rank = zip(_RANK, (deltas != 0, whole, part, deltas < 0, weights), strict=True)
    return pa.table(ends | {"low": np.minimum(src, dst), "high": np.maximum(src, dst)} | dict(rank))


def _latest(tables: list[pa.Table]) -> list[pa.Table]:
    """Each edge's deciding row, in one table for each pair of id types."""
    groups: dict[pa.Schema, list[pa.Table]] = {}
    for table in tables:
        groups.setdefault(table.schema, []).append(table)
    tables = [pa.concat_tables(group) for group in groups.values()]
    keys = pa.concat_tables(table.drop_columns(["src", "dst"]) for table in tables)
    low = keys["low"].to_numpy()
    high = keys["high"].to_numpy()
    # One sort finds the edges that repeat, which alone need the sort by every key.
    codes = low * np.uint64(0x9E3779B97F4A7C15) + high
    order = np.argsort(codes)
    is_next_alike = np.append(codes[order][1:] == codes[order][:-1], False)
    repeats = order[is_next_alike | np.roll(is_next_alike, 1)] if len(order) else order
    columns = [keys[name].to_numpy()[repeats] for name in reversed(_RANK)]
    repeats = repeats[np.lexsort([*columns, high[repeats], low[repeats]])]
    is_overruled = (np.diff(low[repeats]) == 0) & (np.diff(high[repeats]) == 0)
    is_kept = np.ones(len(keys), bool)
    is_kept[repeats[:-1][is_overruled]] = False
    masks = np.split(is_kept, np.cumsum([len(table) for table in tables])[:-1])
    return [table.filter(mask) for table, mask in zip(tables, masks, strict=True)]


def _decided(group: Any) -> Any:
    for table in _folded(group[1]):
        is_present = table["is_change"].to_numpy() & ~table["is_deletion"].to_numpy()
        updates = table.select(["src", "dst", "weight"])
        yield from slices_of(updates.append_column("delta", pa.array(is_present.astype(np.int8))))


def _folded(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Holds the edges, and at most as many rows again."""
    held = []
    edges = 2**16
    rows = 0
    for table in tables:
        held.append(table)
        if (rows := rows + len(table)) > 2 * edges:
            held = _latest(held)
            edges = rows = max(2**16, sum(map(len, held)))
    return iter(_latest(held))
