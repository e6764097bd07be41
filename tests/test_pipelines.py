import json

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


def updates_from_changes(folder, events):
    (folder / "changes.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    output = folder / "log.jsonl"
    arguments = ["--src", "payer", "--dst", "payee", "--output", str(output)]
    change_rows.main([str(folder / "changes.jsonl"), *arguments])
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
