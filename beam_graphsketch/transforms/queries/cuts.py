"""The queries about cuts.

Bipartiteness, bridges, certificates and k-connected components are exact. The minimum cut and the
cut sparsifier are approximate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar

from beam_graphsketch.algorithms.connectivity import certificates, certificates_insert_only
from beam_graphsketch.algorithms.connectivity.certificates import CertificateSketch
from beam_graphsketch.algorithms.connectivity.certificates_insert_only import CertificateStore
from beam_graphsketch.algorithms.connectivity.row_selection import MakeCertificate
from beam_graphsketch.algorithms.framework.stages import Stage, without_weights
from beam_graphsketch.algorithms.sampling.sample_size import SampleSize
from beam_graphsketch.algorithms.sparsifiers import cut_insert_only, cut_refinement
from beam_graphsketch.algorithms.sparsifiers.cut import CutSparsifiers
from beam_graphsketch.algorithms.sparsifiers.cut_simple import CutSketch, minimum_cut_of
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.connectivity.online_certificates import DoubleCoverForest, Forests
from beam_graphsketch.graphs.results.types import (
    EdgeStrength,
    VertexComponent,
    VertexSide,
    WeightedEdge,
)
from beam_graphsketch.parameters import (
    DEFAULT_EPS,
    BridgesMethod,
    CertificateMethod,
    CutMethod,
    Method,
    MinCutMethod,
    Oversampling,
    check_choice,
)
from beam_graphsketch.transforms.queries.base import Query
from beam_graphsketch.transforms.queries.planned import PlannedQuery

# Each forest of the method "auto" takes a word per vertex, and a look-up per edge that is kept.
_MAX_FORESTS = 16


@dataclass(eq=False, kw_only=True)
class Bipartition(PlannedQuery):
    """Tests whether the graph is bipartite, and finds the two sides of each component that is.

    The answer is exact. The summary's `bipartite` is False if any component has an odd cycle. It
    works with any windows and triggers.

    {input}

    Example:
        sides, summaries = updates | gs.Bipartition().with_summary()

    Args:
        method: "auto" sketches only the edges that some row deletes, and two per vertex of the
            others. For that it may read files twice; the summary's `plan` and `plan_reason` tell.
            "sketch" sketches every edge, in one pass. "insert-only" refuses deletions.
        {shared_args}

    Returns:
        A PCollection of VertexSide(vertex, side), in which every edge joins side 0 to side 1. The
        smallest id of a component is on side 0. In a component with an odd cycle, the side is None.

    Raises:
        {shared_raises}

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs", PODS
            2012.
    """

    method: Method = "auto"

    _ROW_TYPE = VertexSide
    _CHECKED_AS = "bipartite"

    def _stages(self) -> Sequence[Stage]:
        check_choice("method", self.method, Method)
        if self.method == "insert-only":
            store = CertificateStore("bipartite", seed=self.seed)
            return [Stage(store, certificates_insert_only.bipartition_of, prepare=without_weights)]
        sketch = CertificateSketch(1, weighted=False, **self._sketch_arguments)
        return [Stage(sketch, certificates.bipartition_of)]

    def _certificate(self) -> MakeCertificate:
        return DoubleCoverForest


@dataclass(eq=False, kw_only=True)
class Bridges(PlannedQuery):
    """Finds the bridges: the edges whose removal would disconnect their ends.

    The answer is exact. All copies of an edge count as one edge, and the weights in the log are not
    used. Deletions are accepted. It works with any windows and triggers.

    {input}

    Example:
        bridges = updates | gs.Bridges()

    Args:
        method: "auto" sketches only the edges that some row deletes, and two forests of the
            others. For that it may read files twice; the summary's `plan` and `plan_reason` tell.
            "sketch" sketches every edge, in one pass.
        {shared_args}

    Returns:
        A PCollection of WeightedEdge(src, dst, weight), where `weight` is the edge's multiplicity.

    Raises:
        {shared_raises}

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs", PODS
            2012, Theorem 2.3.
    """

    method: BridgesMethod = "auto"

    _ROW_TYPE = WeightedEdge

    def _stages(self) -> Sequence[Stage]:
        check_choice("method", self.method, BridgesMethod)
        sketch = CertificateSketch(2, weighted=False, **self._sketch_arguments)
        return [Stage(sketch, certificates.bridges_of)]

    def _certificate(self) -> MakeCertificate:
        return partial(Forests, 2, counts_once=True)


@dataclass(eq=False)
class _CertificateQuery(PlannedQuery):
    """A query that is answered from a k-connectivity certificate."""

    k: int
    _: KW_ONLY
    vertex: bool = False
    method: CertificateMethod | None = None
    lightest: float = 1.0
    weighted: bool = True

    _DEFAULT_METHOD: ClassVar[CertificateMethod]

    @property
    def _method(self) -> CertificateMethod:
        return self.method or ("insert-only" if self.vertex else self._DEFAULT_METHOD)

    @property
    def _is_auto(self) -> bool:
        return self._method == "auto"

    def _certificate(self) -> MakeCertificate | None:
        least_weight = self.lightest if self.weighted else 1.0
        count = math.ceil(self.k / least_weight)
        if not float(least_weight).is_integer():
            count += 1  # A sum of fractions may be rounded to just below k.
        return partial(Forests, count, least_weight) if count <= _MAX_FORESTS else None

    def _stage(self, decode_sketch: Any, decode_store: Any) -> Stage:
        """Returns the stage of the chosen method, given a decoder for each kind of accumulator."""
        method = self._method
        check_choice("method", method, CertificateMethod)
        if self.vertex and method != "insert-only":
            raise InputError("vertex connectivity has only the method 'insert-only'")
        if method in ("auto", "sketch"):
            sketch = CertificateSketch(
                self.k, lightest=self.lightest, weighted=self.weighted, **self._sketch_arguments
            )
            return Stage(sketch, decode_sketch)
        self._refuse_unused("lightest", "weighted", reason=f"for the method {method!r}")
        if method == "refinement":
            return Stage(cut_insert_only.WeakEdgeStore(self.k, self.seed), decode_store)
        store = CertificateStore("vertex" if self.vertex else "edge", self.k, self.seed)
        return Stage(store, decode_store, prepare=without_weights if self.vertex else None)


class ConnectivityCertificate(_CertificateQuery):
    """Finds a k-connectivity certificate: a sparse subgraph that preserves cuts up to k.

    Every cut keeps a capacity of at least k, or all of its capacity if it had less. The capacity of
    an edge is its multiplicity times its weight. For n vertices there are at most k(n - 1) edges,
    if no capacity is below 1. It works with any windows and triggers.

    {input}

    Example:
        backbone = updates | gs.ConnectivityCertificate(k=3)

    Args:
        k: The capacity up to which cuts are preserved.
        vertex: Whether to preserve up to k vertex-disjoint paths between any two vertices instead.
            Every weight is then 1, and the log must have no deletions.
        method: "sketch", the default unless `vertex` is set, sketches every edge in one pass.
            "auto" is as for `KConnectedComponents`, but may give a repeated edge only the part of
            its capacity that the cuts need. "insert-only" and "refinement" refuse deletions; the
            former is always exact, and the latter is exact with high probability.
        lightest: For "auto" and "sketch", which have room for cuts of k / lightest edges. Lower it
            if most weights are well below 1, since too little room raises `DecodeError`.
        weighted: For "auto" and "sketch": whether to use the weights. Otherwise every weight is 1.
        {shared_args}

    Returns:
        A PCollection of WeightedEdge(src, dst, weight), where `weight` is the edge's capacity.

    Raises:
        {shared_raises}

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs", PODS
            2012, Theorem 2.3.
        Feigenbaum, Kannan, McGregor, Suri and Zhang, "Graph Distances in the Streaming Model", SODA
            2005, Theorem 4.2, for "insert-only".
        Goel, Kapralov and Khanna, "Graph Sparsification via Refinement Sampling", 2010, Corollary
            4.7, for "refinement".
    """

    _ROW_TYPE = WeightedEdge
    _CHECKED_AS = "certificate"
    _DEFAULT_METHOD = "sketch"

    @property
    def _promises(self) -> dict[str, Any]:
        if self.vertex:  # `graphsketch verify` has no check of vertex connectivity
            return {"for": "certificate --vertex"}
        return super()._promises

    def _stages(self) -> Sequence[Stage]:
        return [self._stage(certificates.certificate_of, certificates_insert_only.certificate_of)]


class KConnectedComponents(_CertificateQuery):
    """Finds the k-edge-connected components, or the k-vertex-connected ones.

    Two vertices are in the same k-edge-connected component if every cut between them has a capacity
    of at least k. The capacity of an edge is its multiplicity times its weight. It works with
    any windows and triggers.

    A k-vertex-connected component is a maximal set of more than k vertices, no two of which can be
    separated by removing k - 1 other vertices. Such components overlap, so a vertex has a row for
    each one that it is in. A vertex that is in none is a component by itself.

    {input}

    Example:
        people = updates | gs.KConnectedComponents(k=2)

    Args:
        k: The connectivity that the vertices of a component must have.
        vertex: Whether to find k-vertex-connected components. The log must then have no deletions.
        method: "auto", the default unless `vertex` is set, sketches only the edges that some row
            deletes, and k forests of the others. For that it may read files twice; the summary's
            `plan` and `plan_reason` tell. "sketch" sketches every edge, in one pass. "insert-only"
            and "refinement" refuse deletions; the former is always exact, and the latter is exact
            with high probability.
        lightest: For "auto" and "sketch", which have room for cuts of k / lightest edges. Lower it
            if most weights are well below 1, since too little room raises `DecodeError`.
        weighted: For "auto" and "sketch": whether to use the weights. Otherwise every weight is 1.
        {shared_args}

    Returns:
        A PCollection of VertexComponent(vertex, component). A component is labelled by its smallest
        id. If two overlapping components have the same smallest id, one of them is labelled by a
        later member.

    Raises:
        {shared_raises}

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs", PODS
            2012, Theorem 2.3.
        Feigenbaum, Kannan, McGregor, Suri and Zhang, "Graph Distances in the Streaming Model", SODA
            2005, Theorem 4.2, for "insert-only".
        Goel, Kapralov and Khanna, "Graph Sparsification via Refinement Sampling", 2010, Corollary
            4.7, for "refinement".
    """

    _ROW_TYPE = VertexComponent
    _DEFAULT_METHOD = "auto"

    def _stages(self) -> Sequence[Stage]:
        return [self._stage(certificates.components_of, certificates_insert_only.components_of)]


@dataclass(eq=False)
class _SampledCutsQuery(Query):
    """A query that samples edges so that every cut is preserved within 1 +- eps."""

    eps: float = DEFAULT_EPS
    _: KW_ONLY
    oversampling: Oversampling = 1.0


@dataclass(eq=False, kw_only=True)
class MinCut(_SampledCutsQuery):
    """Finds an approximate global minimum cut.

    The summary's `value` is within a factor of 1 +- eps of the minimum capacity of a cut, and is
    exact if that is small. The capacity of an edge is its multiplicity times its weight. Both
    methods accept deletions.

    The method "simple" works with any windows and triggers. "two-pass" needs the global window, or
    fixed or sliding windows, with no trigger and no allowed lateness.

    {input}

    Example:
        sides, summaries = updates | gs.MinCut(eps=0.2).with_summary()

    Args:
        eps: The relative error, from 0.001 to below 1.
        method: "simple" takes one pass, and accepts `CutSketch`es in the input. It raises
            `DecodeError` if a few edges of high multiplicity form a bottleneck between vertices of
            very high degree. "two-pass" has no such limit.
        oversampling: A factor on the number of edges that are sampled. The default number is
            calibrated by experiment; "proved" samples as many as the proof needs, which is far
            more.
        {shared_args}

    Returns:
        A PCollection of VertexSide(vertex, side). The side is 0 or 1, and side 1 is the smaller.

    Raises:
        {shared_raises}

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs", PODS
            2012, Figure 1 and Theorem 3.2.
    """

    method: MinCutMethod = "simple"

    _ROW_TYPE = VertexSide
    _CHECKED_AS = "mincut"

    def _stages(self) -> Sequence[Stage]:
        check_choice("method", self.method, MinCutMethod)
        if self.method == "two-pass":
            sample_size = SampleSize(self.eps, self.oversampling)
            return CutSparsifiers(sample_size, **self._sketch_arguments).two_pass_minimum_cut()
        sketch = CutSketch(self.eps, oversampling=self.oversampling, **self._sketch_arguments)
        return [Stage(sketch, minimum_cut_of)]


@dataclass(eq=False, kw_only=True)
class CutSparsifier(_SampledCutsQuery):
    """Computes a cut sparsifier: a reweighted subgraph that approximately preserves every cut.

    The capacity of every cut stays within a factor of 1 +- eps. The capacity of an edge is its
    multiplicity times its weight. A graph that is too sparse to shrink is returned whole, and the
    summary's `note` says so.

    The methods "simple" and "insert-only" work with any windows and triggers. The others need the
    global window, or fixed or sliding windows, with no trigger and no allowed lateness.

    {input}

    Example:
        edges = updates | gs.CutSparsifier(eps=0.3)

    Args:
        eps: The relative error, from 0.001 to below 1.
        method: "two-pass", "one-pass", "simple" (one pass) and "refinement" (six passes) accept
            deletions. "insert-only" and "insert-only-two-pass" refuse them. Only "simple" accepts
            `CutSketch`es in the input. docs/cuts.md compares the methods.
        oversampling: A factor on the number of edges that are sampled. The default number is
            calibrated by experiment; "proved" samples as many as the proof needs, which is far
            more.
        rescale: Whether to rescale the sampled edges so that the weighted degrees match the
            graph's. Without this, three times as many edges are kept.
        strengths: For the method "refinement": whether to output its estimate of each edge's
            strength, which says how well the ends are connected.
        {shared_args}

    Returns:
        A PCollection of WeightedEdge(src, dst, weight) or, with `strengths`, of
        EdgeStrength(src, dst, weight, strength).

    Raises:
        {shared_raises}

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs", PODS
            2012, Figures 2 and 3.
        Goel, Kapralov and Khanna, "Graph Sparsification via Refinement Sampling", 2010, for
            "refinement" and the insert-only methods.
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
        methods = CutSparsifiers(sample_size, **self._sketch_arguments)
        builders: dict[str, Callable[[], list[Stage]]] = {
            "two-pass": methods.two_pass,
            "one-pass": methods.one_pass,
            "simple": methods.simple,
            "refinement": lambda: cut_refinement.stages(methods, self.strengths),
            "insert-only": lambda: cut_insert_only.one_pass(sample_size, self.seed),
            "insert-only-two-pass": lambda: cut_insert_only.two_pass(sample_size, self.seed),
        }
        return builders[self.method]()
