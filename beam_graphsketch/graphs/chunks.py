"""Works through a long list of edges in chunks, on all threads, to keep temporary arrays small.

A function that is given a chunk runs on the thread pool, so it must not use the pool itself.
"""

from collections.abc import Callable, Iterator
from typing import TypeVar

from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.runtime.threads import parallel_map

_Result = TypeVar("_Result")

CHUNK_EDGES = 2**17
"""A column of this many edges takes 1 MB, so it stays in a core's cache between NumPy calls."""


def map_chunks(
    function: Callable[[slice], _Result], count: int, length: int = CHUNK_EDGES
) -> Iterator[_Result]:
    """Calls `function` with each slice of `length` of `count` rows, and yields the results."""
    return parallel_map(function, slices(0, count, length))


def slices(start: int, stop: int, length: int = CHUNK_EDGES) -> Iterator[slice]:
    """Divides a range of rows into slices of at most `length`."""
    return (slice(at, min(stop, at + length)) for at in range(start, stop, length))


def chunk_of(graph: Graph, rows: slice) -> Graph:
    """Returns a view of some consecutive edges."""
    return Graph(graph.size, graph.src[rows], graph.dst[rows], graph.weights[rows])
