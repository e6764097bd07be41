"""The chain of ever finer partitions in Algorithm 3 of Goel, Kapralov and Khanna.

Each level l has ROUNDS partitions. An edge joins its ends in a partition if they are joined in the
one before, and if a coin of odds weight / 2**l comes up. Vertices that are joined through level l
have a connectivity of some 2**l.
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
# Edges that are lighter still may fail to join their ends, which only keeps more of them.
_MOST_LEVELS = 64


def refined(links: Graph, edges: Graph, salt: Word) -> tuple[Hierarchy, Floats]:
    """Stream `edges` into the chain that `links` of an earlier hierarchy stand for.

    Returns the new hierarchy, and the strength between each edge's ends when it came.
    """
    if not edges.edge_count:
        return Hierarchy.of(links), np.empty(0)
    top = math.frexp(max(edges.degrees().max(), links.weights.max(initial=0)))[1] + 2
    lightest = min(edges.weights.min(), links.weights.min(initial=math.inf))
    lowest = max(math.frexp(lightest)[1] - 1, top - _MOST_LEVELS)
    steps = np.arange((top - lowest) * ROUNDS)
    # The strength of vertices that are joined in the first 0, 1, 2, ... partitions.
    strengths = np.append(0, np.exp2(lowest + (steps + 1) / ROUNDS - 1))
    depths = np.searchsorted(strengths, links.weights * 1.01, "right") - 1

    partitions = np.tile(np.arange(edges.size, dtype=np.uint32), (len(steps), 1))
    _restore(partitions, links.src, links.dst, depths)
    before, after = _stream(partitions, np.exp2(lowest + steps // ROUNDS), edges, salt)
    joining = edges.weighted(strengths[after]).where(after > before)
    return Hierarchy.of(Graph.union(edges.size, [links, joining])), strengths[before]


@kernel
def _restore(partitions: Parents, src: Integers, dst: Integers, depths: Integers) -> None:
    for depth in range(len(partitions)):
        for i in range(len(src)):
            if depth < depths[i]:
                join(partitions[depth], src[i], dst[i])


@kernel
def _stream(
    partitions: Parents, scales: Floats, edges: Graph, salt: Word
) -> tuple[Integers, Integers]:
    """In how many partitions each edge's ends are joined, before it and after it."""
    before = np.empty(len(edges.src), np.int64)
    after = np.empty(len(edges.src), np.int64)
    for i in range(len(before)):
        src = np.uint32(edges.src[i])
        dst = np.uint32(edges.dst[i])
        depth = 0
        apart = len(scales)
        while depth < apart:
            middle = depth + apart >> 1
            if find(partitions[middle], src) == find(partitions[middle], dst):
                depth = middle + 1
            else:
                apart = middle
        before[i] = depth
        coins = rehash(salt, i)
        while (
            depth < len(scales)
            and uniform_hash(coins, depth + 1) * scales[depth] <= edges.weights[i]
        ):
            join(partitions[depth], src, dst)
            depth += 1
        after[i] = depth
    return before, after
