"""Reads from a layered IBLT a sample in which the weakest cut through each edge keeps k edges.

Source: Ahn, Guha and McGregor, Figure 2.

The layers are the paper's nested samples. Going from the sparsest sample to the densest, vertices
that are k-edge-connected in the sample so far are contracted. That leaves few edges between the
contracted sets, so the next layer's can be recovered. An edge's threshold is the one at which its
ends were contracted, and it is kept if its priority reaches that.
"""

from typing import Any, NamedTuple

import numpy as np

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.algorithms.sampling.by_capacity import priorities_of
from beam_graphsketch.algorithms.sampling.thinning import check_weights
from beam_graphsketch.graphs.connectivity.strength_hierarchy import Contraction, Hierarchy
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import least_priority

# A layer spans a factor 2 of priorities. With this many thresholds in it, an edge's threshold is at
# most 26% above the ideal one, for one scan of the remaining edges each.
_THRESHOLDS_PER_LAYER = 3
_RATIO = 2 ** (1 / _THRESHOLDS_PER_LAYER)


class ConnectivitySample(NamedTuple):
    """A sample that counts each edge once, whatever its multiplicity."""

    edges: Edges
    thresholds: Floats
    hierarchy: Hierarchy
    """The connectivity at which each two vertices were contracted."""
    k: float

    def thresholds_of(self, src: Integers, dst: Integers) -> Floats:
        """The threshold of an edge between each of these pairs, whether or not it was drawn."""
        return self.hierarchy.between(src, dst) / self.k * _RATIO


def sample_by_connectivity(
    context: PassContext[Any], decoder: IbltDecoder, k: float
) -> ConnectivitySample:
    """Decodes a sketch of hash index 0 whose IBLTs have room for cuts of k edges."""
    sampler = _Sampler(context, decoder.size, k)
    sets_of = sampler.contraction.sets_of
    previous_layer = None
    for layer in decoder.layers:
        lowest = least_priority(layer)
        if previous_layer != layer + 1:
            sampler.contract(2 * lowest)
        sampler.add(decoder.take_exact(layer, sets_of))
        sampler.add(decoder.recover_cut_edges(layer, sets_of))
        if decoder.is_stuck:
            sampler.contract(2 * lowest, thorough=True)
            sampler.add(decoder.retry(sets_of))
            decoder.raise_if_stuck()
        for power in reversed(range(_THRESHOLDS_PER_LAYER)):
            sampler.contract(lowest * _RATIO**power)
        previous_layer = layer
    return sampler.sample()


class _Sampler:
    def __init__(self, context: PassContext[Any], size: int, k: float) -> None:
        self._context = context
        self._k = k
        self.contraction = Contraction(size)
        # Every edge that lay between two sets when it was read.
        self._read: list[Edges] = []
        self._read_priorities = [np.empty(0)]
        # Those that still do.
        self._between = Graph.empty(size)
        self._between_priorities = np.empty(0)

    def add(self, edges: Edges) -> None:
        """Takes in newly recovered edges, except those within a contracted set."""
        edges = edges.where(self.contraction.crosses(edges.src, edges.dst))
        new = Graph.of_lengths(self._between.size, edges)
        check_weights(new.weights)
        priorities = priorities_of(self._context, edges, 0)
        self._read.append(edges)
        self._read_priorities.append(priorities)
        self._between = Graph.union(new.size, [self._between, new])
        self._between_priorities = np.append(self._between_priorities, priorities)

    def contract(self, threshold: float, thorough: bool = False) -> None:
        """Contracts the sets that are k-edge-connected in the sample at this threshold."""
        sample = self._between.where(self._between_priorities >= threshold)
        sample = self.contraction.between(sample.weighted(np.maximum(sample.weights, threshold)))
        if self.contraction.join(sample, self._k * threshold, thorough).size < sample.size:
            rows = self.contraction.crosses(self._between.src, self._between.dst)
            self._between = self._between.where(rows)
            self._between_priorities = self._between_priorities[rows]

    def sample(self) -> ConnectivitySample:
        edges = Edges.concatenate(self._read)
        everything = ConnectivitySample(edges, np.empty(0), self.contraction.hierarchy(), self._k)
        thresholds = everything.thresholds_of(edges.src, edges.dst)
        is_kept = np.concatenate(self._read_priorities) >= thresholds
        return everything._replace(edges=edges.where(is_kept), thresholds=thresholds[is_kept])
