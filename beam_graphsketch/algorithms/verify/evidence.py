"""What the first pass of a verification learns about the graph.

Its sketch is that of a certificate. Read one way it gives the true components and the small cuts,
and read another way it gives a rough cut sparsifier.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from beam_graphsketch.algorithms.connectivity.certificates import CertificateSketch, recovered
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.algorithms.sampling.by_connectivity import sample_by_connectivity
from beam_graphsketch.errors import GraphSketchError, NegativeMultiplicityError
from beam_graphsketch.graphs.connectivity.forests import spanning_forest
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Flags, Integers, Words
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import least_priority, uniform_hashes
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex

SMALL_CUT = 8
"""Cuts of fewer edges are known whole, and the rough graph has about as many in each larger one.
That is enough to find clusters, and keeps the sketch near its least size."""
# Each sampled edge costs a search in the result, and this many take a second or so.
_SAMPLED_EDGES = 20_000


class Evidence(NamedTuple):
    vertices: VertexIndex
    certificate: Graph
    """Each edge counts as 1 in it, and it has all edges of each cut below SMALL_CUT."""
    sample: Graph
    """Edges with their lengths: some at random, and some from every small cut."""
    is_complete: bool
    """Whether the sketch held every edge exactly."""
    ignored: "IgnoredEdges"
    seed: int


class IgnoredEdges(NamedTuple):
    """The negative edges that the first pass saw, whose updates the second pass leaves out."""

    pairs: Integers
    exceptions: Words
    """The hashes of present edges that join such a pair with another weight."""

    def contains(self, vertices: VertexIndex, edges: Edges) -> Flags:
        is_ignored = np.isin(_pair_codes(vertices, edges), self.pairs)
        hashes = vertices.hashes_of(edges.where(is_ignored))
        is_ignored[is_ignored] = ~np.isin(hashes, self.exceptions)
        return is_ignored


class Rough(NamedTuple):
    """Graphs whose cuts have about the true capacities."""

    graphs: list[Graph]
    """The graph itself if all edges were held, and otherwise a sparsifier. If edges repeat, a
    second sparsifier counts each once: one busy edge that was drawn can outweigh a whole cut."""
    failure: str | None = None
    """Why no sparsifier could be decoded, if so. A certificate then takes its place."""


def gathered(
    context: PassContext[Any], blocks: Sequence[CertificateSketch], with_rough: bool, seed: int
) -> tuple[Evidence, Rough]:
    """Decodes the sketch, and adds an estimate of the number of edges to the summary."""
    decoder = IbltDecoder(context, blocks)
    listed = decoder.listed()
    context.summary["graph_edges"] = _estimated_edges(context, listed, decoder.sketched_layers)
    found = recovered(decoder, SMALL_CUT, counts_once=True)
    certificate = Graph.of_lengths(decoder.size, found)
    is_complete = not decoder.sketched_layers

    rough = Rough([])
    seen = [listed, found]
    if with_rough and is_complete:
        rough = Rough([Graph.of_capacities(decoder.size, listed)])
    elif with_rough:
        try:
            edges, thresholds, *_ = sample_by_connectivity(
                context, IbltDecoder(context, blocks), SMALL_CUT
            )
        except NegativeMultiplicityError:
            raise
        except GraphSketchError as error:
            rough = Rough([Graph.of_capacities(decoder.size, found)], str(error))
        else:
            graph = Graph.of_lengths(decoder.size, edges)
            graph = graph.weighted(np.maximum(graph.weights, thresholds))
            rough = Rough([graph.weighted(graph.weights * edges.counts)])
            if len(np.unique(edges.counts)) > 1:
                rough.graphs.append(graph)
            seen.append(edges)

    rng = np.random.default_rng(seed)
    drawn = [_some_of(listed, rng), _some_of(found, rng), found.where(spanning_forest(certificate))]
    sample = Graph.of_lengths(decoder.size, Edges.concatenate(drawn)).lightest()
    ignored = _ignored(context, seen)
    evidence = Evidence(
        context.vertices, certificate.unweighted(), sample, is_complete, ignored, seed
    )
    return evidence, rough


def _some_of(edges: Edges, rng: np.random.Generator) -> Edges:
    count = len(edges.src)
    return edges.where(rng.choice(count, min(count, _SAMPLED_EDGES), replace=False))


def _ignored(context: PassContext[Any], seen: list[Edges]) -> IgnoredEdges:
    if len(context.negatives) == 0:
        return IgnoredEdges(context.negatives, np.empty(0, np.uint64))
    present = Edges.concatenate(seen)
    present = present.where(np.isin(_pair_codes(context.vertices, present), context.negatives))
    return IgnoredEdges(context.negatives, context.vertices.hashes_of(present))


def _pair_codes(vertices: VertexIndex, edges: Edges) -> Integers:
    return np.minimum(edges.src, edges.dst) * len(vertices) + np.maximum(edges.src, edges.dst)


def _estimated_edges(context: PassContext[Any], listed: Edges, sketched_layers: list[int]) -> int:
    """The layers above all tables are a sample that is known whole."""
    threshold = least_priority(sketched_layers[0] + 1) if sketched_layers else 0
    weights = weights_of(listed.payloads)
    is_drawn = weights >= threshold * uniform_hashes(context.vertices.hashes_of(listed), 0)
    return round(np.maximum(1, threshold / weights[is_drawn]).sum())
