"""The level of white noise, from what a smooth fit leaves over in the calmest blocks of an array."""

import math

import numpy as np
import scipy.special

from l1ops.denoising.blocks import CALM_SHARE, MOST_SAMPLES, box_within, drawn_blocks, is_live
from l1ops.kernels.jit import Array

_KNOWN_PER_BLOCK = {1: 12, 2: 49, 3: 64}
_FITTED_SHARE = 0.45  # of a block's degrees of freedom; the rest measure the noise
_ENOUGH_BLOCKS = 100
# Live blocks suffice if they are this share of all, or that share of those off the plateaus.
_LEAST_LIVE, _SURELY_LIVE = 0.05, 0.5
# The share of lone samples that shows flicker, and its deviation in steps where it is strongest.
_LEAST_FLICKER, _FLICKER_LEVEL = 0.01, 0.5


def residual_level(values: Array, known: Array, eligible: Array) -> float:
    """The standard deviation around the `eligible` samples, or zero if there are too few to tell.

    For white noise, the fit to a block is independent of its residual, so to choose blocks by the first does
    not bias the second. The median passes over blocks that hold an edge.
    """
    if np.count_nonzero(eligible) < 4:
        return 0.0
    # Scattered gaps call for larger blocks; one wide gap must not blow them up without bound.
    shape = box_within(values.shape, _KNOWN_PER_BLOCK[values.ndim] / max(float(known.mean()), 1 / 16))
    blocks, present = drawn_blocks(values, known, eligible, shape, MOST_SAMPLES)
    modes = max(2, int(_FITTED_SHARE * np.median(present.sum(axis=1))))
    filled = present.sum(axis=1) > modes
    chosen = filled & is_live(blocks, present)
    # With only a few live blocks, the data are a drawing whose corners would pass for noise.
    live_share = chosen.sum() / max(filled.sum(), 1)
    if live_share < _SURELY_LIVE and live_share * np.count_nonzero(eligible) <= _LEAST_LIVE * known.sum():
        return 0.0
    blocks, present = blocks[chosen], present[chosen]
    activity, residual = _fit(blocks, present, _smooth_modes(shape, modes))
    freedom = present.sum(axis=1) - modes
    variances = residual / (2 * scipy.special.gammaincinv(freedom / 2, 0.5))  # the median of χ²
    count = max(int(CALM_SHARE * len(blocks)), min(_ENOUGH_BLOCKS, (3 * len(blocks) + 3) // 4))
    return math.sqrt(np.median(variances[np.argsort(activity, kind="stable")[:count]]))


def flicker(values: Array, known: Array) -> float:
    """The error of a converter whose noise is below its step, or zero if the data show none.

    Such data are constant but for lone samples, which are off by that step.
    """
    shares, step = [], 0.0
    sample = tuple(slice(n) for n in box_within(values.shape, MOST_SAMPLES))
    for axis in range(values.ndim):
        jumps = np.moveaxis(np.diff(np.where(known[sample], values[sample], np.nan), axis=axis), axis, 0)
        sizes = np.abs(jumps[np.abs(jumps) > 0])
        if len(jumps) < 2 or not 0 < sizes.size < 0.6 * np.isfinite(jumps).sum():
            return 0.0
        step = float(sizes.min())
        if np.mean(sizes < 1.5 * step) < 0.8:
            return 0.0
        shares.append(np.mean(jumps[1:] * jumps[:-1] < 0))
    has_levels = np.ptp(values[known]) > 1.5 * step  # two levels are a mask or a drawing
    return _FLICKER_LEVEL * step if has_levels and min(shares) > _LEAST_FLICKER else 0.0


def _smooth_modes(shape: tuple[int, ...], count: int) -> Array:
    """Products of Chebyshev polynomials of the lowest total degree, as columns."""
    degrees = np.indices(shape).reshape(len(shape), -1)
    lowest = degrees[:, np.argsort(degrees.sum(axis=0), kind="stable")[:count]]
    angles = [np.arccos(np.linspace(-1, 1, side))[at] for side, at in zip(shape, degrees, strict=True)]
    return np.prod(
        [np.cos(np.outer(angle, order)) for angle, order in zip(angles, lowest, strict=True)], axis=0
    )


def _fit(blocks: Array, present: Array, modes: Array) -> tuple[Array, Array]:
    """For each block, the energy of its least-squares fit beyond the mean, and of its residual."""
    bases = np.linalg.qr(modes[None] if present.all() else modes * present[:, :, None])[0]
    coefficients = (blocks[:, None, :] @ bases)[:, 0]
    residuals = blocks - (bases @ coefficients[:, :, None])[:, :, 0]
    return (coefficients[:, 1:] ** 2).sum(axis=1), (residuals**2).sum(axis=1)
