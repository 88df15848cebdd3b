"""Denoise an electrocardiogram and a photograph, the second also with outliers and with gaps."""

import numpy as np
import pywt
from matplotlib.figure import Figure

import l1ops


def main(out: str = "denoise.png", small: bool = False) -> None:
    rng = np.random.default_rng(0)
    figure = Figure(figsize=(10, 9.5), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=(1, 2.6))[:, 0]

    ecg = pywt.data.ecg()
    recorded = ecg + rng.normal(0, 15, ecg.shape)
    found = l1ops.denoise(recorded)
    title = f"ECG: the error falls from {np.std(recorded - ecg):.1f} to {np.std(found - ecg):.1f}"
    print(title)
    axes = top.subplots()
    axes.plot(recorded, color="0.75", linewidth=0.7, label="recorded")
    axes.plot(found, linewidth=1.2, label="denoised")
    axes.set(title=title, xlabel="sample", xlim=(0, ecg.size))
    axes.legend(loc="upper left")

    side = 48 if small else 256
    photo = pywt.data.camera()[64 : 64 + side, 128 : 128 + side]
    noisy = photo + rng.normal(0, 20, photo.shape)
    speckled = np.where(rng.random(photo.shape) < 0.15, rng.choice([0, 255], photo.shape), noisy.clip(0, 255))
    known = rng.random(photo.shape) < 0.5
    cases = {
        "noise": (noisy, l1ops.denoise(noisy)),
        "and salt and pepper": (speckled, l1ops.denoise(speckled, impulsive=True)),
        "and half missing": (noisy * known, l1ops.denoise(noisy * known, mask=known)),
    }
    for column, (name, images) in zip(bottom.subplots(2, 3).T, cases.items(), strict=True):
        before, after = (10 * np.log10(255**2 / np.mean((image - photo) ** 2)) for image in images)
        print(f"{name}: PSNR rises from {before:.1f} to {after:.1f} dB")
        titles = f"{name}: {before:.1f} dB", f"denoised: {after:.1f} dB"
        for axes, image, title in zip(column, images, titles, strict=True):
            axes.imshow(image, cmap="gray", vmin=0, vmax=255)
            axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(out)


if __name__ == "__main__":
    main()
