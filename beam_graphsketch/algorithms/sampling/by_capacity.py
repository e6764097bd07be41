"""Turns a sample by weight into one by capacity, and bounds what repeated edges can still hide.

An edge's layer depends on its priority: the weight of one copy over a coin. A decoder reads the
edges whose priority reaches a threshold, which is a fair sample but a poor one if multiplicities
differ. A sample by capacity takes the edges for which *multiplicity times* priority reaches the
threshold. It finds those among the edges that one end lists exactly, that an IBLT gives by itself,
or that are heavy hitters. Where none of these is sure to show an edge, its threshold is raised
until one is, so the sample stays unbiased and only its variance grows.

`SampleByCapacity.variances` estimates that variance for any cuts. The cells of the unread IBLTs
are a sketch of the squared multiplicities in them (Alon, Matias and Szegedy, 1996), so this also
accounts for edges that nobody has seen.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.algorithms.sampling.degrees import NetDegrees
from beam_graphsketch.algorithms.sampling.thinning import check_weights
from beam_graphsketch.graphs.chunks import slices
from beam_graphsketch.graphs.graph import Graph
from beam_graphsketch.graphs.sampling import Sample
from beam_graphsketch.runtime.jit import Floats, Integers, Words, kernel
from beam_graphsketch.sketches.edge_encoding import hash_of, weight_of, weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt.placement import CELLS_PER_EDGE, least_priority, uniform_hash
from beam_graphsketch.sketches.ids.key_index import locate
from beam_graphsketch.sketches.one_sparse import counts_of

Thresholds = Callable[[Integers, Integers], Floats]
"""Gives the threshold of each edge between these vertices."""

# A list of heavy hitters is relied on from this multiple of its error on. An edge there has had at
# least half of its copies counted, and as a rule nearly all.
_LIST_MARGIN = 2.0


class Variances(NamedTuple):
    """Estimates of the variance of the cut around each of some sets, over its squared capacity."""

    seen: Floats
    """As the sampled edges tell it."""
    unseen: Floats
    """As the unread IBLTs tell it, if no list of heavy hitters helped."""
    bound: Floats
    """The most that it can be, since the lists did help."""

    @property
    def relative(self) -> Floats:
        """The best estimate of the variance over the squared capacity."""
        return np.maximum(self.seen, np.minimum(self.unseen, self.bound))


class SampleByCapacity:
    """The edges that reach their thresholds when all their copies are counted.

    Args:
        by_weight: Every edge whose priority reaches its threshold.
        thresholds_of: The thresholds of that sample.
    """

    def __init__(
        self,
        context: PassContext[Any],
        decoder: IbltDecoder,
        by_weight: Edges,
        thresholds_of: Thresholds,
    ) -> None:
        self._context = context
        self._decoder = decoder
        self._by_weight = by_weight
        self._weight_thresholds = thresholds_of(by_weight.src, by_weight.dst)

        errors = np.zeros(decoder.size)
        errors[decoder.numbers] = decoder.field("heavy_errors")
        self._listed_from = _LIST_MARGIN * errors
        self._readable_from = np.full(decoder.size, np.inf)
        negatives = decoder.peeled_negatives()
        priorities = priorities_of(context, negatives, decoder.config.hash_index)
        negatives = negatives.where(priorities >= thresholds_of(negatives.src, negatives.dst))
        if len(negatives.src):
            by_weight = Edges.concatenate([by_weight, negatives])
        self.known = self._with_repeated(by_weight)
        """The sample by weight, and all repeated edges that could be found.

        Negative edges that neither end lists are sampled like the others.
        """
        context.check_negatives(self.known)

        # Without repeated or negative edges, the sample by weight is already one by capacity.
        self.edges = self.known
        self.priorities = priorities_of(context, self.known, decoder.config.hash_index)
        """Capacity over coin."""
        self.thresholds = self._weight_thresholds
        self.negatives = Graph.empty(decoder.size)
        """An estimate of the negative edges that neither end lists, with positive weights."""
        self._wanted = self.thresholds
        self._readable = self.thresholds
        if self.known is not self._by_weight:
            self._draw_by_capacity(thresholds_of(self.known.src, self.known.dst))
        for rows in slices(0, len(self.edges.src)):
            check_weights(weights_of(self.edges.payloads[rows]))

    def _draw_by_capacity(self, wanted: Floats) -> None:
        """Keeps the known edges that reach their thresholds, which are at least `wanted`."""
        copies = np.abs(self.known.counts)
        readable = np.minimum(wanted, _at_lower_end(self._readable_from, self.known))
        visible = np.minimum(copies * readable, _at_lower_end(self._listed_from, self.known))
        thresholds = np.maximum(wanted, visible)
        priorities = copies * self.priorities
        is_drawn = (priorities >= thresholds) | (copies == 1)

        rows = np.flatnonzero(is_drawn & (self.known.counts < 0))
        graph = Graph.of_capacities(self._decoder.size, self.known.where(rows).negated())
        self.negatives = Sample.drawn_at(graph, thresholds[rows]).graph
        rows = np.flatnonzero(is_drawn & (self.known.counts > 0))
        self.edges = self.known.where(rows)
        self.priorities = priorities[rows]
        self.thresholds = thresholds[rows]
        self._wanted = wanted[rows]
        self._readable = readable[rows]

    @cached_property
    def by_weight(self) -> Graph:
        """An estimate of the graph in which each edge counts once."""
        lengths = Graph.of_lengths(self._decoder.size, self._by_weight)
        return lengths.weighted(np.maximum(lengths.weights, self._weight_thresholds)).merged()

    @property
    def least_threshold(self) -> float:
        """The lowest threshold at which the sample by weight left an edge to its coin."""
        is_drawn = weights_of(self._by_weight.payloads) < self._weight_thresholds
        return float(self._weight_thresholds.min(initial=np.inf, where=is_drawn))

    @property
    def has_repeats(self) -> bool:
        return bool((self.known.counts > 1).any())

    @property
    def has_iblts(self) -> bool:
        """Without any, every edge was seen, and repeats have not raised any threshold."""
        return bool(self._decoder.sketched_layers)

    def sample(self) -> Sample:
        """The estimate of the graph, with parallel edges added up."""
        graph = Graph.of_capacities(self._decoder.size, self.edges)
        return Sample.drawn_at(graph, self.thresholds).merged()

    def degrees(self) -> Floats:
        """The capacity of the present edges at each vertex. It is exact if none are negative."""
        return NetDegrees.of(self._decoder).of_present_edges(self.negatives)

    def variances(self, labels: Integers) -> Variances:
        """For the sets that `labels` number from 0. A set without edges has no variance."""
        count = int(labels.max(initial=-1)) + 1
        capacities = np.zeros(count)
        for cut, _ in self._cut_chunks(labels, count):
            for end in (cut.src, cut.dst):
                np.add.at(capacities, end, cut.weights)
        # All is taken in shares of the capacity, since squares of weights may overflow.
        scales = 1 / np.where(capacities > 0, capacities, np.inf)
        seen = np.zeros(count)
        for cut, excess in self._cut_chunks(labels, count):
            for end in (cut.src, cut.dst):
                np.add.at(seen, end, (cut.weights * scales[end]) * (excess * scales[end]))

        unseen = self._unseen_variances(labels, scales) if self.has_iblts else np.zeros(count)
        listed_from = np.zeros(count)
        np.maximum.at(listed_from, labels, self._listed_from)
        bound = np.multiply(listed_from, scales, out=np.zeros(count), where=scales > 0)
        return Variances(seen, unseen, bound)

    def _cut_chunks(self, labels: Integers, count: int) -> Iterator[tuple[Graph, Floats]]:
        """Yields the estimates of the edges between the sets, and by how much each is too high."""
        for rows in slices(0, len(self.edges.src)):
            src, dst, counts, payloads = self.edges.where(rows)
            capacities = counts * weights_of(payloads)
            estimates = np.maximum(capacities, self.thresholds[rows])
            graph = Graph(count, labels[src], labels[dst], estimates)
            crosses = graph.src != graph.dst
            yield graph.where(crosses), (estimates - capacities)[crosses]

    def _unseen_variances(self, labels: Integers, scales: Floats) -> Floats:
        """Returns `Variances.unseen`, given one over the capacity of each set's cut."""
        count = len(scales)
        is_in_sketched_set = np.isin(labels, labels[self._decoder.iblt_owners])
        rows = np.flatnonzero(
            is_in_sketched_set[self.edges.src] | is_in_sketched_set[self.edges.dst]
        )
        rows = rows[labels[self.edges.src[rows]] != labels[self.edges.dst[rows]]]
        weights = weights_of(self.edges.payloads[rows])
        estimates = np.where(weights < self._wanted[rows], self._wanted[rows], 0)
        cut = Graph(count, labels[self.edges.src[rows]], labels[self.edges.dst[rows]], estimates)
        readable = np.zeros(count)
        for end in (cut.src, cut.dst):
            np.maximum.at(readable, end, self._readable[rows])
        return self._unread_squares(labels, cut, weights) * scales * (readable * scales)

    def _with_repeated(self, by_weight: Edges) -> Edges:
        """Adds the repeated edges. It tries the IBLTs only once the log is known to have some."""
        exact = [by_weight, self._decoder.listed_repeats()]
        heavy = repeated_heavy_hitters(self._context, self._decoder)
        heavy = heavy.where(self._decoder.is_in_both_iblts(heavy))
        if not any((np.abs(edges.counts) > 1).any() for edges in (*exact, heavy)):
            return by_weight
        self._readable_from[:] = 0
        for layer in reversed(self._decoder.sketched_layers):
            edges, unread = self._decoder.peel_singletons(layer)
            exact.append(edges.where(np.abs(edges.counts) > 1))
            self._readable_from[unread] = least_priority(layer + 1)
        return self._context.vertices.distinct([*exact, heavy])

    def _unread_squares(self, labels: Integers, by_weight: Graph, weights: Floats) -> Floats:
        """For each set, weight times squared multiplicity, summed over its cut's unknown edges.

        Args:
            by_weight: The sampled edges between the sets, each as an estimate of the weight that it
                stands for if copies are not counted; or as 0, if it was drawn for certain.
            weights: Their own weights.
        """
        decoder = self._decoder
        is_sketched = decoder.is_sketched
        in_iblts = self.known.where(is_sketched[self.known.src] & is_sketched[self.known.dst])
        in_iblts = in_iblts.where(decoder.is_in_both_iblts(in_iblts))
        layers = decoder.layers_of(in_iblts)
        cells = decoder.config.cells
        squares = np.zeros(by_weight.size)
        for layer in decoder.sketched_layers:
            known = in_iblts.where(layers == layer)
            sets, sums, _, _ = decoder.iblt_sums(layer, labels.__getitem__, known)
            # An edge adds its multiplicity to a few cells, so their variance tells its square.
            share = CELLS_PER_EDGE / cells
            multiplicities = counts_of(sums, decoder.words).var(axis=1) / (share * (1 - share))
            squares[sets] += multiplicities * _mean_weights(by_weight, weights, layer)[sets]
        return squares


def priorities_of(context: PassContext[Any], edges: Edges, hash_index: int) -> Floats:
    """The weight of one copy of each edge, over its coin."""
    priorities = np.empty(len(edges.src))
    keys = context.vertices.key_index.keys
    _write_priorities(keys, edges.src, edges.dst, edges.payloads, hash_index, priorities)
    return priorities


@kernel
def _write_priorities(
    keys: Words, src: Integers, dst: Integers, payloads: Words, hash_index: int, priorities: Floats
) -> None:
    for i in range(len(src)):
        coin = uniform_hash(hash_of(keys[src[i]], keys[dst[i]], payloads[i]), hash_index)
        priorities[i] = weight_of(payloads[i]) / coin


def repeated_heavy_hitters(context: PassContext[Any], decoder: IbltDecoder) -> Edges:
    """The heavy hitters that seem repeated, and whose multiplicity surely has that sign.

    An edge that both ends list comes once, with the count that is known better.
    """
    owners = np.repeat(decoder.numbers, decoder.field("heavy_counts"))
    rows = np.flatnonzero(np.abs(decoder.field("heavy_edges")[:, 1].view(np.int64)) > 1)
    entries = decoder.field("heavy_edges")[rows]
    errors = np.repeat(decoder.field("heavy_errors"), decoder.field("heavy_counts"))[rows]
    missed = errors - decoder.field("heavy_decrements")[rows]
    # A subtraction may have taken the other end away.
    others = locate(context.vertices.key_index, entries[:, 0].copy())
    edges = Edges(owners[rows], others, entries[:, 1].astype(np.int64), entries[:, 2].copy())
    is_known = (others >= 0) & np.isfinite(missed)
    edges = edges.where(is_known)
    priorities = priorities_of(context, edges, decoder.config.hash_index)
    slack = np.maximum(missed[is_known], 0) / priorities

    rows = np.flatnonzero(slack < np.abs(edges.counts))
    rows = rows[np.argsort(slack[rows], kind="stable")]
    rows = rows[np.unique(context.vertices.hashes_of(edges.where(rows)), return_index=True)[1]]
    return edges.where(rows)


def _at_lower_end(values: Floats, edges: Edges) -> Floats:
    return np.minimum(values[edges.src], values[edges.dst])


def _mean_weights(by_weight: Graph, weights: Floats, layer: int) -> Floats:
    """The mean weight of each set's edges in a layer, or the most that it can be if none is seen.

    An edge falls into the layer with a probability in proportion to its weight.
    """
    ceiling = least_priority(layer + 1)
    rows = np.flatnonzero(weights < ceiling)
    light = by_weight.where(rows)
    totals = light.degrees()
    moments = light.weighted(light.weights * (weights[rows] / ceiling)).degrees()
    return ceiling * np.divide(moments, totals, out=np.ones(light.size), where=totals > 0)
