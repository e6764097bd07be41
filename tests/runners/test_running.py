"""RunningComponents against the exact answer at every period."""

import csv
from datetime import timedelta
from itertools import groupby
from pathlib import Path

import apache_beam as beam
import pytest

import beam_graphsketch as gs
from tests.runners.streams import (
    bounded,
    by_window,
    exact_within,
    stream_of,
    with_pane,
    with_summaries,
)
from tests.support.helpers import (
    SHARED_DATA,
    collect,
    exact_components,
    metric,
    mixed_log,
    run,
    table_of,
)

DAY = 86_400
HAGGLE = SHARED_DATA / "haggle-one-cambridge-city-complete.tsv"


def reports(source, flags, period, **arguments):
    query = gs.RunningComponents(period, **{"blocks": 4} | arguments)
    return by_window(collect(lambda p: p | source | query | beam.Map(with_pane), *flags))


def keeps_metrics(flags):
    return "--runner=BundleBasedDirectRunner" not in flags  # it counts a step's first bundle only


def exact_reports(timed, period, numbers):
    return {
        (n * period, (n + 1) * period): [exact_within(timed, 0, (n + 1) * period)] for n in numbers
    }


def test_an_edge_of_monday_is_gone_on_friday(representation, streaming):
    monday = [(9, ("a", "b", 1)), (10, ("b", "c", 1))]
    friday = [(4 * DAY + 9, ("b", "a", -1))]
    stream = stream_of(monday, DAY, 4 * DAY, friday)
    found = reports(stream, streaming, timedelta(1), idle_periods=3, representation=representation)
    joined, parted = dict.fromkeys("abc", "a"), {"a": "a", "b": "b", "c": "b"}
    assert [found[span] for span in sorted(found)] == [[joined]] * 4 + [[parted]] * 4
    assert min(found) == (0, DAY)


def test_reports_pause_when_idle_and_early_updates_wait_for_their_period(streaming):
    timed = [(1, (1, 2, 1)), (95, (2, 1, -1)), (12, (2, 3, 1))]
    stream = stream_of(timed[:2], 10, timed[2:], 60)
    found = reports(stream, streaming, 10, idle_periods=1)
    assert found == exact_reports(timed, 10, [0, 1, 2, 9, 10])


def test_late_updates_go_into_the_next_report_and_are_counted(streaming):
    on_time, late = [(1, (1, 2, 1)), (2, (2, 3, 1))], [(3, (2, 1, -1)), (4, (3, 4, 1))]
    query = gs.RunningComponents(10, idle_periods=1, blocks=4)
    panes, summaries, result = with_summaries(stream_of(on_time, 15, late), query, streaming)
    after = {1: 1, 2: 2, 3: 2, 4: 2}
    assert panes == {(0, 10): [{1: 1, 2: 1, 3: 1}], (10, 20): [after], (20, 30): [after]}
    assert [(one["updates"], one["late_updates"]) for one in summaries] == [(2, 0), (4, 2), (4, 0)]
    if keeps_metrics(streaming):
        assert metric(result, "counters", "late_updates") == 2


def test_an_update_for_a_period_of_a_replay_s_pause_is_still_reported(streaming):
    stream = stream_of([(1, (1, 2, 1))], 100, [(2, (2, 1, -1))], 200)
    found = reports(stream, streaming, 10, idle_periods=0)
    assert found == {(0, 10): [{1: 1, 2: 1}], (10, 20): [{1: 1, 2: 2}]}


def test_reports_reach_a_later_grouping(streaming, tmp_path):
    stream = stream_of([(1, (1, 2, 1))], 25, [(26, (2, 1, -1))])
    query = gs.RunningComponents(10, idle_periods=1, blocks=2)
    paths = collect(lambda p: p | stream | query | gs.WriteTable(tmp_path / "out.csv"), *streaming)
    rows = [Path(path).read_text().split()[1:] for path in sorted(paths)]
    assert rows == [["1,1", "2,1"]] * 2 + [["1,1", "2,2"]] * 2


def test_a_large_graph_is_decoded_in_steps_and_read_once(streaming):
    log, table = mixed_log(), table_of(mixed_log())
    parts = [table[:50_000], table[50_000:], table_of([(7, 300, -1)])]
    tables = stream_of([(1, 0)], [(2, 1)], 10, [(11, 2)]) | beam.Map(lambda at: parts[at])
    query = gs.RunningComponents(10, idle_periods=0, blocks=4, memory_budget=2**20)
    rows, result = run(lambda p: p | tables | query | beam.Map(with_pane), *streaming)
    before, after = exact_components(log), exact_components([*log, (7, 300, -1)])
    assert before != after
    assert by_window(rows) == {(0, 10): [before], (10, 20): [after]}
    if keeps_metrics(streaming):
        assert metric(result, "counters", "updates") == len(log) + 1


def test_a_bounded_log_ends_with_its_last_update(batch):
    timed = [(35, (2, 1, -1)), (1, (1, 2, 1)), (12, (2, 3, 1))]
    assert reports(bounded(timed), batch, 10) == exact_reports(timed, 10, range(4))


@pytest.fixture(scope="module")
def haggle():
    if not HAGGLE.exists():
        pytest.skip("needs the Haggle contact log")
    with HAGGLE.open() as file:
        rows = list(csv.reader(file, delimiter="\t"))
    return [(int(t), (int(a), int(b), 1 if op == "up" else -1)) for t, _, a, b, op in rows]


def test_haggle_as_a_stream(haggle, representation, streaming):
    parts = [list(part) for _, part in groupby(haggle, lambda row: row[0] // 100_000)]
    stream = stream_of(*(event for part in parts for event in (part[0][0], part)))
    found = reports(stream, streaming, DAY, idle_periods=1, blocks=2, representation=representation)
    assert found == exact_reports(haggle, DAY, range(haggle[-1][0] // DAY + 2))
    assert len({len(set(report.values())) for (report,) in found.values()}) > 5


def test_haggle_from_its_file(haggle, batch):
    read = gs.ReadEdges(HAGGLE, columns="time,_,src,dst,op", with_time=True)
    found = reports(read | gs.AtEventTime(3600), batch, 3600)
    assert found == exact_reports(haggle, 3600, range(haggle[-1][0] // 3600 + 1))
