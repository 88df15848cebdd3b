"""Undo a motion blur with isotropic total variation, given only the noise level."""

import numpy as np
import pywt
import scipy.sparse.linalg
from matplotlib.figure import Figure

import l1ops

NOISE = 0.01


def main(out: str = "tv_deblur.png", small: bool = False) -> None:
    side = 40 if small else 256
    sharp = pywt.data.camera()[64 : 64 + side, 128 : 128 + side] / 255
    blur = l1ops.Convolution(sharp.shape, np.eye(11) / 11)
    blurred = blur @ sharp + np.random.default_rng(0).normal(0, NOISE, sharp.shape)

    result = l1ops.solve(blur, blurred, sigma=NOISE * side, analysis="tv", tol=1e-3)
    print(result)
    # Least squares, stopped at the same misfit.
    stop = result.misfit / np.linalg.norm(blurred)
    plain = scipy.sparse.linalg.lsqr(blur, blurred.ravel(), atol=0, btol=stop)[0].reshape(sharp.shape)

    figure = Figure(figsize=(14, 3.9), layout="constrained")
    images = {"original": sharp, "blurred": blurred, "least squares": plain, "total variation": result.x}
    for axes, (title, image) in zip(figure.subplots(1, 4), images.items(), strict=True):
        if image is not sharp:
            title += f": {-10 * np.log10(np.mean((image - sharp) ** 2)):.1f} dB"
            print(title)
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(out)


if __name__ == "__main__":
    main()
