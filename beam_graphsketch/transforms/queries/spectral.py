"""Sparsifiers that keep a graph's Laplacian, and with it all cuts and effective resistances."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from beam_graphsketch.algorithms.framework.stages import Stage
from beam_graphsketch.algorithms.sampling.sample_size import SpectralSampleSize
from beam_graphsketch.algorithms.sparsifiers import spectral
from beam_graphsketch.algorithms.sparsifiers.spectral_by_spanners import BySpanners
from beam_graphsketch.graphs.results.types import WeightedEdge
from beam_graphsketch.parameters import DEFAULT_EPS, Oversampling, SpectralMethod, check_choice
from beam_graphsketch.transforms.queries.base import Query


@dataclass(eq=False)
class SpectralSparsifier(Query):
    """Yields `WeightedEdge(src, dst, weight)` for fewer edges that keep x'Lx within 1 +- eps.

    L is the Laplacian of multiplicity times weight. A graph too sparse to shrink is returned whole,
    and the summary's `note` says so. It takes two passes, with deletions, in the global window or
    in fixed or sliding ones. Other arguments are as for `ConnectedComponents`.

    Args:
        eps: The error, from 0.001 to below 1.
        method: "resistance" samples edges by their effective resistances. "spanners" is Kapralov
            and Woodruff's own construction, and costs far more.
        oversampling: A factor on the calibrated number of edges, or "proved" for the theorem's.
        rescale: Mend the degrees of the sample. Without it up to five times as many are kept.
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
            return BySpanners(sample_size, **self._sketching).stages()
        return spectral.stages(self.eps, self.oversampling, self.rescale, **self._sketching)
