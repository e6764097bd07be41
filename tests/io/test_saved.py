"""Saved sketches: they add up, subtract, refuse damage, and survive a writer that is killed."""

import json
import signal
import subprocess
import sys
import zlib
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.transforms.window import FixedWindows
from hypothesis import given, settings
from hypothesis import strategies as st

import beam_graphsketch as gs
from beam_graphsketch.cli.handlers.sketch import describe_sketch
from beam_graphsketch.cli.inputs import Inputs
from beam_graphsketch.io.filesystem import find
from beam_graphsketch.io.saved.file_format import MAGIC
from tests.runners.streams import bounded
from tests.support.helpers import (
    collect,
    exact_components,
    logs,
    mixed_log,
    sketch_of,
    table_of,
    untyped,
)

STORED = Path(__file__).parents[1] / "stored"
LOG = [(1, 2, 1), (2, 3, 1), (3, 2, -1)]


def save(elements, path, parameters=None, **arguments):
    write = gs.WriteSketch(path, gs.ConnectivitySketch(**parameters or {}), blocks=4, **arguments)
    assert collect(lambda p: p | untyped(elements) | write) == [str(path)]
    return path


def load(paths, **arguments):
    read = gs.ReadSketch(paths, **arguments)
    total = gs.ConnectivitySketch(**read.parameters)
    for fragment in collect(lambda p: p | read):
        total.merge(fragment)
    return total


@settings(max_examples=6)
@given(log=logs(), weighted=st.booleans(), shard_bytes=st.sampled_from([1, 3000, 2**28]))
def test_what_is_saved_is_what_is_read(log, weighted, shard_bytes, representation, tmp_path):
    parameters = {"representation": representation, "weighted": weighted, "seed": 2**64 - 1}
    path = save(log, tmp_path / "a.sketch", parameters, shard_bytes=shard_bytes)
    assert load(path).to_bytes() == sketch_of(log, **parameters).to_bytes()
    assert describe_sketch(str(path))["updates"] == sum(
        row[0] != row[1] or row[2] != 0 for row in log
    )


@given(kept=logs(), data=st.data())
def test_subtracting_undoes_merging(kept, data, representation):
    ids = st.sampled_from([row[0] for row in kept] + [0] * (not kept))
    other = data.draw(st.lists(st.tuples(ids, ids | st.just(0), st.integers(-3, 3))))
    first, second = (sketch_of(log, representation=representation) for log in (kept, other))
    difference = first.copy().merge(second).subtract(second)
    assert difference.components().table == first.components().table
    assert difference.components().summary == first.components().summary
    assert difference.subtract(first).components().to_dict() == {}


def test_parts_with_negative_edges_add_up_and_subtract(representation, tmp_path):
    log = mixed_log()
    parameters = {"representation": representation}
    parts = {"a": log[:60_000], "b": log[60_000:], "c": [(7, 9999, 1), (0, 600, 1)]}
    a, b, c = (
        save([table_of(part)], tmp_path / f"{name}.sketch", parameters)
        for name, part in parts.items()
    )
    with pytest.raises(gs.NegativeMultiplicityError):
        load(a).components()
    write = gs.WriteSketch(
        tmp_path / "all.sketch", gs.ConnectivitySketch(**parameters), shard_bytes=10**5
    )
    (everything,) = collect(lambda p: p | gs.ReadSketch([a, b, c]) | write)
    assert describe_sketch(everything)["shards"] > 5
    assert load(everything, subtract=c).components().to_dict() == exact_components(log)
    with pytest.raises(gs.InputError, match=r"all\.sketch and .*b\.sketch hold the same.*twice"):
        gs.ReadSketch([everything, b])


def test_a_sum_that_cancels_across_workers_is_still_saved(tmp_path):
    path = save(LOG, tmp_path / "a.sketch")
    write = gs.WriteSketch(tmp_path / "a.sketch")
    read = gs.ReadSketch(path, subtract=path)
    assert collect(lambda p: p | read | write, "--direct_num_workers=2") == [str(path)]
    assert load(path).components().to_dict() == {}


def test_a_repeat_can_be_allowed(tmp_path, caplog):
    path = save(LOG, tmp_path / "a.sketch")
    assert load([path, path], allow_repeats=True).components().summary["updates"] == 6
    assert "twice" in caplog.text


def test_each_window_has_its_own_sketch(tmp_path):
    windows = bounded([(1, (1, 2, 1)), (11, (2, 1, -1))]) | beam.WindowInto(FixedWindows(10))
    paths = sorted(collect(lambda p: p | windows | gs.WriteSketch(tmp_path / "day.sketch")))
    assert Path(paths[0]).name == "day-19700101T000000Z-19700101T000010Z.sketch"
    assert load(paths[0]).components().to_dict() == {1: 1, 2: 1}
    assert load(paths).components().to_dict() == {1: 1, 2: 2}


@pytest.mark.parametrize("different", [{"seed": 1}, {"sketch_columns": 4}, {"weighted": True}])
def test_sketches_with_different_parameters_are_refused(different, tmp_path):
    paths = save(LOG, tmp_path / "a.sketch"), save(LOG, tmp_path / "b.sketch", different)
    with pytest.raises(
        gs.InputError, match=rf"b\.sketch: its {next(iter(different))} is.*a\.sketch"
    ):
        gs.ReadSketch(paths)


@pytest.mark.parametrize("shard_bytes", [1, 2**28])
def test_every_changed_or_lost_byte_is_noticed(shard_bytes, tmp_path):
    path = save(LOG, tmp_path / "a.sketch", shard_bytes=shard_bytes)
    for victim in [one for one in tmp_path.rglob("*") if one.is_file()]:
        whole = victim.read_bytes()
        for at in range(len(whole)):
            for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]):
                victim.write_bytes(damaged)
                with pytest.raises(
                    gs.InputError, match=r"a\.sketch: .*(damaged|cut short|version)"
                ):
                    describe_sketch(str(path))
        victim.unlink()
        with pytest.raises(gs.InputError, match=r"a\.sketch.*(is missing|no such file)"):
            describe_sketch(str(path))
        victim.write_bytes(whole)


@pytest.mark.parametrize(
    ("version", "change", "message"),
    [
        (2, {}, "format version 2.*upgrade"),
        (1, {"kind": "spanner"}, "no sketch for 'spanner'; upgrade"),
        (1, {"kind": "forest"}, "makes no sense"),
        (1, {"runs": [["../secret", []]]}, "makes no sense"),
        (1, {"runs": [[None, [[-1, 0]]]]}, "makes no sense"),
        (1, {"parameters": {"colour": 1}}, "makes no sense"),
        (1, {"figures": None}, "makes no sense"),
    ],
)
def test_a_manifest_with_a_good_checksum_is_still_checked(version, change, message, tmp_path):
    path = save([], tmp_path / "a.sketch")
    data = path.read_bytes()
    body = json.dumps(
        json.loads(data[14 : 14 + int.from_bytes(data[10:14], "little")]) | change
    ).encode()
    head = MAGIC + version.to_bytes(2, "little") + len(body).to_bytes(4, "little") + body
    path.write_bytes(head + zlib.crc32(head).to_bytes(4, "little"))
    with pytest.raises(gs.InputError, match=rf"a\.sketch: .*{message}"):
        gs.ReadSketch(path)


KILLED_WRITER = """
import os, signal, sys
from beam_graphsketch.cli.main import main
from beam_graphsketch.io import atomic_write

owner = os if hasattr(os, sys.argv[1]) else atomic_write
setattr(owner, sys.argv[1], lambda *_: os.kill(os.getpid(), signal.SIGKILL))
main(["sketch", "a.sketch", "new.csv", "-o", "a.sketch", "--shard-bytes", sys.argv[2]])
"""


@pytest.mark.parametrize(
    ("moment", "shard_bytes"), [("fsync", 2**28), ("fsync", 1), ("replace", 1), ("remove_from", 1)]
)
@pytest.mark.slow
def test_a_writer_that_is_killed_leaves_a_whole_sketch(moment, shard_bytes, file, tmp_path):
    path = save(LOG, tmp_path / "a.sketch", shard_bytes=shard_bytes)
    file("new.csv", "src,dst\n3,4\n")
    command = [sys.executable, "-c", KILLED_WRITER, moment, str(shard_bytes)]
    assert subprocess.run(command, cwd=tmp_path).returncode == -signal.SIGKILL
    is_new = moment == "remove_from"
    assert load(path).components().to_dict() == exact_components(LOG + [(3, 4, 1)] * is_new)

    save(LOG, path)
    assert not (tmp_path / "a.sketch.shards").exists()


def test_a_folder_of_sketches_does_not_list_their_shards(tmp_path):
    save(LOG, tmp_path / "a.sketch", shard_bytes=1)
    assert load(tmp_path).components().to_dict() == exact_components(LOG)
    with pytest.raises(gs.InputError, match="ReadSketch"):
        collect(lambda p: p | gs.ReadEdges(tmp_path))


def test_files_of_version_1():
    star = load(STORED / "star.v1.sketch").components()
    assert star.to_dict() == dict.fromkeys(range(200), 0) | {200: 200}
    assert star.summary["sketched_vertices"] == 1
    forest = load(STORED / "sharded.v1.sketch").spanning_forest().table.to_pylist()
    assert [tuple(row.values()) for row in forest] == [("007", "Zoë", 2.5), ("Zoë", "b", 1.0)]


def save_logs(inputs, path, **arguments):
    collect(lambda p: p | gs.ReadEdges(inputs) | gs.WriteSketch(path, blocks=1, **arguments))


@pytest.mark.parametrize("shard_bytes", [1, 2**28])
def test_a_history_that_would_be_lost_is_kept(shard_bytes, file, tmp_path, caplog):
    path = tmp_path / "saved" / "total.sketch"
    save_logs(file("monday.csv", "1,2\n2,3\n"), path, shard_bytes=shard_bytes)
    save_logs(file("tuesday.csv", "8,9\n"), path, shard_bytes=shard_bytes)
    (kept,) = find(path.parent / "_*")
    assert f"kept as {kept.path}" in caplog.text
    assert Inputs([kept.path]).sketches
    assert describe_sketch(kept.path)["vertices"] == 3
    assert [one.path for one in find(path.parent)] == [str(path)]
    assert list(path.parent.glob("*.sketch")) == [path]


def test_nothing_is_kept_if_nothing_is_lost(file, tmp_path):
    days = [file("monday.csv", "1,2\n"), file("tuesday.csv", "8,9\n")]
    path = tmp_path / "total.sketch"
    save_logs(days[0], path)
    monday = file("monday.sketch", path.read_bytes())
    save_logs(days, path)
    collect(lambda p: p | gs.ReadSketch(path, subtract=monday) | gs.WriteSketch(path, blocks=1))
    for _ in range(2):
        save(LOG, tmp_path / "again.sketch")
    assert not list(tmp_path.glob("_*"))


def test_a_sketch_that_cannot_be_read_is_kept(file, tmp_path):
    save(LOG, file("a.sketch", MAGIC + b"of a later release"))
    assert [kept.read_bytes() for kept in tmp_path.glob("_*")] == [MAGIC + b"of a later release"]
