"""The simplest accumulator: a dense vector of floats, to whose entries a pass adds terms."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from beam_graphsketch.runtime.jit import ZERO, Floats, Integers
from beam_graphsketch.sketches.accumulator import Accumulator, AccumulatorStats
from beam_graphsketch.sketches.ids.vertex_ids import Kind, VertexIds
from beam_graphsketch.sketches.ingest.updates import Batch, EdgeUpdate
from beam_graphsketch.sketches.serde import wire


class DenseVector(Accumulator):
    """Sums the terms in the tables that `terms` builds. It takes no edge updates.

    The vector grows to the highest index that has a term. It has no vertices, and lies in block 0.
    """

    TAG = b"GSSU"

    def __init__(self) -> None:
        # The index of `_values[0]`, which is above zero only in a fragment.
        self._first = 0
        self._values = np.zeros(0)

    @staticmethod
    def terms(places: Integers, values: Floats) -> pa.Table:
        """Returns the input for `add_batch` that adds `values[i]` to the entry at `places[i]`."""
        return pa.table({"place": places, "value": np.asarray(values, float)})

    def values(self, count: int) -> Floats:
        """Returns the vector, padded with zeros to `count` entries."""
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
        self._grow(int(places.max(initial=-1)) + 1)
        np.add.at(self._values, places, values)

    def add_row(self, update: EdgeUpdate, both_ends: bool) -> None:
        raise TypeError("a DenseVector takes tables of terms, not single updates")

    def merge_unchecked(self, other: Self) -> None:
        stop = other._first + len(other._values)
        self._grow(stop)
        self._values[other._first : stop] += other._values

    def _grow(self, count: int) -> None:
        """Pads the stored values so that they start at index 0 and number at least `count`."""
        if self._first or count > len(self._values):
            self._values = self.values(max(count, self._first + len(self._values)))
            self._first = 0

    def flush(self) -> VertexIds:
        return VertexIds(ZERO, Kind.NATURAL, np.empty(0, np.uint64))

    def fragments(self, most_bytes: int) -> list[Self]:
        count = most_bytes // self._values.itemsize
        starts = range(0, max(1, len(self._values)), count)
        return [self._of(self._first + at, self._values[at : at + count]) for at in starts]

    def stats(self) -> AccumulatorStats:
        return {"vertices": 0, "mentions": 0, "sketched_vertices": 0}

    def to_arrays(self) -> list[ArrayLike]:
        return [[self._first, len(self._values)], self._values]

    @classmethod
    def from_reader(cls, reader: wire.Reader) -> Self:
        first, count = reader.integers(2).tolist()
        return cls._of(first, reader.words(count).view(np.float64))

    @classmethod
    def _of(cls, first: int, values: Floats) -> Self:
        vector = cls()
        vector._first = first
        vector._values = values
        return vector
