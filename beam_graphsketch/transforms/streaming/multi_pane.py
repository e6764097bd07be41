"""The blocks of each pane, under sessions in a stream, triggers or allowed lateness.

Only the receipts are grouped under the user's windowing, so Beam alone decides what is late, which
sessions merge and when a pane fires. Each pane then calls for its pieces, which have waited on a
shelf for each block. A call names all its pieces, so accumulating panes count nothing twice.
"""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.trigger import AccumulationMode
from apache_beam.transforms.userstate import TimerSpec, on_timer
from apache_beam.transforms.window import IntervalWindow
from apache_beam.utils.timestamp import Timestamp

from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.engine.message_routing import MessageStream
from beam_graphsketch.transforms.engine.windowing import at_end_of, is_merging, rewindowed
from beam_graphsketch.transforms.streaming.coordinator import (
    CALL,
    PANE,
    PIECE,
    TIME,
    WINDOW,
    Clerk,
    answer,
    shelved,
)
from beam_graphsketch.transforms.streaming.manifests import (
    KEYED_OUTPUT,
    added_up,
    bag,
    by_block,
    rewrite,
    separated,
)

_CLEAR = "clear"


def by_pane(sent: beam.PCollection[Any], template: Accumulator, blocks: int) -> MessageStream:
    pieces, receipts = separated(sent)
    clerk = _Clerk(sent.windowing, blocks)
    panes = receipts | "Fire" >> beam.GroupByKey()
    sources: dict[str, Any] = {"pieces": (pieces, clerk.shelve), "calls": (panes, clerk.call)}
    if is_merging(sent):
        # Sessions share a shelf, which is cleared once no late update can extend any of them.
        stretched = receipts | "Stretch" >> beam.Map(clerk.stretch).with_output_types(KEYED_OUTPUT)
        stretched = rewindowed(stretched, beam.Windowing(sent.windowing.windowfn))
        sources["clearings"] = stretched | "Expire" >> beam.GroupByKey(), clerk.clear
    return MessageStream(
        shelved(sources, _Shelf(template, blocks, sent.windowing)), panes.windowing
    )


class _Clerk(Clerk):
    def call(
        self, pane: Any, window: Any = WINDOW, time: Any = TIME, info: Any = PANE
    ) -> Iterator[Any]:
        return self.calls(by_block(pane[1], self.blocks), window, time, info)

    def stretch(self, receipt: Any, window: Any = WINDOW) -> Any:
        return at_end_of(IntervalWindow(window.start, window.end + self.lateness), (0, None))

    def clear(self, _group: Any, window: Any = WINDOW) -> Iterator[Any]:
        for block in range(self.blocks):
            yield (b"", block), (_CLEAR, window.end.micros + self.GRACE_MICROS, None)


class _Shelf(beam.DoFn):
    """Keeps a block's pieces until they are called for, or until their window has expired."""

    _PIECES = bag("pieces")
    _CALLS = bag("calls")
    _EXPIRY = TimerSpec("expiry", TimeDomain.WATERMARK)
    _TIMER = beam.DoFn.TimerParam(_EXPIRY)

    def __init__(self, template: Accumulator, blocks: int, windowing: beam.Windowing) -> None:
        self._template = template
        self._blocks = blocks
        self._is_merging = windowing.windowfn.is_merging()
        self._accumulates = windowing.accumulation_mode == AccumulationMode.ACCUMULATING

    def process(
        self, keyed: Any, pieces: Any = _PIECES, calls: Any = _CALLS, timer: Any = _TIMER
    ) -> Any:
        (_, block), (kind, expiry, body) = keyed
        if kind == _CLEAR or (expiry is not None and not self._is_merging):
            timer.set(Timestamp(micros=expiry))
        if kind == PIECE:
            name, data = body
            pieces.add((name, expiry, data))
            if name in _awaited(calls):
                yield from self._answer(block, pieces, calls)
        elif kind == CALL:
            calls.add(body)
            yield from self._answer(block, pieces, calls)

    @on_timer(_EXPIRY)
    def expire(self, now: Any = TIME, pieces: Any = _PIECES, calls: Any = _CALLS) -> None:
        # A late piece may still be on its way, and the call that waits for it needs the others.
        awaited = _awaited(calls)
        _keep(pieces, lambda name, expiry: expiry > now.micros or name in awaited)

    def _answer(self, block: int, pieces: Any, calls: Any) -> Iterator[Any]:
        """Answer each call whose pieces have all arrived."""
        waiting = []
        used = set[int]()
        for call in calls.read():
            ticket, micros, wanted = call
            if sum(name in wanted for name, _, _ in pieces.read()) < sum(wanted.values()):
                waiting.append(call)
                continue
            chosen = (data for name, _, data in pieces.read() if name in wanted)
            yield from answer(ticket, micros, block, self._blocks, added_up(self._template, chosen))
            used.update(wanted)
        rewrite(calls, waiting)
        if used and not self._accumulates:
            _keep(pieces, lambda name, _: name not in used)


def _awaited(calls: Any) -> set[int]:
    return {name for _, _, wanted in calls.read() for name in wanted}


def _keep(pieces: Any, is_kept: Any) -> None:
    rewrite(pieces, ((name, end, data) for name, end, data in pieces.read() if is_kept(name, end)))
