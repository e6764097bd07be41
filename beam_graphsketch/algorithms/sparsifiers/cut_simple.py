"""Cut sparsifiers and the minimum cut from one sketch, in one pass with deletions.

Source: Ahn, Guha and McGregor, Figures 1 and 2, Theorems 3.2 and 3.3.
Guarantee: cuts within 1 +- eps, with the probability that docs/cuts.md measures.
Space: for each vertex its edges or O(log(degree) / eps**2) cells, whichever is smaller.

The sketch is sampled by connectivity, as in the paper, and then by capacity, since the paper has no
repeated edges. Both are in `algorithms/sampling/`. The minimum cut needs no sample if
`exact_minimum_cut.py` can read it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, decode_sketch
from beam_graphsketch.algorithms.sampling.by_capacity import SampleByCapacity
from beam_graphsketch.algorithms.sampling.by_connectivity import sample_by_connectivity
from beam_graphsketch.algorithms.sampling.sample_size import SampleSize
from beam_graphsketch.algorithms.sampling.self_check import Truth
from beam_graphsketch.algorithms.sampling.thinning import (
    checked_error,
    sparsifier_of,
)
from beam_graphsketch.algorithms.sampling.variance_checks import check_variances
from beam_graphsketch.algorithms.sparsifiers.exact_minimum_cut import ContractedGraph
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
from beam_graphsketch.runtime.jit import Flags
from beam_graphsketch.sketches.iblt.placement import sampling_config
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt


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
        """Computes a cut sparsifier: few edges, reweighted so that every cut is within 1 +- eps.

        Args:
            rescale: Scale the weights to the true degrees, so that a third as many edges will do.
            negative: With "ignore", an edge of negative multiplicity counts as absent.

        Returns:
            The edges. A graph that is too sparse to shrink comes back whole, with a `note`.

        Raises:
            DecodeError: If the sketch cannot be decoded, or edges repeat too unevenly for it.
        """
        return decode_sketch(self, partial(simple_sparsifier_of, rescale=rescale), negative)

    def minimum_cut(self, *, negative: Negative = "error") -> Partition:
        """Finds a cut whose capacity is nearly the minimum.

        Args:
            negative: With "ignore", an edge of negative multiplicity counts as absent.

        Returns:
            Each vertex's side, of which 1 is the smaller. `summary["value"]` is within 1 +- eps of
            the minimum capacity.

        Raises:
            DecodeError: If the sketch cannot be decoded, or edges repeat too unevenly for it.
        """
        return decode_sketch(self, minimum_cut_of, negative)


def simple_sparsifier_of(
    context: PassContext[Any], blocks: Sequence[CutSketch], rescale: bool
) -> Subgraph:
    """Decodes a `CutSketch` into a cut sparsifier."""
    sample_size = replace(blocks[0].sample_size, rescale=rescale)
    drawn = _drawn(context, IbltDecoder(context, blocks), sample_size)
    return one_pass_sparsifier(context, drawn, sample_size)


def one_pass_sparsifier(
    context: PassContext[Any], drawn: SampleByCapacity, sample_size: SampleSize
) -> Subgraph:
    """Makes the result out of a sample that no later pass can measure."""
    sample = drawn.sample()
    check_variances(context, drawn, sample.graph, sample_size)
    return sparsifier_of(context, sample, Truth(drawn.degrees()), sample_size)


def minimum_cut_of(context: PassContext[Any], blocks: Sequence[CutSketch]) -> Partition:
    """Decodes a `CutSketch` into a minimum cut: of the graph if it can, or else of a sample."""
    sample_size = blocks[0].sample_size
    decoder = IbltDecoder(context, blocks)
    contracted = ContractedGraph.of(decoder)
    if contracted is None:
        decoder.rewind()
        value, sides = _sampled_cut(context, _drawn(context, decoder, sample_size), sample_size)
    else:
        del decoder  # The flows need its memory.
        value, sides = contracted.minimum_cut()
    return minimum_cut_result(context, value, sides, {"eps": sample_size.eps})


def _sampled_cut(
    context: PassContext[Any], drawn: SampleByCapacity, sample_size: SampleSize
) -> tuple[float, Flags]:
    """Returns the exact minimum cut of the rescaled sample, if that is precise enough."""
    sample = drawn.sample()
    truth = Truth(drawn.degrees())
    graph = sample.rescaled(truth.degrees).graph
    value, sides = lightest_cut(graph)
    # A cut with an edge that was left to a coin is at least about this heavy, whatever repeats.
    sampled_from = drawn.least_threshold * sample_size.per_cut / 2
    if value * (1 + sample_size.eps) >= sampled_from:
        check_variances(context, drawn, sample.graph, sample_size, sides)
        checked_error(context, graph, truth, sample_size)
    return value, sides


def lightest_cut(graph: Graph) -> tuple[float, Flags]:
    """With fewer than two vertices there is no cut, and its value is infinite."""
    return minimum_cut(graph) if graph.size > 1 else (np.inf, np.zeros(graph.size, bool))


def minimum_cut_result(
    context: PassContext[Any], value: float, sides: Flags, stats: Summary
) -> Partition:
    """Names the smaller side 1 or, if both are as large, the side without the smallest id."""
    excess = 2 * sides.sum() - len(sides)
    if excess > 0 or (excess == 0 and sides[context.vertices.order[:1]].any()):
        sides = ~sides
    table = vertex_table(context.vertices, side=pa.array(sides.astype(np.int64)))
    of_cut = {"value": float(value), "smaller_side": int(sides.sum())}
    return Partition(table, context.summary | of_cut | stats)


def _drawn(
    context: PassContext[Any], decoder: IbltDecoder, sample_size: SampleSize
) -> SampleByCapacity:
    by_weight = sample_by_connectivity(context, decoder, sample_size.per_cut)
    return SampleByCapacity(context, decoder, by_weight.edges, by_weight.thresholds_of)
