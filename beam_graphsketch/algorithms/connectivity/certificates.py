"""Certificates of k-edge-connectivity, and what they tell, in one pass with deletions.

Source: Ahn, Guha and McGregor, Theorem 2.3.
Guarantee: every cut keeps a capacity of k, or all that it has; or else a `DecodeError`.
Space: for each vertex its edges or O(k * log(degree)) cells, whichever is smaller.

The paper peels k spanning forests off k sketches. Here one layered sketch does it: going down the
layers, vertices that the edges so far connect k times are joined, which leaves few to recover.
"""

from collections.abc import Sequence
from typing import Any

from beam_graphsketch.algorithms.connectivity import certificate_queries
from beam_graphsketch.algorithms.connectivity.odd_cycles import odd_components
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, answer_of
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.connectivity.forests import two_sides
from beam_graphsketch.graphs.connectivity.strength_hierarchy import Contraction
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Components, Partition, Subgraph
from beam_graphsketch.parameters import (
    DEFAULT_SEED,
    MAX_K,
    Negative,
    Representation,
    checked_integer,
    checked_number,
)
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import BY_PRIORITY, IbltConfig, cells_for
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt

Blocks = Sequence["CertificateSketch"]


class CertificateSketch(LayeredIblt):
    """A mergeable sketch of a log of edge updates, which keeps every cut up to a capacity of k.

    Args:
        k: The capacity, which is multiplicity times weight, up to which cuts are exact.
        lightest: The sketch has room for cuts of k / lightest edges. Lower it if most weights are
            well below 1; too little room raises `DecodeError`.
        weighted: Whether to keep weights. Otherwise every weight is 1.
        seed, representation: As for `ConnectivitySketch`.
    """

    TAG = b"GSKC"

    def __init__(
        self,
        k: int,
        *,
        lightest: float = 1.0,
        weighted: bool = True,
        seed: int = DEFAULT_SEED,
        representation: Representation = "auto",
    ) -> None:
        self._k = checked_integer("k", k, 1, MAX_K)
        self._lightest = checked_number("lightest", lightest, self._k / MAX_K, MAX_K)
        config = IbltConfig(BY_PRIORITY, cells_for(self._k / self._lightest))
        if self._k == 1:
            config = config._replace(signless_cells=cells_for(1))
        super().__init__(config, seed, representation, weighted)

    @property
    def parameters(self) -> dict[str, Any]:
        own = {"k": self._k, "lightest": self._lightest, "weighted": self.cell_words == 3}
        return own | self._common_parameters

    def certificate(self, *, negative: Negative = "error") -> Subgraph:
        """Edges that keep k of every cut: at most k(n - 1) of them, if none weighs below 1."""
        return answer_of(self, certificate_of, negative)

    def components(self, *, negative: Negative = "error") -> Components:
        """The sets of vertices that no cut below k parts."""
        return answer_of(self, components_of, negative)

    def bridges(self, *, negative: Negative = "error") -> Subgraph:
        """The edges that alone hold their ends together. Needs `k=2, weighted=False`, or more k."""
        if self._k < 2 or self.cell_words == 3 or self._lightest > 1:
            raise InputError("bridges need a CertificateSketch(k=2, weighted=False)")
        return answer_of(self, bridges_of, negative)

    def bipartition(self, *, negative: Negative = "error") -> Partition:
        """The two sides of each component that has no odd cycle.

        Only a sketch with `k=1` is built to find one odd cycle in a dense graph. Any other raises
        `DecodeError` if it cannot tell such a cycle from a negative edge.
        """
        return answer_of(self, bipartition_of, negative)


def certificate_of(context: PassContext[Any], blocks: Blocks) -> Subgraph:
    k = blocks[0]._k
    return certificate_queries.certificate(context, _recovered(IbltDecoder(context, blocks), k), k)


def components_of(context: PassContext[Any], blocks: Blocks) -> Components:
    k = blocks[0]._k
    return certificate_queries.edge_components(
        context, _recovered(IbltDecoder(context, blocks), k), k
    )


def bridges_of(context: PassContext[Any], blocks: Blocks) -> Subgraph:
    return certificate_queries.bridges(
        context, _recovered(IbltDecoder(context, blocks), 2, counts_once=True)
    )


def bipartition_of(context: PassContext[Any], blocks: Blocks) -> Partition:
    """A spanning tree fixes the sides. An edge within a side closes an odd cycle with the tree."""
    decoder = IbltDecoder(context, blocks)
    graph = _recovered(decoder, 1, counts_once=True)
    roots = graph.components()
    sides, is_odd = two_sides(graph)
    is_odd = odd_components(context, decoder, roots, sides, is_odd)
    return certificate_queries.bipartition(context, roots, sides, is_odd)


def _recovered(decoder: IbltDecoder, k: int, counts_once: bool = False) -> Graph:
    return Graph.of_capacities(decoder.size, recovered(decoder, k, counts_once))


def recovered(decoder: IbltDecoder, k: int, counts_once: bool = False) -> Edges:
    """A k-certificate, not yet the smallest. With `counts_once`, every edge counts as 1 in it."""
    contraction = Contraction(decoder.size)
    kept = list[Edges]()
    between = Graph.empty(decoder.size)

    def take(edges: Edges, thorough: bool = False) -> int:
        nonlocal between
        kept.append(edges := edges.where(contraction.crosses(edges.src, edges.dst)))
        new = contraction.between(Graph.of_capacities(decoder.size, edges))
        new = new.unweighted() if counts_once else new
        between = contraction.join(Graph.union(new.size, [between, new]), k, thorough)
        return new.edge_count

    for layer in decoder.sketched_layers:
        take(decoder.take_exact(layer))
        take(decoder.recover_cut_edges(layer, contraction.sets_of))
    if decoder.is_stuck:
        take(decoder.take_exact(), thorough=True)
        while take(decoder.retry(contraction.sets_of), thorough=True):
            pass
    decoder.check("use another seed or, if weights are well below 1, a smaller --lightest")
    return Edges.concatenate([*kept, decoder.take_exact()])
