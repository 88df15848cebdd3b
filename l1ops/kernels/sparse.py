"""Products of sparse matrices with vectors, which are faster here than in SciPy."""

import numpy as np
import scipy.sparse

from l1ops.kernels.jit import Array, kernel
from l1ops.kernels.threads import LEAST_PIECE, in_pieces

# Measured nanoseconds for each entry.
_ENTRY_COST = 0.7


def column_dots(matrix: scipy.sparse.csc_array, y: Array) -> Array:
    """matrix.T @ y, for a real matrix and a real vector."""
    out = np.empty(matrix.shape[1], y.dtype if y.dtype == np.float32 else np.result_type(matrix.dtype, y))
    (rows, starts), y = _unsigned(matrix), np.ascontiguousarray(y, out.dtype)
    in_pieces(
        lambda first, last: _column_dots(matrix.data, rows, starts[first:], y, out[first:last]),
        out.size,
        _ENTRY_COST * matrix.data.size,
    )
    return out


def combined_columns(matrix: scipy.sparse.csc_array, x: Array) -> Array:
    """matrix @ x, likewise. Only the columns that x uses are read."""
    dtype = x.dtype if x.dtype == np.float32 else np.result_type(matrix.dtype, x)
    (rows, starts), x = _unsigned(matrix), np.ascontiguousarray(x, dtype)

    def combine(first: int, last: int) -> Array:
        out = np.zeros(matrix.shape[0], dtype)
        _add_columns(matrix.data, rows, starts[first:], x[first:last], out)
        return out

    # Each piece has a vector of its own, which must be short beside the entries that it reads.
    entries = matrix.data.size * np.count_nonzero(x != 0) / x.size
    total, *others = in_pieces(
        combine, x.size, min(_ENTRY_COST, LEAST_PIECE / (8 * matrix.shape[0])) * entries
    )
    for other in others:
        total += other
    return total


def _unsigned(matrix: scipy.sparse.csc_array) -> list[Array]:
    """Unsigned indices spare the test for a negative one."""
    return [array.view(f"u{array.itemsize}") for array in (matrix.indices, matrix.indptr)]


@kernel
def _column_dots(values: Array, rows: Array, starts: Array, y: Array, out: Array) -> None:
    for j in range(out.size):
        total = 0.0
        for k in range(starts[j], starts[j + 1]):
            total += values[k] * y[rows[k]]
        out[j] = total


@kernel
def _add_columns(values: Array, rows: Array, starts: Array, x: Array, out: Array) -> None:
    for j in range(x.size):
        factor = x[j]
        if factor != 0:
            for k in range(starts[j], starts[j + 1]):
                out[rows[k]] += factor * values[k]


@kernel
def row_products(values: Array, columns: Array, starts: Array, x: Array, out: Array) -> None:
    """out = Kx, for K in CSR form with sorted rows."""
    for row in range(out.size):
        first, last, total = starts[row], starts[row + 1], 0.0
        if is_run(columns, first, last):
            source, entries = values[first:last], x[columns[first] :]
            for k in range(source.size):
                total += source[k] * entries[k]
        else:
            for k in range(first, last):
                total += values[k] * x[columns[k]]
        out[row] = total


@kernel
def add_rows(values: Array, columns: Array, starts: Array, p: Array, out: Array) -> None:
    """out += Kᵀp."""
    for row in range(p.size):
        first, last, factor = starts[row], starts[row + 1], p[row]
        if is_run(columns, first, last):
            source, target = values[first:last], out[columns[first] :]
            for k in range(source.size):
                target[k] += factor * source[k]
        else:
            for k in range(first, last):
                out[columns[k]] += factor * values[k]


@kernel
def is_run(columns: Array, first: int, last: int) -> bool:
    """Whether a row is long and has no gaps, so that a loop over it vectorises."""
    return last - first > 8 and columns[last - 1] - columns[first] == last - first - 1
