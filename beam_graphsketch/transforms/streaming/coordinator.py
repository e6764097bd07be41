"""What the two ways to window a stream share: shelves of pieces, and a clerk who writes to them.

A shelf is a key in the global window, for one block of one window. A message to it is a kind, the
time at which the window has expired, and a body.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows, IntervalWindow, TimestampedValue
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.engine.message_routing import KEYED_MESSAGE, to_messages
from beam_graphsketch.transforms.engine.windowing import ticket_coder
from beam_graphsketch.transforms.streaming.manifests import new_name

PIECE = "piece"
CALL = "call"
WINDOW = beam.DoFn.WindowParam
TIME = beam.DoFn.TimestampParam
PANE = beam.DoFn.PaneInfoParam
_SHELVED = beam.typehints.Tuple[beam.typehints.Tuple[bytes, int], Any]


def shelved(
    sources: Mapping[str, tuple[beam.PCollection[Any], Callable[..., Any]]], shelf: beam.DoFn
) -> beam.PCollection[Any]:
    """The shelves' answers to the messages that each function makes of its collection."""
    messages = [
        source
        | f"Address {name}" >> beam.FlatMap(address).with_output_types(_SHELVED)
        | f"Unwindow {name}" >> beam.WindowInto(GlobalWindows())
        for name, (source, address) in sources.items()
    ]
    return (
        messages | beam.Flatten() | "Add up" >> beam.ParDo(shelf).with_output_types(KEYED_MESSAGE)
    )


def answer(ticket: bytes, micros: int, block: int, blocks: int, total: Accumulator) -> Any:
    time = Timestamp(micros=micros)
    return (
        TimestampedValue(envelope, time) for envelope in to_messages(ticket, block, blocks, total)
    )


class Clerk:
    # The call for a late pane is behind the watermark, and must not find its shelf cleared.
    GRACE_MICROS = 60 * 10**6

    def __init__(self, windowing: beam.Windowing, blocks: int) -> None:
        self.blocks = blocks
        self.lateness = windowing.allowed_lateness
        self._tickets = ticket_coder(windowing)
        self._windows = windowing.windowfn.get_window_coder()
        self._is_merging = windowing.windowfn.is_merging()

    def shelve(self, keyed_piece: Any, window: Any = WINDOW) -> Iterator[Any]:
        block, piece = keyed_piece
        yield self.message(window, block, PIECE, piece)

    def calls(self, wanted: Iterable[Any], window: Any, time: Any, info: Any) -> Iterator[Any]:
        """A call to each block for what is wanted of it, all under one new ticket."""
        ticket = self._tickets.encode(WindowedValue((new_name(), {}), time, (window,), info))
        for block, pieces in enumerate(wanted):
            yield self.message(window, block, CALL, (ticket, time.micros, pieces))

    def message(self, window: Any, block: int, kind: str, body: Any) -> Any:
        expiry = None
        if isinstance(window, IntervalWindow):
            expiry = (window.end + self.lateness).micros + self.GRACE_MICROS
        shelf = b"" if self._is_merging else self._windows.encode(window)
        return (shelf, block), (kind, expiry, body)
