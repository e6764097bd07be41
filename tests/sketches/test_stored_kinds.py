"""A file of each kind of layered sketch, as format version 1 wrote it, opens and takes updates.

Each holds `LOG`, whose hub has IBLTs and whose other vertices have lists. Never regenerate them.
"""

from pathlib import Path

import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework.registry import SAVED, kind_of
from beam_graphsketch.io.filesystem import find
from beam_graphsketch.io.saved.file_format import read_manifest
from tests.support.cut_cases import filled
from tests.support.helpers import collect

STORED = Path(__file__).parents[1] / "stored"
LEAVES = range(1, 501)
LOG = [*((0, leaf, 1, 1.0) for leaf in LEAVES), (1, 2, 1, 4.0)]
LATER = [*((0, leaf, -1, 1.0) for leaf in LEAVES[3:]), *((3, leaf, 2, 1.0) for leaf in LEAVES[3:])]
"""Leaves the triangle 0, 1, 2, an edge from 0 to 3, and a star of double edges around 3."""
STAR = [(3, leaf) for leaf in LEAVES[3:]]


def opened(kind):
    read = gs.ReadSketch(STORED / f"{kind}.v1.sketch")
    total = SAVED[kind].type(**read.parameters)
    for fragment in collect(lambda p: p | read):
        total.merge(fragment)
    assert kind_of(total) == kind
    assert total.stats() == {"vertices": 501, "mentions": 1002, "sketched_vertices": 1}
    return filled(total, LATER)


def pairs_of(subgraph):
    return list(zip(*subgraph.table.select(["src", "dst"]).to_pydict().values(), strict=True))


def test_every_kind_has_a_file():
    stored = {read_manifest(*find(path))[0].kind for path in STORED.glob("*.sketch")}
    assert stored == SAVED.keys() - {"kcomponents", "sparsify"}  # other names for two of them


def test_minimum_forest():
    assert pairs_of(opened("minimum-forest").spanning_forest()) == [(0, 1), (0, 2), (0, 3), *STAR]


def test_bipartite():
    sketch = opened("bipartite")
    assert not sketch.bipartition().summary["bipartite"]
    sketch.update(1, 2, -1)
    assert sketch.bipartition().to_sets() == [{0, *LEAVES[3:]}, {1, 2, 3}]


def test_bridges():
    assert pairs_of(opened("bridges").bridges()) == [(0, 3), *STAR]


def test_certificate():
    assert opened("certificate").components().to_sets() == [{0, 1, 2}, set(LEAVES[2:])]


def test_mincut():
    cut = opened("mincut").minimum_cut()
    assert (cut.summary["value"], cut.to_sets()[0]) == (1, {0, 1, 2})


@pytest.mark.parametrize(
    ("sketch", "shape"),
    [
        (gs.CutSketch(), (1, 563, 0, 563, 0, 0)),
        (gs.CutSketch(0.1, oversampling="proved"), (1, 70601521, 0, 70601521, 0, 0)),
        (gs.CertificateSketch(50, lightest=0.25), (1, 483, 0, 0, 0, 0)),
        (gs.CertificateSketch(1), (1, 32, 0, 0, 0, 32)),
        (gs.MinimumForestSketch(), (2, 32, 450359962737049, 0, 0, 0)),
    ],
    ids=repr,
)
def test_stored_parameters_give_the_stored_shapes(sketch, shape):
    assert tuple(sketch.config) == shape
