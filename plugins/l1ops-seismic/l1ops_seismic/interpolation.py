"""Missing traces, from the blend of predictors that best restores recorded ones."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

import l1ops
from l1ops_seismic.checks import (
    Array,
    checked_damping,
    in_precision_of,
    real_array,
    trace_mask,
    traces_and_samples,
)
from l1ops_seismic.fk import _FkSampling, fk_operator  # noqa: F401 (stored operators name this module)
from l1ops_seismic.predictors import small_wavenumbers, sparse_spectrum, straight_line

DAMPING = 0.01
_AUTO_DAMPINGS = 0.003, 0.02, 0.15
_FOLDS, _TRIAL_TOL = 4, 2e-2
# Recorded traces beyond each side of a window that the linear predictors see.
_CONTEXT = 4
# The whole gather's evidence counts as this many windows' in each window's blend.
_POOLING = 0.5
# Of a window's samples, one in so many counts as independent.
_OVERSAMPLING = 4


def interpolate(
    gather: ArrayLike,
    recorded: ArrayLike | None = None,
    *,
    window: tuple[int, int] = (24, 128),
    damping: float | str = DAMPING,
    tol: float | None = 1e-3,
    max_iter: int | None = None,
) -> Array:
    """Fill in the missing traces of a gather. Recorded traces are kept as they are.

    In each of a set of half-overlapping windows, where events are nearly straight, this solves::

        min ½‖Ax − d‖² + lam·Σ wᵢ|xᵢ|

    for the f-k spectrum x, with A from `fk_operator`. The weights favour dips that are strong across all
    frequencies, which tells events from their aliases. That prediction is blended with a straight line
    between traces, a spline and smoothers, in the shares that best restore recorded traces when they are held
    out. Where no blend clearly beats the line, the line stands.

    Parameters
    ----------
    gather : array_like
        Shaped (traces, samples), with the traces on a regular grid.
    recorded : array_like, optional
        A boolean mask or indices. By default a trace is missing if it is all zero or all NaN.
    window : (traces, samples)
        It must be wider than the widest gap.
    damping : float or "auto"
        lam, as a fraction of the window's value from which on x is zero. Raise it for noisy data. "auto" puts
        three values into the blend.
    tol, max_iter : optional
        As for `l1ops.solve`, which warns if it cannot prove `tol`.

    Returns
    -------
    ndarray
        The whole gather, in its own precision.

    Examples
    --------
    >>> wave = np.cos(2 * np.pi * (np.arange(32) - np.arange(16)[:, None]) / 8)
    >>> filled = interpolate(wave, recorded=np.arange(16) != 5)
    >>> bool(np.allclose(filled, wave, atol=0.05))
    True
    """
    data = real_array(gather, "gather", ndim=2, finite=False)
    share, (width, duration) = checked_damping(damping), traces_and_samples(window, "window")
    if recorded is None:
        recorded = data.any(axis=1) & ~np.isnan(data).all(axis=1)
    mask = trace_mask(recorded, len(data))
    data = real_array(np.where(mask[:, None], data, 0), "gather")
    unit, dampings = np.abs(data).max() or 1.0, _AUTO_DAMPINGS if share is None else (share,)
    scaled, columns = data / unit, _spans(data.shape[1], duration)
    strips = [_Strip(scaled, mask, rows, columns, dampings) for rows in _spans_of_gaps(mask, width)]
    total, cover = np.zeros(data.shape), np.zeros(data.shape)
    for strip, shares in zip(strips, _blends(strips, max_iter), strict=True):
        taper = np.outer(_taper(strip.rows), _taper(columns[0]))
        predictions = strip.predictions(mask, shares.sum(axis=0), tol=tol, max_iter=max_iter)
        for span, blend in zip(columns, np.einsum("wp,ptws->wts", shares, predictions), strict=True):
            total[strip.rows, span] += taper * blend
            cover[strip.rows, span] += taper
    data[~mask] = unit * total[~mask] / cover[~mask]
    return in_precision_of(gather, data)


@dataclass(frozen=True)
class _Strip:
    """The windows of a gather that share their `rows`."""

    gather: Array
    mask: Array
    rows: slice
    columns: list[slice]
    dampings: tuple[float, ...]

    def windows(self, traces: Array) -> Array:
        return np.stack([traces[:, span] for span in self.columns], axis=1)

    def predictions(self, known: Array, wanted: Array | None = None, **options: Any) -> Array:
        """Shaped (predictors, traces, windows, samples), with the line first. Unwanted ones may be zero."""
        rows, places = self.rows, np.flatnonzero(known)
        before, after = places[places < rows.start][-_CONTEXT:], places[places >= rows.stop][:_CONTEXT]
        around = slice(before.min(initial=rows.start), after.max(initial=rows.stop - 1) + 1)
        inner = slice(rows.start - around.start, rows.stop - around.start)
        matrices = straight_line(known[around]), *small_wavenumbers(known[around])
        found = [self.windows(matrix[inner] @ self.gather[around][known[around]]) for matrix in matrices]
        strip, known = self.windows(self.gather[rows]), known[rows]
        for damping in self.dampings:
            if not known.any() or (wanted is not None and not wanted[len(found) :][:2].any()):
                found += [np.zeros(strip.shape)] * 2
                continue
            sparse = sparse_spectrum(strip, known, damping, **options)
            # What the damping drops is noise, or else is better interpolated than lost.
            found += [sparse, sparse + np.tensordot(straight_line(known), (strip - sparse)[known], 1)]
        return np.array(found)

    def trial(self, max_iter: int | None) -> tuple[Array, int]:
        """For each window, the Gram matrix of the predictions of held-out traces and, last, of those traces.
        Then how many samples that rests on."""
        inside = np.flatnonzero(self.mask)[1:-1]
        inside = inside[(inside >= self.rows.start) & (inside < self.rows.stop)]
        size = 5 + 2 * len(self.dampings)
        grams, truth = np.zeros((len(self.columns), size, size)), self.windows(self.gather[self.rows])
        weights = np.sqrt(np.outer(_taper(self.rows), _taper(self.columns[0])))[:, None]
        for fold in range(min(_FOLDS, inside.size)):
            known, held = self.mask.copy(), inside[fold::_FOLDS]
            known[held], held = False, held - self.rows.start
            with warnings.catch_warnings(action="ignore", category=l1ops.ConvergenceWarning):
                predictions = self.predictions(known, tol=_TRIAL_TOL, max_iter=max_iter)
            vectors = np.concatenate([predictions[:, held], truth[None, held]]) * weights[held]
            grams += np.einsum("ptws,qtws->wpq", vectors, vectors, optimize=True)
        return grams, inside.size * truth.shape[2]


def _blends(strips: list[_Strip], max_iter: int | None) -> Iterator[Array]:
    """For each strip, the shares (windows, predictors)."""
    trials = [strip.trial(max_iter) for strip in strips]
    if not trials:
        return
    # In units of the line's error, so that a quiet window's own evidence counts as much as a loud one's.
    grams = np.array([each for each, _ in trials])
    errors = grams[..., 0, 0] - 2 * grams[..., 0, -1] + grams[..., -1, -1]
    errors = np.maximum(errors, 1e-12 * grams[..., -1, -1])[..., None, None]
    grams = np.divide(grams, errors, out=np.zeros_like(grams), where=errors > 0)
    pooled = (grams * errors).sum(axis=(0, 1)) / (errors.sum() or 1.0)
    for of_strip, (_, samples) in zip(grams, trials, strict=True):
        yield np.array([_shares(gram + _POOLING * pooled, samples) for gram in of_strip])


def _shares(gram: Array, samples: int) -> Array:
    """Nonnegative least squares, drawn towards the line by as much as chance could have gained on it."""
    values, vectors = np.linalg.eigh(gram)
    root = np.sqrt(values.clip(0))[:, None] * vectors.T
    line = np.eye(1, len(gram) - 1)[0]
    shares = scipy.optimize.nnls(root[:, :-1], root[:, -1], maxiter=100 * len(gram))[0]
    of_line, of_blend = (np.square(root @ np.append(each, -1)).sum() for each in (line, shares))
    chance = 2 * _OVERSAMPLING * line.size / max(samples, 1) * of_blend + 1e-12 * gram[-1, -1]
    return (
        line + (1 - chance / (of_line - of_blend)) * (shares - line) if of_line - of_blend > chance else line
    )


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


def _taper(span: slice) -> Array:
    return np.hanning(span.stop - span.start + 2)[1:-1]
