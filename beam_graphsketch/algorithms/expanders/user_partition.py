"""A partition that a user gives: its checks, and its labels for the vertices of a graph."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex
from beam_graphsketch.sketches.ingest.updates import array_of, checked_ids, undictionaried

Clustering: TypeAlias = Mapping[Any, Any] | pa.Table | pa.RecordBatch


def numbered_clusters(given: Clustering) -> pa.Table:
    """Checked ids, each with the number of its cluster."""
    if isinstance(given, Mapping):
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
        ids = undictionaried(given["vertex"])
        clusters = undictionaried(given["cluster"])
    else:
        raise InputError(f"check must be a mapping or an Arrow table, not {type(given).__name__}")
    if len(ids) == 0:
        return pa.table(dict.fromkeys(["vertex", "cluster"], np.empty(0, np.int64)))
    if ids.null_count or clusters.null_count:
        raise InputError("check has a vertex or a cluster that is missing")
    try:
        ids = checked_ids(ids)
        codes = pc.index_in(clusters, pc.unique(clusters)).cast(pa.int64())
    except (InputError, pa.ArrowException) as error:
        raise InputError(f"check has a vertex or a cluster of the wrong kind: {error}") from None
    table = pa.table({"vertex": ids, "cluster": codes})
    counts = table.group_by("vertex").aggregate([("cluster", "count_distinct")])
    if len(torn := counts.filter(pc.field("cluster_count_distinct") > 1)["vertex"]):
        raise InputError(f"check puts the vertex {torn[0].as_py()!r} in more than one cluster")
    return table


def labels_of(given: pa.Table, vertices: VertexIndex) -> Integers:
    """Each vertex's cluster in a table of `numbered_clusters`, which may have other ids too."""
    numbers = vertices.numbers_of(given["vertex"])
    labels = np.full(len(vertices), -1)
    labels[numbers[numbers >= 0]] = given["cluster"].to_numpy()[numbers >= 0]
    if len(missing := vertices.order[labels[vertices.order] < 0]):
        raise InputError(
            f"the partition to check gives no cluster for {len(missing):,} of the graph's"
            f" vertices, such as {vertices.ids[missing[0]].as_py()!r}"
        )
    return labels
