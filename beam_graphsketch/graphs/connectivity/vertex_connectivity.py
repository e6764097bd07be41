"""The k-blocks: maximal sets of more than k vertices, pairwise joined by k vertex-disjoint paths.

"Block" is the graph-theoretic term in this module, not a range of vertex keys. A k-block grows from
k vertices that are tested in pairs. Any further vertex belongs to it if and only if it has disjoint
paths to k of its members. A test that fails yields a separator. Every k-block lies on one side of
it, so the two sides are searched separately.

Source: Even, "An algorithm for determining whether the connectivity of a graph is at least k",
1975, for the test. Carmesin, Diestel, Hamann and Hundertmark, "k-blocks: a connectivity invariant
for graphs", 2014, for the separation.
"""

import numpy as np

from beam_graphsketch.graphs.connectivity.biconnected import biconnected_edges
from beam_graphsketch.graphs.flow.dinitz import bounded_flow
from beam_graphsketch.graphs.flow.residual_network import (
    Network,
    Search,
    Sinks,
    add_sink,
    dissolve_sinks,
    network_of,
    reset_flow,
    search_space,
    shuffled_vertices,
    singleton_sinks,
)
from beam_graphsketch.graphs.graph import Graph, renumbered
from beam_graphsketch.runtime.jit import Integer, Integers, inline_kernel, kernel


def vertex_connected_blocks(graph: Graph, k: int) -> tuple[Integers, Integers]:
    """Finds the k-blocks, for `k` of at least 1. A vertex can be in several, or in none.

    An edge counts as one of the paths between its ends. Weights and parallel edges are ignored.

    Returns:
        The vertex and the k-block's number for each membership, sorted by number and then by
        vertex.
    """
    if k == 1:
        vertices = np.arange(graph.size)
        blocks = graph.components()
    else:
        vertices, blocks, separated = _split_at_cut_vertices(graph.merged())
        if k > 2:
            members, blocks = _blocks(separated, blocks, int(k))
            vertices = vertices[members]
    rows = np.lexsort((vertices, blocks))
    rows = rows[np.bincount(blocks)[blocks[rows]] > k]
    return vertices[rows], renumbered(blocks[rows])[0]


def _split_at_cut_vertices(graph: Graph) -> tuple[Integers, Integers, Graph]:
    """Makes the biconnected components disjoint, by copying a vertex for each one that it is in.

    Returns each copy's vertex, each copy's component, and the graph on the copies.
    """
    key_bases = biconnected_edges(graph) * graph.size
    ends = np.concatenate([key_bases + graph.src, key_bases + graph.dst])
    copies, ends = np.unique(ends, return_inverse=True)
    src, dst = np.split(ends, 2)
    components, vertices = np.divmod(copies, graph.size)
    return vertices, components, Graph(len(copies), src, dst, np.ones(len(src)))


def _blocks(graph: Graph, components: Integers, k: int) -> tuple[Integers, Integers]:
    """Returns the members and numbers of the k-blocks inside disjoint biconnected components."""
    # Vertex v becomes an in-node 2v and an out-node 2v + 1. The arc between them has capacity 1, so
    # that only one path can go through v.
    in_nodes = 2 * np.arange(graph.size)
    src = np.concatenate([in_nodes, 2 * graph.src + 1, 2 * graph.dst + 1])
    dst = np.concatenate([in_nodes + 1, 2 * graph.dst, 2 * graph.src])
    network = network_of(Graph(2 * graph.size, src, dst, np.ones(len(src))), directed=True)

    order = shuffled_vertices(graph)
    order = order[graph.degrees()[order] >= k]
    order = order[np.argsort(components[order], kind="stable")]
    positions = np.full(graph.size, -1)
    positions[order] = np.arange(len(order))
    # This bounds the stack: a separator copies fewer than k vertices, and only groups of more than
    # k are kept.
    capacity = (k + 3) * len(order) // 2 + 1
    stack = np.zeros(capacity, np.int64)
    starts = np.zeros(len(order) + 2, np.int64)
    component_starts = np.flatnonzero(np.diff(components[order], prepend=-1, append=-1))
    stack[: len(order)] = np.arange(len(order))
    starts[: len(component_starts)] = component_starts

    search = search_space(2 * graph.size)
    tried = singleton_sinks(network)
    block = singleton_sinks(network)
    return _search_groups(
        network, search, tried, block, order, positions, stack, starts, len(component_starts) - 1, k
    )


@kernel
def _search_groups(
    network: Network,
    search: Search,
    tried: Sinks,
    block: Sinks,
    order: Integers,
    positions: Integers,
    stack: Integers,
    starts: Integers,
    group_count: int,
    k: int,
) -> tuple[Integers, Integers]:
    """Returns the members and numbers of the k-blocks within the groups on a stack.

    A group is a set of vertices that no separator found so far divides. The search pops a group and
    grows one k-block from its first vertex. Whatever a separator cuts off is pushed as a new group.

    Args:
        network: The network of in-nodes and out-nodes.
        search: Scratch space for the flows.
        tried: Collects the out-nodes of the group's vertices that have been tested.
        block: Collects the out-nodes of those that passed the test.
        order: The vertices that can be in a k-block, in the order in which to test them.
        positions: Per vertex, its position in `order`.
        stack: The groups, as positions in `order`.
        starts: Group g is `stack[starts[g] : starts[g + 1]]`.
        group_count: The number of groups on the stack.
        k: The number of disjoint paths required.
    """
    members = np.zeros(len(stack), np.int64)
    numbers = np.zeros(len(stack), np.int64)
    # Per vertex, whether it is still in the current group.
    is_open = np.zeros(len(positions), np.bool_)
    # Per node of the network, whether it is on the side of the cut that the flow listed.
    is_on_side = np.zeros(2 * len(positions), np.bool_)
    # `members[:listed]` holds the finished k-blocks, and `members[listed:end]` the growing one.
    listed = 0
    while group_count > 0:
        group_count -= 1
        group = order[np.sort(stack[starts[group_count] : starts[group_count + 1]])]
        for vertex in group:
            is_open[vertex] = True
        end = listed
        tries = 0
        open_count = len(group)
        root = 2 * group[0] + 1
        for vertex in group:
            if open_count <= k or not is_open[vertex]:
                continue
            found = members[listed:end]
            side_size, is_source_side = _find_separator(
                network, search, tried, block, found, tries, vertex, k
            )
            add_sink(tried, root, 2 * vertex + 1)
            tries += 1
            if not side_size:
                add_sink(block, root, 2 * vertex + 1)
                members[end] = vertex
                numbers[end] = listed
                end += 1
                continue

            # Vertices whose in-node is on the source's side form a new group. Those whose out-node
            # is there too leave this group. The others are the separator, and are in both.
            side = search.queue[:side_size]
            for node in side:
                is_on_side[node] = True
            is_on_side[2 * vertex] = is_source_side
            top = starts[group_count]
            for at in range(side_size if is_source_side else len(group)):
                other = side[at] >> 1 if is_source_side else group[at]
                is_leaving = is_on_side[2 * other + 1] == is_source_side
                # Such a vertex has both nodes in `side`, and is handled at its out-node.
                is_repeat = is_source_side and is_leaving and not side[at] & 1
                if is_open[other] and is_on_side[2 * other] == is_source_side and not is_repeat:
                    stack[top] = positions[other]
                    is_open[other] = not is_leaving
                    top += 1
                    open_count -= is_leaving
            for node in side:
                is_on_side[node] = False
            is_on_side[2 * vertex] = False
            if top - starts[group_count] > k:
                group_count += 1
                starts[group_count] = top

        if end - listed > k:
            listed = end
        for vertex in group:
            is_open[vertex] = False
        dissolve_sinks(tried, root)
        dissolve_sinks(block, root)
    return members[:listed], numbers[:listed]


@inline_kernel
def _find_separator(
    network: Network,
    search: Search,
    tried: Sinks,
    block: Sinks,
    found: Integers,
    tries: int,
    vertex: Integer,
    k: int,
) -> tuple[int, bool]:
    """Looks for a separator of fewer than `k` vertices between `vertex` and the members `found`.

    Returns the last two values of `bounded_flow`. A side of size 0 means that there is none.
    """
    # The members may be far away, while the tried vertices are near enough to reveal most
    # separators. So flow -1 goes to those. Then comes one flow to each member if there are fewer
    # than k, or else a single flow to all of them.
    first = -1 if tries >= k and tries > len(found) else 0
    for at in range(first, len(found) if len(found) < k else 1):
        target = 2 * found[at] if at >= 0 and len(found) < k else 2 * found[0] + 1
        sinks = tried if at < 0 else block
        _, side_size, is_source_side = bounded_flow(
            network, search, sinks, 2 * vertex + 1, target, float(k)
        )
        reset_flow(network)
        if side_size:
            return side_size, is_source_side
    return 0, True
