"""Compressed files, and zip and tar archives with one log in them."""

import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beam_graphsketch as gs
from beam_graphsketch.io.edges.read_edges import read_pairs
from beam_graphsketch.io.filesystem import find
from beam_graphsketch.io.storage import file as storage_file
from tests.io.storage.helpers import edges_in, on, parquet

CSV = b"src,dst\n1,2\n2,3\n"
EDGES = [(1, 2), (2, 3)]
TABLE = pa.table({"src": [1, 2], "dst": [2, 3]})
MACOS = {"__MACOSX/x/._edges.csv": b"\0\5", "x/.DS_Store": b"\0", "x/._edges.csv": b"\0\5"}
KONECT = {
    "x/README.x": b"A network\n",
    "x/ent.x.person.name": b"Ann\n",
    "x/out.x": b"% sym unweighted\n1 2\n2 3\n",
    "x/meta.x": b"name: X\n",
}


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def tarred(members, codec=""):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=f"w:{codec}") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


def arrow_stream():
    buffer = io.BytesIO()
    with pa.ipc.new_stream(buffer, TABLE.schema) as writer:
        writer.write(TABLE)
    return buffer.getvalue()


PACKED = {
    "a.csv.xz": (lzma.compress(CSV[:12]) + bytes(4) + lzma.compress(CSV[12:]), ".csv"),
    "a.zip": (zipped({"x/": b"", "x/edges.csv": CSV, "LICENSE.txt": b"CC0"} | MACOS), ".csv"),
    "a.tar": (tarred(MACOS | {"./x/edges.CSV": CSV}), ".csv"),
    "a.tgz": (tarred({"rel.csv": CSV, "_SUCCESS": b"done"}, "gz"), ".csv"),
    "a.tar.xz": (tarred({"edges.csv.gz": gzip.compress(CSV)}, "xz"), ".csv"),
    "a.tar.zst": (pa.compress(tarred({"e.csv": CSV}), "zstd", asbytes=True), ".csv"),
    "download.tsv.x.tar.bz2": (tarred(KONECT, "bz2"), ".x"),
    "parquet.zip": (zipped({"e.parquet": parquet(TABLE)}), ".parquet"),
    "a.parquet.xz": (lzma.compress(parquet(TABLE)), ".parquet"),
    "arrow.tar": (tarred({"e.arrows": arrow_stream()}), ".arrows"),
}


@on("disk", "gcs")
@pytest.mark.parametrize("name", PACKED)
def test_the_one_log_is_read(store, name):
    content, extension = PACKED[name]
    store.put(name, content)
    (file,) = find(f"{store.url}/{name}")
    assert file.codec()
    assert file.extension == extension
    assert edges_in(file.path) == EDGES


TWO = {"nodes.csv": b"id,label\n" + b"1,a\n" * 2**21, "edges.csv": CSV}
REFUSED = {
    "two.zip": (zipped(TWO), r"2 files that could be the log \(nodes.csv, edges.csv\)"),
    "two.tgz": (tarred(TWO, "gz"), r"2 files that could be the log \(nodes.csv, edges.csv\)"),
    "good_first.tar": (tarred({"a.csv": CSV, "rel.csv": CSV}), r"\(a.csv, rel.csv\)"),
    "arrow_first.tar": (tarred({"a.arrows": arrow_stream(), "b.csv": CSV}), "2 files"),
    "none.zip": (zipped({"README.md": b"text"}), "holds no log"),
    "none.tar": (tarred(MACOS), "holds no log"),
    "a.xlsx": (zipped({"xl/workbook.xml": b"<", "[Content_Types].xml": b"<"}), "Excel.*CSV"),
    "a.ods": (zipped({"mimetype": b"a", "content.xml": b"<"}), "OpenDocument.*CSV"),
    "a.npz": (zipped({"row.npy": b"a", "col.npy": b"a"}), "NumPy.*mmwrite"),
    "nested.zip": (zipped({"in.zip": zipped({"e.csv": CSV})}), "in.zip.*unpack it"),
    "deep.gz": (tarred({"a": tarred({"b": gzip.compress(CSV)}, "gz")}, "gz"), "more than 4"),
    "a.7z": (b"7z\xbc\xaf\x27\x1c\0\4", "7-Zip"),
    "short.zip": (zipped({"e.csv": CSV})[:-9], "cut short"),
    "short.xz": (lzma.compress(CSV)[:-9], "cut short"),
    "short.tar": (tarred({"e.csv": CSV * 100})[:1024], "unexpected end"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_read_is_refused_with_the_cause(file, name):
    content, message = REFUSED[name]
    with pytest.raises(gs.InputError, match=f"{name}: .*{message}"):
        read_pairs(file(name, content))


def test_unpacking_for_random_access_has_a_limit(file, monkeypatch):
    monkeypatch.setattr(storage_file, "MAX_UNPACKED_BYTES", 1000)
    content = parquet(pa.table({"src": np.arange(1000), "dst": np.arange(1000)}))
    with pytest.raises(gs.InputError, match="more than the limit of 1000 bytes"):
        read_pairs(file("a.parquet.gz", gzip.compress(content)))


@given(name=st.sampled_from(["a.zip", "a.tgz", "a.tar.xz", "a.csv.xz"]), data=st.data())
def test_a_damaged_archive_is_read_rightly_or_refused(file, name, data):
    content = bytearray(PACKED[name][0])
    content[data.draw(st.integers(6, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    try:
        edges = edges_in(file(name, bytes(content)))
    except gs.InputError:
        return
    assert edges == EDGES
