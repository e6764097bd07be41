"""Recovers as many edges as possible from a `LayeredIblt` whose layers are `BY_NEIGHBOR`.

In such a sketch the two ends of an edge hold it in different layers, so the edge does not cancel in
a sum of IBLTs, as `IbltDecoder` needs it to. Instead, all IBLTs are peeled together: an edge that
is recovered at one end is subtracted from the IBLT at its other end, which may expose further
1-sparse cells there. If that empties every IBLT, the whole graph is known.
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
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.edge_encoding import lone_edge
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.arrays import IbltArrays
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
    """The edges that were recovered, and the IBLTs that could not be emptied."""

    edges: Edges
    """The recovered edges of positive multiplicity, each once."""
    unread_vertices: Integers
    """The vertex of each IBLT that still holds edges."""
    unread_classes: Integers
    """The weight class of each IBLT that still holds edges."""
    multiplicity: float
    """The total multiplicity of all edges, recovered or not. Only valid without weights."""

    @property
    def is_whole(self) -> bool:
        """Whether every edge of the graph was recovered."""
        return len(self.unread_vertices) == 0


class _Iblts(NamedTuple):
    """All IBLTs, one per row.

    Those of vertex v are the rows from `offsets[v]` to `offsets[v + 1]`, by rising layer.
    """

    offsets: Integers
    owners: Integers
    layers: Integers
    cells: Words


def arrays_of(blocks: Sequence[LayeredIblt]) -> list[IbltArrays]:
    """Returns the arrays of all blocks in order. An empty sketch gives one set of empty arrays."""
    all_arrays: list[IbltArrays] = []
    for block in blocks:
        all_arrays += block.flushed_arrays()[0]
    return all_arrays or [blocks[0].empty_arrays()]


def recover_edges(context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> Recovered:
    """Peels a copy of the IBLTs in `blocks`, which must be in order of key."""
    vertices = context.vertices
    config = blocks[0].config
    all_arrays = arrays_of(blocks)
    numbers = [vertices.numbers_of_keys(arrays.keys) for arrays in all_arrays]
    heights = np.concatenate([arrays.heights for arrays in all_arrays])
    owners = np.repeat(np.concatenate(numbers), heights)
    iblts = _Iblts(
        offsets_of(np.bincount(owners, minlength=len(vertices))),
        owners,
        np.concatenate([arrays.layers for arrays in all_arrays]),
        np.concatenate([arrays.iblts for arrays in all_arrays]),
    )

    # Start from the edges that a vertex lists exactly. One that both ends list is taken only once.
    found = []
    multiplicity_at_ends = 0.0
    for arrays, members in zip(all_arrays, numbers, strict=True):
        listed = vertices.edges_of_entries(np.repeat(members, arrays.degrees), arrays.entries)
        multiplicity_at_ends += listed.counts.sum(dtype=float) + arrays.capacities.sum()
        is_listed_once = _subtract_listed(iblts, listed, vertices.key_index.keys, config)
        found.append(listed.where(is_listed_once | (listed.src < listed.dst)))
    found.append(Edges.of_rows(_peel(iblts, vertices.key_index, config)))

    is_unread = iblts.cells.any(axis=1)
    unread_classes = -(iblts.layers[is_unread] // SUBLAYERS)
    present = context.check_negatives(Edges.concatenate(found))
    return Recovered(present, owners[is_unread], unread_classes, multiplicity_at_ends / 2)


@kernel
def _subtract_listed(iblts: _Iblts, listed: Edges, keys: Words, config: IbltConfig) -> Flags:
    """Subtracts each edge from the IBLT at its `dst`, and marks the edges that were in one."""
    was_in_iblt = np.empty(len(listed.src), np.bool_)
    positions = np.empty(CELLS_PER_EDGE, np.int64)
    for row in range(len(listed.src)):
        edge = (listed.dst[row], listed.src[row], listed.counts[row], listed.payloads[row])
        was_in_iblt[row] = _subtract(iblts, edge, keys, config, positions) >= 0
    return was_in_iblt


@kernel
def _peel(iblts: _Iblts, key_index: KeyIndex, config: IbltConfig) -> Integers:
    """Removes the edge of each 1-sparse cell until none is left. Returns rows for `Edges`."""
    iblt_count = len(iblts.owners)
    words = iblts.cells.shape[1] // config.cells
    keys = key_index.keys
    positions = np.empty(CELLS_PER_EDGE, np.int64)
    # Each edge empties a cell for good, so there are no more edges than cells.
    found = np.empty((iblt_count * config.cells, 4), np.int64)
    found_count = 0
    # A circular queue of the IBLTs that have changed since they were last scanned.
    queue = np.arange(iblt_count)
    is_queued = np.ones(iblt_count, np.bool_)
    front = 0
    back = iblt_count
    while front < back:
        iblt = queue[front % iblt_count]
        front += 1
        is_queued[iblt] = False
        owner = iblts.owners[iblt]
        for position in range(config.cells):
            cell = one_sparse.read(iblts.cells[iblt], position * words, words)
            if one_sparse.is_empty(cell) or found_count == len(found):
                continue
            tail, head, copies, payload, _ = lone_edge(cell, key_index)
            if copies == 0 or owner not in (tail, head):
                continue
            other = head if tail == owner else tail
            copies = copies if tail == owner else -copies
            if layer_of(keys[owner], keys[other], payload, config) != iblts.layers[iblt]:
                continue
            found[found_count, 0] = owner
            found[found_count, 1] = other
            found[found_count, 2] = copies
            found[found_count, 3] = np.int64(payload)
            found_count += 1
            for end, neighbor in ((owner, other), (other, owner)):
                edge = (end, neighbor, copies, payload)
                changed = _subtract(iblts, edge, keys, config, positions)
                if changed >= 0 and not is_queued[changed]:
                    queue[back % iblt_count] = changed
                    is_queued[changed] = True
                    back += 1
    return found[:found_count]


@inline_kernel
def _subtract(
    iblts: _Iblts,
    edge: tuple[Integer, Integer, Integer, Word],
    keys: Words,
    config: IbltConfig,
    positions: Integers,
) -> Integer:
    """Subtracts an edge from the IBLT at its first end. `positions` is scratch space.

    Returns the row of that IBLT, or -1 if the vertex has none in the edge's layer.
    """
    owner, neighbor, copies, payload = edge
    low = iblts.offsets[owner]
    high = iblts.offsets[owner + 1]
    if low == high:
        return -1
    layer = layer_of(keys[owner], keys[neighbor], payload, config)
    while high - low > 1:
        middle = (low + high) // 2
        if iblts.layers[middle] <= layer:
            low = middle
        else:
            high = middle
    if iblts.layers[low] != layer:
        return -1

    words = iblts.cells.shape[1] // config.cells
    edge_hash, unit = edge_encoding.seen_from(keys[owner], keys[neighbor], payload, -copies)
    cell = one_sparse.times(unit, copies)
    choose_cells(edge_hash, config.cells, positions)
    for position in positions:
        one_sparse.add(iblts.cells[low], position * words, words, cell)
    return low
