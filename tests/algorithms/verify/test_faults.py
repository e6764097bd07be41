"""`verify` finds a single fault in an otherwise exact result, or says what it could not check."""

import numpy as np
import pyarrow as pa
import pytest

from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.algorithms.verify.base import Verification
from beam_graphsketch.cli.handlers.verify import CHECKS
from beam_graphsketch.graphs.connectivity.forests import minimum_forest
from beam_graphsketch.graphs.graph import Graph
from benchmarks.dense_graphs import Dense

# The first pass holds cliques of the smaller size exactly, and sketches those of the larger.
HELD = 20
SKETCHED = 240
CUT = {"for": "cut", "eps": 0.3}
SPECTRAL = {"for": "spectral", "eps": 0.3}
MINCUT = {"for": "mincut", "eps": 0.3}


def cliques(size, ties, ring=False):
    """Cliques in a row, each with that many edges to the next, and the link of each edge or -1."""
    rng = np.random.default_rng(0)
    count = len(ties) + (not ring)
    parts = [at * size + np.array(np.triu_indices(size, 1)) for at in range(count)]
    for at, edges in enumerate(ties):
        ends = np.divmod(rng.choice(size**2, edges, replace=False), size)
        parts.append(np.array([ends[0] + at * size, ends[1] + (at + 1) % count * size]))
    src, dst = np.hstack(parts)
    links = np.where(src // size == dst // size, -1, src // size)
    return Dense(src, dst, np.ones(len(src)), np.arange(count * size) // size), links


def log_of(graph, churn=0.2):
    return graph.log(np.random.default_rng(1), churn)


def edges_of(graph, factors=1.0):
    weights = graph.weights * graph.copies * factors
    table = pa.table({"src": graph.src, "dst": graph.dst, "weight": weights})
    return table.filter(weights > 0)


def sides_of(side):
    return pa.table({"vertex": np.arange(len(side)), "side": side.astype(np.int64)})


def with_rows(log, *rows):
    return pa.concat_tables([log, pa.table(list(zip(*rows, strict=True)), schema=log.schema)])


def verdict(log, table, promises, negative="error"):
    """The names of the broken checks, and those of the omitted ones."""
    check = Verification(CHECKS[promises["for"]], lambda: table, promises, 5)
    summary = stages.run(check.stages(), log.to_batches(50_000), negative).summary
    broken = [one["check"] for one in summary["checks"] if not one["holds"]]
    assert summary["verified"] == (not broken)
    return " / ".join(broken), " / ".join(one["check"] for one in summary["not_checked"])


@pytest.mark.parametrize("promises", [CUT, SPECTRAL])
@pytest.mark.parametrize("factor", [0.05, 0.65, 1.4, 100])
def test_one_wrong_link_in_a_chain(promises, factor):
    graph, links = cliques(HELD, [6] * 39)
    result = edges_of(graph, np.where(links == 17, factor, 1))
    assert "between clusters" in verdict(log_of(graph), result, promises)[0]


@pytest.mark.parametrize(("factor", "is_wrong"), [(1.25, False), (1.4, True), (1000, True)])
def test_one_wrong_link_between_sketched_cliques(factor, is_wrong):
    graph, links = cliques(SKETCHED, [100, 700, 100, 30])
    result = edges_of(graph, np.where(links == 1, factor, 1))
    broken, omitted = verdict(log_of(graph), result, CUT)
    assert ("between clusters" in broken, bool(broken), omitted) == (is_wrong, is_wrong, "")


@pytest.mark.parametrize(
    ("promises", "factor", "is_wrong"),
    [(CUT, 1.4, False), (CUT, 1.7, True), (CUT, 0, True), (SPECTRAL, 1.35, True)],
)
def test_one_wrong_link_in_a_ring(promises, factor, is_wrong):
    """A cut crosses a second link and so has half the error, but a quadratic form has it all."""
    graph, links = cliques(HELD, [6] * 40, ring=True)
    result = edges_of(graph, np.where(links == 17, factor, 1))
    assert bool(verdict(log_of(graph), result, promises)[0]) == is_wrong


def test_one_wrong_link_of_a_power_sparsifier():
    graph, links = cliques(HELD, [6] * 39)
    result = edges_of(graph, np.where(links == 2, 2.0, 1))
    promises = {"for": "power", "delta": 0.3}
    assert "between clusters" in verdict(log_of(graph), result, promises | {"eps": 0.001})[0]
    assert verdict(log_of(graph), result, promises | {"eps": 0.01})[0] == ""


def test_one_thin_or_inflated_link_of_a_certificate():
    graph, links = cliques(HELD, [12] * 39)
    promises = {"for": "certificate", "k": 10}
    factors = np.ones(len(links))
    factors[np.flatnonzero(links == 17)[:2]] = 0
    assert verdict(log_of(graph), edges_of(graph, factors), promises) == ("", "")
    factors[np.flatnonzero(links == 17)[2]] = 0
    assert "between clusters" in verdict(log_of(graph), edges_of(graph, factors), promises)[0]
    factors[np.flatnonzero(links == 17)[3]] = 2
    assert "heavier" in verdict(log_of(graph), edges_of(graph, factors), promises)[0]


@pytest.mark.parametrize("size", [HELD, SKETCHED])
@pytest.mark.parametrize("weight", [1e-9, 1e-100])
def test_a_faint_bridge_beside_deleted_edges(size, weight):
    graph, links = cliques(size, [1])
    graph = graph._replace(weights=np.where(links == 0, weight, 1))
    log = with_rows(log_of(graph, 0), (0, size, 1, 1.0), (0, size, -1, 1.0))
    assert verdict(log, edges_of(graph), CUT) == ("", "")
    assert "cuts" in verdict(log, edges_of(graph, np.where(links == 0, 1.5, 1)), CUT)[0]


def test_a_cut_that_rounding_hides_is_named():
    graph, links = cliques(HELD, [1])
    graph = graph._replace(weights=np.where(links == 0, 1e-30, 0.1))
    broken, omitted = verdict(log_of(graph), edges_of(graph), SPECTRAL)
    assert broken == ""
    assert "1 cuts between clusters" in omitted


def test_weights_beyond_those_of_a_sparsifier_are_named():
    graph, _ = cliques(SKETCHED, [20])
    graph = graph._replace(weights=graph.weights * 1e-200)
    broken, omitted = verdict(log_of(graph, 0), edges_of(graph), CUT)
    assert broken == ""
    assert "bottlenecks" in omitted


@pytest.mark.parametrize("size", [HELD, SKETCHED])
@pytest.mark.parametrize("form", ["bridge", "edges", "weights", "repeats"])
def test_a_minimum_cut_beside_a_lighter_one(size, form):
    """Link 1 is the lightest. By weights or repeats, it has the most edges of all."""
    ties = {"bridge": [6, 1, 6], "edges": [19, 9, 19]}.get(form, [4, 9, 4])
    graph, links = cliques(size, ties)
    if form == "weights":
        graph = graph._replace(weights=np.where(links == 1, 1e-13, 1e-12))
    if form == "repeats":
        graph = graph._replace(copies=np.where((links == 0) | (links == 2), 5, 1))
    log = log_of(graph)
    capacities = graph.weights * graph.copies
    for link, expected in ((0, "capacity of the cut / reported value"), (1, "")):
        promises = MINCUT | {"value": capacities[links == link].sum()}
        broken, omitted = verdict(log, sides_of(graph.groups <= link), promises)
        assert broken == expected
        assert ("no other cut is lighter" in omitted) == (size == SKETCHED)


def test_a_negative_edge_does_not_switch_off_the_least_degree():
    graph, _ = cliques(SKETCHED, [200])
    pendant = [(2 * SKETCHED, neighbour, 1, 1.0) for neighbour in range(20)]
    log = with_rows(log_of(graph), *pendant, (2 * SKETCHED, 30, -1, 1.0))
    result = sides_of(np.append(graph.groups, 0))
    broken, omitted = verdict(log, result, MINCUT | {"value": 200}, "ignore")
    assert "capacity of the cut" in broken
    assert "negative edge" in omitted


def test_a_negative_edge_spares_a_present_one_of_another_weight():
    graph, _ = cliques(4, [1])
    log = with_rows(log_of(graph, 0), (0, 1, -1, 7.0))
    assert verdict(log, edges_of(graph), CUT, "ignore") == ("", "")


def test_a_component_without_sides_must_have_an_odd_cycle():
    src, dst = np.nonzero(np.ones((SKETCHED, SKETCHED)))
    log = log_of(Dense(src, dst + SKETCHED, np.ones(len(src)), np.zeros(2 * SKETCHED, int)))
    result = pa.table(
        {"vertex": np.arange(2 * SKETCHED), "side": pa.nulls(2 * SKETCHED, pa.int64())}
    )
    assert "no odd cycle" in verdict(log, result, {"for": "bipartite"})[0]
    assert verdict(with_rows(log, (0, 1, 1, 1.0)), result, {"for": "bipartite"}) == ("", "")


def test_one_edge_that_beats_a_minimum_forest():
    graph, _ = cliques(SKETCHED, [5])
    graph = graph._replace(weights=np.random.default_rng(0).uniform(2, 3, len(graph.src)))
    result = edges_of(graph).take(minimum_forest(Graph(2 * SKETCHED, *graph[:3])))
    promises = {"for": "forest", "eps": 0.1}
    log = with_rows(log_of(graph), (3, 4, 1, 1.5))
    assert "could replace" in verdict(log, result, promises)[0]
    assert verdict(with_rows(log, (4, 3, -1, 1.5)), result, promises) == ("", "")


def test_the_conductance_of_expanders_is_named_as_not_checked():
    graph, _ = cliques(HELD, [1])
    result = pa.table({"vertex": np.arange(2 * HELD), "cluster": graph.groups})
    broken, omitted = verdict(log_of(graph), result, {"for": "expanders", "eps": 0.1})
    assert broken == ""
    assert "conductance" in omitted


@pytest.mark.parametrize("form", ["weights", "copies"])
def test_busy_edges_inside_the_cliques_do_not_hide_a_link(form):
    graph, links = cliques(SKETCHED, [500, 100, 500])
    counts = np.minimum(np.random.default_rng(0).zipf(2.2, len(links)), 500)
    counts[links >= 0] = 1
    graph = graph._replace(**{form: counts.astype(float) if form == "weights" else counts})
    log = log_of(graph)
    assert "between clusters" in verdict(log, edges_of(graph, np.where(links == 2, 1.4, 1)), CUT)[0]
    assert "capacity of the cut" in verdict(log, sides_of(np.arange(960) == 0), MINCUT)[0]
