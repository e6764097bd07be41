import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.io.gcp import gcsio
from apache_beam.options.pipeline_options import PipelineOptions

from tests.support import stores


@pytest.fixture(scope="package")
def servers():
    """The servers by name. Each is started when a test first needs it."""
    started = {}
    yield started
    for one in started.values():
        one.server.shutdown()


@pytest.fixture
def store(request, servers, tmp_path, monkeypatch):
    """The empty store that the test's parameter names, with Beam's filesystems pointed at it."""
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    name = getattr(request, "param", "disk")
    if name == "disk":
        chosen = stores.Disk(tmp_path)
    elif name == "gcs":
        chosen = stores.Gcs()
        monkeypatch.setattr(gcsio, "GcsIO", lambda **_: chosen)
    else:
        if name not in servers:
            servers[name] = stores.S3() if name == "s3" else stores.Hdfs()
        chosen = servers[name]
        chosen.reset()
    monkeypatch.setattr(FileSystems, "_pipeline_options", PipelineOptions(list(chosen.flags)))
    return chosen
