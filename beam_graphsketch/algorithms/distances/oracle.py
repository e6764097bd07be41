"""A spanner as an object that answers questions about distances, and can be saved."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.distances import bounds
from beam_graphsketch.algorithms.distances.bounds import Bounds, SpannerBounds
from beam_graphsketch.algorithms.distances.spanner_result import SpannerResult
from beam_graphsketch.algorithms.distances.spanners import Spanners
from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Subgraph
from beam_graphsketch.parameters import (
    DEFAULT_SEED,
    DEFAULT_SPANNER_EPS,
    DEFAULT_SPANNER_K,
    Negative,
    checked_number,
)
from beam_graphsketch.sketches.ids.hashing import salt_of
from beam_graphsketch.sketches.ids.vertex_ids import VertexIds, distinct, keyed
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex
from beam_graphsketch.sketches.ingest.updates import (
    Batch,
    array_of,
    as_batch,
    checked_ids,
    checked_updates,
)
from beam_graphsketch.sketches.serde import packing, wire

_TAG = b"GSDO"
_SALT = salt_of(0)


class DistanceOracle:
    """Bounds on the distance between any two vertices.

    Args:
        spanner: Such as `Subgraph.from_edges` makes of the rows that `Spanner` gave.
        stretch: The spanner's, from its summary.
    """

    def __init__(self, spanner: Subgraph, stretch: float) -> None:
        if not isinstance(spanner, Subgraph):
            raise InputError("the spanner must be a Subgraph; make one with Subgraph.from_edges")
        edges = checked_updates(spanner.table)
        ids = distinct([keyed(spanner.vertices, _SALT)[1]])
        src, dst = map(VertexIndex([ids]).numbers_of, (edges["src"], edges["dst"]))
        self._start(ids, Graph(len(ids.keys), src, dst, edges["weight"].to_numpy().copy()), stretch)

    def _start(self, ids: VertexIds, graph: Graph, stretch: float) -> None:
        if graph.edge_count and not 0 <= np.min(graph[1:3]) <= np.max(graph[1:3]) < graph.size:
            raise InputError("an edge of the spanner has an end that is not among its vertices")
        self._stretch = checked_number("stretch", stretch, 1, np.inf)
        self._ids = ids
        self._graph = graph
        self._vertices = VertexIndex([ids])
        self._bounds = SpannerBounds(SpannerResult(graph, self.stretch))

    @property
    def stretch(self) -> float:
        """No upper bound is more than this many times its lower one."""
        return self._stretch

    @classmethod
    def from_updates(
        cls,
        updates: Batch | Iterable[Any],
        k: int = DEFAULT_SPANNER_K,
        *,
        eps: float = DEFAULT_SPANNER_EPS,
        seed: int = DEFAULT_SEED,
        negative: Negative = "error",
    ) -> Self:
        """Of a log that is at hand, by `Spanner`'s method "baswana-sen" and with its arguments."""
        chain = Spanners(k, eps, bounds.spanner_of, seed, "auto").baswana_sen()
        spanner = stages.run(chain, [as_batch(updates)], negative)
        return cls(spanner, spanner.summary["stretch"])

    def distance(self, src: Any, dst: Any) -> Bounds:
        """Both bounds are infinite if there is no path. An id that is no vertex is refused."""
        (row,) = self.distances([(src, dst)]).to_pylist()
        if row["upper"] is None:
            raise InputError(f"{src if src not in self else dst!r} is not a vertex of the graph")
        return Bounds(row["lower"], row["upper"])

    def distances(self, pairs: Batch | Iterable[Any]) -> pa.Table:
        """A table with the fields of `PairDistance`, in the order of the pairs."""
        return bounds.table_of_bounds(self._vertices, self._bounds, bounds.checked_pairs(pairs))

    def __contains__(self, vertex: Any) -> bool:
        try:
            ids = checked_ids(array_of("src", [vertex]))
        except InputError:
            return False
        return bool(self._vertices.numbers_of(ids)[0] >= 0)

    def to_bytes(self) -> bytes:
        """Versioned and checksummed bytes, which every later release can read."""
        ids = self._ids
        size, *edges = self._graph
        header: list[Any] = [np.array([self.stretch]), [ids.kind, size, len(edges[0])], ids.keys]
        return wire.seal(wire.encode(_TAG, [*header, *edges, *packing.pack_names(ids)]))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        reader = wire.Reader(wire.unseal(data, _TAG), _TAG)
        (stretch,) = reader.words(1).view(float)
        kind, size, count = reader.integers(3).tolist()
        keys = packing.unpack_keys(reader, size)
        wire.require(count <= reader.remaining)
        graph = Graph(
            size, reader.integers(count), reader.integers(count), reader.words(count).view(float)
        )
        ids = packing.unpack_ids(reader, _SALT, kind, keys)
        reader.finish()
        wire.require((graph.weights > 0).all())
        oracle = cls.__new__(cls)
        oracle._start(ids, graph, stretch)
        return oracle

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bytes to a local file, which appears whole or not at all."""
        draft = Path(f"{os.fspath(path)}.{os.getpid()}.draft")
        try:
            draft.write_bytes(self.to_bytes())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        return cls.from_bytes(Path(path).read_bytes())

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        sizes = f"{self._graph.size:,} vertices and {self._graph.edge_count:,} edges"
        return f"<DistanceOracle of {sizes}, stretch {self.stretch:g}>"
