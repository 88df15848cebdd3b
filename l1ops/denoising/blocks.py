"""Small blocks from all over an array, in which its noise is measured."""

import math

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from l1ops.kernels.jit import Array

_MOST_BLOCKS = 4096
#: The most samples in all blocks, and the share of the blocks, calmest first, that measures the noise.
MOST_SAMPLES, CALM_SHARE = 2**18, 0.3
# Noise of more than a step of the converter does not leave so many neighbours equal by chance.
_PLATEAU = {1: 13, 2: 5, 3: 3}


def drawn_blocks(
    values: Array, known: Array, eligible: Array, shape: tuple[int, ...], most_samples: int
) -> tuple[Array, Array]:
    """Flat blocks around samples that are drawn from the mask `eligible`, and where they are known."""
    places = np.flatnonzero(eligible)
    count = min(_MOST_BLOCKS, most_samples // math.prod(shape))
    if places.size > count:
        places = np.random.default_rng(0).choice(places, count, replace=False)
    centres = np.unravel_index(places, values.shape)
    corners = tuple(
        np.clip(centre - side // 2, 0, length - side)
        for centre, side, length in zip(centres, shape, values.shape, strict=True)
    )
    blocks, present = (
        sliding_window_view(a, shape)[corners].reshape(places.size, math.prod(shape)) for a in (values, known)
    )
    return np.where(present, blocks, 0).astype(float), present


def is_live(blocks: Array, present: Array, one_in: int = 8) -> Array:
    """Which blocks are neither clipped nor blank: at most one sample in `one_in` ties with their extremes."""
    lowest = blocks.min(axis=1, where=present, initial=np.inf, keepdims=True)
    highest = blocks.max(axis=1, where=present, initial=-np.inf, keepdims=True)
    at_limits = (present & ((blocks == lowest) | (blocks == highest))).sum(axis=1)
    return at_limits <= 2 + present.sum(axis=1) / one_in


def plateaus(values: Array) -> Array:
    """A mask of the regions that are exactly constant, such as a background of zeros."""
    flat, side = values.ravel(), _PLATEAU[values.ndim]
    if not ((flat[2:] == flat[1:-1]) & (flat[2:] == flat[:-2])).any():
        return np.zeros(values.shape, bool)
    inner = scipy.ndimage.maximum_filter(values, side) == scipy.ndimage.minimum_filter(values, side)
    return scipy.ndimage.maximum_filter(inner, side) if inner.any() else inner


def box_within(shape: tuple[int, ...], size: float) -> tuple[int, ...]:
    """A box of about `size` samples, as near to a cube as an array of `shape` allows."""
    box = list(shape)
    for done, axis in enumerate(np.argsort(shape)):
        box[axis] = min(shape[axis], max(1, round(size ** (1 / (len(shape) - done)))))
        size /= box[axis]
    return tuple(box)
