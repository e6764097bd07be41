"""The finest clusters of low conductance, between which the bottlenecks of a graph lie.

This is a heuristic after the Louvain method (Blondel, Guillaume, Lambiotte and Lefebvre, 2008):
vertices move to neighbouring clusters, and then clusters do. In place of modularity, which merges
small clusters of a large graph, it has a local rule. A cluster is *finished* once its conductance
is low, and from then on it does not move. Each level takes linear time, and about halves the number
of unfinished clusters or does better.
"""

from collections.abc import Iterable

import numpy as np

from beam_graphsketch.graphs.graph import Graph, renumbered
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, kernel

# The best halves of a random graph of degree 10 have a conductance of about 0.26. So a sample of a
# dense block stays whole, whereas any smaller value would merge more small blocks.
_LOW_CONDUCTANCE = 0.2
# A large cluster attracts a node less than its weight says, or else one label would spread across
# a bottleneck. The limit keeps a node from preferring a negligible edge for that reason.
_LARGEST_PENALTY = 16.0
# Later sweeps of one level move few nodes, and the next level repeats them anyway.
_SWEEPS = 3
# The last refinement has no next level. It stops sooner if no vertex moves.
_LAST_SWEEPS = 20
# A vertex with less of its weight in its own cluster, such as a hub of many, belongs to none.
_LEAST_SHARE = 0.25
# A level that keeps a larger share of the clusters adds little, and is not worth measuring.
_LEAST_COARSENING = 0.9


def bottleneck_clusters(graph: Graph, seed: int) -> Integers:
    """Labels the vertices with clusters from 0, so that a bottleneck is a union of clusters.

    A dense block is one cluster, also in a sample with about ten edges per vertex. A vertex without
    edges is a cluster of its own. The order of the edges matters only through rounding.
    """
    if graph.edge_count == 0:
        return np.arange(graph.size)
    rng = np.random.default_rng(seed)
    degrees = graph.degrees()
    vertices = _Nodes(graph, degrees, rng)
    labels = rng.permutation(graph.size)
    is_finished = np.zeros(graph.size, bool)
    while True:
        vertices.move(labels, is_finished, _LARGEST_PENALTY, _SWEEPS)
        labels, count = renumbered(labels)
        quotient = graph.contracted(labels, count)
        volumes = np.bincount(labels, degrees, count).astype(np.float64)
        is_finished = quotient.degrees() <= _LOW_CONDUCTANCE * volumes
        merged = np.arange(count)
        clusters = _Nodes(quotient, volumes, rng, is_fixed=is_finished)
        if not clusters.move(merged, is_finished, _LARGEST_PENALTY, _SWEEPS):
            break
        labels = merged[labels]
    vertices.move(labels, np.zeros(count, bool), 1.0, _LAST_SWEEPS)

    inside = graph.weighted(graph.weights * (labels[graph.src] == labels[graph.dst])).degrees()
    is_loose = inside < _LEAST_SHARE * degrees
    return renumbered(np.where(is_loose, count + np.arange(graph.size), labels))[0]


def cluster_levels(graph: Graph, seed: int) -> list[Integers]:
    """The `bottleneck_clusters`, the clusters of those, and so on while there are two or more.

    Heavy edges make many small clusters inside a dense block. A later level has the block itself.
    """
    levels: list[Integers] = []
    labels = np.arange(graph.size)
    while graph.edge_count:
        merged = bottleneck_clusters(graph, seed)
        count = int(merged.max()) + 1
        if count == 1 or (levels and count > _LEAST_COARSENING * graph.size):
            break
        labels = merged[labels]
        levels.append(labels)
        graph = graph.contracted(merged, count)
    return levels


def distinct_partitions(partitions: Iterable[Integers]) -> list[Integers]:
    """The first of each set of equal partitions, without those that have only one part."""
    found: dict[bytes, Integers] = {}
    for labels in partitions:
        firsts = np.unique(labels, return_index=True)[1]
        if len(firsts) > 1:
            found.setdefault(firsts[labels].tobytes(), labels)
    return list(found.values())


def bottleneck_partitions(graphs: Iterable[Graph], seed: int) -> list[Integers]:
    """The distinct `cluster_levels` of all these graphs on the same vertices."""
    return distinct_partitions(labels for graph in graphs for labels in cluster_levels(graph, seed))


def common_refinement(first: Integers, second: Integers) -> Integers:
    """Labels from 0, which two vertices share if they share their label in both partitions."""
    codes = first * (int(second.max(initial=0)) + 1) + second
    return np.unique(codes, return_inverse=True)[1]


class _Nodes:
    """The vertices of a graph, or the clusters of its quotient, in a random order."""

    def __init__(
        self, graph: Graph, volumes: Floats, rng: np.random.Generator, is_fixed: Flags | None = None
    ) -> None:
        self._offsets, self._heads, rows = graph.adjacency()
        self._weights = graph.weights[rows].astype(np.float64, copy=False)
        self._volumes = volumes
        order = rng.permutation(graph.size)
        self._order = order if is_fixed is None else order[~is_fixed[order]]

    def move(self, labels: Integers, is_finished: Flags, penalty: float, sweeps: int) -> bool:
        """Changes `labels` by sweeps of local moves, and returns whether any node moved."""
        is_pending = np.ones(len(labels), bool)
        arcs = self._offsets, self._heads, self._weights
        for sweep in range(sweeps):
            # These are summed anew, since a heavy node that leaves takes light ones' share along.
            totals = np.bincount(labels, self._volumes, len(is_finished)).astype(np.float64)
            nodes = self._order, self._volumes, labels, is_pending
            clusters = totals, is_finished, np.zeros(len(totals)), np.empty(len(totals), np.int64)
            if not _sweep(arcs, nodes, clusters, penalty):
                return sweep > 0
        return True


@kernel
def _sweep(
    arcs: tuple[Integers, Integers, Floats],
    nodes: tuple[Integers, Floats, Integers, Flags],
    clusters: tuple[Floats, Flags, Floats, Integers],
    largest_penalty: float,
) -> int:
    """Moves each pending node to the cluster with the best score, and counts the moves.

    A move must lower the weight between clusters. A finished cluster takes a node only with half
    of the node's weight, which keeps its conductance low. Ties go to the lower label.
    """
    offsets, heads, weights = arcs
    order, volumes, labels, is_pending = nodes
    totals, is_finished, attachments, neighbours = clusters
    moves = 0
    for node in order:
        if not is_pending[node]:
            continue
        is_pending[node] = False
        count = 0
        outgoing = 0.0
        for arc in range(offsets[node], offsets[node + 1]):
            label = labels[heads[arc]]
            if attachments[label] == 0 and weights[arc] > 0:
                neighbours[count] = label
                count += 1
            attachments[label] += weights[arc]
            outgoing += weights[arc]

        own = labels[node]
        own_attachment = attachments[own]
        best = own
        best_score = 0.0
        for at in range(count):
            label = neighbours[at]
            score = attachments[label]
            attachments[label] = 0
            if label != own and score <= own_attachment:
                continue
            if 2 * score < outgoing:
                if label != own and is_finished[label]:
                    continue
                growth = totals[label] / volumes[node] + (label != own)
                score /= min(max(growth, 1.0) ** 0.5, largest_penalty)
            if score > best_score or (score == best_score and label < best):
                best = label
                best_score = score

        if best != own:
            labels[node] = best
            totals[own] -= volumes[node]
            totals[best] += volumes[node]
            moves += 1
            for arc in range(offsets[node], offsets[node + 1]):
                is_pending[heads[arc]] = True
    return moves
