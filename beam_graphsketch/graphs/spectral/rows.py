"""Matrices with a row of `COLUMNS` floats per vertex, and vector instructions on such rows.

Numba cannot tell that two rows do not overlap, so it would work through them one float at a time.
Only kernels can call the intrinsics, and `runtime/intrinsics.py` explains their form. Each matrix
must be C-contiguous.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from beam_graphsketch.runtime.jit import Floats

COLUMNS = 8
"""The number of systems that are solved together. Eight floats fill one cache line."""
_ROW = ir.VectorType(ir.DoubleType(), COLUMNS)
_LANE = ir.IntType(32)


def zero_rows(count: int) -> Floats:
    """Returns a matrix of zeros in which no row straddles two cache lines."""
    flat = np.zeros((count + 1) * COLUMNS)
    start = -(flat.ctypes.data // flat.itemsize) % COLUMNS
    return flat[start : start + count * COLUMNS].reshape(count, COLUMNS)


class _Rows:
    """Generates the code that reads and writes rows, given the positions of arguments."""

    def __init__(self, target_context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self._target_context = target_context
        self._builder = builder
        self._types = signature.args
        self._arguments = arguments

    def load(self, matrix: int, row: int) -> Any:
        return self._builder.load(self._address(matrix, row), align=8)

    def add(self, matrix: int, row: int, factor: int, addend: Any) -> None:
        factors = ir.Constant(_ROW, None)
        for lane in range(COLUMNS):
            factors = self._builder.insert_element(factors, self._arguments[factor], _LANE(lane))
        total = self._builder.fadd(self.load(matrix, row), self._builder.fmul(factors, addend))
        self._builder.store(total, self._address(matrix, row), align=8)

    def _address(self, matrix: int, row: int) -> Any:
        array_type = self._target_context.make_array(self._types[matrix])
        data = array_type(self._target_context, self._builder, self._arguments[matrix]).data
        first_row = self._builder.bitcast(data, _ROW.as_pointer())
        return self._builder.gep(first_row, [self._arguments[row]])


@intrinsic
def add_row(_numba_context: Any, target: Any, at: Any, factor: Any, source: Any, row: Any) -> Any:
    """Does `target[at] += factor * source[row]`."""

    def generate(*call: Any) -> None:
        rows = _Rows(*call)
        rows.add(0, 1, 2, rows.load(3, 4))

    return types.void(target, types.int64, types.float64, source, types.int64), generate


@intrinsic
def add_difference(
    _numba_context: Any, target: Any, at: Any, factor: Any, source: Any, row: Any
) -> Any:
    """Does `target[at] += factor * (source[at] - source[row])`."""

    def generate(target_context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows = _Rows(target_context, builder, signature, arguments)
        rows.add(0, 1, 2, builder.fsub(rows.load(3, 1), rows.load(3, 4)))

    return types.void(target, types.int64, types.float64, source, types.int64), generate


@intrinsic
def squared_distance(_numba_context: Any, points: Any, left: Any, right: Any) -> Any:
    """Returns the squared distance between two rows."""

    def generate(target_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = _Rows(target_context, builder, signature, arguments)
        difference = builder.fsub(rows.load(0, 1), rows.load(0, 2))
        squares = builder.fmul(difference, difference)
        terms = [builder.extract_element(squares, _LANE(lane)) for lane in range(COLUMNS)]
        while len(terms) > 1:
            half = len(terms) // 2
            terms = list(map(builder.fadd, terms[:half], terms[half:]))
        return terms[0]

    return types.float64(points, types.int64, types.int64), generate
