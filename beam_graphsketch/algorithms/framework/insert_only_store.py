"""State for logs without deletions: some of the edges, and a rule that picks among them.

New edges wait until they are as many as those held, and then the rule runs over both. Merging is
the same, with the other store's edges as the new ones. All of a store is in block 0.
"""

import abc
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.parameters import MAX_SEED, checked_integer
from beam_graphsketch.runtime.jit import Floats, Word, Words
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.ids.hashing import salt_of
from beam_graphsketch.sketches.ids.key_index import key_index_of, locate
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

_LEAST_WAITING = 2**18
_MOST_PIECES = 2**10


class _Holding(NamedTuple):
    ids: VertexIds
    degrees: Floats
    """The weight of all edges that each of `ids` ever had. An id may be listed several times."""
    edges: Words
    """A row for each: the keys of its ends, and the bits of its weight and of the drawn part."""

    @property
    def nbytes(self) -> int:
        return self.ids.nbytes + self.degrees.nbytes + self.edges.nbytes


class EdgeStore(Accumulator):
    """Refuses a deletion, and names `_FOR_DELETIONS` as the way to go."""

    _FOR_DELETIONS: ClassVar[str]

    def __init__(self, seed: int, counts_copies: bool = True) -> None:
        self._seed = checked_integer("seed", seed, 0, MAX_SEED)
        self.salt = salt_of(self._seed)
        self._counts_copies = counts_copies
        self.held = self._holding()
        self._waiting = list[_Holding]()
        self._rows: list[EdgeUpdate] = []
        self._mentions = self._waiting_bytes = 0

    @abc.abstractmethod
    def _pick(self, held: Sample, new: Sample, salt: Word) -> Sample:
        """The edges to hold from now on. Vertices are numbered as in `self._held`."""

    @property
    def nbytes(self) -> int:
        return self.held.nbytes + self._waiting_bytes

    @property
    def peak_bytes(self) -> int:
        return (1 + self.growth_factor) * self.nbytes

    @property
    def growth_factor(self) -> int:
        return 4

    def split(self, blocks: int) -> dict[int, Self]:
        if self._waiting_bytes >= 8 * _LEAST_WAITING:  # fewer tell too little to pick well
            self.prune()
        return {0: self}

    def add_row(self, update: EdgeUpdate, both_ends: bool) -> None:
        if both_ends and is_plainly_valid(update) and update.delta >= 0:
            self._rows.append(update)
            if len(self._rows) >= _MOST_PIECES:
                self._gather_rows()
        else:
            self.add_batch([update], both_ends)

    def _gather_rows(self) -> None:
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
            src, dst = (table[end][int(deltas.argmin())].as_py() for end in ("src", "dst"))
            raise InputError(
                f"the log deletes the edge ({src!r:.100}, {dst!r:.100}), and this method takes only"
                f" insertions; use {self._for_deletions()}"
            )
        for start in range(0, len(table), CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            self._wait(self._holding_of(table[rows], deltas[rows]))

    def _for_deletions(self) -> str:
        return self._FOR_DELETIONS

    def _holding_of(self, table: pa.Table, deltas: Any) -> _Holding:
        (src, src_ids), (dst, dst_ids) = (keyed(table[end], self.salt) for end in ("src", "dst"))
        weights = table["weight"].to_numpy() if "weight" in table.column_names else 1.0
        weights = weights * (src != dst) * (deltas if self._counts_copies else deltas > 0)
        ids = distinct([src_ids, dst_ids])
        key_index = key_index_of(ids.keys)
        is_declaration = (src == dst) & (deltas == 0)
        degrees = sum(
            np.bincount(locate(key_index, end), weights, len(ids.keys)) for end in (src, dst)
        )
        self._mentions += 2 * (len(table) - int(is_declaration.sum()))
        edges = np.column_stack([src, dst, weights.view(np.uint64), np.zeros_like(src)])
        return _Holding(
            ids, np.asarray(degrees, float), edges if weights.all() else edges[weights > 0]
        )

    def merge_unchecked(self, other: Self) -> None:
        other._gather_rows()
        self._mentions += other._mentions
        for holding in [other.held, *other._waiting]:
            self._wait(holding)

    def _wait(self, holding: _Holding) -> None:
        self._waiting.append(holding)
        self._waiting_bytes += holding.nbytes
        if self._waiting_bytes > max(32 * _LEAST_WAITING, self.held.nbytes):
            self.prune()
        elif len(self._waiting) > _MOST_PIECES:
            self._waiting = [self._joined(self._waiting)]

    def prune(self) -> Sample:
        """Run the rule over all that waits, and return what is held."""
        self.flush()
        ids, degrees, held = self.held
        new = np.concatenate([held[:0], *(holding.edges for holding in self._waiting)])
        held_sample, held_strays = self._numbered(held)
        sample, strays = self._numbered(new)
        if len(new) == 0:
            return held_sample
        # Coins differ from one run to the next, and still follow from the seed and the input.
        salt = salt_of(self._seed ^ zlib.crc32(new.data) + (len(held) << 32))
        graph, drawn = picked = self._pick(held_sample, sample, salt)
        weights = graph.weights.view(np.uint64), drawn.view(np.uint64)
        edges = np.column_stack([ids.keys[graph.src], ids.keys[graph.dst], *weights])
        self.held = _Holding(ids, degrees, edges)
        self._waiting = [self._holding()._replace(edges=np.vstack([held_strays, strays]))]
        self._waiting_bytes = 0
        return picked

    def _numbered(self, edges: Words) -> tuple[Sample, Words]:
        """The edges between known vertices, and the others: their ends are yet to come."""
        key_index = key_index_of(self.held.ids.keys)
        src, dst, weights, drawn = np.ascontiguousarray(edges.T)
        graph = Graph(
            len(key_index.keys), locate(key_index, src), locate(key_index, dst), weights.view(float)
        )
        sample = Sample(graph, drawn.view(float))
        is_known = np.minimum(graph.src, graph.dst) >= 0
        return (sample, edges[:0]) if is_known.all() else (sample.where(is_known), edges[~is_known])

    def flush(self) -> VertexIds:
        """Only gathers the vertices, since the rule is worth its time only on many edges."""
        self._gather_rows()
        if any(len(holding.degrees) for holding in self._waiting):
            all_vertices = [
                one._replace(edges=one.edges[:0]) for one in (self.held, *self._waiting)
            ]
            self.held = self._joined(all_vertices)._replace(edges=self.held.edges)
            self._waiting = [self._holding()._replace(edges=one.edges) for one in self._waiting]
            self._waiting_bytes = sum(holding.nbytes for holding in self._waiting)
        return self.held.ids

    def _joined(self, holdings: Sequence[_Holding]) -> _Holding:
        ids = distinct([holding.ids for holding in holdings])
        numbers = locate(key_index_of(ids.keys), np.concatenate([one.ids.keys for one in holdings]))
        degrees = np.bincount(
            numbers, np.concatenate([one.degrees for one in holdings]), len(ids.keys)
        )
        return _Holding(ids, degrees.astype(float), np.concatenate([one.edges for one in holdings]))

    def _holding(self) -> _Holding:
        ids = VertexIds(self.salt, Kind.NATURAL, np.empty(0, np.uint64))
        return _Holding(ids, np.empty(0), np.empty((0, 4), np.uint64))

    def concatenated(self) -> _Holding:
        self.flush()
        edges = np.concatenate([holding.edges for holding in (self.held, *self._waiting)])
        return self.held._replace(edges=edges)

    def _with(self, holding: _Holding, endpoint_counts: int = 0) -> Self:
        store = self.empty_like()
        store.held = holding._replace(edges=holding.edges[:0])
        store._mentions = endpoint_counts
        store._waiting = [store._holding()._replace(edges=holding.edges)]
        store._waiting_bytes = holding.edges.nbytes
        return store

    def fragments(self, most_bytes: int) -> list[Self]:
        if self.nbytes <= most_bytes:
            return [self]
        ids, degrees, edges = self.concatenated()
        sizes = np.cumsum(np.broadcast_to(8 + ids.vertex_bytes, len(degrees)))
        starts = np.unique(sizes // most_bytes, return_index=True)[1].tolist()
        holdings = [
            _Holding(ids[start:stop], degrees[start:stop], edges[:0])
            for start, stop in zip(starts, [*starts[1:], len(degrees)], strict=False)
        ]
        rows = most_bytes // 32
        holdings += [
            self._holding()._replace(edges=edges[at : at + rows])
            for at in range(0, len(edges), rows)
        ]
        return [
            self._with(holding, self._mentions * (at == 0)) for at, holding in enumerate(holdings)
        ]

    @classmethod
    def _disjoint(cls, pieces: Sequence[Self]) -> Sequence[Self]:
        whole = pieces[0]._joined([piece.concatenated() for piece in pieces])
        # In order, so that the result does not depend on the shuffle of the pieces.
        order = np.argsort(whole.edges[:, 0] * whole.edges[:, 1] + whole.edges[:, 2])
        endpoint_counts = sum(piece._mentions for piece in pieces)
        return [pieces[0]._with(whole._replace(edges=whole.edges[order]), endpoint_counts)]

    def stats(self) -> dict[str, int]:
        vertices = len(self.flush().keys)
        return {"vertices": vertices, "mentions": self._mentions, "sketched_vertices": 0}

    def to_arrays(self) -> list[ArrayLike]:
        ids, degrees, edges = self.concatenated()
        return [
            *packing.pack_parameters(self.parameters),
            [ids.kind, len(degrees), len(edges), self._mentions],
            *(ids.keys, degrees, *edges.T),
            *packing.pack_names(ids),
        ]

    @classmethod
    def from_reader(cls, reader: wire.Reader) -> Self:
        store = packing.unpack_sketch(reader, cls)
        kind, vertices, count, endpoint_counts = reader.integers(4).tolist()
        wire.require(count <= reader.remaining)
        keys = packing.unpack_keys(reader, vertices)
        degrees = reader.words(vertices).view(float)
        edges = packing.unpack_rows(reader, count, 4)
        ids = packing.unpack_ids(reader, store.salt, kind, keys)
        return store._with(_Holding(ids, degrees, edges), endpoint_counts)
