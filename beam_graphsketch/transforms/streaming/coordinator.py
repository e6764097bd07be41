"""What `single_pane` and `multi_pane` share: the coordinator, and its messages to the blocks.

Sketch fragments wait in Beam state, keyed by window and block. The coordinator sees the manifests
of all bundles under one key and decides which bundles belong to a pane, so both ends of an edge
land in the same result. When the pane fires, it sends an `EmitRequest` to every block. A block that
has all the fragments that the request names adds them up, and sends the sum to the decoder.

The blocks live in the global window, with the user's window encoded in their key. There Beam drops
no fragment as late, and needs no state that merges. In exchange a block must delete its own state,
so each `BlockMessage` says when its window expires.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import apache_beam as beam
from apache_beam.transforms.window import (
    BoundedWindow,
    GlobalWindows,
    IntervalWindow,
    TimestampedValue,
)
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import PaneInfo

from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.engine.message_routing import KEYED_MESSAGE, to_messages
from beam_graphsketch.transforms.engine.pane_token import PaneToken, PaneTokenCoder
from beam_graphsketch.transforms.streaming.manifests import new_id
from beam_graphsketch.transforms.streaming.state import Stored

# The kinds of `BlockMessage` that both protocols have. The values are part of the stored format.
FRAGMENT = "piece"
EMIT_REQUEST = "call"

WINDOW = beam.DoFn.WindowParam
TIMESTAMP = beam.DoFn.TimestampParam
PANE_INFO = beam.DoFn.PaneInfoParam

# State outlives its window by this much event time, because the request for a late pane is behind
# the watermark and must still find its fragments. A longer time only holds state for longer.
GRACE_MICROS = 60 * 10**6

KeyedBlockMessage = tuple[tuple[bytes, int], Stored]
"""A stored `BlockMessage`, keyed by its encoded window and its block."""
_KEYED_BLOCK_MESSAGE = beam.typehints.Tuple[beam.typehints.Tuple[bytes, int], Any]

MessageSource = tuple[beam.PCollection[Any], Callable[..., Any]]
"""A collection, and the function that turns each of its elements into messages to blocks."""

_Expected = TypeVar("_Expected")


class BlockMessage(NamedTuple):
    """What a block receives."""

    kind: str
    expiry_micros: int | None
    """When the window's state may be deleted. It is None for the global window."""
    body: Any
    """A stored `BundleFragment` or `EmitRequest`, or what a protocol's own kind carries."""


class EmitRequest(NamedTuple, Generic[_Expected]):
    """Asks a block to emit its part of a pane, as soon as it has the expected fragments."""

    token: bytes
    """The encoded `PaneToken`, which is the same for all blocks."""
    timestamp_micros: int
    expected: _Expected
    """The number of fragments: in total for `single_pane`, and by bundle for `multi_pane`."""


class Coordinator:
    """Makes the messages to the blocks. It has no state: a GroupByKey collects its manifests."""

    def __init__(self, windowing: beam.Windowing, blocks: int) -> None:
        self._blocks = blocks
        self._lateness = windowing.allowed_lateness
        self._token_coder = PaneTokenCoder(windowing)
        self._window_coder = windowing.windowfn.get_window_coder()
        self._is_merging = windowing.windowfn.is_merging()

    def key_fragment(self, keyed_fragment: Any, window: Any = WINDOW) -> Iterator[Any]:
        """Wraps a fragment as a message to its block. This runs wherever the fragment is."""
        block, fragment = keyed_fragment
        yield self._message(window, block, FRAGMENT, fragment)

    def _emit_requests(
        self,
        expected_by_block: Iterable[Any],
        window: BoundedWindow,
        timestamp: Timestamp,
        pane_info: PaneInfo,
    ) -> Iterator[KeyedBlockMessage]:
        """Yields an `EmitRequest` for each block, all with the same new token."""
        token = self._token_coder.encode(PaneToken(new_id(), window, timestamp, pane_info, {}))
        for block, expected in enumerate(expected_by_block):
            request = EmitRequest(token, timestamp.micros, expected)
            yield self._message(window, block, EMIT_REQUEST, tuple(request))

    def _message(
        self, window: BoundedWindow, block: int, kind: str, body: Any
    ) -> KeyedBlockMessage:
        expiry_micros = None
        if isinstance(window, IntervalWindow):
            expiry_micros = (window.end + self._lateness).micros + GRACE_MICROS
        # A fragment cannot know which session it will end up in, so all sessions share one key.
        window_key = b"" if self._is_merging else self._window_coder.encode(window)
        return (window_key, block), tuple(BlockMessage(kind, expiry_micros, body))


def send_to_blocks(
    sources: Mapping[str, MessageSource], block_fn: beam.DoFn
) -> beam.PCollection[Any]:
    """Runs the stateful `block_fn` on the messages of all sources, whose names go into labels."""
    messages = [
        source
        | f"Key {name}" >> beam.FlatMap(make_messages).with_output_types(_KEYED_BLOCK_MESSAGE)
        | f"Unwindow {name}" >> beam.WindowInto(GlobalWindows())
        for name, (source, make_messages) in sources.items()
    ]
    adding = beam.ParDo(block_fn).with_output_types(KEYED_MESSAGE)
    return messages | beam.Flatten() | "Add up" >> adding


def emit_block(
    request: EmitRequest[Any], block: int, blocks: int, total: Accumulator
) -> Iterator[TimestampedValue]:
    """Answers a request: yields a finished block as messages to the decoder."""
    timestamp = Timestamp(micros=request.timestamp_micros)
    for keyed_message in to_messages(request.token, block, blocks, total):
        yield TimestampedValue(keyed_message, timestamp)
