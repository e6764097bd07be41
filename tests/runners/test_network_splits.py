import json

import apache_beam as beam

import beam_graphsketch as gs
from pipelines import network_splits
from tests.runners.streams import bounded, in_order, stream_of
from tests.support.helpers import collect


def link(src, dst, state):
    return json.dumps({"src": src, "dst": dst, "state": state}).encode()


def test_splits_and_rejoins_are_reported_in_their_periods(batch, streaming, tmp_path):
    timed = [(1, link("a", "b", "up")), (2, link("b", "c", "up")), (3, link("c", 7, "up"))]
    timed += [(11, link("c", "b", "down")), (12, b"{"), (13, link("x", "y", "up"))]
    timed += [(21, link("x", "y", "down")), (22, link("y", "x", "up")), (95, link("a", 7, "up"))]

    # In this process only a batch will do: the runner for streams lets the watermark pass timers.
    source = stream_of(*in_order(timed)) if batch else bounded(timed)

    def build(p):
        events = network_splits.events_of(p | source, 10, idle_periods=0, blocks=2)
        return events | gs.WriteTable(tmp_path / "event.jsonl")

    collect(build, *(streaming if batch else ()))
    assert {path.name: json.loads(path.read_text()) for path in tmp_path.iterdir()} == {
        "event-19700101T000010Z-19700101T000020Z.jsonl": {
            "event": "split",
            "before": ["7"],
            "after": ["7", "a"],
        },
        "event-19700101T000130Z-19700101T000140Z.jsonl": {
            "event": "rejoined",
            "before": ["7", "a"],
            "after": ["7"],
        },
    }


def test_a_watched_folder_gives_its_lines(batch, tmp_path):
    (tmp_path / "1.jsonl").write_bytes(link("a", "b", "up") + b"\r\n\n" + link("a", "b", "down"))
    words = ["--folder", str(tmp_path / "*.jsonl"), "--output", "x.jsonl", "--stop-after", "5"]
    arguments, _ = network_splits.parse(words)
    parsing = beam.FlatMap(network_splits.updates_of)
    updates = collect(lambda p: network_splits.messages_of(p, arguments) | parsing, *batch)
    assert sorted(updates) == [gs.EdgeUpdate("a", "b", -1), gs.EdgeUpdate("a", "b", 1)]
