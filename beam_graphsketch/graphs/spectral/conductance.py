"""Lower bounds on the conductance of a cluster, whose volumes are those of the whole graph.

Guarantee: exact up to `TINY` vertices. Beyond that it is Cheeger's bound, half the spectral gap.
Lanczos's method only overestimates the gap, so the error that Kuczynski and Wozniakowski (1992)
allow it from a random start is taken off.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.graph import Graph, renumbered
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, kernel
from beam_graphsketch.sketches.vertex_arrays import offsets_of

TINY = 14
_FAILURE = 1e-9
# Steps are added until the allowance is this share of the gap, or they would visit too many edges.
_ALLOWANCE = 0.05
_MOST_VISITS = 10**9
_MOST_STEPS = 20_000


class Cluster(NamedTuple):
    members: Integers
    graph: Graph
    """The edges inside, between places in `members`."""
    volumes: Floats
    """Positive, and no less than the degrees of the graph that `graph` stands for."""

    @classmethod
    def whole(cls, graph: Graph, volumes: Floats) -> "Cluster":
        return cls(np.arange(graph.size), graph, volumes)

    def parts(self, labels: Integers) -> Iterator["Cluster"]:
        """The cluster of each label that two vertices or more have, in order of label."""
        labels, count = renumbered(labels)
        graph = self.graph.where(labels[self.graph.src] == labels[self.graph.dst])
        graph = graph.where(np.argsort(labels[graph.src], kind="stable"))
        order = np.argsort(labels, kind="stable")
        starts = offsets_of(np.bincount(labels))
        spans = offsets_of(np.bincount(labels[graph.src], minlength=count))
        places = np.empty(graph.size, np.int64)
        places[order] = np.arange(graph.size) - starts[labels[order]]
        src = places[graph.src]
        dst = places[graph.dst]
        for label in np.flatnonzero(np.diff(starts) > 1):
            own = order[starts[label] : starts[label + 1]]
            rows = slice(*spans[label : label + 2])
            inside = Graph(len(own), src[rows], dst[rows], graph.weights[rows])
            yield Cluster(self.members[own], inside, self.volumes[own])

    def capacity(self, labels: Flags | Integers) -> float:
        """The weight of the edges between unlike labels."""
        return float(self.graph.weights[labels[self.graph.src] != labels[self.graph.dst]].sum())

    def sparsity(self, side: Flags) -> float:
        smaller = float(min(self.volumes[side].sum(), self.volumes[~side].sum()))
        return self.capacity(side) / smaller if smaller else math.inf


def conductance_bound(cluster: Cluster, rng: np.random.Generator) -> float:
    """No cut of the cluster is sparser than this."""
    if cluster.graph.components().any():
        return 0.0
    if cluster.graph.size <= TINY:
        return min(1.0, cluster.sparsity(sparsest_cut(cluster)))
    one_edge = float(cluster.graph.weights.min() / cluster.volumes.sum())
    return max(2 * one_edge, gap_bound(cluster, rng) / 2)


def sparsest_cut(cluster: Cluster) -> Flags:
    """One side of it, by trying all cuts of a tiny cluster."""
    return (_sparsest(cluster.graph, cluster.volumes) >> np.arange(cluster.graph.size)) & 1 == 1


def gap_bound(cluster: Cluster, rng: np.random.Generator) -> float:
    """A set with the share s of the volume has a sparsity of at least 1 - s times this."""
    graph = cluster.graph
    start = rng.standard_normal(cluster.graph.size)
    top = 2 * float((graph.degrees() / cluster.volumes).max())  # no eigenvalue is larger
    exponent = math.log(1.648 * math.sqrt(graph.size) / _FAILURE)
    most = min(_MOST_STEPS, max(500, _MOST_VISITS // (graph.edge_count + 3 * graph.size)))
    steps = 60
    while True:
        gap = _lowest_pair(cluster, start, steps)[0]
        allowance = top * (exponent / (2 * steps - 1)) ** 2
        if gap <= top * (exponent / (2 * most - 1)) ** 2:
            return 0.0
        if allowance <= _ALLOWANCE * gap or steps == most:
            return max(0.0, gap - allowance)
        steps = min(most, math.ceil(0.6 * exponent * math.sqrt(top / gap / _ALLOWANCE)))


def smooth_vector(cluster: Cluster, rng: np.random.Generator, steps: int) -> tuple[float, Floats]:
    """Nearly the spectral gap, and a value for each vertex that changes that little along edges."""
    start = rng.standard_normal(cluster.graph.size)
    gap, mixture = _lowest_pair(cluster, start, steps)
    return gap, _lanczos(cluster.graph, cluster.volumes, start, mixture)[2]


def _lowest_pair(cluster: Cluster, start: Floats, steps: int) -> tuple[float, Floats]:
    from scipy.linalg import eigh_tridiagonal

    diagonal, beside, _ = _lanczos(cluster.graph, cluster.volumes, start, np.zeros(steps))
    values, vectors = eigh_tridiagonal(diagonal, beside[:-1], select="i", select_range=(0, 0))
    return float(values[0]), np.ascontiguousarray(vectors[:, 0])


@kernel
def _lanczos(
    graph: Graph, volumes: Floats, start: Floats, mixture: Floats
) -> tuple[Floats, Floats, Floats]:
    """The tridiagonal form of the Laplacian over the volumes, away from constant vectors.

    The basis is not kept: a second run gives the `mixture` of it that the first one led to.
    """
    size, src, dst, weights = graph
    diagonal = np.zeros(len(mixture))
    beside = np.zeros(len(mixture))
    mixed = np.zeros(size)
    shares = np.empty(size)
    current = np.zeros(size)
    following = np.empty(size)
    flows = np.zeros(size)
    total = 0.0
    for vertex in range(size):
        total += volumes[vertex]
    for vertex in range(size):
        shares[vertex] = volumes[vertex] / total
        following[vertex] = start[vertex] / math.sqrt(shares[vertex])

    for at in range(len(mixture)):
        mean = 0.0
        norm = 0.0
        for vertex in range(size):
            mean += shares[vertex] * following[vertex]
        for vertex in range(size):
            following[vertex] -= mean
            norm += shares[vertex] * following[vertex] * following[vertex]
        norm = math.sqrt(norm)
        if at:
            if norm <= 1e-12 * diagonal[0]:  # the basis spans all that the start can reach
                return diagonal[:at], beside[:at], mixed
            beside[at - 1] = norm
        for vertex in range(size):
            current[vertex], following[vertex] = following[vertex] / norm, -norm * current[vertex]
            mixed[vertex] += mixture[at] * current[vertex]
        energy = 0.0
        for edge in range(len(src)):
            tail = np.uint64(src[edge])
            head = np.uint64(dst[edge])
            drop = current[tail] - current[head]
            flows[tail] += weights[edge] * drop
            flows[head] -= weights[edge] * drop
            energy += weights[edge] * drop * drop
        diagonal[at] = energy / total
        for vertex in range(size):
            following[vertex] += flows[vertex] / volumes[vertex] - diagonal[at] * current[vertex]
            flows[vertex] = 0.0
    return diagonal, beside, mixed


@kernel
def _sparsest(graph: Graph, volumes: Floats) -> int:
    """As a bit for each vertex. Sums start afresh, since unlike weights would not cancel."""
    size, src, dst, weights = graph
    best = 1
    least = math.inf
    for side in range(1, 1 << size - 1):
        capacity = 0.0
        inside = 0.0
        outside = 0.0
        for vertex in range(size):
            inside += volumes[vertex] * (side >> vertex & 1)
            outside += volumes[vertex] * (~side >> vertex & 1)
        for edge in range(len(src)):
            capacity += weights[edge] * ((side >> src[edge] ^ side >> dst[edge]) & 1)
        if capacity < least * min(inside, outside):
            best = side
            least = capacity / min(inside, outside)
    return best
