"""A graph is called not bipartite only for an odd cycle of present edges."""

import functools
from pathlib import Path

import numpy as np
import pytest

import beam_graphsketch as gs

SIDE = 220


@functools.cache
def dense(seed, representation="auto", k=1):
    """Every vertex has tables, and a decoder draws few of its edges."""
    src, dst = np.nonzero(np.random.default_rng(0).random((SIDE, SIDE)) < 0.9)
    sketch = gs.CertificateSketch(k, weighted=False, seed=seed, representation=representation)
    sketch.update(src, dst + SIDE)
    return sketch


def with_edges(sketch, seed, deltas):
    """Adds an edge within a side for each delta, in turn on either side."""
    ends = np.random.default_rng(seed).permutation(SIDE)[: 2 * len(deltas)].reshape(2, -1)
    sketch = sketch.copy()
    sketch.update(*(ends + SIDE * (np.arange(len(deltas)) % 2)), deltas)
    return sketch


@pytest.mark.parametrize("deltas", [[-1], [-3, -1], [-1] * 12])
def test_stray_deletions_are_no_odd_cycle(deltas, representation):
    for seed in range(8):
        sketch = with_edges(dense(seed % 2, representation), seed, deltas)
        result = sketch.bipartition(negative="ignore")
        assert result.to_sets() == [set(range(SIDE)), set(range(SIDE, 2 * SIDE))]
        assert result.summary["negative_edges"] == len(deltas)
        with pytest.raises(gs.NegativeMultiplicityError):
            sketch.bipartition()


@pytest.mark.parametrize("deltas", [[1], [4, 1], [1, -1, -1, -1], [1] * 100])
def test_odd_edges_are_found(deltas, representation):
    for seed in range(8):
        sketch = with_edges(dense(seed % 2, representation), seed, deltas)
        assert not sketch.bipartition(negative="ignore").summary["bipartite"]


def test_without_signless_tables_one_edge_is_found_and_more_may_be_refused():
    refused = 0
    for seed in range(10):
        sketch = dense(0, k=2)
        assert not with_edges(sketch, seed, [1 + seed]).bipartition().summary["bipartite"]
        assert (
            with_edges(sketch, seed, [-1 - seed])
            .bipartition(negative="ignore")
            .summary["bipartite"]
        )
        try:
            result = with_edges(sketch, seed, [-3, -3]).bipartition(negative="ignore")
            assert result.summary["bipartite"]
        except gs.DecodeError:
            refused += 1
    assert refused


def test_an_edge_of_version_1_is_deleted_without_a_trace():
    """The file has every edge between 0, 1, 2 and 3 to 202, and the edge (0, 1), in tables."""
    data = (Path(__file__).parents[2] / "stored" / "odd_cycle.v1.bin").read_bytes()
    sketch = gs.CertificateSketch.from_bytes(data)
    assert not sketch.bipartition().summary["bipartite"]
    sketch.update(0, 1, -1)
    assert sketch.bipartition().to_sets() == [{0, 1, 2}, set(range(3, 203))]
