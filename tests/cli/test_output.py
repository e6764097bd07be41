"""Standard output, compressed files, limits on sizes, and the exit statuses."""

import bz2
import errno
import gzip
import json
import lzma
import os
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import apache_beam as beam
import click
import numpy as np
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch import yaml
from beam_graphsketch.cli import exit_status
from beam_graphsketch.cli.handlers import query
from beam_graphsketch.io.tables import output_file, writers
from beam_graphsketch.io.tables.write_table import path_for_window
from tests.cli.test_cli import COMMAND, invoke, summary_of
from tests.support.helpers import collect

RESULT = "vertex,component\n1,1\n2,1\n3,3\n"
SMALL_LOG = ["generate", "--vertices", "10", "--updates", "50000"]
DECOMPRESS = {
    "gz": gzip.decompress,
    "bz2": bz2.decompress,
    "xz": lzma.decompress,
    "zst": lambda data: pa.CompressedInputStream(pa.BufferReader(data), "zstd").read(),
}
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full or Linux's limits")


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_log(tmp_path, monkeypatch):
    """Temporary files go into the same folder, so that a test sees those that are left."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    Path("log.csv").write_text("src,dst,delta\n1,2,1\n2,3,1\n3,2,-1\n")


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def spawn(*words, **arguments):
    return subprocess.run([*COMMAND, *words], stderr=subprocess.PIPE, text=True, **arguments)


@pytest.mark.parametrize("words", [[], ["--runner=FnApiRunner", "--temp_location=."]])
def test_the_result_goes_to_standard_output_and_the_summary_to_standard_error(words):
    result = invoke("components", "log.csv", "-o", "-", "--json", *words)
    assert (result.exit_code, result.stdout) == (0, RESULT)
    assert json.loads(result.stderr.splitlines()[-1])["components"] == 2
    assert os.listdir() == ["log.csv"]


def test_a_printed_result_can_have_a_report():
    result = invoke("components", "log.csv", "-o", "-", "--report", "page.html")
    assert (result.exit_code, result.stdout) == (0, RESULT)
    assert "Promises hold yes" in " ".join(result.stderr.split())
    assert sorted(os.listdir()) == ["log.csv", "page.html"]


def test_a_generated_log_is_printed_as_it_is_written():
    summary_of(*SMALL_LOG, "-o", "made.csv")
    result = invoke(*SMALL_LOG, "-o", "-")
    assert result.stdout == Path("made.csv").read_text()
    assert "50,000" in result.stderr
    assert "Wrote" not in result.stderr


@pytest.mark.parametrize("words", [["components", "log.csv"], SMALL_LOG])
def test_half_a_result_is_not_printed(monkeypatch, words):
    def write_half(_tables, _schema, sink):
        sink.write(b"half")
        raise OSError("disk full")

    monkeypatch.setitem(writers.WRITERS, ".csv", write_half)
    result = invoke(*words, "-o", "-")
    assert (result.exit_code, result.stdout, os.listdir()) == (2, "", ["log.csv"])


@pytest.mark.parametrize("codec", DECOMPRESS)
@pytest.mark.parametrize("extension", ["csv", "tsv", "jsonl"])
@pytest.mark.parametrize("rows", [0, 1000])
def test_a_compressed_file_holds_the_bytes_of_the_plain_one(codec, extension, rows):
    table = pa.table({"src": ["=é", "b"] * 500, "dst": range(1000)})[:rows]
    plain = Path(f"out.{extension}")
    packed = Path(f"out.{extension}.{codec.upper()}")
    for path in (plain, packed):
        output_file.write_file([table, table], table.schema, output_file.checked_destination(path))
    assert DECOMPRESS[codec](packed.read_bytes()) == plain.read_bytes()
    assert 0 < packed.stat().st_size < 100 + plain.stat().st_size / 2


def test_the_command_compresses_shards_and_rejects():
    Path("bad.csv").write_text("src,dst,delta\n1,2,maybe\n1,1,0\n")
    outputs = ["-o", "out.csv.gz", "--shards", 2, "--rejects", "bad.jsonl.xz"]
    summary_of("components", "log.csv", "bad.csv", *outputs)
    shards = [Path(f"out-0000{shard}-of-00002.csv.gz").read_bytes() for shard in range(2)]
    rows = [row for shard in shards for row in gzip.decompress(shard).decode().split()[1:]]
    assert sorted(rows) == RESULT.split()[1:]
    assert json.loads(lzma.decompress(Path("bad.jsonl.xz").read_bytes()))["position"] == "line 2"


def test_the_yaml_transform_compresses():
    collect(lambda p: p | beam.Create([beam.Row(id=7)]) | yaml.WriteTable("out.tsv.bz2"))
    assert bz2.decompress(Path("out.tsv.bz2").read_bytes()) == b"id\n7\n"


def test_a_window_is_named_before_both_extensions():
    window = beam.window.IntervalWindow(0, 60)
    assert path_for_window("a.b.csv.gz", window) == "a.b-19700101T000000Z-19700101T000100Z.csv.gz"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("components log.csv -o - --shards 2", "standard output cannot be split"),
        ("components log.csv --rejects -", "cannot go to standard output"),
        ("components log.csv --report -", "cannot go to standard output"),
        ("sketch log.csv -o -", "cannot go to standard output"),
        ("merge log.csv -o -", "cannot go to standard output"),
        ("components log.csv -o out.parquet.gz", "Parquet compresses its own columns"),
        ("generate -o out.parquet.zst", "Parquet compresses its own columns"),
        ("components log.csv -o out.gz", "must end in .parquet"),
        ("components log.csv -o out.csv --shards 1000000000", "from 1 to 10000,"),
        ("components log.csv -o out.csv --shards 0", "from 1 to 10000,"),
        ("components log.csv --blocks 1073741824", "from 1 to 1048576,"),
        ("components log.csv --sketch-columns 1000000000", "from 1 to 64,"),
        ("bfs log.csv --source 1 --depth 1000000000", "from 0 to 100,"),
        ("certificate log.csv -k 1000000000", "from 1 to 1000000,"),
        ("spanner log.csv -k 1000000000", "from 2 to 32,"),
        ("spanner log.csv --method additive -d 1000000000", "from 2 to 1000000,"),
        ("sparsify log.csv --eps 1e-9", "from 0.001 to"),
        ("subgraphs log.csv --eps nan", "from 0.001 to"),
        ("generate -o out.csv --updates 1000000000000000000", "from 1 to 10000000000000,"),
        ("generate -o out.csv --vertices 1000000000000000000", "from 1 to 1099511627776,"),
        ("info log.csv log.csv", "Give one SKETCH"),
    ],
)
def test_what_cannot_work_is_refused_before_the_job(monkeypatch, words, message):
    monkeypatch.setattr(beam.Pipeline, "run", raising(AssertionError("the job was started")))
    result = invoke(*words.split())
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert (result.stdout, os.listdir()) == ("", ["log.csv"])


@pytest.mark.parametrize(
    "allocate",
    [
        raising(MemoryError()),
        lambda *_: np.empty(2**60, np.uint8),
        lambda *_: pa.allocate_buffer(2**60),
        raising(RuntimeError("can't start new thread")),
    ],
)
def test_a_step_that_runs_out_of_memory_gives_one_line(monkeypatch, allocate):
    monkeypatch.setitem(writers.WRITERS, ".csv", allocate)
    result = invoke("components", "log.csv", "-o", "out.csv")
    (line,) = (line for line in result.stderr.splitlines() if not line.startswith("Compiling"))
    assert line.startswith("Error: out of memory")
    assert (result.exit_code, os.listdir()) == (2, ["log.csv"])


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (MemoryError("Allocation failed (probably too large)."), 2, "Error: out of memory"),
        (RuntimeError("Pipeline failed: Traceback\n...\nMemoryError"), 2, "Error: out of memory"),
        (ImportError("a.so: failed to map segment from shared object"), 2, "Error: out of memory"),
        (OSError(errno.ENOMEM, os.strerror(errno.ENOMEM)), 2, "Error: out of memory"),
        (gs.InputError("the id 'MemoryError' is bad"), 2, "Error: the id"),
        (click.FileError("x"), 2, "Error: "),
        (KeyboardInterrupt(), 130, "Interrupted."),
        (click.Abort(), 130, "Interrupted."),
        (ZeroDivisionError(), 4, "Traceback"),
        (EOFError(), 4, "Traceback"),
        (SystemExit(1), 4, "Traceback"),
        (BrokenPipeError(errno.EPIPE, "a runner's socket"), 4, "Traceback"),
    ],
)
def test_no_failure_has_the_status_of_a_broken_promise(monkeypatch, error, status, message):
    monkeypatch.setattr(query, "run_query", raising(error))
    result = invoke("components", "log.csv")
    assert (result.exit_code, result.stderr[: len(message)]) == (status, message)


def test_a_broken_promise_has_status_1():
    Path("wrong.csv").write_text("vertex,component\n1,1\n2,2\n3,3\n")
    assert invoke("verify", "log.csv", "wrong.csv").exit_code == 1


@pytest.mark.parametrize("words", [["--help"], [*SMALL_LOG, "-o", "-"]])
def test_a_closed_pipe_ends_the_command_quietly(words):
    reader, writer = os.pipe()
    os.close(reader)
    done = spawn(*words, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


@linux_only
@pytest.mark.parametrize("words", [["--help"], [*SMALL_LOG, "-o", "-"]])
def test_a_full_standard_output_gives_one_line(words):
    with open("/dev/full", "wb") as full:
        done = spawn(*words, stdout=full)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, line.endswith("No space left on device")) == (2, True)


@linux_only
@pytest.mark.parametrize(("kind", "megabytes"), [("RLIMIT_AS", 100), ("RLIMIT_DATA", 50)])
def test_a_memory_limit_that_stops_the_imports_gives_one_line(kind, megabytes):
    def limit():
        resource.setrlimit(getattr(resource, kind), (megabytes << 20, megabytes << 20))

    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = spawn("components", "log.csv", preexec_fn=limit, env=environment, timeout=60)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "memory" in line.lower()) == (2, True)


@linux_only
def test_a_library_that_cannot_start_its_threads_is_not_taken_for_ctrl_c(monkeypatch):
    def load_like_openblas(_name):
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(exit_status, "_has_memory_limit", lambda: True)
    monkeypatch.setattr(exit_status, "importlib", SimpleNamespace(import_module=load_like_openblas))
    result = invoke("components", "log.csv")
    assert (result.exit_code, "a thread could not be started" in result.stderr) == (2, True)


def test_info_takes_the_options_of_beam():
    summary_of("sketch", "log.csv", "-o", "a.sketch")
    assert summary_of("info", "--s3_region_name", "local", "a.sketch")["updates"] == 3
