"""A path means the same on every filesystem, and its folders give partition values."""

import pytest

import beam_graphsketch as gs
from beam_graphsketch.io.filesystem import find
from beam_graphsketch.io.formats import registry
from tests.io.storage.helpers import edges_read, on, on_every_store

TOP = ["empty.csv", "top.csv"]
BELOW = ["_change_type=insert/c.csv", "day=1/a.csv", "day=2/hour=3/b.csv"]
OTHERS = ["lo[g]s/d.txt", "top.txt"]
HIDDEN = ["_SUCCESS", ".top.csv.crc", "_temporary/0/a.csv", "day=1_$folder$", "a.csv._COPYING_"]
MEANINGS = {
    "": TOP + BELOW + OTHERS,
    "/": TOP + BELOW + OTHERS,
    "/**": TOP + BELOW + OTHERS,
    "/**/*.csv": TOP + BELOW,
    "/**.csv": TOP + BELOW,
    "/*": [*TOP, "top.txt"],
    "/*/*.csv": BELOW[:2],
    "/day=?/": BELOW[1:],
    "/day=[!1]/**/b.csv": BELOW[2:],
    "/day=2/**/hour=3/*": BELOW[2:],
    "/lo[g]s": OTHERS[:1],
    "/lo[g]s/d.txt": OTHERS[:1],
    "/top.csv": ["top.csv"],
    "/empty.csv": ["empty.csv"],
    "/_temp*/*/*": ["_temporary/0/a.csv"],
    "/_temporary": ["_temporary/0/a.csv"],
}


@on_every_store
def test_a_path_means_the_same_everywhere(store):
    for name in TOP + BELOW + OTHERS + HIDDEN:
        store.put(f"logs/{name}", b"" if name == "empty.csv" else b"1,2\n")
    store.put("logs2/other.csv", b"1,2\n")
    root = f"{store.url}/logs"
    for ending, expected in MEANINGS.items():
        found = [file.path.removeprefix(root + "/") for file in find(root + ending)]
        assert found == sorted(expected), ending
    for ending, problem in {
        "/absent.csv": "no such file",
        "/absent/": "no file matches",
        "/absent/*.csv": "no file matches",
        "/day=1?a.csv": "no file matches",
        "/day=[12]": "no file matches, only folders; end it in /",
    }.items():
        with pytest.raises(gs.InputError) as raised:
            find(root + ending)
        assert str(raised.value).startswith(f"{root}{ending}: {problem}")


@on("s3", "gcs")
def test_objects_that_stand_for_folders_are_no_files(store):
    for name in ("logs", "logs/", "logs/day", "logs/day/"):
        store.put(name, b"")
    store.put("logs/day/a.csv", b"1,2\n")
    for path in (store.url, f"{store.url}/logs"):
        assert [file.path for file in find(path)] == [f"{store.url}/logs/day/a.csv"]


@on("s3", "gcs")
@pytest.mark.parametrize("name", ["a.csv", "*.csv", ""])
def test_a_missing_bucket_is_named(store, name):
    path = f"{store.url[:2]}://absent/{name}"
    with pytest.raises(
        gs.InputError, match=r"^..://absent/\S*: the bucket 'absent' does not exist$"
    ):
        find(path)


def test_hdfs_without_its_options_names_them(store):
    with pytest.raises(gs.InputError, match=r"hdfs://logs: .*--hdfs_host"):
        find("hdfs://logs")


@on("disk", "gcs")
def test_partition_values_come_from_all_folders(store):
    name = "op=add/t=10%3A30/x=__HIVE_DEFAULT_PARTITION__/plain/a%20b=c=d/op=remove/k=v.csv"
    store.put(name, b"1,2\n")
    expected = {"op": "remove", "t": "10:30", "x": None, "a b": "c=d"}
    for path in (store.url, f"{store.url}/{name}", f"{store.url}/op=add/**/*.csv"):
        (file,) = find(path)
        assert dict(file.partition) == expected


@on("disk", "gcs")
def test_partition_values_reach_the_reader(store, monkeypatch):
    seen = []
    read = registry.read

    def spy(split, format):
        seen.append(split.file.partition)
        return read(split, format)

    monkeypatch.setattr(registry, "read", spy)
    store.put("day=1/a.csv", b"src,dst\n1,2\n")
    assert edges_read(store.url) == [(1, 2)]
    assert seen == [(("day", "1"),)]


def test_relative_paths_and_parents(store, monkeypatch):
    store.put("a/one.csv", b"1,2\n")
    store.put("b/two.csv", b"1,2\n")
    monkeypatch.chdir(f"{store.url}/a")
    for path in ("../b", "../b//./*.csv", "../[a]/../b/*", "./../*/two.csv"):
        assert [file.path for file in find(path)] == [f"{store.url}/b/two.csv"]
