"""What a pass keeps of a graph, and all that the pass needs to know about it."""

import abc
from collections.abc import Iterable, Sequence
from typing import Any, Self

from beam_graphsketch.sketches.base import Sketch
from beam_graphsketch.sketches.ids.vertex_ids import VertexIds
from beam_graphsketch.sketches.ingest.updates import (
    Batch,
    EdgeUpdate,
    detached,
    is_plainly_valid,
    table_of_columns,
)


class Accumulator(Sketch):
    """Takes updates in any order, adds to its like, and comes apart into blocks."""

    @classmethod
    def _disjoint(cls, pieces: Sequence[Self]) -> Sequence[Self]:
        """The pieces that a pass gave, such that no two have a vertex in common."""
        return pieces

    @classmethod
    def in_key_order(cls, pieces: Sequence[Self]) -> list[Self]:
        """The disjoint pieces in order of key, as decoders take them."""
        return sorted(cls._disjoint(pieces), key=lambda one: one.flush().keys[:1].tolist())

    def state_bytes(self) -> int:
        """What this piece adds to the summary's `sketch_bytes`."""
        return self.encoded_size()

    def update(self, src: Any, dst: Any, delta: Any = 1, weight: Any = 1.0) -> None:
        """Add `delta` copies of an edge. Give arrays or lists to add many edges at once."""
        update = EdgeUpdate(src, dst, delta, weight)
        if is_plainly_valid(update):
            self.add_row(update, both_ends=True)
        else:
            self.add_batch(
                table_of_columns(dict(src=src, dst=dst, delta=delta, weight=weight)), both_ends=True
            )

    def update_batch(self, updates: Batch | Iterable[Any]) -> None:
        """Add an Arrow table or record batch of updates, or a list of rows.

        If any update is refused, none is added.
        """
        self.add_batch(detached(updates) if isinstance(updates, Batch) else updates, both_ends=True)

    @property
    @abc.abstractmethod
    def nbytes(self) -> int:
        """The memory held now, including updates that wait to be sketched."""

    @abc.abstractmethod
    def split(self, blocks: int) -> dict[int, Self]:
        """States by block number, which add up to this one. `blocks` is a power of two."""

    @property
    @abc.abstractmethod
    def peak_bytes(self) -> int:
        """About the most memory that `flush` takes."""

    @property
    @abc.abstractmethod
    def growth_factor(self) -> int:
        """By what factor a waiting update may grow when it is taken in."""

    @abc.abstractmethod
    def add_batch(self, updates: Batch | Iterable[Any], both_ends: bool) -> None:
        """Take updates that nobody will change: for both ends, or for their `src` alone."""

    @abc.abstractmethod
    def add_row(self, update: EdgeUpdate, both_ends: bool) -> None: ...

    @abc.abstractmethod
    def flush(self) -> VertexIds:
        """Do all the work that was put off. Returns the vertices, in order of key."""

    @abc.abstractmethod
    def fragments(self, most_bytes: int) -> list[Self]:
        """At least one state, each of about this size at most, which add up to this one."""

    @abc.abstractmethod
    def stats(self) -> dict[str, int]:
        """Its vertices, sketched_vertices, and mentions: two for each update."""
