"""The queries about cuts inside clusters: power cut sparsifier and expander decomposition."""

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
    """Computes a power cut sparsifier: a reweighted subgraph that preserves cuts in clusters.

    Take any partition of the vertices that is chosen without looking at the result. The error in
    each cut of each cluster is then at most delta times the cut's capacity plus eps times its
    volume. The capacity of an edge is its multiplicity times its weight. The volume of a set is the
    total capacity at its vertices in the whole graph.

    A graph that is too sparse to shrink is returned whole, and the summary's `note` says so.
    Deletions are accepted. It takes one pass, and works with any windows and triggers.

    {input}

    Example:
        edges = updates | gs.PowerCutSparsifier(eps=0.2, delta=0.3)

    Args:
        eps: The additive error, as a fraction of the volume, from 0.001 to below 1.
        delta: The multiplicative error, in the same range.
        oversampling: A factor on the number of edges that are sampled. The default number is
            calibrated by experiment; "proved" samples as many as the proof needs, which is far
            more.
        {shared_args}

    Returns:
        A PCollection of WeightedEdge(src, dst, weight).

    Raises:
        {shared_raises}

    References:
        Filtser, Kapralov and Makarov, "Expander Decomposition in Dynamic Streams", ITCS 2023,
            Theorem 4.
    """

    eps: float = DEFAULT_EPS
    _: KW_ONLY
    delta: float = DEFAULT_DELTA
    oversampling: Oversampling = 1.0

    _ROW_TYPE = WeightedEdge
    _CHECKED_AS = "power"

    def _stages(self) -> Sequence[Stage]:
        return power_cut.stages(
            self.eps, self.delta, oversampling=self.oversampling, **self._sketch_arguments
        )


@dataclass(eq=False)
class ExpanderDecomposition(Query):
    """Computes an expander decomposition: well-connected clusters with few edges between them.

    At most a fraction eps of the total capacity lies between clusters, and no cluster has a sparse
    cut inside it. The capacity of an edge is its multiplicity times its weight. The summary has the
    number of `clusters`, the `cut_fraction` that lies between them, and the lowest `conductance` of
    any.

    Deletions are accepted. It takes one pass, and works with any windows and triggers.

    {input}

    Example:
        clusters = updates | gs.ExpanderDecomposition(eps=0.1)

    Args:
        eps: The largest fraction of the capacity that may be cut, from 0.001 to below 1.
        check: A partition to measure instead of finding one: a mapping from vertex to cluster, or
            an Arrow table with these two columns. It must cover the graph's vertices, and may have
            others. The summary's `within_eps` says whether it cuts at most eps.
        oversampling: A factor on the number of edges that are sampled per vertex.
        {shared_args}

    Returns:
        A PCollection of VertexCluster(vertex, cluster, conductance). A cluster is labelled by its
        smallest id, and `conductance` is a lower bound on the conductance of that cluster.

    Raises:
        {shared_raises}

    References:
        Filtser, Kapralov and Makarov, "Expander Decomposition in Dynamic Streams", ITCS 2023,
            sections 2.1 and 2.2.
    """

    eps: float = DEFAULT_EPS
    _: KW_ONLY
    check: Clustering | None = field(default=None, repr=False)
    oversampling: float = 1.0

    _ROW_TYPE = VertexCluster
    _CHECKED_AS = "expanders"

    def _stages(self) -> Sequence[Stage]:
        return decomposition.stages(
            self.eps, self.check, oversampling=self.oversampling, **self._sketch_arguments
        )
