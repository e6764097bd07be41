"""Distances, diameter, girth and layers against NetworkX."""

import json
import math
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from click.testing import CliRunner
from scipy.sparse import csgraph

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.cli.main import main
from beam_graphsketch.sketches.ingest.updates import table_of_rows
from pipelines import hops_apart
from tests.algorithms.distances.test_spanners import FAMILIES, answer, edges_of, log_of, matrix_of

ROADS = [("a", "b", 1, 2.0), ("b", "é", 1, 4.0), ("x", "y", 1, 1.0), ("a", "x", 0, 1.0)]


def graph_of(ends, weights):
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(*ends.tolist(), weights, strict=True))
    return graph


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("spread", [1, 20])
def test_distances_and_diameter_lie_within_their_bounds(family, spread, representation):
    rng, ends = np.random.default_rng(3), edges_of(family)
    weights = rng.uniform(1, spread, ends.shape[1])
    true = nx.floyd_warshall_numpy(graph_of(ends, weights), range(ends.max() + 1))
    pairs, log = rng.integers(0, len(true), (300, 2)), log_of(ends, weights)

    result = answer(gs.Distances(pairs.tolist(), representation=representation), log)
    lower, upper = (result.table[name].to_numpy() for name in ("lower", "upper"))
    assert (lower <= true[*pairs.T] * (1 + 1e-9)).all()
    assert (true[*pairs.T] <= upper * (1 + 1e-9)).all()
    assert (upper <= lower * result.summary["stretch"] * (1 + 1e-9)).all()
    assert result.summary["unreachable"] == np.isinf(true[*pairs.T]).sum()

    bounds = answer(gs.Diameter(representation=representation), log).summary
    diameter = true[true < np.inf].max()
    assert bounds["lower"] * (1 - 1e-9) <= diameter <= bounds["upper"] * (1 + 1e-9)
    assert bounds["upper"] <= 2 * bounds["stretch"] * bounds["lower"]


def test_girth(representation):
    graphs = [make() for make in FAMILIES.values()] + [nx.petersen_graph(), nx.cycle_graph(500)]
    for seed, graph in enumerate(graphs + [nx.gnm_random_graph(60, 62, at) for at in range(15)]):
        ends, true = np.array(graph.edges).T, nx.girth(graph)
        log = log_of(ends, np.arange(1.0, ends.shape[1] + 1))
        bounds = answer(gs.Girth(2, seed=seed, representation=representation), log).summary
        assert 3 <= bounds["lower"] <= true <= bounds["upper"] <= max(4, true)
        assert true <= 4 or bounds["lower"] == true


@pytest.mark.parametrize("family", ["path of cliques", "star", "high girth", "geometric", "random"])
@pytest.mark.parametrize("spread", [1, 20])
def test_answers_are_exact_if_the_first_pass_gives_every_edge(family, spread, representation):
    """The hub of the star has too many edges for its tables, but its leaves give them."""
    rng = np.random.default_rng(4)
    ends = edges_of(family)
    weights = rng.uniform(1, spread, ends.shape[1])
    true = csgraph.dijkstra(matrix_of(ends.max() + 1, *ends, weights))
    pairs = rng.integers(0, len(true), (100, 2))
    log = log_of(ends, weights)

    result = answer(gs.Distances(pairs.tolist(), k=3, representation=representation), log)
    assert (result.summary["stretch"], result.summary["passes"]) == (1, 1)
    for bound in ("lower", "upper"):
        assert result.table[bound].to_numpy() == pytest.approx(true[*pairs.T])

    diameter = pytest.approx(true[true < np.inf].max())
    for method in ("two-pass", "baswana-sen", "contraction", "insert-only"):
        query = gs.Diameter(4, method=method, representation=representation)
        bounds = answer(query, log_of(ends, weights, method != "insert-only")).summary
        assert (bounds["stretch"], bounds["lower"], bounds["upper"]) == (1, diameter, diameter)

    bounds = answer(gs.Girth(4, representation=representation), log).summary
    assert bounds["lower"] == bounds["upper"] == nx.girth(nx.Graph(ends.T.tolist()))


@pytest.mark.parametrize("method", ["two-pass", "baswana-sen", "contraction"])
def test_a_graph_that_is_not_read_whole_is_not_taken_for_whole(method, representation):
    """The one edge between two cliques is, for most seeds, in tables that cannot be read."""
    log = log_of(np.array(nx.barbell_graph(300, 0).edges).T, churn=False)
    bounds = answer(gs.Diameter(3, method=method, representation=representation), log).summary
    assert bounds["stretch"] > 1
    assert bounds["lower"] <= 3 <= bounds["upper"]
    assert bounds["components"] == 1


@pytest.mark.parametrize("heavy", [1.0, 1e30])
def test_a_store_that_has_dropped_an_edge_is_not_taken_for_whole(heavy):
    """Next to the heavy edge, the dropped weight is lost to rounding."""
    (stage,) = gs.Diameter(method="insert-only")._stages()
    store = stage.sketch.empty_like()
    store.update_batch([(a, b, 1, 1.0) for a in range(60) for b in range(a)] + [(0, 60, 1, heavy)])
    store.prune()
    assert stages.decode_stage(stage, None, [store], "error").last_result.summary["stretch"] > 1


def test_an_ignored_negative_edge_is_absent_from_exact_answers(representation):
    log = table_of_rows([(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 0, -1)])
    with pytest.raises(gs.NegativeMultiplicityError):
        answer(gs.Diameter(representation=representation), log)
    bounds = answer(gs.Diameter(negative="ignore", representation=representation), log).summary
    assert (bounds["lower"], bounds["upper"], bounds["negative_edges"]) == (3, 3, 1)


@pytest.mark.parametrize("depth", [0, 1, 2, 5])
def test_layers_are_exact(depth, representation):
    for family in FAMILIES:
        ends = edges_of(family)
        layers = answer(
            gs.BreadthFirstLayers(0, depth, representation=representation), log_of(ends)
        )
        graph = nx.Graph(ends.T.tolist())
        assert layers.to_dict() == nx.single_source_shortest_path_length(graph, 0, depth)
        # If some vertex cannot be reached, one more pass has to find that the next layer is empty.
        needed = max(layers.to_dict().values()) + (len(layers.table) < layers.summary["vertices"])
        assert layers.summary["passes"] == max(1, min(depth, needed))
        assert layers.summary["updates"] == 3 * ends.shape[1]


def test_an_empty_log():
    empty = table_of_rows([])
    assert answer(gs.Diameter(), empty).table.to_pylist() == [{"lower": 0, "upper": 0}]
    assert answer(gs.Girth(), empty).summary["lower"] == math.inf
    assert answer(gs.Distances([(1, 2)]), empty).summary["unknown"] == 1
    for method in ("contraction", "insert-only"):
        assert len(answer(gs.Spanner(4, method=method), empty).table) == 0
    with pytest.raises(gs.InputError, match="the source 'a' is not a vertex"):
        answer(gs.BreadthFirstLayers("a", 2), empty)


def test_an_oracle_is_saved_and_asked(tmp_path):
    gs.DistanceOracle.from_updates(ROADS).save(tmp_path / "roads.oracle")
    stored = gs.DistanceOracle.load(Path(__file__).parents[2] / "stored" / "oracle.v1.bin")
    for oracle in (
        gs.DistanceOracle.load(tmp_path / "roads.oracle"),
        pickle.loads(pickle.dumps(stored)),
    ):
        assert oracle.distance("é", "a") == (2, 6)
        assert oracle.distance("a", "a") == (0, 0)
        assert oracle.distance("a", "y") == (math.inf, math.inf)
        assert oracle.distances([("a", "q")])["upper"].to_pylist() == [None]
        with pytest.raises(gs.InputError, match="'q' is not a vertex"):
            oracle.distance("a", "q")
    data = stored.to_bytes()
    for at in range(len(data)):
        with pytest.raises(gs.InputError):
            gs.DistanceOracle.from_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])


def test_a_lower_bound_is_not_rounded_up_after_other_weights_were_pruned():
    log = [*((at, at + 1, 1, 1.0) for at in range(4)), (0, 4, 1, 1.6)]
    for seed in range(60):
        assert gs.DistanceOracle.from_updates(log, seed=seed).distance(0, 4).lower <= 1.6


def test_an_oracle_of_a_pipeline_s_edges():
    edges = pa.table({"src": [-5, 2], "dst": [2, 7], "weight": [1.0, 1.0]})
    assert gs.DistanceOracle(gs.Subgraph.from_edges(edges), 3).distance(7, -5) == (1, 2)


def test_the_command_and_the_program(file, tmp_path, capsys):
    log = file("log.csv", "src,dst,op\nann,bob,add\nbob,cy,add\ncy,dee,add\ncy,dee,remove\n")
    pairs = file("pairs.csv", "src,dst\nann,cy\nann,dee\nInfinity,ann\n")
    words = ["distances", log, "--pairs", pairs, "-o", tmp_path / "out.jsonl", "--json"]
    summary = json.loads(CliRunner().invoke(main, list(map(str, words))).stdout)
    assert (summary["unreachable"], summary["unknown"], summary["passes"]) == (1, 1, 1)
    lines = (tmp_path / "out.jsonl").read_text().splitlines()
    assert [tuple(json.loads(line, parse_constant=str).values()) for line in lines] == [
        ("ann", "cy", 2, 2),
        ("ann", "dee", math.inf, math.inf),
        ("Infinity", "ann", None, None),
    ]
    refused = CliRunner().invoke(main, ["spanner", str(log), "--method", "additive"])
    assert (refused.exit_code, refused.stderr[:29]) == (2, "Error: give -d. For additive:")

    hops_apart.main([str(log), "ann:bob", "ann:cy", "dee:cy", "ann:zed"])
    assert capsys.readouterr().out.splitlines() == [
        "ann and bob: 1 apart",
        "ann and cy: 2 apart",
        "dee and cy: not connected",
        "ann and zed: not both are in the log",
    ]
