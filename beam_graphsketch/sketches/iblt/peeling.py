"""Recovers all edges of one layer that lie between sets of vertices, from sums of their tables.

An edge that is read out of one set's table is also taken out of the table at its other end. So a
set with too many edges opens up once its neighbours have, and it is enough that every part of the
graph between the sets has some set with few.
"""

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
from beam_graphsketch.sketches.l0.cut_sampling import lone_edge


@kernel
def add_tables(sums: Words, targets: Integers, tables: Words, rows: Integers, words: int) -> None:
    for i in range(len(rows)):
        one_sparse.add_all(sums[targets[i]], tables[rows[i]], words)


@kernel
def cancel_edges(
    sums: Words, slots: Integers, known: Edges, keys: Words, config: IbltConfig
) -> None:
    """Take edges out of the sums. `slots` has the sum that holds each vertex's table, or -1."""
    spots = np.empty(CELLS_PER_EDGE, np.int64)
    for i in range(len(known.src)):
        edge = known.src[i], known.dst[i], known.counts[i], known.payloads[i]
        _cancel(sums, slots, edge, keys, config, spots)


@kernel
def peel(
    sums: Words, slots: Integers, layer: int, key_index: KeyIndex, config: IbltConfig
) -> tuple[Integers, Flags]:
    """Take out every edge that can be read. Returns their rows, and which sums are not empty."""
    words = sums.shape[1] // config.cells
    spots = np.empty(CELLS_PER_EDGE, np.int64)
    # Each edge empties a cell for good, so there are no more edges than cells.
    found = np.empty((len(sums) * config.cells, 4), np.int64)
    used = 0
    is_waiting = np.ones(len(sums), np.bool_)
    waiting = np.arange(len(sums))
    is_left = np.zeros(len(sums), np.bool_)
    top = len(sums)
    is_changed = np.ones((len(sums), config.cells), np.bool_)
    first = 0
    keys = key_index.keys
    while first < top and used < len(found):
        own = waiting[first % len(sums)]
        first = first + 1
        is_waiting[own] = False
        is_left[own] = False
        for spot in range(config.cells):
            cell = one_sparse.read(sums[own], spot * words, words)
            if one_sparse.is_empty(cell):
                continue
            is_left[own] = True
            if not is_changed[own, spot] or used == len(found):
                continue
            is_changed[own, spot] = False
            tail, head, count, payload, _ = lone_edge(cell, key_index)
            if count == 0 or layer_of(keys[tail], keys[head], payload, config) != layer:
                continue
            if min(slots[tail], slots[head]) < 0 or (slots[tail] == own) == (slots[head] == own):
                continue
            count = count if slots[tail] == own else -count
            found[used, 0] = tail
            found[used, 1] = head
            found[used, 2] = count
            found[used, 3] = np.int64(payload)
            used = used + 1
            _cancel(sums, slots, (tail, head, count, payload), keys, config, spots)
            for slot in (slots[tail], slots[head]):
                for changed in spots:
                    is_changed[slot, changed] = True
                if not is_waiting[slot]:
                    waiting[top % len(sums)] = slot
                    is_waiting[slot] = True
                    top = top + 1
    return found[:used], is_left | is_waiting


@kernel
def peel_alone(
    tables: Words, owners: Integers, key_index: KeyIndex, config: IbltConfig
) -> Integers:
    """Take out the edges that each table gives by itself. Returns their rows, owner first."""
    words = tables.shape[1] // config.cells
    spots = np.empty(CELLS_PER_EDGE, np.int64)
    found = np.empty((len(tables) * config.cells, 4), np.int64)
    used = 0
    slots = np.full(len(key_index.keys), -1)
    for table in range(len(tables)):
        own = owners[table]
        first = used
        before = -1
        slots[own] = table
        while before < used:
            before = used
            for spot in range(config.cells):
                cell = one_sparse.read(tables[table], spot * words, words)
                if one_sparse.is_empty(cell) or used - first == config.cells:
                    continue
                tail, head, count, payload, _ = lone_edge(cell, key_index)
                if count and own in (tail, head):
                    other, count = (head, count) if tail == own else (tail, -count)
                    found[used, 0] = own
                    found[used, 1] = other
                    found[used, 2] = count
                    found[used, 3] = np.int64(payload)
                    used = used + 1
                    _cancel(
                        tables, slots, (own, other, count, payload), key_index.keys, config, spots
                    )
        slots[own] = -1
    return found[:used]


@inline_kernel
def _cancel(
    sums: Words,
    slots: Integers,
    edge: tuple[int, int, int, np.uint64],
    keys: Words,
    config: IbltConfig,
    spots: Integers,
) -> None:
    src, dst, count, payload = edge
    words = sums.shape[1] // config.cells
    choose_cells(edge_encoding.hash_of(keys[src], keys[dst], payload), config.cells, spots)
    for end, other in ((src, dst), (dst, src)):
        if slots[end] >= 0:
            cell = one_sparse.times(
                edge_encoding.seen_from(keys[end], keys[other], payload, -count)[1], count
            )
            for spot in spots:
                one_sparse.add(sums[slots[end]], spot * words, words, cell)
