"""Outliers: samples that lie far from what their neighbours predict are treated as missing."""

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from l1ops.denoising.gaps import interpolated
from l1ops.kernels.jit import Array

_WINDOW = {1: 9, 2: 5, 3: 3}
_SPREAD = {1: 2.0, 2: 1.0, 3: 0.8}
_FAR_FROM_MEDIAN = 3.0  # times the median distance
_NEAR_PREDICTION = 4.0  # times the mean distance
_SIFTS, _REVIEWS = 2, 5


def without_impulses(values: Array, known: Array) -> Array:
    """`known`, less the outliers. Medians give a strict list, from which reviews clear edges and lines."""
    plausible = trusted = _unless_empty(known & ~_salt_and_pepper(values, known), known)
    for _ in range(_SIFTS):
        trusted = _unless_empty(trusted & _near_median(values, trusted), trusted)
    off_line = _distance_from_a_line(values, plausible)
    for _ in range(_REVIEWS):
        distances = np.abs(values - _neighbours(interpolated(values, trusted), 0.6))
        usual = _neighbours(interpolated(distances, trusted), _SPREAD[values.ndim])
        usual = np.maximum(usual, distances[trusted].mean())
        near = distances <= np.where(plausible, _NEAR_PREDICTION * usual, usual)
        trusted = trusted | (known & near) | (off_line < usual)
    # Where salt and pepper explains most of the list, the rest of it is more likely fine detail.
    if (known & ~plausible & ~trusted).sum() > 3 * (plausible & ~trusted).sum():
        return plausible | trusted
    return trusted


def _unless_empty(chosen: Array, otherwise: Array) -> Array:
    return chosen if chosen.any() else otherwise


def _salt_and_pepper(values: Array, known: Array) -> Array:
    """The least and the greatest value, unless they fill a region. If dense, they would sway a median."""
    found = np.zeros_like(known)
    for limit in (values[known].min(), values[known].max()):
        at_limit = known & (values == limit)
        found |= at_limit & (scipy.ndimage.uniform_filter(at_limit, _WINDOW[values.ndim] + 2, float) < 0.5)
    return found


def _near_median(values: Array, trusted: Array) -> Array:
    side, filled = _WINDOW[values.ndim], interpolated(values, trusted)
    distances = np.abs(filled - scipy.ndimage.median_filter(filled, side, mode="mirror"))
    usual = scipy.ndimage.median_filter(distances, side, mode="mirror")
    return distances <= _FAR_FROM_MEDIAN * np.maximum(usual, np.median(distances[trusted]))


def _distance_from_a_line(values: Array, plausible: Array) -> Array:
    """How far a sample is from both of its neighbours, in the direction where that is least; or NaN."""
    centres = np.where(plausible, values, np.nan)
    shifted = sliding_window_view(np.pad(centres, 1, constant_values=np.nan), values.shape)
    shifts, least = list(np.ndindex((3,) * values.ndim)), np.full_like(values, np.nan)
    for one, opposite in zip(shifts[: len(shifts) // 2], reversed(shifts), strict=False):
        least = np.fmin(
            least, np.maximum(np.abs(shifted[one] - centres), np.abs(shifted[opposite] - centres))
        )
    return least


def _neighbours(values: Array, spread: float) -> Array:
    """A Gaussian mean around each sample that leaves out the sample itself."""
    radius = round(2 * spread)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / spread) ** 2)
    own = float(taps.sum()) ** -values.ndim
    blurred = scipy.ndimage.gaussian_filter(values, spread, radius=radius, mode="mirror")
    return (blurred - own * values) / (1 - own)
