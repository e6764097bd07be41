"""The forms in which a log can give one graph its capacities, and a way to run a query on each."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.framework import registry, stages
from beam_graphsketch.transforms.queries.base import stages_of
from benchmarks.dense_graphs import Dense

Bundles = list[pa.Table]
"""A log as bundles. Each is sketched separately, and the sketches are serialized and merged."""
Form = Callable[[np.random.Generator, Dense], Bundles]

# Enough bundles to spread the copies of an edge thinly, and few enough for a quick study.
_BUNDLES = 12
_BATCH_ROWS = 2**17


def as_weights(rng: np.random.Generator, graph: Dense) -> Bundles:
    """One row for each edge, with its whole capacity as the weight."""
    return [graph._replace(weights=graph.weights * graph.copies, copies=1).log(rng, churn=0)]


def as_deltas(rng: np.random.Generator, graph: Dense) -> Bundles:
    """One row for each edge, with its multiplicity as the delta."""
    return [_table(graph, rng.permutation(len(graph.src)), _copies(graph))]


def with_transient_edges(rng: np.random.Generator, graph: Dense) -> Bundles:
    """Like `as_deltas`, among a fifth as many edges that are inserted and deleted again."""
    rows = rng.integers(0, len(graph.src), len(graph.src) // 5)
    src, dst = rng.integers(0, len(graph.groups), (2, len(rows)))
    passing = Dense(src, dst, graph.weights[rows], graph.groups)
    copies = _copies(graph)[rows]
    parts = [_table(passing, np.arange(len(rows)), sign * copies) for sign in (1, -1)]
    log = pa.concat_tables([*as_deltas(rng, graph), *parts])
    return [log.take(rng.permutation(len(log)))]


def as_rows(rng: np.random.Generator, graph: Dense) -> Bundles:
    """One row for each copy, shuffled."""
    return [graph.log(rng, churn=0)]


def in_bundles(rng: np.random.Generator, graph: Dense) -> Bundles:
    """Each edge's copies go to random bundles, and a bundle has one row for its share."""
    shares = rng.multinomial(_copies(graph), np.full(_BUNDLES, 1 / _BUNDLES))
    return [_table(graph, rng.permutation(np.flatnonzero(share)), share) for share in shares.T]


def with_churn(rng: np.random.Generator, graph: Dense) -> Bundles:
    """Like `in_bundles`, with further copies of edges and of other pairs that come and go."""
    count = len(graph.src) // 2
    rows = rng.integers(0, len(graph.src), count)
    others = rng.integers(0, len(graph.groups), count)
    dst = np.where(rng.random(count) < 0.5, graph.dst[rows], others)
    passing = Dense(graph.src[rows], dst, graph.weights[rows], graph.groups)
    copies = rng.choice(_copies(graph), count)
    inserted, deleted = rng.integers(0, _BUNDLES, (2, count))
    return [
        pa.concat_tables(
            [
                _table(passing, np.flatnonzero(deleted == number), -copies),
                bundle,
                _table(passing, np.flatnonzero(inserted == number), copies),
            ]
        )
        for number, bundle in enumerate(in_bundles(rng, graph))
    ]


def by_day(rng: np.random.Generator, graph: Dense) -> Bundles:
    """One bundle per day, with each edge at most once, so that no bundle shows a repeated edge."""
    copies = _copies(graph)
    days = int(copies.max())
    first_days = rng.integers(0, days, len(copies))
    once = np.ones(len(copies), np.int64)
    return [
        _table(graph, np.flatnonzero((day - first_days) % days < copies), once)
        for day in range(days)
    ]


FORMS: dict[str, Form] = {
    "weights": as_weights,
    "deltas": as_deltas,
    "rows": as_rows,
    "bundles": in_bundles,
    "churn": with_churn,
    "days": by_day,
}


def answer(query: Any, bundles: Sequence[pa.Table]) -> Any:
    """Runs a query without a pipeline, but serializes and merges the bundles' sketches like one."""
    context = None
    for stage in stages_of(query):
        total = stage.sketch.empty_like()
        for bundle in bundles:
            sketch = total.empty_like() if len(bundles) > 1 else total
            for batch in bundle.to_batches(_BATCH_ROWS):
                sketch.add_batch(stages.route_batch(stage, context, batch), stage.both_ends)
            if sketch is not total:
                total.merge(registry.decoded(sketch.encode()))
                total.flush()
        if stage.reduce and context:
            total = stage.reduce(context, total)
        context = stages.decode_stage(stage, context, [total], query.negative)
        if context.is_finished:
            break
    assert context
    return context.last_result


def _copies(graph: Dense) -> np.ndarray:
    return np.broadcast_to(graph.copies, len(graph.src)).astype(np.int64)


def _table(graph: Dense, rows: np.ndarray, deltas: np.ndarray) -> pa.Table:
    columns = {"src": graph.src, "dst": graph.dst, "delta": deltas, "weight": graph.weights}
    return pa.table({name: column[rows] for name, column in columns.items()})
