"""The interface between a pass and the accumulator that it builds.

A pass is one reading of the log. It needs to know nothing else about an algorithm:

    1. Each worker makes an accumulator with `empty_like`, and calls `add_batch` or `add_row`.
       It watches `nbytes` and `peak_bytes` to stay within its memory budget.
    2. `split` divides the accumulator into blocks, which are ranges of vertex keys, and
       `fragments` limits the size of each element that goes into the shuffle.
    3. The fragments of each block are added up with `merge`.
    4. `in_key_order` arranges the results for the decoder.
"""

import abc
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self, TypedDict

from beam_graphsketch.sketches.base import Sketch
from beam_graphsketch.sketches.ids.vertex_ids import VertexIds
from beam_graphsketch.sketches.ingest.updates import (
    Batch,
    EdgeUpdate,
    detached,
    is_plainly_valid,
    table_of_columns,
)


class AccumulatorStats(TypedDict):
    """Counts that add up over accumulators with disjoint vertices. Saved sketches use the keys."""

    vertices: int
    mentions: int
    """The number of update endpoints, which is two per update."""
    sketched_vertices: int
    """The number of vertices that hold a sketch, and not only a list of exact edges."""


class Accumulator(Sketch):
    """A sketch of a graph that takes updates in any order and can be divided into blocks."""

    _PUBLIC: ClassVar[tuple[str, ...]] = ("update", "update_batch", "nbytes", "split")

    def update(self, src: Any, dst: Any, delta: Any = 1, weight: Any = 1.0) -> None:
        """Adds `delta` copies of the undirected edge between `src` and `dst`.

        A negative `delta` deletes copies, and a deletion carries the weight of its insertion. Give
        arrays or lists to add many edges at once.
        """
        update = EdgeUpdate(src, dst, delta, weight)
        if is_plainly_valid(update):
            self.add_row(update, both_ends=True)
        else:
            columns = {"src": src, "dst": dst, "delta": delta, "weight": weight}
            self.add_batch(table_of_columns(columns), both_ends=True)

    def update_batch(self, updates: Batch | Iterable[Any]) -> None:
        """Adds an Arrow table or record batch of updates, or an iterable of rows.

        If any update is invalid, this raises `InputError` and adds none of them.
        """
        if isinstance(updates, Batch):
            updates = detached(updates)
        self.add_batch(updates, both_ends=True)

    @property
    @abc.abstractmethod
    def nbytes(self) -> int:
        """The memory in use, in bytes, including updates that are buffered but not yet sketched."""

    @abc.abstractmethod
    def split(self, blocks: int) -> dict[int, Self]:
        """Divides this accumulator into one for each block, keyed by block number.

        The results add up to this accumulator. `blocks` must be a power of two.
        """

    # The internal interface.

    @property
    def uses_weights(self) -> bool:
        """Whether the weights of updates matter. If they do not, a weight may be zero."""
        return True

    @property
    @abc.abstractmethod
    def peak_bytes(self) -> int:
        """An estimate of the most memory in use during `flush`, in bytes."""

    @property
    @abc.abstractmethod
    def growth_factor(self) -> int:
        """The factor by which the bytes of a buffered update may grow when it is flushed."""

    @abc.abstractmethod
    def add_batch(self, updates: Batch | Iterable[Any], both_ends: bool) -> None:
        """Adds updates without copying them, so the caller must not change them afterwards.

        Args:
            updates: An Arrow table or record batch, or rows that `as_update` accepts. An
                accumulator that is fed by a route may take tables of its own form instead.
            both_ends: Whether each update is added at both its ends, or at its `src` alone.
        """

    @abc.abstractmethod
    def add_row(self, update: EdgeUpdate, both_ends: bool) -> None:
        """Adds one update as `add_batch` would, without the cost of a table for each row."""

    @abc.abstractmethod
    def flush(self) -> VertexIds:
        """Applies all buffered updates and merges, and returns the vertices in key order."""

    @abc.abstractmethod
    def fragments(self, most_bytes: int) -> list[Self]:
        """Divides this accumulator into one or more of about `most_bytes` at most.

        The results add up to this accumulator. If it is small enough, it may be returned itself.
        """

    @abc.abstractmethod
    def stats(self) -> AccumulatorStats:
        """Counts the vertices and the updates, including those that are still buffered."""

    def sketch_bytes(self) -> int:
        """Returns what this accumulator adds to the summary's `sketch_bytes`."""
        return self.encoded_size()

    def for_decoder(self) -> Self:
        """Returns an accumulator with this content, which a decoder may empty as it reads.

        A type that decoders only read returns itself.
        """
        return self

    @classmethod
    def in_key_order(cls, fragments: Sequence[Self]) -> list[Self]:
        """Turns the output of a pass into what decoders take: disjoint ranges of rising keys."""
        return sorted(cls._disjoint(fragments), key=lambda one: one.flush().keys[:1].tolist())

    @classmethod
    def _disjoint(cls, fragments: Sequence[Self], /) -> Sequence[Self]:
        """Returns accumulators with the same sum, of which no two have a vertex in common.

        A subclass whose fragments can share vertices overrides this to join them.
        """
        return fragments
