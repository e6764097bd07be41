"""Compares the rate of `graphsketch components` on one log in several formats with Parquet.

    python -m benchmarks.formats FOLDER [--runs 3]

FOLDER keeps the generated logs. Exits with 1 if CSV is read at less than half the rate of Parquet.
"""

import argparse
import statistics
import sys
from pathlib import Path

import duckdb
import pyarrow.parquet as pq

from benchmarks.processes import measure
from benchmarks.workloads import WORKLOADS, write_log

OPTIONS = {
    "csv": "format csv",
    "txt": "format csv, delimiter ' '",
    "jsonl": "format json",
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    parquet = arguments.folder / "wide.parquet"
    output = arguments.folder / "ours.parquet"
    if not parquet.exists():
        write_log(WORKLOADS["wide"], parquet)

    def seconds(log: Path) -> float:
        return measure(["beam_graphsketch", "components", log, "-o", output]).seconds

    seconds(parquet)  # compiles the kernels, if need be
    expected = pq.read_table(output)
    rates = {}
    print("| File | Size | Time | Parquet's time | Rate |\n|---|---:|---:|---:|---:|")
    for extension, options in OPTIONS.items():
        log = arguments.folder / f"wide.{extension}"
        if not log.exists():
            duckdb.execute(
                f"copy (from read_parquet($1)) to $2 ({options})", [str(parquet), str(log)]
            )
        turns = [(seconds(parquet), seconds(log)) for _ in range(arguments.runs)]
        if pq.read_table(output) != expected:
            raise SystemExit(f"{log.name} gives other components")
        rates[extension] = statistics.median(of_parquet / of_text for of_parquet, of_text in turns)
        of_parquet, of_text = map(statistics.median, zip(*turns, strict=True))
        size = f"{log.stat().st_size / 1e6:,.0f} MB"
        times = f"{of_text:.1f} s | {of_parquet:.1f} s"
        print(f"| `{log.name}` | {size} | {times} | {rates[extension]:.2f} |")
    return int(rates["csv"] < 0.5)


if __name__ == "__main__":
    sys.exit(main())
