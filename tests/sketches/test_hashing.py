"""Ids and their keys: mmh3 and the kernel agree, and collisions are refused."""

from unittest import mock

import mmh3
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import beam_graphsketch as gs
from beam_graphsketch.sketches.ids import hashing
from beam_graphsketch.sketches.ids.text_ids import KnownNames, order_of_names
from beam_graphsketch.sketches.ids.vertex_ids import distinct, keyed

SALT = hashing.salt_of(5)


LIMITS = [0, 10**18, 10**19, 2**63, 2**64, 10**20, -(10**18), -(2**63), -(10**19), -(2**64)]
NEAR_LIMITS = [str(limit + offset) for limit in LIMITS for offset in (-1, 0, 1)]
NOT_INTEGERS = ["", "-", "-0", "00", "07", "-07", "+7", "7\n", " 7", "1_0", "\u0667", "9" * 5000]
text_ids = st.one_of(
    st.text(max_size=70),
    st.text("-0123456789", max_size=22),
    st.integers(-(2**65), 2**65).map(str),
    st.sampled_from(NEAR_LIMITS),
)


def key_of(value, kind=None, salt=SALT):
    return keyed(pa.array([value], kind), salt)[0][0]


@given(st.text(max_size=70).map(lambda text: text + "x"))
@example("x" * 16)
@example("x" * 32)
def test_text_is_hashed_as_mmh3_hashes_it(text):
    reference = mmh3.hash64(text.encode(), int(SALT) >> 32, signed=False)[0]
    assert key_of(text) == key_of(reference, pa.uint64())


def keys_on_every_path(names, salt):
    """The keys of the names from a plain, a sliced and an encoded column, and from look-ups."""
    plain = pa.array(names, pa.string())
    sliced = pa.array(["cut off", *names], pa.large_string())[1:]
    known = KnownNames(distinct([keyed(pa.array(["a known name"]), salt)[1]]))
    keys = []
    for column in (plain, sliced, plain.dictionary_encode()):
        keys.append(keyed(column, salt)[0].tolist())
        keys.append(known.keyed(pa.chunked_array([column]))[0].tolist())
    return keys


@given(st.lists(text_ids, max_size=12), st.integers(0, 2**64 - 1))
@example(NEAR_LIMITS + NOT_INTEGERS, 0)
@example(["x" * length for length in range(50)], 1)
def test_mmh3_and_the_kernel_agree_on_every_path(names, seed):
    salt = hashing.salt_of(seed)
    one_by_one = [int(key_of(name, salt=salt)) for name in names]
    for max_ids_for_mmh3 in (-1, len(names)):
        with mock.patch.object(hashing, "_MAX_IDS_FOR_MMH3", max_ids_for_mmh3):
            for keys in keys_on_every_path(names, salt):
                assert keys == one_by_one


def test_mmh3_hashes_a_single_update_and_a_look_up_but_not_many_rows():
    with mock.patch.object(mmh3, "hash64", wraps=mmh3.hash64) as hash64:
        sketch = gs.ConnectivitySketch()
        sketch.update("alice", "bob")
        sketch.flush()
        assert {call.args[0] for call in hash64.call_args_list} == {b"alice", b"bob"}

        hash64.reset_mock()
        for number in range(100):
            sketch.update(f"a{number}", f"b{number}")
        sketch.flush()
        hash64.assert_not_called()

        assert sketch.sample_cut(["a7"]) == [("a7", "b7", 1)]
        hash64.assert_called_once()


@given(st.integers(-(2**63), 2**64 - 1))
@example(-(2**63))
@example(2**64 - 1)
@example(0)
def test_an_integer_shares_its_key_with_its_spelling_and_comes_back(number):
    keys, ids = keyed(pa.array([number], pa.int64() if number < 0 else pa.uint64()), SALT)
    assert keys[0] == key_of(str(number))
    assert ids.to_arrow().to_pylist() == [number]


def test_other_spellings_are_other_ids():
    texts = ["0", "7", "07", "+7", "7 ", "7.0", "-0", "-", "", str(2**64), str(2**64 + 7), "\u0667"]
    texts += [str(-(2**63) - 1), str(2**63 - 1)]
    assert len({key_of(text) for text in texts}) == len(texts)


def test_consecutive_ids_spread_evenly_and_differently_for_each_seed():
    ids = pa.array(np.arange(256_000))
    first, second = (keyed(ids, hashing.salt_of(seed))[0] for seed in (0, 1))
    sizes = np.bincount((first >> np.uint64(56)).astype(int))
    assert 850 < sizes.min() < sizes.max() < 1150  # 4.7 standard deviations
    assert len(np.intersect1d(first, second)) == 0


@pytest.mark.parametrize("spell", [int, str])
def test_ids_that_collide_are_refused_and_another_seed_separates_them(spell, representation):
    twin = spell(mmh3.hash64(b"alice", int(hashing.salt_of(0)) >> 32, signed=False)[0])

    def components(seed):
        one, other = (gs.ConnectivitySketch(seed=seed, representation=representation) for _ in "ab")
        one.update("alice", "bob")
        other.update(twin, twin)
        return one.merge(other).components()

    with pytest.raises(gs.InputError, match=f"'{twin}' and 'alice' hash to the same key.*seed"):
        components(0)
    assert components(1).summary["components"] == 2

    sketch = gs.ConnectivitySketch()
    sketch.update("alice", "bob")
    sketch._apply_pending(
        more_to_come=True
    )  # from here on, only names that differ are carried along
    sketch.update(str(twin), "bob")
    with pytest.raises(gs.InputError, match="same key"):
        sketch.components()


@given(st.text("ab", max_size=12), st.lists(st.text("ab\0é", max_size=12), unique=True))
def test_names_are_sorted_by_their_bytes(prefix, endings):
    names = [prefix + ending for ending in endings]
    order = order_of_names(pa.array(["cut off", *names], pa.large_string())[1:])
    assert [names[at] for at in order] == sorted(names, key=str.encode)
