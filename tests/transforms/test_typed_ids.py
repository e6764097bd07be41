"""Ids that are UUIDs, bytes or whole decimals, through pipelines."""

import apache_beam as beam
import pyarrow.parquet as pq
import pytest

import beam_graphsketch as gs
from tests.support.helpers import collect, exact_components, untyped
from tests.support.typed_ids import CASES, MAIN_CASES, rows_of, table_of


@pytest.mark.parametrize("case", MAIN_CASES)
def test_rows_under_set_semantics(case, representation):
    log = rows_of(case)
    updates = [gs.EdgeUpdate(*row, time=time) for time, row in enumerate(log + log)]
    query = gs.ConnectedComponents(semantics="set", representation=representation, blocks=2)
    found = dict(collect(lambda p: p | untyped(updates) | query | beam.Reshuffle()))
    assert found == exact_components(log)
    assert set(map(type, found)) == {type(log[0][0])}


@pytest.mark.parametrize("case", MAIN_CASES)
def test_from_a_file_through_a_saved_sketch_to_a_file(case, file, tmp_path):
    # In a file, empty bytes are a missing id.
    table = table_of(case)
    rows = [row for row in rows_of(case) if b"" not in row[:2]]
    log = file("log.parquet", table.filter([row in rows for row in rows_of(case)]))
    saved = tmp_path / "log.sketch"
    result = tmp_path / "out.parquet"
    query = gs.ConnectedComponents(blocks=2)
    collect(lambda p: p | gs.ReadEdges(log) | gs.WriteSketch(saved, gs.ConnectivitySketch()))
    collect(lambda p: p | gs.ReadSketch(saved) | query | gs.WriteTable(result))
    table = pq.read_table(result)
    assert table.schema.types == [CASES[case][2]] * 2
    assert gs.Components(table, {}).to_dict() == exact_components(rows)


@pytest.mark.parametrize("case", MAIN_CASES)
def test_keyed_by_vertex(case):
    sketches = collect(
        lambda p: (
            p
            | untyped([table_of(case)])
            | gs.KeyByVertex()
            | beam.CombinePerKey(gs.VertexCombineFn())
            | beam.Values()
        )
    )
    total = gs.ConnectivitySketch()
    for sketch in sketches:
        total.merge(sketch)
    assert total.components().to_dict() == exact_components(rows_of(case))
