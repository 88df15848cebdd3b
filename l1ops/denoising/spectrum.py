"""The spectrum of the calmest blocks of an array: a floor for white noise, and the colour of other noise."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.fft

from l1ops.denoising.blocks import CALM_SHARE, MOST_SAMPLES, box_within, drawn_blocks, is_live
from l1ops.kernels.jit import Array

_SIDE = {1: 64, 2: 16, 3: 8}
_LEAST_SIDE, _LEAST_BLOCKS = 6, 4
# Powers within this factor count as level.
_FLAT = 1.3
# Along each axis, the frequencies fall into so many regions.
_REGIONS = {1: 8, 2: 3, 3: 2}
# In cycles for each block: lower frequencies choose the calm blocks, and so say nothing of their noise.
_LOWEST = 1.9
#: The taper spreads that choice up to here.
BIASED_RADIUS = 2.8
#: A taper makes neighbouring frequencies alike: along each axis, this many count as one.
TAPER_WIDTH = 1.94


class Floor(NamedTuple):
    #: The least power of a broad region of frequencies, and its relative standard error.
    power: float
    error: float
    #: The share of the regions that are about as low. White noise makes it large.
    extent: float


class Spectrum(NamedTuple):
    """Periodograms, in which white noise has its variance at every frequency."""

    #: One for each block, with the calmest first.
    blocks: Array
    #: How many of them would fit side by side among the calm ones.
    independent: float

    @property
    def calm(self) -> Array:
        return self.blocks[: max(int(CALM_SHARE * len(self.blocks)), 1)]

    @property
    def radii(self) -> Array:
        return _radii(self.blocks.shape[1:])

    @property
    def tells_colour(self) -> bool:
        side = _SIDE[self.blocks.ndim - 1]
        return (
            self.independent >= _LEAST_BLOCKS
            and min(self.blocks.shape[1:]) >= side
            and self.floor().power > 0
        )

    def floor(self) -> Floor:
        shape, high = self.blocks.shape[1:], self.radii > BIASED_RADIUS
        count = _REGIONS[len(shape)]
        places = np.meshgrid(
            *((2 * count * np.abs(scipy.fft.fftfreq(n))).astype(int) for n in shape), indexing="ij"
        )
        regions = np.ravel_multi_index([each[high] for each in places], (count,) * len(shape), mode="clip")
        sizes, sums = np.bincount(regions), np.bincount(regions, self.calm.mean(axis=0)[high])
        used = np.flatnonzero(sizes >= sizes.max() / 3)
        powers = sums[used] / sizes[used]
        samples = self.independent * sizes[used[powers.argmin()]] / 2 / TAPER_WIDTH ** len(shape)
        error = float(max(samples, 1) ** -0.5)
        return Floor(float(powers.min()), error, float(np.mean(powers <= (_FLAT + 3 * error) * powers.min())))


def calm_spectrum(values: Array, known: Array, eligible: Array, axis: int | None = None) -> Spectrum | None:
    """Of blocks, or of lines along `axis`. None if they are too few or too small."""
    box = shape = box_within(values.shape, _SIDE[values.ndim] ** values.ndim)
    if axis is not None:
        shape = (min(values.shape[axis], _SIDE[1]),)
        box = tuple(shape[0] if k == axis else 1 for k in range(values.ndim))
    blocks, present = drawn_blocks(values, known, eligible, box, MOST_SAMPLES // (1 if axis is None else 4))
    blocks = blocks[present.all(axis=1) & is_live(blocks, present, 4)].reshape(-1, *shape)
    if min(shape) < _LEAST_SIDE or max(shape) < 8 or len(blocks) < _LEAST_BLOCKS:
        return None
    axes, taper = tuple(range(1, blocks.ndim)), functools.reduce(np.multiply.outer, map(_taper, shape))
    blocks -= (blocks * taper).sum(axis=axes, keepdims=True) / taper.sum()
    powers = np.abs(scipy.fft.fftn(blocks * taper, axes=axes)) ** 2 / np.square(taper).sum()
    order = np.argsort(powers[:, _radii(shape) <= _LOWEST].sum(axis=1), kind="stable")
    side_by_side = 2 ** len(shape) * np.count_nonzero(eligible) / taper.size * len(blocks) / len(present)
    return Spectrum(powers[order], CALM_SHARE * min(side_by_side, len(blocks)))


def _taper(length: int) -> Array:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2


def _radii(shape: tuple[int, ...]) -> Array:
    return np.linalg.norm(np.meshgrid(*(scipy.fft.fftfreq(n, 1 / n) for n in shape), indexing="ij"), axis=0)
