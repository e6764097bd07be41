"""Pickles that release 0.1.0 made still load, although the modules that they name have moved.

The stored pickle was written by running this file with that release on the path:

    PYTHONPATH=RELEASE python tests/test_old_pickles.py
"""

import importlib
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import beam_graphsketch as gs

STORED = Path(__file__).parent / "stored" / "public_objects.0.1.0.pickle"
EDGES = [(1, 2), (2, 3), (7, 8)]


def rows():
    return [
        gs.Bounds(1.0, 3.0),
        gs.EdgeStrength(1, 2, 1.0, 4.0),
        gs.EdgeUpdate(1, 2, -1),
        gs.PairDistance(1, 2, 1.0, 3.0),
        gs.PatternFraction(0.5, 0.4, 0.6, 5.0, 4.0, 6.0, False, "triangle"),
        gs.RejectedRow("log.csv", "line 2", "dst is null", "1,"),
        gs.VertexCluster(2, 1, 0.5),
        gs.VertexComponent(2, 1),
        gs.VertexDistance(2, 1),
        gs.VertexSide(2, 1),
        gs.WeightedEdge(1, 2, 2.5),
    ]


def public_objects():
    """One object of each public class that holds data, by the name of its class."""
    sketches = [
        gs.ConnectivitySketch(),
        gs.MinimumForestSketch(0.5),
        gs.CertificateSketch(2),
        gs.CutSketch(0.5),
    ]
    for sketch in sketches:
        sketch.update_batch(EDGES)
    vectors = [gs.L0Sampler(sketch_columns=1), gs.SparseRecovery(1)]
    for vector in vectors:
        vector.update(5, 2)
    components = sketches[0].components()
    forest = sketches[0].spanning_forest()
    partition = gs.Partition(components.table, components.summary)
    errors = [
        gs.GraphSketchError("message"),
        gs.InputError("message"),
        gs.NegativeMultiplicityError("message"),
        gs.DecodeError("message"),
        importlib.import_module("beam_graphsketch.sketches.updates").BadValue("message", 4),
    ]
    oracle = gs.DistanceOracle(forest, 1)
    objects = [*sketches, *vectors, components, forest, partition, oracle, *errors, *rows()]
    return {type(one).__name__: one for one in objects}


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(STORED.read_bytes())


def test_each_object_has_the_class_of_today(stored):
    for name in stored.keys() - {"BadValue"}:
        assert type(stored[name]) is getattr(gs, name)
    assert isinstance(stored["BadValue"], gs.InputError)


def test_each_object_keeps_its_content(stored):
    assert [stored[type(row).__name__] for row in rows()] == rows()
    components = {1: 1, 2: 1, 3: 1, 7: 7, 8: 7}
    assert stored["ConnectivitySketch"].components().to_dict() == components
    assert stored["Components"].to_dict() == stored["Partition"].to_dict() == components
    assert stored["Subgraph"].table["dst"].to_pylist() == [2, 3, 8]
    assert stored["CertificateSketch"].parameters["k"] == 2
    assert stored["SparseRecovery"].recover() == {5: 2}
    assert stored["DistanceOracle"].distance(1, 3) == (2, 2)
    assert (str(stored["BadValue"]), stored["BadValue"].row) == ("message", 4)


@pytest.mark.parametrize(
    ("module", "name"),
    [("algorithms.breadth_first", "VertexDistance"), ("algorithms.distances", "Bounds")],
)
def test_a_pickle_can_be_the_first_to_import_the_package(module, name):
    data = f"cbeam_graphsketch.{module}\n{name}\n.".encode()
    code = f"import pickle; assert pickle.loads({data!r}).__name__ == {name!r}"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_old_module_offers_nothing_else():
    old = importlib.import_module("beam_graphsketch.algorithms.cut_sketch")
    assert not hasattr(old, "minimum_cut_of")
    assert not hasattr(old, "ConnectivitySketch")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("beam_graphsketch.algorithms.letters")


if __name__ == "__main__":
    STORED.write_bytes(pickle.dumps(public_objects(), protocol=4))
