"""Times of updates, and the windowings that are refused when a pipeline is built."""

from datetime import UTC, date, datetime, timedelta

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_pipeline import TestPipeline
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms import trigger
from apache_beam.transforms.window import FixedWindows
from apache_beam.utils.timestamp import Timestamp

import beam_graphsketch as gs
from tests.runners.streams import bounded, by_window, stream_of, with_pane
from tests.support.helpers import collect, pipeline, untyped

NOON = 1_769_860_800  # 2026-01-31T12:00:00Z


def stamps(source, resolution=1):
    def stamped(table, time=beam.DoFn.TimestampParam):
        return [(src, float(time)) for src in table["src"].to_pylist()]

    return dict(collect(lambda p: p | source | gs.AtEventTime(resolution) | beam.FlatMap(stamped)))


def test_rows_with_each_kind_of_time():
    noon = datetime(2026, 1, 31, 12)
    times = [NOON, NOON + 0.5, noon, noon.replace(tzinfo=UTC), Timestamp(NOON), "2026-01-31 12:00"]
    times += ["2026-01-31T13:00:00+01:00", "2026-01-31T12:00:00.123456789Z"]
    rows = [gs.EdgeUpdate(at, 99, time=time) for at, time in enumerate(times)]
    rows += [{"src": 20, "dst": 99, "time": NOON}, beam.Row(src=21, dst=99, time=NOON)]
    found = stamps(untyped([*rows, (22, 99, 1, 1.0, date(2026, 1, 31))]))
    assert found == dict.fromkeys([*range(len(times)), 20, 21], NOON) | {22: NOON - 12 * 3600}


def test_batches_are_cut_at_the_resolution():
    table = pa.table({"src": [1, 2, 3, 4], "dst": [0] * 4, "time": [61, -1, 119.9, 120]})
    assert stamps(untyped([table]), timedelta(minutes=1)) == {1: 60, 2: -60, 3: 60, 4: 120}


@pytest.mark.parametrize(
    "times", [("60", "130.5"), ("1970-01-01T00:01:00Z", "1970-01-01 00:02:10")]
)
def test_windows_from_a_file(times, tmp_path):
    (tmp_path / "log.csv").write_text("Timestamp,src,dst\n{},a,b\n{},b,c\n".format(*times))
    read = gs.ReadEdges(tmp_path / "log.csv", with_time=True) | gs.AtEventTime(60)
    query = beam.WindowInto(FixedWindows(60)) | gs.ConnectedComponents() | beam.Map(with_pane)
    assert by_window(collect(lambda p: p | read | query)) == {
        (60, 120): [{"a": "a", "b": "a"}],
        (120, 180): [{"b": "b", "c": "b"}],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("src,dst,time\n1,2,5\n1,2,\n", "line 3: time is missing"),
        ("src,dst,time\n1,2,5\n1,2,soon\n", "line 3: time is not a date.*'soon'"),
        ("src,dst,time\n1,2,31/02/2026\n", "line 2: time is not a date"),
        ("src,dst,time\n1,2,01/02/2026\n", "line 2: .*'01/02/2026'.*--date-order"),
    ],
)
def test_bad_times_name_their_row(text, message, tmp_path):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(gs.InputError, match=rf"log\.csv: .*{message}"):
        collect(lambda p: p | gs.ReadEdges(tmp_path / "log.csv", with_time=True))


@pytest.mark.parametrize(
    ("element", "transform", "message"),
    [
        ((1, 2), gs.AtEventTime(), "time is missing"),
        (pa.table({"src": [1], "dst": [2]}), gs.AtEventTime(), "with_time=True"),
        ((1, 2, 1, 1.0, 1769860800000), gs.AtEventTime(), "divide milliseconds by 1000"),
        ((1, 2), gs.RunningComponents(60), "no timestamps.*AtEventTime"),
    ],
)
def test_updates_without_a_time(element, transform, message):
    with pytest.raises(gs.InputError, match=message):
        collect(lambda p: p | untyped([element]) | transform)


@pytest.mark.parametrize("period", [0, -1, 0.0001, float("nan"), 1e300, "1h", True, None])
def test_periods_are_checked(period):
    with pytest.raises(gs.InputError, match="period must be"):
        gs.RunningComponents(period)


@pytest.mark.parametrize("query", [gs.ConnectedComponents, gs.SpanningForest, gs.SketchPass])
def test_an_endless_window_is_refused(query):
    with pytest.raises(gs.InputError, match=r"never ends.*RunningComponents"):
        _ = pipeline() | stream_of() | query()


REPEATEDLY = trigger.Repeatedly(trigger.AfterCount(1)), trigger.AccumulationMode.ACCUMULATING


@pytest.mark.parametrize(
    ("windowing", "reason"),
    [
        (beam.Map(lambda update: update), "is unbounded and in the global window"),
        (beam.WindowInto(FixedWindows(5), *REPEATEDLY), "may fire several times"),
        (beam.WindowInto(FixedWindows(5), allowed_lateness=5), "may fire several times"),
    ],
)
def test_a_second_pass_needs_a_finished_first(windowing, reason):
    updates = pipeline() | stream_of() | windowing
    second = gs.KeyByBlock(route=print, views={"first": beam.pvalue.AsList(updates)})
    with pytest.raises(gs.InputError, match=f"second pass.*'first' {reason}"):
        _ = updates | second


def test_a_second_pass_over_the_windows_of_a_stream():
    def without_forest(batch, forest):
        taken = {(edge.src, edge.dst) for edge in forest}
        return batch.filter([(row["src"], row["dst"]) not in taken for row in batch.to_pylist()])

    def second_forest(p):
        triangle = [(1, (1, 2)), (2, (2, 3)), (3, (1, 3))]
        updates = p | stream_of(triangle, 10, [(11, (1, 2))]) | beam.WindowInto(FixedWindows(10))
        forest = beam.pvalue.AsList(updates | "First" >> gs.SpanningForest(blocks=2))
        blocks = updates | gs.SketchPass(route=without_forest, views={"forest": forest}, blocks=2)
        return blocks | beam.Values() | gs.ConnectedComponents(blocks=2) | beam.Map(with_pane)

    found = by_window(collect(second_forest, "--runner=BundleBasedDirectRunner", "--streaming"))
    assert {span: [len(pane) for pane in panes] for span, panes in found.items()} == {(0, 10): [2]}


@pytest.mark.parametrize("transform", [gs.RunningComponents(5), gs.AtEventTime()])
def test_input_that_must_not_have_windows(transform):
    with pytest.raises(gs.InputError, match="window"):
        _ = pipeline() | bounded([]) | beam.WindowInto(FixedWindows(5)) | transform


def test_reports_are_not_late_for_the_runner_that_tests_get_by_default():
    # DirectRunner passes over Prism for a TestStream. Should that change, it must not download it.
    options = PipelineOptions(["--streaming", "--prism_location=/dev/null"])
    with TestPipeline("DirectRunner", options) as p:
        rows = p | stream_of([(1, (1, 2))], 50) | gs.RunningComponents(10, idle_periods=1, blocks=1)
        counts = rows | beam.combiners.Count.Globally().without_defaults()
        assert_that(counts, equal_to([2, 2]))


def test_a_stream_is_not_restamped():
    with pytest.raises(gs.InputError, match="watermark"):
        _ = pipeline() | stream_of() | gs.AtEventTime()


def test_a_resolution_that_does_not_divide_the_windows():
    query = gs.AtEventTime(3600) | gs.RunningComponents(60)
    with pytest.raises(gs.InputError, match=r"00:50:00.* rounded into the window"):
        collect(lambda p: p | untyped([(1, 2, 1, 1.0, 3000)]) | query)


def test_a_runner_that_loses_state_is_refused():
    with pytest.raises(gs.InputError, match="direct_num_workers"):
        _ = pipeline("--direct_num_workers=2") | bounded([]) | gs.RunningComponents(5)
