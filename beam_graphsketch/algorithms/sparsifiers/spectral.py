"""A spectral sparsifier with deletions, by sampling with effective resistances.

Guarantee: the Laplacian's quadratic form within 1 +- eps, with the probability in docs/spectral.md.
Passes: two. The first gives a rough sparsifier, whose resistances set the rates of the second. If
the first holds every edge, there is no second.
Space per vertex: its edges or O(log(degree) + 1 / eps**2) cells, whichever is smaller.
Source: Kapralov and Woodruff, Theorem 7, which is Spielman and Srivastava's.
"""

from functools import partial

from beam_graphsketch.algorithms.framework.stages import Stage
from beam_graphsketch.algorithms.sampling.rough_graph import RoughGraph
from beam_graphsketch.algorithms.sampling.sample_size import SpectralSampleSize
from beam_graphsketch.algorithms.sampling.thinning import ResistanceRates, sparsifier_of
from beam_graphsketch.algorithms.sampling.two_passes import TwoPasses
from beam_graphsketch.graphs.spectral.resistances import ResistanceRemainders
from beam_graphsketch.parameters import DEFAULT_SEED, Oversampling, Representation

# The side input of the second pass has this many numbers per vertex. More would be lost in the
# noise of the rough sparsifier.
_DIMENSIONS = 16
# The second pass draws these multiples of what is kept, since its rates are only roughly known.
_MARGIN_AT_VERTICES = 2.0
_MARGIN_AT_BOTTLENECKS = 1.5


def stages(
    eps: float,
    oversampling: Oversampling = 1.0,
    rescale: bool = True,
    *,
    seed: int = DEFAULT_SEED,
    representation: Representation = "auto",
) -> list[Stage]:
    sample_size = SpectralSampleSize(eps, oversampling, rescale)
    answer = partial(sparsifier_of, sample_size=sample_size)
    passes = TwoPasses(sample_size, partial(_rates, sample_size, seed), answer)
    return passes.stages(sample_size.at_bottlenecks, seed, representation)


def _rates(sample_size: SpectralSampleSize, seed: int, rough: RoughGraph) -> ResistanceRates:
    return ResistanceRates(
        ResistanceRemainders.of(rough.graph, _DIMENSIONS, seed),
        rough.degrees.lower_bounds,
        _MARGIN_AT_VERTICES * sample_size.at_vertices,
        _MARGIN_AT_BOTTLENECKS * sample_size.at_bottlenecks,
    )
