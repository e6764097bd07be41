"""Cut sparsifiers and certificates of a log without deletions, by refinement sampling.

Source: Goel, Kapralov and Khanna: Algorithm 3, Corollaries 4.5 and 4.7, and section 5.
Guarantee: a sparsifier keeps cuts within 1 +- eps, and a certificate keeps them up to k, with the
probability that docs/cuts.md measures.
Passes: one, or two for `two_pass`.
Space: per vertex, O(1 / eps**2) or O(k) edges, and O(log(degree)) words.

The edges stream through a chain of ever finer partitions (`refinement_chain`), which estimates the
strength of each: how well its ends are connected. A sparsifier samples an edge with a probability
inversely proportional to its strength. A certificate keeps the edges that were weak on arrival.

The paper samples an edge once, when it arrives. Here a kept edge is sampled again when its strength
has grown, also after a merge. That compounds no error: its weight only rises to the new threshold,
as if it had been sampled at that threshold from the start.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_graphsketch.algorithms.connectivity.certificates_insert_only import CertificateStore
from beam_graphsketch.algorithms.framework.accumulator_tuple import AccumulatorTuple
from beam_graphsketch.algorithms.framework.insert_only_store import EdgeStore
from beam_graphsketch.algorithms.framework.stages import PassContext, Stage
from beam_graphsketch.algorithms.sampling.sample_size import SampleSize, is_calibrated
from beam_graphsketch.algorithms.sampling.self_check import MeasuredCuts, Truth
from beam_graphsketch.algorithms.sampling.thinning import check_weights, sparsifier_of
from beam_graphsketch.errors import DecodeError
from beam_graphsketch.graphs.connectivity.refinement_chain import refined
from beam_graphsketch.graphs.connectivity.strength_hierarchy import Hierarchy
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.results.types import Subgraph
from beam_graphsketch.graphs.sampling import Rates, Sample
from beam_graphsketch.parameters import MAX_K, checked_integer
from beam_graphsketch.runtime.jit import Floats, Word, Words
from beam_graphsketch.sketches.dense_vector import DenseVector
from beam_graphsketch.sketches.edge_encoding import payloads_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import uniform_hashes
from beam_graphsketch.sketches.ids.hashing import salt_of

# Estimated strengths are about a sixth of the true ones, and seldom above half of them. The
# sampling rates make up for this factor of that underestimate.
_UNDERESTIMATE = 4
# A certificate keeps the edges of an estimated strength below this many times k. A cut below k is
# then mistaken for a stronger one about once in a million times.
_CERTIFICATE_MARGIN = 16
# The first of two passes only has to estimate strengths. To save time it streams this share of the
# edges, and to save space it keeps about this many of a weakest cut.
_PRESAMPLED_SHARE = 1 / 4
_ROUGH_EDGES_PER_CUT = 8
# A degree's squared relative error, times the edges per cut, is by chance about 1 at most. The sum
# over the vertices may be this much per vertex, plus a slack because a few terms can be far larger.
_MOST_SQUARED_ERROR = 2.5
_SQUARED_ERROR_SLACK = 60
# A degree with a smaller relative error than this has no sampled edge, and does not count.
_ROUNDING_ERROR = 1e-9

# The indices of the hashes for the three independent kinds of sampling.
_PRESAMPLING_HASH = 1
_THINNING_HASH = 2
_SECOND_PASS_HASH = 3


class _HierarchyLinks(NamedTuple):
    """The links of a `Hierarchy` by vertex key, since the numbers change as vertices arrive."""

    src: Words
    dst: Words
    strengths: Floats


class _RefiningStore(EdgeStore):
    """An accumulator that estimates strengths as edges arrive.

    Its partitions are neither serialized nor merged. A store that receives its edges streams them
    through partitions of its own.
    """

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._links = _HierarchyLinks(np.empty(0, np.uint64), np.empty(0, np.uint64), np.empty(0))

    def _refine(self, edges: Graph, salt: Word) -> tuple[Hierarchy, Floats]:
        """Streams the edges. Returns the new hierarchy, and each edge's strength on arrival."""
        check_weights(edges.weights)
        keys = self.held.ids.keys
        src = np.searchsorted(keys, self._links.src)
        dst = np.searchsorted(keys, self._links.dst)
        earlier = Graph(edges.size, src, dst, self._links.strengths)
        hierarchy, strengths_on_arrival = refined(earlier, edges, salt)
        links = hierarchy.links()
        self._links = _HierarchyLinks(keys[links.src], keys[links.dst], links.weights)
        return hierarchy, strengths_on_arrival


class SparsifierStore(_RefiningStore):
    """An accumulator that holds a sample of the edges by strength.

    Args:
        drawn: About how many edges the sample keeps of a weakest cut.
        seed: The seed of all hash functions.
        presampled: The share of the edges that is streamed at all. They are reweighted to match.
    """

    TAG = b"GSRS"
    _FOR_DELETIONS = "the method 'two-pass', or 'one-pass'"

    def __init__(self, drawn: float, seed: int, presampled: float = 1.0) -> None:
        super().__init__(seed)
        self._edges_per_cut = drawn
        self._presampled = presampled
        self.hierarchy = Hierarchy.of(Graph.union(0, []))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"drawn": self._edges_per_cut, "seed": self._seed, "presampled": self._presampled}

    def rates(self, edges_per_cut: float) -> Rates:
        """Returns the sampling rates that keep about this many edges of a weakest cut."""
        corrected = edges_per_cut / _UNDERESTIMATE
        return Rates(self.hierarchy, self.held.degrees / _UNDERESTIMATE, corrected, corrected)

    def _pick(self, held: Sample, new: Sample, salt: Word) -> Sample:
        if self._presampled < 1:
            check_weights(new.graph.weights)
            # Edges that another store has sampled already are not presampled again.
            thresholds = np.where(new.drawn > 0, 0, new.graph.weights / self._presampled)
            new = new.thinned(thresholds, _uniforms(len(thresholds), salt, _PRESAMPLING_HASH))
        self.hierarchy, _ = self._refine(new.graph, salt)
        both = Sample.union(held.graph.size, [held, new]).merged()
        thresholds = self.rates(self._edges_per_cut).thresholds(both.graph.src, both.graph.dst)
        return both.thinned(thresholds, _uniforms(len(thresholds), salt, _THINNING_HASH))


class WeakEdgeStore(_RefiningStore):
    """An accumulator that holds the edges whose ends were not yet well connected on arrival.

    They are a certificate of k-edge-connectivity (Corollary 4.7).
    """

    TAG = b"GSWS"
    _FOR_DELETIONS = "the method 'sketch'"
    kind = "edge"
    """The store is decoded like a `CertificateStore` of this kind."""

    def __init__(self, k: int, seed: int) -> None:
        super().__init__(seed)
        self.k = checked_integer("k", k, 1, MAX_K)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"k": self.k, "seed": self._seed}

    def _pick(self, held: Sample, new: Sample, salt: Word) -> Sample:
        _, strengths_on_arrival = self._refine(new.graph, salt)
        is_weak = strengths_on_arrival < _CERTIFICATE_MARGIN * self.k
        return Sample.union(held.graph.size, [held, new.where(is_weak)]).merged()


class _FirstPass(NamedTuple):
    """What the first pass of `two_pass` hands the second."""

    rates: Rates
    degrees: Floats
    cuts: MeasuredCuts


def one_pass(sample_size: SampleSize, seed: int) -> list[Stage]:
    """Returns the stage of Algorithm 3, which estimates strengths and samples as edges arrive."""
    store = SparsifierStore(sample_size.per_cut, seed)
    return [Stage(store, partial(_decode_one_pass, sample_size))]


def two_pass(sample_size: SampleSize, seed: int) -> list[Stage]:
    """Returns the stages of section 5: one estimates the strengths, and one samples by them."""
    rough = SparsifierStore(_ROUGH_EDGES_PER_CUT * _UNDERESTIMATE, seed, _PRESAMPLED_SHARE)
    sample_and_cuts = AccumulatorTuple(
        [CertificateStore(None, seed=seed), DenseVector()], both_ends=[True, False]
    )
    return [
        Stage(rough, partial(_decode_first_pass, sample_size)),
        Stage(sample_and_cuts, partial(_decode_second_pass, sample_size), _route_sample),
    ]


def _decode_one_pass(
    sample_size: SampleSize, context: PassContext[Any], stores: Sequence[SparsifierStore]
) -> Subgraph:
    store = stores[0]
    sample = store.prune()
    return sparsifier_of(context, sample, Truth(store.held.degrees), sample_size)


def _decode_first_pass(
    sample_size: SampleSize, context: PassContext[Any], stores: Sequence[SparsifierStore]
) -> _FirstPass:
    (store,) = stores
    # `prune` replaces this hierarchy, unless there is no edge to stream.
    store.hierarchy = Hierarchy.of(Graph.union(len(context.vertices), []))
    cuts = MeasuredCuts.of(context, [store.prune().graph])
    return _FirstPass(store.rates(sample_size.per_cut), store.held.degrees, cuts)


def _route_sample(context: PassContext[_FirstPass], edges: Edges) -> pa.Table:
    """Samples a batch at the first pass's rates, and adds all of it to the measured cuts.

    The random numbers depend on the batch's contents and on each row's position in it. So all
    insertions are sampled independently, unless a whole batch is a copy of another.
    """
    vertices = context.vertices
    first_pass = context.last_result
    graph = Graph.of_capacities(len(vertices), edges)
    salt = salt_of(int(vertices.hashes_of(edges).sum()))
    uniforms = _uniforms(graph.edge_count, salt, _SECOND_PASS_HASH)
    thresholds = first_pass.rates.thresholds(graph.src, graph.dst)
    kept = Sample.certain(graph).thinned(thresholds, uniforms).graph
    counts = np.ones(kept.edge_count, np.int64)
    return AccumulatorTuple.updates(
        vertices.updates_of_edges(Edges(kept.src, kept.dst, counts, payloads_of(kept.weights))),
        first_pass.cuts.terms(graph),
    )


def _decode_second_pass(
    sample_size: SampleSize, context: PassContext[_FirstPass], fragments: Sequence[AccumulatorTuple]
) -> Subgraph:
    rates, degrees, cuts = context.last_result
    (store,) = AccumulatorTuple.member_fragments(fragments, 0)
    kept = store.prune().graph
    # The store numbers only the vertices that it has seen.
    numbers = context.vertices.numbers_of_keys(store.held.ids.keys)
    graph = Graph(len(context.vertices), numbers[kept.src], numbers[kept.dst], kept.weights)
    was_reweighted = graph.weights <= rates.thresholds(graph.src, graph.dst)
    drawn = np.where(was_reweighted, graph.weights, 0)
    _check_independent(graph.degrees(), degrees, sample_size)
    truth = cuts.truth(degrees, AccumulatorTuple.member_fragments(fragments, 1))
    return sparsifier_of(context, Sample(graph, drawn).merged(), truth, sample_size)


def _check_independent(estimates: Floats, degrees: Floats, sample_size: SampleSize) -> None:
    """Raises if the sample's degrees vary more than independent sampling allows.

    Copies of a batch are all sampled alike, which multiplies the variance by their number.
    """
    has_edges = degrees > 0
    errors = estimates[has_edges] / degrees[has_edges] - 1
    squared_errors = sample_size.per_cut * errors[np.abs(errors) > _ROUNDING_ERROR] ** 2
    limit = _MOST_SQUARED_ERROR * len(squared_errors) + _SQUARED_ERROR_SLACK
    if is_calibrated(sample_size.oversampling) and squared_errors.sum() > limit:
        raise DecodeError(
            "the sample is far off the degrees, as happens when files or batches of the log are"
            " copies of each other; use the method 'insert-only' or 'two-pass'"
        )


def _uniforms(count: int, salt: Word, hash_index: int) -> Floats:
    """Returns `count` pseudorandom numbers that are uniform in (0, 1]."""
    return uniform_hashes(salt + np.arange(count, dtype=np.uint64), hash_index)
