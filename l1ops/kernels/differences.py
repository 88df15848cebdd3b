"""Finite differences along the middle axis of an array, seen as (outer, length·inner)."""

import numpy as np

from l1ops.kernels.jit import Array, kernel


@kernel
def differences(x: Array, behind: int, ahead: int, factor: float, out: Array) -> None:
    """out[i] = factor·(x[i + ahead] − x[i − behind]) in each row, and zero where that leaves the row."""
    count = max(x.shape[1] - behind - ahead, 0)
    for row in range(x.shape[0]):
        low, high, target = x[row], x[row, behind + ahead :], out[row, behind:]
        for i in range(min(behind, x.shape[1])):
            out[row, i] = 0
        for i in range(count):
            target[i] = factor * (high[i] - low[i])
        for i in range(np.uint64(count), np.uint64(target.size)):
            target[i] = 0


@kernel
def add_differences_adjoint(y: Array, behind: int, ahead: int, factor: float, out: Array) -> None:
    count = max(y.shape[1] - behind - ahead, 0)
    for row in range(y.shape[0]):
        low, high, source = out[row], out[row, behind + ahead :], y[row, behind:]
        for i in range(count):
            low[i] -= factor * source[i]
        for i in range(count):
            high[i] += factor * source[i]
