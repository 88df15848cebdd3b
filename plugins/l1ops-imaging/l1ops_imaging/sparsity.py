"""The wavelets in which an image is sparse: a basis that suits its shape, or all shifts of that basis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pylops
import pywt

import l1ops
from l1ops_imaging.checks import Array, Shape

# A coarse atom goes unpenalised only if it has this share of the measured pixels that an average one has.
_LEAST_SHARE = 0.3
_SHORT_LEVELS = 2
_POWER_STEPS = 4


class Basis(NamedTuple):
    """`transform` is `W`, followed by Haar wavelets along the axes that are too `short` for it."""

    W: l1ops.Wavelet
    short: list[int]
    transform: l1ops.Operator

    def penalised(self, measured: Array) -> Array:
        """All but the coarse band; and of that, the atoms in a hole of the mask, which nothing would hold."""
        W, free = self.W, self.W.coarse
        in_holes = W.matvec(1.0 - measured.ravel()).reshape(free.shape) / 2 ** (W.level * len(W.axes) / 2)
        free &= 1 - in_holes >= _LEAST_SHARE * measured.mean()
        # Haar's wavelets mix the coefficients along the short axes.
        return ~np.broadcast_to(free.all(axis=tuple(self.short), keepdims=True), self.transform.dimsd)

    def level_gains(self, A: l1ops.Operator) -> tuple[Array, int]:
        """For each coefficient, roughly the norm of AWᴴ on its level; and the products that this took."""
        W, levels, gains = self.transform, np.zeros(self.W.dimsd, int), np.zeros(self.W.level + 1)
        for key, index in self.W.bands.items():
            levels[index] = 0 if isinstance(key, str) else key[0]
        flat = np.broadcast_to(levels.max(axis=tuple(self.short), keepdims=True), W.dimsd).ravel()
        start = np.random.default_rng(0).standard_normal(flat.size)
        for level in range(gains.size):
            c = start
            for _ in range(_POWER_STEPS):
                c = np.where(flat == level, c, 0)
                data = A.matvec(W.rmatvec(c / (np.linalg.norm(c) or 1)))
                gains[level], c = np.linalg.norm(data), W.matvec(A.rmatvec(data))
        # If A is zero or gives NaN, `solve` will say so.
        gains = np.maximum(gains / gains.max(), 1e-3) if 0 < gains.max() < np.inf else np.ones(gains.size)
        return gains[flat], 2 * _POWER_STEPS * gains.size


def basis_for(dims: Shape, wavelet: str, level: int | None, axes: Sequence[int] | None) -> Basis:
    long, short = (axes, []) if axes is not None else _long_and_short(dims, wavelet)
    W = l1ops.Wavelet(dims, wavelet, level, axes=long)
    return Basis(W, short, _then_haar(W, short))


def _then_haar(transform: l1ops.Operator, axes: list[int]) -> l1ops.Operator:
    for axis in axes:
        levels = min(int(transform.dimsd[axis]).bit_length() - 1, _SHORT_LEVELS)
        transform = l1ops.as_operator(l1ops.Wavelet(transform.dimsd, "haar", levels, axes=axis) @ transform)
    return transform


def _long_and_short(dims: Shape, wavelet: str) -> tuple[list[int], list[int]]:
    """An axis is short if it would cost the two longest more than one level. One of length one is neither."""
    l1ops.Wavelet(2, wavelet)  # which names an unknown family
    levels = [pywt.dwt_max_level(n, wavelet) for n in dims]
    least = max(sorted(levels)[-2:][0] - 1, min(max(levels), 1))
    long = [axis for axis, n in enumerate(dims) if n > 1 and levels[axis] >= least] or [0]
    return long, [axis for axis, n in enumerate(dims) if n > 1 and axis not in long]


def zero_extended(basis: Basis) -> l1ops.Operator:
    """The basis where PyWavelets' mode "zero" puts its atoms. For an object on an empty background it is
    then that of SigPy, so that a lam gives the same picture in both."""
    W, dims, padded = basis.W, tuple(basis.W.dims), tuple(basis.W.dimsd)
    lag = (pywt.Wavelet(W.wavelet).dec_len // 2 - 1) * (2**W.level - 1)
    places = np.roll(np.arange(W.shape[0]).reshape(padded), -(lag % 2**W.level), W.axes)
    placing = pylops.Restriction(places.size, places[tuple(map(slice, dims))].ravel()).H
    periodic = l1ops.Wavelet(padded, W.wavelet, W.level, axes=W.axes)
    return _then_haar(l1ops.as_operator(periodic @ placing), basis.short)


def all_shifts(W: l1ops.Wavelet) -> tuple[l1ops.Wavelet, Array]:
    """A transform and weights whose penalty is the mean of ‖Wx‖₁ over all cyclic shifts of x."""
    frame = l1ops.Wavelet(W.dims, W.wavelet, W.level, axes=W.axes, undecimated=True)
    levels = np.array([W.level if isinstance(key, str) else key[0] for key in frame.bands])
    return frame, np.repeat(2.0 ** (-len(W.axes) / 2 * levels), frame.shape[1])
