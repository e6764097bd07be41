"""The papers' rules for spanners of a graph in memory, to compare sizes with.

Nothing here uses the package. Where a paper takes an arbitrary edge, these take a random one.
"""

import math

import numpy as np
from numpy.typing import NDArray

from benchmarks.families import Edges

Integers = NDArray[np.int64]
UNCLUSTERED = -1


def distinct(edges: Edges) -> Edges:
    """Returns each pair once, with its lower end first, and without loops."""
    size = edges.max(initial=0) + 1
    codes = edges.min(axis=0) * size + edges.max(axis=0)
    pairs = np.unique(codes[edges[0] != edges[1]])
    return np.stack(np.divmod(pairs, size))


def kapralov_woodruff(rng: np.random.Generator, edges: Edges, k: int) -> Edges:
    """Section 3.1: trees attach to independently sampled centers, level by level.

    A tree that is adjacent to no center of the next level is terminal, and keeps an edge to each
    adjacent vertex. An edge between two terminal trees is covered from one side only, which the
    proof allows and which about halves the paper's count.
    """
    size = edges.max() + 1
    arcs = _arcs(rng, edges)
    roots = np.arange(size)
    terminals = np.arange(size)
    kept = []
    for level in range(1, k):
        is_center = rng.random(size) < size ** (-level / k)
        offers = arcs[:, (roots[arcs[0]] != UNCLUSTERED) & is_center[arcs[1]]]
        witnesses = _one_for_each(offers, roots[offers[0]])
        parents = np.full(size, UNCLUSTERED)
        parents[roots[witnesses[0]]] = witnesses[1]
        roots = np.where(roots == UNCLUSTERED, UNCLUSTERED, parents[roots])
        terminals = np.where(roots == UNCLUSTERED, terminals, level * size + roots)
        kept.append(witnesses)
    leaving = arcs[:, terminals[arcs[0]] > terminals[arcs[1]]]
    kept.append(_one_for_each(leaving, terminals[leaving[0]] * size + leaving[1]))
    return distinct(np.hstack(kept))


def baswana_sen(rng: np.random.Generator, edges: Edges, k: int) -> Edges:
    """A vertex joins an adjacent sampled cluster, or keeps an edge to each cluster and leaves."""
    size = edges.max() + 1
    arcs = _arcs(rng, edges)
    labels = np.arange(size)
    kept = []
    for level in range(1, k + 1):
        is_sampled = (rng.random(size) < size ** (-1 / k)) & (level < k)
        joins = arcs[:, ~is_sampled[labels[arcs[0]]] & is_sampled[labels[arcs[1]]]]
        joins = _one_for_each(joins, joins[0])
        grown = np.where((labels != UNCLUSTERED) & is_sampled[labels], labels, UNCLUSTERED)
        grown[joins[0]] = labels[joins[1]]
        leaving = arcs[:, (grown[arcs[0]] == UNCLUSTERED) & (labels[arcs[0]] != labels[arcs[1]])]
        kept += [joins, _one_for_each(leaving, leaving[0] * size + labels[leaving[1]])]
        labels = grown
        arcs = arcs[:, (labels[arcs] != UNCLUSTERED).all(axis=0)]
    return distinct(np.hstack(kept))


def contraction(rng: np.random.Generator, edges: Edges, k: int) -> Edges:
    """Like `baswana_sen` for whole clusters, with the package's rounds and sampling rates."""
    size = edges.max() + 1
    arcs = _arcs(rng, edges)
    labels = np.arange(size)
    rounds = math.ceil(math.log2((k + 1) / 2))
    kept = []
    for level in range(rounds + 1):
        is_sampled = (rng.random(size) < size ** (-(2**level) / k)) & (level < rounds)
        joins = arcs[:, ~is_sampled[labels[arcs[0]]] & is_sampled[labels[arcs[1]]]]
        joins = _one_for_each(joins, labels[joins[0]])
        parents = np.where(is_sampled, np.arange(size), UNCLUSTERED)
        parents[labels[joins[0]]] = labels[joins[1]]
        grown = np.where(labels == UNCLUSTERED, UNCLUSTERED, parents[labels])
        leaving = arcs[:, (grown[arcs[0]] == UNCLUSTERED) & (labels[arcs[0]] != labels[arcs[1]])]
        pairs = np.sort(labels[leaving], axis=0)
        kept += [joins, _one_for_each(leaving, pairs[0] * size + pairs[1])]
        labels = grown
        arcs = arcs[:, (labels[arcs] != UNCLUSTERED).all(axis=0)]
    return distinct(np.hstack(kept))


RULES = {"two-pass": kapralov_woodruff, "baswana-sen": baswana_sen, "contraction": contraction}


def greedy(edges: Edges, weights: NDArray[np.float64], stretch: float) -> Edges:
    """Keeps each edge, by rising weight, unless the kept ones span it. Needs n**2 memory."""
    size = edges.max() + 1
    distances = np.full((size, size), np.inf)
    np.fill_diagonal(distances, 0)
    kept = []
    for edge in np.argsort(weights):
        src, dst = edges[:, edge]
        if distances[src, dst] > stretch * weights[edge]:
            through = distances[:, [src]] + weights[edge] + distances[dst]
            distances = np.minimum(distances, np.minimum(through, through.T))
            kept.append(edge)
    return edges[:, kept]


def _arcs(rng: np.random.Generator, edges: Edges) -> Edges:
    """Returns each edge in both directions, in random order."""
    return np.hstack([edges, edges[::-1]])[:, rng.permutation(2 * edges.shape[1])]


def _one_for_each(arcs: Edges, groups: Integers) -> Edges:
    """Returns the first arc of each group."""
    _, firsts = np.unique(groups, return_index=True)
    return arcs[:, firsts]
