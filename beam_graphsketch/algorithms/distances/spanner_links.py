"""The last step of a spanner with deletions: keeps one edge of each group, as its link.

The candidates are the edges that the first pass recovered, and one that the last pass sampled from
the others of each group. `spanner_clusters.Links` defines the groups.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.distances.spanner_clusters import LinkGroups
from beam_graphsketch.algorithms.framework import edge_chunks
from beam_graphsketch.runtime.intrinsics import multiply_high, prefetch
from beam_graphsketch.runtime.jit import Flags, Floats, Integer, Integers, inline_kernel, kernel
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.hashing import mix

# The hash table of the linked groups is at most two thirds full, which keeps its searches short.
_SLOTS_PER_EDGE = 1.5
# A slot is fetched this many edges before it is read, which is enough to hide a cache miss.
_PREFETCH_DISTANCE = 16


class Linked(NamedTuple):
    """The edges of a spanner, each once."""

    chunks: list[pa.Table]
    allowances: Floats | None
    """For each edge, the hops that a detour may use in its place. It is None without weights."""


def linked(
    trees: list[pa.Table],
    candidates: list[pa.Table],
    groups_of: Callable[[Edges], LinkGroups],
    stretch: int,
) -> Linked:
    """Joins the clusters' trees with the first candidate of each group, and empties `candidates`.

    The edges of `trees` must be distinct. A group that has one of them needs no other link.
    """
    tree_edge_count = sum(map(len, trees))
    edge_count = tree_edge_count + sum(map(len, candidates))
    table = np.zeros(int(_SLOTS_PER_EDGE * edge_count) + 1, np.int64)
    is_weighted = edge_chunks.has_weights([*trees, *candidates])
    allowances = [np.ones(tree_edge_count * is_weighted)]

    def groups_in(chunk: pa.Table) -> LinkGroups:
        return groups_of(edge_chunks.edges_in(chunk))

    def first_rows(groups: Integers) -> Integers:
        is_new = np.empty(len(groups), bool)
        _insert(table, groups, is_new)
        return np.flatnonzero(is_new)

    def links() -> Iterator[Edges]:
        for grouped in parallel_map(groups_in, edge_chunks.drained(candidates)):
            rows = first_rows(grouped.groups)
            if is_weighted:
                # A path that replaces an edge has at most one link, which may use its spare hops.
                allowances.append((stretch - grouped.tree_hops[rows]).astype(float))
            yield grouped.edges.where(rows)

    for grouped in parallel_map(groups_in, trees):
        first_rows(grouped.groups)
    chunks = trees + edge_chunks.chunks_of(links())
    return Linked(chunks, np.concatenate(allowances) if is_weighted else None)


@kernel
def _insert(table: Integers, groups: Integers, is_new: Flags) -> None:
    """Adds the groups to a hash table with linear probing, and flags those that were not in it.

    A slot holds the complement of a group's number, which is never 0, or 0 if it is free.
    """
    for i in range(len(groups)):
        ahead = groups[min(i + _PREFETCH_DISTANCE, len(groups) - 1)]
        prefetch(table, np.uint64(_first_slot(ahead, len(table))))
        slot = _first_slot(groups[i], len(table))
        while table[slot] != 0 and table[slot] != ~groups[i]:
            slot = slot + 1 if slot + 1 < len(table) else 0
        is_new[i] = table[slot] == 0
        table[slot] = ~groups[i]


@inline_kernel
def _first_slot(group: int, slots: int) -> Integer:
    return np.int64(multiply_high(mix(np.uint64(group)), np.uint64(slots)))
