"""The potentials that given currents raise in a graph whose weights are conductances.

Source: SciPy's conjugate gradients, preconditioned by the approximate elimination of Kyng and
Sachdeva (2016). Exact elimination fills in on expanders, and plain gradients crawl along paths.
Space: linear in the edges. The strengths that hold the graph together may span 1e20.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from beam_graphsketch.errors import DecodeError
from beam_graphsketch.graphs.connectivity.forests import minimum_forest
from beam_graphsketch.graphs.connectivity.strength_hierarchy import connectivities
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Floats, Integers, kernel

COLUMNS = 8
"""Systems that are solved side by side, since a row of them is one line of the cache."""
_MOST_ITERATIONS = 2000
# Above this many edges a vertex, a sample with that many in each cut is eliminated instead.
_DENSE = 24
_EDGES_PER_CUT = 10


class _Factor(NamedTuple):
    """Vertex `order[i]` passes its current on to `heads[offsets[i]:offsets[i + 1]]` in shares."""

    order: Integers
    offsets: Integers
    heads: Integers
    shares: Floats
    scales: Floats
    """The inverse root of each pivot, or 0 at the last vertex of a component."""


class Solver:
    def __init__(self, graph: Graph, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.graph = graph
        outline = _outline(graph, rng) if graph.edge_count > _DENSE * graph.size else graph
        counts = outline.unweighted().degrees()
        order = np.argsort(counts * rng.uniform(1, 3, graph.size))
        self._factor = _Factor(order, *_eliminate(outline, order, rng.random(2**16 + 1)))

    def potentials(self, currents: Floats, tolerance: float) -> Floats:
        """For `COLUMNS` columns, each of which adds up to zero on every component.

        The error is relative, and about that in the norm of energy, which no weak cut escapes.
        """
        graph = self.graph
        factor = self._factor

        def product(flat: Floats) -> Floats:
            potentials = _backward(factor, flat.reshape(-1, COLUMNS))
            return _forward(factor, _currents(graph, potentials)).ravel()

        target = _forward(factor, currents.copy())
        norms = np.sqrt((target**2).sum(axis=0))
        target /= np.where(norms > 0, norms, 1)
        operator = LinearOperator((target.size, target.size), product, dtype=np.float64)
        flat, failure = cg(operator, target.ravel(), rtol=tolerance, maxiter=_MOST_ITERATIONS)
        if failure:
            raise DecodeError("the solver for resistances did not converge; use another seed")
        return _backward(factor, flat.reshape(-1, COLUMNS) * norms)


def _outline(graph: Graph, rng: np.random.Generator) -> Graph:
    """A rough cut sparsifier, with a heaviest forest so that no coin can disconnect it."""
    hierarchy = connectivities(graph, 2.0, _EDGES_PER_CUT)
    thresholds = hierarchy.between(graph.src, graph.dst) / _EDGES_PER_CUT
    is_drawn = graph.weights >= rng.random(graph.edge_count) * thresholds
    weights = np.where(is_drawn, np.maximum(graph.weights, thresholds), graph.weights)
    is_drawn[minimum_forest(graph.weighted(-graph.weights))] = True
    return graph.weighted(weights).where(is_drawn)


@kernel
def _eliminate(
    graph: Graph, order: Integers, coins: Floats
) -> tuple[Integers, Integers, Floats, Floats]:
    """Replace each vertex by a random tree on its neighbours, whose mean is the exact clique."""
    size, src, dst, _ = graph
    places = np.empty(size, np.int64)
    places[order] = np.arange(size)
    # An edge is linked into the list of the end that goes first. New edges reuse the links.
    firsts = np.full(size, -1)
    links = np.empty(len(src), np.int64)
    others = np.empty(len(src), np.int64)
    weights = graph.weights.copy()
    for edge in range(len(src)):
        own = src[edge] if places[src[edge]] < places[dst[edge]] else dst[edge]
        others[edge] = src[edge] + dst[edge] - own
        links[edge] = firsts[own]
        firsts[own] = edge

    offsets = np.zeros(size + 1, np.int64)
    scales = np.zeros(size)
    used = 0
    heads = np.empty(size, np.int64)
    shares = np.empty(size)
    sums = np.zeros(size)
    free = np.empty(size, np.int64)
    tails = np.empty(size + 1)
    for place in range(size):
        if used + size > len(heads):
            heads = np.concatenate((heads, heads))
            shares = np.concatenate((shares, shares))
        edge = firsts[order[place]]
        count = 0
        while edge >= 0:
            if sums[others[edge]] == 0 < weights[edge]:
                free[count] = edge
                count = count + 1
            sums[others[edge]] += weights[edge]
            edge = links[edge]
        neighbors = others[free[:count]]
        neighbors = neighbors[np.argsort(-sums[neighbors])]
        tails[0] = 0
        for i in range(count):
            tails[i + 1] = tails[i] + sums[neighbors[i]]
        for i in range(count):
            own = neighbors[i]
            weight = sums[neighbors[i]]
            heads[used] = own
            shares[used] = weight / tails[count]
            sums[own] = 0
            used = used + 1
            if i:
                spot = np.searchsorted(tails[1:i], coins[used % len(coins)] * tails[i])
                other = neighbors[spot]
                edge = free[i]
                own, other = (own, other) if places[own] < places[other] else (other, own)
                others[edge] = other
                links[edge] = firsts[own]
                firsts[own] = edge
                weights[edge] = weight * (tails[i] / tails[count])
        offsets[place + 1] = used
        scales[place] = tails[count] ** -0.5 if count else 0
    return offsets, heads[:used].copy(), shares[:used].copy(), scales


@kernel
def _forward(factor: _Factor, currents: Floats) -> Floats:
    """In place."""
    order, offsets, heads, shares, scales = factor
    own = np.empty(COLUMNS)
    for place in range(len(order)):
        for column in range(COLUMNS):
            own[column] = currents[order[place], column]
            currents[order[place], column] *= scales[place]
        for at in range(offsets[place], offsets[place + 1]):
            head = np.uint64(heads[at])
            share = shares[at]
            for column in range(COLUMNS):
                currents[head, column] += share * own[column]
    return currents


@kernel
def _backward(factor: _Factor, values: Floats) -> Floats:
    order, offsets, heads, shares, scales = factor
    potentials = np.empty_like(values)
    own = np.empty(COLUMNS)
    for place in range(len(order) - 1, -1, -1):
        for column in range(COLUMNS):
            own[column] = values[order[place], column] * scales[place]
        for at in range(offsets[place], offsets[place + 1]):
            head = np.uint64(heads[at])
            share = shares[at]
            for column in range(COLUMNS):
                own[column] += share * potentials[head, column]
        for column in range(COLUMNS):
            potentials[order[place], column] = own[column]
    return potentials


@kernel
def _currents(graph: Graph, potentials: Floats) -> Floats:
    """The Laplacian's product, edge by edge: a matrix would lose light edges in its diagonal."""
    currents = np.zeros_like(potentials)
    for edge in range(len(graph.src)):
        src = np.uint64(graph.src[edge])
        dst = np.uint64(graph.dst[edge])
        weight = graph.weights[edge]
        for column in range(COLUMNS):
            flow = weight * (potentials[src, column] - potentials[dst, column])
            currents[src, column] += flow
            currents[dst, column] -= flow
    return currents
