"""Options as plain values and arrays, or a ValueError that names the option."""

import textwrap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l1ops.operators.arrays import refuse_file_name
from l1ops.operators.errors import quoted

Array = NDArray[Any]
Shape = tuple[int, ...]


def finite_array(value: Any, name: str, *, allow_complex: bool = False) -> Array:
    """A copy in double precision, so that later changes to `value` cannot reach an operator."""
    refuse_file_name(value, name)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"{name} must be a rectangular array ({textwrap.shorten(str(error), 160)})"
        ) from None
    if array.dtype.kind not in ("biufc" if allow_complex else "biuf"):
        raise ValueError(f"{name} must hold {'' if allow_complex else 'real '}numbers, not {array.dtype}")
    if not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must not be empty, nor hold NaN or infinity")
    return array.astype(complex if array.dtype.kind == "c" else float)


def as_count(value: Any, name: str) -> int:
    number = finite_array(value, name)
    if number.ndim or number < 1 or number % 1:
        raise ValueError(f"{name} must be a positive whole number, not {quoted(value)}")
    return int(number)


def as_shape(shape: Any) -> Shape:
    """One number is the side of a square."""
    lengths = [shape, shape] if finite_array(shape, "shape").ndim == 0 else shape
    return tuple(as_count(length, "each length in shape") for length in lengths)


def as_mask(mask: Any) -> Array:
    flags = finite_array(mask, "mask")
    if not flags.ndim or not ((flags == 0) | (flags == 1)).all():
        raise ValueError("mask must be an array of True (or 1) where measured, and False (or 0) elsewhere")
    if not flags.any():
        raise ValueError("mask is False everywhere, so nothing is measured")
    return flags == 1
