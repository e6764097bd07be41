"""The accumulator that keeps each vertex's edges in layers, with an IBLT for each long layer.

A layer can be recovered whole if it holds few enough edges.
"""

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import Representation
from beam_graphsketch.runtime.jit import Words
from beam_graphsketch.sketches.iblt import merge
from beam_graphsketch.sketches.iblt.arrays import IbltArrays
from beam_graphsketch.sketches.iblt.placement import IbltConfig
from beam_graphsketch.sketches.serde import iblt_packing, packing, wire
from beam_graphsketch.sketches.vertex_sketches import VertexSketches

# Beyond this, a list of exact entries, at 9 stored bytes per edge, is larger than an IBLT.
_EXACT_EDGES_PER_CELL = 1.5
# Under representation="sketch" even one edge takes a whole IBLT, which is over 1 MB at this size.
_MAX_FORCED_CELLS = 2**16


class LayeredIblt(VertexSketches[IbltArrays]):
    """One IBLT per vertex and layer. A layer's sum over a set holds that layer of the set's cut.

    `shape` holds the fields of an `IbltConfig`, and is stored under that name. The public
    subclasses derive it from parameters that users know, such as `k` or `eps`.
    """

    TAG = b"GSLS"
    VERSION = 2

    def __init__(
        self, shape: Sequence[int], seed: int, representation: Representation, weighted: bool = True
    ) -> None:
        super().__init__(seed, representation, weighted)
        self.config = IbltConfig(*shape)
        if representation == "sketch" and self.config.cells > _MAX_FORCED_CELLS:
            raise InputError(
                f"representation='sketch' would give every vertex IBLTs of {self.config.cells:,}"
                " cells; use 'auto', or ask for less precision"
            )

    @property
    def parameters(self) -> dict[str, Any]:
        own = {"shape": list(self.config), "weighted": self.cell_words == 3}
        return own | self._common_parameters

    @property
    def growth_factor(self) -> int:
        """A half-update may become a new vertex with an entry, or with a whole IBLT."""
        cells = self.config.cells + self.config.signless_cells
        return 2 * cells if self._representation == "sketch" else 5

    def empty_arrays(self) -> IbltArrays:
        return IbltArrays.empty(self.config, self.cell_words)

    def _combine(self, parts: Sequence[IbltArrays], records: Words) -> IbltArrays:
        is_auto = self._representation == "auto"
        exact_limit = int(_EXACT_EDGES_PER_CELL * self.config.cells) if is_auto else 0
        return merge.combine(parts or [self.empty_arrays()], records, self.config, exact_limit)

    def to_arrays(self) -> list[ArrayLike]:
        whole = self.concatenated().widened()
        ids = self.flush()
        return [
            *packing.pack_parameters(self.parameters),
            *iblt_packing.pack_iblt_arrays(whole, self.config, ids.kind, self.salt),
            *packing.pack_names(ids),
        ]

    @classmethod
    def from_reader(cls, reader: wire.Reader) -> Self:
        sketch = packing.unpack_sketch(reader, cls)
        if reader.version == 1 and cls is LayeredIblt:
            # Subclasses store the parameters that users know, but this class stores its shape.
            shape = iblt_packing.upgraded_config(sketch.config)
            sketch = cls(**sketch.parameters | {"shape": shape})
        part, kind = iblt_packing.unpack_iblt_arrays(
            reader, sketch.config, sketch.cell_words, sketch.salt
        )
        ids = packing.unpack_ids(reader, sketch.salt, kind, part.keys)
        return sketch.with_arrays(part.narrowed(), ids)
