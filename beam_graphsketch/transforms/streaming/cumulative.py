"""The blocks of everything so far, at the end of each period of event time.

One clock takes the receipts. It gives each a period, the next one if its own has been reported, and
sends numbered orders to the blocks: file these pieces under these periods, and perhaps report. Each
block's ledger obeys them in turn, and keeps in state the sum of all that it has reported.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import TimerSpec, on_timer
from apache_beam.transforms.window import (
    GlobalWindow,
    GlobalWindows,
    IntervalWindow,
    TimestampedValue,
)
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp
from apache_beam.utils.windowed_value import PaneInfo, PaneInfoTiming, WindowedValue

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.engine.bundle_sketcher import METRICS_NAMESPACE
from beam_graphsketch.transforms.engine.message_routing import (
    KEYED_MESSAGE,
    MessageStream,
    to_messages,
)
from beam_graphsketch.transforms.engine.windowing import ticket_coder, timed_windowing
from beam_graphsketch.transforms.streaming.manifests import (
    KEYED_OUTPUT,
    added_up,
    bag,
    cell,
    encoded_pieces,
    rewrite,
    separated,
)

# Within a period, pieces are filed and added up after this many receipts or updates.
_MOST_RECEIPTS = 2**10
_MOST_UPDATES = 2**22
# A watermark that is within this many periods of the wall clock is taken to be live.
_LIVE_PERIODS = 1000
_FROM_BUNDLE, _ORDER = range(2)
_ON_TIME = PaneInfo(True, True, PaneInfoTiming.ON_TIME, 0, 0)


def by_period(
    sent: beam.PCollection[Any], template: Accumulator, blocks: int, idle_periods: int
) -> MessageStream:
    """`sent` is in fixed windows. A period is known by its end, in microseconds."""
    dated = (
        sent
        | "Date" >> beam.Map(_dated).with_output_types(KEYED_OUTPUT)
        | "Unwindow" >> beam.WindowInto(GlobalWindows())
    )
    pieces, receipts = separated(dated)
    clock = _Clock(sent.windowing, blocks, idle_periods, sent.is_bounded)
    orders = receipts | "Clock" >> beam.ParDo(clock).with_output_types(KEYED_OUTPUT)
    ledger = beam.ParDo(_Ledger(template, blocks)).with_output_types(KEYED_MESSAGE)
    return MessageStream(
        (pieces, orders) | beam.Flatten() | "Ledger" >> ledger, timed_windowing(sent)
    )


def _dated(keyed: Any, window: Any = beam.DoFn.WindowParam) -> Any:
    key, message = keyed
    if window.start <= MIN_TIMESTAMP + 1 or window.end >= GlobalWindow().max_timestamp():
        raise InputError(
            "the updates have no timestamps; to take them from a time column, use AtEventTime"
        )
    return key, (_FROM_BUNDLE, window.end.micros, *message)


def _last_moment(period: int) -> Timestamp:
    return Timestamp(micros=period - 1000)  # runners keep time in milliseconds


@dataclass
class _Diary:
    orders: int = 0
    closed: int | None = None
    """The last period that was reported, or passed over during a pause."""
    last_busy: int = 0
    busy: list[int] = field(default_factory=list)
    """The periods that have updates and have not been reported."""
    receipts: int = 0
    updates: int = 0
    late_updates: int = 0


class _Clock(beam.DoFn):
    _DIARY = cell("diary")
    _RECEIPTS = bag("receipts")
    _DUE = TimerSpec("due", TimeDomain.WATERMARK)
    _TIMER = beam.DoFn.TimerParam(_DUE)

    def __init__(
        self, windowing: beam.Windowing, blocks: int, idle_periods: int, is_bounded: bool
    ) -> None:
        self._length = windowing.windowfn.size.micros
        self._tickets = ticket_coder(windowing)
        self._blocks = blocks
        self._idle_periods = idle_periods
        self._is_bounded = is_bounded
        self._late_updates = Metrics.counter(METRICS_NAMESPACE, "late_updates")

    def process(
        self, keyed: Any, state: Any = _DIARY, receipts: Any = _RECEIPTS, timer: Any = _TIMER
    ) -> Any:
        diary = _Diary(*state.read() or ())
        _, period, name, counts, updates = keyed[1]
        if diary.closed is not None and period <= diary.closed:
            period = diary.closed + self._length
            diary.late_updates += updates
            self._late_updates.inc(updates)
        if period not in diary.busy:
            diary.busy = sorted([period, *diary.busy])
        receipts.add((name, period, counts))
        diary.receipts = diary.receipts + 1
        diary.updates = diary.updates + updates
        if diary.receipts >= _MOST_RECEIPTS or diary.updates >= _MOST_UPDATES:
            yield from self._orders(diary, receipts, None)
        self._save(diary, state, timer)

    @on_timer(_DUE)
    def report(
        self,
        now: Any = beam.DoFn.TimestampParam,
        state: Any = _DIARY,
        receipts: Any = _RECEIPTS,
        timer: Any = _TIMER,
    ) -> Any:
        diary = _Diary(*state.read())
        period = self._next_period(diary)
        if period is not None and _last_moment(period) <= now:
            diary.closed = period
            if diary.busy[:1] == [period]:
                diary.last_busy = period
                diary.busy = diary.busy[1:]
            if self._is_reported(diary, period):
                yield from self._orders(diary, receipts, period)
                diary.late_updates = 0
        self._save(diary, state, timer)

    def _next_period(self, diary: _Diary) -> int | None:
        """A timer cannot tell that a stream has ended, so it must not go on for ever.

        During a pause it keeps up with a live watermark, to know an update that is late.
        """
        if diary.closed is not None and (diary.busy or not self._is_bounded):
            period = diary.closed + self._length
            is_live = -2 < (time.time() * 1e6 - period) / self._length < _LIVE_PERIODS
            if self._is_reported(diary, period) or (is_live and not self._is_bounded):
                return period
        return diary.busy[0] if diary.busy else None

    def _is_reported(self, diary: _Diary, period: int) -> bool:
        return period - diary.last_busy <= self._idle_periods * self._length

    def _orders(self, diary: _Diary, receipts: Any, report: int | None) -> Iterator[Any]:
        """For each block: the order's number, what to file, and a period and ticket to report."""
        filings: list[list[tuple[int, int, int]]] = [[] for _ in range(self._blocks)]
        later = []
        for receipt in receipts.read():
            name, period, counts = receipt
            if report is not None and period > report:
                later.append(receipt)  # a report must not wait for pieces that it does not need
                continue
            for block, count in counts.items():
                filings[block].append((name, period, count))
        rewrite(receipts, later)
        reporting = None if report is None else (report, self._ticket(report, diary.late_updates))
        for block, filing in enumerate(filings):
            yield block, (_ORDER, report, diary.orders, filing, reporting)
        diary.orders = diary.orders + 1
        diary.receipts = len(later)
        diary.updates = 0

    def _ticket(self, period: int, late_updates: int) -> bytes:
        window = IntervalWindow(Timestamp(micros=period - self._length), Timestamp(micros=period))
        value = 0, {"late_updates": late_updates}
        return self._tickets.encode(WindowedValue(value, _last_moment(period), (window,), _ON_TIME))

    def _save(self, diary: _Diary, state: Any, timer: Any) -> None:
        state.write(tuple(vars(diary).values()))
        if (period := self._next_period(diary)) is not None:
            timer.set(_last_moment(period))


class _Ledger(beam.DoFn):
    _STATE = bag("orders"), bag("loose"), bag("filed"), bag("total"), cell("position")
    _DUE = TimerSpec("due", TimeDomain.WATERMARK)
    _TIMER = beam.DoFn.TimerParam(_DUE)

    def __init__(self, template: Accumulator, blocks: int) -> None:
        self._template = template
        self._blocks = blocks

    def process(
        self,
        keyed: Any,
        orders: Any = _STATE[0],
        loose: Any = _STATE[1],
        filed: Any = _STATE[2],
        total: Any = _STATE[3],
        position: Any = _STATE[4],
        timer: Any = _TIMER,
    ) -> Any:
        block, (kind, period, *message) = keyed
        (loose if kind == _FROM_BUNDLE else orders).add(message)
        if period is None:
            yield from self.catch_up(block, orders, loose, filed, total, position)
        else:
            # Waiting for the watermark lets a replay obey all its orders in one reading.
            timer.set(_last_moment(period), dynamic_timer_tag=str(period))

    @on_timer(_DUE)
    def catch_up(
        self,
        block: Any = beam.DoFn.KeyParam,
        orders: Any = _STATE[0],
        loose: Any = _STATE[1],
        filed: Any = _STATE[2],
        total: Any = _STATE[3],
        position: Any = _STATE[4],
    ) -> Any:
        books = _Books(self._template, orders, loose, filed, total, position)
        for period, ticket, sketch in books.catch_up():
            for envelope in to_messages(ticket, block, self._blocks, sketch):
                yield TimestampedValue(envelope, _last_moment(period))


@dataclass
class _Books:
    """A block's state. A piece is first loose, then filed under a period, then in the total."""

    template: Accumulator
    orders: Any
    loose: Any
    filed: Any
    total: Any
    position: Any
    """The next order's number, the filings whose pieces are not here yet, the bytes filed, and how
    many those were when they were last added up."""

    def catch_up(self) -> Iterator[tuple[int, bytes, Accumulator]]:
        """Obey the orders that can be obeyed. Yields each report's period, ticket and sketch."""
        number, missing, size, compact_size = self.position.read() or (0, [], 0, 0)
        orders = {order[0]: order for order in self.orders.read()}
        if number not in orders:
            return
        loose = defaultdict(list)
        for name, piece in self.loose.read():
            loose[name].append(piece)
        entries = []
        reports = []
        while number in orders:
            _, filings, report = orders[number]
            found, missing = _filed([*missing, *filings], loose)
            entries += found
            # A report waits for the pieces of its own period, but not for those of later ones.
            if report and any(period <= report[0] for _, period, _ in missing):
                orders[number] = number, [], report
                break
            reports += [report] if report else []
            del orders[number]
            number += 1
        rewrite(self.orders, orders.values())
        rewrite(self.loose, ((name, piece) for name, pieces in loose.items() for piece in pieces))

        size += sum(len(piece) for _, piece in entries)
        is_swollen = size > 2 * compact_size
        if reports or is_swollen:
            periods = defaultdict(list)
            for period, piece in (*self.filed.read(), *entries):
                periods[period].append(piece)
            self.filed.clear()
            yield from self._report(reports, periods)
            for period, pieces in periods.items():
                if is_swollen and len(pieces) > 1:
                    periods[period] = encoded_pieces(added_up(self.template, pieces))
            entries = [(period, piece) for period, pieces in periods.items() for piece in pieces]
            size = sum(len(piece) for _, piece in entries)
            compact_size = size if is_swollen else min(size, compact_size)
        for entry in entries:
            self.filed.add(entry)
        self.position.write((number, missing, size, compact_size))

    def _report(
        self, reports: list[tuple[int, bytes]], periods: dict[int, list[bytes]]
    ) -> Iterator[tuple[int, bytes, Accumulator]]:
        """Move each reported period's pieces out of `periods` and into the total."""
        if not reports:
            return
        total = added_up(self.template, self.total.read())
        waiting = len(periods)
        for period, ticket in reports:
            total.merge(added_up(self.template, periods.pop(period, ())))
            yield period, ticket, total.copy()
        if len(periods) < waiting:
            rewrite(self.total, encoded_pieces(total))


def _filed(filings: list[Any], loose: dict[int, list[bytes]]) -> tuple[list[Any], list[Any]]:
    """Take the pieces of each filing that are all there, with its period. And the other filings."""
    entries = []
    missing = []
    for name, period, count in filings:
        if len(loose.get(name, ())) == count:
            entries += [(period, piece) for piece in loose.pop(name)]
        else:
            missing.append((name, period, count))
    return entries, missing
