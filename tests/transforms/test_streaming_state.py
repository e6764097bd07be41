"""The stateful DoFns, driven by hand.

Messages may overtake each other, state must stay small, and a job must resume from the state that
version 0.1.0 (commit fab4818) wrote.
"""

import base64
import gzip
import inspect
import itertools
import json
import random
from collections import Counter, defaultdict
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.coders.coders import deserialize_coder, serialize_coder
from apache_beam.transforms import trigger
from apache_beam.transforms.userstate import BagStateSpec
from apache_beam.transforms.window import FixedWindows, IntervalWindow, Sessions
from apache_beam.utils.timestamp import MAX_TIMESTAMP, Timestamp
from apache_beam.utils.windowed_value import PANE_INFO_UNKNOWN, PaneInfoTiming

import beam_graphsketch as gs
from beam_graphsketch.algorithms.connectivity.components import components_of
from beam_graphsketch.algorithms.connectivity.distributed_boruvka import ForestDecoder
from beam_graphsketch.algorithms.framework.messages import ANSWER
from beam_graphsketch.sketches.serde import packing
from beam_graphsketch.transforms import set_semantics
from beam_graphsketch.transforms.beam_internals import declare_windowing
from beam_graphsketch.transforms.coders import MessageCoder, TableCoder
from beam_graphsketch.transforms.engine import message_routing
from beam_graphsketch.transforms.engine.pane_token import PaneTokenCoder
from beam_graphsketch.transforms.streaming import cumulative, multi_pane, single_pane
from beam_graphsketch.transforms.streaming.coordinator import BlockMessage, EmitRequest
from beam_graphsketch.transforms.streaming.manifests import BundleFragment, fragments_with_manifest
from tests.support.helpers import clique, exact_components

WINDOW = IntervalWindow(0, 10)
WINDOWING = beam.Windowing(FixedWindows(10))
PRIMITIVES = beam.coders.FastPrimitivesCoder()
SKETCH_TYPES = {"connectivity": gs.ConnectivitySketch, "cut": gs.CutSketch}


def assert_plain(value):
    """Beam would pickle any other type, with its module path."""
    assert type(value) in (int, str, bytes, type(None), tuple, list, dict), value
    if isinstance(value, tuple | list | dict):
        for item in value.items() if isinstance(value, dict) else value:
            assert_plain(item)


class State:
    """A bag or a value, which keeps what it is given as bytes."""

    def __init__(self, spec):
        self.items = []
        self.coder = spec.coder
        self.is_bag = isinstance(spec, BagStateSpec)

    def add(self, item):
        if self.coder == PRIMITIVES:
            assert_plain(item)
        self.items.append(self.coder.encode(item))

    def clear(self):
        self.items = []

    def write(self, item):
        self.clear()
        self.add(item)

    def read(self):
        values = map(self.coder.decode, self.items)
        return values if self.is_bag else next(values, None)


class Timer(dict):
    """The time in microseconds that each tag is set for."""

    def set(self, time, dynamic_timer_tag=""):
        self[dynamic_timer_tag] = time.micros


class Key:
    """One key of a stateful DoFn, with its state and timers by id."""

    def __init__(self, dofn):
        self.dofn = dofn
        self.states = {}
        self.timers = {}
        self._arguments_for("process")

    def _arguments_for(self, method):
        arguments = {}
        for name, parameter in inspect.signature(getattr(self.dofn, method)).parameters.items():
            if isinstance(parameter.default, beam.DoFn.StateParam):
                spec = parameter.default.state_spec
                arguments[name] = self.states.setdefault(spec.name, State(spec))
            elif isinstance(parameter.default, beam.DoFn.TimerParam):
                arguments[name] = self.timers.setdefault(parameter.default.timer_spec.name, Timer())
        return arguments

    def call(self, method, *arguments):
        return list(getattr(self.dofn, method)(*arguments, **self._arguments_for(method)) or ())

    def process(self, *elements):
        outputs = []
        for element in elements:
            if not isinstance(self.dofn, message_routing._GatherMessagesFn):
                assert_plain(element)
            outputs += self.call("process", element)
        return outputs

    def due(self, timer_id):
        return Timestamp(micros=self.timers[timer_id][""])

    def nbytes(self, *state_ids):
        chosen = (self.states[state_id] for state_id in state_ids or self.states)
        return sum(len(item) for state in chosen for item in state.items)

    def snapshot(self):
        state = {
            state_id: [base64.b64encode(item).decode() for item in state.items]
            for state_id, state in self.states.items()
        }
        return {"state": state, "timers": self.timers}

    def restored(self, snapshot):
        assert snapshot["state"].keys() == self.states.keys()
        assert snapshot["timers"].keys() == self.timers.keys()
        for state_id, items in snapshot["state"].items():
            self.states[state_id].items = list(map(base64.b64decode, items))
        for timer_id, tags in snapshot["timers"].items():
            self.timers[timer_id].update(tags)
        return self


def sketch_of(log, kind="connectivity"):
    sketch = SKETCH_TYPES[kind](representation="sketch")  # so that equal sums have equal bytes
    if log:
        sketch.update_batch(log)
    return sketch


def bytes_of(logs):
    return sketch_of(list(itertools.chain(*logs))).to_bytes()


def bundle_of(log, kind="connectivity"):
    """The only fragment and the manifest of a bundle."""
    (_, fragment), (_, manifest) = fragments_with_manifest({0: sketch_of(log, kind)})
    return fragment, manifest


def random_log(rng):
    return [(*pair, 1) for pair in rng.integers(0, 40, (200, 2)).tolist()]


def bytes_by_token(outputs):
    keyed_messages = (output.value for output in outputs)
    return {token: message.payload[0].to_bytes() for (token, _), message in keyed_messages}


def cumulative_keys():
    coordinator = cumulative._PeriodCoordinatorFn(WINDOWING, 1, 0, is_bounded=False)
    return Key(coordinator), Key(cumulative._CumulativeBlockFn(sketch_of([]), 1))


def in_period(record, number):
    """The record of a bundle in the period that ends after `10 * number` seconds."""
    return cumulative._tag_with_period((0, record), IntervalWindow(10 * number - 10, 10 * number))


def single_pane_parts(kind="connectivity"):
    block = Key(single_pane._MergeBlockFn(sketch_of([], kind), 1))
    return single_pane._SinglePaneCoordinator(WINDOWING, 1), block


def multi_pane_parts(windows, mode="ACCUMULATING", kind="connectivity"):
    firing = trigger.Repeatedly(trigger.AfterCount(1))
    windowing = beam.Windowing(windows, firing, getattr(trigger.AccumulationMode, mode))
    block = Key(multi_pane._BufferBlockFn(sketch_of([], kind), 1, windowing))
    return multi_pane._MultiPaneCoordinator(windowing, 1), block


def fragment_message(coordinator, fragment, window=WINDOW):
    return next(coordinator.key_fragment((0, fragment), window))


def request_for(coordinator, grouped, window=WINDOW):
    requests = coordinator.request((0, grouped), window, window.max_timestamp(), PANE_INFO_UNKNOWN)
    return next(requests)


@pytest.mark.parametrize("seed", range(10))
def test_a_cumulative_block_takes_fragments_and_commits_in_any_order(seed, monkeypatch):
    monkeypatch.setattr(cumulative, "_MANIFESTS_PER_COMMIT", 2)
    rng = random.Random(seed)
    coordinator, block = cumulative_keys()
    messages = []
    logs = defaultdict(list)
    expected = []
    for now in range(1, 6):
        for period in (now, rng.randint(1, 5), rng.randint(1, 5)):
            log = [(rng.randrange(9), rng.randrange(9), rng.choice([1, -1]))]
            fragment, manifest = bundle_of(log)
            messages.append(in_period(fragment, period))
            messages += coordinator.process(in_period(manifest, period))
            logs[max(period, now)] += log
        messages += coordinator.call("close_period", Timestamp(now * 10))
        so_far = [update for period in range(now + 1) for update in logs[period]]
        expected.append(sketch_of(so_far).to_bytes())

    outputs = []
    for message in rng.sample(messages, len(messages)):
        outputs += block.process(message)
        if rng.random() < 0.3:
            outputs += block.call("catch_up", 0)
    outputs += block.call("catch_up", 0)
    assert list(bytes_by_token(outputs).values()) == expected
    assert len(outputs) == 5
    assert block.nbytes("orders", "loose", "filed") == 0  # all but the total and the progress


def test_a_report_does_not_wait_for_a_fragment_of_a_later_period(monkeypatch):
    monkeypatch.setattr(cumulative, "_MANIFESTS_PER_COMMIT", 2)
    coordinator, block = cumulative_keys()
    fragment, manifest = bundle_of([(1, 2, 1)])
    _, later_manifest = bundle_of([(2, 3, 1)])
    commits = coordinator.process(in_period(manifest, 1), in_period(later_manifest, 2))
    commits += coordinator.call("close_period", Timestamp(10))
    block.process(in_period(fragment, 1), *commits)
    (report,) = block.call("catch_up", 0)
    _, message = report.value
    assert message.payload[0].components().to_dict() == {1: 1, 2: 1}


def test_a_paused_coordinator_follows_a_live_watermark_and_stops_at_the_end(monkeypatch):
    monkeypatch.setattr(cumulative.time, "time", lambda: 100)
    coordinator, _ = cumulative_keys()

    def periods_reported_by(watermark):
        commits = []
        timer = coordinator.timers["ts-due"]
        while timer and timer[""] <= watermark * 10**6:
            commits += coordinator.call("close_period", Timestamp(micros=timer.pop("")))
        return [cumulative._PeriodMessage.from_stored(one).period // 10**7 for _, one in commits]

    coordinator.process(in_period(bundle_of([(1, 2, 1)])[1], 1))
    assert periods_reported_by(100) == [1]
    coordinator.process(in_period(bundle_of([(1, 2, -1)])[1], 10))
    assert periods_reported_by(10**9) == [11]


def test_state_stays_the_size_of_a_sketch_within_one_long_period(monkeypatch):
    monkeypatch.setattr(cumulative, "_MANIFESTS_PER_COMMIT", 4)
    rng = np.random.default_rng(0)
    coordinator, block = cumulative_keys()
    traffic = 0
    peak = 0
    for _ in range(200):
        fragment, manifest = bundle_of(random_log(rng))
        commits = coordinator.process(in_period(manifest, 1))
        assert block.process(in_period(fragment, 1), *commits) == []
        traffic += len(BundleFragment(*fragment).data)
        peak = max(peak, block.nbytes() + coordinator.nbytes())
    assert peak < traffic / 20


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("mode", ["ACCUMULATING", "DISCARDING"])
def test_a_multi_pane_block_takes_fragments_and_requests_in_any_order(mode, seed):
    coordinator, block = multi_pane_parts(FixedWindows(10), mode)
    log = [(vertex, vertex + 1, 1) for vertex in range(5)]
    fragments, manifests = zip(*(bundle_of([update]) for update in log), strict=True)
    spans = [slice(0 if mode == "ACCUMULATING" else a, b) for a, b in ((0, 1), (1, 3), (3, 4))]
    requests = [request_for(coordinator, manifests[span]) for span in spans]
    messages = requests + [fragment_message(coordinator, fragment) for fragment in fragments]
    random.Random(seed).shuffle(messages)
    outputs = block.process(*messages)
    assert len(outputs) == 3
    assert bytes_by_token(outputs) == {
        EmitRequest(*BlockMessage(*request).body).token: sketch_of(log[span]).to_bytes()
        for (_, request), span in zip(requests, spans, strict=True)
    }
    # The last fragment was too late for any pane.
    assert block.nbytes() > 0
    block.call("expire", block.due("ts-expiry"))
    assert block.nbytes() == 0


@pytest.mark.parametrize("overtaking", [0, 5, 1000])
def test_a_single_pane_block_adds_up_what_is_confirmed(overtaking):
    coordinator, block = single_pane_parts()
    rng = np.random.default_rng(0)
    logs = [random_log(rng) for _ in range(201)]
    fragments, manifests = zip(*map(bundle_of, logs), strict=True)
    messages = []
    for index, fragment in enumerate(fragments):  # The last one is too late.
        messages.append(fragment_message(coordinator, fragment))
        if index % 4 == 3:
            messages += coordinator.confirm((0, manifests[index - 3 : index + 1]), WINDOW)
    _, counts = coordinator.count((0, manifests[:200]))
    messages.append(request_for(coordinator, [counts]))

    outputs = []
    peak = 0
    for index in np.argsort(np.arange(len(messages)) + overtaking * rng.random(len(messages))):
        outputs += block.process(messages[index])
        peak = max(peak, block.nbytes())
    assert len(outputs) == 1
    assert list(bytes_by_token(outputs).values()) == [bytes_of(logs[:200])]
    assert overtaking > 5 or peak < sum(len(data) for _, data in fragments) / 10
    block.call("expire")
    assert block.nbytes() == 0


def test_windows_with_the_same_end_have_different_keys():
    coordinator, _ = multi_pane_parts(FixedWindows(10), "DISCARDING")
    keys = {fragment_message(coordinator, None, IntervalWindow(start, 20))[0] for start in (0, 10)}
    assert len(keys) == 2


def test_old_sessions_are_deleted_but_not_what_a_request_waits_for():
    coordinator, block = multi_pane_parts(Sessions(5))
    windows = [IntervalWindow(0, 5), IntervalWindow(10, 15), IntervalWindow(10, 15)]
    log = [(1, 2, 1), (3, 4, 1), (4, 5, 1)]
    fragments, manifests = zip(*(bundle_of([update]) for update in log), strict=True)
    messages = [
        fragment_message(coordinator, fragment, window)
        for fragment, window in zip(fragments, windows, strict=True)
    ]
    block.process(*messages[:2], *coordinator.clean_up(None, windows[0]))
    block.call("expire", block.due("ts-expiry"))
    kept = [bundle_id for bundle_id, *_ in block.states["pieces"].read()]
    assert kept == [BundleFragment(*fragments[1]).bundle_id]

    assert block.process(request_for(coordinator, manifests[1:], windows[1])) == []
    block.call("expire", MAX_TIMESTAMP)
    outputs = block.process(messages[2])
    assert list(bytes_by_token(outputs).values()) == [sketch_of(log[1:]).to_bytes()]


def test_a_beam_that_ignores_a_declared_windowing_is_refused():
    class Collection:
        windowing = beam.Windowing(Sessions(5))

    with pytest.raises(RuntimeError, match="cannot set a collection's windowing"):
        declare_windowing(Collection(), WINDOWING)


# The remaining tests resume from a file that must never be written anew. It was made by driving the
# DoFns of commit fab4818 as above, and stopping them in mid-run. Each case holds, in base 64:
#
#   state, timers   every state cell and timer of a key, by id
#   history         the elements and timer firings that led to that state
#   in_flight       elements that had been sent to the key, and had not arrived
#   manifests, counts, grouped   values that waited in a GroupByKey
STORED_PATH = Path(__file__).parents[1] / "stored" / "streaming_state.v1.json.gz"
STORED = json.loads(gzip.decompress(STORED_PATH.read_bytes()))
BUNDLES = [
    [(0, 1, 1), (0, 2, 2)],
    *([(at, at + 1, 1), (at, at + 2, 2), (at - 1, at, -1)] for at in range(1, 7)),
]
"""The logs of the stored bundles, of which each deletes an edge of the previous one."""
CLIQUES = [
    *(update for start in range(0, 48, 12) for update in clique(range(start, start + 12))),
    *[(0, 12, 1), (13, 24, 1), (25, 36, 1), (50, 51, 1)],
]
"""The graph in the stored messages of `ForestDecoder`."""


def decoded(items, coder=PRIMITIVES):
    return [coder.decode(base64.b64decode(item)) for item in items]


def assert_is_the_graph_of(subgraph, logs):
    """These graphs are too sparse to shrink, so a sparsifier must hold exactly their edges."""
    counts = Counter()
    for src, dst, delta in itertools.chain(*logs):
        counts[src, dst] += delta
    edges = [(row["src"], row["dst"], row["weight"]) for row in subgraph.table.to_pylist()]
    assert sorted(edges) == sorted((*edge, count) for edge, count in counts.items() if count)


def assert_is_the_sum_of(data, logs, kind):
    """Version 1 of a CutSketch listed other heavy edges, so its sum has other bytes than today."""
    if kind == "connectivity":
        assert data == bytes_of(logs)
        return
    sketch = gs.CutSketch.from_bytes(data)
    assert sketch.stats() == sketch_of(list(itertools.chain(*logs)), kind).stats()
    assert_is_the_graph_of(sketch.sparsifier(), logs)


def only_pane(outputs):
    """The token and the sketch's bytes of the one message in `outputs`."""
    assert len(outputs) == 1
    ((token, data),) = bytes_by_token(outputs).items()
    return PaneTokenCoder(WINDOWING).decode(token), data


def test_the_stored_state_covers_every_cell_and_an_older_format():
    filled = defaultdict(bool)
    for name, case in STORED.items():
        roles = [role for role in ("block", "coordinator") if role in case]
        snapshots = [(name.split("/")[0], case[role]) for role in roles]
        snapshots += [(key["step"], key) for key in case.get("keys", ())]
        for owner, snapshot in snapshots:
            for state_id, items in snapshot["state"].items():
                filled[owner, state_id] |= bool(items)
    assert len(filled) == 5 + 2 + 7 + 5 * 2
    assert all(filled.values())
    (old,) = decoded(STORED["single pane/cut/open"]["block"]["state"]["sum"])
    assert old.startswith(b"GSCS\x01")
    assert not sketch_of(BUNDLES[0], "cut").encode().startswith(b"GSCS\x01")


@pytest.mark.parametrize("kind", SKETCH_TYPES)
def test_an_open_window_resumes(kind):
    case = STORED[f"single pane/{kind}/open"]
    coordinator, block = single_pane_parts(kind)
    block.restored(case["block"])
    (in_flight,) = decoded(case["in_flight"])
    fragment, manifest = bundle_of(BUNDLES[4], kind)
    batch = (0, [*decoded(case["manifests"]), manifest])
    _, counts = coordinator.count(batch)
    request = request_for(coordinator, [*decoded(case["counts"]), counts])
    assert request[0] == in_flight[0], "the key has changed"
    messages = [fragment_message(coordinator, fragment), *coordinator.confirm(batch, WINDOW)]
    _, data = only_pane(block.process(*messages, in_flight, request))
    assert_is_the_sum_of(data, BUNDLES[:5], kind)
    assert block.nbytes() == 0


def test_a_window_that_has_fired_resumes():
    case = STORED["single pane/connectivity/closed"]
    _, block = single_pane_parts()
    token, data = only_pane(block.restored(case["block"]).process(*decoded(case["in_flight"])))
    assert (token.window, token.pane_info.timing) == (WINDOW, PaneInfoTiming.ON_TIME)
    assert data == bytes_of(BUNDLES[:4])
    assert block.nbytes() == 0


@pytest.mark.parametrize(
    ("kind", "windows"), [("connectivity", "fixed"), ("connectivity", "sessions"), ("cut", "fixed")]
)
def test_accumulating_panes_resume(kind, windows):
    case = STORED[f"multi pane/{kind}/{windows}"]
    window_fn = FixedWindows(10) if windows == "fixed" else Sessions(10)
    coordinator, block = multi_pane_parts(window_fn, kind=kind)
    in_flight = decoded(case["in_flight"])
    token, data = only_pane(block.restored(case["block"]).process(*in_flight))
    assert (token.window, token.pane_info.timing) == (WINDOW, PaneInfoTiming.EARLY)
    assert_is_the_sum_of(data, BUNDLES[:3], kind)

    fragment, manifest = bundle_of(BUNDLES[3], kind)
    request = request_for(coordinator, [*decoded(case["manifests"]), manifest])
    assert request[0] == in_flight[0][0], "the key has changed"
    _, data = only_pane(block.process(request, fragment_message(coordinator, fragment)))
    assert_is_the_sum_of(data, BUNDLES[:4], kind)
    block.call("expire", block.due("ts-expiry"))
    assert block.nbytes() == 0


def test_running_results_resume():
    """Period 1 is reported, and period 2 waits for a fragment. Bundle 5 was late for period 1."""
    case = STORED["cumulative"]
    coordinator, block = cumulative_keys()
    coordinator.restored(case["coordinator"])
    block.restored(case["block"])
    assert block.call("catch_up", 0) == []
    block.process(*decoded(case["in_flight"]))
    token, data = only_pane(block.call("catch_up", 0))
    assert (token.window, token.summary) == (IntervalWindow(10, 20), {"late_updates": 0})
    assert data == bytes_of(BUNDLES[index] for index in (0, 1, 2, 4))

    fragment, manifest = bundle_of(BUNDLES[6])
    commits = coordinator.process(in_period(manifest, 3))
    commits += coordinator.call("close_period", coordinator.due("ts-due"))
    block.process(in_period(fragment, 3), *commits)
    token, data = only_pane(block.call("catch_up", 0))
    assert (token.window, token.summary) == (IntervalWindow(20, 30), {"late_updates": 3})
    assert data == bytes_of(BUNDLES)


@pytest.mark.parametrize(
    ("name", "role", "make_key"),
    [
        ("single pane/connectivity/open", "block", lambda: single_pane_parts()[1]),
        ("single pane/connectivity/closed", "block", lambda: single_pane_parts()[1]),
        ("multi pane/connectivity/fixed", "block", lambda: multi_pane_parts(FixedWindows(10))[1]),
        ("multi pane/connectivity/sessions", "block", lambda: multi_pane_parts(Sessions(10))[1]),
        ("cumulative", "coordinator", lambda: cumulative_keys()[0]),
        ("cumulative", "block", lambda: cumulative_keys()[1]),
    ],
)
def test_the_same_elements_give_the_stored_state(name, role, make_key, monkeypatch):
    monkeypatch.setattr(cumulative, "_MANIFESTS_PER_COMMIT", 2)
    # The stored sketches have format version 1, in which keys are one plain array.
    monkeypatch.setattr(gs.ConnectivitySketch, "VERSION", 1)
    monkeypatch.setattr(packing, "pack_keys", lambda keys, _salt: [keys])
    stored = STORED[name][role]
    key = make_key()
    for event, value in stored["history"]:
        if event == "element":
            key.process(*decoded([value]))
        elif role == "coordinator":
            key.call("close_period", Timestamp(micros=value))
        else:
            key.call("catch_up", value)
    assert key.snapshot() == {"state": stored["state"], "timers": stored["timers"]}


def resumed_result(case, decoder):
    """Restores the keys of a decoder's steps, delivers all messages, and returns the result."""
    steps = {step.name: step.run for step in decoder.steps}
    keys = {}

    def key_of(step, number):
        return keys.setdefault((step, number), Key(message_routing._GatherMessagesFn(steps[step])))

    for stored in case["keys"]:
        key_of(stored["step"], stored["key"]).restored(stored)
    coder = beam.coders.registry.get_coder(message_routing.KEYED_MESSAGE)
    queue = decoded(case["in_flight"], coder)
    answers = []
    while queue:
        address, message = queue.pop()
        if message.step == ANSWER:
            answers.append((address, message))
        else:
            queue += key_of(message.step, message.key).process((address, message))
    assert sum(key.nbytes() for key in keys.values()) == 0
    (((token, _), message),) = answers
    assert PaneTokenCoder(WINDOWING).decode(token).window == WINDOW
    return message.payload[0]


@pytest.mark.parametrize("step", ["join", "relabel", "add up", "finish"])
def test_a_decoder_resumes_at_any_step(step):
    result = resumed_result(STORED[f"gather/{step}"], ForestDecoder(components_of, "error", 1))
    assert result.to_dict() == exact_components(CLIQUES)


def test_a_decoder_resumes_from_fragments_in_an_older_format():
    chain = gs.CutSparsifier(method="simple", representation="sketch")._chain()
    assert_is_the_graph_of(resumed_result(STORED["gather/decode"], chain), BUNDLES)


def test_set_semantics_resumes():
    """It has no state cell, but tables wait in its GroupByKey.

    The stored log inserts (1, 2) and (3, 4) at time 1, deletes (1, 2) at 2 and inserts (2, 3) at 5.
    """
    groups = defaultdict(list)
    for partition, data in STORED["set semantics"]["grouped"]:
        groups[partition] += decoded([data], TableCoder())
    later = pa.table({"src": [3, 4, 4], "dst": [2, 3, 5], "delta": [-1, -1, 1], "time": [4, 4, 4]})
    for partition, table in set_semantics._partition(later, 0, False):
        groups[partition].append(table)
    tables = [table for group in groups.items() for table in set_semantics._final_updates(group)]
    rows = [row for table in tables for row in table.to_pylist()]
    deltas = sorted((*sorted([row["src"], row["dst"]]), row["delta"]) for row in rows)
    assert deltas == [(1, 2, 0), (2, 3, 1), (3, 4, 0), (4, 5, 1)]


def test_the_message_coder_keeps_its_identity_in_a_job_graph():
    stored = base64.b64decode(STORED["message coder"]["pickled"])
    assert type(deserialize_coder(stored)) is MessageCoder
    assert serialize_coder(MessageCoder()) == stored
