"""A cut sparsifier by refinement sampling. Connectivity is sketched, so deletions are allowed.

Source: Goel, Kapralov and Khanna, Algorithms 1 and 2.
Guarantee: cuts are kept within 1 +- eps, with the probability that docs/cuts.md measures.
Passes: one for each of the `ROUNDS` rounds of refinement, and one to sample.
Space: per vertex, O(log(degree)**2) cells while refining, and then O(1 / eps**2).

1. Each level l has a partition of the vertices, which starts as a single set.
2. A round samples the edges inside each set of level l with probability weight / 2**l, and replaces
   the set by the connected components of the sample.
3. After the last round, an edge's strength is estimated from the highest level at which its ends
   are still in one set. The last pass samples each edge in inverse proportion to that.

As in Algorithm 2, each level refines the one below. So one maximum spanning forest gives a round's
components at all levels, if an edge's weight is the highest level at which it is sampled.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.connectivity.minimum_forest import (
    MinimumForestSketch,
    lightest_forest,
)
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.algorithms.sampling import sampling_pass
from beam_graphsketch.algorithms.sampling.by_capacity import SampleByCapacity, priorities_of
from beam_graphsketch.algorithms.sampling.by_connectivity import sample_by_connectivity
from beam_graphsketch.algorithms.sampling.degrees import NetDegrees
from beam_graphsketch.algorithms.sampling.rough_graph import Multiplicities
from beam_graphsketch.algorithms.sampling.sample_size import SampleSize
from beam_graphsketch.algorithms.sampling.self_check import MeasuredCuts
from beam_graphsketch.algorithms.sampling.thinning import LAST_HASH
from beam_graphsketch.algorithms.sparsifiers.cut import CutSparsifiers
from beam_graphsketch.graphs.connectivity.strength_hierarchy import Hierarchy
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Rates
from beam_graphsketch.sketches.edge_encoding import payloads_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import sampling_config
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt

# Each round costs a pass, and separates more of the sets that are only weakly connected. With too
# few, strengths are overestimated. docs/cuts.md measures the error with this many.
ROUNDS = 5
# Estimated strengths are about a third of the true ones, and seldom above them. The sampling rates
# make up for this factor of that underestimate.
_UNDERESTIMATE = 2

Blocks = Sequence[LayeredIblt]


class _Refinement(NamedTuple):
    """What one round hands the next."""

    hierarchy: Hierarchy
    """The strengths so far. They count each edge once, so they are low where edges repeat."""
    forests: Graph
    """The edges that all rounds have found, which together show the bottlenecks."""
    degrees: NetDegrees
    multiplicities: Multiplicities


def stages(methods: CutSparsifiers, with_strengths: bool) -> list[Stage]:
    """Returns a stage for each round of refinement, and the stage that samples."""
    # Levels are a factor of 2 apart, so weight classes with an eps of 1 tell them apart exactly.
    forest = MinimumForestSketch(1, seed=methods.seed, representation=methods.representation)
    routes = [partial(_route_by_level, LAST_HASH + number) for number in range(1, ROUNDS)]
    return [
        Stage(methods.layered(sampling_config(1)), _decode_first_round),
        *(Stage(forest, _decode_round, route) for route in routes[:-1]),
        Stage(forest, partial(_decode_last_round, methods.sample_size), routes[-1]),
        methods.last_pass(partial(methods.sparsifier, with_strengths=with_strengths)),
    ]


def _decode_first_round(context: PassContext[Any], blocks: Blocks) -> _Refinement:
    """Refines the single set of each level. The sketch's layers are the samples of the levels."""
    decoder = IbltDecoder(context, blocks)
    connectivity = sample_by_connectivity(context, decoder, 1)
    sample = SampleByCapacity(context, decoder, connectivity.edges, connectivity.thresholds_of)
    multiplicities = Multiplicities.of(sample, decoder.size, None)
    degrees = NetDegrees.of(decoder)
    return _Refinement(connectivity.hierarchy, sample.by_weight, degrees, multiplicities)


def _route_by_level(hash_index: int, context: PassContext[_Refinement], edges: Edges) -> pa.Table:
    """Gives each edge the length 2**-l, for the highest level l that samples it inside a set.

    The minimum spanning forest of these lengths is the maximum spanning forest of the levels.
    """
    priorities = priorities_of(context, edges, hash_index)
    earlier_strengths = context.last_result.hierarchy.between(edges.src, edges.dst)
    strengths = np.minimum(priorities, earlier_strengths)
    _, exponents = np.frexp(strengths)
    lengths = np.ldexp(2.0, -exponents)
    edges = edges._replace(payloads=payloads_of(lengths))
    return context.vertices.updates_of_edges(edges.where(strengths > 0))


def _decode_round(context: PassContext[_Refinement], blocks: Blocks) -> _Refinement:
    previous = context.last_result
    by_length = lightest_forest(IbltDecoder(context, blocks))
    by_strength = by_length.weighted(1 / by_length.weights)
    forests = Graph.union(by_strength.size, [previous.forests, by_strength])
    return previous._replace(hierarchy=Hierarchy.of(by_strength), forests=forests)


def _decode_last_round(
    sample_size: SampleSize, context: PassContext[_Refinement], blocks: Blocks
) -> sampling_pass.Plan:
    """Refines once more, and turns the strengths into the sampling rates of the last pass."""
    hierarchy, forests, degrees, multiplicities = _decode_round(context, blocks)
    per_cut = sample_size.per_cut / _UNDERESTIMATE
    rates = Rates(hierarchy, degrees.lower_bounds / _UNDERESTIMATE, per_cut, per_cut)
    return sampling_pass.Plan(rates, degrees, multiplicities, MeasuredCuts.of(context, [forests]))
