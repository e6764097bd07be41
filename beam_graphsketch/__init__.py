"""Graph sketches for Apache Beam: answers about a log of edge insertions and deletions.

The names in `__all__` are the public interface, and the subpackages are internal. The package
`registry` says where each name is defined, and `__init__.pyi` repeats that for type checkers.

Each name is imported on first use. The sketches can therefore be used without Beam, and the
command's help needs neither Beam nor Numba.
"""

from typing import Any

from beam_graphsketch import old_modules as _old_modules
from beam_graphsketch.registry.exports import PUBLIC_NAMES as _PUBLIC_NAMES

__version__ = "0.1.0"
__all__ = sorted(_PUBLIC_NAMES)

_old_modules.install()


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC_NAMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = _PUBLIC_NAMES[name].load()
    globals()[name] = value
    return value
