"""The time and memory of other commands on a uniform random graph, beside `components`.

    python -m benchmarks.commands FOLDER [dense|large]

Exits with 1 if one takes longer than its limit, or a spanner more memory than DuckDB + SciPy.
"""

import sys
from pathlib import Path

from benchmarks.speed import WORKLOADS, Workload, command, log_of, measure

LARGE = Workload(100_000, 15_000_000, 1_500_000, least_speed=0, most_memory=1)
# Each with the most time that it may take on `dense`, as a multiple of that of `components`.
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
    base = min(command("components", log, "-o", output)[0] for _ in range(2))
    print("| Command | Time, memory | Time over `components` | State, MB | Edges |")
    print(f"|---|---:|---:|---:|---:|\n| DuckDB + SciPy | {exact} | | | |")
    print(f"| `components` | {base} | | | |")
    for words, limit in COMMANDS.items():
        cost, summary = command(*words.split(), log, "-o", output)
        ratio = cost.seconds / base.seconds
        edges = f"{summary.get('edges', 0):,}".lstrip("0")
        state = summary["sketch_bytes"] / 1e6
        print(f"| `{words}` | {cost} | {ratio:.1f} | {state:,.0f} | {edges} |", flush=True)
        is_met &= limit is None or name != "dense" or ratio <= limit
        is_met &= "spanner" not in words or name != "dense" or cost.megabytes < exact.megabytes
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *sys.argv[2:]))
