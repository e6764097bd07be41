"""The command's patches of Beam are temporary, and are skipped if Beam has changed."""

import importlib
import sys

import pytest
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions
from apache_beam.runners.worker import statesampler
from apache_beam.transforms import core
from click.testing import CliRunner

from beam_graphsketch import progress
from beam_graphsketch.cli import beam_patches, runner, startup
from beam_graphsketch.cli.main import main

PATCHED = [(core, "get_function_args_defaults"), (statesampler, "StateSampler")]


def current():
    return [getattr(module, name, None) for module, name in PATCHED]


def unchanged(originals):
    return [now is original for now, original in zip(current(), originals, strict=True)]


def test_the_other_tests_run_on_unpatched_beam():
    assert [one.__module__ for one in current()] == [module.__name__ for module, _ in PATCHED]


@pytest.mark.parametrize(
    ("row", "flags", "status", "is_patched"),
    [
        ("1,2,1", [], 0, True),
        ("1,2,-1", [], 2, True),
        ("1,2,1", ["--runner=FnApiRunner"], 0, False),
    ],
)
def test_the_patches_are_undone_after_a_command(file, row, flags, status, is_patched):
    log = str(file("log.csv", f"src,dst,delta\n{row}\n"))
    originals = current()
    while_running = []

    def observe(activity, _done, _total):
        if activity == "Sketching":
            while_running.extend(unchanged(originals))

    with progress.listening(observe):
        assert CliRunner().invoke(main, ["components", log, *flags]).exit_code == status
    assert set(while_running) == {not is_patched}
    assert all(unchanged(originals))
    assert startup.__name__ not in [type(finder).__module__ for finder in sys.meta_path]


@pytest.mark.parametrize(("module", "name"), PATCHED, ids=[name for _, name in PATCHED])
def test_a_patch_is_skipped_if_beam_lacks_the_name(monkeypatch, module, name):
    monkeypatch.delattr(module, name)
    originals = current()
    with beam_patches.quick_beam():
        assert not hasattr(module, name)
        assert sorted(unchanged(originals)) == [False, True]
    assert not hasattr(module, name)
    assert all(unchanged(originals))


def test_a_patch_is_skipped_if_beam_lacks_the_module(monkeypatch):
    original = statesampler.StateSampler
    monkeypatch.setitem(sys.modules, statesampler.__name__, None)
    with beam_patches.quick_beam():
        assert statesampler.StateSampler is original


def test_a_sampler_without_a_period_is_left_alone(monkeypatch):
    def sampler(prefix, counter_factory):
        pass

    monkeypatch.setattr(statesampler, "StateSampler", sampler)
    with beam_patches.quick_beam():
        assert statesampler.StateSampler is sampler


def test_options_reach_beam_without_its_private_declarations(monkeypatch):
    class Changed:
        pass

    class _ChangedGroup(Changed):
        pass

    monkeypatch.setattr(beam_patches, "PipelineOptions", Changed)
    monkeypatch.setattr(runner.FileSystems, "set_options", lambda _: None)
    inputs, options = runner.split_words(["--runner", "FnApiRunner", "log.csv", "--job_name=a"])
    assert inputs == ["log.csv"]
    assert options.get_all_options(drop_default=True) == {"runner": "FnApiRunner", "job_name": "a"}


def test_cached_options_give_the_same_values():
    flags = ["--runner=FnApiRunner", "--streaming"]
    options = beam_patches.CachedOptions(flags)
    assert options.view_as(StandardOptions) is options.view_as(StandardOptions)
    assert options.get_all_options() == PipelineOptions(flags).get_all_options()


def test_a_module_is_hidden_only_during_the_imports_and_the_error_says_so(monkeypatch):
    monkeypatch.setattr(startup, "_HIDDEN_MODULES", ("colorsys",))
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    with pytest.raises(ModuleNotFoundError, match="hides this module"), startup.fast_imports():
        importlib.import_module("colorsys")
    assert importlib.import_module("colorsys")
