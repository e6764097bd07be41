"""Collects rows of several columns without the copy that joining a list of arrays would make."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class ColumnBuffer:
    """Arrays with room for `most_rows` rows.

    The operating system provides memory only for what is written. So unused room costs nothing, and
    neither does a column that has held only zeros.
    """

    def __init__(self, dtypes: Sequence[DTypeLike], most_rows: int) -> None:
        self._columns = [np.zeros(most_rows, dtype) for dtype in dtypes]
        self._is_written = [False] * len(dtypes)
        self.rows = 0
        """The number of rows in use. Lowering it drops the last ones."""

    def append(self, columns: Sequence[NDArray[Any]]) -> None:
        """Adds rows, given as one array per column."""
        stop = self.rows + len(columns[0])
        for index, values in enumerate(columns):
            if self._is_written[index] or values.any():
                self._is_written[index] = True
                self._columns[index][self.rows : stop] = values
        self.rows = stop

    def keep(self, start: int, is_kept: NDArray[np.bool_]) -> None:
        """Keeps only the flagged ones among the rows from `start` on."""
        stop = start + int(np.count_nonzero(is_kept))
        for column, is_written in zip(self._columns, self._is_written, strict=True):
            if is_written and stop < self.rows:
                column[start:stop] = column[start : self.rows][is_kept]
        self.rows = stop

    def views(self, start: int = 0) -> list[NDArray[Any]]:
        """Returns the rows from `start` on, as a view of each column."""
        return [column[start : self.rows] for column in self._columns]
