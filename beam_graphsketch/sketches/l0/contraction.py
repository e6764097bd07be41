"""Two ways to shrink `L0Arrays`: keep a few edges per vertex, or sum over sets of vertices."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.jit import Flags, Integers, Words, kernel
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.ids.hashing import mix
from beam_graphsketch.sketches.l0.arrays import L0Arrays
from beam_graphsketch.sketches.l0.placement import LEVELS, L0Config, insert, move_out

# More edges per vertex join more components in one round, but make each digest larger.
DIGEST_EDGES = 3


def digest(part: L0Arrays, config: L0Config) -> L0Arrays:
    """Returns the same vertices with a few random edges each. The result is no longer linear.

    An exact vertex keeps DIGEST_EDGES of its present edges, and every negative one. A sampler keeps
    the deepest non-empty cell of each column, which is the most likely to hold a single edge.
    """
    degrees, kept = _few_entries(part.keys, part.entry_offsets, part.entries)
    levels = np.zeros_like(part.levels)
    _deepest_cells(part.level_offsets, part.levels, config, levels)
    return replace(part, degrees=degrees, entries=part.entries[kept], levels=levels)


def contracted(part: L0Arrays, labels: Words, config: L0Config) -> L0Arrays:
    """Sums the vertices that have the same label into one sampler, whose key is that label.

    Exact edges of negative multiplicity are left out.
    """
    order = np.argsort(labels)
    keys, starts = np.unique(labels[order], return_index=True)
    heights = np.zeros(len(keys), np.int8)
    levels = np.empty((len(keys) * LEVELS, config.columns * config.words), np.uint64)
    used = _add_up(
        order,
        np.append(starts, len(order)),
        part.keys,
        part.entry_offsets,
        part.entries,
        part.level_offsets,
        part.levels.ravel(),
        config,
        heights,
        levels.ravel(),
    )
    endpoint_counts = np.zeros(len(keys), np.int64)
    degrees = np.zeros(len(keys), np.int32)
    return L0Arrays(
        keys, endpoint_counts, degrees, part.entries[:0].copy(), heights, levels[:used].copy()
    )


@kernel
def _few_entries(keys: Words, offsets: Integers, entries: Words) -> tuple[NDArray[np.int32], Flags]:
    """Chooses the entries of a digest. Returns the new degrees, and a flag for each entry."""
    degrees = np.zeros(len(keys), np.int32)
    kept = np.zeros(len(entries), np.bool_)
    for vertex in range(len(keys)):
        start = offsets[vertex]
        size = offsets[vertex + 1] - offsets[vertex]
        # Entries are in order of hash, so a run of them from a random place is a random sample.
        first = np.int64(mix(keys[vertex]) % np.uint64(max(1, size)))
        wanted = DIGEST_EDGES
        for at in range(first, first + size):
            row = start + (at if at < size else at - size)
            is_present = np.int64(entries[row, 1]) > 0
            kept[row] = wanted > 0 or not is_present
            wanted -= int(is_present)
            degrees[vertex] += kept[row]
    return degrees, kept


@kernel
def _deepest_cells(offsets: Integers, levels: Words, config: L0Config, kept: Words) -> None:
    """Copies the deepest non-empty cell of each column of each sampler to `kept`."""
    for vertex in range(len(offsets) - 1):
        for at in range(0, config.columns * config.words, config.words):
            for level in range(offsets[vertex + 1] - 1, offsets[vertex] - 1, -1):
                cell = one_sparse.read(levels[level], at, config.words)
                if not one_sparse.is_empty(cell):
                    one_sparse.add(kept[level], at, config.words, cell)
                    break


@kernel
def _add_up(
    members: Integers,
    starts: Integers,
    keys: Words,
    entry_offsets: Integers,
    entries: Words,
    level_offsets: Integers,
    stored: Words,
    config: L0Config,
    heights: NDArray[np.int8],
    sums: Words,
) -> int:
    """Writes the height and the cells of the sum of each run of `members`.

    Returns the number of levels written.
    """
    level_size = config.columns * config.words
    sketch = np.zeros(LEVELS * level_size, np.uint64)
    used = 0
    for run in range(len(heights)):
        for vertex in members[starts[run] : starts[run + 1]]:
            first = level_offsets[vertex] * level_size
            last = level_offsets[vertex + 1] * level_size
            one_sparse.add_all(sketch, stored[first:last], config.words)
            for row in range(entry_offsets[vertex], entry_offsets[vertex + 1]):
                count = np.int64(entries[row, 1])
                if count > 0:
                    payload = edge_encoding.payload_in(entries, row)
                    edge_hash, cell = edge_encoding.seen_from(
                        keys[vertex], entries[row, 0], payload, count
                    )
                    insert(sketch, config, edge_hash, one_sparse.times(cell, count))
        heights[run] = move_out(sketch, config, sums[used * level_size :])
        used += heights[run]
    return used
