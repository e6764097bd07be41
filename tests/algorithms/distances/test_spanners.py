"""The stretch of every edge against SciPy's distances, and the size beside it."""

import functools

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from scipy.sparse import csgraph, csr_array

import beam_graphsketch as gs
from beam_graphsketch.algorithms.distances import spanners
from beam_graphsketch.algorithms.distances.neighbor_recovery import Unread, recover_edges
from beam_graphsketch.algorithms.distances.spanner_clusters import Arcs
from beam_graphsketch.algorithms.distances.spanner_insert_only import SpannerStore
from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.algorithms.framework.edge_chunks import edges_in
from beam_graphsketch.io.edges.read_edges import read_pairs
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import class_width, classes_of
from beam_graphsketch.sketches.ingest.updates import table_of_rows
from tests.support.helpers import SHARED_DATA, clique, exact_graph, logs

# Method, k, promised stretch, passes.
METHODS = [
    ("two-pass", 2, 3, 2),
    ("two-pass", 3, 7, 2),
    ("two-pass", 5, 31, 2),
    ("baswana-sen", 2, 3, 2),
    ("baswana-sen", 3, 5, 3),
    ("baswana-sen", 5, 9, 5),
    ("contraction", 2, 5, 2),
    ("contraction", 4, 17, 3),
    ("contraction", 8, 53, 4),
    ("insert-only", 2, 5, 1),
    ("insert-only", 4, 9, 1),
    ("insert-only", 7, 13, 1),
]
TUTTE_12_CAGE = [17, 27, -13, -59, -35, 35, -11, 13, -53, 53, -27, 21, 57, 11, -21, -57, 59, -17]
FAMILIES = {
    "path of cliques": lambda: nx.connected_caveman_graph(25, 12),
    "star": lambda: nx.star_graph(300),
    "high girth": lambda: nx.LCF_graph(126, TUTTE_12_CAGE, 7),
    "disconnected": lambda: nx.disjoint_union_all(
        [nx.complete_graph(40), nx.cycle_graph(30), nx.grid_graph([9, 9])]
    ),
    "bipartite": lambda: nx.complete_bipartite_graph(20, 200),
    "geometric": lambda: nx.random_geometric_graph(300, 0.15, seed=1),
    "random": lambda: nx.gnp_random_graph(300, 0.03, seed=1),
}


@functools.cache
def edges_of(family):
    return np.array(FAMILIES[family]().edges).T


def log_of(ends, weights=None, churn=True):
    """With every fifth edge twice, and as many others again that come and go."""
    rng, (src, dst) = np.random.default_rng(0), ends
    weights = np.ones(len(src)) if weights is None else weights
    extra = rng.integers(0, ends.max() + 1, (2, len(src) * churn))
    columns = {
        "src": np.r_[src, extra[0], extra[1]],
        "dst": np.r_[dst, extra[1], extra[0]],
        "delta": np.r_[1 + (np.arange(len(src)) % 5 == 0), np.repeat([1, -1], extra.shape[1])],
        "weight": np.tile(weights, 1 + 2 * churn),
    }
    return pa.table(columns).take(rng.permutation(len(columns["src"])))


def answer(query, log):
    return stages.run(query._stages(), log.to_batches(5000) or [log], query.negative)


def matrix_of(size, src, dst, weights):
    half = csr_array((weights, (np.int32(src), np.int32(dst))), shape=(size, size))
    return half + half.T


def stretch_of(spanner, ends, weights=None):
    """Also checks that its edges are the graph's, each once and with its weight."""
    size, weights = ends.max() + 1, np.ones(ends.shape[1]) if weights is None else weights
    src, dst, kept = (column.to_numpy() for column in spanner.table.columns)
    assert np.array_equal(matrix_of(size, *ends, weights)[src, dst], kept)
    assert len(set(zip(src, dst, strict=True))) == len(src)
    distances = csgraph.dijkstra(matrix_of(size, src, dst, kept))
    return (distances[ends[0], ends[1]] / weights).max()


def recover_half(context, blocks):
    """Forgets every second edge, so that even a small graph needs the later passes."""
    found = recover_edges(context, blocks)
    chunks = [chunk.take(np.arange(0, len(chunk), 2)) for chunk in found.chunks]
    masks = np.full(len(found.nodes), 2**64 - 1, np.uint64)
    unread = Unread(masks, np.zeros(len(context.vertices), np.uint8))
    return found._replace(chunks=chunks, unread=unread)


@pytest.mark.parametrize(("method", "k", "promise", "passes"), METHODS)
def test_every_edge_keeps_the_promise(method, k, promise, passes, representation, monkeypatch):
    for seed, family in enumerate([*FAMILIES] * 2):
        is_whole = seed < len(FAMILIES)
        monkeypatch.setattr(spanners, "recover_edges", recover_edges if is_whole else recover_half)
        ends = edges_of(family)
        query = gs.Spanner(k, method=method, seed=seed, representation=representation)
        spanner = answer(query, log_of(ends, churn=method != "insert-only"))
        assert stretch_of(spanner, ends) <= spanner.summary["stretch"] == promise
        assert spanner.summary["passes"] == (1 if is_whole else passes)


@pytest.mark.parametrize("weights", [[1.0], [0.1, 1.0, 1.2]])
def test_the_last_pass_collects_only_what_the_first_may_have_missed(weights, representation):
    """Each vertex of the dense block has pendant vertices, whose edges the first pass recovers."""
    rng = np.random.default_rng(3)
    dense = np.argwhere(np.triu(rng.random((500, 500)) < 0.8, 1))
    ends = np.vstack([dense, np.column_stack([np.arange(3000) % 500, 500 + np.arange(3000)])]).T
    log = log_of(ends, rng.choice(weights, ends.shape[1]), churn=False)
    first, _ = gs.Spanner(representation=representation)._stages()
    sketch = first.sketch.empty_like()
    sketch.update_batch(log)
    context = stages.decode_stage(first, None, [sketch], "error")
    state = context.last_result
    edges = context.vertices.edges_of_updates(log)
    arcs = Arcs.of(state.nodes, edges, classes_of(edges.payloads, class_width(0.5)))
    is_collected = state.unread.may_hold(arcs)
    carried = Edges.concatenate([edges_in(chunk) for chunk in context.carried[state.tree_chunks :]])
    is_carried = np.isin(context.vertices.hashes_of(edges), context.vertices.hashes_of(carried))
    assert len(carried.src) == is_carried.sum() > 3000
    assert (is_carried | is_collected).all()
    # An edge is both only if it was peeled from an IBLT that could not be emptied.
    assert not is_collected[np.maximum(log["src"], log["dst"]) >= 500].any()
    assert (is_carried & is_collected).sum() < 0.1 * is_carried.sum()


@pytest.mark.parametrize(("method", "k", "promise", "_"), METHODS[::3] + METHODS[4::3])
def test_a_dense_graph_shrinks(method, k, promise, _, representation):
    ends = np.argwhere(np.triu(np.random.default_rng(1).random((500, 500)) < 0.8, 1)).T
    query = gs.Spanner(k, method=method, representation=representation)
    spanner = answer(query, log_of(ends, churn=method != "insert-only"))
    assert stretch_of(spanner, ends) <= promise
    assert len(spanner.table) <= (1.5 * 500**1.5 if method == "insert-only" else 10 * 500)


@pytest.mark.parametrize(("method", "k", "promise", "_"), METHODS[::3])
@pytest.mark.parametrize("spread", [3, 1e200])
def test_weights_of_any_range(method, k, promise, _, spread, representation):
    rng = np.random.default_rng(2)
    ends = np.argwhere(np.triu(np.ones((200, 200)), 1)).T
    weights = spread ** rng.uniform(-0.5, 0.5, ends.shape[1])
    query = gs.Spanner(k, method=method, eps=0.5, representation=representation)
    spanner = answer(query, log_of(ends, weights, method != "insert-only"))
    assert stretch_of(spanner, ends, weights) <= spanner.summary["stretch"] <= 1.5 * promise
    assert spread > 3 or len(spanner.table) < 0.6 * len(weights)


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="the public graphs are not here")
@pytest.mark.parametrize("name", ["ca-GrQc.txt", "facebook_combined.txt", "DSJC1000.5.col"])
def test_real_graphs(name):
    pairs = np.sort([column.to_numpy() for column in read_pairs(SHARED_DATA / name).columns], 0)
    ends = np.unique(pairs[:, pairs[0] != pairs[1]], axis=1)
    for method, k, promise, _ in METHODS[::3]:
        spanner = answer(gs.Spanner(k, method=method), log_of(ends, churn=False))
        matrix, rows = spanner.to_scipy(), np.searchsorted(spanner.vertices.to_numpy(), ends)
        within = np.packbits(np.eye(matrix.shape[0], dtype=bool), axis=1)
        for _ in range(promise):
            within |= np.bitwise_or.reduceat(within[matrix.indices], matrix.indptr[:-1])
        assert (within[rows[0], rows[1] >> 3] & 128 >> (rows[1] & 7)).all()
        assert len(spanner.table) < ends.shape[1]


@settings(max_examples=25)
@given(log=logs())
def test_any_ids_and_multiplicities(log, representation):
    graph, options = exact_graph(log), {"representation": representation}
    for query in (gs.Spanner(3, method="baswana-sen", **options), gs.AdditiveSpanner(2, **options)):
        spanner = answer(query, table_of_rows(log))
        kept, bound = spanner.to_networkx(), spanner.summary.get("additive", 4) + 1
        assert set(kept) == set(graph)
        assert all(graph.has_edge(*edge) for edge in kept.edges)
        assert all(nx.shortest_path_length(kept, *edge) <= bound for edge in graph.edges)


@pytest.mark.parametrize("d", [2, 5, 15])
@pytest.mark.parametrize("family", FAMILIES)
def test_additive(family, d, representation):
    ends = edges_of(family)
    size = ends.max() + 1
    spanner = answer(gs.AdditiveSpanner(d, seed=d, representation=representation), log_of(ends))
    true = csgraph.dijkstra(matrix_of(size, *ends, np.ones(ends.shape[1])))
    got = csgraph.dijkstra(spanner.to_scipy())
    assert np.array_equal(np.isinf(true), np.isinf(got))
    assert np.isfinite(stretch_of(spanner, ends))
    assert (got[got < np.inf] - true[got < np.inf]).max() <= spanner.summary["additive"]
    assert spanner.summary["additive"] <= 3 * size * (1 + np.log(d)) / d
    assert len(spanner.table) <= d * size
    assert spanner.summary["passes"] == 1


def test_merged_shards_do_not_compound_the_stretch():
    ends = edges_of("geometric")
    (stage,), total = gs.Spanner(2, method="insert-only")._stages(), SpannerStore(2, 0.5, 0)
    for batch in log_of(ends, churn=False).to_batches(700):
        shard = total.empty_like()
        shard.update_batch(batch)
        shard.prune()
        total = SpannerStore.from_bytes(shard.to_bytes()).merge(total)
        total.prune()
    assert stretch_of(stages.decode_stage(stage, None, [total], "error").last_result, ends) <= 5


def test_negative_edges(representation):
    log = table_of_rows([*clique(range(6)), (2, 9, -1), (9, 10, 1)])
    with pytest.raises(gs.NegativeMultiplicityError, match=r"\(2, 9\)"):
        answer(gs.Spanner(representation=representation), log)
    spanner = answer(gs.Spanner(negative="ignore", representation=representation), log)
    assert spanner.summary["negative_edges"] == 1
    assert nx.number_connected_components(spanner.to_networkx()) == 2
    with pytest.raises(gs.InputError, match="use the method 'two-pass'"):
        answer(gs.Spanner(method="insert-only"), log)


def test_a_group_that_gives_no_edge_raises():
    """With one column about a tenth of the groups fail, and there are hundreds."""
    query = gs.Spanner(representation="sketch", sketch_columns=1)
    with pytest.raises(gs.DecodeError, match="more sketch columns"):
        answer(query, log_of(np.array(nx.gnp_random_graph(400, 0.3, seed=1).edges).T))


@pytest.mark.parametrize(
    ("make", "problem"),
    [
        (lambda: gs.Spanner(1), "k must be"),
        (lambda: gs.Spanner(2, eps=0), "eps must be"),
        (lambda: gs.Spanner(2, method="greedy"), "method must be"),
        (lambda: gs.AdditiveSpanner(0), "d must be"),
        (lambda: gs.BreadthFirstLayers(1, 101), "depth must be"),
        (lambda: gs.BreadthFirstLayers(None, 1), "null"),
        (lambda: gs.Distances([(1.5, 2)]), "src"),
    ],
)
def test_parameters_are_refused_at_once(make, problem):
    with pytest.raises(gs.InputError, match=problem):
        make()
