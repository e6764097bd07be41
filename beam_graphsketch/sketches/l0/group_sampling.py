"""Keeps an l0 sampler for each of many groups of edges, to draw one edge from every group.

A later pass sorts edges into groups, such as "those from this vertex to that cluster". The sketch
of vertices is reused for this: a group takes the place of a vertex, and the pair of an edge's
vertex numbers takes the place of a neighbour.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from beam_graphsketch.errors import DecodeError
from beam_graphsketch.runtime.jit import ZERO, Integers, Word, Words, inline_kernel, kernel
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches import edge_encoding, one_sparse
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.hashing import integers_of_keys
from beam_graphsketch.sketches.l0 import placement
from beam_graphsketch.sketches.l0.arrays import L0Arrays
from beam_graphsketch.sketches.l0.placement import L0Config
from beam_graphsketch.sketches.l0.sketch import L0Sketches


class GroupSamplers(L0Sketches):
    """One l0 sampler per group. It takes the updates of `grouped`, with `both_ends=False`."""

    TAG = b"GSGS"
    _OF_PAIRS = True


def grouped(groups: Integers, members: Edges, salt: Word) -> pa.Table:
    """Returns updates that add each edge, with its orientation, to the group of that number."""
    keys = np.empty(len(groups), np.uint64)
    _write_keys_of_pairs(members.src, members.dst, keys)
    pairs = integers_of_keys(keys, salt)
    payloads = members.payloads
    weights = edge_encoding.weights_of(payloads) if payloads.any() else np.ones(len(groups))
    return pa.table({"src": groups, "dst": pairs, "delta": members.counts, "weight": weights})


def sample_groups(
    blocks: Sequence[GroupSamplers], size: int, all_listed: bool = False
) -> tuple[Integers, Edges]:
    """Draws an edge from each group that has one, and reports the negative edges that it meets.

    Args:
        blocks: The samplers that a pass has built.
        size: The number of vertices.
        all_listed: Whether a group that is still an exact list gives all its edges.

    Returns:
        The group of each edge, and the edges.

    Raises:
        DecodeError: If a group's sampler fails to give an edge although it holds some.
    """
    parts = [part for block in blocks for part in block.flushed_arrays()[0]]

    def draw(part: L0Arrays) -> tuple[Integers, Integers]:
        rows = _drawn_from(part, blocks[0].config, size, all_listed)
        group_keys = part.keys[rows[:, 4]]
        return integers_of_keys(group_keys, blocks[0].salt).view(np.int64), rows[:, :4]

    groups, rows = zip(*parallel_map(draw, parts or [blocks[0].empty_arrays()]), strict=True)
    return np.concatenate(groups), Edges.of_rows(np.concatenate(rows))


def sample_parts(parts: Iterable[L0Arrays], config: L0Config, size: int) -> Iterator[Edges]:
    """Yields the edges of `sample_groups` for each part in turn, and holds only a few at a time."""
    return parallel_map(
        lambda part: Edges.of_rows(_drawn_from(part, config, size, all_listed=False)[:, :4]), parts
    )


def _drawn_from(part: L0Arrays, config: L0Config, size: int, all_listed: bool) -> Integers:
    """Returns the rows that `_draw` finds, or raises `DecodeError` if a sampler has failed."""
    cells = part.levels.ravel()
    found = np.empty((len(part.entries) + len(cells) // config.words, 5), np.int64)
    scratch = np.empty(placement.LEVELS * config.columns * config.words, np.uint64)
    listed = part.entry_offsets, part.entries
    sketched = part.level_offsets, cells
    used, has_failed = _draw(*listed, *sketched, config, size, all_listed, scratch, found)
    if has_failed:
        raise DecodeError(
            "the sketch could not be decoded: no edge could be drawn from a group that has"
            " some; use another seed or more sketch columns, or correct any negative edges"
        )
    return found[:used]


@kernel
def _write_keys_of_pairs(src: Integers, dst: Integers, keys: Words) -> None:
    for i in range(len(src)):
        keys[i] = edge_encoding.key_of_pair(np.uint64(src[i]), np.uint64(dst[i]))


@kernel
def _draw(
    entry_offsets: Integers,
    entries: Words,
    level_offsets: Integers,
    stored: Words,
    config: L0Config,
    size: int,
    all_listed: bool,
    scratch: Words,
    found: Integers,
) -> tuple[int, bool]:
    """Returns the number of edges drawn, and whether some sampler failed to give a present edge.

    A row of `found` gets an edge's src, dst, count and payload, and the position of its group in
    the part. `scratch` has room for a sampler of all levels.
    """
    used = 0
    has_failed = False
    for group in range(len(entry_offsets) - 1):
        needs_edge = True
        start = used
        level_size = config.columns * config.words
        sketch = stored[level_offsets[group] * level_size : level_offsets[group + 1] * level_size]
        listed = entry_offsets[group + 1] - entry_offsets[group]
        sketched = len(sketch) // config.words
        for i in range(listed + sketched):
            if i < listed:
                row = entry_offsets[group] + i
                key = entries[row, 0]
                count = np.int64(entries[row, 1])
                payload = edge_encoding.payload_in(entries, row)
            else:  # from the deepest cell up
                level, column = divmod(sketched - 1 - i, config.columns)
                cell = one_sparse.read(sketch, (sketched - 1 - i) * config.words, config.words)
                if not needs_edge or one_sparse.is_empty(cell):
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
            if max(src, dst) < size and (count < 0 or needs_edge or all_listed):
                found[used, 0] = src
                found[used, 1] = dst
                found[used, 2] = count
                found[used, 3] = np.int64(payload)
                found[used, 4] = group
                used += 1
                needs_edge = needs_edge and bool(count < 0)
        if needs_edge and sketched > 0:
            has_failed |= not _holds_only(sketch, found[start:used], config, scratch)
    return used, has_failed


@inline_kernel
def _holds_only(sketch: Words, negatives: Integers, config: L0Config, rest: Words) -> bool:
    """Whether a sampler holds nothing but these edges, some of which may be listed twice."""
    for at in range(len(rest)):
        rest[at] = sketch[at] if at < len(sketch) else ZERO
    for i in range(len(negatives)):
        src = negatives[i, 0]
        dst = negatives[i, 1]
        count = negatives[i, 2]
        payload = negatives[i, 3]
        for j in range(i):
            if negatives[j, 0] == src and negatives[j, 1] == dst and negatives[j, 3] == payload:
                count = 0  # it has been subtracted already
        key = edge_encoding.key_of_pair(np.uint64(src), np.uint64(dst))
        item_hash, unit = edge_encoding.item_of_pair(key, np.uint64(payload), -count)
        placement.insert(rest, config, item_hash, one_sparse.times(unit, count))
    return placement.height_of(rest, config) == 0
