"""Small cuts exactly, and all cuts nearly: certificates, the minimum cut and cut sparsifiers.

Each takes the input of `ConnectedComponents` and its arguments seed, negative, semantics,
representation, blocks, memory_budget and batched. An edge's capacity is multiplicity times weight.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from beam_graphsketch.algorithms.connectivity import certificates, certificates_insert_only
from beam_graphsketch.algorithms.connectivity.certificates import CertificateSketch
from beam_graphsketch.algorithms.connectivity.certificates_insert_only import CertificateStore
from beam_graphsketch.algorithms.framework.stages import Stage
from beam_graphsketch.algorithms.sampling.sample_size import SampleSize
from beam_graphsketch.algorithms.sparsifiers import cut_insert_only, cut_refinement
from beam_graphsketch.algorithms.sparsifiers.cut import CutSparsifiers
from beam_graphsketch.algorithms.sparsifiers.cut_simple import CutSketch, minimum_cut_of
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results.types import (
    EdgeStrength,
    VertexComponent,
    VertexSide,
    WeightedEdge,
)
from beam_graphsketch.parameters import (
    DEFAULT_EPS,
    CertificateMethod,
    CutMethod,
    Method,
    MinCutMethod,
    Oversampling,
    check_choice,
)
from beam_graphsketch.transforms.queries.base import Query


@dataclass(eq=False, kw_only=True)
class Bipartition(Query):
    """Yields `VertexSide(vertex, side)` for each vertex, such that every edge joins 0 and 1.

    The smallest id of a component is on side 0. In a component with an odd cycle the side is None,
    and the summary's `bipartite` is False. It takes one pass, with any windows and triggers.

    Args:
        method: "sketch" takes deletions; "insert-only" refuses them, and holds two edges a vertex.
    """

    method: Method = "sketch"

    _ROW_TYPE = VertexSide
    _CHECKED_AS = "bipartite"

    def _stages(self) -> Sequence[Stage]:
        check_choice("method", self.method, Method)
        if self.method == "insert-only":
            store = CertificateStore("bipartite", seed=self.seed)
            return [Stage(store, certificates_insert_only.bipartition_of)]
        sketch = CertificateSketch(1, weighted=False, **self._sketching)
        return [Stage(sketch, certificates.bipartition_of)]


class Bridges(Query):
    """Yields `WeightedEdge(src, dst, weight)` for each edge that alone holds its ends together.

    All copies of an edge count as one, and `weight` is their number; the log's weights are not
    used. It takes one pass, with deletions and with any windows and triggers.
    """

    _ROW_TYPE = WeightedEdge

    def _stages(self) -> Sequence[Stage]:
        sketch = CertificateSketch(2, weighted=False, **self._sketching)
        return [Stage(sketch, certificates.bridges_of)]


@dataclass(eq=False)
class _UpToK(Query):
    k: int
    _: KW_ONLY
    vertex: bool = False
    method: CertificateMethod | None = None
    lightest: float = 1.0
    weighted: bool = True

    def _stage(self, of_sketch: Any, of_store: Any) -> Stage:
        method = self.method or ("insert-only" if self.vertex else "sketch")
        check_choice("method", method, CertificateMethod)
        if self.vertex and method != "insert-only":
            raise InputError("vertex connectivity has only the method 'insert-only'")
        if method == "sketch":
            options = {"lightest": self.lightest, "weighted": self.weighted, **self._sketching}
            return Stage(CertificateSketch(self.k, **options), of_sketch)
        self._refuse_unused("lightest", "weighted", reason=f"for the method {method!r}")
        if method == "refinement":
            return Stage(cut_insert_only.WeakEdgeStore(self.k, self.seed), of_store)
        return Stage(
            CertificateStore("vertex" if self.vertex else "edge", self.k, self.seed), of_store
        )


class ConnectivityCertificate(_UpToK):
    """Yields `WeightedEdge(src, dst, weight)` for edges that keep k of every cut, or all of it.

    `weight` is the capacity. There are at most k(n - 1) edges, if no capacity is below 1. It takes
    one pass, with any windows and triggers.

    Args:
        k: Up to what capacity cuts are kept.
        vertex: Keep up to k paths with no vertex in common instead. Every weight is then 1, and
            the log must have no deletions.
        method: "sketch", the default, takes deletions. "insert-only" and "refinement" do not; the
            former is always exact, and the latter with high probability.
        lightest, weighted: As for `CertificateSketch`.
    """

    _ROW_TYPE = WeightedEdge
    _CHECKED_AS = "certificate"

    @property
    def _promises(self) -> dict[str, Any]:
        """There is no check of vertex connectivity."""
        return {"for": "certificate --vertex"} if self.vertex else super()._promises

    def _stages(self) -> Sequence[Stage]:
        return [self._stage(certificates.certificate_of, certificates_insert_only.certificate_of)]


class KConnectedComponents(_UpToK):
    """Yields `VertexComponent(vertex, component)` for the sets that no cut below k parts.

    A component is labelled by its smallest id. The arguments are as for `ConnectivityCertificate`.

    With `vertex`, a component is a largest set of more than k vertices that the loss of no k - 1
    others parts. These overlap, so a vertex has a row for each that it is in, or else is one by
    itself. Where two have the same smallest id, one is labelled by a later member.
    """

    _ROW_TYPE = VertexComponent

    def _stages(self) -> Sequence[Stage]:
        return [self._stage(certificates.components_of, certificates_insert_only.components_of)]


@dataclass(eq=False)
class _WithinEps(Query):
    eps: float = DEFAULT_EPS
    _: KW_ONLY
    oversampling: Oversampling = 1.0


@dataclass(eq=False, kw_only=True)
class MinCut(_WithinEps):
    """Yields `VertexSide(vertex, side)` for a nearly lightest cut; side 1 is the smaller.

    The summary's `value` is within 1 +- eps of the least capacity of a cut, and exact where that is
    small. Both methods take deletions.

    Args:
        eps, oversampling: As for `CutSketch`.
        method: "simple" takes one pass, saved sketches, and any windows and triggers. It raises
            `DecodeError` if a few much repeated edges make up a bottleneck between very busy
            vertices. "two-pass" has no such limit, but needs fixed or sliding windows.
    """

    method: MinCutMethod = "simple"

    _ROW_TYPE = VertexSide
    _CHECKED_AS = "mincut"

    def _stages(self) -> Sequence[Stage]:
        check_choice("method", self.method, MinCutMethod)
        if self.method == "two-pass":
            sample_size = SampleSize(self.eps, self.oversampling)
            return CutSparsifiers(sample_size, **self._sketching).two_pass_minimum_cut()
        sketch = CutSketch(self.eps, oversampling=self.oversampling, **self._sketching)
        return [Stage(sketch, minimum_cut_of)]


@dataclass(eq=False, kw_only=True)
class CutSparsifier(_WithinEps):
    """Yields `WeightedEdge(src, dst, weight)` for fewer edges that keep each cut within 1 +- eps.

    A graph too sparse to shrink is returned whole, and the summary's `note` says so. Only "simple"
    and "insert-only" work with sessions and triggers; the others need fixed or sliding windows.

    Args:
        eps: The error, from 0.001 to below 1.
        method: With deletions "two-pass", "one-pass", "simple" or "refinement"; without them also
            "insert-only" or "insert-only-two-pass". docs/cuts.md compares them.
        oversampling: A factor on the calibrated number of edges, or "proved" for the papers'.
        rescale: Mend the degrees of the sample. Without it three times as many edges are kept.
        strengths: Yield `EdgeStrength` rows, with the estimates of the method "refinement".
    """

    method: CutMethod = "two-pass"
    rescale: bool = True
    strengths: bool = False

    _CHECKED_AS = "cut"

    @property
    def _row_type(self) -> type:
        return EdgeStrength if self.strengths else WeightedEdge

    def _stages(self) -> Sequence[Stage]:
        check_choice("method", self.method, CutMethod)
        if self.strengths and self.method != "refinement":
            raise InputError("only the method 'refinement' estimates strengths")
        sample_size = SampleSize(self.eps, self.oversampling, self.rescale)
        methods = CutSparsifiers(sample_size, **self._sketching)
        builders: dict[str, Callable[[], list[Stage]]] = {
            "two-pass": methods.two_pass,
            "one-pass": methods.one_pass,
            "simple": methods.simple,
            "refinement": lambda: cut_refinement.stages(methods, self.strengths),
            "insert-only": lambda: cut_insert_only.one_pass(sample_size, self.seed),
            "insert-only-two-pass": lambda: cut_insert_only.two_pass(sample_size, self.seed),
        }
        return builders[self.method]()
