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

from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.spectral.laplacian_solver import laplacian_product, solutions
from beam_graphsketch.graphs.spectral.rows import COLUMNS, add_row, squared_distance, zero_rows
from beam_graphsketch.graphs.spectral.weight_bands import Band, Bands
from beam_graphsketch.runtime.intrinsics import prefetch
from beam_graphsketch.runtime.jit import Bytes, Floats, Integers, kernel
from beam_graphsketch.runtime.threads import parallel_map

# The solver's relative error for a single pair, which gives the six digits.
_TOLERANCE = 1e-6
# The probability that the projections miss eps for any pair. Their number grows with its logarithm.
_FAILURE_PROBABILITY = 0.01
# `ResistanceRemainders` only set sampling rates and use few projections, so a rough solve will do.
_REMAINDER_SOLVER_ERROR = 0.3
# Row b has the sign +1 in column c if bit c of the byte b is set, and -1 otherwise.
_SIGNS = np.where(np.arange(2**COLUMNS)[:, None] >> np.arange(COLUMNS) & 1, 1.0, -1.0)
# How many pairs ahead a point is prefetched. It must arrive in time, and still be in the cache.
_PREFETCH_DISTANCE = 8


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
            labels.append(band.labels)
            points.append(_neighborhood_points(band, dimensions, seed))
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
    batches = np.split(np.arange(len(src)), range(COLUMNS, len(src), COLUMNS))

    def currents_of(batch: int) -> Floats:
        pairs = batches[batch]
        currents = zero_rows(graph.size)
        currents[src[pairs], pairs % COLUMNS] = 1
        currents[dst[pairs], pairs % COLUMNS] = -1
        return currents

    solved = solutions(graph, currents_of, len(batches), _TOLERANCE, seed)
    differences = [
        potentials[src[pairs], pairs % COLUMNS] - potentials[dst[pairs], pairs % COLUMNS]
        for pairs, potentials in zip(batches, solved, strict=True)
    ]
    return np.concatenate(differences)


def _projections(graph: Graph, dimensions: int, error: float, seed: int) -> Iterator[Floats]:
    """Yields a random embedding of the vertices, `COLUMNS` coordinates at a time.

    Squared distances, summed over all batches, estimate the resistances.
    """
    batch_count = math.ceil(dimensions / COLUMNS)

    def currents_of(batch: int) -> Floats:
        signs = np.random.default_rng([seed, batch + 1]).integers(0, 256, graph.edge_count, "u1")
        currents = zero_rows(graph.size)
        _add_random_currents(graph.src, graph.dst, graph.weights, signs, _SIGNS, currents)
        return currents

    # A single weak cut is only one of n directions, so the tolerance shrinks by sqrt(n).
    for potentials in solutions(graph, currents_of, batch_count, error / graph.size**0.5, seed):
        potentials /= math.sqrt(batch_count * COLUMNS)
        yield potentials


def _neighborhood_points(band: Band, dimensions: int, seed: int) -> Floats:
    """Embeds the vertices, and gives each the weighted mean of its neighbours' points.

    A contracted set keeps its own point, since that is where its members' neighbours are.
    """
    graph = band.graph
    degrees = graph.degrees()
    is_single = np.bincount(band.labels[band.labels >= 0]) == 1
    scales = np.divide(1, degrees, np.zeros(graph.size), where=is_single & (degrees > 0))
    batch_count = math.ceil(dimensions / COLUMNS)
    points = zero_rows(graph.size * batch_count).reshape(graph.size, batch_count, COLUMNS)
    for batch, potentials in enumerate(
        _projections(graph, dimensions, _REMAINDER_SOLVER_ERROR, seed)
    ):
        points[:, batch] = potentials

    def smooth(batch: int) -> None:
        # A potential exceeds its neighbours' mean by the outflow over the degree.
        potentials = zero_rows(graph.size)
        potentials[:] = points[:, batch]
        outflows = laplacian_product(graph, potentials, zero_rows(graph.size))
        outflows *= scales[:, None]
        points[:, batch] -= outflows

    list(parallel_map(smooth, range(batch_count)))
    points /= math.sqrt(band.unit)
    return points.reshape(graph.size, -1)


def _squared_distances(points: Floats, src: Integers, dst: Integers) -> Floats:
    """The points must have a multiple of `COLUMNS` coordinates."""
    distances = np.empty(len(src))
    _write_distances(points.reshape(-1, COLUMNS), points.shape[1] // COLUMNS, src, dst, distances)
    return distances


@kernel
def _add_random_currents(
    src: Integers, dst: Integers, weights: Floats, choices: Bytes, signs: Floats, currents: Floats
) -> None:
    """Sends the current +-sqrt(weight) along each edge, by the row of `signs` that it chooses."""
    for edge in range(len(src)):
        root = math.sqrt(weights[edge])
        add_row(currents, src[edge], root, signs, choices[edge])
        add_row(currents, dst[edge], -root, signs, choices[edge])


@kernel
def _write_distances(
    rows: Floats, rows_per_point: int, src: Integers, dst: Integers, distances: Floats
) -> None:
    for pair in range(len(src)):
        ahead = pair + _PREFETCH_DISTANCE if pair + _PREFETCH_DISTANCE < len(src) else pair
        total = 0.0
        for row in range(rows_per_point):
            prefetch(rows, np.uint64((dst[ahead] * rows_per_point + row) * COLUMNS))
            left = src[pair] * rows_per_point + row
            total += squared_distance(rows, left, dst[pair] * rows_per_point + row)
        distances[pair] = total
