"""The search for a spanning forest in a graph of exact and sketched vertices.

Exact edges are contracted first. Boruvka's algorithm does the rest: sum the sketches of each
component, draw edges out of its cut and join along them, until every cut is empty. The paper spends
a fresh column on each round. Here every round reads all columns, which can only find more edges,
and the answer rests on the checksums and the empty cuts, not on the rounds' independence.
"""

import functools
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from beam_graphsketch.errors import DecodeError, InputError
from beam_graphsketch.graphs.results.types import Summary
from beam_graphsketch.graphs.union_find import UnionFind
from beam_graphsketch.parameters import DEFAULT_MEMORY_BUDGET, Negative, check_choice
from beam_graphsketch.runtime.jit import Flags, Integers
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.vertex_index import INCOMPLETE
from beam_graphsketch.sketches.l0.arrays import L0Arrays
from beam_graphsketch.sketches.l0.cut_sampling import CutSums, sample_neighbors
from beam_graphsketch.sketches.l0.reader import L0Reader
from beam_graphsketch.sketches.one_sparse import MAX_MULTIPLICITY

REMEDY = "use another seed, or more sketch columns"

AddCuts = Callable[[CutSums, Integers], None]
"""Adds to the sums what is known of the cuts, given each vertex's set."""


class ForestSearch:
    """Grows `forest` and `components`. `run` is the whole search, and the rest are its steps."""

    def __init__(
        self, reader: L0Reader, negative: Negative, memory_budget: int = DEFAULT_MEMORY_BUDGET
    ) -> None:
        check_choice("negative", negative, Negative)
        self.reader = reader
        self.components = UnionFind(len(reader))
        self.forest: list[Edges] = []
        self._negative = negative
        room_for_sums = min(memory_budget, DEFAULT_MEMORY_BUDGET) // 4
        self._sums_at_once = max(1, room_for_sums // CutSums.bytes_per_set(reader.grid))
        self._exact_negatives = 0
        self._sketched_negatives = Edges.concatenate([])

    def run(self) -> "ForestSearch":
        self._contract_exact_edges()
        self.join_neighbors()
        unfinished = self.reader.sketched.copy()
        while unfinished.any():
            unfinished = self.round(unfinished, self._add_own_cuts)
        return self

    def summary(self) -> Summary:
        sizes = np.bincount(self.components.roots())
        return {
            "vertices": len(self.reader),
            "updates": self.reader.endpoint_counts // 2,
            "passes": 1,
            "sketched_vertices": int(self.reader.sketched.sum()),
            "seed": self.reader.seed,
            "components": int(np.count_nonzero(sizes)),
            "largest": int(sizes.max(initial=0)),
            "negative_edges": self._exact_negatives + len(self._sketched_negatives.src),
        }

    def join_exact(self, edges: Edges) -> Edges:
        """Join along entries of exact vertices, and return the negative ones."""
        negatives = self._join(edges)
        is_first = self.reader.sketched[negatives.dst] | (negatives.src < negatives.dst)
        self._exact_negatives += int(is_first.sum())
        return negatives

    def join_neighbors(self) -> None:
        """The first round needs no sums, since each vertex's sketch is that of its own cut."""
        reader = self.reader
        if reader.sketched.any():
            hash_index = functools.partial(
                sample_neighbors, key_index=reader.key_index, grid=reader.grid
            )
            for found in reader.scan(hash_index):
                self._join_sampled(found)

    def round(self, unfinished: Flags, add_cuts: AddCuts) -> Flags:
        """Join each unfinished component to some neighbours. Returns those not yet seen whole."""
        roots = self.components.roots()
        open_roots = np.unique(roots[unfinished])
        known = len(self.forest), len(self._sketched_negatives.src)
        all_sets = np.where(unfinished, np.searchsorted(open_roots, roots), -1)
        is_whole = np.zeros(len(open_roots), bool)
        for start in range(0, len(open_roots), self._sums_at_once):
            count = min(self._sums_at_once, len(open_roots) - start)
            sets = np.where(all_sets < start + count, all_sets - start, -1)
            sums = CutSums(self.reader.key_index, self.reader.grid, sets, count)
            add_cuts(sums, sets)
            sums.cancel_edges(self._sketched_negatives)
            sums.cancel_edges(self._sketched_negatives.reversed())
            is_whole[start : start + count] = sums.is_empty()
            self._join_sampled(sums.sample())
        if not is_whole.all() and known == (len(self.forest), len(self._sketched_negatives.src)):
            self._give_up(open_roots[~is_whole])
        return unfinished & ~is_whole[all_sets]

    def _contract_exact_edges(self) -> None:
        reader = self.reader
        balance = 0
        all_exact = not reader.sketched.any()

        def read(part: L0Arrays, first: int) -> tuple[Edges, int]:
            # An edge between exact vertices is listed at both ends, and is taken at the lower.
            edges = reader.exact_edges(part, first, upward_only=all_exact)
            if all_exact:
                return edges, imbalance(part)
            to_sketched = reader.sketched[edges.dst]
            return edges.where(to_sketched | (edges.src < edges.dst)), imbalance(part, ~to_sketched)

        for edges, excess in reader.scan(read):
            balance += excess
            self.join_exact(edges)
        check_balance(balance)

    def _add_own_cuts(self, sums: CutSums, sets: Integers) -> None:
        """Sum the sketches of each set, and cancel their edges to exact vertices."""

        def read(part: L0Arrays, first: int) -> tuple[L0Arrays, int, Edges]:
            edges = self.reader.exact_edges(part, first)
            return part, first, edges.where(sets[edges.dst] >= 0)

        for part, first, to_sketched in self.reader.scan(read):
            sums.add_sketches(part, slice(first, first + len(part.keys)))
            sums.cancel_edges(to_sketched.reversed())

    def _join_sampled(self, edges: Edges) -> None:
        # A negative edge with an exact end was dealt with from that end.
        is_sketched = self.reader.sketched[edges.src] & self.reader.sketched[edges.dst]
        negatives = self._join(edges.where(is_sketched | (edges.counts > 0)))
        if len(negatives.src):
            src, dst, counts, payloads = Edges.concatenate([self._sketched_negatives, negatives])
            rows = [np.minimum(src, dst), np.maximum(src, dst), counts, payloads.view(np.int64)]
            self._sketched_negatives = Edges.of_rows(np.unique(np.column_stack(rows), axis=0))

    def _join(self, edges: Edges) -> Edges:
        """Join along the edges that are present, and return the negative ones."""
        negatives = edges.where(edges.counts < 0)
        if len(negatives.src):
            if self._negative == "error":
                raise self.reader.refusal(negatives)
            edges = edges.where(edges.counts > 0)
        joined = self.components.link(edges.src, edges.dst)
        if joined.any():
            self.forest.append(edges.where(joined))
        return negatives

    def _give_up(self, stuck: Integers) -> NoReturn:
        example = self.reader.ids[stuck[0]].as_py()
        message = (
            f"the sketch could not be decoded: no edge could be drawn out of {len(stuck)}"
            f" unfinished components, such as that of vertex {example!r}; {REMEDY}"
        )
        if negatives := len(self._sketched_negatives.src):
            message += (
                f". Or repair the log: {negatives} negative edges were set aside, and a sketch can"
                " see past only a few in each cut"
            )
        raise DecodeError(message + f". No seed helps if a multiplicity is past {MAX_MULTIPLICITY}")


def imbalance(part: L0Arrays, rows: Flags | slice = slice(None)) -> int:
    """A sum over exact entries in which the two ends of an edge cancel, and no cycle does."""
    owners = np.repeat(part.keys, part.degrees)[rows]
    entries = part.entries[rows]
    return int(np.dot((owners - entries[:, 0]) * (owners ^ entries[:, 0]), entries[:, 1]))


def check_balance(total_imbalance: int) -> None:
    if total_imbalance % 2**64:
        raise InputError(INCOMPLETE)
