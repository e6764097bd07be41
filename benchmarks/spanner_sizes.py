"""The size of each spanner at middling degrees, beside the papers' own rules run in memory.

    python -m benchmarks.spanner_sizes [VERTICES]

Each figure is the mean over three seeds. Exits with 1 if a method keeps more edges than its paper.
"""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.spatial import KDTree

import beam_graphsketch as gs
from beam_graphsketch.algorithms import stages
from benchmarks import spanner_rules
from benchmarks.families import Edges

SEEDS = 3


def random_graph(rng: np.random.Generator, size: int, degree: int) -> Edges:
    return spanner_rules.distinct(rng.integers(0, size, (2, size * degree // 2)))


def power_law_graph(rng: np.random.Generator, size: int, degree: int) -> Edges:
    """The degree of vertex i falls as i**(-2/3)."""
    ends = size * rng.random((2, size * degree // 2)) ** 3
    return spanner_rules.distinct(ends.astype(np.int64))


def geometric_graph(rng: np.random.Generator, size: int, degree: int) -> Edges:
    """Joins the points in a square that are near to each other."""
    radius = math.sqrt(degree / (math.pi * size))
    return np.asarray(KDTree(rng.random((size, 2))).query_pairs(radius, output_type="ndarray").T)


def edges_kept(query: Any, edges: Edges) -> int:
    log = pa.table({"src": edges[0], "dst": edges[1]})
    return len(stages.run(query._stages(), [log]).table)


def main(size: int) -> int:
    graphs: dict[str, Callable[[np.random.Generator], Edges]] = {
        "Random, degree 30": partial(random_graph, size=size, degree=30),
        "Random, degree 100": partial(random_graph, size=size, degree=100),
        "Random, degree 300": partial(random_graph, size=size, degree=300),
        "Power law, degree 100": partial(power_law_graph, size=size, degree=100),
        "Geometric, degree 100": partial(geometric_graph, size=size, degree=100),
        "Dense, a tenth of the vertices": partial(random_graph, size=size // 10, degree=size // 10),
    }
    columns: list[tuple[Any, int]] = [("two-pass", k) for k in (2, 3, 4, 6)]
    columns += [("baswana-sen", 3), ("baswana-sen", 5), ("contraction", 4)]
    print("| Graph | Edges |", *(f"`{method} -k {k}` |" for method, k in columns))
    print("|---|---:|" + "---:|" * len(columns))
    is_met = True
    for name, make in graphs.items():
        edges = make(np.random.default_rng(1))
        cells = []
        for method, k in columns:
            rule = spanner_rules.RULES[method]
            ours = 0.0
            papers = 0.0
            for seed in range(SEEDS):
                ours += edges_kept(gs.Spanner(k, method=method, seed=seed), edges) / SEEDS
                papers += rule(np.random.default_rng(seed), edges, k).shape[1] / SEEDS
            cells.append(f"{ours / 1000:,.0f} ({papers / 1000:,.0f})")
            is_met &= ours <= papers
        print(f"| {name} | {edges.shape[1] / 1000:,.0f} |", " | ".join(cells), "|", flush=True)
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 20_000))
