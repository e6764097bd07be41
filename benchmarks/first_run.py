"""How long the first run of each command spends compiling its kernels.

    python -m benchmarks.first_run FOLDER

Each command runs twice with a new kernel cache, and the figure is the difference. The log has
power-law degrees and deletions, so that it needs both lists and sketches. Exits with 1 above 20 s.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.commands import COMMANDS
from benchmarks.processes import command
from benchmarks.workloads import Workload, write_log

WORKLOAD = Workload(6_000, 1_000_000, 100_000, skew=3)
MOST_SECONDS = 20


def main(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    log = folder / "first-run.parquet"
    write_log(WORKLOAD, log)
    print("| Command | Compiling |\n|---|---:|")
    worst = 0.0
    for words in (
        *COMMANDS,
        "sparsify --kind power",
        "diameter",
        "girth",
        "bfs --source 0 --depth 2",
    ):
        with tempfile.TemporaryDirectory() as cache:
            first, second = (
                command(*words.split(), log, NUMBA_CACHE_DIR=cache).cost.seconds for _ in range(2)
            )
        print(f"| `{words}` | {first - second:.0f} s |", flush=True)
        worst = max(worst, first - second)
    return int(worst > MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
