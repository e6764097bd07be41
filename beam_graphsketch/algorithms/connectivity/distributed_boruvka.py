"""Boruvka's search for a spanning forest, spread over workers so that none reads all the sketches.

It decodes the l0 sketches of one pass, and gives the same components as the search in `boruvka`.
One worker needs a few words per vertex, and the sums of the components that step 4 leaves.

A Beam graph has no loops, but one round is enough to make a graph small: once each vertex is joined
to k random neighbours, O(n/k) edges are left between components. Holm, King, Thorup, Zamir and
Zwick ("Random k-out subgraph leaves only O(n/k) inter-component edges", 2019) prove that for k of
order log n, and conjecture it from k = 2. Only the size of step 5 depends on it, not the answer.

1. first: Each fragment of the sketch sends a digest, a few edges per vertex, to one worker.
2. join: That worker joins the vertices along those edges, and sends each fragment the component
   labels of its vertices.
3. relabel: Each fragment sends its vertices on, keyed by component. It adds up those of a component
   first where that makes them smaller.
4. add up: The sketches of each component are added up. Its inner edges cancel, so most sums are
   zero and are dropped.
5. finish: One worker runs Boruvka's rounds on the sums that are left.

The largest component is never added up: its edges are found from their other ends. A sketch that
fits in a quarter of the memory budget goes to the one worker whole, and step 2 is the last.

With F fragments, the `completeness` of each key's messages adds up to 1 like this:

    join      from each fragment, the completeness that it arrived with
    relabel   1/2 for the fragment, and 1/2 for its labels
    add up    1/F from each fragment
    finish    1/2 divided among the F digests, and 1/2 among the keys of "add up"

A running streaming job keeps these messages in its state, so the names of the steps and the layout
of the payloads are a stored format. The payloads are:

    whole     (_Header, fragment)
    digest    (_Header, digest)
    labels    (_Header, the rows of a fragment that are sent on, the component of each)
    sums      (_Header, a fragment of sums by component)
    to "add up", without a header: (sums by component, single vertices, the component of each)
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import Any, Literal, TypedDict

import numpy as np

from beam_graphsketch.algorithms.connectivity.boruvka import ForestSearch, check_balance, imbalance
from beam_graphsketch.algorithms.connectivity.components import components_of
from beam_graphsketch.algorithms.framework.messages import (
    ANSWER,
    FIRST,
    DecodeStep,
    Message,
    Rereadable,
    with_completeness,
)
from beam_graphsketch.graphs.results.types import Components, Subgraph
from beam_graphsketch.parameters import FRAGMENT_BYTES, Negative
from beam_graphsketch.runtime.jit import Flags, Integers, Words
from beam_graphsketch.runtime.memory import return_freed
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.ids.key_index import locate
from beam_graphsketch.sketches.l0.arrays import L0Arrays
from beam_graphsketch.sketches.l0.contraction import DIGEST_EDGES, contracted, digest
from beam_graphsketch.sketches.l0.cut_sampling import CutSums
from beam_graphsketch.sketches.l0.reader import L0Reader
from beam_graphsketch.sketches.l0.sketch import EXACT_EDGES_PER_COLUMN, L0Sketches

UNLIMITED = sys.maxsize
"""A memory budget under which every sketch is decoded whole, so the later steps are left out."""
# The keys of the step "add up". More spread its work wider, but each fragment sends to all of them.
_ADD_UP_KEYS = 32
_HALF = Fraction(1, 2)


class _Header(TypedDict, total=False):
    """The first item of a payload. It travels as JSON."""

    kind: Literal["whole", "digest", "labels", "sums"]
    box: int
    """The fragment's key in the step "relabel"."""
    bytes: int
    """The fragment's encoded size."""
    imbalance: int
    """Of a digest: its fragment's term in the check that every edge has both its ends."""
    pieces: int
    """Of labels: the number of fragments that take part."""


@dataclass(frozen=True)
class ForestDecoder:
    """A `Decoder` for l0 sketches. `answer` turns the finished search into the result."""

    answer: Callable[[ForestSearch], Components | Subgraph]
    negative: Negative
    memory_budget: int

    @property
    def _search_arguments(self) -> tuple[Negative, int, bool]:
        """The arguments of `ForestSearch` after its reader."""
        return self.negative, self.memory_budget, self.answer is not components_of

    @property
    def steps(self) -> list[DecodeStep]:
        if self.memory_budget == UNLIMITED:
            return [
                DecodeStep(FIRST, self._send_whole_or_digest, ("join",)),
                DecodeStep("join", self._join, (ANSWER,)),
            ]
        return [
            DecodeStep(FIRST, self._send_whole_or_digest, ("join", "relabel")),
            DecodeStep("join", self._join, ("relabel", "finish", ANSWER)),
            DecodeStep("relabel", _relabel, ("add up",)),
            DecodeStep("add up", _add_up, ("finish",)),
            DecodeStep("finish", self._finish, (ANSWER,)),
        ]

    def _send_whole_or_digest(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Step 1. A fragment goes whole if it fits in its part of a quarter of the budget."""
        for message in messages:
            completeness = message.completeness
            if not message.payload:
                yield Message("join", 0, completeness)
                continue
            (fragment,) = message.payload
            key = _relabel_key(fragment)
            header = _Header(kind="whole", box=key, bytes=fragment.encoded_size())
            if 4 * fragment.nbytes <= completeness * self.memory_budget:
                yield Message("join", 0, completeness, (header, fragment))
            else:
                yield Message("join", 0, completeness, _digest_payload(header, fragment))
                yield Message("relabel", key, _HALF, (_Header(kind="whole"), fragment))

    def _join(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Step 2. If every fragment came whole, this runs the entire search."""
        wholes: list[tuple[_Header, L0Sketches]] = []
        digest_count = 0
        for payload in _payloads(messages):
            header = payload[0]
            if header["kind"] == "whole":
                wholes.append((header, payload[1]))
            else:
                digest_count += 1
        if not digest_count:
            # Sorted, so that the result does not depend on the order of the shuffle.
            wholes.sort(key=lambda whole: whole[0]["box"])
            headers = [header for header, _ in wholes]
            fragments = [fragment for _, fragment in wholes]
            wholes.clear()
            yield self._answer_message(self._search_whole(fragments), headers)
            return

        # The fragments that came whole now take the same path as the others.
        wholes = [(header, fragment) for header, fragment in wholes if fragment.nbytes]
        for header, fragment in wholes:
            yield Message("relabel", header["box"], _HALF, (header, fragment))
        new_digests = [_digest_payload(header, fragment) for header, fragment in wholes]
        digests = Rereadable(lambda: chain(_payloads_of_kind(messages, "digest"), new_digests))
        search = _DigestSearch(digests, *self._search_arguments)
        fragment_count = digest_count + len(wholes)
        for payload in digests:
            header, sketch = payload
            rows, labels = search.labels_of(sketch.concatenated())
            labels_header = _Header(kind="labels", pieces=fragment_count)
            yield Message("relabel", header["box"], _HALF, (labels_header, rows, labels))
            yield Message("finish", 0, _HALF / fragment_count, payload)

    def _search_whole(self, fragments: list[L0Sketches]) -> ForestSearch:
        """Runs the entire search, and empties the list to make room for the result."""
        nbytes = sum(fragment.nbytes for fragment in fragments)
        return_freed(nbytes)
        search = ForestSearch(L0Reader(fragments), *self._search_arguments).run()
        fragments.clear()
        return_freed(nbytes)
        return search

    def _finish(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Step 5. It joins the digests again, which is cheaper than to send step 2's search."""
        digests = Rereadable(lambda: _payloads_of_kind(messages, "digest"))
        search = _DigestSearch(digests, *self._search_arguments)
        search.finish([sums.concatenated() for _, sums in _payloads_of_kind(messages, "sums")])
        yield self._answer_message(search, (payload[0] for payload in digests))

    def _answer_message(self, search: ForestSearch, headers: Iterable[_Header]) -> Message:
        result = self.answer(search)
        result.summary["sketch_bytes"] = sum(header["bytes"] for header in headers)
        return Message(ANSWER, 0, Fraction(1), (result,))


def _relabel(messages: Iterable[Message]) -> Iterator[Message]:
    """Step 3. It receives one fragment and its labels, and sends to every key of "add up"."""
    payloads = {message.payload[0]["kind"]: message.payload for message in messages}
    header, rows, labels = payloads["labels"]
    completeness = Fraction(1, header["pieces"])
    if len(rows) == 0:
        for key in range(_ADD_UP_KEYS):
            yield Message("add up", key, completeness)
        return
    _, fragment = payloads["whole"]
    vertices = fragment.concatenated().take(rows.view(np.int64))
    config = fragment.config

    # A sum is a sketch, which is larger than a short list of exact edges. So a component's vertices
    # are added up here only if one of them is sketched, or if together they have many edges.
    _, components = np.unique(labels, return_inverse=True)
    limit = EXACT_EDGES_PER_COLUMN * config.columns
    sizes = np.where(vertices.sketched, limit + 1, 0) + vertices.degrees
    is_large = np.bincount(components, sizes)[components] > limit
    for key in range(_ADD_UP_KEYS):
        has_key = labels % np.uint64(_ADD_UP_KEYS) == key
        large = np.flatnonzero(has_key & is_large)
        small = np.flatnonzero(has_key & ~is_large)
        payload: tuple[Any, ...] = ()
        if has_key.any():
            sums = fragment.with_arrays(contracted(vertices.take(large), labels[large], config))
            payload = (sums, fragment.with_arrays(vertices.take(small)), labels[small])
        yield Message("add up", key, completeness, payload)


def _add_up(messages: Iterable[Message]) -> Iterator[Message]:
    """Step 4. It adds up the components of one key, and sends on the sums that are not zero."""
    total = None
    pruned_bytes = 0
    for sums, vertices, labels in _payloads(messages):
        total = (total or sums.empty_like()).merge(sums)
        total.merge(sums.with_arrays(contracted(vertices.concatenated(), labels, sums.config)))
        # Pruning only after the size has doubled keeps that work in proportion to the input.
        if total.nbytes > 2 * pruned_bytes + FRAGMENT_BYTES:
            total = _without_zero_sums(total)
            pruned_bytes = total.nbytes
    fragments = _without_zero_sums(total).fragments(FRAGMENT_BYTES) if total else []
    payloads: list[tuple[Any, ...]] = [(_Header(kind="sums"), fragment) for fragment in fragments]
    # Without any sums, one empty message still carries this key's completeness.
    for completeness, payload in with_completeness(payloads or [()], _HALF / _ADD_UP_KEYS):
        yield Message("finish", 0, completeness, payload)


def _without_zero_sums(sums: L0Sketches) -> L0Sketches:
    arrays = sums.concatenated()
    return sums.with_arrays(arrays.take(np.flatnonzero(arrays.heights)))


def _relabel_key(fragment: L0Sketches) -> int:
    """Returns the key of the first vertex, which is unique because fragments share no vertex."""
    _, ids = fragment.flushed_arrays()
    return int(ids.keys[:1].view(np.int64)[0]) if len(ids.keys) else 0


def _digest_payload(header: _Header, fragment: L0Sketches) -> tuple[_Header, L0Sketches]:
    arrays = fragment.concatenated()
    _, ids = fragment.flushed_arrays()
    digest_header = header | _Header(kind="digest", imbalance=imbalance(arrays))
    return digest_header, fragment.with_arrays(digest(arrays, fragment.config), ids)


def _payloads(messages: Iterable[Message]) -> Iterator[Sequence[Any]]:
    return (message.payload for message in messages if message.payload)


def _payloads_of_kind(messages: Iterable[Message], kind: str) -> Iterator[Sequence[Any]]:
    """Reads only the header of each payload, since an item is decoded each time it is read."""
    return (payload for payload in _payloads(messages) if payload[0]["kind"] == kind)


class _DigestSearch(ForestSearch):
    """A search that starts by joining along the edges of the digests, in whatever order.

    A component is *open* if it may have edges that the digests do not show, and is not the largest.
    """

    def __init__(
        self, digests: Iterable[Any], negative: Negative, memory_budget: int, keeps_forest: bool
    ) -> None:
        reader = L0Reader(Rereadable(lambda: (sketch for _, sketch in digests)))
        super().__init__(reader, negative, memory_budget, keeps_forest)
        if not reader.sketched.any():
            check_balance(sum(payload[0]["imbalance"] for payload in digests))
        may_have_more_edges = reader.sketched.copy()
        negatives = []
        for edges in reader.scan(reader.exact_edges):
            found = self.join_exact(edges)
            negatives.append(found.where(reader.sketched[found.dst]).reversed())
            vertices, counts = np.unique(edges.src[edges.counts > 0], return_counts=True)
            may_have_more_edges[vertices[counts == DIGEST_EDGES]] = True
        self.join_neighbors()

        # The sums leave out an exact vertex's negative edges, but a sketched end still has them.
        self._negatives_to_cancel = Edges.concatenate(negatives)
        self._roots = self.components.roots()
        self._largest = np.bincount(self._roots).argmax()
        self._is_open = self._outside_largest(
            self._in_components_of(np.flatnonzero(may_have_more_edges))
        )

    def labels_of(self, arrays: L0Arrays) -> tuple[Words, Words]:
        """Returns the rows of `arrays` that are in open components, and each one's component."""
        numbers = locate(self.reader.key_index, arrays.keys)
        rows = np.flatnonzero(self._is_open[numbers])
        return rows.view(np.uint64), self.reader.key_index.keys[self._roots[numbers[rows]]]

    def finish(self, cuts: list[L0Arrays]) -> None:
        """Runs Boruvka's rounds, given the sum of each open component that is not zero."""
        representatives = [locate(self.reader.key_index, arrays.keys) for arrays in cuts]

        def add_cuts(sums: CutSums, _sets: Integers) -> None:
            for arrays, numbers in zip(cuts, representatives, strict=True):
                sums.add_sketches(arrays, numbers)
            sums.cancel_edges(self._negatives_to_cancel)

        with_edges_left = np.concatenate([self._negatives_to_cancel.src, *representatives])
        unfinished = self._outside_largest(self._in_components_of(with_edges_left))
        while unfinished.any():
            unfinished = self._outside_largest(self.round(unfinished, add_cuts))

    def _in_components_of(self, vertices: Integers) -> Flags:
        """Marks every vertex that the digests put in one component with any of `vertices`."""
        is_chosen = np.zeros(len(self._roots), bool)
        is_chosen[self._roots[vertices]] = True
        return is_chosen[self._roots]

    def _outside_largest(self, vertices: Flags) -> Flags:
        """Unmarks the vertices that have been joined to the largest component."""
        roots = self.components.roots()
        return vertices & (roots != roots[self._largest])
