"""Bounds on all distances in one pass, from a hierarchy of expanders.

Source: Filtser, Kapralov and Makarov, Theorem 7 and section 2.3.
Guarantee: lower <= distance <= upper <= stretch * lower, or a `DecodeError` is raised. The stretch
is computed from the clusters that were formed, and is 1 if all edges were recovered.
Passes: one, with deletions.
Space: per vertex and weight class, its edges or O(log(degree)) IBLTs.

An edge's length is its weight, whatever its multiplicity. The weights between two consecutive
powers of two form a class, and each class has a hierarchy of its own:

1. Recover the edges of the class layer by layer, starting with the sparsest.
2. If a layer is too full to decode, decompose the edges known so far into expanders. Contract each
   by adding up its IBLTs, which cancels the edges inside it, and try again.
3. In the end every edge is either recovered or inside a cluster. An upper bound is a path of
   recovered edges. A lower bound may also cross any cluster as if by one edge.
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
"""Turns the context, the bounds and their stretch into the result of a query."""

# The weights of a class differ by less than a factor of 2.
_CLASS_WIDTH = class_width(1)
# The share of its edges that one level of the hierarchy may leave between its clusters. A smaller
# share needs fewer levels, but allows clusters of lower conductance and so of larger radius.
_CUT_SHARE = 0.25


def stages(
    answer: Answer,
    *,
    edges: int = 16,
    seed: int = DEFAULT_SEED,
    representation: Representation = "auto",
) -> list[Stage]:
    """Returns the one stage, whose result is `answer(context, bounds, stretch)`.

    Each IBLT has room for `edges` edges. With more, the sketch is larger and less is contracted.
    """
    cells = cells_for(checked_integer("edges", edges, 1, MAX_K))
    config = IbltConfig(BY_CLASS, cells, _CLASS_WIDTH)
    return [Stage(LayeredIblt(config, seed, representation), partial(_decode, answer))]


def _decode(answer: Answer, context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> Any:
    decoder = IbltDecoder(context, blocks)
    rng = np.random.default_rng(context.summary["seed"])
    size = decoder.size
    recovered: list[Graph] = []
    shortcuts: list[Graph] = []
    size_with_hubs = size
    stretch = 1.0
    # A class's rank is its number negated, so the decoder gives the lightest class first.
    for rank, layers in groupby(decoder.sketched_layers, lambda layer: layer // SUBLAYERS):
        of_lighter_classes = decoder.take_exact((rank + 1) * SUBLAYERS)
        recovered.append(Graph.of_lengths(size, of_lighter_classes))
        listed = decoder.take_exact(rank * SUBLAYERS)
        graph, labels = _recover_or_contract(decoder, listed, list(layers), rng)
        recovered.append(graph)

        members = np.flatnonzero(np.bincount(labels)[labels] > 1)
        if len(members):
            # Each cluster gets a new vertex, its hub. The paths through the hub are as short as
            # any edge that may be hidden in the cluster.
            least_weight = float(lightest_of(np.array([-rank]), _CLASS_WIDTH)[0])
            _, cluster_numbers = np.unique(labels[members], return_inverse=True)
            hubs = size_with_hubs + cluster_numbers
            size_with_hubs = int(hubs.max()) + 1
            lengths = np.full(len(hubs), least_weight / 2)
            shortcuts.append(Graph(size_with_hubs, members, hubs, lengths))
            radius = _largest_radius(graph.weighted(graph.weights / least_weight), labels)
            stretch = max(stretch, 2 * radius)
    recovered.append(Graph.of_lengths(size, decoder.take_exact()))

    upper = Graph.union(size, recovered)
    lower = Graph.union(size_with_hubs, recovered + shortcuts) if shortcuts else upper
    return answer(context, partial(_distance_bounds, lower, upper), stretch)


def _recover_or_contract(
    decoder: IbltDecoder, listed: Edges, layers: list[int], rng: np.random.Generator
) -> tuple[Graph, Integers]:
    """Builds the hierarchy of one weight class, starting from its exactly `listed` edges.

    Returns:
        The recovered edges, and each vertex's cluster. The recovered edges connect each cluster,
        and every other edge of the class lies inside a cluster.
    """
    size = decoder.size
    found = [listed]
    labels = np.arange(size)
    for layer in layers:
        found.append(decoder.recover_cut_edges(layer, labels.__getitem__))
        while decoder.is_stuck:
            # Only the clusters whose IBLTs are too full to decode need to be contracted further.
            is_full = np.zeros(size, bool)
            is_full[labels[decoder.unread[layer]]] = True
            known = Edges.concatenate(found)
            graph = Graph(size, known.src, known.dst, np.ones(len(known.src)))
            graph = graph.contracted(labels, size)
            graph = graph.where(is_full[graph.src] & is_full[graph.dst])
            if graph.edge_count == 0:
                decoder.raise_if_stuck()  # Nothing is left to contract, so this raises DecodeError.
            expanders = decomposed(graph, graph.degrees(), np.zeros_like(labels), _CUT_SHARE, rng)
            labels = expanders[labels]
            found.append(decoder.retry(labels.__getitem__))
    return Graph.of_lengths(size, Edges.concatenate(found)), labels


def _largest_radius(graph: Graph, labels: Integers) -> float:
    """Returns the longest distance inside a cluster from its vertex of highest degree."""
    from scipy.sparse.csgraph import dijkstra

    inside = graph.where(labels[graph.src] == labels[graph.dst])
    by_degree = np.argsort(-inside.unweighted().degrees(), kind="stable")
    _, first_of_cluster = np.unique(labels[by_degree], return_index=True)
    centers = by_degree[first_of_cluster]
    return float(dijkstra(matrix_of(inside.lightest()), indices=centers, min_only=True).max())


def _distance_bounds(
    lower: Graph, upper: Graph, src: Integers, dst: Integers
) -> tuple[Floats, Floats]:
    """Returns the distance of each pair in the graph `lower` and in the graph `upper`."""
    upper_bounds = distances(upper.adjacency(), upper.weights, src, dst)
    if lower is upper:
        return upper_bounds.copy(), upper_bounds
    return distances(lower.adjacency(), lower.weights, src, dst), upper_bounds
