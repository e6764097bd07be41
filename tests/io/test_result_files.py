"""How ids stand in a written result, and that `verify` reads them back."""

import codecs
import csv
import json
import uuid

import pyarrow as pa
import pytest

from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.algorithms.verify.base import Verification
from beam_graphsketch.algorithms.verify.partition_checks import ComponentsCheck
from beam_graphsketch.algorithms.verify.subgraph_checks import ForestCheck
from beam_graphsketch.io.tables.output_file import write_file
from beam_graphsketch.io.tables.read_result import read_result
from tests.support.helpers import read_items, sketch_of
from tests.support.typed_ids import MAIN_CASES, table_of

PLAIN = "vertex,component\né,007\n"
ROWS = [{"vertex": "é", "component": "007"}]


def written(table, path):
    write_file([table], table.schema, str(path))
    return path


def is_verified(check, path, log):
    verification = Verification(check, lambda: read_result(path), {}, seed=1)
    return stages.run(verification.stages(), [log]).summary["verified"]


@pytest.mark.parametrize("extension", ["parquet", "csv", "tsv", "jsonl"])
@pytest.mark.parametrize("case", MAIN_CASES)
def test_typed_ids_are_verified(case, extension, tmp_path):
    log = table_of(case)
    sketch = sketch_of(log)
    path = tmp_path / f"out.{extension}"
    assert is_verified(ForestCheck, written(sketch.spanning_forest().table, path), log)
    assert is_verified(ComponentsCheck, written(sketch.components().table, path), log)
    assert not is_verified(ComponentsCheck, path, log[:7])


def test_uuids_and_bytes_are_written_as_their_names(tmp_path):
    one = uuid.UUID("123e4567-e89b-12d3-a456-426614174000")
    uuids = pa.array([bytes(16), one.bytes, None], pa.uuid())
    table = pa.table({"a": uuids, "b": [b"x", None, b"\0\xff"], "c": [1, 2.5, None]})[1:]
    assert written(table, tmp_path / "out.csv").read_text() == f"a,b,c\n{one},,2.5\n,0x00ff,\n"
    lines = written(table, tmp_path / "out.jsonl").read_text().splitlines()
    assert [list(json.loads(line).values()) for line in lines] == [
        [str(one), None, 2.5],
        [None, "0x00ff", None],
    ]


@pytest.mark.parametrize(
    ("text", "field"),
    [
        ("+14155550100", "+14155550100"),
        ("-5", "-5"),
        ("ann lee", "ann lee"),
        ("+1-415-555", "'+1-415-555"),
        ("+1+1", "'+1+1"),
        ("+", "'+"),
        ("'+1415", "''+1415"),
        ("+1\n", '"\'+1\n"'),
        ("a,b", '"a,b"'),
        ("a;=1+1", '"a;=1+1"'),
        ("a\t=1+1", '"a\t=1+1"'),
        ('a"b', '"a""b"'),
        (" =1", '" =1"'),
        ("# a", '"# a"'),
        ("", '""'),
    ],
)
def test_text_is_escaped_and_quoted_only_where_needed(text, field, tmp_path):
    path = written(pa.table({"src": [text], "dst": ["z"]}), tmp_path / "out.csv")
    assert path.read_text() == f"src,dst\n{field},z\n"
    assert read_result(path)["src"].to_pylist() == [text]
    with path.open(newline="") as lines:
        assert list(map(len, csv.reader(lines))) == [2, 2]


def test_a_phone_number_that_was_escaped_is_the_same_id(file):
    path = file("old.csv", 'src,dst\n"\'+14155550100",+14155550100\n')
    expected = [{"src": "+14155550100", "dst": "+14155550100"}]
    assert read_result(path).to_pylist() == expected
    assert read_items(path) == expected


@pytest.mark.parametrize(("suffix", "codec"), [("gz", "gzip"), ("bz2", "bz2"), ("zst", "zstd")])
def test_a_compressed_result(suffix, codec, tmp_path):
    for extension, text in {"csv": PLAIN, "jsonl": json.dumps(ROWS[0])}.items():
        path = tmp_path / f"out.{extension}.{suffix}"
        with pa.CompressedOutputStream(str(path), codec) as sink:
            sink.write(text.encode())
        assert read_result(path).to_pylist() == ROWS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_result_with_a_byte_order_mark(encoding, file):
    text = codecs.BOM_UTF8.decode() + PLAIN
    assert read_result(file("out.csv", text.encode(encoding))).to_pylist() == ROWS
