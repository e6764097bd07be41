"""Dense graphs for the accuracy studies, and exact measures of a sparsifier against them."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]


class Dense(NamedTuple):
    """A connected graph on 0..n-1, each edge once. `groups` are sets whose cuts matter."""

    src: Integers
    dst: Integers
    weights: Floats
    groups: Integers
    copies: Integers | int = 1

    def matrix(self) -> Floats:
        return matrix_of(len(self.groups), self.src, self.dst, self.weights * self.copies)

    def log(self, rng: np.random.Generator, churn: float = 0.2) -> pa.Table:
        """Returns a shuffled log, in which `churn` times as many other edges come and go."""
        rows = np.repeat(np.arange(len(self.src)), self.copies)
        extra = int(churn * len(self.src))
        src, dst = rng.integers(0, len(self.groups), (2, extra))
        weights = rng.choice(self.weights, extra)
        columns = {
            "src": np.r_[self.src[rows], src, dst],
            "dst": np.r_[self.dst[rows], dst, src],
            "delta": np.repeat([1, -1], [len(rows) + extra, extra]),
            "weight": np.r_[self.weights[rows], weights, weights],
        }
        return pa.table(columns).take(rng.permutation(len(rows) + 2 * extra))


def matrix_of(size: int, src: Integers, dst: Integers, weights: Floats) -> Floats:
    half = scipy.sparse.coo_array((weights, (src, dst)), shape=(size, size)).toarray()
    return np.asarray(half + half.T)


def matrix_of_table(size: int, table: pa.Table) -> Floats:
    src, dst, weights = (table[name].to_numpy() for name in ("src", "dst", "weight"))
    return matrix_of(size, src, dst, weights)


def with_probabilities(rng: np.random.Generator, probabilities: Floats, groups: Integers) -> Dense:
    """Returns a graph in which each pair is an edge with the probability that the matrix gives."""
    src, dst = np.nonzero(np.triu(rng.random(probabilities.shape) < probabilities, 1))
    return Dense(src, dst, np.ones(len(src)), groups)


def blocks(
    rng: np.random.Generator, sizes: list[int], density: ArrayLike, bridges: list[int]
) -> Dense:
    """Returns dense clusters in a row. Cluster i is joined to the next by `bridges[i]` edges."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    starts = np.cumsum([0, *sizes])
    probabilities = np.broadcast_to(density, len(sizes))[groups] * (groups[:, None] == groups)
    for at, count in enumerate(bridges):
        pairs = rng.choice(sizes[at] * sizes[at + 1], count, replace=False)
        in_this, in_next = np.divmod(pairs, sizes[at + 1])
        probabilities[starts[at] + in_this, starts[at + 1] + in_next] = 1
    return with_probabilities(rng, probabilities, groups)


def weak_cuts(rng: np.random.Generator) -> Dense:
    """Has planted cuts from one edge up to the size of a degree, which is the hardest to find."""
    return blocks(rng, [700, 600, 500, 150, 50], 0.8, [450, 180, 12, 1])


def power_law(rng: np.random.Generator, size: int = 2000) -> Dense:
    """Chung and Lu's model, whose first vertices form a clique."""
    vertex_weights = 22 / np.arange(1, size + 1) ** 0.62
    probabilities = np.outer(vertex_weights, vertex_weights)
    probabilities[0] = 1
    return with_probabilities(rng, probabilities, np.log2(np.arange(1, size + 1)).astype(np.int64))


def bipartite(rng: np.random.Generator) -> Dense:
    groups = np.repeat([0, 1], [500, 1100])
    return with_probabilities(rng, 0.7 * (groups[:, None] != groups), groups)


def heavy_weights(rng: np.random.Generator) -> Dense:
    graph = blocks(rng, [700, 500], 0.8, [300])
    return graph._replace(weights=1 + rng.pareto(1.1, len(graph.src)))


def two_weights(rng: np.random.Generator) -> Dense:
    """A tenth of the edges within the blocks are heavy, so hardly any light one there is drawn."""
    graph = blocks(rng, [700, 500], 0.8, [3000])
    is_inside = graph.groups[graph.src] == graph.groups[graph.dst]
    return graph._replace(weights=np.where(is_inside & (rng.random(len(is_inside)) < 0.1), 1e4, 1))


def repeated(counts: Callable[[np.random.Generator, int], Integers]) -> "Family":
    """Returns a family of two clusters, whose edges get their multiplicities from `counts`."""

    def family(rng: np.random.Generator) -> Dense:
        graph = blocks(rng, [700, 500], 0.8, [300])
        return graph._replace(copies=counts(rng, len(graph.src)))

    return family


def complete(size: int) -> Dense:
    src, dst = np.triu_indices(size, 1)
    return Dense(src, dst, np.ones(len(src)), np.zeros(size, np.int64))


def of_file(path: Path) -> Dense:
    """Reads a DIMACS graph, a dense matrix as CSV, or rows of two ids and a count as .tsv.gz."""
    if path.suffix == ".gz":
        *ends, counts = np.loadtxt(path, np.int64, skiprows=1).T
        ids, numbers = np.unique(ends, return_inverse=True)
        rows = numbers[0] != numbers[1]
        groups = np.zeros(len(ids), np.int64)
        return Dense(numbers[0, rows], numbers[1, rows], np.ones(rows.sum()), groups, counts[rows])
    if path.suffix == ".csv":
        matrix = np.triu(np.loadtxt(path, delimiter=","), 1)
        src, dst = np.nonzero(matrix > 0)
        return Dense(src, dst, matrix[src, dst], np.zeros(len(matrix), np.int64))
    lines = [line.split()[1:3] for line in path.read_text().splitlines() if line.startswith("e")]
    src, dst = np.array(lines, np.int64).T - 1
    return Dense(src, dst, np.ones(len(src)), np.zeros(max(src.max(), dst.max()) + 1, np.int64))


Family = Callable[[np.random.Generator], Dense]
FAMILIES: dict[str, Family] = {
    "planted weak cuts": weak_cuts,
    "power law, dense core": power_law,
    "dense bipartite": bipartite,
    "heavy-tailed weights": heavy_weights,
    "two levels of weight": two_weights,
    "equal repeats": repeated(lambda rng, edges: np.full(edges, 10**6)),
    "uniform repeats": repeated(lambda rng, edges: rng.integers(1, 31, edges)),
    "Zipf repeats": repeated(lambda rng, edges: np.minimum(rng.zipf(2, edges), 5000)),
}


def laplacian(matrix: Floats) -> Floats:
    return np.asarray(np.diag(matrix.sum(axis=1)) - matrix)


class CutErrors:
    """Measures the worst relative error of a sparsifier over many cuts.

    Some cuts are fixed: the single vertices, the planted groups and their prefixes, prefixes in the
    order of the second eigenvector, and random sets of all sizes. Others are chosen against the
    sparsifier: each vertex with the neighbour whose edge is most overweight, and sets along the
    directions in which the sparsifier is most wrong.
    """

    def __init__(self, rng: np.random.Generator, graph: Dense) -> None:
        self._matrix = graph.matrix()
        size = len(graph.groups)
        group_numbers = np.arange(graph.groups.max() + 1)
        _, second = scipy.linalg.eigh(laplacian(self._matrix), subset_by_index=[1, 1])
        sides = [
            graph.groups[:, None] == group_numbers,
            graph.groups[:, None] <= group_numbers,
            second <= np.quantile(second, np.linspace(0.02, 0.98, 25)),
            rng.random((size, 100)) < np.geomspace(2 / size, 0.5, 100),
        ]
        self._sides = np.hstack(sides).astype(float)
        self._values = _cuts(self._matrix, self._sides)

    def __call__(self, matrix: Floats) -> float:
        partners = (matrix - self._matrix).argmax(axis=1)
        worst_sides = self._worst_sides(matrix)

        def other_cuts(adjacency: Floats) -> Floats:
            degrees = adjacency.sum(axis=1)
            inside_pairs = adjacency[np.arange(len(adjacency)), partners]
            around_pairs = degrees + degrees[partners] - 2 * inside_pairs
            return np.concatenate([_cuts(adjacency, worst_sides), degrees, around_pairs])

        true = np.append(self._values, other_cuts(self._matrix))
        kept = np.append(_cuts(matrix, self._sides), other_cuts(matrix))
        is_cut = true > 1e-9
        return float(np.abs(kept[is_cut] / true[is_cut] - 1).max())

    def _worst_sides(self, matrix: Floats) -> Floats:
        """Finds cuts with a large error, by a few iterations of the power method on the error."""
        difference = matrix - self._matrix
        directions = self._sides[:, -4:] - 0.5
        degrees = self._matrix.sum(axis=1, keepdims=True)
        for _ in range(11):
            directions = difference @ directions / degrees
        bounds = np.quantile(directions, [0.01, 0.1, 0.5], axis=0)
        return np.hstack([directions <= bound for bound in bounds]).astype(float)


def _cuts(matrix: Floats, sides: Floats) -> Floats:
    """Returns the capacity of each cut. A column of `sides` has ones on one side of a cut."""
    return np.asarray((matrix @ sides * (1 - sides)).sum(axis=0))


class SpectralErrors:
    """Measures a sparsifier's error as the largest distance of a generalised eigenvalue from 1."""

    def __init__(self, _rng: np.random.Generator, graph: Dense) -> None:
        self._factor = scipy.linalg.cholesky(laplacian(graph.matrix())[1:, 1:], lower=True)

    def __call__(self, matrix: Floats) -> float:
        half = scipy.linalg.solve_triangular(self._factor, laplacian(matrix)[1:, 1:], lower=True)
        values = scipy.linalg.eigvalsh(
            scipy.linalg.solve_triangular(self._factor, half.T, lower=True)
        )
        return float(max(1 - values[0], values[-1] - 1))
