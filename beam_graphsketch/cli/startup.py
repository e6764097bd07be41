"""Starts a command's work. Beam and Numba are imported only here, once a command runs."""

import atexit
import gc
import importlib
import sys
import time
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from typing import Any

from beam_graphsketch.cli.console import reporting, show


def launch(name: str, *words: Any, as_json: bool, verbose: bool, **options: Any) -> dict[str, Any]:
    """Do the `work` of that name, and show its summary."""
    started = time.perf_counter()
    with reporting(verbose):
        summary, written = work(name)(*words, **options)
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


def work(name: str) -> Any:
    """The function that "module.function" names in this package."""
    module, _, function = f"{__package__}.{name}".rpartition(".")
    gc.disable()  # to collect garbage among the objects of these libraries would waste a second
    sys.meta_path.insert(0, sparing := _Sparing())
    try:
        importlib.import_module("pyarrow").array([])  # looks for pandas, and remembers
        found = getattr(importlib.import_module(module), function)
    finally:
        sys.meta_path.remove(sparing)
        gc.freeze()
        gc.enable()
    atexit.register(gc.freeze)
    return found
