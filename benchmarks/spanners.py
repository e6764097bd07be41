"""Compares each spanner, run as a whole process, with `networkx.spanner`.

    python -m benchmarks.spanners FOLDER

The graph is four dense clusters in a row, with 3,000 vertices and 1.3 million edges. Exits with 1
unless each method that has a NetworkX baseline is five times as fast and keeps at most 0.7 times
as many edges.
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from scipy.sparse import csgraph, csr_array

from benchmarks import dense_graphs
from benchmarks.processes import command, measure

# The method, its option, and the stretch of the NetworkX run that it must beat.
METHODS = [
    ("two-pass", "-k 2", 3),
    ("two-pass", "-k 3", None),
    ("baswana-sen", "-k 2", 3),
    ("baswana-sen", "-k 3", 5),
    ("contraction", "-k 4", None),
    ("insert-only", "-k 2", None),
    ("insert-only", "-k 4", None),
    ("additive", "-d 30", None),
]


def main(folder: Path) -> int:
    rng = np.random.default_rng(1)
    output = folder / "spanner.parquet"
    graph = dense_graphs.blocks(rng, [1500, 1000, 400, 100], [0.8, 0.7, 0.9, 0.3], [3, 40, 1])
    logs = {churn: folder / f"weak_links_{churn}.parquet" for churn in (0, 0.2)}
    folder.mkdir(parents=True, exist_ok=True)
    for churn, path in logs.items():
        pq.write_table(graph.log(rng, churn).drop_columns("weight"), path)
    true = csgraph.shortest_path(
        csr_array(graph.matrix()), unweighted=True, indices=range(0, 3000, 30)
    )

    def measure_output() -> tuple[int, float, float]:
        """Returns the edges in the output, their stretch, and the most hops that they add."""
        table = pq.read_table(output)
        ends = table["src"].to_numpy(), table["dst"].to_numpy()
        kept = csr_array(dense_graphs.matrix_of(3000, *ends, np.ones(len(table))))
        hops = csgraph.shortest_path(kept, "D", unweighted=True)
        return len(table), hops[graph.src, graph.dst].max(), (hops[::30] - true).max()

    print("| Method | Passes | Deletions | Promised | Measured | Edges | State, MB | Seconds |")
    print("|---|---:|---|---:|---:|---:|---:|---:|")
    baseline_seconds = {}
    baseline_edges = {}
    is_met = True
    for stretch in (3, 5):
        seconds = measure(["benchmarks.networkx_job", logs[0.2], output, stretch]).seconds
        edges, worst, _ = measure_output()
        baseline_seconds[stretch] = seconds
        baseline_edges[stretch] = edges
        print(f"| `networkx.spanner` | | | {stretch} | {worst:.0f} | {edges:,} | | {seconds:.1f} |")
    for method, option, baseline in METHODS:
        deletes = method != "insert-only"
        log = logs[0.2] if deletes else logs[0]
        words = ["spanner", log, "-o", output, "--method", method, *option.split()]
        cost, summary = min((command(*words) for _ in range(2)), key=lambda run: run.cost)
        edges, worst, added = measure_output()
        bounds = f"{summary.get('stretch')} | {worst:.0f}"
        if method == "additive":
            bounds = f"+{summary['additive']} | +{added:.0f}"
        print(
            f"| `{method} {option}` | {summary['passes']} | {'yes' if deletes else 'no'} | {bounds}"
            f" | {edges:,} | {summary['sketch_bytes'] / 1e6:.1f} | {cost.seconds:.1f} |"
        )
        if baseline:
            is_met &= 5 * cost.seconds <= baseline_seconds[baseline]
            is_met &= edges <= 0.7 * baseline_edges[baseline]
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
