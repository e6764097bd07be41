"""Cut sparsifiers and the minimum cut from one sketch, in one pass with deletions.

Source: Ahn, Guha and McGregor, Figures 1 and 2, Theorems 3.2 and 3.3.
Guarantee: cuts within 1 +- eps, with the odds that docs/cuts.md measures.
Space: for each vertex its edges or O(log(degree) / eps**2) cells, whichever is smaller.

The layers are the paper's nested samples. An edge is judged at the sparsest sample in which its
ends are still not k-connected, and is kept if it is in that sample.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.recovery import Recovery
from beam_graphsketch.algorithms.sparsifying import (
    Precision,
    Totals,
    check_weights,
    checked_degrees,
    sparsifier_of,
)
from beam_graphsketch.algorithms.stages import Findings, answer_of
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.hierarchy import Contraction, Hierarchy
from beam_graphsketch.graphs.minimum_cut import minimum_cut
from beam_graphsketch.graphs.naming import vertex_table
from beam_graphsketch.graphs.results import Partition, Subgraph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.parameters import (
    DEFAULT_EPS,
    DEFAULT_SEED,
    Negative,
    Oversampling,
    Representation,
    checked_eps,
    checked_oversampling,
)
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.jit import Floats
from beam_graphsketch.sketches.layered import LayeredSketches
from beam_graphsketch.sketches.layering import (
    BY_PRIORITY,
    Shape,
    cells_for,
    coins_of,
    least_priority,
)

# Samples are judged at this many thresholds within each layer.
_STEPS = 3
_RATIO = 2 ** (1 / _STEPS)


class CutSketch(LayeredSketches):
    """A mergeable sketch of a log of edge updates, which keeps every cut within 1 +- eps.

    Args:
        eps: The error, from 0.001 to below 1.
        oversampling: A factor on the calibrated number of edges, or "proved" for the paper's.
        seed, representation: As for `ConnectivitySketch`.
    """

    _TAG = b"GSCS"

    def __init__(
        self,
        eps: float = DEFAULT_EPS,
        *,
        oversampling: Oversampling = 1.0,
        seed: int = DEFAULT_SEED,
        representation: Representation = "auto",
    ) -> None:
        self._precision = Precision(checked_eps(eps), checked_oversampling(oversampling))
        shape = Shape(
            BY_PRIORITY, cells_for(self._precision.drawn), repeats=self._precision.repeats
        )
        super().__init__(shape, seed, representation)

    @property
    def parameters(self) -> dict[str, Any]:
        own = {"eps": self._precision.eps, "oversampling": self._precision.oversampling}
        return own | self._common_parameters

    def sparsifier(self, *, rescale: bool = True, negative: Negative = "error") -> Subgraph:
        """Fewer edges, reweighted. `rescale` mends the degrees, which lets it keep half as many."""
        return answer_of(self, partial(simple_sparsifier_of, rescale=rescale), negative)

    def minimum_cut(self, *, negative: Negative = "error") -> Partition:
        """The sides of a nearly lightest cut; its capacity is `summary["value"]`."""
        return answer_of(self, minimum_cut_of, negative)


class Descent(NamedTuple):
    """A sample in which the weakest cut through any edge keeps about k edges."""

    edges: Edges
    thresholds: Floats
    hierarchy: Hierarchy


def descend(findings: Findings, recovery: Recovery, k: float) -> Descent:
    """Lower the threshold, and at each step join what the sample so far connects k times."""
    contraction, found = Contraction(recovery.size), list[tuple[Edges, Floats]]()
    # The edges between sets, and their priorities.
    live, priorities = Graph.empty(recovery.size), np.empty(0)

    def join(threshold: float, thorough: bool = False) -> None:
        nonlocal live, priorities
        sample = live.where(priorities >= threshold)
        sample = contraction.between(sample.weighted(np.maximum(sample.weights, threshold)))
        if contraction.join(sample, k * threshold, thorough).size < sample.size:
            rows = contraction.crosses(live.src, live.dst)
            live, priorities = live.where(rows), priorities[rows]

    def take(edges: Edges) -> None:
        nonlocal live, priorities
        edges = edges.where(contraction.crosses(edges.src, edges.dst))
        new = Graph.of_lengths(recovery.size, edges)
        check_weights(new.weights)
        found.append((edges, new.weights / coins_of(findings.vertices.hashes_of(edges), 0)))
        live, priorities = Graph.union(live.size, [live, new]), np.append(priorities, found[-1][1])

    for above, layer in zip([None, *recovery.layers], recovery.layers, strict=False):
        bottom = least_priority(layer)
        if above != layer + 1:
            join(2 * bottom)
        take(recovery.take_exact(layer))
        take(recovery.across(layer, contraction.sets_of))
        if recovery.is_stuck:
            join(2 * bottom, thorough=True)
            take(recovery.retry(contraction.sets_of))
            recovery.check()
        for step in reversed(range(_STEPS)):
            join(bottom * _RATIO**step)

    edges, hierarchy = Edges.concatenate([one for one, _ in found]), contraction.hierarchy()
    thresholds = hierarchy.between(edges.src, edges.dst) / k * _RATIO
    is_kept = np.concatenate([np.empty(0), *(some for _, some in found)]) >= thresholds
    return Descent(edges.where(is_kept), thresholds[is_kept], hierarchy)


def simple_sparsifier_of(
    findings: Findings, blocks: Sequence[CutSketch], rescale: bool
) -> Subgraph:
    precision = replace(blocks[0]._precision, rescale=rescale)
    return sparsifier_of(findings, *_sample(findings, blocks), precision)


def minimum_cut_of(findings: Findings, blocks: Sequence[CutSketch]) -> Partition:
    """Side 1 is the smaller. With fewer than two vertices there is no cut, and it is infinite."""
    sample, degrees = _sample(findings, blocks)
    value, sides = np.inf, np.zeros(len(degrees), bool)
    if len(degrees) > 1:
        value, sides = minimum_cut(sample.rescaled(degrees).graph)
        excess = 2 * sides.sum() - len(sides)
        if excess > 0 or (excess == 0 and sides[findings.vertices.order[0]]):
            sides = ~sides
    table = vertex_table(findings.vertices, side=pa.array(sides.astype(np.int64)))
    figures = {"value": float(value), "smaller_side": int(sides.sum())}
    return Partition(table, findings.summary | figures | {"eps": blocks[0]._precision.eps})


def _sample(findings: Findings, blocks: Sequence[CutSketch]) -> tuple[Sample, Floats]:
    recovery, precision = Recovery(findings, blocks), blocks[0]._precision
    edges, thresholds, _ = descend(findings, recovery, precision.drawn)
    totals = Totals.of(recovery)
    sample = totals.sample(findings, edges, thresholds)
    return sample, checked_degrees(findings, sample, totals.degrees, precision)
