"""Peels IBLTs: finds a cell that holds a single edge, removes that edge, and repeats.

`peel` recovers all edges of one layer between some sets of vertices, from the sum of each set's
IBLTs. An edge that is recovered from one sum is also removed from the sum at its other end. So an
overfull sum can be peeled once its neighbours have been, and it is enough that every subgraph of
the graph between the sets has some set with few edges.

In this module, `slots[v]` is the row of `sums` that includes the IBLT of vertex v, or -1 for none.
"""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.runtime.jit import Flags, Integers, Words, inline_kernel, kernel
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import (
    CELLS_PER_EDGE,
    IbltConfig,
    choose_cells,
    layer_of,
)
from beam_graphsketch.sketches.ids.key_index import KeyIndex


class _Work(NamedTuple):
    """The state of `peel`, with a row per sum unless noted."""

    queue: Integers
    """A circular queue of the sums that have changed since they were last scanned."""
    is_queued: Flags
    is_nonempty: Flags
    is_changed: Flags
    """Whether each cell has changed since it was last tried."""
    cell_indices: Integers
    """The cells of one edge."""


@kernel
def add_iblts(sums: Words, targets: Integers, iblts: Words, rows: Integers, words: int) -> None:
    """Adds `iblts[rows[i]]` to `sums[targets[i]]`, for each i."""
    for i in range(len(rows)):
        one_sparse.add_all(sums[targets[i]], iblts[rows[i]], words)


def cancel_edges(
    sums: Words, slots: Integers, known: Edges, keys: Words, config: IbltConfig
) -> None:
    """Removes known edges from the sums at both their ends."""
    if len(known.src):
        _cancel_edges(sums, slots, known, keys, config, np.empty(CELLS_PER_EDGE, np.int64))


@kernel
def _cancel_edges(
    sums: Words,
    slots: Integers,
    known: Edges,
    keys: Words,
    config: IbltConfig,
    cell_indices: Integers,
) -> None:
    for i in range(len(known.src)):
        edge = known.src[i], known.dst[i], known.counts[i], known.payloads[i]
        _cancel(sums, slots, edge, keys, config, cell_indices)


def peel(
    sums: Words, slots: Integers, layer: int, key_index: KeyIndex, config: IbltConfig
) -> tuple[Integers, Flags]:
    """Removes every edge that can be recovered from the sums.

    Returns:
        The edges, as rows for `Edges.of_rows`, and whether each sum may still hold some.
    """
    # Each edge empties a cell for good, so there are no more edges than cells.
    found = np.empty((len(sums) * config.cells, 4), np.int64)
    work = _Work(
        queue=np.arange(len(sums)),
        is_queued=np.ones(len(sums), bool),
        is_nonempty=np.zeros(len(sums), bool),
        is_changed=np.ones((len(sums), config.cells), bool),
        cell_indices=np.empty(CELLS_PER_EDGE, np.int64),
    )
    used = _peel(sums, slots, layer, key_index, config, work, found)
    return found[:used], work.is_nonempty | work.is_queued


@kernel
def _peel(
    sums: Words,
    slots: Integers,
    layer: int,
    key_index: KeyIndex,
    config: IbltConfig,
    work: _Work,
    found: Integers,
) -> int:
    """Writes the edges to `found`, and returns their number."""
    queue, is_queued, is_nonempty, is_changed, cell_indices = work
    words = sums.shape[1] // config.cells
    used = 0
    queue_end = len(sums)
    queue_start = 0
    keys = key_index.keys
    while queue_start < queue_end and used < len(found):
        current = queue[queue_start % len(sums)]
        queue_start += 1
        is_queued[current] = False
        is_nonempty[current] = False
        for index in range(config.cells):
            cell = one_sparse.read(sums[current], index * words, words)
            if one_sparse.is_empty(cell):
                continue
            is_nonempty[current] = True
            if not is_changed[current, index] or used == len(found):
                continue
            is_changed[current, index] = False
            tail, head, count, payload, _ = edge_encoding.lone_edge(cell, key_index)
            if count == 0 or layer_of(keys[tail], keys[head], payload, config) != layer:
                continue
            crosses = (slots[tail] == current) != (slots[head] == current)
            if min(slots[tail], slots[head]) < 0 or not crosses:
                continue
            count = count if slots[tail] == current else -count
            found[used, 0] = tail
            found[used, 1] = head
            found[used, 2] = count
            found[used, 3] = np.int64(payload)
            used += 1
            _cancel(sums, slots, (tail, head, count, payload), keys, config, cell_indices)
            for slot in (slots[tail], slots[head]):
                for changed in cell_indices:
                    is_changed[slot, changed] = True
                if not is_queued[slot]:
                    queue[queue_end % len(sums)] = slot
                    is_queued[slot] = True
                    queue_end += 1
    return used


def peel_alone(iblts: Words, owners: Integers, key_index: KeyIndex, config: IbltConfig) -> Integers:
    """Peels the IBLT of each vertex in `owners` by itself, without using any other.

    Returns the edges removed, as rows for `Edges.of_rows` with the owner as `src`.
    """
    found = np.empty((len(iblts) * config.cells, 4), np.int64)
    slots = np.full(len(key_index.keys), -1)
    cell_indices = np.empty(CELLS_PER_EDGE, np.int64)
    return found[: _peel_alone(iblts, owners, key_index, config, slots, cell_indices, found)]


@kernel
def _peel_alone(
    iblts: Words,
    owners: Integers,
    key_index: KeyIndex,
    config: IbltConfig,
    slots: Integers,
    cell_indices: Integers,
    found: Integers,
) -> int:
    """Writes the edges to `found`, and returns their number."""
    words = iblts.shape[1] // config.cells
    used = 0
    for iblt in range(len(iblts)):
        owner = owners[iblt]
        first = used
        used_before = -1
        slots[owner] = iblt
        while used_before < used:
            used_before = used
            for index in range(config.cells):
                cell = one_sparse.read(iblts[iblt], index * words, words)
                if one_sparse.is_empty(cell) or used - first == config.cells:
                    continue
                tail, head, count, payload, _ = edge_encoding.lone_edge(cell, key_index)
                if count and owner in (tail, head):
                    other = head if tail == owner else tail
                    count = count if tail == owner else -count
                    found[used, 0] = owner
                    found[used, 1] = other
                    found[used, 2] = count
                    found[used, 3] = np.int64(payload)
                    used += 1
                    edge = (owner, other, count, payload)
                    _cancel(iblts, slots, edge, key_index.keys, config, cell_indices)
        slots[owner] = -1
    return used


@inline_kernel
def _cancel(
    sums: Words,
    slots: Integers,
    edge: tuple[int, int, int, np.uint64],
    keys: Words,
    config: IbltConfig,
    cell_indices: Integers,
) -> None:
    """Removes one edge from the sums at both its ends, and leaves its cells in `cell_indices`."""
    src, dst, count, payload = edge
    words = sums.shape[1] // config.cells
    choose_cells(edge_encoding.hash_of(keys[src], keys[dst], payload), config.cells, cell_indices)
    for end, other in ((src, dst), (dst, src)):
        if slots[end] >= 0:
            _, unit = edge_encoding.seen_from(keys[end], keys[other], payload, -count)
            cell = one_sparse.times(unit, count)
            for index in cell_indices:
                one_sparse.add(sums[slots[end]], index * words, words, cell)
