"""Any order, split and merge tree of a log gives the same answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beam_graphsketch as gs
from beam_graphsketch.sketches import vertex_sketches
from tests.support.helpers import (
    assert_spans,
    exact_components,
    logs,
    mixed_log,
    sketch_of,
    table_of,
)


def merged_at_random(log, random, **parameters):
    """Shuffle and flip the updates, deal them out, and merge the shares in a random tree."""
    log = [(b, a, delta) if random.random() < 0.5 else (a, b, delta) for a, b, delta in log]
    random.shuffle(log)
    cuts = sorted(random.randint(0, len(log)) for _ in range(random.randint(0, 5)))
    shares = [log[start:stop] for start, stop in zip([0, *cuts], [*cuts, len(log)], strict=True)]
    sketches = []
    for share in shares:
        sketch = sketch_of(share, **parameters)
        sketches += sketch.split(random.choice([1, 4, 1024])).values() or [sketch]
    while len(sketches) > 1:
        one, other = (sketches.pop(random.randrange(len(sketches))) for _ in range(2))
        if random.random() < 0.3:
            other = gs.ConnectivitySketch.from_bytes(other.to_bytes())
        sketches.append(one.merge(other))
    return sketches[0]


@given(logs(), st.randoms(use_true_random=True), st.integers(0, 2**64 - 1))
def test_any_merge_tree_gives_the_exact_components(representation, log, random, seed):
    sketch = merged_at_random(log, random, representation=representation, seed=seed)
    result = sketch.components()
    assert result.to_dict() == exact_components(log)
    assert result.summary["updates"] == len(log)
    assert_spans([tuple(row.values()) for row in sketch.spanning_forest().table.to_pylist()], log)


@given(logs(), st.randoms(use_true_random=True), st.booleans(), st.sampled_from([3, 8, 11]))
def test_any_merge_tree_gives_the_same_bytes(log, random, weighted, columns):
    parameters = dict(representation="sketch", weighted=weighted, sketch_columns=columns)
    expected = sketch_of(log, **parameters).to_bytes()
    assert merged_at_random(log, random, **parameters).to_bytes() == expected


@given(logs())
def test_single_updates_give_the_same_bytes_as_a_batch(representation, log):
    sketch = gs.ConnectivitySketch(representation=representation)
    for update in log:
        sketch.update(*update)
    assert sketch.to_bytes() == sketch_of(log, representation=representation).to_bytes()


@pytest.mark.parametrize("seed", range(3))
def test_it_does_not_matter_when_a_vertex_turns_into_a_sketch(seed):
    log = mixed_log(seed)
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(log), 4))
    total = gs.ConnectivitySketch()
    for share in np.split(np.array(log), cuts):
        total.merge(sketch_of(table_of(share.tolist())))
    result = total.components()
    assert result.to_dict() == exact_components(log)
    assert 780 <= result.summary["sketched_vertices"] < 800 < result.summary["vertices"]


@pytest.mark.parametrize("name", [int, "v{}".format], ids=["integers", "text"])
def test_flushing_often_and_in_many_parts_changes_no_byte(name, monkeypatch):
    table = table_of([(name(src), name(dst), delta) for src, dst, delta in mixed_log()])
    expected = sketch_of(table, representation="sketch").to_bytes()
    monkeypatch.setattr(vertex_sketches, "_MIN_PENDING_BYTES", 1)
    monkeypatch.setattr(vertex_sketches, "_PART_BYTES", 10_000)
    sketch = gs.ConnectivitySketch(representation="sketch")
    for batch in table.set_column(0, "src", table["src"].dictionary_encode()).to_batches(7000):
        sketch.update_batch(batch)
    assert len(sketch.flushed_arrays()[0]) > 100
    assert sketch.to_bytes() == expected


def test_merging_and_querying_change_no_other_sketch(representation):
    one = sketch_of([(1, 2, 1)], representation=representation)
    before = one.to_bytes()
    twin = one.copy()
    twin.merge(one).merge(twin).update(1, 2, -4)
    assert twin.components().summary["components"] == 2
    assert one.components().summary["components"] == 1
    assert one.to_bytes() == before


@pytest.mark.parametrize("order", [1, -1])
def test_large_fragments_add_up_to_the_whole_and_in_order_are_not_copied(order):
    path = gs.ConnectivitySketch()
    path.update(np.arange(1_500_000), np.arange(1_500_000) + 1)
    whole = path.split(64)[0]
    fragments = whole.fragments(2**19)
    total = gs.ConnectivitySketch()
    assert len(fragments) > 2
    assert max(fragment.nbytes for fragment in fragments) < 2**19 + 100
    for fragment in fragments[::order]:
        total.merge(fragment)
    assert total.to_bytes() == whole.to_bytes()
    first_entries = (one.flushed_arrays()[0][0].entries for one in (total, whole))
    assert np.shares_memory(*first_entries) == (order == 1)
