"""The accumulator that holds several independent samples of a graph, with one copy of each list.

Each sample could be a `LayeredIblt` with a hash index of its own. But those would all list the
edges of a vertex of low degree, and any number of samples can be drawn from one list. So a vertex
has a single list until that is as large as its sketches. From then on it is *busy*, and has the
layers of each sample instead. That step is linear, so it may happen at any time, on any worker.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from beam_graphsketch.parameters import Representation
from beam_graphsketch.runtime.jit import Flags, Integers, Words
from beam_graphsketch.sketches.iblt.arrays import IbltArrays, with_columns, without_zero_payloads
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.ingest.netting import netted
from beam_graphsketch.sketches.serde import iblt_packing, packing, wire
from beam_graphsketch.sketches.vertex_arrays import VertexArrays, negated_entries, rows_of
from beam_graphsketch.sketches.vertex_sketches import VertexSketches

# A list may have this many edges per cell of one IBLT of each sample. It is as large as the
# sketches in memory at about 10, and in stored bytes at about 25.
_LISTED_EDGES_PER_CELL = 16
# An entry or a cell has a payload, since the samples are by capacity.
_WORDS = 3


@dataclass(frozen=True, eq=False)
class SampleArrays(VertexArrays):
    """The lists of a range of vertices, and the samples of the busy ones, which have no `entries`.

    As in `IbltArrays`, the entries may lack the column of payloads if all weights are 1.
    """

    samples: tuple[IbltArrays, ...]
    """The same busy vertices in each sample. Their `endpoint_counts` there are zero."""

    @property
    def busy_rows(self) -> Integers:
        """The positions of the busy vertices among `keys`."""
        return np.searchsorted(self.keys, self.samples[0].keys)

    @property
    def sketched(self) -> Flags:
        return self._spread(sample.sketched for sample in self.samples) > 0

    @property
    def holds_edges(self) -> Flags:
        return self.degrees + self._spread(sample.holds_edges for sample in self.samples) > 0

    @property
    def nbytes(self) -> int:
        arrays = self.keys, self.endpoint_counts, self.degrees, self.entries
        return sum(array.nbytes for array in arrays) + sum(one.nbytes for one in self.samples)

    @property
    def vertex_bytes(self) -> Integers:
        fixed = self.keys.itemsize + self.endpoint_counts.itemsize + self.degrees.itemsize
        listed = self.degrees.astype(np.int64) * self.entries[:1].nbytes
        return fixed + listed + self._spread(sample.vertex_bytes for sample in self.samples)

    def _spread(self, per_sample: Iterable[Integers | Flags]) -> Integers:
        """Adds up values of the busy vertices over the samples. The other vertices get zero."""
        totals = np.zeros(len(self.keys), np.int64)
        totals[self.busy_rows] = sum(per_sample)
        return totals

    def offsets(self) -> dict[str, Integers]:
        return {"entries": self.entry_offsets}

    def negated(self) -> Self:
        return replace(
            self,
            endpoint_counts=-self.endpoint_counts,
            entries=negated_entries(self.entries),
            samples=tuple(sample.negated() for sample in self.samples),
        )

    def ranges(self, bounds: Iterable[tuple[int, int]]) -> Iterator[Self]:
        bounds = list(bounds)
        offsets = self.entry_offsets
        busy_bounds = np.searchsorted(self.busy_rows, bounds).tolist()
        views = zip(*(sample.ranges(busy_bounds) for sample in self.samples), strict=True)
        for (start, stop), samples in zip(bounds, views, strict=True):
            entries = self.entries[offsets[start] : offsets[stop]]
            yield self._with_rows(slice(start, stop), entries, samples)

    def take(self, vertices: Integers) -> Self:
        busy = np.searchsorted(self.busy_rows, vertices[np.isin(vertices, self.busy_rows)])
        entries = self.entries[rows_of(self.entry_offsets, vertices)]
        return self._with_rows(vertices, entries, [sample.take(busy) for sample in self.samples])

    def _with_rows(
        self, rows: slice | Integers, entries: Words, samples: Iterable[IbltArrays]
    ) -> Self:
        per_vertex = self.keys[rows], self.endpoint_counts[rows], self.degrees[rows]
        return type(self)(*per_vertex, entries, tuple(samples))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        columns = max(part.entries.shape[1] for part in parts)
        by_sample = zip(*(part.samples for part in parts), strict=True)
        return cls(
            np.concatenate([part.keys for part in parts]),
            np.concatenate([part.endpoint_counts for part in parts]),
            np.concatenate([part.degrees for part in parts]),
            np.concatenate([with_columns(part.entries, columns) for part in parts]),
            tuple(map(IbltArrays.concatenate, by_sample)),
        )


class IndependentSamples(VertexSketches[SampleArrays]):
    """Stands for a weighted `LayeredIblt` of each of `shapes`, all with the same updates."""

    TAG = b"GSIS"
    VERSION = 2

    def __init__(
        self, shapes: Sequence[Sequence[int]], seed: int, representation: Representation
    ) -> None:
        super().__init__(seed, representation, weighted=True)
        self.templates = [LayeredIblt(shape, seed, representation) for shape in shapes]
        """An empty sketch of each sample."""

    @property
    def parameters(self) -> dict[str, Any]:
        shapes = [list(template.config) for template in self.templates]
        return {"shapes": shapes} | self._common_parameters

    @property
    def growth_factor(self) -> int:
        factors = [template.growth_factor for template in self.templates]
        return max(factors) if self._representation == "auto" else sum(factors)

    @property
    def _list_limit(self) -> int:
        cells = sum(template.config.cells for template in self.templates)
        return _LISTED_EDGES_PER_CELL * cells if self._representation == "auto" else 0

    def empty_arrays(self) -> SampleArrays:
        samples = tuple(template.empty_arrays() for template in self.templates)
        empty = samples[0]
        return SampleArrays(
            empty.keys, empty.endpoint_counts, empty.degrees, empty.entries, samples
        )

    def _combine(self, parts: Sequence[SampleArrays], records: Words) -> SampleArrays:
        old = SampleArrays.concatenate(parts or [self.empty_arrays()])
        if records[:, 3:].any():
            old = replace(old, entries=with_columns(old.entries, _WORDS))
        keys, endpoint_counts, degrees, entries, _ = netted(old, records)
        is_busy = (degrees > self._list_limit) | np.isin(keys, old.samples[0].keys)
        if not is_busy.any():
            samples = self.empty_arrays().samples
            return SampleArrays(keys, endpoint_counts, degrees, entries.copy(), samples)

        is_moved = np.repeat(is_busy, degrees)
        owners = np.repeat(keys[is_busy], degrees[is_busy])
        moved = np.column_stack([owners, with_columns(entries.compress(is_moved, 0), _WORDS)])
        no_counts = np.zeros(is_busy.sum(), np.int64)
        samples = tuple(
            replace(template._combine([sample], moved), endpoint_counts=no_counts)
            for template, sample in zip(self.templates, old.samples, strict=True)
        )
        degrees[is_busy] = 0
        return SampleArrays(keys, endpoint_counts, degrees, entries.compress(~is_moved, 0), samples)

    def to_arrays(self) -> list[ArrayLike]:
        whole = self.concatenated()
        ids = self.flush()
        arrays = [
            *packing.pack_parameters(self.parameters),
            [ids.kind, len(whole.keys)],
            *packing.pack_keys(whole.keys, self.salt),
            whole.endpoint_counts,
            whole.degrees,
            *packing.pack_entries(with_columns(whole.entries, _WORDS), self.salt),
        ]
        for template, sample in zip(self.templates, whole.samples, strict=True):
            arrays += iblt_packing.pack_iblt_arrays(sample.widened(), template.config, 0, self.salt)
        return [*arrays, *packing.pack_names(ids)]

    @classmethod
    def from_reader(cls, reader: wire.Reader) -> Self:
        sketch = packing.unpack_sketch(reader, cls)
        kind, vertices = reader.integers(2).tolist()
        keys = packing.unpack_keys(reader, vertices, sketch.salt)
        endpoint_counts = reader.integers(vertices)
        degrees = packing.unpack_sizes(reader, vertices)
        entries = packing.unpack_entries(reader, int(degrees.sum()), _WORDS, sketch.salt)
        samples = tuple(
            iblt_packing.unpack_iblt_arrays(reader, one.config, _WORDS, sketch.salt)[0].narrowed()
            for one in sketch.templates
        )
        wire.require(samples and np.isin(samples[0].keys, keys[degrees == 0]).all())
        wire.require(all(np.array_equal(sample.keys, samples[0].keys) for sample in samples))
        part = SampleArrays(keys, endpoint_counts, degrees, without_zero_payloads(entries), samples)
        return sketch.with_arrays(part, packing.unpack_ids(reader, sketch.salt, kind, keys))
