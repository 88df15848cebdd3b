"""Sparse-spike deconvolution of traces in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import l1ops
from l1ops_seismic.checks import (
    Array,
    checked_damping,
    count,
    in_precision_of,
    positive,
    real_array,
    wavelet_array,
)
from l1ops_seismic.wavelets import batches, despiked, estimate_wavelet, ricker

LOSSES = ("l2", "huber", "student", "l1")
DAMPING = 0.03
_SAMPLES_TO_CHOOSE = 2**15


def convolution_operator(
    shape: int | Sequence[int] = (8, 128),
    wavelet: ArrayLike | None = None,
    *,
    frequency: float = 25.0,
    dt: float = 0.004,
    origin: int | None = None,
) -> l1ops.Convolution:
    """From reflectivity to traces, both of `shape`: d[..., i] = Σₜ wavelet[t]·r[..., i + origin − t].

    The wavelet is `ricker(frequency, dt)` unless one is given. `origin` is its sample at time zero, by
    default the middle one.

    >>> convolution_operator(5, [-1, 2, -1]) @ np.array([0.0, 0.0, 1.0, 0.0, 0.0])
    array([ 0., -1.,  2., -1.,  0.])
    """
    taps = ricker(frequency, dt) if wavelet is None else wavelet_array(wavelet)
    if origin is not None and count(origin, "origin", least=0) >= taps.size:
        raise ValueError(f"origin must be an index into the wavelet's {taps.size} samples, not {origin}")
    return l1ops.Convolution(shape, taps, offset=origin)


def deconvolve(
    traces: ArrayLike,
    wavelet: ArrayLike | None = None,
    *,
    origin: int | None = None,
    damping: float | str = DAMPING,
    loss: str = "l2",
    tol: float | None = None,
    max_iter: int | None = None,
) -> Array:
    """For each trace d, the reflectivity r that minimises ½‖w∗r − d‖² + lam·‖r‖₁.

    Parameters
    ----------
    traces : any shape, with time along the last axis. A trace of zeros gives zeros.
    wavelet : w, by default `estimate_wavelet(traces)`. `origin` is its sample at time zero, by default the
        middle one.
    damping : lam, as a fraction of the trace's ‖w⋆d‖∞, from which on r is zero. Reflections weaker than
        about this fraction of the trace's strongest are dropped. "auto" chooses one for all traces, from a
        sample of them.
    loss : "huber", "student" and "l1" ignore bursts of noise. With κ = √(‖w‖₁‖w‖∞), δ = lam/κ, and lam taken
        from the trace without its bursts, the data terms are δ·Huber(δ), ½·StudentT(16δ²) and δ·‖w∗r − d‖₁.
        So `damping` has no effect on "l1". "student" is not convex, and starts from the "huber" solution.
    tol, max_iter : as for `l1ops.solve`, which warns if it cannot prove `tol`.

    >>> deconvolve([0, -1, 2, -1, 0, 0], [-1, 2, -1]).round(2)
    array([0.  , 0.  , 0.97, 0.  , 0.  , 0.  ])
    """
    settings = Settings(origin, damping, loss, tol, max_iter)
    data = real_array(traces, "traces")
    if wavelet is None and origin is not None:
        raise ValueError("origin needs a wavelet: an estimated one has time zero at its middle")
    if wavelet is None and not data.any():
        return in_precision_of(traces, np.zeros(data.shape))
    taps = estimate_wavelet(data, robust=settings.robust) if wavelet is None else wavelet_array(wavelet)
    rows = data.reshape(-1, data.shape[-1])
    reflectivity, settings = np.empty(rows.shape), with_damping(rows, taps, settings)
    for batch in batches(*rows.shape):
        reflectivity[batch], _ = deconvolve_batch(rows[batch], taps, settings)
    return in_precision_of(traces, reflectivity.reshape(data.shape))


@dataclass(frozen=True)
class Settings:
    """The keywords of `deconvolve`, checked before any work."""

    origin: int | None
    damping: float | str
    loss: str
    tol: float | None
    max_iter: int | None

    def __post_init__(self) -> None:
        checked_damping(self.damping)
        if self.loss not in LOSSES:
            raise ValueError(f"loss must be one of {', '.join(LOSSES)}, not {self.loss!r}")
        if self.tol is not None:
            positive(self.tol, "tol")
        if self.max_iter is not None:
            count(self.max_iter, "max_iter", least=0)

    @property
    def robust(self) -> bool:
        return self.loss != "l2"


def with_damping(rows: Array, wavelet: Array, settings: Settings) -> Settings:
    """With "auto" replaced by what best predicts a spread of the live rows, if there are any."""
    if settings.damping != "auto" or not (live := np.flatnonzero(rows.any(axis=1))).size:
        return settings
    sample = rows[live[:: math.ceil(live.size * rows.shape[1] / _SAMPLES_TO_CHOOSE)]]
    calm = despiked(sample) if settings.robust else sample
    operator = convolution_operator(sample.shape, wavelet, origin=settings.origin)
    peaks = np.abs(operator.H @ calm).max(axis=1, keepdims=True)
    scaled = np.divide(sample, peaks, out=np.zeros_like(sample), where=peaks > 0)
    kept = calm == sample if settings.robust else None
    chosen = l1ops.solve(operator, scaled, lam="auto", data_weights=kept, tol=1e-2, progress=False)
    return replace(settings, damping=min(chosen.lam, 0.999))


def deconvolve_batch(rows: Array, wavelet: Array, settings: Settings) -> tuple[Array, bool]:
    """The reflectivity of each row, and whether every solve converged."""
    if isinstance(settings.damping, str):  # no trace so far is live
        return np.zeros(rows.shape), True
    peak = np.abs(wavelet).max()
    wavelet = wavelet / peak
    operator = convolution_operator(rows.shape, wavelet, origin=settings.origin)
    pull = operator.H @ (despiked(rows) if settings.robust else rows)
    lams = settings.damping * np.abs(pull).max(axis=1, keepdims=True)
    live = lams.ravel() > 0
    reflectivity = np.zeros(rows.shape)
    if not live.any():
        return reflectivity, True
    # In units of its own lam every trace has lam = 1, so one solve serves all and weak ones count as much.
    result = _solve(rows[live] / lams[live], wavelet, settings)
    reflectivity[live] = result.x * (lams[live] / peak)
    return reflectivity, result.converged


def _solve(rows: Array, wavelet: Array, settings: Settings) -> l1ops.Result:
    """The problems of `deconvolve` for lam = 1 and a wavelet of peak one."""

    def solve(data: Array, **problem: Any) -> l1ops.Result:
        operator = convolution_operator(data.shape, wavelet, origin=settings.origin)
        return l1ops.solve(
            operator, data, tol=settings.tol, max_iter=settings.max_iter, progress=False, **problem
        )

    if settings.loss == "l2":
        return solve(rows, lam=1.0)
    # A lone outlier pulls on a spike with at most ‖w‖∞, a reflection with ‖w‖₁: kappa lies between them.
    kappa = math.sqrt(np.abs(wavelet).sum())
    if settings.loss == "l1":
        return solve(rows, lam=kappa, loss="l1")
    huber = solve(rows, lam=kappa, loss=l1ops.Huber(1 / kappa))
    if settings.loss == "huber":
        return huber
    return solve(rows, lam=2.0, loss=l1ops.StudentT(16 / kappa**2), x0=huber.x)
