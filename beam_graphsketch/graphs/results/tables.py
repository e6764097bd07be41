"""Answers about numbered vertices as tables of their ids, in a fixed order."""

import numpy as np
import pyarrow as pa

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Subgraph, Summary
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex


def smallest_of(vertices: VertexIndex, labels: Integers) -> Integers:
    """For each vertex, the one with the smallest id among those with its label."""
    smallest = np.full(labels.max(initial=0) + 1, len(labels))
    np.minimum.at(smallest, labels, vertices.ranks)
    return vertices.order[smallest[labels]]


def label_table(vertices: VertexIndex, labels: Integers, name: str) -> pa.Table:
    """Each vertex, and under `name` the smallest id that has its label."""
    return vertex_table(vertices, **{name: vertices.ids.take(smallest_of(vertices, labels))})


def vertex_table(vertices: VertexIndex, **columns: pa.Array) -> pa.Table:
    return plain(pa.table({"vertex": vertices.ids, **columns}).take(vertices.order))


def subgraph_of(
    vertices: VertexIndex, graph: Graph, summary: Summary, **columns: Floats
) -> Subgraph:
    """Adds the number of edges and their weight to the summary."""
    ends = vertices.ranks[graph.src], vertices.ranks[graph.dst]
    src = np.minimum(*ends)
    dst = np.maximum(*ends)
    rows = np.argsort(src * len(vertices) + dst)
    ids = vertices.ids.take(vertices.order)
    values = {name: column[rows] for name, column in {"weight": graph.weights, **columns}.items()}
    table = pa.table({"src": ids.take(src[rows]), "dst": ids.take(dst[rows]), **values})
    with np.errstate(over="ignore"):
        figures = {"edges": len(rows), "weight": float(values["weight"].sum())}
    return Subgraph(plain(table), ids, summary | figures)


def plain(table: pa.Table) -> pa.Table:
    """Text as Arrow's ordinary strings, in chunks small enough for them."""
    if pa.large_string() not in table.schema.types:
        return table
    fields = [f.with_type(pa.string()) if f.type == pa.large_string() else f for f in table.schema]
    rows = max(1, len(table) * 2**26 // max(1, table.nbytes))
    pieces = [table]
    if rows < len(table):  # copies, since a slice keeps its large offsets
        places = np.arange(len(table))
        pieces = [table.take(places[at : at + rows]) for at in range(0, len(table), rows)]
    return pa.concat_tables(piece.cast(pa.schema(fields)) for piece in pieces)
