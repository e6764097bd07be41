"""Computes certificates of k-edge-connectivity from a log with deletions.

A *k-certificate* is a subgraph in which every cut has a capacity of at least k, or else all the
capacity that it has in the graph. The k-edge-connected components, the bridges and a bipartition
are all derived from one.

Guarantee: the result is a k-certificate, or else a `DecodeError` is raised.
Passes: one.
Space: per vertex, its edges or O(k * log(degree)) cells, whichever is smaller.
Source: Ahn, Guha and McGregor, Theorem 2.3.

The paper extracts k spanning forests from k independent sketches. Here one `LayeredIblt` takes
their place. The decoder goes down its layers, and contracts the vertices that the edges so far make
k-edge-connected. That leaves few edges between the sets to recover from the next layer.
"""

from collections.abc import Sequence
from typing import Any

from beam_graphsketch.algorithms.connectivity import certificate_queries
from beam_graphsketch.algorithms.connectivity.odd_cycles import odd_components
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, decode_sketch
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

Fragments = Sequence["CertificateSketch"]


class CertificateSketch(LayeredIblt):
    """A mergeable sketch of edge insertions and deletions, which preserves cuts up to capacity k.

    The capacity of an edge is its multiplicity times its weight. A query gives an exact answer or
    raises a `DecodeError`, and leaves the sketch unchanged. Two sketches can be merged only if all
    their arguments agree.

    Example:
        sketch = gs.CertificateSketch(k=2, weighted=False)
        sketch.update_batch([(1, 2), (2, 3), (3, 1), (3, 4)])
        sketch.components().to_sets()  # [{1, 2, 3}, {4}]

    Args:
        k: The capacity up to which cuts are preserved exactly. The sketch grows linearly with it.
        lightest: The typical weight of the light edges. The sketch has room for cuts of
            k / lightest edges, so lower it if most weights are well below 1. Too little room
            leads to a `DecodeError`.
        weighted: Whether to keep weights. Otherwise every weight is 1.
        seed: The only source of randomness.
        representation: "auto" keeps a vertex's edges exactly until a sketch of them is smaller.
            "sketch" sketches every vertex from the start.

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs",
        PODS 2012, Theorem 2.3.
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
            # Only `bipartition` reads the signless IBLTs, and k = 1 is all that it needs.
            config = config._replace(signless_cells=cells_for(1))
        super().__init__(config, seed, representation, weighted)

    @property
    def parameters(self) -> dict[str, Any]:
        own = {"k": self._k, "lightest": self._lightest, "weighted": self.cell_words == 3}
        return own | self._common_parameters

    def certificate(self, *, negative: Negative = "error") -> Subgraph:
        """Finds a sparse subgraph in which every cut keeps a capacity of k, or all that it has.

        Args:
            negative: What to do on seeing an edge that was deleted more often than it was inserted:
                "error" raises an error, and "ignore" treats the edge as absent.

        Returns:
            A `Subgraph` whose weights are capacities. With n vertices it has at most k(n - 1)
            edges, provided that no capacity is below 1.

        Raises:
            NegativeMultiplicityError: If a negative edge is seen, and `negative` is "error".
            DecodeError: If the sketch cannot be decoded. Build it again with another seed or, if
                most weights are well below 1, with a smaller `lightest`.
        """
        return decode_sketch(self, certificate_of, negative)

    def components(self, *, negative: Negative = "error") -> Components:
        """Finds the k-edge-connected components.

        Two vertices are in the same one if every cut between them has a capacity of at least k.

        Args:
            negative: What to do on seeing an edge that was deleted more often than it was inserted:
                "error" raises an error, and "ignore" treats the edge as absent.

        Returns:
            A `Components` that labels each vertex with the smallest id in its component.

        Raises:
            NegativeMultiplicityError: If a negative edge is seen, and `negative` is "error".
            DecodeError: If the sketch cannot be decoded. Build it again with another seed or, if
                most weights are well below 1, with a smaller `lightest`.
        """
        return decode_sketch(self, components_of, negative)

    def bridges(self, *, negative: Negative = "error") -> Subgraph:
        """Finds the bridges: the edges whose removal would disconnect their ends.

        The copies of an edge count as one edge.

        Args:
            negative: What to do on seeing an edge that was deleted more often than it was inserted:
                "error" raises an error, and "ignore" treats the edge as absent.

        Returns:
            A `Subgraph` of the bridges.

        Raises:
            InputError: Unless the sketch has `weighted=False`, a `k` of at least 2, and a
                `lightest` of at most 1.
            NegativeMultiplicityError: If a negative edge is seen, and `negative` is "error".
            DecodeError: If the sketch cannot be decoded. Build it again with another seed.
        """
        if self._k < 2 or self.cell_words == 3 or self._lightest > 1:
            raise InputError("bridges need a CertificateSketch(k=2, weighted=False)")
        return decode_sketch(self, bridges_of, negative)

    def bipartition(self, *, negative: Negative = "error") -> Partition:
        """Finds the two sides of each bipartite component, which is one without an odd cycle.

        Use a sketch with `k=1`. Only that is built to find a single odd cycle in a dense graph.

        Args:
            negative: What to do on seeing an edge that was deleted more often than it was inserted:
                "error" raises an error, and "ignore" treats the edge as absent.

        Returns:
            A `Partition` that gives each vertex the side 0 or 1, or None if its component has an
            odd cycle. The summary's `bipartite` says whether the whole graph is bipartite.

        Raises:
            NegativeMultiplicityError: If a negative edge is seen, and `negative` is "error".
            DecodeError: If the sketch cannot be decoded, or cannot tell an odd cycle from a
                negative edge. The latter mostly happens with a `k` above 1.
        """
        return decode_sketch(self, bipartition_of, negative)


def certificate_of(context: PassContext[None], fragments: Fragments) -> Subgraph:
    """Decodes a k-certificate. This and the next three functions are each a stage's `decode`."""
    k = fragments[0]._k
    graph = _certificate_graph(IbltDecoder(context, fragments), k)
    return certificate_queries.certificate(context, graph, k)


def components_of(context: PassContext[None], fragments: Fragments) -> Components:
    """Decodes the k-edge-connected components."""
    k = fragments[0]._k
    graph = _certificate_graph(IbltDecoder(context, fragments), k)
    return certificate_queries.edge_components(context, graph, k)


def bridges_of(context: PassContext[None], fragments: Fragments) -> Subgraph:
    """Decodes the bridges, which a 2-certificate has in common with its graph."""
    graph = _certificate_graph(IbltDecoder(context, fragments), 2, counts_once=True)
    return certificate_queries.bridges(context, graph)


def bipartition_of(context: PassContext[None], fragments: Fragments) -> Partition:
    """Decodes the sides of each bipartite component.

    A spanning tree determines the sides. Any edge within a side closes an odd cycle with the tree.
    """
    decoder = IbltDecoder(context, fragments)
    graph = _certificate_graph(decoder, 1, counts_once=True)
    roots = graph.components()
    sides, is_odd = two_sides(graph)
    is_odd = odd_components(context, decoder, roots, sides, is_odd)
    return certificate_queries.bipartition(context, roots, sides, is_odd)


def _certificate_graph(decoder: IbltDecoder, k: int, counts_once: bool = False) -> Graph:
    return Graph.of_capacities(decoder.size, recover_certificate(decoder, k, counts_once))


def recover_certificate(decoder: IbltDecoder, k: int, counts_once: bool = False) -> Edges:
    """Returns the edges of a k-certificate, which may be more than the certificate needs.

    Args:
        decoder: A decoder from which no edges have been taken.
        k: The capacity that every cut must keep.
        counts_once: Whether every edge counts as 1 towards k, whatever its capacity.

    Raises:
        DecodeError: If some layer has too many edges between the sets to be peeled.
    """
    contraction = Contraction(decoder.size)
    kept: list[Edges] = []
    # The kept edges between the contracted sets, with one vertex per set.
    between = Graph.empty(decoder.size)

    def contract(edges: Edges, thorough: bool = False) -> int:
        """Keeps the edges between sets, contracts further, and returns the number of new edges."""
        nonlocal between
        edges = edges.where(contraction.crosses(edges.src, edges.dst))
        kept.append(edges)
        new = contraction.between(Graph.of_capacities(decoder.size, edges))
        if counts_once:
            new = new.unweighted()
        between = contraction.join(Graph.union(new.size, [between, new]), k, thorough)
        return new.edge_count

    for layer in decoder.sketched_layers:
        contract(decoder.take_exact(layer))
        contract(decoder.recover_cut_edges(layer, contraction.sets_of))
    if decoder.is_stuck:
        # Contract as much as possible, so that fewer edges cross the cuts of the stuck layers.
        contract(decoder.take_exact(), thorough=True)
        while contract(decoder.retry(contraction.sets_of), thorough=True):
            pass
    decoder.raise_if_stuck("use another seed or, if weights are well below 1, a smaller --lightest")
    return Edges.concatenate([*kept, decoder.take_exact()])
