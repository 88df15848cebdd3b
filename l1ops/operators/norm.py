"""Estimate the spectral norm from products alone."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.operators.space import LOCAL, Space

_MOST_STEPS = 20
_SETTLED = 2e-3
_MARGIN = 1.02  # Lanczos approaches the norm from below


def random_vector(size: int, dtype: np.dtype, seed: int, space: Space = LOCAL) -> Array:
    """Reproducible white noise of unit variance in each real part; scattered parts differ, copies agree."""
    rng = np.random.default_rng([seed, space.rank if space.scattered else 0])
    count = 2 * size if dtype.kind == "c" else size
    noise = rng.random(count, dtype=np.finfo(dtype).dtype.type)
    noise -= 0.5
    noise *= 12**0.5
    return noise.view(dtype)


def estimate_norm(
    forward: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    start: Array,
    spaces: tuple[Space, Space] = (LOCAL, LOCAL),
) -> float:
    """About ‖A‖₂, by Golub-Kahan bidiagonalisation from the vector `start`; `spaces` are x's and y's."""
    entries: list[float] = []
    vector, previous, estimate = start, None, 0.0
    for half_step in range(2 * _MOST_STEPS + 1):
        vector = np.ascontiguousarray(vector)
        length = spaces[half_step % 2].sum(dot(vector, vector)) ** 0.5
        if not np.isfinite(length):
            raise ValueError("the operator returned NaN or infinity")
        if half_step:
            entries.append(length)
            earlier, estimate = estimate, _largest_singular_value(entries)
            if half_step > 6 and estimate - earlier <= _SETTLED / 2 * estimate:
                break
        if length <= 1e-12 * estimate:
            break
        unit = vector / length
        vector = (adjoint if half_step % 2 else forward)(unit)
        if previous is not None:
            vector = vector - length * previous
        previous = unit
    return _MARGIN * estimate


def _largest_singular_value(entries: list[float]) -> float:
    """Of the bidiagonal matrix whose diagonal and superdiagonal alternate in `entries`."""
    return float(scipy.linalg.eigvalsh_tridiagonal(np.zeros(len(entries) + 1), np.array(entries))[-1])
