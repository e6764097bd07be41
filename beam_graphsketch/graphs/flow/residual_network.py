"""What a series of small flows in one graph shares: its arcs, scratch space and sets of sinks."""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Flags, Floats, Integer, Integers, inline_kernel, kernel


class Network(NamedTuple):
    """Each edge as twin arcs. Those that leave vertex v are `offsets[v]` to `offsets[v + 1]`."""

    offsets: Integers
    ends: Integers
    """A vertex's arcs from here on are the twins of unused one-way arcs, and can carry nothing."""
    heads: Integers
    twins: Integers
    capacities: Floats
    residuals: Floats
    is_used: Flags
    used: Integers
    """How many edges have carried flow since the last `drain`, then the first arc used of each."""


class Search(NamedTuple):
    """Scratch space, with a place for each vertex. Between flows every rank is 0."""

    ranks: Integers
    cursors: Integers
    near: Integers
    far: Integers
    path: Integers


class Sinks(NamedTuple):
    """Disjoint sets of vertices, each named by its first member. All start alone."""

    labels: Integers
    following: Integers
    """The next member of the same set, or -1."""
    volumes: Integers
    """The number of arcs at the set of each name."""


def network_of(graph: Graph, directed: bool = False) -> Network:
    arcs = _arcs(graph.size, graph.src, graph.dst, graph.weights, directed)
    is_used = np.zeros(2 * graph.edge_count, bool)
    used = np.zeros(graph.edge_count + 1, np.int64)
    return Network(*arcs, arcs[-1].copy(), is_used, used)


def search_space(size: int) -> Search:
    return Search(*(np.zeros(size, np.int64) for _ in Search._fields))


def lone_sinks(network: Network) -> Sinks:
    volumes = np.diff(network.offsets)
    return Sinks(np.arange(len(volumes)), np.full(len(volumes), -1), volumes)


def scattered(graph: Graph) -> Integers:
    """The vertices in the order in which a fixed shuffle of the arcs first meets them.

    If the first i are sinks, a search from the next tends to find one within 1/i of the arcs.
    """
    arcs = np.bincount(np.concatenate([graph.src, graph.dst]), minlength=graph.size)
    # Unlike that of a Generator, this stream is the same in every version of NumPy.
    waits = np.random.RandomState(0).standard_exponential(graph.size)
    return np.argsort(waits / np.maximum(arcs, 1), kind="stable")


@inline_kernel
def add_sink(sinks: Sinks, name: Integer, vertex: Integer) -> None:
    """Add a vertex that is alone to a set, which may be its own."""
    if vertex != name:
        sinks.labels[vertex] = name
        sinks.following[vertex] = sinks.following[name]
        sinks.following[name] = vertex
        sinks.volumes[name] += sinks.volumes[vertex]


@inline_kernel
def disband(sinks: Sinks, name: Integer) -> None:
    while sinks.following[name] >= 0:
        vertex = sinks.following[name]
        sinks.labels[vertex] = vertex
        sinks.following[name] = sinks.following[vertex]
        sinks.following[vertex] = -1
        sinks.volumes[name] -= sinks.volumes[vertex]


@inline_kernel
def send(network: Network, arc: Integer, amount: float) -> None:
    _, ends, heads, twins, _, residuals, is_used, used = network
    if not is_used[arc]:
        twin = twins[arc]
        spare = ends[heads[arc]]
        if twin >= spare:
            other = twins[spare]
            heads[twin], heads[spare] = heads[spare], heads[twin]
            twins[twin] = other
            twins[other] = twin
            twins[arc] = spare
            twins[spare] = arc
            ends[heads[arc]] += 1
        is_used[arc] = is_used[twins[arc]] = True
        used[0] += 1
        used[used[0]] = arc
    residuals[arc] -= amount
    residuals[twins[arc]] += amount


@inline_kernel
def drain(network: Network) -> None:
    """Take away all flow, in time that does not depend on the arcs without any."""
    _, ends, heads, twins, capacities, residuals, is_used, used = network
    for at in range(1, used[0] + 1):
        arc = used[at]
        twin = twins[used[at]]
        residuals[arc] = capacities[arc]
        residuals[twin] = capacities[twin]
        is_used[arc] = is_used[twin] = False
        ends[heads[arc]] -= capacities[twin] == 0
    used[0] = 0


@kernel
def _arcs(
    size: int, src: Integers, dst: Integers, weights: Floats, directed: bool
) -> tuple[Integers, Integers, Integers, Integers, Floats]:
    offsets = np.zeros(size + 1, np.int64)
    ends = np.zeros(size, np.int64)
    for edge in range(len(src)):
        offsets[src[edge] + 1] += 1
        offsets[dst[edge] + 1] += 1
    backs = np.zeros(size, np.int64)
    for vertex in range(size):
        offsets[vertex + 1] += offsets[vertex]
        ends[vertex] = offsets[vertex]
        backs[vertex] = offsets[vertex + 1]
    heads = np.zeros(2 * len(src), np.int64)
    twins = np.zeros(2 * len(src), np.int64)
    capacities = np.zeros(2 * len(src))
    for edge in range(len(src)):
        arc = ends[src[edge]]
        twin = backs[dst[edge]] - 1
        ends[src[edge]] = arc + 1
        backs[dst[edge]] = twin
        heads[arc] = dst[edge]
        heads[twin] = src[edge]
        twins[arc] = twin
        twins[twin] = arc
        capacities[arc] = weights[edge]
        capacities[twin] = 0.0 if directed else weights[edge]
    return offsets, ends if directed else offsets[1:], heads, twins, capacities
