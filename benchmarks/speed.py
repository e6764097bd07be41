"""Compares the whole-process time and memory of `graphsketch components` with DuckDB + SciPy.

    python -m benchmarks.speed FOLDER [WORKLOAD ...] [--runs 5] [--serialised]

FOLDER keeps the generated logs. The two jobs take turns, and each ratio is the median over the
turns, so that a noisy machine affects both alike. Their answers are compared. The first run, which
compiles the kernels, is measured separately. Exits with 1 if a target is missed.
"""

import argparse
import json
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from subprocess import DEVNULL
from typing import IO, Any, NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq


class Workload(NamedTuple):
    """A uniform random graph, with further edges that are inserted and deleted again."""

    vertices: int
    draws: int
    """The random pairs that are drawn. The distinct ones are the edges of the graph."""
    deleted: int
    least_speed: float
    """The target for our speed, as a multiple of that of DuckDB + SciPy."""
    most_memory: float
    """The target for our peak memory, as a multiple of that of DuckDB + SciPy."""


WORKLOADS = {
    "dense": Workload(8_192, 23_250_000, 1_500_000, least_speed=2, most_memory=0.3),
    "wide": Workload(65_536, 40_400_000, 5_000_000, least_speed=3, most_memory=0.35),
    "sparse": Workload(1_000_000, 5_000_000, 1_000_000, least_speed=1, most_memory=1),
}
# The target for how much longer the first run, which compiles the kernels, takes than a later one.
MOST_COMPILING_SECONDS = 15


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


class Run(NamedTuple):
    cost: Cost
    summary: dict[str, Any]
    """The JSON that the process printed."""


def write_log(workload: Workload, path: Path) -> None:
    rng = np.random.default_rng(1)
    size = workload.vertices
    low, high = np.sort(rng.integers(0, size, (2, workload.draws)), axis=0)
    pairs = np.sort((low * size + high)[low < high])
    kept = pairs[np.diff(pairs, prepend=-1) > 0]
    transient = rng.integers(0, size * size, workload.deleted)
    order = rng.permutation(len(kept) + 2 * len(transient))
    codes = np.concatenate([kept, transient, transient])[order]
    ends = rng.permuted(np.divmod(codes, size), axis=0)
    deltas = np.where(order < len(kept) + len(transient), 1, -1).astype(np.int8)
    pq.write_table(pa.table({"src": ends[0], "dst": ends[1], "delta": deltas}), path)


def log_of(name: str, folder: Path, workload: Workload | None = None) -> Path:
    """Returns the path of the workload's log, and writes it if it is not there."""
    folder.mkdir(parents=True, exist_ok=True)
    log = folder / f"{name}.parquet"
    if not log.exists():
        write_log(workload or WORKLOADS[name], log)
    return log


def measure(
    arguments: Sequence[object], output: IO[bytes] | None = None, **environment: str
) -> Cost:
    """Runs a module. Memory is the peak resident size, sampled every 20 ms."""
    command = [sys.executable, "-m", *map(str, arguments)]
    started = time.perf_counter()
    peak = 0
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
    process = psutil.Popen(command, env=os.environ | environment, stdout=output or DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise SystemExit(f"{arguments[0]} ended with status {process.returncode}")
    return Cost(time.perf_counter() - started, peak / 1e6)


def printed(*arguments: object) -> Run:
    """Runs a module that prints JSON, and returns that too."""
    with tempfile.TemporaryFile() as output:
        cost = measure(arguments, output)
        output.seek(0)
        return Run(cost, json.load(output))


def command(*words: object) -> Run:
    """Runs a command of graphsketch, and returns its summary too."""
    return printed("beam_graphsketch", *words, "--json")


def print_phases(names: Sequence[str], folder: Path, runs: int) -> None:
    """Prints the median seconds of each phase, and of a job that only reads the file in Beam."""
    phases = ("Starting", "Sketching", "Decoding", "Writing")
    print(f"\n| Workload | {' | '.join(phases)} | Floor |\n|---|" + "---:|" * 5)
    for name in names:
        log = log_of(name, folder)
        turns = []
        for _ in range(runs):
            times = printed("benchmarks.timeline", "stages", log, folder / "ours.parquet").summary
            floor = measure(["benchmarks.timeline", "floor", log])
            turns.append([*(times[phase] for phase in phases), floor.seconds])
        print(f"| `{name}` |" + "".join(f" {one:.2f} |" for one in np.median(turns, axis=0)))


def check_agreement(ours: Path, theirs: Path) -> None:
    labels = pq.read_table(theirs)["component"].to_numpy()
    found = pq.read_table(ours)
    _, first_vertices = np.unique(labels, return_index=True)
    smallest = first_vertices[labels]
    # The exact job also lists the ids that are not in the log. They must be isolated.
    in_log = found["vertex"].to_numpy()
    others_are_isolated = (np.bincount(labels)[np.delete(labels, in_log)] == 1).all()
    if not others_are_isolated or not np.array_equal(found["component"], smallest[in_log]):
        raise SystemExit("the two jobs found different components")


def compare(name: str, folder: Path, runs: int, options: Sequence[str]) -> bool:
    """Prints a row of the table, and returns whether it meets the targets."""
    workload = WORKLOADS[name]
    log = log_of(name, folder)
    our_output = folder / "ours.parquet"
    their_output = folder / "theirs.parquet"
    ours = ["beam_graphsketch", "components", log, "-o", our_output, *options]
    theirs = ["benchmarks.exact_job", log, their_output, workload.vertices]
    with tempfile.TemporaryDirectory() as cache:
        first = measure(ours, None, NUMBA_CACHE_DIR=cache)
        measure(theirs)
        turns = [(measure(ours, None, NUMBA_CACHE_DIR=cache), measure(theirs)) for _ in range(runs)]
    check_agreement(our_output, their_output)

    speed = statistics.median(exact.seconds / sketch.seconds for sketch, exact in turns)
    memory = statistics.median(sketch.megabytes / exact.megabytes for sketch, exact in turns)
    sketch, exact = (Cost(*cost) for cost in np.median(turns, axis=0))
    updates = pq.read_metadata(log).num_rows / 1e6
    print(
        f"| `{name}` | {workload.vertices:,} | {updates:.0f} million | {sketch} | {exact} |"
        f" {speed:.2f} | {memory:.2f} | {first} |"
    )
    compiles_quickly = first.seconds - sketch.seconds < MOST_COMPILING_SECONDS
    return speed >= workload.least_speed and memory <= workload.most_memory and compiles_quickly


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("workloads", nargs="*", metavar="workload", help=", ".join(WORKLOADS))
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument(
        "--serialised",
        action="store_true",
        help="encode sketches at each shuffle, as a pipeline of your own does; has no targets",
    )
    arguments = parser.parse_args()
    unknown = set(arguments.workloads) - set(WORKLOADS)
    if unknown:
        parser.error(f"there is no workload {unknown.pop()!r}")
    options = ["--runner", "FnApiRunner"] if arguments.serialised else []

    print(
        "| Workload | Vertices | Updates | graphsketch | DuckDB + SciPy | Speed | Memory |", end=""
    )
    print(" First run |\n|---|" + "---:|" * 7)
    names = arguments.workloads or list(WORKLOADS)
    missed = [
        name for name in names if not compare(name, arguments.folder, arguments.runs, options)
    ]
    if not arguments.serialised:
        print_phases(names, arguments.folder, min(3, arguments.runs))
    if missed and not arguments.serialised:
        print(f"\nTargets missed: {', '.join(missed)}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
