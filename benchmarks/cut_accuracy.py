"""Size, state, time and error of each cut sparsifier, beside two others of the same size.

python -m benchmarks.cut_accuracy [--seeds 100] [GRAPH.col MATRIX.csv ...]
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, get_args

import numpy as np

import beam_graphsketch as gs
from beam_graphsketch.algorithms import stages
from beam_graphsketch.parameters import CutMethod
from benchmarks import dense_graphs
from benchmarks.dense_graphs import CutErrors, Dense, Floats, matrix_of, matrix_of_table

EPS = 0.3
Measure = Callable[[Floats], float]


def graphs(files: list[Path]) -> Iterator[tuple[str, Dense]]:
    for name, family in dense_graphs.FAMILIES.items():
        yield name, family(np.random.default_rng(0))
    yield from ((path.name, dense_graphs.of_file(path)) for path in files)


def study(
    graph: Dense, measure: Measure, query: Any, method: str, seeds: int, eps: float
) -> tuple[float, float]:
    """Print a row of the table. Returns the mean number of edges and the mean error."""
    log = graph.log(np.random.default_rng(1), churn=0 if "insert" in method else 0.2)
    runs = []
    for seed in range(seeds):
        started = time.perf_counter()
        try:
            result = stages.run(
                query(eps, method=method, seed=seed)._stages(), log.to_batches(2**17)
            )
        except gs.DecodeError:
            continue
        seconds = time.perf_counter() - started
        error = measure(matrix_of_table(len(graph.groups), result.table))
        runs.append((len(result.table), result.summary["sketch_bytes"], seconds, error))
    edges, state, times, errors = np.array(runs).T
    print(
        f"| | `{method}` | {edges.mean() / len(graph.src):.0%} | {state.mean() / 1e6:.1f}"
        f" | {np.median(times):.2f} | {errors.max():.2f} | {(errors <= eps).sum()} of {seeds} |",
        flush=True,
    )
    return edges.mean(), errors.mean()


def uniform(rng: np.random.Generator, graph: Dense, share: float) -> Floats:
    rows = rng.random(len(graph.src)) < share
    weights = (graph.weights * graph.copies)[rows] / share
    return matrix_of(len(graph.groups), graph.src[rows], graph.dst[rows], weights)


def local_degree(_rng: np.random.Generator, graph: Dense, share: float) -> Floats:
    """NetworKit's choice of edges. It does not reweight, so they are scaled to the true total."""
    import networkit

    size, weights = len(graph.groups), graph.weights * graph.copies
    theirs = networkit.Graph(size)
    theirs.addEdges((graph.src.astype(np.uint64), graph.dst.astype(np.uint64)))
    theirs.indexEdges()
    kept = networkit.sparsification.LocalDegreeSparsifier().getSparsifiedGraphOfSize(theirs, share)
    src, dst = np.array(list(kept.iterEdges())).T
    matrix = matrix_of(size, src, dst, np.ones(len(src))) * graph.matrix()
    return np.asarray(matrix * 2 * weights.sum() / matrix.sum())


def options(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("files", nargs="*", type=Path, help="further graphs")
    parser.add_argument("--seeds", type=int, default=100, help="for the default method")
    parser.add_argument("--other-seeds", type=int, default=10)
    return parser.parse_args()


def main() -> None:
    arguments, rng = options(__doc__), np.random.default_rng(2)
    print("| Graph | Method | Edges kept | State, MB | Seconds | Worst error | Within eps |")
    print("|---|---|---:|---:|---:|---:|---:|")
    for name, graph in graphs(arguments.files):
        print(f"| {name}, {len(graph.src):,} edges | | | | | | |")
        measure, (default, *others) = CutErrors(rng, graph), get_args(CutMethod)
        edges, _ = study(graph, measure, gs.CutSparsifier, default, arguments.seeds, EPS)
        for method in others:
            study(graph, measure, gs.CutSparsifier, method, arguments.other_seeds, EPS)
        share = edges / len(graph.src)
        for peer, draw, seeds in (
            ("uniform", uniform, arguments.other_seeds),
            ("NetworKit", local_degree, 1),
        ):
            errors = np.array([measure(draw(rng, graph, share)) for _ in range(seeds)])
            within = f"{(errors <= EPS).sum()} of {seeds}"
            print(f"| | {peer} | {share:.0%} | | | {errors.max():.2f} | {within} |", flush=True)


if __name__ == "__main__":
    main()
