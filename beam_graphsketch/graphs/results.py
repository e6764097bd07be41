"""What queries return, and how it converts to other libraries' graphs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.graphs import plots
from beam_graphsketch.sketches.jit import Floats
from beam_graphsketch.sketches.updates import Batch, array_of

if TYPE_CHECKING:
    import networkx
    import scipy.sparse

Summary = dict[str, Any]
PROMISES = b"graphsketch"
"""The key in a table's metadata under which JSON says what the result promises."""
_SHOWN_ROWS, _SHOWN_PARTS = 6, 10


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
        return _html_of(self)


class Partition(Result):
    """`table` has the column vertex, in rising order, and one that tells each vertex's part."""

    def to_dict(self) -> dict[Any, Any]:
        """The part of each vertex."""
        return dict(self._rows())

    def to_sets(self) -> list[set[Any]]:
        """The members of each part, as `networkx.connected_components` gives them."""
        members: dict[Any, set[Any]] = {}
        for vertex, part in self._rows():
            members.setdefault(part, set()).add(vertex)
        return list(members.values())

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
        """Wrap the edges that a pipeline gave, as rows or tables. Their ends are the vertices."""
        rows: list[Any] = []
        for item in [edges] if isinstance(edges, Batch) else edges:
            if isinstance(item, Batch):
                rows += zip(*item.select(WeightedEdge._fields).to_pydict().values(), strict=True)
            else:
                rows.append(WeightedEdge(*item[:3]))
        ends = array_of("src", [row[end] for end in (0, 1) for row in rows] or np.empty(0, int))
        weights = pa.array([row[2] for row in rows], pa.float64())
        table = pa.table([ends[: len(rows)], ends[len(rows) :], weights], WeightedEdge._fields)
        return cls(table, pc.unique(ends).sort())

    def _repr_html_(self) -> str:
        return _html_of(self)

    def resistances(self, src: Any, dst: Any, *, eps: float | None = None) -> Floats:
        """The effective resistance between each pair of ids, with weights as conductances.

        It is infinite between components. Each pair takes a solve; with `eps`, all share some
        random projections, and are within that share of the truth with odds of 99%.
        """
        from beam_graphsketch.graphs.resistances import effective_resistances

        return effective_resistances(self, src, dst, eps=eps)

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


def size_plot(table: pa.Table) -> str:
    """The largest parts of a partition as SVG; nothing for other tables."""
    if table.column_names[:1] != ["vertex"] or len(table) == 0:
        return ""
    name, counts = table.column_names[1], pc.value_counts(table[1])
    sizes = counts.field("counts").to_numpy()
    rows = np.argsort(-sizes, kind="stable")[:_SHOWN_PARTS]
    labels = [str(label)[:20] for label in counts.field("values").take(rows).to_pylist()]
    title = f"Vertices by {name}" + f": the largest {len(rows)} of {len(sizes):,}" * (
        len(rows) < len(sizes)
    )
    return plots.bars(title, labels, sizes[rows].tolist(), [f"{size:,}" for size in sizes[rows]])


def _html_of(result: Result | Subgraph) -> str:
    """How a notebook shows a result."""
    table = result.table
    figures = [(key, plots.figure(value)) for key, value in result.summary.items()]
    rows = [list(row.values()) for row in table[:_SHOWN_ROWS].to_pylist()]
    heading = f"<p><b>{type(result).__name__}</b> of {len(table):,} rows</p>"
    summary = f"<details><summary>Summary</summary>{plots.table(figures)}</details>"
    return heading + plots.table(rows, table.column_names) + size_plot(table) + summary
