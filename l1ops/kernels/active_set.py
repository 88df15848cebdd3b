"""The lasso on a Gram matrix, solved exactly from any start by an active-set method."""

import numpy as np

from l1ops.kernels.cholesky import delete_column, solve_transposed, solve_triangular
from l1ops.kernels.jit import Array, kernel

# Added to the diagonal, relatively. Along dependent columns a step is then long but finite, and ends where
# one of them reaches zero. It damps steps, not x, so it does not move the answer.
_DAMPING = 1e-13


@kernel
def solve_on_gram(
    gram: Array, remainder: Array, x: Array, thresholds: Array, positive: bool, noise: float, steps: int
) -> None:
    """Minimise ½xᵀGx − bᵀx + Σ thresholdsᵢ|xᵢ| in place, where `remainder` is b − Gx, and stays so.

    Column i counts as satisfied within `noise`·√Gᵢᵢ. At most `steps` columns enter or leave.
    """
    n = x.size
    factor, unused = np.empty((n, n)), np.empty((n, 0))
    active, signs = np.empty(n, np.intp), np.zeros(n)
    excess, step, moved, reach = np.empty(n), np.empty(n), np.zeros(n), np.empty(n)
    size = n * 0  # a literal 0 would compile each callee a second time
    for j in range(n):
        reach[j] = 1 / np.sqrt(gram[j, j]) if gram[j, j] > 0 else 0.0
        if x[j] != 0 and reach[j] > 0:
            signs[j] = 1.0 if x[j] > 0 else -1.0
            _append(gram, factor, active, size, j, step)
            size += 1
        elif thresholds[j] > 0:
            x[j] = 0.0
    entered, polished = -1, False
    while steps > 0:
        for p in range(size):
            excess[p] = remainder[active[p]] - thresholds[active[p]] * signs[active[p]]
        while size > 0:
            steps -= 1
            for p in range(size):
                step[p] = excess[p]
            solve_transposed(factor, size, step)
            solve_triangular(factor, size, step)
            length, blocking = 1.0, -1
            for p in range(size):
                j = active[p]
                if (positive or thresholds[j] > 0) and signs[j] * (x[j] + length * step[p]) < 0:
                    length, blocking = max(-x[j] / step[p], 0.0), p
            for p in range(size):
                j = active[p]
                new = (
                    0.0
                    if p == blocking or (positive and x[j] + length * step[p] < 0)
                    else x[j] + length * step[p]
                )
                moved[j] += new - x[j]
                x[j] = new
                excess[p] *= 1 - length
            if blocking < 0:
                break
            if active[blocking] == entered and length == 0:  # only rounding made it look violated
                reach[entered] = 0.0
            signs[active[blocking]] = 0.0
            delete_column(factor, size, blocking, unused, unused.shape[1])
            size -= 1
            for p in range(blocking, size):
                active[p], excess[p] = active[p + 1], excess[p + 1]
        _update_remainder(gram, remainder, moved)
        entered, worst = -1, noise
        for j in range(n):
            violation = ((remainder[j] if positive else abs(remainder[j])) - thresholds[j]) * reach[j]
            if violation > worst and signs[j] == 0:
                entered, worst = j, violation
        if entered >= 0:
            signs[entered] = 1.0 if remainder[entered] > 0 else -1.0
            _append(gram, factor, active, size, entered, step)
            size += 1
        elif polished:
            return
        polished = entered < 0


@kernel
def _append(gram: Array, factor: Array, active: Array, size: int, j: int, work: Array) -> None:
    for p in range(size):
        work[p] = gram[j, active[p]]
    solve_transposed(factor, size, work)
    pivot = gram[j, j] * (1 + _DAMPING)
    for p in range(size):
        factor[p, size] = work[p]
        pivot -= work[p] ** 2
    factor[size, size] = np.sqrt(max(pivot, _DAMPING * gram[j, j]))
    active[size] = j


@kernel
def _update_remainder(gram: Array, remainder: Array, moved: Array) -> None:
    for j in range(moved.size):
        change = moved[j]
        if change != 0:
            moved[j] = 0.0
            for i in range(moved.size):
                remainder[i] -= change * gram[j, i]
