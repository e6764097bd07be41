"""The immutable arrays that hold the edges and sketches of a range of vertices.

Data of varying length is stored as in a CSR matrix: each vertex has a *run* of consecutive rows,
and an array of offsets says where each run starts.
"""

import abc
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.jit import Flags, Integers, Words

DECLARED = 2**48
"""What a declaration adds to `endpoint_counts`. It names a vertex without counting as an update."""


def offsets_of(sizes: NDArray[np.integer]) -> Integers:
    """Returns where each run of these sizes starts, followed by where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def rows_of(offsets: Integers, runs: Integers) -> Integers:
    """Returns the row numbers of the chosen runs, one run after another."""
    sizes = offsets[runs + 1] - offsets[runs]
    starts = offsets_of(sizes)
    return np.repeat(offsets[runs] - starts[:-1], sizes) + np.arange(starts[-1])


def blocks_of(keys: Words, bits: int) -> Iterator[tuple[int, int, int]]:
    """Yields the number, start and stop of each non-empty block of some sorted keys.

    A key's block is given by its first `bits` bits.
    """
    if len(keys) == 0:
        return
    first = int(keys[0]) >> 64 - bits
    last = int(keys[-1]) >> 64 - bits
    if first == last:
        yield first, 0, len(keys)
        return
    blocks, starts = np.unique(keys >> np.uint64(64 - bits), return_index=True)
    yield from zip(blocks.tolist(), starts.tolist(), [*starts[1:].tolist(), len(keys)], strict=True)


@dataclass(frozen=True, eq=False)
class VertexArrays(abc.ABC):
    """The data of some vertices. An instance is called a *part* of its `VertexSketches`.

    A part is never changed once it is built, so sketches share parts without copying them. Each
    field has one row per vertex, unless `offsets` lists it as having a run of rows per vertex.
    """

    keys: Words
    """The keys of the vertices, in ascending order."""
    endpoint_counts: Integers
    """The number of update endpoints at each vertex, plus DECLARED for each declaration of it."""
    degrees: NDArray[np.int32]
    """Each vertex's number of `entries`."""
    entries: Words
    """A row for each exact edge: neighbour key, multiplicity and, with weights, the payload."""

    @property
    @abc.abstractmethod
    def sketched(self) -> Flags:
        """Whether each vertex has a sketch, and not only exact entries."""

    @property
    @abc.abstractmethod
    def holds_edges(self) -> Flags:
        """Whether each vertex has an exact entry or a non-empty cell."""

    @abc.abstractmethod
    def offsets(self) -> dict[str, Integers]:
        """Returns the offsets of each field that has a run of rows per vertex, by field name."""

    @abc.abstractmethod
    def negated(self) -> Self:
        """Returns the part that cancels this one when it is added."""

    @property
    def words(self) -> int:
        """The number of words in an entry or a cell: 3 with weights, otherwise 2."""
        return int(self.entries.shape[1])

    @property
    def entry_offsets(self) -> Integers:
        """The offsets of each vertex's run of `entries`."""
        return offsets_of(self.degrees)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    @property
    def endpoint_total(self) -> int:
        """The total number of update endpoints, without declarations. It may be negative."""
        half = DECLARED // 2
        signed_remainders = (self.endpoint_counts + half) % DECLARED - half
        return int(signed_remainders.sum())

    @property
    def vertex_bytes(self) -> Integers:
        """Each vertex's share of `nbytes`."""
        offsets = self.offsets()
        sizes = np.zeros(len(self.keys), np.int64)
        for name, array in vars(self).items():
            rows = np.diff(offsets[name]) if name in offsets else 1
            sizes += rows * array[:1].nbytes
        return sizes

    def split(self, bits: int) -> Iterator[tuple[int, Self]]:
        """Yields the number and a view of each block, which a key's first `bits` bits give."""
        blocks = list(blocks_of(self.keys, bits))
        if len(blocks) == 1:
            return iter([(blocks[0][0], self)])
        views = self.ranges([(start, stop) for _, start, stop in blocks])
        return zip((block for block, _, _ in blocks), views, strict=True)

    def ranges(self, bounds: Iterable[tuple[int, int]]) -> Iterator[Self]:
        """Yields a view of the vertices between each start and stop."""
        offsets = self.offsets()
        for start, stop in bounds:
            runs = {name: slice(at[start], at[stop]) for name, at in offsets.items()}
            yield self._select(slice(start, stop), runs)

    def take(self, vertices: Integers) -> Self:
        """Returns a copy of the vertices at these positions, in this order."""
        runs = {name: rows_of(at, vertices) for name, at in self.offsets().items()}
        return self._select(vertices, runs)

    def _select(self, rows: slice | Integers, runs: dict[str, slice] | dict[str, Integers]) -> Self:
        """Indexes each field by its entry in `runs`, or by `rows` if it has one row per vertex."""
        return type(self)(*(array[runs.get(name, rows)] for name, array in vars(self).items()))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Joins one or more parts. The keys ascend only if the parts are disjoint and in order."""
        if len(parts) == 1:
            return parts[0]
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, fields))


def negated_entries(entries: Words) -> Words:
    """Returns a copy of the entries with each multiplicity negated."""
    entries = entries.copy()
    entries[:, 1] = -entries[:, 1]
    return entries
