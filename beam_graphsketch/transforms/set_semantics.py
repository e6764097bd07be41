"""Set semantics: an edge is present if its latest update is an insertion.

A linear sketch can only add up deltas, so this transform runs before the pass and reduces the log
to one update per edge. It shuffles the updates by edge, and so needs space for every edge.

The shuffled tables wait in a streaming job's GroupByKey until their window ends. Their column
names and the key of each edge are therefore a stored format.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.ids.hashing import salt_of
from beam_graphsketch.sketches.ids.typed_ids import shown_edge
from beam_graphsketch.sketches.ids.vertex_ids import keyed
from beam_graphsketch.sketches.ingest.timestamps import whole_and_part
from beam_graphsketch.sketches.ingest.updates import Batch, checked_updates, dictionary_decoded
from beam_graphsketch.transforms.engine.batching import batch_rows, slices_of
from beam_graphsketch.transforms.engine.windowing import check_answerable, fires_once, is_merging
from beam_graphsketch.transforms.event_time import table_with_times
from beam_graphsketch.transforms.update_marks import DROPPED, IMAGE, Dropped

# The keys that edges are shuffled under. One worker holds all edges of a key, so more keys need
# less memory, but cut each batch into smaller tables.
_PARTITIONS = 64
# The time of an update that has none, so that any update with a time overrules it.
_EARLIEST = -(2**63)
# The columns that decide between two updates of an edge, most important first. The larger value
# wins: a nonzero delta, then the later time (in whole units and a fraction), then a deletion.
_RANK = ("is_change", "whole", "part", "is_deletion", "weight")
# 2^64 divided by the golden ratio: the usual odd multiplier for mixing two keys into one hash.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
# A partition is not reduced until it holds twice this many rows, since each reduction is a sort.
_MIN_REDUCED_ROWS = 2**16


def latest_updates(
    updates: beam.PCollection[Any], seed: int, allows_zero_weight: bool = False
) -> beam.PCollection[Any]:
    """Returns one update per edge and window, with a delta of 1 if the edge is present, else 0."""
    check_answerable(updates)
    if is_merging(updates) or not fires_once(updates):
        raise InputError(
            "semantics='set' must see all of an edge's updates at once, so it cannot work with"
            " sessions, triggers or allowed lateness"
        )
    partitioning = beam.FlatMap(_partition, seed, allows_zero_weight)
    return (
        batch_rows(updates, table_with_times, "Batch for edges")
        | "By edge" >> partitioning.with_output_types(tuple[int, pa.Table])
        | "Gather edges" >> beam.GroupByKey()
        | "Take latest" >> beam.FlatMap(_final_updates).with_output_types(pa.Table)
    )


def _partition(batch: Any, seed: int, allows_zero_weight: bool) -> Any:
    """Yields the latest row of each edge of a batch, in tables that are keyed by partition."""
    if not isinstance(batch, Batch):
        raise InputError("semantics='set' needs the updates; a sketch holds only their sums")
    (table,) = _latest_rows([_with_ranks(batch, seed, allows_zero_weight)])
    mixed = table["low"].to_numpy() + 3 * table["high"].to_numpy()
    partitions = (mixed >> np.uint64(32)) % np.uint64(_PARTITIONS)
    # An empty batch is sent on too, so that its window gets a result.
    for partition in np.unique(partitions).tolist() or [0]:
        for table_slice in slices_of(table.filter(partitions == partition)):
            yield partition, table_slice


def _with_ranks(batch: Batch, seed: int, allows_zero_weight: bool) -> pa.Table:
    """Returns the updates with the columns of `_RANK`, and their ends' keys as low and high."""
    updates = checked_updates(batch, allows_zero_weight)
    names = batch.schema.names
    if IMAGE in names:
        # A before image has the time of the row that it ends, or that of its after image.
        raise InputError(
            "the times of a change feed do not order the two images of an update, so it cannot have"
            " set semantics; its deltas add up exactly under --semantics count"
        )
    ends = {end: dictionary_decoded(updates[end]) for end in ("src", "dst")}
    src, dst = (
        keyed(ids, salt_of(seed))[0] if len(ids) else np.empty(0, np.uint64)
        for ids in ends.values()
    )
    deltas = updates["delta"].to_numpy() if "delta" in names else np.ones(len(src))
    weights = updates["weight"].to_numpy() if "weight" in names else np.ones(len(src))
    if DROPPED in names:
        deltas, weights = _with_dropped(batch[DROPPED].to_numpy(), deltas, weights)
    if "time" in names and batch["time"].null_count:
        raise InputError(
            "semantics='set' needs the time of every update, and one is missing or could not be"
            " read; ReadEdges(with_time=True) names its row"
        )
    if "time" not in names and (deltas < 0).any():
        edge = shown_edge(*(ids[int(deltas.argmin())].as_py() for ids in ends.values()))
        raise InputError(
            f"set semantics needs a time column to tell whether the deletion of {edge} came last;"
            " if the log has one under another name, give it the role time in --columns"
        )
    if "time" in names:
        whole, part = whole_and_part(batch["time"])
    else:
        whole = np.full(len(src), _EARLIEST)
        part = np.zeros(len(src))
    edge_keys = {"low": np.minimum(src, dst), "high": np.maximum(src, dst)}
    ranks = dict(zip(_RANK, (deltas != 0, whole, part, deltas < 0, weights), strict=True))
    return pa.table(ends | edge_keys | ranks)


def _with_dropped(dropped: Integers, deltas: Any, weights: Floats) -> tuple[Any, Floats]:
    """Restores the updates that a limit on weights has dropped, since one may be the latest.

    Such an insertion gets a weight that no other has, and that sorts as its true weight would.
    """
    is_light = dropped == Dropped.LIGHT_INSERTION
    is_heavy = dropped == Dropped.HEAVY_INSERTION
    deltas = np.select([dropped == Dropped.DELETION, is_light | is_heavy], [-1, 1], deltas)
    return deltas, np.select([is_light, is_heavy], [-np.inf, np.inf], weights)


def _latest_rows(tables: list[pa.Table]) -> list[pa.Table]:
    """Keeps the row of highest rank for each edge. Returns one table per pair of id types."""
    groups: dict[pa.Schema, list[pa.Table]] = {}
    for table in tables:
        groups.setdefault(table.schema, []).append(table)
    tables = [pa.concat_tables(group) for group in groups.values()]
    keys = pa.concat_tables(table.drop_columns(["src", "dst"]) for table in tables)
    low = keys["low"].to_numpy()
    high = keys["high"].to_numpy()
    # A quick sort by hash finds the edges that may repeat. Only those need the slow sort by rank.
    hashes = low * _MIXER + high
    order = np.argsort(hashes)
    equals_next = np.append(hashes[order][1:] == hashes[order][:-1], False)
    repeats = order[equals_next | np.roll(equals_next, 1)] if len(order) else order
    columns = [keys[name].to_numpy()[repeats] for name in reversed(_RANK)]
    repeats = repeats[np.lexsort([*columns, high[repeats], low[repeats]])]
    is_overruled = (np.diff(low[repeats]) == 0) & (np.diff(high[repeats]) == 0)
    is_kept = np.ones(len(keys), bool)
    is_kept[repeats[:-1][is_overruled]] = False
    masks = np.split(is_kept, np.cumsum([len(table) for table in tables])[:-1])
    return [table.filter(mask) for table, mask in zip(tables, masks, strict=True)]


def _final_updates(group: Any) -> Any:
    """Turns the rows of one partition into one update per edge."""
    _, tables = group
    for table in _latest_incrementally(tables):
        weights = table["weight"].to_numpy()
        is_dropped = np.isinf(weights)
        is_present = table["is_change"].to_numpy() & ~table["is_deletion"].to_numpy() & ~is_dropped
        updates = table.select(["src", "dst"])
        updates = updates.append_column("weight", pa.array(np.where(is_dropped, 1.0, weights)))
        yield from slices_of(updates.append_column("delta", pa.array(is_present.astype(np.int8))))


def _latest_incrementally(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Like `_latest_rows`, but holds only about twice as many rows as there are edges."""
    held = []
    held_rows = 0
    reduced_rows = _MIN_REDUCED_ROWS
    for table in tables:
        held.append(table)
        held_rows += len(table)
        if held_rows > 2 * reduced_rows:
            held = _latest_rows(held)
            reduced_rows = max(_MIN_REDUCED_ROWS, sum(map(len, held)))
            held_rows = reduced_rows
    return iter(_latest_rows(held))
