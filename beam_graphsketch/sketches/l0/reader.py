"""Reads the l0 samplers of a graph for a decoder, holding only a few words per vertex."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex
from beam_graphsketch.sketches.l0.arrays import L0Arrays
from beam_graphsketch.sketches.l0.sketch import L0Sketches

_Result = TypeVar("_Result")


class L0Reader(VertexIndex):
    """The numbered vertices of some sketches, with a way to scan their data.

    Args:
        blocks: One or more sketches with equal parameters and no vertex in common, in any order.
            They are iterated once here and once more for each `scan`, so they need not all be in
            memory at the same time.

    Attributes:
        grid: The dimensions of the samplers.
        endpoint_counts: The total number of update endpoints, which is two per update.
        sketched: Whether each vertex has a sampler, by vertex number.
    """

    def __init__(self, blocks: Iterable[L0Sketches]) -> None:
        self._blocks = blocks
        self.endpoint_counts = 0
        ids_and_flags = []
        for block in blocks:
            parts, ids = block.flushed_arrays()
            self.grid = block.config
            self.seed = block.parameters["seed"]
            self.endpoint_counts += sum(part.endpoint_total for part in parts)
            sketched = np.concatenate([np.empty(0, bool), *(part.sketched for part in parts)])
            ids_and_flags.append((ids, sketched))
        ids_and_flags.sort(key=lambda pair: pair[0].keys[:1].tolist())
        super().__init__([ids for ids, _ in ids_and_flags])
        self.sketched = np.concatenate([sketched for _, sketched in ids_and_flags])

    def scan(self, read: Callable[[L0Arrays, int], _Result]) -> Iterator[_Result]:
        """Yields `read(part, number of its first vertex)` for each part, using the thread pool."""

        def read_part(part: L0Arrays) -> _Result:
            return read(part, int(np.searchsorted(self.key_index.keys, part.keys[0])))

        parts = (part for block in self._blocks for part in block.flushed_arrays()[0])
        return parallel_map(read_part, parts)
