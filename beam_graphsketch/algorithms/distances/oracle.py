"""`DistanceOracle`: a spanner held in memory, which answers distance queries and can be saved."""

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
from beam_graphsketch.sketches.ids.typed_ids import shown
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
# Saved oracles hold vertex keys that were hashed with this salt, whatever the spanner's seed.
_SALT = salt_of(0)


class DistanceOracle:
    """Answers distance queries from a spanner, without the log and without a pipeline.

    Each answer is a lower and an upper bound on the length of a shortest path, where the length of
    an edge is its weight. The bounds are at most a factor of `stretch` apart. `vertex in oracle`
    tells whether an id is a vertex. An oracle can be pickled, so it can be a side input.

    Example:
        oracle = gs.DistanceOracle.from_updates([("ann", "bob"), ("bob", "cy"), ("cy", "dee")])
        oracle.distance("ann", "dee")  # Bounds(lower=1.0, upper=3.0)

        # Or from the rows and the summary that `gs.Spanner` gave in a pipeline:
        oracle = gs.DistanceOracle(gs.Subgraph.from_edges(rows), summary["stretch"])

    Args:
        spanner: The spanner. `Subgraph.from_edges` makes one from the output of `Spanner`.
        stretch: The stretch of that spanner, as its summary reports it; at least 1.

    Raises:
        InputError: If `spanner` is not a `Subgraph`, or `stretch` is not a number of at least 1.

    References:
        Feigenbaum, Kannan, McGregor, Suri and Zhang, "Graph Distances in the Streaming Model",
        SODA 2005, section 2.2.
    """

    def __init__(self, spanner: Subgraph, stretch: float) -> None:
        if not isinstance(spanner, Subgraph):
            raise InputError("the spanner must be a Subgraph; make one with Subgraph.from_edges")
        edges = checked_updates(spanner.table)
        _, listed_ids = keyed(spanner.vertices, _SALT)
        ids = distinct([listed_ids])
        vertices = VertexIndex([ids])
        src = vertices.numbers_of(edges["src"])
        dst = vertices.numbers_of(edges["dst"])
        graph = Graph(len(ids.keys), src, dst, edges["weight"].to_numpy().copy())
        self._initialize(ids, graph, stretch)

    def _initialize(self, ids: VertexIds, graph: Graph, stretch: float) -> None:
        """Does the part of construction that `__init__` and `from_bytes` share."""
        ends = (graph.src, graph.dst)
        if graph.edge_count and (np.min(ends) < 0 or np.max(ends) >= graph.size):
            raise InputError("an edge of the spanner has an end that is not among its vertices")
        self._stretch = checked_number("stretch", stretch, 1, np.inf)
        self._ids = ids
        self._graph = graph
        self._vertices = VertexIndex([ids])
        self._bounds = SpannerBounds(SpannerResult(graph, self.stretch))

    @property
    def stretch(self) -> float:
        """The largest possible ratio of an upper bound to its lower bound."""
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
        """Builds an oracle in this process, from a log that fits in memory.

        It computes the spanner of `Spanner(k, method="baswana-sen")`, whose stretch is 2k - 1.

        Args:
            updates: The log: an Arrow table or record batch, or rows such as `EdgeUpdate`s or
                tuples (src, dst, delta, weight), of which the last two fields are optional.
            k: Trades size for accuracy; from 2 to 32. The spanner has about n^(1 + 1/k) edges.
            eps: Weights within a factor of 1 + eps are treated as equal, which may multiply the
                stretch by that factor. A smaller value gives a tighter stretch and more edges.
            seed: The seed of all hash functions.
            negative: What to do with an edge that is found to have been deleted more often than it
                was inserted: "error" raises, and "ignore" treats it as absent.

        Returns:
            An oracle for the graph that is left after all updates.

        Raises:
            InputError: If an update or an argument is invalid.
            NegativeMultiplicityError: If a negative edge is found and `negative` is "error".
            DecodeError: If a sketch cannot be decoded. Try another seed.
        """
        spanner_stages = Spanners(k, eps, bounds.spanner_of, seed, "auto").baswana_sen()
        spanner = stages.run(spanner_stages, [as_batch(updates)], negative)
        return cls(spanner, spanner.summary["stretch"])

    def distance(self, src: Any, dst: Any) -> Bounds:
        """Bounds the distance between two vertices.

        Args:
            src: The id of one vertex.
            dst: The id of the other.

        Returns:
            `Bounds(lower, upper)`. Both are infinite if there is no path.

        Raises:
            InputError: If one of the ids is not a vertex of the graph.
        """
        (row,) = self.distances([(src, dst)]).to_pylist()
        if row["upper"] is None:
            unknown = dst if src in self else src
            raise InputError(f"{shown(unknown)} is not a vertex of the graph")
        return Bounds(row["lower"], row["upper"])

    def distances(self, pairs: Batch | Iterable[Any]) -> pa.Table:
        """Bounds the distances of many pairs at once.

        Args:
            pairs: Tuples of two ids, or an Arrow table with the columns src and dst.

        Returns:
            An Arrow table with the columns src, dst, lower and upper, in the order of the pairs.
            The bounds are infinite if there is no path, and null if an id is not a vertex.

        Raises:
            InputError: If `pairs` is malformed, for example if an id is null.
        """
        return bounds.table_of_bounds(self._vertices, self._bounds, bounds.checked_pairs(pairs))

    def __contains__(self, vertex: Any) -> bool:
        """Tells whether an id is a vertex of the graph."""
        try:
            ids = checked_ids(array_of("src", [vertex]))
        except InputError:
            return False
        return bool(self._vertices.numbers_of(ids)[0] >= 0)

    def to_bytes(self) -> bytes:
        """Serializes the oracle, with a version and a checksum. Every later release can read it."""
        ids = self._ids
        graph = self._graph
        arrays: list[Any] = [
            np.array([self.stretch]),
            [ids.kind, graph.size, graph.edge_count],
            ids.keys,
            graph.src,
            graph.dst,
            graph.weights,
            *packing.pack_names(ids),
        ]
        return wire.seal(wire.encode(_TAG, arrays))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Restores an oracle from the result of `to_bytes`.

        Raises:
            InputError: If the bytes are damaged, are not an oracle, or have a newer format.
        """
        reader = wire.Reader(wire.unseal(data, _TAG), _TAG)
        (stretch,) = reader.words(1).view(float)
        kind, size, edge_count = reader.integers(3).tolist()
        keys = packing.unpack_keys(reader, size)
        wire.require(edge_count <= reader.remaining)
        src = reader.integers(edge_count)
        dst = reader.integers(edge_count)
        weights = reader.words(edge_count).view(float)
        ids = packing.unpack_ids(reader, _SALT, kind, keys)
        reader.finish()
        wire.require((weights > 0).all())
        oracle = cls.__new__(cls)
        oracle._initialize(ids, Graph(size, src, dst, weights), stretch)
        return oracle

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the oracle to a local file atomically: the file appears whole or not at all.

        Args:
            path: The file to write. An existing file is replaced.
        """
        temporary = Path(f"{os.fspath(path)}.{os.getpid()}.tmp")
        try:
            temporary.write_bytes(self.to_bytes())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reads an oracle from a local file.

        Args:
            path: A file that `save` wrote.

        Raises:
            InputError: If the file is damaged, is not an oracle, or has a newer format.
            OSError: If the file cannot be read.
        """
        return cls.from_bytes(Path(path).read_bytes())

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        sizes = f"{self._graph.size:,} vertices and {self._graph.edge_count:,} edges"
        return f"<DistanceOracle of {sizes}, stretch {self.stretch:g}>"
