"""The patches of Numba apply, fall back when Numba lacks a name, and spare users' functions."""

import sys
from types import SimpleNamespace

import numba
import pytest

from beam_graphsketch import progress
from beam_graphsketch.runtime import jit, numba_patches


def increment(number):
    return number + 1


def made_by_exec(module):
    namespace = {} if module is None else {"__name__": module}
    exec("def increment(number): return number + 1", namespace)
    assert namespace["increment"].__module__ == module
    return namespace["increment"]


@pytest.mark.parametrize(
    ("module", "expected"),
    [
        (None, []),
        ("users_module", []),
        ("beam_graphsketch_extras", []),
        ("beam_graphsketch.example", [progress.COMPILING]),
    ],
)
def test_only_our_own_compilations_are_reported(module, expected):
    reported = []
    with progress.listening(lambda activity, done, total: reported.append(activity)):
        assert numba.njit(made_by_exec(module))(1) == 2
    assert reported == expected


def test_the_installed_numba_has_all_the_options():
    options = dict.fromkeys(["forceinline", "no_cpython_wrapper", "no_cfunc_wrapper", "_nrt"], True)
    assert numba_patches.supported_options(**options, unknown=True) == options


def test_kernels_work_without_the_undocumented_options(monkeypatch):
    monkeypatch.setattr(numba_patches, "_TARGET_OPTIONS", None)
    inner = jit.inline_kernel(increment)
    assert jit.kernel(lambda number: inner(number))(1) == 2


@pytest.mark.parametrize("has_runtime", [True, False])
def test_the_cache_is_found_on_first_use_and_then_hit(has_runtime, tmp_path, monkeypatch):
    if not has_runtime:
        monkeypatch.setattr(numba_patches, "_RUNTIME", None)
    users_setting = numba.config.CACHE_DIR
    searches = []

    def find_folder():
        searches.append(tmp_path)
        return tmp_path

    for earlier_runs in range(2):
        dispatcher = numba.njit(increment)
        numba_patches.cache_on_first_use(dispatcher, find_folder)
        assert len(searches) == earlier_runs
        assert dispatcher(1) == 2
        assert dispatcher.stats.cache_hits.total() == earlier_runs
        assert ("load_overload" in vars(dispatcher._cache)) == has_runtime
    assert users_setting == numba.config.CACHE_DIR


def test_a_dispatcher_may_lack_every_private_member(tmp_path):
    numba_patches.cache_on_first_use(increment, lambda: tmp_path)
    assert not vars(increment)

    folders = []
    dispatcher = SimpleNamespace(enable_caching=lambda: folders.append(numba.config.CACHE_DIR))
    numba_patches.cache_on_first_use(dispatcher, lambda: tmp_path)
    assert folders == [str(tmp_path)]


@pytest.mark.parametrize("event_module", [None, SimpleNamespace()], ids=["absent", "empty"])
def test_numba_may_lack_events(event_module, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "numba.core.event", event_module)
        numba_patches.notify_on_compile("tests", lambda: pytest.fail("no listener was expected"))
    assert numba.njit(increment)(1) == 2
