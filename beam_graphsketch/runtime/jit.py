"""How kernels are compiled and cached."""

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
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numpy.typing import NDArray

from beam_graphsketch import progress

# An unsigned 64-bit scalar. Numba turns `uint64 + int64` into a float, so every constant that
# meets a Word is a Word too.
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
# Imports stand before the first definition. To parse only those saves a job a tenth of a second.
_FIRST_DEFINITION = re.compile(rb"\n\n\n(?:@|def |class )")


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It releases the GIL and is cached where possible.

    The kernels that every job needs are handed their arrays: to allocate slows the compilation.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    if numba.config.DISABLE_JIT:
        return cast(_Function, compiled)

    def first_compile(signature: Any) -> Any:
        """A job calls few of the kernels, so each looks for its cache only when it is needed."""
        with global_compiler_lock:
            if vars(compiled).pop("compile", None):
                _enable_caching(compiled, _cache_folder(function.__module__.partition(".")[2]))
        return compiled.compile(signature)

    compiled.compile = first_compile
    return cast(_Function, compiled)


def _enable_caching(compiled: Any, folder: Path | None) -> None:
    if folder is not None:
        # Numba reads this setting once per function, here.
        theirs = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = theirs
        _load_without_compiler(compiled)


def inline_kernel(function: _Function) -> _Function:
    """Compile a function that only kernels call, as part of each caller.

    A step allocates nothing, which spares it the reference counting of its array arguments. For
    the same reason it must not return an array, or a slice of one.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(_Function, numba.njit(error_model="numpy", forceinline=True, **options)(function))


def _load_without_compiler(compiled: Any) -> None:
    """Numba sets up its whole compiler, which takes a second, even to load a cached function.

    Loading needs only its runtime. If Numba's cache is laid out otherwise, nothing changes.
    """
    load = getattr(getattr(compiled, "_cache", None), "_load_overload", None)

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return load(signature, context) if load else None

    if load:
        compiled._cache.load_overload = load_overload


@functools.cache
def _source(module: str) -> bytes:
    path = _PACKAGE / f"{module.replace('.', '/')}.py"
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _import_names(source: bytes) -> list[str]:
    """The dotted names that a module imports at its top, of which some are not modules."""
    try:
        tree = ast.parse(_FIRST_DEFINITION.split(source, maxsplit=1)[0])
    except SyntaxError:  # the match was inside a string
        tree = ast.parse(source)
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names)]
    return names


def _imported(module: str, seen: set[str]) -> set[str]:
    """Add to `seen` a module of this package, and those that it imports through any others."""
    if module not in seen and _source(module):
        seen.add(module)
        for name in _import_names(_source(module)):
            package, _, child = name.partition(".")
            if package == "beam_graphsketch":
                _imported(child, seen)
    return seen


@functools.cache
def _cache_folder(module: str) -> Path | None:
    """A writable folder named after all the source that a module's kernels may rest on.

    Numba only notices a change to a function's own file, and kernels take steps from others.
    """
    if not _source(module):
        return None
    digest = hashlib.sha256(b"".join(map(_source, sorted(_imported(module, set()))))).hexdigest()
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [numba.config.CACHE_DIR, _PACKAGE / "__pycache__", Path(user_cache, _PACKAGE.name)]
    for root in filter(None, roots):
        folder = Path(root, "kernels", digest[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class _CompilationReporter(event.Listener):
    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith(_PACKAGE.name):
            progress.report(progress.COMPILING)

    def on_end(self, _compilation: Any) -> None:
        pass


event.register("numba:compile", _CompilationReporter())
