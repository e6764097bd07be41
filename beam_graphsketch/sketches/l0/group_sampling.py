"""For each of many groups of edges an l0 sketch, which gives one edge of the group if it has any.

A later pass sorts edges into groups such as "those from this vertex to that cluster". A group takes
the place of a vertex, and an edge, by the numbers of its ends, that of a neighbour.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from beam_graphsketch.errors import DecodeError
from beam_graphsketch.runtime.jit import Integers, Word, Words, kernel
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.hashing import integers_of_keys
from beam_graphsketch.sketches.l0 import placement
from beam_graphsketch.sketches.l0.arrays import L0Arrays
from beam_graphsketch.sketches.l0.placement import L0Config
from beam_graphsketch.sketches.l0.sketch import L0Sketches


class GroupSamplers(L0Sketches):
    """Takes the updates that `grouped` gives, for their `src` alone."""

    TAG = b"GSGS"
    _OF_PAIRS = True


def grouped(groups: Integers, members: Edges, salt: Word) -> pa.Table:
    """Updates that put each edge, as it is oriented, in the group with that number."""
    pairs = integers_of_keys(_keys_of_pairs(members.src, members.dst), salt)
    weights = edge_encoding.weights_of(members.payloads)
    return pa.table({"src": groups, "dst": pairs, "delta": members.counts, "weight": weights})


def drawn_from(
    blocks: Sequence[GroupSamplers], size: int, all_listed: bool = False
) -> tuple[Integers, Edges]:
    """An edge of each group that has one, and all negative ones that were seen; with their groups.

    `size` is the number of vertices. With `all_listed`, a group that is a list gives all its edges.
    """
    grid = blocks[0].config
    salt = blocks[0].salt

    def draw(part: L0Arrays) -> tuple[Integers, Integers]:
        stored = part.entry_offsets, part.entries, part.level_offsets, part.levels.ravel()
        rows, stuck = _draw(*stored, grid, size, all_listed)
        if stuck:
            raise DecodeError(
                "the sketch could not be decoded: no edge could be drawn from a group that has"
                " some; use another seed or more sketch columns, or mend any negative edges"
            )
        return integers_of_keys(part.keys[rows[:, 4]], salt).view(np.int64), rows[:, :4]

    parts = [part for block in blocks for part in block.flushed_arrays()[0]] or [
        blocks[0].empty_arrays()
    ]
    groups, rows = zip(*parallel_map(draw, parts), strict=True)
    return np.concatenate(groups), Edges.of_rows(np.concatenate(rows))


@kernel
def _keys_of_pairs(src: Integers, dst: Integers) -> Words:
    keys = np.empty(len(src), np.uint64)
    for i in range(len(src)):
        keys[i] = edge_encoding.key_of_pair(np.uint64(src[i]), np.uint64(dst[i]))
    return keys


@kernel
def _draw(
    entry_offsets: Integers,
    entries: Words,
    level_offsets: Integers,
    stored: Words,
    grid: L0Config,
    size: int,
    all_listed: bool,
) -> tuple[Integers, bool]:
    """Rows of edges, each with its group's place; and whether some sketch gave no present edge."""
    found = np.empty((len(entries) + len(stored) // grid.words, 5), np.int64)
    used = 0
    is_stuck = False
    for group in range(len(entry_offsets) - 1):
        is_wanted = True
        start = used
        level_size = grid.columns * grid.words
        sketch = stored[level_offsets[group] * level_size : level_offsets[group + 1] * level_size]
        listed = entry_offsets[group + 1] - entry_offsets[group]
        sketched = len(sketch) // grid.words
        for i in range(listed + sketched):
            if i < listed:
                row = entry_offsets[group] + i
                key = entries[row, 0]
                count = np.int64(entries[row, 1])
                payload = edge_encoding.payload_in(entries, row)
            else:  # from the deepest cell up
                level, column = divmod(sketched - 1 - i, grid.columns)
                cell = one_sparse.read(sketch, (sketched - 1 - i) * grid.words, grid.words)
                if not is_wanted or one_sparse.is_empty(cell):
                    continue
                code, payload, count = one_sparse.lone_item(cell)
                key = edge_encoding.key_in(code, payload)
                item_hash, unit = edge_encoding.item_of_pair(key, payload, count)
                if (
                    one_sparse.times(unit, count) != cell
                    or placement.level_of(item_hash, column) != level
                ):
                    continue
            src, dst = edge_encoding.pair_of_key(key)
            if max(src, dst) < size and (count < 0 or is_wanted or all_listed):
                found[used, 0] = src
                found[used, 1] = dst
                found[used, 2] = count
                found[used, 3] = np.int64(payload)
                found[used, 4] = group
                used = used + 1
                is_wanted = is_wanted and bool(count < 0)
        is_stuck |= is_wanted and sketched > 0 and not _is_spent(sketch, found[start:used], grid)
    return found[:used], is_stuck


@kernel
def _is_spent(sketch: Words, negatives: Integers, grid: L0Config) -> bool:
    """Whether a sketch holds nothing but these edges, some of which may be listed twice."""
    rest = np.zeros(placement.LEVELS * grid.columns * grid.words, np.uint64)
    one_sparse.add_all(rest, sketch, grid.words)
    for i in range(len(negatives)):
        src = negatives[i, 0]
        dst = negatives[i, 1]
        count = negatives[i, 2]
        payload = negatives[i, 3]
        for row in negatives[:i]:
            count *= row[0] != src or row[1] != dst or row[3] != payload
        key = edge_encoding.key_of_pair(np.uint64(src), np.uint64(dst))
        item_hash, unit = edge_encoding.item_of_pair(key, np.uint64(payload), -count)
        placement.insert(rest, grid, item_hash, one_sparse.times(unit, count))
    return placement.height_of(rest, grid) == 0
