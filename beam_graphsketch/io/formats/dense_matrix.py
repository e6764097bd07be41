"""Reads dense adjacency matrices. Vertices are numbered from 0, unless a header names them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.missing import ALWAYS_MISSING, with_nulls
from beam_graphsketch.io.edges.splits import (
    FileSplit,
    Items,
    check_declared_vertices,
    declared_vertices,
    vertex_declarations,
)
from beam_graphsketch.io.formats.symmetry_check import (
    SymmetryCheck,
    flattened,
    naming_lines,
    numbered_lines,
    refuse_any,
)
from beam_graphsketch.io.text.delimiters import splitter_for
from beam_graphsketch.io.text.values import NUMBER, ids_of, numbers_of
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.ingest.updates import checked_updates, converted

# A comment or a blank line.
_SKIPPED_LINE = r"^([#%]|[\s,;]*$)"
# The characters that are trimmed from both ends of a cell.
_PADDING = '" '


def read(split: FileSplit) -> Items:
    """Reads a symmetric or triangular matrix, ignoring its diagonal."""
    matrix = _Matrix(split)
    check_declared_vertices(split, matrix.size)
    symmetry = SymmetryCheck(split)
    for rows, columns, weights in matrix.entries():
        yield matrix.named(symmetry.add_entries(rows, columns, weights))
    if symmetry.below and not symmetry.above:
        # The matrix is lower triangular, so no edge was yielded. Read it again, transposed.
        for rows, columns, weights in matrix.entries():
            yield matrix.named(symmetry.add_entries(columns, rows, weights))
    elif symmetry.below and not symmetry.is_symmetric():
        raise InputError("the matrix is not symmetric, so it is no undirected graph")
    if matrix.names is None:
        yield from declared_vertices(matrix.size, 0)
    else:
        yield vertex_declarations(matrix.names)


class _Matrix:
    """A matrix file, whose delimiter, size and vertex names are detected from its first two rows.

    Attributes:
        size: The number of vertices.
        names: The vertex ids from the header, or None if there is no header.
    """

    def __init__(self, split: FileSplit) -> None:
        self._split = split
        self._delimiter = ""
        self.size = 0
        self.names: Any = None
        self._has_header = False
        self._has_row_names = False
        lines, _ = next(numbered_lines(split, _SKIPPED_LINE), ([], None))
        first = lines[0].as_py().encode() if len(lines) else b""
        splitter = splitter_for(first, "tsv" if b"\t" in first else None, split.delimiter)
        columns = splitter.fields(first) if splitter else []
        top = [column[0].as_py() for column in columns if len(column)]
        if splitter and splitter.delimiter:
            self._delimiter = splitter.delimiter.decode()
        if top:
            second = self._cells(lines[1:2])[0].as_py() if len(lines) > 1 else top
            self._detect_shape(top, second)

    def entries(self) -> Iterator[tuple[Integers, Integers, Any]]:
        """Yields the rows, columns and values of the non-zero cells off the diagonal."""
        rows_seen = 0
        skipped = int(self._has_header)
        for lines, numbers in numbered_lines(self._split, _SKIPPED_LINE):
            lines = lines[skipped:]
            numbers = numbers[skipped:]
            skipped = 0
            if rows_seen + len(lines) > self.size:
                raise self._not_square_error()
            with naming_lines(numbers):
                line_indices, offsets, words = flattened(self._checked_cells(lines, rows_seen))
            rows = line_indices + rows_seen
            columns = offsets - self._has_row_names
            is_read = (columns >= 0) & (columns != rows)
            with naming_lines(numbers[line_indices[is_read]]):
                weights = self._weights(pc.utf8_trim(words.filter(is_read), _PADDING))
            is_edge = weights > 0
            yield rows[is_read][is_edge], columns[is_read][is_edge], weights[is_edge]
            rows_seen += len(lines)
        if rows_seen < self.size:
            raise self._not_square_error()

    def named(self, updates: pa.Table) -> pa.Table:
        """Replaces the row and column numbers by the vertex names, if there are any."""
        if self.names is None:
            return updates
        for index, end in enumerate(("src", "dst")):
            updates = updates.set_column(index, end, pc.take(self.names, updates[end]))
        return updates

    def _detect_shape(self, top: list[str], second: list[str]) -> None:
        """Sets the size and the names, and whether there are a header and row names."""
        # An empty cell is a zero, except in the top left corner, where it indicates a header.
        has_words = not top[0] or not all(map(NUMBER.fullmatch, filter(None, top)))
        self._has_header = has_words if self._split.header is None else self._split.header
        if self._has_header:
            starts_with_word = not NUMBER.fullmatch(second[0].strip(_PADDING) or "0")
            self._has_row_names = not top[0] or starts_with_word or len(second) > len(top)
        self.size = len(second) - self._has_row_names
        if self._has_header:
            names = pa.array(top[len(top) - self.size :], pa.large_string())
            ids = with_nulls(ids_of(self._split.file, names, is_delimited=True), ALWAYS_MISSING)
            self.names = checked_updates(vertex_declarations(ids))["src"]
            if len(pc.unique(self.names)) != self.size:
                raise InputError(f"the first row does not give {self.size} different names")

    def _cells(self, lines: Any) -> Any:
        """Splits each line into a list of cells."""
        if not self._delimiter:
            return pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        # Only a row's name can contain a quoted delimiter. It becomes "?", which matches any name.
        quoted = rf'^"[^"]*\x{ord(self._delimiter):02x}[^"]*"'
        return pc.split_pattern(pc.replace_substring_regex(lines, quoted, "?"), self._delimiter)

    def _checked_cells(self, lines: Any, rows_seen: int) -> Any:
        """Splits the lines into cells, and checks the length and the name of each row."""
        cells = self._cells(lines)
        width = self.size + self._has_row_names
        is_ragged = pc.list_value_length(cells).to_numpy() != width
        refuse_any(np.flatnonzero(is_ragged), f"the row does not have {width} cells", lines)
        if self._has_row_names and self.names is not None:
            found = pc.utf8_trim(pc.list_element(cells, 0), _PADDING)
            wanted = self.names[rows_seen : rows_seen + len(cells)].cast(found.type)
            is_other = pc.and_(pc.not_equal(found, wanted), pc.not_equal(found, "?"))
            problem = "the rows are not named in the order of the columns"
            refuse_any(np.flatnonzero(is_other), problem, found)
        return cells

    def _weights(self, words: Any) -> Any:
        """Converts cells to finite, non-negative floats. An empty cell is 0."""
        numbers = numbers_of(words, has_decimal_commas=self._delimiter == ";")
        floats = converted(
            numbers, lambda part: part.cast(pa.float64(), False), "this is no number"
        )
        weights = floats.fill_null(0).to_numpy()
        is_bad = ~(weights >= 0) | np.isinf(weights)
        refuse_any(np.flatnonzero(is_bad), "weight is not positive and finite", words)
        return weights

    def _not_square_error(self) -> InputError:
        return InputError(f"the matrix is not square: it has {self.size} columns")
