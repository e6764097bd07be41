"""What the first pass of a verification learns about the graph.

Its sketch is that of a certificate. Read one way it gives the true components and the small cuts,
and read another way it gives a rough cut sparsifier.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_graphsketch.algorithms.connectivity.certificates import CertificateSketch, recovered
from beam_graphsketch.algorithms.framework.iblt_decoder import Recovery
from beam_graphsketch.algorithms.framework.stages import Findings
from beam_graphsketch.algorithms.sparsifiers.cut_simple import descend
from beam_graphsketch.errors import GraphSketchError, NegativeMultiplicityError
from beam_graphsketch.graphs.connectivity.forests import spanning_forest
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Flags, Integers, Words
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.iblt.placement import coins_of, least_priority
from beam_graphsketch.sketches.ids.vertex_index import Numbering
from beam_graphsketch.sketches.l0.cut_sampling import Edges

SMALL_CUT = 8
"""Cuts of fewer edges are known whole, and the rough graph has about as many in each larger one.
That is enough to find clusters, and keeps the sketch near its least size."""
# Each sampled edge costs a search in the result, and this many take a second or so.
_SAMPLED_EDGES = 20_000


class Evidence(NamedTuple):
    vertices: Numbering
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

    def contains(self, vertices: Numbering, edges: Edges) -> Flags:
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
    findings: Findings, blocks: Sequence[CertificateSketch], with_rough: bool, seed: int
) -> tuple[Evidence, Rough]:
    """Decodes the sketch, and adds an estimate of the number of edges to the summary."""
    recovery = Recovery(findings, blocks)
    listed = recovery.listed()
    findings.summary["graph_edges"] = _estimated_edges(findings, listed, recovery.tabled)
    found = recovered(recovery, SMALL_CUT, counts_once=True)
    certificate = Graph.of_lengths(recovery.size, found)
    is_complete = not recovery.tabled

    rough = Rough([])
    seen = [listed, found]
    if with_rough and is_complete:
        rough = Rough([Graph.of_capacities(recovery.size, listed)])
    elif with_rough:
        try:
            edges, thresholds, *_ = descend(findings, Recovery(findings, blocks), SMALL_CUT)
        except NegativeMultiplicityError:
            raise
        except GraphSketchError as error:
            rough = Rough([Graph.of_capacities(recovery.size, found)], str(error))
        else:
            graph = Graph.of_lengths(recovery.size, edges)
            graph = graph.weighted(np.maximum(graph.weights, thresholds))
            rough = Rough([graph.weighted(graph.weights * edges.counts)])
            if len(np.unique(edges.counts)) > 1:
                rough.graphs.append(graph)
            seen.append(edges)

    rng = np.random.default_rng(seed)
    drawn = [_some_of(listed, rng), _some_of(found, rng), found.where(spanning_forest(certificate))]
    sample = Graph.of_lengths(recovery.size, Edges.concatenate(drawn)).lightest()
    ignored = _ignored(findings, seen)
    evidence = Evidence(
        findings.vertices, certificate.unweighted(), sample, is_complete, ignored, seed
    )
    return evidence, rough


def _some_of(edges: Edges, rng: np.random.Generator) -> Edges:
    count = len(edges.src)
    return edges.where(rng.choice(count, min(count, _SAMPLED_EDGES), replace=False))


def _ignored(findings: Findings, seen: list[Edges]) -> IgnoredEdges:
    if len(findings.negatives) == 0:
        return IgnoredEdges(findings.negatives, np.empty(0, np.uint64))
    present = Edges.concatenate(seen)
    present = present.where(np.isin(_pair_codes(findings.vertices, present), findings.negatives))
    return IgnoredEdges(findings.negatives, findings.vertices.hashes_of(present))


def _pair_codes(vertices: Numbering, edges: Edges) -> Integers:
    return np.minimum(edges.src, edges.dst) * len(vertices) + np.maximum(edges.src, edges.dst)


def _estimated_edges(findings: Findings, listed: Edges, tabled: list[int]) -> int:
    """The layers above all tables are a sample that is known whole."""
    threshold = least_priority(tabled[0] + 1) if tabled else 0
    weights = weights_of(listed.payloads)
    is_drawn = weights >= threshold * coins_of(findings.vertices.hashes_of(listed), 0)
    return round(np.maximum(1, threshold / weights[is_drawn]).sum())
