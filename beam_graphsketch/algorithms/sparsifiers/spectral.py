"""A spectral sparsifier with deletions, by sampling with effective resistances.

Guarantee: the Laplacian's quadratic form within 1 +- eps, with the probability in docs/spectral.md.
Passes: two. The first gives a rough sparsifier, whose resistances set the rates of the second.
Space per vertex: its edges or O(log(degree) + 1 / eps**2) cells, whichever is smaller.
Source: Kapralov and Woodruff, Theorem 7, which is Spielman and Srivastava's.
"""

from collections.abc import Sequence
from functools import partial

from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.algorithms.sampling import sampling_pass
from beam_graphsketch.algorithms.sampling.rough_graph import ROUGH_EDGES, RoughGraph
from beam_graphsketch.algorithms.sampling.sample_size import SpectralSampleSize
from beam_graphsketch.algorithms.sampling.thinning import ResistanceRates, sparsifier_of
from beam_graphsketch.graphs.spectral.resistances import ResistanceRemainders
from beam_graphsketch.parameters import DEFAULT_SEED, Oversampling, Representation
from beam_graphsketch.sketches.iblt.placement import sampling_config
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt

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
    rough = LayeredIblt(sampling_config(ROUGH_EDGES), seed, representation)
    answer = partial(sparsifier_of, sample_size=sample_size)
    return [
        Stage(rough, partial(_plan, sample_size)),
        sampling_pass.stage(sample_size.at_bottlenecks, answer, seed, representation),
    ]


def _plan(
    sample_size: SpectralSampleSize, context: PassContext[None], blocks: Sequence[LayeredIblt]
) -> sampling_pass.Plan:
    rough = RoughGraph.of(context, blocks, sample_size)
    rates = ResistanceRates(
        ResistanceRemainders.of(rough.graph, _DIMENSIONS, context.summary["seed"]),
        rough.degrees.lower_bounds,
        _MARGIN_AT_VERTICES * sample_size.at_vertices,
        _MARGIN_AT_BOTTLENECKS * sample_size.at_bottlenecks,
    )
    return sampling_pass.Plan(rates, rough.degrees, rough.multiplicities, rough.cuts)
