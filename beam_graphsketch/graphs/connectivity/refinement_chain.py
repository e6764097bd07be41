"""Estimates connectivities while edges stream in, with a chain of ever finer partitions.

Each level l has `ROUNDS` partitions. An edge joins its ends in a partition with probability
weight / 2**l, provided that they are joined in the previous partition. Vertices that are joined
through level l have a connectivity of about 2**l.

Source: Goel, Kapralov and Khanna, "Graph Sparsification via Refinement Sampling", Algorithm 3.
"""

import math

import numpy as np

from beam_graphsketch.graphs.connectivity.strength_hierarchy import Hierarchy
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.union_find import Parents, find, join
from beam_graphsketch.runtime.jit import Floats, Integers, Word, kernel
from beam_graphsketch.sketches.iblt.placement import uniform_hash
from beam_graphsketch.sketches.ids.hashing import rehash

ROUNDS = 2
"""The partitions per level. Each costs one union-find structure on all vertices."""
# This bounds the memory when weights span a huge range. An edge that is lighter than the lowest
# level may fail to join its ends, which only makes the sparsifier keep more edges.
_MOST_LEVELS = 64


def refined(links: Graph, edges: Graph, salt: Word) -> tuple[Hierarchy, Floats]:
    """Streams `edges` into the chain that the `links` of an earlier hierarchy describe.

    Returns the new hierarchy, and the strength between each edge's ends just before it arrived.
    """
    if not edges.edge_count:
        return Hierarchy.of(links), np.empty(0)
    top_level = math.frexp(max(edges.degrees().max(), links.weights.max(initial=0)))[1] + 2
    lightest = min(edges.weights.min(), links.weights.min(initial=math.inf))
    lowest_level = max(math.frexp(lightest)[1] - 1, top_level - _MOST_LEVELS)
    partition_numbers = np.arange((top_level - lowest_level) * ROUNDS)
    # The strength of vertices that are joined in the first 0, 1, 2, ... partitions.
    strengths = np.append(0, np.exp2(lowest_level + (partition_numbers + 1) / ROUNDS - 1))
    # The factor keeps rounding from putting a link one partition too low.
    depths = np.searchsorted(strengths, links.weights * 1.01, "right") - 1

    partitions = np.tile(np.arange(edges.size, dtype=np.uint32), (len(partition_numbers), 1))
    _restore(partitions, links.src, links.dst, depths)
    before, after = _stream(
        partitions, np.exp2(lowest_level + partition_numbers // ROUNDS), edges, salt
    )
    joining = edges.weighted(strengths[after]).where(after > before)
    return Hierarchy.of(Graph.union(edges.size, [links, joining])), strengths[before]


@kernel
def _restore(partitions: Parents, src: Integers, dst: Integers, depths: Integers) -> None:
    """Rebuilds the chain, by joining the ends of link i in the first `depths[i]` partitions."""
    for depth in range(len(partitions)):
        for i in range(len(src)):
            if depth < depths[i]:
                join(partitions[depth], src[i], dst[i])


@kernel
def _stream(
    partitions: Parents, scales: Floats, edges: Graph, salt: Word
) -> tuple[Integers, Integers]:
    """Adds the edges in order. Returns how many partitions join each one's ends, before and after.

    Each row of `partitions` is a union-find structure, and `scales` has the 2**l of each row.
    """
    before = np.empty(len(edges.src), np.int64)
    after = np.empty(len(edges.src), np.int64)
    for i in range(len(before)):
        src = np.uint32(edges.src[i])
        dst = np.uint32(edges.dst[i])
        # The partitions are nested, so a binary search finds the first that separates the ends.
        depth = 0
        upper = len(scales)
        while depth < upper:
            middle = (depth + upper) >> 1
            if find(partitions[middle], src) == find(partitions[middle], dst):
                depth = middle + 1
            else:
                upper = middle
        before[i] = depth
        edge_hash = rehash(salt, i)
        while (
            depth < len(scales)
            and uniform_hash(edge_hash, depth + 1) * scales[depth] <= edges.weights[i]
        ):
            join(partitions[depth], src, dst)
            depth += 1
        after[i] = depth
    return before, after
