"""`submit` saves a pipeline as Beam's portable proto, and `work` runs it. For test-install."""

import sys
from pathlib import Path

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability.api import beam_runner_api_pb2 as model
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.transforms.environments import EmbeddedPythonEnvironment

PROTO = Path("pipeline.pb")


def submit():
    import beam_graphsketch as gs

    Path("timed.csv").write_text("src,dst,delta,time\n1,2,1,0\n1,2,-1,60\n")
    pipeline = beam.Pipeline("FnApiRunner")
    query = gs.ConnectedComponents(memory_budget=2**20, blocks=4)
    _ = pipeline | gs.ReadEdges("log.parquet") | query | gs.WriteTable("worked.csv")
    timed = pipeline | "Timed" >> gs.ReadEdges("timed.csv", with_time=True) | gs.AtEventTime()
    _ = timed | gs.RunningComponents(60) | "Reports" >> gs.WriteTable("report.csv")
    proto = pipeline.to_runner_api(default_environment=EmbeddedPythonEnvironment.default())
    PROTO.write_bytes(proto.SerializeToString())


def work():
    FnApiRunner().run_via_runner_api(
        model.Pipeline.FromString(PROTO.read_bytes()), PipelineOptions([])
    )
    rows = sorted(Path("worked.csv").read_text().split()[1:])
    assert rows == sorted(f"{vertex},{vertex % 3}" for vertex in range(900))
    reports = [path.read_text().split()[-1] for path in sorted(Path().glob("report-*.csv"))]
    assert reports == ["2,1", "2,2"]

    kernels = sys.modules["beam_graphsketch.runtime.jit"]
    assert Path(kernels.__file__).is_relative_to(sys.prefix)
    assert kernels._cache_folder("sketches.l0.merge") is None
    print("A serialised pipeline runs on a read-only worker that has only the wheel.")


{"submit": submit, "work": work}[sys.argv[1]]()
