"""Missing samples: denoise, put the known samples back, and repeat while the threshold falls."""

import numpy as np
import scipy.ndimage

from l1ops.denoising.channels import smooth
from l1ops.denoising.tiles import Smoother
from l1ops.kernels.jit import Array

_ROUNDS = 16
_FIRST, _LAST = 0.5, 0.02  # the noise that a round assumes, relative to the spread of the data
_MOMENTUM = 0.75


def restore(stack: Array, known: Array, noises: Array, smoother: Smoother, estimated: bool) -> Array:
    """The channels without noise or gaps. `estimated` says that `noises` were not the user's."""
    filled = stack if known.all() else _fill(stack, known, noises, smoother)
    shared = estimated and (known == known[0]).all()
    return smooth(filled, noises, smoother, measure_at=known[0] if shared else None)


def _fill(stack: Array, known: Array, noises: Array, smoother: Smoother) -> Array:
    """`stack` with estimates in its gaps."""
    filled = previous = np.stack([interpolated(*pair) for pair in zip(stack, known, strict=True)])
    spreads = filled.reshape(len(filled), -1).std(axis=1)
    for share in np.geomspace(_FIRST, _LAST, _ROUNDS):
        ahead = filled + _MOMENTUM * (filled - previous)
        estimate = smooth(ahead, np.maximum(share * spreads, noises), smoother, rough=True)
        filled, previous = np.where(known, stack, estimate), filled
    return filled


def interpolated(values: Array, known: Array) -> Array:
    """Each gap takes a local mean of the known samples, from as coarse a grid as its width needs."""
    weights = known.astype(values.dtype)
    return np.where(known, values, _local_mean(np.where(known, values, 0), weights))


def _local_mean(sums: Array, weights: Array) -> Array:
    if sums.size == 1:
        return sums / weights
    sums, weights = (scipy.ndimage.gaussian_filter(array, 0.8, radius=2) for array in (sums, weights))
    halved = (slice(None, None, 2),) * sums.ndim
    coarse = _local_mean(sums[halved], weights[halved])
    for axis, length in enumerate(sums.shape):
        places = np.arange(length)
        coarse = (coarse.take(places // 2, axis) + coarse.take((places + 1) // 2, axis, mode="clip")) / 2
    # The coarse grid counts for little, and so matters only where there is next to nothing on this one.
    doubt = 0.1 * weights.mean()
    return (sums + doubt * coarse) / (weights + doubt)
