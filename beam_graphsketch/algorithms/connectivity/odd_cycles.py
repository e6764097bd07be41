"""Finds, in each component that has one, a present edge whose ends are on the same side.

Guarantee: a component is called odd only if such an edge was recovered, and bipartite only if a
64-bit sum of hashes shows that it has none. Otherwise a `DecodeError` is raised.

An edge adds its hash to both its ends. So in the difference of the two sides' sums, only the edges
within a side are left. A negative edge leaves its hash there too, which is why the edge itself has
to be recovered. Each layer holds about half as many as the next, so the highest has few.
"""

from typing import Any

import numpy as np

from beam_graphsketch.algorithms.framework.iblt_decoder import IbltDecoder
from beam_graphsketch.algorithms.framework.stages import PassContext
from beam_graphsketch.errors import DecodeError
from beam_graphsketch.runtime.jit import ZERO, Flags, Integers, Word
from beam_graphsketch.sketches import one_sparse
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.edges import Edges
from beam_graphsketch.sketches.iblt import peeling
from beam_graphsketch.sketches.iblt.signless import peel_signless
from beam_graphsketch.sketches.ids.hashing import GOLDEN, integers_of_keys
from beam_graphsketch.sketches.ids.key_index import locate

# Each candidate for the hash of a single edge costs a look-up per vertex of its component.
_MOST_HASHES = 2**10


def odd_components(
    context: PassContext[Any], decoder: IbltDecoder, roots: Integers, sides: Flags, is_odd: Flags
) -> Flags:
    """Flags the vertices of each component that has an odd cycle.

    Args:
        recovery: It has given every edge between the components that `roots` names.
        sides: A colouring of a spanning tree of each component.
        is_odd: The vertices for which an odd cycle is known already.
    """
    search = _Search(context, decoder, roots, sides, is_odd.copy())
    search.note(decoder.listed())
    undecided = [root for layer in decoder.sketched_layers for root in search.read_layer(layer)]
    if not search.is_odd[undecided].all():
        for layer in decoder.sketched_layers:
            search.note(context.check_negatives(decoder.peeled_alone(layer)[0]))
    for root in undecided:
        if not search.is_odd[root]:
            raise DecodeError(
                f"the component of {context.vertices.ids[root].as_py()!r} has an odd cycle or a"
                " negative edge, and the sketch cannot tell which. One made with --for bipartite"
                " (in Python, k=1) by this release can, unless many edges are negative"
            )
    return search.is_odd[roots]


class _Search:
    def __init__(
        self,
        context: PassContext[Any],
        decoder: IbltDecoder,
        roots: Integers,
        sides: Flags,
        is_odd: Flags,
    ) -> None:
        self._findings = context
        self._decoder = decoder
        self._roots = roots
        self._signs = np.where(sides, 1, -1)
        self._known = decoder.known_in_tables()
        self._known_layers = decoder.layers_of(self._known)
        self._fingerprints = decoder.field("fingerprints")
        self._capacities = decoder.field("capacities")
        self._signless_tables = decoder.field("signless_tables")
        self.is_odd = is_odd
        """It is up to date at the roots only."""

    def note(self, present: Edges) -> None:
        self.is_odd[self._roots[present.src[self._is_within_side(present)]]] = True

    def read_layer(self, layer: int) -> list[int]:
        """Notes the layer's edges within a side. Returns the roots where they could not be read."""
        rows = self._decoder.tables_in(layer)
        owners = self._decoder.table_owners[rows]
        known = self._known.where(self._known_layers == layer)
        known = known._replace(counts=known.counts * self._signs[known.dst])
        differences = np.zeros(len(self._roots), np.uint64)
        signs = self._signs[owners].view(np.uint64)
        np.add.at(differences, self._roots[owners], signs * self._fingerprints[rows])
        np.subtract.at(differences, self._roots[known.dst], self._hash_terms(known))

        undecided = []
        for root in np.flatnonzero((differences != 0) & ~self.is_odd).tolist():
            own_rows = rows[self._roots[owners] == root]
            own_known = known.where(self._roots[known.dst] == root)
            edges = self._peeled(own_rows, own_known)
            if not self._explains(edges, root, differences[root]):
                edges = self._single_edge(own_rows, own_known, root, differences[root])
            if self._explains(edges, root, differences[root]):
                self.note(self._findings.check_negatives(edges))
            else:
                undecided.append(root)
        return undecided

    def _peeled(self, rows: Integers, known: Edges) -> Edges:
        """The edges in the difference of the two sides' signless tables."""
        size = self._decoder.config.signless_cells
        if size == 0:
            return Edges.concatenate([])
        words = self._decoder.words
        sums = np.zeros((2, size * words), np.uint64)
        targets = (self._signs[self._decoder.table_owners[rows]] < 0).astype(np.int64)
        peeling.add_tables(sums, targets, self._signless_tables, rows, words)
        one_sparse.add_cells(sums[0], one_sparse.negated(sums[1], words), words)
        found = peel_signless(sums[0], size, known, self._findings.vertices.key_index)
        edges = Edges.of_rows(found)
        return edges._replace(counts=edges.counts * self._signs[edges.src] // 2)

    def _single_edge(self, rows: Integers, known: Edges, root: int, difference: Word) -> Edges:
        """The one edge of weight 1 whose copies make this difference, if there is one.

        It serves sketches without signless tables. The sums of capacities give its multiplicity.
        The hash of an edge can then be undone, which leaves one possible head for each tail.
        """
        signs = self._signs[self._decoder.table_owners[rows]]
        twice = signs @ self._capacities[rows] - known.counts @ weights_of(known.payloads)
        factor = round(twice) if abs(twice) < 2**53 else 0
        # The powers of two in the factor have shifted as many bits out of the hash.
        lost = factor & -factor
        if not 2 <= lost <= _MOST_HASHES:
            return Edges.concatenate([])
        modulus = 2**64 // lost
        low_bits = int(difference) // lost * pow(factor // lost, -1, modulus) % modulus
        hashes = np.array(range(low_bits, 2**64, modulus), np.uint64)
        key_index = self._findings.vertices.key_index
        members = np.flatnonzero(self._roots == root)
        for combined in integers_of_keys(hashes, ZERO):
            heads = locate(key_index, combined - key_index.keys[members] * GOLDEN)
            tails = members[heads > members]
            if len(tails):
                counts = factor // 2 * self._signs[tails]
                return Edges(tails, heads[heads > members], counts, np.zeros(len(tails), np.uint64))
        return Edges.concatenate([])

    def _explains(self, edges: Edges, root: int, difference: Word) -> bool:
        """Whether the edges lie within the sides of this component, and make up the difference.

        Signless tables cannot be trusted by themselves: they lack what format version 1 stored.
        """
        if not (self._is_within_side(edges) & (self._roots[edges.src] == root)).all():
            return False
        signed = edges._replace(counts=2 * edges.counts * self._signs[edges.src])
        return bool(self._hash_terms(signed).sum() == difference)

    def _is_within_side(self, edges: Edges) -> Flags:
        is_inside = self._roots[edges.src] == self._roots[edges.dst]
        return np.logical_and(is_inside, self._signs[edges.src] == self._signs[edges.dst])

    def _hash_terms(self, edges: Edges) -> np.ndarray:
        return edges.counts.view(np.uint64) * self._findings.vertices.hashes_of(edges)
