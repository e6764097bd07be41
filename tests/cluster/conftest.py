"""The suite that every runner takes: `pytest tests/cluster --beam="--runner=..."`."""

import shlex

import pytest


@pytest.fixture(scope="session")
def batch(request):
    """Beam's options for a bounded job. DaskRunner gets a cluster of two processes."""
    flags = shlex.split(request.config.getoption("--beam"))
    if not any(flag.endswith("DaskRunner") for flag in flags):
        yield flags
        return
    from dask.distributed import LocalCluster

    with LocalCluster(host="127.0.0.1", n_workers=2, dashboard_address=None) as cluster:
        yield [*flags, f"--dask_client_address={cluster.scheduler_address}", "--dask_npartitions=4"]


@pytest.fixture
def streaming(request):
    """Beam's options for a job that reads a TestStream."""
    chosen = shlex.split(request.config.getoption("--beam"))
    return [*(chosen or ["--runner=BundleBasedDirectRunner"]), "--streaming"]


@pytest.fixture(autouse=True)
def _long_cases_need_a_runner(request):
    """Beam's in-process runner of streams is slow, and `make test-prism` runs these too."""
    parameters = getattr(getattr(request.node, "callspec", None), "params", {})
    is_second = parameters.get("representation") == "sketch" and "streaming" in request.fixturenames
    if (is_second or "haggle" in request.node.name) and not request.config.getoption("--beam"):
        pytest.skip("left to the runs on a named runner")
