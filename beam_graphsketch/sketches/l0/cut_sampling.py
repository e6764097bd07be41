"""Sums l0 samplers over sets of vertices, and draws edges from the cuts around those sets."""

import numpy as np

from beam_graphsketch.runtime.jit import Flags, Integers, Words, inline_kernel, kernel
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.key_index import KeyIndex
from beam_graphsketch.sketches.l0 import placement
from beam_graphsketch.sketches.l0.arrays import L0Arrays
from beam_graphsketch.sketches.l0.placement import LEVELS, L0Config

# Reading stops at this many edges of a cut: more would hardly shorten the search for components.
_EDGES_PER_CUT = 6


class CutSums:
    """An l0 sampler of the cut around each of `count` disjoint sets of vertices.

    `sets[v]` is the number of the set that has vertex v, or negative if none has. The samplers
    start empty, and the caller adds the sketches and the exact edges of the vertices.
    """

    def __init__(self, key_index: KeyIndex, config: L0Config, sets: Integers, count: int) -> None:
        self._key_index = key_index
        self._config = config
        self._sets = sets
        self._sums = np.zeros((count, LEVELS * config.columns * config.words), np.uint64)

    @staticmethod
    def bytes_per_set(config: L0Config) -> int:
        """Returns the memory that the sampler of one set takes."""
        return LEVELS * config.columns * config.words * 8

    def add_sketches(self, part: L0Arrays, numbers: slice | Integers) -> None:
        """Adds the samplers of a part whose vertices have these numbers."""
        sets = self._sets[numbers]
        _add_sketches(self._sums, self._config, sets, part.level_offsets, part.levels.ravel())

    def add_edges(self, halves: Edges) -> None:
        """Adds each edge to the set of its `src`, as that vertex's own sampler would hold it."""
        _add_edges(self._sums, self._config, self._sets, self._key_index.keys, halves)

    def cancel_edges(self, halves: Edges) -> None:
        """Subtracts each edge from the set of its `src`."""
        self.add_edges(halves.negated())

    def is_empty(self) -> Flags:
        """Returns whether each set's sampler is all zero, which means that no edge leaves it."""
        return np.logical_not(self._sums.any(axis=1))

    def sample(self) -> Edges:
        """Returns a few edges of each cut, with `src` inside the set. A cut may give none."""
        offsets = np.arange(len(self._sums) + 1) * LEVELS
        return _sample_all(
            self._sums.ravel(), offsets, 0, self._sets, self._key_index, self._config
        )


def sample_neighbors(part: L0Arrays, first: int, key_index: KeyIndex, grid: L0Config) -> Edges:
    """Returns a few edges of each sketched vertex of a part, whose numbers start at `first`."""
    no_sets = np.empty(0, np.int64)
    return _sample_all(part.levels.ravel(), part.level_offsets, first, no_sets, key_index, grid)


def _sample_all(
    sketches: Words,
    offsets: Integers,
    first: int,
    sets: Integers,
    key_index: KeyIndex,
    config: L0Config,
) -> Edges:
    """Draws a few edges from each sampler. Sampler i belongs to the set `first + i`.

    If `sets` is empty, each vertex is a set of its own.
    """
    found = np.empty((_EDGES_PER_CUT * (len(offsets) - 1), 4), np.int64)
    used = _sample(sketches, offsets, first, sets, key_index, config, found)
    return Edges.of_rows(found[:used])


@kernel
def _add_sketches(
    sums: Words, config: L0Config, sets: Integers, offsets: Integers, stored: Words
) -> None:
    level_size = config.columns * config.words
    for vertex in range(len(sets)):
        if sets[vertex] >= 0:
            sketch = stored[offsets[vertex] * level_size : offsets[vertex + 1] * level_size]
            one_sparse.add_all(sums[sets[vertex]], sketch, config.words)


@kernel
def _add_edges(sums: Words, config: L0Config, sets: Integers, keys: Words, halves: Edges) -> None:
    for i in range(len(halves.src)):
        src = halves.src[i]
        dst = halves.dst[i]
        count = halves.counts[i]
        if sets[src] >= 0:
            edge_hash, cell = edge_encoding.seen_from(
                keys[src], keys[dst], halves.payloads[i], count
            )
            placement.insert(sums[sets[src]], config, edge_hash, one_sparse.times(cell, count))


@kernel
def _sample(
    sketches: Words,
    offsets: Integers,
    first: int,
    sets: Integers,
    key_index: KeyIndex,
    config: L0Config,
    found: Integers,
) -> int:
    level_size = config.columns * config.words
    used = 0
    for i in range(len(offsets) - 1):
        sketch = sketches[offsets[i] * level_size : offsets[i + 1] * level_size]
        used += _sample_cut(sketch, first + i, sets, key_index, config, found[used:])
    return used


@inline_kernel
def _sample_cut(
    sketch: Words,
    set_number: int,
    sets: Integers,
    key_index: KeyIndex,
    config: L0Config,
    found: Integers,
) -> int:
    """Writes distinct edges of one cut to `found`, and returns how many.

    The deep levels are read first, since they hold the fewest edges.
    """
    used = 0
    for level in range(len(sketch) // (config.columns * config.words) - 1, -1, -1):
        for column in range(config.columns):
            cell = one_sparse.read(
                sketch, (level * config.columns + column) * config.words, config.words
            )
            if one_sparse.is_empty(cell):
                continue
            tail, head, count, payload, edge_hash = edge_encoding.lone_edge(cell, key_index)
            crosses = _is_inside(tail, set_number, sets) != _is_inside(head, set_number, sets)
            if count == 0 or not crosses or placement.level_of(edge_hash, column) != level:
                continue
            if not _is_inside(tail, set_number, sets):
                tail, head = head, tail
                count = -count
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
def _is_inside(vertex: int, set_number: int, sets: Integers) -> bool:
    return bool((sets[vertex] if len(sets) else vertex) == set_number)
