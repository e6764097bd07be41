"""Adds up the blocks of a stream's fixed or sliding windows, where each window fires once.

Such a window has only one result, so a block can merge fragments while the window is still open,
and its state stays within a small multiple of its sketch. But it may merge a fragment only when it
knows that the fragment's bundle was not late. The protocol:

1. Each fragment goes straight to its block, where it waits unconfirmed.
2. The manifests are grouped in batches. Beam drops the late ones here, for all blocks at once.
3. For each batch, the coordinator sends each block a confirmation that lists its fragments by
   bundle. The block merges the confirmed fragments into its sum.
4. When the window ends, the coordinator sends each block an `EmitRequest` with the total number of
   confirmed fragments. The block emits its sum once it has merged that many.
5. When the window expires, a timer deletes the fragments that were never confirmed.

Fragments, confirmations and the request may reach a block in any order.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Any

import apache_beam as beam
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.trigger import AccumulationMode, AfterCount, AfterWatermark
from apache_beam.transforms.userstate import TimerSpec, on_timer
from apache_beam.utils.timestamp import Timestamp

from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.beam_internals import declare_windowing
from beam_graphsketch.transforms.engine.message_routing import MessageStream
from beam_graphsketch.transforms.streaming.coordinator import (
    FRAGMENT,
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
    ValueState,
    bag_param,
    encode_fragments,
    merge_fragments,
    rewrite,
    value_param,
)

# The manifests in one batch. More mean fewer confirmations, but more fragments waiting in state.
_CONFIRMED_AT_ONCE = 64
_CONFIRMATION = "confirm"
"""The kind of `BlockMessage` whose body is the `CountsByBundle` of a batch of manifests."""


def by_window(bundles: beam.PCollection[Any], template: Accumulator, blocks: int) -> MessageStream:
    """Turns the fragments and manifests of bundles into the finished blocks of each window."""
    fragments, manifests = separate(bundles)
    windowing = bundles.windowing
    batch_windowing = beam.Windowing(
        windowing.windowfn,
        AfterWatermark(early=AfterCount(_CONFIRMED_AT_ONCE), late=AfterCount(1)),
        AccumulationMode.DISCARDING,
        allowed_lateness=windowing.allowed_lateness,
    )
    # This grouping decides what is late. Whatever leaves it is on time for the next one.
    batches = declare_windowing(manifests, batch_windowing) | "Confirm" >> beam.GroupByKey()
    coordinator = _SinglePaneCoordinator(windowing, blocks)
    counts = batches | "Count" >> beam.Map(coordinator.count).with_output_types(KEYED_RECORD)
    window_counts = declare_windowing(counts, windowing) | "Fire" >> beam.GroupByKey()
    sources: dict[str, MessageSource] = {
        "fragments": (fragments, coordinator.key_fragment),
        "confirmations": (batches, coordinator.confirm),
        "requests": (window_counts, coordinator.request),
    }
    return MessageStream(send_to_blocks(sources, _MergeBlockFn(template, blocks)), windowing)


class _SinglePaneCoordinator(Coordinator):
    def count(self, batch: Any) -> Any:
        """Returns the number of fragments per block in a batch of manifests, under a fixed key."""
        _, manifests = batch
        return 0, [sum(counts.values()) for counts in expected_fragments(manifests, self._blocks)]

    def confirm(self, batch: Any, window: Any = WINDOW) -> Iterator[Any]:
        """Yields a confirmation for each block that has fragments in a batch of manifests."""
        _, manifests = batch
        for block, counts in enumerate(expected_fragments(manifests, self._blocks)):
            if counts:
                yield self._message(window, block, _CONFIRMATION, counts)

    def request(
        self,
        group: Any,
        window: Any = WINDOW,
        timestamp: Any = TIMESTAMP,
        pane_info: Any = PANE_INFO,
    ) -> Iterator[Any]:
        """Yields the requests of a window, given what `count` returned for each of its batches."""
        _, batch_counts = group
        totals = [sum(block_counts) for block_counts in zip(*batch_counts, strict=True)]
        return self._emit_requests(totals, window, timestamp, pane_info)


@dataclass
class _MergeProgress:
    merged_fragments: int = 0
    """How many fragments of bundles the sum holds."""
    sum_bytes: int = 0
    new_bytes: int = 0
    """The bytes of the fragments that have arrived since the sum was last written."""


class _MergeBlockFn(beam.DoFn):
    """Keeps the sum of the confirmed fragments of one block of one window."""

    _UNMERGED = bag_param("loose")  # BundleFragment
    _CONFIRMATIONS = bag_param("confirmed")  # CountsByBundle, of fragments not merged yet
    _SUM = bag_param("sum")  # the encoded fragments of the sum
    _REQUEST = value_param("call")  # EmitRequest[int]
    _PROGRESS = value_param("tally")  # _MergeProgress
    _EXPIRY = TimerSpec("expiry", TimeDomain.WATERMARK)
    _TIMER = beam.DoFn.TimerParam(_EXPIRY)

    def __init__(self, template: Accumulator, blocks: int) -> None:
        self._template = template
        self._blocks = blocks

    def process(
        self,
        keyed: Any,
        unmerged_state: BagState = _UNMERGED,
        confirmations_state: BagState = _CONFIRMATIONS,
        sum_state: BagState = _SUM,
        request_state: ValueState = _REQUEST,
        progress_state: ValueState = _PROGRESS,
        timer: Timer = _TIMER,
    ) -> Any:
        (_, block), stored = keyed
        message = BlockMessage(*stored)
        timer.set(Timestamp(micros=message.expiry_micros))
        unmerged = RecordBag(unmerged_state, BundleFragment)
        progress = _MergeProgress(*(progress_state.read() or ()))
        if message.kind == FRAGMENT:
            fragment = BundleFragment(*message.body)
            unmerged.add(fragment)
            progress.new_bytes += len(fragment.data)
        elif message.kind == _CONFIRMATION:
            confirmations_state.add(message.body)
        else:
            request_state.write(message.body)

        stored_request = request_state.read()
        request = EmitRequest[int](*stored_request) if stored_request else None
        # Merging rewrites the whole sum. To wait until as many bytes again have arrived keeps that
        # work in proportion to the input.
        is_merge_due = message.kind == _CONFIRMATION and progress.new_bytes > progress.sum_bytes
        if request or is_merge_due:
            confirmed = _take_confirmed(unmerged, confirmations_state)
            total = merge_fragments(self._template, (*sum_state.read(), *confirmed))
            progress.merged_fragments += len(confirmed)
            if request and progress.merged_fragments == request.expected:
                yield from emit_block(request, block, self._blocks, total)
                _clear(unmerged, confirmations_state, sum_state, request_state, progress_state)
                return
            encoded = encode_fragments(total)
            rewrite(sum_state, encoded)
            progress.sum_bytes = sum(map(len, encoded))
            progress.new_bytes = 0
        progress_state.write(astuple(progress))

    @on_timer(_EXPIRY)
    def expire(
        self,
        unmerged_state: BagState = _UNMERGED,
        confirmations_state: BagState = _CONFIRMATIONS,
        sum_state: BagState = _SUM,
        request_state: ValueState = _REQUEST,
        progress_state: ValueState = _PROGRESS,
    ) -> None:
        """Deletes the fragments of late bundles, unless a request still waits for a fragment."""
        if not request_state.read():
            _clear(unmerged_state, confirmations_state, sum_state, progress_state)


def _take_confirmed(
    unmerged: RecordBag[BundleFragment], confirmations_state: BagState
) -> list[bytes]:
    """Removes and returns the confirmed fragments, and subtracts them from the confirmations."""
    outstanding: CountsByBundle = {}
    for counts in confirmations_state.read():
        outstanding.update(counts)
    confirmed = []
    unconfirmed = []
    for fragment in unmerged:
        if fragment.bundle_id in outstanding:
            outstanding[fragment.bundle_id] -= 1
            confirmed.append(fragment.data)
        else:
            unconfirmed.append(fragment)
    unmerged.rewrite(unconfirmed)
    missing = {bundle_id: count for bundle_id, count in outstanding.items() if count}
    rewrite(confirmations_state, [missing])
    return confirmed


def _clear(*states: Any) -> None:
    for state in states:
        state.clear()
