"""Bulk operations on text ids (names): finding those that are new to a sketch, and sorting."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.runtime.jit import Flags, Integers, Words
from beam_graphsketch.sketches.ids.hashing import differ, keys_of_text, words_at
from beam_graphsketch.sketches.ids.key_index import key_index_of, locate
from beam_graphsketch.sketches.ids.typed_ids import is_typed, named, text_buffers
from beam_graphsketch.sketches.ids.vertex_ids import VertexIds, keyed, kind_of_typed
from beam_graphsketch.sketches.ingest.updates import is_text


class KnownNames:
    """The names that a sketch already has, so that buffered updates need keep only new ones.

    `ids` must have names, and be in key order.
    """

    def __init__(self, ids: VertexIds) -> None:
        self._salt = ids.salt
        self._key_index = key_index_of(ids.keys)
        self._text, self._offsets = text_buffers(ids.names)
        # The last few dictionaries that were looked up. Each costs memory, and a comparison.
        self._recent: deque[tuple[pa.Array, Words, Flags]] = deque(maxlen=4)

    def keyed(self, column: Any) -> tuple[Words, VertexIds]:
        """Works like `vertex_ids.keyed`, but leaves the known names out of the ids returned.

        A name that merely shares its key with a known one stays in, so that the collision is
        noticed.
        """
        if is_typed(column.type):
            keys, ids = self.keyed(named(column))
            return keys, replace(ids, kind=kind_of_typed(column.type))
        if not is_text(column):
            return keyed(column, self._salt)
        if pa.types.is_dictionary(column.type):
            coded = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
            keys, is_new = self._look_up_dictionary(coded.dictionary)
            places = coded.indices.to_numpy()
            new = coded.filter(is_new[places]) if is_new.any() else coded.dictionary[:0]
            return keys[places], keyed(new, self._salt)[1]
        names = column.cast(pa.large_string())
        names = names.chunk(0) if names.num_chunks == 1 else names.combine_chunks()
        keys, is_new = self._look_up(names)
        return keys, keyed(names.filter(is_new), self._salt)[1]

    def _look_up_dictionary(self, names: pa.Array) -> tuple[Words, Flags]:
        """Caches `_look_up`, since consecutive chunks mostly share their Arrow dictionary."""
        for seen, keys, is_new in self._recent.copy():
            if seen.equals(names):
                return keys, is_new
        keys, is_new = self._look_up(names.cast(pa.large_string()))
        self._recent.append((names, keys, is_new))
        return keys, is_new

    def _look_up(self, names: pa.LargeStringArray) -> tuple[Words, Flags]:
        """Returns the key of each name, and whether the name is new."""
        text, offsets = text_buffers(names)
        keys = keys_of_text(text, offsets, self._salt)
        places = locate(self._key_index, keys)
        return keys, differ(text, offsets, places, self._text, self._offsets)


def order_of_names(names: pa.LargeStringArray) -> Integers:
    """Returns the indices that sort the names, as Arrow's `sort_indices` does but faster.

    The eight bytes after the common prefix separate most names, and can be sorted as integers. Only
    the ties are sorted as strings.
    """
    if len(names) == 0:
        return np.empty(0, np.int64)
    first, last = (name.encode() for name in pc.min_max(names).as_py().values())
    shared = next((at for at in range(len(first)) if first[at] != last[at]), len(first))
    words = words_at(*text_buffers(names), shared).byteswap()
    order = np.argsort(words)
    is_tied = np.diff(words[order]) == 0
    tied = np.flatnonzero(np.append(is_tied, False) | np.append(False, is_tied))
    order[tied] = order[tied][pc.sort_indices(names.take(order[tied])).to_numpy()]
    return order
