"""Cuts inside clusters: the power cut sparsifier and the expander decomposition.

Each takes the input of `ConnectedComponents` and its arguments seed, negative, semantics,
representation, blocks, memory_budget and batched. An edge's capacity is multiplicity times weight,
and the volume of a set is the capacity at its vertices in the whole graph.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

from beam_graphsketch.algorithms.expanders import decomposition
from beam_graphsketch.algorithms.expanders.decomposition import VertexCluster
from beam_graphsketch.algorithms.expanders.user_partition import Clustering
from beam_graphsketch.algorithms.framework.stages import Stage
from beam_graphsketch.algorithms.sparsifiers import power_cut
from beam_graphsketch.graphs.results.types import WeightedEdge
from beam_graphsketch.parameters import DEFAULT_DELTA, DEFAULT_EPS, Oversampling
from beam_graphsketch.transforms.queries.base import Query


@dataclass(eq=False)
class PowerCutSparsifier(Query):
    """Yields `WeightedEdge(src, dst, weight)` for fewer edges that keep the cuts inside clusters.

    For any partition that is chosen without looking at the result, each cut of each cluster is off
    by at most delta times its capacity plus eps times its volume. A graph too sparse to shrink is
    returned whole, and the summary's `note` says so. It takes one pass, with deletions and with any
    windows and triggers.

    Args:
        eps: The additive error, as a share of the volume; from 0.001 to below 1.
        delta: The multiplicative error, in the same range.
        oversampling: A factor on the calibrated number of edges, or "proved".
    """

    eps: float = DEFAULT_EPS
    _: KW_ONLY
    delta: float = DEFAULT_DELTA
    oversampling: Oversampling = 1.0

    _ROW_TYPE = WeightedEdge
    _CHECKED_AS = "power"

    def _stages(self) -> Sequence[Stage]:
        return power_cut.stages(
            self.eps, self.delta, oversampling=self.oversampling, **self._sketching
        )


@dataclass(eq=False)
class ExpanderDecomposition(Query):
    """Yields `VertexCluster(vertex, cluster, conductance)` for clusters with no sparse cut inside.

    A cluster is labelled by its smallest id, and `conductance` is a lower bound on its own. The
    summary has the number of `clusters`, the `cut_fraction` of the capacity that lies between them,
    and the least `conductance`. It takes one pass, with deletions, in fixed or sliding windows;
    with `check`, in any windows and with any triggers.

    Args:
        eps: The largest share of the capacity that may be cut, from 0.001 to below 1.
        check: Measure this partition instead of finding one: a mapping from vertex to cluster, or
            an Arrow table with these two columns. It must cover the graph's vertices, and may have
            others. The summary's `within_eps` says whether it cuts at most eps.
        oversampling: A factor on the number of edges that each vertex draws.
    """

    eps: float = DEFAULT_EPS
    _: KW_ONLY
    check: Clustering | None = field(default=None, repr=False)
    oversampling: float = 1.0

    _ROW_TYPE = VertexCluster
    _CHECKED_AS = "expanders"

    def _stages(self) -> Sequence[Stage]:
        return decomposition.stages(
            self.eps, self.check, oversampling=self.oversampling, **self._sketching
        )
