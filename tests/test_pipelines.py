import json
import random
from collections import Counter

import pytest

import beam_graphsketch as gs
from pipelines import change_rows, communities, flow_log_groups, fold_day


def write_flow_log(path, flows):
    tuples = [f"1700000000000,{a},{b},40000,443,6,O,{state},NX,0,0,0,0" for a, b, state in flows]
    record = {"flowRecords": {"flows": [{"flowGroups": [{"rule": "any", "flowTuples": tuples}]}]}}
    path.write_text(json.dumps({"records": [record]}))


def groups(folder, *flags):
    flow_log_groups.main([str(folder / "*.json"), "--output", str(folder / "out.jsonl"), *flags])
    rows = map(json.loads, (folder / "out.jsonl").read_text().splitlines())
    return {row["host"]: row["group"] for row in rows}


def test_flow_logs_give_the_groups_of_open_connections(tmp_path):
    a, b, c, d = (f"10.0.0.{last}" for last in range(1, 5))
    write_flow_log(tmp_path / "1.json", [(a, b, "B"), (a, b, "B"), (b, c, "B"), (a, d, "D")])
    write_flow_log(
        tmp_path / "2.json",
        [(a, b, "E"), (b, c, "C"), (b, c, "E"), (c, "2001:DB8::1", "B"), ("2001:db8:0::1", d, "B")],
    )
    assert groups(tmp_path, "--runner=FnApiRunner") == {a: a, b: a, c: c, d: c, "2001:db8::1": c}


def test_a_connection_older_than_the_logs(tmp_path):
    write_flow_log(tmp_path / "1.json", [("10.0.0.1", "10.0.0.2", "E")])
    with pytest.raises(gs.NegativeMultiplicityError, match=r"10\.0\.0\.2"):
        groups(tmp_path)
    assert len(set(groups(tmp_path, "--negative", "ignore").values())) == 2


def test_another_kind_of_file_is_named(tmp_path):
    write_flow_log(tmp_path / "1.json", [("printer", "10.0.0.2", "B")])
    with pytest.raises(gs.InputError, match=r"1\.json is not a flow log.*printer"):
        groups(tmp_path)


def change(position, op, before=None, after=None):
    before, after = (
        row and dict(zip(("payer", "payee"), row, strict=True)) for row in (before, after)
    )
    return {"before": before, "after": after, "op": op, "source": {"lsn": position}}


def updates_from_changes(folder, events, *flags):
    (folder / "changes.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    output = folder / "log.jsonl"
    arguments = ["--src", "payer", "--dst", "payee", "--output", str(output)]
    change_rows.main([str(folder / "changes.jsonl"), *arguments, *flags])
    return sorted(tuple(json.loads(line).values()) for line in output.read_text().splitlines())


def test_change_rows_become_updates(tmp_path):
    moved = change(3, "u", ("b", "c"), ("b", "d"))
    events = [
        change(1, "r", None, ("a", "b")),
        {"schema": {}, "payload": change(2, "c", None, ("b", "c"))},
        moved,
        moved | {"ts_ms": 99, "after": {"payee": "d", "payer": "b"}},
        change(4, "u", ("b", "d"), ("b", "d")),
        change(5, "d", ("a", "b")),
        None,
        change(6, "c", None, ("e", None)),
    ]
    assert updates_from_changes(tmp_path, events) == [
        ("a", "b", -1),
        ("a", "b", 1),
        ("b", "c", -1),
        ("b", "c", 1),
        ("b", "d", 1),
        ("e", "e", 0),
    ]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (change(1, "u", None, ("a", "b")), "image 'before' does not have"),
        (change(1, "t"), "op 't' does not list the rows"),
        (change(1, "c", None, (1.5, 2)), "not integers or text"),
        (change(None, "c", None, (1, 2)), "no place in the log"),
        ([1], "in the change event"),
    ],
)
def test_a_change_that_cannot_be_undone_is_refused(event, message, tmp_path):
    with pytest.raises(gs.InputError, match=rf"changes\.jsonl: .*{message}"):
        updates_from_changes(tmp_path, [event])
    assert not (tmp_path / "log.jsonl").exists()


SOURCES = {
    "postgresql": lambda at, _: {"lsn": at},
    "mysql": lambda at, _: {"file": f"bin.{at // 7 + 999_998}", "pos": at % 7 + 4, "row": 0},
    "sqlserver": lambda at, is_read: {
        "commit_lsn": f"00000027:{at:08x}:0003",
        "change_lsn": None if is_read else f"00000027:{at:08x}:0002",
    },
    "oracle": lambda at, _: {"scn": str(at + 95)},
}


class Table:
    """A table whose rows are the exact answer, with the events that a connector sends of it."""

    def __init__(self, name, connector="postgresql", has_clock=True):
        self.name = name
        self.connector = connector
        self.has_clock = has_clock
        self.position = 1
        self.rows = {key: (f"{name} {key % 4}", f"{name} {key % 4 + 1}") for key in range(6)}
        self.events = []
        self.named = set()

    def send(self, op, key, before, after, marker="false"):
        time = len(self.events) + 1
        source = SOURCES[self.connector](self.position, op == "r")
        source |= {"table": self.name, "snapshot": marker, "ts_ms": time}
        event = change(None, op, before, after) | {"source": source}
        for image in filter(None, (event["before"], event["after"])):
            self.named |= set(image.values())
            image["id"] = key
        self.events.append(event | {"ts_ms": time} if self.has_clock else event)

    def snapshot(self, stop=None, marker=None):
        markers = ["first", *["true"] * (len(self.rows) - 2), "last"]
        for (key, row), usual in list(zip(self.rows.items(), markers, strict=True))[:stop]:
            self.send("r", key, None, row, marker or usual)
        return self

    def edit(self, is_sent=True):
        """Updates one row, deletes another, and inserts a third."""
        first, second, *_ = self.rows
        for op, key in (("u", first), ("d", second), ("c", max(self.rows) + 1)):
            before = self.rows.pop(key, None)
            if op != "d":
                self.rows[key] = (f"{self.name} 0", f"{self.name} new {self.position}")
            if is_sent:
                self.send(op, key, before, self.rows.get(key))
            self.position += 1
        return self


def histories(*arguments):
    def table(name):
        return Table(f"{name} {arguments}", *arguments)

    return [
        table("once").snapshot().edit(),
        table("restarted while idle").snapshot(stop=3).snapshot(),
        table("restarted").snapshot(stop=4).edit(is_sent=False).snapshot().edit(),
        table("twice").snapshot(stop=2).edit(False).snapshot(stop=5).edit(False).snapshot(),
        table("after streaming").snapshot().edit().edit(is_sent=False).snapshot().edit(),
        table("unmarked").snapshot(3, "true").edit(False).snapshot(marker="true").edit(),
    ]


def assert_gives_the_rows(folder, tables, *flags):
    events = [event for table in tables for event in table.events]
    events += events[::5]
    random.Random(0).shuffle(events)
    updates = updates_from_changes(folder, events, *flags)
    edges = Counter()
    for src, dst, delta in updates:
        edges[src, dst] += delta
    assert edges == Counter(row for table in tables for row in table.rows.values())
    vertices = {end for update in updates for end in update[:2]}
    assert vertices == {vertex for table in tables for vertex in table.named}


@pytest.mark.parametrize("flags", [[], ["--key", "id"]])
def test_the_latest_snapshot_replaces_all_before_it(tmp_path, flags):
    tables = [
        table for name in SOURCES for clock in (True, False) for table in histories(name, clock)
    ]
    open_transaction = Table("open transaction")
    open_transaction.position = 50
    open_transaction.snapshot()
    open_transaction.position = 40
    assert_gives_the_rows(tmp_path, [*tables, open_transaction.edit()], *flags)


def incremental():
    return Table("incremental").snapshot().edit().snapshot(marker="incremental").edit()


def replayed():
    """The snapshot is taken at an old position, so changes that it has are sent after it."""
    table = Table("replayed").edit()
    table.position = 1
    table.snapshot()
    for event in table.events[:3]:
        event["ts_ms"] += 100
    return table


def without_before_images(placeholder):
    table = Table(f"key only {placeholder!r}").snapshot().edit()
    update, deletion, _ = table.events[-3:]
    update["before"] = None if placeholder == "absent" else update["before"]
    deletion["before"] |= {"payer": placeholder, "payee": placeholder}
    return table


def test_a_key_makes_up_for_missing_images_and_repeated_rows(tmp_path):
    tables = [incremental(), replayed(), *map(without_before_images, ("absent", None, "", 0))]
    tables[1].named = {end for row in tables[1].rows.values() for end in row}
    assert_gives_the_rows(tmp_path, tables, "--key", "id")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (Table("t").snapshot().edit().snapshot(stop=3), "wait until it has finished"),
        (incremental(), "incremental snapshot.*--key"),
        (replayed(), "snapshot already has.*--key"),
        (without_before_images(None), "'before' is probably not whole.*--key"),
    ],
)
def test_events_that_do_not_determine_the_table_are_refused(tmp_path, table, message):
    with pytest.raises(gs.InputError, match=message):
        updates_from_changes(tmp_path, table.events)
    assert not (tmp_path / "log.jsonl").exists()


def test_days_are_folded_in_once(file, tmp_path):
    def fold(log):
        sketch, output = tmp_path / "total.sketch", tmp_path / "today.csv"
        fold_day.main([str(log), "--sketch", str(sketch), "--output", str(output)])
        return output.read_text().split()[1:]

    monday = file("monday.csv", "src,dst\n1,2\n2,3\n")
    assert fold(monday) == ["1,1", "2,1", "3,1"]
    with pytest.raises(gs.InputError, match=r"monday\.csv.*twice"):
        fold(monday)
    monday.unlink()
    assert fold(file("tuesday.csv", "src,dst,op\n2,1,remove\n3,4,add\n")) == [
        "1,1",
        "2,2",
        "3,2",
        "4,2",
    ]


def test_communities(file, tmp_path, capsys):
    rows = [(a + at, b + at, 1, 0.9) for at in (0, 20) for a in range(20) for b in range(a)]
    rows += [(0, 20, 1, 0.5), (1, 21, 1, 900.0), (21, 1, -1, 900.0)]
    log = file(
        "log.csv", "src,dst,delta,weight\n" + "".join("{},{},{},{}\n".format(*r) for r in rows)
    )
    communities.main([str(log), "--output", str(tmp_path / "out.jsonl")])
    found = map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines())
    assert [row["cluster"] for row in found] == [0] * 20 + [20] * 20
    assert capsys.readouterr().out.startswith("2 communities among 40 items; 0.1% of")
