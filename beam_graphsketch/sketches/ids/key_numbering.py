"""Numbers keys in order of first appearance, for a log whose vertices are not yet known."""

import numpy as np

from beam_graphsketch.runtime.intrinsics import prefetch
from beam_graphsketch.runtime.jit import ONE, Integers, Word, Words, kernel

# How many keys ahead a slot is prefetched. It must arrive in time, and still be in the cache.
_PREFETCH_DISTANCE = 24
# A fuller table takes less memory, and more probes per key.
_MAX_LOAD = 0.7


class KeyNumbering:
    """A growing hash table from uniform keys to the numbers 0, 1, 2 and so on."""

    def __init__(self) -> None:
        # A slot has a key and its number plus 1, or two zeros. Collisions go to the next slot.
        self._slots = np.zeros((2, 2), np.uint64)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def nbytes(self) -> int:
        return self._slots.nbytes

    def numbers_of(self, keys: Words) -> Integers:
        """Returns the number of each key. A new key gets the next number."""
        if self._count + len(keys) > _MAX_LOAD * len(self._slots):
            self._grow(self._count + len(keys))
        numbers = np.empty(len(keys), np.int64)
        shift = np.uint64(65 - len(self._slots).bit_length())
        self._count = _find_or_add(self._slots, shift, self._count, keys, numbers)
        return numbers

    def _grow(self, count: int) -> None:
        # The empty slots all go to position 0.
        keys = np.empty(self._count + 1, np.uint64)
        keys[self._slots[:, 1].view(np.int64)] = self._slots[:, 0]
        self._slots = np.zeros((1 << int(count / _MAX_LOAD).bit_length(), 2), np.uint64)
        self._count = 0
        self.numbers_of(keys[1:])


@kernel
def _find_or_add(slots: Words, shift: Word, count: int, keys: Words, numbers: Integers) -> int:
    """Fills `numbers`, and returns the new count of keys."""
    mask = np.uint64(len(slots) - 1)
    for i in range(len(keys)):
        ahead = keys[min(i + _PREFETCH_DISTANCE, len(keys) - 1)]
        prefetch(slots, ahead >> shift << ONE)
        at = keys[i] >> shift
        while slots[at, 1] and slots[at, 0] != keys[i]:
            at = at + ONE & mask
        if not slots[at, 1]:
            count += 1
            slots[at, 0] = keys[i]
            slots[at, 1] = count
        numbers[i] = slots[at, 1] - ONE
    return count
