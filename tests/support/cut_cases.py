"""Weighted logs of (src, dst, delta, weight), and their cuts by NetworkX or by brute force."""

import functools
import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

from beam_graphsketch.algorithms.framework import stages

ODD_LOGS = {
    "empty": [],
    "loop": [(5, 5, 1, 1.0)],
    "declared": [(1, 2, 0, 1.0)],
    "edge": [(2, 1, 1, 2.5)],
    "beside nothing": [(1, 2, 1, 1.0), (2, 3, 0, 1.0), (4, 4, 3, 1.0)],
    "parallel": [(1, 2, 3, 0.5), (2, 1, 1, 4.0), (2, 3, 2**40, 1.0)],
    "signed": [(-(2**63), 2**63 - 1, 1, 1.0), (0, -(2**63), 2, 1.0)],
    "unsigned": [(2**64 - 1, 0, 1, 1.0), (2**63, 0, 2, 1.0)],
    "text": [("é", "", 1, 1.0), ("007", "7", 1, 3.0), ("7", "é", 1, 1.0), ("7", "", 1, 1.0)],
    "far apart": [(1, 2, 1, 1e-100), (2, 3, 1, 1e100), (3, 4, 1, 1.0)],
}
"""None has a deletion."""


def table_of(log):
    src, dst, deltas, weights = zip(*log, strict=True) if log else [()] * 4
    is_text = any(isinstance(end, str) for end in src)
    kind = pa.string() if is_text else pa.int64()
    if not is_text and max(src + dst, default=0) >= 2**63:
        kind = pa.uint64()
    columns = map(pa.array, (src, dst, deltas, weights), (kind, kind, pa.int64(), pa.float64()))
    return pa.table(list(columns), ["src", "dst", "delta", "weight"])


def answer(query, log, batches=2):
    """What the transform gives, without the cost of a pipeline."""
    table = log if isinstance(log, pa.Table) else table_of(log)
    size = len(table) // batches + 1
    parts = [table[at * size : (at + 1) * size] for at in range(batches)]
    return stages.run(query._stages(), parts, query.negative)


def filled(sketch, log):
    sketch.update_batch(table_of(log))
    return sketch


def graph_of(log):
    """Each edge has its capacity as `weight`, its `copies`, and its least weight as `length`."""
    graph, copies = nx.Graph(), Counter()
    for src, dst, delta, weight in log:
        copies[(src, dst, weight) if src < dst else (dst, src, weight)] += delta
    graph.add_nodes_from(end for edge in copies for end in edge[:2])
    for (src, dst, weight), count in copies.items():
        if count > 0 and src != dst:
            old = graph.get_edge_data(src, dst, {"weight": 0, "copies": 0, "length": weight})
            sums = {"weight": old["weight"] + count * weight, "copies": old["copies"] + count}
            graph.add_edge(src, dst, length=min(old["length"], weight), **sums)
    return graph


def log_of(graph):
    return [
        (src, dst, 1, float(weight)) for src, dst, weight in graph.edges(data="weight", default=1)
    ]


def random_log(seed, vertices, density, weights=(1.0,), copies=(1,)):
    """Each of `weights` gives a graph of its own on the same vertices."""
    rng, pairs = np.random.default_rng(seed), list(itertools.combinations(range(vertices), 2))
    return [
        (*pairs[at], copies[rng.integers(len(copies))], float(weight))
        for weight in weights
        for at in np.flatnonzero(rng.random(len(pairs)) < density)
    ]


def churned(log, seed=0, passing=None):
    """Shuffled, among edges that come and go in either order."""
    rng, ids = np.random.default_rng(seed), sorted({end for row in log for end in row[:2]})
    rows = list(log)
    for src, dst, like in rng.integers(0, 2**31, (passing or len(log), 3)).tolist():
        src, dst, weight = ids[src % len(ids)], ids[dst % len(ids)], log[like % len(log)][3]
        rows += [(src, dst, 1, weight), (dst, src, -1, weight)]
    return [rows[at] for at in rng.permutation(len(rows))]


def as_text(log):
    return [(f"v{src}", f"v{dst}", *rest) for src, dst, *rest in log]


def edges_of(result):
    columns = (result.table[name].to_pylist() for name in ("src", "dst", "weight"))
    edges = {(src, dst): weight for src, dst, weight in zip(*columns, strict=True)}
    assert len(edges) == len(result.table)
    assert all(src < dst for src, dst in edges)
    return edges


def exact_edges(graph, of="weight"):
    return {(min(ends), max(ends)): value for *ends, value in graph.edges(data=of)}


@functools.cache
def _all_sides(size):
    return (np.arange(1, 2 ** max(0, size - 1))[:, None] >> np.arange(size) & 1).astype(float)


def cuts_of(graph, sides=None):
    """The capacity of every cut, or of those whose sides are given as rows of 0 and 1."""
    sides = _all_sides(len(graph)) if sides is None else sides
    matrix = graph if isinstance(graph, np.ndarray) else nx.to_numpy_array(graph, sorted(graph))
    return ((sides @ matrix) * (1 - sides)).sum(axis=1)


def labelled(sets):
    return {vertex: smallest for group in sets for smallest in [min(group)] for vertex in group}


def edge_connected(graph, k):
    """The smallest id that no cut below k parts from each vertex, by trying every cut."""
    ids, light = sorted(graph), _all_sides(len(graph))[cuts_of(graph) < k]
    firsts = {}
    return {one: firsts.setdefault(light[:, at].tobytes(), one) for at, one in enumerate(ids)}


def assert_certifies(result, graph, k):
    kept, capacities = edges_of(result), exact_edges(graph)
    assert all(0 < weight <= capacities[edge] * (1 + 1e-9) for edge, weight in kept.items())
    assert result.vertices.to_pylist() == sorted(graph)
    assert (cuts_of(result.to_networkx()) >= np.minimum(cuts_of(graph), k) * (1 - 1e-9)).all()
    if min(capacities.values(), default=1) >= 1:
        assert len(kept) <= k * max(0, len(graph) - 1)


def assert_sides(sides, graph):
    expected = {}
    for group in nx.connected_components(graph):
        depths = nx.single_source_shortest_path_length(graph, min(group))
        is_odd = any((depths[src] - depths[dst]) % 2 == 0 for src, dst in graph.edges(group))
        expected |= {vertex: None if is_odd else depths[vertex] % 2 for vertex in group}
    assert sides == expected


def assert_lightest(forest, graph, eps):
    """Rank by rank, which is stronger than in total."""
    best = sorted(exact_edges(nx.minimum_spanning_tree(graph, "length"), "length").values())
    found = nx.Graph(list(forest))
    found.add_nodes_from(graph)
    assert labelled(nx.connected_components(found)) == labelled(nx.connected_components(graph))
    assert all(graph.has_edge(*edge) for edge in forest)
    for weight, least in zip(sorted(forest.values()), best, strict=True):
        assert least <= weight <= least * (1 + eps)


def assert_whole(result, graph):
    assert edges_of(result) == pytest.approx(exact_edges(graph), rel=1e-9, abs=0)
    assert result.vertices.to_pylist() == sorted(graph)
