"""NetworkX's spanner of a log: python -m benchmarks.networkx_job LOG OUT STRETCH."""

import sys

import networkx
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq


def main(log: str, output: str, stretch: str) -> None:
    updates = pq.read_table(log)
    ends = updates["src"], updates["dst"]
    columns = [pc.min_element_wise(*ends), pc.max_element_wise(*ends), updates["delta"]]
    net = pa.table(columns, ["src", "dst", "delta"]).group_by(["src", "dst"])
    edges = net.aggregate([("delta", "sum")]).filter(pc.field("delta_sum") > 0)
    graph = networkx.Graph(zip(edges["src"].to_pylist(), edges["dst"].to_pylist(), strict=True))
    src, dst = zip(*networkx.spanner(graph, int(stretch), seed=0).edges, strict=True)
    pq.write_table(pa.table({"src": src, "dst": dst}), output)


if __name__ == "__main__":
    main(*sys.argv[1:])
