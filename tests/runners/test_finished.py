"""A chain of stages that carries tables along, and ends as soon as it has the result."""

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.transforms.window import FixedWindows

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.algorithms.framework.accumulator_tuple import AccumulatorTuple
from beam_graphsketch.algorithms.framework.stages import Finished, Stage
from beam_graphsketch.graphs.results.types import Result
from beam_graphsketch.io.formats import registry
from beam_graphsketch.sketches.dense_vector import DenseVector
from beam_graphsketch.sketches.l0.group_sampling import GroupSamplers, grouped
from beam_graphsketch.transforms.engine.multi_pass import Chain
from tests.runners.streams import bounded, stream_of, with_pane
from tests.support.helpers import collect, table_of

# The three windows have 1, 2 and 3 updates.
TIMED = [(10 * size + at, (at, at + 1, 1)) for size in (1, 2, 3) for at in range(size)]


def finish_after_a_pass_per_update(context, _):
    """Also checks that the tables of all earlier stages were carried here, in order."""
    stages_before = context.last_result or 0
    assert [table["at"][0].as_py() for table in context.carried] == list(range(stages_before))
    if context.summary["passes"] < context.summary["updates"]:
        context.carried.append(pa.table({"at": [stages_before]}))
        return stages_before + 1
    return Finished(Result(pa.table({"passes": [context.summary["passes"]]}), context.summary))


def route(context, edges):
    members = grouped(edges.src, edges, context.vertices.salt)
    return AccumulatorTuple.updates(members, DenseVector.terms(edges.src, edges.counts))


def unchanged(_, fragment):
    return fragment


FIRST = Stage(gs.ConnectivitySketch(), finish_after_a_pass_per_update)
SAMPLERS_AND_SUMS = AccumulatorTuple([GroupSamplers(), DenseVector()], [False, False])
LATER = Stage(SAMPLERS_AND_SUMS, finish_after_a_pass_per_update, route, reduce=unchanged)
STAGES = [FIRST, FIRST, LATER, LATER]


def passes_of(updates):
    tables, _ = Chain(STAGES, "error", 1, 2**26).answer(updates, None)
    return tables | beam.Map(lambda table: table["passes"][0].as_py())


@pytest.mark.parametrize("size", [1, 2, 3])
def test_files_are_read_only_for_the_passes_that_are_made(size, tmp_path, monkeypatch):
    log = [(at, at + 1, 1) for at in range(size)]
    assert stages.run(STAGES, [table_of(log)]).summary["passes"] == size
    path = tmp_path / "log.csv"
    path.write_text("src,dst\n" + "".join(f"{src},{dst}\n" for src, dst, _ in log))
    readings = []
    read = registry.read
    monkeypatch.setattr(registry, "read", lambda *split: readings.append(1) or read(*split))
    assert collect(lambda p: passes_of(p | gs.ReadEdges(path))) == [size]
    assert len(readings) == size


def assert_each_window_finishes_by_itself(source, flags):
    windowing = beam.WindowInto(FixedWindows(10))
    found = collect(lambda p: passes_of(p | source | windowing) | beam.Map(with_pane), *flags)
    assert sorted(found) == [((10 * size, 10 * size + 10), 0, size) for size in (1, 2, 3)]


def test_bounded_windows(batch):
    assert_each_window_finishes_by_itself(bounded(TIMED), batch)


def test_a_stream(streaming):
    assert_each_window_finishes_by_itself(stream_of(TIMED[:2], 20, TIMED[2:]), streaming)
