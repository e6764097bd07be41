"""Linear sums of signed floats, each with an interval that is certain to hold its true value.

An insertion and its deletion need not cancel in floating point, and what they leave can exceed a
light edge. So a value is kept as four sums: of its small whole terms, which is exact; of its other
terms; of their absolute values, called the turnover; and of their number. In any order of adding,
the error is at most number * turnover * 2**-53 (Higham, "Accuracy and Stability of Numerical
Algorithms", section 4.2).
"""

from typing import NamedTuple

import numpy as np

from beam_graphsketch.runtime.jit import Flags, Floats, Integers, kernel

WIDTH = 4
"""The number of sums for each value."""
# Whole terms below this add up exactly until one value has had 2**33 of them.
_LARGEST_EXACT = 2.0**20
# Twice the unit roundoff also covers the rounding of multiplicity times weight.
_ROUNDOFF = 2.0**-52
# A value counts as measured if rounding moves it by no more than this share. It is below the least
# error that a sparsifier can be asked for.
_PRECISION = 1e-4


class Intervals(NamedTuple):
    """Bounds on values that cannot be negative."""

    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, sums: Floats) -> "Intervals":
        """Reads the sums of `terms_of`. A sum that is negative or has overflowed bounds nothing."""
        whole, other, turnover, number = sums.reshape(-1, WIDTH).T
        with np.errstate(over="ignore", invalid="ignore"):
            residue = _ROUNDOFF * number * turnover
            lower = whole + other - residue
            upper = whole + other + residue
        is_bounded = np.isfinite(upper) & (upper >= 0)
        return cls(np.where(is_bounded, np.fmax(lower, 0), 0), np.where(is_bounded, upper, np.inf))

    def where(self, rows: Flags | Integers | slice) -> "Intervals":
        return Intervals(self.lower[rows], self.upper[rows])

    def is_precise(self) -> Flags:
        return self.lower >= (1 - _PRECISION) * self.upper

    def errors_of(self, values: Floats) -> Floats:
        """The least relative error that each value can have. It is infinite against a true zero."""
        nearest = np.clip(values, self.lower, self.upper)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return np.where(values == nearest, 0, np.abs(values / nearest - 1))


def terms_of(places: Integers, values: Floats, count: int) -> tuple[Integers, Floats]:
    """What these terms of `count` values add to their sums, with at most one term per sum."""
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
    """Whether each term belongs in the first of the four sums."""
    return (np.abs(values) < _LARGEST_EXACT) & (values == np.floor(values))


@kernel
def _add_terms(sums: Floats, places: Integers, values: Floats, exact: Flags) -> None:
    for i in range(len(places)):
        if exact[i]:
            sums[places[i], 0] += values[i]
        else:
            sums[places[i], 1] += values[i]
            sums[places[i], 2] += abs(values[i])
            sums[places[i], 3] += 1
