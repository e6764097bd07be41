"""Recovers the edges of a `LayeredIblt`, layer by layer from the highest down.

A `LayeredIblt` assigns every edge to a layer. A vertex keeps each layer either as an exact list of
edges or, if the list would be long, as an IBLT (invertible Bloom lookup table). Edges are thus of
three kinds: listed at both ends, listed at one end and in the IBLT of the other (*half-sketched*),
or in the IBLTs of both ends. The first two kinds are the *exact* or *listed* edges, and need no
decoding.

The third kind is recovered by peeling. When the IBLTs of a set of vertices are added, the edges
inside the set cancel and those of its cut remain, and peeling finds them all if they are few. So an
algorithm reads the higher, sparser layers first, and contracts the vertices that are already well
connected, which leaves few edges between the sets in the next layer:

    for layer in decoder.sketched_layers:
        contract(decoder.take_exact(layer))
        contract(decoder.recover_cut_edges(layer, sets_of))
    decoder.raise_if_stuck()
    contract(decoder.take_exact())

A layer whose peeling leaves some cells non-empty is *stuck*. It can be tried again once more
vertices have been contracted.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.errors import DecodeError, InputError
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, Words, kernel
from beam_graphsketch.runtime.threads import parallel_map
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt import peeling
from beam_graphsketch.sketches.iblt.arrays import IbltArrays
from beam_graphsketch.sketches.iblt.placement import layers_of
from beam_graphsketch.sketches.iblt.sketch import LayeredIblt
from beam_graphsketch.sketches.ids.vertex_index import INCOMPLETE
from beam_graphsketch.sketches.one_sparse import MAX_MULTIPLICITY
from beam_graphsketch.sketches.vertex_arrays import offsets_of

BOTTOM = -(2**62)
"""A layer number below all real ones, which leaves room to subtract in 64 bits."""
SetsOf = Callable[[Integers], Integers]
"""A partition of the vertices, as a function from vertex numbers to the labels of their sets."""


class IbltSums(NamedTuple):
    """The IBLTs of one layer, added up over each set of a partition."""

    sets: Integers
    """The labels of the sets in which some vertex has an IBLT in the layer."""
    sums: Words
    """The cells of the summed IBLT, with one row for each of `sets`."""
    owners: Integers
    """The vertices whose IBLTs were added."""
    targets: Integers
    """For each of `owners`, the row of `sums` to which its IBLT was added."""


def _singletons(vertices: Integers) -> Integers:
    """The partition in which every vertex is a set by itself."""
    return vertices


class IbltDecoder:
    """Reads one `LayeredIblt`, and remembers which of its edges it has returned.

    Between them, `take_exact`, `recover_cut_edges` and `retry` return each edge at most once. They
    hand negative edges to `PassContext.check_negatives`, and never return them.

    Args:
        context: The context of the stage that is being decoded.
        fragments: All fragments of the sketch, in order of key.

    Raises:
        InputError: If the exact lists show that a part of the sketch is missing.
    """

    def __init__(self, context: PassContext[object], fragments: Sequence[LayeredIblt]) -> None:
        self._context = context
        self._vertices = context.vertices
        self._keys = context.vertices.key_index.keys
        self.config = fragments[0].config
        self.words = fragments[0].cell_words
        """The number of 64-bit words in a cell."""
        self.size = len(context.vertices)
        """The number of vertices."""
        self._arrays: list[IbltArrays] = []
        for fragment in fragments:
            arrays, _ = fragment.flushed_arrays()
            self._arrays += arrays
        if not self._arrays:
            self._arrays.append(fragments[0].empty_arrays())
        self._numbers = [self._vertices.numbers_of_keys(arrays.keys) for arrays in self._arrays]

        self.iblt_owners = np.repeat(self.numbers, self.field("heights"))
        """The vertex that each IBLT belongs to."""
        self._iblt_layers = self.field("layers")
        self._iblts = self.field("iblts")
        self._iblt_offsets = offsets_of(np.bincount(self.iblt_owners, minlength=self.size))
        self._iblt_order, self._iblt_depths = _sorted_by_layer(self._iblt_layers)
        # Tells the kernels which row of the sums holds each vertex. It is all -1 between calls, so
        # that a layer takes time in proportion to its IBLTs rather than to all vertices.
        self._sum_rows = np.full(self.size, -1)

        per_arrays = parallel_map(self._exact_edges, range(len(self._arrays)))
        edges, layers, is_half_sketched, balances = zip(*per_arrays, strict=True)
        if sum(balances):
            raise InputError(INCOMPLETE)
        order, self._exact_depths = _sorted_by_layer(np.concatenate(layers))
        self._exact = Edges.concatenate(edges).where(order)
        self._is_half_sketched = np.concatenate(is_half_sketched)[order]
        self._exact_taken = 0

        self._peeled_negatives: list[Edges] = []
        self._stuck: dict[int, Edges] = {}
        """The layers that could not be peeled completely, each with the edges that it did give."""
        self.unread: dict[int, Integers] = {}
        """For each layer that was peeled, the vertices whose sets may have more edges in it."""

    @cached_property
    def sketched_layers(self) -> list[int]:
        """The layers in which some vertex has an IBLT, highest first."""
        return list((-np.unique(self._iblt_depths)).tolist())

    @cached_property
    def layers(self) -> list[int]:
        """The layers that have an IBLT or an exact edge, highest first."""
        starts = np.flatnonzero(np.diff(self._exact_depths, prepend=BOTTOM))
        exact_layers = (-self._exact_depths[starts]).tolist()
        return sorted({*self.sketched_layers, *exact_layers}, reverse=True)

    @property
    def is_stuck(self) -> bool:
        """Whether some layer that was peeled may still hold edges between the sets."""
        return bool(self._stuck)

    def take_exact(self, down_to: int = BOTTOM) -> Edges:
        """Returns the exact edges in layer `down_to` or above that were not taken before."""
        start = self._exact_taken
        stop = int(np.searchsorted(self._exact_depths, -down_to, "right"))
        self._exact_taken = max(start, stop)
        return self._context.check_negatives(self._exact.where(slice(start, self._exact_taken)))

    def listed(self) -> Edges:
        """Returns the exact edges of all layers, without affecting what `take_exact` returns."""
        return self._context.check_negatives(self._exact)

    def recover_cut_edges(self, layer: int, sets_of: SetsOf = _singletons) -> Edges:
        """Peels a layer, and returns the edges between different sets that neither end lists.

        If some of them could not be recovered, the layer is stuck, and `unread[layer]` tells where.
        """
        earlier = self._stuck.pop(layer, Edges.concatenate([]))
        if len(self.iblts_in(layer)) == 0:
            return earlier
        found, self.unread[layer] = self._peel(layer, sets_of, earlier)
        self._peeled_negatives.append(found.where(found.counts < 0))
        if len(self.unread[layer]):
            self._stuck[layer] = Edges.concatenate([earlier, found])
        return self._context.check_negatives(found)

    def peel_singletons(self, layer: int) -> tuple[Edges, Integers]:
        """Peels a layer with every vertex as a set by itself, without changing the decoder.

        Returns:
            The edges found, and the vertices whose IBLTs hold more. The edges include negative
            ones, and those that other methods have already returned.
        """
        return self._peel(layer, _singletons, Edges.concatenate([]))

    def iblts_in(self, layer: int) -> Integers:
        """Returns the rows of a layer's IBLTs, in `iblt_owners` and in each per-IBLT `field`."""
        return self._iblt_order[_rows_of_layer(self._iblt_depths, layer)]

    def iblt_sums(self, layer: int, sets_of: SetsOf, known: Edges) -> IbltSums:
        """Adds up a layer's IBLTs over each set, and subtracts the exact and the `known` edges.

        The known edges must belong to this layer, and be in the IBLTs of both their ends.
        """
        rows = self.iblts_in(layer)
        owners = self.iblt_owners[rows]
        sets, targets = np.unique(sets_of(owners), return_inverse=True)
        sums = np.zeros((len(sets), self._iblts.shape[1]), np.uint64)
        peeling.add_iblts(sums, targets, self._iblts, rows, self.words)

        # A half-sketched edge is in the IBLT of only one end, so it would not cancel in a sum.
        span = _rows_of_layer(self._exact_depths, layer)
        half_sketched = self._exact.where(span.start + np.flatnonzero(self._is_half_sketched[span]))
        self._sum_rows[owners] = targets
        for edges in (half_sketched, known):
            peeling.cancel_edges(sums, self._sum_rows, edges, self._keys, self.config)
        self._sum_rows[owners] = -1
        return IbltSums(sets, sums, owners, targets)

    def _peel(self, layer: int, sets_of: SetsOf, known: Edges) -> tuple[Edges, Integers]:
        """Returns the edges that peeling finds, and the vertices whose sets have more."""
        _, sums, owners, targets = self.iblt_sums(layer, sets_of, known)
        self._sum_rows[owners] = targets
        rows, has_remainder = peeling.peel(
            sums, self._sum_rows, layer, self._vertices.key_index, self.config
        )
        self._sum_rows[owners] = -1
        return Edges.of_rows(rows), owners[has_remainder[targets]]

    def retry(self, sets_of: SetsOf) -> Edges:
        """Peels the stuck layers again with larger sets, and returns the new edges."""
        return Edges.concatenate(
            [self.recover_cut_edges(layer, sets_of) for layer in list(self._stuck)]
        )

    def raise_if_stuck(self, remedy: str = "use another seed") -> None:
        """Raises a `DecodeError` that suggests `remedy` if any layer is stuck."""
        if not self._stuck:
            return
        negatives = self._context.summary["negative_edges"]
        if negatives:
            remedy += f". Or repair the log, in which {negatives} edges were negative"
        raise DecodeError(
            "the sketch could not be decoded: a cut has more edges in one layer than the sketch has"
            f" room for; {remedy}. No seed helps if a multiplicity is past {MAX_MULTIPLICITY}"
        )

    def degrees(self) -> Floats:
        """Returns the weighted degree of each vertex: the total capacity of its edges.

        A negative edge is left out if one of its ends lists it. Otherwise it lowers the degree.
        """
        capacities = self._exact.counts * weights_of(self._exact.payloads)
        present = np.maximum(capacities, 0)
        at_src = np.bincount(self._exact.src, present, self.size)
        # The IBLT at the `dst` of a half-sketched edge has already counted it, even if negative.
        for_dst = np.where(self._is_half_sketched, present - capacities, present)
        at_dst = np.bincount(self._exact.dst, for_dst, self.size)
        in_iblts = np.bincount(self.iblt_owners, self.field("capacities"), self.size)
        return np.asarray(at_src + (at_dst + in_iblts), float)

    def listed_negatives(self) -> Edges:
        """Returns the negative edges among the exact ones."""
        return self._exact.where(self._exact.counts < 0)

    def peeled_negatives(self) -> Edges:
        """Returns the negative edges that `recover_cut_edges` has found so far."""
        return Edges.concatenate(self._peeled_negatives)

    def known_in_iblts(self) -> Edges:
        """Returns the half-sketched edges and the peeled negative ones, as the IBLTs hold them.

        An edge has one row for each end whose IBLT holds it, with that end as `dst`.
        """
        negatives = self.peeled_negatives()
        half_sketched = self._exact.where(self._is_half_sketched)
        return Edges.concatenate([half_sketched, negatives, negatives.reversed()])

    def is_in_both_iblts(self, edges: Edges) -> Flags:
        """Flags the edges for which both ends have an IBLT in the edge's layer."""
        layers = self.layers_of(edges)
        return self._has_iblt(edges.src, layers) & self._has_iblt(edges.dst, layers)

    def layers_of(self, edges: Edges) -> Integers:
        """Returns the layer that each edge belongs to."""
        return layers_of(self._keys, edges.src, edges.dst, edges.payloads, self.config)

    def _has_iblt(self, vertices: Integers, layers: Integers) -> Flags:
        return _has_iblt(self._iblt_offsets, self._iblt_layers, vertices, layers)

    def field(self, name: str) -> np.ndarray:
        """Returns a field of `IbltArrays`, concatenated over all fragments."""
        values = [getattr(arrays, name) for arrays in self._arrays]
        return values[0] if len(values) == 1 else np.concatenate(values)

    @cached_property
    def numbers(self) -> Integers:
        """The number of the vertex in each row of a `field` that has one row per vertex."""
        return np.concatenate(self._numbers)

    def _exact_edges(self, index: int) -> tuple[Edges, Integers, Flags, int]:
        """Reads the exact lists of one `IbltArrays`.

        An edge that both ends list is taken from the end with the lower number.

        Returns:
            The edges, their layers, which of them are half-sketched, and a balance. Among the
            edges that both ends should list, the balance is the number of entries taken minus the
            number skipped. The balances of a complete sketch add up to zero.
        """
        arrays = self._arrays[index]
        owners = np.repeat(self._numbers[index], arrays.degrees)
        edges = self._vertices.edges_of_entries(owners, arrays.entries)
        layers = self.layers_of(edges)
        is_half_sketched = self._has_iblt(edges.dst, layers)
        rows = np.flatnonzero(is_half_sketched | (edges.src < edges.dst))
        balance = 2 * len(rows) - int(is_half_sketched.sum()) - len(layers)
        return edges.where(rows), layers[rows], is_half_sketched[rows], balance


def _sorted_by_layer(layers: Integers) -> tuple[Integers, Integers]:
    """Returns the order that puts the highest layer first, and the depths in that order.

    A depth is a negated layer number. The depths ascend, as `np.searchsorted` requires.
    """
    below_top = layers.max(initial=BOTTOM) - layers
    if below_top.max(initial=0) < 2**15:
        below_top = below_top.astype(np.int16)  # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(below_top, kind="stable")
    return order, -layers[order]


def _rows_of_layer(depths: Integers, layer: int) -> slice:
    """Returns the range of the sorted depths that belongs to a layer."""
    start, stop = np.searchsorted(depths, [-layer, 1 - layer]).tolist()
    return slice(start, stop)


@kernel
def _has_iblt(
    offsets: Integers, sketched_layers: Integers, vertices: Integers, layers: Integers
) -> Flags:
    """Flags each vertex that has an IBLT in the layer given for it, by binary search."""
    found = np.empty(len(vertices), np.bool_)
    for i in range(len(vertices)):
        low = offsets[vertices[i]]
        high = offsets[vertices[i] + 1]
        while high - low > 1:
            middle = (low + high) >> 1
            if sketched_layers[middle] <= layers[i]:
                low = middle
            else:
                high = middle
        found[i] = low < high and sketched_layers[low] == layers[i]
    return found
