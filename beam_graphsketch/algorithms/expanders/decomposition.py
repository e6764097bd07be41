"""An expander decomposition, and the same figures for a partition that is given.

Source: Filtser, Kapralov and Makarov, sections 2.1 and 2.2.
Guarantee: at most eps of the capacity lies between clusters, and no cluster has a cut sparser than
the bound that it comes with. docs/expanders.md says what is proved and what is measured.
Passes: one, with deletions.
Space: for each vertex three times its edges or O(log(degree) / eps) cells, whichever is smaller.

A sample says nothing reliable about clusters that were chosen by looking at it. So each level cuts
the clusters of the last on a fresh power cut sparsifier, and a further one only measures.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.expanders.user_partition import (
    Clustering,
    labels_of,
    numbered_clusters,
)
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.algorithms.sparsifiers.power_cut import (
    Blocks,
    PowerSample,
    power_sample,
    sketch_for,
)
from beam_graphsketch.errors import DecodeError
from beam_graphsketch.graphs.results.tables import smallest_of, vertex_table
from beam_graphsketch.graphs.results.types import Partition
from beam_graphsketch.graphs.spectral.conductance import Cluster, conductance_bound, gap_bound
from beam_graphsketch.graphs.spectral.expander_decomposition import decomposed
from beam_graphsketch.parameters import DEFAULT_SEED, Representation, checked_eps, checked_number
from beam_graphsketch.runtime.jit import Floats, Integers

_LEVELS = 2
_FEWEST_EDGES = 40
# The share of eps that is spent on a sample, in which the cuts that were chosen look too light.
_SPENT = 0.8
_FAILURE = 1e-6


class VertexCluster(NamedTuple):
    """A vertex, the smallest id in its cluster, and a lower bound on that one's conductance."""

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
    """They share one pass. The result is a `Partition` with the columns of `VertexCluster`."""
    eps = checked_eps(eps)
    factor = checked_number("oversampling", oversampling, 0.001, 1000)
    method = _Method(eps, math.ceil(factor * (_FEWEST_EDGES + 4 / eps)))
    sketch = partial(sketch_for, seed=seed, representation=representation)
    if check is not None:
        return [Stage(sketch(method.quota), partial(method.checked, numbered_clusters(check)))]
    levels = [
        Stage(sketch(method.rough, hash_index=at), partial(method.cut, at)) for at in range(_LEVELS)
    ]
    return [*levels, Stage(sketch(method.quota, hash_index=_LEVELS), method.finished)]


class _Level(NamedTuple):
    labels: Integers
    is_exact: bool = False
    """Whether the sample was the whole graph, so that another has nothing to add."""


class _Method(NamedTuple):
    eps: float
    quota: int

    @property
    def rough(self) -> int:
        """The quota of the levels: it takes fewer edges to find a cut than to rule one out."""
        return math.ceil(self.quota / 2)

    def cut(self, level: int, context: PassContext[Any], blocks: Blocks) -> _Level:
        last = context.last_result or _Level(np.zeros(len(context.vertices), np.int64))
        if last.is_exact:
            return last
        power = power_sample(context, blocks, self.rough)
        is_exact = not power.sample.drawn.any()
        # A sample's degrees vary, and a vertex that drew too few edges would seem to hang loose.
        graph = power.sample.rescaled(power.volumes).graph
        eps = self.eps if is_exact else self.eps * _SPENT
        rng = np.random.default_rng([context.summary["seed"], level + 1])
        labels = decomposed(graph, power.volumes, last.labels, eps, rng)
        return _Level(labels, is_exact)

    def finished(self, context: PassContext[Any], blocks: Blocks) -> Partition:
        result = self.measured(context.last_result, context, blocks)
        if not result.summary["within_eps"]:
            raise DecodeError(
                f"a fresh sample puts {result.summary['cut_fraction']:.3g} of the edges between the"
                f" clusters, and eps is {self.eps:g}; raise --oversampling or use another seed"
            )
        return result

    def checked(self, given: pa.Table, context: PassContext[Any], blocks: Blocks) -> Partition:
        return self.measured(_Level(labels_of(given, context.vertices)), context, blocks)

    def measured(self, level: _Level, context: PassContext[Any], blocks: Blocks) -> Partition:
        """The figures of a partition that does not depend on this sketch's coins."""
        power = power_sample(context, blocks, self.quota)
        if self.quota >= _FEWEST_EDGES:
            power.check(context, self.quota, 1 / 3, math.inf)
        return _partition(context, power, level.labels, self.eps)


def _partition(
    context: PassContext[Any], power: PowerSample, labels: Integers, eps: float
) -> Partition:
    bounds = _bounds(power, labels, np.random.default_rng(context.summary["seed"]))[labels]
    between = Cluster.whole(power.sample.graph, power.volumes).capacity(labels)
    fraction = min(1.0, 2 * between / float(power.volumes.sum())) if between else 0.0
    figures = {
        "clusters": len(np.unique(labels)),
        "cut_fraction": fraction,
        "conductance": float(bounds.min(initial=1)),
        "within_eps": fraction <= eps * (1 + 1e-9),
        "eps": eps,
    }
    names = context.vertices.ids.take(smallest_of(context.vertices, labels))
    table = vertex_table(context.vertices, cluster=names, conductance=pa.array(bounds))
    return Partition(table, context.summary | figures)


def _bounds(power: PowerSample, labels: Integers, rng: np.random.Generator) -> Floats:
    """For each label, the better of what the edges seen prove and what the sample makes likely."""
    graph, drawn = power.sample
    volumes = power.volumes
    bounds = np.ones(labels.max(initial=-1) + 1)
    grains = power.thresholds.copy()
    for end in (graph.src, graph.dst):
        np.maximum.at(grains, end, drawn)
    # A vertex with no edge has no volume, and no bearing on any cut.
    apart = np.where(volumes > 0, labels, len(bounds) + np.arange(len(labels)))
    seen, sampled = (Cluster.whole(one, volumes).parts(apart) for one in (power.certain, graph))
    for certain, cluster in zip(seen, sampled, strict=True):
        bound = conductance_bound(certain, rng)
        if bound and (cluster.graph.weights > certain.graph.weights).any():
            bound = max(bound, _likely_bound(cluster, grains[cluster.members], rng))
        bounds[labels[cluster.members[0]]] = bound
    return bounds


def _likely_bound(cluster: Cluster, grains: Floats, rng: np.random.Generator) -> float:
    """Chernoff's bound for one cut, the truly sparsest, whatever its share of the volume.

    `grains` has the most that one coin adds at each vertex.
    """
    from scipy.special import lambertw

    shares = np.append(0, np.geomspace(1e-3, 0.5, 40))
    sparsities = gap_bound(cluster, rng) * (1 - shares[1:])
    if not sparsities.any():
        return 0.0
    fewest = 1 / (grains / cluster.volumes).max()
    coins = sparsities * np.maximum(fewest, shares[:-1] * cluster.volumes.sum() / grains.max())
    return float((sparsities * -lambertw(-np.exp(math.log(_FAILURE) / coins - 1)).real).min())
