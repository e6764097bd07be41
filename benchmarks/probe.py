"""Jobs with gauges on them, for `benchmarks.scale`. Each needs a process of its own."""

import tracemalloc
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import MetricsFilter

import beam_graphsketch as gs
from beam_graphsketch.transforms.coders import MessageCoder
from beam_graphsketch.transforms.engine import decoding, sketch_pass
from beam_graphsketch.transforms.engine.bundle_sketcher import pieces_of
from beam_graphsketch.transforms.engine.decoding import _run

_figures = Counter[str]()
_load_of_block = Counter[int]()


def allocated_by_ingestion(log: str, budget: int) -> int:
    tracemalloc.start()  # sees NumPy's and Numba's arrays, but not Arrow's

    def peak() -> int:
        traced = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        tracemalloc.start()
        return int(traced + pa.default_memory_pool().max_memory())

    return _rise_by_ingestion(log, budget, peak)


def resident_by_ingestion(log: str, budget: int) -> int:
    def peak() -> int:
        # Linux only. The peak that getrusage gives starts at that of the parent process.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024

    return _rise_by_ingestion(log, budget, peak)


def _rise_by_ingestion(log: str, budget: int, peak: Callable[[], int]) -> int:
    """How far sketching the log raises a peak above that of only reading it.

    What is sent on is encoded and let go of, as on a worker whose runner keeps the shuffle.
    """
    sketching = gs.KeyByBlock(memory_budget=budget) | beam.MapTuple(_encoded_size)
    warm_up = beam.Create([(1, 2)]) | sketching
    peaks = []
    for job in (warm_up, gs.ReadEdges(log), gs.ReadEdges(log) | sketching):
        with beam.Pipeline("FnApiRunner") as pipeline:
            _ = pipeline | job
        peaks.append(peak())
    return peaks[2] - peaks[1]


def _encoded_size(_block: int, piece: Any) -> int:
    return len(piece.to_bytes())


def traffic(log: str, budget: int, output: str) -> dict[str, int]:
    """The job's counters, the bytes sent to each step, and the memory of the last step."""
    vars(sketch_pass)["pieces_of"] = _weighed_pieces
    vars(decoding)["_run"] = _weighed_run
    pipeline = beam.Pipeline("FnApiRunner")
    query = gs.ConnectedComponents(memory_budget=budget, batched=True)
    _ = pipeline | gs.ReadEdges(log) | query | gs.WriteTable(output)
    found = pipeline.run().metrics().query(MetricsFilter().with_namespace("beam_graphsketch"))
    for counter in found["counters"]:
        _figures[counter.key.metric.name] += counter.result
    _figures["busiest block"] = max(_load_of_block.values())
    return _figures


def _weigh(step: str, size: int) -> None:
    _figures[step] += size
    _figures["largest element"] = max(_figures["largest element"], size)


def _weighed_pieces(blocks: Any) -> Iterator[Any]:
    for block, piece in pieces_of(blocks):
        _weigh("blocks", size := piece.encoded_size())
        _load_of_block[block] += size
        yield block, piece


def _weighed_run(run: Any, messages: Any) -> Iterator[Any]:
    if run.__name__ == "_finish":
        tracemalloc.start()
    for message in _run(run, messages):
        if tracemalloc.is_tracing():
            _figures["decoder"] = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        _weigh(message.step, len(MessageCoder().encode(message)) if message.payload else 0)
        yield message
