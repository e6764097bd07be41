"""The decoder that is spread over workers, step by step and without a pipeline."""

import random
import tracemalloc
from collections import Counter, defaultdict

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import beam_graphsketch as gs
from beam_graphsketch.algorithms.connectivity.components import components_of, forest_of
from beam_graphsketch.algorithms.connectivity.distributed_boruvka import ForestDecoder
from beam_graphsketch.algorithms.framework.messages import ANSWER, FIRST
from beam_graphsketch.transforms.coders import MessageCoder
from beam_graphsketch.transforms.engine.message_routing import to_messages
from tests.support.helpers import assert_spans, clique, exact_components, logs, mixed_log, sketch_of


def decode(sketch, answer=components_of, negative="error", budget=1, blocks=4, traffic=None):
    """Carries the messages as bytes and in any order. `traffic` counts the bytes to each key."""
    coder, parts = MessageCoder(), sketch.split(blocks)
    messages = [
        message
        for block in range(blocks)
        for _, message in to_messages(b"", block, blocks, parts.get(block, sketch.empty_like()))
    ]
    for step in ForestDecoder(answer, negative, budget).steps:
        boxes = defaultdict(list)
        for at, message in enumerate(messages):
            if message.step == step.name:
                encoded = coder.encode(message)
                boxes[at if step.name == FIRST else message.key].append(coder.decode(encoded))
                if traffic is not None:
                    traffic[step.name, message.key] += len(encoded)
        for box in boxes.values():
            assert step.name == FIRST or sum(message.completeness for message in box) == 1
            sent = list(step.run(random.Random(0).sample(box, len(box))))
            assert {message.step for message in sent} <= set(step.recipients)
            messages += sent
    ((result,),) = (message.payload for message in messages if message.step == ANSWER)
    return result


def log_of(graph):
    return [(src, dst, 1) for src, dst in nx.convert_node_labels_to_integers(graph).edges]


@given(log=logs())
def test_any_log(log, representation):
    result = decode(sketch_of(log, representation=representation))
    assert result.to_dict() == exact_components(log)


@pytest.mark.parametrize(
    "log",
    [
        log_of(nx.ring_of_cliques(300, 12)),
        log_of(nx.disjoint_union_all([nx.barbell_graph(25, 0)] * 40)),
        log_of(nx.disjoint_union_all([nx.barbell_graph(200, 1)] * 2)),
        log_of(nx.grid_2d_graph(40, 40)),
        log_of(nx.gnm_random_graph(3000, 2000, seed=1)),
        mixed_log(),
    ],
    ids=["ring of cliques", "small barbells", "large barbells", "grid", "random", "mixed"],
)
def test_components_and_forest(log, representation):
    log = [*log, *clique(range(10_000, 10_260)), (10_000, 0, 1), (0, 10_000, -1)]
    sketch = sketch_of(log, representation=representation, weighted=True)
    assert decode(sketch).to_dict() == exact_components(log)
    forest = decode(sketch, forest_of)
    assert_spans(list(zip(*forest.table.to_pydict().values(), strict=True)), log)
    whole = sketch.spanning_forest().summary
    assert forest.summary == whole | {"sketch_bytes": pytest.approx(whole["sketch_bytes"], 0.01)}


def test_whole_pieces_mix_with_digests():
    log, traffic = mixed_log(), Counter()
    sketch = sketch_of(log)
    size = len(sketch.to_bytes())
    result = decode(sketch, budget=4 * sketch.nbytes, blocks=16, traffic=traffic)
    assert result.to_dict() == exact_components(log)
    assert traffic["finish", 0] * 2 < traffic["join", 0] < size * 0.9


def test_a_mailbox_that_is_handed_over_whole_holds_only_its_bytes():
    coder, sketch = MessageCoder(), sketch_of(mixed_log())
    ((_, message),) = to_messages(b"", 0, 1, sketch)
    digest, _ = ForestDecoder(components_of, "error", 1).steps[0].run([message])
    encoded = coder.encode(digest)
    tracemalloc.start()
    received = coder.decode(encoded)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < len(encoded) < sketch.nbytes / 10
    assert coder.encode(received) == encoded


def test_a_small_sketch_is_decoded_at_once():
    traffic = Counter()
    result = decode(sketch_of(mixed_log()), budget=2**30, traffic=traffic)
    assert result.to_dict() == exact_components(mixed_log())
    assert {step for step, _ in traffic} == {FIRST, "join"}


@pytest.mark.parametrize(("size", "most_bytes"), [(100, 32), (400, 220)], ids=["exact", "sketched"])
def test_one_worker_gets_a_few_words_of_each_vertex(size, most_bytes):
    src, dst = np.triu_indices(size, 1)
    sketch, vertices = gs.ConnectivitySketch(), 20_000
    for start in range(0, vertices, size):
        sketch.update(src + start, dst + start)
    sketch.update(np.arange(0, vertices, 2 * size), np.arange(size, vertices, 2 * size))
    traffic = Counter()
    result = decode(sketch, blocks=32, traffic=traffic)
    assert np.array_equal(result.table["component"], np.arange(vertices) // (2 * size) * 2 * size)
    assert max(traffic.values()) < most_bytes * vertices < len(sketch.to_bytes()) / 8


@pytest.mark.parametrize("size", [6, 10, 20])
def test_little_is_left_of_a_ring_of_small_cliques(size, representation):
    """The hard case: many bridges, and each one's ends have other edges to choose."""
    log, traffic = log_of(nx.ring_of_cliques(12_000 // size, size)), Counter()
    result = decode(sketch_of(log, representation=representation), blocks=1, traffic=traffic)
    assert result.summary["components"] == 1
    assert 0 < traffic["finish", 0] - traffic["join", 0] < 20 * 12_000


@pytest.mark.parametrize(
    "ends", [(300, 301), (300, 600), (1000, 1001), (1000, 300), (1000, 0), (1000, 1030)]
)
def test_negative_edges(ends, representation):
    log = [
        one
        for span in ((0, 300), (302, 502), (600, 800), (1002, 1022))
        for one in clique(range(*span))
    ]
    log += [(300, 302 + at, 1) for at in range(200)] + [(301, 302 + at, 1) for at in range(200)]
    log += [(1000, 1002 + at, 1) for at in range(20)] + [(1001, 1002, 1), (*ends, -1)]
    sketch = sketch_of(log, representation=representation)
    result = decode(sketch, negative="ignore")
    assert result.to_dict() == exact_components(log)
    # One between sketched vertices of the same component is seen only by chance.
    if ends != (300, 301) and (ends, representation) != ((1000, 1001), "sketch"):
        assert result.summary["negative_edges"] == 1
        with pytest.raises(gs.NegativeMultiplicityError, match=rf"\({min(ends)}, {max(ends)}\)"):
            decode(sketch)


def test_ends_that_disagree_give_no_answer():
    with pytest.raises(gs.InputError, match="one end of an edge but not the other"):
        decode(gs.VertexCombineFn().apply([(at, (at + 1) % 9) for at in range(9)]))


def test_too_few_columns_fail_aloud_and_never_mislead():
    log = log_of(nx.disjoint_union_all([nx.barbell_graph(20, 0)] * 3))
    outcomes = Counter()
    for seed in range(20):
        sketch = sketch_of(log, representation="sketch", sketch_columns=2, seed=seed)
        try:
            outcomes[decode(sketch, blocks=1).to_dict() == exact_components(log)] += 1
        except gs.DecodeError:
            outcomes["failed"] += 1
    assert set(outcomes) == {True, "failed"}
