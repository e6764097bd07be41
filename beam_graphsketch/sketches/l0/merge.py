"""Adds up neighbourhoods and half-updates. Ingesting and merging are both this one operation.

Everything is first grouped by vertex, so that a vertex's sketch stays in the first-level cache
while its edges go in. An exact vertex nets its edges, and turns into a sketch when too many are
left. That conversion is linear: it does not matter when, or on which worker, it happens.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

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
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.ids.hashing import mix
from beam_graphsketch.sketches.ingest.bucketing import DECLARING
from beam_graphsketch.sketches.l0.arrays import EXACT, L0Arrays
from beam_graphsketch.sketches.l0.placement import LEVELS, L0Config, insert, move_out
from beam_graphsketch.sketches.vertex_arrays import DECLARED

_Slots = NDArray[np.uint32]
_GROUP = 64
"""How many edges are hashed together."""


class Netted(NamedTuple):
    keys: Words
    endpoint_counts: Integers
    degrees: NDArray[np.int32]
    entries: Words
    old_places: Integers
    """Where each of the old vertices is among the keys."""


def combine(
    parts: Sequence[L0Arrays],
    records: Words,
    grid: L0Config,
    exact_limit: int,
    of_pairs: bool = False,
) -> L0Arrays:
    """The sum, in which a vertex with more than `exact_limit` edges is sketched.

    With `of_pairs` an entry names both ends of its edge, and its vertex is only a group of edges.
    """
    old = L0Arrays.concatenate(parts or [L0Arrays.empty(*grid)])
    keys, old_slots, endpoint_counts, offsets, grouped = _by_vertex(
        old.keys, old.endpoint_counts, old.entry_offsets, old.entries, records
    )

    sketched = np.full(len(keys), exact_limit < 0)
    sketched[old_slots[old.sketched]] = True
    degrees, entries = _exact(grouped, offsets, sketched, exact_limit)

    levels = np.empty((np.count_nonzero(sketched) * LEVELS, grid.columns * grid.words), np.uint64)
    heights = np.full(len(keys), EXACT, np.int8)
    used = 0
    if sketched.any():
        old_order = np.argsort(old_slots, kind="stable")
        old_sketches = old_order, old_slots, old.level_offsets, old.levels.ravel()
        sketch = np.zeros(levels[:LEVELS].size, np.uint64)
        work = np.empty(5 * _GROUP, np.uint64)
        arguments: tuple[Any, ...] = (keys, grouped, offsets, sketched, *old_sketches, grid)
        arguments += of_pairs, sketch, work, heights, levels.ravel()
        used = _sketch(*arguments)
    return L0Arrays(keys, endpoint_counts, degrees, entries.copy(), heights, levels[:used].copy())


def netted(
    keys: Words, endpoint_counts: Integers, offsets: Integers, old: Words, records: Words
) -> Netted:
    """The exact sum of some vertices' entries, which lie between `offsets`, and of half-updates."""
    keys, old_places, endpoint_counts, offsets, grouped = _by_vertex(
        keys, endpoint_counts, offsets, old, records
    )
    degrees, entries = _exact(grouped, offsets, np.zeros(len(keys), bool), len(grouped))
    return Netted(keys, endpoint_counts, degrees, entries, old_places)


def _by_vertex(
    keys: Words, endpoint_counts: Integers, offsets: Integers, entries: Words, records: Words
) -> tuple[Words, Integers, Integers, Integers, Words]:
    """A counting sort of old entries and new records by vertex.

    Returns the keys, each old vertex's new place, and the mentions, offsets and rows of all.
    """
    count = len(keys) + len(records)
    table = np.zeros(1 << (3 * count // 2).bit_length(), np.uint32)
    found = np.empty(count + 1, np.uint64)
    slots = np.empty(count, np.uint32)
    found = found[1 : _distinct(keys, records, table, found, slots) + 1]
    order = np.argsort(found)
    places = np.empty(len(found), np.int64)
    places[order] = np.arange(len(found))

    grouped = np.empty((len(entries) + len(records), entries.shape[1]), np.uint64)
    seen, ends = np.zeros((2, len(found)), np.int64)
    _group(order, slots, endpoint_counts, offsets, entries, records, seen, ends, grouped)
    return found[order], places[slots[: len(keys)]], seen[order], np.append(0, ends[order]), grouped


def _exact(
    grouped: Words, offsets: Integers, sketched: Flags, exact_limit: int
) -> tuple[NDArray[np.int32], Words]:
    """The degrees and netted entries of the exact vertices. Marks those that outgrow the limit."""
    degrees = np.zeros(len(sketched), np.int32)
    entries = np.empty_like(grouped)
    longest = (offsets[1:] - offsets[:-1])[~sketched].max(initial=0)
    table = np.zeros(3 * longest + 1, np.uint32)
    used = _net(grouped, offsets, sketched, exact_limit, table, degrees, entries)
    return degrees, entries[:used]


@kernel
def _distinct(old_keys: Words, records: Words, table: _Slots, found: Words, slots: _Slots) -> int:
    """Count the vertices, and list them in `found` from 1 on, in order of appearance.

    `slots` gets the place among them of each key and record.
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
def _group(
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
    """The counts and `cursors` are by slot. A cursor is left at the end of its vertex's rows."""
    olds = len(old_endpoint_counts)
    record_slots = slots[len(old_endpoint_counts) :]
    start = 0
    for row in range(len(records)):
        endpoint_counts[record_slots[row]] += 1
    for i in range(olds):
        cursors[slots[i]] += old_offsets[i + 1] - old_offsets[i]
    for place in range(len(order)):
        slot = order[place]
        cursors[slot], start = start, start + cursors[slot] + endpoint_counts[slot]

    for i in range(olds):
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
def _net_run(run: Words, table: _Slots, netted: Words) -> Integer:
    """Sum one vertex's multiplicities by edge, and list the edges left in a canonical order.

    The table is an ordered hash table of row numbers from 1: keys are uniform, so it sorts in
    linear time. `run` keeps its sum, and `table` is left empty.
    """
    size = np.uint64(2 * len(run))
    end = ZERO
    for i in range(len(run)):
        row = np.uint64(i)
        rank = _rank(run, row)
        at = multiply_high(rank[0], size)
        while table[at] and _rank(run, table[at] - ONE) < rank:
            at += ONE
        if table[at] and _rank(run, table[at] - ONE) == rank:
            run[table[at] - ONE, 1] += run[row, 1]
            run[row, 1] = ZERO
            continue
        moving = np.uint32(i + 1)
        while moving:
            table[at], moving = moving, table[at]
            at += ONE
        end = max(end, at)

    filled = degree = ZERO
    for at in range(end):
        number = table[at]
        table[at] = 0
        table[filled] = number
        filled += np.uint64(number != 0)
    for at in range(filled):
        row = table[at] - ONE
        table[at] = 0
        _copy_entry(netted, degree, run, row, 0)
        degree += np.uint64(run[row, 1] != ZERO)
    return np.int64(degree)


@kernel
def _sketch(
    keys: Words,
    grouped: Words,
    offsets: Integers,
    sketched: Flags,
    old_order: Integers,
    old_places: Integers,
    old_offsets: Integers,
    old_cells: Words,
    grid: L0Config,
    of_pairs: bool,
    sketch: Words,
    work: Words,
    heights: NDArray[np.int8],
    new_cells: Words,
) -> int:
    """Write the heights and cells of the sketched vertices. Returns the levels written.

    Each is built in `sketch`, which starts and ends empty.
    """
    level_size = grid.columns * grid.words
    used = 0
    next_old = 0
    for vertex in range(len(keys)):
        size = 0
        while next_old < len(old_order) and old_places[old_order[next_old]] == vertex:
            old = old_order[next_old]
            stored = old_cells[old_offsets[old] * level_size : old_offsets[old + 1] * level_size]
            one_sparse.add_all(sketch, stored, grid.words)
            size = max(size, len(stored))
            next_old = next_old + 1
        if not sketched[vertex]:
            continue
        for start in range(offsets[vertex], offsets[vertex + 1], _GROUP):
            run = grouped[start : min(start + _GROUP, offsets[vertex + 1])]
            height = _insert_run(sketch, grid, keys[vertex], of_pairs, run, work)
            size = max(size, height * level_size)
        heights[vertex] = move_out(sketch[:size], grid, new_cells[used * level_size :])
        used += heights[vertex]
    return used


@inline_kernel
def _insert_run(
    sketch: Words, grid: L0Config, vertex: Word, of_pairs: bool, run: Words, work: Words
) -> Integer:
    """Hashing gets a loop of its own, which the compiler vectorises. Returns what `insert` does."""
    hashes = 0
    counts = _GROUP
    codes = 2 * _GROUP
    tallies = 3 * _GROUP
    payloads = 4 * _GROUP
    size = min(len(run), _GROUP)
    height = 0
    for i in range(size):
        work[hashes + i] = run[i, 0]
        work[counts + i] = run[i, 1]
        work[payloads + i] = edge_encoding.payload_in(run, np.uint64(i))
    if of_pairs:
        for i in range(size):
            edge = work[hashes + i], work[payloads + i], np.int64(work[counts + i])
            work[hashes + i], cell = edge_encoding.item_of_pair(*edge)
            work[codes + i], work[tallies + i], work[payloads + i] = cell
    elif grid.words == 3:
        for i in range(size):
            edge = work[hashes + i], work[payloads + i], np.int64(work[counts + i])
            work[hashes + i], cell = edge_encoding.seen_from(vertex, *edge)
            work[codes + i], work[tallies + i], work[payloads + i] = cell
    else:  # a constant payload saves a third of the hashing
        for i in range(size):
            edge = work[hashes + i], ZERO, np.int64(work[counts + i])
            work[hashes + i], cell = edge_encoding.seen_from(vertex, *edge)
            work[codes + i], work[tallies + i], _ = cell
    for i in range(size):
        cell = work[codes + i], work[tallies + i], work[payloads + i]
        cell = one_sparse.times(cell, np.int64(work[counts + i]))
        height = max(height, insert(sketch, grid, work[hashes + i], cell))
    return height


@inline_kernel
def _rank(entries: Words, row: Word) -> tuple[Word, Word]:
    """What entries are sorted by. It is uniform even among parallel edges."""
    payload = edge_encoding.payload_in(entries, row)
    return entries[row, 0] + mix(payload) if payload else entries[row, 0], payload


@inline_kernel
def _copy_entry(target: Words, to: Word, source: Words, row: Word, first: int) -> None:
    target[to, 0] = source[row, first]
    target[to, 1] = source[row, first + 1]
    if target.shape[1] == 3:
        target[to, 2] = source[row, first + 2]
