"""A finished spanner with its stretch, put together from the spanners of the weight classes.

Each weight class has a spanner of its own (Kapralov and Woodruff, Remark 14). Their union is
pruned, since most edges of a heavy class have a short detour through the lighter classes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.graphs.distance.pruning import pruned
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Floats
from beam_graphsketch.sketches.edge_encoding import payloads_of
from beam_graphsketch.sketches.iblt.placement import classes_of, lightest_of


class SpannerResult(NamedTuple):
    """A subgraph in which no distance is more than `stretch` times that in the whole graph."""

    graph: Graph
    stretch: float
    is_whole: bool = False
    """Whether the spanner is known to have every edge of the graph."""

    @classmethod
    def whole(cls, graph: Graph) -> "SpannerResult":
        """Returns the graph as its own spanner."""
        return cls(graph.lightest(), 1, is_whole=True)

    @classmethod
    def of(
        cls, graph: Graph, hops: int, class_width: int, allowances: Floats | float = 1
    ) -> "SpannerResult":
        """Prunes the union of the classes' spanners, without adding to their stretch.

        Let no edge weigh more than `spread` times the least weight of its class. An edge is pruned
        only if it has a detour of at most its allowance times that much. So the path that replaces
        an omitted edge is still at most `hops * spread` times the least weight of their class.

        Args:
            graph: The union. It joins the ends of every omitted edge by a path within its class.
            hops: The stretch without weights. The allowances on such a path add up to at most this,
                and no single allowance is larger.
            class_width: The width of the weight classes.
            allowances: For each edge, how many of those hops its detour may use; at least 1.
        """
        classes = classes_of(payloads_of(graph.weights), class_width)
        least_weights = lightest_of(classes, class_width)
        spread = float((graph.weights / least_weights).max(initial=1))
        has_lighter_class = least_weights > least_weights.min(initial=np.inf)
        if has_lighter_class.any():
            with np.errstate(over="ignore"):
                longest_detours = allowances * spread * least_weights
                kept = pruned(graph, np.where(has_lighter_class, longest_detours, 0))
            if (kept.weights == 1).all():
                # Weights that are all 1 would say that distances are whole numbers, and a lower
                # bound would be rounded up. One edge of another weight says that they are not.
                kept = Graph.union(graph.size, [kept, _lightest_other(graph, kept)])
            graph = kept
        # Without weights, the stretch in the summary stays an integer.
        stretch = hops if spread == 1 else hops * spread
        return cls(graph.lightest(), stretch)


def _lightest_other(graph: Graph, kept: Graph) -> Graph:
    """The lightest edge of `graph` between two vertices that `kept` does not join, if any."""
    pairs, kept_pairs = (
        np.minimum(one.src, one.dst) * graph.size + np.maximum(one.src, one.dst)
        for one in (graph, kept)
    )
    others = graph.where(~np.isin(pairs, kept_pairs))
    return others.where(np.argsort(others.weights)[:1])


Answer = Callable[[PassContext[Any], SpannerResult], Any]
"""Turns a spanner into the result of a query. The module `bounds` has these functions."""
