"""Adds up `L0Arrays` and half-updates. Ingesting and merging are both this one operation.

The entries of each exact vertex are netted, and a vertex with too many left is *spilled* into an l0
sampler. Spilling is linear, so it does not matter when, or on which worker, it happens. Everything
is first grouped by vertex, so that a sampler stays in the first-level cache while its edges are
added.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.jit import (
    ZERO,
    Flags,
    Integer,
    Integers,
    Word,
    Words,
    inline_kernel,
    kernel,
)
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.ingest.netting import group_by_vertex, net_exact_vertices
from beam_graphsketch.sketches.l0.arrays import EXACT, L0Arrays
from beam_graphsketch.sketches.l0.placement import LEVELS, L0Config, insert, move_out

_HASH_BATCH = 64
"""How many edges are hashed together: enough to vectorise, and few enough to stay in the cache."""


def combine(
    parts: Sequence[L0Arrays],
    records: Words,
    config: L0Config,
    exact_limit: int,
    of_pairs: bool = False,
) -> L0Arrays:
    """Returns the sum, in which a vertex with more than `exact_limit` edges has an l0 sampler.

    A negative limit gives every vertex a sampler. With `of_pairs`, a "vertex" is a group of edges,
    and each entry names both ends of its edge; see `group_sampling.py`.
    """
    old = L0Arrays.concatenate(parts)
    grouped = group_by_vertex(old, records)
    keys = grouped.keys

    sketched = np.full(len(keys), exact_limit < 0)
    sketched[grouped.old_places[old.sketched]] = True
    degrees, entries = net_exact_vertices(grouped, sketched, exact_limit)

    level_size = config.columns * config.words
    levels = np.empty((np.count_nonzero(sketched) * LEVELS, level_size), np.uint64)
    heights = np.full(len(keys), EXACT, np.int8)
    used = 0
    if sketched.any():
        old_order = np.argsort(grouped.old_places, kind="stable")
        sketch = np.zeros(LEVELS * level_size, np.uint64)
        scratch = np.empty(5 * _HASH_BATCH, np.uint64)
        used = _spill(
            keys,
            grouped.entries,
            grouped.offsets,
            sketched,
            old_order,
            grouped.old_places,
            old.level_offsets,
            old.levels.ravel(),
            config,
            of_pairs,
            sketch,
            scratch,
            heights,
            levels.ravel(),
        )
    return L0Arrays(
        keys, grouped.endpoint_counts, degrees, entries.copy(), heights, levels[:used].copy()
    )


@kernel
def _spill(
    keys: Words,
    grouped: Words,
    offsets: Integers,
    sketched: Flags,
    old_order: Integers,
    old_places: Integers,
    old_offsets: Integers,
    old_cells: Words,
    config: L0Config,
    of_pairs: bool,
    sketch: Words,
    scratch: Words,
    heights: NDArray[np.int8],
    new_cells: Words,
) -> int:
    """Adds up the old samplers and the entries of each sketched vertex.

    This fills `heights` and `new_cells`, and returns the number of levels written. Each sampler is
    built in `sketch`, which starts and ends empty.
    """
    level_size = config.columns * config.words
    used = 0
    next_old = 0
    for vertex in range(len(keys)):
        size = 0
        while next_old < len(old_order) and old_places[old_order[next_old]] == vertex:
            old = old_order[next_old]
            stored = old_cells[old_offsets[old] * level_size : old_offsets[old + 1] * level_size]
            one_sparse.add_all(sketch, stored, config.words)
            size = max(size, len(stored))
            next_old += 1
        if not sketched[vertex]:
            continue
        for start in range(offsets[vertex], offsets[vertex + 1], _HASH_BATCH):
            run = grouped[start : min(start + _HASH_BATCH, offsets[vertex + 1])]
            height = _insert_run(sketch, config, keys[vertex], of_pairs, run, scratch)
            size = max(size, height * level_size)
        heights[vertex] = move_out(sketch[:size], config, new_cells[used * level_size :])
        used += heights[vertex]
    return used


@inline_kernel
def _insert_run(
    sketch: Words, config: L0Config, vertex: Word, of_pairs: bool, run: Words, scratch: Words
) -> Integer:
    """Adds up to `_HASH_BATCH` entries to a sampler, and returns a bound on the height reached.

    Hashing has a loop of its own, which the compiler vectorises.
    """
    # Where each of five arrays starts in `scratch`. `hashes` holds the neighbours' keys at first.
    hashes = 0
    counts = _HASH_BATCH
    codes = 2 * _HASH_BATCH
    tallies = 3 * _HASH_BATCH
    payloads = 4 * _HASH_BATCH
    size = min(len(run), _HASH_BATCH)
    height = 0
    for i in range(size):
        scratch[hashes + i] = run[i, 0]
        scratch[counts + i] = run[i, 1]
        scratch[payloads + i] = edge_encoding.payload_in(run, np.uint64(i))
    if of_pairs:
        for i in range(size):
            edge = scratch[hashes + i], scratch[payloads + i], np.int64(scratch[counts + i])
            scratch[hashes + i], cell = edge_encoding.item_of_pair(*edge)
            scratch[codes + i], scratch[tallies + i], scratch[payloads + i] = cell
    elif config.words == 3:
        for i in range(size):
            edge = scratch[hashes + i], scratch[payloads + i], np.int64(scratch[counts + i])
            scratch[hashes + i], cell = edge_encoding.seen_from(vertex, *edge)
            scratch[codes + i], scratch[tallies + i], scratch[payloads + i] = cell
    else:  # a constant payload saves a third of the hashing
        for i in range(size):
            edge = scratch[hashes + i], ZERO, np.int64(scratch[counts + i])
            scratch[hashes + i], cell = edge_encoding.seen_from(vertex, *edge)
            scratch[codes + i], scratch[tallies + i], _ = cell
    for i in range(size):
        cell = scratch[codes + i], scratch[tallies + i], scratch[payloads + i]
        cell = one_sparse.times(cell, np.int64(scratch[counts + i]))
        height = max(height, insert(sketch, config, scratch[hashes + i], cell))
    return height
