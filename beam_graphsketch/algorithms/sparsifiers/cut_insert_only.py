"""Cut sparsifiers and certificates of a log without deletions, by refinement sampling.

Source: Goel, Kapralov and Khanna: Algorithm 3, Corollaries 4.5 and 4.7, and section 5.
Guarantee: cuts within 1 +- eps, or up to k, with the odds that docs/cuts.md measures.
Passes: one, or two for `two_pass`.
Space: O(1 / eps**2) or O(k) edges, and O(log(degree)) words, for each vertex.

The paper judges an edge once, as it comes. Here an edge that was kept is drawn again when its ends
have grown stronger, also after a merge. That compounds no error: its weight only rises to the new
threshold, as if it had been drawn at that one from the start.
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

# Strengths come out at about a sixth of the truth, and seldom above half of it.
_SHORTFALL = 4
# A cut below k is then taken for a stronger one about once in a million.
_CERTIFICATE_MARGIN = 16
# The first of two passes streams only this share of the edges, and keeps few of those.
_PRESAMPLED = 1 / 4
_ROUGH = 8


class _RefiningStore(EdgeStore):
    """Its partitions do not travel: a store that takes its edges builds them anew."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._links: tuple[Words, Words, Floats] = (*np.empty((2, 0), np.uint64), np.empty(0))

    def _stream(self, edges: Graph, salt: Word) -> tuple[Hierarchy, Floats]:
        check_weights(edges.weights)
        keys = self.held.ids.keys
        *ends, strengths = self._links
        src, dst = (np.searchsorted(keys, end) for end in ends)
        hierarchy, on_arrival = refined(Graph(edges.size, src, dst, strengths), edges, salt)
        links = hierarchy.links()
        self._links = keys[links.src], keys[links.dst], links.weights
        return hierarchy, on_arrival


class SparsifierStore(_RefiningStore):
    TAG = b"GSRS"
    _FOR_DELETIONS = "the method 'two-pass', or 'one-pass'"

    def __init__(self, drawn: float, seed: int, presampled: float = 1.0) -> None:
        super().__init__(seed)
        self._drawn = drawn
        self._presampled = presampled
        self.hierarchy = Hierarchy.of(Graph.union(0, []))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"drawn": self._drawn, "seed": self._seed, "presampled": self._presampled}

    def rates(self, drawn: float) -> Rates:
        drawn /= _SHORTFALL
        return Rates(self.hierarchy, self.held.degrees / _SHORTFALL, drawn, drawn)

    def _pick(self, held: Sample, new: Sample, salt: Word) -> Sample:
        if self._presampled < 1:
            check_weights(new.graph.weights)
            thresholds = np.where(new.drawn > 0, 0, new.graph.weights / self._presampled)
            new = new.thinned(thresholds, _coins(len(thresholds), salt, 1))
        self.hierarchy = self._stream(new.graph, salt)[0]
        both = Sample.union(held.graph.size, [held, new]).merged()
        thresholds = self.rates(self._drawn).thresholds(both.graph.src, both.graph.dst)
        return both.thinned(thresholds, _coins(len(thresholds), salt, 2))


class WeakEdgeStore(_RefiningStore):
    """Holds the edges whose ends were not yet strongly joined when they came."""

    TAG = b"GSWS"
    _FOR_DELETIONS = "the method 'sketch'"
    kind = "edge"
    """Its edges are read as those of a `CertificateStore` of this kind."""

    def __init__(self, k: int, seed: int) -> None:
        super().__init__(seed)
        self.k = checked_integer("k", k, 1, MAX_K)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"k": self.k, "seed": self._seed}

    def _pick(self, held: Sample, new: Sample, salt: Word) -> Sample:
        is_weak = self._stream(new.graph, salt)[1] < _CERTIFICATE_MARGIN * self.k
        return Sample.union(held.graph.size, [held, new.where(is_weak)]).merged()


class _Plan(NamedTuple):
    rates: Rates
    degrees: Floats
    cuts: MeasuredCuts


def one_pass(sample_size: SampleSize, seed: int) -> list[Stage]:
    return [Stage(SparsifierStore(sample_size.per_cut, seed), partial(_sparsifier, sample_size))]


def two_pass(sample_size: SampleSize, seed: int) -> list[Stage]:
    state = AccumulatorTuple(
        [CertificateStore(None, seed=seed), DenseVector()], both_ends=[True, False]
    )
    return [
        Stage(SparsifierStore(_ROUGH * _SHORTFALL, seed, _PRESAMPLED), partial(_plan, sample_size)),
        Stage(state, partial(_resampled, sample_size), _draw),
    ]


def _sparsifier(
    sample_size: SampleSize, context: PassContext[Any], stores: Sequence[SparsifierStore]
) -> Subgraph:
    return sparsifier_of(context, stores[0].prune(), Truth(stores[0].held.degrees), sample_size)


def _plan(
    sample_size: SampleSize, context: PassContext[Any], stores: Sequence[SparsifierStore]
) -> _Plan:
    (store,) = stores
    store.hierarchy = Hierarchy.of(Graph.union(len(context.vertices), []))
    cuts = MeasuredCuts.of(context, [store.prune().graph])
    return _Plan(store.rates(sample_size.per_cut), store.held.degrees, cuts)


def _draw(context: PassContext[Any], edges: Edges) -> pa.Table:
    """Each insertion has a coin of its own, unless its whole batch is a copy of another."""
    vertices = context.vertices
    plan: _Plan = context.last_result
    graph = Graph.of_capacities(len(vertices), edges)
    salt = salt_of(int(vertices.hashes_of(edges).sum()))
    coins = _coins(graph.edge_count, salt, 3)
    drawn, _ = Sample.certain(graph).thinned(plan.rates.thresholds(graph.src, graph.dst), coins)
    once = np.ones(drawn.edge_count, np.int64)
    return AccumulatorTuple.updates(
        vertices.updates_of_edges(Edges(drawn.src, drawn.dst, once, payloads_of(drawn.weights))),
        plan.cuts.terms(graph),
    )


def _resampled(
    sample_size: SampleSize, context: PassContext[Any], pieces: Sequence[AccumulatorTuple]
) -> Subgraph:
    rates, degrees, cuts = context.last_result
    (store,) = AccumulatorTuple.blocks_of(pieces, 0)
    _, src, dst, weights = store.prune().graph
    numbers = context.vertices.numbers_of_keys(store.held.ids.keys)
    graph = Graph(len(context.vertices), numbers[src], numbers[dst], weights)
    drawn = np.where(weights <= rates.thresholds(graph.src, graph.dst), weights, 0)
    _check_independent(graph.degrees(), degrees, sample_size)
    truth = cuts.truth(degrees, AccumulatorTuple.blocks_of(pieces, 1))
    return sparsifier_of(context, Sample(graph, drawn).merged(), truth, sample_size)


def _check_independent(estimates: Floats, degrees: Floats, sample_size: SampleSize) -> None:
    """Copies of a batch toss the same coins, which multiplies the variance by their number."""
    errors = estimates[degrees > 0] / degrees[degrees > 0] - 1
    variances = sample_size.per_cut * errors[np.abs(errors) > 1e-9] ** 2
    # By chance each is about 1 at most, and a few of them can be far more.
    if is_calibrated(sample_size.oversampling) and variances.sum() > 2.5 * len(variances) + 60:
        raise DecodeError(
            "the sample is far off the degrees, as happens when files or batches of the log are"
            " copies of each other; use the method 'insert-only' or 'two-pass'"
        )


def _coins(count: int, salt: Word, hash_index: int) -> Floats:
    return uniform_hashes(salt + np.arange(count, dtype=np.uint64), hash_index)
