"""Compares text ids with integer ids, and input as rows with a pipeline that only counts them.

    python -m benchmarks.inputs FOLDER

Exits with 1 if text takes over twice the time, or rows run at under 0.8 of the counting rate.
"""

import statistics
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import beam_graphsketch as gs
from benchmarks.processes import command
from benchmarks.workloads import log_of

RUNS = 3
# The row groups of the log that are read as tuples. Each has about a million rows.
ROW_GROUPS = 4


def text_log_of(name: str, folder: Path) -> Path:
    """Returns the path of the workload's log with text ids, and writes it if it is not there."""
    path = folder / f"{name}.text.parquet"
    if not path.exists():
        table = pq.read_table(log_of(name, folder))
        ends = {
            end: pc.binary_join_element_wise("user", table[end].cast(pa.string()), "-")
            for end in ("src", "dst")
        }
        pq.write_table(pa.table({**ends, "delta": table["delta"]}), path)
    return path


def rows_in(group: int, path: Path) -> Iterator[tuple[int, int, int]]:
    for batch in pq.ParquetFile(path).iter_batches(row_groups=[group]):
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def seconds_of_rows(path: Path, transform: Any) -> float:
    started = time.perf_counter()
    with beam.Pipeline("FnApiRunner") as pipeline:
        groups = pipeline | beam.Create(range(ROW_GROUPS), reshuffle=False)
        _ = groups | beam.FlatMap(rows_in, path) | transform
    return time.perf_counter() - started


def main(folder: Path) -> int:
    print("| Input | Time | Beside | Ratio |\n|---|---:|---:|---:|")
    is_met = True
    for name in ("dense", "wide", "sparse"):
        logs = (text_log_of(name, folder), log_of(name, folder))
        output = folder / "out.parquet"
        turns = [
            [command("components", log, "-o", output).cost.seconds for log in logs]
            for _ in range(RUNS)
        ]
        is_met &= show(f"`{name}` with text ids", turns) <= 2
    log = log_of("dense", folder)
    turns = [
        [
            seconds_of_rows(log, gs.ConnectedComponents(negative="ignore")),
            seconds_of_rows(log, beam.combiners.Count.Globally()),
        ]
        for _ in range(RUNS)
    ]
    is_met &= show("4 million tuples of `dense`", turns) <= 1 / 0.8
    return int(not is_met)


def show(label: str, turns: list[list[float]]) -> float:
    """Prints a row from pairs of a time and its baseline, and returns their median ratio."""
    seconds, baseline = map(statistics.median, zip(*turns, strict=True))
    ratio = statistics.median(one / other for one, other in turns)
    print(f"| {label} | {seconds:.1f} s | {baseline:.1f} s | {ratio:.2f} |", flush=True)
    return ratio


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
