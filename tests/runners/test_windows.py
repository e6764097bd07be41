"""Each window is a graph of its own, and so is each pane."""

import apache_beam as beam
import pytest
from apache_beam.transforms import trigger
from apache_beam.transforms.window import FixedWindows, GlobalWindows, Sessions, SlidingWindows

import beam_graphsketch as gs
from tests.runners.streams import (
    bounded,
    by_window,
    exact_within,
    in_order,
    stream_of,
    with_pane,
    with_summaries,
)
from tests.support.helpers import collect, exact_components, mixed_log, table_of

TIMED = [(1, (1, 2, 1)), (4, (2, 3, 1)), (7, (3, 4, 1)), (8, (2, 3, 1)), (9, (3, 2, -1))]
TIMED += [(12, (4, 5, 1)), (31, (5, 6, 1)), (32, (6, 7, 1)), (33, (6, 5, -1))]
WINDOWS = {
    "fixed": (FixedWindows(10), [(0, 10), (10, 20), (30, 40)]),
    "sliding": (SlidingWindows(10, 5), [(-5, 5), (0, 10), (5, 15), (10, 20), (25, 35), (30, 40)]),
    "sessions": (Sessions(5), [(1, 17), (31, 38)]),
}
ACCUMULATING, DISCARDING = (
    trigger.AccumulationMode.ACCUMULATING,
    trigger.AccumulationMode.DISCARDING,
)


def needs_sessions_in_streams(flags):
    if "--runner=PrismRunner" in flags:
        pytest.skip("Prism does not merge sessions across the bundles of a stream")


def components(source, windowing, flags, **arguments):
    query = gs.ConnectedComponents(blocks=4, **arguments)
    return by_window(
        collect(lambda p: p | source | windowing | query | beam.Map(with_pane), *flags)
    )


@pytest.mark.parametrize("kind", WINDOWS)
def test_bounded_windows(kind, representation, batch):
    windows, spans = WINDOWS[kind]
    found = components(
        bounded(TIMED), beam.WindowInto(windows), batch, representation=representation
    )
    assert found == {span: [exact_within(TIMED, *span)] for span in spans}


@pytest.mark.parametrize("kind", WINDOWS)
def test_unbounded_windows(kind, representation, streaming):
    windows, spans = WINDOWS[kind]
    if kind == "sessions":
        needs_sessions_in_streams(streaming)
    stream = stream_of(*in_order(TIMED))
    found = components(stream, beam.WindowInto(windows), streaming, representation=representation)
    assert found == {span: [exact_within(TIMED, *span)] for span in spans}


def test_a_large_window_is_decoded_in_steps(streaming, tmp_path):
    log, table = mixed_log(), table_of(mixed_log())
    stream = stream_of([(1, 0)], [(2, 1)], 10, [(11, 2)])
    tables = stream | beam.Map(lambda part: [table[:50_000], table[50_000:], table[:0]][part])
    found = components(tables, beam.WindowInto(FixedWindows(10)), streaming, memory_budget=2**20)
    assert found == {(0, 10): [exact_components(log)]}


def test_a_window_of_many_bundles(streaming, monkeypatch):
    monkeypatch.setattr("beam_graphsketch.transforms.streaming.single_pane._CONFIRMED_AT_ONCE", 2)
    timed = [(time, (time % 4, time % 3 + 4, 1)) for time in range(7)] + [(8, (0, 4, -1))]
    found = components(stream_of(*in_order(timed)), beam.WindowInto(FixedWindows(10)), streaming)
    assert found == {(0, 10): [exact_within(timed, 0, 10)]}


def test_data_past_the_allowed_lateness_is_left_out_whole(streaming):
    stream = stream_of([(1, (1, 2, 1))], 20, [(2, (2, 3, 1)), (21, (4, 5, 1))])
    found = components(stream, beam.WindowInto(FixedWindows(10)), streaming)
    assert found == {(0, 10): [{1: 1, 2: 1}], (20, 30): [{4: 4, 5: 4}]}


def summaries_and_panes(stream, windowing, flags, **arguments):
    """The number of updates in each pane that has any, and the components."""
    query = gs.ConnectedComponents(blocks=4, **arguments)
    panes, summaries, _ = with_summaries(stream | windowing, query, flags)
    return [summary["updates"] for summary in summaries if summary["updates"]], panes


@pytest.mark.parametrize("windows", [FixedWindows(10), GlobalWindows()], ids=["fixed", "global"])
def test_accumulating_panes_count_each_update_once(windows, representation, streaming):
    log = [(1, 2, 1), (2, 3, 1), (1, 2, -1), (3, 4, 1)]
    timed = list(zip((1, 2, 3, 4), log, strict=True))
    firing = trigger.AfterWatermark(early=trigger.AfterCount(1), late=trigger.AfterCount(1))
    windowing = beam.WindowInto(windows, firing, ACCUMULATING, allowed_lateness=100)
    stream = stream_of(*in_order(timed[:3]), 15, timed[3:])
    counts, found = summaries_and_panes(stream, windowing, streaming, representation=representation)
    (panes,) = found.values()
    assert set(counts) == {1, 2, 3, 4}
    assert panes == [exact_components(log[:count]) for count in counts]


def test_discarding_panes_hold_each_update_once(streaming):
    firing = trigger.AfterWatermark(early=trigger.AfterCount(2), late=trigger.AfterCount(1))
    windowing = beam.WindowInto(FixedWindows(10), firing, DISCARDING, allowed_lateness=100)
    timed = [(time, (time, time + 1, 1)) for time in (1, 2, 3, 4)]
    stream = stream_of(*in_order(timed[:3]), 15, timed[3:])
    counts, found = summaries_and_panes(stream, windowing, streaming)
    assert counts == [2, 1, 1]
    assert found == {(0, 10): [{1: 1, 2: 1, 3: 1}, {3: 3, 4: 3}, {4: 4, 5: 4}]}


def test_a_late_update_joins_two_sessions(streaming):
    needs_sessions_in_streams(streaming)
    firing = trigger.AfterWatermark(late=trigger.AfterCount(1))
    windowing = beam.WindowInto(Sessions(5), firing, ACCUMULATING, allowed_lateness=100)
    stream = stream_of([(1, (1, 2, 1))], 7, [(8, (3, 4, 1))], 20, [(5, (2, 3, 1))], 200)
    found = components(stream, windowing, streaming)
    assert {span: panes[-1] for span, panes in found.items()} == {
        (1, 6): {1: 1, 2: 1},
        (8, 13): {3: 3, 4: 3},
        (1, 13): dict.fromkeys((1, 2, 3, 4), 1),
    }
