"""The product of a sparse matrix's transpose with a vector, which is faster here than in SciPy."""

import numpy as np
import scipy.sparse

from l1ops.kernels.jit import Array, kernel


def column_dots(matrix: scipy.sparse.csc_array, y: Array) -> Array:
    """matrix.T @ y, for a real matrix and a real vector."""
    out = np.empty(matrix.shape[1], np.result_type(matrix.dtype, y))
    # Unsigned indices spare the test for a negative one.
    rows, starts = (array.view(f"u{array.itemsize}") for array in (matrix.indices, matrix.indptr))
    _column_dots(matrix.data, rows, starts, np.ascontiguousarray(y, out.dtype), out)
    return out


@kernel
def _column_dots(values: Array, rows: Array, starts: Array, y: Array, out: Array) -> None:
    for j in range(out.size):
        total = 0.0
        for k in range(starts[j], starts[j + 1]):
            total += values[k] * y[rows[k]]
        out[j] = total
