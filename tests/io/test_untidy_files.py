"""Files as spreadsheets save them, guesses that are refused, and the dead-letter output."""

from datetime import UTC, datetime

import apache_beam as beam
import pyarrow as pa
import pytest

import beam_graphsketch as gs
from beam_graphsketch.io import filesystem
from beam_graphsketch.io.edges import splits
from beam_graphsketch.io.text import lines
from tests.support.helpers import metric, read_items, run

CLEAN = "src,dst,weight\nZoë,007,1.5\nNA,a#b,1234.5\n"
ROWS = [{"src": "Zoë", "dst": "007", "weight": 1.5}, {"src": "NA", "dst": "a#b", "weight": 1234.5}]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        "SOURCE;Target;Weight\rZoë;007;1,5\rNA;a#b;1.234,5",
        'src,dst,weight\n"Zoë" , "007","1,5"\n,,\n\n\u00a0NA,a#b,"1,234.5"\n',
        "Calls of May, by caller\n\nExported 2026-06-01,,\n" + CLEAN,
        "src;dst;weight\nZoë;007;1,5\nNA;a#b;1\u00a0234,5",
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("\n", ",\n"),
    ],
)
def test_the_same_as_a_clean_file(content, file):
    assert read_items(file("a.csv", content)) == ROWS


def test_another_code_page(file):
    path = file("a.csv", "src,dst\nŁódź,Kraków\n".encode("cp1250"))
    assert read_items(path, encoding="cp1250") == [{"src": "Łódź", "dst": "Kraków"}]


@pytest.mark.parametrize(
    "time",
    [
        "2026-01-31T14:05:00Z",
        "2026-01-31 15:05:00.000+01:00",
        "2026-01-31 14:05:00 UTC",
        "2026/1/31 14:05",
        "31.01.2026 14:05:00",
        "31.1.26 14:05",
        "31/01/2026 14:05",
        "1/31/2026 2:05 PM",
        "1/31/26 2:05:00\u202fpm",
        "31-Jan-2026 14:05",
        "31 January 2026, 14:05",
        "Jan 31, 2026 2:05 p.m.",
        "Sat, 31 Jan 2026 09:05:00 -0500",
        "31/Jan/2026:14:05:00 +0000",
    ],
)
def test_dates(time, file):
    (row,) = read_items(file("a.csv", f'src,dst,time\n1,2,"{time}"\n'), with_time=True)
    assert row["time"] == datetime(2026, 1, 31, 14, 5, tzinfo=UTC)


def test_the_order_of_day_and_month(file):
    def first(more, **arguments):
        path = file("a.csv", "src,dst,time\n1,2,01/02/2026 12:00 AM\n" + more)
        time = read_items(path, with_time=True, **arguments)[0]["time"]
        return time.month, time.day, time.hour

    assert first("1,2,13/02/2026\n") == first("", date_order="dmy") == (2, 1, 0)
    assert first("1,2,02/13/2026\n") == first("", date_order="mdy") == (1, 2, 0)


def test_unreadable_times_become_nulls_by_default(file):
    path = file("a.csv", "src,dst,time\n1,2,teatime\n")
    assert read_items(path, with_time=None) == [{"src": 1, "dst": 2, "time": None}]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("500 1 2\n520 2 3\n520 3 9\n", "time,src,dst"),
        ("".join(f"{at} {at * 7 % 10} {at * 3 % 10}\n" for at in range(50)), "time,src,dst"),
        ("0.5 11 12\n", "time,src,dst"),
        ("1769860800 5 6 2.5\n1769860000 7 8 1\n", "time,src,dst,_"),
        ("2026-01-31T12:00:00,a,b\n", "time,src,dst"),
        ("1 ann bob\n2 bob cy\n", "time,src,dst"),
        ("+ 1 2\n- 1 2\n", "op,src,dst"),
        ("a,b,add\na,b,remove\n", "src,dst,op"),
        ("1 2 1\n1 2 -1\n", "src,dst,op"),
        (
            "".join(f"{at // 2} CONN {at % 3} {at % 4} up\n" for at in range(40)),
            "time,_,src,dst,op",
        ),
    ],
)
def test_rows_that_look_otherwise_are_refused_with_the_columns_that_fit(content, columns, file):
    path = file("a.txt", content)
    with pytest.raises(gs.InputError, match=f"--columns {columns}$"):
        read_items(path)
    assert len(read_items(path, columns=columns)) == content.count("\n")


@pytest.mark.parametrize(
    "content",
    [
        "".join(f"{a} {b} {(a * b) % 5 + 1}\n" for a in range(40) for b in range(a + 1, 40)),
        "1 2 1082040961\n3 4 1082155839\n5 2 1082414391\n",
        "1 2 1\n2 3 1\n",
        "ann,bob,0.5\nbob,cy,2\n",
        "ann,bob,friend\nbob,cy,colleague\n",
    ],
)
def test_otherwise_the_first_two_columns_are_the_edge(content, file):
    ends = [[str(end) for end in row.values()] for row in read_items(file("a.txt", content))]
    assert ends == [line.replace(",", " ").split()[:2] for line in content.splitlines()]


DIRTY = b'src,dst,delta,note\r\n1,2,1,"a\r\nb"\r\n2,3,maybe,\r\n\r\n# x\r\n3,4\r\n4,5,1,\xc3\xa9\r\n,6,1,\r\n\xff,7,1,\r\n7,8,1,"\r\n8,9,1,\r\n'  # fmt: skip # noqa: E501


@pytest.mark.parametrize("chunk_bytes", [40, 2**21])
def test_bad_rows_are_rejected_with_their_lines(chunk_bytes, file, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINE_BYTES", chunk_bytes)
    items = read_items(file("a.csv", DIRTY.replace(b"\xff", b"\x81")), dead_letter=True)
    assert [row["src"] for row in items if isinstance(row, dict)] == [1, 4, 8]
    assert [(row.position, row.text) for row in items if isinstance(row, gs.RejectedRow)] == [
        ("line 4", "2,3,maybe,"),
        ("line 7", "3,4"),
        ("line 9", ",6,1,"),
        ("line 10", "\\x81,7,1,"),
        ("line 11", '7,8,1,"'),
    ]


def test_a_position_in_a_later_split_leads_to_its_row(file, monkeypatch):
    monkeypatch.setattr(splits, "SPLIT_BYTES", 100)
    content = "1 2\n" * 110 + "oops\n" + "1 2\n" * 110
    (bad,) = (
        row for row in read_items(file("a.txt", content), dead_letter=True) if type(row) is not dict
    )
    _, line, _, _, start = bad.position.split()
    assert content[int(start) :].splitlines()[int(line) - 1] == "oops"


def test_a_file_of_nothing_but_bad_rows_is_given_up(file):
    path = file("a.csv", "src,dst,op\n" + "1,2,call\n" * 5000)
    with pytest.raises(gs.InputError, match="1000 rows in a row are bad; line 1001"):
        read_items(path, dead_letter=True)


def test_rejects_are_a_tagged_output_and_are_counted(file, tmp_path):
    file("a.csv", "src,dst\n1,2\n3\n")
    file("b.parquet", pa.table({"src": [2, 5], "dst": [4, 6], "weight": [1.0, -1.0]}))

    def build(p):
        outputs = p | gs.ReadEdges(tmp_path).with_rejects()
        updates, rejects = outputs
        assert (updates, rejects) == (outputs.updates, outputs["rejects"])
        rows = updates | gs.ConnectedComponents() | beam.Map(repr)
        return (rows, rejects | beam.Reshuffle() | beam.Map(lambda bad: bad.text)) | beam.Flatten()

    found, result = run(build)
    assert sorted(found) == [
        "3",
        *(f"VertexComponent(vertex={vertex}, component=1)" for vertex in (1, 2, 4)),
        "{'src': 5, 'dst': 6, 'weight': -1.0}",
    ]
    assert metric(result, "counters", "rejected_rows") == 2


@pytest.mark.parametrize(
    ("content", "ends"),
    [
        ("1 2 0,5\n", (1, 2)),
        ('a b {"x": 3, "c": 1}\n', ("a", "b")),
        ("source\ttarget\tnote\nNew York\tBoston\t\n", ("New York", "Boston")),
        ('src\tdst\n"a"\t"b"\n', ("a", "b")),
        ('"from" "to"\n"a" "b"\n', ("a", "b")),
        ("#From\tTo\na\t\tb\n", ("a", "b")),
    ],
)
def test_the_separator_of_a_file_with_no_telling_name(content, ends, file):
    assert read_items(file("a.txt", content)) == [dict(zip(("src", "dst"), ends, strict=True))]


def test_a_second_header_with_other_columns(file):
    with pytest.raises(gs.InputError, match="line 3: this header has other columns"):
        read_items(file("a.csv", "src,dst,delta,weight\n1,2,1,5\nsrc,dst,weight,delta\n3,4,5,1\n"))


def test_a_first_row_is_not_dropped_without_a_warning(file, caplog):
    filesystem._warned.clear()
    assert len(read_items(file("a.csv", "a,b,\nc,d,3\n"), columns="src,dst,time")) == 2
    assert len(read_items(file("a.csv", "a,b,NA\nc,d,3\n"), columns="src,dst,weight")) == 1
    assert "taken for a header" in caplog.text
