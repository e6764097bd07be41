"""Measures the edges, sketch size, time and error of each cut sparsifier.

    python -m benchmarks.cut_accuracy [--seeds 100] [GRAPH.col MATRIX.csv COUNTS.tsv.gz ...]

Two baselines keep as many edges as the default method: uniform sampling, and NetworKit's local
degree sparsifier.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, get_args

import numpy as np

import beam_graphsketch as gs
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.parameters import CutMethod
from benchmarks import dense_graphs, log_forms
from benchmarks.dense_graphs import CutErrors, Dense, Floats, matrix_of, matrix_of_table

EPS = 0.3
Measure = Callable[[Floats], float]
"""Returns the error of a sparsifier, given its adjacency matrix."""


def graphs(files: list[Path]) -> Iterator[tuple[str, Dense]]:
    for name, family in dense_graphs.FAMILIES.items():
        yield name, family(np.random.default_rng(0))
    for path in files:
        yield path.name, dense_graphs.of_file(path)


def study(
    graph: Dense, measure: Measure, query: Any, method: str, seeds: int, eps: float, form: str = ""
) -> tuple[float, float]:
    """Prints a row of the table. Returns the mean number of edges and the mean error."""
    usual = log_forms.as_deltas if "insert" in method else log_forms.with_transient_edges
    log = log_forms.FORMS.get(form, usual)(np.random.default_rng(1), graph)
    label = f"`{method}`, {form}" if form else f"`{method}`"
    runs = []
    for seed in range(seeds):
        started = time.perf_counter()
        try:
            result = log_forms.answer(query(eps, method=method, seed=seed), log)
        except gs.DecodeError:
            continue
        seconds = time.perf_counter() - started
        error = measure(matrix_of_table(len(graph.groups), result.table))
        runs.append((len(result.table), result.summary["sketch_bytes"], seconds, error))
    if not runs:
        print(f"| | {label} | refused | | | | 0 of {seeds} |", flush=True)
        return np.nan, np.nan
    edges, sketch_bytes, times, errors = np.array(runs).T
    print(
        f"| | {label} | {edges.mean() / len(graph.src):.1%} | {sketch_bytes.mean() / 1e6:.1f}"
        f" | {np.median(times):.2f} | {errors.max():.2f} | {(errors <= eps).sum()} of {seeds} |",
        flush=True,
    )
    return edges.mean(), errors.mean()


def study_forms(graph: Dense, measure: Measure, query: Any, method: str, seeds: int) -> None:
    """If edges repeat, studies the same capacities as weights, and in bundles with deletions."""
    if np.max(graph.copies) > 1:
        for form in ("weights", "churn"):
            study(graph, measure, query, method, seeds, EPS, form)


def uniform(rng: np.random.Generator, graph: Dense, share: float) -> Floats:
    """Keeps every edge with one probability, and rescales to the degrees as the sparsifiers do."""
    whole = Graph(len(graph.groups), graph.src, graph.dst, graph.weights * graph.copies)
    drawn = whole.where(rng.random(len(graph.src)) < share)
    weights = drawn.weights / share
    kept = Sample(drawn.weighted(weights), weights).rescaled(whole.degrees()).graph
    return matrix_of(kept.size, kept.src, kept.dst, kept.weights)


def local_degree(_rng: np.random.Generator, graph: Dense, share: float) -> Floats:
    """Keeps the edges that NetworKit chooses. It does not reweight, so their total is rescaled."""
    import networkit

    size = len(graph.groups)
    weights = graph.weights * graph.copies
    theirs = networkit.Graph(size)
    theirs.addEdges((graph.src.astype(np.uint64), graph.dst.astype(np.uint64)))
    theirs.indexEdges()
    kept = networkit.sparsification.LocalDegreeSparsifier().getSparsifiedGraphOfSize(theirs, share)
    src, dst = np.array(list(kept.iterEdges())).T
    matrix = matrix_of(size, src, dst, np.ones(len(src))) * graph.matrix()
    return np.asarray(matrix * 2 * weights.sum() / matrix.sum())


def options(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("files", nargs="*", type=Path, help="files of further graphs to study")
    parser.add_argument("--seeds", type=int, default=100, help="runs of the default method")
    parser.add_argument("--other-seeds", type=int, default=10, help="runs of each other method")
    parser.add_argument("--form-seeds", type=int, default=3, help="runs on each other form of log")
    return parser.parse_args()


def main() -> None:
    arguments = options(__doc__)
    rng = np.random.default_rng(2)
    print("| Graph | Method | Edges kept | State, MB | Seconds | Worst error | Within eps |")
    print("|---|---|---:|---:|---:|---:|---:|")
    for name, graph in graphs(arguments.files):
        print(f"| {name}, {len(graph.src):,} edges | | | | | | |")
        measure = CutErrors(rng, graph)
        default, *others = get_args(CutMethod)
        edges, _ = study(graph, measure, gs.CutSparsifier, default, arguments.seeds, EPS)
        study_forms(graph, measure, gs.CutSparsifier, default, arguments.form_seeds)
        for method in others:
            study(graph, measure, gs.CutSparsifier, method, arguments.other_seeds, EPS)
        share = edges / len(graph.src)
        for baseline, sparsify, seeds in (
            ("uniform, rescaled", uniform, arguments.other_seeds),
            ("NetworKit", local_degree, 1),
        ):
            errors = np.array([measure(sparsify(rng, graph, share)) for _ in range(seeds)])
            within = f"{(errors <= EPS).sum()} of {seeds}"
            print(f"| | {baseline} | {share:.0%} | | | {errors.max():.2f} | {within} |", flush=True)


if __name__ == "__main__":
    main()
