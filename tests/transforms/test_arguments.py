"""Arguments are used as they are meant, or refused at once."""

import numpy as np
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch import yaml as for_yaml
from tests.cli.test_cli import invoke
from tests.support.helpers import collect, untyped

PAIRS = [(1, 3)]


@pytest.mark.parametrize(
    ("make", "saying"),
    [
        (lambda: gs.ConnectedComponents(method="insert-only", sketch_columns=4), "sketch_columns"),
        (lambda: gs.SpanningForest(minimum=True, weighted=False), "weighted has no meaning"),
        (lambda: gs.KConnectedComponents(2, vertex=True, lightest=0.5), "lightest has no meaning"),
        (lambda: gs.Spanner(method="insert-only", sketch_columns=4), "sketch_columns"),
        (lambda: gs.Distances(PAIRS, weighted=False, eps=0.1), "eps has no meaning"),
        (lambda: gs.Distances(PAIRS, method="expanders", k=3), "k has no meaning"),
        (lambda: gs.SparseCertificateFn("forest", 3), "k is for"),
        (lambda: gs.Spanner(eps=None), "eps must be"),
        (lambda: gs.SpanningForest(minimum="false"), "minimum must be True or False"),
        (lambda: gs.ConnectedComponents(weighted="no"), "weighted must be True or False"),
        (lambda: gs.CertificateSketch(2, weighted="no"), "weighted must be True or False"),
        (lambda: gs.CutSketch().sparsifier(rescale="no"), "rescale must be True or False"),
        (lambda: gs.SketchPass("x"), "give a sketch"),
        (lambda: gs.WriteSketch("x.sketch", gs.CutSketch), "give a sketch"),
        (lambda: gs.DistanceOracle(pa.table({}), 1), "must be a Subgraph"),
        (lambda: for_yaml.WriteSketch("x.sketch", "certificate"), "needs k"),
        (lambda: for_yaml.WriteSketch("x.sketch", "bridges", k=5), "always has a k of 2"),
        (lambda: gs.Subgraph.from_edges([(1, 2, 1.0), (2, 1, 3.0)]), "comes twice"),
        (lambda: gs.Subgraph.from_edges([(1, 1, 1.0)]), "loop"),
        (lambda: gs.Subgraph.from_edges([gs.EdgeUpdate(1, 2, -1)]), "not an edge"),
        (lambda: gs.Subgraph.from_edges([(1, None, 1.0)]), "null"),
        (lambda: gs.Subgraph.from_edges([(1, 2)]).resistances([1.0], [2.0]), "integers or text"),
    ],
)
def test_refused(make, saying):
    with pytest.raises(gs.InputError, match=saying):
        make()


@pytest.mark.parametrize(
    ("words", "saying"),
    [
        ("sketch --for bridges -k 5 -o x.sketch", "always has a k of 2"),
        ("components --shards 3", "without -o"),
        ("distances --pairs log.csv --no-weighted --eps 0.1", "eps has no meaning"),
    ],
)
def test_refused_by_the_command(words, saying, file, monkeypatch):
    monkeypatch.chdir(file("log.csv", "src,dst\n1,2\n").parent)
    result = invoke(*words.split(), "log.csv")
    assert (result.exit_code, saying in result.stderr) == (2, True)


def test_numpy_scalars_count_as_numbers():
    def answer(query):
        return sorted(collect(lambda p: p | untyped([(1, 2), (2, 3)]) | query))

    path = [(1, 2, 1.0), (2, 3, 1.0)]
    assert answer(gs.Spanner(np.int64(3), method="insert-only")) == path
    assert answer(gs.CutSparsifier(np.float32(0.3), rescale=np.False_)) == path
    assert answer(gs.Distances(PAIRS, k=np.int32(32))) == [(1, 3, 2, 2)]


def test_edges_are_read_by_name_and_put_in_order():
    rows = [gs.EdgeUpdate(2, 1, weight=7.0), (3, 2), (4, 3, 0.5), gs.EdgeStrength(4, 5, 2.0, 9.0)]
    table = gs.Subgraph.from_edges([*rows, pa.table({"src": [6], "dst": [5]})]).table
    assert table.to_pydict() == {
        "src": [1, 2, 3, 4, 5],
        "dst": [2, 3, 4, 5, 6],
        "weight": [7, 1, 0.5, 2, 1],
    }


def test_vertices_without_a_side_are_in_no_set():
    sketch = gs.CertificateSketch(1)
    sketch.update([1, 2, 3, 4], [2, 3, 1, 5])
    assert sketch.bipartition().to_sets() == [{4}, {5}]


def test_a_capacity_past_the_floats_is_refused():
    sketch = gs.CertificateSketch(1)
    sketch.update(1, 2, 2, 1e308)
    with pytest.raises(gs.InputError, match="too large for a float"):
        sketch.certificate()


def test_only_ids_are_in_an_oracle():
    oracle = gs.DistanceOracle.from_updates([(1, 2)])
    assert [one in oracle for one in (1, "2", 3, None, 1.5)] == [True, True, False, False, False]
