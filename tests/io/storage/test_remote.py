"""Remote files are fetched about once, and remote outputs work or fail before the job."""

import gzip
import io

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from click.testing import CliRunner

import beam_graphsketch as gs
from beam_graphsketch.cli.handlers.sketch import describe_sketch
from beam_graphsketch.cli.main import main
from beam_graphsketch.io import atomic_write
from beam_graphsketch.io.edges import bundling, splits
from beam_graphsketch.io.filesystem import find, open_file
from beam_graphsketch.io.formats import parquet_arrow
from beam_graphsketch.io.storage import download
from beam_graphsketch.io.text import lines
from tests.io.storage.helpers import on, parquet
from tests.io.storage.test_archives import tarred, zipped
from tests.support.helpers import collect, untyped

ROWS = 100_000
TABLE = pa.table(
    dict(zip(("src", "dst"), np.random.default_rng(0).integers(2**62, size=(2, ROWS)), strict=True))
)


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def arrow_file(buffer):
    with pa.ipc.new_file(buffer, TABLE.schema) as writer:
        writer.write_table(TABLE, max_chunksize=5000)


def text():
    return written(lambda buffer: pa.csv.write_csv(TABLE, buffer))


FORMS = {
    "parquet": lambda: parquet(TABLE, row_group_size=10_000),
    "arrow": lambda: written(arrow_file),
    "text": text,
    "gzip": lambda: gzip.compress(text(), 1),
    "zip": lambda: zipped({"a.csv": text()}),
    "tar": lambda: tarred({"a.csv": text()}),
}


def fetches_of(store, content):
    """How many times over a pass fetches a file."""
    store.put("log", content)
    store.sent = 0
    tables = collect(lambda p: p | gs.ReadEdges(f"{store.url}/log"), *store.flags)
    assert pa.concat_tables(tables).sort_by("src").equals(TABLE.sort_by("src"))
    return store.sent / len(content)


@pytest.mark.parametrize(
    ("store", "form"),
    [("s3", "parquet"), ("hdfs", "text"), *(("gcs", form) for form in FORMS)],
    indirect=["store"],
)
def test_a_small_file_is_fetched_once(store, form):
    assert fetches_of(store, FORMS[form]()) < 1.02


@pytest.mark.parametrize(
    ("store", "form"), [("s3", "parquet"), ("gcs", "arrow"), ("gcs", "text")], indirect=["store"]
)
def test_a_file_of_several_splits_is_fetched_about_once(store, form, monkeypatch):
    """All sizes are a 128th of the real ones, and a split of Parquet has 30,000 rows."""
    monkeypatch.setattr(bundling, "_MIN_REMOTE_BYTES_TO_DIVIDE", 2**18)
    monkeypatch.setattr(splits, "SPLIT_BYTES", 2**19)
    monkeypatch.setattr(parquet_arrow, "_SPLIT_ROWS", 30_000)
    monkeypatch.setattr(lines, "MAX_LINE_BYTES", 2**14)
    monkeypatch.setattr(lines, "_PEEK_BYTES", 2**9)
    monkeypatch.setattr(download, "_BLOCK_BYTES", 2**9)
    monkeypatch.setattr(download, "_MAX_READ_AHEAD_BYTES", 2**15)
    monkeypatch.setattr(download, "_MAX_REQUEST_BYTES", 2**16)
    assert fetches_of(store, FORMS[form]()) < 1.3


@on("s3")
def test_an_object_that_is_replaced_while_it_is_read_is_noticed(store):
    store.put("a", bytes(10))
    with open_file(f"{store.url}/a") as source:
        store.put("a", b"another")
        with pytest.raises(Exception, match="PreconditionFailed"):
            source.read()


@on("s3", "hdfs")
def test_outputs_may_be_empty_and_replace_each_other(store):
    path = atomic_write.checked_output_path(f"{store.url}/out/a.jsonl")
    for content in (b"", b"second"):
        with atomic_write.temporary_file(path, "job") as (temporary_path, sink):
            sink.write(content)
        for _ in ("first attempt", "retry"):
            atomic_write.publish([(temporary_path, path)])
        assert store.get("out/a.jsonl") == content
    atomic_write.duplicate(path, f"{store.url}/copy", "job")
    assert store.get("copy") == content
    with pytest.raises(gs.InputError, match="no file matches"):
        find(f"{store.url}/out/.*")


@on("s3", "gcs")
def test_a_missing_output_bucket_is_refused_at_construction(store):
    with pytest.raises(gs.InputError, match=r"a\.csv: the bucket 'absent' does not exist"):
        gs.WriteTable(f"{store.url[:2]}://absent/a.csv")


@on("hdfs")
def test_an_output_that_cannot_be_written_is_refused_before_the_log_is_read(store):
    store.put("a.csv/log.csv", b"1,2\n")
    with pytest.raises(gs.InputError, match="is a folder"):
        gs.WriteTable(f"{store.url}/a.csv")
    store.is_read_only = True
    store.sent = 0
    words = ["sketch", f"{store.url}/a.csv", "-o", f"{store.url}/a.sketch", *store.flags]
    result = CliRunner().invoke(main, words)
    assert result.exit_code == 2
    assert "a.sketch: Permission denied" in result.stderr
    assert not store.sent


@on("hdfs")
def test_a_remote_sketch_that_would_be_lost_is_kept_with_its_shards(store):
    path = f"{store.url}/total.sketch"

    def save(rows):
        collect(
            lambda p: p | untyped(rows) | gs.WriteSketch(path, blocks=1, shard_bytes=1),
            *store.flags,
        )

    save([(1, 2), (2, 3)])
    save([(8, 9)])
    (kept,) = find(f"{store.url}/_total*")
    assert describe_sketch(kept.path)["vertices"] == 3
    assert describe_sketch(path)["vertices"] == 2
    assert [file.path for file in find(store.url)] == [path]
