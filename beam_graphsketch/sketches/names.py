"""Text ids that a sketch has already, so that a chunk of updates brings along only the new ones."""

from typing import Any

import numpy as np
import pyarrow as pa

from beam_graphsketch.sketches.directory import directory_of, locate
from beam_graphsketch.sketches.hashing import keys_of_text
from beam_graphsketch.sketches.ids import VertexIds, keyed, text_buffers
from beam_graphsketch.sketches.jit import Bytes, Flags, Integers, Words, kernel


class KnownNames:
    """`ids` have names, and are in order of key."""

    def __init__(self, ids: VertexIds) -> None:
        self._salt, self._directory = ids.salt, directory_of(ids.keys)
        self._text, self._offsets = text_buffers(ids.names)

    def keyed(self, column: Any) -> tuple[Words, VertexIds]:
        """Like `ids.keyed`, but the ids leave out these. One that only shares a key stays in."""
        if column.type not in (pa.string(), pa.large_string()):
            return keyed(column, self._salt)
        names = column.cast(pa.large_string()).combine_chunks()
        text, offsets = text_buffers(names)
        keys = keys_of_text(text, offsets, self._salt)
        is_new = _differ(text, offsets, locate(self._directory, keys), self._text, self._offsets)
        return keys, keyed(names.filter(is_new), self._salt)[1]


@kernel
def _differ(
    text: Bytes, offsets: Integers, places: Integers, known: Bytes, known_offsets: Integers
) -> Flags:
    """Whether each string is unlike the known one at its place, or has none."""
    # Two loops, so that the cache misses of the first overlap.
    starts, differs = np.empty(len(places), np.int64), np.empty(len(places), np.bool_)
    for i in range(len(places)):
        starts[i] = known_offsets[max(0, places[i])]
        length = known_offsets[places[i] + 1] - starts[i]
        differs[i] = (places[i] < 0) | (length != offsets[i + 1] - offsets[i])
    for i in range(len(places)):
        unlike = np.uint8(0)
        for at in range(0 if differs[i] else offsets[i + 1] - offsets[i]):
            unlike |= text[np.uint64(offsets[i] + at)] ^ known[np.uint64(starts[i] + at)]
        differs[i] |= unlike != 0
    return differs
