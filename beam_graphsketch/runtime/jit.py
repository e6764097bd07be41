"""The decorators that compile kernels with Numba, their type aliases, and their cache folders.

A *kernel* is a short function over plain arrays. It is marked `@kernel` if Python calls it, and
`@inline_kernel` if only other kernels do. Kernels check no array bounds.
"""

import ast
import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from beam_graphsketch import progress
from beam_graphsketch.runtime import numba_patches

# An unsigned 64-bit scalar. Numba turns `uint64 + int64` into a float, so every constant that is
# combined with a Word must be an `np.uint64` too.
Word: TypeAlias = Any
# A signed 64-bit scalar, whether Python or NumPy made it.
Integer: TypeAlias = Any
Words: TypeAlias = NDArray[np.uint64]
Integers: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]

ZERO = np.uint64(0)
ONE = np.uint64(1)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent.parent
# Imports come before the first definition. Parsing only that far saves a job a tenth of a second.
_FIRST_DEFINITION = re.compile(rb"\n\n\n(?:@|def |class )")


def kernel(function: _Function) -> _Function:
    """Compiles a function that Python calls. It releases the GIL and is cached where possible.

    The kernels that every job needs take their output arrays as arguments. Allocating inside one
    compiles parts of Numba's own library, which lengthens the first run.
    """
    options = numba_patches.supported_options(no_cfunc_wrapper=True)
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    module = function.__module__.partition(".")[2]
    numba_patches.cache_on_first_use(dispatcher, lambda: _cache_folder(module))
    return cast(_Function, dispatcher)


def inline_kernel(function: _Function) -> _Function:
    """Compiles a function that only kernels call, by inlining it into each caller.

    It is compiled without Numba's runtime, which spares it the reference counting of its array
    arguments. So it must not allocate, and must not return an array or a slice of one.
    """
    options = numba_patches.supported_options(
        forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False
    )
    return cast(_Function, numba.njit(error_model="numpy", **options)(function))


@functools.cache
def _source(module: str) -> bytes:
    """Returns the source of a module, named relative to this package, or b"" if there is none."""
    path = _PACKAGE / f"{module.replace('.', '/')}.py"
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _import_names(source: bytes) -> list[str]:
    """Returns the dotted names that a module imports at its top. Not all of them are modules."""
    try:
        tree = ast.parse(_FIRST_DEFINITION.split(source, maxsplit=1)[0])
    except SyntaxError:  # the match was inside a string
        tree = ast.parse(source)
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names.append(str(node.module))
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return names


def _with_dependencies(module: str, seen: set[str]) -> set[str]:
    """Adds to `seen` a module of this package and all that it imports, directly or not."""
    if module not in seen and _source(module):
        seen.add(module)
        for name in _import_names(_source(module)):
            package, _, child = name.partition(".")
            if package == "beam_graphsketch":
                _with_dependencies(child, seen)
    return seen


@functools.cache
def _cache_folder(module: str) -> Path | None:
    """Returns a writable folder for the compiled kernels of a module, or None if there is none.

    The folder is named after a digest of the module and of all that it imports from this package.
    Numba notices only changes to a function's own file, but kernels inline code from other files.
    """
    if not _source(module):
        return None
    modules = sorted(_with_dependencies(module, set()))
    digest = hashlib.sha256(b"".join(map(_source, modules))).hexdigest()
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    configured = getattr(numba.config, "CACHE_DIR", "")
    roots = [configured, _PACKAGE / "__pycache__", Path(user_cache, _PACKAGE.name)]
    for root in filter(None, roots):
        folder = Path(root, "kernels", digest[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


numba_patches.notify_on_compile(_PACKAGE.name, lambda: progress.report(progress.COMPILING))
