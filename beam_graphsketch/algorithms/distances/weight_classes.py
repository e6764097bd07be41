"""Several graphs on the same vertices as one: a *node* is a vertex in one class of the edges.

Spanners work on each class of weight by itself (Kapralov and Woodruff, Remark 14).
"""

import numpy as np

from beam_graphsketch.runtime.jit import Flags, Integers, Words
from beam_graphsketch.sketches.iblt.placement import uniform_hashes
from beam_graphsketch.sketches.ids.hashing import GOLDEN, keys_of_integers
from beam_graphsketch.sketches.ids.key_index import key_index_of, locate

CENTER_HASH = 1
"""The coins by which vertices become centers. They are the same in every class."""


class Nodes:
    """Numbered by rising coin, so of two nodes the lower is the likelier center."""

    def __init__(self, keys: Words, vertices: Integers, classes: Integers) -> None:
        """`keys` are those of all vertices. A pair of a vertex and a class may be listed twice."""
        self._classes = classes[:1] if (classes == classes[:1]).all() else np.unique(classes)
        self._size = len(keys)
        if len(self._classes) > 1:
            codes = np.unique(self._codes(vertices, classes))
        else:
            codes = np.flatnonzero(np.bincount(vertices))
        coins = uniform_hashes(keys[codes % max(1, self._size)], CENTER_HASH)
        order = np.argsort(coins)
        codes = codes[order]
        self._coins = coins[order]
        ranks = codes // max(1, self._size)
        self._peers = np.bincount(ranks)[ranks]
        self.classes = self._classes[ranks]

        # Either a table by code or, if that would be mostly empty, a directory of hashed codes.
        self._key_index = None
        if len(self._classes) * self._size <= 8 * len(codes):
            self._table = np.full(len(self._classes) * self._size + 1, -1)
            self._table[codes] = np.arange(len(codes))
        else:
            hashes = _hashed(codes)
            self._table = np.append(np.argsort(hashes), -1)
            self._key_index = key_index_of(np.sort(hashes))

    def __len__(self) -> int:
        return len(self._coins)

    def of(self, vertices: Integers, classes: Integers) -> Integers:
        """The node of each, or -1 if the vertex has no edge of that class."""
        codes = self._codes(vertices, classes)
        if self._key_index is not None:
            codes = locate(self._key_index, _hashed(codes))
        return self._table[codes]

    def sampled(self, exponent: float) -> Flags:
        """Each with odds n ** -exponent, where n counts the nodes of its class."""
        return np.less(self._coins, self._peers**-exponent)

    def _codes(self, vertices: Integers, classes: Integers) -> Integers:
        if len(self._classes) == 0:
            return np.full(len(vertices), -1)
        if len(self._classes) == 1:
            return np.where(classes == self._classes[0], vertices, -1)
        ranks = np.minimum(np.searchsorted(self._classes, classes), len(self._classes) - 1)
        return np.where(self._classes[ranks] == classes, ranks * self._size + vertices, -1)


def _hashed(codes: Integers) -> Words:
    return keys_of_integers(codes.view(np.uint64), GOLDEN)
