"""Recovers as many edges as possible from a `LayeredIblt` whose layers are `BY_NEIGHBOR`.

In such a sketch the two ends of an edge hold it in different layers, so the edge does not cancel in
a sum of IBLTs, as `IbltDecoder` needs it to. Instead, all IBLTs are peeled together: an edge that
is recovered at one end is subtracted from the IBLT at its other end, which may expose further
1-sparse cells there. If that empties every IBLT, the whole graph is known.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.distances.spanner_clusters import Arcs
from beam_graphsketch.algorithms.distances.weight_classes import Nodes
from beam_graphsketch.algorithms.framework.edge_chunks import chunks_of, drained
from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.runtime.intrinsics import prefetch
from beam_graphsketch.runtime.jit import (
    ONE,
    Bytes,
    Flags,
    Integer,
    Integers,
    Word,
    Words,
    inline_kernel,
    kernel,
)
from beam_graphsketch.runtime.memory import FreedMemory
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.edge_encoding import lone_edge
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.arrays import IbltArrays
from beam_graphsketch.sketches.iblt.placement import (
    CELLS_PER_EDGE,
    SUBLAYERS,
    IbltConfig,
    choose_cells,
    classes_of,
    layer_of,
    layers_of,
)
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.ids.key_index import KeyIndex
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex
from beam_graphsketch.sketches.vertex_arrays import offsets_of

# Memory is fetched this many edges before it is used, which is enough to hide a cache miss.
_PREFETCH_DISTANCE = 12


class Unread(NamedTuple):
    """The IBLTs that could not be emptied. A later pass needs only the edges that they may hold."""

    masks: Words
    """For each node, a bit for each of its sublayers that has such an IBLT."""
    sublayers: Bytes
    """For each vertex, the sublayer in which its neighbours hold their edges to it."""

    def may_hold(self, arcs: Arcs) -> Flags:
        """Flags the arcs that are in such an IBLT at both ends. All others were recovered."""
        at_tails = self.masks.take(arcs.tails) >> self.sublayers.take(arcs.edges.dst)
        at_heads = self.masks.take(arcs.heads) >> self.sublayers.take(arcs.edges.src)
        return (at_tails & at_heads & ONE).astype(bool)


class Recovered(NamedTuple):
    """What the first pass of a spanner has found."""

    chunks: list[pa.Table]
    """The recovered edges of positive multiplicity, each once. See `edge_chunks`."""
    nodes: Nodes
    unread: Unread | None
    """It is None if every edge of the graph was recovered."""
    multiplicity: float
    """The total multiplicity of all edges, recovered or not. Only valid without weights."""


class _Iblts(NamedTuple):
    """All IBLTs, one per row.

    Those of vertex v are the rows from `offsets[v]` to `offsets[v + 1]`, by rising layer.
    """

    offsets: Integers
    owners: Integers
    layers: Integers
    cells: Words


class _Changes(NamedTuple):
    """What has changed since peeling last looked at it."""

    queue: Integers
    """A circular queue of the IBLTs that have changed."""
    is_queued: Flags
    is_changed: Flags
    """A row for each IBLT, with a flag for each of its cells."""


class _Listed(NamedTuple):
    """What the exact entries of one part give."""

    edges: Edges
    """The edges, without those that are taken from their other end."""
    addends: Words
    """For each edge that is in an IBLT at its `dst`, the words of the cell that cancels it."""
    places: Integers
    """For each of `addends`, where the cells that it is added to start among all IBLTs' words."""
    nodes: Integers
    """A row of vertices and a row of weight classes, with a column for each node that lists any."""
    multiplicity_at_ends: float


def recover_edges(context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> Recovered:
    """Reads and empties the sketches in `blocks`, which must be in order of key."""
    vertices = context.vertices
    keys = vertices.key_index.keys
    config = blocks[0].config
    parts = [part for block in blocks for part in block.take_arrays()] or [blocks[0].empty_arrays()]
    multiplicities = [float(part.capacities.sum()) for part in parts]
    iblts = _take_iblts(vertices, parts)
    iblt_classes = -(iblts.layers // SUBLAYERS)
    node_lists = [np.array([iblts.owners, iblt_classes])]

    def found() -> Iterator[Edges]:
        for listed in parallel_map(partial(_listed_in, vertices, iblts, config), drained(parts)):
            _add_all(iblts.cells.ravel(), blocks[0].cell_words, listed.addends, listed.places)
            node_lists.append(listed.nodes)
            multiplicities.append(listed.multiplicity_at_ends)
            yield listed.edges
        yield _peeled(iblts, vertices.key_index, config)

    chunks = chunks_of(map(context.check_negatives, found()))
    nodes = Nodes(keys, *np.hstack(node_lists))
    rows = np.flatnonzero(iblts.cells.any(axis=1))
    unread = None
    if len(rows):
        masks = np.zeros(len(nodes), np.uint64)
        bits = ONE << (iblts.layers[rows] % SUBLAYERS).astype(np.uint64)
        np.bitwise_or.at(masks, nodes.of(iblts.owners[rows], iblt_classes[rows]), bits)
        # The weight 1 is in class 0, where a layer is its own sublayer.
        numbers = np.arange(len(keys))
        sublayers = layers_of(keys, numbers, numbers, np.zeros_like(keys), config)
        unread = Unread(masks, sublayers.astype(np.uint8))
    return Recovered(chunks, nodes, unread, sum(multiplicities) / 2)


def _take_iblts(vertices: VertexIndex, parts: list[IbltArrays]) -> _Iblts:
    """Moves the cells out of the parts, one part at a time, so that none is held twice."""
    numbers = vertices.numbers_of_keys(np.concatenate([part.keys for part in parts]))
    owners = np.repeat(numbers, np.concatenate([part.heights for part in parts]))
    layers = np.concatenate([part.layers for part in parts])
    cells = np.empty((len(owners), parts[0].iblts.shape[1]), np.uint64)
    start = 0
    freed = FreedMemory()
    for index, part in enumerate(parts):
        cells[start : start + len(part.iblts)] = part.iblts
        start += len(part.iblts)
        freed.add(part.iblts.nbytes)
        parts[index] = replace(part, iblts=part.iblts[:0].copy())
    return _Iblts(offsets_of(np.bincount(owners, minlength=len(vertices))), owners, layers, cells)


def _listed_in(
    vertices: VertexIndex, iblts: _Iblts, config: IbltConfig, part: IbltArrays
) -> _Listed:
    keys = vertices.key_index.keys
    numbers = vertices.numbers_of_keys(part.keys)
    edges = vertices.edges_of_entries(np.repeat(numbers, part.degrees), part.entries)
    rows = np.empty(len(edges.src), np.int64)
    _find_iblts(iblts, edges, keys, config, rows)
    if edges.payloads.any():
        classes, ranks = np.unique(
            classes_of(edges.payloads, config.class_width), return_inverse=True
        )
        ranks, owners = np.divmod(np.unique(ranks * len(vertices) + edges.src), len(vertices))
        nodes = np.array([owners, classes[ranks]])
    else:
        owners = numbers[part.degrees > 0]
        nodes = np.array([owners, np.zeros_like(owners)])
    is_half_sketched = rows >= 0
    half_sketched = np.flatnonzero(is_half_sketched)
    addends = np.empty((len(half_sketched), 3), np.uint64)
    places = np.empty((len(half_sketched), CELLS_PER_EDGE), np.int64)
    _cancelling_cells(edges, half_sketched, keys, config, addends, places)
    places += rows[half_sketched, None] * config.cells
    places *= iblts.cells.shape[1] // config.cells
    once = edges.where(is_half_sketched | (edges.src < edges.dst))
    return _Listed(once, addends, places, nodes, float(edges.counts.sum(dtype=float)))


@kernel
def _find_iblts(
    iblts: _Iblts, edges: Edges, keys: Words, config: IbltConfig, rows: Integers
) -> None:
    """Writes the row of the IBLT that holds each edge at its `dst`, or -1 if there is none."""
    for i in range(len(rows)):
        prefetch(iblts.offsets, np.uint64(edges.dst[min(i + _PREFETCH_DISTANCE, len(rows) - 1)]))
        rows[i] = _iblt_of(iblts, edges.dst[i], edges.src[i], edges.payloads[i], keys, config)


@kernel
def _cancelling_cells(
    edges: Edges, rows: Integers, keys: Words, config: IbltConfig, addends: Words, cells: Integers
) -> None:
    """Writes what cancels each chosen edge in an IBLT at its `dst`, and in which cells."""
    for i in range(len(rows)):
        prefetch(keys, np.uint64(edges.dst[rows[min(i + _PREFETCH_DISTANCE, len(rows) - 1)]]))
        row = rows[i]
        edge = (edges.dst[row], edges.src[row], edges.counts[row], edges.payloads[row])
        addends[i, 0], addends[i, 1], addends[i, 2] = _cancelling(edge, keys, config, cells[i])


@kernel
def _add_all(cells: Words, words: int, addends: Words, places: Integers) -> None:
    """Adds each addend at its places. Only this part of a subtraction must run on one thread."""
    for i in range(len(addends)):
        ahead = min(i + _PREFETCH_DISTANCE, len(addends) - 1)
        for choice in range(CELLS_PER_EDGE):
            prefetch(cells, np.uint64(places[ahead, choice]))
            one_sparse.add(
                cells, places[i, choice], words, (addends[i, 0], addends[i, 1], addends[i, 2])
            )


def _peeled(iblts: _Iblts, key_index: KeyIndex, config: IbltConfig) -> Edges:
    """Removes the edge of each 1-sparse cell until none is left, and returns those edges."""
    count = len(iblts.owners)
    # Each edge empties a cell for good, so there are no more edges than cells.
    found = np.empty((count * config.cells, 4), np.int64)
    changes = _Changes(np.arange(count), np.ones(count, bool), np.ones((count, config.cells), bool))
    positions = np.empty(CELLS_PER_EDGE, np.int64)
    return Edges.of_rows(found[: _peel(iblts, key_index, config, changes, positions, found)])


@kernel
def _peel(
    iblts: _Iblts,
    key_index: KeyIndex,
    config: IbltConfig,
    changes: _Changes,
    positions: Integers,
    found: Integers,
) -> int:
    """Writes each edge as a row of `found`, and returns how many. `positions` is scratch space."""
    queue, is_queued, is_changed = changes
    iblt_count = len(queue)
    words = iblts.cells.shape[1] // config.cells
    keys = key_index.keys
    found_count = 0
    front = 0
    back = iblt_count
    while front < back:
        iblt = queue[front % iblt_count]
        front += 1
        is_queued[iblt] = False
        owner = iblts.owners[iblt]
        for position in range(config.cells):
            if not is_changed[iblt, position]:
                continue
            is_changed[iblt, position] = False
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
                changed = _iblt_of(iblts, end, neighbor, payload, keys, config)
                if changed < 0:
                    continue
                addend = _cancelling((end, neighbor, copies, payload), keys, config, positions)
                for place in positions:
                    one_sparse.add(iblts.cells[changed], place * words, words, addend)
                    is_changed[changed, place] = True
                if not is_queued[changed]:
                    queue[back % iblt_count] = changed
                    is_queued[changed] = True
                    back += 1
    return found_count


@inline_kernel
def _iblt_of(
    iblts: _Iblts, owner: Integer, neighbor: Integer, payload: Word, keys: Words, config: IbltConfig
) -> Integer:
    """Returns the row of the IBLT that holds an edge at its end `owner`, or -1 if there is none."""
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
    return low if iblts.layers[low] == layer else -1


@inline_kernel
def _cancelling(
    edge: tuple[Integer, Integer, Integer, Word], keys: Words, config: IbltConfig, cells: Integers
) -> one_sparse.Cell:
    """Returns what cancels an edge in an IBLT at its first end, and writes its `cells` there."""
    owner, neighbor, copies, payload = edge
    edge_hash, unit = edge_encoding.seen_from(keys[owner], keys[neighbor], payload, -copies)
    choose_cells(edge_hash, config.cells, cells)
    return one_sparse.times(unit, copies)
