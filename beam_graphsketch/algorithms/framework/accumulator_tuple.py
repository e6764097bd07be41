"""Several states that one pass builds together, from one route and through one shuffle."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import pyarrow as pa
from numpy.typing import ArrayLike

from beam_graphsketch.algorithms.framework import registry
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.ids.vertex_ids import VertexIds
from beam_graphsketch.sketches.ingest.updates import Batch, EdgeUpdate
from beam_graphsketch.sketches.serde import wire


class AccumulatorTuple(Accumulator):
    """Takes the tables that `AccumulatorTuple.updates` gives. Its vertices are its first member's.

    Args:
        members: The states.
        both_ends: For each member, whether an update goes to both its ends or to its `src` alone.
        released_bytes: The size of what `Stage.reduce` has taken out of the members.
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
        """Joins one table for each member. Each becomes a column that is null in the other rows."""
        columns = (
            pa.table({str(number): pa.StructArray.from_arrays(_arrays(table), table.column_names)})
            for number, table in enumerate(tables)
        )
        return pa.concat_tables(columns, promote_options="default")

    @staticmethod
    def blocks_of(pieces: Sequence["AccumulatorTuple"], number: int) -> list[Any]:
        """One member of all the pieces of a pass, as its own decoder takes it."""
        members = [piece.members[number] for piece in pieces]
        return members[0].in_key_order(members)

    def with_reduced(self, number: int, member: Accumulator) -> Self:
        """A copy with a smaller state for one member. The summary still counts the larger."""
        members = [*self.members[:number], member, *self.members[number + 1 :]]
        released = self.members[number].state_bytes() - member.state_bytes()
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
        parts: dict[int, Self] = {}
        for number, member in enumerate(self.members):
            for block, part in member.split(blocks).items():
                if block not in parts:
                    parts[block] = self.empty_like()
                parts[block].members[number] = part
        return parts

    def empty_like(self) -> Self:
        return type(self)([member.empty_like() for member in self.members], self._both_ends)

    def add_batch(self, updates: Batch | Iterable[Any], both_ends: bool) -> None:
        columns = pa.table(updates).columns
        for member, own_ends, column in zip(self.members, self._both_ends, columns, strict=True):
            if column.null_count < len(column):
                member.add_batch(pa.Table.from_struct_array(column.drop_null()), own_ends)

    def add_row(self, update: EdgeUpdate, both_ends: bool) -> None:
        raise TypeError("a tuple of states takes the tables of a route, not single updates")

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
        pieces = []
        for number, member in enumerate(self.members):
            for part in member.fragments(most_bytes):
                pieces.append(self.empty_like())
                pieces[-1].members[number] = part
        pieces[0]._released_bytes = self._released_bytes
        return pieces

    def stats(self) -> dict[str, int]:
        return self.members[0].stats()

    def state_bytes(self) -> int:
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
        members = [registry.state_type(tag).from_reader(reader) for tag in tags]
        return cls(members, both_ends, released_bytes)


def _arrays(table: pa.Table) -> list[pa.Array]:
    return [column.combine_chunks() for column in table.columns]
