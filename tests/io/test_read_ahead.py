"""A large file is parsed on another thread, which changes nothing that the pipeline sees."""

import threading

import pytest

import beam_graphsketch as gs
from beam_graphsketch.io.edges import read_edges
from beam_graphsketch.runtime.read_ahead import read_ahead
from tests.support.helpers import metric, run


def test_items_and_errors_come_in_order():
    def items():
        yield from range(10)
        raise ValueError("after ten")

    ahead = read_ahead(items(), depth=4)
    assert [next(ahead) for _ in range(10)] == list(range(10))
    with pytest.raises(ValueError, match="after ten"):
        next(ahead)


def test_a_reader_that_is_abandoned_stops():
    numbers = iter(range(100))
    ahead = read_ahead(numbers, depth=4)
    next(ahead)
    ahead.close()
    assert next(numbers) == 5
    assert not any(one.name.startswith("graphsketch-reader") for one in threading.enumerate())


def test_bad_rows_are_still_counted(file, monkeypatch):
    monkeypatch.setattr(read_edges, "_MIN_BYTES_TO_READ_AHEAD", 0)
    read = gs.ReadEdges(file("log.csv", "src,dst,delta\n1,2,1\n2,3,x\n3,4,1\n")).with_rejects()
    tables, result = run(lambda p: (p | read).updates)
    assert sum(map(len, tables)) == 2
    assert metric(result, "counters", "rejected_rows") == 1
