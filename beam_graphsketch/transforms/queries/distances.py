"""The queries about distances: spanners, the questions that they answer, and exact search."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar

import apache_beam as beam

from beam_graphsketch.algorithms.distances import additive_spanner, bounds, spanner_insert_only
from beam_graphsketch.algorithms.distances.bfs import BreadthFirst, VertexDistance
from beam_graphsketch.algorithms.distances.bounds import Bounds, PairDistance
from beam_graphsketch.algorithms.distances.spanner_result import Answer
from beam_graphsketch.algorithms.distances.spanners import Spanners
from beam_graphsketch.algorithms.expanders import distance_hierarchy
from beam_graphsketch.algorithms.framework.stages import Stage
from beam_graphsketch.graphs.results.types import WeightedEdge
from beam_graphsketch.parameters import (
    DEFAULT_COLUMNS,
    DEFAULT_SPANNER_EPS,
    DEFAULT_SPANNER_K,
    MAX_DEPTH,
    MAX_K,
    DistanceMethod,
    SpannerMethod,
    check_choice,
    checked_integer,
)
from beam_graphsketch.sketches.ingest.updates import Batch
from beam_graphsketch.transforms.engine.windowing import is_global
from beam_graphsketch.transforms.queries.base import Query


@dataclass(eq=False, kw_only=True)
class _SpannerQuery(Query):
    """A query that is answered from a spanner."""

    sketch_columns: int = DEFAULT_COLUMNS

    _PREFERS_WHOLE_GRAPH: ClassVar[bool] = True
    """Whether to answer from the graph itself when the first pass recovers all of its edges."""

    def _spanner_stages(
        self, answer: Answer, method: str, k: int, eps: float = 1, weighted: bool = True
    ) -> Sequence[Stage]:
        """Returns the stages that build a spanner and then apply `answer` to it."""
        check_choice("method", method, SpannerMethod)
        options = {
            "sketch_columns": self.sketch_columns,
            "weighted": weighted,
            **self._sketch_arguments,
        }
        methods = Spanners(k, eps, answer, prefers_whole=self._PREFERS_WHOLE_GRAPH, **options)
        if method == "insert-only":
            self._refuse_unused("sketch_columns", reason="for the method 'insert-only'")
            return spanner_insert_only.stages(
                methods.k, methods.eps, answer, self.seed, self._PREFERS_WHOLE_GRAPH
            )
        if method == "baswana-sen":
            return methods.baswana_sen()
        if method == "contraction":
            return methods.contraction()
        return methods.two_pass()


@dataclass(eq=False)
class _SpannerMethodQuery(_SpannerQuery):
    """A query that lets the user choose how its spanner is built."""

    k: int = DEFAULT_SPANNER_K
    _: KW_ONLY
    method: SpannerMethod = "two-pass"
    eps: float = DEFAULT_SPANNER_EPS


class Spanner(_SpannerMethodQuery):
    """Computes a spanner: a sparse subgraph that approximately preserves shortest paths.

    No distance grows by more than the factor `stretch`, which `with_summary()` reports. The length
    of an edge is its weight. An edge is left out if lighter ones already give a short enough path
    between its ends. If the first pass recovers every edge, no further pass is made.

    The method "insert-only" works with any windows and triggers. The others need the global window,
    or fixed or sliding windows, with no trigger and no allowed lateness.

    {input}

    Example:
        edges = updates | gs.Spanner(k=3, method="baswana-sen")  # stretch 5, three passes

    Args:
        k: Trades size for accuracy, from 2 to 32. The spanner has at most about n^(1 + 1/k) edges
            per weight class, for n vertices.
        method: "two-pass" has a stretch below 2^k. "baswana-sen" has stretch 2k - 1, and takes k
            passes. "contraction" has a larger stretch, and takes about log2(k) passes.
            "insert-only" has a stretch of at most 2k + 1, takes one pass, and refuses deletions.
        eps: Weights within a factor of 1 + eps form a class, and are treated as equal. That can
            multiply the stretch by 1 + eps, so a smaller value gives a tighter stretch and more
            edges.
        sketch_columns: The number of independent columns in each l0 sampler, from 1 to 64. Each
            further column makes a failure to decode about nine times rarer.
        {shared_args}

    Returns:
        A PCollection of WeightedEdge(src, dst, weight), with the original weights.

    Raises:
        {shared_raises}

    References:
        Kapralov and Woodruff, "Spanners and Sparsifiers in Dynamic Streams", PODC 2014, Algorithms
            1 and 2, for "two-pass".
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs", PODS
            2012, section 5, for "baswana-sen" and "contraction".
        Feigenbaum, Kannan, McGregor, Suri and Zhang, "Graph Distances in the Streaming Model", SODA
            2005, Figure 1, for "insert-only".
    """

    _ROW_TYPE = WeightedEdge
    _CHECKED_AS = "spanner"
    _PREFERS_WHOLE_GRAPH = False

    def _stages(self) -> Sequence[Stage]:
        return self._spanner_stages(bounds.spanner_of, self.method, self.k, self.eps)


@dataclass(eq=False)
class AdditiveSpanner(Query):
    """Computes an additive spanner: a sparse subgraph in which paths are only a few hops longer.

    No shortest path grows by more than `additive` hops, which `with_summary()` reports. For n
    vertices, that is about n / d or less. The guarantee is about hops, whatever the weights.

    It takes one pass and accepts deletions. It needs the global window, or fixed or sliding
    windows, with no trigger and no allowed lateness.

    {input}

    Example:
        edges = updates | gs.AdditiveSpanner(d=30)

    Args:
        d: The spanner has at most d * n edges, and uses as many of those as the sketch can recover.
            A vertex of degree at most d keeps all its edges. At least 2.
        {shared_args}

    Returns:
        A PCollection of WeightedEdge(src, dst, weight), with the original weights.

    Raises:
        {shared_raises}

    References:
        Kapralov and Woodruff, "Spanners and Sparsifiers in Dynamic Streams", PODC 2014, Algorithm
            3.
    """

    d: int

    _ROW_TYPE = WeightedEdge
    _CHECKED_AS = "spanner"

    def _stages(self) -> Sequence[Stage]:
        d = checked_integer("d", self.d, 2, MAX_K)
        return additive_spanner.stages(d, **self._sketch_arguments)


@dataclass(eq=False)
class Distances(_SpannerQuery):
    """Computes lower and upper bounds on the distances between given pairs of vertices.

    The length of an edge is its weight. If the first pass recovers every edge, which it usually
    does up to a degree of 50 or more, the bounds are equal and the summary's `stretch` is 1.

    The method "expanders" works with any windows and triggers. "spanner" needs the global window,
    or fixed or sliding windows, with no trigger and no allowed lateness.

    {input}

    Example:
        bounds = updates | gs.Distances([("ann", "bob"), ("ann", "cy")])

    Args:
        pairs: Pairs of vertex ids, as tuples or as an Arrow table with the columns src and dst.
        method: "spanner" measures distances in a spanner, and takes up to two passes. "expanders"
            takes one pass and gives wider bounds; k, eps, weighted and sketch_columns do not apply
            to it. Both accept deletions.
        k: Trades the size of the spanner for accuracy, from 2 to 32. Its stretch is below 2^k.
        eps: Weights within a factor of 1 + eps form a class, and are treated as equal. That can
            multiply the stretch by 1 + eps, so a smaller value gives a tighter stretch and more
            edges.
        weighted: Whether to use the weights. Otherwise distances are in hops.
        sketch_columns: The number of independent columns in each l0 sampler, from 1 to 64. Each
            further column makes a failure to decode about nine times rarer.
        {shared_args}

    Returns:
        A PCollection of PairDistance(src, dst, lower, upper). The bounds are infinite if there is
        no path, and None if an id is not a vertex of the graph.

    Raises:
        {shared_raises}

    References:
        Kapralov and Woodruff, "Spanners and Sparsifiers in Dynamic Streams", PODC 2014, Algorithms
            1 and 2, for "spanner".
        Filtser, Kapralov and Makarov, "Expander Decomposition in Dynamic Streams", ITCS 2023,
            Theorem 7, for "expanders".
    """

    pairs: Batch | Iterable[Any]
    _: KW_ONLY
    method: DistanceMethod = "spanner"
    k: int = DEFAULT_SPANNER_K
    eps: float = DEFAULT_SPANNER_EPS
    weighted: bool = True

    _ROW_TYPE = PairDistance

    def __post_init__(self) -> None:
        self.pairs = bounds.checked_pairs(self.pairs)
        super().__post_init__()

    def _stages(self) -> Sequence[Stage]:
        check_choice("method", self.method, DistanceMethod)
        if self.method == "expanders":
            unused = "k", "eps", "weighted", "sketch_columns"
            self._refuse_unused(*unused, reason="for the method 'expanders'")
            from_hierarchy = partial(bounds.distances_of, self.pairs)
            return distance_hierarchy.stages(from_hierarchy, **self._sketch_arguments)
        answer = partial(bounds.spanner_distances_of, self.pairs)
        if self.weighted:
            return self._spanner_stages(answer, "two-pass", self.k, self.eps)
        self._refuse_unused("eps", reason="without weights")
        return self._spanner_stages(answer, "two-pass", self.k, weighted=False)


class Diameter(_SpannerMethodQuery):
    """Computes bounds on the diameter: the longest distance within any connected component.

    Distances are measured in a spanner, and the length of an edge is its weight. The bounds differ
    by a factor of at most twice the stretch. If the first pass recovers every edge, the stretch is
    1 and the bounds are equal, unless that would take too many shortest-path searches.

    The method "insert-only" works with any windows and triggers. The others need the global window,
    or fixed or sliding windows, with no trigger and no allowed lateness.

    {input}

    Example:
        bounds = updates | gs.Diameter(k=2)

    Args:
        k: Trades size for accuracy, from 2 to 32. The spanner has at most about n^(1 + 1/k) edges
            per weight class, for n vertices.
        method: How the spanner is built, which decides its stretch and the number of passes. See
            `Spanner`.
        eps: Weights within a factor of 1 + eps form a class, and are treated as equal. That can
            multiply the stretch by 1 + eps, so a smaller value gives a tighter stretch and more
            edges.
        sketch_columns: The number of independent columns in each l0 sampler, from 1 to 64. Each
            further column makes a failure to decode about nine times rarer.
        {shared_args}

    Returns:
        A PCollection with one Bounds(lower, upper) per graph.

    Raises:
        {shared_raises}

    References:
        Feigenbaum, Kannan, McGregor, Suri and Zhang, "Graph Distances in the Streaming Model", SODA
            2005, section 2.2.
    """

    _ROW_TYPE = Bounds

    def _stages(self) -> Sequence[Stage]:
        return self._spanner_stages(bounds.diameter_of, self.method, self.k, self.eps)


@dataclass(eq=False)
class Girth(_SpannerQuery):
    """Computes bounds on the girth: the number of edges in the shortest cycle.

    The bounds are equal if the first pass recovers every edge, or if the girth is above 2^k.
    Weights and multiplicities are not used.

    It takes up to two passes and accepts deletions. It needs the global window, or fixed or sliding
    windows, with no trigger and no allowed lateness.

    {input}

    Example:
        bounds = updates | gs.Girth(k=2)

    Args:
        k: Trades the size of the spanner for accuracy, from 2 to 32. Its stretch is below 2^k.
        sketch_columns: The number of independent columns in each l0 sampler, from 1 to 64. Each
            further column makes a failure to decode about nine times rarer.
        {shared_args}

    Returns:
        A PCollection with one Bounds(lower, upper) per graph. The girth of a forest is infinite.

    Raises:
        {shared_raises}

    References:
        Feigenbaum, Kannan, McGregor, Suri and Zhang, "Graph Distances in the Streaming Model", SODA
            2005, section 2.2.
    """

    k: int = DEFAULT_SPANNER_K

    _ROW_TYPE = Bounds

    def _stages(self) -> Sequence[Stage]:
        return self._spanner_stages(bounds.girth_of, "two-pass", self.k, weighted=False)


@dataclass(eq=False)
class BreadthFirstLayers(Query):
    """Runs a breadth-first search: finds the vertices within `depth` hops of `source`.

    The distances are exact. Each hop takes one pass, and deletions are accepted. It needs the
    global window, or fixed or sliding windows, with no trigger and no allowed lateness.

    {input}

    Example:
        near = updates | gs.BreadthFirstLayers("ann", depth=3)

    Args:
        source: The id of the vertex to start from. If it is not a vertex of the graph, the job
            fails in the global window; any other window just has no rows.
        depth: The largest number of hops, from 0 to 100.
        {shared_args}

    Returns:
        A PCollection of VertexDistance(vertex, distance), with the distance in hops.

    Raises:
        {shared_raises}

    References:
        Feigenbaum, Kannan, McGregor, Suri and Zhang, "Graph Distances in the Streaming Model", SODA
            2005, section 3.1.
    """

    source: Any
    depth: int

    _ROW_TYPE = VertexDistance
    _needs_source = True
    """Whether a graph without the source is an error. `_answer` sets it from the windowing."""

    def _stages(self) -> Sequence[Stage]:
        # The id is checked and converted to Arrow in the same way as the ids of a pair.
        pair = bounds.checked_pairs([(self.source, self.source)])
        source = pair.column(0).combine_chunks()
        depth = checked_integer("depth", self.depth, 0, MAX_DEPTH)
        return BreadthFirst(source, depth, self._needs_source, **self._sketch_arguments).stages()

    def _answer(self, updates: beam.PCollection[Any], row_type: type | None) -> tuple[Any, Any]:
        self._needs_source = is_global(updates)
        return super()._answer(updates, row_type)
