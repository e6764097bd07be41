"""The accumulator that keeps an l0 sampler of each vertex's edges.

Source: Kapralov and Woodruff, Theorem 10.
"""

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
from beam_graphsketch.sketches.l0 import merge
from beam_graphsketch.sketches.l0.arrays import L0Arrays
from beam_graphsketch.sketches.l0.placement import L0Config
from beam_graphsketch.sketches.serde import l0_packing, packing, wire
from beam_graphsketch.sketches.vertex_sketches import VertexSketches

# Beyond this, a list of exact entries, at 9 stored bytes per edge, is larger than an l0 sampler.
EXACT_EDGES_PER_COLUMN = 22


class L0Sketches(VertexSketches[L0Arrays]):
    """One l0 sampler per vertex. Their sum over a set of vertices gives a few edges of its cut.

    `ConnectivitySketch` is the public subclass, and documents the arguments.
    """

    VERSION = 2
    _OF_PAIRS = False
    """Whether each entry names both ends of its edge, as in `GroupSamplers`."""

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
        self.config = L0Config(columns, self.cell_words)

    @property
    def parameters(self) -> dict[str, Any]:
        own = {"sketch_columns": self.config.columns, "weighted": self.cell_words == 3}
        return self._common_parameters | own

    @property
    def growth_factor(self) -> int:
        """A half-update of three words may become a vertex with an entry, or some ten levels."""
        return 4 * self.config.columns * self.cell_words if self._representation == "sketch" else 2

    def empty_arrays(self) -> L0Arrays:
        return L0Arrays.empty(self.config)

    def _combine(self, parts: Sequence[L0Arrays], records: Words) -> L0Arrays:
        is_auto = self._representation == "auto"
        exact_limit = EXACT_EDGES_PER_COLUMN * self.config.columns if is_auto else -1
        parts = parts or [self.empty_arrays()]
        return merge.combine(parts, records, self.config, exact_limit, self._OF_PAIRS)

    def to_arrays(self) -> list[ArrayLike]:
        whole = self.concatenated()
        ids = self.flush()
        header = [self._representation == "sketch", *self.config, ids.kind]
        return [
            np.array([self._seed], np.uint64),
            np.array([*header, len(whole.keys)], np.int64),
            *l0_packing.pack_l0_arrays(whole, self.config, self.salt),
            *packing.pack_names(ids),
        ]

    @classmethod
    def from_reader(cls, reader: wire.Reader) -> Self:
        (seed,) = reader.words(1).tolist()
        always_sketch, columns, words, kind, vertices = reader.integers(5).tolist()
        wire.require(always_sketch in (0, 1) and 1 <= columns <= MAX_COLUMNS and words in (2, 3))
        sketch = cls(
            seed=seed,
            representation="sketch" if always_sketch else "auto",
            sketch_columns=columns,
            weighted=words == 3,
        )
        part = l0_packing.unpack_l0_arrays(reader, vertices, sketch.config, sketch.salt)
        return sketch.with_arrays(part, packing.unpack_ids(reader, sketch.salt, kind, part.keys))
