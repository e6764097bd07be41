"""Bounds on all distances from a hierarchy of expanders.

Source: Filtser, Kapralov and Makarov, Theorem 7 and section 2.3.
Guarantee: lower <= distance <= upper <= stretch * lower, or a `DecodeError`. The stretch is worked
out from the clusters that were formed, and is 1 if all edges were recovered.
Passes: one, with deletions.
Space: for each vertex and class of weights, its edges or O(log(degree)) tables.

An edge's length is its weight, whatever its multiplicity. Weights between two neighbouring powers
of two form a class, which has a hierarchy of its own. Its layers are read from the sparsest down.
Where one is too full, the edges known so far are decomposed into expanders and these are
contracted, by adding up their sketches. So every edge is either recovered or inside a cluster.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from beam_graphsketch.algorithms.distances.bounds import BoundsOf
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.graphs.distance.shortest_paths import distances, matrix_of
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.spectral.expander_decomposition import decomposed
from beam_graphsketch.parameters import DEFAULT_SEED, MAX_K, Representation, checked_integer
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import (
    BY_CLASS,
    SUBLAYERS,
    IbltConfig,
    cells_for,
    class_width,
    lightest_of,
)
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt

Answer = Callable[[PassContext[Any], BoundsOf, float], Any]

_WIDTH = class_width(1)
# The share of its edges that a level of the hierarchy may leave to the next.
_LEFT = 0.25


def stages(
    answer: Answer,
    *,
    edges: int = 16,
    seed: int = DEFAULT_SEED,
    representation: Representation = "auto",
) -> list[Stage]:
    """The result is `answer(findings, bounds, stretch)`. Room for more `edges` contracts less."""
    config = IbltConfig(BY_CLASS, cells_for(checked_integer("edges", edges, 1, MAX_K)), _WIDTH)
    return [Stage(LayeredIblt(config, seed, representation), partial(_answered, answer))]


def _answered(answer: Answer, context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> Any:
    decoder = IbltDecoder(context, blocks)
    rng = np.random.default_rng(context.summary["seed"])
    size = decoder.size
    known = list[Graph]()
    shortcuts = list[Graph]()
    nodes = size
    stretch = 1.0
    for rank, layers in groupby(decoder.sketched_layers, lambda layer: layer // SUBLAYERS):
        known.append(Graph.of_lengths(size, decoder.take_exact((rank + 1) * SUBLAYERS)))
        graph, labels = _hierarchy(decoder, decoder.take_exact(rank * SUBLAYERS), list(layers), rng)
        known.append(graph)
        if len(members := np.flatnonzero(np.bincount(labels)[labels] > 1)):
            # A new node for each cluster stands for all the edges that may be hidden in it.
            lightest = float(lightest_of(np.array([-rank]), _WIDTH)[0])
            hubs = nodes + np.unique(labels[members], return_inverse=True)[1]
            nodes = int(hubs.max()) + 1
            shortcuts.append(Graph(nodes, members, hubs, np.full(len(hubs), lightest / 2)))
            stretch = max(stretch, 2 * _radius(graph.weighted(graph.weights / lightest), labels))
    known.append(Graph.of_lengths(size, decoder.take_exact()))
    upper = Graph.union(size, known)
    lower = Graph.union(nodes, known + shortcuts) if shortcuts else upper
    return answer(context, partial(_bounds, lower, upper), stretch)


def _hierarchy(
    decoder: IbltDecoder, exact: Edges, layers: list[int], rng: np.random.Generator
) -> tuple[Graph, Integers]:
    """Some edges of one class, and clusters that these connect and that hold all the others."""
    size = decoder.size
    found = [exact]
    labels = np.arange(decoder.size)
    for layer in layers:
        found.append(decoder.recover_cut_edges(layer, labels.__getitem__))
        while decoder.is_stuck:
            is_full = np.zeros(size, bool)
            is_full[labels[decoder.unread[layer]]] = True
            src, dst, *_ = Edges.concatenate(found)
            graph = Graph(size, src, dst, np.ones(len(src))).contracted(labels, size)
            graph = graph.where(is_full[graph.src] & is_full[graph.dst])
            if graph.edge_count == 0:
                decoder.check()
            labels = decomposed(graph, graph.degrees(), np.zeros_like(labels), _LEFT, rng)[labels]
            found.append(decoder.retry(labels.__getitem__))
    return Graph.of_lengths(size, Edges.concatenate(found)), labels


def _radius(graph: Graph, labels: Integers) -> float:
    """How far, inside its cluster, any vertex is from the one with the most edges there."""
    from scipy.sparse.csgraph import dijkstra

    graph = graph.where(labels[graph.src] == labels[graph.dst])
    order = np.argsort(-graph.unweighted().degrees(), kind="stable")
    centers = order[np.unique(labels[order], return_index=True)[1]]
    return float(dijkstra(matrix_of(graph.lightest()), indices=centers, min_only=True).max())


def _bounds(lower: Graph, upper: Graph, src: Integers, dst: Integers) -> tuple[Floats, Floats]:
    longest = distances(upper.adjacency(), upper.weights, src, dst)
    if lower is upper:
        return longest.copy(), longest
    return distances(lower.adjacency(), lower.weights, src, dst), longest
