"""Treats the weight classes of a graph as one graph, with a *node* per vertex and class.

A spanner is built for each weight class separately (Kapralov and Woodruff, Remark 14). Nodes of
different classes are never adjacent, so one run of an algorithm on the nodes handles all classes.
"""

import numpy as np

from beam_graphsketch.algorithms.framework.edge_chunks import narrowed
from beam_graphsketch.runtime.jit import Flags, Integers, Words
from beam_graphsketch.sketches.iblt.placement import uniform_hashes
from beam_graphsketch.sketches.ids.hashing import GOLDEN, keys_of_integers
from beam_graphsketch.sketches.ids.key_index import key_index_of, locate

CENTER_HASH = 1
"""The index of the hash that samples the cluster centers. It is the same in every class."""

# Nodes are looked up in a plain array while it needs at most this many slots per node. That is
# faster than a `KeyIndex`, but with many classes the array would be mostly empty.
_MOST_SLOTS_PER_NODE = 8


class Nodes:
    """Numbers the pairs of a vertex and a weight class in which it has an edge.

    Each vertex has a uniform hash, and is a center if that is below the sampling rate. Nodes are
    numbered by rising hash, so a *lower* node stays a center at lower sampling rates.

    Args:
        keys: The keys of all vertices of the graph.
        vertices: The vertex of each node. A node may be listed several times.
        classes: The weight class of each node.
    """

    def __init__(self, keys: Words, vertices: Integers, classes: Integers) -> None:
        has_one_class = (classes == classes[:1]).all()
        self._distinct_classes = classes[:1] if has_one_class else np.unique(classes)
        self._vertex_count = len(keys)
        if len(self._distinct_classes) > 1:
            codes = np.unique(self._codes(vertices, classes))
        else:
            codes = np.flatnonzero(np.bincount(vertices))
        center_hashes = uniform_hashes(keys[codes % max(1, self._vertex_count)], CENTER_HASH)
        order = np.argsort(center_hashes)
        codes = codes[order]
        self._center_hashes = center_hashes[order]
        # Nodes are sent to every worker of a later pass, so their arrays are narrow.
        self._class_ranks = narrowed(codes // max(1, self._vertex_count))

        # Either way `_numbers` ends in an extra -1, which the index -1 of a missing node selects.
        self._key_index = None
        slots = len(self._distinct_classes) * self._vertex_count
        if slots <= _MOST_SLOTS_PER_NODE * len(codes):
            numbers = np.full(slots + 1, -1)
            numbers[codes] = np.arange(len(codes))
        else:
            code_keys = _keys_of_codes(codes)
            numbers = np.append(np.argsort(code_keys), -1)
            self._key_index = key_index_of(np.sort(code_keys))
        self._numbers = narrowed(numbers)

    def __len__(self) -> int:
        return len(self._center_hashes)

    @property
    def classes(self) -> Integers:
        """The weight class of each node, by its number."""
        return self._distinct_classes[self._class_ranks]

    def of(self, vertices: Integers, classes: Integers) -> Integers:
        """Returns the node of each vertex and class, or -1 if the vertex has no edge in it."""
        slots = self._codes(vertices, classes)
        if self._key_index is not None:
            slots = locate(self._key_index, _keys_of_codes(slots))
        return self._numbers.take(slots).astype(np.int64)

    def sampled(self, exponent: float) -> Flags:
        """Marks each node with probability n ** -exponent, where its class has n nodes."""
        rates = np.bincount(self._class_ranks) ** -float(exponent)
        return np.less(self._center_hashes, rates[self._class_ranks])

    def _codes(self, vertices: Integers, classes: Integers) -> Integers:
        """Returns rank of class * number of vertices + vertex, or -1 for an unknown class."""
        known = self._distinct_classes
        if len(known) == 0:
            return np.full(len(vertices), -1)
        if len(known) == 1:
            return np.where(classes == known[0], vertices, -1)
        ranks = np.minimum(np.searchsorted(known, classes), len(known) - 1)
        return np.where(known[ranks] == classes, ranks * self._vertex_count + vertices, -1)


def _keys_of_codes(codes: Integers) -> Words:
    return keys_of_integers(codes.view(np.uint64), GOLDEN)
