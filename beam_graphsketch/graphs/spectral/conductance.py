"""Lower bounds on the conductance of a cluster, whose volumes are those of the whole graph.

Guarantee: exact up to `TINY` vertices. For a larger cluster it is Cheeger's bound, half the
spectral gap. The Lanczos method can only overestimate the gap, so a bound on its error is
subtracted.
Source: Kuczynski and Wozniakowski (1992), for the error of the Lanczos method from a random start.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.graph import Graph, renumbered
from beam_graphsketch.graphs.spectral.lanczos import Lanczos
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, kernel
from beam_graphsketch.sketches.vertex_arrays import offsets_of

TINY = 14
"""Up to this many vertices, trying all 2**(n - 1) cuts of a cluster is affordable."""
# The probability that a bound is wrong. It can be tiny, as iterations grow only with its logarithm.
_FAILURE_PROBABILITY = 1e-9
# Iterations are added until the allowance for error is this fraction of the gap.
_ALLOWANCE = 0.05
# These cap the time per cluster, in edges visited and in iterations, at the cost of a weaker bound.
_MOST_VISITS = 10**9
_MOST_ITERATIONS = 20_000
# However large the cluster, the cap allows this many iterations.
_LOWEST_CAP = 500
# A short first run estimates the gap, from which the number of iterations needed follows.
_FIRST_ITERATIONS = 60


class Cluster(NamedTuple):
    """An induced subgraph whose vertices keep the volumes that they have in the whole graph."""

    members: Integers
    """Per vertex of the cluster, its number in the whole graph."""
    graph: Graph
    """The edges inside the cluster, between positions in `members`."""
    volumes: Floats
    """Per vertex, a positive volume: at least its degree in the graph that `graph` approximates."""

    @classmethod
    def whole(cls, graph: Graph, volumes: Floats) -> "Cluster":
        return cls(np.arange(graph.size), graph, volumes)

    def parts(self, labels: Integers) -> Iterator["Cluster"]:
        """Yields a cluster for each label that two or more vertices have, in order of label."""
        labels, count = renumbered(labels)
        if count == 1 and self.graph.size > 1:
            yield self
            return
        src_labels = labels[self.graph.src]
        rows = np.flatnonzero(src_labels == labels[self.graph.dst])
        src_labels = src_labels[rows]
        rows = rows[np.argsort(src_labels, kind="stable")]
        edge_offsets = offsets_of(np.bincount(src_labels, minlength=count))
        order = np.argsort(labels, kind="stable")
        vertex_offsets = offsets_of(np.bincount(labels))
        positions = np.empty(len(labels), np.int64)
        positions[order] = np.arange(len(labels)) - vertex_offsets[labels[order]]
        src = positions[self.graph.src[rows]]
        dst = positions[self.graph.dst[rows]]
        weights = self.graph.weights[rows]
        del src_labels, rows  # They would live as long as this generator.
        for label in np.flatnonzero(np.diff(vertex_offsets) > 1):
            vertices = order[vertex_offsets[label] : vertex_offsets[label + 1]]
            span = slice(edge_offsets[label], edge_offsets[label + 1])
            inside = Graph(len(vertices), src[span], dst[span], weights[span])
            yield Cluster(self.members[vertices], inside, self.volumes[vertices])

    def capacity(self, labels: Flags | Integers) -> float:
        """Returns the total weight of the edges whose ends have different labels."""
        return float(self.graph.weights[labels[self.graph.src] != labels[self.graph.dst]].sum())

    def sparsity(self, side: Flags) -> float:
        """Returns the conductance of a cut: its capacity over the volume of its smaller side."""
        smaller = float(min(self.volumes[side].sum(), self.volumes[~side].sum()))
        return self.capacity(side) / smaller if smaller else math.inf


def conductance_bound(cluster: Cluster, rng: np.random.Generator) -> float:
    """Returns a lower bound on the sparsity of every cut of the cluster."""
    if cluster.graph.components().any():
        return 0.0
    if cluster.graph.size <= TINY:
        return min(1.0, cluster.sparsity(sparsest_cut(cluster)))
    # Every cut of a connected cluster has an edge, and a side with at most half of the volume.
    one_edge = float(cluster.graph.weights.min() / cluster.volumes.sum())
    return max(2 * one_edge, gap_bound(cluster, rng) / 2)


def sparsest_cut(cluster: Cluster) -> Flags:
    """Marks one side of the sparsest cut of a tiny cluster, by trying all cuts."""
    side_bits = _sparsest(cluster.graph, cluster.volumes)
    return ((side_bits >> np.arange(cluster.graph.size)) & 1) == 1


def gap_bound(cluster: Cluster, rng: np.random.Generator) -> float:
    """Returns a lower bound on the spectral gap of the cluster's normalized Laplacian.

    A set with the fraction s of the volume has a sparsity of at least 1 - s times the gap.
    """
    graph = cluster.graph
    lanczos = Lanczos(graph, cluster.volumes, rng.standard_normal(graph.size))
    largest_eigenvalue = 2 * float((graph.degrees() / cluster.volumes).max())  # an upper bound
    # After i iterations, the relative error exceeds e with probability at most
    # 1.648 * sqrt(n) * exp(-sqrt(e) * (2i - 1)).
    exponent = math.log(1.648 * math.sqrt(graph.size) / _FAILURE_PROBABILITY)
    affordable = _MOST_VISITS // (graph.edge_count + 3 * graph.size)
    most_iterations = min(_MOST_ITERATIONS, max(_LOWEST_CAP, affordable))
    iterations = _FIRST_ITERATIONS
    while True:
        gap = lanczos.gap_after(iterations)
        allowance = largest_eigenvalue * (exponent / (2 * iterations - 1)) ** 2
        if gap <= largest_eigenvalue * (exponent / (2 * most_iterations - 1)) ** 2:
            return 0.0
        if allowance <= _ALLOWANCE * gap or iterations == most_iterations:
            return max(0.0, gap - allowance)
        # A factor of 0.5 would just suffice, but the estimate of the gap may still fall.
        needed = math.ceil(0.6 * exponent * math.sqrt(largest_eigenvalue / gap / _ALLOWANCE))
        iterations = min(most_iterations, needed)


@kernel
def _sparsest(graph: Graph, volumes: Floats) -> int:
    """Returns one side of the sparsest cut, with one bit per vertex.

    Each cut is summed from scratch. Updating the sums would lose light weights beside heavy ones.
    """
    size, src, dst, weights = graph
    best = 1
    least = math.inf
    for side in range(1, 1 << (size - 1)):
        capacity = 0.0
        inside = 0.0
        outside = 0.0
        for vertex in range(size):
            inside += volumes[vertex] * ((side >> vertex) & 1)
            outside += volumes[vertex] * ((~side >> vertex) & 1)
        for edge in range(len(src)):
            capacity += weights[edge] * (((side >> src[edge]) ^ (side >> dst[edge])) & 1)
        if capacity < least * min(inside, outside):
            best = side
            least = capacity / min(inside, outside)
    return best
