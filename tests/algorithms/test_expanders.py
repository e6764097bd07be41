"""Power cut sparsifiers, expander decompositions and their oracle, against exact answers."""

import functools
import itertools
import pickle

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph

from beam_graphsketch.algorithms.expanders import decomposition, distance_hierarchy
from beam_graphsketch.algorithms.framework.stages import run
from beam_graphsketch.algorithms.sparsifiers import power_cut
from beam_graphsketch.errors import InputError, NegativeMultiplicityError
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.spectral.conductance import Cluster, conductance_bound
from beam_graphsketch.transforms.queries.expanders import ExpanderDecomposition, PowerCutSparsifier
from tests.support.helpers import SHARED_DATA, clique, table_of


def symmetric(pairs, weights=1.0):
    size = pairs.max() + 1
    half = sp.csr_array((np.ones(len(pairs)) * weights, tuple(pairs.T)), shape=(size, size))
    return half + half.T


@functools.cache
def planted(*sizes, between=0.002):
    block = np.repeat(np.arange(len(sizes)), sizes)
    probabilities = np.where(block[:, None] == block, 0.9, between)
    return np.argwhere(
        np.triu(np.random.default_rng(0).random(probabilities.shape) < probabilities, 1)
    )


def pairs_of(graph):
    return np.array(nx.convert_node_labels_to_integers(graph).edges)


def log_of(pairs, weights=1.0, copies=1):
    """The edges, and a fifth as many that come in one table and go in the next."""
    passing = np.random.default_rng(1).integers(0, pairs.max() + 1, (2, len(pairs) // 5))
    ones, one = np.ones(len(pairs), int), np.ones(passing.shape[1], int)
    names = ["src", "dst", "delta", "weight"]
    return [
        pa.table([*passing, one, 1.0 * one], names),
        pa.table([*pairs.T, ones * copies, ones * weights], names),
        pa.table([*passing[::-1], -one, 1.0 * one], names),
    ]


def exact_conductance(matrix, members):
    inside, volumes = matrix[members][:, members].toarray(), matrix.sum(axis=1)[members]
    sides = np.array(list(itertools.product([0, 1], repeat=len(members)))[1:-1])
    smaller = np.minimum(sides @ volumes, (1 - sides) @ volumes)
    return (((sides @ inside) * (1 - sides)).sum(axis=1) / smaller).min(initial=1)


def proved_conductance(matrix, members):
    """Exact for a tiny cluster, and Cheeger's bound by a dense solver for others."""
    if len(members) <= 14:
        return exact_conductance(matrix, members) if len(members) > 1 else 1.0
    scale = matrix.sum(axis=1)[members] ** -0.5
    laplacian = csgraph.laplacian(matrix[members][:, members]).toarray() * scale * scale[:, None]
    return scipy.linalg.eigvalsh(laplacian, subset_by_index=[1, 1])[0] / 2


def assert_decomposes(result, matrix, eps, conductance):
    labels, bounds = (result.table[name].to_numpy() for name in ("cluster", "conductance"))
    edges = matrix.tocoo()
    fraction = edges.data[labels[edges.row] != labels[edges.col]].sum() / edges.data.sum()
    assert fraction <= eps
    assert result.summary["cut_fraction"] == pytest.approx(fraction, abs=eps / 10)
    assert result.summary["clusters"] == len(set(labels))
    assert result.summary["conductance"] == bounds.min() >= conductance
    assert result.summary["passes"] == 1
    for label in set(labels):
        members = np.flatnonzero(labels == label)
        assert members[0] == label
        assert bounds[members].max() <= proved_conductance(matrix, members) + 1e-12


@pytest.mark.parametrize("kind", ["plain", "weighted", "repeated"])
def test_power_sparsifier_keeps_every_cut_of_a_cluster(kind, representation):
    pairs, rng, eps, delta = planted(600, 30), np.random.default_rng(2), 0.3, 0.4
    weights = np.exp(rng.normal(0, 2, len(pairs))) if kind == "weighted" else 1.0
    copies = np.where(rng.random(len(pairs)) < 0.001, 10**6, 1) if kind == "repeated" else 1
    stages = power_cut.stages(eps, delta, representation=representation)
    sparse = run(stages, log_of(pairs, weights, copies)).to_scipy()
    full = symmetric(pairs, weights * copies)
    assert ((sparse != 0) > (full != 0)).nnz == 0
    assert sparse.nnz <= 0.2 * full.nnz
    for share in (0.05, 0.4, 1):
        inside = np.flatnonzero(rng.random(630) < share)
        true, got = (csgraph.laplacian(x[inside][:, inside]).toarray() for x in (full, sparse))
        allowed = delta * true + eps * np.diag(full.sum(axis=1)[inside])
        assert np.abs(scipy.linalg.eigvalsh(got - true, allowed)).max() <= 0.7


def test_power_sparsifier_does_not_depend_on_the_representation():
    log = log_of(planted(300), copies=3)
    exact, sketched = (
        run(power_cut.stages(0.5, 0.5, representation=one), log).table for one in ("auto", "sketch")
    )
    assert exact["src"] == sketched["src"]
    assert exact["weight"].to_numpy() == pytest.approx(sketched["weight"].to_numpy())
    assert 300 * 40 / 2 <= len(exact) <= 300 * 30


def test_the_proved_rate_shrinks_a_graph_that_is_dense_enough():
    pairs = planted(800)
    result = run(power_cut.stages(0.99, 0.99, oversampling="proved"), log_of(pairs))
    assert len(result.table) <= 0.4 * len(pairs)
    assert result.to_scipy().sum(axis=1) == pytest.approx(symmetric(pairs).sum(axis=1), rel=0.3)


def test_a_sparse_graph_is_its_own_power_sparsifier(representation):
    log = table_of([("a", "b", 2), ("b", "c", 1), ("c", "d", 1), ("d", "c", -1)])
    result = run(power_cut.stages(0.3, representation=representation), [log])
    assert result.table.to_pydict() == {"src": ["a", "b"], "dst": ["b", "c"], "weight": [2, 1]}
    assert "too sparse" in result.summary["note"]


@pytest.mark.parametrize("size", [2, 5, 12, 15, 16])
def test_conductance_bounds_hold_and_are_exact_when_tiny(size):
    rng = np.random.default_rng(size)
    pairs = pairs_of(nx.complete_graph(size + 3))
    matrix = symmetric(pairs, weights := np.exp(rng.normal(0, 2, len(pairs))))
    whole = Cluster.whole(Graph(size + 3, *pairs.T.copy(), weights), matrix.sum(axis=1))
    cluster = next(whole.parts((np.arange(size + 3) >= size).astype(int)))
    exact, bound = exact_conductance(matrix, cluster.members), conductance_bound(cluster, rng)
    assert bound == pytest.approx(exact) if size <= 14 else exact / 4 <= bound <= exact


GRAPHS = {
    "planted": (lambda: planted(300, 200, 100, 20), 4, 0.1),
    "barbell": (lambda: pairs_of(nx.barbell_graph(200, 0)), 2, 0.2),
    "grid": (lambda: pairs_of(nx.grid_2d_graph(30, 30)), None, 0.003),
    "caves": (lambda: pairs_of(nx.connected_caveman_graph(30, 8)), 30, 0.4),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_decomposition(name, representation):
    make, clusters, conductance = GRAPHS[name]
    result = run(decomposition.stages(0.1, representation=representation), log_of(pairs := make()))
    assert_decomposes(result, symmetric(pairs), 0.1, conductance)
    assert clusters in (None, result.summary["clusters"])


def test_decomposition_of_facebook():
    if not (path := SHARED_DATA / "facebook_combined.txt").exists():
        pytest.skip("the data set is not here")
    pairs = np.loadtxt(path, int)
    assert_decomposes(run(decomposition.stages(0.1), log_of(pairs)), symmetric(pairs), 0.1, 0.01)


def test_many_small_sets_are_trimmed_from_an_expander():
    graph = nx.random_regular_graph(10, 1000, seed=0)
    for at in range(100):
        members = range(1000 + 6 * at, 1006 + 6 * at)
        graph.add_edges_from([*itertools.combinations(members, 2), (at, members[0])])
    result = run(decomposition.stages(0.1), log_of(pairs := pairs_of(graph)))
    assert_decomposes(result, symmetric(pairs), 0.1, 0.1)
    assert result.summary["clusters"] == 101


@pytest.mark.parametrize("heavy", ["weights", "copies"])
def test_capacities_decide_the_clusters(heavy):
    pairs = planted(240)
    capacities = np.where(pairs[:, 0] // 20 == pairs[:, 1] // 20, 1000, 1)
    result = run(decomposition.stages(0.1), log_of(pairs, **{heavy: capacities}))
    assert_decomposes(result, symmetric(pairs, capacities), 0.1, 0.2)
    assert result.table["cluster"].to_pylist() == (np.arange(240) // 20 * 20).tolist()


def test_a_hundred_thousand_vertices():
    ends = np.random.default_rng(0).integers(0, 50_000, (2, 300_000))
    ends[:, ::2] += 50_000
    result = run(decomposition.stages(0.05), [pa.table([*ends], ["src", "dst"])])
    assert sorted(map(len, result.to_sets()))[-2] > 49_000
    assert result.summary["conductance"] >= 0.02


def test_check(representation):
    log, matrix = log_of(pairs := planted(300, 200)), symmetric(pairs)

    def check(labels):
        given = pa.table({"vertex": np.arange(len(labels)), "cluster": labels})
        return run(decomposition.stages(0.1, given, representation=representation), log)

    names = pa.array(["b"] * 300 + ["a"] * 250).dictionary_encode()
    assert_decomposes(good := check(names), matrix, 0.1, 0.2)
    assert good.summary["within_eps"]
    assert_decomposes(merged := check([7] * 500), matrix, 0.1, 0)
    assert merged.summary["conductance"] < 0.01
    mixed = check(np.arange(500) % 2).summary
    assert mixed["cut_fraction"] == pytest.approx(0.5, abs=0.02)
    assert not mixed["within_eps"]
    with pytest.raises(InputError, match=r"no cluster for 1 .* such as 499"):
        check([0] * 499)


def test_text_ids_loops_and_components(representation):
    log = [table_of([*clique("abc"), *clique("xy"), ("q", "q", 1)])]
    stages = functools.partial(decomposition.stages, 0.1, representation=representation)
    result = run(pickle.loads(pickle.dumps(stages())), log)
    assert result.to_dict() == dict(zip("abcqxy", "aaaqxx", strict=True))
    assert result.summary["conductance"] == 1
    result = run(stages(dict(zip("abcqxy", "111122", strict=True))), log)
    assert (result.summary["conductance"], result.summary["cut_fraction"]) == (1, 0)
    assert run(stages(dict.fromkeys("abcqxy", 0)), log).summary["conductance"] == 0


def everything(*findings_bounds_stretch):
    return findings_bounds_stretch


@pytest.mark.parametrize("log", [[], [table_of([(1, 2, 1), (2, 1, -1)])]], ids=["empty", "undone"])
def test_no_edges(log, representation):
    options = {"representation": representation}
    assert len(run(power_cut.stages(0.3, **options), log).table) == 0
    for check in (None, {1: 0, 2: 1}):
        summary = run(decomposition.stages(0.3, check, **options), log).summary
        assert (summary["clusters"], summary["cut_fraction"]) == (2 * len(log), 0)
    _, bounds, stretch = run(distance_hierarchy.stages(everything, **options), log)
    lower, upper = bounds(*np.array([[0, 0], [0, 1]])[:, : 2 * len(log)])
    assert (lower.tolist(), upper.tolist(), stretch) == ([0, np.inf] * len(log),) * 2 + (1,)


def test_negative_edges(representation):
    log = [table_of([*clique(range(4)), *clique(range(4, 8)), (0, 7, -1)])]
    stages = decomposition.stages(0.1, representation=representation)
    with pytest.raises(NegativeMultiplicityError):
        run(stages, log)
    summary = run(stages, log, "ignore").summary
    assert (summary["clusters"], summary["negative_edges"]) == (2, 1)
    assert summary["conductance"] == pytest.approx(2 / 3)


@pytest.mark.parametrize("spread", [0, 0.3, 3])
@pytest.mark.slow
def test_oracle_bounds_hold(spread, representation):
    apart = pairs_of(nx.path_graph(5)) + 750
    pairs = np.vstack([planted(400, 300, 30, 20, between=0.0002), apart])
    weights = np.exp(np.random.default_rng(0).normal(0, spread, len(pairs)))
    stages = distance_hierarchy.stages(everything, representation=representation)
    context, bounds, stretch = run(stages, log_of(pairs, weights, copies=2))
    sources, numbers = np.arange(4, 755, 25), context.vertices.order
    true = csgraph.dijkstra(symmetric(pairs, weights), indices=sources).ravel()
    lower, upper = bounds(np.repeat(numbers[sources], 755), np.tile(numbers, len(sources)))
    assert (lower <= true * (1 + 1e-12)).all()
    assert (true <= upper * (1 + 1e-12)).all()
    assert (upper <= stretch * lower * (1 + 1e-12)).all()
    assert stretch <= 8
    if spread == 0:
        assert (lower < upper).any()


def test_oracle_contracts_clusters_of_clusters():
    block = np.arange(3000) // 60
    probabilities = np.where(block[:, None] == block, 1, 0.002)
    pairs = np.argwhere(
        np.triu(np.random.default_rng(0).random(probabilities.shape) < probabilities, 1)
    )
    stages = distance_hierarchy.stages(everything, edges=1, representation="sketch")
    context, bounds, stretch = run(stages, log_of(pairs))
    true, numbers = csgraph.dijkstra(symmetric(pairs), indices=0), context.vertices.order
    lower, upper = bounds(np.full(3000, numbers[0]), numbers)
    assert ((lower <= true) & (true <= upper) & (upper <= stretch * lower)).all()
    assert 1 < stretch <= 12


@pytest.mark.parametrize(
    ("query", "arguments"),
    [
        (PowerCutSparsifier, {"eps": 1}),
        (PowerCutSparsifier, {"delta": 0}),
        (PowerCutSparsifier, {"oversampling": -1}),
        (ExpanderDecomposition, {"eps": "small"}),
        (ExpanderDecomposition, {"oversampling": "proved"}),
        (ExpanderDecomposition, {"check": "clusters.csv"}),
        (ExpanderDecomposition, {"check": {1: None}}),
        (ExpanderDecomposition, {"check": {1: []}}),
        (ExpanderDecomposition, {"check": {1.5: 1}}),
        (ExpanderDecomposition, {"check": pa.table({"vertex": [1]})}),
        (ExpanderDecomposition, {"check": pa.table({"vertex": [1, 1], "cluster": [1, 2]})}),
    ],
)
def test_bad_arguments(query, arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        query(**arguments)
