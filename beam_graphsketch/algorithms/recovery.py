"""Reads the edges of a layered sketch, from the highest layer down.

Exact entries come free. A layer's tables give only the edges between sets of vertices, and only if
those are few; so a decoder joins what is well connected in the layers above before it asks.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from beam_graphsketch.algorithms.stages import Findings
from beam_graphsketch.errors import DecodeError, InputError
from beam_graphsketch.sketches import peeling
from beam_graphsketch.sketches.cells import MAX_MULTIPLICITY
from beam_graphsketch.sketches.cuts import Edges
from beam_graphsketch.sketches.edges import weights_of
from beam_graphsketch.sketches.jit import Flags, Floats, Integers, Words, kernel
from beam_graphsketch.sketches.layered import LayeredSketches
from beam_graphsketch.sketches.layering import layers_of
from beam_graphsketch.sketches.layers import Layers
from beam_graphsketch.sketches.numbering import INCOMPLETE
from beam_graphsketch.sketches.parts import offsets_of
from beam_graphsketch.sketches.threads import parallel_map

BOTTOM = -(2**62)
SetsOf = Callable[[Integers], Integers]
"""Gives each of some vertices a number that names its set."""


class Recovery:
    """Gives each edge at most once, and no negative one. `blocks` are in order of key."""

    def __init__(self, findings: Findings, blocks: Sequence[LayeredSketches]) -> None:
        self._findings, self._vertices, self._shape = findings, findings.vertices, blocks[0]._shape
        self.size = len(findings.vertices)
        self._parts = [part for one in blocks for part in one._settled()[0]] or [
            blocks[0]._no_part()
        ]
        self._numbers = [self._vertices.numbers_of_keys(part.keys) for part in self._parts]
        self._owners = self._of_each_row("heights")
        self._table_layers, self._tables = self._field("layers"), self._field("tables")
        self._table_offsets = offsets_of(np.bincount(self._owners, minlength=self.size))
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
        self._given, self._negatives = 0, list[Edges]()
        self._stuck: dict[int, Edges] = {}
        """The layers that could not be read to their end, each with what was read of it."""
        self.unread: dict[int, Integers] = {}
        """For each layer that was asked for, the vertices whose sets may have more edges in it."""

    @cached_property
    def tabled(self) -> list[int]:
        """The layers in which some vertex has a table, highest first."""
        return list((-np.unique(self._tables_by_layer[1])).tolist())

    @cached_property
    def layers(self) -> list[int]:
        firsts = self._depths[np.flatnonzero(np.diff(self._depths, prepend=BOTTOM))]
        return sorted({*self.tabled, *(-firsts).tolist()}, reverse=True)

    @property
    def is_stuck(self) -> bool:
        return bool(self._stuck)

    def take_exact(self, down_to: int = BOTTOM) -> Edges:
        """The edges in this layer or above that one end lists exactly, but for those taken."""
        start = self._given
        self._given = max(start, int(np.searchsorted(self._depths, -down_to, "right")))
        return self._findings.present(self._exact.where(slice(start, self._given)))

    def listed(self) -> Edges:
        """All that `take_exact` gives, without using it up."""
        return self._findings.present(self._exact)

    def across(self, layer: int, sets_of: SetsOf = lambda vertices: vertices) -> Edges:
        """The layer's other edges between sets: all of them, unless it leaves `is_stuck` true."""
        rows = self._tables_by_layer[0][_span(self._tables_by_layer[1], layer)]
        owners, earlier = self._owners[rows], self._stuck.pop(layer, Edges.concatenate([]))
        if len(rows) == 0:
            return earlier
        sets, targets = np.unique(sets_of(owners), return_inverse=True)
        sums = np.zeros((len(sets), self._tables.shape[1]), np.uint64)
        directory = self._vertices.directory
        peeling.add_tables(sums, targets, self._tables, rows, self._parts[0].words)

        span = _span(self._depths, layer)
        halves = self._exact.where(span.start + np.flatnonzero(self._is_half[span]))
        self._slots[owners] = targets
        for known in (halves, earlier):
            peeling.cancel_edges(sums, self._slots, known, directory.keys, self._shape)
        found_rows, is_left = peeling.peel(sums, self._slots, layer, directory, self._shape)
        self._slots[owners] = -1
        found = Edges.of_rows(found_rows)
        self._negatives.append(found.where(found.counts < 0))
        self.unread[layer] = owners[is_left[targets]]
        if is_left.any():
            self._stuck[layer] = Edges.concatenate([earlier, found])
        return self._findings.present(found)

    def retry(self, sets_of: SetsOf) -> Edges:
        """What the layers that were stuck give now that the sets have grown."""
        return Edges.concatenate([self.across(layer, sets_of) for layer in list(self._stuck)])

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
        """The true capacity at each vertex. Negative edges count against it."""
        exact = np.zeros(self.size)
        for numbers, part in zip(self._numbers, self._parts, strict=True):
            counts, owners = part.entries[:, 1].view(np.int64), np.arange(len(numbers))
            capacities = counts * weights_of(part.entries[:, 2]) if part.words == 3 else counts
            exact[numbers] = np.bincount(np.repeat(owners, part.degrees), capacities, len(numbers))
        return exact + np.bincount(self._owners, self._field("capacities"), self.size)

    def prints(self) -> Words:
        """The sum of multiplicity times hash over each vertex's edges, less known negative ones."""
        prints = np.zeros(self.size, np.uint64)
        np.add.at(prints, self._owners, self._field("prints"))
        is_present, negatives = self._exact.counts > 0, Edges.concatenate(self._negatives)
        in_tables = [
            negatives,
            negatives.reversed(),
            self._exact.where(~is_present & self._is_half),
        ]
        unwanted = Edges.concatenate(in_tables)
        halves = Edges.concatenate(
            [
                self._exact.where(is_present).reversed(),
                self._exact.where(is_present & ~self._is_half),
                unwanted._replace(counts=-unwanted.counts),
            ]
        )
        np.add.at(
            prints, halves.dst, halves.counts.view(np.uint64) * self._vertices.hashes_of(halves)
        )
        return prints

    def repeats(self) -> Edges:
        """Edges with a multiplicity that they are sure to have, however their coins fell."""
        entries, owners = self._field("repeats"), self._of_each_row("repeat_counts")
        missed = np.repeat(self._field("unnoticed")[:, 1], self._field("repeat_counts"))
        counts = entries[:, 1].view(np.int64) - missed
        # The other entries may name vertices that a subtraction took away.
        is_sure = counts > 0
        edges = self._vertices.edges_of_entries(owners[is_sure], entries[is_sure])
        edges = edges._replace(counts=counts[is_sure])
        edges = edges.where(np.argsort(-edges.counts, kind="stable"))
        return edges.where(np.unique(self._vertices.hashes_of(edges), return_index=True)[1])

    def _field(self, name: str) -> np.ndarray:
        arrays = [getattr(part, name) for part in self._parts]
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

    def _of_each_row(self, counts: str) -> Integers:
        return np.repeat(np.concatenate(self._numbers), self._field(counts))

    def _exact_edges(self, at: int) -> tuple[Edges, Integers, Flags, int]:
        """A part's entries, their layers, and whether the other end has them in a table.

        An edge that both ends list is taken from the lower. The last figure counts those taken
        against those left.
        """
        part: Layers = self._parts[at]
        owners = np.repeat(self._numbers[at], part.degrees)
        edges = self._vertices.edges_of_entries(owners, part.entries)
        layers = layers_of(self._vertices.directory.keys, *edges[:2], edges.payloads, self._shape)
        is_half = _has_table(self._table_offsets, self._table_layers, edges.dst, layers)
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
def _has_table(offsets: Integers, tabled: Integers, vertices: Integers, layers: Integers) -> Flags:
    found = np.empty(len(vertices), np.bool_)
    for i in range(len(vertices)):
        low, high = offsets[vertices[i]], offsets[vertices[i] + 1]
        while high - low > 1:
            middle = low + high >> 1
            low, high = (middle, high) if tabled[middle] <= layers[i] else (low, middle)
        found[i] = low < high and tabled[low] == layers[i]
    return found
