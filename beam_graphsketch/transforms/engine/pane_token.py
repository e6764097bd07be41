"""Pane tokens, which remember a pane's window while its sketch is in the global window.

In a stream the blocks are added up and decoded in the global window, where Beam drops nothing as
late and fires no trigger. The encoded token is part of the key of every message there, which keeps
different panes apart. At the end it puts the result back in its window and pane.
"""

from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam import coders
from apache_beam.transforms.window import BoundedWindow
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import PaneInfo, WindowedValue

NO_TOKEN = b""
"""Takes the place of an encoded token in a batch, whose messages stay in their windows."""


class PaneToken(NamedTuple):
    pane_id: int
    """Tells this pane from others that agree with it in all other fields."""
    window: BoundedWindow
    timestamp: Timestamp
    pane_info: PaneInfo
    summary: dict[str, Any]
    """Entries to add to the summary of the pane's result."""

    def place(self, value: Any) -> WindowedValue:
        """Returns `value` as an output of a DoFn in this pane."""
        return WindowedValue(value, self.timestamp, (self.window,), self.pane_info)


class PaneTokenCoder:
    """Turns the tokens of one windowing into bytes and back. The bytes are a stored format."""

    def __init__(self, windowing: beam.Windowing) -> None:
        value_coder = coders.TupleCoder([coders.VarIntCoder(), coders.FastPrimitivesCoder()])
        self._coder = coders.WindowedValueCoder(value_coder, windowing.windowfn.get_window_coder())

    def encode(self, token: PaneToken) -> bytes:
        return self._coder.encode(token.place((token.pane_id, token.summary)))

    def decode(self, encoded: bytes) -> PaneToken:
        placed = self._coder.decode(encoded)
        pane_id, summary = placed.value
        (window,) = placed.windows
        return PaneToken(pane_id, window, placed.timestamp, placed.pane_info, summary)
