"""The Lanczos method for the spectral gap of a Laplacian that is divided by the vertices' volumes.

Inner products are weighted by volume, and constant vectors are projected out. To save memory the
basis is not kept: a first run gives the tridiagonal matrix, and a second run from the same start
adds up the basis vectors with the coefficients of that matrix's eigenvector.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.intrinsics import prefetch
from beam_graphsketch.runtime.jit import Floats, inline_kernel, kernel

# How many edges ahead a vertex is prefetched. It must arrive in time, and still be in the cache.
_PREFETCH_DISTANCE = 24


class _Vectors(NamedTuple):
    """What one iteration hands the next, with a row per vertex."""

    volume_fractions: Floats
    current: Floats
    """The latest basis vector and, in a second column, the Laplacian times it. Side by side they
    cost an edge one cache miss, not two."""
    following: Floats
    """The next basis vector, before it is normalized."""
    ritz_vector: Floats
    """The sum of the basis vectors so far, each times its coefficient."""


class Lanczos:
    """A run from one starting vector, which can be continued."""

    def __init__(self, graph: Graph, volumes: Floats, start: Floats) -> None:
        self._graph = graph
        self._volumes = volumes
        self._start = start
        self._vectors = self._first_vectors()
        # Per iteration, its entry on the diagonal and the one before it.
        self._tridiagonal = np.empty((0, 2))
        self._coefficients = np.empty(0)

    def gap_after(self, iterations: int) -> float:
        """Continues until this many iterations are made, and returns the lowest Ritz value."""
        from scipy.linalg import eigh_tridiagonal

        done = len(self._tridiagonal)
        tridiagonal = np.zeros((max(done, iterations), 2))
        tridiagonal[:done] = self._tridiagonal
        no_coefficients = np.zeros(len(tridiagonal))
        done = self._iterate(self._vectors, tridiagonal, done, no_coefficients)
        self._tridiagonal = tridiagonal[:done]
        values, vectors = eigh_tridiagonal(
            tridiagonal[:done, 0], tridiagonal[1:done, 1], select="i", select_range=(0, 0)
        )
        self._coefficients = np.ascontiguousarray(vectors[:, 0])
        return float(values[0])

    def ritz_vector(self) -> Floats:
        """Returns the approximate eigenvector for the last result of `gap_after`."""
        vectors = self._first_vectors()
        self._iterate(vectors, np.zeros_like(self._tridiagonal), 0, self._coefficients)
        return vectors.ritz_vector

    def _first_vectors(self) -> _Vectors:
        fractions = self._volumes / self._volumes.sum()
        size = len(fractions)
        following = self._start / np.sqrt(fractions)
        return _Vectors(fractions, np.zeros((size, 2)), following, np.zeros(size))

    def _iterate(
        self, vectors: _Vectors, tridiagonal: Floats, first: int, coefficients: Floats
    ) -> int:
        total = float(self._volumes.sum())
        return _iterate(
            self._graph, self._volumes, total, vectors, tridiagonal, first, coefficients
        )


@kernel
def _iterate(
    graph: Graph,
    volumes: Floats,
    total_volume: float,
    vectors: _Vectors,
    tridiagonal: Floats,
    first: int,
    coefficients: Floats,
) -> int:
    """Fills the rows of `tridiagonal` from `first` on. Returns the number of rows that are filled.

    That is fewer than all if the Krylov space is exhausted.
    """
    volume_fractions, current, following, ritz_vector = vectors
    for at in range(first, len(tridiagonal)):
        # Project out the constant vector, whose eigenvalue is 0, and normalize.
        mean = 0.0
        norm = 0.0
        for vertex in range(graph.size):
            mean += volume_fractions[vertex] * following[vertex]
        for vertex in range(graph.size):
            following[vertex] -= mean
            norm += volume_fractions[vertex] * following[vertex] * following[vertex]
        norm = math.sqrt(norm)
        if at and norm <= 1e-12 * tridiagonal[0, 0]:
            return at
        for vertex in range(graph.size):
            previous = current[vertex, 0]
            current[vertex, 0] = following[vertex] / norm
            current[vertex, 1] = 0.0
            following[vertex] = -norm * previous
            ritz_vector[vertex] += coefficients[at] * current[vertex, 0]

        # Multiply by the Laplacian, and complete the three-term recurrence.
        diagonal = _multiply(graph, current) / total_volume
        for vertex in range(graph.size):
            following[vertex] += (
                current[vertex, 1] / volumes[vertex] - diagonal * current[vertex, 0]
            )
        tridiagonal[at, 0] = diagonal
        tridiagonal[at, 1] = norm
    return len(tridiagonal)


@inline_kernel
def _multiply(graph: Graph, columns: Floats) -> float:
    """Adds the Laplacian times the first column to the second, and returns the quadratic form."""
    _, src, dst, weights = graph
    energy = 0.0
    last = len(src) - 1
    for edge in range(len(src)):
        prefetch(columns, np.uint64(2 * dst[np.uint64(min(edge + _PREFETCH_DISTANCE, last))]))
        tail = np.uint64(src[edge])
        head = np.uint64(dst[edge])
        drop = columns[tail, 0] - columns[head, 0]
        flow = weights[edge] * drop
        columns[tail, 1] += flow
        columns[head, 1] -= flow
        energy += flow * drop
    return energy
