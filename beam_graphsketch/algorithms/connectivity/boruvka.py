"""Decodes a spanning forest from the l0 sketches of the vertices, by Boruvka's algorithm.

A vertex is *exact* if its edges are kept as a list, and *sketched* if they are kept as an l0
sketch. The edges of exact vertices are contracted first. Then each round adds up the sketches of
every component. The edges inside the component cancel, so the sum is a sketch of its cut. The round
samples edges from each sum, and joins the components that they connect. The search ends when every
cut is empty.

The analysis of Ahn, Guha and McGregor uses a fresh, independent column of the sketch in each round.
Here every round reads all columns, which can only find more edges. The answer is correct because
each sampled edge passes a checksum and each final cut is seen to be empty, and so does not depend
on the rounds being independent.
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
from beam_graphsketch.sketches.ids.typed_ids import shown
from beam_graphsketch.sketches.ids.vertex_index import INCOMPLETE
from beam_graphsketch.sketches.l0.arrays import L0Arrays
from beam_graphsketch.sketches.l0.cut_sampling import CutSums, sample_neighbors
from beam_graphsketch.sketches.l0.reader import L0Reader
from beam_graphsketch.sketches.one_sparse import MAX_MULTIPLICITY

REMEDY = "use another seed, or more sketch columns"
"""What a `DecodeError` from an l0 sketch suggests."""

AddCuts = Callable[[CutSums, Integers], None]
"""Adds the sketches of some components' cuts to the sums. The second argument gives each vertex's
row in the sums, and is negative for the vertices of other components."""


class ForestSearch:
    """A search for a spanning forest, which leaves its result in `forest` and `components`.

    `run` does the whole search. `distributed_boruvka.py` calls its phases, `join_exact`,
    `join_neighbors` and `round`, separately.

    Args:
        reader: The sketches of all vertices.
        negative: Whether a negative edge is an error or is ignored.
        memory_budget: A number of bytes, which limits how many components are summed at a time.
        keeps_forest: Whether to fill `forest`, which takes more memory than all the rest.
    """

    def __init__(
        self,
        reader: L0Reader,
        negative: Negative,
        memory_budget: int = DEFAULT_MEMORY_BUDGET,
        keeps_forest: bool = True,
    ) -> None:
        check_choice("negative", negative, Negative)
        self.reader = reader
        self.components = UnionFind(len(reader))
        self.forest: list[Edges] = []
        """The edges that joined two components, in batches."""
        self._keeps_forest = keeps_forest
        self._join_count = 0
        self._negative = negative
        # The sums get a quarter of the budget, which leaves the rest to the sketches being read.
        room_for_sums = min(memory_budget, DEFAULT_MEMORY_BUDGET) // 4
        self._sums_at_once = max(1, room_for_sums // CutSums.bytes_per_set(reader.grid))
        self._exact_negatives = 0
        self._sketched_negatives = Edges.concatenate([])
        # The edges from exact to sketched vertices, or None if they are too many to hold.
        self._half_sketched: list[Edges] | None = None

    def run(self) -> "ForestSearch":
        """Joins components until no edge leaves any of them, and returns this search."""
        self._contract_exact_edges()
        self.join_neighbors()
        unfinished = self.reader.sketched.copy()
        while unfinished.any():
            unfinished = self.round(unfinished, self._add_own_cuts)
        return self

    def summary(self) -> Summary:
        """Returns the summary of a finished search, except for `sketch_bytes`."""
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
        """Joins components along edges that exact vertices list, and returns the negative edges."""
        negatives = self._join(edges)
        # An edge between two exact vertices is listed at both ends, and must be counted once.
        is_first = self.reader.sketched[negatives.dst] | (negatives.src < negatives.dst)
        self._exact_negatives += int(is_first.sum())
        return negatives

    def join_neighbors(self) -> None:
        """Joins each sketched vertex to the neighbours that its own sketch yields.

        This is the first round. It needs no sums, since a vertex's sketch is already that of its
        cut.
        """
        reader = self.reader
        if reader.sketched.any():
            sample = functools.partial(
                sample_neighbors, key_index=reader.key_index, grid=reader.grid
            )
            for found in reader.scan(sample):
                self._join_sampled(found)

    def round(self, unfinished: Flags, add_cuts: AddCuts) -> Flags:
        """Runs one round, which joins each unfinished component to some of its neighbours.

        Args:
            unfinished: Flags the vertices of the components whose cuts may not be empty.
            add_cuts: Supplies the sketches of those cuts.

        Returns:
            `unfinished`, without the components whose cuts turned out to be empty.

        Raises:
            DecodeError: If some cut is not empty, but the round made no progress.
        """
        roots = self.components.roots()
        unfinished_roots = np.unique(roots[unfinished])
        progress_before = self._progress()
        all_sets = np.where(unfinished, np.searchsorted(unfinished_roots, roots), -1)
        is_finished = np.zeros(len(unfinished_roots), bool)
        for start in range(0, len(unfinished_roots), self._sums_at_once):
            count = min(self._sums_at_once, len(unfinished_roots) - start)
            sets = np.where(all_sets < start + count, all_sets - start, -1)
            sums = CutSums(self.reader.key_index, self.reader.grid, sets, count)
            add_cuts(sums, sets)
            # Subtract the known negative edges at both ends, so that they are not sampled again.
            sums.cancel_edges(self._sketched_negatives)
            sums.cancel_edges(self._sketched_negatives.reversed())
            is_finished[start : start + count] = sums.is_empty()
            self._join_sampled(sums.sample())
        if not is_finished.all() and self._progress() == progress_before:
            self._give_up(unfinished_roots[~is_finished])
        return unfinished & ~is_finished[all_sets]

    def _progress(self) -> tuple[int, int]:
        """Returns counts that grow whenever components are joined or a negative edge is found."""
        return self._join_count, len(self._sketched_negatives.src)

    def _contract_exact_edges(self) -> None:
        """Joins along all listed edges, and checks that their two ends agree."""
        reader = self.reader
        balance = 0
        all_exact = not reader.sketched.any()

        def read(arrays: L0Arrays, first: int) -> tuple[Edges, Edges, int]:
            # An edge between exact vertices is listed at both ends, and is taken at the lower.
            edges = reader.exact_edges(arrays, first, upward_only=all_exact)
            if all_exact:
                return edges, Edges.concatenate([]), imbalance(arrays)
            to_sketched = reader.sketched[edges.dst]
            taken = edges.where(to_sketched | (edges.src < edges.dst))
            return taken, edges.where(to_sketched), imbalance(arrays, ~to_sketched)

        # Every round needs the edges to sketched vertices. Up to one per vertex are held for that.
        held: list[Edges] = []
        room = len(reader)
        for edges, half_sketched, own_imbalance in reader.scan(read):
            balance += own_imbalance
            self.join_exact(edges)
            room -= len(half_sketched.src)
            if room >= 0:
                held.append(half_sketched)
        self._half_sketched = held if room >= 0 else None
        check_balance(balance)

    def _add_own_cuts(self, sums: CutSums, sets: Integers) -> None:
        """Adds up the sketches in each set, and subtracts their edges to exact vertices.

        Those edges are already contracted, but have no second sketch against which to cancel.
        """

        def into_sets(edges: Edges) -> Edges:
            return edges.where(sets[edges.dst] >= 0).reversed()

        def read(arrays: L0Arrays, first: int) -> tuple[L0Arrays, int, Edges | None]:
            if self._half_sketched is not None:
                return arrays, first, None
            return arrays, first, into_sets(self.reader.exact_edges(arrays, first))

        for arrays, first, edges in self.reader.scan(read):
            sums.add_sketches(arrays, slice(first, first + len(arrays.keys)))
            if edges is not None:
                sums.cancel_edges(edges)
        for edges in self._half_sketched or []:
            sums.cancel_edges(into_sets(edges))

    def _join_sampled(self, edges: Edges) -> None:
        """Joins along sampled edges, and remembers the negative ones between sketched vertices."""
        # A negative edge with an exact end has already been counted from that end's list.
        is_sketched = self.reader.sketched[edges.src] & self.reader.sketched[edges.dst]
        negatives = self._join(edges.where(is_sketched | (edges.counts > 0)))
        if len(negatives.src):
            src, dst, counts, payloads = Edges.concatenate([self._sketched_negatives, negatives])
            rows = [np.minimum(src, dst), np.maximum(src, dst), counts, payloads.view(np.int64)]
            self._sketched_negatives = Edges.of_rows(np.unique(np.column_stack(rows), axis=0))

    def _join(self, edges: Edges) -> Edges:
        """Joins along the edges of positive multiplicity, and returns the negative ones."""
        negatives = edges.where(edges.counts < 0)
        if len(negatives.src):
            if self._negative == "error":
                raise self.reader.negative_edge_error(negatives)
            edges = edges.where(edges.counts > 0)
        joined = self.components.link(edges.src, edges.dst)
        self._join_count += int(np.count_nonzero(joined))
        if self._keeps_forest and joined.any():
            self.forest.append(edges.where(joined))
        return negatives

    def _give_up(self, stuck: Integers) -> NoReturn:
        """Raises the `DecodeError` for the components that have these roots."""
        example = self.reader.ids[stuck[0]].as_py()
        message = (
            f"the sketch could not be decoded: no edge could be drawn out of {len(stuck)}"
            f" unfinished components, such as that of vertex {shown(example)}; {REMEDY}"
        )
        negatives = len(self._sketched_negatives.src)
        if negatives:
            message += (
                f". Or repair the log: {negatives} negative edges were set aside, and a sketch can"
                " see past only a few in each cut"
            )
        raise DecodeError(message + f". No seed helps if a multiplicity is past {MAX_MULTIPLICITY}")


def imbalance(arrays: L0Arrays, rows: Flags | slice = slice(None)) -> int:
    """Returns a checksum of exact entries, which detects an edge that only one end lists.

    The two entries of an edge have opposite terms, so the checksums of a complete sketch add up to
    zero modulo 2**64. The XOR factor keeps the terms along a cycle from cancelling as well.
    """
    owners = np.repeat(arrays.keys, arrays.degrees)[rows]
    entries = arrays.entries[rows]
    neighbors = entries[:, 0]
    multiplicities = entries[:, 1]
    return int(np.dot((owners - neighbors) * (owners ^ neighbors), multiplicities))


def check_balance(total_imbalance: int) -> None:
    """Raises an `InputError` if the sum of all `imbalance` values shows missing entries."""
    if total_imbalance % 2**64:
        raise InputError(INCOMPLETE)
