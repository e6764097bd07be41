"""A bundle that fails and is retried changes no answer."""

from collections import Counter

import apache_beam as beam
import pyarrow.parquet as pq
import pytest
from apache_beam.runners.direct import transform_evaluator
from apache_beam.transforms import trigger
from apache_beam.transforms.window import FixedWindows

import beam_graphsketch as gs
from tests.runners.streams import by_window, exact_within, in_order, stream_of, with_pane
from tests.support.helpers import collect, exact_components, mixed_log, table_of, untyped

pytestmark = pytest.mark.slow

RETRYING = "--runner=BundleBasedDirectRunner"  # the one runner in this process that retries
TIMED = [(1, (1, 2, 1)), (2, (2, 3, 1)), (3, (2, 1, -1)), (12, (3, 4, 1))]


@pytest.fixture
def faults(monkeypatch):
    """Every bundle of every DoFn does all its work, and fails once before it is committed."""
    failed, retried = Counter(), set()
    finish = transform_evaluator._ParDoEvaluator.finish_bundle

    def finish_or_fail(evaluator):
        step = evaluator._applied_ptransform.full_label
        attempt = step, evaluator._input_committed_bundle
        if attempt in retried or step == "Collect":  # which writes its files at once
            retried.discard(attempt)
            return finish(evaluator)
        evaluator.runner.finish()
        retried.add(attempt)
        failed[step.rsplit("/")[-1]] += 1
        raise OSError("injected fault")

    monkeypatch.setattr(transform_evaluator._ParDoEvaluator, "finish_bundle", finish_or_fail)
    return failed


def test_a_batch(faults, representation, tmp_path):
    log, output = mixed_log(), tmp_path / "out.parquet"
    pq.write_table(table_of(log), tmp_path / "log.parquet")
    query = gs.ConnectedComponents(
        representation=representation, memory_budget=2**20, blocks=4, batched=True
    )
    read = gs.ReadEdges(tmp_path / "log.parquet")
    collect(lambda p: p | read | query | gs.WriteTable(output), RETRYING)
    rows = [tuple(row.values()) for row in pq.read_table(output).to_pylist()]
    assert sorted(rows) == sorted(exact_components(log).items())
    assert faults.keys() >= {"Sketch", "Add up", "Join", "Relabel", "Finish", "Write", "Publish"}


def test_a_fault_after_sketches_were_sent_on_early():
    table, seen = table_of(mixed_log()), _SEEN
    seen.clear()
    sketching = gs.SketchPass(route=_fail_at_the_second_batch, blocks=4, memory_budget=2**20)
    batches = untyped([[table[:100_000], table[100_000:]]]) | beam.FlatMap()
    query = beam.Values() | gs.ConnectedComponents()
    rows = collect(lambda p: p | batches | sketching | query, RETRYING)
    assert sorted(rows) == sorted(exact_components(mixed_log()).items())
    assert seen == [100_000, len(table) - 100_000] * 2


_SEEN = []


def _fail_at_the_second_batch(batch):
    _SEEN.append(len(batch))
    if len(_SEEN) == 2:
        raise OSError("injected fault")
    return batch


def test_running_results(faults):
    query = gs.RunningComponents(10, idle_periods=0, blocks=2) | beam.Map(with_pane)
    rows = collect(lambda p: p | stream_of(*in_order(TIMED)) | query, RETRYING, "--streaming")
    assert by_window(rows) == {(at, at + 10): [exact_within(TIMED, 0, at + 10)] for at in (0, 10)}
    assert faults.keys() >= {"Sketch", "Coordinate", "Accumulate", "Join"}


def test_accumulating_panes(faults):
    firing = trigger.Repeatedly(trigger.AfterCount(1))
    windows = beam.WindowInto(FixedWindows(10), firing, trigger.AccumulationMode.ACCUMULATING)
    query = windows | gs.ConnectedComponents(blocks=2) | beam.Map(with_pane)
    rows = collect(lambda p: p | stream_of(*in_order(TIMED[:3])) | query, RETRYING, "--streaming")
    assert by_window(rows) == {(0, 10): [exact_within(TIMED, 0, end) for end in (2, 3, 4)]}
    assert faults.keys() >= {"Sketch", "Add up", "Join"}
