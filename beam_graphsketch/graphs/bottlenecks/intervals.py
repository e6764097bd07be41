"""Linear sums of signed floats, each with an interval that is certain to hold its true value.

An insertion and its deletion need not cancel in floating point, and what they leave can exceed a
light edge. So each value is kept as four sums: of its small integer terms, which is exact; of its
other terms; of the absolute values of those; and of their number. In any order of addition, the
error is at most that number times the absolute sum times 2**-53.

Source: Higham, "Accuracy and Stability of Numerical Algorithms", section 4.2.
"""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.runtime.jit import Flags, Floats, Integers, kernel

WIDTH = 4
"""The number of sums per value. The next four constants are their columns."""
EXACT_SUM = 0
INEXACT_SUM = 1
ABSOLUTE_SUM = 2
INEXACT_COUNT = 3
# Integer terms below this add up exactly until one value has had 2**33 of them.
_LARGEST_EXACT = 2.0**20
# Twice the unit roundoff also covers the rounding of multiplicity times weight.
_ROUNDOFF = 2.0**-52
# A value counts as measured if rounding moves it by no more than this fraction, which is below the
# least error that a sparsifier can be asked for.
_PRECISION = 1e-4


class Intervals(NamedTuple):
    """Bounds on values that cannot be negative."""

    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, sums: Floats) -> "Intervals":
        """Reads the sums of `terms_of`. A negative or overflowed sum gives [0, infinity]."""
        exact, inexact, absolute, count = sums.reshape(-1, WIDTH).T
        with np.errstate(over="ignore", invalid="ignore"):
            error = _ROUNDOFF * count * absolute
            lower = exact + inexact - error
            upper = exact + inexact + error
        is_bounded = np.isfinite(upper) & (upper >= 0)
        return cls(np.where(is_bounded, np.fmax(lower, 0), 0), np.where(is_bounded, upper, np.inf))

    def where(self, rows: Flags | Integers | slice) -> "Intervals":
        return Intervals(self.lower[rows], self.upper[rows])

    def is_precise(self) -> Flags:
        """Marks the intervals that are narrow enough to count as measurements."""
        return self.lower >= (1 - _PRECISION) * self.upper

    def errors_of(self, values: Floats) -> Floats:
        """Returns the least relative error of each value: infinite if it misses a true zero."""
        nearest = np.clip(values, self.lower, self.upper)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return np.where(values == nearest, 0, np.abs(values / nearest - 1))


def terms_of(places: Integers, values: Floats, count: int) -> tuple[Integers, Floats]:
    """Returns what a batch of terms adds to the sums of `count` values.

    Term i adds `values[i]` to the value `places[i]`. The result is distinct indices into the flat
    array of `WIDTH * count` sums, and the amount to add at each.
    """
    if count > len(places):
        used, places = np.unique(places, return_inverse=True)
    else:
        used = np.arange(count)
    sums = np.zeros((len(used), WIDTH))
    values = np.array(values, np.float64)
    _add_terms(sums, places, values, is_exact(values))
    rows, columns = np.nonzero(sums)
    return WIDTH * used[rows] + columns, sums[rows, columns]


def is_exact(values: Floats) -> Flags:
    """Marks the terms that are small integers, and so belong in the exact sum."""
    return (np.abs(values) < _LARGEST_EXACT) & (values == np.floor(values))


@kernel
def _add_terms(sums: Floats, indices: Integers, values: Floats, exact: Flags) -> None:
    for i in range(len(indices)):
        if exact[i]:
            sums[indices[i], EXACT_SUM] += values[i]
        else:
            sums[indices[i], INEXACT_SUM] += values[i]
            sums[indices[i], ABSOLUTE_SUM] += abs(values[i])
            sums[indices[i], INEXACT_COUNT] += 1
