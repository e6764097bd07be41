"""Samples a graph in two passes, or in one if the first turns out to hold every edge.

The first pass gives a rough sparsifier, which sets the rates. The edges that it holds exactly are
drawn at once, with the coins that the second pass would use, and that pass collects only the
others. So at given rates the sample is the same, whichever vertices were held.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import Finished, PassContext, Stage
from beam_graphsketch.algorithms.sampling import sampling_pass
from beam_graphsketch.algorithms.sampling.degrees import NetDegrees
from beam_graphsketch.algorithms.sampling.rough_graph import ROUGH_EDGES, RoughGraph
from beam_graphsketch.algorithms.sampling.rough_sketch import HeldEdges, RoughSketch
from beam_graphsketch.algorithms.sampling.sample_size import SampleSize
from beam_graphsketch.algorithms.sampling.sampling_pass import Answer, Plan, Thresholds
from beam_graphsketch.algorithms.sampling.self_check import Truth
from beam_graphsketch.algorithms.sampling.sorted_edges import SortedEdges, merged_sample
from beam_graphsketch.algorithms.sampling.thinning import can_shrink, check_weights
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample, SampleParts
from beam_graphsketch.parameters import Representation
from beam_graphsketch.runtime.memory import FreedMemory
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import sampling_config
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt


@dataclass(frozen=True)
class TwoPasses:
    """A method of sampling, and what it makes of the sample."""

    sample_size: SampleSize
    rates_of: Callable[[RoughGraph], Thresholds]
    answer: Answer

    def stages(self, edges: float, seed: int, representation: Representation) -> list[Stage]:
        """Returns both stages. The second has room for this many edges at a vertex."""
        rough = RoughSketch(sampling_config(ROUGH_EDGES), seed, representation)
        last = sampling_pass.stage(edges, self.answer, seed, representation)
        return [Stage(rough, self._decode_first), last]

    def _decode_first(
        self, context: PassContext[None], blocks: Sequence[LayeredIblt]
    ) -> Plan | Finished[Any]:
        freed_bytes = sum(block.nbytes for block in blocks)
        found = self._plan_or_sample(context, IbltDecoder(context, blocks))
        # The decoder and the rough graph are gone by now, and what follows needs larger arrays.
        FreedMemory().add(freed_bytes)
        return found if isinstance(found, Plan) else Finished(self.answer(context, *found))

    def _plan_or_sample(
        self, context: PassContext[None], decoder: IbltDecoder
    ) -> Plan | tuple[SampleParts, Truth]:
        size = decoder.size
        degrees = NetDegrees.of(decoder)
        held = HeldEdges(context, decoder)
        if held.is_held.all():
            negatives = Graph.of_capacities(size, held.peeled_negatives.negated())
            truth = Truth(degrees.of_present_edges(negatives), [])
            graphs = (_certain(size, _present(edges)).graph for edges in held.chunks())
            if not any(can_shrink(graph, truth.degrees, self.sample_size) for graph in graphs):
                runs = list(parallel_map(SortedEdges.of, held.chunks()))
                return merged_sample(runs, size, partial(_certain, size)), truth

        plan = self._plan(RoughGraph.of(context, decoder, degrees, self.sample_size))
        if not held.is_held.any():
            return plan
        drawn = sampling_pass.DrawnEdges.of_held(context, plan, held.chunks())
        if held.is_held.all():
            return drawn.sample_and_truth(context, plan, plan.cuts.sums_of(size, held.chunks()))
        context.carried = [run.to_table() for run in drawn.runs]
        return plan._replace(is_held=held.is_held, held_negatives=drawn.negatives)

    def _plan(self, rough: RoughGraph) -> Plan:
        return Plan(self.rates_of(rough), rough.degrees, rough.multiplicities, rough.cuts)


def _present(edges: Edges) -> Edges:
    return edges if edges.counts.min(initial=1) > 0 else edges.where(edges.counts > 0)


def _certain(size: int, edges: Edges) -> Sample:
    check_weights(weights_of(edges.payloads))
    return Sample.certain(Graph.of_capacities(size, edges))
