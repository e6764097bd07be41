"""Refuses a sample whose repeated edges leave a cut too uncertain for its promise.

A sample that was drawn by weight, wholly or partly, is unbiased however the edges repeat. But its
variance grows as their multiplicities differ, and in one pass no cut can be measured exactly but
those around single vertices.
"""

import math
from typing import Any

import numpy as np

from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.algorithms.sampling.by_capacity import SampleByCapacity
from beam_graphsketch.algorithms.sampling.sample_size import SampleSize, is_calibrated
from beam_graphsketch.algorithms.sampling.self_check import Truth
from beam_graphsketch.errors import RepeatedEdgesError
from beam_graphsketch.graphs.bottlenecks.clusters import bottleneck_partitions
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.runtime.jit import Flags, Floats

# Eps must be this many standard deviations of a cut. Without repeats it is over 4.
_DEVIATIONS_AT_BOTTLENECKS = 3.0
# Rescaling corrects the cut around a vertex, so that may vary about as much as in the result.
_DEVIATIONS_AT_VERTICES = 2.2

_IN_ONE_PASS = (
    "A larger --oversampling makes room for more of them, and `sparsify` and `mincut` by the method"
    " 'two-pass' have no such limit. Both need the log: a saved sketch like this one cannot give"
    " the answer"
)


def check_variances(
    context: PassContext[Any],
    drawn: SampleByCapacity,
    graph: Graph,
    sample_size: SampleSize,
    sides: Flags | None = None,
) -> None:
    """Checks the cuts around the vertices, around the clusters of `graph`, and between `sides`."""
    if not is_calibrated(sample_size.oversampling) or not drawn.has_iblts:
        return
    deviations = _DEVIATIONS_AT_VERTICES if sample_size.rescale else _DEVIATIONS_AT_BOTTLENECKS
    variances = drawn.variances(np.arange(graph.size)).relative
    refuse_uncertain_vertices(context, variances, (sample_size.eps / deviations) ** 2)

    # A repeated edge that was drawn can hide the very bottleneck that it crosses.
    graphs = [graph, drawn.by_weight] if drawn.has_repeats else [graph]
    partitions = bottleneck_partitions(graphs, context.summary["seed"])
    if sides is not None:
        partitions.append(sides.astype(np.int64))
    for labels in partitions:
        variances = drawn.variances(labels).relative
        sizes = np.bincount(labels)
        variances[(sizes == 1) | (sizes == graph.size - 1)] = 0
        if variances.max(initial=0) > (sample_size.eps / _DEVIATIONS_AT_BOTTLENECKS) ** 2:
            member = int(np.argmax(labels == variances.argmax()))
            place = f"of the bottleneck around vertex {context.vertices.shown(member)}"
            raise _too_uncertain(place, variances.max(), _IN_ONE_PASS)


def refuse_uncertain_vertices(
    context: PassContext[Any], variances: Floats, limit: float, remedy: str = _IN_ONE_PASS
) -> None:
    """Raises if the relative variance of the capacity at some vertex is above the limit."""
    if variances.max(initial=0) > limit:
        place = f"at vertex {context.vertices.shown(int(variances.argmax()))}"
        raise _too_uncertain(place, variances.max(), remedy)


def check_sample_by_weight(
    context: PassContext[Any], sample: Sample, truth: Truth, sample_size: SampleSize
) -> None:
    """Checks a sample that knows nothing of the edges it missed, but for the true degrees.

    The squared error of a degree is an estimate of its variance, if a noisy one.
    """
    graph = sample.graph
    scales = 1 / np.where(truth.degrees > 0, truth.degrees, np.inf)
    seen = np.zeros(graph.size)
    for end in (graph.src, graph.dst):
        seen += np.bincount(end, (sample.drawn * scales[end]) ** 2, graph.size)
    errors = (graph.degrees() - truth.degrees) * scales
    variances = np.maximum(seen, (errors / _DEVIATIONS_AT_VERTICES) ** 2)
    limit = (sample_size.eps / _DEVIATIONS_AT_VERTICES) ** 2
    refuse_uncertain_vertices(
        context, variances, limit, "The method 'resistance' has no such limit"
    )


def _too_uncertain(place: str, variance: float, remedy: str) -> RepeatedEdgesError:
    return RepeatedEdgesError(
        f"the sample knows the capacity {place} only within about {math.sqrt(variance):.0%}, which"
        " is too rough for the promise: some edges there repeat far more than others, and the"
        f" sketch could not single them out. {remedy}"
    )
