"""PNG, JPEG, BMP, WebP and GIF, through Pillow."""

import io
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np

from l1ops.files.extras import optional
from l1ops.files.media import Media
from l1ops.files.memory import require_room_for_array
from l1ops.kernels.jit import Array

FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".bmp": "BMP", ".webp": "WEBP"}
MARKS = b"\x89PNG", b"\xff\xd8\xff", b"GIF8"
# Compression must not put back what denoising took out.
_SETTINGS: dict[str, dict[str, Any]] = {"JPEG": {"quality": 95, "subsampling": 0}, "WEBP": {"lossless": True}}


def require_image(media: Media, suffix: str) -> None:
    """Raise if such a file cannot hold this picture."""
    kind, values = FORMATS[suffix], media.values
    optional("PIL.Image", "images")
    is_grey = not media.has_colour and media.alpha is None
    fits = values.dtype == np.uint8 or (is_grey and kind == "PNG" and values.dtype == np.uint16)
    if not fits or values.ndim - media.has_colour != 2 or (media.has_colour and values.shape[-1] > 4):
        raise ValueError(f"{kind} cannot hold {values.dtype} of shape {values.shape}: write .tif or .npy")
    has_alpha = media.alpha is not None or (media.has_colour and values.shape[-1] == 4)
    if has_alpha and kind not in ("PNG", "WEBP"):
        raise ValueError(f"{kind} cannot hold transparency: write .png")


def write_image(media: Media, values: Array, stream: IO[bytes], suffix: str) -> None:
    settings = _SETTINGS.get(FORMATS[suffix], {}) | ({"icc_profile": media.profile} if media.profile else {})
    image = optional("PIL.Image", "images").fromarray(media.stored(values))
    image.save(encoded := io.BytesIO(), FORMATS[suffix], **settings)
    stream.write(encoded.getbuffer())


def read_image(path: Path) -> Media:
    pillow = optional("PIL.Image", "images")
    try:
        with pillow.open(path, formats=[*set(FORMATS.values()), "GIF", "PPM"]) as image:
            # A camera's JPEG may carry previews as further frames.
            count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
            require_room_for_array((count, image.height, image.width, len(image.getbands())))
            if not image.mode.startswith(("I", "F")) and any(";16" in str(tile[3]) for tile in image.tile):
                warnings.warn("its 16-bit colour is read as 8-bit; a TIFF keeps the depth", stacklevel=2)
            profile = None if image.mode == "CMYK" else image.info.get("icc_profile")
            modes, pages = zip(*(_page(image, index) for index in range(count)), strict=True)
    except pillow.UnidentifiedImageError:
        raise ValueError("it is damaged, or is a kind of image that Pillow cannot read") from None
    except pillow.DecompressionBombError as error:
        raise ValueError(f"it claims too many pixels ({error})") from None
    if len(set(modes)) > 1 or len({page.shape for page in pages}) > 1:
        raise ValueError("its pages differ in size or in type")
    pixels, alpha, has_colour = np.stack(pages) if count > 1 else pages[0], None, modes[0].startswith("RGB")
    if modes[0].endswith("A"):
        pixels, alpha = pixels[..., :3] if has_colour else pixels[..., 0], pixels[..., -1]
    return Media(pixels, (pixels.ndim - 1,) * has_colour, has_colour, alpha, profile)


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
