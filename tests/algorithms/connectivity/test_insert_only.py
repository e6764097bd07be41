"""The stores for logs without deletions, alone, merged, and as a CombineFn."""

import functools
import itertools

import apache_beam as beam
import networkx as nx
import numpy as np
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import insert_only_store, stages
from tests.support.cut_cases import (
    ODD_LOGS,
    answer,
    as_text,
    assert_certifies,
    assert_lightest,
    assert_sides,
    assert_whole,
    cuts_of,
    edge_connected,
    edges_of,
    exact_edges,
    filled,
    graph_of,
    labelled,
    log_of,
    random_log,
    table_of,
)
from tests.support.helpers import collect, untyped

ONLY = {"method": "insert-only"}
KINDS = ["forest", "minimum-forest", "bipartite", "edge", "vertex"]
LOGS = ODD_LOGS | {
    f"random {seed}": random_log(seed, 10, 0.1 + seed / 12, [(1,), (0.5, 2)][seed % 2], (1, 1, 2))
    for seed in range(8)
}


@pytest.fixture(autouse=True)
def _stores_that_pick_often(monkeypatch):
    monkeypatch.setattr(insert_only_store, "_MIN_BUFFERED_EDGES", 8)


def whole(query, log):
    return answer(query, log, 3)


def merged(query, log, shards=9):
    """Shards cross a shuffle in fragments of a few edges, which are merged in no order."""
    (stage,), rng = query._stages(), np.random.default_rng(0)
    parts = [
        filled(stage.sketch.empty_like(), log[at::shards]) for at in range(min(shards, len(log)))
    ]
    most = max(128, 4 * len(log) // shards)
    fragments = [fragment for part in parts for fragment in part.split(4)[0].fragments(most)]
    total = stage.sketch.empty_like()
    for at in rng.permutation(len(fragments)):
        total.merge(total.from_bytes(fragments[at].to_bytes()))
    fragments = [total.from_bytes(fragment.to_bytes()) for fragment in total.fragments(most)]
    result = stages.decode_stage(stage, None, fragments[::-1], "error").last_result
    assert result.summary["updates"] == sum(row[0] != row[1] or row[2] > 0 for row in log)
    return result


either_way = pytest.mark.parametrize("ask", [whole, merged])


@either_way
@pytest.mark.parametrize("name", LOGS)
def test_every_store(name, ask):
    log, k = LOGS[name], 2 + len(LOGS[name]) % 3
    graph = graph_of(log)
    found = ask(gs.ConnectedComponents(**ONLY), log).to_dict()
    assert found == labelled(nx.connected_components(graph))
    assert_lightest(edges_of(ask(gs.SpanningForest(minimum=True, **ONLY), log)), graph, 0)
    assert_sides(ask(gs.Bipartition(**ONLY), log).to_dict(), graph)
    assert_whole(ask(gs.CutSparsifier(**ONLY), log), graph)
    for method in ("insert-only", "refinement"):
        assert_certifies(ask(gs.ConnectivityCertificate(k, method=method), log), graph, k)
        found = ask(gs.KConnectedComponents(k, method=method), log).to_dict()
        assert found == edge_connected(graph, k)


@functools.cache
def tied_cliques():
    graph = nx.disjoint_union_all([nx.complete_graph(160)] * 2)
    graph.add_edges_from([(0, 160), (1, 161)])
    return graph, log_of(graph)


@pytest.mark.parametrize("method", ["insert-only", "refinement"])
def test_a_certificate_store_stays_small(method):
    _, log = tied_cliques()
    store = filled(gs.KConnectedComponents(1, method=method)._stages()[0].sketch, log)
    assert store.prune().graph.edge_count < (320 if method == "insert-only" else 0.9 * len(log))
    found = merged(gs.KConnectedComponents(3, method=method), log).to_sets()
    assert found == [set(range(160)), set(range(160, 320))]


@pytest.mark.parametrize("shards", [2, 24])
@pytest.mark.slow
def test_merges_do_not_compound_the_error_of_a_sparsifier(shards):
    """At the calibrated rates, which miss eps for fewer than 1 seed in 100."""
    graph, log = tied_cliques()
    result = merged(gs.CutSparsifier(0.6, **ONLY), log, shards)
    sides = np.vstack([np.eye(320), np.tri(320)[:-1]])
    assert cuts_of(result.to_networkx(), sides) == pytest.approx(cuts_of(graph, sides), rel=0.6)
    assert len(result.table) < 0.3 * len(log)


def exact_blocks(graph, k):
    """The largest sets of over k vertices of which no k - 1 others part any two, by brute force."""
    together = nx.complete_graph(graph)
    for lost in (one for size in range(k) for one in itertools.combinations(graph, size)):
        labels = labelled(nx.connected_components(nx.restricted_view(graph, lost, [])))
        pairs = itertools.combinations(labels, 2)
        together.remove_edges_from(pair for pair in pairs if labels[pair[0]] != labels[pair[1]])
    blocks = [frozenset(block) for block in nx.find_cliques(together) if len(block) > k]
    return {*blocks, *(frozenset([one]) for one in set(graph).difference(*blocks))}


@either_way
@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_vertex_connectivity(k, ask):
    for name in ("empty", "loop", "parallel", "text", "random 1", "random 4", "random 5"):
        graph = graph_of(LOGS[name])
        expected = exact_blocks(graph, k)
        found = ask(gs.KConnectedComponents(k, vertex=True), LOGS[name]).to_sets()
        assert sorted(map(sorted, found)) == sorted(map(sorted, expected))
        kept = ask(gs.ConnectivityCertificate(k, vertex=True), LOGS[name])
        assert exact_blocks(kept.to_networkx(), k) == expected
        assert edges_of(kept).items() <= dict.fromkeys(exact_edges(graph), 1).items()
        assert len(kept.table) <= k * len(graph)


@pytest.mark.parametrize("k", [2, 3, 4])
def test_blocks_that_share_their_smallest_ids_get_labels_of_their_own(k):
    blocks = [{*range(k - 1), own, own + 1} for own in range(10, 30, 2)]
    log = [(*pair, 1, 1.0) for block in blocks for pair in itertools.combinations(block, 2)]
    result = whole(gs.KConnectedComponents(k, vertex=True), log)
    assert sorted(map(sorted, result.to_sets())) == list(map(sorted, blocks))
    rows = {tuple(row.values()) for row in result.table.to_pylist()}
    assert all((label, label) in rows for _, label in rows)
    assert (0, 0) in rows
    assert result.summary["components"] == 10


@pytest.mark.parametrize(
    ("query", "other"),
    [
        (gs.ConnectedComponents(**ONLY), "'sketch'"),
        (gs.SpanningForest(minimum=True, **ONLY), "'sketch'"),
        (gs.Bipartition(negative="ignore", **ONLY), "'sketch'"),
        (gs.ConnectivityCertificate(2, **ONLY), "'sketch'"),
        (gs.KConnectedComponents(2, method="refinement"), "'sketch'"),
        (gs.KConnectedComponents(2, vertex=True), "--semantics set"),
        (gs.CutSparsifier(**ONLY), "'two-pass'"),
        (gs.CutSparsifier(method="insert-only-two-pass"), "'two-pass'"),
    ],
)
def test_a_deletion_is_refused_and_the_way_out_is_named(query, other):
    with pytest.raises(gs.InputError, match=rf"deletes the edge \(2, 1\).*{other}"):
        whole(query, [(1, 2, 1, 1.0), (2, 1, -1, 1.0)])
    with pytest.raises(gs.InputError, match=other):
        query._stages()[0].sketch.update(2, 1, -1)


def heavy_edges(table):
    return table["weight"].to_numpy() > 1


def assert_keeps(kind, result, log):
    graph, kept = graph_of(log), result.to_networkx()
    assert sorted(kept) == sorted(graph)
    if kind is heavy_edges:
        heavy = graph_of([row for row in log if row[2] * row[3] > 1])
        assert edges_of(result) == exact_edges(heavy)
    elif kind == "edge":
        assert_certifies(result, graph, 3)
    elif kind == "vertex":
        assert exact_blocks(kept, 3) == exact_blocks(graph, 3)
        assert len(kept.edges) < 3 * len(graph)
    elif kind == "bipartite":
        assert_sides(whole(gs.Bipartition(), log_of(kept)).to_dict(), graph)
        assert len(kept.edges) <= len(graph)
    else:
        assert_lightest(edges_of(result), graph, 0 if kind == "minimum-forest" else np.inf)


@pytest.mark.parametrize("kind", [*KINDS, heavy_edges])
def test_the_combiner_through_its_coder(kind):
    log = as_text(random_log(0, 11, 0.6, (1, 2, 3)))
    combiner = gs.SparseCertificateFn(kind, 3 if kind in ("edge", "vertex") else 1)
    coder = combiner.get_accumulator_coder()

    def sent(accumulator):
        return coder.decode(coder.encode(accumulator))

    def shard(at):
        rows, accumulator = log[at::4], sent(combiner.create_accumulator())
        accumulator = combiner.add_inputs(accumulator, [table_of(rows)] if at % 2 else rows)
        return sent(combiner.compact(accumulator) if at < 2 else accumulator)

    total = combiner.merge_accumulators(map(shard, range(4)))
    assert_keeps(kind, combiner.extract_output(total), log)
    assert_keeps(kind, combiner.extract_output(sent(total)), log)
    assert len(combiner.extract_output(combiner.merge_accumulators([])).table) == 0


def test_the_combiner_globally_and_per_key():
    logs = {"a": random_log(0, 9, 0.7, (1, 2)), "b": as_text(random_log(1, 9, 0.7))}

    def build(p):
        keyed = p | untyped([(key, row) for key, log in logs.items() for row in log])
        each = keyed | beam.CombinePerKey(gs.SparseCertificateFn("edge", 3))
        rows = keyed | beam.FlatMapTuple(lambda key, row: [row] * (key == "a"))
        heavy = rows | beam.CombineGlobally(gs.SparseCertificateFn(heavy_edges))
        return (each, heavy | beam.Map(lambda result: ("heavy", result))) | beam.Flatten()

    found = dict(collect(build))
    assert_keeps(heavy_edges, found.pop("heavy"), logs["a"])
    for key, log in logs.items():
        assert_keeps("edge", found[key], log)


def test_the_combiner_refuses_what_it_cannot_use():
    with pytest.raises(gs.InputError, match="kind must be one of"):
        gs.SparseCertificateFn("tree")
    with pytest.raises(gs.InputError, match="k must be"):
        gs.SparseCertificateFn("edge", 0)
    for wrong in (lambda table: [0, 1], lambda table: True, lambda table: None):
        with pytest.raises(gs.InputError, match="True or False for each edge"):
            gs.SparseCertificateFn(wrong).apply([(1, 2), (2, 3)])


def test_a_function_is_never_asked_about_no_edges():
    combiner = gs.SparseCertificateFn(lambda table: [True for _ in range(len(table))])
    assert combiner.apply([(1, 1)]).vertices.to_pylist() == [1]
