"""A power cut sparsifier: a sample that keeps the cuts inside the clusters of any one partition.

Source: Filtser, Kapralov and Makarov, Theorem 4.
Guarantee: for a partition chosen without seeing the sample, every cut of every cluster is within
delta times its capacity plus eps times its volume, with the odds that docs/expanders.md measures.
Passes: one, with deletions.
Space: for each vertex its edges or O(log(degree) / (eps * delta)) cells, whichever is smaller.

The paper's rates need the degrees, which are known only at the end. The layers hold a sample at
every rate, and each vertex is read from the sparsest down until it has given enough edges.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from beam_graphsketch.algorithms.recovery import Recovery
from beam_graphsketch.algorithms.sparsifying import (
    Totals,
    check_capacities,
    check_weights,
    is_calibrated,
)
from beam_graphsketch.algorithms.stages import Findings, Stage
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.naming import subgraph_of
from beam_graphsketch.graphs.results import Subgraph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.parameters import (
    DEFAULT_DELTA,
    DEFAULT_SEED,
    MIN_EPS,
    Oversampling,
    Representation,
    checked_eps,
    checked_number,
    checked_oversampling,
)
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.directory import MAX_VERTICES
from beam_graphsketch.sketches.edges import weights_of
from beam_graphsketch.sketches.jit import Floats, Integers, kernel
from beam_graphsketch.sketches.layered import LayeredSketches
from beam_graphsketch.sketches.layering import BY_PRIORITY, Shape, cells_for, coins_of

Blocks = Sequence[LayeredSketches]

# A vertex's quota of edges is one of these over eps * delta. The second is twice what the matrix
# Chernoff bound needs to fail once in a million times.
_CALIBRATED, _PROVED = 10, 12 * math.log(2e6 * MAX_VERTICES)
_MOST_EDGES = 2**30


class PowerSample(NamedTuple):
    sample: Sample
    """Every cut has its true capacity on average."""
    certain: Graph
    """The same edges at their own capacities, so that no cut is above the truth."""
    volumes: Floats
    thresholds: Floats
    """For each vertex, a weight from which on it has kept all its edges; 0 if it has lost none."""
    totals: Totals

    def check(self, findings: Findings, below: float, above: float) -> None:
        """Refuse a sample whose degrees are not between these multiples of the true ones."""
        estimates = self.sample.graph.degrees()
        is_off = (estimates < below * self.volumes) | (estimates / above > self.volumes)
        check_capacities(findings, is_off, estimates, self.volumes)


def stages(
    eps: float,
    delta: float = DEFAULT_DELTA,
    *,
    oversampling: Oversampling = 1.0,
    seed: int = DEFAULT_SEED,
    representation: Representation = "auto",
) -> list[Stage]:
    """`eps` is the error in proportion to a cut's volume, and `delta` to its capacity."""
    eps, delta = checked_eps(eps), checked_number("delta", delta, MIN_EPS, 0.999)
    factor = checked_oversampling(oversampling)
    quota = math.ceil((_PROVED if factor == "proved" else factor * _CALIBRATED) / (eps * delta))
    quota = min(quota, _MOST_EDGES)
    sketch = sketch_for(quota, seed, representation)
    return [Stage(sketch, partial(_sparsifier_of, eps, delta, factor, quota))]


def sketch_for(
    quota: int, seed: int, representation: Representation, draw: int = 0
) -> LayeredSketches:
    """With room for `quota` edges at each vertex. Unlike draws give independent samples.

    Only draw 0 notices repeated edges. They depend on no coin, so the others can share its totals.
    """
    shape = Shape(BY_PRIORITY, cells_for(quota), repeats=0 if draw else quota, draw=draw)
    return LayeredSketches(shape, seed, representation)


def power_sample(
    findings: Findings,
    blocks: Blocks,
    quota: int,
    totals: Totals | None = None,
    by_degree: bool = False,
) -> PowerSample:
    """Each vertex's quota of edges of the highest priority, weighed by the next priority.

    That is about its degree over the quota. `by_degree` makes it exactly twice that, so that the
    coins are independent as in the proof.
    """
    recovery, draw = Recovery(findings, blocks), blocks[0]._shape.draw
    wanted, thresholds = np.full(recovery.size, quota + 1), np.zeros(recovery.size)
    found, found_priorities = list[Edges](), [np.empty(0)]
    for layer in recovery.layers:
        # As one set, the vertices that have enough cancel the edges between them.
        across = recovery.across(layer, lambda vertices: np.where(wanted[vertices], vertices, -1))
        recovery.check()
        edges = Edges.concatenate([across, recovery.take_exact(layer)])
        edges = edges.where(wanted[edges.src] + wanted[edges.dst] > 0)
        check_weights(weights := weights_of(edges.payloads))
        priorities = weights / coins_of(findings.vertices.hashes_of(edges), draw)
        _count_down(wanted, thresholds, edges.src, edges.dst, priorities, np.argsort(-priorities))
        found.append(edges)
        found_priorities.append(priorities)

    edges, totals = Edges.concatenate(found), totals or Totals.of(recovery)
    if by_degree:
        thresholds = np.where(wanted, 0, np.maximum(thresholds, 2 * totals.degrees / quota))
    lower = np.minimum(thresholds[edges.src], thresholds[edges.dst])
    is_kept = np.concatenate(found_priorities) > lower
    edges, lower = edges.where(is_kept), lower[is_kept]
    sample, certain = (totals.sample(findings, edges, one) for one in (lower, 0 * lower))
    is_known = (thresholds > 0) & (findings.summary["negative_edges"] == 0)
    volumes = np.where(is_known, totals.degrees, sample.graph.degrees())
    volumes = np.maximum(volumes, certain.graph.degrees())
    return PowerSample(sample, certain.graph, volumes, thresholds, totals)


def _sparsifier_of(
    eps: float,
    delta: float,
    oversampling: Oversampling,
    quota: int,
    findings: Findings,
    blocks: Blocks,
) -> Subgraph:
    power = power_sample(findings, blocks, quota, by_degree=oversampling == "proved")
    if is_calibrated(oversampling):
        power.check(findings, 1 - delta - eps, 1 + delta + eps)
    summary = findings.summary | {"eps": eps, "delta": delta}
    if not power.sample.drawn.any():
        summary["note"] = (
            f"the graph is too sparse to shrink, so this is all of it: at eps {eps:g} and delta"
            f" {delta:g} an edge can go only if both its ends have over {quota:,} edges"
        )
    return subgraph_of(findings.vertices, power.sample.graph, summary)


@kernel
def _count_down(
    wanted: Integers,
    thresholds: Floats,
    src: Integers,
    dst: Integers,
    priorities: Floats,
    order: Integers,
) -> None:
    """Set the threshold of each vertex to the priority of the last edge that it wants."""
    for edge in order:
        for end in (src[edge], dst[edge]):
            if wanted[end] == 1:
                thresholds[end] = priorities[edge]
            wanted[end] = max(0, wanted[end] - 1)
