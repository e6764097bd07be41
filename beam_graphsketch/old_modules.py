"""Lets pickles from release 0.1.0 load, although the modules that they name have moved.

A pickle names a class by its module. When Python imports one of the old modules below, the finder
here gives that module a `__getattr__` which returns today's class. If the path is now a package,
that package is imported as usual; if it is gone, an empty module stands in for it.

Only classes that hold data are listed: sketches, results, rows and errors. When such a class moves,
add its old module here. Nothing is imported until a pickle asks for it.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from beam_graphsketch.registry.exports import PUBLIC_NAMES
from beam_graphsketch.registry.types import LazyName

_NAMES_IN_OLD_MODULES = {
    "beam_graphsketch.algorithms.breadth_first": ["VertexDistance"],
    "beam_graphsketch.algorithms.certificates": ["CertificateSketch"],
    "beam_graphsketch.algorithms.connectivity": ["ConnectivitySketch"],
    "beam_graphsketch.algorithms.cut_sketch": ["CutSketch"],
    "beam_graphsketch.algorithms.distances": ["Bounds", "PairDistance"],
    "beam_graphsketch.algorithms.expanders": ["VertexCluster"],
    "beam_graphsketch.algorithms.minimum_forest": ["MinimumForestSketch"],
    "beam_graphsketch.algorithms.oracle": ["DistanceOracle"],
    "beam_graphsketch.algorithms.pattern_fractions": ["PatternFraction"],
    "beam_graphsketch.graphs.results": [
        "Components",
        "EdgeStrength",
        "Partition",
        "Subgraph",
        "VertexComponent",
        "VertexSide",
        "WeightedEdge",
    ],
    "beam_graphsketch.io.pieces": ["RejectedRow"],
    "beam_graphsketch.sketches.updates": ["BadValue", "EdgeUpdate"],
}
# `BadValue` is not exported, but users catch it as an `InputError` and may have pickled it.
_CURRENT = PUBLIC_NAMES | {"BadValue": LazyName("sketches.ingest.updates", "BadValue")}


def install() -> None:
    """Puts the finder before Python's own, which would import the packages without old names."""
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _NAMES_IN_OLD_MODULES:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, loader=None)
        # The loader does not inherit from `importlib.abc.Loader`, whose module is slow to import.
        spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    """Adds the old names to a module, and leaves the rest to its real loader if it has one."""

    def __init__(self, real_loader: Any) -> None:
        self._real_loader = real_loader

    def create_module(self, spec: ModuleSpec) -> None:
        """Returning None asks Python to create an ordinary module."""

    def exec_module(self, module: Any) -> None:
        def old_name(name: str) -> Any:
            if name not in _NAMES_IN_OLD_MODULES[module.__name__]:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return _CURRENT[name].load()

        module.__getattr__ = old_name
        if self._real_loader is not None:
            # Tracebacks and `inspect` ask a module's loader for its source.
            module.__loader__ = self._real_loader
            module.__spec__.loader = self._real_loader
            self._real_loader.exec_module(module)
