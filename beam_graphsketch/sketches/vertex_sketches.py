"""The accumulator that keeps one linear sketch per vertex. `l0/` and `iblt/` subclass it.

Its content is a list of *parts*. Each is an immutable `VertexArrays` for one range of vertex keys,
small enough for a core's cache. New updates, and the parts of merged sketches, are at first only
*pending*. Flushing adds them in, one range of keys per task of the thread pool. That rewrites the
parts, so it is put off until a query needs it, or the pending data is twice as large as the rest.
"""

import abc
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any, Generic, Self, TypeVar

import numpy as np

from beam_graphsketch.errors import GraphSketchError
from beam_graphsketch.parameters import (
    MAX_SEED,
    Representation,
    block_bits,
    check_choice,
    check_flag,
    checked_integer,
)
from beam_graphsketch.runtime.jit import Integers, Words
from beam_graphsketch.runtime.memory import return_freed
from beam_graphsketch.runtime.threads import parallel_map, pool
from beam_graphsketch.sketches.accumulator import Accumulator, AccumulatorStats
from beam_graphsketch.sketches.ids.hashing import salt_of
from beam_graphsketch.sketches.ids.text_ids import KnownNames
from beam_graphsketch.sketches.ids.vertex_ids import Kind, VertexIds, common_kind, distinct_names
from beam_graphsketch.sketches.ingest.bucketing import BUCKET_BITS, Buckets
from beam_graphsketch.sketches.ingest.buffer import CHUNK_ROWS, UpdateBuffer
from beam_graphsketch.sketches.ingest.selection import RowSelector
from beam_graphsketch.sketches.ingest.updates import (
    Batch,
    EdgeUpdate,
    as_batch,
    checked_updates,
    is_plainly_valid,
)
from beam_graphsketch.sketches.vertex_arrays import VertexArrays, blocks_of

# Pending data below this size is never flushed early. More takes memory, and less takes time for
# rewriting the parts.
_MIN_PENDING_BYTES = 2**26
# The target size of a part: about that of a core's cache, in which its vertices are combined.
_PART_BYTES = 2**21
_Part = TypeVar("_Part", bound=VertexArrays)


class VertexSketches(Accumulator, Generic[_Part]):
    """One linear sketch of the edges of each vertex. Their sum over a set sketches its cut."""

    _PUBLIC = ("subtract",)

    def __init__(self, seed: int, representation: Representation, weighted: bool) -> None:
        check_choice("representation", representation, Representation)
        self._seed = checked_integer("seed", seed, 0, MAX_SEED)
        check_flag("weighted", weighted)
        self._representation = representation
        self.cell_words = 3 if weighted else 2
        self.salt = salt_of(self._seed)

        # Indexed by `both_ends`: the first buffer is for updates of their `src` alone.
        self._buffers = [UpdateBuffer(self.salt, bool(weighted), both) for both in (False, True)]
        # The flushed parts and their ids, followed by those of the sketches merged since.
        self._parts: list[_Part] = []
        self._ids: list[VertexIds] = []
        self._flushed_bytes = 0
        self._merged_bytes = 0
        self._is_interrupted = False
        self._encoded_size: int | None = None

    @property
    def _common_parameters(self) -> dict[str, Any]:
        """The entries of `parameters` that all subclasses have."""
        return {"seed": self._seed, "representation": self._representation}

    @abc.abstractmethod
    def empty_arrays(self) -> _Part:
        """Returns a part without vertices, with the array shapes that this sketch uses."""

    @abc.abstractmethod
    def _combine(self, parts: Sequence[_Part], records: Words) -> _Part:
        """Returns the sum of some parts and of the half-updates in `records`.

        All lie in one range of keys. `Buckets.within` describes the records.
        """

    @property
    def nbytes(self) -> int:
        """The memory in use, in bytes, including updates that are buffered but not yet sketched."""
        one_end, both_ends = self._buffers
        return self._flushed_bytes + self._merged_bytes + one_end.nbytes + both_ends.nbytes

    @property
    def uses_weights(self) -> bool:
        return self.cell_words == 3

    @property
    def peak_bytes(self) -> int:
        """The worst case for a flush, in which every buffered half-update is of a new vertex."""
        # A half-update is buffered as two words, and unpacked into three.
        buffered = 3 * sum(buffer.nbytes for buffer in self._buffers) // 2
        working_copies = self.nbytes // 2
        pending = self.growth_factor * buffered + self._merged_bytes
        return self.nbytes + pending + working_copies + self._buffers[True].selector_bytes

    def subtract(self, other: Self) -> Self:
        """Removes the updates of `other` from this sketch, and returns this sketch.

        A vertex disappears when the last update that names it is removed.
        """
        negated = other.with_arrays(other.concatenated().negated(), other.flush())
        return self.merge(negated)

    def split(self, blocks: int) -> dict[int, Self]:
        """Divides the vertices into blocks by their hashes, and returns a sketch for each block.

        The sketches are keyed by block number, and add up to this one. `blocks` must be a power of
        two. Blocks without a vertex are left out.
        """
        bits = block_bits(blocks)
        parts, ids = self.flushed_arrays()
        parts_by_block = _by_block(parts, bits)
        return {
            block: self.empty_like()._set_content(parts_by_block[block], ids[start:stop])
            for block, start, stop in blocks_of(ids.keys, bits)
        }

    def fragments(self, most_bytes: int) -> list[Self]:
        """Divides the vertices among one or more sketches of about `most_bytes` at most.

        A vertex is never divided, so a fragment may exceed the limit by the size of its first
        vertex.
        """
        parts, ids = self.flushed_arrays()
        if self.nbytes <= most_bytes:
            return [self]
        sizes = np.concatenate([part.vertex_bytes for part in parts]) + ids.vertex_bytes
        fragment_of_vertex = np.cumsum(sizes, dtype=np.int64) // most_bytes
        views = defaultdict(list)
        first = 0
        for part in parts:
            fragment_numbers = fragment_of_vertex[first : first + len(part.keys)]
            first += len(part.keys)
            bounds = _runs(fragment_numbers)
            for (start, _), view in zip(bounds, part.ranges(bounds), strict=True):
                views[fragment_numbers[start]].append(view)
        return [
            self.empty_like()._set_content(views[fragment_of_vertex[start]], ids[start:stop])
            for start, stop in _runs(fragment_of_vertex)
        ]

    def stats(self) -> AccumulatorStats:
        parts, ids = self.flushed_arrays()
        return {
            "vertices": len(ids.keys),
            "mentions": sum(part.endpoint_total for part in parts),
            "sketched_vertices": sum(int(part.sketched.sum()) for part in parts),
        }

    def encoded_size(self) -> int:
        """The size is remembered, since it is needed both for the metrics and for the summary."""
        self.flush()
        if self._encoded_size is None:
            self._encoded_size = super().encoded_size()
        return self._encoded_size

    def concatenated(self) -> _Part:
        """Flushes the sketch, and returns all its vertices as a single part."""
        parts = self.flushed_arrays()[0] or [self.empty_arrays()]
        return parts[0].concatenate(parts)

    def flush(self) -> VertexIds:
        return self.flushed_arrays()[1]

    def for_decoder(self) -> Self:
        return self.copy()

    def take_arrays(self) -> list[_Part]:
        """Empties the sketch, and returns its parts in key order, so that each can be freed."""
        parts, ids = self.flushed_arrays()
        self._set_content([], ids[:0])
        return parts

    def with_arrays(self, part: _Part, ids: VertexIds | None = None) -> Self:
        """Returns a sketch with the parameters of this one, and with `part` as its content.

        Without `ids`, the keys are taken to be those of non-negative integers.
        """
        if len(part.keys) == 0:
            return self.empty_like()
        if ids is None:
            ids = VertexIds(self.salt, Kind.NATURAL, part.keys)
        return self.empty_like()._set_content([part], ids)

    def select_with(self, selector: RowSelector) -> None:
        """Adds from now on only the rows that the selector keeps. The others are still counted."""
        self._buffers[True].selector = selector

    def add_row(self, update: EdgeUpdate, both_ends: bool) -> None:
        if is_plainly_valid(update):
            self._buffers[both_ends].add_row(update)
            self._flush_if_due()
        else:
            self.add_batch([update], both_ends)

    def add_batch(self, updates: Batch | Iterable[Any], both_ends: bool) -> None:
        table = checked_updates(as_batch(updates), allows_zero_weight=not self.uses_weights)
        for start in range(0, len(table), CHUNK_ROWS):
            self._buffers[both_ends].add_table(table.slice(start, CHUNK_ROWS))
            self._flush_if_due()

    def merge_unchecked(self, other: Self) -> None:
        parts, ids = other.flushed_arrays()
        if parts and self._parts:
            self._parts.extend(parts)
            self._ids.append(ids)
            self._merged_bytes += other.nbytes
            self._flush_if_due()
        elif parts:
            self._set_content(parts, ids)

    def _flush_if_due(self) -> None:
        if self.nbytes - self._flushed_bytes > max(_MIN_PENDING_BYTES, 2 * self._flushed_bytes):
            self._apply_pending(more_to_come=True)

    def flushed_arrays(self) -> tuple[list[_Part], VertexIds]:
        """Flushes the sketch, and returns its parts in key order and the ids of their vertices."""
        if self._is_interrupted or self._merged_bytes or any(self._buffers):
            bytes_before = self.nbytes
            self._apply_pending(more_to_come=False)
            return_freed(bytes_before)
        if not self._parts:
            return [], VertexIds(self.salt, Kind.NATURAL, np.empty(0, np.uint64))
        return list(self._parts), self._ids[0]

    def _apply_pending(self, more_to_come: bool) -> None:
        """Adds the buffered updates and the merged parts into new, disjoint parts.

        With `more_to_come`, the buffers keep their memory and learn which text ids are known.
        """
        if self._is_interrupted:
            raise GraphSketchError("this sketch was interrupted in an update; build it again")
        chunks = [chunk for buffer in self._buffers for chunk in buffer.chunks()]
        weighted = self.cell_words == 3
        text_ids_future = None
        kind = common_kind(self._ids + [ids for chunk in chunks for ids in chunk.ids])
        if kind.has_names:
            new = [ids for chunk in chunks for ids in chunk.ids_with_keys(weighted)]
            text_ids_future = pool().submit(distinct_names, self._ids + new)

        # Each thread makes several working copies of a part, so a small sketch gets smaller parts.
        part_bytes = min(_PART_BYTES, max(_PART_BYTES // 8, self.nbytes // 32))
        bits = min(BUCKET_BITS, (self.nbytes // part_bytes).bit_length())
        # Old parts are freed as new ones are built, so an error from here on loses content.
        parts_by_block = _by_block(self._parts, bits)
        self._parts = []
        self._is_interrupted = True
        buckets = Buckets([chunk.halves for chunk in chunks], weighted)

        def combine_block(block: int) -> list[_Part]:
            old = parts_by_block.pop(block, [])
            records = buckets.within(block, bits)
            if len(records) == 0 and _can_be_reused(old):
                return old
            return [self._combine(old, records)]

        blocks = range(1 << bits) if chunks else sorted(parts_by_block)
        combined = chain.from_iterable(parallel_map(combine_block, blocks))
        parts = [part for part in combined if len(part.keys)]
        dropped_rows = sum(chunk.dropped_rows for chunk in chunks)
        if dropped_rows:
            parts[0] = _with_more_updates(parts[0], dropped_rows)
        names = None
        if text_ids_future:
            # Integers among UUIDs or bytes show only now that their keys are filled in.
            kind = text_ids_future.result().kind
            names = text_ids_future.result().names
        if not all(part.endpoint_counts.all() for part in parts):
            parts, names = _without_cancelled(parts, names)
        keys = np.concatenate([np.empty(0, np.uint64), *(part.keys for part in parts)])
        self._set_content(parts, VertexIds(self.salt, kind, keys, names))
        known = None
        if more_to_come and parts and names is not None:
            known = KnownNames(self._ids[0])
        for buffer in self._buffers:
            buffer.clear(more_to_come)
            buffer.known = known
        self._is_interrupted = False

    def _set_content(self, parts: list[_Part], ids: VertexIds) -> Self:
        """Replaces the content by parts that are disjoint and in key order. Returns this sketch."""
        self._parts = parts
        self._ids = [ids]
        self._flushed_bytes = sum(part.nbytes for part in parts) + ids.nbytes
        self._merged_bytes = 0
        self._encoded_size = None
        return self


def _can_be_reused(parts: list[_Part]) -> bool:
    """Whether the parts are in order, disjoint, and not too small on average."""
    is_few = (len(parts) - 1) * _PART_BYTES // 8 <= sum(part.nbytes for part in parts)
    return is_few and all(one.keys[-1] < other.keys[0] for one, other in pairwise(parts))


def _runs(values: Integers) -> list[tuple[int, int]]:
    """Returns the start and stop of each run of equal values."""
    changes = np.flatnonzero(np.diff(values)) + 1
    return list(pairwise([0, *changes.tolist(), len(values)]))


def _with_more_updates(part: _Part, count: int) -> _Part:
    """Counts further updates at the part's first vertex. Only the total is reported."""
    endpoint_counts = part.endpoint_counts.copy()
    endpoint_counts[0] += 2 * count
    return replace(part, endpoint_counts=endpoint_counts)


def _without_cancelled(parts: list[_Part], names: Any) -> tuple[list[_Part], Any]:
    """Drops the vertices of which a subtraction has left nothing, and their text ids."""
    is_left = [(part.endpoint_counts != 0) | part.holds_edges for part in parts]
    kept = zip(parts, is_left, strict=True)
    parts = [part.take(np.flatnonzero(rows)) for part, rows in kept if rows.any()]
    return parts, None if names is None else names.filter(np.concatenate(is_left))


def _by_block(parts: list[_Part], bits: int) -> dict[int, list[_Part]]:
    """Groups views of the parts by block number."""
    parts_by_block = defaultdict(list)
    for part in parts:
        for block, view in part.split(bits):
            parts_by_block[block].append(view)
    return parts_by_block
