"""Probes: cuts and vectors at which a sparsifier is likely to be wrong.

Verification compares the Laplacian quadratic forms of the sparsifier and of the log at these.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.graphs.bottlenecks import intervals
from beam_graphsketch.graphs.distance.shortest_paths import matrix_of
from beam_graphsketch.graphs.graph import Graph, renumbered
from beam_graphsketch.runtime.jit import Floats, Integers, kernel

Probes = NDArray[np.float32]
"""One row per vertex and one column per probe. A cut is 1 on one side and 0 on the other."""
# The number of probes of each kind. More would find more errors, but each costs time per edge.
_PER_KIND = 16
_CUTS = 4 * _PER_KIND
"""The number of columns that are cuts. They come first."""


def probes_for(graph: Graph, sets: Integers, with_vectors: bool, seed: int) -> Probes:
    """Chooses probes of four kinds of cut, followed by smooth vectors if `with_vectors` is set.

    The kinds are random cuts of all sizes, cuts between the `sets`, sweep cuts of smooth vectors at
    fixed ranks, and sweep cuts of those vectors at their widest gaps.
    """
    rng = np.random.default_rng(seed)
    sets, count = renumbered(sets)
    largest = np.argsort(-np.bincount(sets, minlength=_PER_KIND), kind="stable")[: _PER_KIND // 2]
    smooth = _smoothed(graph, rng.standard_normal((graph.size, _PER_KIND)))
    ranks = np.argsort(np.argsort(smooth, axis=0), axis=0)
    columns: list[Any] = [
        rng.random((graph.size, _PER_KIND)) < np.geomspace(2 / max(4, graph.size), 0.5, _PER_KIND),
        sets[:, None] == largest,
        (rng.random((count, _PER_KIND // 2)) < 0.5)[sets],
        ranks < graph.size * np.linspace(0.5, 0.05, _PER_KIND),
        _at_widest_gap(smooth, ranks),
    ]
    return np.hstack([*columns, smooth] if with_vectors else columns, dtype=np.float32)


def forms(probes: Probes, graph: Graph) -> Floats:
    """Returns, per probe x, the sum over the edges of weight * (x[src] - x[dst]) ** 2."""
    return _forms(probes, graph.src, graph.dst, graph.weights, np.zeros_like(graph.src))[0]


def sums_of_forms(probes: Probes, updates: Graph) -> Floats:
    """Returns what updates with signed capacities add to the sums for the probes' forms.

    `Intervals.of` reads bounds on the forms from the totals.
    """
    is_exact = intervals.is_exact(updates.weights)
    # The groups are inexact insertions, inexact deletions, exact insertions and exact deletions.
    groups = 2 * is_exact + (updates.weights < 0)
    added, removed, exact_added, exact_removed = _forms(
        probes, updates.src, updates.dst, updates.weights, groups
    )
    sums = np.zeros((probes.shape[1], intervals.WIDTH))
    # An integer capacity gives an integer term only if the probe is a cut.
    sums[:_CUTS, intervals.EXACT_SUM] = (exact_added + exact_removed)[:_CUTS]
    added[_CUTS:] += exact_added[_CUTS:]
    removed[_CUTS:] += exact_removed[_CUTS:]
    sums[:, intervals.INEXACT_SUM] = added + removed
    sums[:, intervals.ABSOLUTE_SUM] = added - removed
    sums[:_CUTS, intervals.INEXACT_COUNT] = np.count_nonzero(~is_exact)
    sums[_CUTS:, intervals.INEXACT_COUNT] = updates.edge_count
    return sums.ravel()


def _smoothed(graph: Graph, vectors: Floats) -> Floats:
    """Applies 2j + 2 rounds of a lazy random walk to column j, then centers and scales it.

    What variation remains is mostly across sparse cuts.
    """
    matrix = matrix_of(graph)
    degrees = np.maximum(graph.degrees(), 1e-300)[:, None]
    for done in range(2 * _PER_KIND):
        moving = vectors[:, done // 2 :]
        moving[:] = (moving + 3 * (matrix @ moving) / degrees) / 4
    vectors -= vectors.sum(axis=0) / max(1, len(vectors))
    return np.asarray(vectors / np.abs(vectors).max(axis=0, initial=1e-300))


def _at_widest_gap(vectors: Floats, ranks: Integers) -> Any:
    """Cuts each vector at the largest difference between consecutive sorted values."""
    gaps = np.diff(np.sort(vectors, axis=0), axis=0)
    return ranks <= (gaps.argmax(axis=0) if len(gaps) else 0)


@kernel
def _forms(
    probes: Probes, src: Integers, dst: Integers, weights: Floats, groups: Integers
) -> Floats:
    """Returns one row of quadratic forms for each of four groups of edges."""
    sums = np.zeros((4, probes.shape[1]))
    for i in range(len(src)):
        left = probes[src[i]]
        right = probes[dst[i]]
        row = sums[groups[i]]
        weight = weights[i]
        for column in range(len(row)):
            row[column] += weight * np.float64(left[column] - right[column]) ** 2
    return sums
