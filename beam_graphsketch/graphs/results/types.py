"""The row types and result objects that queries return, and their conversion to other libraries.

Importing this module must not import SciPy or NetworkX, so methods import them when called.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results import svg
from beam_graphsketch.parameters import DEFAULT_SEED, MAX_SEED, checked_eps, checked_integer
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.ids.typed_ids import comparable, named, shown, shown_edge
from beam_graphsketch.sketches.ingest.updates import (
    Batch,
    array_of,
    as_update,
    checked_ids,
    checked_updates,
    dictionary_decoded,
)

if TYPE_CHECKING:
    import networkx
    import scipy.sparse

Summary = dict[str, Any]
"""Statistics about a result and the run that made it, by name."""


class VertexComponent(NamedTuple):
    """An output row that assigns a vertex to a component.

    k-vertex-connected components can overlap, so there a vertex has one row for each that it is in.
    If two of them have the same smallest id, one is labelled by another member.

    Attributes:
        vertex: The id of the vertex.
        component: The label of its component, which is the smallest id in it.
    """

    vertex: Any
    component: Any


class WeightedEdge(NamedTuple):
    """An output row for one undirected edge of a forest, certificate, spanner or sparsifier.

    Attributes:
        src: The smaller of the ids of its two ends.
        dst: The larger id.
        weight: Its weight in the result. A sparsifier reweights the edges that it samples.
    """

    src: Any
    dst: Any
    weight: float


class EdgeStrength(NamedTuple):
    """An output row of `CutSparsifier(method="refinement", strengths=True)`.

    Attributes:
        src: The smaller of the ids of the edge's two ends.
        dst: The larger id.
        weight: The edge's weight in the sparsifier.
        strength: An estimate of how well its ends are connected, in units of cut capacity.
    """

    src: Any
    dst: Any
    weight: float
    strength: float


class VertexSide(NamedTuple):
    """An output row that assigns a vertex to one side of a bipartition or of a cut.

    Attributes:
        vertex: The id of the vertex.
        side: 0 or 1. In a bipartition it is None if the vertex's component has an odd cycle.
    """

    vertex: Any
    side: int | None


@dataclass(frozen=True, eq=False)
class Result:
    """A query's whole output as an Arrow table, with its summary."""

    table: pa.Table
    summary: Summary

    def _repr_html_(self) -> str:
        return svg.result_html(type(self).__name__, self.table, self.summary)


class Partition(Result):
    """An assignment of vertices to parts, such as components, clusters or the sides of a cut.

    Example:
        sketch = gs.CertificateSketch(k=2)
        sketch.update([1, 2], [2, 3])
        sketch.bipartition().to_dict()  # {1: 0, 2: 1, 3: 0}

    Attributes:
        table: An Arrow table sorted by its first column, `vertex`. The second column has each
            vertex's part, and its name depends on the query.
        summary: A dict of statistics about the result and the run that made it.
    """

    def to_dict(self) -> dict[Any, Any]:
        """Returns a dict from each vertex's id to its part."""
        return dict(self._rows())

    def to_sets(self) -> list[set[Any]]:
        """Returns the set of ids in each part, as `networkx.connected_components` does.

        A vertex whose part is None, as in a component that is not bipartite, is in no set.
        """
        members: dict[Any, set[Any]] = {}
        for vertex, part in self._rows():
            members.setdefault(part, set()).add(vertex)
        return [vertices for part, vertices in members.items() if part is not None]

    def _rows(self) -> Iterable[tuple[Any, Any]]:
        return zip(self.table[0].to_pylist(), self.table[1].to_pylist(), strict=True)


class Components(Partition):
    """A `Partition` of the vertices into components.

    Example:
        sketch = gs.ConnectivitySketch()
        sketch.update([1, 3], [2, 4])
        sketch.components().to_sets()  # [{1, 2}, {3, 4}]

    Attributes:
        table: An Arrow table with the columns `vertex` and `component`, sorted by vertex. A
            connected component's label is the smallest id in it.
        summary: A dict of statistics about the result and the run that made it.
    """


@dataclass(frozen=True, eq=False)
class Subgraph:
    """A weighted undirected graph in memory, such as a forest, a spanner or a sparsifier.

    Example:
        path = gs.Subgraph.from_edges([("a", "b", 2.0), ("b", "c", 4.0)])
        path.to_scipy().shape  # (3, 3)
        path.resistances(["a"], ["c"])  # array([0.75])

    Attributes:
        table: An Arrow table with one row per edge, and the columns `src`, `dst` and `weight`.
        vertices: An Arrow array of all ids in increasing order, including any without an edge.
        summary: A dict of statistics about the result and the run that made it.
    """

    table: pa.Table
    vertices: pa.Array
    summary: Summary = field(default_factory=dict)

    @classmethod
    def from_edges(cls, edges: Batch | Iterable[WeightedEdge] | Iterable[Batch]) -> Self:
        """Builds a subgraph from the edges that a pipeline produced.

        Args:
            edges: An Arrow table or record batch, several of them, or rows such as `WeightedEdge`
                and (src, dst, weight). A missing weight is 1.

        Returns:
            A subgraph whose vertices are the ends of these edges. Its summary is empty.

        Raises:
            InputError: If a row is a self-loop or a deletion, or a pair of ids occurs twice.
        """
        items = [edges] if isinstance(edges, Batch) else edges
        rows = [_as_edge(row) for item in items for row in _rows_in(item)]
        # Both ends go into one array, so that they get the same type of id.
        ids = [row.src for row in rows] + [row.dst for row in rows]
        ends = checked_ids(array_of("src", ids))
        values = comparable(ends)
        src = values[: len(rows)]
        dst = values[len(rows) :]
        ordered = pc.min_element_wise(src, dst), pc.max_element_wise(src, dst)
        columns = [column.cast(ends.type) for column in ordered]
        weights = array_of("weight", [row.weight for row in rows])
        table = checked_updates(pa.table([*columns, weights], WeightedEdge._fields))
        seen = set()
        for pair in zip(table["src"].to_pylist(), table["dst"].to_pylist(), strict=True):
            if pair in seen or pair[0] == pair[1]:
                raise InputError(f"the edge {shown_edge(*pair)} is a loop, or comes twice")
            seen.add(pair)
        return cls(table, pc.unique(values).sort().cast(ends.type))

    def _repr_html_(self) -> str:
        return svg.result_html(type(self).__name__, self.table, self.summary)

    def resistances(
        self, src: Any, dst: Any, *, eps: float | None = None, seed: int = DEFAULT_SEED
    ) -> Floats:
        """Computes effective resistances between pairs of vertices, with weights as conductances.

        Args:
            src: A sequence with the first id of each pair.
            dst: A sequence of the same length with the second id of each pair.
            eps: The relative error allowed. By default each pair takes one Laplacian solve, which
                is good to about six digits. With `eps`, many pairs share O(log(pairs) / eps**2)
                random projections, and with probability 0.99 all are within a factor 1 +- eps.
            seed: The seed of the solver and of the projections.

        Returns:
            A NumPy array with the resistance of each pair. It is infinite between components.

        Raises:
            InputError: If an id is not a vertex, the sequences differ in length, or a weight is not
                positive and finite.
            DecodeError: If the solver does not converge. Try another seed.

        References:
            Spielman and Srivastava (2008), for the projections.
        """
        from beam_graphsketch.graphs.spectral.resistances import effective_resistances

        eps = None if eps is None else checked_eps(eps)
        seed = checked_integer("seed", seed, 0, MAX_SEED)
        sources = _vertex_numbers(self.vertices, src)
        sinks = _vertex_numbers(self.vertices, dst)
        if len(sources) != len(sinks):
            raise InputError(f"there are {len(sources)} ids in src but {len(sinks)} in dst")
        graph = Graph(
            len(self.vertices),
            _vertex_numbers(self.vertices, self.table["src"]),
            _vertex_numbers(self.vertices, self.table["dst"]),
            self.table["weight"].to_numpy().astype(float),
        )
        return effective_resistances(graph, sources, sinks, eps=eps, seed=seed)

    def to_scipy(self) -> "scipy.sparse.csr_array":
        """Returns the symmetric sparse matrix of weights. Row i is the vertex `vertices[i]`."""
        import scipy.sparse

        src = pc.index_in(comparable(self.table["src"]), comparable(self.vertices)).to_numpy()
        dst = pc.index_in(comparable(self.table["dst"]), comparable(self.vertices)).to_numpy()
        weights = np.tile(self.table["weight"].to_numpy(), 2)
        shape = (len(self.vertices), len(self.vertices))
        return scipy.sparse.csr_array((weights, (np.r_[src, dst], np.r_[dst, src])), shape=shape)

    def to_networkx(self) -> "networkx.Graph":
        """Returns a NetworkX graph with the edge attribute `weight`. Needs the `networkx` extra."""
        import networkx

        graph = networkx.Graph()
        graph.add_nodes_from(self.vertices.to_pylist())
        columns = (column.to_pylist() for column in self.table.columns[:3])
        graph.add_weighted_edges_from(zip(*columns, strict=True))
        return graph


def _vertex_numbers(vertices: pa.Array, ids: Any) -> Integers:
    """Returns the position of each id in `vertices`. An unknown id is an error."""
    if isinstance(ids, str | bytes) or not hasattr(ids, "__len__"):
        raise InputError(f"give a sequence of vertex ids, not {ids!r}")
    given = dictionary_decoded(checked_ids(array_of("src", ids)))
    column = named(given)
    vertices = named(vertices)
    try:
        numbers = pc.index_in(column.cast(vertices.type), vertices)
    except pa.ArrowException:
        # Some id cannot be cast to the type of the vertices, so compare them all as text.
        as_text = pa.array([str(vertex) for vertex in column.to_pylist()], pa.large_string())
        numbers = pc.index_in(as_text, vertices.cast(pa.large_string()))
    if numbers.null_count:
        unknown = given.filter(numbers.is_null())[0].as_py()
        raise InputError(f"{shown(unknown)} is not a vertex of the graph")
    return np.array(numbers, np.int64)


def _rows_in(item: Any) -> Iterable[Any]:
    return item.to_pylist() if isinstance(item, Batch) else [item]


def _as_edge(row: Any) -> WeightedEdge:
    if type(row) in (tuple, list) and len(row) == 3:
        return WeightedEdge(*row)
    update = as_update(row)
    if update.delta != 1:
        raise InputError(f"{row!r:.200} is a change to an edge, and not an edge")
    return WeightedEdge(update.src, update.dst, update.weight)
