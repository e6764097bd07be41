"""Cut sparsifiers with deletions, in which a rough sparsifier sets the rates of the final one.

Source: Ahn, Guha and McGregor, Figure 3 and Theorem 3.4, for `one_pass`; `two_pass` reads the log
again instead of keeping samples at every rate. `simple` is the sketch of `cut_sketch.py` alone.
Guarantee: cuts within 1 +- eps, with the odds that docs/cuts.md measures.
Space for each vertex: O(log(degree) + 1 / eps**2) cells in two passes, or their product in one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from beam_graphsketch.algorithms import resampling
from beam_graphsketch.algorithms.cut_sketch import CutSketch, descend, simple_sparsifier_of
from beam_graphsketch.algorithms.recovery import Recovery
from beam_graphsketch.algorithms.sparsifying import (
    SECOND_DRAW,
    Precision,
    Totals,
    check_weights,
    checked_degrees,
    sparsifier_of,
)
from beam_graphsketch.algorithms.stages import Findings, Stage
from beam_graphsketch.graphs.gomory_hu import gomory_hu_tree
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.hierarchy import Hierarchy
from beam_graphsketch.graphs.results import Subgraph
from beam_graphsketch.graphs.sampling import Rates
from beam_graphsketch.parameters import Representation
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.edges import weights_of
from beam_graphsketch.sketches.layered import LayeredSketches
from beam_graphsketch.sketches.layering import (
    BY_PRIORITY,
    Shape,
    cells_for,
    coins_of,
    least_priority,
)

Blocks = Sequence[LayeredSketches]

# The edges that a rough sparsifier keeps of a cut, and how far its scan falls short at a vertex.
_ROUGH, _SLACK = 10, 2.5
# The same where its errors must also fit the tables of a sketch that is already made.
_ROUGH_FOR_TREE, _TREE_ERROR = 32, 1.5


@dataclass(frozen=True)
class CutSparsifiers:
    precision: Precision
    seed: int
    representation: Representation

    def simple(self) -> list[Stage]:
        eps, oversampling = self.precision.eps, self.precision.oversampling
        sketch = CutSketch(
            eps, oversampling=oversampling, seed=self.seed, representation=self.representation
        )
        return [Stage(sketch, partial(simple_sparsifier_of, rescale=self.precision.rescale))]

    def two_pass(self) -> list[Stage]:
        rough = self.layered(_ROUGH, repeats=self.precision.repeats)
        return [Stage(rough, self._rates), self.resampled()]

    def one_pass(self) -> list[Stage]:
        edges, repeats = _TREE_ERROR * self.precision.drawn, self.precision.repeats
        fine = self.layered(edges, repeats=repeats, draw=SECOND_DRAW)
        return [Stage(self.layered(_ROUGH_FOR_TREE), _cut_tree), Stage(fine, self._along_tree)]

    def layered(self, edges: float, **shape: int) -> LayeredSketches:
        """By priority, with room for cuts of this many edges."""
        tables = Shape(BY_PRIORITY, cells_for(edges), **shape)
        return LayeredSketches(tables, self.seed, self.representation)

    def resampled(self, with_strengths: bool = False) -> Stage:
        """The last pass, whose plan has `Rates`."""
        sketch = resampling.sketch_for(self.precision.drawn, self.seed, self.representation)
        return Stage(sketch, partial(self._finish, with_strengths), resampling.route)

    def _rates(self, findings: Findings, blocks: Blocks) -> resampling.Plan:
        recovery = Recovery(findings, blocks)
        rough, totals = descend(findings, recovery, _ROUGH), Totals.of(recovery)
        drawn = self.precision.drawn * totals.skew(findings, rough.edges)
        return resampling.Plan(Rates(rough.hierarchy, totals.caps, drawn, drawn, _SLACK), totals)

    def _finish(self, with_strengths: bool, findings: Findings, blocks: Blocks) -> Subgraph:
        sample, (rates, totals) = resampling.sample_of(findings, blocks), findings.plan
        degrees = checked_degrees(findings, sample, totals.degrees, self.precision)
        strengths = rates.hierarchy if with_strengths else None
        return sparsifier_of(findings, sample, degrees, self.precision, strengths)

    def _along_tree(self, findings: Findings, blocks: Blocks) -> Subgraph:
        """In each layer, recover the cuts of the tree that are light enough to need it.

        The paper asks each tree edge for its own cut. Asking for all edges between the sets that
        heavier tree edges hold together is the same, and has no ties to break.
        """
        recovery, tree, drawn = Recovery(findings, blocks), findings.plan, self.precision.drawn
        found = []
        for layer in recovery.tabled:
            sets = tree.sets_at(drawn * least_priority(layer + 1))
            found.append(recovery.across(layer, sets.__getitem__))
            recovery.check()
        edges = Edges.concatenate([*found, recovery.take_exact()])
        check_weights(weights := weights_of(edges.payloads))
        thresholds = tree.between(edges.src, edges.dst) / drawn
        is_drawn = weights >= thresholds * coins_of(findings.vertices.hashes_of(edges), SECOND_DRAW)
        totals = Totals.of(recovery)
        sample = totals.sample(findings, edges.where(is_drawn), thresholds[is_drawn])
        degrees = checked_degrees(findings, sample, totals.degrees, self.precision)
        return sparsifier_of(findings, sample, degrees, self.precision)


def _cut_tree(findings: Findings, blocks: Blocks) -> Hierarchy:
    """The Gomory-Hu tree of a rough sparsifier, which counts no edge more than once."""
    edges, thresholds, _ = descend(findings, Recovery(findings, blocks), _ROUGH_FOR_TREE)
    rough = Graph.of_lengths(len(findings.vertices), edges)
    return Hierarchy.of(gomory_hu_tree(rough.weighted(np.maximum(rough.weights, thresholds))))
