"""One graph in every format, and what each format refuses."""

import bz2
import gzip
import struct

import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch.io.edges import splits
from beam_graphsketch.io.formats import registry
from tests.support.helpers import graph_in, mixed_log, read_items, table_of

PLAIN = {(1, 2): 1, (2, 3): 1}
WEIGHTED = {(1, 2): 5, (2, 3): 7}
BANNER = "%%MatrixMarket matrix coordinate "


def arrow(table, opener, rows=None):
    sink = pa.BufferOutputStream()
    with opener(sink, table.schema) as writer:
        writer.write_table(table, max_chunksize=rows)
    return sink.getvalue().to_pybytes()


def zeppelin(vertices, log, count=None):
    rows = (struct.pack("<BII", {1: 0, -1: 1}.get(delta, 7), src, dst) for src, dst, delta in log)
    return struct.pack("<IQ", vertices, len(log) if count is None else count) + b"".join(rows)


CHURN = [(1, 2, 1), (3, 1, 1), (2, 3, 1), (1, 3, -1)]
# A name, the content, the arguments, the vertices and the edges.
SAMPLES = [
    ("a.bin", arrow(table_of(CHURN), pa.ipc.new_file), {}, [1, 2, 3], PLAIN),
    ("a.bin", arrow(table_of(CHURN), pa.ipc.new_stream), {}, [1, 2, 3], PLAIN),
    ("a.bin", zeppelin(5, CHURN), {"format": "zeppelin"}, [0, 1, 2, 3, 4], PLAIN),
    (
        "a.log",
        '{"src":1,"dst":2}\n\n{"dst":3,"src":2,"x":[1]}\n{"src":1,"dst":3}\n{"src":3,"dst":1,"Delta":-1}',
        {},
        [1, 2, 3],
        PLAIN,
    ),
    (
        "a.jsonl",
        '{"a":1,"to":2,"weight":5,"x":1}\n{"a":2,"to":3,"weight":7.0,"x":"y"}\n',
        {"columns": "src=a"},
        [1, 2, 3],
        WEIGHTED,
    ),
    (
        "a.txt",
        "# Nodes: 3\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n",
        {"format": "snap"},
        [1, 2, 3],
        PLAIN,
    ),
    (
        "out.a",
        "% sym dynamic\n% 4 3 3\n1 2 +1 9\n1 3 +1 9\n2 3 +1 9\n1 3 -1 10\n",
        {},
        [1, 2, 3],
        PLAIN,
    ),
    ("out.a", "% sym unweighted\n1 2\n2 3\n", {}, [1, 2, 3], PLAIN),
    ("out.a", "% asym posweighted\n1 2 5\n2 3 7\n", {}, [1, 2, 3], WEIGHTED),
    ("out.a", "% sym signed\n1 2 -1\n2 3 1\n", {}, [1, 2, 3], PLAIN),
    ("out.a", "% bip unweighted\n1 1\n", {}, ["L1", "R1"], {("L1", "R1"): 1}),
    ("a.mtx", BANNER + "pattern symmetric\n% x\n4 4 3\n1 1\n2 1\n3 2\n", {}, [1, 2, 3, 4], PLAIN),
    (
        "a.txt",
        BANNER + "real symmetric\n3 3 3\n2 1 5\n3 1 0.0e0\n3 2 .7e1\n",
        {},
        [1, 2, 3],
        WEIGHTED,
    ),
    (
        "a.mtx",
        BANNER + "real symmetric\n3 3 3\n2 1 -5\n3 1 0\n3 2 7\n",
        {"columns": "weight=_"},
        [1, 2, 3],
        PLAIN,
    ),
    ("a.mtx", BANNER + "pattern general\n1 2 1\n1 1\n", {}, ["L1", "R1", "R2"], {("L1", "R1"): 1}),
    ("a.col", "c x\n\np edge 4 2\nn 1 9\ne 1 2\nc y\ne 3 2\n", {}, [1, 2, 3, 4], PLAIN),
    ("a.txt", "c x\np sp 3 2\na 1 2 5\na 2 3 7\n", {}, [1, 2, 3], WEIGHTED),
    ("a.graph", "% x\n4 2\n2\n% y\n1 3\n2\n\n", {}, [1, 2, 3, 4], PLAIN),
    ("a.graph", "3 2 011 2\n8 8 2 5\n8 8 1 5 3 7\n8 8 2 7", {}, [1, 2, 3], WEIGHTED),
    ("a.txt", "0 0 0 0\n0 9 5 0\n0 5 0 7\n0 0 7 0\n", {"format": "matrix"}, [0, 1, 2, 3], WEIGHTED),
    ("a.csv", ",1,2,3\n1,0,,\n2,5,0,\n3,0,7,0\n", {"format": "matrix"}, [1, 2, 3], WEIGHTED),
    ("a.csv", "a;b\n0;0,5\n0,5;0\n", {"format": "matrix"}, ["a", "b"], {("a", "b"): 0.5}),
    (
        "a.tsv",
        '"a"\t"b"\n"a"\t0\t1\n"b"\t0\t0\n',
        {"format": "matrix"},
        ["a", "b"],
        {("a", "b"): 1},
    ),
]
COMPRESSIONS = {
    "": bytes,
    ".gz": gzip.compress,
    ".bz2": bz2.compress,
    ".zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize("sample", range(len(SAMPLES)))
def test_each_format(sample, compression, file):
    name, content, arguments, vertices, edges = SAMPLES[sample]
    content = COMPRESSIONS[compression](content.encode() if isinstance(content, str) else content)
    assert graph_in(file(name + compression, content), **arguments) == (set(vertices), edges)


@pytest.mark.parametrize(
    "ids", [(2**64 - 1, 2**53 + 1), ("2026-01-31", "007"), ("null", "NaN"), (-(2**63), 0)]
)
def test_ids_survive_json(ids, file):
    line = '{{"src": {!r}, "dst": {!r}}}\n'.format(*ids).replace("'", '"')
    assert read_items(file("a.jsonl", line)) == [{"src": ids[0], "dst": ids[1]}]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.jsonl", '{"src":1,"dst":2}\n{"src":1.5,"dst":2}\n', "line 2: src cannot be 1.5"),
        ("a.jsonl", '{"src":1,"dst":2}\n{"src":1}\n', "line 2: dst is null or missing"),
        (
            "a.jsonl",
            '{"src":1,"dst":2}\n{"src":1,"dst":2,"op":true}\n',
            "line 2: op cannot be True",
        ),
        ("a.jsonl", '{"src":1,"dst":2}\n[1,2]', "line 2: .*not one JSON object"),
        (
            "a.jsonl",
            '{"src":1,"dst":2,"x":' + "[" * 10**5 + "]" * 10**5 + "}",
            "line 1: .*not JSON",
        ),
        (
            "a.mtx",
            BANNER + "real general\n2 2 2\n1 2 1\n",
            "says that it has 2 entries, but it has 1",
        ),
        (
            "a.mtx",
            BANNER + "real general\n2 2 1\n1 3 1\n",
            "line 3: dst is not a vertex from 1 to 2",
        ),
        ("a.mtx", BANNER + "real general\n2 2 1\n1 2 -1\n", "line 3: weight is not.*weight=_"),
        ("a.mtx", BANNER + "complex general\n", "'complex' values"),
        ("a.mtx", BANNER + "pattern general\n3000000000 3000000000 0\n", "the limit is"),
        ("a.mtx", "%%MatrixMarket matrix array real general\n", "'array' form is not read"),
        ("a.col", "p sp 9 5\na 1 2 5\n", "says that it has 5 entries"),
        ("a.col", "e 1 2\n", "p edge VERTICES EDGES"),
        ("a.col", "p edge 2 1\nx 1 2\n", "line 2: the line is no edge"),
        ("a.graph", "2 1\n2\n\n", "only one of its ends"),
        ("a.graph", "2 1 1\n2 5\n1 6\n", "or with two weights"),
        ("a.graph", "2 2\n2\n1\n", "says that it has 2 edges, but it has 1"),
        ("a.graph", "2 1\n2\n3\n", "line 3: the vertices are 1 to 2"),
        ("a.graph", "2 1 1\n2 5\n1\n", "line 3: this neighbour has no weight"),
        ("a.matrix", "0 1\n2 0\n", "not symmetric"),
        ("a.matrix", "0 1\n1 0\n1 1\n", "not square"),
        ("a.matrix", "0 1 1\n1 0 1\n1 1\n", "line 3: the row does not have 3 cells"),
        ("a.matrix", "0 1\n-1 0\n", "line 2: weight is not positive"),
        ("a.matrix", ",a,b\nb,0,1\na,1,0\n", "line 2: .*not named in the order"),
        ("a.zeppelin", zeppelin(3, CHURN[:1], count=2), "length is not that of.*2 updates"),
        ("a.zeppelin", gzip.compress(zeppelin(3, CHURN[:1], count=2)), "length is not that of"),
        ("a.zeppelin", zeppelin(3, CHURN), "row 2: the vertex 3 is not below"),
        ("a.zeppelin", zeppelin(3, [(0, 1, 0)]), "row 1: the type 7"),
        (
            "a.arrow",
            arrow(table_of([(1, 2, 1), (1, None, 1)]), pa.ipc.new_file, 1),
            "row 1 of batch 2",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_faults_are_named(name, content, message, file):
    format = {".matrix": "matrix", ".zeppelin": "zeppelin"}.get(name[1:])
    with pytest.raises(gs.InputError, match=f"{name}: .*{message}"):
        read_items(file(name, content), format)


LOG = mixed_log()[:400]


def lines(template):
    return "".join(template.format(*row) for row in LOG)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "Title\nsrc,dst,delta\n" + lines("{},{},{}\r\n")),
        ("a.csv", "src,dst,delta\r" + lines('"{}",{},{}\r')),
        ("a.jsonl", lines('{{"src":{},"dst":{},"delta":{}}}\n')),
        ("out.a", "% sym dynamic\n" + lines("{} {} {} 0\n")),
        ("a.arrow", arrow(table_of(LOG), pa.ipc.new_file, 30)),
        ("a.zeppelin", zeppelin(1100, LOG)),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_large_files_are_split(name, content, file, monkeypatch):
    monkeypatch.setattr(splits, "SPLIT_BYTES", 301)
    calls = []
    read = registry.read

    def counting_read(split, format):
        calls.append(split)
        return read(split, format)

    monkeypatch.setattr(registry, "read", counting_read)
    rows = read_items(file(name, content), "zeppelin" if "zeppelin" in name else None)
    assert [tuple(row.values()) for row in rows if row["delta"]] == list(LOG)
    assert len(calls) > 8


def test_a_file_is_not_split_inside_quotes(file, monkeypatch):
    monkeypatch.setattr(splits, "SPLIT_BYTES", 301)
    path = file("a.csv", "src,dst,delta,note\n" + lines('{},{},{},"x\n1,2,1,y\nz"\n'))
    assert [tuple(row.values()) for row in read_items(path)] == list(LOG)


def test_json_with_many_keys_that_are_skipped(file):
    rows = "".join(f'{{"src":{at},"dst":1,"seen":{{"k{at}":1}}}}\n' for at in range(4000))
    deep = '{"src":0,"dst":1,"x":' + "[" * 10**5 + "]" * 10**5 + "}"
    before = pa.default_memory_pool().max_memory()
    assert len(read_items(file("a.jsonl", rows + deep))) == 4001
    assert pa.default_memory_pool().max_memory() < before + 2**25


@pytest.mark.parametrize("key", ["op", "Op", "action"])
@pytest.mark.parametrize("early", ["", ',"op":"add"'])
def test_a_json_deletion_is_seen_however_late_and_however_spelled(key, early, file):
    rows = f'{{"src":1,"dst":2{early}}}\n' * 60 + f'{{"src":1,"dst":2,"{key}":"remove"}}\n'
    assert graph_in(file("a.jsonl", rows)) == ({1, 2}, {(1, 2): 59})
