"""Resistances against exact ones, and sparsifiers against all generalised eigenvalues."""

from fractions import Fraction
from itertools import combinations

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.algorithms.sparsifiers import spectral
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Subgraph
from beam_graphsketch.graphs.spectral.laplacian_solver import solutions
from beam_graphsketch.graphs.spectral.resistances import ResistanceRemainders
from beam_graphsketch.graphs.spectral.rows import COLUMNS, zero_rows
from beam_graphsketch.transforms.queries.spectral import SpectralSparsifier
from benchmarks import dense_graphs
from benchmarks.dense_graphs import SpectralErrors, laplacian, matrix_of_table
from benchmarks.spectral_accuracy import LanczosErrors
from tests.support.helpers import clique, table_of


def sparsified(log, eps=0.5, negative="error", **arguments):
    return stages.run(spectral.stages(eps, **arguments), [log], negative)


def whole(src, dst, weights):
    table = pa.table({"src": src, "dst": dst, "weight": weights})
    return Subgraph(table, pa.array(np.union1d(src, dst)))


def by_inverse(graph):
    inverse, src, dst = np.linalg.inv(laplacian(graph.matrix()) + 1), graph.src, graph.dst
    return inverse[src, src] + inverse[dst, dst] - 2 * inverse[src, dst]


def by_fractions(edges, size, src, dst):
    """Eliminates all other vertices in exact arithmetic."""
    weights = np.full((size, size), Fraction(0))
    for a, b, weight in edges:
        weights[a, b] = weights[b, a] = Fraction(weight)
    for vertex in set(range(size)) - {src, dst}:
        row = weights[vertex].copy()
        row[vertex] = weights[vertex] = weights[:, vertex] = Fraction(0)
        weights += np.outer(row, row) / row.sum()
    return float(1 / weights[src, dst])


def test_resistances_by_solves_and_by_projections():
    rng = np.random.default_rng(0)
    graph = dense_graphs.blocks(rng, [100, 60, 10], 0.7, [8, 1])
    graph = graph._replace(weights=1 + rng.pareto(1, len(graph.src)))
    subgraph, exact = whole(*graph[:3]), by_inverse(graph)
    solved = subgraph.resistances(graph.src[::40], graph.dst[::40])
    assert solved == pytest.approx(exact[::40], rel=1e-5)
    projected = subgraph.resistances(graph.src, graph.dst, eps=0.3)
    assert 0.01 < np.abs(projected / exact - 1).max() <= 0.3

    degrees, (src, dst, weights) = graph.matrix().sum(axis=1), graph[:3]
    local = 1 / degrees[src] + 1 / degrees[dst] - 2 * weights / degrees[src] / degrees[dst]
    remainders = ResistanceRemainders.of(
        Graph(170, src.copy(), dst.copy(), weights), 400, 0
    ).between(src, dst)
    assert remainders == pytest.approx(exact - local, rel=0.35)


def cliques_in_a_row(rng):
    return dense_graphs.blocks(rng, [12] * 60, 1, [1] * 59)


def faintly_joined(rng):
    """A small residual hides the error across its one weak cut from a solver that trusts it."""
    graph = dense_graphs.blocks(rng, [150, 150], 0.8, [1])
    is_across = graph.groups[graph.src] != graph.groups[graph.dst]
    return graph._replace(weights=np.where(is_across, 1e-4, 1.0))


def expander(rng):
    return dense_graphs.blocks(rng, [300], 0.2, [])


@pytest.mark.parametrize("family", [expander, faintly_joined, cliques_in_a_row])
def test_the_solver_meets_its_tolerance_in_the_energy_norm(family):
    rng = np.random.default_rng(0)
    dense = family(rng)
    matrix = laplacian(dense.matrix())
    exact = rng.normal(size=(3, len(matrix), COLUMNS))
    exact += 1e3 * dense.groups[:, None]

    def currents_of(batch):
        currents = zero_rows(len(matrix))
        currents[:] = matrix @ exact[batch]
        return currents

    solved = solutions(Graph(len(matrix), *map(np.copy, dense[:3])), currents_of, 3, 1e-3, 0)
    for potentials, true in zip(solved, exact, strict=True):
        error = potentials - true
        assert np.vdot(error, matrix @ error) <= 3e-3**2 * np.vdot(true, matrix @ true)


@pytest.mark.parametrize("span", [8, 20, 140])
def test_resistances_over_wide_weights(span):
    rng = np.random.default_rng(span)
    edges = [(*edge, 10 ** rng.uniform(-span, span)) for edge in nx.circular_ladder_graph(4).edges]
    pairs = list(combinations(range(8), 2))
    got = Subgraph.from_edges(edges).resistances(*zip(*pairs, strict=True))
    assert got == pytest.approx([by_fractions(edges, 8, *pair) for pair in pairs], rel=1e-5, abs=0)


def test_resistance_along_a_long_path_of_cliques():
    count, size = 1000, 10
    starts = size * np.arange(count)[:, None]
    src, dst = ((end + starts).ravel() for end in np.triu_indices(size, 1))
    src, dst = np.r_[src, starts[1:, 0] - 1], np.r_[dst, starts[1:, 0]]
    got = whole(src, dst, np.ones(len(src))).resistances([0], [count * size - 1])
    assert got == pytest.approx([count * 2 / size + count - 1], rel=1e-5)


def test_resistances_of_components_and_unknown_ids():
    subgraph = Subgraph.from_edges([("a", "b", 2), ("b", "c", 4), ("x", "7", 1)])
    got = subgraph.resistances(["a", "a", "a", "x"], ["c", "a", "x", 7])
    assert got == pytest.approx([0.75, 0, np.inf, 1])
    assert len(subgraph.resistances([], [])) == 0
    with pytest.raises(gs.InputError, match="'z' is not a vertex"):
        subgraph.resistances(["a"], ["z"])
    with pytest.raises(gs.InputError, match="'z' is not a vertex"):
        Subgraph.from_edges([(1, 2, 1)]).resistances([1, "z"], [2, 2])
    with pytest.raises(gs.InputError, match="2 ids in src but 1"):
        subgraph.resistances(["a", "b"], ["c"])
    with pytest.raises(gs.InputError, match="a sequence"):
        subgraph.resistances("a", "c")
    with pytest.raises(gs.InputError, match="positive"):
        Subgraph.from_edges([(1, 2, 0)]).resistances([1], [2])


@pytest.mark.parametrize("kind", ["plain", "weights", "repeats"])
def test_size_and_error(kind, representation):
    rng = np.random.default_rng(0)
    graph = dense_graphs.blocks(rng, [400, 250, 30], 0.9, [150, 1])
    if kind == "weights":
        graph = graph._replace(weights=1 + rng.pareto(1.1, len(graph.src)))
    if kind == "repeats":
        graph = graph._replace(copies=np.minimum(rng.zipf(2.2, len(graph.src)), 5000))
    result = sparsified(graph.log(rng), 0.4, representation=representation)
    matrix = matrix_of_table(680, result.table)
    error = SpectralErrors(rng, graph)(matrix)
    assert error <= 0.3
    assert len(result.table) <= 0.26 * len(graph.src)
    assert graph.matrix()[matrix > 0].all()
    passes = 2 if representation == "sketch" else 1
    assert (result.summary["passes"], "note" in result.summary) == (passes, False)
    assert LanczosErrors(rng, graph)(matrix) == pytest.approx(error, abs=0.003)


def test_a_ring_of_cliques():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(12), 60)
    probabilities = np.isin((groups[:, None] - groups) % 12, [0, 1, 11]).astype(float)
    graph = dense_graphs.with_probabilities(rng, probabilities, groups)
    result = sparsified(graph.log(rng))
    assert SpectralErrors(rng, graph)(matrix_of_table(720, result.table)) <= 0.4
    assert len(result.table) <= 0.4 * len(graph.src)


def test_clusters_of_unlike_weights_and_text_ids(representation):
    one, scales = dense_graphs.complete(200), [1e-120, 1.0, 1e120]
    names = np.array([f"v{number:03}" for number in range(600)])
    src, dst = (np.r_[end, end + 200, end + 400] for end in one[:2])
    weights = np.r_[np.repeat(scales, len(one.src)), 1e-140]
    log = pa.table({"src": names[np.r_[src, 0]], "dst": names[np.r_[dst, 599]], "weight": weights})
    result = sparsified(log, representation=representation)
    matrix = result.to_scipy().toarray()
    assert len(result.table) <= 0.35 * len(log)
    assert matrix[0, 599] == 1e-140
    for at, scale in zip((0, 200, 400), scales, strict=True):
        assert SpectralErrors(None, one)(matrix[at : at + 200, at : at + 200] / scale) <= 0.4


def test_without_rescaling_and_with_the_proved_factor():
    rng, graph = np.random.default_rng(0), dense_graphs.complete(500)
    result = sparsified(graph.log(rng), rescale=False)
    assert SpectralErrors(rng, graph)(matrix_of_table(500, result.table)) <= 0.4
    assert len(result.table) <= 0.45 * len(graph.src)
    assert len(sparsified(graph.log(rng), oversampling="proved").table) == len(graph.src)


def test_the_order_of_the_log_does_not_matter():
    rng = np.random.default_rng(0)
    log = dense_graphs.blocks(rng, [200, 150], 0.9, [100]).log(rng)
    first, second = (sparsified(one).table for one in (log, log.take(rng.permutation(len(log)))))
    assert first.select(["src", "dst"]) == second.select(["src", "dst"])
    assert first["src"] != sparsified(log, seed=2**64 - 1).table["src"]


@pytest.mark.parametrize(
    ("log", "edges"),
    [
        ([(1, 1, 1)], []),
        ([(1, 2, 1), (2, 1, -1)], []),
        (
            [(2, 1, 3), (5, 6, 1), (6, 7, 1), (1, 7, -1), (1, 7, 1)],
            [(1, 2, 3), (5, 6, 1), (6, 7, 1)],
        ),
    ],
)
def test_sparse_graphs_come_back_whole(log, edges, representation):
    result = sparsified(table_of(log), representation=representation)
    assert [tuple(row.values()) for row in result.table.to_pylist()] == edges
    assert "too sparse" in result.summary["note"]


def test_an_empty_log():
    assert len(sparsified(table_of([(1, 2, 1)])[:0]).table) == 0


def test_negative_edges(representation):
    log = table_of([*clique(range(5)), (0, 9, -7)])
    with pytest.raises(gs.NegativeMultiplicityError):
        sparsified(log, representation=representation)
    result = sparsified(log, negative="ignore", representation=representation)
    assert (result.table["weight"].to_pylist(), result.summary["negative_edges"]) == ([1] * 10, 1)


@pytest.mark.parametrize("arguments", [{"eps": 1}, {"method": "cut"}, {"oversampling": 0}], ids=str)
def test_refusals(arguments):
    with pytest.raises(gs.InputError, match=next(iter(arguments))):
        SpectralSparsifier(**arguments)
