"""Samples that share their lists hold what separate sketches would, in less space."""

import numpy as np
import pytest

import beam_graphsketch as gs
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.sample_decoders import SampleDecoders
from beam_graphsketch.algorithms.framework.stages import Stage, decode_sketch, decode_stage
from beam_graphsketch.algorithms.sparsifiers.power_cut import power_sample
from beam_graphsketch.sketches.iblt.placement import sampling_config
from beam_graphsketch.sketches.iblt.samples import IndependentSamples
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.serde import wire
from tests.support.cut_cases import as_text, churned, filled, random_log

QUOTA = 3
SHAPES = [sampling_config(QUOTA, hash_index) for hash_index in range(2)]
# Under "auto" the vertices 0 to 2 are too busy for a list. They share edges of many weights.
LOG = [
    *((hub, leaf, 1, 1.0) for hub in range(2) for leaf in range(30, 1300)),
    *((hub, 2, 1, 1 + step / 1000) for hub in range(2) for step in range(700)),
    *random_log(0, 30, 0.5),
]


def edges_of(power):
    graph = power.sample.graph
    edges = zip(graph.src.tolist(), graph.dst.tolist(), strict=True)
    return dict(zip(edges, graph.weights.tolist(), strict=True))


def samples_of(fragments):
    def decode(context, fragments):
        decoders = SampleDecoders(context, fragments)
        return [edges_of(power_sample(context, decoders.take(index), QUOTA)) for index in (0, 1)]

    return decode_stage(Stage(fragments[0], decode), None, fragments, "error").last_result


def separate_samples(log):
    def decode(context, fragments):
        return edges_of(power_sample(context, IbltDecoder(context, fragments), QUOTA))

    sketches = [filled(LayeredIblt(shape, 0, "sketch"), log) for shape in SHAPES]
    return [pytest.approx(decode_sketch(sketch, decode, "error")) for sketch in sketches]


@pytest.mark.parametrize("log", [LOG, as_text(LOG)], ids=["integers", "text"])
def test_any_split_gives_the_samples_of_separate_sketches(log, representation):
    updates = churned(log, passing=500)
    total = IndependentSamples(SHAPES, 0, representation)
    # The hubs are busy in the first part, and have lists in the others.
    for part in (updates[:-600], updates[-600:-50], updates[-50:]):
        for block in filled(total.empty_like(), part).split(4).values():
            total.merge(IndependentSamples.from_bytes(block.to_bytes()))
    if representation == "auto":
        assert total.stats()["sketched_vertices"] == 3
    samples = samples_of(total.fragments(total.nbytes // 5))
    assert samples == separate_samples(log)
    assert samples[0].keys() != samples[1].keys()


def test_subtraction_leaves_the_rest(representation):
    rest = [row for row in LOG if 1 not in row[:2]]
    empty = IndependentSamples(SHAPES, 0, representation)
    removed = filled(empty.copy(), [row for row in LOG if 1 in row[:2]])
    assert samples_of([filled(empty, LOG).subtract(removed)]) == separate_samples(rest)


def test_a_decomposition_stores_a_listed_edge_once():
    log = random_log(0, 200, 0.5)
    (stage,) = gs.ExpanderDecomposition()._stages()
    assert filled(stage.sketch, log).sketch_bytes() <= 10 * len(log)


def test_a_busy_vertex_takes_less_than_its_list():
    sketch = IndependentSamples(SHAPES, 0, "auto")
    sketch.update(np.zeros(50_000, int), np.arange(1, 50_001))
    part = sketch.concatenated()
    assert part.vertex_bytes.sum() == part.nbytes
    assert part.vertex_bytes.max() < 50_000


def test_samples_of_different_vertices_are_refused():
    sketch = filled(IndependentSamples(SHAPES, 0, "sketch"), [(1, 2, 1, 1.0)])
    part = sketch.concatenated()
    samples = part.samples[0], part.samples[1].take(np.arange(1))
    damaged = sketch.with_arrays(part._with_rows(slice(None), part.entries, samples))
    with pytest.raises(gs.InputError, match=wire.DAMAGED[:20]):
        IndependentSamples.from_bytes(damaged.to_bytes())
