"""For each vertex, its edges in layers, each of which can be recovered whole if it holds few."""

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import Representation
from beam_graphsketch.runtime.jit import Words
from beam_graphsketch.sketches.iblt import merge
from beam_graphsketch.sketches.iblt.arrays import Layers
from beam_graphsketch.sketches.iblt.placement import Shape
from beam_graphsketch.sketches.serde import iblt_packing, packing, wire
from beam_graphsketch.sketches.vertex_sketches import VertexSketches

# Where a list, at 9 stored bytes an edge, grows larger than a table.
_EXACT_EDGES_PER_CELL = 1.5
_MOST_FORCED_CELLS = 2**16


class LayeredSketches(VertexSketches[Layers]):
    """The sum of one layer's tables over a set of vertices holds that layer of the set's cut.

    Public subclasses work out the shape from parameters that users know.
    """

    _TAG = b"GSLS"
    _VERSION = 2

    def __init__(
        self, shape: Sequence[int], seed: int, representation: Representation, weighted: bool = True
    ) -> None:
        super().__init__(seed, representation, weighted)
        self._shape = Shape(*shape)
        if representation == "sketch" and self._shape.cells > _MOST_FORCED_CELLS:
            raise InputError(
                f"representation='sketch' would give every vertex tables of {self._shape.cells:,}"
                " cells; use 'auto', or ask for less precision"
            )

    @property
    def parameters(self) -> dict[str, Any]:
        return {"shape": list(self._shape), "weighted": self._words == 3} | self._common_parameters

    @property
    def _growth(self) -> int:
        cells = self._shape.cells + self._shape.signless_cells
        return 2 * cells if self._representation == "sketch" else 5

    def _no_part(self) -> Layers:
        return Layers.empty(self._shape, self._words)

    def _combine(self, parts: Sequence[Layers], records: Words) -> Layers:
        is_auto = self._representation == "auto"
        exact_limit = int(_EXACT_EDGES_PER_CELL * self._shape.cells) if is_auto else 0
        return merge.combine(parts or [self._no_part()], records, self._shape, exact_limit)

    def _arrays(self) -> list[ArrayLike]:
        whole, ids = self._whole(), self._compact()
        return [
            *packing.pack_parameters(self.parameters),
            *iblt_packing.pack_layers(whole, self._shape, ids.kind),
            *packing.pack_names(ids),
        ]

    @classmethod
    def _read(cls, reader: wire.Reader) -> Self:
        sketch = packing.unpack_sketch(reader, cls)
        if reader.version == 1 and cls is LayeredSketches:
            # Subclasses store the parameters that users know, but this class stores its shape.
            shape = iblt_packing.upgraded_shape(sketch._shape)
            sketch = cls(**sketch.parameters | {"shape": shape})
        part, kind = iblt_packing.unpack_layers(reader, sketch._shape, sketch._words)
        return sketch._like(part, packing.unpack_ids(reader, sketch._salt, kind, part.keys))
