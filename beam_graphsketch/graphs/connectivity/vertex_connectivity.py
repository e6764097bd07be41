"""The maximal sets of more than k vertices that are pairwise joined by k disjoint paths.

Such a block grows from k vertices that are tested in pairs. Any further vertex belongs to it just
if it has disjoint paths to k of its members (Even, "An algorithm for determining whether the
connectivity of a graph is at least k", 1975). A test that fails yields a separator, which has each
block on one side, and the two sides are searched apart (Carmesin, Diestel, Hamann and Hundertmark,
"k-blocks: a connectivity invariant for graphs", 2014).
"""

import numpy as np

from beam_graphsketch.graphs.connectivity.biconnected import biconnected_edges
from beam_graphsketch.graphs.flow.dinitz import push
from beam_graphsketch.graphs.flow.residual_network import (
    Network,
    Search,
    Sinks,
    add_sink,
    disband,
    drain,
    lone_sinks,
    network_of,
    scattered,
    search_space,
)
from beam_graphsketch.graphs.graph import Graph, renumbered
from beam_graphsketch.runtime.jit import Integer, Integers, inline_kernel, kernel


def vertex_connected_blocks(graph: Graph, k: int) -> tuple[Integers, Integers]:
    """Each block's vertices and its number, sorted by number and then by vertex, for `k` from 1.

    An edge is one of the paths between its ends. Weights and parallel edges are ignored.
    """
    if k == 1:
        vertices = np.arange(graph.size)
        blocks = graph.components()
    else:
        vertices, blocks, pieces = _biconnected_pieces(graph.merged())
        if k > 2:
            members, blocks = _blocks(pieces, blocks, int(k))
            vertices = vertices[members]
    rows = np.lexsort((vertices, blocks))
    rows = rows[np.bincount(blocks)[blocks[rows]] > k]
    return vertices[rows], renumbered(blocks[rows])[0]


def _biconnected_pieces(graph: Graph) -> tuple[Integers, Integers, Graph]:
    """A copy of each vertex for each of its components: its vertex, its component, their graph."""
    firsts = biconnected_edges(graph) * graph.size
    ends = np.concatenate([firsts + graph.src, firsts + graph.dst])
    copies, ends = np.unique(ends, return_inverse=True)
    src, dst = np.split(ends, 2)
    components, vertices = np.divmod(copies, graph.size)
    return vertices, components, Graph(len(copies), src, dst, np.ones(len(src)))


def _blocks(graph: Graph, components: Integers, k: int) -> tuple[Integers, Integers]:
    # Paths enter vertex v at 2v and leave it at 2v + 1, so that only one can pass.
    entries = 2 * np.arange(graph.size)
    src = np.concatenate([entries, 2 * graph.src + 1, 2 * graph.dst + 1])
    dst = np.concatenate([entries + 1, 2 * graph.dst, 2 * graph.src])
    network = network_of(Graph(2 * graph.size, src, dst, np.ones(len(src))), directed=True)

    order = scattered(graph)
    order = order[graph.degrees()[order] >= k]
    order = order[np.argsort(components[order], kind="stable")]
    places = np.full(graph.size, -1)
    places[order] = np.arange(len(order))
    # Fewer than k vertices are copied in a split, and only groups of more than k are kept.
    room = (k + 3) * len(order) // 2 + 1
    stack = np.zeros(room, np.int64)
    starts = np.zeros(len(order) + 2, np.int64)
    firsts = np.flatnonzero(np.diff(components[order], prepend=-1, append=-1))
    stack[: len(order)] = np.arange(len(order))
    starts[: len(firsts)] = firsts

    search = search_space(2 * graph.size)
    tried = lone_sinks(network)
    block = lone_sinks(network)
    return _split(network, search, tried, block, order, places, stack, starts, len(firsts) - 1, k)


@kernel
def _split(
    network: Network,
    search: Search,
    tried: Sinks,
    block: Sinks,
    order: Integers,
    places: Integers,
    stack: Integers,
    starts: Integers,
    waiting: int,
    k: int,
) -> tuple[Integers, Integers]:
    """The members and numbers of the blocks within the `waiting` groups on the stack.

    Group g is `stack[starts[g] : starts[g + 1]]`, which holds places in `order`.
    """
    members = np.zeros(len(stack), np.int64)
    numbers = np.zeros(len(stack), np.int64)
    is_open = np.zeros(len(places), np.bool_)
    is_marked = np.zeros(2 * len(places), np.bool_)
    listed = 0
    while waiting > 0:
        waiting -= 1
        group = order[np.sort(stack[starts[waiting] : starts[waiting + 1]])]
        for vertex in group:
            is_open[vertex] = True
        end = listed
        tries = 0
        left = len(group)
        root = 2 * group[0] + 1
        for vertex in group:
            if left <= k or not is_open[vertex]:
                continue
            found = members[listed:end]
            count, is_near = _test(network, search, tried, block, found, tries, vertex, k)
            add_sink(tried, root, 2 * vertex + 1)
            tries += 1
            if not count:
                add_sink(block, root, 2 * vertex + 1)
                members[end] = vertex
                numbers[end] = listed
                end += 1
                continue

            # Vertices with their entry on the source's side make a new group. Those with their exit
            # there too leave this one.
            side = search.near[:count]
            for node in side:
                is_marked[node] = True
            is_marked[2 * vertex] = is_near
            top = starts[waiting]
            for at in range(count if is_near else len(group)):
                other = side[at] >> 1 if is_near else group[at]
                leaves = is_marked[2 * other + 1] == is_near
                is_repeat = is_near and leaves and not side[at] & 1
                if is_open[other] and is_marked[2 * other] == is_near and not is_repeat:
                    stack[top] = places[other]
                    is_open[other] = not leaves
                    top += 1
                    left -= leaves
            for node in side:
                is_marked[node] = False
            is_marked[2 * vertex] = False
            if top - starts[waiting] > k:
                waiting += 1
                starts[waiting] = top

        if end - listed > k:
            listed = end
        for vertex in group:
            is_open[vertex] = False
        disband(tried, root)
        disband(block, root)
    return members[:listed], numbers[:listed]


@inline_kernel
def _test(
    network: Network,
    search: Search,
    tried: Sinks,
    block: Sinks,
    found: Integers,
    tries: int,
    vertex: Integer,
    k: int,
) -> tuple[int, bool]:
    """One side of a cut below `k` between a vertex and those `found`, as `push` gives it."""
    # The block may be far away, while the vertices tried are near enough to show most separators.
    first = -1 if tries >= k and tries > len(found) else 0
    for at in range(first, len(found) if len(found) < k else 1):
        target = 2 * found[at] if at >= 0 and len(found) < k else 2 * found[0] + 1
        sinks = tried if at < 0 else block
        _, count, is_near = push(network, search, sinks, 2 * vertex + 1, target, float(k))
        drain(network)
        if count:
            return count, is_near
    return 0, True
