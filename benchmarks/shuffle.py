"""The bytes that components shuffle when each bundle has four million rows.

    python -m benchmarks.shuffle FOLDER

Each log is cut into files of that many rows, and Beam's runner gets a worker for each. The bytes
are those of the metric `shuffled_bytes`. Exits with 1 unless the default method shuffles less than
the log's Parquet file takes.
"""

import sys
import tempfile
from pathlib import Path

import apache_beam as beam
import pyarrow.parquet as pq
from apache_beam.metrics import MetricsFilter

import beam_graphsketch as gs
from beam_graphsketch.parameters import Method
from benchmarks.workloads import log_of

BUNDLE_ROWS = 4_000_000


def shuffled_bytes(folder: str, bundles: int, method: Method) -> int:
    pipeline = beam.Pipeline("FnApiRunner", argv=[f"--direct_num_workers={bundles}"])
    # A worker on a cluster would have the budget of a process to itself.
    query = gs.ConnectedComponents(method=method, memory_budget=bundles * 2**30, batched=True)
    _ = pipeline | gs.ReadEdges(folder, bundle_bytes=1) | query
    wanted = MetricsFilter().with_namespace("beam_graphsketch").with_name("shuffled_bytes")
    return sum(counter.result for counter in pipeline.run().metrics().query(wanted)["counters"])


def main(folder: Path) -> int:
    print("| Workload | Bundles | Parquet file | `auto` | `sketch` |\n|---|" + "---:|" * 4)
    is_met = True
    for name in ("dense", "wide", "skewed"):
        log = log_of(name, folder)
        with tempfile.TemporaryDirectory(dir=folder) as parts:
            table = pq.read_table(log)
            starts = range(0, len(table), BUNDLE_ROWS)
            for start in starts:
                pq.write_table(table.slice(start, BUNDLE_ROWS), f"{parts}/{start:010}.parquet")
            del table
            auto = shuffled_bytes(parts, len(starts), "auto")
            sketch = shuffled_bytes(parts, len(starts), "sketch")
        sizes = "".join(f" {size / 1e6:,.0f} MB |" for size in (log.stat().st_size, auto, sketch))
        print(f"| `{name}` | {len(starts)} |{sizes}", flush=True)
        is_met &= auto < log.stat().st_size
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
