"""Jobs from file to file. The tight budget sends the decoding through all of its steps."""

import json
import subprocess
import sys

import apache_beam as beam
import networkx as nx
import pyarrow.parquet as pq
import pytest

import beam_graphsketch as gs
from tests.support.helpers import assert_spans, collect, exact_components, mixed_log, table_of

BUDGETS = {"whole": 2**30, "spread": 2**20}
BARBELLS = nx.disjoint_union_all([nx.barbell_graph(25, 0)] * 10)
LOG = [*mixed_log(), *((src + 5000, dst + 5000, 1) for src, dst in BARBELLS.edges)]


def rows_of(query, folder, flags):
    table = table_of(LOG)
    for part in range(4):
        pq.write_table(table[part * 30_000 : (part + 1) * 30_000], folder / f"log{part}.parquet")
    read = gs.ReadEdges(folder / "log*.parquet", bundle_bytes=1)
    output = folder / "out.parquet"
    assert collect(lambda p: p | read | query | gs.WriteTable(output), *flags) == [str(output)]
    return [tuple(row.values()) for row in pq.read_table(output).to_pylist()]


@pytest.mark.parametrize("decoding", BUDGETS)
def test_components(decoding, representation, batch, tmp_path):
    query = gs.ConnectedComponents(
        representation=representation, memory_budget=BUDGETS[decoding], blocks=8
    )
    assert sorted(rows_of(query, tmp_path, batch)) == sorted(exact_components(LOG).items())


def test_forest(representation, batch, tmp_path):
    query = gs.SpanningForest(
        representation=representation, memory_budget=2**22, batched=True, blocks=16
    )
    assert_spans(rows_of(query, tmp_path, batch), LOG)


@pytest.mark.parametrize("deletes", ["never", "throughout", "where the sample does not look"])
def test_the_plans_of_a_log_that_is_not_sampled_whole(deletes, batch, tmp_path):
    log = [row for row in LOG if row[2] > 0 or deletes != "never"]
    if deletes.startswith("where"):
        ordered = sorted(log, key=lambda row: row[2])
        log = ordered[5000:20_000] + ordered[:5000] + ordered[20_000:]
    for part in range(10):
        pq.write_table(table_of(log[part * 11_500 :][:11_500]), tmp_path / f"{part}.parquet")
    read = gs.ReadEdges(tmp_path, bundle_bytes=2**22)
    tables = collect(lambda p: p | read | gs.ConnectedComponents(blocks=4, batched=True), *batch)
    rows = [tuple(row.values()) for table in tables for row in table.to_pylist()]
    assert sorted(rows) == sorted(exact_components(log).items())


def test_the_command(batch, tmp_path):
    def components(text):
        (tmp_path / "log.csv").write_text("src,dst,delta\n" + text)
        command = [sys.executable, "-m", "beam_graphsketch", "components", "log.csv", "--json"]
        return subprocess.run(
            [*command, "-o", "out.csv", *batch], cwd=tmp_path, capture_output=True, text=True
        )

    assert json.loads(components("1,2,1\n2,3,1\n2,1,-1\n").stdout)["components"] == 2
    refused = components("1,2,-1\n")
    assert refused.returncode == 2
    assert "the edge (1, 2) was deleted more often" in refused.stderr
    assert "Traceback" not in refused.stderr
    assert (tmp_path / "out.csv").read_text() == "vertex,component\n1,1\n2,2\n3,2\n"


def test_a_saved_sketch_in_shards_with_a_new_log(representation, batch, tmp_path):
    table, saved = table_of(LOG), tmp_path / "old.sketch"
    pq.write_table(table[:70_000], tmp_path / "old.parquet")
    pq.write_table(table[70_000:], tmp_path / "new.parquet")
    like = gs.ConnectivitySketch(representation=representation)
    write = gs.WriteSketch(saved, like, shard_bytes=300_000, blocks=8)
    collect(lambda p: p | gs.ReadEdges(tmp_path / "old.parquet") | write, *batch)

    def build(p):
        both = p | (old := gs.ReadSketch(saved)), p | gs.ReadEdges(tmp_path / "new.parquet")
        query = gs.ConnectedComponents(**old.parameters, batched=True)
        return both | beam.Flatten() | query

    rows = [row.values() for table in collect(build, *batch) for row in table.to_pylist()]
    assert sorted(map(tuple, rows)) == sorted(exact_components(LOG).items())


def test_set_semantics(batch, tmp_path):
    (tmp_path / "a.csv").write_text("time,src,dst,op\n3,b,a,remove\n1,a,b,add\n")
    (tmp_path / "b.csv").write_text("time,src,dst,op\n2,a,b,add\n4,b,c,add\n")
    query = gs.ReadEdges(tmp_path) | gs.ConnectedComponents(semantics="set")
    assert sorted(collect(lambda p: p | query, *batch)) == [("a", "a"), ("b", "b"), ("c", "b")]
