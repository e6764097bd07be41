"""What counts as an update, and what is refused."""

from collections import namedtuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from tests.support.helpers import sketch_of

Reordered = namedtuple("Reordered", "note delta dst src")


def test_every_shape_of_row():
    rows = [
        gs.EdgeUpdate(1, 2, time="noon"),
        (2, 3),
        [3, 4, 2],
        {"src": 4, "dst": 5, "other": None},
        beam.Row(dst=6, src=5),
        Reordered("x", -1, 3, 2),
        (np.int32(7), np.uint64(6), np.int8(1)),
    ]
    assert sketch_of(rows).components().to_sets() == [{1, 2}, {3, 4, 5, 6, 7}]


@pytest.mark.parametrize(
    "kind",
    [pa.int8(), pa.uint32(), pa.uint64(), pa.string(), pa.large_string(), pa.string_view()],
    ids=str,
)
def test_arrow_types_and_slices(kind, representation):
    spell = int if pa.types.is_integer(kind) else str
    src, dst = ([spell(one) for one in end] for end in ([9, 1, 2, 5], [9, 2, 3, 6]))
    batch = pa.record_batch({"src": pa.array(src, kind), "dst": pa.array(dst, kind)})
    sketch = sketch_of(
        pa.Table.from_batches([batch[1:2], batch[2:]]), representation=representation
    )
    assert sketch.components().to_sets() == [set(map(spell, "123")), set(map(spell, "56"))]


@pytest.mark.parametrize("names", [["unused", "a", "b"], [7, 8, 9]])
def test_unused_dictionary_entries_are_not_vertices(names):
    src, dst = (pa.DictionaryArray.from_arrays(pa.array([at], pa.int8()), names) for at in (1, 2))
    sketch = sketch_of(pa.table({"src": src, "dst": dst}))
    assert sketch.components().to_sets() == [set(names[1:])]


@pytest.mark.parametrize(
    ("batches", "expected"),
    [
        ([[(10, 9)], [("9", "x")]], {"10": "10", "9": "10", "x": "10"}),
        ([[("007", "7")], [(7, 8)]], {"007": "007", "7": "007", "8": "007"}),
        ([[(2**64 - 1, 2**63)], [(1, 1)]], {2**64 - 1: 2**63, 2**63: 2**63, 1: 1}),
        ([[(-5, 0)], [(0, 2**63)]], {"-5": "-5", "0": "-5", str(2**63): "-5"}),
        ([[(-5, 2**63)]], {"-5": "-5", str(2**63): "-5"}),
    ],
)
def test_ids_become_text_only_when_no_integer_type_holds_them(batches, expected, representation):
    sketch = gs.ConnectivitySketch(representation=representation)
    for batch in batches:
        sketch.update_batch(batch)
        sketch.components()
    assert sketch.components().to_dict() == expected


@pytest.mark.parametrize(
    ("update", "message"),
    [
        ((None, 2), r"src is null, in the update of edge \(None, 2\)"),
        ((1, 2, None), "delta is null"),
        ((1.5, 2), "ids must be integers or text"),
        ((True, 2), "not an id|must be integers"),
        ((2**64, 2), "not an id"),
        (("\ud800", 2), "not valid Unicode"),
        ((1, 2, 0.5), "delta is not an integer: 0.5"),
        ((1, 2, 2**43), "past the limit"),
        ((1, 2, 2**70), "delta is not an integer"),
        ((1, 2, 1, -1.0), "weight is not positive and finite: -1.0"),
        ((1, 2, 1, float("nan")), "weight is not positive"),
        ((1, 2, 1, float("inf")), "weight is not positive"),
        ({"src": 1, "dst": 2, "op": "remove"}, "field 'op' but no 'delta'"),
        (beam.Row(src=1, dst=2, Delta=-1), "field 'Delta' but no 'delta'"),
        ((1,), "is not an update"),
        ("ab", "is not an update"),
        ({"from": 1, "to": 2}, "is not an update"),
        (namedtuple("Call", "caller callee")(1, 2), "is not an update"),
    ],
)
def test_a_bad_update_is_refused_and_nothing_is_lost(update, message):
    sketch = sketch_of([(1, 2)])
    with pytest.raises(gs.InputError, match=message):
        sketch.update_batch([(5, 6), update])
    assert sketch.components().to_dict() == {1: 1, 2: 1}


def test_a_missing_column_is_named():
    with pytest.raises(gs.InputError, match="no column 'dst'"):
        sketch_of(pa.table({"src": [1], "to": [2]}))
    with pytest.raises(gs.InputError, match="differ in length"):
        gs.ConnectivitySketch().update([1, 2], [3])


def test_arrays_may_be_reused_after_an_update():
    sketch = gs.ConnectivitySketch()
    src = np.array([1, 2])
    sketch.update(src, 0)
    src[:] = 3, 4
    sketch.update_batch(pa.table({"src": src, "dst": [0, 0]}))
    src[:] = 9
    assert sketch.components().to_sets() == [{0, 1, 2, 3, 4}]


@pytest.mark.parametrize("known", ["a", 1])
def test_hidden_nulls_are_refused(known):
    src = pa.array([known, None]).dictionary_encode(null_encoding="encode")
    with pytest.raises(gs.InputError, match="src is null"):
        sketch_of(pa.table({"src": src, "dst": [known, known]}))
    with pytest.raises(gs.InputError, match="src is null"):
        gs.ConnectivitySketch().update(np.ma.array([1, 2], mask=[0, 1]), 0)


@pytest.mark.parametrize(
    "parameter",
    [{"seed": 1}, {"representation": "sketch"}, {"sketch_columns": 9}, {"weighted": True}],
)
def test_sketches_with_different_parameters_do_not_merge(parameter):
    with pytest.raises(gs.InputError, match=f"different {next(iter(parameter))}"):
        gs.ConnectivitySketch().merge(gs.ConnectivitySketch(**parameter))
