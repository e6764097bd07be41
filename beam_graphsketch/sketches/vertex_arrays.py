"""The state of a range of vertices as a few arrays, and how it is cut up and put together."""

import abc
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from beam_graphsketch.runtime.jit import Flags, Integers, Words

DECLARED = 2**48


def offsets_of(sizes: NDArray[np.integer]) -> Integers:
    """Where each of a row of pieces starts, and where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def rows_of(offsets: Integers, pieces: Integers) -> Integers:
    """The rows of the chosen pieces, end to end."""
    sizes = offsets[pieces + 1] - offsets[pieces]
    starts = offsets_of(sizes)
    return np.repeat(offsets[pieces] - starts[:-1], sizes) + np.arange(starts[-1])


def blocks_of(keys: Words, bits: int) -> Iterator[tuple[int, int, int]]:
    """Each value that the first `bits` bits of sorted keys take, with its start and stop."""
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
    """Never changed once built, so sketches share these freely.

    A field has one row for each vertex, unless `offsets` gives it a run of rows for each.
    """

    keys: Words
    """The vertices, in rising order."""
    endpoint_counts: Integers
    """How many times updates named each vertex, and DECLARED for each time that it was declared."""
    degrees: NDArray[np.int32]
    """Each vertex's number of `entries`."""
    entries: Words
    """A row for each exact edge: neighbour key, multiplicity and, with weights, the payload."""

    @property
    @abc.abstractmethod
    def sketched(self) -> Flags: ...

    @property
    @abc.abstractmethod
    def holds_edges(self) -> Flags: ...

    @abc.abstractmethod
    def offsets(self) -> dict[str, Integers]: ...

    @abc.abstractmethod
    def negated(self) -> Self: ...

    @property
    def words(self) -> int:
        """In an entry or a cell: 3 with weights, otherwise 2."""
        return int(self.entries.shape[1])

    @property
    def entry_offsets(self) -> Integers:
        return offsets_of(self.degrees)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    @property
    def update_ends(self) -> int:
        return int(((self.endpoint_counts + DECLARED // 2) % DECLARED - DECLARED // 2).sum())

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
        """Views of the blocks of vertices whose keys agree in the first `bits` bits."""
        blocks = list(blocks_of(self.keys, bits))
        if len(blocks) == 1:
            return iter([(blocks[0][0], self)])
        views = self.ranges([(start, stop) for _, start, stop in blocks])
        return zip((block for block, _, _ in blocks), views, strict=True)

    def ranges(self, bounds: Iterable[tuple[int, int]]) -> Iterator[Self]:
        """A view of the vertices from each start to its stop."""
        offsets = self.offsets()
        for start, stop in bounds:
            runs = {name: slice(at[start], at[stop]) for name, at in offsets.items()}
            yield self._with(slice(start, stop), runs)

    def take(self, vertices: Integers) -> Self:
        """A copy of these vertices, in this order."""
        runs = {name: rows_of(at, vertices) for name, at in self.offsets().items()}
        return self._with(vertices, runs)

    def _with(self, rows: slice | Integers, runs: dict[str, slice] | dict[str, Integers]) -> Self:
        return type(self)(*(array[runs.get(name, rows)] for name, array in vars(self).items()))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """One or more parts end to end. Their keys rise only if the parts are in order."""
        if len(parts) == 1:
            return parts[0]
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, fields))


def negated_entries(entries: Words) -> Words:
    entries = entries.copy()
    entries[:, 1] = -entries[:, 1]
    return entries
