"""Several states that one pass builds together, from one route and through one shuffle."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import pyarrow as pa
from numpy.typing import ArrayLike

from beam_graphsketch.algorithms.framework import registry
from beam_graphsketch.sketches.accumulator import GraphState
from beam_graphsketch.sketches.ids.vertex_ids import VertexIds
from beam_graphsketch.sketches.ingest.updates import Batch, EdgeUpdate
from beam_graphsketch.sketches.serde import wire


class StateTuple(GraphState):
    """Takes the tables that `StateTuple.updates` gives. Its vertices are its first member's.

    Args:
        members: The states.
        both_ends: For each member, whether an update goes to both its ends or to its `src` alone.
        released_bytes: The size of what `Stage.reduce` has taken out of the members.
    """

    _TAG = b"GSTU"
    _VERSION = wire.FORMAT_VERSION

    def __init__(
        self, members: Sequence[GraphState], both_ends: Sequence[bool], released_bytes: int = 0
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
    def blocks_of(pieces: Sequence["StateTuple"], number: int) -> list[Any]:
        """One member of all the pieces of a pass, as its own decoder takes it."""
        members = [piece.members[number] for piece in pieces]
        return members[0]._in_order(members)

    def with_reduced(self, number: int, member: GraphState) -> Self:
        """A copy with a smaller state for one member. The summary still counts the larger."""
        members = [*self.members[:number], member, *self.members[number + 1 :]]
        released = self.members[number]._state_bytes() - member._state_bytes()
        return type(self)(members, self._both_ends, self._released_bytes + released)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"members": [member.parameters for member in self.members]}

    @property
    def nbytes(self) -> int:
        return sum(member.nbytes for member in self.members)

    @property
    def _peak_bytes(self) -> int:
        return sum(member._peak_bytes for member in self.members)

    @property
    def _growth(self) -> int:
        return max(member._growth for member in self.members)

    def split(self, blocks: int) -> dict[int, Self]:
        parts: dict[int, Self] = {}
        for number, member in enumerate(self.members):
            for block, part in member.split(blocks).items():
                if block not in parts:
                    parts[block] = self._empty()
                parts[block].members[number] = part
        return parts

    def _empty(self) -> Self:
        return type(self)([member._empty() for member in self.members], self._both_ends)

    def _stage(self, updates: Batch | Iterable[Any], both_ends: bool) -> None:
        columns = pa.table(updates).columns
        for member, own_ends, column in zip(self.members, self._both_ends, columns, strict=True):
            if column.null_count < len(column):
                member._stage(pa.Table.from_struct_array(column.drop_null()), own_ends)

    def _stage_row(self, update: EdgeUpdate, both_ends: bool) -> None:
        raise TypeError("a tuple of states takes the tables of a route, not single updates")

    def _add(self, other: Self) -> None:
        for member, addend in zip(self.members, other.members, strict=True):
            member._add(addend)
        self._released_bytes += other._released_bytes

    def _compact(self) -> VertexIds:
        ids = [member._compact() for member in self.members]
        return ids[0]

    def _pieces(self, most_bytes: int) -> list[Self]:
        if self.nbytes <= most_bytes:
            return [self]
        pieces = []
        for number, member in enumerate(self.members):
            for part in member._pieces(most_bytes):
                pieces.append(self._empty())
                pieces[-1].members[number] = part
        pieces[0]._released_bytes = self._released_bytes
        return pieces

    def _figures(self) -> dict[str, int]:
        return self.members[0]._figures()

    def _state_bytes(self) -> int:
        return self._encoded_size() + self._released_bytes

    def _arrays(self) -> list[ArrayLike]:
        tags = [int.from_bytes(member._TAG, "little") for member in self.members]
        arrays: list[ArrayLike] = [[len(tags), self._released_bytes], tags, self._both_ends]
        for member in self.members:
            arrays += member._arrays()
        return arrays

    @classmethod
    def _read(cls, reader: wire.Reader) -> Self:
        count, released_bytes = reader.integers(2).tolist()
        tags = [tag.to_bytes(4, "little") for tag in reader.integers(count).tolist()]
        both_ends = reader.integers(count).astype(bool).tolist()
        members = [registry.state_type(tag)._read(reader) for tag in tags]
        return cls(members, both_ends, released_bytes)


def _arrays(table: pa.Table) -> list[pa.Array]:
    return [column.combine_chunks() for column in table.columns]
