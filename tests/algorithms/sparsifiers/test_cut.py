"""Cut sparsifiers and the minimum cut, against all cuts of small graphs and many of large ones."""

import functools

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import stages
from tests.support.cut_cases import (
    ODD_LOGS,
    answer,
    as_text,
    assert_whole,
    churned,
    cuts_of,
    edges_of,
    filled,
    graph_of,
    log_of,
    random_log,
    table_of,
)

WITH_DELETIONS = ["two-pass", "one-pass", "simple", "refinement"]
METHODS = [*WITH_DELETIONS, "insert-only", "insert-only-two-pass"]
# On a sparse graph, the first pass of "two-pass" holds every edge.
PASSES = {"refinement": 6, "insert-only-two-pass": 2}
every_way = pytest.mark.parametrize(
    ("method", "representation"),
    [*((method, "auto") for method in METHODS), *((method, "sketch") for method in WITH_DELETIONS)],
)


def for_method(method, log):
    return _table(tuple(log), method in WITH_DELETIONS)


@functools.cache
def _table(log, with_deletions):
    return table_of(churned(log, passing=500) if with_deletions else log)


def errors(result, graph, sides=None):
    kept, exact = result.to_scipy().toarray(), _matrix(graph)
    assert result.vertices.to_pylist() == sorted(graph)
    assert exact[kept > 0].all()
    return cuts_of(kept, sides) / cuts_of(exact, sides) - 1


@functools.cache
def _matrix(graph):
    return nx.to_numpy_array(graph, sorted(graph))


@every_way
def test_odd_logs_come_back_whole(method, representation):
    query = gs.CutSparsifier(method=method, representation=representation)
    for log in ODD_LOGS.values():
        result = answer(query, log)
        assert_whole(result, graph_of(log))
        assert "too sparse" in result.summary["note"]
        assert result.summary["passes"] == PASSES.get(method, 1)


@every_way
def test_a_sparse_graph_comes_back_whole(method, representation):
    log = as_text(random_log(0, 60, 0.1, (1, 1.5, 3), (1, 2)))
    query = gs.CutSparsifier(method=method, representation=representation)
    result = answer(query, for_method(method, log))
    assert_whole(result, graph_of(log))
    assert "too sparse" in result.summary["note"]


@every_way
@pytest.mark.parametrize("rescale", [True, False])
def test_every_cut_with_sampling_forced_on(method, representation, rescale):
    """A cut keeps 8 edges or more, for a deviation of 0.3: 1 seed in 200 would fail."""
    log = random_log(1, 16, 1, (1, 1.25))
    options = {"method": method, "representation": representation, "rescale": rescale}
    query = gs.CutSparsifier(0.5, oversampling=0.16 if rescale else 0.08, **options)
    result = answer(query, for_method(method, log))
    found = errors(result, graph_of(log))
    assert len(result.table) < 0.9 * 120
    assert np.abs(found).max() < 1.2
    assert np.sqrt((found**2).mean()) < 0.3
    assert "too sparse" not in result.summary.get("note", "")


@every_way
def test_every_cut_of_many_parallel_edges(method, representation):
    """At the calibrated rates, which miss eps for fewer than 1 seed in 100."""
    log = random_log(2, 12, 0.7, np.linspace(1, 2, 120))
    log += [(0, 12, 1, 0.5), (12, 13, 2, 900.0), (13, 5, 1, 3.0)]
    query = gs.CutSparsifier(0.4, method=method, representation=representation)
    result = answer(query, for_method(method, log))
    assert np.abs(errors(result, graph_of(log))).max() < 0.4
    assert edges_of(result)[0, 12] == 0.5


@pytest.mark.parametrize("method", METHODS)
def test_without_rescaling_the_cuts_are_unbiased(method):
    """Five standard errors, on two figures: this fails by chance about once in 10,000."""
    log = random_log(3, 24, 0.9, (1, 3), (1, 1, 2))
    table, graph, sides = for_method(method, log), graph_of(log), np.tri(24)[[0, 11]]
    make = functools.partial(gs.CutSparsifier, 0.5, oversampling=0.08, rescale=False, method=method)
    results = [answer(make(seed=seed), table, 1) for seed in range(24)]
    found = np.array([errors(result, graph, sides) for result in results])
    assert max(len(result.table) for result in results) < 0.8 * len(graph.edges)
    assert (np.abs(found.mean(axis=0)) < 5 * found.std(axis=0, ddof=1) / 24**0.5).all()


@functools.cache
def planted():
    """Two cliques and five edges between them, with cuts of all sizes."""
    graph = nx.disjoint_union_all([nx.complete_graph(200)] * 2)
    graph.add_edges_from((at, 200 + at) for at in range(5))
    rng = np.random.default_rng(0)
    some = rng.random((200, 400)) < rng.uniform(0.05, 0.5, (200, 1))
    sides = np.vstack([np.eye(400), np.tri(400)[:-1], some])
    return log_of(graph), graph, sides


@every_way
def test_a_weak_cut_stays_while_the_graph_shrinks(method, representation):
    """At the calibrated rates, which miss eps for fewer than 1 seed in 100."""
    log, graph, sides = planted()
    query = gs.CutSparsifier(0.5, method=method, representation=representation)
    result = answer(query, for_method(method, log))
    assert np.abs(errors(result, graph, sides)).max() < 0.5
    assert len(result.table) < 0.35 * len(log)
    assert edges_of(result).items() >= {((at, 200 + at), 1) for at in range(5)}


@functools.cache
def repeated():
    log = log_of(nx.complete_graph(150))
    log += [(at, at + 1, 1, 1.0) for at in range(0, 20, 2) for _ in range(300)]
    log += [(at, at + 1, 10**6, 1.0) for at in range(20, 40, 2)]
    return log, graph_of(log)


@every_way
def test_heavy_repeats_are_not_left_to_a_coin(method, representation):
    log, graph = repeated()
    query = gs.CutSparsifier(0.6, method=method, representation=representation)
    result = answer(query, for_method(method, log))
    assert np.abs(errors(result, graph, np.vstack([np.eye(150), np.tri(150)[:-1]]))).max() < 0.6
    assert len(result.table) < 0.5 * len(graph.edges)
    kept = edges_of(result)
    for at in range(0, 40, 2):
        assert kept[at, at + 1] == pytest.approx(graph[at][at + 1]["weight"], rel=0.3)


@pytest.mark.parametrize("method", METHODS)
def test_the_proved_constant_keeps_everything(method):
    log = random_log(4, 90, 0.9)
    query = gs.CutSparsifier(0.9, oversampling="proved", method=method)
    assert_whole(answer(query, log), graph_of(log))


def test_copies_of_a_batch_are_sampled_well_or_refused():
    copies = [table_of(log := log_of(nx.complete_graph(80)))] * 30
    result = stages.run(gs.CutSparsifier(0.7, method="insert-only")._stages(), copies)
    assert np.abs(errors(result, graph_of(log * 30), np.tri(80)[:-1])).max() < 0.7
    with pytest.raises(gs.DecodeError, match="copies of each other"):
        stages.run(gs.CutSparsifier(0.7, method="insert-only-two-pass")._stages(), copies)


def test_a_degree_that_rounding_has_spoilt_is_not_rescaled_to():
    """The cut keeps some 170 edges, so 0.3 is five deviations."""
    log = [*log_of(nx.complete_graph(140)), (0, 1, 1, 2.0**60)]
    result = answer(gs.CutSparsifier(0.5, method="insert-only"), log)
    assert abs(errors(result, graph_of(log), np.tri(140)[1:2])) < 0.3


def test_rescaling_mends_the_degrees_and_halves_the_edges():
    log, graph, _ = planted()
    rescaled, plain = (answer(gs.CutSparsifier(0.5, rescale=on), log) for on in (True, False))
    assert np.abs(errors(rescaled, graph, np.eye(400))).max() < 0.01
    assert 0.05 < np.abs(errors(plain, graph, np.eye(400))).max() < 0.5
    assert 1.6 < len(plain.table) / len(rescaled.table) < 2.4


def test_strengths_tell_a_clique_from_its_ties(representation):
    query = gs.CutSparsifier(
        0.5, method="refinement", strengths=True, representation=representation
    )
    table = answer(query, planted()[0]).table
    src, dst, strengths = (table[name].to_numpy() for name in ("src", "dst", "strength"))
    is_tie = (src < 200) != (dst < 200)
    assert is_tie.sum() == 5
    assert ((strengths[is_tie] > 5 / 16) & (strengths[is_tie] < 5 * 4)).all()
    assert 199 / 8 < np.median(strengths[~is_tie]) < 199


@pytest.mark.parametrize("method", WITH_DELETIONS)
def test_negative_edges(method, representation):
    make = functools.partial(gs.CutSparsifier, method=method, representation=representation)
    log = [*log_of(nx.cycle_graph(6)), (0, 3, -50, 1.0), (7, 1, -1, 2.0)]
    with pytest.raises(gs.NegativeMultiplicityError):
        answer(make(), log)
    result = answer(make(negative="ignore"), log)
    assert_whole(result, graph_of(log))
    assert result.summary["negative_edges"] == 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weight", [5e-324, 1e-200, 1e300])
def test_weights_near_the_limits_of_a_float_are_refused(method, weight):
    with pytest.raises(gs.InputError, match="scale them"):
        answer(gs.CutSparsifier(method=method), [(1, 2, 3, weight), (2, 3, 1, 1.0)])


def test_the_state_hardly_grows_with_the_edges():
    """The degrees are 1,000 and 4,000, since below several hundred the state is the edges."""
    rng = np.random.default_rng(0)
    columns = [*rng.integers(0, 100, (2, 200_000)), rng.uniform(1, 2, 200_000)]
    log = pa.table(columns, ["src", "dst", "weight"])
    few, many = (answer(gs.CutSparsifier(), one).summary for one in (log[:50_000], log))
    assert many["sketch_bytes"] < 1.5 * few["sketch_bytes"]


def check_minimum_cut(log, eps, **options):
    cut, graph = filled(gs.CutSketch(**options), log).minimum_cut(), graph_of(log)
    assert list(cut.to_dict()) == sorted(graph)
    sides, least = np.array([list(cut.to_dict().values())]), cuts_of(graph).min(initial=np.inf)
    assert cut.summary["value"] == pytest.approx(least, rel=eps, abs=0)
    if len(graph) > 1:
        assert 0 < sides.sum() == cut.summary["smaller_side"] <= len(graph) / 2
        assert cuts_of(graph, sides)[0] <= least * (1 + eps)


def test_small_minimum_cuts_are_exact(representation):
    logs = [churned(random_log(seed, 10, 0.1 + seed / 20, (0.25, 2), (1, 3))) for seed in range(10)]
    for log in [*ODD_LOGS.values(), *logs]:
        check_minimum_cut(log, 1e-9, representation=representation)


@pytest.mark.parametrize("seed", range(3))
def test_large_minimum_cuts_are_within_eps(seed, representation):
    """The lightest cut keeps 240 edges, so 0.3 is over four deviations: 1 in 10,000."""
    log = random_log(seed, 12, 0.9, np.linspace(1, 2, 150))
    log = [row for at, row in enumerate(log) if (row[0] < 6) == (row[1] < 6) or at % 9 == 0]
    check_minimum_cut(churned(log, passing=500), 0.3, seed=seed, representation=representation)


def test_a_weak_cut_between_cliques_is_exact(representation):
    cut = answer(gs.MinCut(0.6, representation=representation), planted()[0])
    assert cut.summary["value"] == 5
    assert cut.to_sets() == [set(range(200)), set(range(200, 400))]


@pytest.mark.parametrize("transform", [gs.CutSparsifier, gs.MinCut])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("eps", value) for value in (0, 1, -0.1, float("nan"), "0.3", None)),
        *(("oversampling", value) for value in (0, float("inf"), "much", True)),
        ("seed", -1),
        ("blocks", 3),
    ],
)
def test_parameters_are_refused_at_once(transform, name, value):
    with pytest.raises(gs.InputError, match=name):
        transform(**{name: value})


def test_options_that_do_not_go_together():
    with pytest.raises(gs.InputError, match="method must be one of"):
        gs.CutSparsifier(method="three-pass")
    with pytest.raises(gs.InputError, match="refinement"):
        gs.CutSparsifier(strengths=True)
    with pytest.raises(gs.InputError, match="use 'auto'"):
        gs.CutSparsifier(oversampling="proved", representation="sketch")
