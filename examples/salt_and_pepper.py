"""Remove salt-and-pepper noise from a photograph: the ℓ1 loss ignores the outliers that ℓ2 smears."""

import resource
import sys

import numpy as np
import pylops
import pywt
from matplotlib.figure import Figure

import l1ops

SHARE = 0.2
LAMS = {"l2": 0.27, "l1": 0.6}  # each near its best PSNR


def main(out: str = "salt_and_pepper.png", small: bool = False) -> None:
    rng = np.random.default_rng(0)
    clean = pywt.data.camera()[(slice(96, 144), slice(200, 248)) if small else ...] / 255
    noisy = np.where(rng.random(clean.shape) < SHARE, rng.integers(2, size=clean.shape), clean)

    # The penalty is total variation: the ℓ1 norm of the differences between neighbours.
    A, gradient = pylops.Identity(clean.shape), pylops.Gradient(clean.shape, kind="forward")
    images = {f"{SHARE:.0%} salt and pepper": noisy}
    for loss, lam in LAMS.items():
        result = l1ops.solve(A, noisy, lam=lam, loss=loss, analysis=gradient, tol=1e-3)
        print(result)
        images[f"ℓ{loss[1]}-ℓ1"] = result.x

    figure = Figure(figsize=(15, 5.4), layout="constrained")
    for axes, (name, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        title = f"{name}: {-10 * np.log10(np.mean((image - clean) ** 2)):.1f} dB"
        print(title)
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(out)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"peak memory: {peak:.0f} MB")


if __name__ == "__main__":
    main()
