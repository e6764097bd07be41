"""Tracks, for each vertex, the edges in its IBLTs whose copies have the highest total priority.

An edge's layer must depend on the weight of one copy, or a deletion would not cancel its insertion.
So an edge with many copies may lie in an IBLT that is too full to peel. A list of heavy hitters
finds such edges. It is a Misra-Gries summary, merged as by Agarwal et al. ("Mergeable Summaries",
2012), in which each copy counts as its priority: its weight divided by the edge's uniform hash.
That makes the list a sample in proportion to capacity (Cohen, Pagh and Woodruff, "WOR and p's",
2020), however the copies are spread over updates.

Write p for the priority of one copy, and E for the vertex's `heavy_errors`. An edge that is not
listed has at most E / p copies in the IBLTs. The count of one that is listed is off by at most (E -
its decrement) / p. Both bounds hold with deletions, and after a subtraction.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.intrinsics import multiply_high
from beam_graphsketch.runtime.jit import (
    Flags,
    Floats,
    Integer,
    Integers,
    Words,
    inline_kernel,
    kernel,
)
from beam_graphsketch.sketches import edge_encoding
from beam_graphsketch.sketches.iblt.placement import IbltConfig, uniform_hash
from beam_graphsketch.sketches.ids.hashing import GOLDEN

# A counter's rank is the first 16 bits of its float, which resolve it to within a sixteenth.
_RANK_SHIFT = 48
# A larger counter would leave no float above its rank.
_LARGEST_COUNTER = 1e300


class HeavyHitters(NamedTuple):
    """The fields of `IbltArrays` that have these names."""

    heavy_counts: NDArray[np.int32]
    heavy_edges: Words
    heavy_decrements: Floats
    heavy_errors: Floats

    @classmethod
    def empty(cls, vertices: int, words: int) -> "HeavyHitters":
        no_edges = np.empty((0, words), np.uint64)
        return cls(np.zeros(vertices, np.int32), no_edges, np.empty(0), np.zeros(vertices))

    def only_at(self, is_kept: Flags) -> "HeavyHitters":
        """Empties the lists of the vertices that are not flagged, and forgets their errors."""
        rows = np.repeat(is_kept, self.heavy_counts)
        return HeavyHitters(
            np.where(is_kept, self.heavy_counts, np.int32(0)),
            self.heavy_edges[rows],
            self.heavy_decrements[rows],
            np.where(is_kept, self.heavy_errors, 0.0),
        )


class Candidates(NamedTuple):
    """Rows like `IbltArrays.entries` that may join the lists, with the decrement of each.

    Those of vertex v are from `offsets[v]` up to `offsets[v + 1]`.
    """

    offsets: Integers
    rows: Words
    decrements: Floats


class _Distinct(NamedTuple):
    """Scratch space, with a row for each distinct candidate of one vertex."""

    rows: Words
    decrements: Floats
    priorities: Floats
    ranks: NDArray[np.int32]
    table: Integers
    """A hash table of those rows, with linear probing. An empty slot holds -1."""


def merged(
    keys: Words, listed: Candidates, spilled: Candidates, errors: Floats, config: IbltConfig
) -> HeavyHitters:
    """Merges each vertex's earlier lists with the entries that now go into its IBLTs.

    `errors` has, for each vertex, the sum of the errors of its earlier lists.
    """
    sizes = np.diff(listed.offsets) + np.diff(spilled.offsets)
    room = int(np.minimum(sizes, config.heavy_edges).sum())
    rows = np.empty((room, listed.rows.shape[1]), np.uint64)
    result = HeavyHitters(np.zeros(len(keys), np.int32), rows, np.empty(room), errors.copy())
    longest = int(sizes.max(initial=0))
    scratch = _Distinct(
        rows=np.empty((longest, rows.shape[1]), np.uint64),
        decrements=np.empty(longest),
        priorities=np.empty(longest),
        ranks=np.empty(longest, np.int32),
        table=np.empty(2 * longest + 1, np.int64),
    )
    used = _merge(keys, listed, spilled, config, scratch, result)
    return result._replace(
        heavy_edges=rows[:used].copy(), heavy_decrements=result.heavy_decrements[:used].copy()
    )


@kernel
def _merge(
    keys: Words,
    listed: Candidates,
    spilled: Candidates,
    config: IbltConfig,
    scratch: _Distinct,
    result: HeavyHitters,
) -> int:
    """Fills `result`, and returns the number of its rows that are in use."""
    words = listed.rows.shape[1]
    rows, decrements, priorities, ranks, table = scratch
    used = 0
    for vertex in range(len(keys)):
        size = 1
        for source in (listed, spilled):
            size += 2 * (source.offsets[vertex + 1] - source.offsets[vertex])

        # Add up the rows of each edge.
        for empty in range(size):
            table[empty] = -1
        distinct = 0
        for source in (listed, spilled):
            for row in range(source.offsets[vertex], source.offsets[vertex + 1]):
                neighbor = source.rows[row, 0]
                payload = edge_encoding.payload_in(source.rows, np.uint64(row))
                edge_hash = edge_encoding.hash_of(keys[vertex], neighbor, payload)
                slot: Integer = np.int64(multiply_high(edge_hash * GOLDEN, np.uint64(size)))
                while table[slot] >= 0 and not _is_edge(rows, table[slot], neighbor, payload):
                    slot = slot + 1 if slot + 1 < size else 0
                if table[slot] >= 0:
                    rows[table[slot], 1] += source.rows[row, 1]
                    decrements[table[slot]] += source.decrements[row]
                    continue
                table[slot] = distinct
                for word in range(words):
                    rows[distinct, word] = source.rows[row, word]
                decrements[distinct] = source.decrements[row]
                uniform = uniform_hash(edge_hash, config.hash_index)
                priorities[distinct] = edge_encoding.weight_of(payload) / uniform
                distinct += 1

        for row in range(distinct):
            counter = abs(np.int64(rows[row, 1])) * priorities[row] - decrements[row]
            bits = np.float64(min(counter, _LARGEST_COUNTER)).view(np.int64)
            ranks[row] = (bits >> _RANK_SHIFT) + 1 if counter > 0 else 0

        # Every counter is lowered by as much as it takes to bring all but the largest to zero.
        cutoff = _cutoff(ranks, distinct, config.heavy_edges)
        decrement = np.int64(cutoff << _RANK_SHIFT).view(np.float64)
        result.heavy_errors[vertex] += decrement
        for row in range(distinct):
            if ranks[row] > cutoff:
                for word in range(words):
                    result.heavy_edges[used, word] = rows[row, word]
                result.heavy_decrements[used] = decrements[row] + decrement
                result.heavy_counts[vertex] += 1
                used += 1
    return used


@inline_kernel
def _is_edge(rows: Words, row: Integer, neighbor: np.uint64, payload: np.uint64) -> bool:
    return bool(
        rows[row, 0] == neighbor and edge_encoding.payload_in(rows, np.uint64(row)) == payload
    )


@inline_kernel
def _cutoff(ranks: NDArray[np.int32], count: int, room: int) -> Integer:
    """Finds by bisection the lowest rank that at most `room` of the first `count` exceed."""
    low = 0
    high = 1 << 63 - _RANK_SHIFT
    probe = 0
    while low < high:
        above = 0
        for row in range(count):
            above += ranks[np.uint64(row)] > probe
        if above <= room:
            high = probe
        else:
            low = probe + 1
        probe = (low + high) >> 1
    return low
