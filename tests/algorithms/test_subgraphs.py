"""Pattern counts against enumeration, and the coverage and width of the intervals."""

import math
from collections import Counter
from itertools import combinations

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms import subgraph_fraction
from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.graphs.motifs.counting import _total
from beam_graphsketch.graphs.motifs.patterns import PATTERNS, pattern_of
from beam_graphsketch.transforms.queries.subgraphs import SubgraphFraction
from benchmarks import dense_graphs
from tests.io.test_public_data import FILES
from tests.support.helpers import SHARED_DATA, clique, graph_in, table_of


def figures(log, pattern="triangle", negative="error", **arguments):
    table = log if isinstance(log, pa.Table) else table_of(log)
    result = stages.run(subgraph_fraction.stages(pattern, **arguments), [table], negative)
    (row,) = result.table.to_pylist()
    assert row.items() <= result.summary.items()
    return result.summary


def covers(summary, count, fraction=None):
    has_count = summary["count_lower"] <= count <= summary["count_upper"]
    return has_count and (fraction is None or summary["lower"] <= fraction <= summary["upper"])


@pytest.mark.parametrize("size", [3, 4])
def test_every_pattern_against_enumeration(size, representation):
    graph = nx.gnp_random_graph(13, 0.5, seed=1)
    graph.add_node(13)
    shapes = [one for one in nx.graph_atlas_g()[:19] if len(one) == size and one.edges]
    truth = Counter(
        shape
        for members in combinations(graph, size)
        for part in [graph.subgraph(members).copy()]
        for shape in shapes
        if nx.is_isomorphic(part, shape)
    )
    log = [(f"v{a}", f"v{b}", 1 + a % 3) for a, b in graph.edges]
    log += [("v13", "v0", -1), ("v0", "v13", 1)]
    names = set()
    for shape in shapes:
        edges = [*shape.edges, *((vertex, vertex) for vertex in shape)]
        got = figures(log, edges, eps=0.1, representation=representation)
        assert got["count"] == got["count_lower"] == got["count_upper"] == truth[shape] > 0
        assert got["fraction"] == got["lower"] == got["upper"] == truth[shape] / truth.total()
        assert got["exact"]
        assert nx.is_connected(shape) == PATTERNS[got["pattern"]].is_connected
        names.add(got["pattern"])
    assert len(names) == len(shapes)


def test_an_edge_counts_once_whatever_its_weights():
    log = pa.table({"src": [1, 2, 2, 3], "dst": [2, 1, 3, 1], "weight": [1, 2.5, 3, 4]})
    assert figures(log)["count"] == 1


@pytest.mark.parametrize("pattern", ["triangle", "4-edge"])
@pytest.mark.parametrize("ends", [([], []), ([1], [1]), ([1], [2])])
def test_tiny_graphs(ends, pattern, representation):
    log = pa.table([pa.array(end, pa.int64()) for end in ends], ["src", "dst"])
    got = figures(log, pattern, representation=representation)
    assert (got["fraction"], got["upper"], got["count"], got["exact"]) == (0, 0, 0, True)
    assert "no set" in got["note"]


def test_negative_edges(representation):
    log = [*clique(range(4)), (0, 1, -2)]
    with pytest.raises(gs.NegativeMultiplicityError):
        figures(log, representation=representation)
    got = figures(log, negative="ignore", representation=representation)
    assert (got["count"], got["negative_edges"]) == (2, 1)


def test_hubs_are_cheap_and_counts_pass_64_bits():
    leaves = 100_000
    ends = {
        "src": np.r_[np.repeat([0, 1], leaves), 0],
        "dst": np.r_[2 : leaves + 2, 2 : leaves + 2, 1],
    }
    assert figures(pa.table(ends), "diamond")["count"] == math.comb(leaves, 2)
    pairs = np.arange(300_000)
    got = figures(pa.table({"src": 2 * pairs, "dst": 2 * pairs + 1}), "4-edge")
    assert got["count"] == len(pairs) * (math.comb(2 * len(pairs) - 2, 2) - len(pairs) + 1)
    assert _total(np.full(9, 2**31 + 1), np.full(9, 2**40 + 1)) == 9 * (2**31 + 1) * (2**40 + 1)


@pytest.mark.parametrize(("pattern", "representation"), [("triangle", "auto"), ("cycle", "sketch")])
def test_intervals_cover_and_are_narrow(pattern, representation):
    """With coverage of 95%, more than 4 misses in 20 have a probability of 0.3%."""
    rng = np.random.default_rng(0)
    log = dense_graphs.blocks(rng, [220, 60], 0.8, [500]).log(rng)
    truth = figures(log, pattern)
    assert truth["exact"]
    runs = [
        figures(log, pattern, eps=0.1, seed=seed, representation=representation)
        for seed in range(20)
    ]
    assert not any(run["exact"] for run in runs)
    assert sum(covers(run, truth["count"], truth["fraction"]) for run in runs) >= 16
    assert max(run["upper"] - run["lower"] for run in runs) <= 0.2


def test_the_sketch_is_smaller_than_the_graph():
    graph = dense_graphs.blocks(np.random.default_rng(0), [900, 200], 0.9, [5])
    matrix, log = graph.matrix().astype("f4"), pa.table({"src": graph.src, "dst": graph.dst})
    triangles, degrees = (matrix @ matrix * matrix).sum(dtype=float) / 6, matrix.sum(1, float)
    spanning = len(log) * (len(matrix) - 2) - (degrees * (degrees - 1) / 2).sum() + triangles
    got = figures(log, eps=0.1)
    assert covers(got, triangles, triangles / spanning)
    assert got["upper"] - got["lower"] < 0.04
    assert got["sketch_bytes"] < 0.6 * 18 * len(log)


def test_a_pattern_that_the_sample_misses_is_not_ruled_out():
    """All triangles rest on one edge."""
    log = [(a, b, 1) for a in range(200) for b in range(200, 400)] + [(0, 1, 1)]
    runs = [figures(log, eps=0.2, seed=seed) for seed in range(6)]
    missed = [run for run in runs if run["count"] == 0]
    assert missed
    assert all(covers(run, 200) for run in runs)
    assert all(run["lower"] == 0 and "includes zero" in run["note"] for run in missed)


def test_work_is_bounded(monkeypatch):
    monkeypatch.setattr(
        subgraph_fraction, "counting_cost", lambda graph, *_: 2.0**20 * graph.edge_count
    )
    got = figures(clique(range(100)), "clique")
    assert (got["exact"], got["fraction"], got["colours"]) == (False, 1, 8)
    assert covers(got, math.comb(100, 4))


@pytest.mark.skipif(not SHARED_DATA.exists(), reason="needs the public graph files")
@pytest.mark.parametrize("name", [name for name in FILES if 0 < FILES[name][2] < 200_000])
def test_published_triangles(name):
    arguments, *_, triangles = FILES[name]
    log = table_of([(*edge, 1) for edge in graph_in(SHARED_DATA / name, **arguments)[1]])
    assert figures(log)["count"] == triangles
    assert covers(figures(log, eps=0.1, confidence=0.999, representation="sketch"), triangles)


@pytest.mark.skipif(not SHARED_DATA.exists(), reason="needs the public graph files")
def test_published_triangles_of_a_dense_graph():
    graph, triangles = dense_graphs.of_file(SHARED_DATA / "DSJC1000.5.col"), 20792988
    log = pa.table({"src": graph.src, "dst": graph.dst})
    assert figures(log)["count"] == triangles
    got = figures(log, eps=0.1, confidence=0.999)
    assert covers(got, triangles)
    assert 0 < got["count_upper"] - got["count_lower"] < 0.15 * triangles


def test_patterns_as_text():
    assert pattern_of("a-b, b-c, c-a, d").name == "4-triangle"
    assert pattern_of("0-1,1-0,1-2").name == "wedge"
    assert SubgraphFraction(zip("abcd", "bcda", strict=True))._stages()


@pytest.mark.parametrize(
    "arguments",
    [{"pattern": one} for one in ("square", "a-b", "a,b,c", "a-b-c", 3, [(1, 2, 3)], "1-2,3-4,5")]
    + [{"eps": 0}, {"confidence": 1}, {"confidence": "high"}],
    ids=str,
)
def test_refusals(arguments):
    with pytest.raises(gs.InputError, match=next(iter(arguments))):
        SubgraphFraction(**arguments)
