"""The stateful steps, driven by hand: messages overtake each other, and state must stay small."""

import inspect
import random
from collections import defaultdict

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.transforms import trigger
from apache_beam.transforms.core import _StateDoFnParam, _TimerDoFnParam
from apache_beam.transforms.window import FixedWindows, IntervalWindow, Sessions
from apache_beam.utils.timestamp import MAX_TIMESTAMP, Timestamp
from apache_beam.utils.windowed_value import PANE_INFO_UNKNOWN

import beam_graphsketch as gs
from beam_graphsketch.transforms.streaming import cumulative, multi_pane, single_pane
from beam_graphsketch.transforms.streaming.manifests import with_receipt
from tests.support.helpers import sketch_of

SKETCHED = {"representation": "sketch"}  # so that equal sums have equal bytes


class State:
    """A bag, a value or a timer, which keeps what it is given as bytes."""

    coder = beam.coders.FastPrimitivesCoder()

    def __init__(self, is_bag):
        self.items, self.is_bag = [], is_bag

    def add(self, item):
        self.items.append(self.coder.encode(item))

    def clear(self):
        self.items = []

    def write(self, item):
        self.items = [self.coder.encode(item)]

    def set(self, time, dynamic_timer_tag=""):
        self.write(time.micros)

    def read(self):
        values = map(self.coder.decode, self.items)
        return values if self.is_bag else next(values, None)


class Key:
    """One key of a stateful DoFn."""

    def __init__(self, dofn):
        self.dofn, self.states = dofn, {}

    def call(self, method, *arguments):
        states = {}
        for name, parameter in inspect.signature(getattr(self.dofn, method)).parameters.items():
            if isinstance(param := parameter.default, _StateDoFnParam | _TimerDoFnParam):
                is_bag = "Bag" in type(getattr(param, "state_spec", None)).__name__
                key = param.param_id.rpartition("(")[2].strip(")")
                states[name] = self.states.setdefault(key, State(is_bag))
        return list(getattr(self.dofn, method)(*arguments, **states) or ())

    def nbytes(self, *names):
        chosen = (state for name, state in self.states.items() if name in names or not names)
        return sum(len(item) for state in chosen for item in state.items)


def sent(log):
    """The one piece and the receipt of a bundle."""
    (_, piece), (_, receipt) = with_receipt({0: sketch_of(log, **SKETCHED)})
    return piece, receipt


def bytes_by_ticket(outputs):
    return {one.value[0][0]: one.value[1].content[0].to_bytes() for one in outputs}


def clock_and_ledger():
    clock = cumulative._Clock(beam.Windowing(FixedWindows(10)), 1, 0, is_bounded=False)
    return Key(clock), Key(cumulative._Ledger(gs.ConnectivitySketch(**SKETCHED), 1))


def dated(message, period):
    return 0, (cumulative._FROM_BUNDLE, period * 10**7, *message)


@pytest.mark.parametrize("seed", range(10))
def test_a_ledger_takes_pieces_and_orders_in_any_order(seed, monkeypatch):
    monkeypatch.setattr(cumulative, "_MOST_RECEIPTS", 2)
    rng, (clock, ledger) = random.Random(seed), clock_and_ledger()
    messages, logs, expected = [], defaultdict(list), []
    for now in range(1, 6):
        for period in (now, rng.randint(1, 5), rng.randint(1, 5)):
            log = [(rng.randrange(9), rng.randrange(9), rng.choice([1, -1]))]
            piece, receipt = sent(log)
            messages += [dated(piece, period), *clock.call("process", dated(receipt, period))]
            logs[max(period, now)] += log
        messages += clock.call("report", Timestamp(now * 10))
        so_far = [update for period in range(now + 1) for update in logs[period]]
        expected.append(sketch_of(so_far, **SKETCHED).to_bytes())

    outputs = []
    for message in rng.sample(messages, len(messages)):
        outputs += ledger.call("process", message)
        if rng.random() < 0.3:
            outputs += ledger.call("catch_up", 0)
    outputs += ledger.call("catch_up", 0)
    assert list(bytes_by_ticket(outputs).values()) == expected
    assert len(outputs) == 5
    assert ledger.nbytes("orders", "loose", "filed") == 0


def test_a_report_does_not_wait_for_a_piece_of_a_later_period(monkeypatch):
    monkeypatch.setattr(cumulative, "_MOST_RECEIPTS", 2)
    (clock, ledger), (now, later) = clock_and_ledger(), (sent([(1, 2, 1)]), sent([(2, 3, 1)]))
    orders = clock.call("process", dated(now[1], 1)) + clock.call("process", dated(later[1], 2))
    for message in (dated(now[0], 1), *orders, *clock.call("report", Timestamp(10))):
        ledger.call("process", message)
    (report,) = ledger.call("catch_up", 0)
    assert report.value[1].content[0].components().to_dict() == {1: 1, 2: 1}


def test_a_paused_clock_keeps_up_with_a_live_watermark_and_stops_at_the_end(monkeypatch):
    monkeypatch.setattr(cumulative.time, "time", lambda: 100)
    clock, _ = clock_and_ledger()

    def advance(watermark):
        orders, timer = [], clock.states["ts-due"]
        while (due := timer.read()) is not None and due <= watermark * 10**6:
            timer.clear()
            orders += clock.call("report", Timestamp(micros=due))
        return [order[1] // 10**7 for _, order in orders]

    clock.call("process", dated(sent([(1, 2, 1)])[1], 1))
    assert advance(100) == [1]
    clock.call("process", dated(sent([(1, 2, -1)])[1], 10))
    assert advance(10**9) == [11]


def test_state_stays_the_size_of_a_sketch_within_one_long_period(monkeypatch):
    monkeypatch.setattr(cumulative, "_MOST_RECEIPTS", 4)
    rng, (clock, ledger), traffic, most = np.random.default_rng(0), clock_and_ledger(), 0, 0
    for _ in range(200):
        piece, receipt = sent([(*pair, 1) for pair in rng.integers(0, 40, (200, 2)).tolist()])
        for message in (dated(piece, 1), *clock.call("process", dated(receipt, 1))):
            assert ledger.call("process", message) == []
        traffic, most = traffic + len(piece[1]), max(most, ledger.nbytes() + clock.nbytes())
    assert most < traffic / 20


def shelf_and_clerk(windows, mode):
    windowing = beam.Windowing(windows, trigger.Repeatedly(trigger.AfterCount(1)), mode)
    shelf = multi_pane._Shelf(gs.ConnectivitySketch(**SKETCHED), 1, windowing)
    return Key(shelf), multi_pane._Clerk(windowing, 1)


def call_for(clerk, receipts, window):
    return next(clerk.call((0, receipts), window, window.max_timestamp(), PANE_INFO_UNKNOWN))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("mode", ["ACCUMULATING", "DISCARDING"])
def test_a_shelf_takes_pieces_and_calls_in_any_order(mode, seed):
    shelf, clerk = shelf_and_clerk(FixedWindows(10), getattr(trigger.AccumulationMode, mode))
    window, log = IntervalWindow(0, 10), [(at, at + 1, 1) for at in range(5)]
    pieces, receipts = zip(*(sent([update]) for update in log), strict=True)
    spans = [slice(0 if mode == "ACCUMULATING" else a, b) for a, b in ((0, 1), (1, 3), (3, 4))]
    calls = [call_for(clerk, receipts[span], window) for span in spans]
    messages = calls + [next(clerk.shelve((0, piece), window)) for piece in pieces]
    random.Random(seed).shuffle(messages)
    outputs = [output for message in messages for output in shelf.call("process", message)]
    assert len(outputs) == 3
    assert bytes_by_ticket(outputs) == {
        call[1][2][0]: sketch_of(log[span], **SKETCHED).to_bytes()
        for call, span in zip(calls, spans, strict=True)
    }
    # The last piece was too late for any pane.
    assert shelf.nbytes("pieces") > 0
    shelf.call("expire", Timestamp(micros=shelf.states["ts-expiry"].read()))
    assert shelf.nbytes("pieces", "calls") == 0


@pytest.mark.parametrize("overtaking", [0, 5, 1000])
def test_a_shelf_adds_up_what_is_confirmed(overtaking):
    shelf = Key(single_pane._Shelf(gs.ConnectivitySketch(**SKETCHED), 1))
    clerk = single_pane._Clerk(beam.Windowing(FixedWindows(10)), 1)
    window, rng = IntervalWindow(0, 10), np.random.default_rng(0)
    logs = [[(*pair, 1) for pair in rng.integers(0, 40, (200, 2)).tolist()] for _ in range(201)]
    pieces, receipts = zip(*map(sent, logs), strict=True)
    messages = []
    for at, piece in enumerate(pieces):  # the last is too late
        messages += clerk.shelve((0, piece), window)
        messages += clerk.confirm((0, receipts[at - 3 : at + 1]), window) if at % 4 == 3 else []
    messages.append(call_for(clerk, [clerk.count((0, receipts[:200]))[1]], window))

    outputs, most = [], 0
    for at in np.argsort(np.arange(len(messages)) + overtaking * rng.random(len(messages))):
        outputs += shelf.call("process", messages[at])
        most = max(most, shelf.nbytes())
    whole = sketch_of([update for log in logs[:200] for update in log], **SKETCHED)
    assert [output.value[1].content[0].to_bytes() for output in outputs] == [whole.to_bytes()]
    assert overtaking > 5 or most < sum(len(data) for _, data in pieces) / 10
    shelf.call("expire")
    assert shelf.nbytes() == shelf.nbytes("ts-expiry")


def test_windows_with_one_end_have_their_own_shelves():
    _, clerk = shelf_and_clerk(FixedWindows(10), trigger.AccumulationMode.DISCARDING)
    keys = {next(clerk.shelve((0, None), IntervalWindow(start, 20)))[0] for start in (0, 10)}
    assert len(keys) == 2


def test_a_shelf_clears_old_sessions_but_not_what_a_call_waits_for():
    shelf, clerk = shelf_and_clerk(Sessions(5), trigger.AccumulationMode.ACCUMULATING)
    windows = [IntervalWindow(0, 5), IntervalWindow(10, 15), IntervalWindow(10, 15)]
    log = [(1, 2, 1), (3, 4, 1), (4, 5, 1)]
    pieces, receipts = zip(*(sent([update]) for update in log), strict=True)
    shelved = [next(clerk.shelve((0, a), b)) for a, b in zip(pieces, windows, strict=True)]
    for message in (*shelved[:2], next(clerk.clear(None, windows[0]))):
        shelf.call("process", message)
    shelf.call("expire", Timestamp(micros=shelf.states["ts-expiry"].read()))
    assert [name for name, *_ in shelf.states["pieces"].read()] == [pieces[1][0]]

    assert shelf.call("process", call_for(clerk, receipts[1:], windows[1])) == []
    shelf.call("expire", MAX_TIMESTAMP)
    outputs = shelf.call("process", shelved[2])
    assert list(bytes_by_ticket(outputs).values()) == [sketch_of(log[1:], **SKETCHED).to_bytes()]
