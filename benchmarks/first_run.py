"""How long the first run of each command spends compiling its kernels.

    python -m benchmarks.first_run FOLDER

Each command runs twice with a new kernel cache, and the figure is the difference. It does so on a
log of power-law degrees and on a dense one, which need different kernels. Exits with 1 above 20 s.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.commands import COMMANDS
from benchmarks.processes import command
from benchmarks.workloads import Workload, write_log

WORKLOADS = {
    "Power law": Workload(6_000, 1_000_000, 100_000, skew=3),
    "Dense": Workload(3_000, 4_000_000, 400_000),
}
MORE_COMMANDS = ("sparsify --kind power", "diameter", "girth", "bfs --source 0 --depth 2")
MOST_SECONDS = 20


def compiling_seconds(words: str, log: Path) -> float:
    with tempfile.TemporaryDirectory() as cache:
        first = command(*words.split(), log, NUMBA_CACHE_DIR=cache)
        second = command(*words.split(), log, NUMBA_CACHE_DIR=cache)
    return first.cost.seconds - second.cost.seconds


def main(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    logs = [folder / f"first-run-{number}.parquet" for number in range(len(WORKLOADS))]
    for workload, log in zip(WORKLOADS.values(), logs, strict=True):
        write_log(workload, log)
    print(f"| Command | {' | '.join(WORKLOADS)} |\n|---|" + "---:|" * len(logs))
    worst = 0.0
    for words in (*COMMANDS, *MORE_COMMANDS):
        seconds = [compiling_seconds(words, log) for log in logs]
        print(f"| `{words}` |" + "".join(f" {one:.0f} s |" for one in seconds), flush=True)
        worst = max(worst, *seconds)
    return int(worst > MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
