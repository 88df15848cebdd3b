"""A solution as a picture or a sound."""

import warnings
from typing import Any

import numpy as np

from l1ops.files.media import Media
from l1ops.files.tiff import SUFFIXES
from l1ops.kernels.jit import Array


def as_media(x: Array, data: Any, suffix: str) -> tuple[Media, Array]:
    """What to write x as, and the values. It is written like the `data` if that is a file of its shape."""
    if isinstance(data, Media) and data.values.shape == x.shape and x.dtype.kind != "c":
        return data, x
    if suffix in SUFFIXES or suffix == ".wav":
        return Media.of(x), x
    if x.ndim - Media.of(x).has_colour != 2:
        raise ValueError(
            f"x has the shape {x.shape}, which is no picture: give --shape ROWS,COLUMNS, or write .npy"
        )
    values = np.abs(x) if x.dtype.kind == "c" else x
    low, high = values.min(), values.max()
    if high > low:
        what = "the modulus of x" if x.dtype.kind == "c" else "x"
        warnings.warn(
            f"the picture shows {what} from {low:.6g} as black to {high:.6g} as white", stacklevel=2
        )
    return Media.of(np.zeros(x.shape, np.uint8)), 255 * ((values - low) / ((high - low) or 1))
