"""The first half of a pass: each bundle of updates is sketched within the worker's memory budget.

This takes the place of Beam's combiner lifting, which limits the number of keys that it holds and
not their bytes.
"""

import weakref
from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics

from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import FRAGMENT_BYTES
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.ingest.buffer import CHUNK_ROWS
from beam_graphsketch.sketches.ingest.selection import RowSelector
from beam_graphsketch.sketches.ingest.updates import Batch
from beam_graphsketch.sketches.vertex_sketches import VertexSketches
from beam_graphsketch.transforms.engine.metrics import METRICS_NAMESPACE
from beam_graphsketch.transforms.engine.windowing import at_end_of
from beam_graphsketch.transforms.event_time import check_within

# A buffered update takes at most this many bytes.
_BUFFERED_UPDATE_BYTES = 64
# A batch is added in slices that take at most 1/8 of a bundle's budget. Above 85% of the budget the
# buffered updates are sketched, which leaves room for one more slice. If over 60% is then still in
# use, the accumulators are emitted: otherwise they would be flushed again after every few slices.
_SLICES_PER_BUDGET = 8
_FLUSH_ABOVE = 0.85
_EMIT_ABOVE = 0.6

Route = Callable[..., Batch]
"""Takes a batch of updates and the side inputs, and returns the updates to sketch instead."""
Select = Callable[..., RowSelector | None]
"""Takes the side inputs, and returns what chooses the rows of a new accumulator, if anything."""
Blocks = dict[int, Accumulator]
"""The parts of one accumulator, by block number."""
Send = Callable[[Blocks], Iterator[Any]]
"""Turns the blocks of one accumulator into the outputs of `SketchBundle`."""


def fragments_of(blocks: Blocks) -> Iterator[tuple[int, Accumulator]]:
    """Yields `(block, fragment)` pairs. It empties `blocks` as it goes, to free their memory."""
    for block in list(blocks):
        for fragment in blocks.pop(block).fragments(FRAGMENT_BYTES):
            yield block, fragment


class _Bundle:
    """The accumulators of one bundle, by window, and the memory that they may need."""

    def __init__(self) -> None:
        self.accumulators: dict[Any, Accumulator] = {}
        self.nbytes = 0


# The bundles in progress. A worker process runs them on several threads, and divides its budget
# equally among them.
_running: weakref.WeakSet[_Bundle] = weakref.WeakSet()


class SketchBundle(beam.DoFn):
    """Builds an accumulator per window of a bundle, and emits it early if the budget is reached."""

    def __init__(
        self,
        template: Accumulator,
        route: Route | None,
        blocks: int,
        budget: int,
        send: Send,
        both_ends: bool,
        select: Select | None = None,
    ) -> None:
        self._template = template
        self._route = route
        self._blocks = blocks
        self._budget = budget
        self._send = send
        self._both_ends = both_ends
        self._select = select
        self._updates = Metrics.counter(METRICS_NAMESPACE, "updates")
        self._early_flushes = Metrics.counter(METRICS_NAMESPACE, "early_flushes")
        self._held_bytes = Metrics.distribution(METRICS_NAMESPACE, "held_bytes")

    def start_bundle(self) -> None:
        self._bundle = _Bundle()
        _running.add(self._bundle)

    def process(self, element: Any, window: Any = beam.DoFn.WindowParam, **side_inputs: Any) -> Any:
        if isinstance(element, Accumulator):
            if self._route:
                raise InputError("a pass with a route needs the updates, not sketches of them")
            yield from self._add(window, Accumulator.merge, element, side_inputs)
            return
        check_within(window, element)
        self._updates.inc(len(element))
        batch = self._route(element, **side_inputs) if self._route else element
        rows = self._rows_per_slice()
        # An empty batch is added too, so that its window gets an accumulator.
        for start in range(0, max(1, len(batch)), rows):
            yield from self._add(window, self._add_batch, batch.slice(start, rows), side_inputs)

    def finish_bundle(self) -> Iterator[Any]:
        yield from self._emit()
        _running.discard(self._bundle)

    def teardown(self) -> None:
        self._bundle = _Bundle()  # This drops a failed bundle from `_running`.

    def _new_accumulator(self, side_inputs: dict[str, Any]) -> Accumulator:
        accumulator = self._template.empty_like()
        selector = self._select(**side_inputs) if self._select else None
        if selector:
            assert isinstance(accumulator, VertexSketches)
            accumulator.select_with(selector)
        return accumulator

    def _add_batch(self, accumulator: Accumulator, batch: Batch) -> None:
        # The batch needs no copy, because Beam's elements never change.
        accumulator.add_batch(batch, self._both_ends)

    def _bundle_budget(self) -> int:
        return self._budget // max(1, len(_running))

    def _rows_per_slice(self) -> int:
        row_bytes = _BUFFERED_UPDATE_BYTES * (2 + self._template.growth_factor)
        rows = self._bundle_budget() // (_SLICES_PER_BUDGET * row_bytes)
        return min(CHUNK_ROWS, max(1, rows))

    def _add(
        self, window: Any, add: Callable[[Any, Any], Any], addend: Any, side_inputs: dict[str, Any]
    ) -> Iterator[Any]:
        """Calls `add` on the window's accumulator, and yields what no longer fits in the budget."""
        bundle = self._bundle
        if window not in bundle.accumulators:
            bundle.accumulators[window] = self._new_accumulator(side_inputs)
        accumulator = bundle.accumulators[window]
        bundle.nbytes -= accumulator.peak_bytes
        add(accumulator, addend)
        bundle.nbytes += accumulator.peak_bytes
        self._held_bytes.update(bundle.nbytes)
        if bundle.nbytes > _FLUSH_ABOVE * self._bundle_budget():
            for accumulator in bundle.accumulators.values():
                accumulator.flush()
            bundle.nbytes = sum(one.peak_bytes for one in bundle.accumulators.values())
            if bundle.nbytes > _EMIT_ABOVE * self._bundle_budget():
                self._early_flushes.inc()
                yield from self._emit()

    def _emit(self) -> Iterator[Any]:
        self._bundle.nbytes = 0
        while self._bundle.accumulators:
            window, accumulator = self._bundle.accumulators.popitem()
            # A log without updates is still a graph, and gets its empty result.
            blocks = accumulator.split(self._blocks) or {0: accumulator}
            del accumulator  # so that each block can be freed as soon as it has been sent
            for output in self._send(blocks):
                yield at_end_of(window, output)
