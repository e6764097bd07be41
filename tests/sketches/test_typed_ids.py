"""Ids that are UUIDs, bytes or whole decimals, alone and mixed with others."""

import itertools
import uuid
from decimal import Decimal
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.sketches import vertex_sketches
from beam_graphsketch.sketches.ids import mixed_ids
from beam_graphsketch.sketches.ingest.updates import checked_updates
from beam_graphsketch.sketches.serde import wire
from beam_graphsketch.transforms.queries.base import stages_of
from tests.support.helpers import assert_spans, exact_components, exact_graph, sketch_of
from tests.support.typed_ids import CASES, MAIN_CASES, UUIDS, rows_of, table_of

STORED = Path(__file__).parents[1] / "stored"
ONE = UUIDS[0]


@pytest.fixture(autouse=True)
def _forget_warnings():
    mixed_ids._warn_once.cache_clear()


def answer(query, *batches):
    return stages.run(stages_of(query), batches)


@pytest.mark.parametrize("case", CASES)
def test_ids_come_back_in_their_type(case, representation):
    rows = rows_of(case)
    table = table_of(case)
    assert checked_updates(checked_updates(table)) == checked_updates(table)
    one_by_one = gs.ConnectivitySketch(representation=representation)
    for row in rows:
        one_by_one.update(*row)
    merged = sketch_of(table[3:], representation=representation)
    for block in sketch_of(rows[:3], representation=representation).split(4).values():
        merged.merge(gs.ConnectivitySketch.from_bytes(block.to_bytes()))
    for sketch in (one_by_one, merged):
        components = sketch.components()
        assert components.table.schema.types == [CASES[case][2]] * 2
        assert list(components.to_dict().items()) == sorted(exact_components(rows).items())
        forest = sketch.spanning_forest()
        assert_spans(list(forest.to_networkx().edges), rows)
        assert forest.to_scipy().nnz == 10


@pytest.mark.parametrize("case", MAIN_CASES)
def test_stored_sketches_open_and_keep_their_bytes(case):
    for version in (1, 2):
        stored = (STORED / f"{case}_ids.v{version}.bin").read_bytes()
        sketch = gs.ConnectivitySketch.from_bytes(stored)
        assert sketch.components().to_dict() == exact_components(rows_of(case))
    assert sketch_of(table_of(case), representation="sketch").to_bytes() == stored
    with pytest.raises(gs.InputError, match="damaged"):
        gs.ConnectivitySketch.from_bytes(wire.seal(stored[:-5] + b"z"))


@pytest.mark.parametrize("case", MAIN_CASES)
def test_early_flushes_keep_the_type(case, representation, monkeypatch):
    monkeypatch.setattr(vertex_sketches, "_MIN_PENDING_BYTES", 0)
    sketch = gs.ConnectivitySketch(representation=representation)
    for _ in range(40):
        sketch.update_batch(table_of(case))
    assert sketch.components().to_dict() == exact_components(rows_of(case))


@pytest.mark.parametrize(
    ("edges", "groups"),
    [
        ([(ONE, ONE), (str(ONE), "x")], [{str(ONE), "x"}]),
        ([(ONE, ONE), (1, 2)], [{str(ONE)}, {"1", "2"}]),
        ([(ONE, 1)], [{str(ONE), "1"}]),
        ([(ONE, ONE), (ONE.bytes, ONE.bytes)], [{str(ONE)}, {"0x" + ONE.hex}]),
        ([(ONE, ONE), ("sixteen letters!", "x")], [{str(ONE)}, {"sixteen letters!", "x"}]),
        ([(b"a", b"7"), ("a", "b"), (7, 8)], [{"0x61", "0x37"}, {"a", "b"}, {"7", "8"}]),
        ([(Decimal("7.0"), Decimal(8)), (7, -1)], [{Decimal(7), Decimal(8), Decimal(-1)}]),
        ([(Decimal("1E+2"), Decimal(8)), ("100", "x")], [{"100", "8", "x"}]),
    ],
)
def test_a_mixture_has_one_type_in_any_order(edges, groups, representation):
    for ordered in itertools.permutations(edges):
        batches = gs.ConnectivitySketch(representation=representation)
        merged = batches.copy()
        for edge in ordered:
            batches.update_batch([edge])
            merged.merge(sketch_of([edge], representation=representation))
        for sketch in (batches, merged, sketch_of(ordered, representation=representation)):
            found = sketch.components().to_dict()
            assert found == {vertex: min(group) for group in groups for vertex in group}
            assert set(map(type, found)) == set(map(type, groups[0]))


def test_numpy_bytes_are_not_cut_off_at_a_zero():
    sketch = gs.ConnectivitySketch()
    sketch.update(np.array([b"a\0b", b"a\0c"]), np.array([b"x", b"y"]))
    assert sketch.components().to_sets() == [{b"a\0b", b"x"}, {b"a\0c", b"y"}]


@pytest.mark.parametrize(
    ("vertex", "message"),
    [
        (Decimal("1.5"), r"src is not a whole number: .* edge \(1.5, 2\)"),
        (Decimal("NaN"), "not an id"),
        (Decimal("Infinity"), "not an id"),
        (Decimal(10**76), "not an id"),
        (bytes(2048), "longer than the limit of 2047 bytes"),
    ],
    ids=range(5),
)
def test_what_is_no_id_is_refused(vertex, message):
    with pytest.raises(gs.InputError, match=message):
        sketch_of([(vertex, 2)])


@pytest.mark.parametrize("case", MAIN_CASES)
def test_ids_as_arguments(case, representation):
    ids, _, result_type = CASES[case]
    rows = rows_of(case)
    graph = exact_graph(rows)
    search = gs.BreadthFirstLayers(ids[0], 3, representation=representation)
    assert answer(search, table_of(case)).to_dict() == nx.shortest_path_length(graph, ids[0])

    distances = gs.Distances([(ids[0], ids[3])], representation=representation)
    table = answer(distances, table_of(case)).table
    assert table.to_pylist() == [{"src": ids[0], "dst": ids[3], "lower": 3, "upper": 3}]
    assert table["src"].type == result_type

    sketch = sketch_of(rows, representation=representation)
    assert sketch.sample_cut([ids[0]]) == [(ids[0], ids[1], 1)]
    forest = sketch.spanning_forest()
    rebuilt = gs.Subgraph.from_edges(forest.table)
    assert rebuilt.table.to_pylist() == forest.table.to_pylist()
    assert rebuilt.vertices.to_pylist() == sorted(ids[:7])
    for spanner in (forest, rebuilt):
        oracle = gs.DistanceOracle.from_bytes(gs.DistanceOracle(spanner, 1).to_bytes())
        assert oracle.distance(ids[0], ids[3]) == (3, 3)
        assert uuid.UUID(int=5) not in oracle
    assert forest.resistances([ids[0]], [ids[3]]) == pytest.approx([3])


@pytest.mark.parametrize("case", MAIN_CASES)
def test_a_partition_to_check(case, representation):
    exact = exact_components(rows_of(case))
    table = sketch_of(rows_of(case)).components().table.rename_columns(["vertex", "cluster"])
    for check in (exact, table):
        query = gs.ExpanderDecomposition(check=check, representation=representation)
        assert answer(query, table_of(case)).to_dict() == exact


@pytest.mark.parametrize("case", MAIN_CASES)
def test_a_store_of_insertions(case):
    found = answer(gs.ConnectedComponents(method="insert-only"), table_of(case)[:7])
    assert found.to_dict() == exact_components(rows_of(case)[:7])


@pytest.mark.parametrize(
    ("vertex", "name"), [(ONE, str(ONE)), (b"\xff", "0xff"), (Decimal("1E+2"), "100")]
)
def test_errors_and_previews_show_names(vertex, name):
    with pytest.raises(gs.InputError, match=rf"edge \({name}, {name}\)"):
        sketch_of([(vertex, vertex, None)])
    assert f"<td>{name}</td>" in sketch_of([(vertex, vertex)]).components()._repr_html_()


def test_stray_text_among_integers_is_named_once(caplog, representation):
    sketch = sketch_of([(n, n + 1) for n in range(200)], representation=representation)
    sketch.update(3, "n/a")
    sketch.components()
    sketch.spanning_forest()
    (message,) = caplog.messages
    assert "the id 'n/a' is text among integers" in message


def test_ordinary_text_gives_no_warning(caplog):
    sketch_of([(n, f"item{n % 50}") for n in range(200)]).components()
    sketch_of([("ann", "bob"), ("bob", 7)]).components()
    sketch_of([("1", "2")]).components()
    gs.ConnectivitySketch().merge(sketch_of(pa.table({"src": [b"a"], "dst": [b"b"]}))).components()
    assert not caplog.messages


def test_bytes_among_text_give_a_warning(caplog):
    sketch_of([(b"a", b"b")]).merge(sketch_of([("a", "b")])).components()
    (message,) = caplog.messages
    assert "some ids are bytes" in message
