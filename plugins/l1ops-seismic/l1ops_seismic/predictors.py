"""Ways to predict the traces of a gather from some of them. Each suits some data, and none suits all."""

from typing import Any

import numpy as np
import pylops
import scipy.fft
import scipy.interpolate

import l1ops
from l1ops_seismic.checks import Array

PADDING = 2  # wavenumbers per trace: an event between two of a coarser grid would not be sparse
_STEEPEST = 4.0  # samples per trace, the end of the scan over dips
_FLOOR = 0.1  # of the prior, so that a weak event costs at most ten times what the strongest does
_SMOOTHINGS = 1.0, 16.0


def straight_line(known: Array) -> Array:
    """The matrix from the `known` traces to all. Beyond the last it repeats that one."""
    places = np.flatnonzero(known)
    return np.column_stack([np.interp(np.arange(known.size), places, unit) for unit in np.eye(places.size)])


def small_wavenumbers(known: Array) -> list[Array]:
    """More such matrices: a spline for clean data, and least squares with a price on jumps for noisy data."""
    places, jumps = np.flatnonzero(known), np.diff(np.eye(known.size), axis=0)
    picks = np.eye(known.size)[:, known]
    smoothers = [np.linalg.solve(np.diag(known) + price * jumps.T @ jumps, picks) for price in _SMOOTHINGS]
    if places.size < 2:
        return [straight_line(known), *smoothers]
    spline = scipy.interpolate.CubicSpline(places, np.eye(places.size), bc_type="natural")
    return [spline(np.arange(known.size).clip(places[0], places[-1])), *smoothers]


def sparse_spectrum(strip: Array, known: Array, damping: float, **options: Any) -> Array:
    """Each window of a strip (traces, windows, samples), from its sparsest f-k spectrum.

    `damping` is relative to the window's largest lam, and `options` go to `l1ops.solve`.
    """
    traces, _, samples = strip.shape
    waves = scipy.fft.ifft(np.eye(PADDING * traces), norm="ortho")[:traces]
    spectra = scipy.fft.rfft(strip[known])
    amplitude = np.abs(np.tensordot(waves[known].conj(), spectra, (0, 0)))
    weights = _dip_weights(amplitude, scipy.fft.rfftfreq(samples))
    largest = (amplitude / weights).max(axis=0)
    lams = np.broadcast_to(damping * largest.max(axis=1, keepdims=True), largest.shape)
    # Each frequency of each window is a problem of its own, and most are solved by zero. In units of their
    # own lam the others go into one solve, where weak windows count as much as strong ones.
    filled, live = np.zeros((traces, *largest.shape), complex), largest > lams
    if live.any():
        A = pylops.MatrixMult(waves[known], otherdims=(int(live.sum()),), dtype=complex)
        data, weights = (spectra[:, live] / lams[live]).ravel(), weights[:, live].ravel()
        found = l1ops.solve(A, data, lam=1.0, weights=weights, progress=False, **options)
        filled[:, live] = waves @ found.x.reshape(PADDING * traces, -1) * lams[live]
    return scipy.fft.irfft(filled, samples)


def _dip_weights(amplitude: Array, frequencies: Array) -> Array:
    """Small weights on the strong lines through the origin of each window's f-k plane.

    A straight event lies on such a line, wrapped round in k. The aliases that gaps add to it do not.
    """
    wavenumbers, prior = len(amplitude), np.full(amplitude.shape, _FLOOR)
    dips = np.linspace(-_STEEPEST, _STEEPEST, 2 * int(_STEEPEST * wavenumbers) + 1)
    lines = np.rint(np.outer(dips, frequencies) * wavenumbers).astype(int) % wavenumbers
    each = np.arange(frequencies.size)
    strengths = np.array([amplitude[line, :, each].sum(axis=0) for line in lines])
    strengths = np.square(strengths / np.maximum(strengths.max(axis=0), np.finfo(float).tiny))
    for line, strength in zip(lines, strengths, strict=True):
        prior[line, :, each] = np.maximum(prior[line, :, each], strength)
    return 1 / prior
