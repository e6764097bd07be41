"""Measures what a result really achieved, in two passes that hold the result but not the graph.

The first pass is a sketch under a seed of its own, which gives the `Evidence`. A `Check` decides
from that and from the result what the second pass adds up, and then judges the result by those
sums. What it could not check, it reports as an `Omission`. docs/verifying.md lists the checks.
"""

import abc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.connectivity.certificates import CertificateSketch
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.algorithms.verify.evidence import SMALL_CUT, Evidence, Rough, gathered
from beam_graphsketch.graphs.bottlenecks import intervals
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Result
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.dense_vector import DenseVector
from beam_graphsketch.sketches.edges import Edges

TOLERANCE = 1e-9
"""Two sums of the same floats, added in different orders, may differ by this share."""


class Verdict(NamedTuple):
    check: str
    measured: float
    promised: float | None
    """The most that `measured` may be; None if nothing was promised."""
    holds: bool

    @classmethod
    def of(cls, check: str, measured: float, promised: float | None = 0) -> "Verdict":
        holds = promised is None or measured <= promised * (1 + TOLERANCE)
        return cls(
            check, float(measured), None if promised is None else float(promised), bool(holds)
        )


class Omission(NamedTuple):
    """Something that was not checked, and why."""

    check: str
    reason: str


class Terms(NamedTuple):
    """Values to add to one range of a check's sums, at places that count from its start."""

    span: slice
    places: Integers
    values: Floats

    @classmethod
    def of_capacities(cls, span: slice, places: Integers, capacities: Floats) -> "Terms":
        """For a range from `Check.reserve_capacities`."""
        count = (span.stop - span.start) // intervals.WIDTH
        return cls(span, *intervals.terms_of(places, capacities, count))

    @classmethod
    def of_degrees(cls, span: slice, updates: Graph) -> "Terms":
        ends = np.append(updates.src, updates.dst)
        return cls.of_capacities(span, ends, np.tile(updates.weights, 2))


class Check(abc.ABC):
    COLUMNS: ClassVar[tuple[str, ...]]
    PROMISES: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """What it must be told: one name from each of these."""
    OPTIONAL: ClassVar[tuple[str, ...]] = ()
    """Further promises that it checks if it is told them."""
    WEIGHTED: ClassVar[bool] = True
    """Whether the query tells edges of unlike weights apart, unless it says otherwise."""
    NEEDS_ROUGH: ClassVar[bool] = False
    """Whether `read` uses the rough graphs. It is given none if not."""

    def __init__(
        self, evidence: Evidence, rough: Rough, table: pa.Table, promises: dict[str, float]
    ) -> None:
        self.evidence = evidence
        self.promises = promises
        self.size = len(evidence.vertices)
        self.length = 0
        """The number of its sums."""
        self.plots: dict[str, Any] = {}
        self.omissions: list[Omission] = []
        if rough.failure:
            reason = f"the first pass gave no rough sparsifier: {rough.failure}"
            self.omit("bottlenecks that only such a sparsifier shows", reason)
        self.read(table, rough.graphs)

    @classmethod
    def is_weighted(cls, promises: dict[str, float]) -> bool:
        return cls.WEIGHTED and bool(promises.get("weighted", True))

    def reserve(self, count: int) -> slice:
        """Takes a range of that many sums."""
        self.length += count
        return slice(self.length - count, self.length)

    def reserve_capacities(self, count: int) -> slice:
        """Takes the range from which `Intervals.of` reads that many capacities."""
        return self.reserve(intervals.WIDTH * count)

    def omit(self, check: str, reason: str) -> None:
        self.omissions.append(Omission(check, reason))

    def omit_hidden(self, count: int, what: str) -> None:
        """Reports the capacities that are not `Intervals.is_precise`, if there are any."""
        if count:
            self.omit(
                f"the exact value of {count:,} {what}",
                "deleted edges left a rounding residue there, or the sum is negative; only errors"
                " beyond that uncertainty were looked for",
            )

    @abc.abstractmethod
    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        """Takes in the result, and reserves the sums."""

    @abc.abstractmethod
    def terms(self, edges: Edges) -> Iterator[Terms]:
        """What these updates add to the sums."""

    @abc.abstractmethod
    def verdicts(self, sums: Floats) -> list[Verdict]: ...


@dataclass(frozen=True)
class Verification:
    check: type[Check]
    load: Callable[[], pa.Table]
    """Gives the result. It is called by a worker, so that the pipeline need not carry it."""
    promises: dict[str, float]
    seed: int

    def stages(self) -> list[Stage]:
        weighted = self.check.is_weighted(self.promises)
        sketch = CertificateSketch(SMALL_CUT, weighted=weighted, seed=self.seed)
        return [Stage(sketch, self._planned), Stage(DenseVector(), _judged, _terms)]

    def _planned(self, context: PassContext[Any], blocks: Sequence[CertificateSketch]) -> Check:
        evidence, rough = gathered(context, blocks, self.check.NEEDS_ROUGH, self.seed)
        check = self.check(evidence, rough, self.load(), self.promises)
        if context.negative == "ignore" and not evidence.is_complete:
            check.omit(
                "that every negative edge was left out",
                "the first pass sees only some edges, and any other negative one enters the sums",
            )
        return check


def _terms(context: PassContext[Any], edges: Edges) -> pa.Table:
    check: Check = context.last_result
    if not check.is_weighted(check.promises):
        edges = edges._replace(payloads=np.zeros_like(edges.payloads))
    if len(check.evidence.ignored.pairs):
        edges = edges.where(~check.evidence.ignored.contains(context.vertices, edges))
    terms = list(check.terms(edges))
    places = np.concatenate([some.span.start + some.places for some in terms])
    return DenseVector.terms(places, np.concatenate([some.values for some in terms]))


def _judged(context: PassContext[Any], pieces: Sequence[DenseVector]) -> Result:
    check: Check = context.last_result
    verdicts = check.verdicts(np.sum([piece.values(check.length) for piece in pieces], axis=0))
    rows = [verdict._asdict() for verdict in verdicts]
    figures = {
        "verified": all(verdict.holds for verdict in verdicts),
        "checks": rows,
        # A runner may call this function again on the same plan, which repeats the omissions.
        "not_checked": [omission._asdict() for omission in dict.fromkeys(check.omissions)],
        "plots": check.plots,
    }
    types = pa.string(), pa.float64(), pa.float64(), pa.bool_()
    table = pa.Table.from_pylist(rows, pa.schema(zip(Verdict._fields, types, strict=True)))
    return Result(table, context.summary | figures)
