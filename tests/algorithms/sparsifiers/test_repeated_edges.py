"""The hard cases of repeated and negative edges, and the checks that refuse a wrong result."""

import functools
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import registry, stages
from beam_graphsketch.algorithms.sampling.sample_size import SampleSize
from beam_graphsketch.algorithms.sampling.self_check import MeasuredCuts
from beam_graphsketch.algorithms.sampling.thinning import sparsifier_of
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.sketches.dense_vector import DenseVector
from beam_graphsketch.sketches.iblt.placement import (
    BY_PRIORITY,
    IbltConfig,
    hashes_of,
    uniform_hashes,
)
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.ids.hashing import integers_of_keys, keys_of_integers
from benchmarks import dense_graphs, log_forms
from benchmarks.dense_graphs import CutErrors, SpectralErrors, matrix_of_table
from tests.cli.test_cli import invoke, summary_of

STORED = Path(__file__).parents[2] / "stored"


@settings(max_examples=20)
@given(seed=st.integers(0, 1000), parts=st.integers(1, 12))
def test_the_heavy_hitters_bound_what_they_miss(seed, parts):
    rng = np.random.default_rng(seed)
    total = LayeredIblt(IbltConfig(BY_PRIORITY, 32, heavy_edges=10), 0, "sketch")
    true = Counter()
    for _ in range(parts):
        leaves = rng.integers(1, 200, 150)
        deltas = rng.choice([1, 1, 1, -1, 40], 150)
        part = total.empty_like()
        part.update(0, leaves, deltas)
        sign = rng.choice([1, 1, -1])
        total = total.merge(part) if sign > 0 else total.subtract(part)
        total.flush()
        for leaf, delta in zip(leaves.tolist(), deltas.tolist(), strict=True):
            true[leaf] += sign * delta

    whole = total.concatenated()
    keys = keys_of_integers(np.arange(200, dtype=np.uint64), total.salt)
    hub = whole.take(np.flatnonzero(whole.keys == keys[0]))
    priorities = 1 / uniform_hashes(
        hashes_of(np.full(200, keys[0]), keys, np.zeros(200, np.uint64)), 0
    )
    listed = integers_of_keys(hub.heavy_edges[:, 0].copy(), total.salt).astype(int)
    missed = np.array([true[leaf] for leaf in range(200)])
    missed[listed] -= hub.heavy_edges[:, 1].view(np.int64)
    allowed = np.full(200, hub.heavy_errors[0])
    allowed[listed] -= hub.heavy_decrements
    assert 0 < len(listed) <= 10
    assert (np.abs(missed) * priorities <= allowed + 1e-9 * hub.heavy_errors[0]).all()
    # Misra and Gries's bound: every decrement takes as much from eleven counters.
    assert hub.heavy_errors[0] <= 1.07 * parts * 150 * 40 * priorities[1:].max() / 11


@functools.cache
def trunks():
    """Two edges are most of a bottleneck, but are no busier than those beside it."""
    rng = np.random.default_rng(0)
    graph = dense_graphs.blocks(rng, [420, 420], 1, [2000])
    is_across = graph.groups[graph.src] != graph.groups[graph.dst]
    copies = np.where(is_across, 1, rng.integers(2000, 6000, len(graph.src)))
    copies[np.flatnonzero(is_across)[:2]] = 3000
    return log_forms.as_deltas(rng, graph._replace(copies=copies)), copies[is_across].sum()


def bottleneck_of(result):
    return matrix_of_table(840, result.table)[:420, 420:].sum()


@pytest.mark.parametrize("seed", range(2))
def test_two_passes_find_the_trunks(seed, representation):
    log, true = trunks()
    options = {"seed": seed, "representation": representation}
    for query in (gs.CutSparsifier(0.7, **options), gs.SpectralSparsifier(0.7, **options)):
        assert bottleneck_of(log_forms.answer(query, log)) == pytest.approx(true, rel=0.15)
    cut = log_forms.answer(gs.MinCut(0.7, method="two-pass", **options), log)
    assert cut.summary["value"] == pytest.approx(true, rel=0.15)


@pytest.mark.parametrize("seed", range(2))
def test_one_pass_finds_the_trunks_in_lists_and_refuses_them_in_tables(seed):
    log, true = trunks()
    cut = log_forms.answer(gs.MinCut(0.5, seed=seed), log)
    assert cut.summary["value"] == pytest.approx(true, rel=0.15)
    options = {"seed": seed, "method": "simple", "representation": "sketch"}
    for query in (gs.MinCut(0.9, **options), gs.CutSparsifier(0.9, **options)):
        with pytest.raises(gs.DecodeError, match=r"bottleneck .* repeat far more .* 'two-pass'"):
            log_forms.answer(query, log)


def test_the_command_reads_the_log_again_if_one_pass_is_not_enough(tmp_path):
    (log,), true = trunks()
    pq.write_table(log, path := tmp_path / "log.parquet")
    words = "mincut", path, "--eps=0.9", "--representation=sketch", "--blocks=2"
    words += "-o", tmp_path / "sides.csv"
    assert invoke(*words, "--method", "simple").exit_code == 3
    summary = summary_of(*words)
    assert summary["value"] == pytest.approx(true, rel=0.15)
    assert (summary["passes"], summary["smaller_side"]) == (3, 420)


@pytest.mark.parametrize(("size", "ties"), [(250, 1500), (8, 1600)], ids=["spread", "at hubs"])
def test_light_edges_that_were_not_drawn_do_not_inflate_a_bottleneck(size, ties):
    """Rescaling must not put their share of the degrees on the edges of the bottleneck."""
    rng = np.random.default_rng(0)
    graph = dense_graphs.blocks(rng, [250, 250], 0.9, [0])
    pairs = rng.choice(size * 250, ties, replace=False)
    weights = np.where(rng.random(len(graph.src)) < 0.2, 1e4, 1.0)
    graph = graph._replace(
        src=np.append(graph.src, pairs // 250),
        dst=np.append(graph.dst, 250 + pairs % 250),
        weights=np.append(weights, np.ones(len(pairs))),
    )
    log = log_forms.as_deltas(rng, graph)
    value = log_forms.answer(gs.MinCut(0.4), log).summary["value"]
    assert value == pytest.approx(len(pairs), rel=0.3)
    for method in ("simple", "two-pass", "insert-only"):
        table = log_forms.answer(gs.CutSparsifier(0.4, method=method), log).table
        assert matrix_of_table(500, table)[:250, 250:].sum() == pytest.approx(len(pairs), rel=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_two_passes_find_a_busy_edge_that_is_small_beside_the_degrees(seed):
    rng = np.random.default_rng(seed)
    graph = dense_graphs.blocks(rng, [300, 300], 1, [1000])
    is_across = graph.groups[graph.src] != graph.groups[graph.dst]
    copies = np.ones(len(graph.src), np.int64)
    copies[np.flatnonzero(is_across)[5]] = 2000
    weights = np.where(~is_across & (rng.random(len(copies)) < 0.5), 1e6, 1.0)
    log = log_forms.as_deltas(rng, graph._replace(weights=weights, copies=copies))
    query = gs.MinCut(0.5, method="two-pass", seed=seed, representation="sketch")
    assert log_forms.answer(query, log).summary["value"] == pytest.approx(2999, rel=0.1)


def test_equal_multiplicities_cost_no_more_than_weights():
    rng = np.random.default_rng(0)
    graph = dense_graphs.complete(900)._replace(copies=10**6)
    weights, deltas = (
        log_forms.answer(gs.SpectralSparsifier(0.9), form(rng, graph)).summary["sketch_bytes"]
        for form in (log_forms.as_weights, log_forms.as_deltas)
    )
    assert deltas <= weights


@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("method", ["two-pass", "simple"])
def test_ignored_negative_edges_do_not_spoil_the_degrees(share, method, representation):
    """With one of them the degrees are still rescaled, and with many not to the net sums."""
    rng = np.random.default_rng(0)
    graph = dense_graphs.complete(420)
    is_negative = rng.random(len(graph.src)) < share
    is_negative[0] = True
    log = pa.table({"src": graph.src, "dst": graph.dst, "delta": np.where(is_negative, -1, 1)})
    options = {"method": method, "negative": "ignore", "representation": representation}
    result = log_forms.answer(gs.CutSparsifier(0.7, **options), [log])
    degrees = np.bincount(np.append(graph.src[~is_negative], graph.dst[~is_negative]))
    ratios = matrix_of_table(420, result.table).sum(axis=1) / degrees
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert np.abs(ratios - 1).max() <= (0.3 if share else 0.02)


def checked(scale_of, rescale=True):
    """Makes a result of a sample of two cliques, in which each edge's weight has been spoiled."""
    rng = np.random.default_rng(0)
    dense = dense_graphs.blocks(rng, [150, 150], 1, [100])
    sketch = gs.CertificateSketch(1)
    sketch.update(dense.src, dense.dst)

    def decode(context, _):
        numbers = context.vertices.order
        graph = Graph(300, numbers[dense.src], numbers[dense.dst], dense.weights)
        cuts = MeasuredCuts.of(context, [graph])
        sums = DenseVector()
        sums.update_batch(cuts.terms(graph))
        weights = scale_of(dense) * dense.weights
        sample = Sample(graph.weighted(weights), weights).where(weights > 0).merged()
        truth = cuts.truth(graph.degrees(), [sums])
        return sparsifier_of(context, sample, truth, SampleSize(0.3, rescale=rescale))

    return stages.decode_sketch(sketch, decode, "error")


def at_bottleneck(factor):
    return lambda dense: np.where(dense.groups[dense.src] != dense.groups[dense.dst], factor, 1)


def test_a_wrong_bottleneck_is_corrected():
    result = checked(at_bottleneck(1.8))
    assert matrix_of_table(300, result.table)[:150, 150:].sum() == pytest.approx(100, rel=0.05)
    assert result.summary["measured_error"] <= 0.05


def test_the_measured_error_is_that_of_the_result():
    result = checked(at_bottleneck(1.25), rescale=False)
    assert result.summary["measured_error"] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("scale_of", "place"),
    [
        (at_bottleneck(10), "a bottleneck"),
        (at_bottleneck(0), "a bottleneck"),
        (lambda dense: (dense.src != 7) * (dense.dst != 7), "vertex 7"),
    ],
)
def test_what_cannot_be_corrected_is_refused(scale_of, place):
    with pytest.raises(gs.DecodeError, match=f"{place} is off by"):
        checked(scale_of)


def test_too_small_a_sample_says_that_it_is_outside_eps():
    log = dense_graphs.complete(60).log(np.random.default_rng(0))
    summary = log_forms.answer(gs.CutSparsifier(oversampling=0.02, rescale=False), [log]).summary
    assert summary["measured_error"] > 0.3
    assert "more than eps" in summary["note"]


def geometric(rng):
    points = rng.random((700, 2))
    is_near = np.linalg.norm(points[:, None] - points, axis=2) < 0.3
    return dense_graphs.with_probabilities(rng, is_near, np.zeros(700, int))


def unbalanced(rng):
    groups = np.repeat([0, 1], [120, 900])
    return dense_graphs.with_probabilities(rng, groups[:, None] != groups, groups)


@pytest.mark.parametrize(
    "family", [unbalanced, geometric, functools.partial(dense_graphs.power_law, size=700)]
)
def test_the_cut_sparsifier_keeps_no_more_than_the_spectral_one(family):
    rng = np.random.default_rng(0)
    graph = family(rng)
    log = log_forms.as_deltas(rng, graph)
    spectral = log_forms.answer(gs.SpectralSparsifier(0.3), log).table
    assert SpectralErrors(rng, graph)(matrix_of_table(len(graph.groups), spectral)) <= 0.3
    for method in ("two-pass", "simple", "insert-only"):
        cut = log_forms.answer(gs.CutSparsifier(0.3, method=method), log).table
        assert CutErrors(rng, graph)(matrix_of_table(len(graph.groups), cut)) <= 0.3
        assert len(cut) <= len(spectral) < 0.8 * len(graph.src)


# The files of version 1 hold a triangle with 900 parallel edges on each side, as PARALLEL has them.
PARALLEL = [
    (src, dst, 1, 1 + number / 1024)
    for src, dst in ((0, 1), (1, 2), (0, 2))
    for number in range(900)
]
SIDE = sum(row[3] for row in PARALLEL) / 3


def stored(name):
    return gs.CutSketch.from_bytes((STORED / f"{name}.v1.bin").read_bytes())


def test_version_1_keeps_the_repeats_that_it_listed():
    """It also has 2,000 further copies each of two edges, which came as single updates."""
    sketch = stored("listed_repeats")
    assert sketch.minimum_cut().summary["value"] == pytest.approx(2 * SIDE + 2000, rel=0.15)
    sketch.update_batch([(0, 1, -2000, 1.0), *PARALLEL])
    assert sketch.minimum_cut().summary["value"] == pytest.approx(4 * SIDE, rel=0.15)


def test_version_1_says_when_it_has_missed_repeats():
    """It is the sum of 600 days, on which every 450th edge came, and each other edge on one."""
    with pytest.raises(gs.DecodeError, match="a saved sketch like this one cannot give"):
        stored("missed_repeats").sparsifier()


@pytest.mark.parametrize(
    ("name", "sketch"),
    [
        ("CutSparsifier", gs.CutSparsifier(0.9)._stages()[0].sketch),
        ("ExpanderDecomposition", gs.ExpanderDecomposition(0.9)._stages()[0].sketch.templates[1]),
    ],
)
def test_version_1_state_of_a_first_pass_adds_up(name, sketch):
    """A streaming job keeps such bytes until its window closes."""
    old = registry.decoded((STORED / f"{name}_state.v1.bin").read_bytes())
    total = sketch.empty_like().merge(old)
    total.update_batch([(src, dst, -1, weight) for src, dst, _, weight in PARALLEL])
    assert total.stats()["vertices"] == 3
    assert not total.concatenated().holds_edges.any()
