"""The tables of results against Python's own sorting."""

import pickle

import numpy as np
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results import tables
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex

SIZE = 3000
IDS = {
    "close": list(range(-50, 2 * SIZE - 50, 2)),
    "at the top": list(range(2**63 - SIZE, 2**63)),
    "far apart": [(-1) ** at * at * 2**50 for at in range(SIZE)],
    "text": [f"v{at:05}" for at in range(SIZE)],
}


def index_of(ids):
    sketch = gs.ConnectivitySketch()
    sketch.update(ids, ids)
    return VertexIndex([sketch.flush()])


@pytest.mark.parametrize("kind", IDS)
@pytest.mark.parametrize("spread", [1, 9])
def test_edges_are_sorted_with_their_values(kind, spread, monkeypatch):
    monkeypatch.setattr(tables, "_EDGES_AT_ONCE", 700)
    vertices = index_of(IDS[kind])
    ids = vertices.ids.to_pylist()
    rng = np.random.default_rng(0)
    src, dst = np.divmod(rng.choice(50 * 2000, 2500, replace=False), 2000)
    graph = Graph(SIZE, src + 2000, dst, 2.0 + rng.integers(0, spread, len(src)))
    result = tables.subgraph_of(vertices, graph, {}, twice=2 * graph.weights)
    edges = zip(graph.src, graph.dst, graph.weights, strict=True)
    expected = sorted((*sorted([ids[u], ids[v]]), weight, 2 * weight) for u, v, weight in edges)
    assert [tuple(row.values()) for row in result.table.to_pylist()] == expected
    assert result.summary == {"edges": 2500, "weight": graph.weights.sum()}


@pytest.mark.parametrize("kind", IDS)
def test_a_label_is_the_smallest_id(kind):
    vertices = index_of(IDS[kind])
    labels = np.random.default_rng(1).integers(0, 400, SIZE)
    smallest = {}
    rows = sorted(zip(vertices.ids.to_pylist(), labels, strict=True))
    expected = [{"vertex": one, "part": smallest.setdefault(label, one)} for one, label in rows]
    assert tables.label_table(vertices, labels, "part").to_pylist() == expected


@pytest.mark.parametrize("kind", ["close", "at the top"])
@pytest.mark.parametrize("unknown", [-(2**63), -52, -49, 2 * SIZE, 2**62])
def test_a_later_pass_finds_its_vertices_and_no_others(kind, unknown):
    ids = IDS[kind]
    vertices = pickle.loads(pickle.dumps(index_of(ids)))
    edges = vertices.edges_of_updates(pa.table({"src": ids[1:], "dst": ids[:-1]}))
    assert vertices.ids.take(edges.src).to_pylist() == ids[1:]
    with pytest.raises(gs.InputError, match="it changed"):
        vertices.edges_of_updates(pa.table({"src": ids[:2], "dst": [ids[2], unknown]}))


@pytest.mark.parametrize("ids", [*IDS.values(), [2**64 - 1, 5]], ids=[*IDS, "unsigned"])
def test_a_pickled_index_has_the_same_vertices(ids):
    vertices = index_of(ids)
    copy = pickle.loads(pickle.dumps(vertices))
    assert copy.ids.equals(vertices.ids)
    assert all(map(np.array_equal, copy.key_index, vertices.key_index))
