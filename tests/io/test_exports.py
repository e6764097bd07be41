"""Tables as warehouses, loggers and graph tools store them."""

import gzip
import io
import json
import random

import fastavro
import networkx as nx
import pyarrow as pa
import pyarrow.orc
import pytest

import beam_graphsketch as gs
from beam_graphsketch.io.edges import splits
from beam_graphsketch.io.formats import registry
from beam_graphsketch.io.text import lines
from tests.support.helpers import graph_in, mixed_log, read_items, table_of

EDGES = {(1, 2): 1, (2, 3): 1, (4, 5): 1}
ENDS = {"src": [1, 2, 4], "dst": [2, 3, 5]}


def avro(columns, types=("null", "long"), **options):
    fields = [{"name": name, "type": list(types)} for name in columns]
    rows = pa.table(columns).to_pylist()
    sink = io.BytesIO()
    schema = {"type": "record", "name": "Link", "fields": fields}
    fastavro.writer(sink, schema, rows, sync_marker=b"0123456789abcdef", **options)
    return sink.getvalue()


def orc(columns, **options):
    sink = io.BytesIO()
    pa.orc.write_table(pa.table(columns), sink, **options)
    return sink.getvalue()


def rows_of(template):
    return "".join(template.format(*edge) for edge in EDGES)


ZEEK_TOP = (
    "#separator \\x09\n#path\tconn\n#fields\tts\tid.orig_h\tid.resp_h\taction\n#types\ttime\n"
)
ZEEK = ZEEK_TOP + rows_of('17.5\t{}\t{}\t"open\n') + "#close\t2026-01-31-00-00-00\n"
AWS_TOP = "version srcaddr dstaddr start action log-status\n2 - - 17 - NODATA\n"
CHANGE_FEED = "src,dst,_change_type\n1,2,insert\n2,3,insert\n4,3,insert\n"
CHANGE_FEED += "4,3,update_preimage\n4,5,update_postimage\n"
EXPORTS = [
    ("spaces.csv", rows_of("{} {} 1.0\n")),
    ("bars.csv", "src|dst|note\n" + rows_of("{}|{}|a, b\n")),
    ("bars.txt", rows_of("{}|{}|2026-01-31 14:05\n")),
    ("padded.txt", "src | dst\n" + rows_of("{} | {}\n")),
    ("000000_0", rows_of("{}\x01{}\n")),
    ("indexed.csv", ",src,dst\n0,1,2\n1,2,3\n2,4,5\n"),
    ("array.json", json.dumps(pa.table(ENDS).to_pylist(), indent=1)),
    ("array.txt", json.dumps(pa.table(ENDS).to_pylist())),
    ("one.mtx", "%MatrixMarket matrix coordinate pattern general \n5 5 3\n" + rows_of("{} {}\n")),
    ("conn.log", ZEEK),
    ("cloudwatch.log", rows_of("2 1111 eni-1 {} {} 80 80 6 1 40 17 18 ACCEPT OK\n")),
    ("words.txt", rows_of("{}|{}|works with\n")),
    ("timed.csv", rows_of('"{}","{}",2026-01-01,{{}}\n')),
    ("aligned.txt", rows_of("{}  {}  {{}}\n")),
    ("both.csv", "src,dst,op,_change_type\n" + rows_of("{},{},remove,insert\n")),
    ("conn.json", rows_of('{{"ts":17.5,"id.orig_h":"{}","id.resp_h":"{}","action":"x"}}\n')),
    ("flows.log", AWS_TOP + rows_of("2 {} {} 17 ACCEPT OK\n") + "2 3 4 17 REJECT OK\n"),
    ("edges.avro", avro(ENDS)),
    ("part-0", avro(ENDS, codec="snappy")),
    ("part-1", avro(ENDS, codec="zstandard")),
    ("edges.orc", orc(ENDS)),
    ("000000_1", orc(ENDS, compression="zlib")),
    ("attributes.txt", "1 2 {}\n2 3 {'color': 'a, b', 'x': {'weight': 9}}\n4 5 {'weight': 1}\n"),
    ("out.a", "% sym unweighted\n% 3 5 5\n" + rows_of("{} {}\n")),
    ("a.min", "p min 5 4\nn 1 4\n" + rows_of("a {} {} 0 1 -7\n") + "a 3 4 0 0 2\n"),
    ("delta.csv", CHANGE_FEED),
    ("dms.csv", "Op,src,dst\nI,1,2\nI,2,3\nI,3,4\nI,4,5\nD,3,4\n"),
    ("flink.csv", "op,src,dst\n+I,1,2\n+I,2,3\n+I,4,3\n-U,4,3\n+U,4,5\n+I,1,5\n-D,1,5\n"),
]  # fmt: skip


def as_integers(graph):
    vertices, edges = graph
    return set(map(int, vertices)), {tuple(map(int, edge)): total for edge, total in edges.items()}


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize(("name", "content"), EXPORTS, ids=[name for name, _ in EXPORTS])
def test_each_export_needs_no_option(name, content, compress, file):
    path = file(name, compress(content.encode() if isinstance(content, str) else content))
    assert as_integers(graph_in(path)) == ({1, 2, 3, 4, 5}, EDGES)


def test_flow_logs_in_parquet(file):
    table = pa.table(
        {
            "srcaddr": ["a", "-", "b", None],
            "dstaddr": ["b", "-", "c", None],
            "start": [5, 6, 7, 8],
            "action": ["ACCEPT", "-", "REJECT", None],
        }
    )
    path = file("flows.parquet", table)
    assert graph_in(path) == ({"a", "b", "c"}, {("a", "b"): 1})
    assert graph_in(path, columns="op=_")[1] == {("a", "b"): 1, ("b", "c"): 1}
    assert [row["time"] for row in read_items(path, with_time=True)] == [5, 7]


def test_zeek_logs_can_be_concatenated_if_their_fields_agree(file):
    assert len(read_items(file("conn.log", ZEEK + ZEEK))) == 6
    with pytest.raises(gs.InputError, match="other columns than the first"):
        read_items(file("conn.log", ZEEK + ZEEK.replace("ts\t", "uid\t")))


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_weights_as_networkx_writes_them(delimiter, tmp_path):
    graph = nx.Graph()
    graph.add_edge("a", "b", weight=2.5, capacity=4)
    graph.add_edge("a", "c")
    graph.add_edge("b", "c", label="x", weight=7e-9)
    path = tmp_path / "graph.txt"
    nx.write_edgelist(graph, path, delimiter=delimiter)
    assert list(graph_in(path)[1].values()) == [2.5, 1, 7e-9]
    assert list(graph_in(path, columns="weight=capacity")[1].values()) == [4, 1, 1]
    assert list(graph_in(path, columns="weight=_")[1].values()) == [1, 1, 1]


@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
def test_names_with_spaces_between_bars(name, file):
    path = file(name, "Ann Lee|Bob Ray\nBob Ray|Cy Fox\n")
    assert graph_in(path)[0] == {"Ann Lee", "Bob Ray", "Cy Fox"}


def test_a_flow_without_data_deletes_nothing(file):
    path = file("flows.log", AWS_TOP + "2 a b 17 ACCEPT OK\n")
    assert graph_in(path, columns="src=version,dst=start")[1] == {(17, 2): 1}


def test_a_weighted_edgelist(file):
    assert graph_in(file("g.weighted.edgelist", "a b 2.5\n"))[1] == {("a", "b"): 2.5}
    assert graph_in(file("g.edgelist", "a b 1769860800\n"))[1] == {("a", "b"): 1}


LOG = mixed_log()[:3000]
COLUMNS = table_of(LOG).to_pydict()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.avro", avro(COLUMNS, sync_interval=100)),
        ("a.orc", orc(COLUMNS, stripe_size=1000, batch_size=100)),
    ],
    ids=["avro", "orc"],
)
def test_large_files_are_split(name, content, file, monkeypatch):
    monkeypatch.setattr(splits, "SPLIT_BYTES", 301)
    spans = []
    spans_of = registry.spans_of
    monkeypatch.setattr(
        registry, "spans_of", lambda *given: spans.extend(spans_of(*given)) or spans
    )
    assert [tuple(row.values()) for row in read_items(file(name, content))] == list(LOG)
    assert len(spans) > 8


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_is_read_in_parts(indent, file, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINE_BYTES", 211)
    rows = [row | {"note": 'é}],"'} for row in table_of(LOG[:200]).to_pylist()]
    path = file("a.json", json.dumps(rows, indent=indent, ensure_ascii=False))
    assert [tuple(row.values()) for row in read_items(path)] == list(LOG[:200])
    assert read_items(file("a.json", " [ ]\n")) == []


def test_a_count_is_checked_in_a_file_that_is_split(file, monkeypatch):
    monkeypatch.setattr(splits, "SPLIT_BYTES", 100)
    body = "1 2\n" * 200
    assert len(read_items(file("out.a", "% sym unweighted\n% 200 2 2\n" + body))) == 200
    with pytest.raises(gs.InputError, match="has 201 entries, but it has 200"):
        read_items(file("out.a", "% sym unweighted\n% 201 2 2\n" + body))


def random_pairs(template, count=200):
    rng = random.Random(0)
    return "".join(
        template.format(rng.randrange(5000), rng.randrange(5000), at=at, bit=int(at % 9 > 0))
        for at in range(count)
    )


@pytest.mark.parametrize(
    ("name", "content", "columns"),
    [
        ("a.seq", random_pairs("{bit} {} {}\n"), "op,src,dst"),
        ("a.txt", random_pairs("a {} {}\n") + "d 1 2\n", "op,src,dst"),
        ("a.csv", "I,1,2\nD,1,2\n", "op,src,dst"),
        ("a.csv", random_pairs("{bit},u{},u{}\n"), "op,src,dst"),
        ("a.txt", random_pairs("e {} {}\n"), "_,src,dst"),
        ("a.txt", random_pairs("a{}\tp{bit}\tb{}\n"), "src,_,dst"),
        ("a.txt", "ann knows bob\nbob likes cy\n", "src,_,dst"),
        ("a.sif", "a pp b\n", "src,_,dst"),
        ("a.csv", random_pairs("{at},{},{}\n"), "_,src,dst"),
        ("a.csv", ",0,1\n0,10,11\n1,11,12\n", "_,src,dst"),
    ],
    ids=range(10),
)
def test_strong_evidence_is_refused_with_the_columns_that_fit(name, content, columns, file):
    path = file(name, content)
    with pytest.raises(gs.InputError, match=f"--columns {columns}$"):
        read_items(path)
    rows = [line.replace(",", " ").split() for line in content.splitlines() if line[0] != ","]
    roles = columns.split(",")
    expected = [(row[roles.index("src")], row[roles.index("dst")]) for row in rows]
    found = read_items(path, columns=columns)
    assert [(str(row["src"]), str(row["dst"])) for row in found] == expected


@pytest.mark.parametrize(
    "content",
    [
        "0 1 5\n1 2 3\n0 2 1\n",
        "".join(f"{at // 150} {at % 150 + 2} {at * 7 % 140 + 1}\n" for at in range(300)),
        "".join(f"{at} {at // 2} 0.{at}\n" for at in range(50)),
        "".join(f"u{at} genre{at % 3} {at % 5 + 1}\n" for at in range(200)),
        "gi|1 gi|2\ngi|2 gi|3\n",
        "1 2 0 {}\n2 3 0 {}\n",
        "a b x|y\nb c y|z\n",
        "ORC1 ORC2\nORC2 ORC",
        "graph theory\ntheory practice\n",
    ],
    ids=range(9),
)
def test_weak_evidence_changes_nothing(content, file):
    ends = [[str(end) for end in row.values()] for row in read_items(file("a.txt", content))]
    assert ends == [line.split()[:2] for line in content.splitlines()]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.edgelist", "(0, 0) (1, 0)\n(0, 0) (0, 1)\n", "ids seem to hold spaces"),
        ("a.edgelist", "(0, 0) (1, 0) {}\n", "ids seem to hold spaces"),
        ("a.edgelist", "a b {}\nNew York b {}\n", "line 2: .*an id holds a space"),
        ("a.txt", "Ann Lee Bob Ray\nBob Ray Cy Fox\n", "ids seem to hold spaces"),
        ("a.txt", "Boston Salem\nNew York Boston\n", "line 2: .*also one within an id"),
        ("out.a", "% sym unweighted\n% 3 5 5\n1 2\n", "has 3 entries, but it has 1"),
        ("out.a", "% sym unweighted\n% 3 5 5\n", "has 3 entries, but it has 0"),
        ("a.csv", "INSERT,1,2\nUPDATE,1,3\n", "--columns op,src,dst"),
        ("a.csv", "Op,src,dst\nI,1,2\nU,1,3\n", "line 3: the update has no before image"),
        ("a.csv", "op,src,dst\n+I,1,2\n+U,1,3\n", "each update in this file has no before image"),
        ("a.json", '[{"src":1,"dst":2},{"src":1,', "element 2 is cut off"),
        ("a.json", '[{"src":1,"dst":2}] []', "text follows the end"),
        ("a.json", '[{"src":1,"dst":2},\n\n[1,2]]', "element 2: .*not one JSON object"),
        ("a.avro", avro(ENDS)[:-20], "cannot be read as Avro"),
        ("a.orc", orc({"src": [1, 2], "dst": [2, None]}), "row 2 of stripe 1: dst is null"),
        ("a.xml", '<?xml version="1.0"?>\n<graphml>', "GraphML.*read_graphml"),
        ("a.gexf", "<gexf>", "GEXF"),
        ("a.txt", 'Creator "x"\ngraph\n[\n node [ id 1 ]', "GML.*read_gml"),
        ("a.net", "*Vertices 2\n1 a\n", "Pajek"),
        ("a.dot", "digraph G {\n a -> b\n}", "Graphviz"),
        ("a.json", '{"directed": false, "multigraph": false, "nodes": []}', "node-link"),
        ("a.csv", b"\xd0\xcf\x11\xe0" + bytes(50), "Excel.*as CSV"),
        ("a.h5", b"\x89HDF\r\n\x1a\n" + bytes(50), "HDF5.*h5py"),
        ("a.graph", "2000000000 1\n2\n1\n", "declares 2000000000 vertices; the limit is"),
        ("a.col", "p edge 2000000000 0\n", "declares 2000000000 vertices; the limit is"),
        ("a.mtx", "%%MatrixMarket matrix coordinate pattern general\n9 99999999 0\n", "the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_faults_are_named(name, content, message, file):
    with pytest.raises(gs.InputError, match=f"{name}: .*{message}"):
        read_items(file(name, content))


@pytest.mark.parametrize(
    ("name", "filler"),
    [("a.csv", "\n"), ("a.csv", ",,\n"), ("a.tsv", "# x\n"), ("a.jsonl", "\n"), ("a.txt", " \n")],
)
def test_endless_blank_lines_are_refused(name, filler, file, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINE_BYTES", 4096)
    monkeypatch.setattr(lines, "_MAX_FILLER_BYTES", 10_000)
    with pytest.raises(gs.InputError, match="past the limit of 10000 bytes"):
        read_items(file(name + ".gz", gzip.compress(filler.encode() * 10**5)))
