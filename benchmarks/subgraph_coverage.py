"""How often the intervals of subgraph fractions contain the true values, and how wide they are.

python -m benchmarks.subgraph_coverage [--seeds 100] [GRAPH.col MATRIX.csv ...]
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms import subgraph_fraction
from beam_graphsketch.algorithms.framework import stages
from benchmarks import dense_graphs
from benchmarks.cut_accuracy import options
from benchmarks.dense_graphs import Dense

EPS = 0.1
PATTERNS = ("triangle", "wedge", "cycle", "clique")


def graphs(files: list[Path]) -> Iterator[tuple[str, Dense]]:
    rng = np.random.default_rng(0)
    yield "two blocks", dense_graphs.blocks(rng, [300, 100], 0.8, [500])
    groups = np.repeat([0, 1], [250, 1750])
    probabilities = np.where(groups[:, None] + groups == 0, 1, 0.005)
    yield "a clique in a sparse graph", dense_graphs.with_probabilities(rng, probabilities, groups)
    groups = np.repeat([0, 1], 250)
    probabilities = np.where(groups[:, None] == groups, 1e-4, 0.9)
    yield "nearly bipartite", dense_graphs.with_probabilities(rng, probabilities, groups)
    for path in files:
        yield path.name, dense_graphs.of_file(path)


def main() -> None:
    arguments = options(__doc__)
    print("| Graph | Pattern | Fraction | Worst error | Mean width | Covered | Count covered |")
    print("|---|---|---:|---:|---:|---:|---:|")
    for name, graph in graphs(arguments.files):
        log = [pa.table({"src": graph.src, "dst": graph.dst})]
        for pattern in PATTERNS:
            truth = stages.run(subgraph_fraction.stages(pattern, 0.001), log).summary
            assert truth["exact"]
            runs = pa.concat_tables(
                stages.run(subgraph_fraction.stages(pattern, EPS, seed=seed), log).table
                for seed in range(arguments.seeds)
            )
            fractions, lower, upper, _, fewest, most = map(np.array, runs.columns[:6])
            fraction = truth["fraction"]
            count = truth["count"]
            print(
                f"| {name} | {pattern} | {fraction:.3g} | {np.abs(fractions - fraction).max():.2g}"
                f" | {(upper - lower).mean():.2g}"
                f" | {((lower <= fraction) & (fraction <= upper)).mean():.0%}"
                f" | {((fewest <= count) & (count <= most)).mean():.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
