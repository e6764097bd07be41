"""Notices the edges that a log repeats most, in the manner of Misra and Gries.

A sample must not depend on multiplicities, or it would not be linear. So an edge that was inserted
a million times is as likely to be missed as any other. This list says what is certain about such
edges, whatever their coins, and only the rest of their capacity is left to the sample.
"""

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.sketches import edges
from beam_graphsketch.sketches.combining import netted
from beam_graphsketch.sketches.jit import Integer, Integers, Words, kernel, step
from beam_graphsketch.sketches.layers import Layers
from beam_graphsketch.sketches.parts import offsets_of

_RANK_SHIFT = 48


def noticed(old: Layers, records: Words, room: int) -> tuple[NDArray[np.int32], Words, Integers]:
    """The `repeat_counts`, `repeats` and `unnoticed` of the sum of `old` and the half-updates."""
    total = netted(old.keys, old.mentions, old.repeat_offsets, old.repeats, records)
    counts, used, unnoticed = _trim(offsets_of(total.degrees), total.entries, room)
    np.add.at(unnoticed, total.old_places, old.unnoticed)
    return counts, total.entries[:used].copy(), unnoticed


@kernel
def _trim(offsets: Integers, entries: Words, room: int) -> tuple[NDArray[np.int32], int, Integers]:
    """Move each vertex's heaviest repeated entries to the front. Ties for the last place all go."""
    counts, used = np.zeros(len(offsets) - 1, np.int32), 0
    unnoticed, ranks = np.zeros((len(counts), 2), np.int64), np.empty(len(entries), np.int32)
    for vertex in range(len(counts)):
        start, stop = offsets[vertex], offsets[vertex + 1]
        for row in range(start, stop):
            copies = abs(np.int64(entries[row, 1]))
            capacity = np.float64(copies * edges.weight_of(edges.payload_in(entries, row)))
            ranks[row] = (capacity.view(np.int64) >> _RANK_SHIFT) + 1 if copies > 1 else 0
        cutoff = _cutoff(ranks[start:stop], room)
        for row in range(start, stop):
            if ranks[row] > cutoff:
                for word in range(entries.shape[1]):
                    entries[used, word] = entries[row, word]
                used, counts[vertex] = used + 1, counts[vertex] + 1
            else:
                unnoticed[vertex, 0] = max(unnoticed[vertex, 0], np.int64(entries[row, 1]))
                unnoticed[vertex, 1] = max(unnoticed[vertex, 1], -np.int64(entries[row, 1]))
    return counts, used, unnoticed


@step
def _cutoff(ranks: NDArray[np.int32], room: int) -> Integer:
    """The lowest rank that no more than `room` exceed."""
    low, high, probe = 0, 1 << 63 - _RANK_SHIFT, 0
    while low < high:
        above = 0
        for rank in ranks:
            above += rank > probe
        low, high = (low, probe) if above <= room else (probe + 1, high)
        probe = low + high >> 1
    return low
