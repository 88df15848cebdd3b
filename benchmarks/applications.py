"""The plugins at `tol=1e-2` against a specialist's customary call, on generated data."""

import sys
from collections.abc import Callable
from typing import NamedTuple

import l1ops_imaging as imaging
import l1ops_seismic as seismic
import numpy as np
import pylops
import skimage.data
import skimage.transform
from measuring import duration, header, options, ratio, row

sys.modules["mpi4py"] = None  # type: ignore[assignment]  # SigPy would start MPI


class Task(NamedTuple):
    peer: str
    theirs: Callable[[], np.ndarray]
    ours: Callable[[], np.ndarray]
    truth: np.ndarray


def phantom(side: int) -> np.ndarray:
    return skimage.transform.resize(skimage.data.shepp_logan_phantom(), (side, side))


def mri(rng: np.random.Generator, penalty: str = "wavelet") -> Task:
    """Eight coils that see only the head, and a sixth of k-space."""
    import sigpy.mri.app

    truth, mask = phantom(200), imaging.kspace_mask(200, 6, seed=int(rng.integers(99)))
    v, u = np.mgrid[-1:1:200j, -1:1:200j]
    maps = (sigpy.mri.birdcage_maps((8, 200, 200)) * (np.hypot(v / 0.98, u / 0.78) < 1)).astype(np.complex64)
    A, kspace = imaging.mri(mask=mask, sensitivities=maps), np.zeros(maps.shape, np.complex64)
    kspace[:, mask] = A @ truth + rng.normal(0, 0.005, (*A.dimsd, 2)) @ [1, 1j]
    app = sigpy.mri.app.L1WaveletRecon if penalty == "wavelet" else sigpy.mri.app.TotalVariationRecon
    return Task(
        "SigPy",
        lambda: app(kspace, maps, 0.003, show_pbar=False).run(),
        lambda: imaging.reconstruct(A, kspace[:, mask], lam=0.003, penalty=penalty, tol=1e-2).x,
        truth,
    )


def tomography(rng: np.random.Generator) -> Task:
    """Each gets a sinogram from its own projector, with the same level of noise."""
    truth, angles, A = phantom(256), 3.0 * np.arange(60), imaging.Tomography(256, 60)
    y, sinogram = (
        each + rng.normal(0, 0.5, each.shape) for each in (A @ truth, skimage.transform.radon(truth, angles))
    )

    def sart() -> np.ndarray:
        image = np.zeros(truth.shape)
        for _ in range(5):
            image = skimage.transform.iradon_sart(sinogram, angles, image)
        return image

    return Task(
        "five passes of SART",
        sart,
        lambda: imaging.reconstruct(A, y, lam=3, penalty="tv", positive=True, tol=1e-2).x,
        truth,
    )


def radon(rng: np.random.Generator) -> Task:
    """A gather of 60 × 1000 is modelled from its panel of 61 slopes."""
    offsets, slopes = 25.0 * (np.arange(60) - 29.5), np.linspace(-1.5e-4, 1.5e-4, 61)
    R = seismic.radon_operator(offsets, slopes, 1000, 0.004)
    spikes = rng.normal(size=R.dims) * (rng.random(R.dims) < 1e-3)
    truth = R @ (seismic.convolution_operator(R.dims) @ spikes)
    gather = truth + rng.normal(0, 0.1 * truth.std(), truth.shape)
    P = pylops.signalprocessing.Radon2D(0.004 * np.arange(1000), offsets, slopes, engine="numba")
    eps, step = 0.04 * np.abs(R.H @ gather).max(), R.norm_estimate() ** -2
    return Task(
        "100 steps of PyLops' FISTA",
        lambda: P @ pylops.optimization.sparsity.fista(P, gather.ravel(), niter=100, eps=eps, alpha=step)[0],
        lambda: R @ seismic.sparse_radon(gather, R, tol=1e-2),
        truth,
    )


TASKS: dict[str, Callable[[np.random.Generator], Task]] = {
    "mri-wavelets": mri,
    "mri-tv": lambda rng: mri(rng, "tv"),
    "tomography-tv": tomography,
    "radon": radon,
}


def main() -> int:
    chosen = options(__doc__, TASKS)
    header("task", "peer", "its time", "l1ops", "speed-up", "SNR in dB: theirs, ours")
    for name in chosen.names:
        peer, *calls, truth = TASKS[name](np.random.default_rng(chosen.seed))
        errors = [np.linalg.norm(call().ravel() - truth.ravel()) / np.linalg.norm(truth) for call in calls]
        theirs, ours = map(chosen.watch.best, calls)
        scores = ", ".join(f"{-20 * np.log10(error):.1f}" for error in errors)
        row(name, peer, duration(theirs), duration(ours), ratio(theirs, ours), scores)
    return 0


if __name__ == "__main__":
    sys.exit(main())
