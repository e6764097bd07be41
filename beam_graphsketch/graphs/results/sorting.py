"""A radix sort, which orders the rows of a large result several times faster than NumPy does."""

import numpy as np

from beam_graphsketch.runtime.jit import Integers, kernel

# The counters of a digit, and the cache lines that are being written, fit into the fastest caches.
_MOST_DIGIT_BITS = 11


def sorted_by_bits(values: Integers, start: int, stop: int) -> Integers:
    """Returns the values, sorted stably by bits `start` to `stop`. The input is overwritten."""
    digits = -((start - stop) // _MOST_DIGIT_BITS)
    spare = np.empty_like(values)
    for digit in range(digits):
        low = start + (stop - start) * digit // digits
        high = start + (stop - start) * (digit + 1) // digits
        _sort_by_digit(values, low, np.zeros(2 ** (high - low), np.int64), spare)
        values, spare = spare, values
    return values


@kernel
def _sort_by_digit(values: Integers, shift: int, cursors: Integers, result: Integers) -> None:
    """Does a counting sort. `cursors` has a zero for each value of the digit."""
    mask = len(cursors) - 1
    for value in values:
        cursors[np.uint64(value >> shift & mask)] += 1
    total = 0
    for digit in range(len(cursors)):
        count = cursors[digit]
        cursors[digit] = total
        total += count
    for value in values:
        slot = np.uint64(value >> shift & mask)
        result[np.uint64(cursors[slot])] = value
        cursors[slot] += 1
