"""The search for a spanning forest, spread over workers so that none reads all the sketches.

A Beam graph has no loops, but one round is enough to make a graph small: once each vertex is joined
to k random neighbours, O(n/k) edges are left between components. Holm, King, Thorup, Zamir and
Zwick ("Random k-out subgraph leaves only O(n/k) inter-component edges", 2019) prove that for k of
order log n, and conjecture it from k = 2. Only the size of step 5 rests on it, not the answer.

1. Each piece of the sketch sends a digest, a few edges of each vertex, to one worker.
2. That worker joins along them, and tells each piece the components of its vertices.
3. Each piece passes its vertices on by component, added up where that makes them smaller.
4. Each component is added up. Its inner edges cancel, and most sums come to nothing.
5. One worker runs Boruvka's rounds on the sums that are left.

The largest component is never added up: its edges are found from their other ends. A sketch that
fits in a quarter of the memory budget goes to the one worker whole, and step 2 is the last.

With P pieces, the shares of each mailbox add up like this:

    join      from each piece, the share that it came with
    relabel   1/2 for the piece, and 1/2 for its labels
    add up    1/P from each piece
    finish    1/2 among the P digests, and 1/2 among the adders
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np

from beam_graphsketch.algorithms.connectivity.boruvka import ForestSearch, check_balance, imbalance
from beam_graphsketch.algorithms.framework.messages import (
    ANSWER,
    FIRST,
    DecodeStep,
    Message,
    Rereadable,
    shared,
)
from beam_graphsketch.graphs.results.types import Components, Subgraph
from beam_graphsketch.parameters import PIECE_BYTES, Negative
from beam_graphsketch.runtime.jit import Flags, Integers, Words
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.key_index import locate
from beam_graphsketch.sketches.l0.arrays import L0Arrays
from beam_graphsketch.sketches.l0.contraction import DIGEST_EDGES, contracted, digest
from beam_graphsketch.sketches.l0.cut_sampling import CutSums
from beam_graphsketch.sketches.l0.reader import L0Reader
from beam_graphsketch.sketches.l0.sketch import EXACT_EDGES_PER_COLUMN, L0Sketches

UNLIMITED = sys.maxsize
_ADDERS = 32
_HALF = Fraction(1, 2)


@dataclass(frozen=True)
class ForestDecoder:
    answer: Callable[[ForestSearch], Components | Subgraph]
    negative: Negative
    memory_budget: int

    @property
    def steps(self) -> list[DecodeStep]:
        if self.memory_budget == UNLIMITED:
            return [
                DecodeStep(FIRST, self._survey, ("join",)),
                DecodeStep("join", self._join, (ANSWER,)),
            ]
        return [
            DecodeStep(FIRST, self._survey, ("join", "relabel")),
            DecodeStep("join", self._join, ("relabel", "finish", ANSWER)),
            DecodeStep("relabel", _relabel, ("add up",)),
            DecodeStep("add up", _add_up, ("finish",)),
            DecodeStep("finish", self._finish, (ANSWER,)),
        ]

    def _survey(self, messages: Iterable[Message]) -> Iterator[Message]:
        for message in messages:
            if not message.payload:
                yield Message("join", 0, message.completeness)
                continue
            share = message.completeness
            (piece,) = message.payload
            facts = {"kind": "whole", "box": _box_of(piece), "bytes": piece.encoded_size()}
            if 4 * piece.nbytes <= share * self.memory_budget:
                yield Message("join", 0, share, (facts, piece))
            else:
                yield Message("join", 0, share, _digest_of(facts, piece))
                yield Message("relabel", facts["box"], _HALF, ({"kind": "whole"}, piece))

    def _join(self, messages: Iterable[Message]) -> Iterator[Message]:
        wholes = []
        digests = 0
        for content in (message.payload for message in messages if message.payload):
            if content[0]["kind"] == "whole":
                wholes.append(tuple(content))
            else:
                digests += 1
        if not digests:
            # In order, so that the result does not depend on the shuffle.
            wholes.sort(key=lambda whole: whole[0]["box"])
            reader = L0Reader([piece for _, piece in wholes])
            search = ForestSearch(reader, self.negative, self.memory_budget).run()
            yield self._answered(search, (facts for facts, _ in wholes))
            return

        wholes = [(facts, piece) for facts, piece in wholes if piece.nbytes]
        for facts, piece in wholes:
            yield Message("relabel", facts["box"], _HALF, (facts, piece))
        made_here = [_digest_of(*whole) for whole in wholes]
        read = Rereadable(lambda: chain(_contents(messages, "digest"), made_here))
        search = _DigestSearch(read, self.negative, self.memory_budget)
        pieces = digests + len(wholes)
        for content in read:
            facts, piece = content
            labels = ({"kind": "labels", "pieces": pieces}, *search.labels_of(piece.concatenated()))
            yield Message("relabel", facts["box"], _HALF, labels)
            yield Message("finish", 0, _HALF / pieces, content)

    def _finish(self, messages: Iterable[Message]) -> Iterator[Message]:
        # Joining the digests again is cheaper than to send the search from step 2.
        digests = Rereadable(lambda: _contents(messages, "digest"))
        search = _DigestSearch(digests, self.negative, self.memory_budget)
        search.finish([sums.concatenated() for _, sums in _contents(messages, "sums")])
        yield self._answered(search, (content[0] for content in digests))

    def _answered(self, search: ForestSearch, facts: Iterable[Any]) -> Message:
        result = self.answer(search)
        result.summary["sketch_bytes"] = sum(one["bytes"] for one in facts)
        return Message(ANSWER, 0, Fraction(1), (result,))


def _relabel(messages: Iterable[Message]) -> Iterator[Message]:
    contents = {message.payload[0]["kind"]: message.payload for message in messages}
    facts, rows, labels = contents["labels"]
    if len(rows) == 0:
        yield from (Message("add up", at, Fraction(1, facts["pieces"])) for at in range(_ADDERS))
        return
    piece = contents["whole"][1]
    part = piece.concatenated().take(rows.view(np.int64))
    grid = piece.config

    components = np.unique(labels, return_inverse=True)[1]
    limit = EXACT_EDGES_PER_COLUMN * grid.columns
    is_large = (
        np.bincount(components, part.degrees + part.sketched * (limit + 1))[components] > limit
    )
    for adder in range(_ADDERS):
        is_here = labels % np.uint64(_ADDERS) == adder
        large = np.flatnonzero(is_here & is_large)
        small = np.flatnonzero(is_here & ~is_large)
        content: tuple[Any, ...] = ()
        if is_here.any():
            sums = contracted(part.take(large), labels[large], grid)
            content = piece.with_arrays(sums), piece.with_arrays(part.take(small)), labels[small]
        yield Message("add up", adder, Fraction(1, facts["pieces"]), content)


def _add_up(messages: Iterable[Message]) -> Iterator[Message]:
    total = None
    pruned_bytes = 0
    for sums, vertices, labels in (message.payload for message in messages if message.payload):
        total = (total or sums.empty_like()).merge(sums)
        total.merge(sums.with_arrays(contracted(vertices.concatenated(), labels, sums.config)))
        if total.nbytes > 2 * pruned_bytes + PIECE_BYTES:
            total = _without_empty_sums(total)
            pruned_bytes = total.nbytes
    pieces = _without_empty_sums(total).fragments(PIECE_BYTES) if total else []
    contents: list[tuple[Any, ...]] = [({"kind": "sums"}, piece) for piece in pieces]
    for share, content in shared(contents or [()], _HALF / _ADDERS):
        yield Message("finish", 0, share, content)


def _without_empty_sums(sums: L0Sketches) -> L0Sketches:
    whole = sums.concatenated()
    return sums.with_arrays(whole.take(np.flatnonzero(whole.heights)))


def _box_of(piece: L0Sketches) -> int:
    """Pieces have no vertex in common, so the first key names one."""
    return int(piece.flushed_arrays()[1].keys[:1].view(np.int64).sum())


def _digest_of(facts: dict[str, Any], piece: L0Sketches) -> tuple[Any, L0Sketches]:
    whole = piece.concatenated()
    _, ids = piece.flushed_arrays()
    facts = facts | {"kind": "digest", "imbalance": imbalance(whole)}
    return facts, piece.with_arrays(digest(whole, piece.config), ids)


def _contents(messages: Iterable[Message], kind: str) -> Iterator[Sequence[Any]]:
    contents = (message.payload for message in messages if message.payload)
    return (content for content in contents if content[0]["kind"] == kind)


class _DigestSearch(ForestSearch):
    """A search that has joined along the digests' edges. Their order alters no component."""

    def __init__(self, digests: Iterable[Any], negative: Negative, memory_budget: int) -> None:
        reader = L0Reader(Rereadable(lambda: (sketch for _, sketch in digests)))
        super().__init__(reader, negative, memory_budget)
        if not reader.sketched.any():
            check_balance(sum(content[0]["imbalance"] for content in digests))
        has_more = reader.sketched.copy()
        negatives = []
        for edges in reader.scan(reader.exact_edges):
            found = self.join_exact(edges)
            negatives.append(found.where(reader.sketched[found.dst]).reversed())
            vertices, counts = np.unique(edges.src[edges.counts > 0], return_counts=True)
            has_more[vertices[counts == DIGEST_EDGES]] = True
        self.join_neighbors()

        # The sums leave out an exact vertex's negative edges, but a sketched end still has them.
        self._negative_halves = Edges.concatenate(negatives)
        self._roots = self.components.roots()
        self._largest = np.bincount(self._roots).argmax()
        self._is_open = self._open(self._in_components_of(np.flatnonzero(has_more)))

    def labels_of(self, part: L0Arrays) -> tuple[Words, Words]:
        """The rows of a part whose component may have more edges, and each one's component."""
        numbers = locate(self.reader.key_index, part.keys)
        rows = np.flatnonzero(self._is_open[numbers])
        return rows.view(np.uint64), self.reader.key_index.keys[self._roots[numbers[rows]]]

    def finish(self, cuts: list[L0Arrays]) -> None:
        """Run the rounds, given the sum of each open component that is not zero."""
        holders = [locate(self.reader.key_index, part.keys) for part in cuts]

        def add_cuts(sums: CutSums, _sets: Integers) -> None:
            for part, numbers in zip(cuts, holders, strict=True):
                sums.add_sketches(part, numbers)
            sums.cancel_edges(self._negative_halves)

        unfinished = self._in_components_of(np.concatenate([self._negative_halves.src, *holders]))
        while (unfinished := self._open(unfinished)).any():
            unfinished = self.round(unfinished, add_cuts)

    def _in_components_of(self, vertices: Integers) -> Flags:
        is_chosen = np.zeros(len(self._roots), bool)
        is_chosen[self._roots[vertices]] = True
        return is_chosen[self._roots]

    def _open(self, vertices: Flags) -> Flags:
        """Those that have not been joined to the largest component."""
        roots = self.components.roots()
        return vertices & (roots != roots[self._largest])
