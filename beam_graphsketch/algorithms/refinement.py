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

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms import resampling
from beam_graphsketch.algorithms.cut_sketch import descend
from beam_graphsketch.algorithms.cut_sparsifiers import CutSparsifiers
from beam_graphsketch.algorithms.minimum_forest import MinimumForestSketch, lightest_forest
from beam_graphsketch.algorithms.recovery import Recovery
from beam_graphsketch.algorithms.sparsifying import LAST_DRAW, Precision, Totals
from beam_graphsketch.algorithms.stages import Findings, Stage
from beam_graphsketch.graphs.hierarchy import Hierarchy
from beam_graphsketch.graphs.sampling import Rates
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.edges import payloads_of, weights_of
from beam_graphsketch.sketches.layered import LayeredSketches
from beam_graphsketch.sketches.layering import coins_of

ROUNDS = 5
# Strengths come out at about a third of the truth, and seldom above it.
_SHORTFALL = 2


def stages(methods: CutSparsifiers, with_strengths: bool) -> list[Stage]:
    first = methods.layered(1, repeats=methods.precision.repeats)
    forest = MinimumForestSketch(1, seed=methods.seed, representation=methods.representation)
    return [
        Stage(first, partial(_first_round, methods.precision)),
        *(Stage(forest, _refined, partial(_levels, LAST_DRAW + at)) for at in range(1, ROUNDS)),
        methods.resampled(with_strengths),
    ]


def _first_round(
    precision: Precision, findings: Findings, blocks: Sequence[LayeredSketches]
) -> resampling.Plan:
    recovery = Recovery(findings, blocks)
    forest, totals = descend(findings, recovery, 1), Totals.of(recovery)
    drawn = precision.drawn * totals.skew(findings, forest.edges) / _SHORTFALL
    return resampling.Plan(Rates(forest.hierarchy, totals.caps / _SHORTFALL, drawn, drawn), totals)


def _levels(draw: int, findings: Findings, edges: Edges) -> pa.Table:
    """Each edge weighs one over its level's power of two, so that the highest is lightest."""
    priorities = weights_of(edges.payloads) / coins_of(findings.vertices.hashes_of(edges), draw)
    strengths = np.minimum(priorities, findings.plan.rates.hierarchy.between(edges.src, edges.dst))
    lengths = np.ldexp(2.0, -np.frexp(strengths)[1])
    edges = edges._replace(payloads=payloads_of(lengths))
    return findings.vertices.updates_of_edges(edges.where(strengths > 0))


def _refined(findings: Findings, blocks: Sequence[LayeredSketches]) -> resampling.Plan:
    forest, (rates, totals) = lightest_forest(Recovery(findings, blocks)), findings.plan
    hierarchy = Hierarchy.of(forest.weighted(1 / forest.weights))
    return resampling.Plan(rates._replace(hierarchy=hierarchy), totals)
