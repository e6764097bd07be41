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
from itertools import chain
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
from beam_graphsketch.runtime.columns import ColumnBuffer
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
    variances: Floats
    """For each vertex, the variance of its estimated capacity over the square of that capacity."""

    def check(self, context: PassContext[Any], quota: int, below: float, above: float) -> None:
        """Refuses a sample that is far worse than one with `quota` equal edges at each vertex.

        Its degrees must also lie between these multiples of the true ones.
        """
        refuse_uncertain_vertices(context, self.variances, _MOST_VARIANCE / quota)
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
    sketch = LayeredIblt(sampling_config(quota), seed, representation)
    return [Stage(sketch, partial(_sparsifier_of, eps, delta, factor, quota))]


def power_sample(
    context: PassContext[Any], decoder: IbltDecoder, quota: int, by_degree: bool = False
) -> PowerSample:
    """Each vertex's quota of edges of the highest capacity over coin, weighed by the next.

    That is about its degree over the quota. `by_degree` makes it exactly twice that, so that the
    coins are independent as in the proof. The sketch must have a `sampling_config` for the quota.
    """
    drawn, thresholds = _drawn(context, decoder, quota)
    degrees = drawn.degrees()
    variances = drawn.variances(np.arange(decoder.size)).relative
    if drawn.has_repeats:
        by_capacity = np.zeros(decoder.size)
        _count_down(np.full(decoder.size, quota + 1), by_capacity, drawn.edges, drawn.priorities)
        thresholds = np.maximum(thresholds, by_capacity)
    if by_degree:
        thresholds = np.where(thresholds > 0, np.maximum(thresholds, 2 * degrees / quota), 0)
    # Each array is dropped after its last use, since a sample may have most edges of the graph.
    edges = drawn.edges
    priorities = drawn.priorities
    edge_thresholds = drawn.thresholds
    del drawn, decoder
    lower = _at_lower_end(thresholds, edges.src, edges.dst)
    is_kept = priorities > lower
    lower = np.maximum(lower, edge_thresholds, out=lower)[is_kept]
    del priorities, edge_thresholds

    # Parallel edges differ in weight.
    has_weights = edges.payloads.any()
    certain = Graph.of_capacities(len(thresholds), edges)
    del edges
    certain = certain.where(is_kept)
    volumes = np.maximum(np.where(thresholds > 0, degrees, 0), certain.degrees())
    sample = Sample.drawn_at(certain, lower)
    if has_weights:
        sample = sample.merged()
        # Merging gives the same edges in the same order, so the two graphs can share their ends.
        certain = sample.graph.weighted(certain.merged().weights)
    return PowerSample(sample, certain, volumes, thresholds, variances)


def _drawn(
    context: PassContext[Any], decoder: IbltDecoder, quota: int
) -> tuple[SampleByCapacity, Floats]:
    """Reads each vertex's quota of edges, counting each edge once. Also gives their thresholds."""
    wanted = np.full(decoder.size, quota + 1)
    thresholds = np.zeros(decoder.size)
    # As one set, the vertices that have enough cancel the edges between them.
    sets = np.arange(decoder.size)
    thresholds_of = partial(_at_lower_end, thresholds)
    # Peeling finds no more edges than there are cells.
    most_edges = decoder.exact_count() + len(decoder.iblt_owners) * decoder.config.cells
    found = ColumnBuffer([np.int64, np.int64, np.int64, np.uint64], most_edges)
    for layer in decoder.layers:
        start = found.rows
        recovered = decoder.recover_cut_edges(layer, sets.take)
        decoder.raise_if_stuck()
        for chunk in chain([recovered], decoder.take_exact_chunks(layer, sets.take)):
            check_weights(weights_of(chunk.payloads))
            found.append(chunk)
        edges = Edges(*found.views(start))
        priorities = priorities_of(context, edges, decoder.config.hash_index)
        _count_down(wanted, thresholds, edges, priorities)
        sets[wanted == 0] = -1
        # A threshold that is set in a later layer is below all of these priorities.
        found.keep(start, priorities >= thresholds_of(edges.src, edges.dst))
    edges = Edges(*found.views())
    return SampleByCapacity(context, decoder, edges, thresholds_of), thresholds


def _at_lower_end(thresholds: Floats, src: Integers, dst: Integers) -> Floats:
    lower = thresholds[src]
    return np.minimum(lower, thresholds[dst], out=lower)


def _sparsifier_of(
    eps: float,
    delta: float,
    oversampling: Oversampling,
    quota: int,
    context: PassContext[Any],
    blocks: Blocks,
) -> Subgraph:
    power = power_sample(context, IbltDecoder(context, blocks), quota, oversampling == "proved")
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
    counts = np.bincount(edges.src, minlength=len(wanted))
    counts += np.bincount(edges.dst, minlength=len(wanted))
    # Only the vertices that get enough need their edges in order.
    is_filled = (wanted > 0) & (counts >= wanted)
    rows = np.flatnonzero(is_filled[edges.src] | is_filled[edges.dst])
    rows = rows[np.argsort(-priorities[rows])]
    _count_down_in_order(wanted * is_filled, thresholds, edges, priorities, rows)
    wanted -= np.minimum(wanted, counts)


@kernel
def _count_down_in_order(
    wanted: Integers, thresholds: Floats, edges: Edges, priorities: Floats, order: Integers
) -> None:
    for edge in order:
        for end in (edges.src[edge], edges.dst[edge]):
            if wanted[end] == 1:
                thresholds[end] = priorities[edge]
            wanted[end] = max(0, wanted[end] - 1)
