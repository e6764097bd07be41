"""The blocks of each fixed or sliding window of a stream, where it fires once.

Such a window need not keep its pieces apart. Its receipts are confirmed in batches, and each block
adds up the pieces that are confirmed. At the window's end it is told how many there were in all.
"""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.trigger import AccumulationMode, AfterCount, AfterWatermark
from apache_beam.transforms.userstate import TimerSpec, on_timer
from apache_beam.utils.timestamp import Timestamp

from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.engine.message_routing import MessageStream
from beam_graphsketch.transforms.engine.windowing import rewindowed
from beam_graphsketch.transforms.streaming.coordinator import (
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
    cell,
    encoded_pieces,
    rewrite,
    separated,
)

_CONFIRMED_AT_ONCE = 64
_CONFIRM = "confirm"


def by_window(sent: beam.PCollection[Any], template: Accumulator, blocks: int) -> MessageStream:
    pieces, receipts = separated(sent)
    windowing = sent.windowing
    firing = AfterWatermark(early=AfterCount(_CONFIRMED_AT_ONCE), late=AfterCount(1))
    batching = beam.Windowing(
        windowing.windowfn,
        firing,
        AccumulationMode.DISCARDING,
        allowed_lateness=windowing.allowed_lateness,
    )
    # This grouping decides what is late. What leaves it is on time for the next.
    batches = rewindowed(receipts, batching) | "Confirm" >> beam.GroupByKey()
    clerk = _Clerk(windowing, blocks)
    counts = batches | "Count" >> beam.Map(clerk.count).with_output_types(KEYED_OUTPUT)
    ends = rewindowed(counts, windowing) | "Fire" >> beam.GroupByKey()
    sources = {
        "pieces": (pieces, clerk.shelve),
        "confirmations": (batches, clerk.confirm),
        "calls": (ends, clerk.call),
    }
    return MessageStream(shelved(sources, _Shelf(template, blocks)), windowing)


class _Clerk(Clerk):
    def count(self, batch: Any) -> Any:
        return 0, [sum(counts.values()) for counts in by_block(batch[1], self.blocks)]

    def confirm(self, batch: Any, window: Any = WINDOW) -> Iterator[Any]:
        for block, counts in enumerate(by_block(batch[1], self.blocks)):
            if counts:
                yield self.message(window, block, _CONFIRM, counts)

    def call(
        self, end: Any, window: Any = WINDOW, time: Any = TIME, info: Any = PANE
    ) -> Iterator[Any]:
        return self.calls(map(sum, zip(*end[1], strict=True)), window, time, info)


class _Shelf(beam.DoFn):
    _LOOSE = bag("loose")
    _CONFIRMED = bag("confirmed")
    _SUM = bag("sum")
    _CALL = cell("call")
    _TALLY = cell("tally")
    """The pieces in the sum, its bytes, and the bytes that have arrived since it was made."""
    _EXPIRY = TimerSpec("expiry", TimeDomain.WATERMARK)
    _TIMER = beam.DoFn.TimerParam(_EXPIRY)

    def __init__(self, template: Accumulator, blocks: int) -> None:
        self._template = template
        self._blocks = blocks

    def process(
        self,
        keyed: Any,
        loose: Any = _LOOSE,
        confirmed: Any = _CONFIRMED,
        total: Any = _SUM,
        call: Any = _CALL,
        tally: Any = _TALLY,
        timer: Any = _TIMER,
    ) -> Any:
        (_, block), (kind, expiry, body) = keyed
        timer.set(Timestamp(micros=expiry))
        summed, size, arrived = tally.read() or (0, 0, 0)
        if kind == PIECE:
            loose.add(body)
            arrived += len(body[1])
        elif kind == _CONFIRM:
            confirmed.add(body)
        else:
            call.write(body)

        # Rewriting the sum is put off until as many bytes again have arrived.
        if call.read() or (kind == _CONFIRM and arrived > size):
            taken = _take_confirmed(loose, confirmed)
            sketch = added_up(self._template, (*total.read(), *taken))
            summed = summed + len(taken)
            ticket, micros, wanted = call.read() or (b"", 0, None)
            if summed == wanted:
                yield from answer(ticket, micros, block, self._blocks, sketch)
                _clear(loose, confirmed, total, call, tally)
                return
            rewrite(total, pieces := encoded_pieces(sketch))
            size = sum(map(len, pieces))
            arrived = 0
        tally.write((summed, size, arrived))

    @on_timer(_EXPIRY)
    def expire(
        self,
        loose: Any = _LOOSE,
        confirmed: Any = _CONFIRMED,
        total: Any = _SUM,
        call: Any = _CALL,
        tally: Any = _TALLY,
    ) -> None:
        """Let go of pieces that were too late, unless a call still waits for one that was not."""
        if not call.read():
            _clear(loose, confirmed, total, tally)


def _take_confirmed(loose: Any, confirmed: Any) -> list[bytes]:
    """Take the loose pieces that are confirmed, and strike them off."""
    due = {name: count for counts in confirmed.read() for name, count in counts.items()}
    taken = []
    left = []
    for name, data in loose.read():
        if name in due:
            due[name] -= 1
            taken.append(data)
        else:
            left.append((name, data))
    rewrite(loose, left)
    rewrite(confirmed, [{name: count for name, count in due.items() if count}])
    return taken


def _clear(*states: Any) -> None:
    for state in states:
        state.clear()
