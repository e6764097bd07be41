"""The command. Most tests invoke it in this process; those of its streams start a subprocess."""

import contextlib
import gzip
import json
import os
import pty
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import beam_graphsketch as gs
from beam_graphsketch.cli import runner
from beam_graphsketch.cli.main import main
from beam_graphsketch.io.tables import writers
from beam_graphsketch.transforms.queries.base import Query
from tests.support.helpers import assert_spans, exact_components, mixed_log, table_of

COMMAND = [sys.executable, "-m", "beam_graphsketch"]


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text("src,dst,delta\n1,2,1\n2,3,1\n3,2,-1\n")


def invoke(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def summary_of(*words):
    result = invoke(*words, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def rows_of(path):
    return [tuple(row.values()) for row in pq.read_table(path).to_pylist()]


def test_components_and_forest(representation):
    log = mixed_log()
    pq.write_table(table_of(log), "log.parquet")
    expected = exact_components(log)
    shared = ["log.parquet", "--method", "sketch", "--representation", representation]

    summary = summary_of("components", *shared, "-o", "c.parquet", "--seed", 4)
    assert rows_of("c.parquet") == sorted(expected.items())
    sizes = [list(expected.values()).count(label) for label in set(expected.values())]
    assert 780 * 1500 < summary.pop("sketch_bytes") < 780 * 2600
    assert summary.pop("seconds") > 0
    assert summary == {
        "vertices": len(expected),
        "updates": len(log),
        "passes": 1,
        "sketched_vertices": 780 if representation == "auto" else len(expected),
        "seed": 4,
        "components": len(sizes),
        "largest": max(sizes),
        "negative_edges": 0,
    }

    summary = summary_of("forest", *shared, "-o", "f.parquet")
    assert_spans(rows_of("f.parquet"), log)
    assert summary["edges"] == summary["weight"] == len(expected) - len(sizes)


def test_a_named_runner_and_a_tight_budget_give_the_same_result():
    pq.write_table(table_of(mixed_log()), "log.parquet")
    shared = ["forest", "--representation", "sketch", "--blocks", 8]
    first = summary_of(*shared, "log.parquet", "-o", "1.parquet")
    beam_options = ["--runner", "FnApiRunner", "log.parquet", "--direct_num_workers=2"]
    second = summary_of(*shared, *beam_options, "-o", "2.parquet")
    summary_of(*shared, "log.parquet", "--memory-budget", "1M", "-o", "3.parquet")
    assert first["sketch_bytes"] == second["sketch_bytes"]
    assert rows_of("1.parquet") == rows_of("2.parquet")
    assert_spans(rows_of("3.parquet"), mixed_log())


@pytest.mark.parametrize(
    ("words", "budget"),
    [([], sys.maxsize), (["--runner=FnApiRunner"], 2**30), (["--memory-budget=1.5GiB"], 3 * 2**29)],
)
def test_a_budget_is_the_default_only_where_sketches_can_leave_the_process(words, budget):
    query = gs.ConnectedComponents
    with mock.patch.object(query, "with_summary", autospec=True) as with_summary:
        with_summary.side_effect = Query.with_summary
        summary_of("components", "log.csv", *words)
    (built,) = with_summary.call_args.args
    assert built.memory_budget == budget


def test_summary_for_people():
    lines = invoke("components", "log.csv", "-o", "out.csv", "--shards", 2).stdout.splitlines()
    assert [" ".join(line.split()) for line in lines if not line.startswith(("Time", "State"))] == [
        "Updates 3",
        "Vertices 3",
        "Components 2",
        "Largest component 2",
        "Plan sketch, because the log is small",
        "Wrote out-00000-of-00002.csv and out-00001-of-00002.csv",
    ]


def test_generated_log_has_the_promised_components():
    shape = ["--vertices", 1001, "--updates", 600_001, "--components", 7]
    made = summary_of("generate", "-o", "log.parquet", *shape)
    log = rows_of("log.parquet")
    assert made["updates"] == len(log) == 600_001
    assert made["deletions"] == sum(delta < 0 for _, _, delta in log) == 60_000
    assert exact_components(log) == {vertex: vertex % 7 for vertex in range(1001)}
    assert set(exact_components([row for row in log if row[2] > 0]).values()) == {0}
    summary_of("generate", "-o", "log.csv", *shape)
    assert summary_of("components", "log.csv")["components"] == 7


@pytest.mark.parametrize(
    ("command", "header"), [("components", "vertex,component"), ("forest", "src,dst,weight")]
)
@pytest.mark.parametrize("log", ["empty.csv", "empty.parquet"])
def test_an_empty_log_gives_an_empty_result(command, header, log):
    Path("empty.csv").touch()
    pq.write_table(table_of([(1, 2, 1)])[:0], "empty.parquet")
    summary = summary_of(command, log, "-o", "out.csv")
    assert summary["vertices"] == summary["components"] == 0
    assert Path("out.csv").read_text() == header + "\n"


@pytest.mark.parametrize(
    ("content", "words", "message"),
    [
        ("", ["absent.csv"], "absent.csv: no such file"),
        ("", ["log.csv", "logs/*.csv"], "logs/*.csv: no file matches"),
        ("src,other\n1,2\n", ["bad.csv"], "bad.csv: there is no column 'dst'"),
        ("src,dst\n1,\n", ["log.csv", "bad.csv"], "bad.csv: line 2: dst is null"),
        ("src,dst,delta\n7,8,-1\n", ["bad.csv"], "the edge (7, 8) was deleted more often"),
        ("", ["log.csv", "--sed", "3"], "--seed"),
        ("", ["log.csv", "--seed", "-3"], "seed must be an integer from 0"),
        ("", ["log.csv", "--memory-budget", "lots"], "not a size"),
        ("", ["log.csv", "--runner", "Nobody"], "Unexpected pipeline runner"),
        ("", ["log.csv", "--direct_num_workers", "two"], "direct_num_workers"),
        ("", ["log.csv", "--direct_num_workers=-1"], "direct_num_workers"),
        ("", ["log.csv", "--runner=FnApiRunner", "--temp_location=log.csv/x"], "cannot write in"),
        ("", ["log.csv", "--columns", "src=src,dst=src"], "the same column"),
        ("", ["--streaming"], "Missing argument"),
        ("", ["out.csv"], "would replace an input"),
    ],
)
def test_bad_input_exits_with_2_and_harms_nothing(content, words, message):
    Path("bad.csv").write_text(content)
    Path("out.csv").write_text("earlier")
    result = invoke("components", *words, "-o", "out.csv")
    assert result.exit_code == 2
    assert message in result.stderr
    assert "while running" not in result.stderr
    assert result.stdout == ""
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(os.listdir()) == ["bad.csv", "log.csv", "out.csv"]


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize(
    ("mishap", "status"), [(OSError("disk full"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_failed_write_leaves_the_earlier_output_and_nothing_else(
    monkeypatch, shards, mishap, status
):
    words = ["components", "log.csv", "-o", "out.csv", "--shards", shards]
    started = []
    summary_of(*words)
    before = {path: path.read_bytes() for path in Path().iterdir()}

    def fail_on_the_last_shard(_tables, _schema, sink):
        sink.write(b"half")
        started.append(sink)
        if len(started) == shards:
            raise mishap

    monkeypatch.setitem(writers.WRITERS, ".csv", fail_on_the_last_shard)
    assert invoke(*words).exit_code == status
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_impossible_log_is_not_generated():
    result = invoke("generate", "-o", "out.csv", "--updates", 10)
    assert (result.exit_code, Path("out.csv").exists()) == (2, False)
    assert "too few edges" in result.stderr


def test_ignored_negative_edges_are_counted_aloud():
    Path("log.csv").write_text("src,dst,delta\n7,8,-1\n")
    result = invoke("components", "log.csv", "--negative", "ignore", "--json")
    assert json.loads(result.stdout)["negative_edges"] == 1
    assert "negative multiplicity left out: 1" in result.stderr


def test_an_undecodable_sketch_exits_with_3():
    pq.write_table(table_of(mixed_log()), "log.parquet")
    result = invoke(
        "components", "log.parquet", "--method", "sketch", "--sketch-columns", 1, "-o", "out.csv"
    )
    assert (result.exit_code, Path("out.csv").exists()) == (3, False)
    assert "more sketch columns" in result.stderr


def test_an_error_quoted_by_another_runner_is_recognised():
    quoted = (
        "failed: Traceback\n  ...\nbeam_graphsketch.errors.DecodeError: no edge [while running 'x']"
    )
    error = runner._own_error(RuntimeError(quoted))
    assert (type(error).__name__, str(error)) == ("DecodeError", "no edge")
    assert runner._own_error(RuntimeError("the cluster is down")) is None


def test_a_run_is_silent_and_touches_no_network():
    """Python's sockets raise audit events; gRPC's do not, so its entry points are watched too."""
    summary_of("components", "log.csv", "-o", "out.csv")  # compiles the kernels
    watched = """
import os, sys, grpc
def forbid(*what):
    os._exit(99)
sys.addaudithook(lambda event, _: event in ("socket.connect", "socket.listen") and forbid())
grpc.server = grpc.insecure_channel = grpc.secure_channel = forbid
from beam_graphsketch.cli.main import main
main()
"""
    words = ["components", "log.csv", "-o", "out.csv", "--json"]
    done = subprocess.run([sys.executable, "-c", watched, *words], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["components"] == 2


def test_a_failed_run_prints_one_line():
    Path("log.csv").write_text("src,dst\n1,\n")
    done = subprocess.run([*COMMAND, "forest", "log.csv"], capture_output=True, text=True)
    assert done.returncode == 2
    (line,) = (line for line in done.stderr.splitlines() if not line.startswith("Compiling"))
    assert line.startswith("Error: ")


def test_a_terminal_gets_a_progress_bar():
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    process = subprocess.Popen(
        [*COMMAND, "components", "log.csv", "--json"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=environment,
    )
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):  # how Linux says that the terminal has closed
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert json.loads(process.communicate()[0])["vertices"] == 3
    assert b"Sketching" in shown
    assert b"Decoding" in shown


def test_sketch_merge_info_and_a_query_of_them():
    Path("more.csv").write_text("src,dst,weight\n3,4,2.5\n")
    options = ["--seed", 5, "--for", "forest"]
    assert summary_of("sketch", "log.csv", "-o", "a.sketch", *options)["updates"] == 3
    assert summary_of("sketch", "more.csv", "-o", "renamed", *options)["vertices"] == 2
    assert summary_of("merge", "a.sketch", "renamed", "-o", "ab.sketch")["updates"] == 4
    about = summary_of("info", "ab.sketch")
    assert (about["kind"], about["seed"], about["vertices"]) == ("forest", 5, 4)
    assert [source["name"] for source in about["sources"]] == ["log.csv", "more.csv"]
    assert "log.csv, more.csv" in invoke("info", "ab.sketch").stdout

    for inputs in (["ab.sketch"], ["a.sketch", "more.csv"]):
        assert summary_of("forest", *inputs, "-o", "f.parquet")["seed"] == 5
        assert rows_of("f.parquet") == [(1, 2, 1), (3, 4, 2.5)]
        assert summary_of("components", *inputs)["components"] == 2
    left = summary_of("merge", "ab.sketch", "--subtract", "a.sketch", "-o", "ab.sketch")
    assert (left["vertices"], left["updates"]) == (2, 1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("merge a.sketch a.sketch -o b.sketch", "would count twice; if that is meant"),
        ("components a.sketch log.csv", "those of log.csv, which would count twice"),
        ("sketch a.sketch log.csv -o a.sketch", "would count twice"),
        ("components a.sketch --seed 1", "a.sketch: its seed is 0, but that of this command is 1"),
        ("sketch a.sketch --for forest -o b.sketch", "set by --for"),
        ("components a.sketch --semantics set", "a sketch holds only sums"),
        ("merge a.sketch log.csv -o b.sketch", "log.csv: this is no saved sketch"),
        ("merge a.sketch --subtract log.csv -o b.sketch", "log.csv: this is not a saved sketch"),
        ("info log.csv", "log.csv: this is not a saved sketch"),
        ("sketch a.sketch -o log.csv", "is no sketch, so it is not replaced"),
        ("sketch log.csv -o new/", "is a folder"),
        ("components log.csv --rejects log.csv", "would replace an input"),
        ("components log.csv --rejects x.csv -o x.csv", "or another output"),
    ],
)
def test_what_is_refused_around_sketches(words, message):
    summary_of("sketch", "log.csv", "-o", "a.sketch")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = invoke(*words.split())
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_sketch_of_a_set_answers_alone():
    Path("more.csv").write_text("1,2\n2,1\n")
    summary_of("sketch", "more.csv", "--semantics", "set", "-o", "a.sketch")
    assert summary_of("components", "a.sketch", "--rejects", "none.csv")["rejected_rows"] == 0
    assert "adds up with nothing else" in invoke("components", "a.sketch", "log.csv").stderr


def test_shards_under_a_shell_s_glob_and_a_link(caplog):
    summary_of("sketch", "log.csv", "-o", "day", "--shard-bytes", 1)
    Path("latest").symlink_to("day")
    assert summary_of("components", "day", "day.shards")["updates"] == 3
    Path("more.csv").write_text("7,8\n")
    summary_of("sketch", "more.csv", "-o", "more.sketch")
    summary_of("merge", "latest", "--subtract", "more.sketch", "-o", "latest")
    assert "more.csv is subtracted, though" in caplog.text
    assert summary_of("info", "day")["updates"] == 2


def test_rejects_are_written_and_counted():
    Path("bad.csv").write_text("src,dst,delta\n1,2,1\n=1+1,3,maybe\n")
    assert summary_of("components", "bad.csv", "--rejects", "out.csv")["rejected_rows"] == 1
    assert 'line 3,"delta is not an integer' in Path("out.csv").read_text()
    assert "'=1+1,3,maybe" in Path("out.csv").read_text()
    assert summary_of("components", "log.csv", "--rejects", "out.csv")["rejected_rows"] == 0
    assert Path("out.csv").read_text() == "file,position,problem,text\n"


def test_declared_vertices_are_no_updates():
    Path("g.col").write_text("p edge 5 1\ne 1 2\n")
    summary = summary_of("components", "g.col")
    assert (summary["vertices"], summary["updates"]) == (5, 1)


def test_standard_input():
    def piped(data):
        words = ["components", "-", "log.csv", "--json"]
        return subprocess.run([*COMMAND, *words], input=data, capture_output=True)

    assert json.loads(piped(gzip.compress(b"3 4\n")).stdout)["vertices"] == 4
    assert piped(b"3 4\n5\n").stderr.startswith(b"Error: standard input: line 2: ")
