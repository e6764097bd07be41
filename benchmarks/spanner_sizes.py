"""Compares the size of each spanner at moderate degrees with the papers' rules, run in memory.

    python -m benchmarks.spanner_sizes [VERTICES]

The first table counts edges in thousands, as means over three seeds, with the count of the paper's
rule in brackets. The others show a weighted graph and the additive spanner. Exits with 1 if a
method keeps more edges than its paper's rule.
"""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, get_args

import numpy as np
import pyarrow as pa
from scipy.sparse import csgraph, csr_array
from scipy.spatial import KDTree

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.parameters import SpannerMethod
from beam_graphsketch.transforms.queries.base import stages_of
from benchmarks import spanner_rules
from benchmarks.families import Edges

SEEDS = 3
# Where our rule and the paper's are the same, chance alone makes the means differ by this factor.
TOLERANCE = 1.05


def random_graph(rng: np.random.Generator, size: int, degree: int) -> Edges:
    return spanner_rules.distinct(rng.integers(0, size, (2, size * degree // 2)))


def power_law_graph(rng: np.random.Generator, size: int, degree: int) -> Edges:
    """The degree of vertex i falls as i**(-2/3)."""
    ends = size * rng.random((2, size * degree // 2)) ** 3
    return spanner_rules.distinct(ends.astype(np.int64))


def geometric_graph(rng: np.random.Generator, size: int, degree: int) -> Edges:
    """Joins the points in a square that are near to each other."""
    radius = math.sqrt(degree / (math.pi * size))
    points = KDTree(rng.random((size, 2)))
    return np.asarray(points.query_pairs(radius, output_type="ndarray").T)


def spanner_of(query: Any, edges: Edges, **columns: Any) -> gs.Subgraph:
    log = pa.table({"src": edges[0], "dst": edges[1], **columns})
    spanner: gs.Subgraph = stages.run(stages_of(query), [log])
    return spanner


def print_sizes(size: int) -> bool:
    """Returns whether every method is as small as its paper's rule."""
    graphs: dict[str, Callable[[np.random.Generator], Edges]] = {
        "Random, degree 30": partial(random_graph, size=size, degree=30),
        "Random, degree 100": partial(random_graph, size=size, degree=100),
        "Random, degree 300": partial(random_graph, size=size, degree=300),
        "Power law, degree 100": partial(power_law_graph, size=size, degree=100),
        "Geometric, degree 100": partial(geometric_graph, size=size, degree=100),
        "Dense, a tenth of the vertices": partial(random_graph, size=size // 10, degree=size // 10),
    }
    columns: list[tuple[SpannerMethod, int]] = [("two-pass", k) for k in (2, 3, 4, 6)]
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
                query = gs.Spanner(k, method=method, seed=seed)
                ours += len(spanner_of(query, edges).table) / SEEDS
                papers += rule(np.random.default_rng(seed), edges, k).shape[1] / SEEDS
            cells.append(f"{ours / 1000:,.0f} ({papers / 1000:,.0f})")
            is_met &= ours <= TOLERANCE * papers
        print(f"| {name} | {edges.shape[1] / 1000:,.0f} |", " | ".join(cells), "|", flush=True)
    return is_met


def print_weighted() -> None:
    """Compares the methods on 1,000 vertices, with half of all pairs and lognormal weights."""
    rng = np.random.default_rng(1)
    edges = np.argwhere(np.triu(rng.random((1000, 1000)) < 0.5, 1)).T
    weights = rng.lognormal(0, 1.5, edges.shape[1])
    print(f"\n| Method | Promised | Measured | Edges of {len(weights):,} |\n|---|---:|---:|---:|")
    print(f"| Greedy, in memory | 3 | | {spanner_rules.greedy(edges, weights, 3).shape[1]:,} |")
    for method in get_args(SpannerMethod):
        spanner = spanner_of(gs.Spanner(2, method=method), edges, weight=weights)
        worst = (csgraph.dijkstra(spanner.to_scipy())[*edges] / weights).max()
        promised = spanner.summary["stretch"]
        print(f"| `{method} -k 2` | {promised:.1f} | {worst:.1f} | {len(spanner.table):,} |")


def print_additive(size: int) -> None:
    """Compares the promised bound with the most hops that are added to a path from 20 sources."""
    print("\n| Graph | d | Promised | Measured | Edges |\n|---|---:|---:|---:|---:|")
    for name, family in (("Random", random_graph), ("Geometric", geometric_graph)):
        edges = family(np.random.default_rng(1), size, 300)
        matrix = csr_array((np.ones(edges.shape[1]), edges.astype(np.int32)), shape=(size, size))
        true = csgraph.dijkstra(matrix, directed=False, indices=range(20))
        for d in (5, 30):
            spanner = spanner_of(gs.AdditiveSpanner(d), edges)
            added = (csgraph.dijkstra(spanner.to_scipy(), indices=range(20)) - true).max()
            bounds = f"+{spanner.summary['additive']} | +{added:.0f}"
            print(f"| {name}, degree 300 | {d} | {bounds} | {len(spanner.table):,} |")


def main(size: int) -> int:
    is_met = print_sizes(size)
    print_weighted()
    print_additive(size)
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 20_000))
