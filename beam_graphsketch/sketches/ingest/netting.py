"""Groups half-updates by vertex and *nets* them, which is to sum each edge's multiplicities.

An edge whose multiplicities sum to zero is dropped. The `merge` modules of both `l0/` and `iblt/`
start with this. Their inputs are the *old* vertices of existing parts, in which one key may occur
several times, and the records of new half-updates from `Buckets.within`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.intrinsics import multiply_high, prefetch
from beam_graphsketch.runtime.jit import (
    ONE,
    ZERO,
    Flags,
    Integer,
    Integers,
    Word,
    Words,
    inline_kernel,
    kernel,
)
from beam_graphsketch.sketches import edge_encoding
from beam_graphsketch.sketches.ids.hashing import mix
from beam_graphsketch.sketches.ingest.bucketing import DECLARING
from beam_graphsketch.sketches.vertex_arrays import DECLARED, VertexArrays

_Slots = NDArray[np.uint32]


class Grouped(NamedTuple):
    """Old entries and new half-updates, grouped by vertex but not yet netted."""

    keys: Words
    """The distinct vertices, in ascending order."""
    endpoint_counts: Integers
    offsets: Integers
    """Where each vertex's run of `entries` starts."""
    entries: Words
    old_places: Integers
    """The position of each old vertex among `keys`."""


class Netted(NamedTuple):
    """The exact sum. All fields but the last are as in `VertexArrays`."""

    keys: Words
    endpoint_counts: Integers
    degrees: NDArray[np.int32]
    entries: Words
    old_places: Integers
    """The position of each old vertex among `keys`."""


def netted(old: VertexArrays, records: Words) -> Netted:
    """Returns the exact sum of the entries of `old` and the half-updates in `records`."""
    grouped = group_by_vertex(old, records)
    sketched = np.zeros(len(grouped.keys), bool)
    degrees, entries = net_exact_vertices(grouped, sketched, exact_limit=len(grouped.entries))
    return Netted(grouped.keys, grouped.endpoint_counts, degrees, entries, grouped.old_places)


def group_by_vertex(old: VertexArrays, records: Words) -> Grouped:
    """Sorts the entries of `old` and the half-updates in `records` by vertex, by counting.

    A vertex's *slot* is its position in order of first appearance, and its *place* is its position
    in key order.
    """
    count = len(old.keys) + len(records)
    # The size is a power of two that leaves the hash table at most two thirds full.
    table = np.zeros(1 << (3 * count // 2).bit_length(), np.uint32)
    found = np.empty(count + 1, np.uint64)
    slots = np.empty(count, np.uint32)
    vertex_count = _find_distinct_keys(old.keys, records, table, found, slots)
    keys = found[1 : vertex_count + 1]
    order = np.argsort(keys)
    places = np.empty(vertex_count, np.int64)
    places[order] = np.arange(vertex_count)

    entries = np.empty((len(old.entries) + len(records), old.entries.shape[1]), np.uint64)
    endpoint_counts = np.zeros(vertex_count, np.int64)
    run_ends = np.zeros(vertex_count, np.int64)
    _sort_into_runs(
        order,
        slots,
        old.endpoint_counts,
        old.entry_offsets,
        old.entries,
        records,
        endpoint_counts,
        run_ends,
        entries,
    )
    return Grouped(
        keys=keys[order],
        endpoint_counts=endpoint_counts[order],
        offsets=np.append(0, run_ends[order]),
        entries=entries,
        old_places=places[slots[: len(old.keys)]],
    )


def net_exact_vertices(
    grouped: Grouped, sketched: Flags, exact_limit: int
) -> tuple[NDArray[np.int32], Words]:
    """Returns the degrees and the netted entries of the vertices that are not `sketched`.

    A vertex that is left with more than `exact_limit` edges gets no entries, and its flag in
    `sketched` is set. The runs in `grouped.entries` are changed, but each keeps its sum.
    """
    degrees = np.zeros(len(sketched), np.int32)
    entries = np.empty_like(grouped.entries)
    longest = np.diff(grouped.offsets)[~sketched].max(initial=0)
    # A run of n rows hashes to the first 2n slots, and probing can go n further.
    table = np.zeros(3 * longest + 1, np.uint32)
    used = _net(grouped.entries, grouped.offsets, sketched, exact_limit, table, degrees, entries)
    return degrees, entries[:used]


@kernel
def _find_distinct_keys(
    old_keys: Words, records: Words, table: _Slots, found: Words, slots: _Slots
) -> int:
    """Lists the distinct keys in `found` from index 1 on, and returns how many there are.

    `slots` gets the slot of each old key, and then of each record. `table` is a hash table with
    linear probing, which holds indices into `found`, or 0 where it is empty.
    """
    mask = np.uint64(len(table) - 1)
    distinct = 0
    for i in range(len(slots)):
        key = old_keys[i] if i < len(old_keys) else records[np.uint64(i - len(old_keys)), 0]
        at = key & mask
        while table[at] and found[table[at]] != key:
            at = at + ONE & mask
        if not table[at]:
            distinct += 1
            table[at] = distinct
            found[distinct] = key
        slots[i] = table[at] - 1
    return distinct


@kernel
def _sort_into_runs(
    order: Integers,
    slots: _Slots,
    old_endpoint_counts: Integers,
    old_offsets: Integers,
    old_entries: Words,
    records: Words,
    endpoint_counts: Integers,
    cursors: Integers,
    grouped: Words,
) -> None:
    """Copies the old entries and the records into `grouped`, with one run per vertex.

    `endpoint_counts` and `cursors` start at zero and are indexed by slot. Each cursor is left at
    the end of its vertex's run.
    """
    old_count = len(old_endpoint_counts)
    record_slots = slots[len(old_endpoint_counts) :]
    start = 0
    for row in range(len(records)):
        endpoint_counts[record_slots[row]] += 1
    for i in range(old_count):
        cursors[slots[i]] += old_offsets[i + 1] - old_offsets[i]
    for place in range(len(order)):
        slot = order[place]
        run_length = cursors[slot] + endpoint_counts[slot]
        cursors[slot] = start
        start += run_length

    for i in range(old_count):
        endpoint_counts[slots[i]] += old_endpoint_counts[i]
        for row in range(old_offsets[i], old_offsets[i + 1]):
            _copy_entry(grouped, np.uint64(cursors[slots[i]]), old_entries, np.uint64(row), 0)
            cursors[slots[i]] += 1
    for row in range(len(records)):
        at = np.uint64(cursors[record_slots[row]])
        cursors[record_slots[row]] = at + ONE
        prefetch(grouped, (at + np.uint64(8)) * np.uint64(grouped.shape[1]))
        _copy_entry(grouped, at, records, np.uint64(row), 1)
        if records[row, 0] ^ records[row, 1] == DECLARING and records[row, 2] == ZERO:
            endpoint_counts[record_slots[row]] += DECLARED - 1


@kernel
def _net(
    grouped: Words,
    offsets: Integers,
    sketched: Flags,
    exact_limit: int,
    table: _Slots,
    degrees: NDArray[np.int32],
    entries: Words,
) -> int:
    """Does the work of `net_exact_vertices`, and returns the number of entries written."""
    used = 0
    for vertex in range(len(sketched)):
        if not sketched[vertex]:
            run = grouped[offsets[vertex] : offsets[vertex + 1]]
            degree = _net_run(run, table, entries[used:])
            if degree > exact_limit:
                sketched[vertex] = True
            else:
                degrees[vertex] = degree
                used += degree
    return used


@inline_kernel
def _net_run(run: Words, table: _Slots, output: Words) -> Integer:
    """Nets one vertex's run, writes the remaining edges in a canonical order, and counts them.

    `table` is an ordered hash table of row numbers, counted from 1. The sort keys are uniform, so
    it sorts them in linear time. `run` keeps its sum, and `table` is left empty.
    """
    size = np.uint64(2 * len(run))
    end = ZERO
    for i in range(len(run)):
        row = np.uint64(i)
        sort_key = _sort_key(run, row)
        at = multiply_high(sort_key[0], size)
        while table[at] and _sort_key(run, table[at] - ONE) < sort_key:
            at += ONE
        if table[at] and _sort_key(run, table[at] - ONE) == sort_key:
            run[table[at] - ONE, 1] += run[row, 1]
            run[row, 1] = ZERO
            continue
        moving = np.uint32(i + 1)
        while moving:
            table[at], moving = moving, table[at]
            at += ONE
        end = max(end, at)

    # Compact the table, and then copy out the rows whose sum is not zero. Neither loop branches.
    filled = ZERO
    degree = ZERO
    for at in range(end):
        number = table[at]
        table[at] = 0
        table[filled] = number
        filled += np.uint64(number != 0)
    for at in range(filled):
        row = table[at] - ONE
        table[at] = 0
        _copy_entry(output, degree, run, row, 0)
        degree += np.uint64(run[row, 1] != ZERO)
    return np.int64(degree)


@inline_kernel
def _sort_key(entries: Words, row: Word) -> tuple[Word, Word]:
    """Returns the key by which entries are sorted. It is uniform even among parallel edges."""
    payload = edge_encoding.payload_in(entries, row)
    return entries[row, 0] + mix(payload) if payload else entries[row, 0], payload


@inline_kernel
def _copy_entry(target: Words, to: Word, source: Words, row: Word, first: int) -> None:
    """Copies one entry, which starts at column `first` of a row of `source`."""
    target[to, 0] = source[row, first]
    target[to, 1] = source[row, first + 1]
    if target.shape[1] == 3:
        target[to, 2] = source[row, first + 2]
