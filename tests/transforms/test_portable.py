"""What can be checked of a job for Dataflow or Flink without one."""

import apache_beam as beam
import pytest
from apache_beam.portability import common_urns
from apache_beam.portability.api import beam_runner_api_pb2 as model
from apache_beam.transforms.environments import DockerEnvironment
from apache_beam.transforms.window import FixedWindows, Sessions

import beam_graphsketch as gs
from tests.runners.streams import bounded, stream_of
from tests.support.helpers import pipeline

JOBS = {
    "batch": lambda: bounded([]) | gs.SpanningForest(memory_budget=2**29),
    "windows": lambda: stream_of() | beam.WindowInto(FixedWindows(9)) | gs.ConnectedComponents(),
    "sessions": lambda: stream_of() | beam.WindowInto(Sessions(9)) | gs.ConnectedComponents(),
    "running": lambda: stream_of() | gs.RunningComponents(9),
}


@pytest.mark.parametrize("job", JOBS)
def test_the_portable_proto(job, tmp_path):
    p = pipeline("--streaming")
    _ = p | JOBS[job]() | gs.WriteTable(tmp_path / "out.parquet")
    data = p.to_runner_api(default_environment=DockerEnvironment("worker")).SerializeToString()
    assert len(data) < 10**6  # Dataflow takes 10 MB
    parts = model.Pipeline.FromString(data).components

    def is_keyed(step):
        if step.spec.urn == common_urns.primitives.PAR_DO.urn:
            return bool(model.ParDoPayload.FromString(step.spec.payload).state_specs)
        return step.spec.urn == common_urns.primitives.GROUP_BY_KEY.urn

    keyed = [step for step in parts.transforms.values() if is_keyed(step)]
    assert len(keyed) >= 5
    for step in keyed:
        (source,) = (parts.pcollections[name] for name in step.inputs.values())
        assert parts.coders[source.coder_id].spec.urn == common_urns.coders.KV.urn, step.unique_name
        if step.spec.urn == common_urns.primitives.PAR_DO.urn:  # state cannot merge
            windows = parts.windowing_strategies[source.windowing_strategy_id].window_fn
            assert windows.urn == common_urns.global_windows.urn
    assert beam.Pipeline.from_runner_api(model.Pipeline.FromString(data), p.runner, p.options)
