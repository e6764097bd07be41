"""Solves Laplacian systems L x = b, where the graph's weights are electrical conductances.

The right side b is the current injected at each vertex, and x is the potentials. The method is
SciPy's conjugate gradients, preconditioned by an approximate Cholesky factorization. An exact
factorization fills in on expanders, and plain conjugate gradients converge slowly on long paths.

Space: linear in the edges.
Range: the weights that hold the graph together may span a factor of 1e20. `weight_bands` reduces
wider ranges to that.
Source: Kyng and Sachdeva (2016), for the approximate Gaussian elimination.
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
"""The number of systems that are solved together. Eight floats fill one cache line."""
# This only ends a solve that does not converge, so that it is reported.
_MOST_ITERATIONS = 2000
# Above this many edges per vertex, the preconditioner is built from a sparsifier of the graph.
_DENSE_EDGES_PER_VERTEX = 24
# That sparsifier keeps about this many edges per cut. More make a better but slower preconditioner.
_EDGES_PER_CUT = 10
# The elimination cycles through this many random numbers, since it needs an unknown number of them.
_UNIFORMS = 2**16 + 1


class _Factor(NamedTuple):
    """A sparse triangular matrix C with C C^T close to the Laplacian, stored by columns."""

    order: Integers
    """The vertices in order of elimination. Column i belongs to vertex `order[i]`."""
    offsets: Integers
    """The entries of column i are `offsets[i]` up to `offsets[i + 1]`."""
    heads: Integers
    """Per entry, a neighbour that the column's vertex had when it was eliminated."""
    fractions: Floats
    """Per entry, that neighbour's fraction of the vertex's degree, and so of its current."""
    scales: Floats
    """Per column, 1 / sqrt(pivot), or 0 at the last vertex of a component."""


class Solver:
    """Factors one graph's Laplacian, and then solves any number of systems in it."""

    def __init__(self, graph: Graph, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.graph = graph
        is_dense = graph.edge_count > _DENSE_EDGES_PER_VERTEX * graph.size
        eliminated = _rough_sparsifier(graph, rng) if is_dense else graph
        degrees = eliminated.unweighted().degrees()
        # Eliminating low degrees first limits the fill. The noise randomizes the order among
        # similar degrees.
        order = np.argsort(degrees * rng.uniform(1, 3, graph.size))
        uniforms = rng.random(_UNIFORMS)
        self._factor = _Factor(order, *_eliminate(eliminated, order, uniforms))

    def potentials(self, currents: Floats, tolerance: float) -> Floats:
        """Solves for `COLUMNS` columns of currents, each of which sums to zero on every component.

        `tolerance` is approximately the relative error in the energy norm, which unlike the plain
        residual also reflects errors across weak cuts.
        """
        graph = self.graph
        factor = self._factor

        # Conjugate gradients solve (C^-1 L C^-T) y = C^-1 b, and then x = C^-T y. The columns are
        # normalized and flattened into a single system.
        def preconditioned_product(flat: Floats) -> Floats:
            potentials = _back_substitute(factor, flat.reshape(-1, COLUMNS))
            return _forward_substitute(factor, _laplacian_product(graph, potentials)).ravel()

        right_side = _forward_substitute(factor, currents.copy())
        norms = np.sqrt((right_side**2).sum(axis=0))
        right_side /= np.where(norms > 0, norms, 1)
        operator = LinearOperator(
            (right_side.size, right_side.size), preconditioned_product, dtype=np.float64
        )
        flat, failure = cg(operator, right_side.ravel(), rtol=tolerance, maxiter=_MOST_ITERATIONS)
        if failure:
            raise DecodeError("the solver for resistances did not converge; use another seed")
        return _back_substitute(factor, flat.reshape(-1, COLUMNS) * norms)


def _rough_sparsifier(graph: Graph, rng: np.random.Generator) -> Graph:
    """Samples a rough cut sparsifier, and adds a maximum spanning forest to keep it connected."""
    hierarchy = connectivities(graph, 2.0, _EDGES_PER_CUT)
    thresholds = hierarchy.between(graph.src, graph.dst) / _EDGES_PER_CUT
    is_drawn = graph.weights >= rng.random(graph.edge_count) * thresholds
    weights = np.where(is_drawn, np.maximum(graph.weights, thresholds), graph.weights)
    is_drawn[minimum_forest(graph.weighted(-graph.weights))] = True
    return graph.weighted(weights).where(is_drawn)


@kernel
def _eliminate(
    graph: Graph, order: Integers, uniforms: Floats
) -> tuple[Integers, Integers, Floats, Floats]:
    """Runs approximate Gaussian elimination, and returns the arrays of a `_Factor` after `order`.

    Exact elimination replaces a vertex with a clique on its neighbours. This replaces it with a
    random tree on them whose expectation is that clique, so the number of edges never grows.
    """
    size, src, dst, _ = graph
    positions = np.empty(size, np.int64)
    positions[order] = np.arange(size)
    # Each edge is in the linked list of the end that is eliminated first. `first_edges` has the
    # head of each vertex's list, `next_edges` the links, and `later_ends` each edge's other end.
    first_edges = np.full(size, -1)
    next_edges = np.empty(len(src), np.int64)
    later_ends = np.empty(len(src), np.int64)
    weights = graph.weights.copy()
    for edge in range(len(src)):
        end = src[edge] if positions[src[edge]] < positions[dst[edge]] else dst[edge]
        later_ends[edge] = src[edge] + dst[edge] - end
        next_edges[edge] = first_edges[end]
        first_edges[end] = edge

    offsets = np.zeros(size + 1, np.int64)
    scales = np.zeros(size)
    used = 0
    heads = np.empty(size, np.int64)
    fractions = np.empty(size)
    # Scratch space for the vertex being eliminated: its total weight to each neighbour, one edge
    # per neighbour whose slot a new edge can reuse, and the running sums of the neighbours'
    # weights.
    neighbor_weights = np.zeros(size)
    reusable_edges = np.empty(size, np.int64)
    prefix_weights = np.empty(size + 1)
    for position in range(size):
        if used + size > len(heads):
            heads = np.concatenate((heads, heads))
            fractions = np.concatenate((fractions, fractions))
        # Gather the vertex's neighbours, adding up parallel edges, and sort them heaviest first.
        edge = first_edges[order[position]]
        count = 0
        while edge >= 0:
            if neighbor_weights[later_ends[edge]] == 0 and weights[edge] > 0:
                reusable_edges[count] = edge
                count += 1
            neighbor_weights[later_ends[edge]] += weights[edge]
            edge = next_edges[edge]
        neighbors = later_ends[reusable_edges[:count]]
        neighbors = neighbors[np.argsort(-neighbor_weights[neighbors])]
        prefix_weights[0] = 0
        for i in range(count):
            prefix_weights[i + 1] = prefix_weights[i] + neighbor_weights[neighbors[i]]
        # Write the factor's column. Its pivot is the vertex's degree, `prefix_weights[count]`.
        for i in range(count):
            end = neighbors[i]
            weight = neighbor_weights[neighbors[i]]
            heads[used] = end
            fractions[used] = weight / prefix_weights[count]
            neighbor_weights[end] = 0
            used += 1
            if i:
                # Join this neighbour to a heavier one, chosen in proportion to weight.
                point = uniforms[used % len(uniforms)] * prefix_weights[i]
                chosen = np.searchsorted(prefix_weights[1:i], point)
                other = neighbors[chosen]
                edge = reusable_edges[i]
                end, other = (end, other) if positions[end] < positions[other] else (other, end)
                later_ends[edge] = other
                next_edges[edge] = first_edges[end]
                first_edges[end] = edge
                weights[edge] = weight * (prefix_weights[i] / prefix_weights[count])
        offsets[position + 1] = used
        scales[position] = prefix_weights[count] ** -0.5 if count else 0
    return offsets, heads[:used].copy(), fractions[:used].copy(), scales


@kernel
def _forward_substitute(factor: _Factor, currents: Floats) -> Floats:
    """Multiplies by C^-1 in place: each vertex in turn hands its current to later neighbours."""
    order, offsets, heads, fractions, scales = factor
    pivot_row = np.empty(COLUMNS)
    for position in range(len(order)):
        for column in range(COLUMNS):
            pivot_row[column] = currents[order[position], column]
            currents[order[position], column] *= scales[position]
        for at in range(offsets[position], offsets[position + 1]):
            head = np.uint64(heads[at])
            fraction = fractions[at]
            for column in range(COLUMNS):
                currents[head, column] += fraction * pivot_row[column]
    return currents


@kernel
def _back_substitute(factor: _Factor, values: Floats) -> Floats:
    """Multiplies by C^-T: in reverse order, each vertex adds its neighbours' weighted mean."""
    order, offsets, heads, fractions, scales = factor
    potentials = np.empty_like(values)
    pivot_row = np.empty(COLUMNS)
    for position in range(len(order) - 1, -1, -1):
        for column in range(COLUMNS):
            pivot_row[column] = values[order[position], column] * scales[position]
        for at in range(offsets[position], offsets[position + 1]):
            head = np.uint64(heads[at])
            fraction = fractions[at]
            for column in range(COLUMNS):
                pivot_row[column] += fraction * potentials[head, column]
        for column in range(COLUMNS):
            potentials[order[position], column] = pivot_row[column]
    return potentials


@kernel
def _laplacian_product(graph: Graph, potentials: Floats) -> Floats:
    """Multiplies by the Laplacian, one edge at a time.

    A matrix would round light edges away in the sums on its diagonal.
    """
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
