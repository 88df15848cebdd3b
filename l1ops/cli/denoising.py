"""`l1ops denoise`."""

import math
import warnings
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from l1ops.cli.reporting import Exit
from l1ops.cli.writing import Output
from l1ops.denoising import denoise
from l1ops.denoising.tables import Labelled
from l1ops.files.media import Media
from l1ops.files.reading import Reader, as_dense, as_vector
from l1ops.kernels.jit import Array
from l1ops.operators.errors import quoted


def run_denoise(arguments: Namespace) -> Exit:
    reader = Reader.for_command(arguments, gaps=bool(arguments.mask or arguments.fill_missing))
    output = Output(arguments.out, arguments.force, reader.paths, media=True)
    source, names = reader.load_named(arguments.input, "data")
    media = source if isinstance(source, Media) else Media.of(as_dense(source, arguments.input))
    keywords = {name: getattr(arguments, name) for name in ("noise", "impulsive", "wavelet", "level")}
    keywords["translation_invariant"] = not arguments.no_translation_invariant
    mask = _mask(arguments, replace(reader, gaps=False), media, isinstance(source, Media))
    if arguments.channel_axis is not None:
        keywords["channel_axis"] = _axis(arguments.channel_axis)
    output.require_free()
    if output.is_media:
        output.require_holds(media)
    if isinstance(source, Media) and arguments.channel_axis is None:
        clean = _by_its_axes(source, mask, keywords)
    else:
        clean = denoise(Labelled(media.values, names) if names else media.values, mask=mask, **keywords)
    if output.is_media:
        output.save_like(media, clean)
        return Exit.SUCCESS
    if media.alpha is not None and np.ptp(media.alpha):
        warnings.warn(f"{arguments.out} holds no transparency; a .png or .tif file would", stacklevel=2)
    # As a comment, the names leave the file one of numbers alone.
    output.save(clean, {"x": clean}, [f"# {name}" for name in names[:1]] + names[1:])
    return Exit.SUCCESS


def _by_its_axes(media: Media, mask: Array | None, keywords: dict[str, Any]) -> Array:
    """All axes of channels count as one. Beyond three other axes, as over time, each volume is on its own."""
    axes, last = media.channel_axes, tuple(range(-len(media.channel_axes), 0))
    moved = np.moveaxis(media.values, axes, last)
    grid = moved.shape[: moved.ndim - len(axes)]
    values = moved.reshape(-1, *grid[-3:], math.prod(moved.shape[len(grid) :]))
    masks = [None] * len(values) if mask is None else np.moveaxis(mask, axes, last).reshape(values.shape)
    clean = [
        denoise(each, mask=known, channel_axis=-1, **keywords)
        for each, known in zip(values, masks, strict=True)
    ]
    return np.moveaxis(np.reshape(clean, moved.shape), last, axes)


def _axis(text: str) -> int | None:
    try:
        return None if text.lower() == "none" else int(text)
    except ValueError:
        raise ValueError(f"--channel-axis takes an integer or none, not {quoted(text)}") from None


def _mask(arguments: Namespace, reader: Reader, media: Media, knows_axes: bool) -> Array | None:
    """Shaped as the data, unless only `denoise` knows which axis holds their channels."""
    data = media.values
    known = np.isfinite(data) if arguments.fill_missing else None
    if not arguments.mask:
        return known
    source = reader.load(arguments.mask, "mask", data.size)
    mask = as_dense(source, arguments.mask) != 0
    if isinstance(source, Media) and source.has_colour:
        mask = mask.any(axis=-1)
    if as_vector(mask).shape == as_vector(data).shape:
        mask = mask.reshape(data.shape)
    for axes in (), media.channel_axes, (data.ndim - 1,) * (known is not None):
        if mask.shape == tuple(n for axis, n in enumerate(data.shape) if axis not in axes):
            mask = np.broadcast_to(np.expand_dims(mask, axes), data.shape)
            return mask if known is None else known & mask
    if known is not None or (knows_axes and arguments.channel_axis is None):
        raise ValueError(f"the mask has shape {mask.shape}, but the data has shape {data.shape}")
    return mask
