"""Cuts and vectors at which a sparsifier is likely to be wrong, and their quadratic forms."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.graphs.bottlenecks import intervals
from beam_graphsketch.graphs.distance.shortest_paths import matrix_of
from beam_graphsketch.graphs.graph import Graph, renumbered
from beam_graphsketch.runtime.jit import Floats, Integers, kernel

Probes = NDArray[np.float32]
"""A column for each vector. That of a cut is 1 on one side, and 0 on the other."""
_EACH = 16
_CUTS = 4 * _EACH
"""The number of columns that are cuts. They come first."""


def probes_for(graph: Graph, sets: Integers, with_vectors: bool, seed: int) -> Probes:
    """Random cuts of all sizes, cuts between the `sets`, and along the graph's smooth vectors."""
    rng = np.random.default_rng(seed)
    sets, count = renumbered(sets)
    largest = np.argsort(-np.bincount(sets, minlength=_EACH), kind="stable")[: _EACH // 2]
    smooth = _smoothed(graph, rng.standard_normal((graph.size, _EACH)))
    ranks = np.argsort(np.argsort(smooth, axis=0), axis=0)
    columns: list[Any] = [
        rng.random((graph.size, _EACH)) < np.geomspace(2 / max(4, graph.size), 0.5, _EACH),
        sets[:, None] == largest,
        (rng.random((count, _EACH // 2)) < 0.5)[sets],
        ranks < graph.size * np.linspace(0.5, 0.05, _EACH),
        _at_widest_gap(smooth, ranks),
    ]
    return np.hstack([*columns, smooth] if with_vectors else columns, dtype=np.float32)


def forms(probes: Probes, graph: Graph) -> Floats:
    """For each vector x, the sum over edges of weight times (x[src] - x[dst]) ** 2."""
    return _forms(probes, graph.src, graph.dst, graph.weights, np.zeros_like(graph.src))[0]


def sums_of_forms(probes: Probes, updates: Graph) -> Floats:
    """What updates with signed capacities add to the sums from which `Intervals` reads forms."""
    is_exact = intervals.is_exact(updates.weights)
    groups = 2 * is_exact + (updates.weights < 0)
    added, removed, whole_added, whole_removed = _forms(
        probes, updates.src, updates.dst, updates.weights, groups
    )
    sums = np.zeros((probes.shape[1], intervals.WIDTH))
    # A whole capacity gives a whole term only in a cut.
    sums[:_CUTS, 0] = (whole_added + whole_removed)[:_CUTS]
    added[_CUTS:] += whole_added[_CUTS:]
    removed[_CUTS:] += whole_removed[_CUTS:]
    sums[:, 1] = added + removed
    sums[:, 2] = added - removed
    sums[:_CUTS, 3] = np.count_nonzero(~is_exact)
    sums[_CUTS:, 3] = updates.edge_count
    return sums.ravel()


def _smoothed(graph: Graph, vectors: Floats) -> Floats:
    """Column j after 2j + 2 steps of a lazy walk, which leave little but the sparse cuts."""
    matrix = matrix_of(graph)
    degrees = np.maximum(graph.degrees(), 1e-300)[:, None]
    for done in range(2 * _EACH):
        moving = vectors[:, done // 2 :]
        moving[:] = (moving + 3 * (matrix @ moving) / degrees) / 4
    vectors -= vectors.sum(axis=0) / max(1, len(vectors))
    return np.asarray(vectors / np.abs(vectors).max(axis=0, initial=1e-300))


def _at_widest_gap(vectors: Floats, ranks: Integers) -> Any:
    gaps = np.diff(np.sort(vectors, axis=0), axis=0)
    return ranks <= (gaps.argmax(axis=0) if len(gaps) else 0)


@kernel
def _forms(
    probes: Probes, src: Integers, dst: Integers, weights: Floats, groups: Integers
) -> Floats:
    """A row of forms for each of four groups of edges."""
    sums = np.zeros((4, probes.shape[1]))
    for i in range(len(src)):
        left = probes[src[i]]
        right = probes[dst[i]]
        row = sums[groups[i]]
        weight = weights[i]
        for column in range(len(row)):
            row[column] += weight * np.float64(left[column] - right[column]) ** 2
    return sums
