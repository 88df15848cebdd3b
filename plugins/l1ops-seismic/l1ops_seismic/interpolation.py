"""Missing traces from a sparse frequency-wavenumber (f-k) spectrum."""

import itertools
import math
import warnings
from typing import Any

import numpy as np
import pylops
import scipy.fft
import scipy.ndimage
from numpy.typing import ArrayLike

import l1ops
from l1ops_seismic.checks import (
    Array,
    checked_damping,
    count,
    in_precision_of,
    real_array,
    traces_and_samples,
)

DAMPING = 0.01
_FOLDS = 5
_PADDING = 2  # wavenumbers per trace: an event between two of a coarser grid would not be sparse
_STEEPEST = 4.0  # samples per trace, the end of the scan over dips

_FLOOR = 0.1  # of the prior, so that a weak event costs at most ten times what the strongest does


def fk_operator(
    shape: tuple[int, int] = (16, 32), recorded: ArrayLike | None = None, *, padding: int = _PADDING
) -> l1ops.Operator:
    """From an f-k spectrum to the `recorded` traces of a real gather of `shape` (traces, samples).

    `recorded` is a boolean mask or indices, by default of all traces. The spectrum has `padding` wavenumbers
    per trace, in the order of `fftfreq`, by the frequencies of `rfftfreq`. The rows are orthonormal.

    >>> A = fk_operator((8, 16), recorded=[0, 3, 4])
    >>> A.dims, A.dimsd
    ((16, 9), (3, 16))
    """
    traces, samples = traces_and_samples(shape, "shape")
    mask = np.ones(traces, bool) if recorded is None else _as_mask(recorded, traces)
    return _FkSampling(mask, samples, count(padding, "padding"))


class _FkSampling(l1ops.Operator):
    """Its x is complex and its y real, so it is linear over the reals only."""

    def __init__(self, mask: Array, samples: int, padding: int) -> None:
        shape = mask.size, samples
        self._fourier = pylops.signalprocessing.FFT2D(
            shape, nffts=(mask.size * padding, samples), real=True, engine="scipy", dtype=float
        )
        self._restriction = pylops.Restriction(shape, np.flatnonzero(mask), axis=0)
        dims, dimsd = (mask.size * padding, samples // 2 + 1), (int(mask.sum()), samples)
        super().__init__(dtype=complex, dims=dims, dimsd=dimsd, clinear=False)

    def _matvec(self, x: Array) -> Array:
        return self._restriction.matvec(self._fourier.rmatvec(x.astype(complex, copy=False)).real)

    def _rmatvec(self, y: Array) -> Array:
        return self._fourier.matvec(self._restriction.rmatvec(y.real))

    def norm_estimate(self) -> float:
        return 1.0


def interpolate(
    gather: ArrayLike,
    recorded: ArrayLike | None = None,
    *,
    window: tuple[int, int] = (24, 128),
    damping: float | str = DAMPING,
    tol: float | None = 1e-3,
    max_iter: int | None = None,
) -> Array:
    """The gather (traces, samples) with its missing traces filled in. Recorded traces are kept as they are.

    In each of a set of half-overlapping windows, where events are nearly straight, this minimises
    ½‖Ax − d‖² + lam·Σ wᵢ|xᵢ| over the f-k spectrum x, with A from `fk_operator`. The weights w favour dips
    that are strong across all frequencies, which tells events from their aliases if gaps are regular.

    Parameters
    ----------
    recorded : a boolean mask or indices. By default a trace is missing if it is all zero or all NaN.
    window : (traces, samples). It must be wider than the widest gap.
    damping : lam, as a fraction of the window's value from which on x is zero. Raise it for noisy data.
        "auto" takes, in each window, the lam that best predicts recorded traces from the others.
    tol, max_iter : as for `l1ops.solve`, which warns if it cannot prove `tol`.

    >>> wave = np.cos(2 * np.pi * (np.arange(32) - np.arange(16)[:, None]) / 8)
    >>> filled = interpolate(wave, recorded=np.arange(16) != 5)
    >>> bool(np.allclose(filled, wave, atol=0.05))
    True
    """
    data = real_array(gather, "gather", ndim=2, finite=False)
    share, (width, duration) = checked_damping(damping), traces_and_samples(window, "window")
    if recorded is None:
        recorded = data.any(axis=1) & ~np.isnan(data).all(axis=1)
    mask = _as_mask(recorded, len(data))
    data = real_array(np.where(mask[:, None], data, 0), "gather")
    total, cover = np.zeros(data.shape), np.zeros(data.shape)
    for rows, columns in itertools.product(_spans_of_gaps(mask, width), _spans(data.shape[1], duration)):
        patch = data[rows, columns]
        taper = np.outer(_taper(patch.shape[0]), _taper(patch.shape[1]))
        total[rows, columns] += taper * _fill(patch, mask[rows], share, tol, max_iter)
        cover[rows, columns] += taper
    data[~mask] = total[~mask] / cover[~mask]
    return in_precision_of(gather, data)


def _as_mask(recorded: ArrayLike, traces: int) -> Array:
    given = np.asarray(recorded)
    if not given.size or (given.dtype == bool and not given.any()):
        raise ValueError("no trace is recorded")
    if given.dtype == bool and given.shape == (traces,):
        return given
    if given.dtype.kind in "iu" and given.ndim <= 1:
        mask = np.isin(np.arange(traces), given)
        if mask.sum() == given.size:  # which also refuses a mask of zeros and ones
            return mask
    raise ValueError(f"recorded must be {traces} booleans, or distinct trace indices from 0 to {traces - 1}")


def _spans(size: int, width: int) -> list[slice]:
    """Evenly spread windows that cover an axis and overlap by at least half."""
    width = min(width, size)
    starts = np.linspace(0, size - width, math.ceil(2 * (size - width) / width) + 1)
    return [slice(start, start + width) for start in np.unique(starts.round().astype(int))]


def _spans_of_gaps(mask: Array, width: int) -> list[slice]:
    """The windows that have traces to fill in and traces to do it from."""
    spans = [span for span in _spans(mask.size, width) if mask[span].any() and not mask[span].all()]
    reached = mask.copy()
    for span in spans:
        reached[span] = True
    if not reached.all():
        raise ValueError(
            f"trace {reached.argmin()} is in a gap too wide for a window of {width} traces: widen it"
        )
    return spans


def _taper(size: int) -> Array:
    return np.hanning(size + 2)[1:-1]


def _fill(patch: Array, mask: Array, damping: float | None, tol: float | None, max_iter: int | None) -> Array:
    if not patch.any():
        return patch
    operator, known = fk_operator(patch.shape, mask), patch[mask]
    amplitude = np.abs(operator.H @ known)
    weights = _dip_weights(amplitude, patch.shape[1])
    options: dict[str, Any] = {"weights": weights, "tol": tol, "max_iter": max_iter, "progress": False}
    if damping is None and len(known) > 1:  # a sample is easy to predict from the rest of its own trace
        with warnings.catch_warnings():  # many a window holds only noise, or none
            warnings.filterwarnings("ignore", "the best score is at")
            result = l1ops.solve(
                operator, known, lam="auto", folds=np.arange(len(known))[:, None] % _FOLDS, **options
            )
    else:
        result = l1ops.solve(
            operator, known, lam=(damping or DAMPING) * (amplitude / weights).max(), **options
        )
    return fk_operator(patch.shape) @ result.x


def _dip_weights(amplitude: Array, samples: int) -> Array:
    """Small weights on the strong lines through the origin of the f-k plane.

    A straight event lies on such a line, wrapped round in k. The aliases that gaps add to it do not.
    """
    wavenumbers, frequencies = len(amplitude), scipy.fft.rfftfreq(samples)
    dips = np.linspace(-_STEEPEST, _STEEPEST, 2 * int(_STEEPEST * wavenumbers) + 1)
    rows = np.rint(np.outer(dips, frequencies) * wavenumbers).astype(int) % wavenumbers
    lines = rows, np.broadcast_to(np.arange(frequencies.size), rows.shape)
    strength = amplitude[lines].sum(axis=1, keepdims=True)
    prior = np.full(amplitude.shape, _FLOOR)
    np.maximum.at(prior, lines, (strength / (strength.max() or 1.0)) ** 2)
    return 1 / prior
