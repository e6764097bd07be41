"""Measures the edges, sketch size, time and error of each spectral sparsifier.

    python -m benchmarks.spectral_accuracy [--seeds 100] [GRAPH.col MATRIX.csv COUNTS.tsv.gz ...]

The baselines are uniform sampling, and sampling by exact effective resistances.
"""

import math
from typing import get_args

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dtrsv
from scipy.sparse import csgraph, csr_array
from scipy.sparse.linalg import LinearOperator, eigsh

from beam_graphsketch.parameters import SpectralMethod
from beam_graphsketch.transforms.queries.spectral import SpectralSparsifier
from benchmarks import dense_graphs
from benchmarks.cut_accuracy import EPS, Measure, graphs, options, study, study_forms, uniform
from benchmarks.dense_graphs import Dense, Floats, laplacian, matrix_of

COMPLETE_VERTICES = 1000
BASELINE_SEEDS = 10
# For the method "spanners", whose cost grows fast with the precision.
COARSE_EPS = 0.6


class LanczosErrors:
    """Computes the error of `SpectralErrors` to three digits, in a fraction of the time."""

    def __init__(self, rng: np.random.Generator, graph: Dense) -> None:
        factor = scipy.linalg.cholesky(laplacian(graph.matrix())[1:, 1:], lower=True)
        self._factor = np.asfortranarray(factor)
        self._start = rng.normal(size=len(factor))

    def __call__(self, matrix: Floats) -> float:
        sparse = csgraph.laplacian(csr_array(matrix)).tocsr()[1:, 1:]

        def excess(vector: Floats) -> Floats:
            potentials = dtrsv(self._factor, vector, lower=1, trans=1)
            return dtrsv(self._factor, sparse @ potentials, lower=1) - vector

        operator = LinearOperator(sparse.shape, excess, dtype=np.float64)
        (largest,), _ = eigsh(operator, 1, v0=self._start, ncv=30, tol=0.01)
        return float(abs(largest))


def by_exact_resistances(
    rng: np.random.Generator, graph: Dense, measure: Measure, edges: float, error: float
) -> None:
    """Prints the errors of plain sampling at multiples of `edges`, and which one gives `error`."""
    size = len(graph.groups)
    weights = graph.weights * graph.copies
    inverse = np.linalg.inv(laplacian(graph.matrix()) + 1)
    src = graph.src
    dst = graph.dst
    leverages = weights * (inverse[src, src] + inverse[dst, dst] - 2 * inverse[src, dst])
    multiples = [multiple for multiple in (1, 2, 2.5) if multiple * edges < len(src)]
    means = []
    for share in edges * np.array(multiples) / len(src):
        factor = share * len(src) / size
        # Probabilities are capped at 1, so the factor that keeps this share is found by iteration.
        for _ in range(50):
            probabilities = np.minimum(1, factor * leverages)
            factor *= share / probabilities.mean()
        errors = [
            measure(matrix_of(size, src[rows], dst[rows], weights[rows] / probabilities[rows]))
            for rows in rng.random((BASELINE_SEEDS, len(src))) < probabilities
        ]
        means.append(np.mean(errors))
        within = f"{sum(one <= EPS for one in errors)} of {BASELINE_SEEDS}"
        print(f"| | exact resistances | {share:.0%} | | | {max(errors):.2f} | {within} |")
    if multiples:
        equal = np.interp(-error, -np.array(means), multiples)
        bound = ""
        if error < means[-1]:
            bound = "over "
        elif error > means[0]:
            bound = "under "
        verdict = f"need {bound}{equal:.2f} times the edges for a mean error of {error:.3f}"
        print(f"| | exact resistances {verdict} | | | | | |", flush=True)


def main() -> None:
    arguments = options(__doc__)
    rng = np.random.default_rng(2)
    default, *others = get_args(SpectralMethod)
    print("| Graph | Method | Edges kept | State, MB | Seconds | Worst error | Within eps |")
    print("|---|---|---:|---:|---:|---:|---:|")
    for name, graph in graphs(arguments.files):
        print(f"| {name}, {len(graph.src):,} edges | | | | | | |")
        measure = LanczosErrors(rng, graph)
        edges, error = study(graph, measure, SpectralSparsifier, default, arguments.seeds, EPS)
        study_forms(graph, measure, SpectralSparsifier, default, arguments.form_seeds)
        share = edges / len(graph.src)
        worst = max(measure(uniform(rng, graph, share)) for _ in range(BASELINE_SEEDS))
        print(f"| | uniform, rescaled | {share:.0%} | | | {worst:.2f} | |")
        for method in others:
            study(graph, measure, SpectralSparsifier, method, arguments.other_seeds, COARSE_EPS)
        by_exact_resistances(rng, graph, measure, edges, error)

    graph = dense_graphs.complete(COMPLETE_VERTICES)
    print(f"| complete, {len(graph.src):,} edges | | | | | | |")
    measure = LanczosErrors(rng, graph)
    edges, error = study(graph, measure, SpectralSparsifier, default, BASELINE_SEEDS, EPS)
    degree = 2 * edges / COMPLETE_VERTICES
    limit = 2 / math.sqrt(degree)
    # The limit is for degrees far below the number of vertices; denser samples can beat it.
    finite = limit * math.sqrt(1 - degree / (COMPLETE_VERTICES - 1))
    print(
        f"\nOn the complete graph the mean error is {error:.3f} at degree {degree:.0f}:"
        f" {error / limit:.2f} times the Ramanujan limit of {limit:.3f},"
        f" and {error / finite:.2f} times the {finite:.3f} of a random regular graph of this size."
    )


if __name__ == "__main__":
    main()
