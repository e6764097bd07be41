"""Expander decomposition of a graph in memory: cuts clusters until no sparse cut is found.

Guarantee: the edges between clusters have at most the fraction eps of the total weight. Every cut
that is found and is sparser than eps / (2 log2 n) is made. Denser ones are made, sparsest first,
while that budget lasts.
Source: the two phases of Filtser, Kapralov and Makarov, section 2.2.

The budget is kept by a potential argument. The potential is the entropy of a unit of volume's
vertex given its cluster, summed over all volume, and a cut lowers it by the cut's `information`.
Half the budget is reserved as a price per bit of it, which pays for all sparse cuts still to come.
"""

import heapq
import itertools

import numpy as np

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.spectral.conductance import TINY, Cluster
from beam_graphsketch.graphs.spectral.sweep_cuts import balanced_cut, fringe, information
from beam_graphsketch.runtime.jit import Flags, Floats, Integers

# Even a clique has a cut of sparsity about 1/2, and a cluster near that is not worth cutting.
_DENSEST_CUT = 0.25
# A cut that removes less than this fraction of a cluster's volume is a *trim*. It barely shrinks
# the cluster, so many in a row would make the recursion deep.
_UNBALANCED = 0.05
# The second phase limits that: every `_TRIMS` consecutive trims multiply the sparsity that is
# sought by `_TIGHTENING`.
_TRIMS = 8
_TIGHTENING = 0.7


def decomposed(
    graph: Graph, volumes: Floats, labels: Integers, eps: float, rng: np.random.Generator
) -> Integers:
    """Refines the clusters `labels` into connected expanders, labelled by their lowest vertices."""
    whole = Cluster.whole(graph, volumes)
    labels = graph.within(labels).components()
    if graph.edge_count == 0:
        return labels
    budget = eps * float(volumes.sum()) / 2
    price_per_bit = budget / 2 / max(_entropy(volumes, np.zeros_like(labels)), float(volumes.sum()))
    # What is left of the budget after the cuts made so far and the reserve for future ones.
    spare = budget - whole.capacity(labels) - price_per_bit * _entropy(volumes, labels)
    # A heap of (sparsity, tie breaker, cluster, sides to try in order, consecutive trims).
    candidates: list[tuple[float, int, Cluster, list[Flags], int]] = []
    tie_breakers = itertools.count()

    def examine(cluster: Cluster, trims: int) -> None:
        """Looks for a sparse cut of the cluster, and adds it to the candidates."""
        sought = max(2 * price_per_bit, min(eps, _DENSEST_CUT) * _TIGHTENING ** (trims // _TRIMS))
        side = balanced_cut(cluster, sought, rng)
        if side is None:
            return
        sparsity = cluster.sparsity(side)
        sides = [side]
        if _is_small(cluster, side) and cluster.graph.size > TINY:
            # Try to trim many small sets with one cut.
            wider = side | fringe(cluster, min(sought, max(2 * sparsity, 2 * price_per_bit)), rng)
            if cluster.sparsity(wider) <= sought:
                sides = [wider, side]
        heapq.heappush(candidates, (sparsity, next(tie_breakers), cluster, sides, trims))

    for cluster in whole.parts(labels):
        examine(cluster, 0)
    while candidates:
        _, _, cluster, sides, trims = heapq.heappop(candidates)
        for side in sides:
            bits = information(cluster.volumes[side].sum(), cluster.volumes[~side].sum())
            gain = price_per_bit * float(bits) - cluster.capacity(side)
            if gain + max(spare, 0) >= 0:
                spare += gain
                components = cluster.graph.within(side).components()
                labels[cluster.members] = cluster.members[components]
                nearly_all = (1 - _UNBALANCED) * cluster.volumes.sum()
                for part in cluster.parts(components):
                    examine(part, trims + 1 if part.volumes.sum() > nearly_all else 0)
                break
    return labels


def _is_small(cluster: Cluster, side: Flags) -> bool:
    return bool(cluster.volumes[side].sum() < _UNBALANCED * cluster.volumes.sum())


def _entropy(volumes: Floats, labels: Integers) -> float:
    """Returns the potential: the sum over vertices of volume * log2(cluster's volume / volume)."""
    totals = np.bincount(labels, volumes)[labels[volumes > 0]]
    own = volumes[volumes > 0]
    return float((own * (np.log2(totals) - np.log2(own))).sum())
