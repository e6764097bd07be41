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
from beam_graphsketch.sketches.iblt import heavy_hitters, peeling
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


class _Assignment(NamedTuple):
    """The IBLTs of a sum, and what goes into each."""

    heights: _Counts
    """Each vertex's number of IBLTs."""
    layers: Integers
    """The layer of each IBLT."""
    targets: Integers
    """The IBLT that each entry goes to, or -1 if it stays exact."""
    old_targets: Integers
    """The IBLT that each old one is added to."""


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
    degrees = total.degrees
    used = len(entries)
    if len(layers):
        _add_iblts(sums, old_targets, old, old_rows)
        cell_indices = np.empty(CELLS_PER_EDGE, np.int64)
        used = _spill(sums, targets, keys, offsets, entries, config, degrees, cell_indices)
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


def _assign_iblts(
    keys: Words,
    offsets: Integers,
    entries: Words,
    old_offsets: Integers,
    old_layers: Integers,
    config: IbltConfig,
    exact_limit: int,
) -> _Assignment:
    """Decides which layers of each vertex have an IBLT: those that had one, or are too long."""
    degrees = np.diff(offsets)
    old_heights = np.diff(old_offsets)
    result = _Assignment(
        heights=np.zeros(len(keys), np.int32),
        layers=np.empty(len(entries) + len(old_layers), np.int64),
        targets=np.full(len(entries), -1),
        old_targets=np.empty(len(old_layers), np.int64),
    )
    vertices = np.flatnonzero((degrees > exact_limit) | (old_heights > 0))
    if len(vertices):
        longest = int((degrees + old_heights).max())
        table = np.zeros((2 << longest.bit_length(), 3), np.int64)
        runs = keys, offsets, entries, old_offsets, old_layers
        _assign(
            vertices, *runs, config, exact_limit, table, np.empty(longest + 1, np.int64), result
        )
    return result._replace(layers=result.layers[: result.heights.sum()].copy())


@kernel
def _assign(
    vertices: Integers,
    keys: Words,
    offsets: Integers,
    entries: Words,
    old_offsets: Integers,
    old_layers: Integers,
    config: IbltConfig,
    exact_limit: int,
    table: Integers,
    slots: Integers,
    result: _Assignment,
) -> None:
    """Fills `result` for the given vertices.

    `table` is a hash table of one vertex's layers, in which a row has the layer, its number of
    edges and its IBLT. `slots` lists the rows that are in use.
    """
    heights, layers, targets, old_targets = result
    used = 0
    for vertex in vertices:
        # The targets hold in turn the layers, their slots in the hash table, and their IBLTs.
        for row in range(offsets[vertex], offsets[vertex + 1]):
            payload = edge_encoding.payload_in(entries, np.uint64(row))
            targets[row] = layer_of(keys[vertex], entries[row, 0], payload, config)
        distinct = 0
        for row in range(offsets[vertex], offsets[vertex + 1]):
            slot = _slot_of(table, targets[row])
            slots[distinct] = slot
            distinct += table[slot, 1] == 0
            table[slot, 1] += 1
            targets[row] = slot
        for row in range(old_offsets[vertex], old_offsets[vertex + 1]):
            slot = _slot_of(table, old_layers[row])
            slots[distinct] = slot
            distinct += table[slot, 1] == 0
            table[slot, 1] += exact_limit + 1
            old_targets[row] = slot

        first = used
        for at in range(distinct):
            table[slots[at], 2] = -1
            if table[slots[at], 1] > exact_limit:
                _insert_sorted(layers, first, used, table[slots[at], 0])
                used += 1
        heights[vertex] = used - first
        for iblt in range(first, used):
            table[_slot_of(table, layers[iblt]), 2] = iblt
        for row in range(offsets[vertex], offsets[vertex + 1]):
            targets[row] = table[targets[row], 2]
        for row in range(old_offsets[vertex], old_offsets[vertex + 1]):
            old_targets[row] = table[old_targets[row], 2]
        for at in range(distinct):
            table[slots[at], 1] = 0


@inline_kernel
def _slot_of(table: Integers, layer: Integer) -> Integer:
    """Returns the row of a layer in the hash table. A new layer gets a row whose count is zero."""
    mask = len(table) - 1
    # Consecutive layers get consecutive slots. The odd factor scatters the classes of weight,
    # which are 64 layers apart.
    slot = (layer + (layer >> 6) * 40503) & mask
    while table[slot, 1] and table[slot, 0] != layer:
        slot = slot + 1 & mask
    table[slot, 0] = layer
    return slot


@inline_kernel
def _insert_sorted(values: Integers, start: Integer, stop: Integer, value: Integer) -> None:
    """Inserts a value into the ascending `values[start:stop]`, which grows by one."""
    at = stop
    while at > start and values[at - 1] > value:
        values[at] = values[at - 1]
        at -= 1
    values[at] = value


def _add_iblts(sums: _IbltSums, targets: Integers, old: IbltArrays, old_rows: Integers) -> None:
    """Adds the old IBLT in row `old_rows[i]` to the new one in row `targets[i]`, for each i."""
    peeling.add_iblts(sums.iblts, targets, old.iblts, old_rows, old.words)
    peeling.add_iblts(sums.signless_iblts, targets, old.signless_iblts, old_rows, old.words)
    np.add.at(sums.capacities, targets, old.capacities[old_rows])
    np.add.at(sums.fingerprints, targets, old.fingerprints[old_rows])


@kernel
def _spill(
    sums: _IbltSums,
    targets: Integers,
    keys: Words,
    offsets: Integers,
    entries: Words,
    config: IbltConfig,
    degrees: _Counts,
    cell_indices: Integers,
) -> int:
    """Adds entries to their IBLTs, and moves those that stay exact to the front of `entries`.

    Lowers `degrees` to each vertex's number of exact entries, and returns their total.
    """
    used = 0
    capacities, fingerprints, tables, signless_iblts = sums
    words = tables.shape[1] // config.cells
    for vertex in range(len(keys)):
        for row in range(offsets[vertex], offsets[vertex + 1]):
            iblt = targets[row]
            if iblt < 0:
                for word in range(entries.shape[1]):
                    entries[used, word] = entries[row, word]
                used += 1
                continue
            degrees[vertex] -= 1
            count = np.int64(entries[row, 1])
            payload = edge_encoding.payload_in(entries, np.uint64(row))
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
    return used
