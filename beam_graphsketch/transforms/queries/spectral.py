"""The query for a spectral sparsifier, which preserves cuts and effective resistances."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from beam_graphsketch.algorithms.framework.stages import Stage
from beam_graphsketch.algorithms.sampling.sample_size import SpectralSampleSize
from beam_graphsketch.algorithms.sparsifiers import spectral
from beam_graphsketch.algorithms.sparsifiers.spectral_by_spanners import SpectralBySpanners
from beam_graphsketch.graphs.results.types import WeightedEdge
from beam_graphsketch.parameters import DEFAULT_EPS, Oversampling, SpectralMethod, check_choice
from beam_graphsketch.transforms.queries.base import Query


@dataclass(eq=False)
class SpectralSparsifier(Query):
    """Computes a spectral sparsifier: a reweighted subgraph with nearly the same Laplacian.

    For every vector x, the quadratic form x'Lx stays within a factor of 1 +- eps, and so do cuts
    and eigenvalues. In the Laplacian L, an edge counts with its multiplicity times its weight. A
    graph that is too sparse to shrink is returned whole, and the summary's `note` says so.

    It accepts deletions, and takes two passes, or one if the first holds every edge. It needs the
    global window, or fixed or sliding windows, with no trigger and no allowed lateness.

    {input}

    Example:
        edges = updates | gs.SpectralSparsifier(eps=0.3)

    Args:
        eps: The relative error, from 0.001 to below 1.
        method: "resistance" samples edges by their effective resistances. "spanners" is Kapralov
            and Woodruff's own construction, which takes far more time and memory.
        oversampling: A factor on the number of edges that are sampled. The default number is
            calibrated by experiment; "proved" samples as many as the proof needs, which is far
            more.
        rescale: Whether to rescale the sampled edges so that the weighted degrees match the
            graph's. Without this, up to five times as many edges are kept.
        {shared_args}

    Returns:
        A PCollection of WeightedEdge(src, dst, weight).

    Raises:
        {shared_raises}

    References:
        Kapralov and Woodruff, "Spanners and Sparsifiers in Dynamic Streams", PODC 2014: Theorem 7,
            which is due to Spielman and Srivastava, for "resistance", and Algorithms 4 to 6 for
            "spanners".
    """

    eps: float = DEFAULT_EPS
    _: KW_ONLY
    method: SpectralMethod = "resistance"
    oversampling: Oversampling = 1.0
    rescale: bool = True

    _ROW_TYPE = WeightedEdge
    _CHECKED_AS = "spectral"

    def _stages(self) -> Sequence[Stage]:
        check_choice("method", self.method, SpectralMethod)
        if self.method == "spanners":
            sample_size = SpectralSampleSize(self.eps, self.oversampling, self.rescale)
            return SpectralBySpanners(sample_size, **self._sketch_arguments).stages()
        return spectral.stages(self.eps, self.oversampling, self.rescale, **self._sketch_arguments)
