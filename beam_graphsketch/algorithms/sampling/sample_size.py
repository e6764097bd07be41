"""How many edges the cut and spectral sparsifiers keep at a given eps.

The constants are calibrated, and docs/cuts.md and docs/spectral.md have the measurements.
"""

import math
from dataclasses import dataclass

from beam_graphsketch.parameters import Oversampling, check_flag, checked_eps, checked_oversampling
from beam_graphsketch.sketches.ids.key_index import MAX_VERTICES

# A cut sparsifier promises less than a spectral one, and keeps this share of its edges. The gap is
# several times the noise in the estimated resistances, so it is never the larger of the two.
_CUT_SHARE = 0.85


def is_calibrated(oversampling: Oversampling) -> bool:
    """Whether a sample is large enough to be held to its promise."""
    return oversampling == "proved" or oversampling >= 1


@dataclass(frozen=True)
class SampleSize:
    """The sample sizes of a cut sparsifier.

    In the result, an edge is kept with probability capacity * max(a * R, b * remainder), where R is
    its effective resistance, a is `at_vertices` and b is `at_bottlenecks`.
    """

    eps: float
    oversampling: Oversampling = 1.0
    rescale: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "eps", checked_eps(self.eps))
        object.__setattr__(self, "oversampling", checked_oversampling(self.oversampling))
        check_flag("rescale", self.rescale)

    @property
    def per_cut(self) -> float:
        """The edges that the weakest cut through any edge keeps in the first sample.

        A saved `CutSketch` rests on this formula: to change it takes a new format version.
        """
        if self.oversampling == "proved":  # the number of vertices is not known yet
            return 2 * (253 * math.log2(MAX_VERTICES) ** 2 / self.eps**2)
        return 2 * max(1.0, self.oversampling * (10 / self.eps**2 + 10))

    @property
    def at_bottlenecks(self) -> float:
        """The edges that the result keeps of a cut that rescaling to the degrees cannot fix."""
        if self.oversampling == "proved" or not self.rescale:
            return self.per_cut
        return _CUT_SHARE * self._spectral.at_bottlenecks

    @property
    def at_vertices(self) -> float:
        """The fewest edges that the result keeps at a vertex which has as many."""
        if self.oversampling == "proved" or not self.rescale:
            return self.per_cut
        return _CUT_SHARE * self._spectral.at_vertices

    @property
    def adds_both_ends(self) -> bool:
        """Whether R has a term for each end of an edge, or only for the end of lower degree.

        One term gives every vertex its `at_vertices` edges. That is enough for cuts if there are as
        many as at a bottleneck.
        """
        return self.rescale

    @property
    def _spectral(self) -> "SpectralSampleSize":
        return SpectralSampleSize(self.eps, self.oversampling, self.rescale)


class SpectralSampleSize(SampleSize):
    """The sample sizes of a spectral sparsifier."""

    @property
    def at_bottlenecks(self) -> float:
        if self.oversampling == "proved":
            # The matrix Chernoff bound for probability 0.99, with resistances up to twice too low.
            return 6 * math.log(200 * MAX_VERTICES) / self.eps**2
        return max(1.0, self.oversampling * (20 / self.eps**2 + 20))

    @property
    def at_vertices(self) -> float:
        if self.oversampling == "proved" or not self.rescale:
            return self.at_bottlenecks
        return max(1.0, self.oversampling * (3 / self.eps**2 + 15))

    @property
    def adds_both_ends(self) -> bool:
        return True
