"""Cut sparsifiers with deletions, in which a rough sparsifier sets the rates of the final one.

Source: Ahn, Guha and McGregor, Figure 3 and Theorem 3.4, for `one_pass`; `two_pass` reads the log
again instead of keeping samples at every rate. `simple` is the sketch of `cut_simple.py` alone.
Guarantee: cuts within 1 +- eps, with the probability that docs/cuts.md measures.
Space per vertex: O(log(degree) + 1 / eps**2) cells in two passes, or their product in one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.algorithms.sampling import sampling_pass
from beam_graphsketch.algorithms.sampling.by_capacity import SampleByCapacity, priorities_of
from beam_graphsketch.algorithms.sampling.by_connectivity import sample_by_connectivity
from beam_graphsketch.algorithms.sampling.rough_graph import RoughGraph
from beam_graphsketch.algorithms.sampling.sample_size import SampleSize
from beam_graphsketch.algorithms.sampling.self_check import Truth
from beam_graphsketch.algorithms.sampling.thinning import (
    SECOND_HASH,
    check_weights,
    checked_error,
    sparsifier_of,
)
from beam_graphsketch.algorithms.sampling.two_passes import TwoPasses
from beam_graphsketch.algorithms.sparsifiers.cut_simple import (
    CutSketch,
    lightest_cut,
    minimum_cut_result,
    one_pass_sparsifier,
    simple_sparsifier_of,
)
from beam_graphsketch.graphs.connectivity.strength_hierarchy import Hierarchy
from beam_graphsketch.graphs.flow.gomory_hu import gomory_hu_tree
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Partition, Subgraph
from beam_graphsketch.graphs.sampling import Rates, Sample, SampleParts
from beam_graphsketch.parameters import Representation
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import (
    BY_PRIORITY,
    IbltConfig,
    cells_for,
    least_priority,
    sampling_config,
)
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt

Blocks = Sequence[LayeredIblt]

# A scan of the rough sparsifier finds a vertex's connectivity up to this far below its degree.
_SLACK = 2.5
# In one pass, the errors of the rough sparsifier must fit the IBLTs of a sketch that is already
# made. With this many edges in a cut, it overestimates one by no more than this factor.
_ROUGH_FOR_TREE = 32
_TREE_ERROR = 1.5


@dataclass(frozen=True)
class CutSparsifiers:
    """Gives the stages of each method."""

    sample_size: SampleSize
    seed: int
    representation: Representation

    def simple(self) -> list[Stage]:
        eps = self.sample_size.eps
        oversampling = self.sample_size.oversampling
        sketch = CutSketch(
            eps, oversampling=oversampling, seed=self.seed, representation=self.representation
        )
        return [Stage(sketch, partial(simple_sparsifier_of, rescale=self.sample_size.rescale))]

    def two_pass(self) -> list[Stage]:
        return self._two_passes(self.sparsifier)

    def two_pass_minimum_cut(self) -> list[Stage]:
        return self._two_passes(self._minimum_cut)

    def one_pass(self) -> list[Stage]:
        rough = self.layered(IbltConfig(BY_PRIORITY, cells_for(_ROUGH_FOR_TREE)))
        fine = self.layered(sampling_config(_TREE_ERROR * self.sample_size.per_cut, SECOND_HASH))
        return [Stage(rough, _cut_tree), Stage(fine, self._along_tree)]

    def layered(self, config: IbltConfig) -> LayeredIblt:
        return LayeredIblt(config, self.seed, self.representation)

    def last_pass(self, answer: sampling_pass.Answer) -> Stage:
        return sampling_pass.stage(self.sample_size.per_cut, answer, self.seed, self.representation)

    def sparsifier(
        self,
        context: PassContext[Any],
        sample: SampleParts,
        truth: Truth,
        with_strengths: bool = False,
    ) -> Subgraph:
        """Makes the result of the last pass. The strengths are those that set its rates."""
        strengths = context.last_result.rates.hierarchy if with_strengths else None
        return sparsifier_of(context, sample, truth, self.sample_size, strengths)

    def _two_passes(self, answer: sampling_pass.Answer) -> list[Stage]:
        passes = TwoPasses(self.sample_size, self._rates, answer)
        return passes.stages(self.sample_size.per_cut, self.seed, self.representation)

    def _rates(self, rough: RoughGraph) -> Rates:
        per_cut = self.sample_size.per_cut
        return Rates(rough.hierarchy, rough.degrees.lower_bounds, per_cut, per_cut, _SLACK)

    def _minimum_cut(
        self, context: PassContext[Any], sample: SampleParts, truth: Truth
    ) -> Partition:
        graph = truth.rescaled(sample.whole()).graph
        error = checked_error(context, graph, truth, self.sample_size)
        stats = {"eps": self.sample_size.eps, "measured_error": error}
        return minimum_cut_result(context, *lightest_cut(graph), stats)

    def _along_tree(self, context: PassContext[Hierarchy], blocks: Blocks) -> Subgraph:
        """Recovers, in each layer, the cuts of the tree that are light enough to need it.

        The paper asks each tree edge for its own cut. Asking for all edges between the sets that
        heavier tree edges hold together is the same, and has no ties to break.
        """
        decoder = IbltDecoder(context, blocks)
        tree = context.last_result
        per_cut = self.sample_size.per_cut

        def thresholds_of(src: Integers, dst: Integers) -> Floats:
            return tree.between(src, dst) / per_cut

        found = []
        for layer in decoder.sketched_layers:
            sets = tree.sets_at(per_cut * least_priority(layer + 1))
            found.append(decoder.recover_cut_edges(layer, sets.__getitem__))
            decoder.raise_if_stuck()
        edges = Edges.concatenate([*found, decoder.take_exact()])
        check_weights(weights_of(edges.payloads))
        priorities = priorities_of(context, edges, SECOND_HASH)
        edges = edges.where(priorities >= thresholds_of(edges.src, edges.dst))
        drawn = SampleByCapacity(context, decoder, edges, thresholds_of)
        return one_pass_sparsifier(context, drawn, self.sample_size)


def _cut_tree(context: PassContext[None], blocks: Blocks) -> Hierarchy:
    """The Gomory-Hu tree of a rough sparsifier, which counts no edge more than once."""
    decoder = IbltDecoder(context, blocks)
    by_weight = sample_by_connectivity(context, decoder, _ROUGH_FOR_TREE)
    rough = Sample.drawn_at(Graph.of_lengths(decoder.size, by_weight.edges), by_weight.thresholds)
    return Hierarchy.of(gomory_hu_tree(rough.graph))
