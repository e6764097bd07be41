"""A cut sparsifier by refinement sampling, with sketched connectivity so that deletions work.

Source: Goel, Kapralov and Khanna, Algorithms 1 and 2.
Guarantee: cuts within 1 +- eps, with the odds that docs/cuts.md measures.
Passes: one for each of ROUNDS refinements, and one to sample.
Space: O(log(degree)**2) cells for each vertex while refining, then O(1 / eps**2).

A round splits the sets of each level l into the components of their edges that a coin of odds
weight / 2**l keeps. As in Algorithm 2, each level refines the one below. So all levels are one
maximum spanning forest, in which an edge weighs the highest level that it is kept at.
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

ROUNDS = 5
# Strengths come out at about a third of the truth, and seldom above it.
_SHORTFALL = 2

Blocks = Sequence[LayeredIblt]


class _Refining(NamedTuple):
    """What one round hands the next."""

    hierarchy: Hierarchy
    """The strengths so far. They count each edge once, so they are low where edges repeat."""
    forests: Graph
    """The edges that all rounds have found, which together show the bottlenecks."""
    degrees: NetDegrees
    multiplicities: Multiplicities


def stages(methods: CutSparsifiers, with_strengths: bool) -> list[Stage]:
    forest = MinimumForestSketch(1, seed=methods.seed, representation=methods.representation)
    routes = [partial(_levels, LAST_HASH + number) for number in range(1, ROUNDS)]
    return [
        Stage(methods.layered(sampling_config(1)), _first_round),
        *(Stage(forest, _refined, route) for route in routes[:-1]),
        Stage(forest, partial(_last_round, methods.sample_size), routes[-1]),
        methods.last_pass(partial(methods.sparsifier, with_strengths=with_strengths)),
    ]


def _first_round(context: PassContext[Any], blocks: Blocks) -> _Refining:
    decoder = IbltDecoder(context, blocks)
    descent = sample_by_connectivity(context, decoder, 1)
    drawn = SampleByCapacity(context, decoder, descent.edges, descent.thresholds_of)
    multiplicities = Multiplicities.of(drawn, decoder.size, None)
    return _Refining(descent.hierarchy, drawn.by_weight, NetDegrees.of(decoder), multiplicities)


def _levels(hash_index: int, context: PassContext[Any], edges: Edges) -> pa.Table:
    """Each edge weighs one over its level's power of two, so that the highest is lightest."""
    priorities = priorities_of(context, edges, hash_index)
    strengths = np.minimum(priorities, context.last_result.hierarchy.between(edges.src, edges.dst))
    lengths = np.ldexp(2.0, -np.frexp(strengths)[1])
    edges = edges._replace(payloads=payloads_of(lengths))
    return context.vertices.updates_of_edges(edges.where(strengths > 0))


def _refined(context: PassContext[Any], blocks: Blocks) -> _Refining:
    before: _Refining = context.last_result
    forest = lightest_forest(IbltDecoder(context, blocks))
    forest = forest.weighted(1 / forest.weights)
    forests = Graph.union(forest.size, [before.forests, forest])
    return before._replace(hierarchy=Hierarchy.of(forest), forests=forests)


def _last_round(
    sample_size: SampleSize, context: PassContext[Any], blocks: Blocks
) -> sampling_pass.Plan:
    hierarchy, forests, degrees, multiplicities = _refined(context, blocks)
    per_cut = sample_size.per_cut / _SHORTFALL
    rates = Rates(hierarchy, degrees.lower_bounds / _SHORTFALL, per_cut, per_cut)
    return sampling_pass.Plan(rates, degrees, multiplicities, MeasuredCuts.of(context, [forests]))
