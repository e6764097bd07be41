"""A further pass that draws edges at rates which earlier stages have worked out.

The coin is a hash of the edge, so a deletion is drawn exactly if its insertion was. A vertex keeps
what it draws as a list, or in one table if that is too much: while edges wait to be deleted, or at
a hub, whose edges are then known from their other ends.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import pyarrow as pa

from beam_graphsketch.algorithms.recovery import Recovery
from beam_graphsketch.algorithms.sparsifying import SECOND_DRAW, Totals, check_weights
from beam_graphsketch.algorithms.stages import Findings
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.parameters import Representation
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.edges import weights_of
from beam_graphsketch.sketches.jit import Floats, Integers
from beam_graphsketch.sketches.layered import LayeredSketches
from beam_graphsketch.sketches.layering import FLAT, Shape, coins_of

_CELLS_PER_DRAWN_EDGE = 8


class Thresholds(Protocol):
    def thresholds(self, src: Integers, dst: Integers) -> Floats: ...


class Plan(NamedTuple):
    rates: Thresholds
    totals: Totals


def sketch_for(edges: float, seed: int, representation: Representation) -> LayeredSketches:
    """With room for a sample that is meant to have this many edges at a vertex."""
    cells = max(128, math.ceil(_CELLS_PER_DRAWN_EDGE * edges))
    return LayeredSketches(Shape(FLAT, cells), seed, representation)


def route(findings: Findings, edges: Edges) -> pa.Table:
    thresholds = findings.plan.rates.thresholds(edges.src, edges.dst)
    coins = coins_of(findings.vertices.hashes_of(edges), SECOND_DRAW)
    is_drawn = weights_of(edges.payloads) >= coins * thresholds
    return findings.vertices.updates_of_edges(edges.where(is_drawn))


def sample_of(findings: Findings, blocks: Sequence[LayeredSketches]) -> Sample:
    recovery, (rates, totals) = Recovery(findings, blocks), findings.plan
    edges = Edges.concatenate([recovery.take_exact(), recovery.across(0)])
    recovery.check("use another seed, or a larger --oversampling")
    check_weights(weights_of(edges.payloads))
    return totals.sample(findings, edges, rates.thresholds(edges.src, edges.dst))
