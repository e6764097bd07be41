"""Measures what a result really achieved, in two passes that hold the result but not the graph.

The first pass builds a sketch with a seed of its own, and decodes it into `Evidence`. From that and
the result, a `Check` decides which linear sums over the log it needs, such as the multiplicity of
each edge of the result or the capacities of some cuts. The second pass adds up those sums in a
`DenseVector`, and the check turns them into a list of `Verdict`. Whatever it could not check, it
reports as an `Omission`. docs/verifying.md lists the checks.

A *promise* is a named bound that the result claims to meet, such as its "eps" or "stretch".
"""

import abc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.connectivity.certificates import CertificateSketch
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.algorithms.verify.evidence import (
    SMALL_CUT,
    Evidence,
    RoughGraphs,
    gather_evidence,
)
from beam_graphsketch.graphs.bottlenecks import intervals
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Result
from beam_graphsketch.runtime.jit import Floats, Integers
from beam_graphsketch.sketches.dense_vector import DenseVector
from beam_graphsketch.sketches.edges import Edges

TOLERANCE = 1e-9
"""Two sums of the same floats, added in different orders, may differ by this relative error."""


class Verdict(NamedTuple):
    """One measurement of a result, and whether it is within its promise."""

    check: str
    """What was measured, in words for the user."""
    measured: float
    promised: float | None
    """The upper limit on `measured`, or None if nothing was promised."""
    holds: bool

    @classmethod
    def of(cls, check: str, measured: float, promised: float | None = 0) -> "Verdict":
        """Compares a measurement with its limit. The default of 0 suits a count of violations."""
        holds = promised is None or measured <= promised * (1 + TOLERANCE)
        return cls(
            check, float(measured), None if promised is None else float(promised), bool(holds)
        )


class Omission(NamedTuple):
    """Something that was not checked, with the reason."""

    check: str
    reason: str


class Terms(NamedTuple):
    """Values to add to a reserved range of sums, at indices that count from the range's start."""

    span: slice
    indices: Integers
    values: Floats

    @classmethod
    def of_capacities(cls, span: slice, indices: Integers, capacities: Floats) -> "Terms":
        """Returns the terms that add capacities to a range from `Check.reserve_capacities`."""
        count = (span.stop - span.start) // intervals.WIDTH
        return cls(span, *intervals.terms_of(indices, capacities, count))

    @classmethod
    def of_degrees(cls, span: slice, updates: Graph) -> "Terms":
        """Returns the terms that add each edge's capacity to the degrees of both its ends."""
        ends = np.append(updates.src, updates.dst)
        return cls.of_capacities(span, ends, np.tile(updates.weights, 2))


class Check(abc.ABC):
    """The checks of one kind of result.

    A subclass implements three methods, which are called in this order:

    - `read` runs once, after the first pass. It takes in the result and reserves ranges of sums.
    - `terms` runs on each batch of the second pass, on any worker, and must not change the check.
    - `verdicts` runs after the second pass, and judges the result by the sums.

    Args:
        evidence: What the first pass learned about the graph.
        rough: Approximations of the graph, if `NEEDS_ROUGH` asks for them.
        table: The result to check.
        promises: The bounds that the result claims, by name.
    """

    COLUMNS: ClassVar[tuple[str, ...]]
    """The columns that the result must have."""
    PROMISES: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """The promises that the check needs: at least one name from each of the inner tuples."""
    OPTIONAL: ClassVar[tuple[str, ...]] = ()
    """Further promises, which are checked if they are given."""
    WEIGHTED: ClassVar[bool] = True
    """Whether the query distinguishes edges by weight. A false promise "weighted" turns it off."""
    NEEDS_ROUGH: ClassVar[bool] = False
    """Whether `read` uses the rough graphs. If not, they are not decoded and it gets none."""

    def __init__(
        self, evidence: Evidence, rough: RoughGraphs, table: pa.Table, promises: dict[str, float]
    ) -> None:
        self.evidence = evidence
        self.promises = promises
        self.size = len(evidence.vertices)
        self.length = 0
        """The number of sums that have been reserved."""
        self.plots: dict[str, Any] = {}
        """The data for the plots of the HTML report."""
        self.omissions: list[Omission] = []
        if rough.failure:
            reason = f"the first pass gave no rough sparsifier: {rough.failure}"
            self.omit("bottlenecks that only such a sparsifier shows", reason)
        self.read(table, rough.graphs)

    @classmethod
    def is_weighted(cls, promises: dict[str, float]) -> bool:
        """Tells whether the log's weights count, or every weight is taken as 1."""
        return cls.WEIGHTED and bool(promises.get("weighted", True))

    def reserve(self, count: int) -> slice:
        """Reserves `count` sums, and returns their range."""
        self.length += count
        return slice(self.length - count, self.length)

    def reserve_capacities(self, count: int) -> slice:
        """Reserves the sums from which `Intervals.of` reads `count` capacities.

        A capacity takes several sums, so that its rounding error can be bounded.
        """
        return self.reserve(intervals.WIDTH * count)

    def omit(self, check: str, reason: str) -> None:
        """Records that something was not checked."""
        self.omissions.append(Omission(check, reason))

    def omit_hidden(self, count: int, what: str) -> None:
        """Records that `count` capacities are hidden by rounding, unless `count` is zero.

        These are the capacities that fail `Intervals.is_precise`, and `what` describes them.
        """
        if count:
            self.omit(
                f"the exact value of {count:,} {what}",
                "deleted edges left a rounding residue there, or the sum is negative; only errors"
                " beyond that uncertainty were looked for",
            )

    @abc.abstractmethod
    def read(self, table: pa.Table, rough: list[Graph]) -> None:
        """Takes in the result, and reserves the sums that the second pass will add up."""

    @abc.abstractmethod
    def terms(self, edges: Edges) -> Iterator[Terms]:
        """Yields what a batch of updates adds to the sums. It must be linear in their counts."""

    @abc.abstractmethod
    def verdicts(self, sums: Floats) -> list[Verdict]:
        """Judges the result, given the totals of all the reserved sums."""


@dataclass(frozen=True)
class Verification:
    """The algorithm that applies one kind of `Check` to one result."""

    check: type[Check]
    load: Callable[[], pa.Table]
    """Reads the result. A worker calls it, so that the job graph need not contain the result."""
    promises: dict[str, float]
    seed: int

    def stages(self) -> list[Stage]:
        """Returns two stages, whose result has one row per `Verdict`."""
        weighted = self.check.is_weighted(self.promises)
        sketch = CertificateSketch(SMALL_CUT, weighted=weighted, seed=self.seed)
        return [
            Stage(sketch, decode=self._build_check),
            Stage(DenseVector(), decode=_decode_verdicts, route=_route_terms),
        ]

    def _build_check(
        self, context: PassContext[None], fragments: Sequence[CertificateSketch]
    ) -> Check:
        """Decodes the first pass, and returns the check that the second pass serves."""
        evidence, rough = gather_evidence(context, fragments, self.check.NEEDS_ROUGH, self.seed)
        check = self.check(evidence, rough, self.load(), self.promises)
        if context.negative == "ignore" and not evidence.is_complete:
            check.omit(
                "that every negative edge was left out",
                "the first pass sees only some edges, and any other negative one enters the sums",
            )
        return check


def _route_terms(context: PassContext[Check], edges: Edges) -> pa.Table:
    """Turns a batch of the second pass into additions to the check's sums."""
    check = context.last_result
    if not check.is_weighted(check.promises):
        edges = edges._replace(payloads=np.zeros_like(edges.payloads))
    if len(check.evidence.ignored.pairs):
        edges = edges.where(~check.evidence.ignored.contains(context.vertices, edges))
    terms = list(check.terms(edges))
    indices = np.concatenate([addend.span.start + addend.indices for addend in terms])
    values = np.concatenate([addend.values for addend in terms])
    return DenseVector.terms(indices, values)


def _decode_verdicts(context: PassContext[Check], fragments: Sequence[DenseVector]) -> Result:
    """Turns the finished sums into the result of the verification."""
    check = context.last_result
    sums = np.sum([fragment.values(check.length) for fragment in fragments], axis=0)
    verdicts = check.verdicts(sums)
    rows = [verdict._asdict() for verdict in verdicts]
    outcome = {
        "verified": all(verdict.holds for verdict in verdicts),
        "checks": rows,
        # A runner may call this function again on the same check, which repeats the omissions.
        "not_checked": [omission._asdict() for omission in dict.fromkeys(check.omissions)],
        "plots": check.plots,
    }
    types = pa.string(), pa.float64(), pa.float64(), pa.bool_()
    table = pa.Table.from_pylist(rows, pa.schema(zip(Verdict._fields, types, strict=True)))
    return Result(table, context.summary | outcome)
