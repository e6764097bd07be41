"""The suite that every runner takes: `pytest tests/runners --beam="--runner=..."`."""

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
