"""What the formats with one line per vertex share: METIS graphs and dense adjacency matrices.

Both list each edge twice. One copy is read, and a checksum verifies that the other agrees with it.
A line's position determines its vertex, so these files are never split, and a bad line always fails
the job.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.conversion import Converter
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.text.fields import lines_of
from beam_graphsketch.io.text.lines import chunks_of
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.ingest.updates import BadValue

# Large odd multipliers that mix a pair of indices into a 64-bit hash. The products wrap around.
_PAIR_MULTIPLIER = 0x1E3779B97F4A7C15
_MIX_MULTIPLIERS = (0x3F58476D1CE4E5B9, 0x14D049BB133111EB)
# The two copies of a weight may have been computed separately, and differ in their last digits.
_RELATIVE_WEIGHT_TOLERANCE = 1e-6


class SymmetryCheck:
    """Checks in constant memory that the entries of an adjacency matrix are symmetric.

    An entry above the diagonal adds the hash of its edge to a checksum, and an entry below
    subtracts it. A second checksum does the same with the hash times the logarithm of the weight.
    Both cancel if the matrix is symmetric.

    Attributes:
        above: The number of entries seen above the diagonal.
        below: The number of entries seen below it.
    """

    def __init__(self, split: FileSplit) -> None:
        self.above = 0
        self.below = 0
        self._pattern_sum = 0
        self._weight_sum = 0.0
        self._skips_weights = split.columns.skips("weight")
        # The ids are only positions here, so the user's spellings of a missing id do not apply.
        self._converter = Converter(replace(split, nulls=()))

    def add_entries(self, rows: Integers, columns: Integers, weights: Any) -> pa.Table:
        """Adds entries to the checksums, and returns those above the diagonal as updates."""
        signs = np.sign(columns - rows)
        hashes = np.minimum(rows, columns) * _PAIR_MULTIPLIER + np.maximum(rows, columns)
        for multiplier in _MIX_MULTIPLIERS:
            hashes = (hashes ^ hashes >> 29) * multiplier
        self.above += int((signs > 0).sum())
        self.below += int((signs < 0).sum())
        self._pattern_sum += int(np.dot(hashes, signs))
        table = pa.table({"src": rows, "dst": columns})
        if not self._skips_weights:
            self._weight_sum += float(np.dot(np.log(weights) * signs, hashes / 2**63))
            table = table.append_column("weight", pa.array(weights.astype(np.float64)))
        table = table.filter(signs > 0)
        return self._converter.updates(dict(zip(table.column_names, table.columns, strict=True)))

    def is_symmetric(self) -> bool:
        """Returns whether the entries so far are symmetric, according to the checksums."""
        # The errors have random signs, so their sum grows with the square root of their number.
        tolerance = _RELATIVE_WEIGHT_TOLERANCE * self.above**0.5
        return self._pattern_sum % 2**64 == 0 and abs(self._weight_sum) <= tolerance


def numbered_lines(split: FileSplit, skipped: str) -> Iterator[tuple[Any, Integers]]:
    """Yields non-empty batches of lines with their numbers, without those matching `skipped`."""
    for chunk in chunks_of(split):
        lines = pc.utf8_trim(lines_of(chunk.text.removesuffix(b"\n")), " ")
        kept = np.flatnonzero(pc.invert(pc.match_substring_regex(lines, skipped)))
        if len(kept):
            yield lines.take(kept), chunk.line + kept


def flattened(lists: Any) -> tuple[Integers, Integers, Any]:
    """Flattens an Arrow list array into each item's list index, its index there, and the items."""
    owners = pc.list_parent_indices(lists).to_numpy()
    return owners, np.arange(len(owners)) - np.searchsorted(owners, owners), lists.flatten()


def refuse_any(bad_indices: Integers, problem: str, words: Any) -> None:
    """Raises a `BadValue` that quotes the first of the bad words, if there is one."""
    if len(bad_indices):
        first = int(bad_indices[0])
        raise BadValue(f"{problem}: {words[first].as_py()!r:.100}", first)


@contextmanager
def naming_lines(numbers: Integers) -> Iterator[None]:
    """Adds a line number to a `BadValue`. `numbers` gives the line of each checked value."""
    try:
        yield
    except BadValue as error:
        raise InputError(f"line {numbers[error.row]}: {error}") from None
