"""A graph gives equally good distances and pattern fractions, whatever the form of its log.

Each form is held against the exact answer, and against the result from one row for each edge. The
graph is too dense for the first pass to give it whole, so the spanners do leave edges out.
"""

import functools

import numpy as np
import pyarrow as pa
import pytest
from scipy.sparse import csgraph

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import stages
from tests.algorithms.distances.test_spanners import matrix_of

SIZE = 260
# Each seed gives another graph and other coins.
SEEDS = {"deltas": 0, "rows": 1, "churn": 2, "bundles": 3}
BUNDLES = 6


@functools.cache
def graph_of(seed):
    """A dense block with a path hanging from it, and all its distances."""
    rng = np.random.default_rng(seed)
    block = np.argwhere(np.triu(rng.random((SIZE - 10,) * 2) < 0.7, 1)).T
    path = np.arange(SIZE - 11, SIZE)
    ends = np.hstack([block, [path[:-1], path[1:]]])
    return ends, csgraph.dijkstra(matrix_of(SIZE, *ends, np.ones(ends.shape[1])))


def bundles_of(form, ends, deletes=True):
    """The log as tables that are sketched apart from each other."""
    rng = np.random.default_rng(len(form))
    deltas = np.ones(ends.shape[1], np.int64)
    if form == "deltas":
        deltas = np.minimum(rng.zipf(1.3, len(deltas)), 10**6)
    if form in ("rows", "bundles"):
        ends = np.repeat(ends, np.minimum(rng.zipf(2.5, len(deltas)), 50), axis=1)
        deltas = np.ones(ends.shape[1], np.int64)
    if form in ("churn", "bundles") and deletes:
        passing = rng.integers(0, SIZE, (2, 15_000))
        ends = np.hstack([ends, passing, passing])
        deltas = np.append(deltas, np.repeat([1, -1], passing.shape[1]))
    src, dst = np.where(rng.random(len(deltas)) < 0.5, ends, ends[::-1])
    log = pa.table({"src": src, "dst": dst, "delta": deltas})
    parts = np.array_split(rng.permutation(len(log)), BUNDLES if form == "bundles" else 1)
    return [log.take(rows) for rows in parts]


def answer(query, bundles):
    """Each bundle's sketch goes through its bytes before they are added up."""
    context = None
    for stage in query._stages():
        total = stage.sketch.empty_like()
        for bundle in bundles:
            sketch = stage.sketch.empty_like()
            sketch.add_batch(stages.route_batch(stage, context, bundle), stage.both_ends)
            total.merge(type(sketch).from_bytes(sketch.to_bytes()))
        context = stages.decode_stage(stage, context, [total], query.negative)
        if context.is_finished:
            break
    return context.last_result


@pytest.fixture(params=SEEDS)
def form(request):
    return request.param


@pytest.fixture
def options(form, representation):
    return {"seed": SEEDS[form], "representation": representation}


def test_spanners(form, options):
    ends, true = graph_of(options["seed"])
    queries = [
        gs.Spanner(2, **options),
        gs.Spanner(3, **options),
        gs.Spanner(3, method="baswana-sen", **options),
        gs.Spanner(4, method="contraction", **options),
        gs.Spanner(4, method="insert-only", **options),
        gs.AdditiveSpanner(5, **options),
    ]
    for query in queries:
        deletes = getattr(query, "method", None) != "insert-only"
        spanner = answer(query, bundles_of(form, ends, deletes))
        plain = answer(query, bundles_of("plain", ends))
        assert (true[spanner.table["src"].to_numpy(), spanner.table["dst"].to_numpy()] == 1).all()
        assert spanner.summary.get("stretch") == plain.summary.get("stretch")
        assert spanner.summary.get("additive", 0) <= plain.summary.get("additive", 0) + 2
        most = true * spanner.summary.get("stretch", 1) + spanner.summary.get("additive", 0)
        assert (csgraph.dijkstra(spanner.to_scipy()) <= most).all()
        assert len(spanner.table) <= min(1.2 * len(plain.table), 0.2 * ends.shape[1])


def test_distances_diameter_and_girth(form, options):
    ends, true = graph_of(options["seed"])
    bundles = bundles_of(form, ends)
    pairs = np.random.default_rng(0).integers(0, SIZE, (200, 2))
    result = answer(gs.Distances(pairs.tolist(), **options), bundles)
    lower, upper = (result.table[bound].to_numpy() for bound in ("lower", "upper"))
    assert result.summary["stretch"] == 3
    assert ((lower <= true[*pairs.T]) & (true[*pairs.T] <= upper) & (upper <= 3 * lower)).all()

    bounds = answer(gs.Diameter(**options), bundles).summary
    assert bounds["upper"] / 3 <= bounds["lower"] <= true.max() <= bounds["upper"]
    bounds = answer(gs.Girth(**options), bundles).summary
    assert bounds["lower"] == 3 <= bounds["upper"] <= 4


def test_a_sparse_graph_has_exact_distances(form, options):
    ends = graph_of(options["seed"])[0][:, ::8]
    true = csgraph.dijkstra(matrix_of(SIZE, *ends, np.ones(ends.shape[1])))
    bounds = answer(gs.Diameter(**options), bundles_of(form, ends)).summary
    assert bounds["lower"] == bounds["upper"] == true[true < np.inf].max()


def test_subgraph_fractions(form, options):
    ends, true = graph_of(options["seed"])
    adjacency = (true == 1).astype(float)
    degrees = adjacency.sum(axis=1)
    triangles = (adjacency @ adjacency * adjacency).sum() / 6
    with_an_edge = ends.shape[1] * (SIZE - 2) - (degrees * (degrees - 1) / 2).sum() + triangles

    query = gs.SubgraphFraction(eps=0.1, **options)
    figures = answer(query, bundles_of(form, ends)).summary
    plain = answer(query, bundles_of("plain", ends)).summary
    assert not figures["exact"]
    assert figures["fraction"] == pytest.approx(triangles / with_an_edge, abs=0.1)
    assert figures["upper"] - figures["lower"] <= 1.2 * (plain["upper"] - plain["lower"])
