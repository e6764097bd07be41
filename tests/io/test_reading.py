"""ReadEdges in a pipeline: paths, filesystems, columns, errors and warnings."""

import bz2
import gzip
import io
import re
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.io.filesystem import FileMetadata, MatchResult
from apache_beam.io.localfilesystem import LocalFileSystem

import beam_graphsketch as gs
from beam_graphsketch.io import filesystem
from beam_graphsketch.io.formats import parquet_arrow
from beam_graphsketch.io.text import lines
from tests.support.helpers import collect, mixed_log, read_items, table_of

EXPECTED = [(1, 2, 1), (2, 30, 1), (1, 2, -1)]
CLEAN = "src,dst,delta\n1,2,1\n2,30,1\n1,2,-1\n"


def read(paths, **arguments):
    tables = collect(lambda p: p | gs.ReadEdges(paths, with_time=False, **arguments))
    return [tuple(row.values()) for table in tables for row in table.to_pylist()]


def parsed(path, **arguments):
    """Works like `read` for one file, without the cost of a pipeline."""
    return [tuple(row.values()) for row in read_items(path, **arguments)]


@pytest.mark.parametrize(
    ("name", "content", "arguments"),
    [
        ("a.parquet", table_of(EXPECTED), {}),
        ("no_extension", table_of(EXPECTED), {}),
        ("a.pq", table_of(EXPECTED).rename_columns(list("abc")), {"columns": "src,dst,delta"}),
        ("a.csv", CLEAN, {}),
        ("a.txt", CLEAN.rstrip(), {}),
        ("a.tsv", CLEAN.replace(",", "\t"), {}),
        ("a.dat", CLEAN.replace(",", "\t"), {"format": "tsv"}),
        ("a.csv", CLEAN.replace(",", ";"), {}),
        ("a.csv", CLEAN.replace("\n", "\r\n").encode("utf-8-sig"), {}),
        ("a.csv", CLEAN.replace("\n", "\r").encode("utf-16"), {}),
        ("a.csv.gz", gzip.compress(CLEAN.encode()), {}),
        ("a.csv.bz2", bz2.compress(CLEAN.encode()), {}),
        ("a.csv.zst", pa.compress(CLEAN.encode(), "zstd", asbytes=True), {}),
        ("a.csv", '# a, b, c\nsrc,dst,delta\n 1 ,"2",+1\n\n#note\n,,\n2,30,1\n1,2,-1\n', {}),
        ("a.csv", 'Time,Target,Action,Source,Note\n0,2,add,1,"a\nb"\n1,30,UP,2,\n2,2,-,1,\n', {}),
        ("a.csv", "a,b,delta\n1,2,1\n2,30,1\n1,2,-1\n", {"columns": "src=a,dst=B"}),
        (
            "a.csv",
            "src,dst,delta\n2,1,1\n30,2,1\n2,1,-1\n",
            {"columns": {"src": "dst", "dst": "src"}},
        ),
        ("a.csv", CLEAN, {"columns": ["src", "dst", "delta"]}),
        ("a.csv", "a,b,c\n1,2,1\n2,30,1\n1,2,-1\n", {"columns": "src,dst,delta"}),
        ("a.txt", "% x\n 1  2\t1 \n\n # y\n2 30 1\n1 2 -1", {"columns": "src,dst,delta"}),
        ("a.txt", CLEAN.replace(",", ",\t"), {}),
        ("a.csv", 'src, dst, delta\n"1", "2", 1.0\n"2", "30", 1.0\n1, 2, -1.0\n', {}),
        ("a.csv", CLEAN.replace("2,30", "\ufeffsrc,dst,delta\n2,30"), {}),
        ("a.csv", "5,6,7\n1,2,1\n2,30,1\n1,2,-1\n", {"columns": "src,dst,delta", "header": True}),
        ("a.txt", "9 1 2 up\n9 2 30 up\n9 1 2 down\n", {"columns": "time,src,dst,op"}),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 13 else "",
)
def test_forms_of_one_log(file, name, content, arguments):
    assert parsed(file(name, content), **arguments) == EXPECTED


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(
    "ids",
    [
        ("007", "NA"),
        ("null", "a#b"),
        ("1e3", "0x1F"),
        (2**63 - 1, -(2**63)),
        (2**64 - 1, 2**53 + 1),
        (str(2**64), "hôte"),
    ],
)
def test_ids_survive(file, ids, separator):
    assert parsed(file("a.txt", f"src{separator}dst\n{ids[0]}{separator}{ids[1]}\n")) == [ids]


def test_a_hashtag_in_a_csv_file_is_an_id(file):
    assert read(file("a.csv", "## a, b\nsrc,dst\n#a,#b\n##c,d\n")) == [("#a", "#b"), ("##c", "d")]
    assert read(file("a.csv", "#a;#b\n")) == [("#a", "#b")]


@pytest.mark.parametrize("content", ["", "\n\n", "# nothing\n", "src,dst\n"])
@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
def test_empty_files(file, name, content):
    assert read(file(name, content)) == []


@pytest.mark.parametrize("line", ['{0},{1},{2},"x\n#y"\r\n', "{0} {1}  {2} x\r\n"])
def test_chunks_end_between_rows(file, monkeypatch, line):
    monkeypatch.setattr(lines, "MAX_LINE_BYTES", 97)
    log = mixed_log()[:300]
    path = file("a.txt", "# comment\n" * 30 + "".join(line.format(*row) for row in log))
    assert sorted(read(path, columns="src,dst,delta,_")) == sorted(log)


def test_row_groups_are_split_and_bad_rows_keep_their_number(file, monkeypatch):
    monkeypatch.setattr(parquet_arrow, "_SPLIT_ROWS", 25_000)
    log = list(mixed_log())
    assert sorted(read(file("a.parquet", table_of(log)))) == sorted(log)
    log[77_776] = (5, None, 1)
    with pytest.raises(gs.InputError, match=r"a.parquet: row 77777: dst is null.*\(5, None\)"):
        read(file("a.parquet", table_of(log)))


def test_globs_folders_and_lists_read_each_file_once(file, tmp_path, monkeypatch):
    first = file("lo[g]s/a.txt", "1 2\n")
    file("lo[g]s/b.csv", "3,4\n")
    file("lo[g]s/_SUCCESS", "done")
    file("lo[g]s/.b.csv.tmp", "half")
    file("lo[g]s/_temporary/a.txt", "1 2\n")
    first.with_name("latest.txt").symlink_to(first)
    assert sorted(read(tmp_path / "lo[g]s")) == [(1, 2), (3, 4)]
    monkeypatch.chdir(first.parent)
    assert read(first) == [(1, 2)]
    monkeypatch.chdir(file("plain/a.txt", "1 2\n").parent)
    assert read(["*.txt", "a.txt"]) == [(1, 2)]


def test_a_broken_link_is_not_passed_over(file, tmp_path):
    file("a.txt", "1 2\n").with_name("b.txt").symlink_to("gone.txt")
    with pytest.raises(gs.InputError, match=r"b\.txt: .*No such file"):
        gs.ReadEdges(tmp_path)


def test_hidden_names_are_read_when_asked_for(file, tmp_path):
    file("_logs/_a.txt", "1 2\n")
    assert read(tmp_path / "_logs" / "_*.txt") == [(1, 2)]


def test_a_glob_inside_a_folder_with_brackets(file, monkeypatch):
    monkeypatch.chdir(file("lo[g]s/a.txt", "1 2\n").parent)
    assert read("*.txt") == [(1, 2)]


def test_text_in_the_last_file_makes_all_ids_text(file, tmp_path):
    file("a.txt", "10 9\n")
    file("b.txt", "9 x\n")
    rows = collect(lambda p: p | gs.ReadEdges(tmp_path / "*.txt") | gs.ConnectedComponents())
    assert sorted(rows) == [("10", "10"), ("9", "10"), ("x", "10")]


class MemoryFileSystem(LocalFileSystem):
    """Beam finds a filesystem by its scheme, among all subclasses."""

    files = {}  # noqa: RUF012

    class _Upload(io.BytesIO):
        def close(self):
            MemoryFileSystem.files[self.path] = self.getvalue()

    @classmethod
    def scheme(cls):
        return "memory"

    def match(self, patterns, limits=None):
        found = [p for p in self.files if Path(p).match(patterns[0])]
        return [MatchResult(patterns[0], [FileMetadata(p, len(self.files[p])) for p in found])]

    def open(self, path, mime_type=None, compression_type=None):
        return io.BytesIO(self.files[path])

    def create(self, path, mime_type=None, compression_type=None):
        upload = self._Upload()
        upload.path = path
        return upload

    def split(self, path):
        return tuple(path.rsplit("/", 1))

    def exists(self, path):
        return path in self.files

    def rename(self, sources, destinations):
        self.files[destinations[0]] = self.files.pop(sources[0])


def test_another_beam_filesystem(file):
    MemoryFileSystem.files = {
        "memory://in/a.parquet": file("a.parquet", table_of([(1, 2, 1), (2, 3, 1)])).read_bytes(),
        "memory://in/b.csv.gz": gzip.compress(b"src,dst,op\n2,1,delete\n"),
    }
    write = gs.WriteTable("memory://out/c.csv")
    collect(lambda p: p | gs.ReadEdges("memory://in/*") | gs.ConnectedComponents() | write)
    assert len(MemoryFileSystem.files) == 3
    lines = MemoryFileSystem.files["memory://out/c.csv"].split()
    assert lines == [b"vertex,component", b"1,1", b"2,2", b"3,2"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "src,other\n1,2\n", "no column 'dst'"),
        ("a.csv", "caller,callee\n1,2\n", "no column 'src'.*--columns"),
        ("a.parquet", pa.table({"src": [1], "b": [2]}), "no column 'dst'"),
        ("a.parquet", pa.table({"src": [1.0], "dst": [2.0]}), "double values"),
        ("a.parquet", pa.table({"src": [1], "dst": [2], "op": [True]}), "op holds bool"),
        ("a.parquet", "src,dst\n1,2\n", "[Pp]arquet"),
        ("a.csv", "src,dst\n1,2\n3,\n", r"line 3: dst is null.*\(3, None\)"),
        ("a.csv", "src,dst,delta\n1,2,1\n2,3,maybe\n", "line 3: delta is not an integer: 'maybe'"),
        ("a.csv", "src,dst,op\n1,2,toggle\n", "line 2: op is none of add.*'toggle'"),
        ("a.csv", "src,dst,weight\n1,2,-3\n", "line 2: weight is not positive"),
        ("a.csv", "src,dst,op,delta\n1,2,add,1\n", "both a delta and an op"),
        ("a.csv", "from,source,dst\n1,2,3\n", "could each be src"),
        ("a.csv", "src,dst\n1,2\n3,4,5\n", "'3,4,5' has 3 fields"),
        ("a.csv", 'src,dst\n1,"2\n3,4\n', "quote is left open"),
        ("a.csv", 'src,dst,note\n1,2,"x\n3,4,"y\n5,6,z\n', "quote is left open"),
        ("a.csv", 'src,dst\n1,"2\n3"\n', "holds a line end"),
        ("a.csv", 'src,dst\n1,2\n3,"4', "quote is left open"),
        ("a.tsv", 'src\tdst\n"Al" Y\tb\n', "closed before its field ends"),
        ("a.txt", "1 2\n3 4\0\0\n", "line 2: the line holds a zero byte"),
        ("a.txt", "1 2\n3\n", "'3' has 1 fields"),
        ("a.txt", "1 2 -1\n", "only operations.*--columns src,dst,op"),
        ("a.txt", b"1 \xc3\xa9\n\xe9 3\n", "line 2: .*not UTF-8"),
        ("a.csv", b"src,dst\n\x81,3\n", "line 2: .*not UTF-8"),
        ("a.txt", b"\x01\x00\x02", "not text"),
        ("a.txt", "1 2\n" + "x" * 2**23, "longer than the limit"),
        ("a.txt.gz", gzip.compress(b"1 2\n" * 1000)[:-12], "[Tt]runcated"),
        ("a.txt", "1 2\n" + "x" * 4097 + " 1", "line 2: src is longer than the limit of 4096"),
        ("a.csv", "1,2\nsrc,dst\n3,4\n", "line 2 is a header, but rows stand above it"),
        ("a.csv", 'src,dst,weight\n1,2,"1,234"\n', "line 2: weight is not a number: '1,234'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_bad_file_is_named_with_the_cause(file, name, content, message):
    with pytest.raises(gs.InputError, match=f"{name}: .*{message}"):
        parsed(file(name, content))


@pytest.mark.parametrize(
    ("content", "rows", "warning", "silenced_by"),
    [
        ("ann,bob\ncy,7\n", 2, "first row is read as an edge", {"header": False}),
        ("src,dst,sign\n1,2,-1\n", 1, "'sign'. is skipped", {"columns": "delta=_"}),
        ("src,dst\n1,2.0\n", 1, "2.0 and 2 are two vertices", None),
        ("1 2 7\n3 4 5\n", 2, "first two of 3 columns", {"columns": "src,dst,_"}),
        ("Calls in May\nsrc dst\n1 2\n", 1, "lines above the header in line 2", None),
        (b"src dst\n\xe9 1\n", 1, "read as Windows-1252", {"encoding": "cp1252"}),
        ("1 2\n1 3\n2 1\n3 1\n", 4, "both directions.*--semantics set", None),
        ("#a,#b\n", 0, "nothing but comments", {"format": "csv", "header": False}),
    ],
)
def test_a_guess_is_announced(file, caplog, content, rows, warning, silenced_by):
    filesystem._warned.clear()
    if silenced_by:
        read(file("a.txt", content), **silenced_by)
        assert "a.txt" not in caplog.text
    assert len(read(file("a.txt", content))) == rows
    assert re.search(warning, caplog.text)


def test_a_json_field_that_is_asked_for_and_absent_is_announced(file, caplog):
    assert read(file("a.jsonl", '{"src":1,"dst":2,"sign":-1}'), columns="delta=sgin") == [(1, 2)]
    assert "has the field 'sgin'" in caplog.text


def test_a_first_row_that_could_be_either_is_not_guessed(file):
    path = file("a.csv", "ann,bob\n1,2\n")
    with pytest.raises(gs.InputError, match="may be a header or an edge"):
        read(path, columns="src,dst")
    assert read(path, header=False) == [("ann", "bob"), ("1", "2")]
    assert read(path, header=True, columns="src,dst") == [(1, 2)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"paths": "absent.csv"}, "absent.csv: no such file"),
        ({"paths": "absent/*.csv"}, r"absent/\*.csv: no file matches"),
        ({"paths": "nowhere://a.csv"}, "nowhere://a.csv"),
        ({"paths": []}, "no input file"),
        ({"encoding": "klingon"}, "encoding 'klingon'"),
        ({"date_order": "ydm"}, "date_order must be one of"),
        ({"format": "xml"}, "format must be one of"),
        ({"columns": "src,dst,size"}, "'size' is not a role"),
        ({"columns": "src,src"}, "given twice"),
        ({"columns": "src,_"}, "with src and dst"),
        ({"columns": "src=a,dst"}, "role for each column"),
    ],
)
def test_bad_arguments_are_refused_before_the_job(arguments, message):
    with pytest.raises(gs.InputError, match=message):
        gs.ReadEdges(**{"paths": __file__} | arguments)


def test_batches_are_typed_as_tables(file):
    updates = beam.Pipeline("FnApiRunner") | gs.ReadEdges(file("a.csv", CLEAN))
    assert updates.element_type is pa.Table


def test_text_ids_that_parquet_stores_by_a_dictionary(file):
    ends = {"src": ["a", "007", "é"] * 4000, "dst": ["b", "7", "a"] * 4000}
    rows = read_items(file("log.parquet", pa.table(ends)))
    assert {end: [row[end] for row in rows] for end in ends} == ends
