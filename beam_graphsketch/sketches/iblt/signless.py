"""Tables in which an edge counts positively at both its ends.

Take two sides of a set of vertices, and subtract the tables of one side from those of the other.
The edges between the sides cancel, and each edge within a side is left twice. An ordinary table
cannot show those edges, since they cancel in any sum that holds both their ends.
"""

import numpy as np

from beam_graphsketch.runtime.jit import Integer, Integers, Word, Words, inline_kernel, kernel
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import CELLS_PER_EDGE, choose_cells
from beam_graphsketch.sketches.ids.key_index import KeyIndex
from beam_graphsketch.sketches.l0.cut_sampling import lone_edge


@inline_kernel
def add_signless(
    table: Words, size: int, edge: tuple[Word, Word, Word], count: Integer, spots: Integers
) -> None:
    """Adds copies of an edge, given as two keys and a payload, to a table of `size` cells."""
    src, dst, payload = edge
    edge_hash, unit = edge_encoding.item_of(min(src, dst), max(src, dst), payload, count)
    cell = one_sparse.times(unit, count)
    words = len(table) // size
    choose_cells(edge_hash, size, spots)
    for spot in spots:
        one_sparse.add(table, spot * words, words, cell)


@kernel
def peel_signless(table: Words, size: int, known: Edges, key_index: KeyIndex) -> Integers:
    """Subtracts the known edges from a table, and returns the rows of those it can then read."""
    keys = key_index.keys
    words = len(table) // size
    spots = np.empty(CELLS_PER_EDGE, np.int64)
    for i in range(len(known.src)):
        edge = keys[known.src[i]], keys[known.dst[i]], known.payloads[i]
        add_signless(table, size, edge, -known.counts[i], spots)

    # Each edge empties a cell for good, so there are no more edges than cells.
    found = np.empty((size, 4), np.int64)
    used = 0
    before = -1
    while before < used:
        before = used
        for spot in range(size):
            cell = one_sparse.read(table, spot * words, words)
            if one_sparse.is_empty(cell) or used == size:
                continue
            src, dst, count, payload, _ = lone_edge(cell, key_index)
            if count:
                found[used, 0] = src
                found[used, 1] = dst
                found[used, 2] = count
                found[used, 3] = np.int64(payload)
                used += 1
                add_signless(table, size, (keys[src], keys[dst], payload), -count, spots)
    return found[:used]
