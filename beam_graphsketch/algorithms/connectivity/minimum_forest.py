"""A spanning forest within 1 + eps of the lightest, in one pass with deletions.

Source: Kruskal's algorithm over classes of weight, as in section 3.5 of Ahn, Guha and McGregor.
Guarantee: each edge is within 1 + eps of the best that could take its place; or a `DecodeError`.
Space: for each vertex and class of weight, its edges or O(log(degree)) cells.
"""

from collections.abc import Sequence
from typing import Any

from beam_graphsketch.algorithms.connectivity import certificate_queries
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, answer_of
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
    """A mergeable sketch of a log of edge updates, which gives a nearly lightest spanning forest.

    Args:
        eps: The forest weighs at most 1 + eps times the minimum.
        seed, representation: As for `ConnectivitySketch`.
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
        super().__init__(
            IbltConfig(BY_CLASS, cells_for(1), class_width(self._eps)), seed, representation
        )

    @property
    def parameters(self) -> dict[str, Any]:
        return {"eps": self._eps} | self._common_parameters

    def spanning_forest(self, *, negative: Negative = "error") -> Subgraph:
        """A spanning tree of each component, with the weights that its edges were inserted with."""
        return answer_of(self, forest_of, negative)


def forest_of(context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> Subgraph:
    return certificate_queries.forest(context, lightest_forest(IbltDecoder(context, blocks)))


def lightest_forest(decoder: IbltDecoder) -> Graph:
    """Kruskal's algorithm class by class, and then once more over all the edges that it saw."""
    components = UnionFind(decoder.size)
    seen = list[Edges]()

    def take(edges: Edges) -> bool:
        seen.append(edges)
        return bool(components.link(edges.src, edges.dst).any())

    for layer, following in zip(
        decoder.sketched_layers, [*decoder.sketched_layers[1:], None], strict=False
    ):
        take(decoder.take_exact(layer))
        take(decoder.recover_cut_edges(layer, components.sets_of))
        if decoder.is_stuck and (following is None or following // SUBLAYERS < layer // SUBLAYERS):
            take(decoder.take_exact(layer // SUBLAYERS * SUBLAYERS))
            while take(decoder.retry(components.sets_of)):
                pass
            decoder.check()
    graph = Graph.of_lengths(decoder.size, Edges.concatenate([*seen, decoder.take_exact()]))
    return graph.where(minimum_forest(graph))
