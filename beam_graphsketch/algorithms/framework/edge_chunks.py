"""Holds many edges as a list of small Arrow tables, at 8 bytes per edge as a rule.

`Edges` take 32 bytes each, so a decoder expands one *chunk* at a time, and frees those that it is
done with. Chunks are also what one stage can carry to the next. A chunk has the columns src and
dst, and count and payload unless those are all 1 and all 0.
"""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.runtime.memory import FreedMemory
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.edges import Edges

# Fewer edges keep the working arrays of a chunk in a core's cache, and more spread its fixed cost.
_CHUNK_EDGES = 2**16
_Sized = TypeVar("_Sized", bound=Any)


def narrowed(values: Integers) -> NDArray[Any]:
    """Returns the values in the smallest signed type that holds them."""
    farthest = min(int(values.min(initial=0)), -1 - int(values.max(initial=0)))
    return values.astype(np.min_scalar_type(farthest))


def chunks_of(edge_lists: Iterable[Edges]) -> list[pa.Table]:
    """Returns the edges of all lists in order. Short lists are joined, and long ones are cut."""
    chunks = []
    waiting: list[Edges] = []
    waiting_count = 0
    for edges in edge_lists:
        for start in range(0, len(edges.src), _CHUNK_EDGES):
            waiting.append(edges.where(slice(start, start + _CHUNK_EDGES)))
            waiting_count += len(waiting[-1].src)
            if waiting_count >= _CHUNK_EDGES // 2:
                chunks.append(_chunk_of(waiting))
                waiting = []
                waiting_count = 0
    return [*chunks, _chunk_of(waiting)] if waiting else chunks


def _chunk_of(edge_lists: list[Edges]) -> pa.Table:
    edges = edge_lists[0] if len(edge_lists) == 1 else Edges.concatenate(edge_lists)
    columns = {"src": narrowed(edges.src), "dst": narrowed(edges.dst)}
    if (edges.counts != 1).any():
        columns["count"] = narrowed(edges.counts)
    if edges.payloads.any():
        columns["payload"] = edges.payloads.copy()
    return pa.table(columns)


def edges_in(chunk: pa.Table) -> Edges:
    """Expands a chunk."""

    def column(name: str, default: int, dtype: type) -> NDArray[Any]:
        if name in chunk.column_names:
            return np.array(chunk[name].to_numpy(), dtype)
        return np.full(len(chunk), default, dtype)

    return Edges(
        column("src", 0, np.int64),
        column("dst", 0, np.int64),
        column("count", 1, np.int64),
        column("payload", 0, np.uint64),
    )


def has_weights(chunks: Iterable[pa.Table]) -> bool:
    """Returns whether any edge has another weight than 1."""
    return any("payload" in chunk.column_names for chunk in chunks)


def drained(items: list[_Sized]) -> Iterator[_Sized]:
    """Yields chunks or parts in order and removes them from the list, so that each can be freed."""
    freed = FreedMemory()
    items.reverse()
    while items:
        freed.add(items[-1].nbytes)
        yield items.pop()


def graph_of_lengths(size: int, chunks: list[pa.Table]) -> Graph:
    """Works like `Graph.of_lengths`, and empties the list.

    If all weights are 1 they take no memory, but their array is read-only and not contiguous.
    """
    count = sum(map(len, chunks))
    is_weighted = has_weights(chunks)
    weights = np.ones(count) if is_weighted else np.broadcast_to(1.0, count)
    graph = Graph(size, np.empty(count, np.int64), np.empty(count, np.int64), weights)
    start = 0
    for chunk in drained(chunks):
        rows = slice(start, start + len(chunk))
        graph.src[rows] = chunk["src"].to_numpy()
        graph.dst[rows] = chunk["dst"].to_numpy()
        if has_weights([chunk]):
            graph.weights[rows] = weights_of(chunk["payload"].to_numpy())
        start = rows.stop
    return graph
