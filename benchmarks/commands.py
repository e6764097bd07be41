"""The time and memory of other commands on a uniform random graph, beside `components`.

    python -m benchmarks.commands FOLDER [dense|large]

Exits with 1 if one takes longer than its limit, or a spanner more memory than DuckDB + SciPy.
"""

import sys
from pathlib import Path

from benchmarks.speed import WORKLOADS, Workload, command, log_of, measure

LARGE = Workload(100_000, 15_000_000, 1_500_000, least_speed=0, most_memory=1)
# Each command's time limit on `dense`, as a multiple of the time of `components`, or None.
COMMANDS = {
    "certificate -k 4": None,
    "forest --minimum": None,
    "mincut": None,
    "sparsify --kind cut": None,
    "spanner -k 2": 5,
    "spanner -k 2 --method baswana-sen": 5,
    "spanner -k 3 --method baswana-sen": 5,
    "sparsify --kind spectral": 10,
    "expanders": 10,
    "subgraphs": None,
}


def main(folder: Path, name: str = "dense") -> int:
    workload = WORKLOADS.get(name, LARGE)
    log = log_of(name, folder, workload)
    output = folder / "out.parquet"
    is_met = True
    exact = measure(["benchmarks.exact_job", log, output, workload.vertices])
    # The first of the two runs may have to compile the kernels.
    base = min(command("components", log, "-o", output).cost for _ in range(2))
    print("| Command | Time, memory | Time over `components` | State, MB | Edges |")
    print(f"|---|---:|---:|---:|---:|\n| DuckDB + SciPy | {exact} | | | |")
    print(f"| `components` | {base} | | | |")
    for words, limit in COMMANDS.items():
        cost, summary = command(*words.split(), log, "-o", output)
        ratio = cost.seconds / base.seconds
        edges = f"{summary['edges']:,}" if summary.get("edges") else ""
        sketch_mb = summary["sketch_bytes"] / 1e6
        print(f"| `{words}` | {cost} | {ratio:.1f} | {sketch_mb:,.0f} | {edges} |", flush=True)
        if name == "dense" and limit is not None:
            is_met &= ratio <= limit
        if name == "dense" and "spanner" in words:
            is_met &= cost.megabytes < exact.megabytes
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *sys.argv[2:]))
