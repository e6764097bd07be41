"""Answers queries from a spanner: bounds on distances, on the diameter and on the girth.

A distance in the spanner is an upper bound, and dividing it by the stretch gives a lower bound. If
the first pass recovers every edge, the spanner is the graph itself and its stretch is 1.

Source: Feigenbaum, Kannan, McGregor, Suri and Zhang, section 2.2.
Guarantee: the true value lies between the bounds.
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
    dictionary_decoded,
    table_of_rows,
)

BoundsOf = Callable[[Integers, Integers], tuple[Floats, Floats]]
"""Maps the vertex numbers `src` and `dst` to lower and upper bounds on each pair's distance."""

# A graph has no loops, and parallel edges do not count as a cycle.
_SHORTEST_CYCLE = 3


class Bounds(NamedTuple):
    """The true value is at least `lower` and at most `upper`."""

    lower: float
    upper: float


class PairDistance(NamedTuple):
    """Bounds on the distance between `src` and `dst`.

    Both bounds are infinite if there is no path, and None if one of the ids is not a vertex.
    """

    src: Any
    dst: Any
    lower: float | None
    upper: float | None


class SpannerBounds:
    """A `BoundsOf` that searches for shortest paths in a spanner."""

    def __init__(self, spanner: SpannerResult) -> None:
        self._spanner = spanner
        self._adjacency = spanner.graph.adjacency()
        self._components = spanner.graph.components()
        self._is_unweighted = bool((spanner.graph.weights == 1).all())
        self._lengths = np.require(spanner.graph.weights, requirements=["C", "W"])

    def __call__(self, src: Integers, dst: Integers) -> tuple[Floats, Floats]:
        upper = np.full(len(src), np.inf)
        is_connected = self._components[src] == self._components[dst]
        upper[is_connected] = shortest_paths.distances(
            self._adjacency, self._lengths, src[is_connected], dst[is_connected]
        )
        return self.lower(upper), upper

    def lower(self, in_spanner: Any) -> Any:
        """Returns the least true distance that is possible for a given distance in the spanner."""
        return _least_distance(in_spanner, self._spanner.stretch, self._is_unweighted)


def _least_distance(in_spanner: Any, stretch: float, is_unweighted: bool) -> Any:
    return np.ceil(in_spanner / stretch) if is_unweighted else in_spanner / stretch


def checked_pairs(pairs: Batch | Iterable[Any]) -> pa.Table:
    """Validates a user's pairs of ids, and returns them as the columns `src` and `dst`."""
    table = detached(pairs) if isinstance(pairs, Batch) else table_of_rows(list(pairs))
    return checked_updates(table, allows_zero_weight=True).select(["src", "dst"])


def table_of_bounds(vertices: VertexIndex, bounds: BoundsOf, pairs: pa.Table) -> pa.Table:
    """Returns a table with the columns of `PairDistance`, in the order of the pairs."""
    src = vertices.numbers_of(pairs["src"])
    dst = vertices.numbers_of(pairs["dst"])
    is_known = np.minimum(src, dst) >= 0
    lower = np.zeros(len(pairs))
    upper = np.zeros(len(pairs))
    lower[is_known], upper[is_known] = bounds(src[is_known], dst[is_known])
    columns = [
        dictionary_decoded(pairs["src"]),
        dictionary_decoded(pairs["dst"]),
        pa.array(lower, mask=~is_known),
        pa.array(upper, mask=~is_known),
    ]
    return plain(pa.table(columns, PairDistance._fields))


def spanner_of(context: PassContext[Any], spanner: SpannerResult) -> Subgraph:
    """Returns the spanner itself as a query's result, with the ids of its vertices."""
    return subgraph_of(context.vertices, spanner.graph, _summary(context, spanner))


def distances_of(
    pairs: pa.Table, context: PassContext[Any], bounds: BoundsOf, stretch: float
) -> Result:
    """Bounds the distance of each pair, and counts in the summary those that have no distance."""
    table = table_of_bounds(context.vertices, bounds, pairs)
    unreachable = int(np.isinf(table["upper"].fill_null(0).to_numpy()).sum())
    counts = {"pairs": len(table), "unreachable": unreachable, "unknown": table["upper"].null_count}
    return Result(table, context.summary | {"stretch": stretch} | counts)


def spanner_distances_of(
    pairs: pa.Table, context: PassContext[Any], spanner: SpannerResult
) -> Result:
    """Bounds the distance of each pair by a search in the spanner."""
    return distances_of(pairs, context, SpannerBounds(spanner), spanner.stretch)


def diameter_of(context: PassContext[Any], spanner: SpannerResult) -> Result:
    """Bounds the longest distance within any connected component."""
    lower, upper = shortest_paths.diameter_bounds(spanner.graph, wants_exact=spanner.stretch == 1)
    summary = _summary(context, spanner) | sizes_of(spanner.graph.components())
    is_unweighted = bool((spanner.graph.weights == 1).all())
    return _bounds_result(summary, _least_distance(lower, spanner.stretch, is_unweighted), upper)


def girth_of(context: PassContext[Any], spanner: SpannerResult) -> Result:
    """Bounds the number of edges in the shortest cycle.

    If the spanner left out an edge, that edge and the path that replaces it form a cycle of at most
    `stretch + 1` edges.
    """
    summary = _summary(context, spanner)
    upper = girth(spanner.graph)
    if spanner.is_whole:
        return _bounds_result(summary, upper, upper)
    # If negative edges were ignored, it is not known whether the spanner left out any edge.
    if not context.summary["negative_edges"]:
        upper = min(upper, spanner.stretch + 1)
    return _bounds_result(summary, _SHORTEST_CYCLE, upper)


def _summary(context: PassContext[Any], spanner: SpannerResult) -> dict[str, Any]:
    return context.summary | {"stretch": spanner.stretch}


def _bounds_result(summary: dict[str, Any], lower: float, upper: float) -> Result:
    """Returns a result with one row of `Bounds`, which the summary repeats."""
    bounds = Bounds(float(lower), float(upper))._asdict()
    return Result(pa.Table.from_pylist([bounds]), summary | bounds)
