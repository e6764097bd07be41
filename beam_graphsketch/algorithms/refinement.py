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
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms import resampling
from beam_graphsketch.algorithms.capacity_sampling import SampleByCapacity, priorities_of
from beam_graphsketch.algorithms.cut_sketch import descend
from beam_graphsketch.algorithms.cut_sparsifiers import CutSparsifiers
from beam_graphsketch.algorithms.degrees import NetDegrees
from beam_graphsketch.algorithms.minimum_forest import MinimumForestSketch, lightest_forest
from beam_graphsketch.algorithms.precision import Precision
from beam_graphsketch.algorithms.recovery import Recovery
from beam_graphsketch.algorithms.rough_graph import Multiplicities
from beam_graphsketch.algorithms.self_check import MeasuredCuts
from beam_graphsketch.algorithms.sparsifying import LAST_DRAW
from beam_graphsketch.algorithms.stages import Findings, Stage
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.hierarchy import Hierarchy
from beam_graphsketch.graphs.sampling import Rates
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.edges import payloads_of
from beam_graphsketch.sketches.layered import LayeredSketches
from beam_graphsketch.sketches.layering import sampling_shape

ROUNDS = 5
# Strengths come out at about a third of the truth, and seldom above it.
_SHORTFALL = 2

Blocks = Sequence[LayeredSketches]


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
    routes = [partial(_levels, LAST_DRAW + number) for number in range(1, ROUNDS)]
    return [
        Stage(methods.layered(sampling_shape(1)), _first_round),
        *(Stage(forest, _refined, route) for route in routes[:-1]),
        Stage(forest, partial(_last_round, methods.precision), routes[-1]),
        methods.last_pass(partial(methods.sparsifier, with_strengths=with_strengths)),
    ]


def _first_round(findings: Findings, blocks: Blocks) -> _Refining:
    recovery = Recovery(findings, blocks)
    descent = descend(findings, recovery, 1)
    drawn = SampleByCapacity(findings, recovery, descent.edges, descent.thresholds_of)
    multiplicities = Multiplicities.of(drawn, recovery.size, None)
    return _Refining(descent.hierarchy, drawn.by_weight, NetDegrees.of(recovery), multiplicities)


def _levels(draw: int, findings: Findings, edges: Edges) -> pa.Table:
    """Each edge weighs one over its level's power of two, so that the highest is lightest."""
    priorities = priorities_of(findings, edges, draw)
    strengths = np.minimum(priorities, findings.plan.hierarchy.between(edges.src, edges.dst))
    lengths = np.ldexp(2.0, -np.frexp(strengths)[1])
    edges = edges._replace(payloads=payloads_of(lengths))
    return findings.vertices.updates_of_edges(edges.where(strengths > 0))


def _refined(findings: Findings, blocks: Blocks) -> _Refining:
    before: _Refining = findings.plan
    forest = lightest_forest(Recovery(findings, blocks))
    forest = forest.weighted(1 / forest.weights)
    forests = Graph.union(forest.size, [before.forests, forest])
    return before._replace(hierarchy=Hierarchy.of(forest), forests=forests)


def _last_round(precision: Precision, findings: Findings, blocks: Blocks) -> resampling.Plan:
    hierarchy, forests, degrees, multiplicities = _refined(findings, blocks)
    per_cut = precision.per_cut / _SHORTFALL
    rates = Rates(hierarchy, degrees.lower_bounds / _SHORTFALL, per_cut, per_cut)
    return resampling.Plan(rates, degrees, multiplicities, MeasuredCuts.of(findings, [forests]))
