"""An expander decomposition: a partition into clusters that have no sparse cut inside.

The same code measures a partition that the user gives.

Source: Filtser, Kapralov and Makarov, sections 2.1 and 2.2.
Guarantee: at most eps of the capacity lies between clusters, and no cluster has a cut sparser than
the conductance reported for it. docs/expanders.md says what is proved and what is measured.
Passes: one, with deletions.
Space: per vertex, its edges or O(log(degree) / eps) cells, whichever is smaller.

A sample says nothing reliable about clusters that were chosen by looking at it. So every step has
an independent power cut sparsifier:

1. Each of `_LEVELS` levels cuts the clusters of the level before along the sparse cuts it sees.
2. The last step only measures the capacity between the clusters and the conductance of each.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.expanders.user_partition import (
    Clustering,
    labels_of,
    numbered_clusters,
)
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.sample_decoders import SampleDecoders
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.algorithms.sparsifiers.power_cut import Blocks, PowerSample, power_sample
from beam_graphsketch.errors import DecodeError
from beam_graphsketch.graphs.results.tables import smallest_of, vertex_table
from beam_graphsketch.graphs.results.types import Partition
from beam_graphsketch.graphs.spectral.conductance import Cluster, conductance_bound, gap_bound
from beam_graphsketch.graphs.spectral.expander_decomposition import decomposed
from beam_graphsketch.parameters import DEFAULT_SEED, Representation, checked_eps, checked_number
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.iblt.placement import sampling_config
from beam_graphsketch.sketches.iblt.samples import IndependentSamples
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt

# The paper has a level for each depth of its recursion. Here the first level recurses to the end,
# and the second makes the cuts that the first one's sample hid. Each level costs another sketch.
_LEVELS = 2
# The last step samples _BASE_QUOTA + _QUOTA_TIMES_EPS / eps edges per vertex. More edges give
# tighter bounds and a larger sketch. docs/expanders.md measures the bounds at these values.
_BASE_QUOTA = 40
_QUOTA_TIMES_EPS = 4
# A level that works on a sample spends only this share of eps, because the cuts that were chosen
# for being sparse in the sample are heavier in the graph.
_SAMPLED_BUDGET = 0.8
# The probability, per cluster, that the bound from a sample is above the true conductance.
_FAILURE_PROBABILITY = 1e-6
# Rounding must not push a partition that cuts exactly eps over the limit.
_ROUNDING_TOLERANCE = 1e-9


class VertexCluster(NamedTuple):
    """A vertex, the smallest id in its cluster, and a lower bound on the cluster's conductance."""

    vertex: Any
    cluster: Any
    conductance: float


def stages(
    eps: float,
    check: Clustering | None = None,
    *,
    oversampling: float = 1.0,
    seed: int = DEFAULT_SEED,
    representation: Representation = "auto",
) -> list[Stage]:
    """Returns the stage that finds a decomposition or, with `check`, measures that partition.

    The result is a `Partition` with the columns of `VertexCluster`.
    """
    eps = checked_eps(eps)
    factor = checked_number("oversampling", oversampling, 0.001, 1000)
    quota = math.ceil(factor * (_BASE_QUOTA + _QUOTA_TIMES_EPS / eps))
    decoders = _Decoders(eps, quota)
    if check is not None:
        sketch = LayeredIblt(sampling_config(quota), seed, representation)
        return [Stage(sketch, partial(decoders.measure_given, numbered_clusters(check)))]
    quotas = [decoders.level_quota] * _LEVELS + [quota]
    shapes = [sampling_config(edges, hash_index) for hash_index, edges in enumerate(quotas)]
    return [Stage(IndependentSamples(shapes, seed, representation), decoders.decompose)]


class _Decoders(NamedTuple):
    """The `decode` functions of the stages."""

    eps: float
    quota: int
    """The number of edges per vertex in the sample that measures the clusters."""

    @property
    def level_quota(self) -> int:
        """The same for the levels. It takes fewer edges to find a cut than to rule one out."""
        return math.ceil(self.quota / 2)

    def decompose(
        self, context: PassContext[None], fragments: Sequence[IndependentSamples]
    ) -> Partition:
        """Finds the clusters and measures them. Raises if they cut more than eps."""
        samples = SampleDecoders(context, fragments)
        labels = np.zeros(len(context.vertices), np.int64)
        for level in range(_LEVELS):
            labels, is_exact = self._cut(context, samples, level, labels)
            if is_exact:
                break
        power = power_sample(context, samples.take(_LEVELS), self.quota)
        result = self._measure(labels, context, power)
        if not result.summary["within_eps"]:
            raise DecodeError(
                f"a fresh sample puts {result.summary['cut_fraction']:.3g} of the edges between the"
                f" clusters, and eps is {self.eps:g}; raise --oversampling or use another seed"
            )
        return result

    def measure_given(
        self, given: pa.Table, context: PassContext[Any], blocks: Blocks
    ) -> Partition:
        """Measures the user's partition, which is a table from `numbered_clusters`."""
        labels = labels_of(given, context.vertices)
        power = power_sample(context, IbltDecoder(context, blocks), self.quota)
        return self._measure(labels, context, power)

    def _cut(
        self, context: PassContext[Any], samples: SampleDecoders, level: int, labels: Integers
    ) -> tuple[Integers, bool]:
        """Cuts the clusters of the previous level.

        Also returns whether the sample was the whole graph, so that later levels can add nothing.
        """
        power = power_sample(context, samples.take(level), self.level_quota)
        is_exact = not power.sample.drawn.any()
        volumes = power.volumes
        # Without rescaling, a vertex that happened to get few edges would look like a sparse cut.
        graph = power.sample.rescaled(volumes).graph
        del power  # The cuts need its memory.
        budget = self.eps if is_exact else self.eps * _SAMPLED_BUDGET
        rng = np.random.default_rng([context.summary["seed"], level + 1])
        return decomposed(graph, volumes, labels, budget, rng), is_exact

    def _measure(
        self, labels: Integers, context: PassContext[Any], power: PowerSample
    ) -> Partition:
        """Measures a partition, which must be independent of the hashes of this sample."""
        # A user who lowered `oversampling` this far has asked for a rough sample.
        if self.quota >= _BASE_QUOTA:
            power.check(context, self.quota, 1 / 3, math.inf)
        return _partition(context, power, labels, self.eps)


def _partition(
    context: PassContext[Any], power: PowerSample, labels: Integers, eps: float
) -> Partition:
    """Returns the result: a row per vertex, and the statistics of the partition in the summary."""
    rng = np.random.default_rng(context.summary["seed"])
    conductances = _conductance_bounds(power, labels, rng)[labels]
    cut_capacity = Cluster.whole(power.sample.graph, power.volumes).capacity(labels)
    cut_fraction = min(1.0, 2 * cut_capacity / float(power.volumes.sum())) if cut_capacity else 0.0
    stats = {
        "clusters": len(np.unique(labels)),
        "cut_fraction": cut_fraction,
        "conductance": float(conductances.min(initial=1)),
        "within_eps": cut_fraction <= eps * (1 + _ROUNDING_TOLERANCE),
        "eps": eps,
    }
    cluster_ids = context.vertices.ids.take(smallest_of(context.vertices, labels))
    table = vertex_table(context.vertices, cluster=cluster_ids, conductance=pa.array(conductances))
    return Partition(table, context.summary | stats)


def _conductance_bounds(power: PowerSample, labels: Integers, rng: np.random.Generator) -> Floats:
    """Returns a lower bound on the conductance of each cluster, by its label.

    It is the better of two bounds. The sampled edges at their own capacities are a subgraph, which
    proves one. The reweighted sample gives another that holds with high probability.
    """
    graph, drawn = power.sample
    volumes = power.volumes
    bounds = np.ones(labels.max(initial=-1) + 1)
    largest_terms = power.thresholds.copy()
    np.maximum.at(largest_terms, graph.src, drawn)
    np.maximum.at(largest_terms, graph.dst, drawn)
    # A vertex without edges has no volume and affects no cut, so it is set apart from its cluster.
    unused_labels = len(bounds) + np.arange(len(labels))
    separated = np.where(volumes > 0, labels, unused_labels)
    certain_clusters = Cluster.whole(power.certain, volumes).parts(separated)
    sampled_clusters = Cluster.whole(graph, volumes).parts(separated)
    for certain, sampled in zip(certain_clusters, sampled_clusters, strict=True):
        bound = conductance_bound(certain, rng)
        if bound and (sampled.graph.weights > certain.graph.weights).any():
            bound = max(bound, _chernoff_bound(sampled, largest_terms[sampled.members], rng))
        bounds[labels[sampled.members[0]]] = bound
    return bounds


def _chernoff_bound(cluster: Cluster, largest_terms: Floats, rng: np.random.Generator) -> float:
    """Returns a lower bound on a sampled cluster's conductance that holds with high probability.

    Chernoff's bound is needed for only one cut, the one that is sparsest in the whole graph. The
    share of the volume on its smaller side is unknown, so the worst over all shares is taken.

    Args:
        cluster: The cluster in the reweighted sample.
        largest_terms: For each of its vertices, the most weight that one sampled edge adds there.
        rng: Gives the eigensolver its starting vector.
    """
    from scipy.special import lambertw

    # The shares are covered by intervals. A finer grid would give a slightly higher bound.
    shares = np.append(0, np.geomspace(1e-3, 0.5, 40))
    least_shares = shares[:-1]
    most_shares = shares[1:]
    sampled_sparsities = gap_bound(cluster, rng) * (1 - most_shares)
    if not sampled_sparsities.any():
        return 0.0

    # Volumes and capacities are counted in units of the largest term, as Chernoff's bound needs.
    volume_of_one_vertex = 1 / (largest_terms / cluster.volumes).max()
    volumes_of_shares = least_shares * cluster.volumes.sum() / largest_terms.max()
    capacities = sampled_sparsities * np.maximum(volume_of_one_vertex, volumes_of_shares)
    # Lambert's W solves the bound for the least ratio of the true capacity to the sampled one.
    ratios = -lambertw(-np.exp(math.log(_FAILURE_PROBABILITY) / capacities - 1)).real
    return float((sampled_sparsities * ratios).min())
