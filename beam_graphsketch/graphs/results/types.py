"""What queries return, and how it converts to other libraries' graphs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results import svg
from beam_graphsketch.parameters import DEFAULT_SEED
from beam_graphsketch.runtime.jit import Floats
from beam_graphsketch.sketches.ingest.updates import (
    Batch,
    array_of,
    as_update,
    checked_ids,
    checked_updates,
)

if TYPE_CHECKING:
    import networkx
    import scipy.sparse

Summary = dict[str, Any]


class VertexComponent(NamedTuple):
    """A vertex, and the smallest id in its component."""

    vertex: Any
    component: Any


class WeightedEdge(NamedTuple):
    """An undirected edge, with `src` the smaller id."""

    src: Any
    dst: Any
    weight: float


class EdgeStrength(NamedTuple):
    """An edge of a sparsifier, with an estimate of how well its ends are connected."""

    src: Any
    dst: Any
    weight: float
    strength: float


class VertexSide(NamedTuple):
    """A vertex, and its side: 0 or 1, or None where there are no two sides."""

    vertex: Any
    side: int | None


@dataclass(frozen=True, eq=False)
class Result:
    table: pa.Table
    summary: Summary

    def _repr_html_(self) -> str:
        return svg.result_html(type(self).__name__, self.table, self.summary)


class Partition(Result):
    """`table` has the column vertex, in rising order, and one that tells each vertex's part."""

    def to_dict(self) -> dict[Any, Any]:
        """The part of each vertex."""
        return dict(self._rows())

    def to_sets(self) -> list[set[Any]]:
        """The members of each part, as `networkx.connected_components` gives them.

        Vertices without a side are in none.
        """
        members: dict[Any, set[Any]] = {}
        for vertex, part in self._rows():
            members.setdefault(part, set()).add(vertex)
        return [vertices for part, vertices in members.items() if part is not None]

    def _rows(self) -> Iterable[tuple[Any, Any]]:
        return zip(self.table[0].to_pylist(), self.table[1].to_pylist(), strict=True)


class Components(Partition):
    """`table` has the columns vertex and component, in order of vertex."""


@dataclass(frozen=True, eq=False)
class Subgraph:
    """`table` has the columns src, dst and weight; `vertices` lists all ids in rising order."""

    table: pa.Table
    vertices: pa.Array
    summary: Summary = field(default_factory=dict)

    @classmethod
    def from_edges(cls, edges: Batch | Iterable[WeightedEdge] | Iterable[Batch]) -> Self:
        """Wrap the edges that a pipeline gave, as rows or tables. Their ends are the vertices.

        A missing weight is 1. Loops, deletions and pairs that come twice are refused.
        """
        items = [edges] if isinstance(edges, Batch) else edges
        rows = [_as_edge(row) for item in items for row in _rows_in(item)]
        ends = checked_ids(array_of("src", [row[end] for end in (0, 1) for row in rows]))
        src = ends[: len(rows)]
        dst = ends[len(rows) :]
        columns = pc.min_element_wise(src, dst), pc.max_element_wise(src, dst)
        weights = array_of("weight", [row.weight for row in rows])
        table = checked_updates(pa.table([*columns, weights], WeightedEdge._fields))
        seen = set()
        for pair in zip(table["src"].to_pylist(), table["dst"].to_pylist(), strict=True):
            if pair in seen or pair[0] == pair[1]:
                raise InputError(f"the edge {pair!r} is a loop, or comes twice")
            seen.add(pair)
        return cls(table, pc.unique(ends).sort())

    def _repr_html_(self) -> str:
        return svg.result_html(type(self).__name__, self.table, self.summary)

    def resistances(
        self, src: Any, dst: Any, *, eps: float | None = None, seed: int = DEFAULT_SEED
    ) -> Floats:
        """The effective resistance between each pair of ids, with weights as conductances.

        It is infinite between components. Each pair takes a solve; with `eps`, all share some
        random projections, and are within that share of the truth with odds of 99%.
        """
        from beam_graphsketch.graphs.spectral.resistances import effective_resistances

        return effective_resistances(self, src, dst, eps=eps, seed=seed)

    def to_scipy(self) -> "scipy.sparse.csr_array":
        """The symmetric matrix of weights. Row i is the vertex `vertices[i]`."""
        import scipy.sparse

        src, dst = (
            pc.index_in(self.table[end], self.vertices).to_numpy() for end in ("src", "dst")
        )
        weights = np.tile(self.table["weight"].to_numpy(), 2)
        shape = (len(self.vertices), len(self.vertices))
        return scipy.sparse.csr_array((weights, (np.r_[src, dst], np.r_[dst, src])), shape=shape)

    def to_networkx(self) -> "networkx.Graph":
        """The graph, with the edge attribute `weight`. Needs the `networkx` extra."""
        import networkx

        graph = networkx.Graph()
        graph.add_nodes_from(self.vertices.to_pylist())
        columns = (column.to_pylist() for column in self.table.columns[:3])
        graph.add_weighted_edges_from(zip(*columns, strict=True))
        return graph


def _rows_in(item: Any) -> Iterable[Any]:
    return item.to_pylist() if isinstance(item, Batch) else [item]


def _as_edge(row: Any) -> WeightedEdge:
    if type(row) in (tuple, list) and len(row) == 3:
        return WeightedEdge(*row)
    update = as_update(row)
    if update.delta != 1:
        raise InputError(f"{row!r:.200} is a change to an edge, and not an edge")
    return WeightedEdge(update.src, update.dst, update.weight)
