"""The base of the accumulators for logs without deletions, which hold edges rather than sketches.

A store holds a subgraph, such as a certificate, a spanner or a sparsifier. New edges go into a
buffer. When the buffer is larger than what is held, the store is *pruned*: a rule that the subclass
provides chooses which of the held and the buffered edges to keep. Merging works the same way, with
the other store's edges as the new ones. A rule needs the whole subgraph, so a store is not divided
by vertex: all of it is in block 0.
"""

import abc
import zlib
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.parameters import MAX_SEED, checked_integer
from beam_graphsketch.runtime.jit import Floats, Word, Words
from beam_graphsketch.sketches.accumulator import Accumulator, AccumulatorStats
from beam_graphsketch.sketches.ids.hashing import salt_of
from beam_graphsketch.sketches.ids.key_index import key_index_of, locate
from beam_graphsketch.sketches.ids.typed_ids import shown_edge
from beam_graphsketch.sketches.ids.vertex_ids import Kind, VertexIds, distinct, keyed
from beam_graphsketch.sketches.ingest.buffer import CHUNK_ROWS
from beam_graphsketch.sketches.ingest.updates import (
    Batch,
    EdgeUpdate,
    as_batch,
    checked_updates,
    is_plainly_valid,
)
from beam_graphsketch.sketches.serde import packing, wire

_EDGE_BYTES = 32
"""The size of a row of `_Contents.edges`: four 64-bit words."""
_MIN_BUFFERED_EDGES = 2**18
"""The buffer may always grow to this many edges (8 MiB) before the store is pruned. Pruning visits
every held edge, so a smaller buffer saves memory but prunes more often."""
_MAX_BUFFERED_ROWS = 2**10
"""Single updates are converted to arrays this many at a time, to share the cost of a batch."""
_MAX_BUFFERED_BATCHES = 2**10
"""More batches than this are joined into one, since each has an overhead that `nbytes` omits."""


class _Contents(NamedTuple):
    """Some vertices and some edges. The ends of the edges need not be among these vertices."""

    ids: VertexIds
    degrees: Floats
    """For each of `ids`, the total weight of its edges, including those that were pruned."""
    edges: Words
    """One row per edge: the keys of its ends, and the bits of its weight and of `Sample.drawn`."""

    @property
    def nbytes(self) -> int:
        return self.ids.nbytes + self.degrees.nbytes + self.edges.nbytes

    def without_edges(self) -> "_Contents":
        return self._replace(edges=self.edges[:0])


class EdgeStore(Accumulator):
    """An accumulator that holds some of the inserted edges, and raises `InputError` on a deletion.

    A subclass provides the rule `_pick`, `_FOR_DELETIONS`, `TAG` and `parameters`.

    Args:
        seed: The seed of the vertex keys, and of the rule's random choices.
        counts_copies: Whether an update's weight is multiplied by its delta, as for a capacity.
            Otherwise any positive delta adds the edge once, as for a length.
    """

    _FOR_DELETIONS: ClassVar[str]
    """What the error for a deletion tells the user to use instead."""

    def __init__(self, seed: int, counts_copies: bool = True) -> None:
        self._seed = checked_integer("seed", seed, 0, MAX_SEED)
        self.salt = salt_of(self._seed)
        self._counts_copies = counts_copies
        self.held = self._edges_only(np.empty((0, 4), np.uint64))
        """The edges that the last pruning kept, and all vertices as of the last `flush`."""
        self._buffer: list[_Contents] = []
        self._buffer_bytes = 0
        self._rows: list[EdgeUpdate] = []
        self._endpoint_count = 0
        """The number of update endpoints that were added: two per update."""

    @abc.abstractmethod
    def _pick(self, held: Sample, new: Sample, salt: Word) -> Sample:
        """Returns the edges to keep, out of those held so far and the new ones.

        Vertices are numbered by their position in `self.held.ids`. A rule that makes random choices
        derives them from `salt`.
        """

    @property
    def nbytes(self) -> int:
        return self.held.nbytes + self._buffer_bytes

    @property
    def peak_bytes(self) -> int:
        return (1 + self.growth_factor) * self.nbytes

    @property
    def growth_factor(self) -> int:
        # An allowance for the working copies of the edges that pruning makes.
        return 4

    def split(self, blocks: int) -> dict[int, Self]:
        # Pruning shrinks the shuffle, but a nearly empty buffer shows too little of the graph for
        # the rule to choose well.
        if self._buffer_bytes >= _EDGE_BYTES * _MIN_BUFFERED_EDGES // 4:
            self.prune()
        return {0: self}

    def add_row(self, update: EdgeUpdate, both_ends: bool) -> None:
        if both_ends and is_plainly_valid(update) and update.delta >= 0:
            self._rows.append(update)
            if len(self._rows) >= _MAX_BUFFERED_ROWS:
                self._flush_rows()
        else:
            self.add_batch([update], both_ends)

    def _flush_rows(self) -> None:
        """Adds the single updates that `add_row` has collected, as one batch."""
        rows = self._rows
        self._rows = []
        if rows:
            self.add_batch(rows, both_ends=True)

    def add_batch(self, updates: Batch | Iterable[Any], both_ends: bool) -> None:
        if not both_ends:
            raise InputError("a store of edges is not keyed by vertex; use SparseCertificateFn")
        table = checked_updates(as_batch(updates))
        deltas = table["delta"].to_numpy() if "delta" in table.column_names else np.ones(len(table))
        if deltas.min(initial=0) < 0:
            row = int(deltas.argmin())
            src = table["src"][row].as_py()
            dst = table["dst"][row].as_py()
            raise InputError(
                f"the log deletes the edge {shown_edge(src, dst)}, and this method takes only"
                f" insertions; use {self._for_deletions()}"
            )
        for start in range(0, len(table), CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            self._add_to_buffer(self._contents_of(table[rows], deltas[rows]))

    def _for_deletions(self) -> str:
        return self._FOR_DELETIONS

    def _contents_of(self, table: pa.Table, deltas: Any) -> _Contents:
        """Converts a batch of insertions, and counts their endpoints."""
        src, src_ids = keyed(table["src"], self.salt)
        dst, dst_ids = keyed(table["dst"], self.salt)
        weights = table["weight"].to_numpy() if "weight" in table.column_names else 1.0
        copies = deltas if self._counts_copies else np.minimum(deltas, 1)
        # A self-loop only adds its vertex.
        weights = weights * np.where(src != dst, copies, 0)

        ids = distinct([src_ids, dst_ids])
        key_index = key_index_of(ids.keys)
        at_src = np.bincount(locate(key_index, src), weights, len(ids.keys))
        at_dst = np.bincount(locate(key_index, dst), weights, len(ids.keys))
        # A self-loop with a delta of 0 declares a vertex, and does not count as an update.
        is_declaration = (src == dst) & (deltas == 0)
        self._endpoint_count += 2 * (len(table) - int(is_declaration.sum()))

        edges = np.column_stack([src, dst, weights.view(np.uint64), np.zeros_like(src)])
        if not weights.all():
            edges = edges[weights > 0]
        return _Contents(ids, np.asarray(at_src + at_dst, float), edges)

    def merge_unchecked(self, other: Self) -> None:
        other._flush_rows()
        self._endpoint_count += other._endpoint_count
        for contents in [other.held, *other._buffer]:
            self._add_to_buffer(contents)

    def _add_to_buffer(self, contents: _Contents) -> None:
        self._buffer.append(contents)
        self._buffer_bytes += contents.nbytes
        if self._buffer_bytes > max(_EDGE_BYTES * _MIN_BUFFERED_EDGES, self.held.nbytes):
            self.prune()
        elif len(self._buffer) > _MAX_BUFFERED_BATCHES:
            self._buffer = [self._joined(self._buffer)]

    def prune(self) -> Sample:
        """Applies the rule to the held and the buffered edges, and returns those that are kept."""
        self.flush()
        ids, degrees, held = self.held
        new = np.concatenate([held[:0], *(contents.edges for contents in self._buffer)])
        held_sample, held_deferred = self._numbered(held)
        new_sample, new_deferred = self._numbered(new)
        if len(new) == 0:
            return held_sample
        # Each pruning needs fresh random choices, which still follow from the seed and the input.
        input_digest = zlib.crc32(new.data) + (len(held) << 32)
        picked = self._pick(held_sample, new_sample, salt_of(self._seed ^ input_digest))
        edges = np.column_stack(
            [
                ids.keys[picked.graph.src],
                ids.keys[picked.graph.dst],
                picked.graph.weights.view(np.uint64),
                picked.drawn.view(np.uint64),
            ]
        )
        self.held = _Contents(ids, degrees, edges)
        self._buffer = [self._edges_only(np.vstack([held_deferred, new_deferred]))]
        self._buffer_bytes = 0
        return picked

    def _numbered(self, edges: Words) -> tuple[Sample, Words]:
        """Returns the edges between known vertices as a `Sample`, and the rows of the others.

        Edges and vertices travel in separate fragments, so an edge can arrive before its ends. It
        then stays in the buffer until a later pruning.
        """
        key_index = key_index_of(self.held.ids.keys)
        src, dst, weights, drawn = np.ascontiguousarray(edges.T)
        graph = Graph(
            len(key_index.keys), locate(key_index, src), locate(key_index, dst), weights.view(float)
        )
        sample = Sample(graph, drawn.view(float))
        is_known = np.minimum(graph.src, graph.dst) >= 0
        if is_known.all():
            return sample, edges[:0]
        return sample.where(is_known), edges[~is_known]

    def flush(self) -> VertexIds:
        """Moves the buffered vertices into `held`, and returns the ids of all vertices.

        The edges stay in the buffer, since pruning is worth its time only when they are many.
        """
        self._flush_rows()
        if any(len(contents.degrees) for contents in self._buffer):
            vertices = [contents.without_edges() for contents in (self.held, *self._buffer)]
            self.held = self._joined(vertices)._replace(edges=self.held.edges)
            self._buffer = [self._edges_only(contents.edges) for contents in self._buffer]
            self._buffer_bytes = sum(contents.nbytes for contents in self._buffer)
        return self.held.ids

    def _joined(self, batches: Sequence[_Contents]) -> _Contents:
        """Concatenates the edges, and adds up the degrees of each distinct vertex."""
        ids = distinct([contents.ids for contents in batches])
        keys = np.concatenate([contents.ids.keys for contents in batches])
        addends = np.concatenate([contents.degrees for contents in batches])
        degrees = np.bincount(locate(key_index_of(ids.keys), keys), addends, len(ids.keys))
        edges = np.concatenate([contents.edges for contents in batches])
        return _Contents(ids, degrees.astype(float), edges)

    def _edges_only(self, edges: Words) -> _Contents:
        no_ids = VertexIds(self.salt, Kind.NATURAL, np.empty(0, np.uint64))
        return _Contents(no_ids, np.empty(0), edges)

    def concatenated(self) -> _Contents:
        """Returns all vertices, with the held and the buffered edges, without pruning."""
        self.flush()
        edges = np.concatenate([contents.edges for contents in (self.held, *self._buffer)])
        return self.held._replace(edges=edges)

    def _with_contents(self, contents: _Contents, endpoint_counts: int = 0) -> Self:
        """Returns a store like this one that has these vertices, and these edges in its buffer."""
        store = self.empty_like()
        store.held = contents.without_edges()
        store._endpoint_count = endpoint_counts
        store._buffer = [store._edges_only(contents.edges)]
        store._buffer_bytes = contents.edges.nbytes
        return store

    def fragments(self, most_bytes: int) -> list[Self]:
        if self.nbytes <= most_bytes:
            return [self]
        ids, degrees, edges = self.concatenated()
        # Vertices and edges go into separate fragments. A vertex takes its id and an 8-byte degree.
        sizes = np.cumsum(np.broadcast_to(8 + ids.vertex_bytes, len(degrees)))
        _, starts = np.unique(sizes // most_bytes, return_index=True)
        fragments = []
        for start, stop in pairwise([*starts.tolist(), len(degrees)]):
            vertices = _Contents(ids[start:stop], degrees[start:stop], edges[:0])
            fragments.append(self._with_contents(vertices))
        rows = most_bytes // _EDGE_BYTES
        for start in range(0, len(edges), rows):
            fragments.append(self._with_contents(self._edges_only(edges[start : start + rows])))
        # Only one fragment carries the count, so that the fragments add up to this store.
        if fragments:
            fragments[0]._endpoint_count = self._endpoint_count
        return fragments

    @classmethod
    def _disjoint(cls, fragments: Sequence[Self]) -> Sequence[Self]:
        """Joins the fragments into one store, without pruning it."""
        first = fragments[0]
        whole = first._joined([fragment.concatenated() for fragment in fragments])
        # Sort by a mix of the ends and the weight, so that the result does not depend on the order
        # in which the shuffle delivered the fragments.
        src, dst, weights, _ = whole.edges.T
        order = np.argsort(src * dst + weights)
        endpoint_counts = sum(fragment._endpoint_count for fragment in fragments)
        return [first._with_contents(whole._replace(edges=whole.edges[order]), endpoint_counts)]

    def stats(self) -> AccumulatorStats:
        vertices = len(self.flush().keys)
        return {"vertices": vertices, "mentions": self._endpoint_count, "sketched_vertices": 0}

    def to_arrays(self) -> list[ArrayLike]:
        ids, degrees, edges = self.concatenated()
        return [
            *packing.pack_parameters(self.parameters),
            [ids.kind, len(degrees), len(edges), self._endpoint_count],
            ids.keys,
            degrees,
            *edges.T,
            *packing.pack_names(ids),
        ]

    @classmethod
    def from_reader(cls, reader: wire.Reader) -> Self:
        store = packing.unpack_sketch(reader, cls)
        kind, vertex_count, edge_count, endpoint_counts = reader.integers(4).tolist()
        wire.require(edge_count <= reader.remaining)
        keys = packing.unpack_keys(reader, vertex_count)
        degrees = reader.words(vertex_count).view(float)
        edges = packing.unpack_rows(reader, edge_count, 4)
        ids = packing.unpack_ids(reader, store.salt, kind, keys)
        return store._with_contents(_Contents(ids, degrees, edges), endpoint_counts)
