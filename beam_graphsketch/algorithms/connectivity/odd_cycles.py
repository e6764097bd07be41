"""Decides which components of a sketched graph have an odd cycle.

Guarantee: a component is reported as odd only if an edge that closes an odd cycle was recovered,
and as bipartite only if a 64-bit sum of hashes shows that it has no such edge. Otherwise a
`DecodeError` is raised.

A spanning tree divides a component into two sides, and there is an odd cycle exactly if some edge
has both ends on the same side. Each IBLT comes with a *fingerprint*, the sum of the hashes of its
edges, to which an edge adds the same amount at both ends. If the fingerprints of one side are
subtracted from those of the other, the edges between the sides cancel, and each edge within a side
is left twice.

A difference other than zero is not yet a proof, since a negative edge leaves its hash there too. So
the edge itself is recovered, from the signless IBLTs (`sketches/iblt/signless.py`). Each layer
holds about half as many edges as the one below it, so the highest layer that has such edges has few
enough of them to peel.
"""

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
    context: PassContext[object], decoder: IbltDecoder, roots: Integers, sides: Flags, is_odd: Flags
) -> Flags:
    """Flags the vertices of each component that has an odd cycle.

    Args:
        context: The context of the stage that is being decoded.
        decoder: A decoder that has already recovered a spanning tree of each component.
        roots: For each vertex, the vertex that represents its component.
        sides: A 2-colouring of those spanning trees.
        is_odd: Flags the vertices of the components in which an odd cycle is already known.

    Raises:
        DecodeError: If a component's fingerprints differ, but no edge explains why.
    """
    search = _OddEdgeSearch(context, decoder, roots, sides, is_odd.copy())
    search.mark_odd(decoder.listed())
    undecided = []
    for layer in decoder.sketched_layers:
        undecided += search.read_layer(layer)
    if not search.is_odd[undecided].all():
        # As a last resort, look for such an edge in the IBLTs of single vertices.
        for layer in decoder.sketched_layers:
            edges, _ = decoder.peel_singletons(layer)
            search.mark_odd(context.check_negatives(edges))
    for root in undecided:
        if not search.is_odd[root]:
            raise DecodeError(
                f"the component of {context.vertices.shown(root)} has an odd cycle or a"
                " negative edge, and the sketch cannot tell which. One made with --for bipartite"
                " (in Python, k=1) by this release can, unless many edges are negative"
            )
    return search.is_odd[roots]


class _OddEdgeSearch:
    """Searches the layers for edges whose ends are on the same side of a component."""

    def __init__(
        self,
        context: PassContext[object],
        decoder: IbltDecoder,
        roots: Integers,
        sides: Flags,
        is_odd: Flags,
    ) -> None:
        self._context = context
        self._decoder = decoder
        self._roots = roots
        self._signs = np.where(sides, 1, -1)
        self._known = decoder.known_in_iblts()
        self._known_layers = decoder.layers_of(self._known)
        self._fingerprints = decoder.field("fingerprints")
        self._capacities = decoder.field("capacities")
        self._signless_iblts = decoder.field("signless_iblts")
        self.is_odd = is_odd
        """Whether a component is known to have an odd cycle. Only the roots are kept up to date."""

    def mark_odd(self, present: Edges) -> None:
        """Marks each component in which one of these non-negative edges lies within a side."""
        ends = present.src[self._is_within_side(present)]
        self.is_odd[self._roots[ends]] = True

    def read_layer(self, layer: int) -> list[int]:
        """Marks the components in which this layer has an edge within a side.

        Returns:
            The roots of the components whose fingerprints differ for an unknown reason.
        """
        rows = self._decoder.iblts_in(layer)
        owners = self._decoder.iblt_owners[rows]
        known = self._known.where(self._known_layers == layer)
        known = known._replace(counts=known.counts * self._signs[known.dst])
        # At each root: the fingerprints of one side minus those of the other, without known edges.
        differences = np.zeros(len(self._roots), np.uint64)
        signs = self._signs[owners].view(np.uint64)
        np.add.at(differences, self._roots[owners], signs * self._fingerprints[rows])
        np.subtract.at(differences, self._roots[known.dst], self._hash_terms(known))

        undecided = []
        for root in np.flatnonzero((differences != 0) & ~self.is_odd).tolist():
            own_rows = rows[self._roots[owners] == root]
            own_known = known.where(self._roots[known.dst] == root)
            edges = self._peel_signless(own_rows, own_known)
            if not self._explains(edges, root, differences[root]):
                edges = self._single_edge(own_rows, own_known, root, differences[root])
            if self._explains(edges, root, differences[root]):
                self.mark_odd(self._context.check_negatives(edges))
            else:
                undecided.append(root)
        return undecided

    def _peel_signless(self, rows: Integers, known: Edges) -> Edges:
        """Returns the edges that peeling finds in the difference of two sides' signless IBLTs."""
        size = self._decoder.config.signless_cells
        if size == 0:
            return Edges.concatenate([])
        words = self._decoder.words
        sums = np.zeros((2, size * words), np.uint64)
        targets = (self._signs[self._decoder.iblt_owners[rows]] < 0).astype(np.int64)
        peeling.add_iblts(sums, targets, self._signless_iblts, rows, words)
        one_sparse.add_cells(sums[0], one_sparse.negated(sums[1], words), words)
        found = peel_signless(sums[0], size, known, self._context.vertices.key_index)
        edges = Edges.of_rows(found)
        # An edge within a side appears twice, with the sign of that side.
        return edges._replace(counts=edges.counts * self._signs[edges.src] // 2)

    def _single_edge(self, rows: Integers, known: Edges, root: int, difference: Word) -> Edges:
        """The one edge of weight 1 whose copies make this difference, if there is one.

        It serves sketches without signless IBLTs. The sums of capacities give its multiplicity.
        The hash of an edge can then be undone, which leaves one possible head for each tail.
        """
        signs = self._signs[self._decoder.iblt_owners[rows]]
        twice = signs @ self._capacities[rows] - known.counts @ weights_of(known.payloads)
        factor = round(twice) if abs(twice) < 2**53 else 0
        # The powers of two in the factor have shifted as many bits out of the hash.
        lost = factor & -factor
        if not 2 <= lost <= _MOST_HASHES:
            return Edges.concatenate([])
        modulus = 2**64 // lost
        low_bits = int(difference) // lost * pow(factor // lost, -1, modulus) % modulus
        hashes = np.array(range(low_bits, 2**64, modulus), np.uint64)
        key_index = self._context.vertices.key_index
        members = np.flatnonzero(self._roots == root)
        for combined in integers_of_keys(hashes, ZERO):
            heads = locate(key_index, combined - key_index.keys[members] * GOLDEN)
            tails = members[heads > members]
            if len(tails):
                counts = factor // 2 * self._signs[tails]
                return Edges(tails, heads[heads > members], counts, np.zeros(len(tails), np.uint64))
        return Edges.concatenate([])

    def _explains(self, edges: Edges, root: int, difference: Word) -> bool:
        """Tells whether the edges lie within this component's sides, and sum to the difference.

        Signless IBLTs need this confirmation, because they lack the updates of any sketch that was
        stored in format version 1.
        """
        if not (self._is_within_side(edges) & (self._roots[edges.src] == root)).all():
            return False
        signed = edges._replace(counts=2 * edges.counts * self._signs[edges.src])
        return bool(self._hash_terms(signed).sum() == difference)

    def _is_within_side(self, edges: Edges) -> Flags:
        is_inside = self._roots[edges.src] == self._roots[edges.dst]
        return np.logical_and(is_inside, self._signs[edges.src] == self._signs[edges.dst])

    def _hash_terms(self, edges: Edges) -> np.ndarray:
        """Returns what each edge adds to a fingerprint: its multiplicity times its hash."""
        return edges.counts.view(np.uint64) * self._context.vertices.hashes_of(edges)
