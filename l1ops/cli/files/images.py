"""Image files, through Pillow."""

import io
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from l1ops.cli.files.memory import require_room_for_array
from l1ops.kernels.jit import Array

FORMATS = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".bmp": "BMP",
    ".webp": "WEBP",
    ".pgm": "PPM",
    ".ppm": "PPM",
}
# Compression must not put back what denoising took out.
_SETTINGS: dict[str, dict[str, Any]] = {"JPEG": {"quality": 95, "subsampling": 0}, "WEBP": {"lossless": True}}


@dataclass(frozen=True)
class Picture:
    """`pixels` has the axes ([page,] row, column[, colour]). `alpha` and the ICC `profile` pass through."""

    pixels: Array
    has_colour: bool
    alpha: Array | None = None
    profile: bytes | None = None

    @classmethod
    def of(cls, array: Array) -> "Picture":
        return cls(array, array.ndim > 2 and array.shape[-1] in (3, 4))

    def require_format(self, suffix: str) -> None:
        """Raise if such a file cannot hold this picture."""
        kind, dtype, axes = FORMATS[suffix], self.pixels.dtype, self.pixels.ndim - self.has_colour
        is_grey = not self.has_colour and self.alpha is None and dtype.kind != "c"
        fits = dtype == np.uint8 or (is_grey and (kind == "TIFF" or (kind == "PNG" and dtype == np.uint16)))
        if not fits or not (axes == 2 or (axes == 3 and kind == "TIFF")):
            other = ".tif or .npy" if (is_grey or dtype == np.uint8) and axes in (2, 3) else ".npy"
            raise ValueError(f"{kind} cannot hold {dtype} of shape {self.pixels.shape}: write {other}")
        has_alpha = self.alpha is not None or (self.has_colour and self.pixels.shape[-1] == 4)
        if has_alpha and kind not in ("PNG", "TIFF", "WEBP"):
            raise ValueError(f"{kind} cannot hold transparency: write .png")

    def save(self, values: Array, stream: IO[bytes], suffix: str) -> None:
        """Write `values` for the pixels: at their depth if that is 8 or 16 bits, else as floats."""
        dtype = self.pixels.dtype
        if dtype in (np.uint8, np.uint16):
            values = np.clip(np.rint(values), 0, np.iinfo(dtype).max).astype(dtype)
        else:
            values = values.astype(np.float32)
        has_pages = values.ndim - self.has_colour == 3
        if self.alpha is not None:
            values = np.concatenate(
                [values if self.has_colour else values[..., None], self.alpha[..., None]], -1
            )
        first, *others = map(_pillow().fromarray, values if has_pages else [values])
        settings = _SETTINGS.get(FORMATS[suffix], {}) | (
            {"icc_profile": self.profile} if self.profile else {}
        )
        pages = {"save_all": True, "append_images": others} if others else {}
        first.save(encoded := io.BytesIO(), FORMATS[suffix], **settings, **pages)
        stream.write(encoded.getbuffer())


def read_image(path: Path) -> Picture:
    pillow = _pillow()
    try:
        with pillow.open(path, formats=[*set(FORMATS.values()), "GIF"]) as image:
            # A camera's JPEG may carry previews as further frames.
            count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
            require_room_for_array((count, image.height, image.width, len(image.getbands())))
            if not image.mode.startswith(("I", "F")) and any(";16" in str(tile[3]) for tile in image.tile):
                warnings.warn("its 16-bit colour is read as 8-bit; a .npy file keeps the depth", stacklevel=2)
            profile = None if image.mode == "CMYK" else image.info.get("icc_profile")
            modes, pages = zip(*(_page(image, index) for index in range(count)), strict=True)
    except pillow.UnidentifiedImageError:
        raise ValueError("it is damaged, or is a kind of image that Pillow cannot read") from None
    except pillow.DecompressionBombError as error:
        raise ValueError(f"it claims too many pixels ({error})") from None
    if len(set(modes)) > 1 or len({page.shape for page in pages}) > 1:
        raise ValueError("its pages differ in size or in type")
    pixels = np.stack(pages) if count > 1 else pages[0]
    if not modes[0].endswith("A"):
        return Picture(pixels, modes[0] == "RGB", None, profile)
    has_colour = modes[0] == "RGBA"
    return Picture(pixels[..., :3] if has_colour else pixels[..., 0], has_colour, pixels[..., -1], profile)


def _page(image: Any, index: int) -> tuple[str, Array]:
    """Upright, and as grey or RGB values with perhaps an alpha channel."""
    from PIL.ImageOps import exif_transpose

    image.seek(index)
    page: Any = exif_transpose(image)
    if not page.mode.startswith(("I", "F")):
        page = page.convert(
            ("L" if page.mode in ("1", "L", "LA") else "RGB") + "A" * page.has_transparency_data
        )
    pixels = np.asarray(page)
    return page.mode, pixels.astype(pixels.dtype.newbyteorder("="), copy=False)


def _pillow() -> Any:
    try:
        from PIL import Image
    except ImportError:
        raise ImportError("images need Pillow: pip install pillow") from None
    return Image
