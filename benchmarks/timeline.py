"""Two jobs for `speed.py`, each a process of its own.

python -m benchmarks.timeline floor LOG       starts Beam, and only reads the file
python -m benchmarks.timeline stages LOG OUT  runs `components`, and prints the seconds per phase
"""

import io
import json
import sys
import time
from contextlib import redirect_stdout


def floor(log: str) -> None:
    import gc

    gc.disable()
    import apache_beam as beam
    import pyarrow.parquet as pq

    with beam.Pipeline("FnApiRunner") as pipeline:
        paths = pipeline | beam.Create([log], reshuffle=False)
        _ = paths | beam.Map(lambda path: sum(map(len, pq.ParquetFile(path).iter_batches(2**17))))
    gc.freeze()


def phases(log: str, output: str) -> None:
    started = time.perf_counter()
    began = {"Starting": 0.0}
    from beam_graphsketch import progress
    from beam_graphsketch.cli.main import main

    def note(activity: str, done: float, total: float) -> None:
        began.setdefault(activity, time.perf_counter() - started)

    with progress.listening(note), redirect_stdout(io.StringIO()):
        main(["components", log, "-o", output, "--json"], standalone_mode=False)
    ends = [*list(began.values())[1:], time.perf_counter() - started]
    print(json.dumps({name: end - began[name] for name, end in zip(began, ends, strict=True)}))


if __name__ == "__main__":
    if sys.argv[1] == "floor":
        floor(sys.argv[2])
    else:
        phases(*sys.argv[2:])
