"""A Delta table gives its current rows, and a table that cannot be read rightly is refused."""

import datetime
import json
import sys

import deltalake
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch.io.edges.read_edges import read_pairs
from beam_graphsketch.io.filesystem import find
from beam_graphsketch.io.storage.matching import Matches
from tests.io.storage.helpers import edges_read, on, on_every_store, parquet
from tests.support.helpers import collect

ROWS = pa.table({"src": [1, 2, 3], "dst": [2, 3, 4]})
CURRENT = [(1, 2), (3, 4)]


def table_with_a_deletion(path, **options):
    deltalake.write_deltalake(path, ROWS, **options)
    deltalake.DeltaTable(path).delete("src = 2")
    return path


def edges(paths):
    return sorted(tuple(row.values()) for row in read_pairs(paths).to_pylist())


def actions_of(path, kind):
    commits = sorted(path.glob("_delta_log/*.json"))
    actions = [json.loads(line) for commit in commits for line in commit.read_text().splitlines()]
    return [action[kind] for action in actions if kind in action]


def commit(path, *actions):
    version = len(list(path.glob("_delta_log/*.json")))
    (path / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@on_every_store
def test_the_current_rows_are_read_however_the_table_is_reached(store, tmp_path_factory):
    path = table_with_a_deletion(tmp_path_factory.mktemp("table"))
    deltalake.DeltaTable(path).create_checkpoint()
    deltalake.write_deltalake(path, pa.table({"src": [5], "dst": [6]}), mode="append")
    (path / "_delta_log" / f"{0:020}.json").unlink()
    for file in filter(lambda one: one.is_file(), path.rglob("*")):
        store.put(f"lake/my links/{file.relative_to(path)}", file.read_bytes())
    store.put("lake/more.csv", b"src,dst\n8,9\n")
    current = [*CURRENT, (5, 6)]
    assert edges(f"{store.url}/lake/my links") == current
    assert edges(f"{store.url}/lake/*/part-*.parquet") == current
    assert edges(f"{store.url}/lake") == [*current, (8, 9)]
    assert edges(f"{store.url}/lake/**/*.csv") == [(8, 9)]


def test_a_glob_that_the_shell_expanded_skips_what_is_superseded(tmp_path, caplog):
    path = table_with_a_deletion(tmp_path, configuration={"delta.enableChangeDataFeed": "true"})
    assert (path / "_change_data").exists()
    assert edges(sorted(path.iterdir())) == CURRENT
    assert "1 of the matched files are not part of this Delta table" in caplog.text
    assert edges(path / "_change_data") == [(2, 3)]
    with pytest.raises(gs.InputError, match="no longer part of the Delta table"):
        find(path / actions_of(path, "remove")[0]["path"])


def test_other_files_in_the_folder_of_a_table_are_read_only_when_asked_for(store, tmp_path):
    table_with_a_deletion(tmp_path)
    store.put("exports/a.csv", b"8,9\n")
    assert edges(tmp_path / "exports") == [(8, 9)]
    assert edges(tmp_path) == CURRENT


def test_partition_values_come_from_the_log(tmp_path):
    rows = ROWS.append_column("kind", [["a b/%", None, "c"]])
    rows = rows.append_column("day", [[datetime.date(2026, 1, 31)] * 3])
    deltalake.write_deltalake(tmp_path / "site=x", rows, partition_by=["kind", "day"])
    partitions = [dict(file.partition) for file in find(tmp_path)]
    assert {one["kind"] for one in partitions} == {"a b/%", None, "c"}
    assert {(one["site"], one["day"]) for one in partitions} == {("x", "2026-01-31")}
    assert edges(tmp_path / "site=x/kind=c") == [(3, 4)]
    assert len(edges(tmp_path)) == 3


def test_an_empty_table_is_an_empty_graph(tmp_path):
    deltalake.write_deltalake(tmp_path / "t", ROWS)
    deltalake.DeltaTable(tmp_path / "t").delete()
    write = gs.WriteSketch(tmp_path / "a.sketch")
    assert collect(lambda p: p | gs.ReadEdges(tmp_path / "t", format="parquet") | write)
    deltalake.DeltaTable.create(tmp_path / "lake/new", ROWS.schema)
    assert edges(tmp_path / "lake") == []


def test_renamed_columns_are_read_by_their_current_names(tmp_path):
    rows = ROWS.append_column("kind", [["a", "a", "a"]])
    mapping = {"delta.columnMapping.mode": "name"}
    deltalake.write_deltalake(tmp_path, rows, partition_by=["kind"], configuration=mapping)
    (metadata,) = actions_of(tmp_path, "metaData")
    schema = json.loads(metadata["schemaString"])
    schema["fields"][0]["name"] = "dst"
    schema["fields"][1]["name"] = "src"
    commit(tmp_path, {"metaData": metadata | {"schemaString": json.dumps(schema)}})
    assert edges_read(tmp_path) == [(2, 1), (3, 2), (4, 3)]
    assert [file.partition for file in find(tmp_path)] == [(("kind", "a"),)]


def test_deletion_vectors_are_refused_if_there_are_any(tmp_path):
    table_with_a_deletion(tmp_path, configuration={"delta.enableDeletionVectors": "true"})
    assert edges(tmp_path) == CURRENT
    added = actions_of(tmp_path, "add")[-1]
    vector = {
        "storageType": "i",
        "pathOrInlineDv": "wi5b=000010000siXQKl0rr91000f55c8Xg0@@D72lkbi5=-{L",
        "sizeInBytes": 40,
        "cardinality": 1,
    }
    removed = {"path": added["path"], "dataChange": True}
    commit(tmp_path, {"remove": removed}, {"add": added | {"deletionVector": vector}})
    with pytest.raises(gs.InputError, match=r"has deletion vectors.*REORG"):
        find(tmp_path)


def test_the_same_version_is_found_again(tmp_path):
    first = Matches(table_with_a_deletion(tmp_path))
    deltalake.write_deltalake(tmp_path, ROWS, mode="overwrite")
    assert Matches(first.patterns, first.versions).files == first.files != find(tmp_path)


def test_delta_without_the_extra_or_with_a_damaged_log_is_refused(tmp_path, monkeypatch):
    table_with_a_deletion(tmp_path)
    (tmp_path / f"_delta_log/{2:020}.json").write_text("{nonsense")
    with pytest.raises(gs.InputError, match="the log of this Delta table cannot be read"):
        find(tmp_path)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(gs.InputError, match=r"Delta table.*beam_graphsketch\[delta\]"):
        find(tmp_path)


@on("disk", "gcs")
@pytest.mark.parametrize(
    ("marker", "kind"),
    [("metadata/00001-a1b2.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")],
)
def test_other_tables_are_refused_by_name(store, marker, kind):
    store.put(f"lake/t/{marker}", b"{}")
    store.put("lake/t/data/a.parquet", parquet(ROWS))
    for path in ("lake", "lake/t", "lake/t/data", "lake/**/*.parquet", "lake/t/data/a.parquet"):
        with pytest.raises(gs.InputError, match=f"lake/t: this is an Apache {kind} table"):
            find(f"{store.url}/{path}")


def test_a_folder_called_metadata_makes_no_table(store):
    store.put("metadata/notes.metadata.json", b"{}")
    store.put("data/a.parquet", parquet(ROWS))
    assert len(edges(f"{store.url}/data")) == 3
