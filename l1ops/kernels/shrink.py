"""Soft thresholding, and the norms that go with it. An empty `weights` array stands for all ones."""

import numpy as np

from l1ops.kernels.jit import Array, kernel

UNWEIGHTED = np.empty(0)


@kernel
def shrink_real(values: Array, threshold: float, weights: Array, positive: bool, out: Array) -> None:
    # Subtracting the clipped value has no branch, and lets a NaN through.
    floor = -np.inf if positive else 0.0
    if weights.size:
        for i in range(values.size):
            bound = threshold * weights[i]
            out[i] = values[i] - max(min(values[i], bound), floor - bound)
    else:
        for i in range(values.size):
            out[i] = values[i] - max(min(values[i], threshold), floor - threshold)


@kernel
def group_norms(rows: Array, labels: Array, out: Array) -> None:
    """The 2-norm of each group of rows, into `out`, which holds zeros."""
    for i in range(labels.size):
        total = 0.0
        for j in range(rows.shape[1]):
            total += np.float64(rows[i, j]) ** 2
        out[labels[i]] += total
    for group in range(out.size):
        out[group] = np.sqrt(out[group])


@kernel
def rescale_groups(rows: Array, labels: Array, old: Array, new: Array, out: Array) -> None:
    """Take each group of rows from the norm `old` to the norm `new`."""
    for i in range(labels.size):
        group = labels[i]
        factor = new[group] / old[group] if old[group] != 0 else 0.0
        for j in range(rows.shape[1]):
            out[i, j] = factor * rows[i, j]


@kernel
def weighted_l1_norm(values: Array, weights: Array) -> float:
    total = 0.0
    if weights.size:
        for i in range(values.size):
            total += weights[i] * abs(values[i])
    else:
        for i in range(values.size):
            total += abs(values[i])
    return total
