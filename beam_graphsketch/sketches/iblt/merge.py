"""Adds up `IbltArrays` and half-updates. Ingesting and merging are both this one operation.

The entries of each vertex are netted, and a layer with too many left is *spilled* into an IBLT.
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
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.iblt import heavy_hitters
from beam_graphsketch.sketches.iblt.arrays import IbltArrays, with_columns
from beam_graphsketch.sketches.iblt.heavy_hitters import Candidates, HeavyHitters
from beam_graphsketch.sketches.iblt.placement import (
    CELLS_PER_EDGE,
    IbltConfig,
    choose_cells,
    layer_of,
)
from beam_graphsketch.sketches.iblt.signless import add_signless
from beam_graphsketch.sketches.ingest.netting import Netted, netted
from beam_graphsketch.sketches.vertex_arrays import offsets_of, rows_of

_Counts = NDArray[np.int32]


class _IbltSums(NamedTuple):
    """The fields of `IbltArrays` that have these names."""

    capacities: Floats
    fingerprints: Words
    iblts: Words
    signless_iblts: Words


def combine(
    parts: Sequence[IbltArrays], records: Words, config: IbltConfig, exact_limit: int
) -> IbltArrays:
    """Returns the sum, in which a vertex's layer of more than `exact_limit` edges is an IBLT."""
    old = IbltArrays.concatenate(parts)
    if records[:, 3:].any():
        old = old.widened()
    total = netted(old, records)
    keys = total.keys
    entries = total.entries
    offsets = offsets_of(total.degrees)
    old_offsets, old_rows = _by_new_vertex(old.iblt_offsets, total)
    heights, layers, targets, old_targets = _assign_iblts(
        keys, offsets, entries, old_offsets, old.layers[old_rows], config, exact_limit
    )
    heavy = HeavyHitters.empty(len(keys), old.words)
    if config.heavy_edges and len(layers):
        heavy = _heavy_hitters(old, total, targets >= 0, config)

    sums = _IbltSums(
        np.zeros(len(layers)),
        np.zeros(len(layers), np.uint64),
        np.zeros((len(layers), old.iblts.shape[1]), np.uint64),
        np.zeros((len(layers), old.signless_iblts.shape[1]), np.uint64),
    )
    old_sums = _IbltSums(old.capacities, old.fingerprints, old.iblts, old.signless_iblts)
    _add_iblts(sums, old_targets, old_sums, old_rows, old.words)
    degrees, used = _spill(sums, targets, keys, offsets, entries, config)
    # An IBLT whose edges have all been deleted is dropped.
    filled = np.flatnonzero(sums.iblts.any(axis=1))
    if len(filled) < len(layers):
        heights = np.diff(np.searchsorted(filled, offsets_of(heights))).astype(np.int32)
        layers = layers[filled]
        sums = _IbltSums._make(array[filled] for array in sums)
        heavy = heavy.only_at(heights > 0)
    return IbltArrays(
        keys, total.endpoint_counts, degrees, entries[:used].copy(), heights, layers, *sums, *heavy
    )


def _by_new_vertex(old_offsets: Integers, total: Netted) -> tuple[Integers, Integers]:
    """Regroups the runs of the old vertices by the vertices of the sum.

    Returns the offsets of the new runs, and the old row numbers that they consist of.
    """
    sizes = np.bincount(total.old_places, np.diff(old_offsets), len(total.keys))
    return offsets_of(sizes.astype(np.int64)), rows_of(old_offsets, np.argsort(total.old_places))


def _heavy_hitters(
    old: IbltArrays, total: Netted, is_spilled: Flags, config: IbltConfig
) -> HeavyHitters:
    """Merges the old lists of heavy hitters with the entries that are about to be spilled."""
    offsets, rows = _by_new_vertex(old.heavy_offsets, total)
    listed = Candidates(offsets, old.heavy_edges[rows], old.heavy_decrements[rows])
    rows = np.flatnonzero(is_spilled)
    offsets = np.searchsorted(rows, offsets_of(total.degrees))
    entries = with_columns(total.entries.take(rows, axis=0), old.words)
    spilled = Candidates(offsets, entries, np.zeros(len(rows)))
    errors = np.bincount(total.old_places, old.heavy_errors, len(total.keys)).astype(float)
    return heavy_hitters.merged(total.keys, listed, spilled, errors, config)


@kernel
def _assign_iblts(
    keys: Words,
    offsets: Integers,
    entries: Words,
    old_offsets: Integers,
    old_layers: Integers,
    config: IbltConfig,
    exact_limit: int,
) -> tuple[_Counts, Integers, Integers, Integers]:
    """Decides which layers of each vertex have an IBLT: those that had one, or are too long.

    Returns:
        Each vertex's number of IBLTs, the layer of each IBLT, the IBLT that each entry goes to (-1
        if it stays exact), and the IBLT that each old one is added to.
    """
    longest = 0
    for vertex in range(len(keys)):
        old_count = old_offsets[vertex + 1] - old_offsets[vertex]
        longest = max(longest, offsets[vertex + 1] - offsets[vertex] + old_count)
    size = 2
    while size < 2 * longest:
        size *= 2
    # A hash table of one vertex's layers. A row has the layer, its number of edges and its IBLT.
    layer_table = np.zeros((size, 3), np.int64)
    slots = np.empty(longest + 1, np.int64)
    heights = np.zeros(len(keys), np.int32)
    layers = np.empty(len(entries) + len(old_layers), np.int64)
    used = 0
    targets = np.empty(len(entries), np.int64)
    old_targets = np.empty(len(old_layers), np.int64)

    for vertex in range(len(keys)):
        new = targets[offsets[vertex] : offsets[vertex + 1]]
        old = old_targets[old_offsets[vertex] : old_offsets[vertex + 1]]
        first_old = old_offsets[vertex]
        if len(old) == 0 and len(new) <= exact_limit:
            new[:] = -1
            continue
        # `new` and `old` hold in turn the layers, their slots in the hash table, and their IBLTs.
        distinct = 0
        for i in range(len(new)):
            row = np.uint64(offsets[vertex] + i)
            new[i] = layer_of(
                keys[vertex], entries[row, 0], edge_encoding.payload_in(entries, row), config
            )
        for i in range(len(new)):
            new[i], distinct = _count_in_layer(layer_table, slots, distinct, new[i], 1)
        for i in range(len(old)):
            layer = old_layers[first_old + i]
            old[i], distinct = _count_in_layer(layer_table, slots, distinct, layer, exact_limit + 1)

        first = used
        for slot in slots[:distinct]:
            if layer_table[slot, 1] > exact_limit:
                _insert_sorted(layers[first : used + 1], layer_table[slot, 0])
                used += 1
            layer_table[slot, 2] = -1
        for iblt in range(first, used):
            slot, _ = _count_in_layer(layer_table, slots, distinct, layers[iblt], 0)
            layer_table[slot, 2] = iblt
        for chosen in (new, old):
            for i in range(len(chosen)):
                chosen[i] = layer_table[chosen[i], 2]
        for slot in slots[:distinct]:
            layer_table[slot, 1] = 0
        heights[vertex] = used - first
    return heights, layers[:used].copy(), targets, old_targets


@inline_kernel
def _count_in_layer(
    layer_table: Integers, slots: Integers, distinct: int, layer: Integer, edges: int
) -> tuple[Integer, int]:
    """Adds `edges` to a layer's count. Returns its slot, and the number of `slots` now in use."""
    mask = len(layer_table) - 1
    # Consecutive layers get consecutive slots. The odd factor scatters the classes of weight,
    # which are 64 layers apart.
    slot = (layer + (layer >> 6) * 40503) & mask
    while layer_table[slot, 1] and layer_table[slot, 0] != layer:
        slot = slot + 1 & mask
    slots[distinct] = slot
    distinct += layer_table[slot, 1] == 0
    layer_table[slot, 0] = layer
    layer_table[slot, 1] += edges
    return slot, distinct


@inline_kernel
def _insert_sorted(values: Integers, value: Integer) -> None:
    """Inserts a value into an ascending array whose last element is unused."""
    at = len(values) - 1
    while at and values[at - 1] > value:
        values[at] = values[at - 1]
        at -= 1
    values[at] = value


@kernel
def _add_iblts(
    sums: _IbltSums, targets: Integers, old: _IbltSums, old_rows: Integers, words: int
) -> None:
    """Adds the old IBLT in row `old_rows[i]` to the new one in row `targets[i]`, for each i."""
    for i in range(len(targets)):
        target = targets[i]
        row = old_rows[i]
        one_sparse.add_all(sums.iblts[target], old.iblts[row], words)
        one_sparse.add_all(sums.signless_iblts[target], old.signless_iblts[row], words)
        sums.capacities[target] += old.capacities[row]
        sums.fingerprints[target] += old.fingerprints[row]


@kernel
def _spill(
    sums: _IbltSums,
    targets: Integers,
    keys: Words,
    offsets: Integers,
    entries: Words,
    config: IbltConfig,
) -> tuple[_Counts, int]:
    """Adds entries to their IBLTs, and moves those that stay exact to the front of `entries`.

    Returns each vertex's number of exact entries, and their total.
    """
    degrees = np.zeros(len(keys), np.int32)
    used = 0
    capacities, fingerprints, tables, signless_iblts = sums
    words = tables.shape[1] // config.cells
    cell_indices = np.empty(CELLS_PER_EDGE, np.int64)
    for vertex in range(len(keys)):
        for row in range(offsets[vertex], offsets[vertex + 1]):
            iblt = targets[row]
            if iblt < 0:
                for word in range(entries.shape[1]):
                    entries[used, word] = entries[row, word]
                used += 1
                degrees[vertex] += 1
                continue
            count = np.int64(entries[row, 1])
            payload = edge_encoding.payload_in(entries, row)
            edge_hash, unit = edge_encoding.seen_from(keys[vertex], entries[row, 0], payload, count)
            cell = one_sparse.times(unit, count)
            choose_cells(edge_hash, config.cells, cell_indices)
            for choice in range(CELLS_PER_EDGE):
                one_sparse.add(tables[iblt], cell_indices[choice] * words, words, cell)
            capacities[iblt] += count * edge_encoding.weight_of(payload)
            fingerprints[iblt] += entries[row, 1] * edge_hash
            if config.signless_cells:
                edge = keys[vertex], entries[row, 0], payload
                add_signless(signless_iblts[iblt], config.signless_cells, edge, count, cell_indices)
    return degrees, used
