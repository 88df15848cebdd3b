"""The lasso on a banded Gram matrix: overlapping windows, each solved exactly, in sweeps.

Entry (i, j) of the matrix is `gram_rows[row_of[i], j - i + band]`.
"""

import numpy as np

from l1ops.kernels.active_set import solve_on_gram
from l1ops.kernels.jit import Array, kernel


@kernel
def sweep_windows(
    gram_rows: Array,
    row_of: Array,
    remainder: Array,
    x: Array,
    thresholds: Array,
    positive: bool,
    noise: float,
    width: int,
    first: int,
    last: int,
) -> float:
    """Solve the windows that start in [first, last), in place. Returns the fall of ½‖y − Ax‖²."""
    n, band = x.size, gram_rows.shape[1] // 2
    gram, local, before = np.zeros((width, width)), np.empty(width), np.empty(width)
    loaded, fall = np.full(width, -1), 0.0
    for begin in range(first, last, max(width // 2, 1)):
        start = min(begin, n - width)
        for i in range(width):
            local[i], before[i] = remainder[start + i], x[start + i]
            if loaded[i] != row_of[start + i]:  # away from the ends, every window has the same matrix
                loaded[i] = row_of[start + i]
                for j in range(max(i - band, 0), min(i + band + 1, width)):
                    gram[i, j] = gram_rows[loaded[i], j - i + band]
        window = slice(start, start + width)
        solve_on_gram(gram, local, x[window], thresholds[window], positive, noise, 8 * width)
        for i in range(start, start + width):
            change = x[i] - before[i - start]
            if change != 0:
                fall += change * (remainder[i] - change * gram_rows[row_of[i], band] / 2)
                low = max(i - band, 0)
                row, near = gram_rows[row_of[i], low - i + band :], remainder[low : i + band + 1]
                for j in range(near.size):
                    near[j] -= change * row[j]
        if start == n - width:
            break
    return fall


@kernel
def weighted_gram(columns: Array, squares: Array, out: Array) -> None:
    """The rows of Bᵀ·diag(squares)·B into `out`, where B[j + k − band, j] is `columns[j, k]`."""
    n, width = columns.shape
    band, scaled = width // 2, np.empty(width)
    for j in range(n):
        for k in range(width):
            scaled[k] = columns[j, k] * squares[min(max(j + k - band, 0), n - 1)]
        for lag in range(min(band + 1, n - j)):
            total, near, far = 0.0, scaled[lag:], columns[j + lag]
            for k in range(near.size):
                total += near[k] * far[k]
            out[j, band + lag] = out[j + lag, band - lag] = total
