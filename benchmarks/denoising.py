"""PSNR and time of `denoise` against scikit-image's `denoise_wavelet`, both with their defaults.

python benchmarks/denoising.py    # prints Markdown tables; fails if the mean margin is under 1.5 dB
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pywt
import scipy.ndimage
import skimage.data
from skimage.restoration import cycle_spin, denoise_wavelet, inpaint_biharmonic

from l1ops import denoise

IMAGES = ("camera", "ascent", "aero")
NOISES = (10, 25, 50)
LEAST_MARGIN = 1.5
Denoiser = Callable[[np.ndarray], np.ndarray]


def noisy(clean: np.ndarray, noise: float) -> np.ndarray:
    """Data lie in 0 to 1, and `noise` is out of 255."""
    return clean + noise / 255 * np.random.default_rng(0).standard_normal(clean.shape)


def psnr(denoiser: Denoiser, data: np.ndarray, clean: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((denoiser(data) - clean) ** 2)))


def seconds(denoiser: Denoiser, data: np.ndarray) -> float:
    start = time.perf_counter()
    denoiser(data)
    return time.perf_counter() - start


def margins() -> float:
    """Print the main table, and return the mean margin over scikit-image's default."""
    spun = partial(cycle_spin, func=denoise_wavelet, max_shifts=3, workers=1)
    denoisers: list[Denoiser] = [
        denoise_wavelet,
        spun,
        partial(denoise, translation_invariant=False),
        denoise,
    ]
    print("| image | noise | scikit-image | with 16 shifts | `denoise`, decimated | `denoise` | margin |")
    print("|---" * 7 + "|")
    rows = []
    for name in IMAGES:
        clean = getattr(pywt.data, name)() / 255
        for noise in NOISES:
            scores = [psnr(denoiser, noisy(clean, noise), clean) for denoiser in denoisers]
            rows.append([*scores, scores[-1] - scores[0]])
            print(f"| {name} | {noise} | " + " | ".join(f"{score:.2f}" for score in rows[-1]) + " |")
    means = np.mean(rows, axis=0)
    print("| mean | | " + " | ".join(f"{score:.2f}" for score in means) + " |")
    times = [min(seconds(denoiser, noisy(clean, 25)) for _ in range(3)) for denoiser in denoisers]
    print("| seconds | | " + " | ".join(f"{spent:.3f}" for spent in times) + " | |")
    return float(means[-1])


def other_cases() -> Iterator[tuple[str, np.ndarray, np.ndarray, str, Denoiser, Denoiser]]:
    """The name, the clean and the given data, the peer's name, the peer, and ours."""
    ecg = (pywt.data.ecg() - pywt.data.ecg().min()) / np.ptp(pywt.data.ecg())
    ball = 1.0 * (((np.indices((64, 64, 64)) - 32) ** 2).sum(axis=0) < 500)
    held_out = {name: getattr(skimage.data, name)() / 255 for name in ("coins", "moon", "gravel")}
    for name, clean in {**held_out, "ECG": ecg, "a ball in a volume": ball}.items():
        yield f"{name}, noise 25", clean, noisy(clean, 25), "`denoise_wavelet`", denoise_wavelet, denoise
    clean, in_colour = (
        skimage.data.astronaut() / 255,
        partial(denoise_wavelet, channel_axis=-1, convert2ycbcr=True),
    )
    yield "astronaut in colour, noise 25", clean, noisy(clean, 25), "the same in YCbCr", in_colour, denoise

    clean = pywt.data.camera() / 255
    luck, values = np.random.default_rng(1).random((2, *clean.shape))
    median, robust = partial(scipy.ndimage.median_filter, size=3), partial(denoise, impulsive=True)
    for kind, impulses in (("salt and pepper", values.round()), ("random values", values)):
        data = np.where(luck < 0.1, impulses, noisy(clean, 10).clip(0, 1))
        yield f"camera, noise 10, 10% {kind}", clean, data, "3 × 3 median", median, robust
    known = luck < 0.5
    theirs, ours = partial(inpaint_biharmonic, mask=~known), partial(denoise, mask=known)
    yield "camera, half missing", clean, clean * known, "`inpaint_biharmonic`", theirs, ours


def main() -> int:
    margin = margins()
    print("\n| data | peer | its PSNR | `denoise` |\n|---|---|---|---|")
    for name, clean, data, peer, theirs, ours in other_cases():
        print(f"| {name} | {peer} | {psnr(theirs, data, clean):.2f} | {psnr(ours, data, clean):.2f} |")
    return int(margin < LEAST_MARGIN)


if __name__ == "__main__":
    sys.exit(main())
