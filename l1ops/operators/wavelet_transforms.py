"""The decimated and the undecimated periodic wavelet transform of an N-d array, and their adjoints.

`filters` is the pair of low-pass and high-pass taps h, of an even length L. One level along one axis is
band[k] = Σₜ h[t]·x[2k + L/2 − t] when decimated, as in PyWavelets' periodization mode.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l1ops.kernels.filter_bank import FilterBank
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import as_real, copy_into
from l1ops.operators.filtering import Direct, fitted, line_filter
from l1ops.operators.grids import Scratch, Shape


@dataclass(frozen=True)
class Band:
    """`orientation` has "a" (low pass) or "d" (high pass) for each transformed axis. Level 1 is finest."""

    level: int
    orientation: str


def list_bands(levels: int, axes: int) -> list[Band]:
    """The coarse band, then the details from coarse to fine."""
    coarse, *details = map("".join, itertools.product("ad", repeat=axes))
    return [Band(levels, coarse)] + [Band(level, way) for level in range(levels, 0, -1) for way in details]


class Decimated:
    """Pads the array with zeros to `padded`, and keeps each band in a block of an array of that shape."""

    def __init__(self, shape: Shape, padded: Shape, axes: Shape, filters: Array, levels: int) -> None:
        self.shape, self.padded, self.axes, self.levels = shape, padded, axes, levels
        self.coefficient_shape = padded
        self._split, self._merge = _polyphase(filters)
        self._scratch = Scratch()
        self._blocks = [self._block(level) for level in range(levels + 1)]

    def step(self, level: int) -> int:
        """How many samples lie between two coefficients of a band."""
        return 2**level

    def index(self, band: Band) -> tuple[int | slice, ...]:
        index = [slice(0, n) for n in self._blocks[band.level]]
        for axis, way in zip(self.axes, band.orientation, strict=True):
            if way == "d":
                index[axis] = slice(index[axis].stop, 2 * index[axis].stop)
        return tuple(index)

    def analyse(self, x: Array) -> Array:
        out = np.empty(self.padded, x.dtype)
        if self.shape != self.padded or not self.levels:
            out.fill(0)
            copy_into(out[_corner(self.shape)], x)
            x = out
        for level, block in enumerate(self._blocks[:-1]):
            if level or x is out:
                self._filter_corner(self._split, out, block)
            else:
                self._filter_block(self._split, x, out)
        return out

    def synthesise(self, coefficients: Array) -> Array:
        cropped = self.shape != self.padded
        whole = (
            self._scratch.array(2, self.padded, coefficients.dtype)
            if cropped
            else np.empty_like(coefficients)
        )
        copy_into(whole, coefficients)
        for block in reversed(self._blocks[:-1]):
            self._filter_corner(self._merge, whole, block)
        return whole[_corner(self.shape)].copy() if cropped else whole

    def _block(self, level: int) -> Shape:
        return tuple(n >> level if axis in self.axes else n for axis, n in enumerate(self.padded))

    def _filter_corner(self, bank: FilterBank, whole: Array, block: Shape) -> None:
        """One level, in place, on the corner of `whole` that has the shape `block`."""
        if block == whole.shape and len(self.axes) % 2 == 0:
            self._filter_block(bank, whole, whole)
            return
        # The passes alternate between two arrays, and the last must land in `result`.
        result = whole if block == whole.shape else self._scratch.array(1, block, whole.dtype)
        source = self._scratch.array(0, block, whole.dtype) if len(self.axes) % 2 else result
        copy_into(source, whole[_corner(block)])
        self._filter_block(bank, source, result)
        if result is not whole:
            copy_into(whole[_corner(block)], result)

    def _filter_block(self, bank: FilterBank, source: Array, result: Array) -> None:
        """One level along every axis, by way of scratch slot 0."""
        shape, width = source.shape, 2 if source.dtype.kind == "c" else 1
        arrays = as_real(result.ravel()), as_real(self._scratch.array(0, [source.size], source.dtype))
        source = as_real(source.ravel())
        for done, axis in enumerate(self.axes, 1):
            target = arrays[(len(self.axes) - done) % 2]
            bank(source, target, shape[axis] // 2, width * math.prod(shape[axis + 1 :]))
            source = target


def _corner(shape: Shape) -> tuple[slice, ...]:
    return tuple(map(slice, shape))


def _polyphase(filters: Array) -> tuple[FilterBank, FilterBank]:
    """The filter bank that splits a signal into two bands, and its adjoint."""
    length = filters.shape[1]
    shifts, phases = np.divmod(length // 2 - np.arange(length), 2)
    # The adjoint reads both bands at each shift, and writes the phase that the tap would have read.
    lags, lag_of = np.unique(-shifts, return_inverse=True)
    weights = np.zeros((2, lags.size, 2))
    weights[:, lag_of, phases] = filters
    merge = FilterBank(np.repeat([0, 1], lags.size), np.tile(lags, 2), weights.reshape(-1, 2), splits=False)
    return FilterBank(phases, shifts, filters.T, splits=True), merge


class Undecimated:
    """Keeps every shift: each level spreads the filters twice as wide. Bands lie along a new first axis."""

    def __init__(self, shape: Shape, axes: Shape, filters: Array, levels: int) -> None:
        self.shape, self.padded, self.axes, self.levels = shape, shape, axes, levels
        self._places = {band: place for place, band in enumerate(list_bands(levels, len(axes)))}
        self.coefficient_shape = (len(self._places), *shape)
        self._scratch = Scratch()
        self._forward: dict[tuple[int, int, str], Direct] = {}
        self._backward: dict[tuple[int, int, str], Direct] = {}
        for level, depth in itertools.product(range(1, levels + 1), range(len(axes))):
            for way, taps in zip("ad", filters, strict=True):
                spread, zero = dilated(taps, 2 ** (level - 1), shape[axes[depth]])
                one = fitted(line_filter(shape, axes[depth], spread, zero, periodic=True))
                self._forward[level, depth, way] = Direct(one, self._scratch)
                self._backward[level, depth, way] = Direct(one.adjoint(), self._scratch)

    def step(self, level: int) -> int:
        return 1

    def index(self, band: Band) -> tuple[int | slice, ...]:
        return (self._places[band], *_corner(self.shape))

    def analyse(self, x: Array) -> Array:
        out = np.empty(self.coefficient_shape, x.dtype)
        out[0] = x
        for level in range(1, self.levels + 1):
            self._split(out[0], level, "", out)
        return out

    def synthesise(self, coefficients: Array) -> Array:
        coarse = coefficients[0].copy()
        for level in range(self.levels, 0, -1):
            self._merge(coefficients, coarse, level, "", coarse)
        return coarse

    def _place(self, level: int, orientation: str) -> int:
        return self._places[Band(level, orientation)] if "d" in orientation else 0

    def _split(self, x: Array, level: int, done: str, out: Array) -> None:
        """Fill the bands whose orientation starts with `done`; the low pass goes last, as it overwrites x."""
        depth = len(done)
        for way in "da":
            one = self._forward[level, depth, way]
            if depth + 1 == len(self.axes):
                one(x, out[self._place(level, done + way)])
            else:
                self._split(one(x, self._scratch.array(2 + depth, x.shape, x.dtype)), level, done + way, out)

    def _merge(
        self, bands: Sequence[Array] | Array, coarse: Array, level: int, done: str, out: Array
    ) -> Array:
        """The adjoint of `_split`; the low pass goes first, as `out` may be `coarse`."""
        depth = len(done)
        if depth == len(self.axes):
            return bands[self._place(level, done)] if "d" in done else coarse
        part = self._scratch.array(2 + depth, out.shape, out.dtype)
        self._backward[level, depth, "a"](self._merge(bands, coarse, level, done + "a", part), out)
        out += self._backward[level, depth, "d"](self._merge(bands, coarse, level, done + "d", part), part)
        return out


def dilated(taps: Array, gap: int, period: int) -> tuple[Array, int]:
    """`taps` set `gap` apart on a circle of `period` samples, and the place of the tap of lag zero."""
    places = gap * np.arange(taps.size)
    return np.bincount(places % period, taps, min(period, places[-1] + gap)), gap * (taps.size // 2) % period
