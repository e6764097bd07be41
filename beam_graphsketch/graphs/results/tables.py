"""Turns answers about numbered vertices into Arrow tables of their ids, sorted by id."""

import numpy as np
import pyarrow as pa

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.sorting import sorted_by_bits
from beam_graphsketch.graphs.results.types import Subgraph, Summary
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex

# Arrow's ordinary strings hold up to 2**31 bytes per chunk. Chunks of this average size leave room
# for rows of very different lengths.
_CHUNK_BYTES = 2**26
_PLAIN_TYPES = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}
# The edges that one thread converts at a time. Fewer need smaller working arrays, and more calls.
_EDGES_AT_ONCE = 2**18
# The bits that hold an edge's row while it is sorted. A vertex's rank fits above them.
_ROW_BITS = 32


def smallest_of(vertices: VertexIndex, labels: Integers) -> Integers:
    """Returns, per vertex, the vertex with the smallest id among those that share its label."""
    smallest = np.full(labels.max(initial=0) + 1, len(labels))
    np.minimum.at(smallest, labels, vertices.ranks)
    return vertices.order[smallest[labels]]


def label_table(vertices: VertexIndex, labels: Integers, name: str) -> pa.Table:
    """Builds a table of each vertex and, in the column `name`, the smallest id with its label."""
    labels = labels[vertices.order]
    first_rows = np.full(labels.max(initial=0) + 1, len(labels))
    np.minimum.at(first_rows, labels, np.arange(len(labels)))
    ids = vertices.ids.take(vertices.order)
    return plain(pa.table({"vertex": ids, name: ids.take(first_rows[labels])}))


def vertex_table(vertices: VertexIndex, **columns: pa.Array) -> pa.Table:
    """Builds a table of the vertex ids and of columns that are indexed by vertex number."""
    return plain(pa.table({"vertex": vertices.ids, **columns}).take(vertices.order))


def subgraph_of(
    vertices: VertexIndex, graph: Graph, summary: Summary, **columns: Floats
) -> Subgraph:
    """Builds a `Subgraph`, and adds the number of edges and their total weight to its summary.

    Each of `columns` has one value per edge of the graph.
    """
    ids = vertices.ids.take(vertices.order)
    values = {"weight": graph.weights, **columns}
    rank_bits = len(vertices).bit_length()
    pairs = _pairs_of_ranks(vertices.ranks, graph, rank_bits)
    rows = None
    if all((column == column[:1]).all() for column in values.values()):
        pairs = sorted_by_bits(pairs, 0, 2 * rank_bits)
    else:
        rows = _order_of_pairs(pairs, rank_bits)
    # If each column has a single value, all chunks of the table can share one array for it.
    shared = {name: column[:_EDGES_AT_ONCE].copy() for name, column in values.items()}

    def chunk_from(start: int) -> pa.Table:
        span = slice(start, start + _EDGES_AT_ONCE)
        if rows is None:
            ends = pairs[span]
            others = {name: column[: len(ends)] for name, column in shared.items()}
        else:
            ends = pairs[rows[span]]
            others = {name: column[rows[span]] for name, column in values.items()}
        src = ids.take(ends >> rank_bits)
        dst = ids.take(ends & 2**rank_bits - 1)
        return plain(pa.table({"src": src, "dst": dst, **others}))

    table = pa.concat_tables(parallel_map(chunk_from, range(0, len(pairs) or 1, _EDGES_AT_ONCE)))
    with np.errstate(over="ignore"):
        weight = sum(float(chunk.to_numpy().sum()) for chunk in table["weight"].chunks)
    return Subgraph(table, ids, summary | {"edges": len(table), "weight": float(weight)})


def _pairs_of_ranks(ranks: Integers, graph: Graph, rank_bits: int) -> Integers:
    """Codes each edge as the lower rank of its ends, followed by the higher in `rank_bits` bits."""
    pairs = np.empty(graph.edge_count, np.int64)

    def fill_from(start: int) -> None:
        span = slice(start, start + _EDGES_AT_ONCE)
        ends = ranks[graph.src[span]], ranks[graph.dst[span]]
        pairs[span] = np.minimum(*ends) << rank_bits | np.maximum(*ends)

    list(parallel_map(fill_from, range(0, len(pairs), _EDGES_AT_ONCE)))
    return pairs


def _order_of_pairs(pairs: Integers, rank_bits: int) -> Integers:
    """Returns the rows of the pairs in sorted order. It sorts by one end, and then by the other."""
    rows = np.arange(len(pairs))
    for shift in (0, rank_bits):
        for start in range(0, len(rows), _EDGES_AT_ONCE):
            some = rows[start : start + _EDGES_AT_ONCE]
            some |= (pairs[some] >> shift & 2**rank_bits - 1) << _ROW_BITS
        rows = sorted_by_bits(rows, _ROW_BITS, _ROW_BITS + rank_bits)
        rows &= 2**_ROW_BITS - 1
    return rows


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
