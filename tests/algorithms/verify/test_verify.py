"""`verify` passes true results, and catches each way of spoiling one. `--report` shows them."""

import functools
import json
from html.parser import HTMLParser

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework import stages
from beam_graphsketch.algorithms.verify.base import Verification
from beam_graphsketch.cli.handlers.verify import CHECKS
from beam_graphsketch.cli.main import main
from beam_graphsketch.graphs.results.promises import promises_in
from beam_graphsketch.io.tables.read_result import read_result
from beam_graphsketch.sketches.ingest.updates import table_of_rows
from benchmarks import dense_graphs
from tests.support.helpers import pipeline, untyped

GRAPH = dense_graphs.blocks(np.random.default_rng(0), [260, 240, 30, 20], 0.9, [40, 1, 0])
LOG = GRAPH.log(np.random.default_rng(1))
QUERIES = {
    "components": gs.ConnectedComponents(method="insert-only"),
    "forest": gs.SpanningForest(minimum=True),
    "certificate": gs.ConnectivityCertificate(3),
    "mincut": gs.MinCut(),
    "spanner": gs.Spanner(2),
    "additive": gs.AdditiveSpanner(10),
    "cut": gs.CutSparsifier(0.5),
    "spectral": gs.SpectralSparsifier(0.5),
    "power": gs.PowerCutSparsifier(0.2),
    "expanders": gs.ExpanderDecomposition(0.05),
}


@functools.cache
def made(name):
    log = GRAPH.log(np.random.default_rng(1), churn=0) if name == "components" else LOG
    result = stages.run(QUERIES[name]._stages(), [log])
    return result.table, result.summary | QUERIES[name]._promises


def verified(table, promises, log=LOG):
    check = Verification(CHECKS[promises["for"]], lambda: table, promises, 5)
    return stages.run(check.stages(), log.to_batches(50_000) or [log]).summary


def broken(summary):
    return " / ".join(check["check"] for check in summary["checks"] if not check["holds"])


def changed(table, name, change):
    values = change(table[name].to_numpy().copy())
    return table.set_column(table.column_names.index(name), name, pa.array(values))


def crossing(table, first, second):
    ends = np.sort([GRAPH.groups[table[end].to_numpy()] for end in ("src", "dst")], axis=0)
    return (ends[0] == first) & (ends[1] == second)


def reweighted(table, rows, factor):
    return changed(table, "weight", lambda weights: np.where(rows, factor * weights, weights))


@pytest.mark.parametrize("name", QUERIES)
def test_a_true_result_passes(name):
    summary = verified(*made(name))
    assert (summary["verified"], broken(summary), summary["passes"]) == (True, "", 2)
    assert all(check["promised"] is not None for check in summary["checks"]) or name == "power"
    assert summary["graph_edges"] == pytest.approx(len(GRAPH.src), rel=0.05)


FOREIGN = pa.table({"src": [0], "dst": [549], "weight": [1.0]})
SPOILED = [
    ("components", lambda t: changed(t, "component", lambda c: c * 0), "not connected"),
    ("components", lambda t: changed(t, "component", lambda c: np.r_[c[:-1], 549]), "cross"),
    ("components", lambda t: changed(t, "component", lambda c: c + 1), "smallest id"),
    ("components", lambda t: t[1:], "missing"),
    ("forest", lambda t: t[1:], "fall apart"),
    ("forest", lambda t: pa.concat_tables([t, FOREIGN]), "not in the graph"),
    ("forest", lambda t: reweighted(t, t["src"].to_numpy() == 0, 2), "not in the graph"),
    ("forest", lambda _: made("certificate")[0], "close a cycle"),
    ("certificate", lambda _: made("forest")[0], "error of a degree"),
    ("mincut", lambda t: changed(t, "side", lambda _: 1 * (GRAPH.groups == 0)), "capacity"),
    ("mincut", lambda t: changed(t, "side", lambda sides: sides * 0), "sides"),
    ("spanner", lambda _: made("forest")[0], "most stretch"),
    ("spanner", lambda t: t.filter(~crossing(t, 1, 2)), "most stretch"),
    ("cut", lambda t: reweighted(t, crossing(t, 0, 1), 2), "sampled cuts"),
    ("cut", lambda t: reweighted(t, crossing(t, 1, 2), 0.3), "sampled cuts"),
    ("cut", lambda t: reweighted(t, t["src"].to_numpy() == 0, 2), "degree"),
    ("spectral", lambda t: reweighted(t, crossing(t, 0, 1), 0.3), "quadratic forms"),
    ("power", lambda t: reweighted(t, True, 2), "degree"),
    ("expanders", lambda t: changed(t, "cluster", lambda c: np.arange(len(c)) % 2), "between"),
]


@pytest.mark.parametrize(("name", "spoil", "found"), SPOILED)
def test_a_spoiled_result_is_caught(name, spoil, found):
    table, promises = made(name)
    summary = verified(spoil(table), promises)
    assert not summary["verified"]
    assert found in broken(summary)


def test_sides():
    log, promises = table_of_rows([(1, 2), (2, 3), (7, 8), (8, 9), (9, 7)]), {"for": "bipartite"}
    table = stages.run(gs.Bipartition()._stages(), [log]).table
    assert verified(table, promises, log)["verified"]
    spoiled = table.set_column(1, "side", pc.fill_null(table["side"], 0))
    assert "two sides" in broken(verified(spoiled, promises, log))
    spoiled = table.set_column(1, "side", pa.array([0, 1, 0, 0, 1, 2]))
    assert "other than 0 and 1" in broken(verified(spoiled, promises, log))


@pytest.mark.parametrize("name", [name for name in QUERIES if name != "components"])
def test_a_graph_without_edges(name):
    for log in (table_of_rows([]), table_of_rows([("a", "a")])):
        result = stages.run(QUERIES[name]._stages(), [log])
        assert verified(result.table, result.summary | QUERIES[name]._promises, log)["verified"]


def test_deleted_weights_leave_no_false_alarm():
    rng = np.random.default_rng(0)
    graph = dense_graphs.blocks(rng, [20, 20], 1, [0])
    graph = graph._replace(weights=rng.uniform(1e-3, 1, len(graph.src)))
    exact = pa.table({"src": graph.src, "dst": graph.dst, "weight": graph.weights})
    assert verified(exact, {"for": "spectral", "eps": 0.001}, graph.log(rng, churn=100))["verified"]


def test_added_hops_are_measured_between_far_pairs():
    path, chords = ([(at, at + step) for at in range(0, 100, step)] for step in (1, 2))
    result = table_of_rows([(*edge, 1, 1.0) for edge in path])
    summary = verified(result, {"for": "spanner", "additive": 10}, table_of_rows(path + chords))
    assert "hops added" in broken(summary)


def test_an_ignored_negative_edge_does_not_cancel_a_crossing_one():
    log = table_of_rows([(1, 2, 1), (2, 3, 1), (3, 4, 1), (1, 4, -1)])
    split = pa.table({"vertex": [1, 2, 3, 4], "component": pa.array([1, 1, 3, 3], pa.int32())})
    check = Verification(CHECKS["components"], lambda: split, {}, 0)
    assert "cross" in broken(stages.run(check.stages(), [log], "ignore").summary)


def invoke(*words):
    return CliRunner().invoke(main, [*map(str, words), "--blocks=2"])


def test_the_command_takes_the_promise_from_the_file_or_from_options(file, tmp_path):
    log = file("log.csv", "src,dst\n" + "".join(f"=v{i},=v{(i + 1) % 6}\n" for i in range(6)))
    out = tmp_path / "out.parquet"
    assert invoke("spanner", log, "-o", out).exit_code == 0
    pq.write_table(pq.read_table(out)[1:], out)
    done = invoke("verify", log, out, "--json")
    assert done.exit_code == 1
    assert list(json.loads(done.stdout)["checks"][-1].values())[1:] == [5, 3, False]

    text = file("out.csv", "src,dst,weight\n" + "".join(f"'=v{i},'=v{i + 1},1\n" for i in range(5)))
    assert "most stretch of 6 sampled edges: 5" in invoke("verify", log, text, "--stretch=5").stdout
    for words, problem in [
        ([log, text], "give --for"),
        ([log, text, "--for", "components"], "has no column"),
        ([log, text, "--for", "spanner"], "give --stretch or --additive"),
        ([log, text, "--for", "forest", "--stretch=2"], "no promise of stretch"),
        ([log], "after it the result"),
        ([log, out, "--report", out], "must end in .html"),
    ]:
        refused = invoke("verify", *words)
        assert (refused.exit_code, problem in refused.stderr) == (2, True)


def test_a_pipeline_of_batches_writes_its_promise(tmp_path):
    with pipeline() as p:
        query = gs.SpectralSparsifier(0.4, batched=True)
        p | untyped([(1, 2), (2, 3)]) | query | gs.WriteTable(tmp_path / "out.parquet")
    assert promises_in(pq.read_schema(tmp_path / "out.parquet")) == {"for": "spectral", "eps": 0.4}


def test_a_failure_says_that_the_kind_was_guessed(file):
    log, result = file("log.csv", "src,dst\n1,2\n"), file("k.csv", "vertex,component\n1,1\n2,2\n")
    done = invoke("verify", log, result)
    assert (done.exit_code, "taken for a result of components" in done.stdout) == (1, True)
    assert "taken for" not in invoke("verify", log, result, "--for", "components").stdout


@pytest.mark.parametrize(("oversampling", "holds"), [(1, True), (0.02, False)])
def test_a_report_gives_its_verdict_in_the_summary(oversampling, holds, file, tmp_path, caplog):
    log = file("log.csv", "src,dst\n" + "".join(f"{a},{b}\n" for a in range(60) for b in range(a)))
    options = "--oversampling", oversampling, "--no-rescale", "--json"
    done = invoke("sparsify", log, *options, "--report", tmp_path / "page.html")
    assert (done.exit_code, json.loads(done.stdout)["verified"]) == (0, holds)
    assert ("breaks its promise" in caplog.text + done.stderr) != holds


@pytest.mark.parametrize("command", ["components", "bipartite"])
def test_weights_do_not_count_where_the_query_ignores_them(command, file, tmp_path):
    log = file("log.csv", "src,dst,op,weight\nann,bob,add,5\nbob,cy,add,2\nann,bob,remove,1\n")
    assert invoke(command, log, "-o", tmp_path / "out.parquet").exit_code == 0
    assert invoke("verify", log, tmp_path / "out.parquet").exit_code == 0


def test_weights_do_not_count_under_no_weighted(file, tmp_path):
    log = file("log.csv", "src,dst,op,weight\nann,bob,add,5\nbob,cy,add,0.2\nann,bob,remove,1\n")
    options = "-k", 3, "--no-weighted", "-o", tmp_path / "out.parquet"
    assert invoke("certificate", log, *options).exit_code == 0
    assert invoke("verify", log, tmp_path / "out.parquet").exit_code == 0


def reported(tmp_path, *words):
    """The summary of a query with --report, and the text of its page."""
    done = invoke(*words, "--json", "--report", tmp_path / "page.html")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout), Page((tmp_path / "page.html").read_text()).text


def test_a_result_stands_if_its_verification_fails(file, tmp_path, monkeypatch):
    def fail(*_):
        raise gs.DecodeError("no luck")

    monkeypatch.setattr("beam_graphsketch.algorithms.verify.base.gather_evidence", fail)
    summary, page = reported(tmp_path, "bipartite", file("log.csv", "src,dst\n1,2\n"))
    assert "verified" not in summary
    assert "no luck" in summary["not_checked"][0]["reason"]
    assert "no luck" in page


def test_a_report_counts_its_passes_and_checks_what_a_csv_cannot_carry(file, tmp_path):
    log = file("log.csv", "src,dst\n1,2\n2,3\n")
    passes = json.loads(invoke("mincut", log, "--json").stdout)["passes"]
    summary, page = reported(tmp_path, "mincut", log, "-o", tmp_path / "out.csv")
    assert (summary["passes"], summary["not_checked"]) == (passes + 2, [])
    assert "reported value" in page
    done = invoke("verify", log, tmp_path / "out.csv", "--for", "mincut", "--eps", 0.3)
    assert "not checked        the reported value" in done.stdout


def test_a_report_says_why_it_has_no_checks(file, tmp_path):
    log = file("log.csv", "src,dst\n1,2\n")
    assert invoke("sketch", log, "-o", tmp_path / "log.sketch").exit_code == 0
    for words, reason in [
        (["bridges", log], "no check for the results of this query"),
        (["components", tmp_path / "log.sketch"], "saved sketch"),
    ]:
        summary, page = reported(tmp_path, *words)
        assert "verified" not in summary
        assert summary["passes"] <= 1
        assert reason in summary["not_checked"][0]["reason"]
        assert "Not checked" in page
        assert reason in page


def test_a_minimum_forest_is_held_to_its_eps(file, tmp_path):
    log = file("log.csv", "src,dst,weight\n1,2,1\n2,3,1\n1,3,2\n")
    out = tmp_path / "out.parquet"
    assert invoke("forest", log, "--minimum", "-o", out).exit_code == 0
    assert "over 1.1 times as heavy: 0" in invoke("verify", log, out).stdout
    heavy = file("heavy.csv", "src,dst,weight\n1,2,1\n1,3,2\n")
    done = invoke("verify", log, heavy, "--for", "forest")
    assert (done.exit_code, "give --eps" in done.stdout) == (0, True)
    assert invoke("verify", log, heavy, "--for", "forest", "--eps", 0.5).exit_code == 1


def test_a_minimum_cut_may_not_be_reported_as_heavier():
    table, promises = made("mincut")
    spoiled = verified(table, promises | {"value": promises["value"] + 1})
    assert [one["check"] for one in spoiled["checks"] if not one["holds"]] == ["reported value"]


def test_a_result_is_not_taken_for_a_log(file):
    done = invoke("components", file("out.csv", "vertex,component\nann,ann\n"))
    assert (done.exit_code, "that of a result" in done.stderr) == (2, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_a_result_that_a_spreadsheet_has_saved_again(delimiter, encoding, file):
    text = '"Vertex",Cluster \r\nZoë,007\r\n'.replace(",", delimiter)
    table = read_result(file("clusters.csv", text.encode(encoding)))
    assert table.to_pydict() == {"vertex": ["Zoë"], "cluster": ["007"]}
    assert len(read_result(file("empty.csv", f"src{delimiter}dst\n".encode(encoding)))) == 0


@pytest.mark.parametrize("weight", ["", "n/a", "#DIV/0!", '"1,250.25"'])
def test_a_weight_that_is_no_number_is_refused(weight, file):
    log, result = (
        file("log.csv", "src,dst\n1,2\n"),
        file("r.csv", f"src,dst,weight\n1,2,{weight}\n"),
    )
    done = invoke("verify", log, result, "--for", "forest")
    assert (done.exit_code, "weight is n" in done.stderr) == (2, True)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data + "\n"


def test_a_report_stands_alone_and_shows_names_as_text(file, tmp_path):
    groups = [["<script>", "a&b", "c", "d", "e"], ["<img src=x>", "f", "g", "h", "i"]]
    rows = [f"{a},{b}\n" for group in groups for a in group for b in group if a < b]
    log = file("<b>.csv", "src,dst\n" + "".join(rows) + "c,f\n")
    done = invoke("expanders", log, "--eps", 0.2, "--report", tmp_path / "page.html")
    assert done.exit_code == 0, done.stderr
    page = Page((tmp_path / "page.html").read_text())
    assert not {"script", "img", "b", "link"} & set(page.tags)
    assert not {"src", "href"} & page.attributes
    assert page.tags.count("svg") == 3
    assert all(text in page.text for text in ("<script> (5)", "<b>.csv", "about 21 edges"))


def test_results_show_themselves_in_a_notebook():
    sketch = gs.ConnectivitySketch()
    sketch.update_batch([("<i>", "a"), ("b", "b")])
    for result in (sketch.components(), sketch.spanning_forest()):
        page = Page(result._repr_html_())
        assert "<i>" in page.text
        assert "i" not in page.tags
    assert "svg" in Page(sketch.components()._repr_html_()).tags
