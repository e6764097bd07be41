"""Measures what a result really achieved, in two passes that hold the result but not the graph.

The first pass is a certificate's sketch under a seed of its own. It gives the true components,
small cuts, and a sample of edges. The second adds up the sums of a `Check`.
Cuts, quadratic forms and stretches are checked on samples; docs/verifying.md lists them.
"""

import abc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.certificates import CertificateSketch, recovered
from beam_graphsketch.algorithms.recovery import Recovery
from beam_graphsketch.algorithms.stages import Findings, Stage
from beam_graphsketch.graphs.forests import spanning_forest
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results import Result
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.edges import weights_of
from beam_graphsketch.sketches.jit import Floats, Integers
from beam_graphsketch.sketches.layering import coins_of, least_priority
from beam_graphsketch.sketches.numbering import Numbering
from beam_graphsketch.sketches.sums import Sums

SMALL_CUT, SAMPLED_EDGES = 8, 20_000


class Verdict(NamedTuple):
    check: str
    measured: float
    promised: float | None
    """The most that `measured` may be; None if nothing was promised."""
    holds: bool

    @classmethod
    def of(cls, check: str, measured: float, promised: float | None = 0) -> "Verdict":
        holds = promised is None or measured <= promised + 1e-9 * max(1, promised)
        return cls(
            check, float(measured), None if promised is None else float(promised), bool(holds)
        )


class Evidence(NamedTuple):
    vertices: Numbering
    least_degree: float
    certificate: Graph
    """In which each edge counts as 1, up to cuts of SMALL_CUT."""
    sample: Graph
    """Edges with their lengths: some at random, and some from every small cut."""
    seed: int


class Check(abc.ABC):
    COLUMNS: ClassVar[tuple[str, ...]]
    PROMISES: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """What it must be told: one name from each of these."""
    WEIGHTED: ClassVar[bool] = True
    """Whether the query tells edges of unlike weights apart."""
    length: int
    """The number of its sums."""

    def __init__(self, evidence: Evidence, table: pa.Table, promises: dict[str, float]) -> None:
        self.evidence, self.promises, self.size = evidence, promises, len(evidence.vertices)
        self.plots: dict[str, Any] = {}
        self.read(table)

    @abc.abstractmethod
    def read(self, table: pa.Table) -> None: ...

    @abc.abstractmethod
    def terms(self, edges: Edges) -> tuple[Integers, Floats]:
        """The places and values that these updates add to the sums."""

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
        sketch = CertificateSketch(SMALL_CUT, weighted=self.check.WEIGHTED, seed=self.seed)
        return [Stage(sketch, self._planned), Stage(Sums(), _judged, _terms)]

    def _planned(self, findings: Findings, blocks: Sequence[CertificateSketch]) -> Check:
        recovery, rng = Recovery(findings, blocks), np.random.default_rng(self.seed)
        degrees, listed = recovery.degrees(), recovery.listed()
        findings.summary["graph_edges"] = _estimated_edges(findings, listed, recovery.tabled)
        found = recovered(recovery, SMALL_CUT, counts_once=True)
        certificate = Graph.of_lengths(recovery.size, found)
        spanning = found.where(spanning_forest(certificate))
        some = [
            edges.where(
                rng.choice(len(edges.src), min(len(edges.src), SAMPLED_EDGES), replace=False)
            )
            for edges in (listed, found)
        ]
        sample = Graph.of_lengths(recovery.size, Edges.concatenate([*some, spanning])).lightest()
        certificate = certificate.unweighted()
        least = np.inf if findings.summary["negative_edges"] else degrees.min(initial=np.inf)
        evidence = Evidence(findings.vertices, float(least), certificate, sample, self.seed)
        return self.check(evidence, self.load(), self.promises)


def _estimated_edges(findings: Findings, listed: Edges, tabled: list[int]) -> int:
    """The layers above all tables are a sample that is known whole."""
    threshold = least_priority(tabled[0] + 1) if tabled else 0
    weights = weights_of(listed.payloads)
    is_drawn = weights >= threshold * coins_of(findings.vertices.hashes_of(listed), 0)
    return round(np.maximum(1, threshold / weights[is_drawn]).sum())


def _terms(findings: Findings, edges: Edges) -> pa.Table:
    if len(findings.negatives):
        pairs = np.minimum(*edges[:2]) * len(findings.vertices) + np.maximum(*edges[:2])
        edges = edges.where(~np.isin(pairs, findings.negatives))
    return Sums.terms(*findings.plan.terms(edges))


def _judged(findings: Findings, pieces: Sequence[Sums]) -> Result:
    check: Check = findings.plan
    verdicts = check.verdicts(np.sum([piece.values(check.length) for piece in pieces], axis=0))
    rows = [verdict._asdict() for verdict in verdicts]
    figures = {"verified": all(verdict.holds for verdict in verdicts), "checks": rows}
    types = pa.string(), pa.float64(), pa.float64(), pa.bool_()
    table = pa.Table.from_pylist(rows, pa.schema(zip(Verdict._fields, types, strict=True)))
    return Result(table, findings.summary | figures | {"plots": check.plots})
