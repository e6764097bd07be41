"""Several accumulators that one stage builds together, with one route and one shuffle."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import pyarrow as pa
from numpy.typing import ArrayLike

from beam_graphsketch.algorithms.framework import registry
from beam_graphsketch.sketches.accumulator import Accumulator, AccumulatorStats
from beam_graphsketch.sketches.ids.vertex_ids import VertexIds
from beam_graphsketch.sketches.ingest.updates import Batch, EdgeUpdate
from beam_graphsketch.sketches.serde import wire


class AccumulatorTuple(Accumulator):
    """An accumulator that is made of several others, its members.

    The stage's route makes one Arrow table of updates per member, and joins them with
    `AccumulatorTuple.updates`. Its `decode` takes the members apart again with
    `member_fragments`. The vertices and the statistics of the tuple are those of its first member.

    Args:
        members: The accumulators.
        both_ends: For each member, whether an update is added at both of its ends or at its `src`
            alone. This takes the place of `Stage.both_ends`.
        released_bytes: The number of bytes that `Stage.reduce` has removed from the members.
    """

    TAG = b"GSTU"
    VERSION = wire.FORMAT_VERSION

    def __init__(
        self, members: Sequence[Accumulator], both_ends: Sequence[bool], released_bytes: int = 0
    ) -> None:
        self.members = list(members)
        self._both_ends = list(both_ends)
        self._released_bytes = released_bytes

    @staticmethod
    def updates(*tables: pa.Table) -> pa.Table:
        """Joins one Arrow table per member into the single table that `add_batch` takes.

        Each table becomes a struct column, which is null in the rows of the other members.
        """
        nested = []
        for number, table in enumerate(tables):
            arrays = [column.combine_chunks() for column in table.columns]
            structs = pa.StructArray.from_arrays(arrays, table.column_names)
            nested.append(pa.table({str(number): structs}))
        return pa.concat_tables(nested, promote_options="default")

    @staticmethod
    def member_fragments(fragments: Sequence["AccumulatorTuple"], number: int) -> list[Any]:
        """Returns the fragments of member `number` in order of key, as its decoder takes them."""
        members = [fragment.members[number] for fragment in fragments]
        return members[0].in_key_order(members)

    def with_reduced(self, number: int, member: Accumulator) -> Self:
        """Returns a copy in which a smaller accumulator replaces member `number`.

        The summary's `sketch_bytes` still counts the original member, since the pass had to build
        it.
        """
        members = self.members.copy()
        members[number] = member
        released = self.members[number].sketch_bytes() - member.sketch_bytes()
        return type(self)(members, self._both_ends, self._released_bytes + released)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"members": [member.parameters for member in self.members]}

    @property
    def nbytes(self) -> int:
        return sum(member.nbytes for member in self.members)

    @property
    def peak_bytes(self) -> int:
        return sum(member.peak_bytes for member in self.members)

    @property
    def growth_factor(self) -> int:
        return max(member.growth_factor for member in self.members)

    def split(self, blocks: int) -> dict[int, Self]:
        by_block: dict[int, Self] = {}
        for number, member in enumerate(self.members):
            for block, member_block in member.split(blocks).items():
                if block not in by_block:
                    by_block[block] = self.empty_like()
                by_block[block].members[number] = member_block
        return by_block

    def empty_like(self) -> Self:
        return type(self)([member.empty_like() for member in self.members], self._both_ends)

    def for_decoder(self) -> Self:
        members = [member.for_decoder() for member in self.members]
        return type(self)(members, self._both_ends, self._released_bytes)

    def add_batch(self, updates: Batch | Iterable[Any], both_ends: bool) -> None:
        columns = pa.table(updates).columns
        for member, member_both_ends, column in zip(
            self.members, self._both_ends, columns, strict=True
        ):
            if column.null_count < len(column):
                member.add_batch(pa.Table.from_struct_array(column.drop_null()), member_both_ends)

    def add_row(self, update: EdgeUpdate, both_ends: bool) -> None:
        raise TypeError("an AccumulatorTuple takes the Arrow tables of a route, not single updates")

    def merge_unchecked(self, other: Self) -> None:
        for member, addend in zip(self.members, other.members, strict=True):
            member.merge_unchecked(addend)
        self._released_bytes += other._released_bytes

    def flush(self) -> VertexIds:
        ids = [member.flush() for member in self.members]
        return ids[0]

    def fragments(self, most_bytes: int) -> list[Self]:
        if self.nbytes <= most_bytes:
            return [self]
        fragments = []
        for number, member in enumerate(self.members):
            for member_fragment in member.fragments(most_bytes):
                fragment = self.empty_like()
                fragment.members[number] = member_fragment
                fragments.append(fragment)
        # Only one fragment carries the count, so that the fragments add up to this accumulator.
        fragments[0]._released_bytes = self._released_bytes
        return fragments

    def stats(self) -> AccumulatorStats:
        return self.members[0].stats()

    def sketch_bytes(self) -> int:
        return self.encoded_size() + self._released_bytes

    def to_arrays(self) -> list[ArrayLike]:
        tags = [int.from_bytes(member.TAG, "little") for member in self.members]
        arrays: list[ArrayLike] = [[len(tags), self._released_bytes], tags, self._both_ends]
        for member in self.members:
            arrays += member.to_arrays()
        return arrays

    @classmethod
    def from_reader(cls, reader: wire.Reader) -> Self:
        count, released_bytes = reader.integers(2).tolist()
        tags = [tag.to_bytes(4, "little") for tag in reader.integers(count).tolist()]
        both_ends = reader.integers(count).astype(bool).tolist()
        members = [registry.accumulator_type(tag).from_reader(reader) for tag in tags]
        return cls(members, both_ends, released_bytes)
