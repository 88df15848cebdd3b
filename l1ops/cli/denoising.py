"""`l1ops denoise`."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from l1ops.cli.files.images import Picture
from l1ops.cli.files.reading import Reader, as_dense, as_vector
from l1ops.cli.files.writing import Output
from l1ops.cli.reporting import Exit
from l1ops.denoising import denoise
from l1ops.denoising.tables import Labelled
from l1ops.kernels.jit import Array


def run_denoise(arguments: Namespace) -> Exit:
    reader = Reader.for_command(arguments, gaps=bool(arguments.mask or arguments.fill_missing))
    output = Output(arguments.out, arguments.force, reader.paths, images=True)
    source, names = reader.load_named(arguments.input, "data")
    picture = source if isinstance(source, Picture) else Picture.of(as_dense(source, arguments.input))
    data = picture.pixels
    keywords = {name: getattr(arguments, name) for name in ("noise", "impulsive", "wavelet", "level")}
    keywords["mask"] = _mask(arguments, replace(reader, gaps=False), data)
    if arguments.channel_axis is not None:
        keywords["channel_axis"] = _axis(arguments.channel_axis)
    elif isinstance(source, Picture):
        keywords["channel_axis"] = -1 if picture.has_colour else None
    output.require_free()
    if output.is_image:
        picture.require_format(output.suffix)
    clean = denoise(
        Labelled(data, names) if names else data,
        translation_invariant=not arguments.no_translation_invariant,
        **keywords,
    )
    if output.is_image:
        output.write(lambda stream: picture.save(clean, stream, output.suffix))
    else:
        # As a comment, the names leave the file one of numbers alone.
        output.save(clean, {"x": clean}, [f"# {name}" for name in names[:1]] + names[1:])
    return Exit.SUCCESS


def _axis(text: str) -> int | None:
    try:
        return None if text.lower() == "none" else int(text)
    except ValueError:
        raise ValueError(f"--channel-axis takes an integer or none, not {text!r}") from None


def _mask(arguments: Namespace, reader: Reader, data: Array) -> Any:
    known = np.isfinite(data) if arguments.fill_missing else None
    if not arguments.mask:
        return known
    source = reader.load(arguments.mask, "mask", data.size)
    mask = as_dense(source, arguments.mask) != 0
    if isinstance(source, Picture) and source.has_colour:
        mask = mask.any(axis=-1)
    if as_vector(mask).shape == as_vector(data).shape:
        mask = mask.reshape(data.shape)
    if known is None:
        return mask
    if mask.shape not in (data.shape, data.shape[:-1]):
        raise ValueError(f"the mask has shape {mask.shape}, but the data has shape {data.shape}")
    return known & (mask if mask.shape == data.shape else mask[..., None])
