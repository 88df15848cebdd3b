"""Cyclic block coordinate descent on stored columns."""

import numpy as np

from l1ops.kernels.jit import Array, kernel


@kernel
def _column_dot(data: Array, rows: Array, start: int, stop: int, vector: Array) -> float:
    total, offset = 0.0, np.uint64(start)
    if rows.size:
        for k in range(offset, np.uint64(stop)):
            total += data[k] * vector[rows[k]]
    else:
        for i in range(np.uint64(stop - start)):
            total += data[offset + i] * vector[i]
    return total


@kernel
def _subtract_column(data: Array, rows: Array, start: int, stop: int, times: float, vector: Array) -> None:
    offset = np.uint64(start)
    if rows.size:
        for k in range(offset, np.uint64(stop)):
            vector[rows[k]] -= times * data[k]
    else:
        for i in range(np.uint64(stop - start)):
            vector[i] -= times * data[offset + i]


@kernel
def sweep_groups(
    data: Array,
    rows: Array,
    pointers: Array,
    starts: Array,
    curvatures: Array,
    thresholds: Array,
    positive: bool,
    x: Array,
    residual: Array,
) -> None:
    """One proximal step for each group of columns in turn, on x (columns × tasks) and residual (tasks × m).

    Columns are compressed by `pointers`, and dense if `rows` is empty. Group g is the columns from
    `starts[g]` to `starts[g + 1]`; its entry in `curvatures` is raised when a step meets more.
    """
    tasks = x.shape[1]
    pull, step = np.empty_like(x), np.empty_like(x)
    for group in range(thresholds.size):
        first, last, curvature = starts[group], starts[group + 1], curvatures[group]
        inverse = 1 / curvature if curvature > 0 else 0.0
        squares = 0.0
        for j in range(first, last):
            for t in range(tasks):
                pull[j, t] = _column_dot(data, rows, pointers[j], pointers[j + 1], residual[t])
                target = x[j, t] + inverse * pull[j, t]
                step[j, t] = max(target, 0.0) if positive else target
                squares += step[j, t] ** 2
        kept = max(1 - inverse * thresholds[group] / np.sqrt(squares), 0.0) if squares * inverse > 0 else 0.0
        measurable, squares = 1e-16 * squares, 0.0
        for j in range(first, last):
            for t in range(tasks):
                new = kept * step[j, t]
                step[j, t], x[j, t] = new - x[j, t], new
                if step[j, t] != 0:
                    squares += step[j, t] ** 2
                    _subtract_column(data, rows, pointers[j], pointers[j + 1], step[j, t], residual[t])
        if last - first > 1 and squares > measurable:
            met = 0.0
            for j in range(first, last):
                for t in range(tasks):
                    after = _column_dot(data, rows, pointers[j], pointers[j + 1], residual[t])
                    met += step[j, t] * (pull[j, t] - after)
            curvatures[group] = max(curvature, met / squares)
