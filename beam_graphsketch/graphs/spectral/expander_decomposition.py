"""Cuts the clusters of a graph in memory until no sparse cut is found, within a budget.

Guarantee: the edges between clusters weigh at most eps of all. Every cut that is found and is
sparser than eps / (2 log2 n) is made; denser ones are made, sparsest first, while the budget lasts.
Source: the two phases of Filtser, Kapralov and Makarov, section 2.2.

A cut tells each unit of volume some bits about where it lies, and there are only so many bits to
tell. Half the budget is held back as a price for each, which pays for all the sparse cuts to come.
"""

import heapq
import itertools

import numpy as np

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.spectral.conductance import TINY, Cluster
from beam_graphsketch.graphs.spectral.sweep_cuts import balanced_cut, fringe, information
from beam_graphsketch.runtime.jit import Flags, Floats, Integers

# Even a clique has a cut of sparsity 1/2, and a cluster near that is not worth cutting.
_DENSEST_CUT = 0.25
_UNBALANCED = 0.05
# In the second phase, every so many cuts lower the sparsity that is sought by this factor.
_TRIMS = 8
_TIGHTENING = 0.7


def decomposed(
    graph: Graph, volumes: Floats, labels: Integers, eps: float, rng: np.random.Generator
) -> Integers:
    """Finer clusters than `labels`, each connected and labelled by its lowest vertex."""
    whole = Cluster.whole(graph, volumes)
    labels = graph.where(labels[graph.src] == labels[graph.dst]).components()
    if graph.edge_count == 0:
        return labels
    budget = eps * float(volumes.sum()) / 2
    price = budget / 2 / max(_bits(volumes, np.zeros_like(labels)), float(volumes.sum()))
    spare = budget - whole.capacity(labels) - price * _bits(volumes, labels)
    waiting = list[tuple[float, int, Cluster, list[Flags], int]]()
    ties = itertools.count()

    def examine(cluster: Cluster, trims: int) -> None:
        sought = max(2 * price, min(eps, _DENSEST_CUT) * _TIGHTENING ** (trims // _TRIMS))
        side = balanced_cut(cluster, sought, rng)
        if side is None:
            return
        sparsity = cluster.sparsity(side)
        sides = [side]
        if _is_small(cluster, side) and cluster.graph.size > TINY:
            wider = side | fringe(cluster, min(sought, max(2 * sparsity, 2 * price)), rng)
            sides = [wider, side] if cluster.sparsity(wider) <= sought else sides
        heapq.heappush(waiting, (sparsity, next(ties), cluster, sides, trims))

    for cluster in whole.parts(labels):
        examine(cluster, 0)
    while waiting:
        _, _, cluster, sides, trims = heapq.heappop(waiting)
        for side in sides:
            told = information(cluster.volumes[side].sum(), cluster.volumes[~side].sum())
            gain = price * float(told) - cluster.capacity(side)
            if gain + max(spare, 0) >= 0:
                spare = spare + gain
                inner = cluster.graph
                pieces = inner.where(side[inner.src] == side[inner.dst]).components()
                labels[cluster.members] = cluster.members[pieces]
                most = (1 - _UNBALANCED) * cluster.volumes.sum()
                for part in cluster.parts(pieces):
                    examine(part, trims + 1 if part.volumes.sum() > most else 0)
                break
    return labels


def _is_small(cluster: Cluster, side: Flags) -> bool:
    return bool(cluster.volumes[side].sum() < _UNBALANCED * cluster.volumes.sum())


def _bits(volumes: Floats, labels: Integers) -> float:
    """What is left to tell each unit of volume, once it knows its cluster, to find its vertex."""
    totals = np.bincount(labels, volumes)[labels[volumes > 0]]
    own = volumes[volumes > 0]
    return float((own * (np.log2(totals) - np.log2(own))).sum())
