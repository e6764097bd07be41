"""Sums vertex sketches over sets of vertices, and draws edges out of the cuts that they sketch."""

import numpy as np

from beam_graphsketch.runtime.jit import ZERO, Flags, Integers, Word, Words, inline_kernel, kernel
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.key_index import KeyIndex, starting_with
from beam_graphsketch.sketches.l0 import placement
from beam_graphsketch.sketches.l0.arrays import L0Arrays
from beam_graphsketch.sketches.l0.placement import LEVELS, L0Config

# Reading stops at this many edges of a cut: more would hardly shorten the search for components.
_EDGES_PER_CUT = 6


class CutSums:
    """A sketch of the cut around each of several disjoint sets of vertices.

    `sets[v]` is the set of vertex v, counted from 0, or negative if it is in none.
    """

    def __init__(self, key_index: KeyIndex, grid: L0Config, sets: Integers, count: int) -> None:
        self._key_index = key_index
        self._grid = grid
        self._sets = sets
        self._sums = np.zeros((count, LEVELS * grid.columns * grid.words), np.uint64)

    @staticmethod
    def bytes_per_set(grid: L0Config) -> int:
        return LEVELS * grid.columns * grid.words * 8

    def add_sketches(self, part: L0Arrays, numbers: slice | Integers) -> None:
        """Add the sketched vertices of a part whose vertices have these numbers."""
        sets = self._sets[numbers]
        _add_sketches(self._sums, self._grid, sets, part.level_offsets, part.levels.ravel())

    def add_edges(self, halves: Edges) -> None:
        """Add each edge as its `src` end would have sketched it."""
        _add_edges(self._sums, self._grid, self._sets, self._key_index.keys, halves)

    def cancel_edges(self, halves: Edges) -> None:
        self.add_edges(halves.negated())

    def is_empty(self) -> Flags:
        return np.logical_not(self._sums.any(axis=1))

    def sample(self) -> Edges:
        """A few edges of each cut, with `src` inside the set. A cut may fail to give any."""
        offsets = np.arange(len(self._sums) + 1) * LEVELS
        return _sampled(self._sums.ravel(), offsets, 0, self._sets, self._key_index, self._grid)


def sample_neighbors(part: L0Arrays, first: int, key_index: KeyIndex, grid: L0Config) -> Edges:
    """A few edges of each sketched vertex, as `CutSums.sample` gives for sets of one vertex."""
    alone = np.empty(0, np.int64)
    return _sampled(part.levels.ravel(), part.level_offsets, first, alone, key_index, grid)


def _sampled(
    sketches: Words,
    offsets: Integers,
    first: int,
    sets: Integers,
    key_index: KeyIndex,
    grid: L0Config,
) -> Edges:
    """Sketch i is of the set `first + i`. If `sets` is empty, each vertex is a set of its own."""
    found = np.empty((_EDGES_PER_CUT * (len(offsets) - 1), 4), np.int64)
    return Edges.of_rows(found[: _sample(sketches, offsets, first, sets, key_index, grid, found)])


@kernel
def _add_sketches(
    sums: Words, grid: L0Config, sets: Integers, offsets: Integers, stored: Words
) -> None:
    level_size = grid.columns * grid.words
    for vertex in range(len(sets)):
        if sets[vertex] >= 0:
            sketch = stored[offsets[vertex] * level_size : offsets[vertex + 1] * level_size]
            one_sparse.add_all(sums[sets[vertex]], sketch, grid.words)


@kernel
def _add_edges(sums: Words, grid: L0Config, sets: Integers, keys: Words, halves: Edges) -> None:
    for i in range(len(halves.src)):
        src = halves.src[i]
        dst = halves.dst[i]
        count = halves.counts[i]
        if sets[src] >= 0:
            edge_hash, cell = edge_encoding.seen_from(
                keys[src], keys[dst], halves.payloads[i], count
            )
            placement.insert(sums[sets[src]], grid, edge_hash, one_sparse.times(cell, count))


@kernel
def _sample(
    sketches: Words,
    offsets: Integers,
    first: int,
    sets: Integers,
    key_index: KeyIndex,
    grid: L0Config,
    found: Integers,
) -> int:
    level_size = grid.columns * grid.words
    used = 0
    for i in range(len(offsets) - 1):
        sketch = sketches[offsets[i] * level_size : offsets[i + 1] * level_size]
        used += _sample_cut(sketch, first + i, sets, key_index, grid, found[used:])
    return used


@inline_kernel
def _sample_cut(
    sketch: Words, own: int, sets: Integers, key_index: KeyIndex, grid: L0Config, found: Integers
) -> int:
    """Write distinct edges to `found` and count them. Deep levels, the emptiest, are read first."""
    used = 0
    for level in range(len(sketch) // (grid.columns * grid.words) - 1, -1, -1):
        for column in range(grid.columns):
            cell = one_sparse.read(sketch, (level * grid.columns + column) * grid.words, grid.words)
            if one_sparse.is_empty(cell):
                continue
            tail, head, count, payload, edge_hash = lone_edge(cell, key_index)
            crosses = _is_inside(tail, own, sets) != _is_inside(head, own, sets)
            if count == 0 or not crosses or placement.level_of(edge_hash, column) != level:
                continue
            if not _is_inside(tail, own, sets):
                tail, head, count = head, tail, -count
            bits = np.int64(payload)
            for row in range(used):
                if found[row, 0] == tail and found[row, 1] == head and found[row, 3] == bits:
                    break
            else:
                found[used, 0] = tail
                found[used, 1] = head
                found[used, 2] = count
                found[used, 3] = bits
                used += 1
                if used == _EDGES_PER_CUT:
                    return used
    return used


@inline_kernel
def lone_edge(cell: one_sparse.Cell, key_index: KeyIndex) -> tuple[int, int, int, Word, Word]:
    """The tail, head, signed count, payload and hash of the cell's only edge; else a count of 0.

    The edge must join two known vertices and give this very cell. Where keys share a prefix and
    two edges pass, neither is trusted.
    """
    code, payload, count = one_sparse.lone_item(cell)
    tail_prefix, head_prefix = edge_encoding.prefixes_of(code, payload)
    keys = key_index.keys
    matches = 0
    match = (0, 0, ZERO)
    for tail in range(*starting_with(key_index, tail_prefix, edge_encoding.PREFIX_BITS)):
        heads = starting_with(key_index, head_prefix, edge_encoding.PREFIX_BITS)
        for head in range(max(heads[0], tail + 1), heads[1]):
            edge_hash, unit = edge_encoding.item_of(keys[tail], keys[head], payload, count)
            if one_sparse.times(unit, count) == cell:
                matches = matches + 1
                match = (tail, head, edge_hash)
    return match[0], match[1], count if matches == 1 else 0, payload, match[2]


@inline_kernel
def _is_inside(vertex: int, own: int, sets: Integers) -> bool:
    return bool((sets[vertex] if len(sets) else vertex) == own)
