"""Bounds on distances, on the diameter and on the girth, from a spanner.

Where the first pass gives every edge, the spanner is the graph itself, and its stretch is 1.

Source: Feigenbaum, Kannan, McGregor, Suri and Zhang, section 2.2.
Guarantee: the true figure lies between the bounds.
Passes and space: those of the spanner.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.connectivity.certificate_queries import sizes_of
from beam_graphsketch.algorithms.distances.spanner_result import SpannerResult
from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.graphs.distance import shortest_paths
from beam_graphsketch.graphs.distance.girth import girth
from beam_graphsketch.graphs.results.tables import plain, subgraph_of
from beam_graphsketch.graphs.results.types import Result, Subgraph
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex
from beam_graphsketch.sketches.ingest.updates import (
    Batch,
    checked_updates,
    detached,
    table_of_rows,
    undictionaried,
)

BoundsOf = Callable[[Integers, Integers], tuple[Floats, Floats]]
"""Lower and upper bounds on the distance of each pair of vertices, given by their numbers."""


class Bounds(NamedTuple):
    """The true figure is at least `lower` and at most `upper`."""

    lower: float
    upper: float


class PairDistance(NamedTuple):
    """Bounds on a distance: infinite if there is no path, and None if an id is no vertex."""

    src: Any
    dst: Any
    lower: float | None
    upper: float | None


class SpannerBounds:
    """Bounds on the distances between numbered vertices."""

    def __init__(self, spanned: SpannerResult) -> None:
        self._spanned = spanned
        self._adjacency = spanned.graph.adjacency()
        self._roots = spanned.graph.components()
        self._is_in_hops = (spanned.graph.weights == 1).all()

    def __call__(self, src: Integers, dst: Integers) -> tuple[Floats, Floats]:
        upper = np.full(len(src), np.inf)
        rows = self._roots[src] == self._roots[dst]
        upper[rows] = shortest_paths.distances(
            self._adjacency, self._spanned.graph.weights, src[rows], dst[rows]
        )
        return self.lower(upper), upper

    def lower(self, upper: Any) -> Any:
        """The least that a distance can be which is `upper` in the spanner."""
        lower = upper / self._spanned.stretch
        return np.ceil(lower) if self._is_in_hops else lower


def checked_pairs(pairs: Batch | Iterable[Any]) -> pa.Table:
    table = detached(pairs) if isinstance(pairs, Batch) else table_of_rows(list(pairs))
    return checked_updates(table).select(["src", "dst"])


def table_of_bounds(vertices: VertexIndex, bounds: BoundsOf, pairs: pa.Table) -> pa.Table:
    """The rows of `PairDistance`, in the order of the pairs."""
    src, dst = (vertices.numbers_of(column) for column in pairs.columns)
    is_known = np.minimum(src, dst) >= 0
    values = np.zeros((2, len(pairs)))
    values[:, is_known] = bounds(src[is_known], dst[is_known])
    ends = map(undictionaried, pairs.columns)
    columns = [*ends, *(pa.array(row, mask=~is_known) for row in values)]
    return plain(pa.table(columns, PairDistance._fields))


def spanner_of(context: PassContext[Any], spanned: SpannerResult) -> Subgraph:
    return subgraph_of(context.vertices, spanned.graph, _summary(context, spanned))


def distances_of(
    pairs: pa.Table, context: PassContext[Any], bounds: BoundsOf, stretch: float
) -> Result:
    table = table_of_bounds(context.vertices, bounds, pairs)
    unreachable = int(np.isinf(table["upper"].fill_null(0).to_numpy()).sum())
    counts = {"pairs": len(table), "unreachable": unreachable, "unknown": table["upper"].null_count}
    return Result(table, context.summary | {"stretch": stretch} | counts)


def spanner_distances_of(
    pairs: pa.Table, context: PassContext[Any], spanned: SpannerResult
) -> Result:
    return distances_of(pairs, context, SpannerBounds(spanned), spanned.stretch)


def diameter_of(context: PassContext[Any], spanned: SpannerResult) -> Result:
    lower, upper = shortest_paths.diameter_bounds(spanned.graph, wants_exact=spanned.stretch == 1)
    figures = _summary(context, spanned) | sizes_of(spanned.graph.components())
    return _bounded(figures, SpannerBounds(spanned).lower(lower), upper)


def girth_of(context: PassContext[Any], spanned: SpannerResult) -> Result:
    """An edge that the spanner left out closes a cycle with the path that stands in for it."""
    upper = girth(spanned.graph)
    if spanned.is_whole:
        return _bounded(_summary(context, spanned), upper, upper)
    if not context.summary["negative_edges"]:  # or else it may be whole after all
        upper = min(upper, spanned.stretch + 1)
    return _bounded(_summary(context, spanned), 3, upper)


def _summary(context: PassContext[Any], spanned: SpannerResult) -> dict[str, Any]:
    return context.summary | {"stretch": spanned.stretch}


def _bounded(summary: dict[str, Any], lower: float, upper: float) -> Result:
    bounds = Bounds(float(lower), float(upper))._asdict()
    return Result(pa.Table.from_pylist([bounds]), summary | bounds)
