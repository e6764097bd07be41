"""Generates a synthetic log of any length, whose components are known in advance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import MAX_SEED, checked_integer

# This trades memory against overhead per batch. Changing it changes the log that a seed gives.
_BATCH_ROWS = 2**18


@dataclass(frozen=True)
class PlantedLog:
    """A log on `vertices` vertices from 0, in which v ends up in component v % `components`.

    A path through each component keeps it connected, and random edges inside the components fill
    the log to `updates` rows. The fraction `deletions` of the updates deletes temporary edges
    between any two vertices, each inserted in the previous batch or the same one. An algorithm that
    ignores deletions therefore finds too few components.
    """

    SCHEMA = pa.schema({"src": pa.int64(), "dst": pa.int64(), "delta": pa.int8()})

    vertices: int
    updates: int
    components: int
    deletions: float
    seed: int

    def __post_init__(self) -> None:
        checked_integer("vertices", self.vertices, 1, 2**40)
        checked_integer("components", self.components, 1, self.vertices)
        checked_integer("updates", self.updates, 1)
        checked_integer("seed", self.seed, 0, MAX_SEED)
        if not 0 <= self.deletions < 0.5:
            raise InputError(f"deletions must be at least 0 and below 0.5, not {self.deletions}")
        if self.updates - 2 * self.deleted < self.vertices:
            raise InputError(
                f"{self.updates} updates leave too few edges to connect {self.vertices} vertices;"
                " ask for more updates, fewer vertices or fewer deletions"
            )

    @property
    def deleted(self) -> int:
        """The number of updates that are deletions."""
        return int(self.updates * self.deletions)

    def batches(self) -> Iterator[pa.Table]:
        """Yields the log as Arrow tables. Memory does not grow with its length."""
        rng = np.random.default_rng(self.seed)
        batch_count = -(-self.updates // _BATCH_ROWS)
        filler_edges = self.updates - 2 * self.deleted - self.vertices
        to_delete = np.empty((2, 0), np.int64)
        for batch in range(batch_count):
            # This batch's part of each kind of edge.
            path, filler, transient = (
                range(total * batch // batch_count, total * (batch + 1) // batch_count)
                for total in (self.vertices, filler_edges, self.deleted)
            )
            temporary = rng.integers(0, self.vertices, (2, len(transient)))
            inserted = np.hstack(
                [self._path_edges(path), self._filler_edges(rng, len(filler)), temporary]
            )
            deleted = np.hstack([to_delete, temporary]) if batch == batch_count - 1 else to_delete
            to_delete = temporary
            src, dst = np.hstack([inserted, deleted])
            deltas = np.repeat(np.array([1, -1], np.int8), [inserted.shape[1], deleted.shape[1]])
            yield pa.table([src, dst, deltas], schema=self.SCHEMA).take(rng.permutation(len(src)))

    def _path_edges(self, span: range) -> np.ndarray:
        """Joins each vertex to the previous one in its component. The first gets a self-loop."""
        src = np.arange(span.start, span.stop)
        return np.stack([src, np.where(src < self.components, src, src - self.components)])

    def _filler_edges(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draws random edges whose two ends are in the same component."""
        src = rng.integers(0, self.vertices, count)
        component = src % self.components
        sizes = (self.vertices - 1 - component) // self.components + 1
        return np.stack([src, component + self.components * rng.integers(0, sizes)])
