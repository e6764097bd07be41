"""What the files with a line for each vertex share: METIS graphs and dense adjacency matrices.

Both list each edge twice. One copy is read, and a checksum shows that the other agrees with it.
A line's place tells its vertex, so these files are not split, and no line can be set aside.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.text.fields import lines_of
from beam_graphsketch.io.text.lines import chunks_of
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.ingest.updates import BadValue


class Halves:
    """Counts the entries above and below the diagonal, and whether they mirror each other."""

    def __init__(self, piece: FileSplit) -> None:
        self.above = self.below = self._pattern_sum = 0
        self._weight_sum = 0.0
        self._skips_weights = ("weight", "_") in piece.columns.by_name

    def upper(self, rows: Integers, columns: Integers, weights: Any) -> pa.Table:
        """Take note of the entries, and give those above the diagonal as updates."""
        signs = np.sign(columns - rows)
        codes = np.minimum(rows, columns) * 0x1E3779B97F4A7C15 + np.maximum(rows, columns)
        for multiplier in (0x3F58476D1CE4E5B9, 0x14D049BB133111EB):
            codes = (codes ^ codes >> 29) * multiplier
        self.above += int((signs > 0).sum())
        self.below += int((signs < 0).sum())
        self._pattern_sum += int(np.dot(codes, signs))
        table = pa.table({"src": rows, "dst": columns})
        if not self._skips_weights:
            self._weight_sum += float(np.dot(np.log(weights) * signs, codes / 2**63))
            table = table.append_column("weight", pa.array(weights.astype(np.float64)))
        return table.filter(signs > 0)

    def are_mirrored(self) -> bool:
        # Weights that were computed apart may differ in their last digits.
        tolerance = 1e-6 * self.above**0.5
        return self._pattern_sum % 2**64 == 0 and abs(self._weight_sum) <= tolerance


def numbered_lines(piece: FileSplit, skipped: str) -> Iterator[tuple[Any, Integers]]:
    """Batches of the lines that the pattern does not match, with their numbers. None is empty."""
    for chunk in chunks_of(piece):
        lines = pc.utf8_trim(lines_of(chunk.text.removesuffix(b"\n")), " ")
        kept = np.flatnonzero(pc.invert(pc.match_substring_regex(lines, skipped)))
        if len(kept):
            yield lines.take(kept), chunk.line + kept


def flattened(lists: Any) -> tuple[Integers, Integers, Any]:
    """The list that each item is in, its place there, and the items."""
    owners = pc.list_parent_indices(lists).to_numpy()
    return owners, np.arange(len(owners)) - np.searchsorted(owners, owners), lists.flatten()


def refuse_any(places: Integers, problem: str, words: Any) -> None:
    for at in places[:1].tolist():
        raise BadValue(f"{problem}: {words[at].as_py()!r:.100}", at)


@contextmanager
def naming_lines(numbers: Integers) -> Iterator[None]:
    """`numbers` has the line of each value that may be refused."""
    try:
        yield
    except BadValue as error:
        raise InputError(f"line {numbers[error.row]}: {error}") from None
