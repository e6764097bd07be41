"""How often the decoder fails, and whether it is ever wrong, with every vertex sketched.

    python -m benchmarks.decode_failures [--scale 0.1] [--sketch-columns 2]

Each run draws a graph, a log and a seed of its own. The log repeats edges, inserts and deletes
random ones, and in every other run deletes a tenth of the graph, so that there are many components
to keep apart. The components are compared with SciPy's. Exits with 1 if a target is missed.
"""

import argparse
import multiprocessing
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.stats
from scipy.sparse.csgraph import connected_components

import beam_graphsketch as gs
from beam_graphsketch.parameters import DEFAULT_COLUMNS
from benchmarks.families import FAMILIES

# The runs per family, by the number of vertices. Larger graphs take longer, and so get fewer.
RUNS_BY_SIZE = {16: 7_000, 128: 7_000, 1_024: 3_000, 8_192: 300, 65_536: 20}
# The target: the benchmark fails if this share of all runs, or more, cannot be decoded.
TOLERATED_FAILURE_RATE = 1e-4


class Run(NamedTuple):
    family: str
    size: int
    number: int
    sketch_columns: int


def outcome(run: Run) -> str:
    """Sketches and decodes one log, and returns "right", "failed" or "wrong"."""
    rng = np.random.default_rng([list(FAMILIES).index(run.family), run.size, run.number])
    edges = FAMILIES[run.family](rng, run.size)
    size = int(edges.max()) + 1
    count = edges.shape[1]
    copies = rng.choice([1, 1, 1, 2, 3, 256], count)
    deleted_share = 0.1 if run.number % 2 else 0.0
    is_deleted = rng.random(count) < deleted_share
    transient = rng.integers(0, size, (2, count // 4))

    sketch = gs.ConnectivitySketch(
        seed=int(rng.integers(2**63)), representation="sketch", sketch_columns=run.sketch_columns
    )
    ones = np.ones(transient.shape[1], np.int64)
    src, dst = np.hstack([edges, transient, edges[::-1, is_deleted], transient[::-1]])
    sketch.update(src, dst, np.concatenate([copies, ones, -copies[is_deleted], -ones]))
    try:
        found = sketch.components().table["component"].to_numpy()
    except gs.DecodeError:
        return "failed"
    except gs.InputError:  # such as a negative edge, which this log does not have
        return "wrong"

    remaining = edges[:, ~is_deleted]
    matrix = scipy.sparse.coo_array(
        (np.ones(remaining.shape[1]), tuple(remaining)), shape=(size, size)
    )
    _, labels = connected_components(matrix, directed=False)
    _, smallest = np.unique(labels, return_index=True)
    return "right" if np.array_equal(found, smallest[labels]) else "wrong"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    parser.add_argument("--sketch-columns", type=int, default=DEFAULT_COLUMNS)
    arguments = parser.parse_args()

    os.environ["GRAPHSKETCH_THREADS"] = "1"  # the pool already has a process per core
    total: Counter[str] = Counter()
    print("| Family | Runs | Failed | Wrong |\n|---|---:|---:|---:|")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for family in FAMILIES:
            counts: Counter[str] = Counter()
            for size, count in RUNS_BY_SIZE.items():
                numbers = range(round(count * arguments.scale))
                runs = [Run(family, size, number, arguments.sketch_columns) for number in numbers]
                counts.update(pool.map(outcome, runs, chunksize=1 + len(runs) // 64))
            print(f"| {family} | {counts.total():,} | {counts['failed']} | {counts['wrong']} |")
            total += counts
    failed = total["failed"]
    runs_made = total.total()
    bound = scipy.stats.beta.ppf(0.95, failed + 1, runs_made - failed)
    print(f"| all | {runs_made:,} | {failed} | {total['wrong']} |")
    print(f"\nThe failure rate is {failed / runs_made:.2g}; below {bound:.2g} with 95% confidence.")
    return int(total["wrong"] > 0 or failed >= TOLERATED_FAILURE_RATE * runs_made)


if __name__ == "__main__":
    sys.exit(main())
