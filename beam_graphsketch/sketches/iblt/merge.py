"""Adds up layered vertices and half-updates: nets the entries, and spills long layers to tables.

Spilling is linear, so it does not matter when, or on which worker, it happens.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.jit import (
    Flags,
    Floats,
    Integer,
    Integers,
    Words,
    inline_kernel,
    kernel,
)
from beam_graphsketch.sketches import edge_encoding as edges
from beam_graphsketch.sketches import one_sparse
from beam_graphsketch.sketches.iblt import heavy_hitters
from beam_graphsketch.sketches.iblt.arrays import IbltArrays
from beam_graphsketch.sketches.iblt.heavy_hitters import Candidates, HeavyHitters
from beam_graphsketch.sketches.iblt.placement import (
    CELLS_PER_EDGE,
    IbltConfig,
    choose_cells,
    layer_of,
)
from beam_graphsketch.sketches.iblt.signless import add_signless
from beam_graphsketch.sketches.l0.merge import Netted, netted
from beam_graphsketch.sketches.vertex_arrays import offsets_of, rows_of

_Counts = NDArray[np.int32]


class _TableSums(NamedTuple):
    """The fields of `IbltArrays` that have these names."""

    capacities: Floats
    fingerprints: Words
    tables: Words
    signless_tables: Words


def combine(
    parts: Sequence[IbltArrays], records: Words, config: IbltConfig, exact_limit: int
) -> IbltArrays:
    """The sum, in which a layer with more than `exact_limit` edges at a vertex is a table."""
    old = IbltArrays.concatenate(parts)
    total = netted(old.keys, old.endpoint_counts, old.entry_offsets, old.entries, records)
    keys, endpoint_counts, degrees, entries, _ = total
    offsets = offsets_of(degrees)
    old_offsets, old_rows = _by_new_vertex(old.table_offsets, total)
    heights, layers, targets, old_targets = _plan(
        keys, offsets, entries, old_offsets, old.layers[old_rows], config, exact_limit
    )
    heavy = HeavyHitters.empty(len(keys), old.words)
    if config.heavy_edges and len(layers):
        heavy = _heavy_hitters(old, total, targets >= 0, config)

    sums = _TableSums(
        np.zeros(len(layers)),
        np.zeros(len(layers), np.uint64),
        np.zeros((len(layers), old.tables.shape[1]), np.uint64),
        np.zeros((len(layers), old.signless_tables.shape[1]), np.uint64),
    )
    old_sums = _TableSums(old.capacities, old.fingerprints, old.tables, old.signless_tables)
    _add_tables(sums, old_targets, old_sums, old_rows, old.words)
    degrees, used = _spill(sums, targets, keys, offsets, entries, config)
    if len(filled := np.flatnonzero(sums.tables.any(axis=1))) < len(layers):
        heights = np.diff(np.searchsorted(filled, offsets_of(heights))).astype(np.int32)
        layers = layers[filled]
        sums = _TableSums._make(array[filled] for array in sums)
        heavy = heavy.only_at(heights > 0)
    return IbltArrays(
        keys, endpoint_counts, degrees, entries[:used].copy(), heights, layers, *sums, *heavy
    )


def _by_new_vertex(old_offsets: Integers, total: Netted) -> tuple[Integers, Integers]:
    """Groups rows of the old vertices by the vertices of the sum. Returns offsets and rows."""
    sizes = np.bincount(total.old_places, np.diff(old_offsets), len(total.keys))
    return offsets_of(sizes.astype(np.int64)), rows_of(old_offsets, np.argsort(total.old_places))


def _heavy_hitters(
    old: IbltArrays, total: Netted, is_spilled: Flags, config: IbltConfig
) -> HeavyHitters:
    offsets, rows = _by_new_vertex(old.heavy_offsets, total)
    listed = Candidates(offsets, old.heavy_edges[rows], old.heavy_decrements[rows])
    rows = np.flatnonzero(is_spilled)
    offsets = np.searchsorted(rows, offsets_of(total.degrees))
    spilled = Candidates(offsets, total.entries.take(rows, axis=0), np.zeros(len(rows)))
    errors = np.bincount(total.old_places, old.heavy_errors, len(total.keys)).astype(float)
    return heavy_hitters.merged(total.keys, listed, spilled, errors, config)


@kernel
def _plan(
    keys: Words,
    offsets: Integers,
    entries: Words,
    old_offsets: Integers,
    old_layers: Integers,
    config: IbltConfig,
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
    seen = np.zeros((size, 3), np.int64)
    slots = np.empty(longest + 1, np.int64)
    heights = np.zeros(len(keys), np.int32)
    layers = np.empty(len(entries) + len(old_layers), np.int64)
    used = 0
    targets = np.empty(len(entries), np.int64)
    old_targets = np.empty(len(old_layers), np.int64)

    for vertex in range(len(keys)):
        own = targets[offsets[vertex] : offsets[vertex + 1]]
        old = old_targets[old_offsets[vertex] : old_offsets[vertex + 1]]
        first_old = old_offsets[vertex]
        if len(old) == 0 and len(own) <= exact_limit:
            own[:] = -1
            continue
        distinct = 0
        for i in range(len(own)):
            row = np.uint64(offsets[vertex] + i)
            own[i] = layer_of(keys[vertex], entries[row, 0], edges.payload_in(entries, row), config)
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


@inline_kernel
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


@inline_kernel
def _insert_sorted(values: Integers, value: Integer) -> None:
    """Into rising values, of which the last is free."""
    at = len(values) - 1
    while at and values[at - 1] > value:
        values[at] = values[at - 1]
        at = at - 1
    values[at] = value


@kernel
def _add_tables(
    sums: _TableSums, targets: Integers, old: _TableSums, old_rows: Integers, words: int
) -> None:
    for i in range(len(targets)):
        target = targets[i]
        row = old_rows[i]
        one_sparse.add_all(sums.tables[target], old.tables[row], words)
        one_sparse.add_all(sums.signless_tables[target], old.signless_tables[row], words)
        sums.capacities[target] += old.capacities[row]
        sums.fingerprints[target] += old.fingerprints[row]


@kernel
def _spill(
    sums: _TableSums,
    targets: Integers,
    keys: Words,
    offsets: Integers,
    entries: Words,
    config: IbltConfig,
) -> tuple[_Counts, int]:
    """Add entries to their tables, and move the others to the front. Returns how many are left."""
    degrees = np.zeros(len(keys), np.int32)
    used = 0
    words = entries.shape[1]
    capacities, fingerprints, tables, signless_tables = sums
    spots = np.empty(CELLS_PER_EDGE, np.int64)
    for vertex in range(len(keys)):
        for row in range(offsets[vertex], offsets[vertex + 1]):
            table = targets[row]
            if table < 0:
                for word in range(words):
                    entries[used, word] = entries[row, word]
                used = used + 1
                degrees[vertex] = degrees[vertex] + 1
                continue
            count = np.int64(entries[row, 1])
            payload = edges.payload_in(entries, row)
            edge_hash, unit = edges.seen_from(keys[vertex], entries[row, 0], payload, count)
            cell = one_sparse.times(unit, count)
            choose_cells(edge_hash, config.cells, spots)
            for spot in range(CELLS_PER_EDGE):
                one_sparse.add(tables[table], spots[spot] * words, words, cell)
            capacities[table] += count * edges.weight_of(payload)
            fingerprints[table] += entries[row, 1] * edge_hash
            if config.signless_cells:
                edge = keys[vertex], entries[row, 0], payload
                add_signless(signless_tables[table], config.signless_cells, edge, count, spots)
    return degrees, used
