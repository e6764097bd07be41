"""How time, memory and shuffle grow, and whether the formulas of docs/scale.md hold.

    python -m benchmarks.scale FOLDER [--runs 3]

FOLDER keeps the generated logs, 4 GB of them. Exits with 1 if a target is missed.
"""

import argparse
import functools
import math
import multiprocessing
import statistics
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from beam_graphsketch.parameters import DEFAULT_BLOCKS
from benchmarks import probe
from benchmarks.processes import Cost, measure
from benchmarks.speed import check_agreement
from benchmarks.workloads import WORKLOADS, write_log

_Result = TypeVar("_Result")

WIDE = WORKLOADS["wide"]
SPARSE = WORKLOADS["sparse"]
# The edges of the star `hub` and of `path`, and the components of the `planted` logs.
LEAVES = 10**7
PLANTED = 5
SPARSE_10 = SPARSE._replace(
    vertices=10 * SPARSE.vertices, draws=10 * SPARSE.draws, deleted=10 * SPARSE.deleted
)
# The targets: the most bytes in one shuffled element, and the largest relative error of a formula.
ELEMENT_LIMIT = 16e6
MOST_FORMULA_ERROR = 0.2
# About the default budget. A lone worker would take the default itself for no limit.
DEFAULT_BUDGET = 10**9


def write_planted(updates: int, path: Path) -> None:
    shape = ["--vertices", WIDE.vertices, "--updates", updates, "--components", PLANTED]
    measure(["beam_graphsketch", "generate", "-o", path, *shape])


def write_tree(is_hub: bool, path: Path) -> None:
    """Writes the log of a star around the vertex 0, or of a path."""
    children = np.random.default_rng(1).permutation(LEAVES) + 1
    parents = np.zeros_like(children) if is_hub else children - 1
    pq.write_table(pa.table({"src": parents, "dst": children}), path)


WRITERS: dict[str, Callable[[Path], None]] = {
    "planted-50": functools.partial(write_planted, 50 * 10**6),
    "planted-500": functools.partial(write_planted, 500 * 10**6),
    "wide": functools.partial(write_log, WIDE),
    "sparse": functools.partial(write_log, SPARSE),
    "sparse-10": functools.partial(write_log, SPARSE_10),
    "path": functools.partial(write_tree, False),
    "hub": functools.partial(write_tree, True),
}
RANDOM_GRAPHS = {"wide": WIDE, "sparse": SPARSE, "sparse-10": SPARSE_10}


def in_subprocess(job: Callable[..., _Result], *arguments: Any) -> _Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def vertex_bytes(vertices: int, degree: float) -> float:
    """Returns the encoded size of one vertex, by the formula in docs/scale.md.

    The ids are the integers below `vertices`.
    """
    id_bytes = 2 if vertices <= 2**16 else 3 if vertices <= 2**23 else 4
    edge_bytes = (id_bytes + 1) * degree if degree <= 176 else 190 * math.log2(degree) + 280
    return id_bytes + 3 + edge_bytes


def partial_bytes(vertices: int, updates: int, flushes: int) -> float:
    """Returns the size of all partial sketches of a log in random order.

    Each flush sends the share of the vertices that it has seen at least one edge of.
    """
    ends = 2 * updates / (flushes * vertices)
    seen_share = 1 - math.exp(-ends)
    return flushes * vertices * seen_share * vertex_bytes(vertices, ends / seen_share)


class Study:
    def __init__(self, folder: Path, runs: int) -> None:
        self.folder = folder
        self.runs = runs
        self.output = folder / "ours.parquet"
        self.missed: list[str] = []

    def expect(self, is_met: bool, target: str) -> None:
        if not is_met:
            self.missed.append(target)

    def log(self, name: str) -> Path:
        path = self.folder / f"{name}.parquet"
        if not path.exists():
            in_subprocess(WRITERS[name], path)
        return path

    def check_answer(self, name: str) -> None:
        if name in RANDOM_GRAPHS:
            exact = self.folder / f"{name}.exact.parquet"
            if not exact.exists():
                measure(
                    ["benchmarks.exact_job", self.log(name), exact, RANDOM_GRAPHS[name].vertices]
                )
            check_agreement(self.output, exact)
            return
        vertex, component = (column.to_numpy() for column in pq.read_table(self.output).columns)
        is_planted = "planted" in name
        size = WIDE.vertices if is_planted else LEAVES + 1
        count = PLANTED if is_planted else 1
        if len(vertex) != size or (component != vertex % count).any():
            raise SystemExit(f"the components of {name} are wrong")

    def cost(self, name: str) -> Cost:
        cost = measure(["beam_graphsketch", "components", self.log(name), "-o", self.output])
        self.check_answer(name)
        return cost

    def growth(self, small: str, large: str, most_time: float, most_memory: float) -> None:
        self.cost(small)  # compiles the kernels, if need be
        turns = [(self.cost(small), self.cost(large)) for _ in range(self.runs)]
        time = statistics.median(second.seconds / first.seconds for first, second in turns)
        memory = statistics.median(second.megabytes / first.megabytes for first, second in turns)
        costs = [Cost(*cost) for cost in np.median(turns, axis=0)]
        print(f"| `{small}`: {costs[0]} | `{large}`: {costs[1]} | {time:.2f} | {memory:.2f} |")
        self.expect(time <= most_time and memory <= most_memory, f"growth to {large}")

    def traffic(self, name: str, budget: int) -> dict[str, int]:
        found = in_subprocess(probe.traffic, str(self.log(name)), budget, str(self.output))
        self.check_answer(name)
        self.expect(found["largest element"] <= ELEMENT_LIMIT, f"elements of {name}")
        return found

    def formulas(self, name: str) -> None:
        """Prints measured sizes beside the formulas, with a budget of a quarter of the sketch."""
        workload = RANDOM_GRAPHS[name]
        log = str(self.log(name))
        budget = self.traffic(name, DEFAULT_BUDGET)["sketch_bytes"] // 4
        found = self.traffic(name, budget)
        vertices = found["vertices"]
        updates = found["updates"]
        degree = 2 * (updates - 2 * workload.deleted) / vertices
        is_sketched = found["sketched_vertices"] > vertices / 2
        size = vertex_bytes(vertices, degree)
        digest = 155 if is_sketched else vertex_bytes(vertices, 3)
        fragment_in_memory = 4 / 3 * vertices * size / DEFAULT_BLOCKS
        # Each is a measured size and its prediction by docs/scale.md.
        pairs = {
            "state": (found["sketch_bytes"], vertices * size),
            "partial": (
                found["blocks"],
                partial_bytes(vertices, updates, found["early_flushes"] + 1),
            ),
            "digests": (found["join"], vertices * digest),
            "decoder": (found["decoder"], vertices * 75 + 4 * fragment_in_memory),
        }
        allocated = in_subprocess(probe.allocated_by_ingestion, log, budget)
        resident = in_subprocess(probe.resident_by_ingestion, log, budget)
        cells = [f"{size / 1e6:,.0f}" for size in (budget, allocated, resident)]
        cells += [str(found["early_flushes"] + 1), f"{found['largest element'] / 1e6:.1f}"]
        cells += [f"{real / 1e6:,.0f} ({formula / 1e6:,.0f})" for real, formula in pairs.values()]
        print(f"| `{name}` | {' | '.join(cells)} |")
        self.expect(allocated <= budget, f"budget of {name}")
        for figure, (real, formula) in pairs.items():
            self.expect(abs(real / formula - 1) <= MOST_FORMULA_ERROR, f"{figure} of {name}")

    def hub(self) -> None:
        found = self.traffic("hub", DEFAULT_BUDGET)
        load = found["busiest block"] / (found["blocks"] / DEFAULT_BLOCKS)
        print(f"\nThe busiest block of `hub` gets {load:.2f} times the mean.")
        self.expect(load <= 1.5, "load of the hub's block")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    study = Study(arguments.folder, arguments.runs)

    print("| First log | Second log | Time | Memory |\n|---|---|---:|---:|")
    study.growth("planted-50", "planted-500", most_time=11, most_memory=1.3)
    study.growth("sparse", "sparse-10", most_time=12, most_memory=math.inf)
    study.growth("path", "hub", most_time=1.5, most_memory=1.5)
    titles = "Budget | Allocated | Resident | Flushes | Largest element"
    print(f"\n| Log | {titles} | State | Partial sketches | Digests | Decoder |")
    print("|---|" + "---:|" * 9)
    for name in RANDOM_GRAPHS:
        study.formulas(name)
    study.hub()
    if study.missed:
        print(f"\nTargets missed: {', '.join(study.missed)}")
    return 1 if study.missed else 0


if __name__ == "__main__":
    sys.exit(main())
