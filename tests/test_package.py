"""What the package imports, what it offers, and how its kernels are cached."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import registry
from beam_graphsketch.runtime import jit, threads
from tests.support.helpers import mixed_log, sketch_of

ROOT = Path(__file__).parents[1]
LAYERS = ["runtime", "sketches", "graphs", "algorithms", "transforms", "io", "cli"]
UNUSED_QUERIES = ["cuts", "distances", "expanders", "spectral", "subgraphs"]


def modules_after(code):
    listing = code + "\nimport sys; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", listing], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_the_package_imports_no_library():
    modules = modules_after("import beam_graphsketch")
    assert not modules & {"apache_beam", "click", "numba", "numpy", "pyarrow"}
    assert not modules & {f"beam_graphsketch.{layer}" for layer in LAYERS}


def test_help_loads_neither_beam_nor_numba():
    code = (
        "from beam_graphsketch.cli.main import main; main(['forest', '-h'], standalone_mode=False)"
    )
    modules = modules_after(code)
    assert "click" in modules
    assert not modules & {"apache_beam", "numba", "numpy"}


def test_a_command_loads_nothing_that_it_has_no_use_for(file):
    log = str(file("log.csv", "src,dst\n1,2\n"))
    code = "from beam_graphsketch.cli.main import main;"
    modules = modules_after(code + f"main(['components', {log!r}], standalone_mode=False)")
    assert "apache_beam" in modules
    assert not modules & {"pandas", "pyparsing", "apache_beam.io.gcp.bigquery", "scipy.sparse"}
    assert not modules & {f"beam_graphsketch.transforms.queries.{one}" for one in UNUSED_QUERIES}


def test_cached_sketches_work_without_beam_or_the_compiler():
    code = "import beam_graphsketch as gs; s = gs.ConnectivitySketch(representation='sketch');"
    code += "s.update(1, 2); assert s.components().to_dict() == {1: 1, 2: 1}"
    exec(code)  # fills the cache
    assert not modules_after(code) & {"apache_beam", "numba.np.arraymath"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_to_earlier_layers(layer):
    later = "|".join(LAYERS[LAYERS.index(layer) + 1 :] or ["none"])
    forbidden = rf"beam_graphsketch\.({later})\b"
    if LAYERS.index(layer) < LAYERS.index("transforms"):
        forbidden += "|apache_beam"
    sources = list((ROOT / "beam_graphsketch" / layer).rglob("*.py"))
    assert sources
    for source in sources:
        for node in ast.walk(ast.parse(source.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not re.search(forbidden, ast.unparse(node)), source


def test_public_names_load_and_are_documented():
    reference = (ROOT / "docs" / "python.md").read_text()
    for name in gs.__all__:
        assert getattr(gs, name).__doc__
        assert f"`{name}" in reference


def test_no_kernel_is_compiled_for_two_sets_of_types():
    sketch = sketch_of(mixed_log())
    sketch.merge(gs.ConnectivitySketch.from_bytes(sketch.to_bytes())).update("a", "b")
    sketch.spanning_forest()
    kernels = {
        f"{name}.{value.__name__}": len(value.signatures)
        for name, module in list(sys.modules.items())
        if name.startswith("beam_graphsketch")
        for value in vars(module).values()
        if numba.extending.is_jitted(value) and value.targetoptions.get("nogil")
    }
    assert {name for name, count in kernels.items() if count > 1} == set()
    assert sum(kernels.values()) > 10


def test_the_cache_follows_every_import_and_may_be_absent(tmp_path, monkeypatch):
    package = tmp_path / "package"
    uncached = jit._cache_folder.__wrapped__
    (package / "sketches").mkdir(parents=True)
    monkeypatch.setattr(jit, "_PACKAGE", package)
    monkeypatch.setattr(jit, "_source", jit._source.__wrapped__)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))

    def find(_module=None):
        return uncached("top")

    source = package / "sketches" / "step.py"
    (package / "top.py").write_text("from beam_graphsketch.middle import (\n    one,\n)")
    (package / "middle.py").write_text(
        "from beam_graphsketch.sketches import (\n  other,\n  step as s,\n)"
    )
    source.write_text("old")
    old = find()
    (package / "unrelated.py").write_text("any")
    assert find() == old
    source.write_text("new")
    assert find().parent == old.parent == package / "__pycache__" / "kernels"
    assert find() != old

    # A file in a folder's place stops even the superuser.
    (package / "__pycache__").rename(tmp_path / "moved")
    (package / "__pycache__").touch()
    assert find().is_relative_to(tmp_path / "home")
    monkeypatch.setenv("XDG_CACHE_HOME", str(source))
    assert find() is None
    monkeypatch.setattr(jit, "_cache_folder", find)
    assert jit.kernel(lambda number: number + 1)(1) == 2


def test_threads_can_be_limited(monkeypatch):
    monkeypatch.setenv("GRAPHSKETCH_THREADS", "3")
    assert threads.thread_count.__wrapped__() == 3
    monkeypatch.setenv("GRAPHSKETCH_THREADS", "0")
    with pytest.raises(gs.InputError, match="GRAPHSKETCH_THREADS"):
        threads.thread_count.__wrapped__()


def test_every_accumulator_is_registered_under_its_tag():
    assert all(tag == registry.accumulator_type(tag).TAG for tag in registry.ACCUMULATOR_TYPES)
    tags = {
        tag.encode()
        for source in (ROOT / "beam_graphsketch").rglob("*.py")
        for tag in re.findall(r'    TAG = b"(\w+)"', source.read_text())
    }
    assert tags - set(registry.ACCUMULATOR_TYPES) == {gs.L0Sampler.TAG, gs.SparseRecovery.TAG}
