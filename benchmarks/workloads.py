"""The logs that the benchmarks of speed and size share: shuffled random graphs with deletions."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


class Workload(NamedTuple):
    """A random graph, with further uniform edges that are inserted and deleted again."""

    vertices: int
    draws: int
    """The random pairs that are drawn. The distinct ones are the edges of the graph."""
    deleted: int
    skew: int = 1
    """An end is a uniform number to this power. A skew of 3 gives power-law degrees."""


WORKLOADS = {
    "dense": Workload(8_192, 23_250_000, 1_500_000),
    "wide": Workload(65_536, 40_400_000, 5_000_000),
    "sparse": Workload(1_000_000, 5_000_000, 1_000_000),
    "middling": Workload(100_000, 15_000_000, 1_500_000),
    "skewed": Workload(500_000, 20_000_000, 1_950_000, skew=3),
    "grow-only": Workload(2_000_000, 40_000_000, 0, skew=3),
}


def write_log(workload: Workload, path: Path) -> None:
    rng = np.random.default_rng(0)
    size = workload.vertices
    if workload.skew == 1:
        draws = rng.integers(0, size, (2, workload.draws))
    else:
        draws = (size * rng.random((2, workload.draws)) ** workload.skew).astype(np.int64)
    # The ids are shuffled, so that they say nothing of the degrees.
    low, high = np.sort(rng.permutation(size)[draws], axis=0)
    codes = np.sort((low * size + high)[low < high])
    edges = np.divmod(codes[np.diff(codes, prepend=-1) > 0], size)
    transient = rng.integers(0, size, (2, workload.deleted))
    ends = np.hstack([edges, transient, transient])
    rows = ends.shape[1]
    src, dst = np.where(rng.random(rows) < 0.5, ends[::-1], ends)
    deltas = np.where(np.arange(rows) < rows - workload.deleted, 1, -1).astype(np.int8)
    table = pa.table({"src": src, "dst": dst, "delta": deltas})
    pq.write_table(table.take(rng.permutation(rows)), path)


def log_of(name: str, folder: Path) -> Path:
    """Returns the path of the workload's log, and writes it if it is not there."""
    folder.mkdir(parents=True, exist_ok=True)
    log = folder / f"{name}.parquet"
    if not log.exists():
        write_log(WORKLOADS[name], log)
    return log


def edge_count(name: str, folder: Path) -> int:
    """Returns the number of edges that the workload's log leaves."""
    return int(pq.read_metadata(log_of(name, folder)).num_rows) - 2 * WORKLOADS[name].deleted
