"""Numbers the vertices of one graph in key order, and converts between ids, keys and numbers."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from beam_graphsketch.errors import InputError, NegativeMultiplicityError
from beam_graphsketch.runtime.jit import Integers, Words, kernel
from beam_graphsketch.sketches.edge_encoding import payload_in, payloads_of, weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import hashes_of
from beam_graphsketch.sketches.ids.hashing import integers_of_keys, keys_of_integers
from beam_graphsketch.sketches.ids.key_index import key_index_of, locate
from beam_graphsketch.sketches.ids.mixed_ids import warn_of_stray_text
from beam_graphsketch.sketches.ids.text_ids import order_of_names
from beam_graphsketch.sketches.ids.typed_ids import comparable, is_typed, shown, shown_edge
from beam_graphsketch.sketches.ids.vertex_ids import Kind, VertexIds, common_kind, keyed
from beam_graphsketch.sketches.vertex_arrays import VertexArrays

INCOMPLETE = (
    "the sketch holds one end of an edge but not the other: merge all of its blocks before a"
    " query, and key updates with KeyByVertex or KeyByBlock"
)
# Integer ids are looked up in a plain array while it needs at most this many slots per vertex. Up
# to there it is no larger than the `KeyIndex`, and it saves hashing and searching.
_MOST_SLOTS_PER_VERTEX = 4


class _IdTable(NamedTuple):
    """The vertex numbers of a range of integer ids."""

    first_id: int
    numbers: NDArray[np.int32]
    """The number of each id from `first_id` on, or -1 if it is not a vertex."""


class VertexIndex:
    """All vertices of a graph, numbered from 0 in key order.

    Args:
        groups: The ids of one or more ranges of keys that do not overlap, in any order.

    Attributes:
        ids: The id of each vertex, by number.
        key_index: The key of each vertex, by number, with an index for look-ups.
    """

    def __init__(self, groups: Sequence[VertexIds]) -> None:
        groups = sorted(groups, key=lambda ids: ids.keys[:1].tolist())
        keys = np.concatenate([ids.keys for ids in groups])
        if (keys[1:] <= keys[:-1]).any():
            raise InputError("the blocks of a sketch overlap; merge them before a query")
        kind = common_kind(groups)
        self.salt = groups[0].salt
        names = pa.concat_arrays([ids.to_names() for ids in groups]) if kind.has_names else None
        if kind == Kind.TEXT:
            warn_of_stray_text(names)
        self.ids: pa.Array = VertexIds(self.salt, kind, keys, names).to_arrow()
        self.key_index = key_index_of(keys)

    def __len__(self) -> int:
        return len(self.ids)

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out what can be computed again, since a runner keeps a pickle for every pass."""
        derived = ("key_index", "_id_table", "_integers", "order", "ranks")
        state = {name: value for name, value in vars(self).items() if name not in derived}
        if self.ids.type != pa.int64():
            return state | {"keys": self.key_index.keys}
        ids = self.ids.to_numpy()
        narrow_ids = ids.astype(np.int32)
        return state | {"ids": narrow_ids if np.array_equal(narrow_ids, ids) else ids}

    def __setstate__(self, state: dict[str, Any]) -> None:
        keys = state.pop("keys", None)
        vars(self).update(state)
        if keys is None:
            ids = state["ids"].astype(np.int64)
            self.ids = pa.array(ids)
            keys = keys_of_integers(ids.view(np.uint64), self.salt)
        self.key_index = key_index_of(keys)

    @cached_property
    def _id_table(self) -> _IdTable | None:
        """A table of the ids, if they are integers that lie close together."""
        if self.ids.type != pa.int64() or len(self) == 0:
            return None
        ids = self.ids.to_numpy()
        first_id = int(ids.min())
        slots = int(ids.max()) - first_id + 1
        if slots > _MOST_SLOTS_PER_VERTEX * len(ids):
            return None
        numbers = np.full(slots, -1, np.int32)
        numbers[ids - first_id] = np.arange(len(ids), dtype=np.int32)
        return _IdTable(first_id, numbers)

    @cached_property
    def _integers(self) -> Words:
        """For each vertex, the bits of the integer id that has its key."""
        if pa.types.is_integer(self.ids.type):
            return np.asarray(self.ids.to_numpy()).view(np.uint64)
        return integers_of_keys(self.key_index.keys, self.salt)

    @cached_property
    def order(self) -> Integers:
        """The vertex numbers, sorted by id."""
        if table := self._id_table:
            return table.numbers[table.numbers >= 0].astype(np.int64)
        if pa.types.is_integer(self.ids.type):
            return np.argsort(self.ids.to_numpy())
        if is_typed(self.ids.type):
            return np.array(pc.sort_indices(comparable(self.ids)), np.int64)
        return order_of_names(self.ids)

    @cached_property
    def ranks(self) -> Integers:
        """Each vertex's position when the vertices are sorted by id."""
        ranks = np.empty(len(self), np.int64)
        ranks[self.order] = np.arange(len(self))
        return ranks

    def shown(self, number: int) -> str:
        """Formats the id of a vertex for a message."""
        return shown(self.ids[number].as_py())

    def numbers_of(self, ids: Any) -> Integers:
        """Returns the number of each id in a validated column, or -1 if it is not a vertex."""
        return locate(self.key_index, keyed(ids, self.salt)[0])

    def _numbers_of_log(self, ids: Any) -> Integers:
        """Works like `numbers_of`, but is faster on so many ids that a table of them pays."""
        if ids.type == pa.int64() and len(ids) and (table := self._id_table):
            # A difference that wraps around is far outside the table, like any other unknown id.
            slots = ids.to_numpy() - table.first_id
            if slots.view(np.uint64).max() < len(table.numbers):
                return table.numbers.take(slots).astype(np.int64)
        return self.numbers_of(ids)

    def numbers_of_keys(self, keys: Words) -> Integers:
        """Returns the number of each key. Raises `InputError` if a key's block is missing."""
        numbers = locate(self.key_index, np.ascontiguousarray(keys))
        if (numbers < 0).any():
            raise InputError(INCOMPLETE)
        return numbers

    def hashes_of(self, edges: Edges) -> Words:
        """Returns the hash of each edge, which depends on its two ends and its weight."""
        keys = self.key_index.keys
        return hashes_of(keys[edges.src], keys[edges.dst], edges.payloads)

    def distinct(self, edge_lists: Sequence[Edges]) -> Edges:
        """Joins the lists in order, and keeps only the first occurrence of each edge."""
        edges = Edges.concatenate(edge_lists)
        _, first_rows = np.unique(self.hashes_of(edges), return_index=True)
        return edges.where(np.sort(first_rows))

    def edges_of_updates(self, updates: pa.Table) -> Edges:
        """Converts the validated updates of a later pass, dropping self-loops and zero deltas."""
        src = self._numbers_of_log(updates["src"])
        dst = self._numbers_of_log(updates["dst"])
        if min(src.min(initial=0), dst.min(initial=0)) < 0:
            raise InputError("the log names a vertex that it did not in the first pass; it changed")
        counts = np.ones(len(src), np.int64)
        payloads = np.zeros(len(src), np.uint64)
        if "delta" in updates.column_names:
            counts[:] = updates["delta"].to_numpy()
        if "weight" in updates.column_names:
            payloads = payloads_of(updates["weight"].to_numpy())
        edges = Edges(src, dst, counts, payloads)
        changes = (src != dst) & (counts != 0)
        return edges if changes.all() else edges.where(changes)

    def updates_of_edges(self, edges: Edges) -> pa.Table:
        """Converts edges to a table of updates.

        Its ids are the integers that have the same keys as the vertices, so no text is hashed
        again.
        """
        src = self._integers[edges.src]
        dst = self._integers[edges.dst]
        weights = weights_of(edges.payloads) if edges.payloads.any() else np.ones(len(src))
        return pa.table({"src": src, "dst": dst, "delta": edges.counts, "weight": weights})

    def exact_edges(self, part: VertexArrays, first: int, upward_only: bool = False) -> Edges:
        """Returns the exact entries of a part, whose vertices are numbered from `first` on.

        With `upward_only`, an entry is returned only if its neighbour has the higher key.
        """
        columns = np.empty((4, len(part.entries) + 1), np.int64)
        used = _transpose(part.keys, part.entry_offsets, part.entries, first, upward_only, columns)
        src, keys, counts, payloads = columns[:, :used]
        dst = self.numbers_of_keys(keys.view(np.uint64))
        return Edges(src, dst, counts, payloads.view(np.uint64))

    def edges_of_entries(self, owners: Integers, entries: Words) -> Edges:
        """Converts rows like `VertexArrays.entries` to edges, with each row's owner as `src`."""
        dst = self.numbers_of_keys(entries[:, 0])
        payloads = entries[:, 2].copy() if entries.shape[1] == 3 else np.zeros(len(dst), np.uint64)
        return Edges(owners, dst, entries[:, 1].astype(np.int64), payloads)

    def negative_edge_error(self, negatives: Edges) -> NegativeMultiplicityError:
        """Returns the error to raise for edges of negative multiplicity. It names the first."""
        src, dst = sorted(self.ids.take([negatives.src[0], negatives.dst[0]]).to_pylist())
        weight = f" of weight {weights_of(negatives.payloads)[0]}" if negatives.payloads[0] else ""
        return NegativeMultiplicityError(
            f"the edge {shown_edge(src, dst)}{weight} was deleted more often than it was inserted:"
            f" its multiplicity is {negatives.counts[0]}. If the log repeats updates, and the"
            " latest one of an edge should decide, use --semantics set (in Python,"
            " semantics='set') on the log, with a time column. Where weights count, a deletion"
            " must carry its insertion's. Only if the log lacks some insertions, use --negative"
            " ignore (negative='ignore') to treat such edges as absent"
        )


@kernel
def _transpose(
    keys: Words, offsets: Integers, entries: Words, first: int, upward_only: bool, columns: Integers
) -> int:
    """Writes each entry's owner number, neighbour key, count and payload. Returns how many."""
    used = 0
    for vertex in range(len(keys)):
        for row in range(offsets[vertex], offsets[vertex + 1]):
            columns[0, used] = first + vertex
            columns[1, used] = entries[row, 0]
            columns[2, used] = entries[row, 1]
            columns[3, used] = payload_in(entries, row)
            used += (entries[row, 0] > keys[vertex]) | (not upward_only)
    return used
