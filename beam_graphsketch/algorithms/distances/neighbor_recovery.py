"""Reads every edge that can be read from a sketch whose layers are by neighbour.

The two ends of an edge hold it in different layers, so sums of tables do not cancel as they do in
`recovery.py`. But an edge that one end gives can be taken out of the table at its other end, which
may then give more. If that empties all tables, the whole graph is known.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.runtime.jit import (
    Flags,
    Integer,
    Integers,
    Word,
    Words,
    inline_kernel,
    kernel,
)
from beam_graphsketch.sketches import edge_encoding as edges
from beam_graphsketch.sketches import one_sparse as cells
from beam_graphsketch.sketches.edge_encoding import lone_edge
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import (
    CELLS_PER_EDGE,
    SUBLAYERS,
    IbltConfig,
    choose_cells,
    layer_of,
)
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.ids.key_index import KeyIndex
from beam_graphsketch.sketches.vertex_arrays import offsets_of


class Recovered(NamedTuple):
    edges: Edges
    """The present edges that were read, each once."""
    unread_vertices: Integers
    """The owner of each table that still holds edges."""
    unread_classes: Integers
    """The class of weight of each such table."""
    multiplicity: float
    """That of all edges together, read or not, if weights are not kept."""

    @property
    def is_whole(self) -> bool:
        return len(self.unread_vertices) == 0


class _Tables(NamedTuple):
    """Those of vertex v are the rows from `offsets[v]` to `offsets[v + 1]`, by rising layer."""

    offsets: Integers
    owners: Integers
    layers: Integers
    cells: Words


def recovered(context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> Recovered:
    """`blocks` are in order of key, and are left as they are."""
    vertices = context.vertices
    config = blocks[0].config
    parts = [part for block in blocks for part in block.flushed_arrays()[0]] or [
        blocks[0].empty_arrays()
    ]
    numbers = [vertices.numbers_of_keys(part.keys) for part in parts]
    owners = np.repeat(np.concatenate(numbers), np.concatenate([part.heights for part in parts]))
    tables = _Tables(
        offsets_of(np.bincount(owners, minlength=len(vertices))),
        owners,
        np.concatenate([part.layers for part in parts]),
        np.concatenate([part.tables for part in parts]),
    )

    found = []
    copies = 0.0
    for part, members in zip(parts, numbers, strict=True):
        listed = vertices.edges_of_entries(np.repeat(members, part.degrees), part.entries)
        copies += listed.counts.sum(dtype=float) + part.capacities.sum()
        is_listed_once = _cancel_listed(tables, listed, vertices.key_index.keys, config)
        found.append(listed.where(is_listed_once | (listed.src < listed.dst)))
    found.append(Edges.of_rows(_peel(tables, vertices.key_index, config)))

    is_unread = tables.cells.any(axis=1)
    classes = -(tables.layers[is_unread] // SUBLAYERS)
    present = context.check_negatives(Edges.concatenate(found))
    return Recovered(present, owners[is_unread], classes, copies / 2)


@kernel
def _cancel_listed(tables: _Tables, listed: Edges, keys: Words, config: IbltConfig) -> Flags:
    """Takes each edge out of the table at its `dst`, and marks those that were in one."""
    was_in_table = np.empty(len(listed.src), np.bool_)
    spots = np.empty(CELLS_PER_EDGE, np.int64)
    for row in range(len(listed.src)):
        edge = listed.dst[row], listed.src[row], listed.counts[row], listed.payloads[row]
        was_in_table[row] = _cancel(tables, edge, keys, config, spots) >= 0
    return was_in_table


@kernel
def _peel(tables: _Tables, key_index: KeyIndex, config: IbltConfig) -> Integers:
    """Takes out every edge that is alone in a cell, until there is none. Returns their rows."""
    count = len(tables.owners)
    words = tables.cells.shape[1] // config.cells
    keys = key_index.keys
    spots = np.empty(CELLS_PER_EDGE, np.int64)
    # Each edge empties a cell for good, so there are no more edges than cells.
    found = np.empty((count * config.cells, 4), np.int64)
    used = 0
    waiting = np.arange(count)
    is_waiting = np.ones(count, np.bool_)
    first = 0
    last = count
    while first < last:
        table = waiting[first % count]
        first += 1
        is_waiting[table] = False
        owner = tables.owners[table]
        for spot in range(config.cells):
            cell = cells.read(tables.cells[table], spot * words, words)
            if cells.is_empty(cell) or used == len(found):
                continue
            tail, head, copies, payload, _ = lone_edge(cell, key_index)
            if copies == 0 or owner not in (tail, head):
                continue
            other = head if tail == owner else tail
            copies = copies if tail == owner else -copies
            if layer_of(keys[owner], keys[other], payload, config) != tables.layers[table]:
                continue
            found[used, 0] = owner
            found[used, 1] = other
            found[used, 2] = copies
            found[used, 3] = np.int64(payload)
            used += 1
            for end, neighbor in ((owner, other), (other, owner)):
                changed = _cancel(tables, (end, neighbor, copies, payload), keys, config, spots)
                if changed >= 0 and not is_waiting[changed]:
                    waiting[last % count] = changed
                    is_waiting[changed] = True
                    last += 1
    return found[:used]


@inline_kernel
def _cancel(
    tables: _Tables,
    edge: tuple[Integer, Integer, Integer, Word],
    keys: Words,
    config: IbltConfig,
    spots: Integers,
) -> Integer:
    """Takes an edge out of the table at its first end. Returns that table, or -1 if it has none."""
    owner, neighbor, copies, payload = edge
    low = tables.offsets[owner]
    high = tables.offsets[owner + 1]
    if low == high:
        return -1
    layer = layer_of(keys[owner], keys[neighbor], payload, config)
    while high - low > 1:
        middle = (low + high) // 2
        if tables.layers[middle] <= layer:
            low = middle
        else:
            high = middle
    if tables.layers[low] != layer:
        return -1

    words = tables.cells.shape[1] // config.cells
    edge_hash, unit = edges.seen_from(keys[owner], keys[neighbor], payload, -copies)
    cell = cells.times(unit, copies)
    choose_cells(edge_hash, config.cells, spots)
    for spot in spots:
        cells.add(tables.cells[low], spot * words, words, cell)
    return low
