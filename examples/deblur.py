"""Blur a photograph, add noise, and restore it as a sparse sum of wavelets.

python examples/deblur.py [IMAGE] [--out PICTURE]
"""

import argparse
from pathlib import Path

import numpy as np
import pywt
from matplotlib.figure import Figure
from PIL import Image, ImageOps

import l1ops

NOISE, LAM, LONGEST_SIDE = 0.005, 7e-4, 1024


def read(name: str) -> np.ndarray:
    """Grey or RGB values from 0 to 1, upright, and reduced if the image is large."""
    try:
        with Image.open(name) as opened:
            picture = ImageOps.exif_transpose(opened)
            is_deep, is_grey = picture.mode[0] in "IF", picture.mode in ("1", "L", "LA")
            picture = picture.convert("F" if is_deep else "L" if is_grey else "RGB")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise SystemExit(
            f"cannot read {name} as an image: {getattr(error, 'strerror', 0) or error}"
        ) from None
    if max(picture.size) > LONGEST_SIDE:
        print(f"Reducing {name} to {LONGEST_SIDE} pixels a side.")
        picture.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
    values = np.asarray(picture, float)
    if not np.isfinite(values).all():
        raise SystemExit(f"cannot use {name}: it has pixels that are NaN or infinite")
    return (values - values.min()) / (np.ptp(values) or 1) if is_deep else values / 255


def checked_target(out: str, image: str | None) -> Path:
    target = Path(out if Path(out).suffix else f"{out}.png")
    if image and target.exists() and target.samefile(image):
        raise SystemExit(f"{target} is your image: choose another name for the picture with --out")
    if target.suffix.lower() not in (".png", ".jpg", ".pdf", ".svg") or not target.parent.is_dir():
        raise SystemExit(f"cannot write {target}: name a .png, .jpg, .pdf or .svg in a folder that exists")
    return target


def main(out: str = "deblur.png", small: bool = False, image: str | None = None) -> None:
    sharp = pywt.data.camera() / 255 if image is None else read(image)
    sharp = sharp[::8, ::8] if small else sharp
    target = checked_target(out, image)
    size = " x ".join(map(str, sharp.shape))
    print(f"Blurring a {size} photograph, adding {NOISE:.1%} noise, and restoring it.")
    print("The first run takes longer: it compiles the kernels, which are then kept.", flush=True)

    spread = 1 / (1 + np.sum(np.mgrid[-5:6, -5:6] ** 2, axis=0))  # 11 x 11, with a long tail
    blur = l1ops.Convolution(sharp.shape, spread / spread.sum(), axes=(0, 1))
    blurred = blur @ sharp + np.random.default_rng(0).normal(0, NOISE, sharp.shape)

    W = l1ops.Wavelet(sharp.shape, "sym4", level=3, axes=(0, 1))
    result = l1ops.solve(blur @ W.H, blurred, lam=LAM, tol=1e-2)
    restored = W.H @ result.x

    before, after = (-10 * np.log10(np.mean((each - sharp) ** 2)) for each in (blurred, restored))
    print(result)
    print(f"The objective is proved to be within {result.gap:.1%} of the optimum.")
    used = np.mean(result.x != 0)
    print(f"With {used:.0%} of the wavelets, PSNR goes from {before:.1f} to {after:.1f} dB.")
    draw(
        {"original": sharp, f"blurred: {before:.1f} dB": blurred, f"restored: {after:.1f} dB": restored},
        target,
    )


def draw(images: dict[str, np.ndarray], out: Path) -> None:
    figure = Figure(figsize=(15, 5.4), layout="constrained")
    for axes, (title, pixels) in zip(figure.subplots(1, 3), images.items(), strict=True):
        axes.imshow(pixels.clip(0, 1), cmap="gray", vmin=0, vmax=1)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(out)
    print(f"Saved {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("image", nargs="?", help="grey or colour; by default PyWavelets' camera")
    parser.add_argument("--out", default="deblur.png", help="where the picture goes; by default deblur.png")
    main(**vars(parser.parse_args()))
