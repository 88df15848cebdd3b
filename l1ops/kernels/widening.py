"""Products of a single-precision matrix with double-precision vectors, without a widened copy of it."""

import numpy as np

from l1ops.kernels.jit import Array, kernel

_BLOCK_ENTRIES = 2**17


def widened_product(matrix: Array, x: Array) -> Array:
    """matrix @ x, for a contiguous matrix in either order."""
    out = np.zeros((matrix.shape[0], *x.shape[1:]), np.result_type(matrix, x))
    by_rows = matrix.flags.c_contiguous
    lines = matrix if by_rows else matrix.T
    if x.ndim == 1:
        (_dot_rows if by_rows else _add_rows)(lines, np.ascontiguousarray(x, out.dtype), out)
        return out
    count = max(1, _BLOCK_ENTRIES // max(lines.shape[1], 1))
    for start in range(0, len(lines), count):
        part = slice(start, start + count)
        if by_rows:
            out[part] = lines[part] @ x
        else:
            out += lines[part].T @ x[part]
    return out


@kernel
def _dot_rows(rows: Array, x: Array, out: Array) -> None:
    for i in range(rows.shape[0]):
        total = out[i]
        for j in range(x.size):
            total += rows[i, j] * x[j]
        out[i] = total


@kernel
def _add_rows(rows: Array, x: Array, out: Array) -> None:
    for i in range(x.size):
        factor = x[i]
        if factor != 0:
            for j in range(out.size):
                out[j] += factor * rows[i, j]
