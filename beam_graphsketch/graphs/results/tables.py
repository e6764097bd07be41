"""Turns answers about numbered vertices into Arrow tables of their ids, sorted by id."""

import numpy as np
import pyarrow as pa

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Subgraph, Summary
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex

# Arrow's ordinary strings hold up to 2**31 bytes per chunk. Chunks of this average size leave room
# for rows of very different lengths.
_CHUNK_BYTES = 2**26
_PLAIN_TYPES = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}


def smallest_of(vertices: VertexIndex, labels: Integers) -> Integers:
    """Returns, per vertex, the vertex with the smallest id among those that share its label."""
    smallest = np.full(labels.max(initial=0) + 1, len(labels))
    np.minimum.at(smallest, labels, vertices.ranks)
    return vertices.order[smallest[labels]]


def label_table(vertices: VertexIndex, labels: Integers, name: str) -> pa.Table:
    """Builds a table of each vertex and, in the column `name`, the smallest id with its label."""
    smallest_ids = vertices.ids.take(smallest_of(vertices, labels))
    return vertex_table(vertices, **{name: smallest_ids})


def vertex_table(vertices: VertexIndex, **columns: pa.Array) -> pa.Table:
    """Builds a table of the vertex ids and of columns that are indexed by vertex number."""
    return plain(pa.table({"vertex": vertices.ids, **columns}).take(vertices.order))


def subgraph_of(
    vertices: VertexIndex, graph: Graph, summary: Summary, **columns: Floats
) -> Subgraph:
    """Builds a `Subgraph`, and adds the number of edges and their total weight to its summary.

    Each of `columns` has one value per edge of the graph.
    """
    ends = vertices.ranks[graph.src], vertices.ranks[graph.dst]
    src = np.minimum(*ends)
    dst = np.maximum(*ends)
    rows = np.argsort(src * len(vertices) + dst)
    ids = vertices.ids.take(vertices.order)
    values = {name: column[rows] for name, column in {"weight": graph.weights, **columns}.items()}
    table = pa.table({"src": ids.take(src[rows]), "dst": ids.take(dst[rows]), **values})
    with np.errstate(over="ignore"):
        stats = {"edges": len(rows), "weight": float(values["weight"].sum())}
    return Subgraph(plain(table), ids, summary | stats)


def plain(table: pa.Table) -> pa.Table:
    """Casts large strings and bytes to the ordinary types, in chunks small enough for those."""
    if _PLAIN_TYPES.keys().isdisjoint(table.schema.types):
        return table
    fields = [field.with_type(_PLAIN_TYPES.get(field.type, field.type)) for field in table.schema]
    rows = max(1, len(table) * _CHUNK_BYTES // max(1, table.nbytes))
    chunks = [table]
    if rows < len(table):
        # The chunks are copies, since a slice would keep its large offsets.
        positions = np.arange(len(table))
        chunks = [table.take(positions[at : at + rows]) for at in range(0, len(table), rows)]
    return pa.concat_tables(chunk.cast(pa.schema(fields)) for chunk in chunks)
