import gc

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, Phase, settings

# No deadlines: the first example to reach a kernel compiles it.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    phases=[Phase.explicit, Phase.generate],  # to shrink a failing pipeline takes minutes
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Beam leaves much garbage, and without this each collection would scan all of its modules."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_addoption(parser):
    text = "Beam's options for tests/runners, which otherwise runs in this process"
    parser.addoption("--beam", default="", help=text)


@pytest.fixture(params=["auto", "sketch"])
def representation(request):
    """Runs a test under both representations, since only "sketch" sketches a small graph."""
    return request.param


@pytest.fixture
def file(tmp_path):
    """A function that writes text, bytes or an Arrow table (as Parquet), and returns the path."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pa.Table):
            pq.write_table(content, path, row_group_size=10_000)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
