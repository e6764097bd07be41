"""Compares the whole-process time and memory of a job with DuckDB + SciPy finding components.

    python -m benchmarks.speed FOLDER [WORKLOAD[/JOB] ...] [--runs 3]

FOLDER keeps the generated logs. JOB is a command with its options, or "pipeline" for components in
a plain Beam program, and is "components" by default. After one turn to warm up, the two jobs take
turns, and each ratio is the median over the turns, so that a noisy machine affects both alike.
Components are compared with the exact ones. Exits with 1 if a target is missed.
"""

import argparse
import statistics
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq

from benchmarks.processes import Cost, measure
from benchmarks.workloads import WORKLOADS, log_of


class Target(NamedTuple):
    """Bounds on our speed and our peak memory, as multiples of those of DuckDB + SciPy."""

    least_speed: float
    most_memory: float


TARGETS = {
    "dense/pipeline": Target(1.8, 0.3),
    "wide/pipeline": Target(2.5, 0.3),
    "sparse/pipeline": Target(1, 0.7),
    "skewed/pipeline": Target(1.5, 0.35),
    "dense/components": Target(2, 0.3),
    "wide/components": Target(3, 0.35),
    "sparse/components": Target(1.3, 0.6),
    "skewed/components": Target(2, 0.3),
    "grow-only/components": Target(3, 0.2),
    "skewed/bridges": Target(0.7, 0.6),
    "skewed/spanner": Target(0.33, 1),
    "middling/mincut": Target(0.33, 1),
    "middling/sparsify --kind cut": Target(0.33, 1),
    "middling/sparsify --kind spectral": Target(0.2, 1),
    "middling/expanders": Target(0.2, 1),
}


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


def compare(name: str, job: str, folder: Path, runs: int) -> bool:
    """Prints a row of the table, and returns whether it meets its targets, if it has any."""
    log = log_of(name, folder)
    our_output = folder / "ours.parquet"
    their_output = folder / "theirs.parquet"
    ours = ["beam_graphsketch", *job.split(), log, "-o", our_output]
    if job == "pipeline":
        ours = ["benchmarks.plain_pipeline", log, our_output]
    theirs = ["benchmarks.exact_job", log, their_output, WORKLOADS[name].vertices]
    _, *turns = [(measure(ours), measure(theirs)) for _ in range(runs + 1)]
    if job in ("components", "pipeline"):
        check_agreement(our_output, their_output)

    speed = statistics.median(exact.seconds / sketch.seconds for sketch, exact in turns)
    memory = statistics.median(sketch.megabytes / exact.megabytes for sketch, exact in turns)
    sketch, exact = (Cost(*cost) for cost in np.median(turns, axis=0))
    target = TARGETS.get(f"{name}/{job}")
    bounds = f"{target.least_speed:g}, {target.most_memory:g}" if target else ""
    cells = [f"`{name}`", f"`{job}`", sketch, exact, f"{speed:.2f}", f"{memory:.2f}", bounds]
    print("|" + "".join(f" {cell} |" for cell in cells), flush=True)
    return target is None or (speed >= target.least_speed and memory <= target.most_memory)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", metavar="workload[/job]", help=", ".join(WORKLOADS))
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_intermixed_args()
    cases = [case.partition("/") for case in arguments.cases or TARGETS]
    for name, _, _ in cases:
        if name not in WORKLOADS:
            parser.error(f"there is no workload {name!r}")

    print("| Workload | Job | graphsketch | DuckDB + SciPy | Speed | Memory | Targets |")
    print("|---|---|" + "---:|" * 5)
    missed = [
        f"{name}/{job or 'components'}"
        for name, _, job in cases
        if not compare(name, job or "components", arguments.folder, arguments.runs)
    ]
    if missed:
        print(f"\nTargets missed: {', '.join(missed)}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
