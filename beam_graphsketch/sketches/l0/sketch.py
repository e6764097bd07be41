"""For each vertex an l0 sketch of its edges (Kapralov and Woodruff, Theorem 10)."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from beam_graphsketch.parameters import (
    DEFAULT_COLUMNS,
    DEFAULT_SEED,
    MAX_COLUMNS,
    Representation,
    checked_integer,
)
from beam_graphsketch.runtime.jit import Words
from beam_graphsketch.sketches.l0.arrays import Neighborhoods
from beam_graphsketch.sketches.l0.merge import combine
from beam_graphsketch.sketches.l0.placement import Grid
from beam_graphsketch.sketches.serde import packing, wire
from beam_graphsketch.sketches.vertex_sketches import VertexSketches

# Where an exact list, at 9 stored bytes an edge, grows larger than a sketch.
EXACT_EDGES_PER_COLUMN = 22


class CutSamplers(VertexSketches[Neighborhoods]):
    """The sum of these sketches over a set of vertices gives a few edges of its cut."""

    _OF_PAIRS = False

    def __init__(
        self,
        *,
        seed: int = DEFAULT_SEED,
        representation: Representation = "auto",
        sketch_columns: int = DEFAULT_COLUMNS,
        weighted: bool = False,
    ) -> None:
        super().__init__(seed, representation, weighted)
        columns = checked_integer("sketch_columns", sketch_columns, 1, MAX_COLUMNS)
        self._grid = Grid(columns, self._words)

    @property
    def parameters(self) -> dict[str, Any]:
        own = {"sketch_columns": self._grid.columns, "weighted": self._words == 3}
        return self._common_parameters | own

    @property
    def _growth(self) -> int:
        """A waiting end of three words becomes a vertex with an entry, or with some ten levels."""
        return 4 * self._grid.columns * self._words if self._representation == "sketch" else 2

    def _no_part(self) -> Neighborhoods:
        return Neighborhoods.empty(*self._grid)

    def _combine(self, parts: Sequence[Neighborhoods], records: Words) -> Neighborhoods:
        is_auto = self._representation == "auto"
        exact_limit = EXACT_EDGES_PER_COLUMN * self._grid.columns if is_auto else -1
        return combine(parts, records, self._grid, exact_limit, self._OF_PAIRS)

    def _arrays(self) -> list[ArrayLike]:
        whole, ids = self._whole(), self._compact()
        shape = [self._representation == "sketch", *self._grid, ids.kind]
        return [
            np.array([self._seed], np.uint64),
            np.array([*shape, len(whole.keys)], np.int64),
            *packing.pack_neighborhoods(whole, self._grid),
            *packing.pack_names(ids),
        ]

    @classmethod
    def _read(cls, reader: wire.Reader) -> Self:
        (seed,) = reader.words(1).tolist()
        always_sketch, columns, words, kind, vertices = reader.integers(5).tolist()
        wire.require(always_sketch in (0, 1) and 1 <= columns <= MAX_COLUMNS and words in (2, 3))
        sketch = cls(
            seed=seed,
            representation="sketch" if always_sketch else "auto",
            sketch_columns=columns,
            weighted=words == 3,
        )
        part = packing.unpack_neighborhoods(reader, vertices, sketch._grid)
        return sketch._like(part, packing.unpack_ids(reader, sketch._salt, kind, part.keys))
