"""Text ids that a sketch has already, so that a chunk of updates brings along only the new ones."""

from typing import Any

import numpy as np
import pyarrow as pa

from beam_graphsketch.sketches.directory import directory_of, locate
from beam_graphsketch.sketches.hashing import keys_of_text, little_endian
from beam_graphsketch.sketches.ids import VertexIds, keyed, text_buffers
from beam_graphsketch.sketches.jit import ZERO, Bytes, Flags, Integers, Words, kernel
from beam_graphsketch.sketches.updates import is_text


class KnownNames:
    """`ids` have names, and are in order of key."""

    def __init__(self, ids: VertexIds) -> None:
        self._salt, self._directory = ids.salt, directory_of(ids.keys)
        self._text, self._offsets = text_buffers(ids.names)

    def keyed(self, column: Any) -> tuple[Words, VertexIds]:
        """Like `ids.keyed`, but the ids leave out these. One that only shares a key stays in."""
        if not is_text(column):
            return keyed(column, self._salt)
        if pa.types.is_dictionary(column.type):
            coded = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
            keys, is_new = self._looked_up(coded.dictionary.cast(pa.large_string()))
            places = coded.indices.to_numpy()
            new = coded.filter(is_new[places]) if is_new.any() else coded.dictionary[:0]
            return keys[places], keyed(new, self._salt)[1]
        names = column.cast(pa.large_string())
        names = names.chunk(0) if names.num_chunks == 1 else names.combine_chunks()
        keys, is_new = self._looked_up(names)
        return keys, keyed(names.filter(is_new), self._salt)[1]

    def _looked_up(self, names: pa.LargeStringArray) -> tuple[Words, Flags]:
        text, offsets = text_buffers(names)
        keys = keys_of_text(text, offsets, self._salt)
        return keys, _differ(
            text, offsets, locate(self._directory, keys), self._text, self._offsets
        )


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
        length, unlike = 0 if differs[i] else offsets[i + 1] - offsets[i], ZERO
        for at in range(0, length, 8):
            word = little_endian(text, offsets[i] + at, offsets[i] + length)
            unlike |= word ^ little_endian(known, starts[i] + at, starts[i] + length)
        differs[i] |= unlike != ZERO
    return differs
