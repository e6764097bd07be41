"""The interface through which a sketch leaves out rows that cannot change a query's answer."""

from typing import NamedTuple, Protocol

import numpy as np

from beam_graphsketch.runtime.jit import Flags, Integers, Word, Words
from beam_graphsketch.sketches.ids.vertex_ids import Kind


class KeyedRows(NamedTuple):
    """Updates whose ids have been replaced by keys."""

    src: Words
    dst: Words
    deltas: Integers
    payloads: Words
    """It is empty if the rows have no weights, or the sketch keeps none."""

    def where(self, flags: Flags) -> "KeyedRows":
        rows = np.flatnonzero(flags)
        payloads = self.payloads[rows] if len(self.payloads) else self.payloads
        return KeyedRows(self.src[rows], self.dst[rows], self.deltas[rows], payloads)


class RowSelector(Protocol):
    """Chooses the rows to sketch. It sees one chunk at a time, in the order of the log."""

    @property
    def nbytes(self) -> int: ...

    def select(self, rows: KeyedRows, kind: Kind, salt: Word) -> Flags:
        """Flags the rows to keep. Each vertex that any row names must be named by a kept one.

        `kind` is that of the ids behind the keys, and `salt` is what they were hashed with.
        """
