"""The exact baseline: DuckDB sums each edge's deltas, and SciPy finds the components.

    python -m benchmarks.exact_job LOG OUT VERTICES

It is told that the ids are 0 to VERTICES - 1, so it does not have to number them.
"""

import sys

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.sparse
from scipy.sparse.csgraph import connected_components

LIVE_EDGES = """
    SELECT least(src, dst) AS low, greatest(src, dst) AS high
    FROM read_parquet($log)
    GROUP BY low, high
    HAVING sum(delta) > 0
"""


def main(log: str, out: str, vertices: int) -> None:
    edges = duckdb.execute(LIVE_EDGES, {"log": log}).fetchnumpy()
    present = np.ones(len(edges["low"]), np.int8)
    graph = scipy.sparse.coo_array((present, (edges["low"], edges["high"])), (vertices, vertices))
    _, labels = connected_components(graph, directed=False)
    pq.write_table(pa.table({"vertex": np.arange(vertices), "component": labels}), out)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
