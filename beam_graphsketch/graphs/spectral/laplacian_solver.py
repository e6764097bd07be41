"""Solves Laplacian systems L x = b, where the graph's weights are electrical conductances.

The right side b is the current injected at each vertex, and x is the potentials. The method is
conjugate gradients, with one of two preconditioners:

- The degrees are enough for an expander, and cost nothing to set up. But with them a small residual
  can hide a large error across a weak cut. So the residual is routed through a spanning forest: the
  energy of that flow is an upper bound on the energy of the error.
- If that converges slowly, as on a long path, an approximate Cholesky factor takes over.

Space: linear in the edges.
Range: the weights that hold the graph together may span a factor of 1e20. `weight_bands` reduces
wider ranges to that.
"""

from collections.abc import Callable, Iterator

import numpy as np

from beam_graphsketch.errors import DecodeError
from beam_graphsketch.graphs.chunks import CHUNK_EDGES, chunk_of, map_chunks
from beam_graphsketch.graphs.connectivity.forests import spanning_forest
from beam_graphsketch.graphs.connectivity.strength_hierarchy import connectivities
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.spectral.cholesky import Factor
from beam_graphsketch.graphs.spectral.rows import COLUMNS, add_difference, zero_rows
from beam_graphsketch.runtime.intrinsics import prefetch
from beam_graphsketch.runtime.jit import Floats, Integers, kernel
from beam_graphsketch.runtime.threads import parallel_map

# This only ends a solve that does not converge, so that it is reported.
_MOST_ITERATIONS = 2000
# The degrees are given up once the squared residual is `_SLACK` times above a fall by this factor
# per iteration. At that rate a solve takes about as long as with the factor.
_SLOWEST_RATE = 0.5
_SLACK = 100.0
# Above this many edges per vertex, the factor is built from a sparsifier of the graph.
_DENSE_EDGES_PER_VERTEX = 24
# That sparsifier keeps about this many edges per cut. More make a better but slower preconditioner.
_EDGES_PER_CUT = 10
# Each chunk of edges is reduced to a forest, which pays only if it has several edges per vertex.
_CHUNK_EDGES_PER_VERTEX = 4
# How many edges ahead a row is prefetched. It must arrive in time, and still be in the cache.
_PREFETCH_DISTANCE = 16


def solutions(
    graph: Graph, currents_of: Callable[[int], Floats], count: int, tolerance: float, seed: int
) -> Iterator[Floats]:
    """Solves `count` batches of `COLUMNS` systems on all threads, and yields their potentials.

    Args:
        graph: The graph whose Laplacian is L.
        currents_of: Returns new `zero_rows` with the currents of a batch. Each column sums to zero
            on every component.
        count: The number of batches.
        tolerance: Approximately the relative error in the energy norm, which unlike the plain
            residual also reflects errors across weak cuts.
        seed: Seeds the approximate factor.
    """
    forest = _heavy_forest(graph)
    diagonal = Factor.diagonal(graph.degrees())
    of_forest = Factor.of_forest(graph.where(forest))
    failed = [count]

    def by_degrees(batch: int) -> Floats | None:
        if batch > min(failed):
            return None
        potentials = _solve_by_degrees(graph, diagonal, of_forest, currents_of(batch), tolerance)
        if potentials is None:
            failed.append(batch)
        return potentials

    for potentials in parallel_map(by_degrees, range(count)):
        if potentials is None:
            break
        yield potentials
    else:
        return

    rng = np.random.default_rng(seed)
    is_dense = graph.edge_count > _DENSE_EDGES_PER_VERTEX * graph.size
    factor = Factor.approximate(_rough_sparsifier(graph, forest, rng) if is_dense else graph, rng)
    yield from parallel_map(
        lambda batch: _solve_by_factor(graph, factor, currents_of(batch), tolerance),
        range(min(failed), count),
    )


def laplacian_product(graph: Graph, potentials: Floats, currents: Floats) -> Floats:
    """Writes L `potentials` to `currents`, one edge at a time.

    A matrix would round light edges away in the sums on its diagonal.
    """
    currents[:] = 0
    _add_flows(graph.src, graph.dst, graph.weights, potentials, currents)
    return currents


class _ConjugateGradients:
    """Solves (C^-1 L C^-T) y = C^-1 b for a factor C, and then gives x = C^-T y.

    The columns are normalized, and treated as a single system.
    """

    def __init__(self, graph: Graph, factor: Factor, currents: Floats) -> None:
        self._graph = graph
        self._factor = factor
        self.residual = factor.forward_substitute(currents)
        self._norms = np.sqrt(np.einsum("ij,ij->j", self.residual, self.residual))
        self.residual /= np.where(self._norms > 0, self._norms, 1)
        self.squared_residual = _dot(self.residual, self.residual)
        self._direction = self.residual.copy()
        self._solution = np.zeros_like(self.residual)
        self._potentials = zero_rows(graph.size)
        self.scratch = zero_rows(graph.size)

    def step(self) -> None:
        potentials = self._factor.back_substitute(self._direction, self._potentials)
        currents = laplacian_product(self._graph, potentials, self.scratch)
        product = self._factor.forward_substitute(currents)
        curvature = _dot(self._direction, product)
        # Rounding can leave a direction without energy. The step then fails, as NaN.
        length = self.squared_residual / curvature if curvature > 0 else np.nan
        self.residual -= np.multiply(product, length, self.scratch)
        self._solution += np.multiply(self._direction, length, self.scratch)
        previous = self.squared_residual
        self.squared_residual = _dot(self.residual, self.residual)
        self._direction *= self.squared_residual / previous
        self._direction += self.residual

    def potentials(self) -> Floats:
        self._solution *= self._norms
        return self._factor.back_substitute(self._solution, self._potentials)


def _solve_by_degrees(
    graph: Graph, diagonal: Factor, of_forest: Factor, currents: Floats, tolerance: float
) -> Floats | None:
    """Returns potentials that are certain to be within the tolerance, or None if that is slow."""
    solve = _ConjugateGradients(graph, diagonal, currents)
    # L is at most twice its diagonal, so the solution has at least half of this energy.
    allowed_energy = tolerance**2 * solve.squared_residual / 2
    limit = _SLACK * solve.squared_residual
    while solve.squared_residual <= limit:
        if solve.squared_residual <= allowed_energy:
            left = np.multiply(solve.residual, np.sqrt(diagonal.pivots)[:, None], solve.scratch)
            flows = of_forest.forward_substitute(left)
            if _dot(flows, flows) <= allowed_energy:
                return solve.potentials()
        solve.step()
        limit *= _SLOWEST_RATE
    return None


def _solve_by_factor(graph: Graph, factor: Factor, currents: Floats, tolerance: float) -> Floats:
    solve = _ConjugateGradients(graph, factor, currents)
    allowed = tolerance**2 * solve.squared_residual
    for _ in range(_MOST_ITERATIONS):
        if solve.squared_residual <= allowed:
            return solve.potentials()
        solve.step()
    raise DecodeError("the solver for resistances did not converge; use another seed")


def _dot(left: Floats, right: Floats) -> float:
    """Avoids BLAS, whose own threads would compete with the pool."""
    return float(np.einsum("ij,ij", left, right))


def _heavy_forest(graph: Graph) -> Integers:
    """Returns the rows of a spanning forest whose weights are within a factor 2 of the heaviest."""

    def of_chunk(rows: slice) -> Integers:
        return np.asarray(rows.start + _kruskal_by_exponent(chunk_of(graph, rows)))

    length = max(CHUNK_EDGES, _CHUNK_EDGES_PER_VERTEX * graph.size)
    rows = np.concatenate([np.empty(0, np.int64), *map_chunks(of_chunk, graph.edge_count, length)])
    return rows[_kruskal_by_exponent(graph.where(rows))]


def _kruskal_by_exponent(graph: Graph) -> Integers:
    # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(-np.frexp(graph.weights)[1].astype(np.int16), kind="stable")
    return order[spanning_forest(graph.where(order))]


def _rough_sparsifier(graph: Graph, forest: Integers, rng: np.random.Generator) -> Graph:
    """Samples a rough cut sparsifier, and adds a spanning forest to keep it connected."""
    hierarchy = connectivities(graph, 2.0, _EDGES_PER_CUT)
    thresholds = hierarchy.between(graph.src, graph.dst) / _EDGES_PER_CUT
    is_drawn = graph.weights >= rng.random(graph.edge_count) * thresholds
    weights = np.where(is_drawn, np.maximum(graph.weights, thresholds), graph.weights)
    is_drawn[forest] = True
    return graph.weighted(weights).where(is_drawn)


@kernel
def _add_flows(
    src: Integers, dst: Integers, weights: Floats, potentials: Floats, currents: Floats
) -> None:
    for edge in range(len(src)):
        if edge + _PREFETCH_DISTANCE < len(dst):
            ahead = np.uint64(dst[edge + _PREFETCH_DISTANCE] * COLUMNS)
            prefetch(potentials, ahead)
            prefetch(currents, ahead)
        add_difference(currents, src[edge], weights[edge], potentials, dst[edge])
        add_difference(currents, dst[edge], weights[edge], potentials, src[edge])
