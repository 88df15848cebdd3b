"""The problems, all generated. `size` multiplies the entries of a matrix, or an operator's unknowns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pylops
import pywt
import scipy.fft
import scipy.signal
import scipy.sparse
from numpy.random import Generator
from scipy.sparse.linalg import LinearOperator

import l1ops


@dataclass(frozen=True)
class Job:
    """A call of l1ops. `norm` is ‖A‖₂, for the peers that must be told."""

    arguments: tuple[Any, ...]
    keywords: dict[str, Any] = field(default_factory=dict)
    function: Callable[..., Any] = l1ops.solve
    norm: float = 1.0

    def run(self, **more: Any) -> Any:
        return self.function(*self.arguments, **self.keywords, **more)


def hidden(A: Any) -> LinearOperator:
    """The same operator, with nothing to recognise it by."""
    products = (A.dot, A.T.dot) if isinstance(A, np.ndarray) else (A.matvec, A.rmatvec)
    return LinearOperator(A.shape, *products, dtype=float)


def sides(size: float, *lengths: int) -> list[int]:
    return [round(length * size**0.5) for length in lengths]


def spikes(rng: Generator, n: int, count: int) -> np.ndarray:
    return np.bincount(rng.choice(n, count, replace=False), rng.normal(size=count), n)


def path(rng: Generator, size: float = 1) -> Job:
    """every node of the lasso path, 700 × 900"""
    m, n = sides(size, 700, 900)
    return Job((rng.uniform(-3, 3, (m, n)), rng.uniform(-3, 3, m)), function=l1ops.path)


def cap(count: int, lowest: float) -> np.ndarray:
    """Unit vectors spread evenly over a sphere, from its top down to the height `lowest`."""
    height, turn = np.linspace(0.999, lowest, count), np.pi * (3 - 5**0.5) * np.arange(count)
    return np.c_[np.sqrt(1 - height**2)[:, None] * np.c_[np.cos(turn), np.sin(turn)], height]


def lead_field(rng: Generator, sources: int) -> np.ndarray:
    """151 radial gradiometers, and two tangential dipoles at each source in a conducting sphere.

    Volume currents add nothing to the radial field, so the law of Biot and Savart gives it.
    """
    outward, places = cap(151, -0.4), cap(sources, 0.0)
    east = np.cross([0, 0, 1], places)
    moments = np.stack([east, np.cross(places, east)], axis=1).reshape(-1, 3)
    places = np.repeat(places * rng.uniform(0.03**3, 0.075**3, (sources, 1)) ** (1 / 3), 2, axis=0)

    def coil(radius: float) -> np.ndarray:
        squares = radius**2 - 2 * radius * outward @ places.T + (places**2).sum(axis=1)
        return outward @ np.cross(places, moments).T / squares**1.5

    gains = coil(0.115) - coil(0.165)
    return np.asfortranarray(gains / np.linalg.norm(gains, axis=0))


def recording(rng: Generator, size: float, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Ten active dipoles, at a signal-to-noise ratio of 12 dB."""
    A = lead_field(rng, round(2500 * size))
    y = A[:, rng.choice(A.shape[1], 10, replace=False)] @ rng.normal(size=(10, samples))
    noise = rng.normal(size=y.shape)
    return A, y + noise * np.linalg.norm(y) / np.linalg.norm(noise) * 10 ** (-12 / 20)


def meg_lasso(rng: Generator, size: float = 1) -> Job:
    """one MEG sample, 151 × 5000"""
    A, y = recording(rng, size, 1)
    return Job((A, y[:, 0]), {"lam": np.abs(A.T @ y).max() / 50})


def meg_group(rng: Generator, size: float = 1) -> Job:
    """20 MEG samples with one support"""
    A, y = recording(rng, size, 20)
    return Job((A, y), {"lam": np.linalg.norm(A.T @ y, axis=1).max() / 10, "groups": "rows"})


def sparse_lasso(rng: Generator, size: float = 1) -> Job:
    """sparse, 10,000 × 100,000 with 2 million entries"""
    m, n = sides(size, 10_000, 100_000)
    A = scipy.sparse.random(m, n, 2e-3, "csc", random_state=rng, data_rvs=rng.standard_normal)
    y = A @ spikes(rng, n, n // 200) + 0.1 * rng.normal(size=m)
    return Job((A, y), {"lam": np.abs(A.T @ y).max() / 100})


def gather(rng: Generator, traces: int, samples: int) -> np.ndarray:
    """Many dipping reflectors under a quiet water layer, fading with time, and noise.

    As in the field, the source is not quite the wavelet that the deconvolution assumes.
    """
    times, across = np.arange(samples), np.arange(traces)[:, None]
    depths = rng.uniform(0.3, 1, 250) * samples
    arrivals = (depths + 6 * np.sin(across / 25 + depths / 90)).astype(int).clip(0, samples - 1)
    reflectivity = np.zeros((traces, samples))
    np.add.at(reflectivity, (across, arrivals), rng.laplace(size=depths.size))
    source = scipy.signal.hilbert(pylops.utils.wavelets.ricker(np.arange(31) * 0.004, 24)[0]) * np.exp(0.5j)
    data = scipy.signal.fftconvolve(reflectivity * np.exp(-4 * times / samples), source.real[None], "same")
    return data + 0.03 * data.std() * rng.normal(size=data.shape)


def deconvolution(rng: Generator, size: float = 1) -> Job:
    """a seismic gather, 60 traces of 1000 samples"""
    wavelet, _, centre = pylops.utils.wavelets.ricker(np.arange(21) * 0.004, rng.uniform(22, 28))
    data = gather(rng, round(60 * size), 1000)
    A, y = pylops.signalprocessing.Convolve1D(data.shape, h=wavelet, offset=centre, axis=1), data.ravel()
    norm = np.abs(np.fft.rfft(wavelet, 8192)).max()
    return Job((A, y), {"lam": np.abs(A.H @ y).max() / 100}, norm=norm)


def blur(shape: tuple[int, ...]) -> pylops.LinearOperator:
    """9 × 9, and not separable."""
    squares = np.arange(-4, 5) ** 2
    kernel = 1 / (1 + squares[:, None] + squares)
    return pylops.signalprocessing.Convolve2D(shape, h=kernel / kernel.sum(), offset=(4, 4))


def deblurring(rng: Generator, image: np.ndarray, size: float, basis: Callable[..., Any]) -> tuple[Any, Any]:
    """A larger image is a mosaic of mirror images, so that it is no smoother."""
    side = 16 * sides(size, len(image) // 16)[0]
    image = np.pad(image / 255, (0, max(0, side - len(image))), "symmetric")[:side, :side]
    K, W = blur(image.shape), basis(image.shape, wavelet="db4", level=4)
    return K @ W.H, K @ image.ravel() + 0.01 * rng.normal(size=image.size)


def deblur(rng: Generator, size: float = 1, basis: Callable[..., Any] = pylops.signalprocessing.DWT2D) -> Job:
    """a 512 × 512 photograph in a db4 basis"""
    return Job(deblurring(rng, pywt.data.camera(), size, basis), {"lam": 2e-3})


def black_box(
    rng: Generator, size: float = 1, basis: Callable[..., Any] = pylops.signalprocessing.DWT2D
) -> Job:
    """deblurring at 256 × 256, with only `matvec` and `rmatvec`"""
    A, y = deblurring(rng, pywt.data.camera()[::2, ::2], size, basis)
    return Job((hidden(A), y), {"lam": 2e-3})


def gaussian_spikes(rng: Generator, size: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """The recipe of Sparco's problem 11: 32 spikes, and 256 × 1024 normal entries."""
    m, n, count = sides(size, 256, 1024, 32)
    A = rng.normal(size=(m, n))
    return A, A @ spikes(rng, n, count)


def bpdn_matrix(rng: Generator, size: float = 1) -> Job:
    """Gaussian, 256 × 1024, to a misfit of 0.5%"""
    A, y = gaussian_spikes(rng, size)
    return Job((A, y), {"sigma": 0.005 * np.linalg.norm(y)})


def partial_dct(rng: Generator, m: int, n: int) -> LinearOperator:
    rows = np.sort(rng.choice(n, m, replace=False))

    def adjoint(r: np.ndarray) -> np.ndarray:
        full = np.zeros(n)
        full[rows] = r.ravel()
        return scipy.fft.idct(full, norm="ortho")

    return LinearOperator(
        (m, n), lambda x: scipy.fft.dct(x.ravel(), norm="ortho")[rows], adjoint, dtype=float
    )


def bpdn_operator(rng: Generator, size: float = 1) -> Job:
    """a quarter of a DCT of length 65,536, matrix-free"""
    n = round(2**16 * size)
    A, noise = partial_dct(rng, n // 4, n), 0.05 * rng.normal(size=n // 4)
    x = rng.choice([-1, 1], n) * 10 ** rng.uniform(0, 2, n) * (rng.random(n) < 0.04)
    return Job((A, A @ x + noise), {"sigma": np.linalg.norm(noise)})


def l1_l1(rng: Generator, size: float = 1) -> Job:
    """ℓ1 loss, 200 × 1000, with ten outliers"""
    m, n, count, outliers = sides(size, 200, 1000, 15, 10)
    A = rng.normal(size=(m, n))
    A /= np.linalg.norm(A, axis=0)
    y = A[:, :count] @ rng.normal(0, 3, count) + 0.01 * rng.laplace(size=m)
    y[:outliers] += rng.normal(0, 5, outliers)
    return Job((A, y), {"lam": 0.4 * np.abs(A.T @ np.sign(y)).max(), "loss": "l1"})


def projection(rng: Generator, size: float = 1) -> Job:
    """a million entries onto the ℓ1 ball"""
    x = rng.normal(size=round(10**6 * size))
    return Job((x, np.abs(x).sum() / 100), function=l1ops.project_l1_ball)


_ALL: list[Callable[..., Job]] = [path, meg_lasso, meg_group, sparse_lasso, deconvolution, deblur, black_box]
_ALL += [bpdn_matrix, bpdn_operator, l1_l1, projection]
JOBS = {build.__name__.replace("_", "-"): build for build in _ALL}
