"""Finds sparse cuts of a connected cluster in polynomial time, by sweep cuts.

A sweep sorts the vertices by their values in a vector, and considers the cut after each prefix.

Guarantee: the cut of a tiny cluster is the sparsest. A sweep over a vector with Rayleigh quotient r
finds a cut of sparsity at most sqrt(2r), by Cheeger's inequality.
"""

import math

import numpy as np

from beam_graphsketch.graphs.spectral.conductance import TINY, Cluster, sparsest_cut
from beam_graphsketch.graphs.spectral.lanczos import Lanczos
from beam_graphsketch.runtime.jit import Flags, Floats, Integers

# This many Lanczos iterations are made first. They cannot resolve a spectral gap below
# `_SMALL_GAP`, so for such a cluster they are continued up to `_MORE_ITERATIONS`.
_ITERATIONS = 50
_SMALL_GAP = 0.02
_MORE_ITERATIONS = 200
# A walk leaves a set of sparsity s in about 1/s rounds. This caps the time when s is very small.
_MOST_WALK_ROUNDS = 200
# Each round of local improvement reads all edges, so this trades time against sparser cuts.
_IMPROVEMENT_ROUNDS = 4


def information(inside: Floats, outside: Floats) -> Floats:
    """Returns a cut's total volume times the entropy, in bits, of the side of a unit of volume.

    This is at least twice the smaller volume.
    """
    smaller = np.minimum(inside, outside)
    larger = np.maximum(inside, outside)
    nats = smaller * (np.log(larger) - np.log(smaller))
    return (nats + (smaller + larger) * np.log1p(smaller / larger)) / math.log(2)


def balanced_cut(cluster: Cluster, sparsity: float, rng: np.random.Generator) -> Flags | None:
    """Marks the smaller side of a cut of at most this sparsity, or returns None if none is found.

    Among the sweep cuts, it prefers the one with the least capacity per bit of `information`.
    """
    if cluster.graph.size <= TINY:
        side = sparsest_cut(cluster)
    else:
        ranks, capacities, inside, outside = _sweep(cluster, _smooth_vector(cluster, rng))
        is_sparse = capacities <= sparsity * np.minimum(inside, outside)
        if not is_sparse.any():
            return None
        costs = np.where(is_sparse, capacities / information(inside, outside), np.inf)
        side = _locally_improved(cluster, ranks <= np.argmin(costs))
    if cluster.sparsity(side) > sparsity:
        return None
    return side if cluster.volumes[side].sum() <= cluster.volumes[~side].sum() else ~side


def fringe(cluster: Cluster, sparsity: float, rng: np.random.Generator) -> Flags:
    """Marks many small sets at once, each of at most this sparsity.

    They are the sets in which a lazy random walk stays longest, so that random values averaged by
    the walk remain far from the mean there. An eigenvector would single out only one of them.
    """
    graph = cluster.graph
    volumes = cluster.volumes
    values = rng.standard_normal(graph.size)
    # A mass above the degree makes the walk lazy, so that it does not oscillate.
    masses = 1.5 * np.maximum(volumes, graph.degrees())
    rounds = math.ceil(min(_MOST_WALK_ROUNDS, 3 / max(sparsity, 1e-9)))
    for _ in range(rounds):
        flows = graph.weights * (values[graph.src] - values[graph.dst])
        into = np.bincount(graph.dst, flows, graph.size)
        out_of = np.bincount(graph.src, flows, graph.size)
        values += (into - out_of) / masses
    values -= np.average(values, weights=masses)
    ranks, capacities, inside, outside = _sweep(cluster, -np.abs(values))
    is_sparse = (capacities <= 2 * sparsity * inside) & (inside <= outside)
    side = _locally_improved(cluster, ranks <= np.flatnonzero(is_sparse).max(initial=-1))

    # Keep only those components of the side that are sparse on their own.
    components = graph.where(side[graph.src] & side[graph.dst]).components()
    leaving = graph.where(side[graph.src] != side[graph.dst]).degrees()
    is_sparse = np.bincount(components, leaving) <= sparsity * np.bincount(components, volumes)
    return side & is_sparse[components]


def _smooth_vector(cluster: Cluster, rng: np.random.Generator) -> Floats:
    """Approximates the eigenvector of the spectral gap, which varies little along edges."""
    graph = cluster.graph
    lanczos = Lanczos(graph, cluster.volumes, rng.standard_normal(graph.size))
    if lanczos.gap_after(_ITERATIONS) < _SMALL_GAP and graph.size > _ITERATIONS:
        lanczos.gap_after(_MORE_ITERATIONS)
    return lanczos.ritz_vector()


def _sweep(cluster: Cluster, values: Floats) -> tuple[Integers, Floats, Floats, Floats]:
    """Returns each vertex's rank, and the capacity and two volumes of the cut after each rank."""
    size, src, dst, weights = cluster.graph
    order = np.argsort(values)
    ranks = np.empty(size, np.int64)
    ranks[order] = np.arange(size)
    src_ranks = ranks[src]
    dst_ranks = ranks[dst]
    # An edge enters the cut at the lower rank of its ends, and leaves it at the higher.
    opened = np.bincount(np.minimum(src_ranks, dst_ranks), weights, size)
    closed = np.bincount(np.maximum(src_ranks, dst_ranks), weights, size)
    volumes = cluster.volumes[order]
    inside = np.cumsum(volumes)[:-1]
    outside = np.cumsum(volumes[::-1])[-2::-1]
    # Each capacity is summed from the smaller side, so that its rounding error is small relative to
    # that side's volume.
    from_first = np.cumsum(opened - closed)[:-1]
    from_last = np.cumsum((closed - opened)[::-1])[-2::-1]
    capacities = np.maximum(np.where(inside <= outside, from_first, from_last), 0)
    return ranks, capacities, inside, outside


def _locally_improved(cluster: Cluster, side: Flags) -> Flags:
    """Moves vertices to the side that has most of their weight, while the cut gets sparser."""
    graph = cluster.graph
    least = cluster.sparsity(side)
    degrees = graph.degrees()
    for _ in range(_IMPROVEMENT_ROUNDS):
        crossing = graph.where(side[graph.src] != side[graph.dst]).degrees()
        moved = side ^ (2 * crossing > degrees)
        sparsity = cluster.sparsity(moved)
        if sparsity >= least:
            break
        side = moved
        least = sparsity
    return side
