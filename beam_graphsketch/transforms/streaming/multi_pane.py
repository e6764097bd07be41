"""Adds up the blocks of each pane, under triggers, allowed lateness or the sessions of a stream.

Here a block cannot know in advance which panes a fragment will belong to, so it keeps the fragments
of different bundles apart. The protocol:

1. Each fragment goes straight to its block, where it is buffered in state.
2. Only the manifests are grouped under the user's windowing. So Beam decides, once for all blocks,
   what is late, which sessions merge and when a pane fires.
3. For each pane, the coordinator sends each block an `EmitRequest` that lists the pane's fragments
   by bundle. An accumulating pane lists those of the earlier panes again, and each is added once.
4. A block that has all the fragments of a request adds them up and emits the sum. If panes are
   discarding, it then deletes those fragments.
5. When a window expires, a timer deletes its fragments. All sessions share the state of a block,
   so for them a cleanup message sets that timer, once no late update can extend the session.

Fragments and requests may reach a block in any order.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.trigger import AccumulationMode
from apache_beam.transforms.userstate import TimerSpec, on_timer
from apache_beam.transforms.window import IntervalWindow, TimestampedValue
from apache_beam.utils.timestamp import Timestamp

from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.beam_internals import declare_windowing
from beam_graphsketch.transforms.engine.message_routing import MessageStream
from beam_graphsketch.transforms.engine.windowing import at_end_of, is_merging
from beam_graphsketch.transforms.streaming.coordinator import (
    EMIT_REQUEST,
    FRAGMENT,
    GRACE_MICROS,
    PANE_INFO,
    TIMESTAMP,
    WINDOW,
    BlockMessage,
    Coordinator,
    EmitRequest,
    MessageSource,
    emit_block,
    send_to_blocks,
)
from beam_graphsketch.transforms.streaming.manifests import (
    KEYED_RECORD,
    BundleFragment,
    CountsByBundle,
    expected_fragments,
    separate,
)
from beam_graphsketch.transforms.streaming.state import (
    BagState,
    RecordBag,
    Timer,
    bag_param,
    merge_fragments,
)

_CLEANUP = "clear"
"""The kind of `BlockMessage` that has no body, and only sets the expiry timer."""

_Requests = RecordBag[EmitRequest[CountsByBundle]]


def by_pane(bundles: beam.PCollection[Any], template: Accumulator, blocks: int) -> MessageStream:
    """Turns the fragments and manifests of bundles into the finished blocks of each pane."""
    fragments, manifests = separate(bundles)
    windowing = bundles.windowing
    coordinator = _MultiPaneCoordinator(windowing, blocks)
    panes = manifests | "Fire" >> beam.GroupByKey()
    sources: dict[str, MessageSource] = {
        "fragments": (fragments, coordinator.key_fragment),
        "requests": (panes, coordinator.request),
    }
    if is_merging(bundles):
        # Sessions that are extended by the allowed lateness merge if a late update could join
        # them. So when such a session ends, the sessions within it are final.
        extending = beam.Map(coordinator.extend_by_lateness).with_output_types(KEYED_RECORD)
        extended = manifests | "Extend by lateness" >> extending
        extended = declare_windowing(extended, beam.Windowing(windowing.windowfn))
        expired = extended | "Expire" >> beam.GroupByKey()
        sources["cleanups"] = (expired, coordinator.clean_up)
    block_fn = _BufferBlockFn(template, blocks, windowing)
    return MessageStream(send_to_blocks(sources, block_fn), panes.windowing)


class _MultiPaneCoordinator(Coordinator):
    def request(
        self,
        pane: Any,
        window: Any = WINDOW,
        timestamp: Any = TIMESTAMP,
        pane_info: Any = PANE_INFO,
    ) -> Iterator[Any]:
        """Yields the requests for a pane of manifests."""
        _, manifests = pane
        expected = expected_fragments(manifests, self._blocks)
        return self._emit_requests(expected, window, timestamp, pane_info)

    def extend_by_lateness(self, _manifest: Any, window: Any = WINDOW) -> Any:
        """Returns a placeholder in the manifest's window, extended by the allowed lateness."""
        return at_end_of(IntervalWindow(window.start, window.end + self._lateness), (0, None))

    def clean_up(self, _placeholders: Any, window: Any = WINDOW) -> Iterator[Any]:
        """Yields a cleanup message for each block, at the end of an extended session."""
        message = BlockMessage(_CLEANUP, window.end.micros + GRACE_MICROS, None)
        for block in range(self._blocks):
            yield (b"", block), tuple(message)


class _BufferedFragment(NamedTuple):
    bundle_id: int
    expiry_micros: Any
    """As in `BlockMessage`. It is None only in the global window, where no timer is set."""
    data: bytes


class _BufferBlockFn(beam.DoFn):
    """Buffers a block's fragments until a discarding pane takes them or their window expires."""

    _FRAGMENTS = bag_param("pieces")  # _BufferedFragment
    _REQUESTS = bag_param("calls")  # EmitRequest[CountsByBundle], while it waits for fragments
    _EXPIRY = TimerSpec("expiry", TimeDomain.WATERMARK)
    _TIMER = beam.DoFn.TimerParam(_EXPIRY)

    def __init__(self, template: Accumulator, blocks: int, windowing: beam.Windowing) -> None:
        self._template = template
        self._blocks = blocks
        self._is_merging = windowing.windowfn.is_merging()
        self._accumulates = windowing.accumulation_mode == AccumulationMode.ACCUMULATING

    def process(
        self,
        keyed: Any,
        fragments_state: BagState = _FRAGMENTS,
        requests_state: BagState = _REQUESTS,
        timer: Timer = _TIMER,
    ) -> Any:
        (_, block), stored = keyed
        message = BlockMessage(*stored)
        fragments = RecordBag(fragments_state, _BufferedFragment)
        requests: _Requests = RecordBag(requests_state, EmitRequest)
        has_final_expiry = message.expiry_micros is not None and not self._is_merging
        if message.kind == _CLEANUP or has_final_expiry:
            timer.set(Timestamp(micros=message.expiry_micros))
        if message.kind == FRAGMENT:
            fragment = BundleFragment(*message.body)
            fragments.add(
                _BufferedFragment(fragment.bundle_id, message.expiry_micros, fragment.data)
            )
            if fragment.bundle_id in _requested_bundles(requests):
                yield from self._emit_complete(block, fragments, requests)
        elif message.kind == EMIT_REQUEST:
            requests.add(EmitRequest(*message.body))
            yield from self._emit_complete(block, fragments, requests)

    @on_timer(_EXPIRY)
    def expire(
        self,
        now: Any = TIMESTAMP,
        fragments_state: BagState = _FRAGMENTS,
        requests_state: BagState = _REQUESTS,
    ) -> None:
        """Deletes the expired fragments, except those of a request that still waits for another."""
        fragments = RecordBag(fragments_state, _BufferedFragment)
        requested = _requested_bundles(RecordBag(requests_state, EmitRequest))
        fragments.rewrite(
            fragment
            for fragment in fragments
            if fragment.expiry_micros > now.micros or fragment.bundle_id in requested
        )

    def _emit_complete(
        self, block: int, fragments: RecordBag[_BufferedFragment], requests: _Requests
    ) -> Iterator[TimestampedValue]:
        """Answers and removes each request whose fragments have all arrived."""
        waiting = []
        emitted_bundles = set[int]()
        for request in requests:
            expected = request.expected
            arrived = sum(fragment.bundle_id in expected for fragment in fragments)
            if arrived < sum(expected.values()):
                waiting.append(request)
                continue
            encoded = (fragment.data for fragment in fragments if fragment.bundle_id in expected)
            total = merge_fragments(self._template, encoded)
            yield from emit_block(request, block, self._blocks, total)
            emitted_bundles.update(expected)
        requests.rewrite(waiting)
        if emitted_bundles and not self._accumulates:
            fragments.rewrite(
                fragment for fragment in fragments if fragment.bundle_id not in emitted_bundles
            )


def _requested_bundles(requests: _Requests) -> set[int]:
    return {bundle_id for request in requests for bundle_id in request.expected}
