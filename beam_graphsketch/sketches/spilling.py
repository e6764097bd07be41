"""Adds up layered vertices and half-updates: nets the entries, and spills long layers to tables.

Spilling is linear, so it does not matter when, or on which worker, it happens.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.sketches import cells, edges
from beam_graphsketch.sketches.combining import netted
from beam_graphsketch.sketches.jit import Floats, Integer, Integers, Words, kernel, step
from beam_graphsketch.sketches.layering import CELLS_PER_EDGE, Shape, choose_cells, layer_of
from beam_graphsketch.sketches.layers import Layers
from beam_graphsketch.sketches.parts import offsets_of, rows_of
from beam_graphsketch.sketches.repeats import noticed

_Counts = NDArray[np.int32]


def combine(parts: Sequence[Layers], records: Words, shape: Shape, exact_limit: int) -> Layers:
    """The sum, in which a layer with more than `exact_limit` edges at a vertex is a table."""
    old = Layers.concatenate(parts)
    keys, mentions, degrees, entries, places = netted(
        old.keys, old.mentions, old.entry_offsets, old.entries, records
    )
    offsets, old_rows = offsets_of(degrees), rows_of(old.table_offsets, np.argsort(places))
    old_offsets = offsets_of(np.bincount(places, old.heights, len(keys)).astype(np.int64))
    heights, layers, targets, old_targets = _plan(
        keys, offsets, entries, old_offsets, old.layers[old_rows], shape, exact_limit
    )

    tables = np.zeros((len(layers), old.tables.shape[1]), np.uint64)
    sums = tables, np.zeros(len(layers)), np.zeros(len(layers), np.uint64)
    _add_tables(*sums, old_targets, old_rows, old.tables, old.capacities, old.prints, old.words)
    degrees, used = _spill(*sums, targets, keys, offsets, entries, shape)
    capacities, prints = sums[1:]
    if len(filled := np.flatnonzero(tables.any(axis=1))) < len(tables):
        heights = np.diff(np.searchsorted(filled, offsets_of(heights))).astype(np.int32)
        layers, capacities, prints = layers[filled], capacities[filled], prints[filled]
        tables = tables[filled]

    none = np.zeros(len(keys), np.int32), entries[:0].copy(), np.zeros((len(keys), 2), np.int64)
    repeats = noticed(old, records, shape.repeats) if shape.repeats else none
    exact = keys, mentions, degrees, entries[:used].copy()
    return Layers(*exact, heights, layers, capacities, prints, tables, *repeats)


@kernel
def _plan(
    keys: Words,
    offsets: Integers,
    entries: Words,
    old_offsets: Integers,
    old_layers: Integers,
    shape: Shape,
    exact_limit: int,
) -> tuple[_Counts, Integers, Integers, Integers]:
    """The heights and layers of the new tables, and the table of each entry and each old table."""
    longest = 0
    for vertex in range(len(keys)):
        tables = old_offsets[vertex + 1] - old_offsets[vertex]
        longest = max(longest, offsets[vertex + 1] - offsets[vertex] + tables)
    size = 2
    while size < 2 * longest:
        size *= 2
    # A hash table of one vertex's layers: each with its number of edges, and then its table.
    seen, slots = np.zeros((size, 3), np.int64), np.empty(longest + 1, np.int64)
    heights = np.zeros(len(keys), np.int32)
    layers, used = np.empty(len(entries) + len(old_layers), np.int64), 0
    targets, old_targets = np.empty(len(entries), np.int64), np.empty(len(old_layers), np.int64)

    for vertex in range(len(keys)):
        own = targets[offsets[vertex] : offsets[vertex + 1]]
        old, first_old = (
            old_targets[old_offsets[vertex] : old_offsets[vertex + 1]],
            old_offsets[vertex],
        )
        if len(old) == 0 and len(own) <= exact_limit:
            own[:] = -1
            continue
        distinct = 0
        for i in range(len(own)):
            row = np.uint64(offsets[vertex] + i)
            own[i] = layer_of(keys[vertex], entries[row, 0], edges.payload_in(entries, row), shape)
        for i in range(len(own)):
            own[i], distinct = _count(seen, slots, distinct, own[i], 1)
        for i in range(len(old)):
            layer = old_layers[first_old + i]
            old[i], distinct = _count(seen, slots, distinct, layer, exact_limit + 1)

        first = used
        for slot in slots[:distinct]:
            if seen[slot, 1] > exact_limit:
                _insert_sorted(layers[first : used + 1], seen[slot, 0])
                used += 1
            seen[slot, 2] = -1
        for table in range(first, used):
            seen[_count(seen, slots, distinct, layers[table], 0)[0], 2] = table
        for chosen in (own, old):
            for i in range(len(chosen)):
                chosen[i] = seen[chosen[i], 2]
        for slot in slots[:distinct]:
            seen[slot, 1] = 0
        heights[vertex] = used - first
    return heights, layers[:used].copy(), targets, old_targets


@step
def _count(
    seen: Integers, slots: Integers, distinct: int, layer: Integer, edges: int
) -> tuple[Integer, int]:
    """Count edges of a layer. Returns its slot, and the number of `slots` that are now in use."""
    mask = len(seen) - 1
    slot = (layer + (layer >> 6) * 40503) & mask
    while seen[slot, 1] and seen[slot, 0] != layer:
        slot = slot + 1 & mask
    slots[distinct] = slot
    distinct += seen[slot, 1] == 0
    seen[slot, 0], seen[slot, 1] = layer, seen[slot, 1] + edges
    return slot, distinct


@step
def _insert_sorted(values: Integers, value: Integer) -> None:
    """Into rising values, of which the last is free."""
    at = len(values) - 1
    while at and values[at - 1] > value:
        values[at], at = values[at - 1], at - 1
    values[at] = value


@kernel
def _add_tables(
    tables: Words,
    capacities: Floats,
    prints: Words,
    targets: Integers,
    old_rows: Integers,
    old_tables: Words,
    old_capacities: Floats,
    old_prints: Words,
    words: int,
) -> None:
    for i in range(len(targets)):
        cells.add_all(tables[targets[i]], old_tables[old_rows[i]], words)
        capacities[targets[i]] += old_capacities[old_rows[i]]
        prints[targets[i]] += old_prints[old_rows[i]]


@kernel
def _spill(
    tables: Words,
    capacities: Floats,
    prints: Words,
    targets: Integers,
    keys: Words,
    offsets: Integers,
    entries: Words,
    shape: Shape,
) -> tuple[_Counts, int]:
    """Add entries to their tables, and move the others to the front. Returns how many are left."""
    degrees, used, words = np.zeros(len(keys), np.int32), 0, entries.shape[1]
    spots = np.empty(CELLS_PER_EDGE, np.int64)
    for vertex in range(len(keys)):
        for row in range(offsets[vertex], offsets[vertex + 1]):
            table = targets[row]
            if table < 0:
                for word in range(words):
                    entries[used, word] = entries[row, word]
                used, degrees[vertex] = used + 1, degrees[vertex] + 1
                continue
            count, payload = np.int64(entries[row, 1]), edges.payload_in(entries, row)
            edge_hash, unit = edges.seen_from(keys[vertex], entries[row, 0], payload, count)
            cell = cells.times(unit, count)
            choose_cells(edge_hash, shape.cells, spots)
            for spot in range(CELLS_PER_EDGE):
                cells.add(tables[table], spots[spot] * words, words, cell)
            capacities[table] += count * edges.weight_of(payload)
            prints[table] += entries[row, 1] * edge_hash
    return degrees, used
