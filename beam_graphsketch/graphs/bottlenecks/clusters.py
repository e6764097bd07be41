"""Finds the finest clusters of low conductance. The bottlenecks of a graph lie between them.

This is a heuristic modelled on the Louvain method: vertices move to neighbouring clusters, and then
whole clusters do. A *node* is whichever of the two is moving. Modularity would merge the small
clusters of a large graph, so a local rule replaces it: a cluster is *finished* once its conductance
is low, and from then on it does not move.

Time: each level is linear, and about halves the number of unfinished clusters or does better.
Source: Blondel, Guillaume, Lambiotte and Lefebvre (2008), for the Louvain method.
"""

from collections.abc import Iterable

import numpy as np

from beam_graphsketch.graphs.graph import Graph, renumbered
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, kernel

# The best halves of a random graph of degree 10 have a conductance of about 0.26. So a sample of a
# dense community stays whole, whereas any smaller value would merge more small communities.
_LOW_CONDUCTANCE = 0.2
# A large cluster attracts a node less than its weight says, or else one label would spread across
# a bottleneck. The limit keeps a node from preferring a negligible edge for that reason.
_LARGEST_PENALTY = 16.0
# Later sweeps of one level move few nodes, and the next level repeats them anyway.
_SWEEPS = 3
# The last refinement has no next level. It stops sooner if no vertex moves.
_LAST_SWEEPS = 20
# A vertex with less of its weight in its own cluster, such as a hub of many clusters, is left alone
# in a new one.
_LEAST_INSIDE_FRACTION = 0.25
# A level that keeps a larger fraction of the clusters adds little, and is not worth measuring.
_LEAST_COARSENING = 0.9


def bottleneck_clusters(graph: Graph, seed: int) -> Integers:
    """Labels the vertices with clusters from 0, so that a bottleneck's side is a union of them.

    A dense community is one cluster, even in a sample with about ten edges per vertex. A vertex
    without edges is a cluster of its own. The order of the edges matters only through rounding.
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
    is_loose = inside < _LEAST_INSIDE_FRACTION * degrees
    return renumbered(np.where(is_loose, count + np.arange(graph.size), labels))[0]


def cluster_levels(graph: Graph, seed: int) -> list[Integers]:
    """Returns the `bottleneck_clusters`, the clusters of those, and so on while there are several.

    Heavy edges make many small clusters inside a dense community. A later level has the whole of
    it.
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
    """Drops the partitions that repeat an earlier one, and those that have only one part."""
    found: dict[bytes, Integers] = {}
    for labels in partitions:
        firsts = np.unique(labels, return_index=True)[1]
        if len(firsts) > 1:
            found.setdefault(firsts[labels].tobytes(), labels)
    return list(found.values())


def bottleneck_partitions(graphs: Iterable[Graph], seed: int) -> list[Integers]:
    """Returns the distinct `cluster_levels` of several graphs on the same vertices."""
    return distinct_partitions(labels for graph in graphs for labels in cluster_levels(graph, seed))


def common_refinement(first: Integers, second: Integers) -> Integers:
    """Returns labels from 0 that two vertices share if they share a label in both partitions."""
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
            # The volumes are summed anew, because subtracting a heavy node rounds light ones away.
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

    A move must lower the weight between clusters. A finished cluster accepts a node only if it has
    at least half of the node's weight, which keeps its conductance low. Ties go to the lower label.

    Args:
        arcs: The adjacency lists of the nodes, and the weight of each arc.
        nodes: The order in which to visit them; and per node its volume, its cluster, and whether
            it is pending, which it becomes again when a neighbour moves.
        clusters: Per cluster, its volume and whether it is finished; and scratch space for the
            current node's weight to each cluster, and for the list of clusters that it touches.
        largest_penalty: The most by which a cluster's size may divide its score.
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
                # The cluster's volume with this node in it, in multiples of the node's volume.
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
