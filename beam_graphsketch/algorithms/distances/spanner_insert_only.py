"""A spanner of a log without deletions, in one pass.

Source: Feigenbaum, Kannan, McGregor, Suri and Zhang, Figure 1 and Theorem 2.2, with k as their t.
Guarantee: the stretch is 4 * (k // 2) + 1, which is at most 2k + 1. Weights multiply it by at most
1 + eps.
Passes: one.
Space: about k * n**(1 + 1/k) edges per weight class, for each large bundle of the log.

An edge that has been kept stays for good, since other edges may have been dropped because of it.
Testing it again after a merge would multiply the stretch. The accumulators of small bundles hand
on their edges untested.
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
    """An accumulator that keeps the edges of a spanner.

    An edge with a positive `drawn` weight has been tested and kept. The others are still untested.
    """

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
        # The paper's vertex labels are not stored. Streaming the kept edges first rebuilds them.
        both = Sample.union(held.graph.size, [held, new])
        graph, drawn = both.where(np.argsort(both.drawn == 0, kind="stable"))
        was_kept = drawn > 0

        classes = classes_of(payloads_of(graph.weights), class_width(self._eps))
        nodes = Nodes(self.held.ids.keys, np.append(graph.src, graph.dst), np.tile(classes, 2))
        top_level = self._k // 2
        is_center = [nodes.sampled(level / self._k) for level in range(1, top_level + 1)]
        center_levels = np.sum(is_center, axis=0)
        src = nodes.of(graph.src, classes)
        dst = nodes.of(graph.dst, classes)
        kept = graph.where(spanning_edges(center_levels, top_level, src, dst) | was_kept)
        return Sample(kept, kept.weights)

    def whole_graph(self) -> Graph | None:
        """Returns all edges of the log if it is certain that none was dropped, and otherwise None.

        The degrees count every edge, so a dropped edge shows as missing weight. It weighs over half
        as much as some kept edge of its class, which tells it apart from a rounding error.
        """
        _, degrees, edges = self.concatenated()
        sample, _ = self._numbered(edges)
        graph = sample.graph
        with np.errstate(over="ignore", invalid="ignore"):
            total_weight = degrees.sum() / 2
            rounding_error = total_weight * self._endpoint_count * np.finfo(float).eps
            most_dropped = total_weight - graph.weights.sum() + rounding_error
        return graph if most_dropped < graph.weights.min(initial=np.inf) / 2 else None


def stages(
    k: int, eps: float, answer: Answer, seed: int, prefers_whole: bool = False
) -> list[Stage]:
    """Returns the one stage, whose result is what `answer` makes of the spanner.

    With `prefers_whole`, `answer` gets the graph itself if no edge has been dropped yet.
    """

    def decode(context: PassContext[Any], stores: Sequence[SpannerStore]) -> Any:
        store = stores[0]
        whole = store.whole_graph() if prefers_whole else None
        if whole is not None:
            return answer(context, SpannerResult.whole(whole))
        stretch = 4 * (k // 2) + 1
        return answer(context, SpannerResult.of(store.prune().graph, stretch, class_width(eps)))

    return [Stage(SpannerStore(k, eps, seed), decode)]
