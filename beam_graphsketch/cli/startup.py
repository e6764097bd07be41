"""Makes the imports of a command fast. A short job spends most of its time on them.

This module runs before Beam is imported, which is why its patch is not in `beam_patches`.
"""

import atexit
import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader

# Beam and Arrow import these if they can, which takes most of a second. No command needs them.
_HIDDEN_MODULES = ("pandas", "pymongo", "apache_beam.io.gcp.bigquery")
# Beam always imports this one, but a local job never uses it.
_DEFERRED_MODULE = "httplib2"


@contextmanager
def fast_imports() -> Iterator[None]:
    """Speeds up the import statements in its block, which load Beam, Arrow and Numba.

    Optional libraries are hidden only inside the block, so a runner can still import them later.
    """
    finder = _OptionalModuleFinder()
    gc.disable()  # to look for garbage among the objects of these libraries would waste a second
    sys.meta_path.insert(0, finder)
    try:
        # Arrow looks for pandas when it builds its first array, and remembers the answer.
        importlib.import_module("pyarrow").array([])
        yield
    except ModuleNotFoundError as error:
        # To import again without hiding is not safe: Beam is then left half initialised.
        if error.name in _HIDDEN_MODULES:
            error.add_note(
                f"{__name__} hides this module to start faster, but it is now required. Use an"
                " earlier release of Beam, or remove the module from _HIDDEN_MODULES."
            )
        raise
    finally:
        sys.meta_path.remove(finder)
        gc.freeze()  # later collections skip all that was imported
        gc.enable()
    atexit.register(gc.freeze)  # and the collection at exit skips what the job has left


class _OptionalModuleFinder:
    """Makes the hidden modules look uninstalled, and loads the deferred one on its first use."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name in _HIDDEN_MODULES:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        if name != _DEFERRED_MODULE:
            return None
        spec = PathFinder.find_spec(name)
        if spec is None or spec.loader is None:
            return None
        spec.loader = LazyLoader(spec.loader)
        return spec
