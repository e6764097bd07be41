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
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.algorithms.power_sparsifier import (
    Blocks,
    PowerSample,
    power_sample,
    sketch_for,
)
from beam_graphsketch.algorithms.stages import Findings, Stage
from beam_graphsketch.errors import DecodeError, InputError
from beam_graphsketch.graphs.conductance import Cluster, conductance_bound, gap_bound
from beam_graphsketch.graphs.decomposition import decomposed
from beam_graphsketch.graphs.naming import smallest_of, vertex_table
from beam_graphsketch.graphs.results import Partition
from beam_graphsketch.parameters import (
    DEFAULT_SEED,
    Representation,
    checked_eps,
    checked_number,
)
from beam_graphsketch.sketches.jit import Floats, Integers
from beam_graphsketch.sketches.updates import array_of, checked_updates

Clustering = Mapping[Any, Any] | pa.Table | pa.RecordBatch

_LEVELS = 2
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
    eps, factor = checked_eps(eps), checked_number("oversampling", oversampling, 0.001, 1000)
    sketch = partial(sketch_for, math.ceil(factor * (40 + 4 / eps)), seed=seed)
    last = sketch(_LEVELS, representation=representation)
    if check is not None:
        return [Stage(last, partial(_checked, eps, _numbered_clusters(check)))]
    levels = [sketch(level, representation=representation) for level in range(_LEVELS)]
    return [*(Stage(one, partial(_cut, eps)) for one in levels), Stage(last, partial(_final, eps))]


class _Level(NamedTuple):
    labels: Integers
    is_exact: bool
    """Whether the sample was the whole graph, so that another has nothing to add."""


def _cut(eps: float, findings: Findings, blocks: Blocks) -> _Level:
    last = findings.plan or _Level(np.zeros(len(findings.vertices), np.int64), False)
    if last.is_exact:
        return last
    power = power_sample(findings, blocks)
    is_exact = not power.sample.drawn.any()
    # A sample's degrees vary, and a vertex that drew too few edges would seem to hang loose.
    graph = power.sample.rescaled(power.volumes).graph
    rng = np.random.default_rng([findings.summary["seed"], blocks[0]._shape.draw])
    labels = decomposed(graph, power.volumes, last.labels, eps * (1 if is_exact else _SPENT), rng)
    return _Level(labels, is_exact)


def _final(eps: float, findings: Findings, blocks: Blocks) -> Partition:
    result = _measured(eps, findings.plan.labels, findings, blocks)
    if not result.summary["within_eps"]:
        raise DecodeError(
            f"a fresh sample puts {result.summary['cut_fraction']:.3g} of the edges between the"
            f" clusters, which is more than eps {eps:g}; raise --oversampling or use another seed"
        )
    return result


def _checked(eps: float, given: pa.Table, findings: Findings, blocks: Blocks) -> Partition:
    vertices = findings.vertices
    numbers, labels = vertices.numbers_of(given["vertex"]), np.full(len(vertices), -1)
    labels[numbers[numbers >= 0]] = given["cluster"].to_numpy()[numbers >= 0]
    if len(missing := vertices.order[labels[vertices.order] < 0]):
        raise InputError(
            f"the partition to check gives no cluster for {len(missing):,} of the graph's"
            f" vertices, such as {vertices.ids[missing[0]].as_py()!r}"
        )
    return _measured(eps, labels, findings, blocks)


def _measured(eps: float, labels: Integers, findings: Findings, blocks: Blocks) -> Partition:
    """The figures of a partition that does not depend on this sketch's coins."""
    power, vertices = power_sample(findings, blocks), findings.vertices
    if blocks[0]._shape.repeats >= 40:
        power.check(findings, 1 / 3, math.inf)
    bounds = _bounds(power, labels, np.random.default_rng(findings.summary["seed"]))[labels]
    between = Cluster.whole(power.sample.graph, power.volumes).capacity(labels)
    fraction = min(1.0, 2 * between / float(power.volumes.sum())) if between else 0.0
    figures = {
        "clusters": len(np.unique(labels)),
        "cut_fraction": fraction,
        "conductance": float(bounds.min(initial=1)),
        "within_eps": fraction <= eps * (1 + 1e-9),
        "eps": eps,
    }
    names = vertices.ids.take(smallest_of(vertices, labels))
    table = vertex_table(vertices, cluster=names, conductance=pa.array(bounds))
    return Partition(table, findings.summary | figures)


def _bounds(power: PowerSample, labels: Integers, rng: np.random.Generator) -> Floats:
    """For each label, the better of what the edges seen prove and what the sample makes likely."""
    (graph, drawn), volumes = power.sample, power.volumes
    bounds, grains = np.ones(labels.max(initial=-1) + 1), power.thresholds.copy()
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


def _numbered_clusters(given: Clustering) -> pa.Table:
    """Checked ids, each with the number of its cluster."""
    if isinstance(given, Mapping):
        numbers: dict[Any, Any] = {None: None}
        try:
            labels = [numbers.setdefault(label, len(numbers)) for label in given.values()]
        except TypeError as error:
            raise InputError(f"check has a cluster that is no label: {error}") from None
        ids, clusters = array_of("vertex", list(given)), pa.array(labels, pa.int64())
    elif isinstance(given, pa.Table | pa.RecordBatch):
        if not {"vertex", "cluster"} <= set(given.schema.names):
            raise InputError(f"check needs the columns vertex and cluster: {given.schema.names}")
        ids, clusters = given["vertex"], given["cluster"]
    else:
        raise InputError(f"check must be a mapping or an Arrow table, not {type(given).__name__}")
    if len(ids) == 0:
        return pa.table(dict.fromkeys(["vertex", "cluster"], np.empty(0, np.int64)))
    if ids.null_count or clusters.null_count:
        raise InputError("check has a vertex or a cluster that is missing")
    try:
        ids = checked_updates(pa.table({"src": ids, "dst": ids}))["src"]
        codes = pc.index_in(clusters, pc.unique(clusters)).cast(pa.int64())
    except (InputError, pa.ArrowException) as error:
        raise InputError(f"check has a vertex or a cluster of the wrong kind: {error}") from None
    table = pa.table({"vertex": ids, "cluster": codes})
    counts = table.group_by("vertex").aggregate([("cluster", "count_distinct")])
    for vertex in counts.filter(pc.field("cluster_count_distinct") > 1)["vertex"][:1].to_pylist():
        raise InputError(f"check puts the vertex {vertex!r} in more than one cluster")
    return table
