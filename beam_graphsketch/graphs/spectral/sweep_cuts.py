"""Sparse cuts of a connected cluster in polynomial time, by sweeps over smooth vectors.

Guarantee: a tiny cluster's cut is the sparsest. A sweep over a vector of Rayleigh quotient r meets
a cut no denser than sqrt(2r) (Cheeger's inequality).
"""

import math

import numpy as np

from beam_graphsketch.graphs.spectral.conductance import TINY, Cluster, smooth_vector, sparsest_cut
from beam_graphsketch.runtime.jit import Flags, Floats, Integers

# The steps of Lanczos's method, a gap too small for them to resolve, and the steps for that.
_STEPS = 50
_SMALL_GAP = 0.02
_MORE_STEPS = 200
_MOST_WALKS = 200


def information(inside: Floats, outside: Floats) -> Floats:
    """The bits that tell each unit of volume its side: at least twice the smaller volume."""
    smaller = np.minimum(inside, outside)
    larger = np.maximum(inside, outside)
    nats = smaller * (np.log(larger) - np.log(smaller))
    return (nats + (smaller + larger) * np.log1p(smaller / larger)) / math.log(2)


def balanced_cut(cluster: Cluster, sparsity: float, rng: np.random.Generator) -> Flags | None:
    """The smaller side of a cut that is at least this sparse, and costs little for its balance."""
    if cluster.graph.size <= TINY:
        side = sparsest_cut(cluster)
    else:
        gap, values = smooth_vector(cluster, rng, _STEPS)
        if gap < _SMALL_GAP and cluster.graph.size > _STEPS:
            values = smooth_vector(cluster, rng, _MORE_STEPS)[1]
        ranks, capacities, inside, outside = _sweep(cluster, values)
        is_sparse = capacities <= sparsity * np.minimum(inside, outside)
        if not is_sparse.any():
            return None
        costs = np.where(is_sparse, capacities / information(inside, outside), np.inf)
        side = _smoothed(cluster, ranks <= np.argmin(costs))
    if cluster.sparsity(side) > sparsity:
        return None
    return side if cluster.volumes[side].sum() <= cluster.volumes[~side].sum() else ~side


def fringe(cluster: Cluster, sparsity: float, rng: np.random.Generator) -> Flags:
    """Many small sets at once, each at least this sparse: those in which a random walk lingers.

    An eigenvector would single out one of them.
    """
    graph = cluster.graph
    volumes = cluster.volumes
    values = rng.standard_normal(graph.size)
    room = 1.5 * np.maximum(volumes, graph.degrees())
    for _ in range(math.ceil(min(_MOST_WALKS, 3 / max(sparsity, 1e-9)))):
        flows = graph.weights * (values[graph.src] - values[graph.dst])
        into, out_of = (np.bincount(end, flows, graph.size) for end in (graph.dst, graph.src))
        values += (into - out_of) / room
    values -= np.average(values, weights=room)
    ranks, capacities, inside, outside = _sweep(cluster, -np.abs(values))
    is_sparse = (capacities <= 2 * sparsity * inside) & (inside <= outside)
    side = _smoothed(cluster, ranks <= np.flatnonzero(is_sparse).max(initial=-1))

    pieces = graph.where(side[graph.src] & side[graph.dst]).components()
    leaving = graph.where(side[graph.src] != side[graph.dst]).degrees()
    is_sparse = np.bincount(pieces, leaving) <= sparsity * np.bincount(pieces, volumes)
    return side & is_sparse[pieces]


def _sweep(cluster: Cluster, values: Floats) -> tuple[Integers, Floats, Floats, Floats]:
    """The rank of each value, and the capacity and the two volumes of the cut after each rank."""
    size, src, dst, weights = cluster.graph
    order = np.argsort(values)
    ranks = np.empty(size, np.int64)
    ranks[order] = np.arange(size)
    ends = ranks[src], ranks[dst]
    opened, closed = (np.bincount(end(*ends), weights, size) for end in (np.minimum, np.maximum))
    volumes = cluster.volumes[order]
    inside = np.cumsum(volumes)[:-1]
    outside = np.cumsum(volumes[::-1])[-2::-1]
    # Summed from the smaller side, so that rounding is small beside its volume.
    rising = np.cumsum(opened - closed)[:-1]
    falling = np.cumsum((closed - opened)[::-1])[-2::-1]
    return ranks, np.maximum(np.where(inside <= outside, rising, falling), 0), inside, outside


def _smoothed(cluster: Cluster, side: Flags) -> Flags:
    """After vertices have joined most of their neighbours, while that makes the cut sparser."""
    graph = cluster.graph
    least = cluster.sparsity(side)
    degrees = graph.degrees()
    for _ in range(4):
        moved = side ^ (2 * graph.where(side[graph.src] != side[graph.dst]).degrees() > degrees)
        if (sparsity := cluster.sparsity(moved)) >= least:
            break
        side = moved
        least = sparsity
    return side
