"""The first half of a pass: each bundle of updates is sketched within the worker's budget."""

import weakref
from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics

from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import PIECE_BYTES
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.sketches.ingest.buffer import CHUNK_ROWS
from beam_graphsketch.sketches.ingest.updates import Batch
from beam_graphsketch.transforms.engine.windowing import at_end_of
from beam_graphsketch.transforms.event_time import check_within

METRICS_NAMESPACE = "beam_graphsketch"

Route = Callable[..., Batch]
Blocks = dict[int, Accumulator]
Send = Callable[[Blocks], Iterator[Any]]


def pieces_of(blocks: Blocks) -> Iterator[tuple[int, Accumulator]]:
    """The blocks, cut small enough to be elements. Each is let go of as it is sent."""
    for block in list(blocks):
        for piece in blocks.pop(block).fragments(PIECE_BYTES):
            yield block, piece


class _Bundle:
    """The sketches of one bundle, by window."""

    def __init__(self) -> None:
        self.sketches: dict[Any, Accumulator] = {}
        self.nbytes = 0


# A worker process runs bundles on several threads, which share its budget equally.
_running: weakref.WeakSet[_Bundle] = weakref.WeakSet()


class SketchBundle(beam.DoFn):
    """Sketches each window of a bundle. `send` turns the blocks of one sketch into outputs."""

    def __init__(
        self,
        template: Accumulator,
        route: Route | None,
        blocks: int,
        budget: int,
        send: Send,
        both_ends: bool,
    ) -> None:
        self._template = template
        self._route = route
        self._blocks = blocks
        self._budget = budget
        self._send = send
        self._both_ends = both_ends
        self._updates = Metrics.counter(METRICS_NAMESPACE, "updates")
        self._early_flushes = Metrics.counter(METRICS_NAMESPACE, "early_flushes")
        self._held_bytes = Metrics.distribution(METRICS_NAMESPACE, "held_bytes")

    def start_bundle(self) -> None:
        self._bundle = _Bundle()
        _running.add(self._bundle)

    def process(self, element: Any, window: Any = beam.DoFn.WindowParam, **sides: Any) -> Any:
        if isinstance(element, Accumulator):
            if self._route:
                raise InputError("a pass with a route needs the updates, not sketches of them")
            yield from self._add(window, Accumulator.merge, element)
            return
        check_within(window, element)
        self._updates.inc(len(element))
        batch = self._route(element, **sides) if self._route else element
        # An update waits as 64 bytes at most, and a slice may take an eighth of the share.
        rows = min(
            CHUNK_ROWS, max(1, self._share() // (8 * 64 * (2 + self._template.growth_factor)))
        )
        for start in range(0, max(1, len(batch)), rows):
            yield from self._add(window, self._stage, batch.slice(start, rows))

    def finish_bundle(self) -> Iterator[Any]:
        yield from self._flush()
        _running.discard(self._bundle)

    def teardown(self) -> None:
        self._bundle = _Bundle()  # a failed bundle gives up its share

    def _stage(self, sketch: Accumulator, batch: Batch) -> None:
        sketch.add_batch(batch, self._both_ends)  # uncopied, since Beam's elements never change

    def _share(self) -> int:
        return self._budget // max(1, len(_running))

    def _add(self, window: Any, add: Callable[[Any, Any], Any], addend: Any) -> Iterator[Any]:
        bundle = self._bundle
        if window not in bundle.sketches:
            bundle.sketches[window] = self._template.empty_like()
        sketch = bundle.sketches[window]
        bundle.nbytes -= sketch.peak_bytes
        add(sketch, addend)
        bundle.nbytes += sketch.peak_bytes
        self._held_bytes.update(bundle.nbytes)
        # The margin is for the next addend.
        if bundle.nbytes > 0.85 * self._share():
            for sketch in bundle.sketches.values():
                sketch.flush()
            bundle.nbytes = sum(sketch.peak_bytes for sketch in bundle.sketches.values())
            if bundle.nbytes > 0.6 * self._share():
                self._early_flushes.inc()
                yield from self._flush()

    def _flush(self) -> Iterator[Any]:
        self._bundle.nbytes = 0
        while self._bundle.sketches:
            window, sketch = self._bundle.sketches.popitem()
            # A log without updates is still a graph, and gets its empty result.
            blocks = sketch.split(self._blocks) or {0: sketch}
            del sketch
            for output in self._send(blocks):
                yield at_end_of(window, output)
