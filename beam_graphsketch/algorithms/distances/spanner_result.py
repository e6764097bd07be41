"""A finished spanner with its stretch, made from the spanners of the classes of weight.

Each class has a spanner of its own (Kapralov and Woodruff, Remark 14). Their union is pruned, since
a heavy class is mostly spanned by the lighter ones.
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
    graph: Graph
    stretch: float
    is_whole: bool = False
    """Whether it is known to have every edge."""

    @classmethod
    def whole(cls, graph: Graph) -> "SpannerResult":
        """The graph as its own spanner."""
        return cls(graph.lightest(), 1, is_whole=True)

    @classmethod
    def of(cls, graph: Graph, hops: int, width: int, shares: Floats | float = 1) -> "SpannerResult":
        """Prunes the union of the classes' spanners, without adding to their stretch.

        Let no edge weigh more than `spread` times the least weight of its class. An edge is pruned
        only for a detour of at most its share times that much. So the path that stood in for an
        edge left out is still at most `hops * spread` times the least weight of their class.

        Args:
            graph: Has a path for every edge left out, of edges of that edge's class.
            hops: The most that the shares add up to on such a path, and on any single edge.
            width: That of the classes.
            shares: For each edge, at least 1.
        """
        least = lightest_of(classes_of(payloads_of(graph.weights), width), width)
        spread = float((graph.weights / least).max(initial=1))
        has_lighter = least > least.min(initial=np.inf)
        if has_lighter.any():
            with np.errstate(over="ignore"):
                kept = pruned(graph, np.where(has_lighter, shares * spread * least, 0))
            if (kept.weights == 1).all():
                # Weights that are all 1 would say that distances are whole numbers, and a lower
                # bound would be rounded up. One edge of another weight says that they are not.
                kept = Graph.union(graph.size, [kept, _lightest_other(graph, kept)])
            graph = kept
        return cls(graph.lightest(), hops if spread == 1 else hops * spread)


def _lightest_other(graph: Graph, kept: Graph) -> Graph:
    """The lightest edge of `graph` between two vertices that `kept` does not join, if any."""
    pairs, kept_pairs = (
        np.minimum(one.src, one.dst) * graph.size + np.maximum(one.src, one.dst)
        for one in (graph, kept)
    )
    others = graph.where(~np.isin(pairs, kept_pairs))
    return others.where(np.argsort(others.weights)[:1])


Answer = Callable[[PassContext[Any], SpannerResult], Any]
"""Makes a query's result of a spanner."""
