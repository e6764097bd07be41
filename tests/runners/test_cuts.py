"""Each cut transform on a runner, and what windows do to methods of one stage and of several."""

import apache_beam as beam
import networkx as nx
import numpy as np
import pytest
from apache_beam.transforms import trigger
from apache_beam.transforms.window import FixedWindows, Sessions

import beam_graphsketch as gs
from tests.cli.test_cli import summary_of
from tests.runners.streams import bounded, in_order, stream_of, with_pane
from tests.support.cut_cases import (
    assert_certifies,
    assert_lightest,
    assert_sides,
    churned,
    cuts_of,
    edge_connected,
    edges_of,
    exact_edges,
    graph_of,
    log_of,
    table_of,
)
from tests.support.helpers import collect, pipeline

LOG = [*log_of(nx.complete_graph(4)), *log_of(nx.cycle_graph(range(4, 8))), (3, 4, 1, 1.5)]
GRAPH = graph_of(LOG)


def rows_of(query, log, flags):
    tables = [table_of(log[at::3]) for at in range(3)]
    return collect(
        lambda p: p | beam.Create(range(3)) | beam.Map(tables.__getitem__) | query, *flags
    )


def test_certificate(batch):
    rows = rows_of(gs.ConnectivityCertificate(2, blocks=2), churned(LOG), batch)
    assert_certifies(gs.Subgraph.from_edges(rows), GRAPH, 2)


@pytest.mark.parametrize("method", ["sketch", "refinement"])
def test_components(method, batch):
    rows = rows_of(gs.KConnectedComponents(3, method=method, blocks=2), LOG, batch)
    assert dict(rows) == edge_connected(GRAPH, 3)


def test_bridges(batch):
    assert rows_of(gs.Bridges(representation="sketch", blocks=2), churned(LOG), batch) == [
        (3, 4, 1)
    ]


def test_sides(batch):
    rows = rows_of(gs.Bipartition(blocks=2), churned(LOG[:-1]), batch)
    assert_sides(dict(rows), graph_of(LOG[:-1]))


def test_minimum_forest(batch):
    log = [(src, dst, 1, 1.0 + src * dst % 5) for src, dst, *_ in LOG]
    rows = rows_of(gs.SpanningForest(minimum=True, blocks=2), churned(log), batch)
    assert_lightest(edges_of(gs.Subgraph.from_edges(rows)), graph_of(log), 0.1)


def test_minimum_cut(batch):
    rows = rows_of(gs.MinCut(blocks=2), churned(LOG), batch)
    assert dict(rows) == {vertex: vertex // 4 for vertex in GRAPH}


@pytest.mark.parametrize(
    "method",
    ["two-pass", "one-pass", "simple", "refinement", "insert-only", "insert-only-two-pass"],
)
def test_sparsifier(method, batch):
    """At the calibrated rates, which miss eps for fewer than 1 seed in 100."""
    log = log_of(graph := nx.barbell_graph(90, 0))
    updates = log if method.startswith("insert") else churned(log, passing=300)
    query = gs.CutSparsifier(0.7, method=method, batched=True, blocks=1)
    result = gs.Subgraph.from_edges(rows_of(query, updates, batch))
    sides = np.vstack([np.eye(180), np.tri(180)[:-1]])
    assert cuts_of(result.to_networkx(), sides) == pytest.approx(cuts_of(graph, sides), rel=0.7)
    assert len(result.table) < 0.5 * len(log)


TIMED = [(1, (1, 2, 1, 1.0)), (4, (2, 3, 2, 1.5)), (9, (3, 2, -1, 1.5)), (12, (4, 5, 1, 2.0))]
TIMED += [(21, (7, 8, 1, 1.0)), (22, (8, 7, -1, 1.0)), (31, (1, 2, 1, 3.0)), (32, (6, 6, 1, 1.0))]


def edges_by_pane(source, windowing, query, flags):
    panes = {}
    for span, index, (src, dst, weight) in collect(
        lambda p: p | source | windowing | query | beam.Map(with_pane), *flags
    ):
        assert (src, dst) not in panes.setdefault((span, index), {})
        panes[span, index][src, dst] = weight
    return panes


def exact_by_pane(timed, starts):
    logs = {start: [row for time, row in timed if 0 <= time - start < 10] for start in starts}
    edges = {((start, start + 10), 0): exact_edges(graph_of(log)) for start, log in logs.items()}
    return {pane: some for pane, some in edges.items() if some}


@pytest.mark.parametrize("method", ["two-pass", "insert-only-two-pass"])
def test_several_passes_over_bounded_windows(method, batch):
    timed = [(time, row) for time, row in TIMED if method == "two-pass" or row[2] > 0]
    timed.append((52, (9, 9, 1, 1.0)))
    query, windowing = gs.CutSparsifier(method=method, blocks=2), beam.WindowInto(FixedWindows(10))
    found = edges_by_pane(bounded(timed), windowing, query, batch)
    assert found == exact_by_pane(timed, range(0, 60, 10))


def test_several_passes_over_a_stream(streaming):
    """The update at time 12 comes before the first window is closed.

    That window has too many parallel edges to peel, so it alone needs the second pass.
    """
    parallel = [(2, (10, 11, 1, 1 + number / 1024)) for number in range(150)]
    stream = stream_of(TIMED[:2] + parallel, TIMED[2:4], 10, TIMED[4:])
    query = gs.CutSparsifier(blocks=1, representation="sketch")
    found = edges_by_pane(stream, beam.WindowInto(FixedWindows(10)), query, streaming)
    assert found == exact_by_pane(TIMED + parallel, range(0, 40, 10))


def early_and_accumulating():
    firing = trigger.AfterWatermark(early=trigger.AfterCount(1))
    return beam.WindowInto(FixedWindows(10), firing, trigger.AccumulationMode.ACCUMULATING)


def test_one_sketch_under_a_trigger(streaming):
    stream, query = stream_of(*in_order(TIMED[:3])), gs.CutSparsifier(method="simple", blocks=1)
    found = edges_by_pane(stream, early_and_accumulating(), query, streaming)
    panes, log = [found[pane] for pane in sorted(found)], [row for _, row in TIMED]
    expected = [exact_edges(graph_of(log[: at + 1])) for at in range(3)]
    assert panes[:3] == expected
    assert all(pane == expected[-1] for pane in panes[3:])


@pytest.mark.parametrize("method", ["two-pass", "one-pass", "refinement", "insert-only-two-pass"])
def test_several_stages_refuse_sessions_and_triggers(method):
    for windowing in (beam.WindowInto(Sessions(5)), early_and_accumulating()):
        with pytest.raises(gs.InputError, match="sessions, triggers"):
            _ = pipeline() | bounded(TIMED) | windowing | gs.CutSparsifier(method=method)


def test_a_command_of_two_passes_rejects_a_row_once(batch, tmp_path):
    (tmp_path / "log.csv").write_text("src,dst,delta\n1,2,1\n2,3,many\n3,4,2\n")
    files = [tmp_path / "log.csv", "-o", tmp_path / "out.csv", "--rejects", tmp_path / "bad.jsonl"]
    summary = summary_of("sparsify", *files, "--method=insert-only-two-pass", "--blocks", 2, *batch)
    assert (summary["passes"], summary["updates"], summary["rejected_rows"]) == (2, 2, 1)
    assert len((tmp_path / "bad.jsonl").read_text().splitlines()) == 1
    edges = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    assert edges.tolist() == [[1, 2, 1], [3, 4, 2]]
