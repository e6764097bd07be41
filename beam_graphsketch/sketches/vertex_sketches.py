"""Linear sketches of each vertex's edges, as one growing object.

The state is a row of parts, each for a range of vertex keys and small enough for a core's cache.
Updates and merged sketches first wait in a backlog. *Settling* adds them in, each part on a thread
of its own. That rewrites the state, so it is put off until the backlog is twice as large.
"""

import abc
from collections import defaultdict
from collections.abc import Iterable, Sequence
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
from beam_graphsketch.runtime.threads import parallel_map, pool
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.ids.hashing import salt_of
from beam_graphsketch.sketches.ids.text_ids import KnownNames
from beam_graphsketch.sketches.ids.vertex_ids import Kind, VertexIds, as_text, common_kind
from beam_graphsketch.sketches.ingest.bucketing import BUCKET_BITS, Buckets
from beam_graphsketch.sketches.ingest.buffer import CHUNK_ROWS, UpdateBuffer
from beam_graphsketch.sketches.ingest.updates import (
    Batch,
    EdgeUpdate,
    as_batch,
    checked_updates,
    is_plainly_valid,
)
from beam_graphsketch.sketches.vertex_arrays import VertexArrays, blocks_of

_MIN_BACKLOG_BYTES = 2**26
_PART_BYTES = 2**21
_Part = TypeVar("_Part", bound=VertexArrays)


class VertexSketches(Accumulator, Generic[_Part]):
    """For each vertex a linear sketch of its edges; their sum over a set sketches its cut."""

    def __init__(self, seed: int, representation: Representation, weighted: bool) -> None:
        check_choice("representation", representation, Representation)
        self._seed = checked_integer("seed", seed, 0, MAX_SEED)
        check_flag("weighted", weighted)
        self._representation = representation
        self.cell_words = 2 + bool(weighted)
        self.salt = salt_of(self._seed)

        # For updates of their `src` alone, and of both ends.
        self._backlogs = [UpdateBuffer(self.salt, bool(weighted), both) for both in (False, True)]
        self._parts: list[_Part] = []
        self._ids: list[VertexIds] = []
        self._settled_bytes = self._merged_bytes = 0
        self._is_torn = False

    @property
    def _common_parameters(self) -> dict[str, Any]:
        return {"seed": self._seed, "representation": self._representation}

    @abc.abstractmethod
    def empty_arrays(self) -> _Part: ...

    @abc.abstractmethod
    def _combine(self, parts: Sequence[_Part], records: Words) -> _Part:
        """The sum of parts and half-updates, which lie in one range of keys."""

    @property
    def nbytes(self) -> int:
        one_end, both_ends = self._backlogs
        return self._settled_bytes + self._merged_bytes + one_end.nbytes + both_ends.nbytes

    @property
    def peak_bytes(self) -> int:
        """Settling takes most when every waiting end is a new vertex."""
        waiting = 3 * sum(backlog.nbytes for backlog in self._backlogs) // 2  # once unpacked
        working_copies = self.nbytes // 2
        return self.nbytes + self.growth_factor * waiting + self._merged_bytes + working_copies

    def subtract(self, other: Self) -> Self:
        """Take the updates of `other` out of this sketch, and return this sketch.

        A vertex goes with the last update that names it.
        """
        negated = other.with_arrays(other.concatenated().negated(), other.flush())
        return self.merge(negated)

    def split(self, blocks: int) -> dict[int, Self]:
        """Sketches of disjoint blocks of the vertices, by block number, which add up to this one.

        `blocks` is a power of two. Blocks without a vertex are left out.
        """
        bits = block_bits(blocks)
        parts, ids = self.flushed_arrays()
        pieces = _by_block(parts, bits)
        return {
            block: self.empty_like()._adopt(pieces[block], ids[start:stop])
            for block, start, stop in blocks_of(ids.keys, bits)
        }

    def fragments(self, most_bytes: int) -> list[Self]:
        """At least one sketch, of disjoint vertices: each within the size but for its first one."""
        parts, ids = self.flushed_arrays()
        if self.nbytes <= most_bytes:
            return [self]
        sizes = np.concatenate([part.vertex_bytes for part in parts]) + ids.vertex_bytes
        numbers = np.cumsum(sizes, dtype=np.int64) // most_bytes
        views = defaultdict(list)
        first = 0
        for part in parts:
            own = numbers[first : first + len(part.keys)]
            first = first + len(part.keys)
            bounds = _runs(own)
            for (start, _), view in zip(bounds, part.ranges(bounds), strict=True):
                views[own[start]].append(view)
        return [
            self.empty_like()._adopt(views[numbers[start]], ids[start:stop])
            for start, stop in _runs(numbers)
        ]

    def stats(self) -> dict[str, int]:
        parts, ids = self.flushed_arrays()
        return {
            "vertices": len(ids.keys),
            "mentions": sum(part.update_ends for part in parts),
            "sketched_vertices": sum(int(part.sketched.sum()) for part in parts),
        }

    def concatenated(self) -> _Part:
        parts = self.flushed_arrays()[0] or [self.empty_arrays()]
        return parts[0].concatenate(parts)

    def flush(self) -> VertexIds:
        return self.flushed_arrays()[1]

    def with_arrays(self, part: _Part, ids: VertexIds | None = None) -> Self:
        """A sketch with these parameters and that content. Without ids, only the keys count."""
        ids = VertexIds(self.salt, Kind.NATURAL, part.keys) if ids is None else ids
        return self.empty_like()._adopt([part], ids) if len(part.keys) else self.empty_like()

    def add_row(self, update: EdgeUpdate, both_ends: bool) -> None:
        if is_plainly_valid(update):
            self._backlogs[both_ends].add_row(update)
            self._settle_if_due()
        else:
            self.add_batch([update], both_ends)

    def add_batch(self, updates: Batch | Iterable[Any], both_ends: bool) -> None:
        table = checked_updates(as_batch(updates))
        for start in range(0, len(table), CHUNK_ROWS):
            self._backlogs[both_ends].add_table(table.slice(start, CHUNK_ROWS))
            self._settle_if_due()

    def merge_unchecked(self, other: Self) -> None:
        parts, ids = other.flushed_arrays()
        if parts and self._parts:
            self._parts.extend(parts)
            self._ids.append(ids)
            self._merged_bytes += other.nbytes
            self._settle_if_due()
        elif parts:
            self._adopt(parts, ids)

    def _settle_if_due(self) -> None:
        if self.nbytes - self._settled_bytes > max(_MIN_BACKLOG_BYTES, 2 * self._settled_bytes):
            self._settle(more_to_come=True)

    def flushed_arrays(self) -> tuple[list[_Part], VertexIds]:
        """Do all the work that was put off. Returns the parts in order, and their vertices' ids."""
        if self._is_torn or self._merged_bytes or any(self._backlogs):
            self._settle(more_to_come=False)
        if not self._parts:
            return [], VertexIds(self.salt, Kind.NATURAL, np.empty(0, np.uint64))
        return list(self._parts), self._ids[0]

    def _settle(self, more_to_come: bool) -> None:
        if self._is_torn:
            raise GraphSketchError("this sketch was interrupted in an update; build it again")
        chunks = [chunk for backlog in self._backlogs for chunk in backlog.chunks()]
        weighted = self.cell_words == 3
        naming = None
        kind = common_kind(self._ids + [ids for chunk in chunks for ids in chunk.ids])
        if kind == Kind.TEXT:
            new = [ids for chunk in chunks for ids in chunk.ids_with_keys(weighted)]
            naming = pool().submit(as_text, self._ids + new)

        # Each thread makes several copies of a part, which must stay small beside the whole.
        part_bytes = min(_PART_BYTES, max(_PART_BYTES // 8, self.nbytes // 32))
        bits = min(BUCKET_BITS, (self.nbytes // part_bytes).bit_length())
        # Old parts are freed as new ones are built, so there is no way back from here.
        pieces = _by_block(self._parts, bits)
        self._parts = []
        self._is_torn = True
        buckets = Buckets([chunk.halves for chunk in chunks], weighted)

        def combine_block(block: int) -> list[_Part]:
            old = pieces.pop(block, [])
            records = buckets.within(block, bits)
            return old if len(records) == 0 and _can_stay(old) else [self._combine(old, records)]

        blocks = range(1 << bits) if chunks else sorted(pieces)
        combined = chain.from_iterable(parallel_map(combine_block, blocks))
        parts = [part for part in combined if len(part.keys)]
        names = naming.result().names if naming else None
        if not all(part.endpoint_counts.all() for part in parts):
            parts, names = _without_cancelled(parts, names)
        keys = np.concatenate([np.empty(0, np.uint64), *(part.keys for part in parts)])
        self._adopt(parts, VertexIds(self.salt, kind, keys, names))
        known = KnownNames(self._ids[0]) if more_to_come and parts and names is not None else None
        for backlog in self._backlogs:
            backlog.clear(more_to_come)
            backlog.known = known
        self._is_torn = False

    def _adopt(self, parts: list[_Part], ids: VertexIds) -> Self:
        self._parts = parts
        self._ids = [ids]
        self._settled_bytes = sum(part.nbytes for part in parts) + ids.nbytes
        self._merged_bytes = 0
        return self


def _can_stay(parts: list[_Part]) -> bool:
    """Whether they are in order, have no vertex in common, and are not too many for their size."""
    is_few = (len(parts) - 1) * _PART_BYTES // 8 <= sum(part.nbytes for part in parts)
    return is_few and all(one.keys[-1] < other.keys[0] for one, other in pairwise(parts))


def _runs(values: Integers) -> list[tuple[int, int]]:
    """The start and stop of each run of equal values."""
    return list(pairwise([0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]))


def _without_cancelled(parts: list[_Part], names: Any) -> tuple[list[_Part], Any]:
    """Leave out the vertices of which a subtraction has left nothing."""
    is_left = [(part.endpoint_counts != 0) | part.holds_edges for part in parts]
    kept = zip(parts, is_left, strict=True)
    parts = [part.take(np.flatnonzero(rows)) for part, rows in kept if rows.any()]
    return parts, None if names is None else names.filter(np.concatenate(is_left))


def _by_block(parts: list[_Part], bits: int) -> dict[int, list[_Part]]:
    pieces = defaultdict(list)
    for part in parts:
        for block, piece in part.split(bits):
            pieces[block].append(piece)
    return pieces
