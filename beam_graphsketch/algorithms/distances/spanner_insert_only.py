"""A spanner of a log without deletions, in one pass.

Source: Feigenbaum, Kannan, McGregor, Suri and Zhang, Figure 1 and Theorem 2.2, with k as their t.
Guarantee: a stretch of 4 * (k // 2) + 1, at most 2k + 1, times 1 + eps if there are weights.
Space: about k * n**(1 + 1/k) edges for each class of weight, and for each large shard of the log.

An edge that has been kept stays, since others may have been dropped for it: to judge it again after
a merge would multiply the stretch. Small shards pass their edges on without judging them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from beam_graphsketch.algorithms.distances.spanner_result import Answer, SpannerResult
from beam_graphsketch.algorithms.distances.weight_classes import Nodes
from beam_graphsketch.algorithms.framework.insert_only_store import EdgeStore
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.graphs.distance.spanner_labels import spanning_edges
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.runtime.jit import Word
from beam_graphsketch.sketches.edge_encoding import payloads_of
from beam_graphsketch.sketches.iblt.placement import class_width, classes_of


class SpannerStore(EdgeStore):
    """The edges that were kept are those with a `drawn` weight."""

    TAG = b"GSSP"
    _FOR_DELETIONS = "the method 'two-pass', or 'baswana-sen'"

    def __init__(self, k: int, eps: float, seed: int) -> None:
        super().__init__(seed, counts_copies=False)
        self._k = k
        self._eps = eps

    @property
    def parameters(self) -> dict[str, Any]:
        return {"k": self._k, "eps": self._eps, "seed": self._seed}

    def _pick(self, held: Sample, new: Sample, salt: Word) -> Sample:
        # The labels are not stored. The edges that were kept go first, and give them again.
        both = Sample.union(held.graph.size, [held, new])
        graph, drawn = both.where(np.argsort(both.drawn == 0, kind="stable"))
        classes = classes_of(payloads_of(graph.weights), class_width(self._eps))
        top = self._k // 2
        nodes = Nodes(self.held.ids.keys, np.append(graph.src, graph.dst), np.tile(classes, 2))
        selected = [nodes.sampled(level / self._k) for level in range(1, top + 1)]
        ends = nodes.of(graph.src, classes), nodes.of(graph.dst, classes)
        graph = graph.where(spanning_edges(np.sum(selected, axis=0), top, *ends) | (drawn > 0))
        return Sample(graph, graph.weights)

    def whole_graph(self) -> Graph | None:
        """All edges of the log, or None unless it is certain that no shard has dropped one.

        A dropped edge is missing from the total weight, and weighs over half as much as some edge
        of its class that was kept.
        """
        _, degrees, edges = self.concatenated()
        graph = self._numbered(edges)[0].graph
        with np.errstate(over="ignore", invalid="ignore"):
            total = degrees.sum() / 2
            rounding = total * self._mentions * np.finfo(float).eps
            most_dropped = total - graph.weights.sum() + rounding
        return graph if most_dropped < graph.weights.min(initial=np.inf) / 2 else None


def stages(
    k: int, eps: float, answer: Answer, seed: int, prefers_whole: bool = False
) -> list[Stage]:
    """With `prefers_whole`, `answer` gets the graph itself if no edge has been dropped yet."""

    def decode(context: PassContext[Any], stores: Sequence[SpannerStore]) -> Any:
        whole = stores[0].whole_graph() if prefers_whole else None
        if whole is not None:
            return answer(context, SpannerResult.whole(whole))
        graph = stores[0].prune().graph
        return answer(context, SpannerResult.of(graph, 4 * (k // 2) + 1, class_width(eps)))

    return [Stage(SpannerStore(k, eps, seed), decode)]
