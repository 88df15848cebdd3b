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
    `starts[g]` to `starts[g + 1]`; its entry in `curvatures` is raised when a step meets more, and
    the step is retaken if that was much more.
    """
    tasks = x.shape[1]
    correlation, target, before = np.empty_like(x), np.empty_like(x), x.copy()
    for group in range(thresholds.size):
        first, last = starts[group], starts[group + 1]
        for j in range(first, last):
            for t in range(tasks):
                correlation[j, t] = _column_dot(data, rows, pointers[j], pointers[j + 1], residual[t])
        while True:
            curvature = curvatures[group]
            inverse = 1 / curvature if curvature > 0 else 0.0
            size = squares = met = 0.0
            for j in range(first, last):
                for t in range(tasks):
                    moved = before[j, t] + inverse * correlation[j, t]
                    target[j, t] = max(moved, 0.0) if positive else moved
                    size += target[j, t] ** 2
            kept = max(1 - inverse * thresholds[group] / np.sqrt(size), 0.0) if size * inverse > 0 else 0.0
            for j in range(first, last):
                for t in range(tasks):
                    new = kept * target[j, t]
                    squares += (new - before[j, t]) ** 2
                    if new != x[j, t]:
                        _subtract_column(data, rows, pointers[j], pointers[j + 1], new - x[j, t], residual[t])
                        x[j, t] = new
            if last - first == 1 or not squares > 1e-16 * size:
                break
            for j in range(first, last):
                for t in range(tasks):
                    after = _column_dot(data, rows, pointers[j], pointers[j + 1], residual[t])
                    met += (x[j, t] - before[j, t]) * (correlation[j, t] - after)
            curvatures[group] = max(curvature, met / squares)
            if not met > 1.5 * curvature * squares:  # past 2 the step would have gone uphill
                break
