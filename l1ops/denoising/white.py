"""The level of white noise, from what a smooth fit leaves over in the calmest blocks of an array."""

import math

import numpy as np
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view

from l1ops.denoising.tiles import box_within
from l1ops.kernels.jit import Array

_KNOWN_PER_BLOCK = {1: 12, 2: 49, 3: 64}
_MOST_BLOCKS = 4096
_MOST_SAMPLES = 2**18
_FITTED_SHARE = 0.45  # of a block's degrees of freedom; the rest measure the noise
_CALM_SHARE = 0.3
_ENOUGH_BLOCKS = 100


def estimate_noise(values: Array, known: Array) -> float:
    """The standard deviation, or zero if there are too few known samples to tell.

    For white noise, the fit to a block is independent of its residual, so to choose blocks by the first does
    not bias the second. The median passes over blocks that hold an edge.
    """
    if np.count_nonzero(known) < 4:
        return 0.0
    # Scattered gaps call for larger blocks; one wide gap must not blow them up without bound.
    shape = box_within(values.shape, _KNOWN_PER_BLOCK[values.ndim] / max(float(known.mean()), 1 / 16))
    blocks, present = _blocks(values, known, shape)
    modes = max(2, int(_FITTED_SHARE * np.median(present.sum(axis=1))))
    chosen = _usable(blocks, present, modes)
    if not chosen.any():
        return 0.0
    blocks, present = blocks[chosen], present[chosen]
    activity, residual = _fit(blocks, present, _smooth_modes(shape, modes))
    freedom = present.sum(axis=1) - modes
    variances = residual / (2 * scipy.special.gammaincinv(freedom / 2, 0.5))  # the median of χ²
    count = max(int(_CALM_SHARE * len(blocks)), min(_ENOUGH_BLOCKS, (3 * len(blocks) + 3) // 4))
    return math.sqrt(np.median(variances[np.argsort(activity, kind="stable")[:count]]))


def _blocks(values: Array, known: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Flat blocks around known samples that are drawn from the whole array, and their masks."""
    places = np.flatnonzero(known)
    count = min(_MOST_BLOCKS, _MOST_SAMPLES // math.prod(shape))
    if places.size > count:
        places = np.random.default_rng(0).choice(places, count, replace=False)
    centres = np.unravel_index(places, values.shape)
    corners = tuple(
        np.clip(centre - side // 2, 0, length - side)
        for centre, side, length in zip(centres, shape, values.shape, strict=True)
    )
    blocks, present = (
        sliding_window_view(a, shape)[corners].reshape(places.size, -1) for a in (values, known)
    )
    return np.where(present, blocks, 0).astype(float), present


def _usable(blocks: Array, present: Array, modes: int) -> Array:
    """Blocks with samples to spare. Clipped or blank ones say nothing of the noise, unless nearly all are."""
    counts = present.sum(axis=1)
    filled = counts > modes
    lowest = blocks.min(axis=1, where=present, initial=np.inf, keepdims=True)
    highest = blocks.max(axis=1, where=present, initial=-np.inf, keepdims=True)
    at_limits = (present & ((blocks == lowest) | (blocks == highest))).sum(axis=1)
    live = filled & (at_limits <= 2 + counts / 8)
    return live if live.sum() > 0.05 * filled.sum() else filled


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
