"""The rows of a wavelet transform in closed form. Each is an outer product of one 1-D atom per axis."""

import functools
from dataclasses import dataclass

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.operators.filtering import wrap
from l1ops.operators.wavelet_transforms import Band, Decimated, Undecimated


@dataclass(frozen=True)
class Atom:
    """One band along one axis: coefficient k is Σₜ values[t]·x[(k·step + start + t) mod period].

    x has `length` samples, and zeros from there to `period`. The size of `values` is a multiple of `step`.
    """

    values: Array
    start: int
    step: int
    period: int
    length: int

    def samples(self, coefficients: Array) -> tuple[Array, Array]:
        """For each coefficient, the samples that it reads, and their weights."""
        first = coefficients[:, None] * self.step + self.start
        return (first + np.arange(self.values.size)) % self.period, self.values[None]

    def coefficients(self, samples: Array) -> tuple[Array, Array]:
        """For each sample, the coefficients that read it, and their weights."""
        last, phase = np.divmod(samples - self.start, self.step)
        weights = self.values.reshape(-1, self.step).T[phase]
        return (last[:, None] - np.arange(weights.shape[1])) % (self.period // self.step), weights

    def coefficient_energies(self) -> Array:
        """For each coefficient, the sum of its squared weights on real samples."""
        squares = self.values.reshape(-1, self.step) ** 2
        if self.length == self.period:
            return np.full(self.period // self.step, squares.sum())
        real = np.roll(np.arange(self.period) < self.length, -self.start).reshape(-1, self.step).astype(float)
        return functools.reduce(np.add, (np.roll(real @ part, -late) for late, part in enumerate(squares)))

    def sample_energies(self) -> Array:
        """For each sample, the sum of its squared weights in all coefficients."""
        by_phase = (self.values.reshape(-1, self.step) ** 2).sum(axis=0)
        return by_phase[(np.arange(self.length) - self.start) % self.step]


def band_atoms(transform: Decimated | Undecimated, filters: Array, bands: list[Band]) -> list[list[Atom]]:
    """For each band, its atom along each axis of the array."""
    untouched = [Atom(np.ones(1), 0, 1, n, n) for n in transform.shape]
    cascades = {axis: _cascade(transform, filters, untouched[axis], axis) for axis in transform.axes}
    atoms = [list(untouched) for _ in bands]
    for per_axis, band in zip(atoms, bands, strict=True):
        for axis, way in zip(transform.axes, band.orientation, strict=True):
            per_axis[axis] = cascades[axis][band.level, way]
    return atoms


def _cascade(
    transform: Decimated | Undecimated, filters: Array, sample: Atom, axis: int
) -> dict[tuple[int, str], Atom]:
    """The atoms along `axis`: each filters the low-pass atom of the level before."""
    atoms, period, taps = {(0, "a"): sample}, transform.padded[axis], filters.shape[1]
    low, start = sample.values, 0
    for level in range(1, transform.levels + 1):
        gap, step = 2 ** (level - 1), transform.step(level)
        start -= gap * (taps // 2 - 1)
        both = np.zeros((low.size + gap * (taps - 1), 2))
        for place, weights in enumerate(filters.T[::-1]):
            both[gap * place : gap * place + low.size] += np.outer(low, weights)
        both = wrap(both, period) if len(both) > period else both
        for way, values in zip("ad", both.T, strict=True):
            atoms[level, way] = Atom(
                np.pad(values, (0, -values.size % step)), start, step, period, sample.length
            )
        low = both[:, 0]
    return atoms
