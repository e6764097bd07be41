"""Reads dense adjacency matrices. Vertices count from 0, unless the first row names them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.splits import FileSplit, Items, declarations, declared
from beam_graphsketch.io.edges.symmetry_check import (
    Halves,
    flattened,
    naming_lines,
    numbered_lines,
    refuse_any,
)
from beam_graphsketch.io.text.fields import DelimitedSplitter, splitter_for
from beam_graphsketch.io.text.values import NUMBER, ids_of, numbers_of
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.ingest.updates import checked_updates, converted

_NO_ROW = r"^([#%]|[\s,;]*$)"
_PADDING = '" '


def read(piece: FileSplit) -> Items:
    """One triangle may be all zeros. The diagonal is not read."""
    matrix = _Matrix(piece)
    halves = Halves(piece)
    for entries in matrix.entries():
        yield matrix.named(halves.upper(*entries))
    if halves.below and not halves.above:
        for rows, columns, weights in matrix.entries():
            yield matrix.named(halves.upper(columns, rows, weights))
    elif halves.below and not halves.are_mirrored():
        raise InputError("the matrix is not symmetric, so it is no undirected graph")
    yield from declared(matrix.size, 0) if matrix.names is None else [declarations(matrix.names)]


class _Matrix:
    def __init__(self, piece: FileSplit) -> None:
        self._piece = piece
        self._delimiter = ""
        self.size = 0
        self.names: Any = None
        self._has_header = self._has_row_names = False
        lines, _ = next(numbered_lines(piece, _NO_ROW), ([], None))
        first = lines[0].as_py().encode() if len(lines) else b""
        splitter = splitter_for(first, "tsv" if b"\t" in first else None)
        top = [one[0].as_py() for one in splitter.fields(first) if len(one)] if splitter else []
        if isinstance(splitter, DelimitedSplitter):
            self._delimiter = splitter.delimiter.decode()
        if top:
            self._measure(top, self._cells(lines[1:2])[0].as_py() if len(lines) > 1 else top)

    def entries(self) -> Iterator[tuple[Integers, Integers, Any]]:
        """The row, column and value of the cells that are not zero."""
        seen = 0
        skipped = int(self._has_header)
        for batch in numbered_lines(self._piece, _NO_ROW):
            lines, numbers = (part[skipped:] for part in batch)
            skipped = 0
            if seen + len(lines) > self.size:
                raise self._not_square()
            with naming_lines(numbers):
                owners, places, words = flattened(self._checked_cells(lines, seen))
            rows = owners + seen
            columns = places - self._has_row_names
            is_read = (columns >= 0) & (columns != rows)
            with naming_lines(numbers[owners[is_read]]):
                weights = self._weights(pc.utf8_trim(words.filter(is_read), _PADDING))
            yield rows[is_read][weights > 0], columns[is_read][weights > 0], weights[weights > 0]
            seen += len(lines)
        if seen < self.size:
            raise self._not_square()

    def named(self, updates: pa.Table) -> pa.Table:
        if self.names is None:
            return updates
        for at, end in enumerate(("src", "dst")):
            updates = updates.set_column(at, end, pc.take(self.names, updates[end]))
        return updates

    def _measure(self, top: list[str], second: list[str]) -> None:
        # An empty cell is a zero, but for the corner of a header.
        has_words = not top[0] or not all(map(NUMBER.fullmatch, filter(None, top)))
        self._has_header = has_words if self._piece.header is None else self._piece.header
        if self._has_header:
            starts_with_word = not NUMBER.fullmatch(second[0].strip(_PADDING) or "0")
            self._has_row_names = not top[0] or starts_with_word or len(second) > len(top)
        self.size = len(second) - self._has_row_names
        if self._has_header:
            names = pa.array(top[len(top) - self.size :], pa.large_string())
            ids = ids_of(self._piece.file, names, is_delimited=True)
            self.names = checked_updates(declarations(ids))["src"]
            if len(pc.unique(self.names)) != self.size:
                raise InputError(f"the first row does not give {self.size} different names")

    def _cells(self, lines: Any) -> Any:
        if not self._delimiter:
            return pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        # Only a row's name can be quoted around a delimiter, and then it is not compared.
        quoted = rf'^"[^"]*{self._delimiter}[^"]*"'
        return pc.split_pattern(pc.replace_substring_regex(lines, quoted, "?"), self._delimiter)

    def _checked_cells(self, lines: Any, seen: int) -> Any:
        cells = self._cells(lines)
        width = self.size + self._has_row_names
        is_ragged = pc.list_value_length(cells).to_numpy() != width
        refuse_any(np.flatnonzero(is_ragged), f"the row does not have {width} cells", lines)
        if self._has_row_names and self.names is not None:
            found = pc.utf8_trim(pc.list_element(cells, 0), _PADDING)
            wanted = self.names[seen : seen + len(cells)].cast(found.type)
            is_other = pc.and_(pc.not_equal(found, wanted), pc.not_equal(found, "?"))
            problem = "the rows are not named in the order of the columns"
            refuse_any(np.flatnonzero(is_other), problem, found)
        return cells

    def _weights(self, words: Any) -> Any:
        numbers = numbers_of(words, has_decimal_commas=self._delimiter == ";")
        floats = converted(
            numbers, lambda some: some.cast(pa.float64(), False), "this is no number"
        )
        weights = floats.fill_null(0).to_numpy()
        is_bad = ~(weights >= 0) | np.isinf(weights)
        refuse_any(np.flatnonzero(is_bad), "weight is not positive and finite", words)
        return weights

    def _not_square(self) -> InputError:
        return InputError(f"the matrix is not square: it has {self.size} columns")
