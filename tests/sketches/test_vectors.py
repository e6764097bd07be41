"""The sketches of a single vector: `L0Sampler` and `SparseRecovery`."""

from collections import Counter

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import beam_graphsketch as gs

LIMIT = 2**43 - 1
values = st.integers(-LIMIT, LIMIT) | st.sampled_from([1, -1, 2, 2**32, 2**42, 2**19 - 1, LIMIT])
vectors = st.dictionaries(st.integers(-(2**63), 2**63 - 1), values.filter(bool), max_size=20)


def filled(sketch, vector):
    sketch.update(np.array(list(vector), np.int64), np.array(list(vector.values()), np.int64))
    return sketch


@given(vectors, vectors)
def test_recovery_gives_what_is_left_of_a_sum(vector, transient):
    first = filled(filled(gs.SparseRecovery(20), vector), transient)
    second = filled(gs.SparseRecovery(20), {index: -value for index, value in transient.items()})
    restored = gs.SparseRecovery.from_bytes(first.merge(second).to_bytes())
    assert restored.recover() == vector
    assert restored.to_bytes() == filled(gs.SparseRecovery(20), vector).to_bytes()


@pytest.mark.parametrize("k", [1, 2, 10, 300, 20_000])
def test_recovery_succeeds_at_k_and_fails_beyond(k):
    for seed in range(min(200, 100_000 // k)):
        sketch = gs.SparseRecovery(k, seed=seed)
        sketch.update(np.arange(k))
        assert sketch.recover() == dict.fromkeys(range(k), 1)
        for extra in (1, 20 * k + 500):
            sketch.update(-1 - np.arange(extra))
            with pytest.raises(gs.DecodeError, match="larger k"):
                sketch.recover()


def test_recovery_takes_space_for_k_not_for_the_vector():
    sketch = gs.SparseRecovery(1000)
    sketch.update(np.arange(1_000_000))
    assert len(sketch.to_bytes()) < 60 * 1000


@given(vectors, st.integers(0, 2**64 - 1))
def test_sampler_draws_a_true_entry(vector, seed):
    sampler = filled(gs.L0Sampler(seed=seed), vector)
    sampler.update(np.arange(50), 3)
    sampler.update(np.arange(50), -3)
    drawn = gs.L0Sampler.from_bytes(sampler.to_bytes()).sample()
    assert drawn in vector.items() if vector else drawn is None


def test_sampler_is_uniform_whatever_the_values():
    """A uniform sampler would fail this for one in a thousand sets of seeds."""
    vector = {index: 10**index for index in range(10)}
    draws = Counter(filled(gs.L0Sampler(seed=seed), vector).sample() for seed in range(3000))
    assert len(draws) == 10
    assert scipy.stats.chisquare(list(draws.values())).pvalue > 0.001


@pytest.mark.parametrize("size", [2, 3, 4, 30, 100, 250, 1000, 5000])
def test_one_column_fails_at_most_11_times_in_100(size):
    """The bound allows three standard deviations."""
    failures = 0
    runs = 2500
    for seed in range(runs):
        sampler = gs.L0Sampler(seed=seed, sketch_columns=1)
        sampler.update(np.arange(size))
        try:
            assert sampler.sample()[0] in range(size)
        except gs.DecodeError:
            failures += 1
    assert 0 < failures / runs < 0.11 + 0.019


@pytest.mark.parametrize(
    ("index", "delta"), [(1.5, 1), ("a", 1), (2**63, 1), (1, 2**43), (1, 0.5), ([1, 2, 3], [1, 2])]
)
def test_bad_updates_are_refused(index, delta):
    with pytest.raises(gs.InputError):
        gs.L0Sampler().update(index, delta)


def test_sketches_with_different_parameters_do_not_merge():
    with pytest.raises(gs.InputError, match="different k: 3 and 4"):
        gs.SparseRecovery(3).merge(gs.SparseRecovery(4))
    with pytest.raises(gs.InputError, match="L0Sampler into a SparseRecovery"):
        gs.SparseRecovery(3).merge(gs.L0Sampler())
