"""Missing ids, partitions, id spaces, limits on weights and lists of vertices, in every format."""

import csv
import io
import json
import uuid
import zipfile
from dataclasses import replace
from decimal import Decimal

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_graphsketch as gs
from beam_graphsketch.io import filesystem
from beam_graphsketch.io.edges.options import for_vertex_list, split_template
from beam_graphsketch.io.formats import registry
from beam_graphsketch.io.saved import provenance
from tests.io.test_exports import avro, orc
from tests.io.test_formats import BANNER
from tests.support.helpers import collect, graph_in, read_items


def delimited(columns, delimiter):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerows([list(columns), *zip(*columns.values(), strict=True)])
    return text.getvalue()


def dictionary_encoded(columns):
    return pa.table({name: pa.array(one).dictionary_encode() for name, one in columns.items()})


WRITERS = {
    "a.csv": lambda columns: delimited(columns, ","),
    "a.tsv": lambda columns: delimited(columns, "\t"),
    "a.jsonl": lambda columns: "\n".join(map(json.dumps, pa.table(columns).to_pylist())),
    "a.json": lambda columns: json.dumps(pa.table(columns).to_pylist()),
    "a.parquet": pa.table,
    "dictionary.parquet": dictionary_encoded,
    "a.orc": orc,
    "a.avro": lambda columns: avro(columns, ("null", "long", "double", "string")),
}


@pytest.fixture(params=WRITERS)
def table_file(request, file):
    """A function that writes columns in one of the formats."""
    return lambda **columns: file(request.param, WRITERS[request.param](columns))


@pytest.fixture
def warnings(caplog):
    filesystem._warned.clear()
    return caplog


def text_graph(path, **settings):
    vertices, edges = graph_in(path, **settings)
    return set(map(str, vertices)), {tuple(map(str, edge)): total for edge, total in edges.items()}


def components(path, semantics="count", **options):
    query = gs.ConnectedComponents(semantics=semantics)
    return dict(collect(lambda p: p | gs.ReadEdges(path, **options) | query))


@pytest.mark.parametrize(
    ("ids", "marker"),
    [("1234", marker) for marker in (None, "", "\\N", "NULL", "NA", "-")]
    + [("abcd", marker) for marker in (None, "", "\\N")],
)
def test_a_missing_id_joins_no_strangers(ids, marker, table_file):
    a, b, c, d = ids
    path = table_file(src=[a, c, marker, marker], dst=[b, marker, d, marker])
    with pytest.raises(gs.InputError, match=r"[23].*: dst is null or missing.*--missing skip"):
        read_items(path)
    assert text_graph(path, missing="skip") == (set(ids), {(a, b): 1})
    items = read_items(path, dead_letter=True)
    assert sum(isinstance(item, gs.RejectedRow) for item in items) >= 2


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([uuid.UUID(int=number).bytes for number in (1, 2, 3)] + [None], pa.uuid()),
        pa.array([b"\x01", b"\x02", b"\xff", b""]),
        pa.array([Decimal(1), Decimal(2), Decimal(3), None], pa.decimal128(20, 2)),
    ],
    ids=["uuid", "bytes", "decimal"],
)
def test_typed_ids_keep_their_type_beside_a_missing_one(ids, file):
    path = file("a.parquet", pa.table({"src": ids.take([0, 2]), "dst": ids.take([1, 3])}))
    a, b, c, _ = ids.to_pylist()
    assert components(path, missing="skip") == {a: a, b: a, c: c}
    names = {"x:1", "x:0x01", f"x:{uuid.UUID(int=1)}"}
    assert len(names & graph_in(path, missing="skip", prefixes=("x:", "y:"))[0]) == 1


def test_among_text_a_marker_is_a_name(table_file, warnings):
    assert text_graph(table_file(src=["FR", "NA"], dst=["NA", "ZA"]))[0] == {"FR", "NA", "ZA"}
    assert not warnings.text
    path = table_file(src=["u101", "u102"], dst=["null", "u103"])
    assert "null" in text_graph(path)[0]
    assert "--null=null --missing skip" in warnings.text
    assert "null" not in text_graph(path, nulls=("null",), missing="skip")[0]


def test_a_number_can_stand_for_missing(table_file):
    path = table_file(src=[1, 3, 4], dst=[2, 99, 99], weight=[99, 1, 1])
    assert graph_in(path, nulls=("99",), missing="skip") == ({1, 2, 3, 4}, {(1, 2): 99})


def test_the_other_values_of_a_row_with_one_end_are_not_needed(table_file):
    path = table_file(
        src=[1, 3], dst=[2, None], op=["add", None], weight=[2.5, None], time=[7, None]
    )
    assert graph_in(path, missing="skip", with_time=True) == ({1, 2, 3}, {(1, 2): 2.5})


@pytest.mark.parametrize("changes", [{"op": ["I", "D"]}, {"delta": [1, -1]}])
def test_a_deletion_without_its_ends_is_not_skipped(changes, table_file):
    path = table_file(key=[7, 7], src=[1, None], dst=[2, None], **changes)
    with pytest.raises(gs.InputError, match="deletion has no before image"):
        read_items(path, missing="skip")


def test_json_rows_may_spell_their_ends_differently(file):
    path = file("a.jsonl", '{"src":1,"dst":2}\n{"source":2,"target":3}\n')
    assert graph_in(path, missing="skip")[1] == {(1, 2): 1, (2, 3): 1}
    path = file("a.jsonl", '{"src":1,"dst":2,"source":9}\n{"dst":3,"source":9}\n')
    assert graph_in(path, missing="skip")[0] == {1, 2, 3}


def test_a_limit_does_not_drop_a_json_deletion_that_has_no_weight(file):
    path = file("a.jsonl", '{"src":1,"dst":2,"weight":5}\n{"src":1,"dst":2,"op":"remove"}\n')
    with pytest.raises(gs.InputError, match=r"line 2: .*weight"):
        read_items(path, min_weight=2)


def test_a_json_row_may_lack_an_end(file):
    path = file("a.jsonl", '{"src":1,"dst":2}\n' * 60 + '{"src":3}\n{"dst":"x"}\n')
    assert text_graph(path, missing="skip") == (set("123x"), {("1", "2"): 60})


@pytest.mark.parametrize("role", ["weight", "op", "delta"])
def test_an_explicit_null_is_missing(role, table_file):
    with pytest.raises(gs.InputError, match=f": {role} is (null|none of)"):
        read_items(table_file(src=[1, 2], dst=[2, 3], **{role: [1, None]}))


@pytest.mark.parametrize("weight", [0.0, None])
def test_a_query_without_weights_takes_any_that_is_zero_or_missing(weight, file):
    path = file("a.parquet", pa.table({"src": [1, 2], "dst": [2, 3], "weight": [0.5, weight]}))
    assert components(path) == {1: 1, 2: 1, 3: 1}
    with pytest.raises(gs.InputError, match=r"weight.*\(2, 3\)"):
        collect(lambda p: p | gs.ReadEdges(path) | gs.SpanningForest())
    (_, rejected) = read_items(path, with_weight=None, dead_letter=True)
    assert rejected.position == "row 2"


def test_limits_on_weights_keep_the_vertices(table_file):
    path = table_file(src=[1, 2, 3, 4], dst=[2, 3, 4, 5], weight=[0.99, -0.2, 0.5, 0.1])
    everyone = {1, 2, 3, 4, 5}
    assert graph_in(path, min_weight=0.5) == (everyone, {(1, 2): 0.99, (3, 4): 0.5})
    assert graph_in(path, min_weight=0.1, max_weight=0.5) == (everyone, {(3, 4): 0.5, (4, 5): 0.1})
    with pytest.raises(gs.InputError, match="--min-weight"):
        read_items(table_file(src=[1], dst=[2], score=[0.3]), min_weight=0.5)


@pytest.mark.parametrize(
    "content",
    [
        pa.table({"src": [1], "dst": [2], "weight": pa.array([0.7], pa.float32())}),
        pa.table({"src": [1], "dst": [2], "weight": [Decimal("0.70")]}),
        avro({"weight": [0.7]}, ("null", "float")),
    ],
    ids=["float", "decimal", "avro"],
)
def test_a_weight_equal_to_a_limit_stays(content, file):
    path = file("src=1/dst=2/a", content)
    assert list(graph_in(path, min_weight=0.7, max_weight=0.7)[1]) == [(1, 2)]


@pytest.mark.parametrize(
    ("name", "content", "format"),
    [
        ("a.graph", "3 2 1\n2 5\n1 5 3 7\n2 7\n", None),
        ("a.mtx", BANNER + "real general\n3 3 3\n1 2 5\n2 3 7\n1 3 0\n", None),
        ("a.csv", ",1,2,3\n1,0,5,0\n2,5,0,7\n3,0,7,0\n", "matrix"),
    ],
)  # fmt: skip
def test_limits_apply_to_the_formats_of_graph_collections(name, content, format, file):
    assert graph_in(file(name, content), format=format, min_weight=6) == ({1, 2, 3}, {(2, 3): 7})


def test_under_set_semantics_a_limit_judges_the_latest_update(file):
    rows = [
        "1,2,1,0.9,1", "1,2,1,0.2,2",  # It falls below the limit.
        "3,4,1,0.2,1", "3,4,1,0.9,2",  # It rises above it.
        "5,6,1,0.9,1", "5,6,-1,0.1,2",  # The deletion has another weight.
        "7,8,1,0.9,1", "7,8,1,0.2,1",  # At one time the larger weight wins.
    ]  # fmt: skip
    path = file("a.csv", "\n".join(["src,dst,delta,weight,time", *rows]))
    found = components(path, "set", min_weight=0.5)
    assert found == {1: 1, 2: 2, 3: 3, 4: 3, 5: 5, 6: 6, 7: 7, 8: 7}


def test_a_feed_with_before_images_is_counted_and_has_no_set_semantics(file):
    path = file("a.csv", "op,src,dst,time\n+I,1,2,5\n-U,1,2,5\n+U,1,3,5\n")
    assert components(path) == {1: 1, 2: 2, 3: 1}
    with pytest.raises(gs.InputError, match="--semantics count"):
        components(path, "set")


@pytest.mark.parametrize("settings", [{"missing": "skip"}, {"dead_letter": True}])
def test_a_before_image_may_lack_an_end(settings, table_file):
    path = table_file(op=["+I", "-U", "+U"], src=[1, 1, 1], dst=[None, None, 2])
    last = read_items(path, **settings)[-1]
    assert (last["src"], last["dst"], last["delta"]) == (1, 2, 1)


def test_compound_ids(table_file):
    path = table_file(t=["crm", "a:b", "a"], i=["1", "c", "b:c"], u=["shop", "x", "x"], j=[1, 2, 3])
    edges = text_graph(path, columns="src=t+i,dst=u+j")[1]
    assert list(edges) == [("crm:1", "shop:1"), ("a\\:b:c", "x:2"), ("a:b:c", "x:3")]


def test_a_header_may_hold_a_plus_sign(table_file):
    assert graph_in(table_file(**{"a+b": [1], "c": [2]}), columns="src=a+b,dst=c")[0] == {1, 2}


def test_two_id_spaces(table_file):
    path = table_file(src=[1, 2], dst=[2, None])
    found = graph_in(path, prefixes=("user:", "item:"), missing="skip")
    assert found == ({"user:1", "user:2", "item:2"}, {("item:2", "user:1"): 1})


@pytest.mark.parametrize(
    ("name", "content"),
    [
        *((name, write({"src": [3], "dst": [4]})) for name, write in WRITERS.items()),
        ("000000_0", "3\x014\n"),
        ("out.a", "% sym unweighted\n3 4\n"),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value[:11] else "",
)
def test_partition_values_are_columns(name, content, file):
    path = file(f"op=remove/{name}", content)
    assert graph_in(path)[1] == {(3, 4): -1}
    assert graph_in(path, columns="op=_")[1] == {(3, 4): 1}
    path = file(f"kind=remove/{name}", content)
    assert graph_in(path, columns="op=kind")[1] == {(3, 4): -1}


def test_a_partition_can_be_part_of_an_id_and_yields_to_a_column(file):
    path = file("source=crm/a.csv", "from,to,id\n1,2,3\n")
    assert graph_in(path)[0] == {1, 2}
    assert graph_in(path, columns="src=source+id")[0] == {"crm:3", 2}


def test_an_unrelated_folder_changes_no_graph_unnoticed(file):
    with pytest.raises(gs.InputError, match=r"no column 'src'.*only a folder"):
        read_items(file("source=crm/a.csv", "user,target\nann,bob\n"))
    path = file("action=export/a.txt", "1 2 -1\n")
    assert graph_in(path, columns="src,dst,delta")[1] == {(1, 2): -1}
    with pytest.raises(gs.InputError, match=r"a folder in its path.*'export'.*op=_"):
        read_items(path, columns="src,dst,_")
    assert graph_in(path, columns="src,dst,_,op=_")[1] == {(1, 2): 1}


def test_partitions_in_an_archive_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("log/op=remove/a.csv", "src,dst\n1,2\n")
    with pytest.raises(gs.InputError, match="partition folders"):
        read_items(tmp_path / "a.zip")


def test_a_link_into_a_delta_table_is_refused(tmp_path):
    table = pa.table({"src": [1], "dst": [2], "day": [1]})
    deltalake.write_deltalake(tmp_path / "links", table, partition_by=["day"])
    (tmp_path / "latest").symlink_to(tmp_path / "links" / "day=1")
    with pytest.raises(gs.InputError, match="a link into the table"):
        gs.ReadEdges(tmp_path / "latest")
    (tmp_path / "whole").symlink_to(tmp_path / "links")
    assert graph_in(tmp_path / "whole")[1] == {(1, 2): 1}


@pytest.mark.parametrize(
    ("folder", "is_other_log"),
    [("source=web", False), ("op=add", False), ("day=0", False), ("kind=remove", True)],
)
def test_only_a_folder_that_changes_the_updates_makes_another_log(folder, is_other_log, file):
    paths = [file(name, "1,2\n") for name in ("a.csv", f"{folder}/a.csv")]
    plain, other = provenance.of_logs(filesystem.find(paths))
    assert (plain.digest != other.digest) == is_other_log


def test_views_of_text_may_be_missing(file):
    table = pa.table({"src": pa.array(["a", ""], pa.string_view()), "dst": ["b", "c"]})
    assert graph_in(file("a.parquet", table), missing="skip") == (set("abc"), {("a", "b"): 1})


def test_a_feed_that_is_partitioned_by_its_operation(tmp_path):
    operations = ["insert", "update_preimage", "update_postimage"]
    table = pa.table({"src": [1, 1, 1], "dst": [2, 2, 3], "_change_type": operations})
    pq.write_to_dataset(table, tmp_path, partition_cols=["_change_type"])
    assert components(tmp_path) == {1: 1, 2: 2, 3: 1}


@pytest.mark.parametrize(
    ("name", "content", "added"),
    [
        ("v.csv", "age,id\n30,a\n40,z\n", ["a", "z"]),
        ("v.txt", "New York\nz\n", ["New York", "z"]),
        ("v.txt", "customer\n7\n", ["7"]),
        ("v.txt", "7 Ann Lee\n", ["7"]),
        ("v.csv", "user_id,name\n7,Ann\n", ["7"]),
        ("v.csv", "web1,node\nweb2,node\n", ["web1", "web2"]),
        ("v.csv", ",0\n0,y\n1,z\n", ["y", "z"]),
        ("v.csv", "id|name\n7|Ann Lee\n", ["7"]),
        ("000000_0", "7\x01Ann\n", ["7"]),
        ("part-0", "7,Ann Lee\n8,Bob\n", ["7", "8"]),
        ("v.txt", "gi|1\ngi|2\n", ["gi|1", "gi|2"]),
        ("v.jsonl", '{"vertex":"z"}\n', ["z"]),
        ("v.parquet", pa.table({"account": ["z"]}), ["z"]),
    ],
    ids=range(13),
)
def test_a_list_of_vertices(name, content, added, file):
    split = replace(for_vertex_list(split_template()), file=filesystem.find(file(name, content))[0])
    tables = registry.read(split, registry.format_of(split))
    found = [row for table in tables for row in table.to_pylist()]
    assert [str(row["src"]) for row in found] == added
    assert all(row["src"] == row["dst"] and row["delta"] == 0 for row in found)


def test_the_options_of_the_log_do_not_apply_to_its_list_of_vertices(file):
    options = {"vertices": file("v.csv", "age,id\n30,a\n40,z\n"), "columns": "src=l,dst=r"}
    found = components(file("a.csv", "l;r\na;b\n"), delimiter=";", **options)
    assert found == {"a": "a", "b": "a", "z": "z"}


@pytest.mark.parametrize(
    ("delimiter", "content"),
    [("space", '"New York" Boston\n'), ("\\x1f", "New York\x1fBoston\n"), ("^", "New York^Boston")],
)
def test_a_delimiter_overrides_the_guess(delimiter, content, file):
    found = components(file("a.csv", content), delimiter=delimiter, header=False)
    assert found == {"New York": "Boston", "Boston": "Boston"}


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": "ab"},
        {"missing": "drop"},
        {"prefixes": "user:"},
        {"min_weight": float("nan")},
        {"min_weight": 2, "max_weight": 1},
    ],
)
def test_a_bad_option_is_refused_at_once(options, file):
    with pytest.raises(gs.InputError, match=next(iter(options))):
        gs.ReadEdges(file("a.csv", "1,2\n"), **options)
