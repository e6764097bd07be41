"""The state and the peak memory of each command with its defaults, on each workload.

    python -m benchmarks.commands FOLDER [WORKLOAD ...]

Each figure is from one run. Exits with 1 if a state takes over 20 bytes per edge of the graph, or a
command more memory than DuckDB + SciPy.
"""

import argparse
import sys
from pathlib import Path

from benchmarks.processes import command, measure
from benchmarks.workloads import WORKLOADS, edge_count, log_of

# `distances`, `diameter` and `girth` have the sketches of `spanner`.
COMMANDS = (
    "components",
    "forest --minimum",
    "bipartite",
    "bridges",
    "kcomponents -k 3",
    "certificate -k 3",
    "mincut",
    "sparsify --kind cut",
    "sparsify --kind spectral",
    "spanner",
    "expanders",
    "subgraphs",
)
MOST_BYTES_PER_EDGE = 20


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("workloads", nargs="*", metavar="workload", help=", ".join(WORKLOADS))
    arguments = parser.parse_args()
    names = arguments.workloads or list(WORKLOADS)
    for name in set(names) - set(WORKLOADS):
        parser.error(f"there is no workload {name!r}")
    folder = arguments.folder
    output = folder / "out.parquet"
    exact = {
        name: measure(
            ["benchmarks.exact_job", log_of(name, folder), output, WORKLOADS[name].vertices]
        )
        for name in names
    }

    print("| Command |" + "".join(f" `{name}` |" for name in names))
    print("|---|" + "---:|" * len(names))
    is_met = True
    for words in COMMANDS:
        print(f"| `{words}` |", end="")
        for name in names:
            cost, summary = command(*words.split(), log_of(name, folder), "-o", output)
            per_edge = summary["sketch_bytes"] / edge_count(name, folder)
            memory = cost.megabytes / exact[name].megabytes
            print(f" {per_edge:.1f}, {memory:.2f} |", end="", flush=True)
            is_met &= per_edge <= MOST_BYTES_PER_EDGE and memory <= 1
        print()
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
