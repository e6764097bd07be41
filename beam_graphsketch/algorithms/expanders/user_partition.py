"""Validates the partition that a user gives as `check`, and maps it onto a graph's vertices."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.ids.typed_ids import comparable, named
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex
from beam_graphsketch.sketches.ingest.updates import array_of, checked_ids, dictionary_decoded

Clustering: TypeAlias = Mapping[Any, Any] | pa.Table | pa.RecordBatch
"""A mapping from vertex id to cluster, or an Arrow table with the columns vertex and cluster."""


def numbered_clusters(given: Clustering) -> pa.Table:
    """Validates a partition. Returns a table of each `vertex` and the number of its `cluster`."""
    if isinstance(given, Mapping):
        # A label of None stays None, so that it is refused below like a null in a table.
        numbers: dict[Any, Any] = {None: None}
        try:
            labels = [numbers.setdefault(label, len(numbers)) for label in given.values()]
        except TypeError as error:
            raise InputError(f"check has a cluster that is no label: {error}") from None
        ids = array_of("vertex", list(given))
        clusters = pa.array(labels, pa.int64())
    elif isinstance(given, pa.Table | pa.RecordBatch):
        if not {"vertex", "cluster"} <= set(given.schema.names):
            raise InputError(f"check needs the columns vertex and cluster: {given.schema.names}")
        ids = dictionary_decoded(given["vertex"])
        clusters = dictionary_decoded(given["cluster"])
    else:
        raise InputError(f"check must be a mapping or an Arrow table, not {type(given).__name__}")
    if len(ids) == 0:
        return pa.table(dict.fromkeys(["vertex", "cluster"], np.empty(0, np.int64)))
    if ids.null_count or clusters.null_count:
        raise InputError("check has a vertex or a cluster that is missing")
    try:
        ids = named(checked_ids(ids))
        clusters = comparable(clusters)
        codes = pc.index_in(clusters, pc.unique(clusters)).cast(pa.int64())
    except (InputError, pa.ArrowException) as error:
        raise InputError(f"check has a vertex or a cluster of the wrong kind: {error}") from None
    table = pa.table({"vertex": ids, "cluster": codes})
    counts = table.group_by("vertex").aggregate([("cluster", "count_distinct")])
    ambiguous = counts.filter(pc.field("cluster_count_distinct") > 1)["vertex"]
    if len(ambiguous):
        raise InputError(f"check puts the vertex {ambiguous[0].as_py()!r} in more than one cluster")
    return table


def labels_of(given: pa.Table, vertices: VertexIndex) -> Integers:
    """Returns the cluster of each vertex, given a table from `numbered_clusters`.

    The table must cover every vertex. Ids in it that are not vertices are ignored.
    """
    numbers = vertices.numbers_of(given["vertex"])
    labels = np.full(len(vertices), -1)
    is_vertex = numbers >= 0
    labels[numbers[is_vertex]] = given["cluster"].to_numpy()[is_vertex]
    missing = vertices.order[labels[vertices.order] < 0]
    if len(missing):
        raise InputError(
            f"the partition to check gives no cluster for {len(missing):,} of the graph's"
            f" vertices, such as {vertices.shown(missing[0])}"
        )
    return labels
