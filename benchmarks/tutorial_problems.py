"""Image-sized problems of the kinds in PyLops' tutorials, each with the call that its users make."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pylops
import scipy.sparse
from numpy.random import Generator
from pylops import signalprocessing as signal
from pylops.optimization.sparsity import fista, splitbregman
from scipy.ndimage import gaussian_filter

Array = np.typing.NDArray[Any]
Shape = tuple[int, ...]


class Workload(NamedTuple):
    A: pylops.LinearOperator
    y: Array
    keywords: dict[str, Any]
    truth: Array
    customary: Callable[[], Array]
    #: From x to the model that `truth` describes, where x holds coefficients.
    synthesis: pylops.LinearOperator | None = None

    def objective(self, x: Array) -> float:
        x, D = x.ravel(), self.keywords.get("analysis")
        misfit = np.linalg.norm(self.A @ x - self.y)
        return float(misfit**2 / 2 + self.keywords["lam"] * np.abs(x if D is None else D @ x).sum())

    def error(self, x: Array) -> float:
        model = x.ravel() if self.synthesis is None else self.synthesis @ x.ravel()
        return float(
            np.linalg.norm(model.real - self.truth.ravel()) / np.linalg.norm(self.truth - self.truth.mean())
        )


def _by_fista(A: Any, y: Array, truth: Array, share: float, niter: int, synthesis: Any = None) -> Workload:
    """lam is `share` of the value that makes x zero. PyLops applies half of its eps."""
    lam = share * float(np.abs(A.H @ y).max())
    rough = {"niter": 5, "tol": 1e-2}

    def customary() -> Array:
        return fista(A, y, niter=niter, eps=2 * lam, eigsdict=rough)[0]

    return Workload(A, y, {"lam": lam}, truth, customary, synthesis)


def _by_bregman(
    A: Any,
    y: Array,
    truth: Array,
    terms: list[Any],
    lam: float,
    outer: int,
    inner: int,
    lsqr_steps: int,
    x0: Array | None = None,
    eps: float = 1.0,
) -> Workload:
    """PyLops minimises mu/2·‖Ax − y‖² + eps²·Σ‖Dx‖₁, so lam is eps²/mu."""
    keywords = {"lam": lam, "analysis": pylops.VStack(terms), "x0": x0}
    options = {"niter_outer": outer, "niter_inner": inner, "iter_lim": lsqr_steps, "x0": x0}

    def customary() -> Array:
        return splitbregman(A, y, terms, mu=eps**2 / lam, epsRL1s=[eps] * len(terms), **options)[0]

    return Workload(A, y, keywords, truth, customary)


def ricker(peak: float) -> Array:
    return pylops.utils.wavelets.ricker(0.004 * np.arange(31), peak)[0]


def _gather(
    rng: Generator, traces: int, samples: int, slope: float = 0.0, bend: float = 0.0, events: int = 4
) -> Array:
    """Events whose delay over the spread, in samples, is at most `slope` linear and `bend` quadratic."""
    offset, gather = np.linspace(-1, 1, traces)[:, None], np.zeros((traces, samples))
    for start in np.linspace(0.25, 0.7, events) * samples:
        delay = start + rng.uniform(-slope, slope) * offset + rng.uniform(0.5, 1) * bend * offset**2
        phase = (0.25 * (np.arange(samples) - delay)) ** 2
        gather += rng.choice([-1, 1]) * rng.uniform(0.5, 1.5) * (1 - 2 * phase) * np.exp(-phase)
    return gather


def discs(rng: Generator, size: int) -> Array:
    rows, columns = np.indices((size, size)) / size
    image = np.zeros((size, size))
    for row, column, radius in rng.uniform([0.3, 0.3, 0.04], [0.7, 0.7, 0.2], (8, 3)):
        image[np.hypot(rows - row, columns - column) < radius] = rng.uniform(0.2, 1)
    return image


def _keep(rng: Generator, shape: Shape, share: float, dtype: type = float) -> Any:
    """A random share of the first axis. Index 0 is always kept: in a spectrum it is the mean."""
    kept = np.union1d(0, rng.choice(shape[0], round(share * shape[0]), replace=False))
    return pylops.Restriction(shape, kept, axis=0, dtype=dtype)


def _differences(shape: Shape, **options: Any) -> list[Any]:
    return [pylops.FirstDerivative(shape, axis=axis, **options) for axis in (0, 1)]


def _blur(shape: Shape) -> Any:
    taps = np.exp(-0.5 * (np.arange(-9, 10) / 3) ** 2)
    return signal.Convolve2D(shape, np.outer(taps, taps) / taps.sum() ** 2, offset=(9, 9))


def off_grid_tones(rng: Generator) -> Workload:
    """A fifth of a signal's samples, and a tenfold oversampled spectrum."""
    truth = np.cos(np.outer(np.arange(240), rng.uniform(0.05, 0.3, 3)) + rng.uniform(0, 6, 3)).sum(axis=1)
    keep, synthesis = _keep(rng, truth.shape, 0.2), signal.FFT(240, nfft=2400, real=True).H
    return _by_fista(keep @ synthesis, keep @ truth, truth, 0.005, 1000, synthesis)


def fk_interpolation(rng: Generator) -> Workload:
    """Missing traces, and a padded f-k spectrum."""
    truth = _gather(rng, 64, 96, slope=16)
    keep, synthesis = _keep(rng, truth.shape, 0.6, complex), signal.FFT2D(truth.shape, nffts=(256, 256)).H
    return _by_fista(keep @ synthesis, keep @ truth.ravel(), truth, 0.02, 50, synthesis)


def radon_interpolation(rng: Generator) -> Workload:
    """Missing traces, and a linear Radon panel."""
    truth = _gather(rng, 64, 96, slope=16)
    synthesis = signal.Radon2D(np.arange(96.0), np.arange(64.0), np.linspace(-0.6, 0.6, 41), engine="numba")
    keep = _keep(rng, truth.shape, 0.6)
    return _by_fista(keep @ synthesis, keep @ truth.ravel(), truth, 0.001, 50, synthesis)


def patched_deblending(rng: Generator) -> Workload:
    """Overlapping shots, and spectra of overlapping patches."""
    truth, window, overlap, spectrum = _gather(rng, 32, 304, 20, 30, events=6), (16, 64), (8, 16), (32, 65)
    dims = signal.patch2d_design(truth.shape, window, overlap, spectrum)[1]
    patch = signal.FFT2D(window, nffts=(32, 128), real=True).H
    synthesis = signal.Patch2D(patch, dims, truth.shape, window, overlap, spectrum, tapertype="hanning")
    times = 0.6 * np.arange(32) + np.r_[0, rng.uniform(-0.25, 0.25, 31)]
    blend = pylops.waveeqprocessing.BlendingContinuous(304, 1, 32, 0.004, times, dtype=complex)
    return _by_fista(blend @ synthesis, blend @ truth.ravel(), truth, 0.005, 60, synthesis)


def sparse_migration(rng: Generator) -> Workload:
    """Two reflectors under a Kirchhoff operator."""
    z, x, truth = 5.0 * np.arange(48), 5.0 * np.arange(64), np.zeros((64, 48))
    truth[:, rng.integers(18, 26)], truth[:, rng.integers(34, 42)] = 1, -0.6
    sources, receivers = (np.array([np.linspace(30, 285, n), np.full(n, 10.0)]) for n in (8, 12))
    A = pylops.waveeqprocessing.Kirchhoff(
        z,
        x,
        0.004 * np.arange(200),
        sources,
        receivers,
        1200.0,
        ricker(20),
        30,
        mode="analytic",
        engine="numba",
    )
    return _by_fista(A, A @ truth.ravel(), truth, 0.002, 100)


def wavelet_deblurring(rng: Generator) -> Workload:
    """A blurred picture, and Haar coefficients padded to a power of two."""
    truth = discs(rng, 112)
    blur, synthesis = _blur(truth.shape), signal.DWT2D(truth.shape, wavelet="haar", level=3).H
    y = blur @ truth.ravel() + 1e-3 * rng.normal(size=truth.size)
    return _by_fista(blur @ synthesis, y, truth, 5e-5, 100, synthesis)


def tv_deblurring(rng: Generator) -> Workload:
    """A blurred picture, and total variation."""
    truth = discs(rng, 112)
    blur = _blur(truth.shape)
    y = blur @ truth.ravel() + 1e-2 * rng.normal(size=truth.size)
    return _by_bregman(blur, y, truth, _differences(truth.shape, kind="forward"), 0.003, 10, 5, 5, eps=0.1)


def tv_fourier_sampling(rng: Generator) -> Workload:
    """Part of a picture's spectrum, and total variation."""
    truth = discs(rng, 112)
    A = _keep(rng, (truth.size,), 0.6, complex) @ signal.FFT2D(truth.shape)
    terms = _differences(truth.shape, kind="backward", dtype=complex)
    return _by_bregman(A, A @ truth.ravel(), truth, terms, 0.007, 20, 5, 5, eps=0.1)


def tv_tomography(rng: Generator) -> Workload:
    """Forty views through a sparse matrix, and total variation."""
    truth, views = discs(rng, 96), []
    rows, columns = (np.indices(truth.shape) - 47.5).reshape(2, -1)
    for angle in np.linspace(0, np.pi, 40, endpoint=False):
        bins, part = np.divmod(rows * np.cos(angle) + columns * np.sin(angle) + 68, 1)
        places = np.r_[bins, bins + 1].astype(int), np.tile(np.arange(truth.size), 2)
        views.append(scipy.sparse.coo_array((np.r_[1 - part, part], places), (138, truth.size)))
    A = pylops.MatrixMult(scipy.sparse.csr_matrix(scipy.sparse.vstack(views)))
    y = A @ truth.ravel() + 0.1 * rng.normal(size=A.shape[0])
    return _by_bregman(A, y, truth, _differences(truth.shape, kind="forward"), 0.5, 20, 3, 20, eps=2.0)


def blocky_impedance(rng: Generator) -> Workload:
    """Post-stack inversion from a smooth start: blocky in time, and a Tikhonov term across the traces."""
    shape = samples, traces = 200, 80
    depth = np.arange(samples)[:, None] + 6 * np.sin(np.arange(traces) / 15)
    truth = np.cumsum(rng.normal(0.03, 0.1, 20))[np.searchsorted(np.sort(rng.uniform(0, samples, 19)), depth)]
    modelling = pylops.avo.poststack.PoststackLinearModelling(ricker(20) / 2, nt0=samples, spatdims=traces)
    A = pylops.VStack([modelling, 2 * pylops.SecondDerivative(shape, axis=1)])
    y = np.r_[modelling @ truth.ravel() + 0.02 * rng.normal(size=truth.size), np.zeros(truth.size)]
    terms, start = [pylops.FirstDerivative(shape, axis=0, kind="forward")], gaussian_filter(truth, 15).ravel()
    return _by_bregman(A, y, truth, terms, 0.02, 5, 10, 5, start, eps=0.1)


WORKLOADS = [
    off_grid_tones, fk_interpolation, radon_interpolation, patched_deblending, sparse_migration,
    wavelet_deblurring, tv_deblurring, tv_fourier_sampling, tv_tomography, blocky_impedance,
]  # fmt: skip
