"""Reads the edges of a layered sketch, from the highest layer down.

Exact entries come free. A layer's tables give only the edges between sets of vertices, and only if
those are few; so a decoder joins what is well connected in the layers above before it asks.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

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
SetsOf = Callable[[Integers], Integers]
"""Gives each of some vertices a number that names its set."""


class TableSums(NamedTuple):
    sets: Integers
    sums: Words
    """A row for each of the sets."""
    owners: Integers
    """The vertices whose tables were added."""
    targets: Integers
    """The row that each owner's table went to."""


def _alone(vertices: Integers) -> Integers:
    return vertices


class IbltDecoder:
    """Gives each edge at most once, and no negative one. `blocks` are in order of key."""

    def __init__(self, context: PassContext[Any], blocks: Sequence[LayeredIblt]) -> None:
        self._findings = context
        self._vertices = context.vertices
        self._keys = context.vertices.key_index.keys
        self.config = blocks[0].config
        self.words = blocks[0].cell_words
        self.size = len(context.vertices)
        self._parts = [part for one in blocks for part in one.flushed_arrays()[0]] or [
            blocks[0].empty_arrays()
        ]
        self._numbers = [self._vertices.numbers_of_keys(part.keys) for part in self._parts]
        self.table_owners = np.repeat(self.numbers, self.field("heights"))
        self._table_layers, self._tables = self.field("layers"), self.field("tables")
        self._table_offsets = offsets_of(np.bincount(self.table_owners, minlength=self.size))
        self._tables_by_layer = _by_layer(self._table_layers)
        self._slots = np.full(self.size, -1)

        edges, layers, is_half, balances = zip(
            *parallel_map(self._exact_edges, range(len(self._parts))), strict=True
        )
        if sum(balances):
            raise InputError(INCOMPLETE)
        order, self._depths = _by_layer(np.concatenate(layers))
        self._exact = Edges.concatenate(edges).where(order)
        self._is_half = np.concatenate(is_half)[order]
        self._given = 0
        self._negatives = list[Edges]()
        self._stuck: dict[int, Edges] = {}
        """The layers that could not be read to their end, each with what was read of it."""
        self.unread: dict[int, Integers] = {}
        """For each layer that was asked for, the vertices whose sets may have more edges in it."""

    @cached_property
    def sketched_layers(self) -> list[int]:
        """The layers in which some vertex has a table, highest first."""
        return list((-np.unique(self._tables_by_layer[1])).tolist())

    @cached_property
    def layers(self) -> list[int]:
        firsts = self._depths[np.flatnonzero(np.diff(self._depths, prepend=BOTTOM))]
        return sorted({*self.sketched_layers, *(-firsts).tolist()}, reverse=True)

    @property
    def is_stuck(self) -> bool:
        return bool(self._stuck)

    def take_exact(self, down_to: int = BOTTOM) -> Edges:
        """The edges in this layer or above that one end lists exactly, but for those taken."""
        start = self._given
        self._given = max(start, int(np.searchsorted(self._depths, -down_to, "right")))
        return self._findings.check_negatives(self._exact.where(slice(start, self._given)))

    def listed(self) -> Edges:
        """All that `take_exact` gives, without using it up."""
        return self._findings.check_negatives(self._exact)

    def recover_cut_edges(self, layer: int, sets_of: SetsOf = _alone) -> Edges:
        """The layer's other edges between sets: all of them, unless it leaves `is_stuck` true."""
        earlier = self._stuck.pop(layer, Edges.concatenate([]))
        if len(self.tables_in(layer)) == 0:
            return earlier
        found, self.unread[layer] = self._peeled(layer, sets_of, earlier)
        self._negatives.append(found.where(found.counts < 0))
        if len(self.unread[layer]):
            self._stuck[layer] = Edges.concatenate([earlier, found])
        return self._findings.check_negatives(found)

    def peeled_alone(self, layer: int) -> tuple[Edges, Integers]:
        """What a layer's tables give if no vertices are joined, and the vertices that have more.

        This uses nothing up, so it may repeat edges that were given before. It keeps negative ones.
        """
        return self._peeled(layer, _alone, Edges.concatenate([]))

    def tables_in(self, layer: int) -> Integers:
        """The rows of the layer's tables, in `table_owners` and in each `field` of tables."""
        rows, depths = self._tables_by_layer
        return rows[_span(depths, layer)]

    def table_sums(self, layer: int, sets_of: SetsOf, known: Edges) -> TableSums:
        """Adds up a layer's tables by set, without the listed edges and the `known` ones.

        The known edges must be of this layer, and in the tables of both their ends.
        """
        rows = self.tables_in(layer)
        owners = self.table_owners[rows]
        sets, targets = np.unique(sets_of(owners), return_inverse=True)
        sums = np.zeros((len(sets), self._tables.shape[1]), np.uint64)
        peeling.add_tables(sums, targets, self._tables, rows, self.words)

        span = _span(self._depths, layer)
        halves = self._exact.where(span.start + np.flatnonzero(self._is_half[span]))
        self._slots[owners] = targets
        for edges in (halves, known):
            peeling.cancel_edges(sums, self._slots, edges, self._keys, self.config)
        self._slots[owners] = -1
        return TableSums(sets, sums, owners, targets)

    def _peeled(self, layer: int, sets_of: SetsOf, known: Edges) -> tuple[Edges, Integers]:
        _, sums, owners, targets = self.table_sums(layer, sets_of, known)
        self._slots[owners] = targets
        rows, is_left = peeling.peel(
            sums, self._slots, layer, self._vertices.key_index, self.config
        )
        self._slots[owners] = -1
        return Edges.of_rows(rows), owners[is_left[targets]]

    def retry(self, sets_of: SetsOf) -> Edges:
        """What the layers that were stuck give now that the sets have grown."""
        return Edges.concatenate(
            [self.recover_cut_edges(layer, sets_of) for layer in list(self._stuck)]
        )

    def check(self, remedy: str = "use another seed") -> None:
        if self._stuck:
            if negatives := self._findings.summary["negative_edges"]:
                remedy += f". Or repair the log, in which {negatives} edges were negative"
            raise DecodeError(
                "the sketch could not be decoded: a cut has more edges in one layer than its table"
                f" can give back; {remedy}. No seed helps if a multiplicity is past"
                f" {MAX_MULTIPLICITY}"
            )

    def degrees(self) -> Floats:
        """The capacity at each vertex. Negative edges that neither end lists count against it."""
        capacities = self._exact.counts * weights_of(self._exact.payloads)
        present = np.maximum(capacities, 0)
        at_src = np.bincount(self._exact.src, present, self.size)
        # The table at the other end of a half has counted it, even if it is negative.
        at_dst = np.where(self._is_half, present - capacities, present)
        in_tables = np.bincount(self.table_owners, self.field("capacities"), self.size)
        return np.asarray(
            at_src + (np.bincount(self._exact.dst, at_dst, self.size) + in_tables), float
        )

    def listed_negatives(self) -> Edges:
        """The negative edges that one end lists exactly."""
        return self._exact.where(self._exact.counts < 0)

    def peeled_negatives(self) -> Edges:
        """The negative edges that `recover_cut_edges` has read so far."""
        return Edges.concatenate(self._negatives)

    def known_in_tables(self) -> Edges:
        """The listed edges and the peeled negative ones, once for each `dst` with a table."""
        negatives = self.peeled_negatives()
        halves = self._exact.where(self._is_half)
        return Edges.concatenate([halves, negatives, negatives.reversed()])

    def is_in_both_tables(self, edges: Edges) -> Flags:
        layers = self.layers_of(edges)
        return self._has_table(edges.src, layers) & self._has_table(edges.dst, layers)

    def layers_of(self, edges: Edges) -> Integers:
        return layers_of(self._keys, edges.src, edges.dst, edges.payloads, self.config)

    def _has_table(self, vertices: Integers, layers: Integers) -> Flags:
        return _has_table(self._table_offsets, self._table_layers, vertices, layers)

    def field(self, name: str) -> np.ndarray:
        """A field of `IbltArrays`, for all blocks together."""
        arrays = [getattr(part, name) for part in self._parts]
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

    @cached_property
    def numbers(self) -> Integers:
        """The vertex that each row stands for, in a `field` with a row per vertex."""
        return np.concatenate(self._numbers)

    def _exact_edges(self, at: int) -> tuple[Edges, Integers, Flags, int]:
        """A part's entries, their layers, and whether the other end has them in a table.

        An edge that both ends list is taken from the lower. The last figure counts those taken
        against those left.
        """
        part: IbltArrays = self._parts[at]
        owners = np.repeat(self._numbers[at], part.degrees)
        edges = self._vertices.edges_of_entries(owners, part.entries)
        layers = self.layers_of(edges)
        is_half = self._has_table(edges.dst, layers)
        rows = np.flatnonzero(is_half | (edges.src < edges.dst))
        balance = 2 * len(rows) - int(is_half.sum()) - len(layers)
        return edges.where(rows), layers[rows], is_half[rows], balance


def _by_layer(layers: Integers) -> tuple[Integers, Integers]:
    """The order from the highest layer down, and in that order the depths: the layers negated."""
    depths = layers.max(initial=BOTTOM) - layers
    is_narrow = depths.max(initial=0) < 2**15  # which NumPy sorts in linear time
    order = np.argsort(depths.astype(np.int16) if is_narrow else depths, kind="stable")
    return order, -layers[order]


def _span(depths: Integers, layer: int) -> slice:
    return slice(*np.searchsorted(depths, [-layer, 1 - layer]).tolist())


@kernel
def _has_table(
    offsets: Integers, sketched_layers: Integers, vertices: Integers, layers: Integers
) -> Flags:
    found = np.empty(len(vertices), np.bool_)
    for i in range(len(vertices)):
        low = offsets[vertices[i]]
        high = offsets[vertices[i] + 1]
        while high - low > 1:
            middle = low + high >> 1
            low, high = (middle, high) if sketched_layers[middle] <= layers[i] else (low, middle)
        found[i] = low < high and sketched_layers[low] == layers[i]
    return found
