"""Cut sparsifiers and the minimum cut from one sketch, in one pass with deletions.

Source: Ahn, Guha and McGregor, Figures 1 and 2, Theorems 3.2 and 3.3.
Guarantee: cuts within 1 +- eps, with the odds that docs/cuts.md measures.
Space: for each vertex its edges or O(log(degree) / eps**2) cells, whichever is smaller.

The layers are the paper's nested samples. An edge is judged at the sparsest sample in which its
ends are still not k-connected, and is kept if it is in that sample. The paper has no repeated
edges; `capacity_sampling.py` adds those.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, answer_of
from beam_graphsketch.algorithms.sampling.by_capacity import SampleByCapacity
from beam_graphsketch.algorithms.sampling.sample_size import SampleSize
from beam_graphsketch.algorithms.sampling.self_check import Truth
from beam_graphsketch.algorithms.sampling.thinning import (
    check_weights,
    checked_error,
    sparsifier_of,
)
from beam_graphsketch.algorithms.sampling.variance_checks import check_variances
from beam_graphsketch.graphs.connectivity.strength_hierarchy import Contraction, Hierarchy
from beam_graphsketch.graphs.flow.minimum_cut import minimum_cut
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.tables import vertex_table
from beam_graphsketch.graphs.results.types import Partition, Subgraph, Summary
from beam_graphsketch.parameters import (
    DEFAULT_EPS,
    DEFAULT_SEED,
    Negative,
    Oversampling,
    Representation,
    checked_eps,
    checked_oversampling,
)
from beam_graphsketch.runtime.jit import Flags, Floats, Integers
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import least_priority, sampling_config, uniform_hashes
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt

# Samples are judged at this many thresholds within each layer.
_STEPS = 3
_RATIO = 2 ** (1 / _STEPS)


class CutSketch(LayeredIblt):
    """A mergeable sketch of a log of edge updates, which keeps every cut within 1 +- eps.

    Args:
        eps: The error, from 0.001 to below 1.
        oversampling: A factor on the calibrated number of edges, or "proved" for the paper's.
        seed, representation: As for `ConnectivitySketch`.
    """

    TAG = b"GSCS"

    def __init__(
        self,
        eps: float = DEFAULT_EPS,
        *,
        oversampling: Oversampling = 1.0,
        seed: int = DEFAULT_SEED,
        representation: Representation = "auto",
    ) -> None:
        self.sample_size = SampleSize(checked_eps(eps), checked_oversampling(oversampling))
        super().__init__(sampling_config(self.sample_size.per_cut), seed, representation)

    @property
    def parameters(self) -> dict[str, Any]:
        own = {"eps": self.sample_size.eps, "oversampling": self.sample_size.oversampling}
        return own | self._common_parameters

    def sparsifier(self, *, rescale: bool = True, negative: Negative = "error") -> Subgraph:
        """Fewer edges, reweighted. `rescale` mends the degrees, so that fewer are needed."""
        return answer_of(self, partial(simple_sparsifier_of, rescale=rescale), negative)

    def minimum_cut(self, *, negative: Negative = "error") -> Partition:
        """The sides of a nearly lightest cut; its capacity is `summary["value"]`."""
        return answer_of(self, minimum_cut_of, negative)


class ConnectivitySample(NamedTuple):
    """A sample in which the weakest cut through any edge keeps about k edges.

    It counts each edge once, whatever its multiplicity.
    """

    edges: Edges
    thresholds: Floats
    hierarchy: Hierarchy
    k: float

    def thresholds_of(self, src: Integers, dst: Integers) -> Floats:
        return self.hierarchy.between(src, dst) / self.k * _RATIO


def sample_by_connectivity(
    context: PassContext[Any], decoder: IbltDecoder, k: float
) -> ConnectivitySample:
    """Lower the threshold, and at each step join what the sample so far connects k times."""
    contraction = Contraction(decoder.size)
    found = list[tuple[Edges, Floats]]()
    # The edges between sets, and their priorities.
    live = Graph.empty(decoder.size)
    priorities = np.empty(0)

    def join(threshold: float, thorough: bool = False) -> None:
        nonlocal live, priorities
        sample = live.where(priorities >= threshold)
        sample = contraction.between(sample.weighted(np.maximum(sample.weights, threshold)))
        if contraction.join(sample, k * threshold, thorough).size < sample.size:
            rows = contraction.crosses(live.src, live.dst)
            live = live.where(rows)
            priorities = priorities[rows]

    def take(edges: Edges) -> None:
        nonlocal live, priorities
        edges = edges.where(contraction.crosses(edges.src, edges.dst))
        new = Graph.of_lengths(decoder.size, edges)
        check_weights(new.weights)
        found.append((edges, new.weights / uniform_hashes(context.vertices.hashes_of(edges), 0)))
        live = Graph.union(live.size, [live, new])
        priorities = np.append(priorities, found[-1][1])

    for above, layer in zip([None, *decoder.layers], decoder.layers, strict=False):
        bottom = least_priority(layer)
        if above != layer + 1:
            join(2 * bottom)
        take(decoder.take_exact(layer))
        take(decoder.recover_cut_edges(layer, contraction.sets_of))
        if decoder.is_stuck:
            join(2 * bottom, thorough=True)
            take(decoder.retry(contraction.sets_of))
            decoder.check()
        for step in reversed(range(_STEPS)):
            join(bottom * _RATIO**step)

    edges = Edges.concatenate([one for one, _ in found])
    hierarchy = contraction.hierarchy()
    thresholds = hierarchy.between(edges.src, edges.dst) / k * _RATIO
    is_kept = np.concatenate([np.empty(0), *(some for _, some in found)]) >= thresholds
    return ConnectivitySample(edges.where(is_kept), thresholds[is_kept], hierarchy, k)


def simple_sparsifier_of(
    context: PassContext[Any], blocks: Sequence[CutSketch], rescale: bool
) -> Subgraph:
    sample_size = replace(blocks[0].sample_size, rescale=rescale)
    return one_pass_sparsifier(context, _drawn(context, blocks), sample_size)


def one_pass_sparsifier(
    context: PassContext[Any], drawn: SampleByCapacity, sample_size: SampleSize
) -> Subgraph:
    """Makes the result out of a sample that no later pass can measure."""
    sample = drawn.sample()
    check_variances(context, drawn, sample.graph, sample_size)
    return sparsifier_of(context, sample, Truth(drawn.degrees()), sample_size)


def minimum_cut_of(context: PassContext[Any], blocks: Sequence[CutSketch]) -> Partition:
    sample_size = blocks[0].sample_size
    drawn = _drawn(context, blocks)
    sample = drawn.sample()
    truth = Truth(drawn.degrees())
    graph = sample.rescaled(truth.degrees).graph
    value, sides = lightest_cut(graph)
    # A cut with an edge that was left to a coin is at least about this heavy, whatever repeats.
    sampled_from = drawn.least_threshold * sample_size.per_cut / 2
    if value * (1 + sample_size.eps) >= sampled_from:
        check_variances(context, drawn, sample.graph, sample_size, sides)
        checked_error(context, graph, truth, sample_size)
    return minimum_cut_result(context, value, sides, {"eps": sample_size.eps})


def lightest_cut(graph: Graph) -> tuple[float, Flags]:
    """With fewer than two vertices there is no cut, and its value is infinite."""
    return minimum_cut(graph) if graph.size > 1 else (np.inf, np.zeros(graph.size, bool))


def minimum_cut_result(
    context: PassContext[Any], value: float, sides: Flags, figures: Summary
) -> Partition:
    """Side 1 is the smaller."""
    excess = 2 * sides.sum() - len(sides)
    if excess > 0 or (excess == 0 and sides[context.vertices.order[:1]].any()):
        sides = ~sides
    table = vertex_table(context.vertices, side=pa.array(sides.astype(np.int64)))
    of_cut = {"value": float(value), "smaller_side": int(sides.sum())}
    return Partition(table, context.summary | of_cut | figures)


def _drawn(context: PassContext[Any], blocks: Sequence[CutSketch]) -> SampleByCapacity:
    decoder = IbltDecoder(context, blocks)
    descent = sample_by_connectivity(context, decoder, blocks[0].sample_size.per_cut)
    return SampleByCapacity(context, decoder, descent.edges, descent.thresholds_of)
