"""The building blocks: CombineFns, coders and the pass."""

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from apache_beam.testing.util import assert_that, equal_to
from hypothesis import given

import beam_graphsketch as gs
from beam_graphsketch.transforms.coders import SketchCoder, TableCoder, by_reference
from beam_graphsketch.transforms.engine import bundle_sketcher
from tests.support.helpers import (
    collect,
    exact_components,
    logs,
    mixed_log,
    pipeline,
    sketch_of,
    table_of,
    untyped,
)

LOG = [(a, b, 1 + a % 3) for a in range(12) for b in range(a, 40, 7)] + [(7, 0, -1)]


def template():
    return gs.ConnectivitySketch(representation="sketch", seed=9)


def total_of(pairs):
    total = template()
    for _, sketch in pairs:
        total.merge(sketch)
    return total


@pytest.mark.parametrize("combiner_type", [gs.VertexCombineFn, gs.BlockCombineFn])
@given(logs())
def test_every_path_through_a_combiner_gives_the_same_bytes(combiner_type, log):
    combiner = combiner_type(template())
    coder, expected = combiner.get_accumulator_coder(), sketch_of(log, **template().parameters)
    halves = log + [(dst, src, delta) for src, dst, delta in log]
    assert combiner.apply(halves).to_bytes() == expected.to_bytes()

    accumulators = []
    for share in (halves[0::3], halves[1::3], halves[2::3]):
        accumulator = combiner.add_inputs(combiner.create_accumulator(), share)
        accumulators.append(coder.decode(coder.encode(combiner.compact(accumulator))))
    others = [accumulator.to_bytes() for accumulator in accumulators[1:]]
    merged = combiner.merge_accumulators(iter(accumulators))
    output = combiner.extract_output(merged)
    combiner.add_input(merged, (1, 2, 1))
    assert output.to_bytes() == expected.to_bytes() != combiner.extract_output(merged).to_bytes()
    assert [accumulator.to_bytes() for accumulator in accumulators[1:]] == others


@pytest.mark.parametrize("elements", [LOG, [table_of(LOG)]], ids=["rows", "table"])
def test_a_vertex_is_a_block_of_size_one(elements):
    by_vertex = collect(
        lambda p: (
            p
            | beam.Create(elements)
            | gs.KeyByVertex()
            | beam.CombinePerKey(gs.VertexCombineFn(template()))
        )
    )
    by_block = collect(
        lambda p: (
            p
            | beam.Create(elements)
            | gs.KeyByBlock(template(), blocks=2**20)
            | beam.CombinePerKey(gs.BlockCombineFn(template()))
        )
    )
    assert {vertex for vertex, _ in by_vertex} == set(exact_components(LOG))
    assert {one.to_bytes() for _, one in by_vertex} == {one.to_bytes() for _, one in by_block}
    assert total_of(by_vertex).to_bytes() == sketch_of(LOG, **template().parameters).to_bytes()


def test_sketches_by_vertex_decode_in_the_pipeline():
    with pipeline() as p:
        sketches = (
            p | beam.Create(LOG) | gs.KeyByVertex() | beam.CombinePerKey(gs.VertexCombineFn())
        )
        rows = sketches | beam.Values() | gs.ConnectedComponents()
        assert_that(rows, equal_to(list(exact_components(LOG).items())))


def test_unsigned_ids_can_be_keys():
    combining = gs.KeyByVertex() | beam.CombinePerKey(gs.VertexCombineFn(template()))
    pairs = collect(lambda p: p | untyped([(2**64 - 1, 3)]) | combining)
    assert total_of(pairs).components().to_dict() == {3: 3, 2**64 - 1: 3}


@pytest.mark.parametrize(
    "halves", [[(1, 2)], [(1, 2), (2, 1), (1, 3), (3, 3)], [(at, (at + 1) % 9) for at in range(9)]]
)
def test_ends_that_disagree_give_no_answer(halves):
    sketch = gs.VertexCombineFn().apply(halves)
    with pytest.raises(gs.InputError, match="one end of an edge but not the other"):
        sketch.components()


@pytest.mark.slow
def test_a_pass_gives_each_block_once_whatever_the_budget():
    table = table_of(mixed_log())
    sketching = gs.SketchPass(template(), blocks=4, memory_budget=2**20)
    pairs = collect(lambda p: p | untyped([table[:50_000], table[50_000:]]) | sketching)
    assert sorted(block for block, _ in pairs) == [0, 1, 2, 3]
    assert total_of(pairs).to_bytes() == sketch_of(table, **template().parameters).to_bytes()


def test_a_second_pass_routes_by_the_result_of_the_first():
    def without_forest(batch, forest):
        codes = pa.array([edge.src * 100 + edge.dst for edge in forest])
        ends = [f(batch["src"], batch["dst"]) for f in (pc.min_element_wise, pc.max_element_wise)]
        return batch.filter(pc.invert(pc.is_in(pc.add(pc.multiply(ends[0], 100), ends[1]), codes)))

    def second_forest(p):
        updates = p | beam.Create([(a, (a + 1) % 10) for a in range(10)])
        forest = beam.pvalue.AsList(updates | "First" >> gs.SpanningForest())
        like = gs.ConnectivitySketch(weighted=True)
        blocks = updates | gs.SketchPass(like, route=without_forest, views={"forest": forest})
        return blocks | beam.Values() | "Second" >> gs.SpanningForest()

    (left_over,) = collect(second_forest)
    assert left_over.dst - left_over.src in (1, 9)


def test_a_route_is_not_bypassed_by_sketches():
    with pytest.raises(gs.InputError, match="needs the updates"):
        collect(lambda p: p | beam.Create([sketch_of(LOG)]) | gs.SketchPass(route=lambda b: b[:0]))


def test_bundles_of_one_process_share_its_budget():
    first, second = (
        bundle_sketcher.SketchBundle(template(), None, 1, 1000, iter, True) for _ in range(2)
    )
    bundle_sketcher._running.clear()
    first.start_bundle()
    second.start_bundle()
    assert first._bundle_budget() == 500
    list(second.finish_bundle())
    assert first._bundle_budget() == 1000


def test_what_is_shuffled_has_our_coders():
    p = pipeline()
    blocks = p | beam.Create(LOG) | gs.SketchPass()
    coder = beam.coders.registry.get_coder(blocks.element_type)
    assert isinstance(coder.value_coder(), SketchCoder)
    assert coder.is_deterministic()
    combined = blocks | beam.CombinePerKey(gs.BlockCombineFn())
    assert beam.coders.registry.get_coder(combined.element_type) == coder

    coder = beam.coders.registry.get_coder(pa.Table)
    assert isinstance(coder, TableCoder)
    rows = table_of(mixed_log())[5:8]
    assert coder.decode(coder.encode(rows)) == rows
    assert len(coder.encode(rows)) < 1000


def test_references_are_handed_over_only_inside_their_context():
    coder, sketch, table = SketchCoder(), sketch_of(LOG), table_of(LOG)
    with by_reference():
        assert TableCoder().decode(TableCoder().encode(table)) is table
        assert coder.decode(coder.encode(sketch)) is sketch
    assert coder.encode(sketch) == sketch.to_bytes()[:-4]
