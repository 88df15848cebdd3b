"""Correlated noise: how to tell it from texture, and how strong it is in each wavelet band.

Noise is equally strong in all calm blocks, has no direction, and falls with frequency. Texture fails at least
one of these, unless it is itself a random field.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import pywt
import scipy.fft

from l1ops.denoising.spectrum import BIASED_RADIUS, TAPER_WIDTH, Spectrum
from l1ops.kernels.jit import Array

# A frequency is coloured if its power is this many times the floor.
_ABOVE_FLOOR = 2.0
# The variance of the data over that of the noise, and the most that the power of calm blocks may then spread,
# relative to Gaussian noise. The less would be removed, the less proof it takes.
_CONTRASTS, _SPREADS = (1.6, 3.0, 10.0), (1.25, 1.6, 2.2)
_MOST_ANISOTROPY, _MOST_RISE, _STEEPEST = 2.0, 1.35, 0.25
_FINE_GRID = {1: 1024, 2: 128, 3: 32}


class Colour(NamedTuple):
    """The power at the frequencies of a block's DFT, with a mean of one."""

    power: Array

    def gain(self, wavelet: str, level: int, orientation: str) -> float:
        """The deviation of this noise in a band, over that of white noise."""
        shares = (
            _shares(wavelet, level, way, n, self.power.ndim)
            for way, n in zip(orientation, self.power.shape, strict=True)
        )
        return math.sqrt((functools.reduce(np.multiply.outer, shares) * self.power).sum())


def noise_power(spectrum: Spectrum) -> Array:
    """That of the calm blocks. Low frequencies hold signal, and follow a Gaussian through the next ones."""
    power, radii = spectrum.calm.mean(axis=0), spectrum.radii
    near, far = _rings(spectrum)[:2]
    slope = np.clip(np.log(near.power / far.power) / (far.radius**2 - near.radius**2), 0, _STEEPEST)
    return np.where(
        radii > BIASED_RADIUS, power, near.power * np.exp(slope * np.maximum(near.radius**2 - radii**2, 0))
    )


def is_correlated_noise(spectrum: Spectrum, variance: float) -> bool:
    """Whether the calm blocks, of data with this variance, hold noise that is not white."""
    power, rings, floor = spectrum.calm.mean(axis=0), _rings(spectrum), spectrum.floor()
    if power.ndim == 1 and floor.extent >= 0.5:  # a band of signal above white noise
        return False
    coloured = (spectrum.radii > BIASED_RADIUS) & (power > _ABOVE_FLOOR * floor.power)
    if coloured.sum() < coloured.size / 8 or len(rings) < 2:
        return False
    levels = np.array([ring.power for ring in rings])
    if (levels[1:] > _MOST_RISE * np.minimum.accumulate(levels)[:-1] + levels[0] / 50).any():
        return False
    if rings[0].anisotropy > _MOST_ANISOTROPY or levels[0] < levels.max() / _MOST_RISE:
        return False
    low, high = np.quantile((spectrum.blocks[:, coloured] / power[coloured]).mean(axis=1), [0.05, 0.4])
    of_noise = 1.39 * math.sqrt(2 * TAPER_WIDTH**power.ndim / coloured.sum())  # between those quantiles
    allowed = np.interp(variance / noise_power(spectrum).mean(), _CONTRASTS, _SPREADS, left=0)
    return bool(high < low * math.exp(allowed * of_noise))


class _Ring(NamedTuple):
    radius: float
    power: float
    #: The largest over the least power, among the frequencies that lean towards each axis.
    anisotropy: float


def _rings(spectrum: Spectrum) -> list[_Ring]:
    power, radii = spectrum.calm.mean(axis=0), spectrum.radii
    width, rings = 4 if power.ndim == 1 else 0.75 if power.ndim == 2 else 0.5, []
    places = np.where(radii > BIASED_RADIUS, (radii - BIASED_RADIUS) // width, -1)
    leanings = np.argmax(np.abs(np.meshgrid(*map(scipy.fft.fftfreq, power.shape), indexing="ij")), axis=0)
    for place in np.unique(places[places >= 0]):
        ring = places == place
        sides = [power[ring & (leanings == axis)].mean() for axis in np.unique(leanings[ring])]
        rings.append(_Ring(radii[ring].mean(), power[ring].mean(), max(sides) / min(sides)))
    return rings


@functools.cache
def _shares(wavelet: str, level: int, way: str, length: int, ndim: int) -> Array:
    """How the energy of a band's filter along one axis falls on the frequencies of a block."""
    low, high = pywt.Wavelet(wavelet).filter_bank[:2]
    frequencies = (np.arange(fine := max(_FINE_GRID[ndim], 2 ** (level + 2))) + 0.5) / fine
    energy = np.ones(fine)
    for done in range(level):
        taps = high if way == "d" and done == level - 1 else low
        energy *= np.abs(np.polyval(taps, np.exp(2j * np.pi * 2**done * frequencies))) ** 2
    return np.bincount(np.rint(frequencies * length).astype(int) % length, energy, length) / energy.sum()
