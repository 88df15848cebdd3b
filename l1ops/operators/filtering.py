"""Ways to compute y[i] = Σₜ taps[t]·x[i + offset − t] on an N-d array, and what each costs.

`taps` has as many axes as the array, and along none does it reach further than the array is long.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from l1ops.kernels.filters import filter_rows
from l1ops.kernels.jit import Array
from l1ops.kernels.threads import in_pieces, is_short, workers_for
from l1ops.kernels.vectors import as_real, copy_into
from l1ops.operators.grids import CALL_COST, Scratch, Shape, along, outer_product

# Measured nanoseconds in double precision: to copy a sample, to apply a tap to a sample (in one row or in
# two at once), to start a tap on a run, and for an FFT filter per sample and per factor of two in length.
_COPY_COST = 0.6
_TAP_COST = 0.07
_PAIRED_TAP_COST = 0.05
_RUN_COST = 1.5
_FFT_COST = 0.8
_FEW_ROWS = 32

Index = tuple[slice, ...]


@dataclass(frozen=True)
class Filter:
    """The convolution of arrays of `shape` with `taps`, of which taps[offset] has lag zero."""

    shape: Shape
    taps: Array
    offset: Shape
    periodic: bool

    @property
    def axes(self) -> Shape:
        """The axes along which samples mix; the last one if there is none."""
        return tuple(axis for axis, k in enumerate(self.taps.shape) if k > 1) or (len(self.shape) - 1,)

    @property
    def reach(self) -> Shape:
        """How far back an output looks along each axis; `offset` is how far it looks ahead."""
        return tuple(k - 1 - ahead for k, ahead in zip(self.taps.shape, self.offset, strict=True))

    def adjoint(self) -> "Filter":
        return Filter(self.shape, np.flip(self.taps).conj(), self.reach, self.periodic)

    def factors(self, precision: float) -> list["Filter"] | None:
        """One filter per axis that together equal this one to a relative `precision`, if there are such."""
        taps = self.taps
        peak = tuple(map(int, np.unravel_index(np.abs(taps).argmax(), taps.shape)))
        if len(self.axes) == 1 or taps[peak] == 0:
            return [self]
        lines = [np.moveaxis(taps, a, -1)[peak[:a] + peak[a + 1 :]] / taps[peak] for a in range(taps.ndim)]
        lines[self.axes[0]] *= taps[peak]
        if np.abs(outer_product(lines) - taps).max() > precision * abs(taps[peak]):
            return None
        return [line_filter(self.shape, a, lines[a], self.offset[a], self.periodic) for a in self.axes]

    def circle(self) -> list[int]:
        """Lengths along `axes` of a periodic filter that holds this one in its corner."""
        if self.periodic:
            return [self.shape[axis] for axis in self.axes]
        least = [self.shape[axis] + max(self.offset[axis], self.reach[axis]) for axis in self.axes]
        return [scipy.fft.next_fast_len(length, real=True) for length in least]

    def spectrum(self, half: bool) -> Array:
        """The eigenvalues of that periodic filter; `half` leaves out those that mirror others."""
        lengths = dict(zip(self.axes, self.circle(), strict=True))
        wrapped = np.zeros([lengths.get(axis, 1) for axis in range(self.taps.ndim)], self.taps.dtype)
        lags = [np.arange(k) - zero for k, zero in zip(self.taps.shape, self.offset, strict=True)]
        wrapped[np.ix_(*lags)] = self.taps
        return (scipy.fft.rfftn if half else scipy.fft.fftn)(wrapped, axes=self.axes)


def line_filter(shape: Shape, axis: int, taps: Array, offset: int, periodic: bool) -> Filter:
    offsets = tuple(offset if other == axis else 0 for other in range(len(shape)))
    return Filter(shape, along(axis, len(shape), taps), offsets, periodic)


def fitted(whole: Filter) -> Filter:
    """The same filter without its zero margins, and with taps that reach too far cut off or wrapped."""
    taps, offset = whole.taps, list(whole.offset)
    for axis, n in enumerate(whole.shape):
        lines, zero = np.moveaxis(taps, axis, 0), offset[axis]
        lags = np.flatnonzero(lines.reshape(len(lines), -1).any(axis=1)) - zero
        lags = lags if whole.periodic else lags[np.abs(lags) < n]
        first, last = int(lags.min(initial=0)), int(lags.max(initial=0))
        lines, zero = lines[zero + first : zero + last + 1], -first
        if whole.periodic and len(lines) > n:
            lines, zero = wrap(lines, n), zero % n
        taps, offset[axis] = np.moveaxis(lines, 0, axis), zero
    return Filter(whole.shape, taps.copy(), tuple(offset), whole.periodic)


def wrap(lines: Array, period: int) -> Array:
    """The sums of those entries along the first axis that lie a multiple of `period` apart."""
    filling = np.zeros((-len(lines) % period, *lines.shape[1:]), lines.dtype)
    return np.concatenate([lines, filling]).reshape(-1, period, *lines.shape[1:]).sum(axis=0)


class _Table(NamedTuple):
    """The arguments of `filter_rows`, with all distances counted in reals."""

    bases: Array
    starts: Array
    offsets: Array
    weights: Array
    gap: int
    length: int


class Direct:
    """Sums shifted copies of a padded array, one for each tap that is not zero."""

    def __init__(self, definition: Filter, scratch: Scratch) -> None:
        self._filter, self._scratch = definition, scratch
        sizes = zip(definition.shape, definition.taps.shape, strict=True)
        self._padded_shape = tuple(n + k - 1 for n, k in sizes)
        self._tables: dict[np.dtype, list[_Table]] = {}
        # Neighbouring rows read mostly the same samples, so they are summed two at a time along this axis.
        self._paired = definition.axes[-2] if len(definition.axes) > 1 else None

    def cost(self) -> float:
        shape, taps = self._filter.shape, self._filter.taps
        size, run = math.prod(shape), math.prod(shape[self._filter.axes[-1] :])
        per_tap = (_TAP_COST if self._paired is None else _PAIRED_TAP_COST) + _RUN_COST / run
        sums = size * np.count_nonzero(taps) * per_tap * (2 if np.iscomplexobj(taps) else 1)
        return CALL_COST + _COPY_COST * math.prod(self._padded_shape) + float(sums)

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        """The filtered `x`, in the contiguous array `out` if there is one. That may be `x` itself."""
        if x.dtype not in self._tables:
            taps = self._filter.taps
            parts = (taps.real, taps.imag) if np.iscomplexobj(taps) else (taps,)
            self._tables[x.dtype] = [self._table(part, x.dtype) for part in parts]
        real_part, *imaginary_parts = self._tables[x.dtype]
        source = as_real(self._padded(x).ravel())
        out = np.empty_like(x) if out is None else out
        self._sum(source, as_real(out.ravel()), real_part)
        for table in imaginary_parts:
            turned = self._scratch.array(1, x.shape, x.dtype)
            self._sum(source, as_real(turned.ravel()), table)
            out += np.multiply(turned, 1j, out=turned)
        return out

    def _sum(self, source: Array, target: Array, table: _Table) -> None:
        """Threads take whole rows, or if these are few, a stretch of each."""
        bases, starts, offsets, weights, gap, length = table
        if is_short(cost := target.nbytes / 8 * (_COPY_COST + _PAIRED_TAP_COST * offsets.size)):
            return filter_rows(source, target, *table)

        def rows(first: int, last: int) -> None:
            filter_rows(source, target, bases[first:last], starts[first:last], offsets, weights, gap, length)

        def stretches(first: int, last: int) -> None:
            filter_rows(source, target, bases + first, starts + first, offsets, weights, gap, last - first)

        in_pieces(*((rows, bases.size) if bases.size > _FEW_ROWS else (stretches, length)), cost)
        return None

    def _table(self, taps: Array, dtype: np.dtype) -> _Table:
        shape, last, paired = self._filter.shape, self._filter.axes[-1], self._paired
        width, real = 2 if dtype.kind == "c" else 1, np.finfo(dtype)
        rows = [np.arange(n if axis < last else 1) for axis, n in enumerate(shape)]
        # The far tails of a Gaussian change no digit of the sum, but their denormal products are slow.
        weights = np.flip(np.where(np.abs(taps) >= float(real.eps) ** 2 * np.abs(taps).max(), taps, 0))
        used, gap = weights != 0, 0
        if paired is not None:
            blank = np.zeros_like(weights.take([0], paired))
            both = np.concatenate([weights, blank], paired), np.concatenate([blank, weights], paired)
            weights, used = np.stack(both, axis=-1), (both[0] != 0) | (both[1] != 0)
            rows[paired], gap = rows[paired][::2].clip(max=shape[paired] - 2), math.prod(shape[paired + 1 :])
        return _Table(
            bases=width * np.ravel_multi_index(np.ix_(*rows), self._padded_shape).ravel(),
            starts=width * np.ravel_multi_index(np.ix_(*rows), shape).ravel(),
            offsets=width * np.ravel_multi_index(np.nonzero(used), self._padded_shape).ravel(),
            weights=weights[used].astype(real.dtype, order="C"),
            gap=width * gap,
            length=width * math.prod(shape[last:]),
        )

    def _padded(self, x: Array) -> Array:
        padded = self._scratch.array(0, self._padded_shape, x.dtype)
        copy_into(padded[self._inside], x)
        for margin, source in self._margins:
            padded[margin] = padded[source] if self._filter.periodic else 0
        return padded

    @functools.cached_property
    def _inside(self) -> Index:
        return tuple(
            slice(back, back + n) for back, n in zip(self._filter.reach, self._filter.shape, strict=True)
        )

    @functools.cached_property
    def _margins(self) -> list[tuple[Index, Index]]:
        """Each margin of the padded array, and what a periodic filter wraps round into it."""
        found, sizes = [], zip(self._filter.reach, self._filter.offset, self._filter.shape, strict=True)
        for axis, (back, ahead, n) in enumerate(sizes):
            for start, source, width in (0, n, back), (back + n, back, ahead):
                margin, wrapped = ((*[slice(None)] * axis, slice(at, at + width)) for at in (start, source))
                found += [(margin, wrapped)] * (width > 0)
        return found


class Separable:
    """Filters along one axis after another."""

    def __init__(self, factors: Sequence[Filter], scratch: Scratch) -> None:
        self._passes = [Direct(factor, scratch) for factor in factors]

    def cost(self) -> float:
        return sum(one.cost() for one in self._passes)

    def __call__(self, x: Array) -> Array:
        out = np.empty_like(x)
        for one in self._passes:
            x = one(x, out)
        return out


class Fourier:
    """Multiplies the spectrum of the array, which is padded unless the filter is periodic."""

    def __init__(self, definition: Filter) -> None:
        self._filter, self._lengths = definition, definition.circle()
        self._spectra: dict[np.dtype, Array] = {}

    def cost(self) -> float:
        shape, length = self._filter.shape, math.prod(self._lengths)
        lines = math.prod(shape) // math.prod(shape[axis] for axis in self._filter.axes)
        awkward = any(n != scipy.fft.next_fast_len(n) for n in self._lengths)  # a large prime factor
        weight = (4 if awkward else 1) * (2 if np.iscomplexobj(self._filter.taps) else 1)
        return 3 * CALL_COST + _FFT_COST * weight * lines * length * math.log2(2 * length)

    def __call__(self, x: Array) -> Array:
        half, axes = x.dtype.kind != "c", self._filter.axes
        if x.dtype not in self._spectra:
            self._spectra[x.dtype] = self._filter.spectrum(half).astype(np.result_type(x, np.complex64))
        forward, backward = (scipy.fft.rfftn, scipy.fft.irfftn) if half else (scipy.fft.fftn, scipy.fft.ifftn)
        workers = workers_for(self.cost() / 2)
        spectrum = forward(x, self._lengths, axes, workers=workers)
        spectrum *= self._spectra[x.dtype]
        return backward(spectrum, self._lengths, axes, overwrite_x=True, workers=workers)[
            tuple(map(slice, x.shape))
        ]
