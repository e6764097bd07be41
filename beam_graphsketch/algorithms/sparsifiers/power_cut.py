"""A power cut sparsifier: a sample that keeps the cuts inside the clusters of any one partition.

Source: Filtser, Kapralov and Makarov, Theorem 4.
Guarantee: for a partition chosen without seeing the sample, every cut of every cluster is within
delta times its capacity plus eps times its volume, as docs/expanders.md measures.
Passes: one, with deletions.
Space: for each vertex its edges or O(log(degree) / (eps * delta)) cells, whichever is smaller.

The paper's rates need the degrees, which are known only at the end. The layers hold a sample at
every rate, and each vertex is read from the sparsest down until it has given enough edges.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.algorithms.sampling.by_capacity import SampleByCapacity, priorities_of
from beam_graphsketch.algorithms.sampling.sample_size import is_calibrated
from beam_graphsketch.algorithms.sampling.thinning import check_weights
from beam_graphsketch.algorithms.sampling.variance_checks import refuse_uncertain_vertices
from beam_graphsketch.errors import DecodeError
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.tables import subgraph_of
from beam_graphsketch.graphs.results.types import Subgraph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.parameters import (
    DEFAULT_DELTA,
    DEFAULT_SEED,
    MIN_EPS,
    Oversampling,
    Representation,
    checked_eps,
    checked_number,
    checked_oversampling,
)
from beam_graphsketch.runtime.jit import Floats, Integers, kernel
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import sampling_config
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.ids.key_index import MAX_VERTICES

Blocks = Sequence[LayeredIblt]

# A vertex's quota of edges is one of these over eps * delta. The second is twice what the matrix
# Chernoff bound needs to fail once in a million times.
_CALIBRATED = 10
_PROVED = 12 * math.log(2e6 * MAX_VERTICES)
# No vertex has more edges than this, so a larger quota would change nothing.
_MOST_EDGES = 2**30
# Repeated edges may multiply the variance at a vertex by this. Without them a sample uses up about
# 0.55 of the error that is promised, and the error grows with the root of the variance.
_MOST_VARIANCE = 3


class PowerSample(NamedTuple):
    """A priority sample of each vertex's edges, and what the expander decomposition needs of it."""

    sample: Sample
    """Every cut has its true capacity on average."""
    certain: Graph
    """The same edges at their own capacities, so that no cut is above the truth."""
    volumes: Floats
    thresholds: Floats
    """For each vertex, a capacity from which on it has kept all its edges; 0 if it lost none."""
    drawn: SampleByCapacity
    """The larger sample that this one was taken from."""

    def check(self, context: PassContext[Any], quota: int, below: float, above: float) -> None:
        """Refuses a sample that is far worse than one with `quota` equal edges at each vertex.

        Its degrees must also lie between these multiples of the true ones.
        """
        variances = self.drawn.variances(np.arange(len(self.volumes))).relative
        refuse_uncertain_vertices(context, variances, _MOST_VARIANCE / quota)
        estimates = self.sample.graph.degrees()
        is_off = (estimates < below * self.volumes) | (estimates / above > self.volumes)
        if is_off.any():
            vertex = int(is_off.argmax())
            raise DecodeError(
                f"the sample puts the capacity at vertex {context.vertices.shown(vertex)}"
                f" at {estimates[vertex]:.4g}, but it is {self.volumes[vertex]:.4g}; use another"
                " seed, or a larger --oversampling"
            )


def stages(
    eps: float,
    delta: float = DEFAULT_DELTA,
    *,
    oversampling: Oversampling = 1.0,
    seed: int = DEFAULT_SEED,
    representation: Representation = "auto",
) -> list[Stage]:
    """`eps` is the error in proportion to a cut's volume, and `delta` to its capacity."""
    eps = checked_eps(eps)
    delta = checked_number("delta", delta, MIN_EPS, 0.999)
    factor = checked_oversampling(oversampling)
    quota = math.ceil((_PROVED if factor == "proved" else factor * _CALIBRATED) / (eps * delta))
    quota = min(quota, _MOST_EDGES)
    sketch = sketch_for(quota, seed, representation)
    return [Stage(sketch, partial(_sparsifier_of, eps, delta, factor, quota))]


def sketch_for(
    quota: int, seed: int, representation: Representation, hash_index: int = 0
) -> LayeredIblt:
    """With room for `quota` edges at each vertex. Each `hash_index` gives its own sample."""
    return LayeredIblt(sampling_config(quota, hash_index), seed, representation)


def power_sample(
    context: PassContext[Any], blocks: Blocks, quota: int, by_degree: bool = False
) -> PowerSample:
    """Each vertex's quota of edges of the highest capacity over coin, weighed by the next.

    That is about its degree over the quota. `by_degree` makes it exactly twice that, so that the
    coins are independent as in the proof.
    """
    decoder = IbltDecoder(context, blocks)
    drawn, thresholds = _drawn(context, decoder, quota)
    degrees = drawn.degrees()
    edges = drawn.edges
    if drawn.has_repeats:
        by_capacity = np.zeros(decoder.size)
        _count_down(np.full(decoder.size, quota + 1), by_capacity, edges, drawn.priorities)
        thresholds = np.maximum(thresholds, by_capacity)
    if by_degree:
        thresholds = np.where(thresholds > 0, np.maximum(thresholds, 2 * degrees / quota), 0)

    lower = np.minimum(thresholds[edges.src], thresholds[edges.dst])
    rows = np.flatnonzero(drawn.priorities > lower)
    certain = Graph.of_capacities(decoder.size, edges.where(rows))
    sample = Sample.drawn_at(certain, np.maximum(lower, drawn.thresholds)[rows]).merged()
    volumes = np.maximum(np.where(thresholds > 0, degrees, 0), certain.degrees())
    return PowerSample(sample, certain.merged(), volumes, thresholds, drawn)


def _drawn(
    context: PassContext[Any], decoder: IbltDecoder, quota: int
) -> tuple[SampleByCapacity, Floats]:
    """Reads each vertex's quota of edges, counting each edge once. Also gives their thresholds."""
    wanted = np.full(decoder.size, quota + 1)
    thresholds = np.zeros(decoder.size)
    found = []

    def sets_of(vertices: Integers) -> Integers:
        """As one set, the vertices that have enough cancel the edges between them."""
        return np.where(wanted[vertices], vertices, -1)

    for layer in decoder.layers:
        recovered = decoder.recover_cut_edges(layer, sets_of)
        decoder.raise_if_stuck()
        edges = Edges.concatenate([recovered, decoder.take_exact(layer)])
        edges = edges.where(wanted[edges.src] + wanted[edges.dst] > 0)
        check_weights(weights_of(edges.payloads))
        priorities = priorities_of(context, edges, decoder.config.hash_index)
        _count_down(wanted, thresholds, edges, priorities)
        found.append(edges)

    def thresholds_of(src: Integers, dst: Integers) -> Floats:
        return np.minimum(thresholds[src], thresholds[dst])

    edges = Edges.concatenate(found)
    priorities = priorities_of(context, edges, decoder.config.hash_index)
    edges = edges.where(priorities >= thresholds_of(edges.src, edges.dst))
    return SampleByCapacity(context, decoder, edges, thresholds_of), thresholds


def _sparsifier_of(
    eps: float,
    delta: float,
    oversampling: Oversampling,
    quota: int,
    context: PassContext[Any],
    blocks: Blocks,
) -> Subgraph:
    power = power_sample(context, blocks, quota, by_degree=oversampling == "proved")
    if is_calibrated(oversampling):
        power.check(context, quota, 1 - delta - eps, 1 + delta + eps)
    summary = context.summary | {"eps": eps, "delta": delta}
    if not power.sample.drawn.any():
        summary["note"] = (
            f"the graph is too sparse to shrink, so this is all of it: at eps {eps:g} and delta"
            f" {delta:g} an edge can go only if both its ends have over {quota:,} edges"
        )
    return subgraph_of(context.vertices, power.sample.graph, summary)


def _count_down(wanted: Integers, thresholds: Floats, edges: Edges, priorities: Floats) -> None:
    """Sets the threshold of each vertex to the priority of the last edge that it wants."""
    _count_down_in_order(wanted, thresholds, edges, priorities, np.argsort(-priorities))


@kernel
def _count_down_in_order(
    wanted: Integers, thresholds: Floats, edges: Edges, priorities: Floats, order: Integers
) -> None:
    for edge in order:
        for end in (edges.src[edge], edges.dst[edge]):
            if wanted[end] == 1:
                thresholds[end] = priorities[edge]
            wanted[end] = max(0, wanted[end] - 1)
