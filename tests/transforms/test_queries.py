"""ConnectedComponents and SpanningForest in pipelines."""

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.typehints.schemas import named_fields_from_element_type

import beam_graphsketch as gs
from beam_graphsketch.transforms.engine import batching
from tests.support.helpers import (
    assert_spans,
    collect,
    exact_components,
    metric,
    mixed_log,
    pipeline,
    sketch_of,
    table_of,
    untyped,
)

LOG = [(1, 2, 1), (3, 2, -1), (2, 3, 1), (4, 3, 2), (3, 4, -1), (9, 9, 1)]
COMPONENTS = [(1, 1), (2, 1), (3, 3), (4, 3), (9, 9)]


def batches(log, rows=9000):
    return [pa.Table.from_batches([batch]) for batch in table_of(log).to_batches(rows)]


@pytest.mark.parametrize(
    "elements",
    [
        LOG,
        [gs.EdgeUpdate(*row) for row in LOG],
        [beam.Row(src=src, dst=dst, delta=delta) for src, dst, delta in LOG],
        table_of(LOG).to_pylist(),
        batches(LOG, 2),
        table_of(LOG).to_batches(4),
        [*LOG[:2], table_of(LOG[2:])],
    ],
    ids=["tuples", "updates", "rows", "dicts", "tables", "batches", "mixed"],
)
def test_components_of_each_kind_of_element(elements, representation):
    with pipeline() as p:
        rows = p | beam.Create(elements) | gs.ConnectedComponents(representation=representation)
        assert_that(rows, equal_to(COMPONENTS))


def test_sketches_mix_with_updates():
    with pipeline() as p:
        rows = p | beam.Create([sketch_of(LOG[:2]), *LOG[2:]]) | gs.ConnectedComponents()
        assert_that(rows, equal_to(COMPONENTS))


@pytest.mark.parametrize("ids", [("b", "a"), (2**64 - 1, 5), (3, -(2**63))])
def test_output_rows_have_a_schema_and_survive_a_shuffle(ids):
    with pipeline() as p:
        rows = p | untyped([ids]) | gs.ConnectedComponents()
        fields = named_fields_from_element_type(rows.element_type)
        assert [name for name, _ in fields] == ["vertex", "component"]
        shuffled = rows | beam.Reshuffle() | beam.Map(lambda row: (row.vertex, row.component))
        assert_that(shuffled, equal_to([(vertex, ids[1]) for vertex in ids]))


def test_several_workers_give_the_exact_components(representation, monkeypatch):
    monkeypatch.setattr(batching, "_ELEMENT_BYTES", 5000)
    log, query = mixed_log(), gs.ConnectedComponents(representation=representation, batched=True)
    tables = collect(lambda p: p | untyped(batches(log)) | query, "--direct_num_workers=3")
    assert len(tables) > 1
    assert max(table.nbytes for table in tables) < 5500
    rows = pa.concat_tables(tables).to_pylist()
    assert sorted(tuple(row.values()) for row in rows) == sorted(exact_components(log).items())


def test_forest(representation):
    log = mixed_log()
    weighted = [(src, dst, delta, 1 + (src + dst) / 8) for src, dst, delta in log]
    query = gs.SpanningForest(representation=representation, blocks=16)
    edges = collect(lambda p: p | untyped([weighted]) | beam.FlatMap() | query)
    assert_spans(edges, log)
    assert all(edge.weight == 1 + (edge.src + edge.dst) / 8 for edge in edges)


def test_summary_and_metrics():
    log, p = [*mixed_log(), (2000, 2001, -1)], pipeline()
    query = gs.ConnectedComponents(negative="ignore").with_summary()
    _, summaries = p | untyped(batches(log)) | query
    expected = exact_components(log)
    figures = {
        "vertices": len(expected),
        "updates": len(log),
        "components": len(set(expected.values())),
        "negative_edges": 1,
        "sketched_vertices": 780,
    }
    chosen = summaries | beam.Map(lambda summary: {name: summary[name] for name in figures})
    assert_that(chosen, equal_to([figures]))
    result = p.run()
    for name in ("vertices", "updates", "negative_edges", "sketched_vertices"):
        assert metric(result, "counters", name) == figures[name]
    block_bytes = metric(result, "distributions", "block_bytes")
    assert block_bytes.sum > metric(result, "counters", "sketch_bytes") > 780 * 1500
    assert block_bytes.max < block_bytes.sum / 40


@pytest.mark.parametrize(("budget", "is_tight"), [(2**20, True), (2**30, False)])
@pytest.mark.slow
def test_a_tight_budget_is_kept_and_changes_no_answer(budget, is_tight, representation):
    log, p = mixed_log(), pipeline()
    query = gs.ConnectedComponents(representation=representation, memory_budget=budget, blocks=8)
    assert_that(p | untyped(batches(log)) | query, equal_to(list(exact_components(log).items())))
    result = p.run()
    assert (metric(result, "counters", "early_flushes") > 0) == is_tight
    assert (metric(result, "distributions", "held_bytes").max <= 2**20) == is_tight


def test_no_updates_give_no_rows():
    with pipeline() as p:
        assert_that(p | beam.Create([]) | gs.ConnectedComponents(), equal_to([]))


def test_a_negative_edge_stops_the_job(representation):
    query = gs.SpanningForest(representation=representation)
    with pytest.raises(gs.NegativeMultiplicityError, match=r"\('a', 'b'\)"):
        collect(lambda p: p | beam.Create([("b", "a", -1)]) | query)


@pytest.mark.parametrize(
    "argument",
    [
        {"seed": -1},
        {"seed": 0.5},
        {"negative": "skip"},
        {"representation": "exact"},
        {"sketch_columns": 0},
        {"blocks": 100},
        {"memory_budget": 10},
    ],
)
def test_arguments_are_checked_when_the_pipeline_is_built(argument):
    with pytest.raises(gs.InputError, match=next(iter(argument))):
        gs.ConnectedComponents(**argument)
