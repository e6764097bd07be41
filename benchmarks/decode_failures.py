"""How often the decoding of components fails, and whether it is ever wrong.

    python -m benchmarks.decode_failures [--scale 0.1] [--sketch-columns 2]

Each run draws a graph, a log and a seed of its own. The log repeats edges, inserts and deletes
random ones, and in every other run deletes a tenth of the graph, so that there are many components
to keep apart. For the plan "certificate" it has only the edges that stay. It is sketched under one
of the three plans, in up to three bundles, and decoded on one worker or by the steps of the decoder
that is spread over workers. The components are compared with SciPy's. Exits with 1 if a target is
missed.
"""

import argparse
import functools
import itertools
import multiprocessing
import os
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import scipy.sparse
import scipy.stats
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

import beam_graphsketch as gs
from beam_graphsketch.algorithms.connectivity.components import ConnectivitySketch, components_of
from beam_graphsketch.algorithms.connectivity.distributed_boruvka import ForestDecoder
from beam_graphsketch.algorithms.connectivity.row_selection import CertificateSelector
from beam_graphsketch.algorithms.framework.messages import ANSWER, FIRST, Message
from beam_graphsketch.graphs.connectivity.online_certificates import Forests
from beam_graphsketch.parameters import DEFAULT_COLUMNS
from beam_graphsketch.sketches.ids.hashing import keys_of_integers
from beam_graphsketch.sketches.pair_filter import PairFilter, fingerprints_of
from benchmarks.families import FAMILIES, Edges

PLANS = ("certificate", "filter", "sketch")
# The runs per plan and family, by the number of vertices. Larger graphs take longer, and so get
# fewer, as does the decoder that is spread.
RUNS_BY_DECODER = {
    "one worker": {16: 40_000, 128: 13_000, 1_024: 1_000, 8_192: 40, 65_536: 4},
    "spread": {16: 400, 128: 1_000, 1_024: 200, 8_192: 20, 65_536: 2},
}
# The target: the benchmark fails if this share of all runs, or more, cannot be decoded.
TOLERATED_FAILURE_RATE = 1e-4


class Run(NamedTuple):
    plan: str
    decoder: str
    family: str
    size: int
    number: int
    sketch_columns: int


def outcome(run: Run) -> str:
    """Sketches and decodes one log, and returns "right", "failed" or "wrong"."""
    choices = [PLANS.index(run.plan), run.decoder == "spread", list(FAMILIES).index(run.family)]
    rng = np.random.default_rng([*choices, run.size, run.number])
    edges = FAMILIES[run.family](rng, run.size)
    size = int(edges.max()) + 1
    is_deleted = rng.random(edges.shape[1]) < (0.1 if run.number % 2 else 0.0)
    log = _log_of(rng, edges, is_deleted, may_delete=run.plan != "certificate")
    try:
        sketch = _sketch_of(rng, log, run)
        result = _decode_by_steps(sketch) if run.decoder == "spread" else sketch.components()
    except gs.DecodeError:
        return "failed"
    except gs.InputError:  # such as a negative edge, which this log does not have
        return "wrong"

    remaining = edges[:, ~is_deleted]
    matrix = scipy.sparse.csr_array(
        (np.ones(remaining.shape[1]), tuple(remaining)), shape=(size, size)
    )
    _, labels = connected_components(matrix, directed=False)
    _, smallest = np.unique(labels, return_index=True)
    is_right = np.array_equal(result.table["component"].to_numpy(), smallest[labels])
    return "right" if is_right and result.summary["updates"] == log.shape[1] else "wrong"


def _log_of(
    rng: np.random.Generator, edges: Edges, is_deleted: NDArray[np.bool_], may_delete: bool
) -> NDArray[np.int64]:
    """Returns src, dst and delta as three rows, with the updates in random order."""
    copies = rng.choice([1, 1, 1, 2, 3, 256], edges.shape[1])
    if not may_delete:
        # A delta of zero keeps the ends of a deleted edge among the vertices.
        return rng.permutation(np.vstack([edges, np.where(is_deleted, 0, copies)]), axis=1)
    transient = rng.integers(0, edges.max() + 1, (2, edges.shape[1] // 4))
    ones = np.ones(transient.shape[1], np.int64)
    ends = np.hstack([edges, transient, edges[::-1, is_deleted], transient[::-1]])
    deltas = np.concatenate([copies, ones, -copies[is_deleted], -ones])
    return rng.permutation(np.vstack([ends, deltas]), axis=1)


def _sketch_of(rng: np.random.Generator, log: NDArray[np.int64], run: Run) -> ConnectivitySketch:
    """Sketches the log as a pass does. Three runs of four sketch every vertex, however small."""
    total = ConnectivitySketch(
        seed=int(rng.integers(2**63)),
        representation="auto" if rng.random() < 0.25 else "sketch",
        sketch_columns=run.sketch_columns,
    )
    deleted = None
    if run.plan == "filter":
        deleting = log[:2, log[2] < 0].astype(np.uint64, order="C")
        src, dst = (keys_of_integers(ends, total.salt) for ends in deleting)
        deleted = PairFilter(len(src))
        deleted.add(fingerprints_of(src, dst))
    bundle_count = rng.choice([1, 2, 3], p=[0.8, 0.1, 0.1])
    for src, dst, deltas in np.array_split(np.ascontiguousarray(log), bundle_count, axis=1):
        bundle = total.empty_like()
        if run.plan != "sketch":
            bundle.select_with(CertificateSelector(functools.partial(Forests, 1), deleted))
        bundle.add_batch(pa.table({"src": src, "dst": dst, "delta": deltas}), both_ends=True)
        total.merge(bundle)
    return total


def _decode_by_steps(sketch: ConnectivitySketch) -> Any:
    """Runs every step of the decoder, under a budget in which no fragment fits."""
    blocks = sketch.split(2)
    completeness = Fraction(1, len(blocks))
    messages = [Message(FIRST, key, completeness, (block,)) for key, block in blocks.items()]
    for step in ForestDecoder(components_of, "error", memory_budget=1).steps:
        by_key = defaultdict(list)
        for message in messages:
            if message.step == step.name and message.payload:
                by_key[message.key].append(message)
        for received in by_key.values():
            messages += step.run(received)
    (answer,) = (message for message in messages if message.step == ANSWER)
    return answer.payload[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    parser.add_argument("--sketch-columns", type=int, default=DEFAULT_COLUMNS)
    arguments = parser.parse_args()

    os.environ["GRAPHSKETCH_THREADS"] = "1"  # the pool already has a process per core
    total: Counter[str] = Counter()
    print("| Decoder | Plan | Runs | Failed | Wrong |\n|---|---|---:|---:|---:|")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for decoder, plan in itertools.product(RUNS_BY_DECODER, PLANS):
            counts: Counter[str] = Counter()
            for family, (size, count) in itertools.product(
                FAMILIES, RUNS_BY_DECODER[decoder].items()
            ):
                runs = [
                    Run(plan, decoder, family, size, number, arguments.sketch_columns)
                    for number in range(round(count * arguments.scale))
                ]
                counts.update(pool.map(outcome, runs, chunksize=1 + len(runs) // 64))
            row = [decoder, plan, f"{counts.total():,}", counts["failed"], counts["wrong"]]
            print("|" + "".join(f" {cell} |" for cell in row), flush=True)
            total += counts
    failed = total["failed"]
    runs_made = total.total()
    bound = scipy.stats.beta.ppf(0.95, failed + 1, runs_made - failed)
    print(f"| all | | {runs_made:,} | {failed} | {total['wrong']} |")
    print(f"\nThe failure rate is {failed / runs_made:.2g}; below {bound:.2g} with 95% confidence.")
    return int(total["wrong"] > 0 or failed >= TOLERATED_FAILURE_RATE * runs_made)


if __name__ == "__main__":
    sys.exit(main())
