"""The vertices of one graph, numbered in order of key, and the way between ids and numbers."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from beam_graphsketch.errors import InputError, NegativeMultiplicityError
from beam_graphsketch.runtime.jit import Integers, Words, kernel
from beam_graphsketch.sketches.edge_encoding import payload_in, payloads_of, weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import hashes_of
from beam_graphsketch.sketches.ids.hashing import integers_of_keys
from beam_graphsketch.sketches.ids.key_index import key_index_of, locate
from beam_graphsketch.sketches.ids.text_ids import order_of_names
from beam_graphsketch.sketches.ids.vertex_ids import Kind, VertexIds, common_kind, keyed
from beam_graphsketch.sketches.vertex_arrays import VertexArrays

INCOMPLETE = (
    "the sketch holds one end of an edge but not the other: merge all of its blocks before a"
    " query, and key updates with KeyByVertex or KeyByBlock"
)


class VertexIndex:
    """`groups` are one or more ranges of keys that do not overlap."""

    def __init__(self, groups: Sequence[VertexIds]) -> None:
        groups = sorted(groups, key=lambda ids: ids.keys[:1].tolist())
        keys = np.concatenate([ids.keys for ids in groups])
        if (keys[1:] <= keys[:-1]).any():
            raise InputError("the blocks of a sketch overlap; merge them before a query")
        kind = common_kind(groups)
        self.salt = groups[0].salt
        self.ids: pa.Array
        if kind == Kind.TEXT:
            self.ids = pa.concat_arrays([ids.to_arrow().cast(pa.large_string()) for ids in groups])
        else:
            self.ids = VertexIds(self.salt, kind, keys).to_arrow()
        self.key_index = key_index_of(keys)

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def order(self) -> Integers:
        """The numbers in order of id."""
        if pa.types.is_integer(self.ids.type):
            return np.argsort(self.ids.to_numpy())
        return order_of_names(self.ids)

    @cached_property
    def ranks(self) -> Integers:
        """Each vertex's place in the order of ids."""
        ranks = np.empty(len(self), np.int64)
        ranks[self.order] = np.arange(len(self))
        return ranks

    def numbers_of(self, ids: Any) -> Integers:
        """For a checked column of ids; -1 stands for one that is no vertex."""
        return locate(self.key_index, keyed(ids, self.salt)[0])

    def numbers_of_keys(self, keys: Words) -> Integers:
        numbers = locate(self.key_index, np.ascontiguousarray(keys))
        if (numbers < 0).any():
            raise InputError(INCOMPLETE)
        return numbers

    def hashes_of(self, edges: Edges) -> Words:
        keys = self.key_index.keys
        return hashes_of(keys[edges.src], keys[edges.dst], edges.payloads)

    def distinct(self, pieces: Sequence[Edges]) -> Edges:
        """The first row of each edge among all the pieces, in their order."""
        edges = Edges.concatenate(pieces)
        return edges.where(np.sort(np.unique(self.hashes_of(edges), return_index=True)[1]))

    def edges_of_updates(self, updates: pa.Table) -> Edges:
        """Checked updates of a later pass, without those that change no edge."""
        src, dst, names = *(self.numbers_of(updates[end]) for end in ("src", "dst")), updates.schema
        if min(src.min(initial=0), dst.min(initial=0)) < 0:
            raise InputError("the log names a vertex that it did not in the first pass; it changed")
        counts = np.ones(len(src), np.int64)
        payloads = np.zeros(len(src), np.uint64)
        if "delta" in names.names:
            counts[:] = updates["delta"].to_numpy()
        if "weight" in names.names:
            payloads = payloads_of(updates["weight"].to_numpy())
        edges = Edges(src, dst, counts, payloads)
        changes = (src != dst) & (counts != 0)
        return edges if changes.all() else edges.where(changes)

    def updates_of_edges(self, edges: Edges) -> pa.Table:
        """Under integer ids that have the same keys, so that no text is hashed again."""
        src, dst = (integers_of_keys(self.key_index.keys[end], self.salt) for end in edges[:2])
        weights = weights_of(edges.payloads)
        return pa.table({"src": src, "dst": dst, "delta": edges.counts, "weight": weights})

    def exact_edges(self, part: VertexArrays, first: int, upward_only: bool = False) -> Edges:
        """The exact entries of a part whose vertices are numbered from `first` without a gap."""
        columns = np.empty((4, len(part.entries) + 1), np.int64)
        used = _transpose(part.keys, part.entry_offsets, part.entries, first, upward_only, columns)
        src, keys, counts, payloads = columns[:, :used]
        dst = self.numbers_of_keys(keys.view(np.uint64))
        return Edges(src, dst, counts, payloads.view(np.uint64))

    def edges_of_entries(self, owners: Integers, entries: Words) -> Edges:
        """With the owner of each entry as `src`."""
        dst = self.numbers_of_keys(entries[:, 0])
        payloads = entries[:, 2].copy() if entries.shape[1] == 3 else np.zeros(len(dst), np.uint64)
        return Edges(owners, dst, entries[:, 1].astype(np.int64), payloads)

    def refusal(self, negatives: Edges) -> NegativeMultiplicityError:
        """The error that names the first of these edges."""
        src, dst = sorted(self.ids.take([negatives.src[0], negatives.dst[0]]).to_pylist())
        weight = f" of weight {weights_of(negatives.payloads)[0]}" if negatives.payloads[0] else ""
        return NegativeMultiplicityError(
            f"the edge ({src!r}, {dst!r}){weight} was deleted more often than it was inserted: its"
            f" multiplicity is {negatives.counts[0]}. Where weights count, a deletion must carry"
            " its insertion's. To treat such edges as absent, use --negative ignore"
            " (in Python, negative='ignore')"
        )


@kernel
def _transpose(
    keys: Words, offsets: Integers, entries: Words, first: int, upward_only: bool, columns: Integers
) -> int:
    """Write of each entry its owner's number, its neighbour's key, its count and its payload."""
    used = 0
    for vertex in range(len(keys)):
        for row in range(offsets[vertex], offsets[vertex + 1]):
            columns[0, used] = first + vertex
            columns[1, used] = entries[row, 0]
            columns[2, used] = entries[row, 1]
            columns[3, used] = payload_in(entries, row)
            used += (entries[row, 0] > keys[vertex]) | (not upward_only)
    return used
