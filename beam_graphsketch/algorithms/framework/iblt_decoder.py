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
        contract(decoder.take_exact(layer, sets_of))
        contract(decoder.recover_cut_edges(layer, sets_of))
    decoder.raise_if_stuck()
    for edges in decoder.take_exact_chunks(sets_of=sets_of):
        contract(edges)

A layer whose peeling leaves some cells non-empty is *stuck*. It can be tried again once more
vertices have been contracted.

The decoder holds an exact edge in about 9 bytes, and `Edges` take 32. So a caller should ask only
for the edges between its sets, or take them in chunks and keep what it needs.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from beam_graphsketch.algorithms.framework.exact_edges import (
    Entries,
    ExactEdges,
    entries_of,
    sorted_by_layer,
)
from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.errors import DecodeError, InputError
from beam_graphsketch.graphs.chunks import slices
from beam_graphsketch.runtime.jit import Flags, Floats, Integers, Words, kernel
from beam_graphsketch.runtime.memory import freeing_map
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
# A chunk of this many edges takes 8 MB, and is long enough to spread the cost of NumPy's calls.
_CHUNK_EDGES = 2**18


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

    Between them, `take_exact`, `take_exact_chunks`, `recover_cut_edges` and `retry` return each
    edge at most once. They hand negative edges to `PassContext.check_negatives`, and never return
    them.

    Args:
        context: The context of the stage that is being decoded.
        fragments: All fragments of the sketch, in order of key. The decoder empties them.
        shared: The entries of the vertices that the fragments lack, as `SampleDecoders` has them.

    Raises:
        InputError: If the exact lists show that a part of the sketch is missing.
    """

    def __init__(
        self,
        context: PassContext[object],
        fragments: Sequence[LayeredIblt],
        shared: Sequence[Entries] = (),
    ) -> None:
        self._context = context
        self._vertices = context.vertices
        self._keys = context.vertices.key_index.keys
        self.config = fragments[0].config
        self.words = fragments[0].cell_words
        """The number of 64-bit words in a cell."""
        self.size = len(context.vertices)
        """The number of vertices."""
        parts = [part for fragment in fragments for part in fragment.take_arrays()]
        parts = parts or [fragments[0].empty_arrays()]
        self._fields = {name: _joined(parts, name) for name in ("keys", "heights", "layers")}
        self.numbers = self._vertices.numbers_of_keys(self.field("keys"))
        """The number of the vertex in each row of a `field` that has one row per vertex."""
        self.iblt_owners = np.repeat(self.numbers, self.field("heights"))
        """The vertex that each IBLT belongs to."""
        iblt_counts = np.bincount(self.iblt_owners, minlength=self.size)
        self.is_sketched: Flags = iblt_counts > 0
        """Whether each vertex has an IBLT. The others list all their edges."""
        self._iblt_offsets = offsets_of(iblt_counts)
        self._iblt_order, self._iblt_depths = sorted_by_layer(self.field("layers"))
        # Tells the kernels which row of the sums holds each vertex. It is all -1 between calls, so
        # that a layer takes time in proportion to its IBLTs rather than to all vertices.
        self._sum_rows = np.full(self.size, -1)

        self._exact = self._read(parts, shared)
        self._negative_rows = np.flatnonzero(self._exact.edges.counts < 0)
        self.rewind()

    def rewind(self) -> None:
        """Forgets which edges were returned, so that the sketch can be read again."""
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
        exact_layers = (-self._exact.depths).tolist()
        return sorted({*self.sketched_layers, *exact_layers}, reverse=True)

    @property
    def is_stuck(self) -> bool:
        """Whether some layer that was peeled may still hold edges between the sets."""
        return bool(self._stuck)

    def exact_count(self, down_to: int = BOTTOM) -> int:
        """Returns the number of exact edges in layer `down_to` or above, whether taken or not."""
        return self._exact.rows_down_to(down_to)

    def take_exact(self, down_to: int = BOTTOM, sets_of: SetsOf | None = None) -> Edges:
        """Returns the exact edges in layer `down_to` or above that were not taken before.

        With `sets_of`, the edges inside a set are dropped.
        """
        if sets_of is None:
            return self._context.check_negatives(self._exact.edges.widened(self._take(down_to)))
        return Edges.concatenate(list(self.take_exact_chunks(down_to, sets_of)))

    def take_exact_chunks(
        self, down_to: int = BOTTOM, sets_of: SetsOf | None = None
    ) -> Iterator[Edges]:
        """Yields the result of `take_exact` in chunks of bounded size, from the highest layer down.

        Each chunk is made only when it is asked for, so the sets may grow between chunks.
        """
        return self._chunks(self._take(down_to), sets_of)

    def listed(self) -> Edges:
        """Returns the exact edges of all layers, without affecting what `take_exact` returns."""
        return self._context.check_negatives(self._exact.edges.widened())

    def listed_chunks(self, sets_of: SetsOf | None = None) -> Iterator[Edges]:
        """Yields the result of `listed` in chunks, without the edges inside a set."""
        return self._chunks(slice(0, self.exact_count()), sets_of)

    def listed_repeats(self) -> Edges:
        """Returns the edges of `listed` that have more than one copy."""
        self._context.check_negatives(self.listed_negatives())
        return self._exact.edges.widened(np.flatnonzero(self._exact.edges.counts > 1))

    def _take(self, down_to: int) -> slice:
        start = self._exact_taken
        self._exact_taken = max(start, self.exact_count(down_to))
        return slice(start, self._exact_taken)

    def _chunks(self, rows: slice, sets_of: SetsOf | None) -> Iterator[Edges]:
        """Checks the negative edges in a range of rows at once, and yields the others lazily."""
        first, last = np.searchsorted(self._negative_rows, [rows.start, rows.stop])
        self._context.check_negatives(self._exact.edges.widened(self._negative_rows[first:last]))

        def present_in(chunk: slice) -> Edges:
            edges = self._exact.edges.widened(chunk)
            is_kept = edges.counts > 0
            if sets_of is not None:
                is_kept &= sets_of(edges.src) != sets_of(edges.dst)
            return edges if is_kept.all() else edges.where(is_kept)

        return map(present_in, _chunks_of(rows))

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
        iblts = self.field("iblts")
        sums = np.zeros((len(sets), iblts.shape[1]), np.uint64)
        peeling.add_iblts(sums, targets, iblts, rows, self.words)

        # A half-sketched edge is in the IBLT of only one end, so it would not cancel in a sum.
        span = slice(self.exact_count(layer + 1), self.exact_count(layer))
        half_sketched = map(self._exact.half_sketched, _chunks_of(span))
        self._sum_rows[owners] = targets
        for edges in chain(half_sketched, [known]):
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

    # The caller refuses weights that overflow, with an error that names them.
    @np.errstate(over="ignore", invalid="ignore")
    def degrees(self) -> Floats:
        """Returns the weighted degree of each vertex: the total capacity of its edges.

        A negative edge is left out if one of its ends lists it. Otherwise it lowers the degree.
        """
        degrees = np.zeros(self.size)
        np.add.at(degrees, self.iblt_owners, self.field("capacities"))
        for chunk in _chunks_of(slice(0, self.exact_count())):
            edges = self._exact.edges.widened(chunk)
            capacities = edges.counts * weights_of(edges.payloads)
            present = np.maximum(capacities, 0)
            np.add.at(degrees, edges.src, present)
            # The IBLT at the `dst` of a half-sketched edge has counted it, even if negative.
            is_counted = self._exact.is_half_sketched[chunk]
            np.add.at(degrees, edges.dst, np.where(is_counted, present - capacities, present))
        return degrees

    def listed_negatives(self) -> Edges:
        """Returns the negative edges among the exact ones."""
        return self._exact.edges.widened(self._negative_rows)

    def peeled_negatives(self) -> Edges:
        """Returns the negative edges that `recover_cut_edges` has found so far."""
        return Edges.concatenate(self._peeled_negatives)

    def known_in_iblts(self) -> Edges:
        """Returns the half-sketched edges and the peeled negative ones, as the IBLTs hold them.

        An edge has one row for each end whose IBLT holds it, with that end as `dst`.
        """
        negatives = self.peeled_negatives()
        half_sketched = self._exact.half_sketched(slice(None))
        return Edges.concatenate([half_sketched, negatives, negatives.reversed()])

    def is_in_both_iblts(self, edges: Edges) -> Flags:
        """Flags the edges for which both ends have an IBLT in the edge's layer."""
        layers = self.layers_of(edges)
        return self._has_iblt(edges.src, layers) & self._has_iblt(edges.dst, layers)

    def layers_of(self, edges: Edges) -> Integers:
        """Returns the layer that each edge belongs to."""
        return layers_of(self._keys, edges.src, edges.dst, edges.payloads, self.config)

    def _has_iblt(self, vertices: Integers, layers: Integers) -> Flags:
        found = np.empty(len(vertices), bool)
        if len(vertices):
            _find_iblts(self._iblt_offsets, self.field("layers"), vertices, layers, found)
        return found

    def field(self, name: str) -> np.ndarray:
        """Returns a field of `IbltArrays` other than `entries`, joined over all fragments."""
        return self._fields[name]

    def _read(self, parts: list[IbltArrays], shared: Sequence[Entries]) -> ExactEdges:
        """Moves the parts into `_fields` and the result, and frees each one as it goes."""
        starts = {}
        for name in vars(parts[0]).keys() - {"entries", *self._fields}:
            starts[name] = offsets_of(np.array([len(getattr(part, name)) for part in parts]))
            first = getattr(parts[0], name)[:0].copy()
            self._fields[name] = np.empty((starts[name][-1], *first.shape[1:]), first.dtype)

        def read_part(index: int, part: IbltArrays) -> tuple[ExactEdges, int]:
            for name, offsets in starts.items():
                self._fields[name][offsets[index] : offsets[index + 1]] = getattr(part, name)
            return self._layered(entries_of(part, self._vertices, self.is_sketched))

        pieces: list[ExactEdges] = []
        total_balance = 0
        for piece, balance in chain(
            freeing_map(read_part, parts), parallel_map(self._layered, shared)
        ):
            pieces.append(piece)
            total_balance += balance
        if total_balance:
            raise InputError(INCOMPLETE)
        return ExactEdges.join(pieces)

    def _layered(self, entries: Entries) -> tuple[ExactEdges, int]:
        """Orders entries by layer. An edge that both ends list is taken from the lower one.

        Returns:
            The edges, and a balance. Among the edges that both ends should list, that is the number
            of entries taken minus the number skipped. The balances of a complete sketch add up to
            zero.
        """
        edges = entries.edges.widened()
        layers = self.layers_of(edges)
        is_half_sketched = self.is_sketched[edges.dst]
        rows = np.flatnonzero(is_half_sketched)
        is_half_sketched[rows] = self._has_iblt(edges.dst[rows], layers[rows])
        rows = np.flatnonzero(is_half_sketched | (edges.src < edges.dst))
        taken = len(rows) - int(is_half_sketched.sum())
        skipped = entries.skipped + len(layers) - len(rows)
        return ExactEdges.by_layer(edges, layers, is_half_sketched, rows), taken - skipped


def _joined(parts: Sequence[IbltArrays], name: str) -> np.ndarray:
    return np.concatenate([getattr(part, name) for part in parts])


def _chunks_of(rows: slice) -> Iterator[slice]:
    return slices(rows.start, rows.stop, _CHUNK_EDGES)


def _rows_of_layer(depths: Integers, layer: int) -> slice:
    """Returns the range of the sorted depths that belongs to a layer."""
    start, stop = np.searchsorted(depths, [-layer, 1 - layer]).tolist()
    return slice(start, stop)


@kernel
def _find_iblts(
    offsets: Integers, sketched_layers: Integers, vertices: Integers, layers: Integers, found: Flags
) -> None:
    """Flags each vertex that has an IBLT in the layer given for it, by binary search."""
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
