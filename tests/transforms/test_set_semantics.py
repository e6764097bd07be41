import random
from datetime import UTC, datetime

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.transforms.window import FixedWindows, Sessions

import beam_graphsketch as gs
from tests.runners.streams import by_window, with_pane
from tests.support.helpers import (
    assert_spans,
    collect,
    exact_components,
    pipeline,
    sketch_of,
    untyped,
)


def forest(elements):
    return sorted(collect(lambda p: p | untyped(elements) | gs.SpanningForest(semantics="set")))


def test_the_latest_update_decides(representation):
    rng = random.Random(0)
    log = [
        (*rng.sample(range(200), 2), rng.choice([2, 1] + [-1] * 200), 1.0, time)
        for time in range(200_000)
    ]
    latest = {(min(row[:2]), max(row[:2])): int(row[2] > 0) for row in log}
    expected = [(*edge, delta) for edge, delta in latest.items()]
    rng.shuffle(log)
    columns = dict(zip(gs.EdgeUpdate._fields, zip(*log, strict=True), strict=True))
    batches = untyped([*pa.table(columns)[50:].to_batches(30_000), *log[:50]])
    query = gs.SpanningForest(semantics="set", representation=representation)
    assert_spans(collect(lambda p: p | batches | query), expected)
    assert 5 < len(set(exact_components(expected).values())) < 150


def table(src, dst, delta, time, weight=1.0):
    return pa.table(
        {"src": [src], "dst": [dst], "delta": [delta], "weight": [weight], "time": [time]}
    )


def test_ids_and_times_of_unlike_types_meet():
    date = datetime.fromtimestamp(9, UTC)
    assert forest([table(1, 2, 1, 8), table("2", "1", -1, 8.5), table("x", "1", 1, 1)]) == [
        ("1", "x", 1)
    ]
    assert forest([table(1, 2, -1, 8.5), table(2, 1, 1, date, 3.0), table(1, 2, 0, 99)]) == [
        (1, 2, 3)
    ]


def test_nanoseconds_keep_their_order_and_a_deletion_wins_a_tie():
    now = 1_769_860_800_000_000_000
    assert forest([table(1, 2, -1, now), table(1, 2, 1, now + 1)]) == [(1, 2, 1)]
    assert forest([table(1, 2, -1, now), table(1, 2, 1, now)]) == []


def test_without_deletions_no_time_is_needed():
    assert forest([(1, 2), (2, 1), (1, 2, 1, 4.0), table(3, 4, -1, 0), (3, 4)]) == [(1, 2, 4)]


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        ([(1, 2), (1, 2, -1)], r"time column.*\(1, 2\)"),
        ([table(1, 2, 1, None)], "time of every update"),
        ([sketch_of([(1, 2)])], "a sketch holds only"),
    ],
)
def test_what_cannot_be_decided(elements, message):
    with pytest.raises(gs.InputError, match=message):
        forest(elements)


def test_windows():
    log = [(1, 2, 1, 1.0, 1), (1, 2, 1, 1.0, 2), (1, 2, -1, 1.0, 3), (1, 2, 1, 1.0, 11)]
    windows = gs.AtEventTime(10) | beam.WindowInto(FixedWindows(10))
    query = gs.ConnectedComponents(semantics="set") | beam.Map(with_pane)
    found = by_window(collect(lambda p: p | untyped(log) | windows | query))
    assert found == {(0, 10): [{1: 1, 2: 2}], (10, 20): [{1: 1, 2: 1}]}
    with pytest.raises(gs.InputError, match="sessions"):
        _ = pipeline() | untyped(log) | beam.WindowInto(Sessions(1)) | query
    with pytest.raises(gs.InputError, match="needs windows"):
        gs.RunningComponents(1, semantics="set")


def test_a_repeated_deletion_is_sent_to_set_semantics_first(representation):
    sketch = gs.ConnectivitySketch(representation=representation)
    sketch.update([1, 1, 1], [2, 2, 2], [1, -1, -1])
    with pytest.raises(gs.NegativeMultiplicityError, match=r"--semantics set.*--negative ignore"):
        sketch.components()
