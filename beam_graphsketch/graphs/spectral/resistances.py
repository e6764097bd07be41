"""Effective resistances in a graph whose weights are conductances.

Guarantee: about six digits with one Laplacian solve per pair. With random projections, which all
pairs share, every result is within a factor 1 +- eps with probability 0.99.
Space: linear in the edges, plus a few numbers per vertex.
Source: Spielman and Srivastava (2008), for the projections.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.spectral.laplacian_solver import COLUMNS, Solver
from beam_graphsketch.graphs.spectral.weight_bands import Band, Bands
from beam_graphsketch.runtime.jit import Bytes, Floats, Integers, kernel
from beam_graphsketch.runtime.threads import parallel_map

# The solver's relative error for a single pair, which gives the six digits.
_TOLERANCE = 1e-6
# The probability that the projections miss eps for any pair. Their number grows with its logarithm.
_FAILURE_PROBABILITY = 0.01
# `ResistanceRemainders` only set sampling rates and use few projections, so a rough solve will do.
_REMAINDER_SOLVER_ERROR = 0.3


class ResistanceRemainders(NamedTuple):
    """Estimates the part of a resistance that the degrees of its two ends do not explain.

    With degrees d, and weight w between u and v, the resistance is 1/d(u) + 1/d(v) - 2w/(d(u) d(v))
    plus a remainder: the resistance between the neighbourhoods of u and v. Only the remainder needs
    random projections. It is nearly zero inside a dense cluster, so their noise matters little
    there.
    """

    bands: Bands
    labels: list[Integers]
    """Per band, its `Band.labels`."""
    points: list[Floats]
    """Per band, a point for each of its vertices. Squared distances estimate the remainders."""

    @classmethod
    def of(cls, graph: Graph, dimensions: int, seed: int) -> "ResistanceRemainders":
        bands = Bands.of(graph)
        labels = []
        points = []
        for number in range(len(bands.floors)):
            band = bands.band(graph, number)
            batches = _projections(band.graph, dimensions, _REMAINDER_SOLVER_ERROR, seed)
            projected = np.hstack(list(batches))
            labels.append(band.labels)
            points.append(_neighbor_means(band, projected) / math.sqrt(band.unit))
        return cls(bands, labels, points)

    def between(self, src: Integers, dst: Integers) -> Floats:
        """Returns the remainder of each pair of distinct vertices, or infinity without a path."""
        values = np.full(len(src), np.inf)
        for number, rows in self.bands.pairs(src, dst):
            labels = self.labels[number]
            values[rows] = _squared_distances(
                self.points[number], labels[src[rows]], labels[dst[rows]]
            )
        return values


def effective_resistances(
    graph: Graph, src: Integers, dst: Integers, *, eps: float | None, seed: int
) -> Floats:
    """Returns the resistance between each pair of vertices, or infinity between components.

    Each pair takes one solve. With `eps`, the pairs share O(log(pairs) / eps**2) solves if that is
    fewer, and with probability 0.99 all results are within a factor 1 +- eps.
    """
    if not (np.isfinite(graph.weights) & (graph.weights > 0)).all():
        raise InputError("resistances need weights that are positive and finite")

    bands = Bands.of(graph)
    values = np.where(src == dst, 0, np.inf)
    for number, rows in bands.pairs(src, dst):
        band = bands.band(graph, number)
        pairs = band.labels[src[rows]], band.labels[dst[rows]]
        if eps and _dimensions(eps, len(src)) < len(rows):
            # The solver's error is kept small beside that of the projections.
            batches = _projections(band.graph, _dimensions(eps, len(src)), eps / 10, seed)
            values[rows] = sum(_squared_distances(points, *pairs) for points in batches) / band.unit
        else:
            values[rows] = _solve_pairs(band.graph, *pairs, seed) / band.unit
    return values


def _dimensions(eps: float, pairs: int) -> int:
    """Returns the number of projections needed, by Achlioptas's bound for random signs."""
    return math.ceil(math.log(2 * pairs / _FAILURE_PROBABILITY) / (eps**2 / 4 - eps**3 / 6))


def _solve_pairs(graph: Graph, src: Integers, dst: Integers, seed: int) -> Floats:
    """Sends a unit current between each pair, and returns the differences of potential."""
    solver = Solver(graph, seed)

    def solve(start: int) -> Floats:
        sources = src[start : start + COLUMNS]
        sinks = dst[start : start + COLUMNS]
        currents = np.zeros((graph.size, COLUMNS))
        columns = np.arange(len(sources))
        currents[sources, columns] = 1
        currents[sinks, columns] = -1
        potentials = solver.potentials(currents, _TOLERANCE)
        return potentials[sources, columns] - potentials[sinks, columns]

    return np.concatenate(list(parallel_map(solve, range(0, len(src), COLUMNS))))


def _projections(graph: Graph, dimensions: int, error: float, seed: int) -> Iterator[Floats]:
    """Yields a random embedding of the vertices, `COLUMNS` coordinates at a time.

    Squared distances, summed over all batches, estimate the resistances.
    """
    solver = Solver(graph, seed)
    batch_count = math.ceil(dimensions / COLUMNS)

    def project(batch: int) -> Floats:
        signs = np.random.default_rng([seed, batch + 1]).integers(0, 256, graph.edge_count, "u1")
        # A single weak cut is only one of n directions, so the tolerance shrinks by sqrt(n).
        potentials = solver.potentials(_random_currents(graph, signs), error / graph.size**0.5)
        return potentials / math.sqrt(batch_count * COLUMNS)

    return parallel_map(project, range(batch_count))


def _neighbor_means(band: Band, points: Floats) -> Floats:
    """Replaces each vertex's point with the weighted mean of its neighbours' points.

    A contracted set keeps its own point, since that is where its members' neighbours are.
    """
    size, src, dst, weights = band.graph
    half = coo_array((weights, (src, dst)), shape=(size, size))
    means = (half @ points + half.T @ points) / band.graph.degrees()[:, None]
    is_contracted = np.bincount(band.labels[band.labels >= 0]) > 1
    return np.ascontiguousarray(np.where(is_contracted[:, None], points, means))


@kernel
def _random_currents(graph: Graph, signs: Bytes) -> Floats:
    """Sends the current +-sqrt(weight) along each edge. Bit c of its byte is column c's sign."""
    currents = np.zeros((graph.size, COLUMNS))
    for edge in range(len(graph.src)):
        root = np.sqrt(graph.weights[edge])
        for column in range(COLUMNS):
            flow = root * (2 * ((np.int64(signs[edge]) >> column) & 1) - 1)
            currents[graph.src[edge], column] += flow
            currents[graph.dst[edge], column] -= flow
    return currents


@kernel
def _squared_distances(points: Floats, src: Integers, dst: Integers) -> Floats:
    distances = np.empty(len(src))
    for i in range(len(src)):
        left = np.uint64(src[i])
        right = np.uint64(dst[i])
        total = 0.0
        for column in range(points.shape[1]):
            total += (points[left, column] - points[right, column]) ** 2
        distances[i] = total
    return distances
