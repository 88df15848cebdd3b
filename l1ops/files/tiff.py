"""TIFF, through tifffile: Pillow misreads many scientific ones without an error."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from l1ops.files.extras import INSTALL, optional
from l1ops.files.media import Media
from l1ops.files.memory import require_room_for_array
from l1ops.files.tiff_tags import keywords_for
from l1ops.kernels.jit import Array

SUFFIXES = ".tif", ".tiff"
MARKS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_WHITE_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR, _JPEG = 0, 2, 3, 5, 6, (6, 7, 34892)
_ORIENTATION = 274


def read_tiff(path: Path, name: str | None) -> Media:
    """Upright, with tifffile's axes, but for the samples of a pixel, which come last."""
    with _refusing_logged_damage(), optional("tifffile", "TIFF files").TiffFile(path) as file:
        chosen = _chosen(file, name)
        page, axes = chosen[0].keyframe, "I" * (len(chosen) > 1) + chosen[0].axes
        require_room_for_array((len(chosen), *chosen[0].shape))
        values = _decoded(chosen)
        if "S" in axes:
            values, axes = np.moveaxis(values, axes.index("S"), -1), axes.replace("S", "") + "S"
        values, is_turned = _upright(values, axes, page.tags.valueof(_ORIENTATION, 1))
        has_alpha = _has_alpha(file, page) and "S" in axes
        values, alpha = (values[..., :-1], values[..., -1]) if has_alpha else (values, None)
        values, has_colour = _as_seen(values, page, file.is_imagej)
        axes = axes.replace("S", "") + "S" * (has_colour or "S" in axes)
        keywords = keywords_for(file, page, axes, is_turned)
        profile = None if page.photometric == _CMYK else page.tags.valueof("InterColorProfile")
    if has_alpha and values.shape[-1] == 1:
        values, axes = values[..., 0], axes[:-1]
    channels = tuple(axis for axis, letter in enumerate(axes) if letter in "CS")
    return Media(np.ascontiguousarray(values), channels, has_colour, alpha, profile, tiff=keywords)


class _Complaints(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.records: list[logging.LogRecord] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append(record)


@contextlib.contextmanager
def _refusing_logged_damage() -> Iterator[None]:
    """tifffile only logs that pages are missing, and goes on with fewer, or with zeros."""
    logger, complaints = logging.getLogger("tifffile"), _Complaints()
    logger.addHandler(complaints)
    try:
        yield
    finally:
        logger.removeHandler(complaints)
    for record in complaints.records:
        text = record.getMessage().rpartition("> ")[2]
        if any(sign in text.lower() for sign in ("page", "missing", "failed to re", "segment", "corrupted")):
            raise ValueError(f"it is damaged or cut short ({text})")
        warnings.warn(text, stacklevel=2)


def _chosen(file: Any, name: str | None) -> list[Any]:
    """The images that form the array. Overviews, thumbnails and masks are none."""
    found = [
        each for each in file.series if not (each.keyframe.is_reduced or each.keyframe.is_mask)
    ] or file.series
    if not found:
        raise ValueError("it is damaged or cut short: it holds no image")
    if name is not None:
        if not (name.isdecimal() and int(name) < len(found)):
            raise ValueError(f"its images are numbered from 0 to {len(found) - 1}: choose one as FILE:NUMBER")
        return [found[int(name)]]
    kinds = {(each.shape, each.dtype, each.axes) for each in found}
    if len(found) > 1 and (len(kinds) > 1 or file.is_ome):
        raise ValueError(
            f"its {len(found)} images differ in size, type or place: choose one as FILE:0 and so on"
        )
    return list(found)


def _decoded(chosen: list[Any]) -> Array:
    try:
        return (
            np.stack([each.asarray() for each in chosen])
            if len(chosen) > 1
            else np.asarray(chosen[0].asarray())
        )
    except (ValueError, ImportError, NotImplementedError, AttributeError) as error:
        if "imagecodecs" not in str(error):
            raise
        raise ImportError(f"its compression needs imagecodecs: {INSTALL}") from error


def _upright(values: Array, axes: str, orientation: int) -> tuple[Array, bool]:
    """The picture as it is to be shown, and whether rows and columns have changed places."""
    if not (1 < orientation <= 8 and "Y" in axes and "X" in axes):
        return values, False
    rows, columns = axes.index("Y"), axes.index("X")
    values = values.swapaxes(rows, columns) if orientation > 4 else values
    return np.flip(values, [(), (columns,), (rows, columns), (rows,)][(orientation - 1) % 4]), orientation > 4


def _has_alpha(file: Any, page: Any) -> bool:
    """tifffile labels the last of any four slices as transparency, so deeper data of its own keep theirs."""
    is_labelled = bool(page.extrasamples) and page.extrasamples[-1] in (1, 2)
    return is_labelled and page.planarconfig == 1 and (page.dtype == np.uint8 or not file.is_shaped)


def _as_seen(values: Array, page: Any, is_imagej: bool) -> tuple[Array, bool]:
    """Grey values or bands as they are, and any colours as RGB; and whether they are colours."""
    kind = page.photometric
    if values.dtype == bool:
        values = values.astype(np.uint8) * np.uint8(255)
    if kind == _PALETTE and not is_imagej and page.samplesperpixel == 1:  # ImageJ's only tints its display
        table = page.colormap.T
        return (table >> 8 if table.max() > 255 else table).astype(np.uint8)[values], True
    if kind == _WHITE_IS_ZERO and values.dtype == np.uint8 and not is_imagej:
        return np.uint8(255 if page.bitspersample == 1 else 2**page.bitspersample - 1) - values, False
    if kind == _CMYK and values.dtype == np.uint8 and values.shape[-1] == 4:
        return np.rint((255.0 - values[..., :3]) * (255.0 - values[..., 3:]) / 255).astype(np.uint8), True
    if kind == _YCBCR and page.compression not in _JPEG and values.dtype == np.uint8:
        mixed = (values - [0.0, 128, 128]) @ [[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]]
        return np.rint(mixed).clip(0, 255).astype(np.uint8), True
    return values, kind in (_RGB, _YCBCR) and page.samplesperpixel >= 3


def require_tiff(media: Media, suffix: str) -> None:
    optional("tifffile", "TIFF files")
    if media.values.ndim < 2:
        raise ValueError(f"TIFF cannot hold the shape {media.values.shape}: write .npy")


def write_tiff(media: Media, values: Array, stream: IO[bytes], suffix: str) -> None:
    """A TIFF keeps its type. Other arrays keep 8 or 16 unsigned bits, and else become single precision."""
    dtype, keywords = media.values.dtype, dict(media.tiff)
    if not keywords and dtype not in (np.uint8, np.uint16):
        dtype = np.dtype(np.complex64 if dtype.kind == "c" else np.float32)
    stored = media.stored(values, dtype)
    has_samples = media.has_colour or media.alpha is not None or "planarconfig" in keywords
    if has_samples and (extra := stored.shape[-1] - (3 if media.has_colour else 1)):
        is_alpha = media.alpha is not None or not keywords
        keywords["extrasamples"] = [0] * (extra - 1) + [2 if is_alpha else 0]
    if has_samples and keywords.setdefault("planarconfig", "contig") == "separate":
        stored = np.moveaxis(stored, -1, -3)
    photometric = "rgb" if media.has_colour else "minisblack"
    optional("tifffile", "TIFF files").imwrite(
        stream, stored, photometric=photometric, iccprofile=media.profile, **keywords
    )
