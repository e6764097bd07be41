"""Signless IBLTs, in which an edge counts positively at both its ends.

Divide a set of vertices into two sides, and subtract the signless IBLTs of one side from those of
the other. The edges between the sides cancel, and each edge within a side is left twice. An
ordinary IBLT cannot show those edges, since they cancel in any sum that includes both their ends.
"""

import numpy as np

from beam_graphsketch.runtime.jit import Integer, Integers, Word, Words, inline_kernel, kernel
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import CELLS_PER_EDGE, choose_cells
from beam_graphsketch.sketches.ids.key_index import KeyIndex


@inline_kernel
def add_signless(
    iblt: Words, size: int, edge: tuple[Word, Word, Word], count: Integer, cell_indices: Integers
) -> None:
    """Adds copies of an edge, given as two keys and a payload, to an IBLT of `size` cells."""
    src, dst, payload = edge
    edge_hash, unit = edge_encoding.item_of(min(src, dst), max(src, dst), payload, count)
    cell = one_sparse.times(unit, count)
    words = len(iblt) // size
    choose_cells(edge_hash, size, cell_indices)
    for index in cell_indices:
        one_sparse.add(iblt, index * words, words, cell)


@kernel
def peel_signless(iblt: Words, size: int, known: Edges, key_index: KeyIndex) -> Integers:
    """Subtracts the known edges from an IBLT, and peels it. Returns rows for `Edges.of_rows`."""
    keys = key_index.keys
    words = len(iblt) // size
    cell_indices = np.empty(CELLS_PER_EDGE, np.int64)
    for i in range(len(known.src)):
        edge = keys[known.src[i]], keys[known.dst[i]], known.payloads[i]
        add_signless(iblt, size, edge, -known.counts[i], cell_indices)

    # Each edge empties a cell for good, so there are no more edges than cells.
    found = np.empty((size, 4), np.int64)
    used = 0
    used_before = -1
    while used_before < used:
        used_before = used
        for index in range(size):
            cell = one_sparse.read(iblt, index * words, words)
            if one_sparse.is_empty(cell) or used == size:
                continue
            src, dst, count, payload, _ = edge_encoding.lone_edge(cell, key_index)
            if count:
                found[used, 0] = src
                found[used, 1] = dst
                found[used, 2] = count
                found[used, 3] = np.int64(payload)
                used += 1
                add_signless(iblt, size, (keys[src], keys[dst], payload), -count, cell_indices)
    return found[:used]
