"""The simplest state of a pass: numbered sums."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from beam_graphsketch.runtime.jit import ZERO, Floats, Integers
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.ids.vertex_ids import Kind, VertexIds
from beam_graphsketch.sketches.ingest.updates import Batch, EdgeUpdate
from beam_graphsketch.sketches.serde import wire


class DenseVector(Accumulator):
    """Takes the tables that `terms` gives. It is as long as the highest place that has a term."""

    TAG = b"GSSU"

    def __init__(self) -> None:
        self._first = 0
        self._values = np.zeros(0)

    @staticmethod
    def terms(places: Integers, values: Floats) -> pa.Table:
        return pa.table({"place": places, "value": np.asarray(values, float)})

    def values(self, count: int) -> Floats:
        return np.pad(self._values, (self._first, count - self._first - len(self._values)))

    @property
    def parameters(self) -> dict[str, Any]:
        return {}

    @property
    def nbytes(self) -> int:
        return self._values.nbytes

    @property
    def peak_bytes(self) -> int:
        return self.nbytes

    @property
    def growth_factor(self) -> int:
        return 0

    def split(self, blocks: int) -> dict[int, Self]:
        return {0: self}

    def add_batch(self, updates: Batch | Iterable[Any], both_ends: bool) -> None:
        places, values = (column.to_numpy() for column in pa.table(updates).columns)
        self._reach(int(places.max(initial=-1)) + 1)
        np.add.at(self._values, places, values)

    def add_row(self, update: EdgeUpdate, both_ends: bool) -> None:
        raise TypeError("sums take terms, not updates")

    def merge_unchecked(self, other: Self) -> None:
        self._reach(stop := other._first + len(other._values))
        self._values[other._first : stop] += other._values

    def _reach(self, count: int) -> None:
        if self._first or count > len(self._values):
            self._first, self._values = 0, self.values(max(count, self._first + len(self._values)))

    def flush(self) -> VertexIds:
        return VertexIds(ZERO, Kind.NATURAL, np.empty(0, np.uint64))

    def fragments(self, most_bytes: int) -> list[Self]:
        starts = range(0, max(1, len(self._values)), count := most_bytes // 8)
        return [self._of(self._first + at, self._values[at : at + count]) for at in starts]

    def stats(self) -> dict[str, int]:
        return {"vertices": 0, "mentions": 0, "sketched_vertices": 0}

    def to_arrays(self) -> list[ArrayLike]:
        return [[self._first, len(self._values)], self._values]

    @classmethod
    def from_reader(cls, reader: wire.Reader) -> Self:
        first, count = reader.integers(2).tolist()
        return cls._of(first, reader.words(count).view(np.float64))

    @classmethod
    def _of(cls, first: int, values: Floats) -> Self:
        sums = cls()
        sums._first = first
        sums._values = values
        return sums
