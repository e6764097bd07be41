"""Exact counts of the induced patterns on 3 or 4 vertices, inside classes of vertices.

Only triangles, 4-cycles and 4-cliques are searched for, with edges pointing to the end of higher
degree, so that a hub costs no more than its neighbours (Chiba and Nishizeki, 1985). All other
counts follow from those and the degrees.
"""

import numpy as np

from beam_graphsketch.graphs.graph import Adjacency, Graph
from beam_graphsketch.graphs.motifs.patterns import PATTERNS
from beam_graphsketch.runtime.jit import ONE, Integer, Integers, Word, inline_kernel, kernel


def work_of(graph: Graph, size: int) -> float:
    """About how many steps it takes to count the patterns of this size. All weights are 1."""
    degrees = graph.degrees()
    lower = np.minimum(degrees[graph.src], degrees[graph.dst])
    return float(lower.sum() if size == 3 else (lower * (3 + lower / 512)).sum())


def by_degree(graph: Graph) -> tuple[Graph, Integers]:
    """Renumbered by rising degree, with sorted edges that point upwards; and the old numbers."""
    order = np.argsort(graph.degrees(), kind="stable")
    ranks = np.empty(graph.size, np.int64)
    ranks[order] = np.arange(graph.size)
    ends = ranks[graph.src], ranks[graph.dst]
    src, dst = np.divmod(np.sort(np.minimum(*ends) * graph.size + np.maximum(*ends)), graph.size)
    return Graph(graph.size, src, dst, graph.weights), order


def induced_counts(graph: Graph, classes: Integers, size: int) -> dict[str, int]:
    """For each pattern of this size, the sets of vertices of one class that induce it.

    The graph is some of the edges that `by_degree` gave, and has none between classes.
    """
    counts = _copies(graph, classes, size)
    patterns = [PATTERNS[name] for name in counts]
    for at, pattern in reversed(list(enumerate(patterns))):
        larger = patterns[at + 1 :]
        counts[pattern.name] -= sum(pattern.copies_in(one) * counts[one.name] for one in larger)
    return counts


def _copies(graph: Graph, classes: Integers, size: int) -> dict[str, int]:
    """Whether induced or not."""
    members = np.bincount(classes)
    adjacency = graph.adjacency()
    degrees = np.diff(adjacency.offsets)
    peers = members[classes]
    uppers = np.searchsorted(graph.src, np.arange(graph.size + 1))
    at_edges, cliques = _triangles(uppers, graph.dst, size == 4)
    triangles = _total(at_edges) // 3
    wedges = _total(degrees, degrees - 1) // 2
    if size == 3:
        return {"3-edge": _total(degrees, peers - 2) // 2, "wedge": wedges, "triangle": triangles}
    edges = np.bincount(classes[graph.src])
    left = degrees[graph.src]
    right = degrees[graph.dst]
    return {
        "4-edge": _total(degrees, peers - 2, peers - 3) // 4,
        "4-wedge": _total(degrees, degrees - 1, peers - 3) // 2,
        "matching": _total(edges, edges - 1) // 2 - wedges,
        "4-triangle": _total(at_edges, peers[graph.src] - 3) // 3,
        "star": _total(degrees, degrees - 1, degrees - 2) // 6,
        "path": _total(left - 1, right - 1) - 3 * triangles,
        "cycle": _cycles(adjacency),
        "paw": _total(at_edges, left + right - 4) // 2,
        "diamond": _total(at_edges, at_edges - 1) // 2,
        "clique": cliques,
    }


def _total(*factors: Integers) -> int:
    """The sum of the products. It is exact, since induced counts are small differences."""
    rough = np.ones(len(factors[0]))
    wrapped = np.ones(len(factors[0]), np.int64)
    for factor in factors:
        rough *= factor
        wrapped *= factor
    # The integers are right modulo 2**64, and the floats tell how often they wrapped.
    low = int(wrapped.sum())
    return low + round((float(rough.sum()) - low) / 2**64) * 2**64


@kernel
def _triangles(offsets: Integers, heads: Integers, with_cliques: bool) -> tuple[Integers, int]:
    """The triangles at each edge, and the 4-cliques."""
    at_edges = np.zeros(len(heads), np.int64)
    places = np.full(len(offsets) - 1, -1, np.int32)
    widest = 0
    cliques = 0
    for vertex in range(len(offsets) - 1):
        widest = max(widest, offsets[vertex + 1] - offsets[vertex])
    # The graph on one vertex's upper neighbours, as bits.
    bits = np.zeros((widest * with_cliques, widest // 64 + 1), np.uint64)
    found = np.empty(widest + 1, np.int64)
    for vertex in range(len(offsets) - 1):
        first = offsets[vertex]
        count = offsets[vertex + 1] - offsets[vertex]
        for place in range(count):
            places[heads[first + place]] = place
        for place in range(count - 1, -1, -1):
            middle = heads[first + place]
            hits = 0
            for edge in range(offsets[middle], offsets[middle + 1]):
                found[hits] = edge
                hits += places[np.uint64(heads[np.uint64(edge)])] >= 0
            at_edges[first + place] += hits
            for hit in range(hits):
                at_edges[found[hit]] += 1
                found[hit] = places[heads[found[hit]]]
                at_edges[first + found[hit]] += 1
            if with_cliques:
                bits[place, : count // 64 + 1] = 0
                for third in found[:hits]:
                    bits[place, third >> 6] |= ONE << np.uint64(third & 63)
                for third in found[:hits]:
                    for word in range(third >> 6, count // 64 + 1):
                        cliques += _bit_count(bits[place, word] & bits[third, word])
        for place in range(count):
            places[heads[first + place]] = -1
    return at_edges, cliques


@kernel
def _cycles(adjacency: Adjacency) -> int:
    """Each 4-cycle is two paths from its highest vertex to the opposite one."""
    offsets, heads, _ = adjacency
    paths = np.zeros(len(offsets), np.int64)
    cycles = 0
    reached = np.empty(len(offsets), np.int64)
    for top in range(len(offsets) - 1):
        count = 0
        for middle in heads[offsets[top] : offsets[top + 1]]:
            if middle > top:
                break
            for arc in range(offsets[middle], offsets[middle + 1]):
                opposite = heads[arc]
                if opposite >= top:
                    break
                reached[count] = opposite
                count += paths[opposite] == 0
                cycles += paths[opposite]
                paths[opposite] += 1
        for opposite in reached[:count]:
            paths[opposite] = 0
    return cycles


@inline_kernel
def _bit_count(word: Word) -> Integer:
    """The compiler makes one instruction of this."""
    count = 0
    while word:
        word = word & word - ONE
        count = count + 1
    return count
