"""Every patch of Numba, and every use of a name that Numba does not promise to keep.

None of them changes a result. Each checks for the names that it needs, so that a release of Numba
without them costs only speed:

    Function                  Purpose                                 Without it
    supported_options         Passes undocumented compiler options    Kernels are slower
    cache_on_first_use        Chooses a kernel's cache folder lazily  Imports or jobs are slower
    _load_without_compiler    Loads cached code with less set-up      A job starts a second later
    notify_on_compile         Tells when a kernel is compiled         No progress is shown for it

The patches apply to this package's own kernels. Only the listener of `notify_on_compile` sees the
other functions that a process compiles, and it ignores them.
"""

import contextlib
import importlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def _find(module: str, name: str) -> Any:
    """Returns a member of one of Numba's modules, or None if this release does not have it."""
    try:
        return getattr(importlib.import_module(module), name, None)
    except ImportError:
        return None


_TARGET_OPTIONS = _find("numba.core.cpu", "CPUTargetOptions")
_RUNTIME = _find("numba.core.runtime", "rtsys")
# Numba's own lock keeps other threads from compiling while `numba.config.CACHE_DIR` is changed.
_COMPILER_LOCK = _find("numba.core.compiler_lock", "global_compiler_lock") or threading.RLock()


def supported_options(**options: bool) -> dict[str, bool]:
    """Returns those of the options for `numba.njit` that this release knows. It refuses others."""
    return {name: value for name, value in options.items() if hasattr(_TARGET_OPTIONS, name)}


def cache_on_first_use(dispatcher: Any, find_folder: Callable[[], Path | None]) -> None:
    """Makes a jitted function cache its machine code in the folder that `find_folder` returns.

    A job calls few of the kernels, so each looks for its folder only when it is first needed. If
    there is no folder, the function is compiled in every process.
    """
    if not hasattr(dispatcher, "enable_caching"):  # also the case under NUMBA_DISABLE_JIT
        return
    if not hasattr(dispatcher, "compile"):
        with _COMPILER_LOCK:
            _enable_caching(dispatcher, find_folder())
        return

    def first_compile(*args: Any, **kwargs: Any) -> Any:
        with _COMPILER_LOCK:
            # Removing this function from the instance uncovers Numba's own method again.
            if vars(dispatcher).pop("compile", None):
                _enable_caching(dispatcher, find_folder())
        return dispatcher.compile(*args, **kwargs)

    dispatcher.compile = first_compile


def _enable_caching(dispatcher: Any, folder: Path | None) -> None:
    # Numba's default folder is no substitute: code there goes stale when an imported file changes.
    if folder is None or not hasattr(numba.config, "CACHE_DIR"):
        return
    # Numba reads this setting once per function, in `enable_caching`.
    users_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_setting
    _load_without_compiler(dispatcher)


def _load_without_compiler(dispatcher: Any) -> None:
    """Makes a function's cache set up only Numba's runtime, which is all that loading needs.

    Numba otherwise sets up its whole compiler, which takes a second, even to load cached code.
    """
    cache: Any = getattr(dispatcher, "_cache", None)
    load = getattr(cache, "_load_overload", None)
    if load is None or not hasattr(_RUNTIME, "initialize"):
        return

    def load_overload(signature: Any, target_context: Any) -> Any:
        _RUNTIME.initialize(target_context)
        return load(signature, target_context)

    cache.load_overload = load_overload


def notify_on_compile(package: str, notify: Callable[[], None]) -> None:
    """Calls `notify` whenever Numba starts to compile a function of the top-level `package`."""
    listener_type = _find("numba.core.event", "Listener")
    register = _find("numba.core.event", "register")
    if listener_type is None or register is None:
        return

    class Listener(listener_type):  # type: ignore[misc, valid-type]
        def on_start(self, event: Any) -> None:
            if _package_being_compiled(event) == package:
                notify()

        def on_end(self, event: Any) -> None:
            pass

    with contextlib.suppress(ValueError):  # Numba refuses a kind of event that it does not know
        register("numba:compile", Listener())


def _package_being_compiled(event: Any) -> str | None:
    """Returns the top-level package of the function that an event is about, if it has one.

    This runs for users' functions too, and an error here would abort their compilation. Such a
    function may have no module, as when `exec` made it.
    """
    try:
        return event.data["dispatcher"].py_func.__module__.partition(".")[0]
    except (AttributeError, KeyError, TypeError):
        return None
