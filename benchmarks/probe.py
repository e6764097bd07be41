"""Instrumented jobs for `benchmarks.scale`.

Each patches the package or reads a peak of the whole process, and so needs a process of its own.
"""

import tracemalloc
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import MetricsFilter

import beam_graphsketch as gs
from beam_graphsketch.parameters import DEFAULT_BLOCKS
from beam_graphsketch.transforms.coders import MessageCoder
from beam_graphsketch.transforms.engine import decoding, sketch_pass
from beam_graphsketch.transforms.engine.bundle_sketcher import fragments_of
from beam_graphsketch.transforms.engine.decoding import _run

_stats = Counter[str]()
_load_of_block = Counter[int]()


def allocated_by_ingestion(log: str, budget: int) -> int:
    tracemalloc.start()  # sees NumPy's and Numba's arrays, but not Arrow's

    def peak() -> int:
        _, traced = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        tracemalloc.start()
        return int(traced + pa.default_memory_pool().max_memory())

    return _rise_by_ingestion(log, budget, peak)


def resident_by_ingestion(log: str, budget: int) -> int:
    def peak() -> int:
        # Linux only. The peak that getrusage gives starts at that of the parent process.
        status = Path("/proc/self/status").read_text()
        kilobytes = status.partition("VmHWM:")[2].split()[0]
        return int(kilobytes) * 1024

    return _rise_by_ingestion(log, budget, peak)


def _rise_by_ingestion(log: str, budget: int, peak: Callable[[], int]) -> int:
    """Returns how far sketching the log raises a peak of memory above that of only reading it.

    The fragments are encoded and then dropped, as on a worker whose runner holds the shuffle.
    """
    sketching = gs.KeyByBlock(memory_budget=budget) | beam.MapTuple(_encoded_size)
    warm_up = beam.Create([(1, 2)]) | sketching
    peaks = []
    for job in (warm_up, gs.ReadEdges(log), gs.ReadEdges(log) | sketching):
        with beam.Pipeline("FnApiRunner") as pipeline:
            _ = pipeline | job
        peaks.append(peak())
    _, reading, reading_and_sketching = peaks
    return reading_and_sketching - reading


def _encoded_size(_block: int, fragment: Any) -> int:
    return len(fragment.to_bytes())


def traffic(log: str, budget: int, output: str) -> dict[str, int]:
    """Returns the job's counters, the bytes sent to each step, and the memory of the last step."""
    vars(sketch_pass)["fragments_of"] = _measured_fragments
    vars(decoding)["_run"] = _measured_run
    pipeline = beam.Pipeline("FnApiRunner")
    query = gs.ConnectedComponents(
        method="sketch", blocks=DEFAULT_BLOCKS, memory_budget=budget, batched=True
    )
    _ = pipeline | gs.ReadEdges(log) | query | gs.WriteTable(output)
    found = pipeline.run().metrics().query(MetricsFilter().with_namespace("beam_graphsketch"))
    for counter in found["counters"]:
        _stats[counter.key.metric.name] += counter.result
    _stats["busiest block"] = max(_load_of_block.values())
    return _stats


def _record_size(step: str, size: int) -> None:
    _stats[step] += size
    _stats["largest element"] = max(_stats["largest element"], size)


def _measured_fragments(blocks: Any) -> Iterator[Any]:
    for block, fragment in fragments_of(blocks):
        size = fragment.encoded_size()
        _record_size("blocks", size)
        _load_of_block[block] += size
        yield block, fragment


def _measured_run(run: Any, messages: Any) -> Iterator[Any]:
    if run.__name__ == "_finish":
        tracemalloc.start()
    for message in _run(run, messages):
        if tracemalloc.is_tracing():
            _, _stats["decoder"] = tracemalloc.get_traced_memory()
            tracemalloc.stop()
        size = len(MessageCoder().encode(message)) if message.payload else 0
        _record_size(message.step, size)
        yield message
