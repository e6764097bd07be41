"""One graph's sketches as a decoder reads them: a few words per vertex held, the rest streamed."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.ids.vertex_index import VertexIndex
from beam_graphsketch.sketches.l0.arrays import L0Arrays
from beam_graphsketch.sketches.l0.sketch import L0Sketches

_Result = TypeVar("_Result")


class L0Reader(VertexIndex):
    """The numbered vertices of `blocks`: one or more like sketches with no vertex in common.

    `blocks` is read once here and once more for each `scan`, in any order.
    """

    def __init__(self, blocks: Iterable[L0Sketches]) -> None:
        self._blocks = blocks
        self.endpoint_counts = 0
        pieces = []
        for block in blocks:
            parts, ids = block.flushed_arrays()
            self.grid = block.config
            self.seed = block.parameters["seed"]
            self.endpoint_counts += sum(part.update_ends for part in parts)
            sketched = np.concatenate([np.empty(0, bool), *(part.sketched for part in parts)])
            pieces.append((ids, sketched))
        pieces.sort(key=lambda piece: piece[0].keys[:1].tolist())
        super().__init__([ids for ids, _ in pieces])
        self.sketched = np.concatenate([sketched for _, sketched in pieces])

    def scan(self, read: Callable[[L0Arrays, int], _Result]) -> Iterator[_Result]:
        """Call `read` on several threads, with each part and the number of its first vertex."""

        def numbered(part: L0Arrays) -> _Result:
            return read(part, int(np.searchsorted(self.key_index.keys, part.keys[0])))

        parts = (part for block in self._blocks for part in block.flushed_arrays()[0])
        return parallel_map(numbered, parts)
