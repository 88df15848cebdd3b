"""The kernels of `shrink` for complex entries. Each is a row (real, imaginary) of a contiguous array."""

import numpy as np

from l1ops.kernels.jit import Array, kernel

_LANES = 256


def as_pairs(vector: Array) -> Array:
    return vector.view(vector.real.dtype).reshape(-1, 2)


@kernel
def clip_pairs(pairs: Array, bound: float, weights: Array) -> None:
    parts = pairs.reshape(-1)  # a stride that the compiler knows lets the loop vectorise
    for i in range(len(pairs)):
        limit = bound * weights[i] if weights.size else bound
        norm = np.sqrt(np.float64(parts[2 * i]) ** 2 + np.float64(parts[2 * i + 1]) ** 2)
        factor = limit / norm if norm > limit else 1.0
        parts[2 * i] *= factor
        parts[2 * i + 1] *= factor


@kernel
def pair_l1_norm(pairs: Array, weights: Array) -> float:
    parts, total = pairs.reshape(-1), 0.0
    for i in range(len(pairs)):
        norm = np.sqrt(np.float64(parts[2 * i]) ** 2 + np.float64(parts[2 * i + 1]) ** 2)
        total += weights[i] * norm if weights.size else norm
    return total


@kernel
def dual_pair_norm(pairs: Array, inverse_weights: Array) -> float:
    """As `dual_l1_norm`, with one root in all."""
    peaks, check = np.zeros(_LANES), 0.0
    for start in range(0, len(pairs), _LANES):
        parts, scales = pairs[start : start + _LANES].reshape(-1), inverse_weights[start : start + _LANES]
        for i in range(parts.size // 2):
            scale = scales[i] if inverse_weights.size else 1.0
            square = (scale * parts[2 * i]) ** 2 + (scale * parts[2 * i + 1]) ** 2
            peaks[i] = square if square > peaks[i] else peaks[i]
            check += square * 0.0
    for i in range(1, _LANES):
        peaks[0] = max(peaks[0], peaks[i])
    return np.sqrt(peaks[0]) + check
