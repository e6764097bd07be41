"""WriteTable: formats, shards, windows, and the outputs that it refuses."""

import csv
import json

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.transforms import trigger, window

import beam_graphsketch as gs
from beam_graphsketch.transforms.engine import batching
from tests.support.helpers import collect, untyped

EDGES = [gs.WeightedEdge('a,"b', "é\tf", 0.5), gs.WeightedEdge("007", "x", 2.25)]


def write(elements, path, **arguments):
    return collect(lambda p: p | untyped(elements) | gs.WriteTable(path, **arguments))


def load(path):
    if path.suffix == ".parquet":
        return pq.read_table(path).to_pylist()
    with path.open(encoding="utf-8", newline="") as file:
        if path.suffix == ".jsonl":
            return [json.loads(line) for line in file]
        return list(csv.DictReader(file, delimiter="," if path.suffix == ".csv" else "\t"))


@pytest.mark.parametrize("extension", ["parquet", "csv", "tsv", "jsonl"])
@pytest.mark.parametrize("shape", ["rows", "dicts", "tables"])
def test_each_format(tmp_path, extension, shape):
    path = tmp_path / "new" / f"out.{extension}"
    dicts = [edge._asdict() for edge in EDGES]
    elements = {"rows": EDGES, "dicts": dicts, "tables": [pa.Table.from_pylist(dicts)]}[shape]
    assert write(elements, path) == [str(path)]
    found = [(row["src"], row["dst"], float(row["weight"])) for row in load(path)]
    assert sorted(found) == sorted(EDGES)
    assert list(path.parent.iterdir()) == [path]


def test_shards(tmp_path):
    paths = write([pa.table({"n": range(100)})], tmp_path / "out.parquet", shards=3)
    assert sorted(paths) == [str(tmp_path / f"out-0000{at}-of-00003.parquet") for at in range(3)]
    shards = [pq.read_table(path)["n"].to_pylist() for path in sorted(paths)]
    assert shards == [list(range(33)), list(range(33, 66)), list(range(66, 100))]


def test_batches_of_different_types_make_one_column(tmp_path, monkeypatch):
    monkeypatch.setattr(batching, "_BUFFERED_ROWS", 1)
    write([{"id": 1}, {"id": 2**64 - 1}, {"id": None}], tmp_path / "out.parquet")
    assert {row["id"] for row in load(tmp_path / "out.parquet")} == {1, 2**64 - 1, None}


def test_no_rows_give_a_file_with_the_columns(tmp_path):
    path = tmp_path / "out.csv"
    collect(lambda p: p | beam.Create([]) | gs.ConnectedComponents() | gs.WriteTable(path))
    assert path.read_text() == "vertex,component\n"


def test_formulas_stay_text_and_read_back(tmp_path):
    ids = ["=1+1", "+x", "-x", "@x", "'=x", "''+x", "'quoted", "-5", "a=b"]
    path = tmp_path / "out.csv"
    write([{"src": one, "dst": "z"} for one in ids], path)
    escaped = {"'=1+1", "'+x", "'-x", "'@x", "''=x", "'''+x", "'quoted", "-5", "a=b"}
    assert {row["src"] for row in load(path)} == escaped
    (table,) = collect(lambda p: p | gs.ReadEdges(path))
    assert sorted(table["src"].to_pylist()) == sorted(ids)


def test_replacing_a_file_keeps_its_permissions(tmp_path):
    (tmp_path / "out.csv").touch(0o600)
    write(EDGES, tmp_path / "out.csv")
    assert len(load(tmp_path / "out.csv")) == 2
    assert (tmp_path / "out.csv").stat().st_mode & 0o777 == 0o600


def test_each_window_gets_a_file(tmp_path):
    collect(
        lambda p: (
            p
            | beam.Create([5, 65])
            | beam.Map(lambda time: window.TimestampedValue((time, 0), time))
            | beam.WindowInto(window.FixedWindows(60))
            | gs.SpanningForest()
            | gs.WriteTable(tmp_path / "out.jsonl")
        )
    )
    assert {path.name: load(path) for path in tmp_path.iterdir()} == {
        "out-19700101T000000Z-19700101T000100Z.jsonl": [{"src": 0, "dst": 5, "weight": 1.0}],
        "out-19700101T000100Z-19700101T000200Z.jsonl": [{"src": 0, "dst": 65, "weight": 1.0}],
    }


def test_what_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "file").touch()
    for name, message in {
        "out.xlsx": "must end in .parquet",
        "folder.csv": "is a folder",
        "file/out.csv": "cannot write in",
    }.items():
        with pytest.raises(gs.InputError, match=message):
            gs.WriteTable(tmp_path / name)
    (tmp_path / "out-00001-of-00002.csv").mkdir()
    with pytest.raises(gs.InputError, match="is a folder"):
        gs.WriteTable(tmp_path / "out.csv", shards=2)
    undated = beam.WindowInto(window.FixedWindows(60))
    with pytest.raises(gs.InputError, match="timestamps"):
        collect(lambda p: p | beam.Create(EDGES) | undated | gs.WriteTable(tmp_path / "out.csv"))
    with pytest.raises(gs.InputError, match="named fields"):
        write([(1, 2)], tmp_path / "out.csv")
    firing = beam.WindowInto(
        window.FixedWindows(1),
        trigger=trigger.Repeatedly(trigger.AfterCount(1)),
        accumulation_mode=trigger.AccumulationMode.DISCARDING,
    )
    with pytest.raises(gs.InputError, match="one pane"):
        collect(lambda p: p | beam.Create(EDGES) | firing | gs.WriteTable(tmp_path / "out.csv"))
