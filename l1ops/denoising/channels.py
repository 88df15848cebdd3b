"""Colours and other channels: most of what they share goes into one component, where it stands out."""

import numpy as np

from l1ops.denoising.noise import level_of
from l1ops.denoising.tiles import Smoother
from l1ops.kernels.jit import Array

_SAMPLES_PER_CHANNEL = 20  # with fewer, principal components would follow the noise


def smooth(
    stack: Array, noises: Array, smoother: Smoother, *, measure_at: Array | None = None, rough: bool = False
) -> Array:
    """Denoise channels of size one at most. Those with no noise above rounding stay as they are.

    Noise may be shared between channels, as in a grey picture saved in colour. So with `measure_at`, a mask,
    it is measured again in each component.
    """
    rounding = float(np.finfo(stack.dtype).eps)
    noisy, result = noises > rounding, stack.copy()
    if not noisy.any():
        return result
    rows = stack[noisy].reshape(noisy.sum(), -1)
    means, units = rows.mean(axis=1, keepdims=True), noises[noisy, None].astype(stack.dtype)
    rows = (rows - means) / units
    if len(rows) == 1 or rows.shape[1] < _SAMPLES_PER_CHANNEL * len(rows):
        rows = smoother(rows.reshape(-1, *stack.shape[1:]), rough).reshape(rows.shape)
    else:
        rotation = np.linalg.eigh(rows @ rows.T)[1]
        components = (rotation.T @ rows).reshape(-1, *stack.shape[1:])
        levels = np.ones(len(rows), stack.dtype)
        if measure_at is not None:
            levels[:] = [
                max(level_of(component, measure_at, smoother.colour), 1e-3) for component in components
            ]
            components /= levels.reshape(-1, *[1] * measure_at.ndim)
        rows = (rotation * levels) @ smoother(components, rough).reshape(rows.shape)
    result[noisy] = (rows * units + means).reshape(-1, *stack.shape[1:])
    return result
