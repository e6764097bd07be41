"""The interface through which a sketch leaves out rows that cannot change a query's answer."""

from collections.abc import Callable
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
    """Chooses the rows to sketch. Several threads call it, each with one chunk."""

    @property
    def nbytes(self) -> int: ...

    def select(self, rows: KeyedRows, kind: Kind, salt: Word, wait: Callable[[], object]) -> Flags:
        """Flags the rows to keep. Each vertex that any row names must be named by a kept one.

        Args:
            rows: The rows of the chunk.
            kind: The kind of the ids behind their keys.
            salt: What those ids were hashed with.
            wait: Returns once all earlier chunks are done. It must be called before the selector's
                own state is used, so that the choice does not depend on the timing of threads.
        """
