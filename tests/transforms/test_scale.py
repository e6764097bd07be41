"""What crosses a shuffle: no large element, no hot key, no pickled sketch."""

from collections import Counter

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.transforms.window import TimestampedValue

import beam_graphsketch as gs
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.coders import MessageCoder
from tests.support.helpers import collect, untyped

pytestmark = pytest.mark.slow

LIMIT = 16 * 10**6


@pytest.fixture
def encoded(monkeypatch):
    """The size of each sketch and message that is encoded."""
    sizes = []

    def watch(owner, name):
        encode = getattr(owner, name)

        def watched(*arguments):
            sizes.append(len(data := encode(*arguments)))
            return data

        monkeypatch.setattr(owner, name, watched)

    watch(Accumulator, "encode")
    watch(MessageCoder, "encode")
    reduce = Accumulator.__reduce__

    def only_if_empty(sketch):
        assert sketch.nbytes == 0, "a sketch was pickled"
        return reduce(sketch)

    monkeypatch.setattr(Accumulator, "__reduce__", only_if_empty)
    return sizes


@pytest.mark.parametrize("is_running", [False, True], ids=["batch", "running"])
def test_a_block_of_any_size_travels_in_small_elements(is_running, encoded):
    vertices, size = np.arange(600_000), 6
    ends = [vertices // size * size + (vertices + step) % size for step in (1, 2)]
    table = pa.table({"src": np.tile(vertices, 2), "dst": np.concatenate(ends)})
    arguments = {"blocks": 1, "batched": True, "memory_budget": 2**27}
    query = (
        gs.RunningComponents(1, **arguments) if is_running else gs.ConnectedComponents(**arguments)
    )
    stamped = untyped([table]) | beam.Map(lambda one: TimestampedValue(one, 0))
    result = pa.concat_tables(collect(lambda p: p | stamped | query)).sort_by("vertex")
    assert np.array_equal(result["component"], vertices // size * size)
    assert max(encoded) < LIMIT < 1.2e6 * 18


@pytest.mark.parametrize("source", ["file", "file with a dictionary", "rows"])
def test_batches_of_long_ids_are_cut(source, tmp_path):
    names = pa.array([f"{at:0400}" for at in range(30_000)])
    table = pa.table({"src": names, "dst": names[::-1]})
    if source == "rows":
        rows = untyped([table.to_pylist()]) | beam.FlatMap()
        batches = rows | beam.Map(lambda row: row | {"time": 0}) | gs.AtEventTime()
    else:
        columns = {end: table[end].dictionary_encode() for end in ("src", "dst")}
        pq.write_table(pa.table(columns) if "dict" in source else table, tmp_path / "log.parquet")
        batches = gs.ReadEdges(tmp_path / "log.parquet")
    rows, sizes = np.transpose(
        collect(lambda p: p | batches | beam.Map(lambda t: (len(t), t.nbytes)))
    )
    assert sum(rows) == len(table)
    assert max(sizes) < LIMIT < sum(sizes) < 1.1 * table.nbytes


def test_a_hub_makes_no_hot_key(representation):
    leaves = np.arange(1, 100_001)
    table = pa.table({"src": 0 * leaves, "dst": leaves})
    sketching = gs.KeyByBlock(gs.ConnectivitySketch(representation=representation), blocks=32)
    sizes = beam.MapTuple(lambda block, sketch: (block, len(sketch.to_bytes())))
    load = Counter()
    for block, size in collect(lambda p: p | untyped([table]) | sketching | sizes):
        load[block] += size
    assert max(load.values()) < 2 * load.total() / 32  # its edges would weigh 9 times that
