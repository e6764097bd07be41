"""Starts a command's work. Beam and Numba are imported only here, once a command runs."""

import atexit
import gc
import sys
import time
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from typing import Any

from beam_graphsketch.cli.console import reporting, show


def launch(job: str, *words: Any, as_json: bool, verbose: bool, **options: Any) -> dict[str, Any]:
    """Run the function of that name in `jobs.py`, and show its summary."""
    started = time.perf_counter()
    with reporting(verbose):
        summary, written = getattr(jobs(), job)(*words, **options)
    show(summary | {"seconds": time.perf_counter() - started}, written, as_json)
    return dict(summary)


class _Sparing:
    """Hides or puts off modules that Beam and Arrow load in case, which takes most of a second."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name in ("pandas", "pymongo", "apache_beam.io.gcp.bigquery"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        if name == "httplib2" and (spec := PathFinder.find_spec(name)) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            return spec
        return None


def jobs() -> Any:
    """Import the heavy libraries. Collecting garbage among their objects would waste a second."""
    gc.disable()
    sys.meta_path.insert(0, sparing := _Sparing())
    try:
        import pyarrow

        from beam_graphsketch.cli import jobs

        pyarrow.array([])  # looks for pandas, and remembers
    finally:
        sys.meta_path.remove(sparing)
        gc.freeze()
        gc.enable()
    atexit.register(gc.freeze)
    return jobs
