"""Computes an approximate minimum spanning forest from a log with deletions.

Guarantee: no edge of the forest weighs more than 1 + eps times the lightest edge that could replace
it, or else a `DecodeError` is raised.
Passes: one.
Space: per vertex and weight class, its edges or O(log(degree)) cells, whichever is smaller.
Source: Kruskal's algorithm over weight classes, as in section 3.5 of Ahn, Guha and McGregor.

The weights in a class differ by less than a factor of 1 + eps. Lighter classes lie in higher layers
of a `LayeredIblt`, so reading from the top down meets the classes in the order that Kruskal's
algorithm needs.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from beam_graphsketch.algorithms.connectivity import certificate_queries
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, decode_sketch
from beam_graphsketch.graphs.connectivity.forests import minimum_forest
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Subgraph
from beam_graphsketch.graphs.union_find import UnionFind
from beam_graphsketch.parameters import (
    DEFAULT_CLASS_EPS,
    DEFAULT_SEED,
    Negative,
    Representation,
    checked_class_eps,
)
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import (
    BY_CLASS,
    SUBLAYERS,
    IbltConfig,
    cells_for,
    class_width,
)
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt


class MinimumForestSketch(LayeredIblt):
    """A mergeable sketch of edge insertions and deletions, for a near-minimum spanning forest.

    A deletion must carry the weight of its insertion. A query leaves the sketch unchanged. Two
    sketches can be merged only if all three arguments agree.

    Example:
        sketch = gs.MinimumForestSketch(eps=0.1)
        sketch.update([1, 2, 1], [2, 3, 3], weight=[1.0, 2.0, 9.0])
        sketch.spanning_forest().table["weight"].to_pylist()  # [1.0, 2.0]

    Args:
        eps: The forest weighs at most 1 + eps times the minimum. A smaller value makes more weight
            classes, and so can make the sketch larger.
        seed: The only source of randomness.
        representation: "auto" keeps a vertex's edges exactly until a sketch of them is smaller.
            "sketch" sketches every vertex from the start.

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs",
        PODS 2012, section 3.5.
    """

    TAG = b"GSMF"

    def __init__(
        self,
        eps: float = DEFAULT_CLASS_EPS,
        *,
        seed: int = DEFAULT_SEED,
        representation: Representation = "auto",
    ) -> None:
        self._eps = checked_class_eps(eps)
        # Connectivity needs one edge of each cut, so the IBLTs have their smallest size.
        config = IbltConfig(BY_CLASS, cells_for(1), class_width(self._eps))
        super().__init__(config, seed, representation)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"eps": self._eps} | self._common_parameters

    def spanning_forest(self, *, negative: Negative = "error") -> Subgraph:
        """Finds a spanning forest that weighs at most 1 + eps times the minimum.

        Args:
            negative: What to do on seeing an edge that was deleted more often than it was inserted:
                "error" raises an error, and "ignore" treats the edge as absent.

        Returns:
            A `Subgraph` with a spanning tree of each component. Its edges have the weights that
            they were inserted with, which are not rounded to their classes.

        Raises:
            NegativeMultiplicityError: If a negative edge is seen, and `negative` is "error".
            DecodeError: If the sketch cannot be decoded. Build it again with another seed.
        """
        return decode_sketch(self, forest_of, negative)


def forest_of(context: PassContext[None], fragments: Sequence[LayeredIblt]) -> Subgraph:
    """Decodes a `MinimumForestSketch` into its forest. This is a stage's `decode`."""
    return certificate_queries.forest(context, lightest_forest(IbltDecoder(context, fragments)))


def lightest_forest(decoder: IbltDecoder) -> Graph:
    """Runs Kruskal's algorithm on the weight classes, and then on all edges that it has seen.

    The second run uses the true weights, so the forest is exactly minimum if all edges are listed.
    """
    components = UnionFind(decoder.size)
    seen: list[Edges] = []

    def join_along(edges: Edges) -> bool:
        """Returns whether the edges joined any components."""
        seen.append(edges)
        return bool(components.link(edges.src, edges.dst).any())

    layers = decoder.sketched_layers
    for layer, next_layer in zip_longest(layers, layers[1:]):
        join_along(decoder.take_exact(layer))
        join_along(decoder.recover_cut_edges(layer, components.sets_of))
        # A weight class has SUBLAYERS consecutive layers. It must be recovered completely before
        # any heavier edge is used.
        lowest_of_class = layer // SUBLAYERS * SUBLAYERS
        is_end_of_class = next_layer is None or next_layer < lowest_of_class
        if decoder.is_stuck and is_end_of_class:
            join_along(decoder.take_exact(lowest_of_class))
            while join_along(decoder.retry(components.sets_of)):
                pass
            decoder.raise_if_stuck()
    graph = Graph.of_lengths(decoder.size, Edges.concatenate([*seen, decoder.take_exact()]))
    return graph.where(minimum_forest(graph))
