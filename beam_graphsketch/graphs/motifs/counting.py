"""Exact counts of the induced patterns on 3 or 4 vertices, inside classes of vertices.

Only triangles, 4-cycles and 4-cliques are enumerated. All other counts follow from those and from
the degrees. Edges point to the end of higher degree, so that a hub costs no more than its
neighbours do.

Source: Chiba and Nishizeki (1985), for the order by degree.
"""

import numpy as np

from beam_graphsketch.graphs.chunks import CHUNK_EDGES, map_chunks
from beam_graphsketch.graphs.graph import Adjacency, Graph
from beam_graphsketch.graphs.motifs.patterns import PATTERNS
from beam_graphsketch.graphs.results.sorting import sorted_by_bits
from beam_graphsketch.runtime.jit import ONE, Integer, Integers, Word, inline_kernel, kernel


def counting_cost(graph: Graph, degrees: Integers, size: int) -> float:
    """Estimates what some edges add to the work of counting the patterns on `size` vertices.

    The degrees are those in the whole graph that is to be counted.
    """
    lower = np.minimum(degrees[graph.src], degrees[graph.dst])
    # An edge costs its lower degree. Four vertices cost a multiple of that, plus a quadratic term
    # for the cliques, which is small because they are counted in bit sets.
    return float(lower.sum() if size == 3 else (lower * (3 + lower / 512)).sum())


def renumber_by_degree(graph: Graph) -> tuple[Graph, Integers]:
    """Renumbers the vertices by increasing degree, and sorts the edges, each with `src` < `dst`.

    Returns that graph, and the old number of each new vertex. The given graph is overwritten.
    """
    order = np.argsort(graph.edge_counts(), kind="stable")
    ranks = np.empty(graph.size, np.int64)
    ranks[order] = np.arange(graph.size)
    bits = graph.size.bit_length()

    def put_pairs_in_src(rows: slice) -> None:
        ends = ranks[graph.src[rows]], ranks[graph.dst[rows]]
        graph.src[rows] = np.minimum(*ends) << bits | np.maximum(*ends)

    list(map_chunks(put_pairs_in_src, graph.edge_count))
    pairs = sorted_by_bits(graph.src, 0, 2 * bits)
    np.bitwise_and(pairs, 2**bits - 1, out=graph.dst)
    np.right_shift(pairs, bits, out=graph.src)
    return graph, order


def induced_counts(graph: Graph, classes: Integers, size: int) -> dict[str, int]:
    """Counts, per pattern on `size` vertices, the vertex sets within one class that induce it.

    The graph must be a subset of the edges from `renumber_by_degree`, in order, with none between
    classes.
    """
    counts = _subgraph_counts(graph, classes, size)
    patterns = [PATTERNS[name] for name in counts]
    # From the densest pattern down, subtract the copies that lie inside denser induced patterns.
    for at, pattern in reversed(list(enumerate(patterns))):
        larger = patterns[at + 1 :]
        counts[pattern.name] -= sum(
            pattern.copies_in(other) * counts[other.name] for other in larger
        )
    return counts


def _subgraph_counts(graph: Graph, classes: Integers, size: int) -> dict[str, int]:
    """Counts the copies of each pattern, whether they are induced or not."""
    class_sizes = np.bincount(classes)
    degrees = graph.edge_counts()
    own_class_sizes = class_sizes[classes]
    out_offsets = np.searchsorted(graph.src, np.arange(graph.size + 1))
    edge_triangles, cliques = _count_triangles(out_offsets, graph.dst, size == 4)
    triangles = _total(edge_triangles) // 3
    wedges = _total(degrees, degrees - 1) // 2
    if size == 3:
        return {
            "3-edge": _total(degrees, own_class_sizes - 2) // 2,
            "wedge": wedges,
            "triangle": triangles,
        }
    cycles = _count_cycles(graph.adjacency())
    class_edges = np.bincount(classes[graph.src])
    src_degrees = degrees[graph.src]
    dst_degrees = degrees[graph.dst]
    return {
        "4-edge": _total(degrees, own_class_sizes - 2, own_class_sizes - 3) // 4,
        "4-wedge": _total(degrees, degrees - 1, own_class_sizes - 3) // 2,
        "matching": _total(class_edges, class_edges - 1) // 2 - wedges,
        "4-triangle": _total(edge_triangles, own_class_sizes[graph.src] - 3) // 3,
        "star": _total(degrees, degrees - 1, degrees - 2) // 6,
        "path": _total(src_degrees - 1, dst_degrees - 1) - 3 * triangles,
        "cycle": cycles,
        "paw": _total(edge_triangles, src_degrees + dst_degrees - 4) // 2,
        "diamond": _total(edge_triangles, edge_triangles - 1) // 2,
        "clique": cliques,
    }


def _total(*factors: Integers) -> int:
    """Returns the sum of the elementwise products exactly, even beyond 64 bits.

    It must be exact because the induced counts are small differences of these sums.
    """
    total = 0
    for start in range(0, len(factors[0]), CHUNK_EDGES):
        wrapped, *others = (factor[start : start + CHUNK_EDGES] for factor in factors)
        rough = wrapped.astype(float)
        for factor in others:
            rough *= factor
            wrapped = wrapped * factor
        # The integers are right modulo 2**64, and the floats tell how often they wrapped.
        low = int(wrapped.sum())
        total += low + round((float(rough.sum()) - low) / 2**64) * 2**64
    return total


@kernel
def _count_triangles(
    offsets: Integers, heads: Integers, with_cliques: bool
) -> tuple[Integers, int]:
    """Returns the number of triangles at each edge, and the number of 4-cliques if asked for.

    `offsets` and `heads` list each vertex's out-neighbours, which are those with higher numbers. A
    triangle is found from its lowest vertex, as an edge between two of its out-neighbours.
    """
    edge_triangles = np.zeros(len(heads), np.int64)
    # Per vertex, its position among the current vertex's out-neighbours, or -1.
    positions = np.full(len(offsets) - 1, -1, np.int32)
    max_out_degree = 0
    cliques = 0
    for vertex in range(len(offsets) - 1):
        max_out_degree = max(max_out_degree, offsets[vertex + 1] - offsets[vertex])
    # The adjacency matrix of the current vertex's out-neighbours, as bit sets. A triangle in it is
    # a 4-clique.
    bit_rows = max_out_degree if with_cliques else 0
    bits = np.zeros((bit_rows, max_out_degree // 64 + 1), np.uint64)
    found = np.empty(max_out_degree + 1, np.int64)
    for vertex in range(len(offsets) - 1):
        first = offsets[vertex]
        count = offsets[vertex + 1] - offsets[vertex]
        for position in range(count):
            positions[heads[first + position]] = position
        for position in range(count - 1, -1, -1):
            middle = heads[first + position]
            # Collect the edges that close a triangle. Always writing the next slot avoids a branch.
            hits = 0
            for edge in range(offsets[middle], offsets[middle + 1]):
                found[hits] = edge
                hits += positions[np.uint64(heads[np.uint64(edge)])] >= 0
            edge_triangles[first + position] += hits
            # Credit each triangle's other two edges, and turn `found` into the third vertices'
            # positions.
            for hit in range(hits):
                edge_triangles[found[hit]] += 1
                found[hit] = positions[heads[found[hit]]]
                edge_triangles[first + found[hit]] += 1
            if with_cliques:
                bits[position, : count // 64 + 1] = 0
                for third in found[:hits]:
                    bits[position, third >> 6] |= ONE << np.uint64(third & 63)
                for third in found[:hits]:
                    for word in range(third >> 6, count // 64 + 1):
                        cliques += _bit_count(bits[position, word] & bits[third, word])
        for position in range(count):
            positions[heads[first + position]] = -1
    return edge_triangles, cliques


@kernel
def _count_cycles(adjacency: Adjacency) -> int:
    """Counts the 4-cycles, as pairs of two-edge paths from the highest vertex to the opposite one.

    Each vertex's neighbours must be in increasing order.
    """
    offsets, heads, _ = adjacency
    # Per vertex, the number of such paths to it from `top`. `reached` lists those that have any.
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
    """Counts the set bits. The compiler turns this loop into one instruction."""
    count = 0
    while word:
        word = word & (word - ONE)
        count += 1
    return count
