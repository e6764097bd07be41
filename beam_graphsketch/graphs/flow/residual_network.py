"""The residual network, scratch space and sets of sinks that a series of flows shares.

The callers run about one small flow per vertex. So everything is allocated once, and undoing a flow
takes time in proportion to the arcs that it used, not to the size of the graph.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Flags, Floats, Integer, Integers, inline_kernel, kernel
from beam_graphsketch.sketches.vertex_arrays import offsets_of

Indices = NDArray[np.signedinteger]
"""Numbers of vertices or arcs. They have 32 bits, unless there are too many arcs for that."""


class Network(NamedTuple):
    """A residual network in compressed sparse row form. Each edge is two twin arcs."""

    offsets: Integers
    """The arcs that leave vertex v are `offsets[v]` up to `offsets[v + 1]`."""
    ends: Integers
    """Per vertex, where its active arcs end. The arcs after that are the twins of directed arcs
    that carry no flow, so a forward search can skip them. In an undirected network all are active.
    """
    heads: Indices
    """Per arc, the vertex that it points to."""
    twins: Indices
    """Per arc, the arc of the same edge in the opposite direction."""
    residuals: Floats
    """Per arc, how much more flow it can take. Without flow that is its capacity, which is 0 for
    the twin of a directed arc."""
    is_used: Flags
    """Per arc, whether it or its twin has carried flow since the last `reset_flow`."""
    used: Integers
    """`used[0]` counts the edges that have carried flow. Then comes the first arc used of each."""
    used_capacities: Floats
    """Per arc in `used`, a row with its capacity and that of its twin."""


class Search(NamedTuple):
    """Scratch space for Dinitz's algorithm. Each array has one entry per vertex."""

    levels: Integers
    """Each vertex's level in the level graph, or 0 if it has none. Between flows all are 0."""
    current_arcs: Integers
    """Per vertex, the first arc that the blocking flow has not yet ruled out."""
    queue: Integers
    """The queue of the search from the source. After a flow, it starts with one side of the cut."""
    sink_queue: Integers
    """The queue of the backward search from the sinks."""
    path: Integers
    """The arcs of the augmenting path that is being built."""


class Sinks(NamedTuple):
    """Disjoint sets of vertices, each of which can be the target of a flow.

    A set is a linked list, and its label is its first member.
    """

    labels: Integers
    """Per vertex, the label of its set."""
    next_members: Integers
    """Per vertex, the next member of its set, or -1."""
    arc_counts: Integers
    """Per label, the number of arcs at the members of its set."""


def network_of(graph: Graph, directed: bool = False) -> Network:
    """Builds a network without flow, whose capacities are the graph's weights.

    With `directed`, an edge carries flow only from `src` to `dst`.
    """
    arc_count = 2 * graph.edge_count
    index_type = np.int32 if arc_count < 2**31 else np.int64
    offsets = offsets_of(graph.edge_counts())
    network = Network(
        offsets=offsets,
        ends=offsets[:-1].copy(),
        heads=np.empty(arc_count, index_type),
        twins=np.empty(arc_count, index_type),
        residuals=np.empty(arc_count),
        is_used=np.zeros(arc_count, bool),
        used=np.zeros(graph.edge_count + 1, np.int64),
        used_capacities=np.empty((graph.edge_count + 1, 2)),
    )
    _fill_arcs(network, offsets[1:].copy(), graph.src, graph.dst, graph.weights, directed)
    return network if directed else network._replace(ends=offsets[1:])


def search_space(size: int) -> Search:
    return Search(*(np.zeros(size, np.int64) for _ in Search._fields))


def singleton_sinks(network: Network) -> Sinks:
    """Puts each vertex in a set of its own."""
    arc_counts = np.diff(network.offsets)
    return Sinks(np.arange(len(arc_counts)), np.full(len(arc_counts), -1), arc_counts)


def shuffled_vertices(graph: Graph) -> Integers:
    """Returns the vertices in the order in which a fixed random shuffle of the arcs meets them.

    If the first i vertices are sinks, a search from the next one tends to find a sink within a
    fraction 1/i of the arcs.
    """
    # Unlike that of a Generator, this stream is the same in every version of NumPy.
    arrival_times = np.random.RandomState(0).standard_exponential(graph.size)
    return np.argsort(arrival_times / np.maximum(graph.edge_counts(), 1), kind="stable")


@inline_kernel
def add_sink(sinks: Sinks, label: Integer, vertex: Integer) -> None:
    """Adds a vertex that is in a set of its own to the set `label`."""
    if vertex != label:
        sinks.labels[vertex] = label
        sinks.next_members[vertex] = sinks.next_members[label]
        sinks.next_members[label] = vertex
        sinks.arc_counts[label] += sinks.arc_counts[vertex]


@inline_kernel
def dissolve_sinks(sinks: Sinks, label: Integer) -> None:
    """Puts each member of the set `label` back in a set of its own."""
    while sinks.next_members[label] >= 0:
        vertex = sinks.next_members[label]
        sinks.labels[vertex] = vertex
        sinks.next_members[label] = sinks.next_members[vertex]
        sinks.next_members[vertex] = -1
        sinks.arc_counts[label] -= sinks.arc_counts[vertex]


@inline_kernel
def send(network: Network, arc: Integer, amount: float) -> None:
    """Sends flow along one arc, and records the arc for `reset_flow`."""
    _, ends, heads, twins, residuals, is_used, used, used_capacities = network
    if not is_used[arc]:
        twin = twins[arc]
        first_inactive = ends[heads[arc]]
        if twin >= first_inactive:
            # The twin is about to have residual capacity, so swap it into the active arcs.
            displaced_twin = twins[first_inactive]
            heads[twin], heads[first_inactive] = heads[first_inactive], heads[twin]
            twins[twin] = displaced_twin
            twins[displaced_twin] = twin
            twins[arc] = first_inactive
            twins[first_inactive] = arc
            ends[heads[arc]] += 1
        is_used[arc] = is_used[twins[arc]] = True
        used[0] += 1
        used[used[0]] = arc
        used_capacities[used[0], 0] = residuals[arc]
        used_capacities[used[0], 1] = residuals[twins[arc]]
    residuals[arc] -= amount
    residuals[twins[arc]] += amount


@inline_kernel
def reset_flow(network: Network) -> None:
    """Removes all flow, in time proportional to the number of arcs that carried any."""
    _, ends, heads, twins, residuals, is_used, used, used_capacities = network
    for at in range(1, used[0] + 1):
        arc = used[at]
        twin = twins[used[at]]
        residuals[arc] = used_capacities[at, 0]
        residuals[twin] = used_capacities[at, 1]
        is_used[arc] = is_used[twin] = False
        # The twin of a directed arc becomes inactive again.
        ends[heads[arc]] -= used_capacities[at, 1] == 0
    used[0] = 0


@kernel
def _fill_arcs(
    network: Network,
    twin_cursors: Integers,
    src: Integers,
    dst: Integers,
    weights: Floats,
    directed: bool,
) -> None:
    """Writes the arcs by a counting sort.

    A vertex's range is filled from the front, at `network.ends`, with the edges that it is the
    `src` of. It is filled from the back, at `twin_cursors`, with the twins of the others.
    """
    _, ends, heads, twins, residuals, _, _, _ = network
    for edge in range(len(src)):
        arc = ends[src[edge]]
        twin = twin_cursors[dst[edge]] - 1
        ends[src[edge]] = arc + 1
        twin_cursors[dst[edge]] = twin
        heads[arc] = dst[edge]
        heads[twin] = src[edge]
        twins[arc] = twin
        twins[twin] = arc
        residuals[arc] = weights[edge]
        residuals[twin] = 0.0 if directed else weights[edge]
