"""Stored sketches: old ones open, and damaged ones are refused."""

import pickle
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beam_graphsketch as gs
from beam_graphsketch.sketches.serde import wire
from tests.support.helpers import sketch_of

STORED = Path(__file__).parents[1] / "stored"


def hub():
    """A sketched hub with exact leaves."""
    return sketch_of([(0, leaf, 1) for leaf in range(1, 220)] + [(-7, -8, 300)], seed=3)


def weighted_text():
    log = [("a", "é", 2, 0.25), ("é", "007", 1, 9.0), ("x", "a", 1, 1.0), ("a", "x", -1, 1.0)]
    return sketch_of(log, representation="sketch", weighted=True, sketch_columns=11)


def with_entries(sketch):
    sketch.update([-4, 2**62], [5, -1])
    return sketch


BUILDERS = {
    "hub": hub,
    "weighted_text": weighted_text,
    "sampler": lambda: with_entries(gs.L0Sampler(seed=3)),
    "recovery": lambda: with_entries(gs.SparseRecovery(2, seed=3)),
}


def stored(name, version=1):
    return (STORED / f"{name}.v{version}.bin").read_bytes()


@pytest.mark.parametrize("version", [1, 2])
def test_every_version_opens_and_takes_further_updates(version):
    sketch = gs.ConnectivitySketch.from_bytes(stored("hub", version))
    assert sketch.components().to_sets() == [{-8, -7}, set(range(220))]
    sketch.update_batch([(0, 5, -1), (-7, 0, 1)])
    assert sketch.components().to_sets() == [{-8, -7, *range(220)} - {5}, {5}]

    sketch = gs.ConnectivitySketch.from_bytes(stored("weighted_text", version))
    sketch.update("é", "007", -1, 9.0)
    assert sketch.spanning_forest().table.to_pylist() == [{"src": "a", "dst": "é", "weight": 0.25}]

    sampler = gs.L0Sampler.from_bytes(stored("sampler"))
    sampler.update(-4, -5)
    assert sampler.sample() == (2**62, -1)
    assert gs.SparseRecovery.from_bytes(stored("recovery")).recover() == {-4: 5, 2**62: -1}


@pytest.mark.parametrize("name", BUILDERS)
def test_the_bytes_change_only_with_the_version(name):
    sketch = BUILDERS[name]()
    assert sketch.to_bytes() == stored(name, sketch.VERSION)
    assert sketch.encoded_size() == len(sketch.encode())
    assert pickle.loads(pickle.dumps(sketch)).to_bytes() == sketch.to_bytes()


@pytest.mark.parametrize(
    ("first", "key_bytes"),
    [(0, 2), (2**23 - 1001, 3), (-(2**23), 3), (2**23, 4), (-(2**47), 6), (2**47 - 500, 8)],
)
def test_small_integer_ids_take_fewer_bytes(first, key_bytes):
    sketch = sketch_of([(first + at, first + at + 1, 1) for at in range(1000)])
    # A vertex and each end of an edge have a key, and three bytes or one beside it.
    assert 0 < len(sketch.to_bytes()) - 1001 * (key_bytes + 3) - 2000 * (key_bytes + 1) < 150
    copy = gs.ConnectivitySketch.from_bytes(sketch.to_bytes())
    assert copy.spanning_forest().table["src"].to_pylist() == list(range(first, first + 1000))


def test_every_flipped_byte_and_every_truncation_is_noticed():
    data = stored("weighted_text")
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(gs.InputError):
                gs.ConnectivitySketch.from_bytes(damaged)


def test_other_bytes_are_named_for_what_they_are():
    with pytest.raises(gs.InputError, match="not a sketch of this kind"):
        gs.ConnectivitySketch.from_bytes(stored("sampler"))
    with pytest.raises(gs.InputError, match=r"format version 99.*upgrade"):
        gs.ConnectivitySketch.from_bytes(b"GSVS\x63\x00" + stored("hub")[6:])


@settings(max_examples=400)
@given(st.sampled_from(["hub", "weighted_text"]), st.sampled_from([1, 2]), st.data())
def test_damage_under_a_good_checksum_raises_only_our_errors(name, version, data):
    payload = bytearray(stored(name, version)[:-4])
    for _ in range(data.draw(st.integers(1, 3))):
        payload[data.draw(st.integers(0, len(payload) - 1))] = data.draw(st.integers(0, 255))
    try:
        sketch = gs.ConnectivitySketch.from_bytes(wire.seal(bytes(payload)))
        result = sketch.merge(sketch).components(negative="ignore")
    except gs.GraphSketchError:
        return
    assert len(result.table) == {"hub": 222, "weighted_text": 4}[name]
