"""The decoder gives each edge once, however its edges are taken."""

from collections import Counter

import numpy as np
import pytest

from beam_graphsketch.algorithms.framework import iblt_decoder
from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import Stage, decode_stage
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import sampling_config
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from tests.support.cut_cases import churned, filled, random_log

HUBS = [(hub, leaf, 1, 1.0) for hub in range(3) for leaf in range(40, 300)]
LOGS = {
    "plain": HUBS + random_log(0, 40, 0.3),
    "doubled": [(src, dst, 2, 3.0) for src, dst, _, _ in HUBS + random_log(0, 40, 0.3)],
    "mixed": HUBS + random_log(0, 40, 0.1, (1, 0.25), (1, 127, 128, 2**15, 2**40)),
    "negative": [*HUBS, *random_log(0, 40, 0.3), (41, 42, -129, 1.0), (1, 39, -1, 7.0)],
}


def decoded(log, representation):
    """A context and a decoder, from fragments of which some have weights or repeats."""
    sketch = filled(LayeredIblt(sampling_config(2), 0, representation), churned(log, passing=200))
    stage = Stage(sketch, lambda context, fragments: (context, IbltDecoder(context, fragments)))
    return decode_stage(stage, None, sketch.split(16).values(), "ignore").last_result


def rows_of(context, edge_lists):
    edges = Edges.concatenate(edge_lists)
    ids = context.vertices.ids.to_numpy()
    ends = np.sort([ids[edges.src], ids[edges.dst]], axis=0)
    columns = *ends, edges.counts, weights_of(edges.payloads)
    return sorted(zip(*(column.tolist() for column in columns), strict=True))


@pytest.mark.parametrize("name", LOGS)
def test_each_edge_is_returned_once(name, representation, monkeypatch):
    monkeypatch.setattr(iblt_decoder, "_CHUNK_EDGES", 50)
    context, decoder = decoded(LOGS[name], representation)
    present = sorted(row for row in LOGS[name] if row[2] > 0)
    found = []
    for layer in decoder.layers:
        found += [decoder.take_exact(layer), decoder.recover_cut_edges(layer)]
        assert (decoder.layers_of(found[-2]) == layer).all()
    assert rows_of(context, found) == present
    assert context.summary["negative_edges"] == len(LOGS[name]) - len(present)

    decoder.rewind()
    chunks = list(decoder.take_exact_chunks())
    assert all(len(chunk.src) <= 50 for chunk in chunks)
    assert rows_of(context, chunks) == rows_of(context, found[::2])
    assert len(decoder.take_exact().src) == 0


@pytest.mark.parametrize("name", LOGS)
def test_edges_inside_a_set_are_dropped(name, monkeypatch):
    monkeypatch.setattr(iblt_decoder, "_CHUNK_EDGES", 50)
    context, decoder = decoded(LOGS[name], "auto")
    assert decoder.is_sketched.sum() == 3
    ids = context.vertices.ids.to_numpy()
    sets_of = (ids // 3 % 2).take
    # The hubs are in one set, so every edge between the sets is listed at one end or both.
    crossing = sorted(row for row in LOGS[name] if (row[0] // 3 + row[1] // 3) % 2 and row[2] > 0)
    assert rows_of(context, list(decoder.listed_chunks(sets_of))) == crossing
    assert rows_of(context, [decoder.take_exact(sets_of=sets_of)]) == crossing

    degrees = Counter()
    for src, dst, count, weight in LOGS[name]:
        for end in (src, dst):
            degrees[end] += max(count, 0) * weight
    assert decoder.degrees() == pytest.approx([degrees[vertex] for vertex in ids])
