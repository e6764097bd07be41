"""Effective resistances in a graph whose weights are conductances.

Guarantee: by one solve for a pair, to about six digits; or by random projections, for all at once.
Space: linear in the edges, and a few numbers for each vertex.
Source: Spielman and Srivastava (2008), for the projections.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import coo_array

from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Subgraph
from beam_graphsketch.graphs.spectral.laplacian_solver import COLUMNS, Solver
from beam_graphsketch.graphs.spectral.weight_bands import Band, Bands
from beam_graphsketch.parameters import DEFAULT_SEED, MAX_SEED, checked_eps, checked_integer
from beam_graphsketch.runtime.jit import Bytes, Floats, Integers, kernel
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.ingest.updates import array_of, checked_ids, undictionaried

_TOLERANCE = 1e-6
_FAILURE_ODDS = 0.01


class Remainders(NamedTuple):
    """Estimates the part of a resistance that the degrees of its two ends do not explain.

    With degrees d, and w between u and v, the resistance is 1/d(u) + 1/d(v) - 2w/(d(u) d(v)) plus
    that between the neighbourhoods of u and v. Only the last needs projections, so their noise
    spares dense clusters, where it is next to nothing.
    """

    bands: Bands
    labels: list[Integers]
    points: list[Floats]

    @classmethod
    def of(cls, graph: Graph, dimensions: int, seed: int) -> "Remainders":
        bands = Bands.of(graph)
        labels = []
        points = []
        for number in range(len(bands.floors)):
            band = bands.band(graph, number)
            projected = np.hstack(list(_projections(band.graph, dimensions, 0.3, seed)))
            labels.append(band.labels)
            points.append(_among_neighbors(band, projected) / math.sqrt(band.unit))
        return cls(bands, labels, points)

    def between(self, src: Integers, dst: Integers) -> Floats:
        """For pairs of distinct vertices. It is infinite where there is no path."""
        values = np.full(len(src), np.inf)
        for number, rows in self.bands.pairs(src, dst):
            labels = self.labels[number]
            values[rows] = _distances(self.points[number], labels[src[rows]], labels[dst[rows]])
        return values


def effective_resistances(
    subgraph: Subgraph,
    src_ids: Any,
    dst_ids: Any,
    *,
    eps: float | None = None,
    seed: int = DEFAULT_SEED,
) -> Floats:
    """The resistance between each pair of ids; infinite if they lie in different components.

    Each pair takes one solve. With `eps`, many pairs share O(log(pairs) / eps**2) solves instead,
    and with odds of 99% all are within 1 +- eps.
    """
    eps = None if eps is None else checked_eps(eps)
    seed = checked_integer("seed", seed, 0, MAX_SEED)
    table = subgraph.table
    src, dst = (_numbers(subgraph.vertices, ids) for ids in (src_ids, dst_ids))
    if len(src) != len(dst):
        raise InputError(f"there are {len(src)} ids in src but {len(dst)} in dst")
    ends = (_numbers(subgraph.vertices, table[end]) for end in ("src", "dst"))
    graph = Graph(len(subgraph.vertices), next(ends), next(ends), np.array(table["weight"], float))
    if not (np.isfinite(graph.weights) & (graph.weights > 0)).all():
        raise InputError("resistances need weights that are positive and finite")

    bands = Bands.of(graph)
    values = np.where(src == dst, 0, np.inf)
    for number, rows in bands.pairs(src, dst):
        part, labels, unit = bands.band(graph, number)
        pairs = labels[src[rows]], labels[dst[rows]]
        if eps and (dimensions := _dimensions(eps, len(src))) < len(rows):
            blocks = _projections(part, dimensions, eps / 10, seed)
            values[rows] = sum(_distances(points, *pairs) for points in blocks) / unit
        else:
            values[rows] = _solved(part, *pairs, seed) / unit
    return values


def _numbers(vertices: pa.Array, ids: Any) -> Integers:
    if isinstance(ids, str | bytes) or not hasattr(ids, "__len__"):
        raise InputError(f"give a sequence of vertex ids, not {ids!r}")
    column = undictionaried(checked_ids(array_of("src", ids)))
    try:
        numbers = pc.index_in(column.cast(vertices.type), vertices)
    except pa.ArrowException:  # some id is of another kind; find it by its spelling
        spelled = pa.array([str(one) for one in column.to_pylist()], pa.large_string())
        numbers = pc.index_in(spelled, vertices.cast(pa.large_string()))
    if numbers.null_count:
        unknown = column.filter(numbers.is_null())[0].as_py()
        raise InputError(f"{unknown!r} is not a vertex of the graph")
    return np.array(numbers, np.int64)


def _dimensions(eps: float, pairs: int) -> int:
    """By Achlioptas's bound for random signs."""
    return math.ceil(math.log(2 * pairs / _FAILURE_ODDS) / (eps**2 / 4 - eps**3 / 6))


def _solved(graph: Graph, src: Integers, dst: Integers, seed: int) -> Floats:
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
    """Blocks of coordinates, in all of which together squared distances are resistances."""
    solver = Solver(graph, seed)
    blocks = math.ceil(dimensions / COLUMNS)

    def project(block: int) -> Floats:
        signs = np.random.default_rng([seed, block + 1]).integers(0, 256, graph.edge_count, "u1")
        # A single weak cut is one direction in as many as there are vertices.
        potentials = solver.potentials(_random_currents(graph, signs), error / graph.size**0.5)
        return potentials / math.sqrt(blocks * COLUMNS)

    return parallel_map(project, range(blocks))


def _among_neighbors(band: Band, points: Floats) -> Floats:
    """The mean over each vertex's neighbours. In a contracted set they are all at its own point."""
    size, src, dst, weights = band.graph
    half = coo_array((weights, (src, dst)), shape=(size, size))
    means = (half @ points + half.T @ points) / band.graph.degrees()[:, None]
    is_set = np.bincount(band.labels[band.labels >= 0]) > 1
    return np.ascontiguousarray(np.where(is_set[:, None], points, means))


@kernel
def _random_currents(graph: Graph, signs: Bytes) -> Floats:
    currents = np.zeros((graph.size, COLUMNS))
    for edge in range(len(graph.src)):
        root = np.sqrt(graph.weights[edge])
        for column in range(COLUMNS):
            flow = root * (2 * (np.int64(signs[edge]) >> column & 1) - 1)
            currents[graph.src[edge], column] += flow
            currents[graph.dst[edge], column] -= flow
    return currents


@kernel
def _distances(points: Floats, src: Integers, dst: Integers) -> Floats:
    """Squared."""
    distances = np.empty(len(src))
    for i in range(len(src)):
        left = np.uint64(src[i])
        right = np.uint64(dst[i])
        total = 0.0
        for column in range(points.shape[1]):
            total += (points[left, column] - points[right, column]) ** 2
        distances[i] = total
    return distances
