"""`dir()` and `help()` show the public members of a sketch, and not its internal interface."""

import pydoc

import pytest

import beam_graphsketch as gs
from beam_graphsketch.sketches.base import Sketch

OF_ALL = {"copy", "from_bytes", "merge", "parameters", "to_bytes", "update"}
OF_GRAPHS = OF_ALL | {"nbytes", "split", "subtract", "update_batch"}
PUBLIC = {
    "CertificateSketch": OF_GRAPHS | {"bipartition", "bridges", "certificate", "components"},
    "ConnectivitySketch": OF_GRAPHS | {"components", "sample_cut", "spanning_forest"},
    "CutSketch": OF_GRAPHS | {"minimum_cut", "sparsifier"},
    "L0Sampler": OF_ALL | {"sample"},
    "MinimumForestSketch": OF_GRAPHS | {"spanning_forest"},
    "SparseRecovery": OF_ALL | {"recover"},
}
ARGUMENTS = {"CertificateSketch": [2], "SparseRecovery": [2]}


def plain_names(value):
    return {name for name in dir(value) if not name.startswith("_")}


def test_every_public_sketch_is_listed_here():
    exported = {name: getattr(gs, name) for name in gs.__all__}
    types = {name: value for name, value in exported.items() if isinstance(value, type)}
    assert {name for name, value in types.items() if issubclass(value, Sketch)} == set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_class_and_its_instances_show_only_the_public_members(name):
    sketch_type = getattr(gs, name)
    assert plain_names(sketch_type) == PUBLIC[name]
    assert plain_names(sketch_type(*ARGUMENTS.get(name, []))) == PUBLIC[name]


@pytest.mark.parametrize("name", PUBLIC)
def test_help_shows_only_the_public_members(name):
    text = pydoc.plain(pydoc.render_doc(getattr(gs, name)))
    for member in ["__init__", *PUBLIC[name]]:
        assert f"|  {member}" in text
    for member in ["TAG", "_PUBLIC", "add_batch", "encode", "from_reader", "merge_unchecked"]:
        assert f"|  {member}" not in text


def test_a_users_subclass_shows_its_own_methods():
    class Mine(gs.L0Sampler):
        def is_zero(self):
            return self.sample() is None

    assert plain_names(Mine()) == PUBLIC["L0Sampler"] | {"is_zero"}
