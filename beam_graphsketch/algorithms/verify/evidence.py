"""Decodes what the first pass of a verification learns about the graph.

That pass builds a `CertificateSketch`, which is decoded in two ways. As a certificate it gives the
true components and all small cuts. As a sample by connectivity it gives a rough cut sparsifier.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_graphsketch.algorithms.connectivity.certificates import (
    CertificateSketch,
    recover_certificate,
)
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
"""The k of the first pass's sketch. A cut of fewer edges is recovered completely, and the rough
sparsifier keeps about this many edges of each larger cut. That is enough to find clusters, and
keeps the sketch near its smallest size."""
# Each sampled edge costs a shortest-path search in the result. This many take about a second.
_SAMPLED_EDGES = 20_000


class Evidence(NamedTuple):
    """The facts about the graph that every check can use."""

    vertices: VertexIndex
    certificate: Graph
    """An unweighted subgraph that has all edges of every cut with fewer than SMALL_CUT edges."""
    sample: Graph
    """Edges with their lengths: some chosen at random, and some from every small cut."""
    is_complete: bool
    """Whether the sketch held every edge exactly, so that the whole graph is known."""
    ignored: "IgnoredEdges"
    seed: int


class IgnoredEdges(NamedTuple):
    """The negative edges that the first pass saw, whose updates the second pass leaves out."""

    pairs: Integers
    """The pairs of vertices that have a negative edge, coded as in `PassContext.negatives`."""
    exceptions: Words
    """The hashes of edges that join such a pair with another weight, and are not negative."""

    def contains(self, vertices: VertexIndex, edges: Edges) -> Flags:
        """Flags the updates that the second pass leaves out."""
        is_ignored = np.isin(_pair_codes(vertices, edges), self.pairs)
        hashes = vertices.hashes_of(edges.where(is_ignored))
        is_ignored[is_ignored] = ~np.isin(hashes, self.exceptions)
        return is_ignored


class RoughGraphs(NamedTuple):
    """Graphs whose cuts have roughly the true capacities, in which checks look for bottlenecks."""

    graphs: list[Graph]
    """The graph itself if all edges were held exactly, and otherwise a cut sparsifier. If the
    multiplicities differ, a second sparsifier counts each edge once, because a single sampled edge
    of high multiplicity can outweigh a whole cut."""
    failure: str | None = None
    """The reason, if no sparsifier could be decoded. `graphs` then holds a certificate instead."""


def gather_evidence(
    context: PassContext[object],
    fragments: Sequence[CertificateSketch],
    with_rough: bool,
    seed: int,
) -> tuple[Evidence, RoughGraphs]:
    """Decodes the first pass, and adds an estimate of the number of edges to the summary.

    Args:
        context: The context of the first stage.
        fragments: The fragments of its sketch.
        with_rough: Whether to decode the rough graphs as well.
        seed: The seed for the random choices made here and by the checks.
    """
    decoder = IbltDecoder(context, fragments)
    listed = decoder.listed()
    context.summary["graph_edges"] = _estimated_edges(context, listed, decoder.sketched_layers)
    found = recover_certificate(decoder, SMALL_CUT, counts_once=True)
    certificate = Graph.of_lengths(decoder.size, found)
    is_complete = not decoder.sketched_layers

    rough = RoughGraphs([])
    seen = [listed, found]
    if with_rough and is_complete:
        rough = RoughGraphs([Graph.of_capacities(decoder.size, listed)])
    elif with_rough:
        try:
            decoder.rewind()
            edges, thresholds, *_ = sample_by_connectivity(context, decoder, SMALL_CUT)
        except NegativeMultiplicityError:
            raise
        except GraphSketchError as error:
            rough = RoughGraphs([Graph.of_capacities(decoder.size, found)], str(error))
        else:
            graph = Graph.of_lengths(decoder.size, edges)
            graph = graph.weighted(np.maximum(graph.weights, thresholds))
            rough = RoughGraphs([graph.weighted(graph.weights * edges.counts)])
            if len(np.unique(edges.counts)) > 1:
                rough.graphs.append(graph)
            seen.append(edges)

    rng = np.random.default_rng(seed)
    # A spanning forest has an edge in every cut, which a random subset could miss.
    drawn = [
        _random_subset(listed, rng),
        _random_subset(found, rng),
        found.where(spanning_forest(certificate)),
    ]
    sample = Graph.of_lengths(decoder.size, Edges.concatenate(drawn)).lightest()
    ignored = _ignored_edges(context, seen)
    evidence = Evidence(
        context.vertices, certificate.unweighted(), sample, is_complete, ignored, seed
    )
    return evidence, rough


def _random_subset(edges: Edges, rng: np.random.Generator) -> Edges:
    count = len(edges.src)
    return edges.where(rng.choice(count, min(count, _SAMPLED_EDGES), replace=False))


def _ignored_edges(context: PassContext[object], seen: list[Edges]) -> IgnoredEdges:
    """Returns the context's negative edges, with their exceptions from among the `seen` edges."""
    if len(context.negatives) == 0:
        return IgnoredEdges(context.negatives, np.empty(0, np.uint64))
    present = Edges.concatenate(seen)
    present = present.where(np.isin(_pair_codes(context.vertices, present), context.negatives))
    return IgnoredEdges(context.negatives, context.vertices.hashes_of(present))


def _pair_codes(vertices: VertexIndex, edges: Edges) -> Integers:
    """Codes the ends of each edge as one integer, in the manner of `PassContext.negatives`."""
    return np.minimum(edges.src, edges.dst) * len(vertices) + np.maximum(edges.src, edges.dst)


def _estimated_edges(
    context: PassContext[object], listed: Edges, sketched_layers: list[int]
) -> int:
    """Estimates the number of edges in the graph.

    The layers above the highest IBLT are known completely. They are a sample that has each edge
    with probability min(1, weight / threshold), so each of their edges counts as the inverse of
    that.
    """
    threshold = least_priority(sketched_layers[0] + 1) if sketched_layers else 0
    weights = weights_of(listed.payloads)
    is_drawn = weights >= threshold * uniform_hashes(context.vertices.hashes_of(listed), 0)
    return round(np.maximum(1, threshold / weights[is_drawn]).sum())
