"""Size and error of the power cut sparsifier, for each way in which capacities can differ.

python -m benchmarks.power_accuracy
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

import beam_graphsketch as gs
from benchmarks import dense_graphs, log_forms
from benchmarks.dense_graphs import Dense, Floats, laplacian, matrix_of_table

SEEDS = 20
# The share of the vertices in each of the random clusters that are checked.
CLUSTER_SHARES = (0.05, 0.4, 1.0)


def cases(rng: np.random.Generator) -> Iterator[tuple[str, Dense, float, float]]:
    """Yields the name, the graph, eps and delta of each row of the table."""
    graph = dense_graphs.blocks(rng, [800, 200], 0.9, [300])
    edges = len(graph.src)
    for eps, delta in ((0.2, 0.3), (0.1, 0.9), (0.6, 0.1)):
        yield "plain", graph, eps, delta
    yield "log-normal weights", graph._replace(weights=rng.lognormal(0, 2, edges)), 0.2, 0.3
    yield "uniform repeats", graph._replace(copies=rng.integers(1, 31, edges)), 0.2, 0.3
    yield "Zipf repeats", graph._replace(copies=np.minimum(rng.zipf(2, edges), 5000)), 0.2, 0.3


def share_of_allowed(
    rng: np.random.Generator, true: Floats, kept: Floats, eps: float, delta: float
) -> float:
    """Returns the worst error of any cut in some random clusters, as a share of the allowed error.

    It is a generalised eigenvalue, and so covers all cuts at once.
    """
    worst = 0.0
    for share in CLUSTER_SHARES:
        members = np.flatnonzero(rng.random(len(true)) < share)
        inside = np.ix_(members, members)
        allowed = delta * laplacian(true[inside]) + eps * np.diag(true.sum(axis=1)[members])
        errors = scipy.linalg.eigvalsh(laplacian(kept[inside] - true[inside]), allowed)
        worst = max(worst, float(np.abs(errors).max()))
    return worst


def main() -> None:
    rng = np.random.default_rng(0)
    print("| Edges | eps | delta | Kept | Worst error |")
    print("|---|---|---|---|---|")
    for name, graph, eps, delta in cases(rng):
        log = log_forms.with_transient_edges(rng, graph)
        true = graph.matrix()
        sizes = []
        errors = []
        for seed in range(SEEDS):
            table = log_forms.answer(gs.PowerCutSparsifier(eps, delta=delta, seed=seed), log).table
            sizes.append(len(table) / len(graph.src))
            kept = matrix_of_table(len(true), table)
            errors.append(share_of_allowed(rng, true, kept, eps, delta))
        print(
            f"| {name} | {eps} | {delta} | {np.mean(sizes):.0%} | {max(errors):.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
