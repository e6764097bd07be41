"""Spanners, and the questions about distances that they answer.

Each takes the input of `ConnectedComponents` and its arguments seed, negative, semantics,
representation, blocks, memory_budget and batched. An edge's length is its weight. Except for the
methods "insert-only" and "expanders" they need the global window, or fixed or sliding ones without
a trigger.
"""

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
class _BySpanner(Query):
    sketch_columns: int = DEFAULT_COLUMNS

    # A question is best answered on the graph itself, if the first pass gives all of it.
    _PREFERS_WHOLE: ClassVar[bool] = True

    def _spanner(
        self, answer: Answer, method: str, k: int, eps: float = 1, weighted: bool = True
    ) -> Sequence[Stage]:
        check_choice("method", method, SpannerMethod)
        options = {"sketch_columns": self.sketch_columns, "weighted": weighted, **self._sketching}
        methods = Spanners(k, eps, answer, prefers_whole=self._PREFERS_WHOLE, **options)
        if method == "insert-only":
            self._refuse_unused("sketch_columns", reason="for the method 'insert-only'")
            return spanner_insert_only.stages(
                methods.k, methods.eps, answer, self.seed, self._PREFERS_WHOLE
            )
        if method == "baswana-sen":
            return methods.baswana_sen()
        return methods.two_pass() if method == "two-pass" else methods.contraction()


@dataclass(eq=False)
class _ByAnySpanner(_BySpanner):
    k: int = DEFAULT_SPANNER_K
    _: KW_ONLY
    method: SpannerMethod = "two-pass"
    eps: float = DEFAULT_SPANNER_EPS


class Spanner(_ByAnySpanner):
    """Yields `WeightedEdge(src, dst, weight)` for few edges that keep distances within a factor.

    That factor is the summary's `stretch`, and it holds for every edge. Edges keep their weights,
    and those that lighter ones already span are left out.

    Args:
        k: From 2 to 32. There are about n ** (1 + 1/k) edges at most, for each class of weight.
        method: "two-pass" (stretch below 2 ** k), "baswana-sen" (2k - 1, in k passes),
            "contraction" (about log2(k) passes) or, without deletions, "insert-only" (2k + 1).
        eps: Weights within 1 + eps are a class, which may add that factor to the stretch.
        sketch_columns: Each further column makes a failure to decode about nine times rarer.
    """

    _ROW_TYPE = WeightedEdge
    _CHECKED_AS = "spanner"
    _PREFERS_WHOLE = False

    def _stages(self) -> Sequence[Stage]:
        return self._spanner(bounds.spanner_of, self.method, self.k, self.eps)


@dataclass(eq=False)
class AdditiveSpanner(Query):
    """Yields `WeightedEdge(src, dst, weight)` for at most d edges per vertex, in one pass.

    No path needs more than the summary's `additive` further hops in them, which is about n / d or
    less. Edges keep their weights, but the promise is about hops. Of the d * n edges that are
    allowed, as many are used as the sketch gives.

    Args:
        d: A vertex with at most this many edges keeps them all; from 2 up.
    """

    d: int

    _ROW_TYPE = WeightedEdge
    _CHECKED_AS = "spanner"

    def _stages(self) -> Sequence[Stage]:
        return additive_spanner.stages(checked_integer("d", self.d, 2, MAX_K), **self._sketching)


@dataclass(eq=False)
class Distances(_BySpanner):
    """Yields `PairDistance(src, dst, lower, upper)` for each of some pairs of ids.

    The bounds are infinite if there is no path, and None if an id is no vertex of the graph. If the
    first pass gives every edge, as a rule up to a degree of 50 or more, they are equal, and the
    summary's `stretch` is 1.

    Args:
        pairs: Tuples, or an Arrow table with the columns src and dst.
        method: "spanner" takes two passes; "expanders" takes one, and gives wider bounds.
        k, eps, sketch_columns: As for `Spanner` with its default method.
        weighted: If False, distances are in hops whatever the weights.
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
            return distance_hierarchy.stages(
                partial(bounds.distances_of, self.pairs), **self._sketching
            )
        answer = partial(bounds.spanner_distances_of, self.pairs)
        if self.weighted:
            return self._spanner(answer, "two-pass", self.k, self.eps)
        self._refuse_unused("eps", reason="without weights")
        return self._spanner(answer, "two-pass", self.k, weighted=False)


class Diameter(_ByAnySpanner):
    """Yields one `Bounds(lower, upper)` on the longest distance within any component.

    They differ by at most twice the stretch, which is 1 if the first pass gives every edge. They
    are then equal, unless that takes too many searches. The arguments are those of `Spanner`.
    """

    _ROW_TYPE = Bounds

    def _stages(self) -> Sequence[Stage]:
        return self._spanner(bounds.diameter_of, self.method, self.k, self.eps)


@dataclass(eq=False)
class Girth(_BySpanner):
    """Yields one `Bounds(lower, upper)` on the number of edges in the shortest cycle.

    The girth is found exactly if the first pass gives every edge, or if it is above 2 ** k. That of
    a forest is infinite. Weights and copies of an edge do not count. It takes two passes.

    Args:
        k, sketch_columns: As for `Spanner`.
    """

    k: int = DEFAULT_SPANNER_K

    _ROW_TYPE = Bounds

    def _stages(self) -> Sequence[Stage]:
        return self._spanner(bounds.girth_of, "two-pass", self.k, weighted=False)


@dataclass(eq=False)
class BreadthFirstLayers(Query):
    """Yields `VertexDistance(vertex, distance)` for each vertex within `depth` hops of `source`.

    The distances are exact, and take a pass each. In the global window a source that is no vertex
    is refused; in other windows it gives no rows.

    Args:
        source: An id.
        depth: From 0 to 100.
    """

    source: Any
    depth: int

    _ROW_TYPE = VertexDistance
    _needs_source = True

    def _stages(self) -> Sequence[Stage]:
        source = bounds.checked_pairs([(self.source, self.source)])[0].combine_chunks()
        depth = checked_integer("depth", self.depth, 0, MAX_DEPTH)
        return BreadthFirst(source, depth, self._needs_source, **self._sketching).stages()

    def _answer(self, updates: beam.PCollection[Any], row_type: type | None) -> tuple[Any, Any]:
        self._needs_source = is_global(updates)
        return super()._answer(updates, row_type)
