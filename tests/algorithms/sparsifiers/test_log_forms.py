"""A graph gives an equally good result in whatever form its log gives the capacities."""

import functools

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import beam_graphsketch as gs
from benchmarks import dense_graphs, log_forms
from benchmarks.dense_graphs import CutErrors, SpectralErrors, laplacian, matrix_of_table

pytestmark = pytest.mark.slow

EPS = 0.7
SIZES = [260, 200]
COUNTS = {
    "equal": lambda rng, edges: np.full(edges, 6),
    "uniform": lambda rng, edges: rng.integers(1, 9, edges),
    "Zipf": lambda rng, edges: np.minimum(rng.zipf(2, edges), 16),
    "two levels": lambda rng, edges: np.where(rng.random(edges) < 0.07, 16, 1),
    "huge": lambda rng, edges: np.ceil(rng.lognormal(12, 2, edges)).astype(np.int64),
}


@functools.cache
def graph_with(counts):
    rng = np.random.default_rng(0)
    graph = dense_graphs.blocks(rng, SIZES, 0.95, [120])
    return graph._replace(copies=COUNTS[counts](rng, len(graph.src)))


@functools.cache
def log_of(counts, form):
    return log_forms.FORMS[form](np.random.default_rng(1), graph_with(counts))


@functools.cache
def errors_of(measure, counts):
    return measure(np.random.default_rng(2), graph_with(counts))


@st.composite
def cases(draw):
    counts = draw(st.sampled_from(sorted(COUNTS)))
    # A row for each copy takes small counts.
    forms = ["churn", "bundles", "deltas"] + ([] if counts == "huge" else ["days", "rows"])
    return counts, draw(st.sampled_from(forms)), draw(st.integers(0, 1000))


def sparsified(query, counts, form):
    """The result as a matrix, which must be a subgraph about as small as that of the weights."""
    result = log_forms.answer(query, log_of(counts, form))
    graph = graph_with(counts)
    matrix = matrix_of_table(sum(SIZES), result.table)
    assert graph.matrix()[matrix > 0].all()
    assert len(result.table) <= 1.2 * len(log_forms.answer(query, log_of(counts, "weights")).table)
    assert len(result.table) <= 0.3 * len(graph.src)
    return matrix, result.summary


@settings(max_examples=6)
@given(case=cases())
def test_spectral_sparsifier(case, representation):
    counts, form, seed = case
    query = gs.SpectralSparsifier(EPS, seed=seed, representation=representation)
    matrix, summary = sparsified(query, counts, form)
    error = errors_of(SpectralErrors, counts)(matrix)
    assert summary["measured_error"] <= error <= 0.7 * EPS


@pytest.mark.parametrize("method", ["two-pass", "simple"])
@settings(max_examples=4)
@given(case=cases())
def test_cut_sparsifier(method, case, representation):
    check_cut_sparsifier(method, case, representation)


@pytest.mark.parametrize("method", ["one-pass", "refinement"])
def test_other_cut_sparsifiers(method, representation):
    case = ("huge", "deltas", 0) if representation == "sketch" else ("two levels", "churn", 0)
    check_cut_sparsifier(method, case, representation)


def check_cut_sparsifier(method, case, representation):
    counts, form, seed = case
    query = gs.CutSparsifier(EPS, method=method, seed=seed, representation=representation)
    matrix, summary = sparsified(query, counts, form)
    assert errors_of(CutErrors, counts)(matrix) <= 0.7 * EPS
    assert ("measured_error" in summary) == (method in ("two-pass", "refinement"))


@pytest.mark.parametrize("method", ["insert-only", "insert-only-two-pass"])
@pytest.mark.parametrize("form", ["deltas", "bundles", "days"])
def test_cut_sparsifier_without_deletions(method, form):
    matrix, _ = sparsified(gs.CutSparsifier(EPS, method=method), "Zipf", form)
    assert errors_of(CutErrors, "Zipf")(matrix) <= 0.7 * EPS


@pytest.mark.parametrize("method", ["simple", "two-pass"])
@settings(max_examples=4)
@given(case=cases())
def test_minimum_cut(method, case, representation):
    counts, form, seed = case
    query = gs.MinCut(EPS, method=method, seed=seed, representation=representation)
    cut = log_forms.answer(query, log_of(counts, form))
    graph = graph_with(counts)
    matrix = graph.matrix()
    least = min(matrix[: SIZES[0], SIZES[0] :].sum(), matrix.sum(axis=1).min())
    side = cut.table["side"].to_numpy()
    assert cut.summary["value"] == pytest.approx(least, rel=0.5 * EPS)
    assert side @ matrix @ (1 - side) <= (1 + EPS) * least


@settings(max_examples=6)
@given(case=cases())
def test_power_sparsifier(case, representation):
    counts, form, seed = case
    query = gs.PowerCutSparsifier(0.5, delta=0.5, seed=seed, representation=representation)
    matrix, _ = sparsified(query, counts, form)
    full = graph_with(counts).matrix()
    for share in (0.3, 1):
        inside = np.flatnonzero(np.random.default_rng(seed).random(len(full)) < share)
        true, got = (laplacian(one[np.ix_(inside, inside)]) for one in (full, matrix))
        allowed = 0.5 * true + 0.5 * np.diag(full.sum(axis=1)[inside])
        assert np.abs(scipy.linalg.eigvalsh(got - true, allowed)).max() <= 0.8


@settings(max_examples=4)
@given(case=cases())
def test_expander_decomposition(case, representation):
    counts, form, seed = case
    query = gs.ExpanderDecomposition(0.2, seed=seed, representation=representation)
    result = log_forms.answer(query, log_of(counts, form))
    graph = graph_with(counts)
    labels = result.table["cluster"].to_numpy()
    matrix = graph.matrix()
    fraction = matrix[labels[:, None] != labels].sum() / matrix.sum()
    assert fraction <= 0.2
    assert result.summary["cut_fraction"] == pytest.approx(fraction, abs=0.02)
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        assert len(np.unique(graph.groups[members])) == 1 or len(members) < 10
        if len(members) > 14:
            scale = matrix.sum(axis=1)[members] ** -0.5
            normalised = laplacian(matrix[np.ix_(members, members)]) * scale * scale[:, None]
            gap = scipy.linalg.eigvalsh(normalised, subset_by_index=[1, 1])[0]
            assert 0.02 <= result.table["conductance"][members[0]].as_py() <= gap / 2


@pytest.mark.parametrize("counts", ["equal", "huge"])
def test_sparsifier_by_spanners_of_repeated_edges(counts):
    rng = np.random.default_rng(0)
    graph = dense_graphs.complete(170)
    graph = graph._replace(copies=COUNTS[counts](rng, len(graph.src)))
    query = gs.SpectralSparsifier(0.9, method="spanners")
    result = log_forms.answer(query, log_forms.as_deltas(rng, graph))
    assert SpectralErrors(rng, graph)(matrix_of_table(170, result.table)) <= 0.7
    assert len(result.table) <= 0.4 * len(graph.src)


def test_sparsifier_by_spanners_refuses_heavy_edges_that_churn_has_hidden():
    rng = np.random.default_rng(0)
    graph = dense_graphs.complete(170)
    heavy = np.where(rng.random(len(graph.src)) < 0.02, 1000, 0)
    logs = [graph._replace(copies=copies) for copies in (1 + 10**6, -(10**6), heavy)]
    query = gs.SpectralSparsifier(0.9, method="spanners")
    with pytest.raises(gs.DecodeError, match="'resistance' has no such limit"):
        log_forms.answer(query, [log_forms.as_deltas(rng, one)[0] for one in logs])
