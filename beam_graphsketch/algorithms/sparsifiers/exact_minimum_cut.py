"""Reads an exact minimum cut from a layered IBLT, where some vertex lists all its edges.

The cut around the lightest such vertex bounds the minimum cut. No lighter cut separates vertices
whose connectivity reaches that bound, so they are contracted as the edges are read. That is the
certificate of Ahn, Guha and McGregor's Figure 1, at the sampling rate 1 and with the bound for k.
It needs no sample, so repeated edges do not matter.
"""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.sampling.thinning import check_weights
from beam_graphsketch.graphs.connectivity.nagamochi_ibaraki import ROUNDING
from beam_graphsketch.graphs.connectivity.strength_hierarchy import Contraction
from beam_graphsketch.graphs.flow.minimum_cut import minimum_cut
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.columns import ColumnBuffer
from beam_graphsketch.runtime.jit import Flags, Integers
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.edges import Edges

# A scan leaves at most the bound's worth of capacity per set. Waiting for this many times as much
# makes each scan remove a third or more. To wait longer would take more memory.
_SCAN_FROM = 1.5


class ContractedGraph(NamedTuple):
    """A graph on sets of vertices, which has every cut that is lighter than one vertex's."""

    graph: Graph
    labels: Integers
    """The number of each vertex's set."""
    lightest_vertex: int
    bound: float
    """The capacity at that vertex."""

    @classmethod
    def of(cls, decoder: IbltDecoder) -> "ContractedGraph | None":
        """Reads the sketch. Returns None if it gives no bound, or too many edges cross the sets."""
        degrees = decoder.degrees()
        # The degree of a vertex with an IBLT may include negative edges that nobody has seen.
        degrees[decoder.is_sketched | (degrees == 0)] = np.inf
        bound = float(degrees.min(initial=np.inf))
        if bound == np.inf:
            return None
        contraction = Contraction(decoder.size)
        graph = _exact_edges_between(decoder, contraction, bound)
        for layer in decoder.sketched_layers:
            edges = decoder.recover_cut_edges(layer, contraction.sets_of)
            graph = _with_edges(graph, contraction, edges)
            while decoder.is_stuck:
                size = graph.size
                graph = contraction.join(graph, bound, thorough=True)
                if graph.size == size:
                    return None
                graph = _with_edges(graph, contraction, decoder.retry(contraction.sets_of))
        return cls(graph, contraction.labels, int(degrees.argmin()), bound)

    def minimum_cut(self) -> tuple[float, Flags]:
        """Returns the value of a minimum cut of the original graph, and a mask of one side."""
        if self.graph.size > 1:
            value, sides = minimum_cut(self.graph)
            if value < self.bound * ROUNDING:
                return value, sides[self.labels]
        return self.bound, np.arange(len(self.labels)) == self.lightest_vertex


def _exact_edges_between(decoder: IbltDecoder, contraction: Contraction, bound: float) -> Graph:
    """Contracts along the exact edges, and returns the graph that they leave on the sets."""
    buffer = ColumnBuffer([np.int64, np.int64, np.float64], decoder.exact_count())
    size = decoder.size
    capacity = 0.0
    for edges in decoder.take_exact_chunks(sets_of=contraction.sets_of):
        _, src, dst, weights = _on_sets(contraction, edges)
        buffer.append([src, dst, weights])
        capacity += np.minimum(weights, bound).sum()
        if capacity > _SCAN_FROM * bound * size:
            size, src, dst, weights = contraction.join(Graph(size, *buffer.views()), bound)
            buffer.rows = 0
            buffer.append([src, dst, weights])
            capacity = np.minimum(weights, bound).sum()
    return Graph(size, *buffer.views())


def _with_edges(graph: Graph, contraction: Contraction, edges: Edges) -> Graph:
    if len(edges.src) == 0:
        return graph
    return Graph.union(graph.size, [graph, _on_sets(contraction, edges)])


def _on_sets(contraction: Contraction, edges: Edges) -> Graph:
    """Converts edges between different sets to a graph on the sets."""
    check_weights(weights_of(edges.payloads))
    return contraction.between(Graph.of_capacities(len(contraction.labels), edges))
