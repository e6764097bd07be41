"""The average degree from which the state of each query is smaller than a list of the edges.

    python -m benchmarks.break_even

The list takes 16 bytes per edge. The graphs are uniform and random, with twice as many vertices
as their degree or at least 2,000, and ids of 64 random bits, which no encoding shortens. The degree
doubles until the state is the smaller, the last interval is halved twice, and the figure is
interpolated. The queries that have the method "auto" are given with the method "sketch".
"""

import functools
import math

import numpy as np
import pyarrow as pa

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework.stages import Stage, decode_stage, route_batch
from beam_graphsketch.transforms.queries.base import Query, stages_of

EDGE_BYTES = 16
DEGREES = [2**power for power in range(6, 14)]
QUERIES: dict[str, Query] = {
    "components": gs.ConnectedComponents(),
    "forest": gs.SpanningForest(),
    "forest --minimum": gs.SpanningForest(minimum=True),
    "bipartite": gs.Bipartition(),
    "bridges": gs.Bridges(),
    "certificate -k 3": gs.ConnectivityCertificate(3),
    "mincut": gs.MinCut(),
    "sparsify --kind cut": gs.CutSparsifier(),
    "sparsify --kind spectral": gs.SpectralSparsifier(),
    "sparsify --kind power": gs.PowerCutSparsifier(),
    "spanner": gs.Spanner(),
    "expanders": gs.ExpanderDecomposition(),
    "subgraphs": gs.SubgraphFraction(),
}


def random_log(degree: int) -> pa.Table:
    rng = np.random.default_rng(degree)
    size = max(2_000, 2 * degree)
    ids = rng.integers(0, 2**63, size)
    src, dst = np.nonzero(np.triu(rng.random((size, size), np.float32) < degree / size, 1))
    return pa.table({"src": ids[src], "dst": ids[dst]})


def state_bytes(stages: list[Stage], log: pa.Table) -> int:
    """Returns the summary's `sketch_bytes`. The last stage need not be decoded for that."""
    context = None
    total = 0
    for stage in stages:
        sketch = stage.sketch.empty_like()
        for batch in log.to_batches(2**17):
            sketch.add_batch(route_batch(stage, context, batch), stage.both_ends)
        total += sketch.sketch_bytes()
        if stage is not stages[-1]:
            context = decode_stage(stage, context, [sketch], "error")
            if context.is_finished:
                break
    return total


def break_even(query: Query) -> str:
    @functools.cache
    def excess(degree: int) -> float:
        log = random_log(degree)
        return math.log(state_bytes(list(stages_of(query)), log) / (EDGE_BYTES * len(log)))

    high = next((degree for degree in DEGREES if excess(degree) < 0), None)
    if high is None:
        return f"above {DEGREES[-1]:,}"
    if high == DEGREES[0]:
        return f"below {high}"
    low = high // 2
    for _ in range(2):
        middle = (low + high) // 2
        if excess(middle) < 0:
            high = middle
        else:
            low = middle
    crossing = low + (high - low) * excess(low) / (excess(low) - excess(high))
    return f"{float(f'{crossing:.2g}'):,.0f}"


def main() -> None:
    print("| Query | Degree |\n|---|---:|")
    for words, query in QUERIES.items():
        print(f"| `{words}` | {break_even(query)} |", flush=True)


if __name__ == "__main__":
    main()
