"""A synthetic log of any length, whose components are known beforehand."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import MAX_SEED, checked_integer

_BATCH_ROWS = 2**18


@dataclass(frozen=True)
class PlantedLog:
    """A log over the vertices 0 to `vertices` - 1, in which v ends in component v % `components`.

    A path through each component keeps it connected, and random edges fill it in. A share
    `deletions` of the updates deletes edges drawn between any two vertices, each inserted one batch
    earlier or in the same batch: whoever ignores deletions sees too few components.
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
        return int(self.updates * self.deletions)

    def batches(self) -> Iterator[pa.Table]:
        """The log. Memory does not grow with its length."""
        rng = np.random.default_rng(self.seed)
        count = -(-self.updates // _BATCH_ROWS)
        filling = self.updates - 2 * self.deleted - self.vertices
        doomed = np.empty((2, 0), np.int64)
        for batch in range(count):
            path, filled, passing = (
                range(total * batch // count, total * (batch + 1) // count)
                for total in (self.vertices, filling, self.deleted)
            )
            fresh = rng.integers(0, self.vertices, (2, len(passing)))
            inserted = np.hstack([self._path(path), self._inside(rng, len(filled)), fresh])
            deleted = np.hstack([doomed, fresh]) if batch == count - 1 else doomed
            doomed = fresh
            src, dst = np.hstack([inserted, deleted])
            deltas = np.repeat(np.array([1, -1], np.int8), [inserted.shape[1], deleted.shape[1]])
            yield pa.table([src, dst, deltas], schema=self.SCHEMA).take(rng.permutation(len(src)))

    def _path(self, span: range) -> np.ndarray:
        """Each vertex with the one before it in its component; the first has a self-loop."""
        src = np.arange(span.start, span.stop)
        return np.stack([src, np.where(src < self.components, src, src - self.components)])

    def _inside(self, rng: np.random.Generator, count: int) -> np.ndarray:
        src = rng.integers(0, self.vertices, count)
        component = src % self.components
        sizes = (self.vertices - 1 - component) // self.components + 1
        return np.stack([src, component + self.components * rng.integers(0, sizes)])
